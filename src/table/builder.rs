//! A column that grows cell by cell, for files that are stored row by row.

use super::{Cell, Column, Text};

pub enum ColumnBuilder {
    Numbers(Vec<f64>),
    /// The cells end to end, and where each ends.
    Text(String, Vec<usize>),
}

impl ColumnBuilder {
    pub fn new(is_numeric: bool) -> Self {
        if is_numeric { Self::Numbers(Vec::new()) } else { Self::Text(String::new(), Vec::new()) }
    }

    /// False, and nothing is added, if the cell is of the other type.
    pub fn push(&mut self, cell: Cell) -> bool {
        match (self, cell) {
            (Self::Numbers(values), Cell::Number(x)) => values.push(x),
            (Self::Numbers(values), Cell::Missing) => values.push(f64::NAN),
            (Self::Text(all, ends), Cell::Text(text)) => {
                all.push_str(text);
                ends.push(all.len());
            }
            (Self::Text(all, ends), Cell::Missing) => ends.push(all.len()),
            _ => return false,
        }
        true
    }

    pub fn finish(self) -> Column {
        match self {
            Self::Numbers(values) => Column::number(values),
            Self::Text(all, ends) => {
                let starts = [0].into_iter().chain(ends.iter().copied());
                Column::Text(Text::new(starts.zip(&ends).map(|(start, &end)| Some(&all[start..end]))))
            }
        }
    }
}
