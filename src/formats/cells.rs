//! Text cells to typed columns. A column's type is judged on all of its cells.

use rayon::prelude::*;

use super::{ColumnType, Wanted};
use crate::error::{Result, counted, fail};
use crate::table::{Column, Text};

/// Words for a missing number, in any case. Stata's `.a` to `.z` count too.
const MISSING: [&str; 13] =
    ["", ".", "na", "n/a", "n.a.", "n.d.", "n.s.", "#n/a", "#n/d", "nan", "null", "none", "<na>"];

/// Names a row for the user.
type Place<'a> = &'a (dyn Fn(usize) -> String + Sync);

/// One column's cells, end to end.
#[derive(Default)]
pub struct Cells {
    text: String,
    ends: Vec<usize>,
}

impl Cells {
    pub fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.ends.push(self.text.len());
    }

    fn get(&self, row: usize) -> &str {
        &self.text[row.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[row]]
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len()).map(|row| self.get(row))
    }
}

fn is_missing(cell: &str) -> bool {
    matches!(cell.as_bytes(), [b'.', b'a'..=b'z'])
        || MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// A number with the given decimal mark. The other mark, a space or an apostrophe may separate thousands.
fn number(cell: &str, decimal: u8) -> Option<f64> {
    if decimal == b'.'
        && let Ok(x) = fast_float2::parse::<f64, _>(cell)
    {
        return Some(x).filter(|x| !x.is_nan());
    }
    let (sign, digits) = match cell.strip_prefix(['-', '−']) {
        Some(digits) => (-1.0, digits),
        None => (1.0, cell.strip_prefix('+').unwrap_or(cell)),
    };
    let (whole, fraction) = digits.split_once(char::from(decimal)).unwrap_or((digits, ""));
    let other_mark = if decimal == b'.' { ',' } else { '.' };
    let groups: Vec<&str> = whole.split([other_mark, ' ', '\u{A0}', '\u{202F}', '\'', '’']).collect();
    let well_grouped = groups.len() == 1
        || ((1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..]
                .iter()
                .all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit())));
    if !well_grouped || whole.starts_with(['-', '+']) {
        return None;
    }
    let point = if fraction.is_empty() { "" } else { "." };
    fast_float2::parse::<f64, _>(format!("{}{point}{fraction}", groups.concat()))
        .ok()
        .filter(|x| !x.is_nan())
        .map(|x| sign * x)
}

/// The decimal mark that the file's numbers show. 1.234 and 1,234 show nothing by themselves.
pub fn detect_decimal(columns: &[(&Wanted, &Cells)], delimiter: u8, place: Place) -> Result<u8> {
    const ENOUGH: usize = 200;
    let evidence = |(wanted, cells): &(&Wanted, &Cells)| {
        let (mut points, mut commas, mut words, mut ambiguous) = (0, 0, 0, None);
        let marked =
            cells.iter().enumerate().filter(|(_, cell)| cell.contains(['.', ',']) && !is_missing(cell));
        for (row, cell) in
            marked.take_while(|_| !wanted.is_id && wanted.column_type != Some(ColumnType::Text))
        {
            match (number(cell, b'.'), number(cell, b',')) {
                (Some(_), None) => points += 1,
                (None, Some(_)) => commas += 1,
                (None, None) => words += 1,
                _ if delimiter == b',' && !cell.contains(',') => points += 1,
                _ => ambiguous = ambiguous.or_else(|| Some((wanted.name.clone(), cell.to_owned(), row))),
            }
            if points + commas + words == ENOUGH {
                break;
            }
        }
        if words > points + commas { (0, 0, None) } else { (points, commas, ambiguous) }
    };
    let evidence: Vec<_> = columns.par_iter().map(evidence).collect();
    let (points, commas) = evidence.iter().fold((0, 0), |sum, column| (sum.0 + column.0, sum.1 + column.1));
    if let Some((name, cell, row)) =
        evidence.iter().find_map(|column| column.2.as_ref()).filter(|_| points + commas == 0)
    {
        fail!("`{name}` is {cell} at {}, which may be a decimal or thousands, and no other number settles it", place(*row);
            "set decimal = \".\" or decimal = \",\"");
    }
    Ok(if commas > points { b',' } else { b'.' })
}

/// The column, and a note if something in it was lost.
pub fn typed(cells: &Cells, wanted: &Wanted, decimal: u8, place: Place) -> Result<(Column, Option<String>)> {
    let as_text = || Ok((Column::Text(Text::new(cells.iter().map(Some))), None));
    let is_plain_integer = |cell: &str| {
        let digits = cell.strip_prefix('-').unwrap_or(cell);
        let digits = digits.strip_suffix(".0").unwrap_or(digits);
        digits.len() <= 15
            && digits.bytes().all(|byte| byte.is_ascii_digit())
            && (digits == "0" || !digits.starts_with('0'))
    };
    match wanted.column_type {
        Some(ColumnType::Text) => return as_text(),
        None if wanted.is_id && !cells.iter().all(is_plain_integer) => return as_text(),
        _ => {}
    }
    let decimal = if wanted.is_id && wanted.column_type.is_none() { b'.' } else { decimal };
    let (mut numbers, mut infinite, mut words) = (0, 0, Vec::new());
    let parse = |(row, cell): (usize, &str)| match number(cell, decimal) {
        Some(x) => {
            (numbers, infinite) = (numbers + 1, infinite + usize::from(x.is_infinite()));
            x
        }
        None => {
            words.extend((!is_missing(cell)).then_some(row));
            f64::NAN
        }
    };
    let mut values: Vec<f64> = cells.iter().enumerate().map(parse).collect();
    let truth =
        |row: usize| ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(cells.get(row)));
    if numbers == 0 && words.iter().all(|&row| truth(row).is_some()) {
        words.drain(..).for_each(|row| values[row] = truth(row).map_or(f64::NAN, |truth| truth as f64));
    }
    if let Some(&row) = words.first() {
        if wanted.column_type.is_none() && words.len() > numbers {
            return as_text();
        }
        let name = &wanted.name;
        fail!("`{name}` is \"{}\" at {}, which is not a number ({} of this kind)", cells.get(row).escape_debug(), place(row), counted(words.len(), "cell");
            "mend the cell or leave it empty; if the column is text, set types = {{ {name} = \"text\" }}");
    }
    let note = (infinite > 0)
        .then(|| format!("`{}` is infinite in {}, now missing", wanted.name, counted(infinite, "row")));
    Ok((convert(&Column::number(values), wanted, place)?, note))
}

/// A column in the type that is wanted. With none wanted, numbers that are all whole are integers, so that
/// the same data gives the same table from every format.
pub fn convert(column: &Column, wanted: &Wanted, place: Place) -> Result<Column> {
    let rows = 0..column.len();
    let Some(values) = column.numbers() else {
        if matches!(wanted.column_type, None | Some(ColumnType::Text)) {
            return Ok(column.clone());
        }
        let mut cells = Cells::default();
        rows.for_each(|row| cells.push(column.cell(row).to_string().trim()));
        return Ok(typed(&cells, wanted, b'.', place)?.0);
    };
    match wanted.column_type {
        Some(ColumnType::Text) => Ok(Column::text(rows.map(|row| column.cell(row).to_string()))),
        Some(ColumnType::Number) => Ok(Column::Number(values.clone())),
        Some(ColumnType::Integer) if let Some(row) = values.iter().position(|x| x.fract().abs() > 0.0) => {
            fail!("`{}` is {} at {}, which is not a whole number", wanted.name, values[row], place(row);
                "mend the cell, or give the column the type \"number\"")
        }
        _ => Ok(Column::Number(values.clone()).whole_if_possible()),
    }
}

/// The years in a column of text such as `FY2013`, and its first cell. Every cell must have the same letters around
/// four digits: `2013Q1` is not a year, and `FY99` would come after `FY00`.
pub fn labelled_years(column: &Column) -> Option<(Column, &str)> {
    let Column::Text(text) = column else { return None };
    let cells = || (0..column.len()).map(|row| text.get(row));
    let example = cells().flatten().next()?;
    let (prefix, rest) = example.split_at(example.find(|c: char| c.is_ascii_digit())?);
    let suffix = rest.get(4..).filter(|suffix| !suffix.contains(|c: char| c.is_ascii_digit()))?;
    let year = |cell: Option<&str>| {
        let Some(cell) = cell else { return Some(f64::NAN) };
        let digits = cell.strip_prefix(prefix)?.strip_suffix(suffix)?;
        (digits.len() == 4 && digits.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| digits.parse().ok())?
    };
    Some((Column::integer(cells().map(year).collect::<Option<Vec<f64>>>()?), example))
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
            ("12,34,56", None, None),
            ("--1", None, None),
            ("-", None, None),
            (",", None, None),
        ] {
            assert_eq!((number(cell, b'.'), number(cell, b',')), (with_point, with_comma), "{cell}");
        }
    }
}
