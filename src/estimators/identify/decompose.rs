//! What each shock accounts for: of forecast errors' variance, and of a firm's history.

use rayon::prelude::*;

use super::{Direction, IdentifiedSet, Median, Solver, moving_average};
use crate::numerics::algebra::Matrix;

impl IdentifiedSet {
    /// One shock's share in the variance of each variable's forecast error, through each horizon to `last`:
    /// its least value over the set, its value under the median B, and its greatest. Horizons vary fastest.
    pub fn variance_shares(&self, shock: usize, median: &Median, last: usize) -> Vec<[f64; 3]> {
        let (n, points) = (self.root.nrows(), self.outline(shock, median));
        let responses: Vec<Matrix> =
            moving_average(&self.var.lags, last).iter().map(|c| c * &self.root).collect();
        let of_variable = |variable: usize| {
            // The share is q'Mq over M's trace, with M the sum of cc' over the horizons so far.
            let (mut squares, mut sums) = (Matrix::zeros(n, n), vec![0.0; points.len()]);
            let through = |response: &Matrix| {
                let c: Direction = response.row(variable).transpose();
                squares += &c * c.transpose();
                sums.iter_mut().zip(&points).for_each(|(sum, q)| *sum += q.dot(&c).powi(2));
                let total = squares.trace();
                if !total.is_finite() {
                    return [f64::NAN; 3];
                }
                let form = &squares / total;
                let others = match &self.solver {
                    Solver::Exact(exact) => exact.stationary_values(shock, &form),
                    Solver::Search(search) => search.quadratic_extremes(shock, &form).into(),
                };
                let shares = sums.iter().map(|sum| sum / total).chain(others);
                let (low, high) = shares.fold((1.0_f64, 0.0_f64), |(low, high), x| (low.min(x), high.max(x)));
                // The median is the outline's last point.
                let at_median = (sums[points.len() - 1] / total).min(1.0);
                [if low < 1e-14 { 0.0 } else { low }, at_median, high.min(1.0)]
            };
            responses.iter().map(through).collect::<Vec<_>>()
        };
        (0..n).into_par_iter().flat_map_iter(of_variable).collect()
    }
}

/// For each of one firm's rows, the sum of its shocks so far, each times the `response` at its distance in time.
/// A period without a shock adds nothing, since zero is what to expect of one.
pub fn accumulate(periods: &[i64], shocks: &[f64], response: &[f64]) -> impl Iterator<Item = f64> {
    periods.iter().enumerate().map(move |(row, now)| {
        periods[..=row].iter().zip(shocks).map(|(then, shock)| response[(now - then) as usize] * shock).sum()
    })
}
