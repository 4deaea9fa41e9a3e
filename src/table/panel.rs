//! The panel index: where each firm's rows are, and which row is so many periods away.

use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Column, Groups, Numbers, Table};
use crate::error::{Error, Result, counted, fail};

/// The columns that name the firm and the period.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PanelKeys {
    pub id: String,
    pub time: String,
}

impl PanelKeys {
    pub fn contains(&self, name: &str) -> bool {
        name == self.id || name == self.time
    }

    pub fn names(&self) -> [String; 2] {
        [self.id.clone(), self.time.clone()]
    }

    /// The error for a plain table where a panel is needed.
    pub fn absent() -> Error {
        Error::new("this needs a panel, but the table has no firm and period")
            .remedy("set `id` and `time` in the stage that reads the data")
    }
}

#[derive(Debug)]
pub struct Panel {
    /// The first row of each firm, and then the number of rows.
    starts: Vec<u32>,
    time: Numbers,
}

impl Panel {
    pub(super) fn new(id: &Column, time: Numbers) -> Self {
        fn run_starts<T: PartialEq>(ids: &[T]) -> Vec<u32> {
            let starts = (0..ids.len()).filter(|&row| row == 0 || ids[row] != ids[row - 1]);
            starts.chain([ids.len()]).map(|row| row as u32).collect()
        }
        let starts = match id {
            Column::Number(ids) | Column::Integer(ids) => run_starts(ids),
            Column::Text(text) => run_starts(text.codes()),
        };
        Self { starts, time }
    }

    pub fn firm_count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn rows_of(&self, firm: usize) -> Range<usize> {
        self.starts[firm] as usize..self.starts[firm + 1] as usize
    }

    pub fn firms(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        (0..self.firm_count()).map(|firm| self.rows_of(firm))
    }

    /// The firm of each row.
    pub fn groups(&self) -> Groups {
        let mut of_row = vec![0; self.time.len()];
        self.firms().enumerate().for_each(|(firm, rows)| of_row[rows].fill(firm as u32));
        Groups { of_row, count: self.firm_count() }
    }

    pub fn period(&self, row: usize) -> i64 {
        self.time[row] as i64
    }

    /// The first and the last period; zeros for a panel without rows.
    pub fn span(&self) -> (i64, i64) {
        let ends = self.firms().map(|rows| (self.period(rows.start), self.period(rows.end - 1)));
        ends.reduce(|(first, last), (from, to)| (first.min(from), last.max(to))).unwrap_or_default()
    }

    /// The periods that occur, in order.
    pub fn periods(&self) -> Vec<i64> {
        let groups = Groups::of_column(&Column::Integer(self.time.clone()));
        groups.first_rows().iter().map(|&row| self.period(row as usize)).collect()
    }

    /// For each row, the same firm's row `lag` calendar periods earlier (later if negative), or `u32::MAX`.
    pub fn lagged_rows(&self, lag: i64) -> Vec<u32> {
        let mut lagged = vec![u32::MAX; self.time.len()];
        for rows in self.firms() {
            let mut other = rows.start;
            for row in rows.clone() {
                let wanted = self.time[row] - lag as f64;
                while other + 1 < rows.end && self.time[other] < wanted {
                    other += 1;
                }
                if self.time[other] == wanted {
                    lagged[row] = other as u32;
                }
            }
        }
        lagged
    }

    pub fn lag(&self, values: &[f64], lag: i64) -> Vec<f64> {
        self.lagged_rows(lag)
            .iter()
            .map(|&row| values.get(row as usize).copied().unwrap_or(f64::NAN))
            .collect()
    }
}

impl Table {
    /// Sorts by firm and period, after checking that every row has both and that no pair repeats.
    /// `place` names a row of this table for the user, such as "line 12".
    pub fn into_panel(mut self, keys: PanelKeys, place: impl Fn(usize) -> String) -> Result<Self> {
        for name in [&keys.id, &keys.time] {
            let column = self.column(name)?;
            let mut missing = (0..self.rows()).filter(|&row| column.is_missing(row));
            if let Some(first) = missing.next() {
                fail!("`{name}` is missing in {}, first at {}", counted(missing.count() + 1, "row"), place(first);
                    "every row of a panel needs its firm and its period: fill or remove these rows");
            }
        }
        let time = self.column(&keys.time)?.clone();
        let is_period = |x: f64| x.fract() == 0.0 && x.abs() < 1e9;
        if let Some(row) = (0..self.rows()).find(|&row| !time.numbers().is_some_and(|t| is_period(t[row]))) {
            fail!("`{}` is `{}` at {}", keys.time, time.cell(row), place(row);
                "periods must be whole numbers that count up by one, such as years");
        }
        let time = Column::integer(self.numbers(&keys.time)?.iter().copied());
        self.set(&keys.time, time.clone());

        let id = self.column(&keys.id)?;
        let (firms, periods) = rayon::join(|| Groups::of_column(id), || Groups::of_column(&time));
        let key = |row: usize| u64::from(firms.of_row[row]) << 32 | u64::from(periods.of_row[row]);
        if (1..self.rows()).all(|row| key(row - 1) < key(row)) {
            return Ok(self.assume_panel(Some(keys)));
        }
        let mut order: Vec<(u64, u32)> = (0..self.rows()).map(|row| (key(row), row as u32)).collect();
        order.par_sort_unstable();
        let repeats: Vec<_> = order.windows(2).filter(|pair| pair[0].0 == pair[1].0).collect();
        if !repeats.is_empty() {
            let example = |pair: &&[(u64, u32)]| {
                let (first, second) = (pair[0].1 as usize, pair[1].1 as usize);
                let (firm, period) = (id.cell(first), time.cell(first));
                format!(
                    "{} {firm}, {} {period} at {} and {}",
                    keys.id,
                    keys.time,
                    place(first),
                    place(second)
                )
            };
            let examples: Vec<String> = repeats.iter().take(3).map(example).collect();
            fail!("{}: {}", counted(repeats.len(), "repeated firm-year"), examples.join("; ");
                "a panel has one row per firm and period: remove the duplicates, or check `id` and `time`");
        }
        let order: Vec<u32> = order.into_iter().map(|(_, row)| row).collect();
        Ok(self.take(&order).assume_panel(Some(keys)))
    }
}
