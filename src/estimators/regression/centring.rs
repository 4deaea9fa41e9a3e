//! Centres the regressors before a fit, and gives the estimates back in the formula's terms.

use rayon::prelude::*;

use super::{Fit, Problem, median};
use crate::estimators::design::Role;
use crate::numerics::algebra::Matrix;

/// The design's columns as they were before centring.
pub(super) struct Columns {
    names: Vec<String>,
    /// What was subtracted from each.
    shifts: Vec<f64>,
    /// Weighted sums of squares about the mean.
    squares: Vec<f64>,
    pub outcome_squares: f64,
}

impl Columns {
    /// `on_medians` is for methods that give an outlier no weight: about a mean that it has dragged away, the other
    /// rows would look like the constant.
    pub fn centre(problem: &mut Problem, has_level: bool, on_medians: bool) -> Self {
        let n = problem.outcome.len() as f64;
        let means = problem.design.transpose_times(|row| problem.weight(row)) / n;
        let (mut shifts, mut squares) = (Vec::new(), Vec::new());
        for position in 0..problem.design.blocks.len() {
            let (block, first) = (&problem.design.blocks[position], shifts.len());
            let shift = if has_level && block.role == Role::Term && block.levels.is_none() {
                if on_medians { median(block.values.clone()) } else { means[first] }
            } else {
                0.0
            };
            shifts.resize(first + block.names.len(), shift);
            match &block.levels {
                None => squares.push(problem.total(|row| (block.values[row] - means[first]).powi(2))),
                Some(levels) => {
                    squares.extend((first..shifts.len()).map(|j| -n * means[j] * means[j]));
                    (0..levels.len()).for_each(|row| {
                        squares[first + levels[row] as usize] +=
                            problem.weight(row) * block.values[row].powi(2)
                    });
                }
            }
            if shift != 0.0 {
                problem.design.blocks[position]
                    .values
                    .par_iter_mut()
                    .with_min_len(4096)
                    .for_each(|x| *x -= shift);
            }
        }
        let mean = problem.mean(&problem.outcome);
        Self {
            names: problem.design.names(),
            shifts,
            squares,
            outcome_squares: problem.total(|row| (problem.outcome[row] - mean).powi(2)),
        }
    }

    /// Undoes the centring, drops the fixed effects, and puts the constant last.
    pub fn restore(&self, fit: &mut Fit, problem: &Problem, scales_outcome: bool) {
        let (terms, constant) =
            (problem.design.positions(Role::Term), problem.design.positions(Role::Constant));
        let mut estimates = fit.estimates.select(&[terms.clone(), constant.clone()].concat());
        let before: Vec<usize> = estimates.terms[..terms.len()]
            .iter()
            .filter_map(|term| self.names.iter().rposition(|name| name == term))
            .collect();
        if !constant.is_empty() {
            let last = terms.len();
            let row =
                Matrix::from_iterator(1, last + 1, before.iter().map(|&j| -self.shifts[j]).chain([1.0]));
            estimates.values[last] = row.iter().zip(&estimates.values).map(|(weight, b)| weight * b).sum();
            let mut with_others = &row * &estimates.covariance;
            with_others[last] = with_others.dot(&row);
            estimates.covariance.set_row(last, &with_others.row(0));
            estimates.covariance.set_column(last, &with_others.row(0).transpose());
        }
        let outcome_squares =
            if scales_outcome { self.outcome_squares } else { (problem.outcome.len() - 1) as f64 };
        fit.scales = before.iter().map(|&j| (self.squares[j] / outcome_squares).sqrt()).collect();
        fit.estimates = estimates;
    }
}
