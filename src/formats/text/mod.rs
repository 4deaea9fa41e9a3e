//! CSV and its relatives.
//!
//! The first rows suggest each column's type and the decimal mark, and the body is read on that assumption. A column
//! that turns out otherwise is read again as text and judged whole, so the suggestion affects only the time taken.

mod dialect;
mod fields;
mod scan;

use rayon::prelude::*;

use super::cells::evidence;
use super::decode::to_utf8;
use super::header::{Row, SAMPLE, name_columns};
use super::numbers::{DECIMAL_POINT, Evidence, Losses, note_on, number};
use super::{ColumnType, Contents, Field, Hints, Places, Selector, Wanted};
use crate::error::{Result, fail};
use dialect::{Dialect, records};
use scan::{Mark, Mode, Scanned, Scanner};

/// How the work is divided. Tests use small values, to reach every path with small files.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub part_bytes: usize,
    /// The cells from which types are guessed.
    pub sample_cells: usize,
}

/// `head` is the start of the file, or all of it.
pub fn column_names(head: &[u8], is_whole: bool, hints: Hints) -> Option<Vec<String>> {
    // Cutting at a line feed leaves whole characters; in UTF-16 the cut must also be even.
    let line_end = head
        .iter()
        .rposition(|&byte| byte == b'\n')
        .map_or(0, |end| if head.contains(&0) { end & !1 } else { end });
    let (text, _) = to_utf8(if is_whole { head } else { &head[..line_end] }.to_vec(), hints.encoding).ok()?;
    let dialect = Dialect::detect(&text, hints).ok()?;
    // Whether an unnamed column holds anything is known only at the end of the file.
    ((is_whole || dialect.records_seen == SAMPLE) && !dialect.names.contains(&String::new()))
        .then_some(dialect.names)
}

pub fn read(bytes: Vec<u8>, hints: Hints, select: Selector) -> Result<Contents> {
    read_in(Sizes { part_bytes: 2 << 20, sample_cells: 20_000 }, bytes, hints, select)
}

pub fn read_in(sizes: Sizes, bytes: Vec<u8>, hints: Hints, select: Selector) -> Result<Contents> {
    let (text, encoding_note) = to_utf8(bytes, hints.encoding)?;
    let Dialect { names: header, body, mut notes, .. } = Dialect::detect(&text, hints)?;
    notes.extend(encoding_note);
    if body.delimiter.is_ascii_digit() || b"+-.eE".contains(&body.delimiter) {
        fail!("its delimiter, `{}`, can be part of a number", char::from(body.delimiter); "save it with commas or tabs");
    }
    let sample: Vec<Row> =
        records(body).take(sizes.sample_cells / header.len()).flatten().map(|(row, _)| row).collect();
    let needed = header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let scanner =
        Scanner { body, needed, mark: Mark::Unknown, missing: hints.missing, part_bytes: sizes.part_bytes };
    let body = Body { scanner, sample, width: header.len(), hints };

    let is_filled = body.filled(&header)?;
    let (positions, names, unnamed) = name_columns(&header, |position| is_filled[position]);
    notes.extend(unnamed);
    let wanted = select(&names)?;
    let in_file: Vec<Wanted> = wanted
        .iter()
        .map(|wanted| Wanted { position: positions[wanted.position], ..wanted.clone() })
        .collect();
    let (Columns { scanned, rows, places }, decimal) = body.read(&in_file)?;
    notes.extend(note_on(decimal).filter(|_| hints.decimal.is_none()));
    if hints.decimal.is_none()
        && decimal == b'.'
        && body.scanner.body.delimiter != b','
        && body.has_points(&in_file)
    {
        notes.push(DECIMAL_POINT.to_owned());
    }
    let field = |wanted: &Wanted| match &scanned[wanted.position] {
        Scanned::Numbers(column, losses) => {
            Field::from_numbers(column.clone(), losses, wanted, hints, &places)
        }
        Scanned::Text(text) => Field::from_cells(text, wanted, decimal, hints, &places),
        Scanned::Nothing => fail!("internal error: `{}` was not read", wanted.name),
    };
    let fields = wanted.into_iter().zip(in_file.par_iter().map(field).collect::<Vec<_>>()).collect();
    Ok(Contents { format: "delimited text".to_owned(), names, rows, fields, places, notes })
}

/// The lines below the header.
struct Body<'a> {
    scanner: Scanner<'a>,
    sample: Vec<Row>,
    width: usize,
    hints: Hints<'a>,
}

struct Columns {
    /// By their position in the file.
    scanned: Vec<Scanned>,
    rows: usize,
    places: Places,
}

impl Body<'_> {
    fn sampled(&self, position: usize) -> impl Iterator<Item = &str> {
        self.sample.iter().filter_map(move |row| row.cells.get(position)).map(String::as_str)
    }

    fn has_points(&self, wanted: &[Wanted]) -> bool {
        let mut cells = wanted
            .iter()
            .filter(|wanted| wanted.may_have_decimals())
            .flat_map(|wanted| self.sampled(wanted.position));
        cells.any(|cell| cell.contains('.') && number(cell, b'.').is_some())
    }

    /// Reads as text the columns that `is_wanted`. `None` if there are none.
    fn texts(&self, is_wanted: impl Fn(usize) -> bool) -> Result<Option<Vec<Scanned>>> {
        let modes: Vec<Mode> =
            (0..self.width).map(|at| if is_wanted(at) { Mode::Text } else { Mode::Skip }).collect();
        modes.contains(&Mode::Text).then(|| Ok(self.scanner.scan(&modes)?.0)).transpose()
    }

    /// Whether each column has a name or holds anything.
    fn filled(&self, header: &[String]) -> Result<Vec<bool>> {
        let is_sure = |at: usize| !header[at].is_empty() || self.sampled(at).any(|cell| !cell.is_empty());
        let unsure = self.texts(|at| !is_sure(at))?.unwrap_or_default();
        let has_cells = |at: usize| matches!(&unsure[at], Scanned::Text(text) if text.level_count() > 0);
        Ok((0..self.width).map(|at| is_sure(at) || has_cells(at)).collect())
    }

    /// The columns and the decimal mark.
    fn read(&self, wanted: &[Wanted]) -> Result<(Columns, u8)> {
        let is_comma_separated = self.scanner.body.delimiter == b',';
        let of_sample = |wanted: &Wanted| {
            Evidence::of(&wanted.name, self.sampled(wanted.position), is_comma_separated, &|_| String::new())
        };
        let in_sample = |counts: &dyn Fn(&Wanted) -> bool| {
            let counted = wanted.iter().filter(|wanted| wanted.may_have_decimals() && counts(wanted));
            counted.map(of_sample).fold(Evidence::default(), Evidence::and)
        };
        let mark = match self.hints.decimal.or_else(|| in_sample(&|_| true).unanimous()) {
            Some(decimal) => Mark::Known(decimal),
            None if is_comma_separated => Mark::PointSoFar,
            None => Mark::Unknown,
        };
        let mut columns = self.read_with(mark, wanted)?;
        if let Some(decimal) = self.hints.decimal {
            return Ok((columns, decimal));
        }
        let in_texts = |columns: &Columns| {
            let of_text = |wanted: &Wanted| match &columns.scanned[wanted.position] {
                Scanned::Text(text) => evidence(text, wanted, is_comma_separated, &columns.places),
                _ => Evidence::default(),
            };
            wanted.iter().map(of_text).fold(Evidence::default(), Evidence::and)
        };
        // Numbers that were read agree with the mark that was assumed. Only if other columns cast doubt on it must
        // they have their say too.
        let is_sure = match mark {
            Mark::Known(decimal) => {
                let in_numbers =
                    in_sample(&|wanted| matches!(columns.scanned[wanted.position], Scanned::Numbers(..)));
                if in_numbers.and(in_texts(&columns)).unanimous() == Some(decimal) {
                    return Ok((columns, decimal));
                }
                false
            }
            Mark::PointSoFar => in_texts(&columns).verdict().is_ok_and(|decimal| decimal == b'.'),
            Mark::Unknown => true,
        };
        if !is_sure {
            columns.scanned =
                self.texts(|at| wanted.iter().any(|wanted| wanted.position == at))?.unwrap_or_default();
        }
        let decimal = in_texts(&columns).verdict()?;
        Ok((columns, decimal))
    }

    /// Columns that are not all numbers with this mark come as text.
    fn read_with(&self, mark: Mark, wanted: &[Wanted]) -> Result<Columns> {
        let scanner = Scanner { mark, ..self.scanner };
        let mut modes = vec![Mode::Skip; self.width];
        for wanted in wanted {
            let is_id = wanted.is_id && wanted.column_type.is_none();
            let is_numeric = |cell: &str| scanner.number(cell, is_id, &mut Losses::default()).is_some();
            let is_text = wanted.column_type == Some(ColumnType::Text)
                || !self.sampled(wanted.position).all(is_numeric);
            modes[wanted.position] = match modes[wanted.position] {
                Mode::Skip if !is_text && is_id => Mode::Ids,
                Mode::Skip if !is_text => Mode::Numbers,
                // A column that is wanted twice may be wanted in two types.
                _ => Mode::Text,
            };
        }
        let (mut scanned, lines) = scanner.scan(&modes)?;
        let has_failed = |at: usize| modes[at] != Mode::Skip && matches!(scanned[at], Scanned::Nothing);
        for (at, text) in self.texts(has_failed)?.into_iter().flatten().enumerate() {
            if let Scanned::Text(_) = text {
                scanned[at] = text;
            }
        }
        Ok(Columns { scanned, rows: lines.len(), places: Places::listed("line", lines) })
    }
}
