//! Numbers as people write them, the words for a missing one, and the decimal mark that a file uses.

use std::collections::BTreeSet;

use crate::error::{Result, fail};
use crate::table::LARGEST_EXACT_INTEGER;

/// Words for a missing number, in any case. Stata's `.a` to `.z` count too.
const MISSING: [&str; 13] =
    ["", ".", "na", "n/a", "n.a.", "n.d.", "n.s.", "#n/a", "#n/d", "nan", "null", "none", "<na>"];

/// `more` are the user's own words.
pub fn is_missing(cell: &str, more: &[String]) -> bool {
    matches!(cell.as_bytes(), [b'.', b'a'..=b'z' | b'A'..=b'Z' | b'_'])
        || MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
        || more.iter().any(|word| word == cell)
}

/// A number with the given decimal mark. The other mark, a space or an apostrophe may separate thousands.
pub fn number(cell: &str, decimal: u8) -> Option<f64> {
    let parse = |text: &[u8]| fast_float2::parse::<f64, _>(text).ok().filter(|x| !x.is_nan());
    if decimal == b'.'
        && let Some(x) = parse(cell.as_bytes())
    {
        return Some(x);
    }
    let (sign, digits) = match cell.strip_prefix(['-', '−']) {
        Some(digits) => (-1.0, digits),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (whole, fraction) = digits.split_once(char::from(decimal)).unwrap_or((digits, ""));
    let other_mark = if decimal == b'.' { ',' } else { '.' };
    let mut groups = whole.split([other_mark, ' ', '\u{A0}', '\u{202F}', '\'', '’']);
    let first = groups.next().filter(|first| !first.starts_with(['-', '+']))?;
    let mut plain = Vec::with_capacity(digits.len());
    plain.extend_from_slice(first.as_bytes());
    for group in groups {
        let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        let can_lead = (1..=3).contains(&first.len()) && !first.starts_with('0') && is_digits(first);
        if !can_lead || group.len() != 3 || !is_digits(group) {
            return None;
        }
        plain.extend_from_slice(group.as_bytes());
    }
    if !fraction.is_empty() {
        plain.push(b'.');
        plain.extend_from_slice(fraction.as_bytes());
    }
    parse(&plain).map(|x| sign * x)
}

/// Whether an id is a number that can be written in no other way, but for a `.0` after it.
pub fn is_plain_integer(cell: &str) -> bool {
    let digits = cell.strip_prefix('-').unwrap_or(cell);
    let digits = digits.strip_suffix(".0").unwrap_or(digits);
    (1..=15).contains(&digits.len())
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && (cell == "0" || cell == "0.0" || !digits.starts_with('0'))
}

/// What is lost or guessed when a column's cells are taken as numbers.
#[derive(Clone, Default)]
pub struct Losses {
    missing_words: BTreeSet<String>,
    infinities: bool,
    leading_zeros: bool,
    last_digits: bool,
}

impl Losses {
    /// A finite number, or NaN for a missing one. `None` for any other word.
    pub fn read(&mut self, cell: &str, decimal: u8, missing: &[String]) -> Option<f64> {
        if is_missing(cell, missing) {
            if !cell.is_empty()
                && !self.missing_words.contains(cell)
                && !missing.iter().any(|word| word == cell)
            {
                self.missing_words.insert(cell.to_owned());
            }
            return Some(f64::NAN);
        }
        let x = number(cell, decimal)?;
        self.infinities |= x.is_infinite();
        self.leading_zeros |= matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..]);
        self.last_digits |=
            x.abs() >= LARGEST_EXACT_INTEGER && cell.bytes().all(|byte| byte.is_ascii_digit());
        Some(if x.is_finite() { x + 0.0 } else { f64::NAN })
    }

    pub fn add(&mut self, other: &Self) {
        self.missing_words.extend(other.missing_words.iter().cloned());
        self.infinities |= other.infinities;
        self.leading_zeros |= other.leading_zeros;
        self.last_digits |= other.last_digits;
    }

    /// Digits are no loss in a column that `is_declared` numeric.
    pub fn remarks(&self, is_declared: bool) -> Vec<String> {
        let others = [
            (self.infinities, INFINITIES),
            (self.leading_zeros && !is_declared, "leading zeros are dropped (`types` can make it text)"),
            (
                self.last_digits && !is_declared,
                "long numbers lose their last digits (`types` can make it text)",
            ),
        ];
        let words = self.missing_words.iter().map(|word| format!("\"{word}\" is missing"));
        words
            .chain(others.iter().filter(|(applies, _)| *applies).map(|(_, remark)| (*remark).to_owned()))
            .collect()
    }
}

pub const INFINITIES: &str = "infinite values are missing";

/// What cells say of the decimal mark. 1.234 and 1,234 say nothing by themselves.
#[derive(Default)]
pub struct Evidence {
    points: usize,
    commas: usize,
    /// The first cell that could be either, and where it is.
    ambiguous: Option<String>,
}

impl Evidence {
    /// That of one column, which says nothing if it is mostly words. `place` gives a row's.
    pub fn of<'a>(
        name: &str,
        cells: impl Iterator<Item = &'a str>,
        is_comma_separated: bool,
        place: &dyn Fn(usize) -> String,
    ) -> Self {
        const ENOUGH: usize = 200;
        let (mut found, mut words) = (Self::default(), 0);
        // Exports number their rows 1., 2. and so on, whatever their decimal mark.
        let is_marked =
            |cell: &str| cell.contains(['.', ',']) && !cell.ends_with('.') && !is_missing(cell, &[]);
        for (row, cell) in cells.enumerate().filter(|(_, cell)| is_marked(cell)) {
            match (number(cell, b'.'), number(cell, b',')) {
                (Some(_), None) => found.points += 1,
                (None, Some(_)) => found.commas += 1,
                (None, None) => words += 1,
                _ if is_comma_separated && !cell.contains(',') => found.points += 1,
                _ if found.ambiguous.is_none() => {
                    found.ambiguous = Some(format!("`{name}` is {cell} at {}", place(row)));
                }
                _ => {}
            }
            if found.points + found.commas + words == ENOUGH {
                break;
            }
        }
        if words > found.points + found.commas { Self::default() } else { found }
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            points: self.points + other.points,
            commas: self.commas + other.commas,
            ambiguous: self.ambiguous.or(other.ambiguous),
        }
    }

    /// The mark, if some cell shows it and none shows the other.
    pub fn unanimous(&self) -> Option<u8> {
        match (self.points, self.commas) {
            (1.., 0) => Some(b'.'),
            (0, 1..) => Some(b','),
            _ => None,
        }
    }

    /// The mark that most cells show. With any doubt, a cell whose value depends on it is an error.
    pub fn verdict(&self) -> Result<u8> {
        if let (Some(cell), None) = (&self.ambiguous, self.unanimous()) {
            let others =
                if self.points == 0 { "no other number settles it" } else { "other numbers have both marks" };
            fail!("{cell}, which may be a decimal or thousands, and {others}"; "set decimal = \".\" or decimal = \",\"");
        }
        Ok(if self.commas > self.points { b',' } else { b'.' })
    }
}

pub const DECIMAL_COMMA: &str = "numbers have a decimal comma (`decimal` overrides this)";
/// Where commas do not part the fields, a point is as much a guess as a comma is.
pub const DECIMAL_POINT: &str = "numbers have a decimal point (`decimal` overrides this)";

/// What to say of a mark that was detected.
pub fn note_on(decimal: u8) -> Option<String> {
    (decimal == b',').then(|| DECIMAL_COMMA.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_follow_their_decimal_mark() {
        for (cell, with_point, with_comma) in [
            ("1.234", Some(1.234), Some(1234.0)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("0.234", Some(0.234), None),
            ("-1.234.567,5", None, Some(-1_234_567.5)),
            ("−1 234.5", Some(-1234.5), None),
            ("1,5e3", None, Some(1500.0)),
            ("1e1.001", None, None),
            (".123", Some(0.123), None),
            ("12,34,56", None, None),
            ("--1", None, None),
            ("-", None, None),
            (",", None, None),
        ] {
            assert_eq!((number(cell, b'.'), number(cell, b',')), (with_point, with_comma), "{cell}");
        }
    }
}
