//! Reads the body of a delimited file, in parallel.
//!
//! The body is cut into parts at ends of lines. A cut may fall inside quotes, and then the part before it ends
//! elsewhere than the next one starts, so the next is read again from there. Numbers go straight to their place in
//! their column.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter};
use rayon::prelude::*;

use super::dialect::unclosed_quote;
use super::fields::{Cursor, UnclosedQuote};
use crate::error::{Error, Result, counted};
use crate::formats::limits::check_table;
use crate::formats::numbers::{Losses, is_plain_integer};
use crate::table::{Column, Text};

/// How to read one of the file's columns.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Skip,
    Text,
    Numbers,
    /// Plain whole numbers.
    Ids,
}

/// What is known of the decimal mark.
#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Known(u8),
    /// A point, as long as no number has a comma.
    PointSoFar,
    Unknown,
}

#[derive(Clone)]
pub enum Scanned {
    /// It was skipped, or some cell does not fit its mode.
    Nothing,
    Text(Text),
    Numbers(Column, Losses),
}

#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    pub body: Cursor<'a>,
    /// The fields that a record must have. Those after them may be absent.
    pub needed: usize,
    pub mark: Mark,
    pub missing: &'a [String],
    pub part_bytes: usize,
}

/// One column of one part.
enum Sink<'a, 'b> {
    Skip,
    Text(Vec<Cow<'a, str>>),
    Numbers { values: &'b mut [f64], losses: Losses, is_id: bool },
}

/// A part's share of the output.
struct Part<'a, 'b> {
    start: Cursor<'a>,
    /// Its records start before this byte.
    end: usize,
    lines: &'b mut [u32],
    /// For each column that is read as numbers.
    values: Vec<&'b mut [f64]>,
}

struct Outcome<'a> {
    stop: Cursor<'a>,
    rows: usize,
    /// Numbers are in their place already, and leave only their losses here.
    columns: Vec<(Option<Text>, Option<Losses>)>,
}

impl<'a> Scanner<'a> {
    /// A cell as a number, if that is sure whatever the rest of the file holds.
    pub fn number(&self, cell: &str, is_id: bool, losses: &mut Losses) -> Option<f64> {
        if is_id {
            return (cell.is_empty() || is_plain_integer(cell)).then(|| losses.read(cell, b'.', &[]))?;
        }
        let (decimal, doubtful): (u8, &[char]) = match self.mark {
            Mark::Known(decimal) => (decimal, &[]),
            Mark::PointSoFar => (b'.', &[',']),
            Mark::Unknown => (b'.', &['.', ',']),
        };
        losses.read(cell, decimal, self.missing).filter(|x| x.is_nan() || !cell.contains(doubtful))
    }

    /// The commonest cells without a detour through text: a number at `start`, and the byte after it.
    #[inline]
    fn plain_number(&self, start: usize, is_id: bool) -> Option<(f64, usize)> {
        const POWERS: [f64; 16] =
            [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        let (text, delimiter) = (self.body.text, self.body.delimiter);
        let ends_field = |at: usize| text.get(at).is_some_and(|&byte| byte == delimiter || byte == b'\n');
        let digits_from = |mut at: usize, mut value: u64| {
            while let Some(digit @ 0..=9) = text.get(at).map(|byte| byte.wrapping_sub(b'0')) {
                (value, at) = (value.wrapping_mul(10).wrapping_add(digit.into()), at + 1);
            }
            (value, at)
        };
        let is_negative = text.get(start) == Some(&b'-');
        let first = start + usize::from(is_negative);
        let (whole, end) = digits_from(first, 0);
        let signed = |x: f64| if is_negative { 0.0 - x } else { x };
        if end == first {
            return ends_field(start).then_some((f64::NAN, start));
        }
        if end - first > 15 || (text[first] == b'0' && (end - first > 1 || is_id)) {
            return None;
        }
        if ends_field(end) {
            return Some((signed(whole as i64 as f64), end));
        }
        match (text.get(end), self.mark) {
            _ if is_id => None,
            (Some(b'.'), Mark::Known(b'.') | Mark::PointSoFar) => {
                let (x, length) = fast_float2::parse_partial::<f64, _>(&text[start..]).ok()?;
                (ends_field(start + length) && x.is_finite()).then_some((x + 0.0, start + length))
            }
            (Some(b','), Mark::Known(b',')) => {
                // Up to 15 digits and their power of ten are exact, so one division rounds correctly.
                let (all, last) = digits_from(end + 1, whole);
                (last - first <= 16 && ends_field(last))
                    .then(|| (signed(all as i64 as f64 / POWERS[last - end - 1]), last))
            }
            _ => None,
        }
    }

    /// Reads one field into its column, and says whether the record ends with it.
    #[inline]
    fn field(
        &self,
        cursor: &mut Cursor<'a>,
        sink: &mut Sink<'a, '_>,
        row: usize,
    ) -> Result<bool, UnclosedQuote> {
        match sink {
            Sink::Skip => cursor.skip(),
            Sink::Text(cells) => cursor.field().map(|(cell, is_last)| {
                cells.push(cell);
                is_last
            }),
            Sink::Numbers { values, losses, is_id } => {
                if let Some((x, end)) = self.plain_number(cursor.at, *is_id) {
                    values[row] = x;
                    return Ok(cursor.pass(end));
                }
                let (cell, is_last) = cursor.field()?;
                match self.number(&cell, *is_id, losses) {
                    Some(x) => values[row] = x,
                    None => *sink = Sink::Skip,
                }
                Ok(is_last)
            }
        }
    }

    /// Reads one record, and gives its number of fields if that is wrong.
    #[inline]
    fn record(
        &self,
        cursor: &mut Cursor<'a>,
        sinks: &mut [Sink<'a, '_>],
        row: usize,
    ) -> Result<Option<usize>, UnclosedQuote> {
        let (mut fields, mut is_last, mut has_extra) = (0, false, false);
        while fields < sinks.len() && !is_last {
            is_last = self.field(cursor, &mut sinks[fields], row)?;
            fields += 1;
        }
        for sink in &mut sinks[fields..] {
            match sink {
                Sink::Skip => {}
                Sink::Text(cells) => cells.push(Cow::Borrowed("")),
                Sink::Numbers { values, .. } => values[row] = f64::NAN,
            }
        }
        while !is_last {
            let (cell, ends) = cursor.field()?;
            (fields, is_last, has_extra) = (fields + 1, ends, has_extra || !cell.is_empty());
        }
        Ok((fields < self.needed || has_extra).then_some(fields))
    }

    fn part(&self, part: &mut Part<'a, '_>, modes: &[Mode]) -> Result<Outcome<'a>> {
        let mut values = part.values.iter_mut();
        let mut sinks: Vec<Sink> = Vec::with_capacity(modes.len());
        for &mode in modes {
            sinks.push(match mode {
                Mode::Skip => Sink::Skip,
                Mode::Text => Sink::Text(Vec::with_capacity(part.lines.len())),
                _ => values.next().map_or(Sink::Skip, |values| Sink::Numbers {
                    values,
                    losses: Losses::default(),
                    is_id: mode == Mode::Ids,
                }),
            });
        }
        let (mut cursor, mut rows) = (part.start, 0);
        while cursor.at < part.end {
            if cursor.skip_blank() {
                continue;
            }
            let line = cursor.line;
            if let Some(fields) =
                self.record(&mut cursor, &mut sinks, rows).map_err(|_| unclosed_quote(line))?
            {
                let cause = format!(
                    "line {line} has {}, but the header has {}",
                    counted(fields, "field"),
                    self.needed
                );
                return Err(Error::new(cause).remedy(
                    "mend or remove that line; text that contains the delimiter needs quotes, and a short last line may mean that the file was cut off",
                ));
            }
            part.lines[rows] = line as u32;
            rows += 1;
        }
        let column = |sink: Sink| match sink {
            Sink::Skip => (None, None),
            Sink::Text(cells) => (Some(Text::new(cells.iter().map(|cell| Some(&**cell)))), None),
            Sink::Numbers { losses, .. } => (None, Some(losses)),
        };
        Ok(Outcome { stop: cursor, rows, columns: sinks.into_iter().map(column).collect() })
    }

    /// Where each part starts, where it ends, and its number of lines, which is at least its number of rows.
    fn cuts(&self) -> Vec<(Cursor<'a>, usize, usize)> {
        let text = self.body.text;
        let next = |&start: &usize| {
            let least = text.len().min(start + self.part_bytes - 1);
            (start < text.len())
                .then(|| memchr(b'\n', &text[least..]).map_or(text.len(), |more| least + more + 1))
        };
        let bounds: Vec<usize> = std::iter::successors(Some(self.body.at), next).collect();
        let count = |pair: &[usize]| memchr_iter(b'\n', &text[pair[0]..pair[1] - 1]).count() + 1;
        let mut line = self.body.line;
        let cut = |(pair, lines): (&[usize], usize)| {
            line += lines;
            (Cursor { at: pair[0], line: line - lines, ..self.body }, pair[1], lines)
        };
        bounds.windows(2).zip(bounds.par_windows(2).map(count).collect::<Vec<_>>()).map(cut).collect()
    }

    /// Each column as its mode says, and the line on which each row starts.
    pub fn scan(&self, modes: &[Mode]) -> Result<(Vec<Scanned>, Vec<u32>)> {
        let cuts = self.cuts();
        let capacity: usize = cuts.iter().map(|cut| cut.2).sum();
        check_table(capacity as u64, modes.iter().filter(|mode| **mode != Mode::Skip).count())?;
        let is_numeric = |mode: &&Mode| matches!(mode, Mode::Numbers | Mode::Ids);
        let mut numbers: Vec<Vec<f64>> =
            modes.iter().filter(is_numeric).map(|_| vec![0.0; capacity]).collect();
        let mut lines = vec![0; capacity];

        let (mut free_numbers, mut free_lines) =
            (numbers.iter_mut().map(|values| &mut values[..]).collect::<Vec<_>>(), &mut lines[..]);
        let mut parts: Vec<Part> = Vec::new();
        for &(start, end, room) in &cuts {
            let values = free_numbers.iter_mut().filter_map(|free| free.split_off_mut(..room)).collect();
            parts.push(Part {
                start,
                end,
                values,
                lines: free_lines.split_off_mut(..room).unwrap_or_default(),
            });
        }
        let attempts: Vec<Result<Outcome>> =
            parts.par_iter_mut().map(|part| self.part(part, modes)).collect();
        let mut outcomes: Vec<Outcome> = Vec::new();
        for (mut part, attempt) in parts.into_iter().zip(attempts) {
            let start = outcomes.last().map_or(self.body, |before| before.stop);
            let is_aligned = std::mem::replace(&mut part.start, start).at == start.at;
            outcomes.push(if is_aligned { attempt } else { self.part(&mut part, modes) }?);
        }

        let used: Vec<(usize, usize)> =
            cuts.iter().zip(&outcomes).map(|(cut, outcome)| (cut.2, outcome.rows)).collect();
        let mut numbers = numbers.into_iter();
        let numbers: Vec<_> =
            modes.iter().map(|mode| is_numeric(&mode).then(|| numbers.next()).flatten()).collect();
        let column = |(position, values): (usize, Option<Vec<f64>>)| {
            let pieces = || outcomes.iter().map(|outcome| &outcome.columns[position]);
            let mut losses = Losses::default();
            match values {
                Some(values)
                    if pieces().all(|piece| piece.1.as_ref().map(|own| losses.add(own)).is_some()) =>
                {
                    Scanned::Numbers(Column::Number(close_gaps(values, &used).into()), losses)
                }
                None if modes[position] == Mode::Text => Scanned::Text(Text::concat(
                    &pieces().filter_map(|piece| piece.0.clone()).collect::<Vec<_>>(),
                )),
                _ => Scanned::Nothing,
            }
        };
        Ok((numbers.into_par_iter().enumerate().map(column).collect(), close_gaps(lines, &used)))
    }
}

/// Joins parts that each had so much room, and used so much of it.
fn close_gaps<T: Copy>(mut values: Vec<T>, parts: &[(usize, usize)]) -> Vec<T> {
    let (mut from, mut to) = (0, 0);
    for &(room, used) in parts {
        if from != to {
            values.copy_within(from..from + used, to);
        }
        (from, to) = (from + room, to + used);
    }
    values.truncate(to);
    values
}
