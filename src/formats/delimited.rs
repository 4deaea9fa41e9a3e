//! CSV and its relatives.

use csv::StringRecord;
use rayon::prelude::*;

use super::cells::{self, Cells};
use super::decode::decode;
use super::dialect::{self, Dialect, SAMPLE, trim};
use super::{Hints, Loaded, Selector};
use crate::error::{Error, Result, counted, fail};
use crate::table::Table;

/// `head` is the start of the file, or all of it.
pub fn column_names(head: &[u8], is_whole: bool, hints: Hints) -> Option<Vec<String>> {
    // Cutting at a line feed leaves whole characters; in UTF-16 the cut must also be even.
    let line_end = head
        .iter()
        .rposition(|&byte| byte == b'\n')
        .map_or(0, |end| if head.contains(&0) { end & !1 } else { end });
    let (text, _) = decode(if is_whole { head } else { &head[..line_end] }, hints.encoding).ok()?;
    let dialect = Dialect::detect(&text, hints.delimiter).ok()?;
    // Whether an unnamed column holds anything is known only at the end of the file.
    ((is_whole || dialect.records_seen == SAMPLE) && !dialect.names.contains(&String::new()))
        .then_some(dialect.names)
}

pub fn read(bytes: &[u8], hints: Hints, select: Selector) -> Result<Loaded> {
    let (text, guessed) = decode(bytes, hints.encoding)?;
    let Dialect { delimiter, names, body, mut notes, .. } = Dialect::detect(&text, hints.delimiter)?;
    notes.extend(guessed.map(|encoding| format!("read as {encoding} (`encoding` overrides this)")));
    let (columns, lines) = split(&text, body, delimiter, &names)?;

    let mut named: Vec<(String, Cells)> = Vec::new();
    for (position, (name, cells)) in names.into_iter().zip(columns).enumerate() {
        if !name.is_empty() {
            named.push((name, cells));
        } else if cells.iter().any(|cell| !cell.is_empty()) {
            notes.push(format!("column {0} has no name, and is called `column_{0}`", position + 1));
            named.push((format!("column_{}", position + 1), cells));
        }
    }
    let wanted = select(&named.iter().map(|(name, _)| name.clone()).collect::<Vec<_>>())?;
    let mut loaded = Loaded { table: Table::with_rows(lines.len()), lines, notes: Vec::new() };
    let place = |row| loaded.place(row);
    let columns: Vec<_> = wanted.iter().map(|wanted| (wanted, &named[wanted.position].1)).collect();
    let decimal = hints.decimal.map_or_else(|| cells::detect_decimal(&columns, delimiter, &place), Ok)?;
    if decimal == b',' && hints.decimal.is_none() {
        notes.push("numbers have a decimal comma (`decimal` overrides this)".to_owned());
    }
    let typed: Vec<_> =
        columns.par_iter().map(|(wanted, cells)| cells::typed(cells, wanted, decimal, &place)).collect();
    for (wanted, (column, note)) in wanted.iter().zip(Error::all(typed)?) {
        loaded.table.set(&wanted.name, column);
        notes.extend(note);
    }
    Ok(Loaded { notes, ..loaded })
}

/// The cells of each column, and the line on which each row starts.
fn split(text: &str, body: usize, delimiter: u8, names: &[String]) -> Result<(Vec<Cells>, Vec<u32>)> {
    let lines_above = text[..body].matches('\n').count() as u64;
    let text = &text[body..];
    let needed = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let mut columns: Vec<Cells> = names.iter().map(|_| Cells::default()).collect();
    let mut lines = Vec::new();
    let (mut reader, mut record) = (dialect::reader(text, delimiter), StringRecord::new());
    while reader.read_record(&mut record).map_err(|error| Error::new(error.to_string()))? {
        if record.iter().all(|field| trim(field).is_empty()) {
            continue;
        }
        let (start, line) =
            record.position().map_or((0, 0), |position| (position.byte() as usize, position.line()));
        let blank_lines = text[start..].bytes().take_while(|&byte| byte == b'\n').count();
        let line = lines_above + line + blank_lines as u64;
        // An unclosed quote would swallow the following lines without a word.
        let raw = &text[start..reader.position().byte() as usize];
        if record.as_slice().contains('\n') && raw.matches('"').count() % 2 == 1 {
            fail!("line {line} opens a quote that is never closed"; "close it, or double a quote that is part of the text");
        }
        if record.len() < needed || record.iter().skip(names.len()).any(|field| !trim(field).is_empty()) {
            fail!("line {line} has {}, but the header has {needed}", counted(record.len(), "field");
                "mend or remove that line; text that contains the delimiter needs quotes, and a short last line may mean that the file was cut off");
        }
        for (position, cells) in columns.iter_mut().enumerate() {
            cells.push(trim(record.get(position).unwrap_or_default()));
        }
        let Some(line) = u32::try_from(line).ok().filter(|line| *line < u32::MAX) else {
            fail!("it has more than {} lines", u32::MAX - 1; "split it");
        };
        lines.push(line);
    }
    Ok((columns, lines))
}
