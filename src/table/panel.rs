//! The panel index: where each firm's rows are, and which row is so many periods away.

use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::loops::{any_value, by_blocks, gather, per_row, rows_where};
use super::{CHUNK, Column, Groups, Numbers, Table};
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
        fn run_starts<T: PartialEq + Sync>(ids: &[T]) -> Vec<u32> {
            rows_where(ids.len() + 1, |row| row == 0 || row == ids.len() || ids[row] != ids[row - 1])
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
        // A running count of firms' first rows has no branch on how long each firm lives.
        let of_row = by_blocks(self.time.len(), &|rows, firms| {
            let next = self.starts.partition_point(|&start| start as usize <= rows.start);
            let starts = self.starts[next..].iter().take_while(|&&start| (start as usize) < rows.end);
            starts.for_each(|&start| firms[start as usize - rows.start] = 1);
            let mut firm = next as u32 - 1;
            for own in firms {
                firm += *own;
                *own = firm;
            }
        });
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
        let (time, firm) = (&self.time[..], self.groups().of_row);
        // Periods rise by at least one a row, so the row is at most `lag` rows away: just that far, without gaps.
        per_row(time.len(), |row| {
            let (rows, wanted) = (self.rows_of(firm[row] as usize), time[row] - lag as f64);
            let farthest =
                (row as i64).saturating_sub(lag).clamp(rows.start as i64, rows.end as i64 - 1) as usize;
            if time[farthest] == wanted {
                return farthest as u32;
            }
            let first = farthest.min(row);
            let found = time[first..=farthest.max(row)].binary_search_by(|period| period.total_cmp(&wanted));
            found.map_or(u32::MAX, |place| (first + place) as u32)
        })
    }

    pub fn lag(&self, values: &[f64], lag: i64) -> Vec<f64> {
        gather(values, &self.lagged_rows(lag), f64::NAN)
    }
}

impl Table {
    /// Checks that every row has its firm, and a whole number as its period. `place` names a row of this table for
    /// the user, such as "line 12".
    pub fn check_keys(&self, keys: &PanelKeys, place: impl Fn(usize) -> String) -> Result<()> {
        let is_filled = |name: &String| {
            let column = self.column(name)?;
            if column.has_missing() {
                let first = (0..self.rows()).find(|&row| column.is_missing(row)).unwrap_or_default();
                fail!("`{name}` is missing in {}, first at {}", counted(column.count_missing(), "row"), place(first);
                    "every row of a panel needs its firm and its period: fill or remove these rows, as `where` in a `read` stage can");
            }
            Ok(())
        };
        Error::all([&keys.id, &keys.time].map(is_filled))?;
        let time = self.column(&keys.time)?;
        let is_period = |x: f64| f64::from(x as i32) == x && x.abs() < 1e9;
        let wrong = match time.numbers() {
            Some(periods)
                if matches!(time, Column::Integer(_)) && !any_value(periods, |x| x.abs() >= 1e9) =>
            {
                None
            }
            Some(periods) => periods.iter().position(|&x| !is_period(x)),
            None => (self.rows() > 0).then_some(0),
        };
        if let Some(row) = wrong {
            fail!("`{}` is `{}` at {}", keys.time, time.cell(row), place(row);
                "periods must be whole numbers that count up by one, such as years");
        }
        Ok(())
    }

    /// The rows in order of firm and period, each with a number for that pair. Rows that share one keep their
    /// order. `None` if the table is in order already, and no pair repeats.
    pub fn panel_order(&self, keys: &PanelKeys) -> Result<Option<Vec<(u64, u32)>>> {
        fn rises<T: PartialOrd + Sync>(id: &[T], time: &[f64]) -> bool {
            let is_after = |row: usize| (&id[row - 1], time[row - 1]) < (&id[row], time[row]);
            let starts = (1..id.len()).into_par_iter().step_by(CHUNK);
            starts.all(|start| (start..id.len().min(start + CHUNK)).all(is_after))
        }
        let (id, time) = (self.column(&keys.id)?, self.column(&keys.time)?);
        let is_in_order = match id {
            Column::Number(ids) | Column::Integer(ids) => rises(ids, self.numbers(&keys.time)?),
            Column::Text(text) => rises(text.codes(), self.numbers(&keys.time)?),
        };
        if is_in_order {
            return Ok(None);
        }
        let (firms, periods) = rayon::join(|| Groups::of_column(id), || Groups::of_column(time));
        let key = |row: usize| u64::from(firms.of_row[row]) << 32 | u64::from(periods.of_row[row]);
        let mut order: Vec<(u64, u32)> = (0..self.rows()).map(|row| (key(row), row as u32)).collect();
        order.par_sort_unstable();
        Ok(Some(order))
    }

    /// Counts the rows that repeat an earlier one's firm and period, and shows the first few of those `pairs`.
    pub fn describe_repeats(
        &self,
        keys: &PanelKeys,
        pairs: &[(u32, u32)],
        place: impl Fn(usize) -> String,
    ) -> String {
        let example = |&(first, second): &(u32, u32)| {
            let [firm, period] =
                keys.names().map(|name| format!("{name} {}", self.columns[&name].cell(first as usize)));
            format!("{firm}, {period} at {} and {}", place(first as usize), place(second as usize))
        };
        let examples: Vec<String> = pairs.iter().take(3).map(example).collect();
        format!("{}: {}", counted(pairs.len(), "repeated firm-year"), examples.join("; "))
    }

    /// Sorts by firm and period, after [`Self::check_keys`]. No pair may repeat.
    pub fn into_panel(mut self, keys: PanelKeys, place: impl Fn(usize) -> String) -> Result<Self> {
        self.check_keys(&keys, &place)?;
        self.set(&keys.time, Column::Integer(self.numbers(&keys.time)?.clone()));
        let Some(order) = self.panel_order(&keys)? else { return Ok(self.assume_panel(Some(keys))) };
        let repeats = order.windows(2).filter(|pair| pair[0].0 == pair[1].0);
        let repeats: Vec<(u32, u32)> = repeats.map(|pair| (pair[0].1, pair[1].1)).collect();
        if !repeats.is_empty() {
            fail!("{}", self.describe_repeats(&keys, &repeats, place);
                "a panel has one row per firm and period: remove the duplicates, or check `id` and `time`");
        }
        let order: Vec<u32> = order.into_iter().map(|(_, row)| row).collect();
        Ok(self.take(&order).assume_panel(Some(keys)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lags_find_the_row_that_a_search_finds() {
        // The bits of a firm's number say in which years it is seen, so every pattern of gaps occurs.
        let cells = (0..9000).flat_map(|firm| (-4..5).map(move |year| (f64::from(firm), f64::from(year))));
        let (firms, years): (Vec<f64>, Vec<f64>) =
            cells.filter(|(firm, year)| (*firm as u32) >> (year + 4.0) as u32 & 1 == 1).unzip();
        let panel = Panel::new(&Column::integer(firms.clone()), years.clone().into());
        for lag in [-20, -3, -1, 0, 1, 2, 8, 20] {
            for (row, lagged) in panel.lagged_rows(lag).into_iter().enumerate() {
                let mut near = row.saturating_sub(9)..years.len().min(row + 9);
                let found =
                    near.find(|&other| (firms[other], years[other]) == (firms[row], years[row] - lag as f64));
                assert_eq!(lagged, found.map_or(u32::MAX, |other| other as u32), "row {row}, lag {lag}");
            }
        }
    }
}
