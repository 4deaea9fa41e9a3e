//! Finds the row that names the columns, in a text file or on a sheet.

use super::calendar::YEARS;
use super::numbers::number;
use crate::error::{Result, counted, fail};

/// The rows that are looked at.
pub const SAMPLE: usize = 50;

/// A row that is not blank, with its cells trimmed.
pub struct Row {
    /// Its line in the file or its row on the sheet, from 1.
    pub number: usize,
    pub cells: Vec<String>,
}

impl Row {
    fn filled(&self) -> impl Iterator<Item = &String> {
        self.cells.iter().filter(|cell| !cell.is_empty())
    }

    fn numbers(&self) -> impl Iterator<Item = f64> {
        self.filled().filter_map(|cell| number(cell, b'.').or_else(|| number(cell, b',')))
    }

    /// The number of columns up to its last cell that is filled.
    fn reach(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether it could name the columns of a table that has `widest` filled. A wide table may have years as names.
    fn names_all(&self, widest: usize) -> bool {
        let is_year = |x: f64| x.fract() == 0.0 && YEARS.contains(&(x as i32));
        let years = self.numbers().count();
        self.filled().count() >= widest && years != 1 && years < widest && self.numbers().all(is_year)
    }
}

/// The header's place among the first `rows`, and a note if some are skipped. `unit` is "line" or "row".
pub fn find(rows: &[Row], stated: Option<usize>, unit: &str) -> Result<(usize, Option<String>)> {
    if let Some(stated) = stated {
        return match rows.iter().position(|row| row.number == stated) {
            Some(position) => Ok((position, None)),
            None => {
                fail!("`header` names {unit} {stated}, which is empty"; "count every {unit} from 1, blank ones too")
            }
        };
    }
    let widest = rows.iter().map(|row| row.filled().count()).max().unwrap_or(0);
    let last_width = rows.last().map_or(0, |row| row.cells.len());
    // A title has few cells beside the table's, and a comment starts with a hash.
    let is_wide = |row: &Row| {
        2 * row.filled().count() > widest
            && !(row.cells[0].starts_with("# ") && row.cells.len() != last_width)
    };
    let Some(mut position) = rows.iter().position(is_wide) else {
        fail!("it is empty"; "the first {unit} must name the columns");
    };
    // Above a narrow table a title may fill most columns. Then full names follow it, and numbers follow those.
    let is_full = |(place, row): &(usize, &Row)| {
        row.filled().count() >= widest
            || row.cells.len() >= last_width && row.reach() >= widest
            || *place > position + 10
    };
    if let Some((full, row)) = rows.iter().enumerate().skip(position).find(is_full)
        && row.names_all(widest)
        && rows.get(full + 1).is_some_and(|next| next.numbers().next().is_some() && !next.names_all(widest))
    {
        position = full;
    }
    let header = &rows[position];
    if header.filled().all(|name| name.parse::<f64>().is_ok()) {
        fail!("its first row, \"{}\", holds numbers, not names", header.cells.join(",");
            "add a {unit} that names the columns, or point to it with `header`");
    }
    let note = (position > 0).then(|| {
        let first = rows[0].filled().next().map_or("", String::as_str);
        format!(
            "skipped {} above the header, from \"{first}\" (`header` overrides this)",
            counted(position, unit)
        )
    });
    Ok((position, note))
}

/// The position and the name of each column that has a name or `is_filled`, and notes on those that were given one.
pub fn name_columns(
    header: &[String],
    is_filled: impl Fn(usize) -> bool,
) -> (Vec<usize>, Vec<String>, Vec<String>) {
    let positions: Vec<usize> =
        (0..header.len()).filter(|&at| !header[at].is_empty() || is_filled(at)).collect();
    let name =
        |&at: &usize| if header[at].is_empty() { format!("column_{}", at + 1) } else { header[at].clone() };
    let unnamed = positions.iter().filter(|&&at| header[at].is_empty());
    let notes =
        unnamed.map(|at| format!("column {} has no name, and is called `{}`", at + 1, name(at))).collect();
    let names = positions.iter().map(name).collect();
    (positions, names, notes)
}

/// A cell without the spaces, visible or not, at its ends.
pub fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}' | '\u{1A}'))
}
