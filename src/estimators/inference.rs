//! Estimates with their covariance, and what follows from the two.

use crate::error::{Error, Result, counted, fail, name_list};
use crate::expr::{Evaluator, Expr};
use crate::numerics::algebra::{Factor, Matrix, vector};
use crate::table::{Column, Table};

/// Below this many clusters, clustered errors tend to be too small.
const FEW_CLUSTERS: usize = 30;

#[derive(Clone, Debug)]
pub struct Estimates {
    pub terms: Vec<String>,
    pub values: Vec<f64>,
    pub covariance: Matrix,
    /// The degrees of freedom of t tests; `None` for normal ones.
    pub df: Option<f64>,
}

/// `name` says what the clusters are.
pub fn few_clusters_warning(count: usize, name: &str) -> Option<String> {
    (count < FEW_CLUSTERS).then(|| {
        format!(
            "only {} of {name}: clustered errors may be too small with fewer than {FEW_CLUSTERS}",
            counted(count, "cluster")
        )
    })
}

/// Refuses a variable whose sum of squares would overflow or vanish, which would pass for collinearity.
pub fn check_magnitude(name: &str, values: impl IntoIterator<Item = f64>) -> Result<()> {
    let largest = values.into_iter().map(f64::abs).fold(0.0, f64::max);
    if largest > 1e150 || (largest > 0.0 && largest < 1e-150) {
        let size = if largest > 1.0 { "large" } else { "small" };
        fail!("`{name}` is too {size} to square: its largest magnitude is {largest:.1e}"; "change its units, or take its log");
    }
    Ok(())
}

impl Estimates {
    pub fn overflow_warning(&self) -> Option<String> {
        let overflows = |j: &usize| !self.covariance[(*j, *j)].is_finite();
        let terms: Vec<&String> = (0..self.terms.len()).filter(overflows).map(|j| &self.terms[j]).collect();
        (!terms.is_empty()).then(|| {
            format!(
                "no error for {}: the variance overflows, so rescale extreme variables",
                name_list(&terms)
            )
        })
    }

    /// NaN where a variance is negative or unknown.
    pub fn std_errors(&self) -> Vec<f64> {
        self.covariance.diagonal().iter().map(|variance| variance.sqrt()).collect()
    }

    /// Some of the terms, in the order given.
    pub fn select(&self, positions: &[usize]) -> Self {
        Self {
            terms: positions.iter().map(|&j| self.terms[j].clone()).collect(),
            values: positions.iter().map(|&j| self.values[j]).collect(),
            covariance: self.covariance.select_rows(positions).select_columns(positions),
            df: self.df,
        }
    }

    /// Functions of the estimates with the given values and derivatives (one row each), by the delta method.
    pub fn transformed(&self, terms: Vec<String>, values: Vec<f64>, jacobian: &Matrix) -> Self {
        Self { terms, values, covariance: jacobian * &self.covariance * jacobian.transpose(), df: self.df }
    }

    /// Wald's statistic that all are zero; NaN if their covariance is singular.
    pub fn wald(&self) -> f64 {
        let (factor, values) = (Factor::new(&self.covariance), vector(&self.values));
        if factor.dropped.is_empty() && !values.is_empty() {
            values.dot(&factor.solve(&values))
        } else {
            f64::NAN
        }
    }

    /// An expression in the terms, with its derivatives by central differences, which are exact for a linear one.
    pub fn evaluate(&self, expr: &Expr) -> Result<(f64, Vec<f64>)> {
        let expr = expr.clone().with_parts_as_columns(&self.terms);
        if let Some(unknown) = expr.columns().into_iter().find(|name| !self.terms.contains(name)) {
            return Err(Error::unknown("term", unknown, &self.terms));
        }
        if expr.needs_panel() {
            fail!("`{expr}` has a lag that is not among the terms"; "name terms as the `coefficients` table does");
        }
        let steps: Vec<f64> = self
            .values
            .iter()
            .zip(self.std_errors())
            .map(|(x, se)| 1e-4 * se.max(1e-3 * x.abs()).max(1e-100))
            .collect();
        // Row 0 is the estimate; rows 2j + 1 and 2j + 2 move term j down and up.
        let mut table = Table::with_rows(1 + 2 * self.terms.len());
        for (j, term) in self.terms.iter().enumerate().filter(|(_, term)| expr.columns().contains(term)) {
            let moves = |row: usize| f64::from(row == 2 * j + 2) - f64::from(row == 2 * j + 1);
            table.set(
                term,
                Column::number((0..table.rows()).map(|row| self.values[j] + steps[j] * moves(row))),
            );
        }
        let values = Evaluator::new(&table).numbers(&expr)?;
        Ok((
            values[0],
            steps
                .iter()
                .enumerate()
                .map(|(j, step)| (values[2 * j + 2] - values[2 * j + 1]) / (2.0 * step))
                .collect(),
        ))
    }
}
