//! Finds a delimited file's separator and its header from its first lines.

use super::fields::Cursor;
use crate::error::{Error, Result, fail};
use crate::formats::Hints;
use crate::formats::header::{self, Row, SAMPLE};
use crate::formats::limits::check_columns;

const DELIMITERS: [(u8, &str); 4] = [(b',', "commas"), (b'|', "bars"), (b';', "semicolons"), (b'\t', "tabs")];

pub struct Dialect<'a> {
    pub names: Vec<String>,
    /// Where the data begins.
    pub body: Cursor<'a>,
    pub records_seen: usize,
    pub notes: Vec<String>,
}

pub fn unclosed_quote(line: usize) -> Error {
    Error::new(format!("line {line} opens a quote that is never closed"))
        .remedy("close it, or double a quote that is part of the text")
}

/// The records that are not blank, each with the place after it. The first error ends them.
pub fn records(mut cursor: Cursor<'_>) -> impl Iterator<Item = Result<(Row, Cursor<'_>)>> {
    let mut has_failed = false;
    std::iter::from_fn(move || {
        while !cursor.is_at_end() && cursor.skip_blank() {}
        let record = (!has_failed && !cursor.is_at_end()).then(|| record(&mut cursor))?;
        has_failed = record.is_err();
        Some(record.map(|row| (row, cursor)))
    })
}

fn record(cursor: &mut Cursor) -> Result<Row> {
    let mut row = Row { number: cursor.line, cells: Vec::new() };
    loop {
        let (cell, is_last) = cursor.field().map_err(|_| unclosed_quote(row.number))?;
        row.cells.push(cell.into_owned());
        check_columns(row.cells.len())?;
        if is_last {
            return Ok(row);
        }
    }
}

/// The number of fields in each of the first records.
fn widths(start: Cursor, delimiter: u8) -> Vec<usize> {
    records(Cursor { delimiter, ..start }).take(SAMPLE).flatten().map(|(row, _)| row.cells.len()).collect()
}

/// The delimiter that cuts the most records into one number of fields, above 1.
fn likeliest(start: Cursor) -> (u8, &'static str) {
    let score = |(delimiter, name): (u8, &'static str)| {
        let widths = widths(start, delimiter);
        let alike = |width: &usize| widths.iter().filter(|other| *other == width).count();
        let regular = widths.iter().filter(|&&width| width > 1).map(alike).max().unwrap_or(0);
        // Titles may outnumber the rows of a short table, but they do not end the file.
        let ends_it = widths.last().is_some_and(|last| *last > 1 && alike(last) == regular && regular > 1);
        (regular > 0 && (2 * regular > widths.len() || ends_it || delimiter == b','))
            .then_some((regular, delimiter, name))
    };
    // On a tie the later one wins: commas also occur inside numbers and names, and tabs do not.
    let best = DELIMITERS.into_iter().filter_map(score).max_by_key(|best| best.0);
    best.map_or(DELIMITERS[0], |(_, delimiter, name)| (delimiter, name))
}

impl<'a> Dialect<'a> {
    pub fn detect(text: &'a [u8], hints: Hints) -> Result<Self> {
        let opening = text[..text.len().min(64)].trim_ascii_start().to_ascii_lowercase();
        if ["<!doctype", "<html", "<?xml", "<table"].iter().any(|tag| opening.starts_with(tag.as_bytes())) {
            fail!("it is a web page or XML, whatever its name says"; "open it in a spreadsheet, and save it as .xlsx or CSV");
        }
        let mut start = Cursor { text, delimiter: b',', at: 0, line: 1 };
        // Excel's own way to state the separator.
        let first_line = text.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let stated = match first_line.strip_prefix(b"\"").unwrap_or(first_line) {
            [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, ..]
                if delimiter.is_ascii() && *delimiter != b'"' =>
            {
                (start.at, start.line) = (first_line.len() + 1, 2);
                Some(*delimiter)
            }
            _ => None,
        };
        // Titles above a header that is stated say nothing, and may have stray quotes.
        while start.line < hints.header.unwrap_or(0) && !start.is_at_end() {
            start.at += text[start.at..].split(|&byte| byte == b'\n').next().unwrap_or_default().len() + 1;
            start.line += 1;
        }
        let mut notes = Vec::new();
        start.delimiter = hints.delimiter.or(stated).unwrap_or_else(|| {
            let (delimiter, name) = likeliest(start);
            notes.extend(
                (delimiter != b',')
                    .then(|| format!("fields are separated by {name} (`delimiter` overrides this)")),
            );
            delimiter
        });

        let (mut rows, mut ends) = (Vec::new(), Vec::new());
        for record in records(start).take(SAMPLE) {
            match record {
                Ok((row, end)) => {
                    rows.push(row);
                    ends.push(end);
                }
                // Further down, it is found again when the body is read. Here it may only be where a head was cut.
                Err(error) if rows.len() < 2 => return Err(error),
                Err(_) => {}
            }
        }
        let (position, note) = header::find(&rows, hints.header, "line")?;
        notes.extend(note);
        let records_seen = rows.len();
        Ok(Self { names: rows.swap_remove(position).cells, body: ends[position], records_seen, notes })
    }
}
