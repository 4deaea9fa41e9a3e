//! The row part of `${stage.table.row}`: the row's keys with dots between them, and then perhaps a column.
//!
//! Keys may hold dots themselves, so the text is matched against each row's name and never split.

use crate::error::{Error, Result, counted, fail, name_list};
use crate::stages::contract::Shape;
use crate::table::{Cell, Table};

/// The columns that a reference means when it names none.
const USUAL_COLUMNS: [&str; 4] = ["value", "estimate", "median", "probability"];

/// Spaces do not count, and `lag(x)` is `lag(x, 1)`.
fn loosely(name: &str) -> String {
    name.replace(char::is_whitespace, "").replace(",1)", ")")
}

/// The row and the column that `wanted` names.
fn find<'a>(
    wanted: &str,
    rows: &[String],
    columns: &'a [String],
    keys: &[String],
) -> Result<(usize, &'a String)> {
    let values: Vec<&String> = columns.iter().filter(|column| !keys.contains(column)).collect();
    let rows_named =
        |name: &str| (0..rows.len()).filter(|&row| loosely(&rows[row]) == loosely(name)).collect::<Vec<_>>();
    let with_column = values
        .iter()
        .filter_map(|&column| Some((wanted.strip_suffix(column.as_str())?.strip_suffix('.')?, Some(column))));
    let readings: Vec<(&str, Option<&String>)> = [(wanted, None)].into_iter().chain(with_column).collect();
    let Some((found, column)) =
        readings.iter().map(|(row, column)| (rows_named(row), *column)).find(|(found, _)| !found.is_empty())
    else {
        return Err(match wanted.rsplit_once('.').filter(|(row, _)| !rows_named(row).is_empty()) {
            Some((_, column)) => Error::unknown("column", column, values),
            None => Error::unknown("row", readings[readings.len() - 1].0, rows),
        });
    };
    if found.len() > 1 {
        fail!("`{wanted}` names {}", counted(found.len(), "row"); "refer to a table whose rows have distinct names");
    }
    let usual = || {
        USUAL_COLUMNS
            .iter()
            .find_map(|usual| values.iter().find(|column| **column == usual))
            .or(values.first().filter(|_| values.len() == 1))
    };
    match column.or_else(|| usual().copied()) {
        Some(column) => Ok((found[0], column)),
        None => {
            fail!("`{wanted}` names a row with several values"; "add a dot and one of {}", name_list(&values))
        }
    }
}

/// Checks a reference, where the table's rows are known in advance.
pub fn check(shape: &Shape, wanted: &str) -> Result<()> {
    let (Some(rows), Some(columns)) = (&shape.rows, &shape.columns) else { return Ok(()) };
    find(wanted, rows, columns, &shape.keys).map(drop)
}

/// The number that a reference names; NaN if it is missing. In a table of one row, a column's name is enough.
pub fn value(table: &Table, shape: &Shape, wanted: &str) -> Result<f64> {
    let columns: Vec<String> = table.names().cloned().collect();
    let (row, column) = match columns.iter().find(|column| *column == wanted).filter(|_| table.rows() == 1) {
        Some(column) => (0, column),
        None if table.rows() == 1
            && shape.keys.is_empty()
            && !wanted.contains('.')
            && table.columns()[0].numbers().is_some() =>
        {
            return Err(Error::unknown("column", wanted, columns));
        }
        None => {
            let keys = if shape.keys.is_empty() { &columns[..1] } else { &shape.keys };
            let labels = keys.iter().map(|key| table.labels(key)).collect::<Result<Vec<_>>>()?;
            let name =
                |row: usize| labels.iter().map(|labels| labels[row].as_str()).collect::<Vec<_>>().join(".");
            find(wanted, &(0..table.rows()).map(name).collect::<Vec<_>>(), &columns, keys)?
        }
    };
    match table.column(column)?.cell(row) {
        Cell::Number(x) => Ok(x),
        Cell::Missing => Ok(f64::NAN),
        Cell::Text(_) => {
            fail!("`{column}` holds text, and a reference gives a number"; "name a numeric column")
        }
    }
}
