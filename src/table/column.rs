//! One column: numbers or text, in a canonical form so that equal values have equal bytes.

use std::collections::HashMap;
use std::fmt;

use arrow_array::{Array, StringArray};
use arrow_buffer::{ScalarBuffer, ToByteSlice};
use fearless_simd::{Level, dispatch};

use super::Groups;
use super::loops::{any_value, count_where, gather};

/// Finite values, or NaN for missing.
pub type Numbers = ScalarBuffer<f64>;

/// 2^53: beyond it, neighbouring integers share a double.
pub const LARGEST_EXACT_INTEGER: f64 = 9_007_199_254_740_992.0;

#[derive(Clone, Debug)]
pub enum Column {
    Number(Numbers),
    /// Whole numbers. They compute as doubles, and are stored and shown as integers.
    Integer(Numbers),
    Text(Text),
}

/// Text as codes into its distinct values, which are sorted and all in use.
#[derive(Clone, Debug)]
pub struct Text {
    codes: ScalarBuffer<u32>,
    levels: StringArray,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    Missing,
    Number(f64),
    Text(&'a str),
}

/// One NaN for every value that is not finite, and one zero.
fn canonical(x: f64) -> f64 {
    if x.is_finite() { x + 0.0 } else { f64::NAN }
}

/// Gives whether any is then missing.
pub fn make_canonical(values: &mut [f64]) -> bool {
    dispatch!(Level::new(), _simd => {
        let mut has_missing = false;
        for x in values {
            has_missing |= !x.is_finite();
            *x = canonical(*x);
        }
        has_missing
    })
}

/// Whether a value that is not missing has a fraction, or is too large to be exact.
fn is_no_integer(x: f64) -> bool {
    // Adding 2^52 rounds a fraction away, and from there on there are none. Unlike a cast, it works on vectors.
    const NO_FRACTIONS: f64 = LARGEST_EXACT_INTEGER / 2.0;
    let size = x.abs();
    ((size < NO_FRACTIONS) & ((size + NO_FRACTIONS) - NO_FRACTIONS != size)) | (size > LARGEST_EXACT_INTEGER)
}

impl Column {
    pub fn number(values: impl IntoIterator<Item = f64>) -> Self {
        Self::Number(values.into_iter().map(canonical).collect::<Vec<_>>().into())
    }

    /// An integer column, unless some value is a fraction or too large to be exact.
    pub fn integer(values: impl IntoIterator<Item = f64>) -> Self {
        Self::number(values).whole_if_possible()
    }

    pub fn whole_if_possible(self) -> Self {
        match self {
            Self::Number(values) if !any_value(&values, is_no_integer) => Self::Integer(values),
            other => other,
        }
    }

    pub fn counts(values: impl IntoIterator<Item = usize>) -> Self {
        Self::integer(values.into_iter().map(|count| count as f64))
    }

    /// Empty strings are missing.
    pub fn text<S: AsRef<str>>(values: impl IntoIterator<Item = S>) -> Self {
        let values: Vec<S> = values.into_iter().collect();
        Self::Text(Text::new(values.iter().map(|value| Some(value.as_ref()))))
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Number(values) | Self::Integer(values) => values.len(),
            Self::Text(text) => text.codes.len(),
        }
    }

    pub fn numbers(&self) -> Option<&Numbers> {
        match self {
            Self::Number(values) | Self::Integer(values) => Some(values),
            Self::Text(_) => None,
        }
    }

    pub fn cell(&self, row: usize) -> Cell<'_> {
        match self {
            Self::Number(values) | Self::Integer(values) if values[row].is_nan() => Cell::Missing,
            Self::Number(values) | Self::Integer(values) => Cell::Number(values[row]),
            Self::Text(text) => text.get(row).map_or(Cell::Missing, Cell::Text),
        }
    }

    pub fn is_missing(&self, row: usize) -> bool {
        match self {
            Self::Number(values) | Self::Integer(values) => values[row].is_nan(),
            Self::Text(text) => text.codes[row] == Text::MISSING,
        }
    }

    pub fn count_missing(&self) -> usize {
        count_where(self.len(), |row| self.is_missing(row))
    }

    /// Text, with `spell` called once for each distinct value that is not missing.
    pub fn spelled(&self, mut spell: impl FnMut(Cell) -> String) -> Self {
        let groups = Groups::of_column(self);
        let text = |row: u32| match self.cell(row as usize) {
            Cell::Missing => String::new(),
            cell => spell(cell),
        };
        Self::text(groups.first_rows().into_iter().map(text)).take(&groups.of_row)
    }

    pub fn has_missing(&self) -> bool {
        match self {
            Self::Number(values) | Self::Integer(values) => any_value(values, f64::is_nan),
            Self::Text(text) => text.codes.contains(&Text::MISSING),
        }
    }

    /// The given rows; a row past the end, such as `u32::MAX`, gives a missing value.
    pub fn take(&self, rows: &[u32]) -> Self {
        match self {
            Self::Number(values) => Self::Number(gather(values, rows, f64::NAN).into()),
            Self::Integer(values) => Self::Integer(gather(values, rows, f64::NAN).into()),
            Self::Text(text) => Self::Text(text.with_codes(gather(&text.codes, rows, Text::MISSING))),
        }
    }

    /// So many rows from `start` on. Numbers are not copied.
    pub fn slice(&self, start: usize, rows: usize) -> Self {
        match self {
            Self::Number(values) => Self::Number(values.slice(start, rows)),
            Self::Integer(values) => Self::Integer(values.slice(start, rows)),
            Self::Text(text) => Self::Text(text.with_codes(text.codes[start..][..rows].to_vec())),
        }
    }

    /// Pieces end to end, each a column or so many missing rows. `None` if text and numbers mix.
    pub fn concat(pieces: &[(Option<&Column>, usize)]) -> Option<Self> {
        let present = || pieces.iter().filter_map(|(column, _)| *column);
        if present().all(|column| matches!(column, Self::Text(_))) {
            let text = |&(column, rows): &(Option<&Self>, usize)| match column {
                Some(Self::Text(text)) => text.clone(),
                _ => Text::new((0..rows).map(|_| None)),
            };
            return Some(Self::Text(Text::concat(&pieces.iter().map(text).collect::<Vec<_>>())));
        }
        let mut values = Vec::with_capacity(pieces.iter().map(|(_, rows)| rows).sum());
        for (column, rows) in pieces {
            match column {
                Some(column) => values.extend_from_slice(column.numbers()?),
                None => values.resize(values.len() + rows, f64::NAN),
            }
        }
        let whole = present().all(|column| matches!(column, Self::Integer(_)));
        Some(if whole { Self::Integer(values.into()) } else { Self::Number(values.into()) })
    }

    /// Whether the two are one column in memory, which tells that they are equal without reading them.
    pub fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) | (Self::Integer(a), Self::Integer(b)) => a.ptr_eq(b),
            (Self::Text(a), Self::Text(b)) => {
                a.codes.ptr_eq(&b.codes) && a.levels.values().ptr_eq(b.levels.values())
            }
            _ => false,
        }
    }

    /// A digest of the type and the values, whatever file or stage they came from.
    pub fn digest(&self) -> String {
        let mut hasher = blake3::Hasher::new();
        match self {
            Self::Number(values) => hasher.update(b"number").update(values.to_byte_slice()),
            Self::Integer(values) => hasher.update(b"integer").update(values.to_byte_slice()),
            Self::Text(text) => hasher
                .update(b"text")
                .update(&(text.codes.len() as u64).to_le_bytes())
                .update(&(text.levels.len() as u64).to_le_bytes())
                .update(text.codes.to_byte_slice())
                .update(text.levels.value_offsets().to_byte_slice())
                .update(text.levels.value_data()),
        };
        hasher.finalize().to_hex().to_string()
    }
}

impl Text {
    pub const MISSING: u32 = u32::MAX;

    /// Empty strings are missing.
    pub fn new<'a>(cells: impl Iterator<Item = Option<&'a str>>) -> Self {
        let mut seen: HashMap<&str, u32> = HashMap::new();
        // A firm's id fills a run of rows, so the previous cell saves most look-ups.
        let mut previous = ("", Self::MISSING);
        let mut codes: Vec<u32> = cells
            .map(|cell| {
                let Some(cell) = cell.filter(|cell| !cell.is_empty()) else { return Self::MISSING };
                if cell != previous.0 {
                    let next = seen.len() as u32;
                    previous = (cell, *seen.entry(cell).or_insert(next));
                }
                previous.1
            })
            .collect();
        let mut levels: Vec<(&str, u32)> = seen.into_iter().collect();
        levels.sort_unstable();
        let mut ranks = vec![0; levels.len()];
        levels.iter().enumerate().for_each(|(rank, (_, code))| ranks[*code as usize] = rank as u32);
        recode(&mut codes, &ranks);
        Self {
            codes: codes.into(),
            levels: StringArray::from_iter_values(levels.iter().map(|level| level.0)),
        }
    }

    /// Pieces end to end. Only their levels are compared, not their cells.
    pub fn concat(pieces: &[Self]) -> Self {
        let mut all: Vec<(&str, usize)> = pieces.iter().flat_map(Self::levels).zip(0..).collect();
        // This sort merges the runs that are in order already, as each piece's levels are.
        all.sort_by_key(|level| level.0);
        let (mut levels, mut ranks) = (Vec::new(), vec![0; all.len()]);
        for alike in all.chunk_by(|a, b| a.0 == b.0) {
            alike.iter().for_each(|level| ranks[level.1] = levels.len() as u32);
            levels.push(alike[0].0);
        }
        let mut codes = Vec::with_capacity(pieces.iter().map(|piece| piece.codes.len()).sum());
        let mut ranks = &ranks[..];
        for piece in pieces {
            let start = codes.len();
            codes.extend_from_slice(&piece.codes);
            recode(&mut codes[start..], ranks);
            ranks = &ranks[piece.level_count()..];
        }
        Self { codes: codes.into(), levels: StringArray::from_iter_values(levels) }
    }

    /// Each distinct value changed into another. An empty one is missing.
    pub fn map<'a, S: AsRef<str>>(&'a self, change: impl FnMut(&'a str) -> S) -> Column {
        Column::text(self.levels().map(change)).take(&self.codes)
    }

    /// Other codes into the same levels, less the levels that they no longer use.
    fn with_codes(&self, mut codes: Vec<u32>) -> Self {
        let mut used = vec![false; self.levels.len()];
        codes.iter().filter(|&&code| code != Self::MISSING).for_each(|&code| used[code as usize] = true);
        let kept: Vec<usize> = (0..used.len()).filter(|&level| used[level]).collect();
        if kept.len() == used.len() {
            return Self { codes: codes.into(), levels: self.levels.clone() };
        }
        let mut ranks = vec![0; used.len()];
        kept.iter().enumerate().for_each(|(rank, &level)| ranks[level] = rank as u32);
        recode(&mut codes, &ranks);
        let levels = StringArray::from_iter_values(kept.iter().map(|&level| self.levels.value(level)));
        Self { codes: codes.into(), levels }
    }

    pub fn get(&self, row: usize) -> Option<&str> {
        let code = self.codes[row];
        (code != Self::MISSING).then(|| self.levels.value(code as usize))
    }

    pub fn codes(&self) -> &[u32] {
        &self.codes
    }

    /// The distinct values, in the order of their codes.
    pub fn levels(&self) -> impl Iterator<Item = &str> {
        (0..self.levels.len()).map(|level| self.levels.value(level))
    }

    /// The first row whose code is `wanted`.
    pub fn first_row(&self, wanted: impl Fn(usize) -> bool) -> usize {
        self.codes.iter().position(|&code| code != Self::MISSING && wanted(code as usize)).unwrap_or_default()
    }

    pub fn level_count(&self) -> usize {
        self.levels.len()
    }
}

fn recode(codes: &mut [u32], ranks: &[u32]) {
    codes.iter_mut().filter(|code| **code != Text::MISSING).for_each(|code| *code = ranks[*code as usize]);
}

/// The shortest text that reads back as `x`, with an exponent only for extreme sizes.
pub fn shortest(x: f64) -> String {
    if x != 0.0 && !(1e-5..1e16).contains(&x.abs()) { format!("{x:e}") } else { x.to_string() }
}

impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => Ok(()),
            Self::Number(x) => f.write_str(&shortest(*x)),
            Self::Text(text) => f.write_str(text),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_exact_whole_numbers_make_an_integer_column() {
        let largest = LARGEST_EXACT_INTEGER;
        let is_integer = |x: f64| matches!(Column::integer([1.0, x]), Column::Integer(_));
        assert!(
            [0.0, -3.0, f64::NAN, largest / 2.0 + 1.0, largest - 1.0, -largest].into_iter().all(is_integer)
        );
        assert!(![0.5, -1e-300, largest / 2.0 - 0.5, largest + 2.0, -1e300].into_iter().any(is_integer));
    }

    #[test]
    fn digests_follow_values_not_their_history() {
        let filtered = Column::text(["b", "gone", "a", ""]).take(&[0, 2, 3]);
        assert_eq!(filtered.digest(), Column::text(["b", "a", ""]).digest());
        assert_ne!(Column::text(["ab", "c"]).digest(), Column::text(["a", "bc"]).digest());
        let odd = Column::number([-0.0, f64::INFINITY, -f64::NAN]);
        assert_eq!(odd.digest(), Column::number([0.0, f64::NAN, f64::NAN]).digest());
        assert_ne!(Column::number([1.0, 2.0]).digest(), Column::number([2.0, 1.0]).digest());
    }
}
