//! Gives a column its type, which is judged on all of its cells.

use super::numbers::{Evidence, Losses, is_plain_integer, note_on, number};
use super::{ColumnType, Field, Hints, Places, Wanted};
use crate::error::{Result, counted, fail};
use crate::table::{Column, Text};

impl Wanted {
    /// Whether its cells may be numbers with a decimal mark.
    pub(super) fn may_have_decimals(&self) -> bool {
        !self.is_id && self.column_type != Some(ColumnType::Text)
    }

    /// The column's name as a key in TOML.
    fn key(&self) -> String {
        let is_bare = self.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if is_bare { self.name.clone() } else { format!("{:?}", self.name) }
    }
}

/// What a column says of the decimal mark.
pub fn evidence(text: &Text, wanted: &Wanted, is_comma_separated: bool, places: &Places) -> Evidence {
    if !wanted.may_have_decimals() || !text.levels().any(|level| level.contains(['.', ','])) {
        return Evidence::default();
    }
    let cells = (0..text.codes().len()).map(|row| text.get(row).unwrap_or_default());
    Evidence::of(&wanted.name, cells, is_comma_separated, &|row| places.of(row))
}

impl Field {
    /// A column of a file in which everything is text. It is numeric unless most of its cells are words.
    pub(super) fn from_cells(
        text: &Text,
        wanted: &Wanted,
        decimal: u8,
        hints: Hints,
        places: &Places,
    ) -> Result<Self> {
        let is_id = wanted.is_id && wanted.column_type.is_none();
        let as_text = || Self::settled(Column::Text(text.clone()), wanted, hints, places);
        if wanted.column_type == Some(ColumnType::Text) || (is_id && !text.levels().all(is_plain_integer)) {
            return as_text();
        }
        let (decimal, missing) = if is_id { (b'.', &[][..]) } else { (decimal, hints.missing) };
        let mut losses = Losses::default();
        let mut values: Vec<Option<f64>> =
            text.levels().map(|level| losses.read(level, decimal, missing)).collect();
        let rows_where = |values: &[Option<f64>], holds: fn(Option<f64>) -> bool| {
            text.codes()
                .iter()
                .filter(|&&code| values.get(code as usize).is_some_and(|value| holds(*value)))
                .count()
        };
        let numbers = rows_where(&values, |value| value.is_some_and(|x| !x.is_nan()));
        let with_truths =
            text.levels().zip(&values).map(|(level, value)| Some(Some(value.or(truth(level))?)));
        if let Some(all) = with_truths.collect::<Option<Vec<_>>>().filter(|_| numbers == 0) {
            values = all;
        }
        let is_word = |&code: &u32| values.get(code as usize) == Some(&None);
        if let Some(row) = text.codes().iter().position(is_word) {
            let (words, cell) =
                (rows_where(&values, |value| value.is_none()), text.get(row).unwrap_or_default());
            if wanted.column_type.is_none() && words > numbers {
                let other_mark = if decimal == b'.' { b',' } else { b'.' };
                let has_numbers = numbers > 0 || number(cell, other_mark).is_some();
                let remark = "read as text, since it has more words than numbers (`types` or `missing` overrides this)";
                return Ok(Self {
                    remarks: has_numbers.then(|| remark.to_owned()).into_iter().collect(),
                    ..as_text()?
                });
            }
            let cell = cell.escape_debug();
            fail!("`{}` is \"{cell}\" at {}, which is not a number ({} of this kind)", wanted.name, places.of(row), counted(words, "cell");
                "mend the cell, or set missing = [\"{cell}\"] if it means that; if the column is text, set types = {{ {} = \"text\" }}", wanted.key());
        }
        let column = Column::number(values.into_iter().flatten()).take(text.codes());
        Self::from_numbers(column, &losses, wanted, hints, places)
    }

    /// Numbers that were parsed from text, with these `losses`.
    pub(super) fn from_numbers(
        column: Column,
        losses: &Losses,
        wanted: &Wanted,
        hints: Hints,
        places: &Places,
    ) -> Result<Self> {
        Ok(Self {
            remarks: losses.remarks(wanted.column_type.is_some()),
            ..Self::settled(column, wanted, hints, places)?
        })
    }

    /// A column of a file that has types. Its text stays text, unless numbers are wanted.
    pub fn from_typed(column: &Column, wanted: &Wanted, hints: Hints, places: &Places) -> Result<Self> {
        let (Column::Text(text), Some(ColumnType::Number | ColumnType::Integer)) =
            (column, wanted.column_type)
        else {
            return Self::settled(column.clone(), wanted, hints, places);
        };
        let Column::Text(text) = &text.map(str::trim) else { return Ok(column.clone().into()) };
        let decimal = hints.decimal.map_or_else(|| evidence(text, wanted, true, places).verdict(), Ok)?;
        let mut field = Self::from_cells(text, wanted, decimal, hints, places)?;
        field.remarks.extend(note_on(decimal).filter(|_| hints.decimal.is_none()));
        Ok(field)
    }

    /// Without the user's codes for missing, and in the type that is wanted. With none wanted, numbers that are all
    /// whole are integers, so that the same data gives the same table from every format.
    fn settled(column: Column, wanted: &Wanted, hints: Hints, places: &Places) -> Result<Self> {
        let column = if wanted.is_id { column } else { without(column, hints.missing) };
        let Some(values) = column.numbers() else { return Ok(column.into()) };
        let column = match wanted.column_type {
            Some(ColumnType::Text) => column.spelled(|cell| cell.to_string()),
            Some(ColumnType::Number) => Column::Number(values.clone()),
            _ => column.whole_if_possible(),
        };
        if let (Some(ColumnType::Integer), Column::Number(values)) = (wanted.column_type, &column)
            && let Some(row) = values.iter().position(|x| x.fract().abs() > 0.0)
        {
            fail!("`{}` is {} at {}, which is not a whole number", wanted.name, values[row], places.of(row);
                "mend the cell, or give the column the type \"number\"");
        }
        Ok(column.into())
    }
}

/// As R, Python and Excel in English or Spanish write it.
fn truth(cell: &str) -> Option<f64> {
    let words = [("false", 0.0), ("true", 1.0), ("falso", 0.0), ("verdadero", 1.0)];
    words.iter().find(|(word, _)| word.eq_ignore_ascii_case(cell)).map(|(_, value)| *value)
}

fn without(column: Column, missing: &[String]) -> Column {
    // In single precision, which is Stata's default, -99.9 is another number. Whole codes stay exact, lest 99999999
    // take a true 100000000 with it.
    let forms = |code: f64| [code, if code.fract() == 0.0 { code } else { f64::from(code as f32) }];
    let codes: Vec<f64> = missing.iter().filter_map(|word| word.parse().ok()).flat_map(forms).collect();
    match &column {
        Column::Text(text) if !missing.is_empty() => {
            text.map(|level| if missing.iter().any(|word| word == level) { "" } else { level })
        }
        Column::Number(values) | Column::Integer(values) if !codes.is_empty() => {
            Column::number(values.iter().map(|x| if codes.contains(x) { f64::NAN } else { *x }))
        }
        _ => column,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_for_missing_is_known_in_single_precision_too() {
        let column = Column::number([-99.9, f64::from(-99.9f32), -99.8, 1e8]);
        let kept = without(column, &["-99.9".to_owned(), "99999999".to_owned()]);
        assert_eq!([0, 1, 2, 3].map(|row| kept.is_missing(row)), [true, true, false, false]);
    }
}
