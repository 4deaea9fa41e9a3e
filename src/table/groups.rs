//! Rows grouped by the values of some columns.

use std::ops::Range;

use rayon::prelude::*;

use super::loops::{per_chunk, per_row};
use super::{Column, Table, Text};
use crate::error::Result;

/// Groups are numbered in the order of their keys. A missing key is a value of its own, and sorts last.
#[derive(Clone, Debug)]
pub struct Groups {
    pub of_row: Vec<u32>,
    pub count: usize,
}

impl Groups {
    /// With no columns, all rows form one group.
    pub fn by(table: &Table, names: &[String]) -> Result<Self> {
        let mut columns = names.iter().map(|name| table.column(name).map(Self::of_column));
        let first = columns.next().unwrap_or_else(|| Ok(Self { of_row: vec![0; table.rows()], count: 1 }))?;
        columns.try_fold(first, |groups, next| Ok(groups.cross(&next?)))
    }

    pub fn of_column(column: &Column) -> Self {
        match column {
            Column::Text(text) => {
                let last = text.level_count() as u32;
                let has_missing = text.codes().contains(&Text::MISSING);
                let of_row = text.codes().iter().map(|&code| code.min(last)).collect();
                Self { of_row, count: text.level_count() + usize::from(has_missing) }
            }
            Column::Integer(values) => {
                let (values, none) = (&values[..], (f64::MAX, f64::MIN));
                let widen = |(low, high): (f64, f64), (a, b): (f64, f64)| {
                    (if a < low { a } else { low }, if b > high { b } else { high })
                };
                let ranges =
                    per_chunk(values.len(), &|rows| values[rows].iter().map(|&x| (x, x)).fold(none, widen));
                let (low, high) = ranges.into_iter().fold(none, widen);
                let missing = ((high as i64).saturating_sub(low as i64).max(0) as u64) + 1;
                let key = |x: f64| if x.is_nan() { missing } else { (x as i64 - low as i64) as u64 };
                Self::rank(values.len(), missing, |row| key(values[row]))
            }
            Column::Number(values) => {
                // Flipping the bits this way orders doubles as integers, with NaN last.
                let key = |bits: u64| if bits >> 63 == 1 { !bits } else { bits | 1 << 63 };
                Self::rank(values.len(), u64::MAX, |row| key(values[row].to_bits()))
            }
        }
    }

    /// The groups that occur among some of the rows.
    pub fn among(self, rows: &[u32]) -> Self {
        if rows.len() == self.of_row.len() {
            return self;
        }
        Self::rank(rows.len(), self.count as u64, |row| self.of_row[rows[row] as usize].into())
    }

    /// Whether each of these groups lies inside one of `outer`.
    pub fn is_nested_in(&self, outer: &Self) -> bool {
        let mut inside = vec![u32::MAX; self.count];
        self.of_row.iter().zip(&outer.of_row).all(|(&own, &outer)| {
            let earlier = std::mem::replace(&mut inside[own as usize], outer);
            earlier == outer || earlier == u32::MAX
        })
    }

    /// The pairs of groups that occur.
    pub fn cross(&self, other: &Self) -> Self {
        let width = other.count as u64;
        let key = |row: usize| u64::from(self.of_row[row]) * width + u64::from(other.of_row[row]);
        Self::rank(self.of_row.len(), self.count as u64 * width, key)
    }

    /// Numbers the distinct keys, none above `largest`: by a direct table when that is small, else by sorting.
    fn rank(rows: usize, largest: u64, key: impl Fn(usize) -> u64 + Sync) -> Self {
        if largest < (4 * rows as u64 + 1024).min(u32::MAX.into()) {
            let mut of_row = per_row(rows, |row| key(row) as u32);
            let mut ranks = vec![0u32; largest as usize + 1];
            of_row.iter().for_each(|&key| ranks[key as usize] = 1);
            let (mut count, mut are_ranks) = (0, true);
            for (key, rank) in (0..).zip(&mut ranks) {
                are_ranks &= *rank == 0 || key == count;
                count += std::mem::replace(rank, count);
            }
            if !are_ranks {
                of_row.iter_mut().for_each(|key| *key = ranks[*key as usize]);
            }
            return Self { of_row, count: count as usize };
        }
        let mut distinct: Vec<u64> = (0..rows).map(&key).collect();
        distinct.dedup();
        distinct.par_sort_unstable();
        distinct.dedup();
        let rank = |row: usize| {
            let wanted = key(row);
            distinct.partition_point(|&other| other < wanted) as u32
        };
        Self { of_row: per_row(rows, rank), count: distinct.len() }
    }

    pub fn sizes(&self) -> Vec<usize> {
        if self.count == 1 {
            return vec![self.of_row.len()];
        }
        let mut sizes = vec![0; self.count];
        self.of_row.iter().for_each(|&group| sizes[group as usize] += 1);
        sizes
    }

    /// The first row of each group, from which its keys can be read.
    pub fn first_rows(&self) -> Vec<u32> {
        let mut first = vec![u32::MAX; self.count];
        self.of_row.iter().enumerate().rev().for_each(|(row, &group)| first[group as usize] = row as u32);
        first
    }

    /// The rows that are `included`, in order of group, and where each group's are among them.
    pub fn sorted_rows(&self, included: impl Fn(usize) -> bool) -> (Vec<u32>, Vec<Range<usize>>) {
        self.sorted(|row| included(row).then_some(row as u32))
    }

    /// The `item` of each row that has one, in order of group, and where each group's are among them.
    fn sorted<T: Copy + Default>(&self, item: impl Fn(usize) -> Option<T>) -> (Vec<T>, Vec<Range<usize>>) {
        let mut total = 0;
        let mut empty_range = |size: usize| {
            total += size;
            total - size..total - size
        };
        let mut ranges: Vec<Range<usize>> = self.sizes().into_iter().map(&mut empty_range).collect();
        let mut items = vec![T::default(); self.of_row.len()];
        for (row, &group) in self.of_row.iter().enumerate() {
            let Some(item) = item(row) else { continue };
            let range = &mut ranges[group as usize];
            items[range.end] = item;
            range.end += 1;
        }
        (items, ranges)
    }

    /// Applies `summary` to each group's rows among those that are `included`, in parallel.
    pub fn map_rows<T: Send>(
        &self,
        included: impl Fn(usize) -> bool,
        summary: impl Fn(&[u32]) -> T + Sync,
    ) -> Vec<T> {
        let (rows, ranges) = self.sorted_rows(included);
        ranges.into_par_iter().map(|range| summary(&rows[range])).collect()
    }

    /// Applies `summary` to each group's values that are not missing. It may reorder them.
    pub fn map_values<T: Send>(&self, values: &[f64], summary: impl Fn(&mut [f64]) -> T + Sync) -> Vec<T> {
        let present = |x: &f64| !x.is_nan();
        if self.count == 1 {
            let mut values = values.to_vec();
            values.retain(present);
            return vec![summary(&mut values)];
        }
        let (mut sorted, ranges) = self.sorted(|row| present(&values[row]).then(|| values[row]));
        let (mut rest, mut passed) = (&mut sorted[..], 0);
        let own = |range: Range<usize>| {
            let (own, later) = std::mem::take(&mut rest)[range.start - passed..].split_at_mut(range.len());
            (rest, passed) = (later, range.end);
            own
        };
        ranges.into_iter().map(own).collect::<Vec<_>>().into_par_iter().map(&summary).collect()
    }

    /// The count and the sum of each group's values that are not missing.
    pub fn totals(&self, values: &[f64]) -> Vec<(f64, f64)> {
        if self.count == 1 {
            return vec![
                values
                    .iter()
                    .filter(|x| !x.is_nan())
                    .fold((0.0, 0.0), |(count, sum), x| (count + 1.0, sum + x)),
            ];
        }
        let mut totals = vec![(0.0, 0.0); self.count];
        for (&group, &x) in self.of_row.iter().zip(values).filter(|(_, x)| !x.is_nan()) {
            let (count, sum) = &mut totals[group as usize];
            *count += 1.0;
            *sum += x;
        }
        totals
    }

    /// Each value less the mean of its group.
    pub fn demean(&self, values: &[f64]) -> Vec<f64> {
        let means: Vec<f64> = self.totals(values).iter().map(|(count, sum)| sum / count).collect();
        per_row(values.len(), |row| values[row] - means[self.of_row[row] as usize])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_follow_key_order_with_missing_last() {
        let nan = f64::NAN;
        for column in [
            Column::integer([7.0, nan, -3.0, 7.0]),
            Column::integer([9e14, nan, -9e14, 9e14]),
            Column::number([0.5, nan, -0.25, 0.5]),
            Column::text(["b", "", "a", "b"]),
        ] {
            let groups = Groups::of_column(&column);
            assert_eq!((groups.of_row, groups.count), (vec![1, 2, 0, 1], 3), "{column:?}");
        }
        assert_eq!(Groups::of_column(&Column::integer([nan, nan])).count, 1);
    }
}
