//! What a reader gives back: columns, where their rows are in the file, and every guess that it made.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Wanted;
use crate::error::{Error, Result};
use crate::table::loops::rows_where;
use crate::table::{Column, Table};

/// Names each row as the user finds it in the file, such as "line 12".
#[derive(Clone)]
pub struct Places(Arc<dyn Fn(usize) -> String + Send + Sync>);

impl Places {
    pub fn new(name: impl Fn(usize) -> String + Send + Sync + 'static) -> Self {
        Self(Arc::new(name))
    }

    /// "row 1", "row 2" and so on.
    pub fn counting() -> Self {
        Self::new(|row| format!("row {}", row + 1))
    }

    /// The line or row of the file on which each row starts.
    pub fn listed(unit: &'static str, numbers: Vec<u32>) -> Self {
        Self::new(move |row| format!("{unit} {}", numbers[row]))
    }

    /// Those of tables that are one below the other, each with its number of rows.
    pub fn stack(parts: Vec<(Self, usize)>) -> Self {
        Self::new(move |mut row| {
            for (places, rows) in &parts {
                match row.checked_sub(*rows) {
                    Some(rest) => row = rest,
                    None => return places.of(row),
                }
            }
            String::new()
        })
    }

    pub fn of(&self, row: usize) -> String {
        self.0(row)
    }
}

/// One column as it was read.
#[derive(Clone)]
pub struct Field {
    pub column: Column,
    /// Guesses about it, without its name.
    pub remarks: Vec<String>,
    /// What the file calls the variable, beside its name.
    pub label: Option<String>,
    /// What its values stand for, if they are Stata's codes.
    pub codes: BTreeMap<i32, String>,
}

impl From<Column> for Field {
    fn from(column: Column) -> Self {
        Self { column, remarks: Vec::new(), label: None, codes: BTreeMap::new() }
    }
}

pub struct Contents {
    /// The format in words.
    pub format: String,
    /// The names of all the file's columns.
    pub names: Vec<String>,
    pub rows: usize,
    /// In the order in which they were selected.
    pub fields: Vec<(Wanted, Result<Field>)>,
    pub places: Places,
    /// Guesses about the file as a whole.
    pub notes: Vec<String>,
}

impl Contents {
    /// Fails with every column that is at fault.
    pub fn into_loaded(self) -> Result<Loaded> {
        let mut table = Table::with_rows(self.rows);
        let named = self.fields.into_iter().map(|(wanted, field)| Ok((wanted.name, field?.column)));
        Error::all(named)?.into_iter().for_each(|(name, column)| table.set(name, column));
        Ok(Loaded { table, places: self.places })
    }
}

/// A table that knows where its rows came from.
#[derive(Clone)]
pub struct Loaded {
    pub table: Table,
    pub places: Places,
}

impl Loaded {
    pub fn place(&self, row: usize) -> String {
        self.places.of(row)
    }

    pub fn take(&self, rows: Vec<u32>) -> Self {
        let (table, places) = (self.table.take(&rows), self.places.clone());
        Self { table, places: Places::new(move |row| places.of(rows[row] as usize)) }
    }

    /// The rows for which `keep` holds.
    pub fn filter(self, keep: impl Fn(usize) -> bool + Sync) -> Self {
        let rows = rows_where(self.table.rows(), keep);
        if rows.len() == self.table.rows() { self } else { self.take(rows) }
    }
}
