//! The rows that an estimator uses, with an account of every row that it does not.

use super::Series;
use crate::error::{Result, counted, fail};
use crate::expr::Expr;
use crate::table::Table;
use crate::table::loops::rows_where;

#[derive(Clone, Debug)]
pub struct Sample {
    pub used: Vec<bool>,
    /// Why rows were left out, and how many, in the order in which the reasons were applied.
    pub lost: Vec<(String, usize)>,
}

impl Sample {
    pub fn new(used: Vec<bool>) -> Self {
        Self { used, lost: Vec::new() }
    }

    pub fn size(&self) -> usize {
        self.used.iter().filter(|used| **used).count()
    }

    pub fn rows(&self) -> Vec<u32> {
        rows_where(self.used.len(), |row| self.used[row])
    }

    /// Values on the rows of the sample, as a column of all rows.
    pub fn spread(&self, values: Vec<f64>) -> Vec<f64> {
        if values.len() == self.used.len() {
            return values;
        }
        let mut values = values.into_iter();
        self.used.iter().map(|&used| used.then(|| values.next()).flatten().unwrap_or(f64::NAN)).collect()
    }

    /// Leaves out the rows for which `unusable` holds. `reason` completes "12 rows ..".
    pub fn exclude(&mut self, reason: impl Into<String>, unusable: impl Fn(usize) -> bool) {
        let mut count = 0;
        for (row, used) in self.used.iter_mut().enumerate() {
            let leaves = *used && unusable(row);
            *used &= !leaves;
            count += usize::from(leaves);
        }
        self.record(reason.into(), count);
    }

    /// Adds to the account of lost rows.
    pub fn record(&mut self, reason: String, count: usize) {
        match self.lost.iter_mut().find(|(known, _)| *known == reason) {
            Some((_, earlier)) => *earlier += count,
            None if count > 0 => self.lost.push((reason, count)),
            None => {}
        }
    }

    /// Leaves out the rows where any of `variables` is missing.
    pub fn require<'a>(&mut self, variables: impl IntoIterator<Item = &'a Series>) {
        for variable in variables {
            self.exclude(format!("without `{}`", variable.name), |row| variable.values[row].is_nan());
        }
    }

    /// The same for expressions, which are columns of `table` under their labels.
    pub fn require_columns<'a>(
        &mut self,
        table: &Table,
        expressions: impl IntoIterator<Item = &'a Expr>,
    ) -> Result<()> {
        for name in expressions.into_iter().map(Expr::label) {
            let column = table.column(&name)?;
            if column.has_missing() {
                self.exclude(format!("without `{name}`"), |row| column.is_missing(row));
            }
        }
        Ok(())
    }

    /// The losses in words, such as "12 rows without `debt`, 3 rows outside `where`".
    pub fn losses(&self) -> String {
        let losses: Vec<String> =
            self.lost.iter().map(|(reason, rows)| format!("{} {reason}", counted(*rows, "row"))).collect();
        losses.join(", ")
    }

    pub fn ensure_not_empty(&self) -> Result<()> {
        if self.used.contains(&true) {
            return Ok(());
        }
        if self.lost.is_empty() {
            fail!("the sample is empty: the input has no rows"; "check the stages that it comes from");
        }
        fail!("the sample is empty after losing {}", self.losses();
            "check the last of these: shorten the lags, widen `where`, or look for missing values with `summarize`")
    }
}
