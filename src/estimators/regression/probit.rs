//! Probit by Newton's method, with errors from the observed Hessian.

use rayon::prelude::*;

use super::{Fit, Problem, Variance};
use crate::error::{Error, Result};
use crate::estimators::design::Role;
use crate::estimators::inference::Estimates;
use crate::numerics::algebra::{Factor, Matrix};
use crate::numerics::normal;

/// A row that is predicted ever better adds about 2 to its squared index at each step. One far outlier does so too,
/// with no gain in likelihood, until it stops dominating the Hessian; so only steps that never end show separation.
const MAX_ITERATIONS: usize = 100;

/// A row's log likelihood, and its first and negated second derivatives by the index.
#[derive(Clone, Copy)]
struct Contribution {
    log_likelihood: f64,
    score: f64,
    curvature: f64,
}

fn contribution(outcome: f64, index: f64) -> Contribution {
    let sign = 2.0 * outcome - 1.0;
    let z = sign * index;
    // Far in the tail the probability underflows, but Mills's ratio has a short expansion.
    let (log_likelihood, ratio) = if z < -30.0 {
        let ratio = -z / (1.0 - z.powi(-2) + 3.0 * z.powi(-4) - 15.0 * z.powi(-6));
        (-0.5 * z * z - libm::log(ratio / normal::density(0.0)), ratio)
    } else {
        let probability = normal::cdf(z);
        (libm::log(probability), normal::density(z) / probability)
    };
    Contribution { log_likelihood, score: sign * ratio, curvature: ratio * (ratio + z) }
}

struct Point {
    coefficients: Matrix,
    index: Vec<f64>,
    rows: Vec<Contribution>,
    log_likelihood: f64,
}

impl Point {
    fn new(problem: &Problem, coefficients: Matrix) -> Self {
        let index = problem.design.times(&coefficients);
        let rows: Vec<Contribution> =
            problem.outcome.par_iter().zip(&index).map(|(&y, &index)| contribution(y, index)).collect();
        Self { coefficients, index, log_likelihood: problem.total(|row| rows[row].log_likelihood), rows }
    }
}

/// The maximum, and the factor of the negated Hessian there.
fn maximise(problem: &Problem, spreads: &[f64]) -> Result<(Point, Factor)> {
    let mut point = Point::new(problem, Matrix::zeros(problem.design.width(), 1));
    let mut last_step = point.coefficients.clone();
    for _ in 0..MAX_ITERATIONS {
        let hessian =
            Factor::new(&problem.design.gram(|row| problem.weight(row) * point.rows[row].curvature));
        if !hessian.dropped.is_empty() {
            break;
        }
        let gradient = problem.design.transpose_times(|row| problem.weight(row) * point.rows[row].score);
        let mut step = hessian.solve(&gradient);
        // Rounding alone moves a large index by more than any fixed tolerance.
        let is_settled = |(change, index): (&f64, &f64)| change.abs() < 1e-9 * index.abs().max(1.0);
        if problem.design.times(&step).par_iter().zip(&point.index).all(is_settled) {
            return Ok((point, hessian));
        }
        let mut next = Point::new(problem, &point.coefficients + &step);
        while next.log_likelihood < point.log_likelihood * (1.0 + 1e-10) - 1e-12 && step.amax() > 1e-300 {
            step *= 0.5;
            next = Point::new(problem, &point.coefficients + &step);
        }
        (point, last_step) = (next, step);
    }
    let drift = |j: &usize| last_step[*j].abs() * spreads[*j];
    let culprit =
        problem.design.positions(Role::Term).into_iter().max_by(|a, b| drift(a).total_cmp(&drift(b)));
    let name = culprit
        .map_or_else(|| "the fixed effects".to_owned(), |j| format!("`{}`", problem.design.names()[j]));
    Err(Error::new(format!("perfect prediction by {name}: in some rows it settles the outcome, alone or with other terms, so its coefficient has no finite estimate"))
        .remedy("drop the term, or leave those rows out with `where`; a set of dummies after `|` does that by itself"))
}

pub(super) fn estimate(problem: &mut Problem) -> Result<Fit> {
    let gram = problem.design.gram(|row| problem.weight(row));
    let kept = Factor::new(&gram).kept;
    problem.drop_collinear(&gram)?;
    problem.check_size(problem.design.width())?;
    let (point, hessian) = maximise(problem, &kept.iter().map(|&j| gram[(j, j)].sqrt()).collect::<Vec<_>>())?;

    let n = problem.outcome.len() as f64;
    let covariance = match (problem.cluster_count(), problem.variance) {
        (None, Variance::Iid) => hessian.inverse(),
        (clusters, _) => {
            let units = clusters.unwrap_or(n);
            problem.sandwich(&hessian.inverse(), |row| problem.weight(row) * point.rows[row].score)
                * (units / (units - 1.0))
        }
    };
    let estimates = Estimates {
        terms: problem.design.names(),
        values: point.coefficients.as_slice().to_vec(),
        covariance,
        df: None,
    };

    // The mean derivative by column j is b[j] mean(density), which depends on every coefficient through the index.
    let densities: Vec<f64> = point.index.par_iter().map(|&index| normal::density(index)).collect();
    let density = problem.mean(&densities);
    let slopes =
        problem.design.transpose_times(|row| -problem.weight(row) * point.index[row] * densities[row]) / n;
    let terms = problem.design.positions(Role::Term);
    let jacobian = Matrix::from_fn(terms.len(), slopes.len(), |i, j| {
        density * f64::from(terms[i] == j) + estimates.values[terms[i]] * slopes[j]
    });
    let own = estimates.select(&terms);
    let marginal_effects =
        estimates.transformed(own.terms, own.values.iter().map(|b| b * density).collect(), &jacobian);

    let share = problem.mean(&problem.outcome);
    let null = n * (share * libm::log(share) + (1.0 - share) * libm::log(1.0 - share));
    let stats = vec![
        ("n_positive", problem.outcome.iter().sum()),
        ("n_parameters", problem.design.width() as f64),
        ("loglik", point.log_likelihood),
        ("loglik_null", null),
        ("pseudo_r2", 1.0 - point.log_likelihood / null),
    ];
    let fitted: Vec<f64> = point.index.par_iter().map(|&index| normal::cdf(index)).collect();
    let residuals = problem.outcome.iter().zip(&fitted).map(|(y, fitted)| y - fitted).collect();
    Ok(Fit { marginal_effects: Some(marginal_effects), ..Fit::new(estimates, fitted, residuals, stats) })
}
