//! Quantile regression by the interior-point method of Portnoy and Koenker (1997).
//!
//! It never walks along vertices, so ties and degenerate fits do not stall it, and its work grows about in
//! proportion to the rows.

use rayon::prelude::*;

use super::{Fit, Problem, Variance, median};
use crate::error::{Result, fail};
use crate::estimators::design::{Block, Design, Role};
use crate::estimators::inference::Estimates;
use crate::numerics::algebra::{Factor, Matrix, inverse, ordered_total as total};
use crate::numerics::quantile::{QuantileType, quantiles};
use crate::numerics::{normal, summary};

const MAX_ITERATIONS: usize = 500;
const TILE: usize = 4096;
/// An outcome this many typical distances from the median is an outlier.
const FAR: f64 = 1e4;

/// One row's variables in the dual, max y'a subject to X'a = (1 - tau) X'1 and 0 <= a <= 1. The residual is
/// w - z, and at the optimum a z = 0 and s w = 0, where s = 1 - a.
#[derive(Clone, Copy, Default)]
struct Row {
    a: f64,
    s: f64,
    z: f64,
    w: f64,
}

impl Row {
    fn moved(&self, change: &Self, (primal, dual): (f64, f64)) -> Self {
        Self {
            a: self.a + primal * change.a,
            s: self.s + primal * change.s,
            z: self.z + dual * change.z,
            w: self.w + dual * change.w,
        }
    }

    fn gap(&self) -> f64 {
        self.a * self.z + self.s * self.w
    }
}

fn residuals(design: &Design, outcome: &[f64], coefficients: &Matrix) -> Vec<f64> {
    outcome.iter().zip(design.times(coefficients)).map(|(y, fitted)| y - fitted).collect()
}

fn loss(residuals: &[f64], tau: f64) -> f64 {
    total(residuals.len(), |row| residuals[row] * (tau - f64::from(residuals[row] < 0.0)))
}

/// The longest steps, up to 1, that keep the primal and the dual variables positive.
fn step_lengths(rows: &[Row], changes: &[Row]) -> (f64, f64) {
    let shrinkage = |(row, change): (&Row, &Row)| {
        ((-change.a / row.a).max(-change.s / row.s), (-change.z / row.z).max(-change.w / row.w))
    };
    let fastest = rows
        .par_iter()
        .zip(changes)
        .with_min_len(TILE)
        .map(shrinkage)
        .reduce(|| (0.0, 0.0), |a, b| (a.0.max(b.0), a.1.max(b.1)));
    ((0.9995 / fastest.0).min(1.0), (0.9995 / fastest.1).min(1.0))
}

/// The median, and the median distance from it of the values that differ from it.
fn centre_and_spread(values: &[f64]) -> (f64, f64) {
    let centre = median(values.to_vec());
    let distances: Vec<f64> = values.iter().map(|y| (y - centre).abs()).filter(|gap| *gap > 0.0).collect();
    (centre, if distances.is_empty() { f64::INFINITY } else { median(distances) })
}

/// The coefficients, and whether they are the only solution.
///
/// Tolerances scale with the mean residual, which one outlier can swamp. But only the side of the fit that a row is
/// on matters, so outliers are pulled in, as far as leaves them well on their side.
fn solve(design: &Design, outcome: &[f64], tau: f64) -> Result<(Matrix, bool)> {
    let (centre, spread) = centre_and_spread(outcome);
    let mut limit = FAR * spread;
    while outcome.iter().any(|y| (y - centre).abs() > limit) {
        let pulled: Vec<f64> = outcome.iter().map(|y| y.clamp(centre - limit, centre + limit)).collect();
        let solution = interior_point(design, &pulled, tau)?;
        let left = residuals(design, &pulled, &solution.0);
        let keeps_side = |row: usize| left[row] * (outcome[row] - pulled[row]).signum() > 1e-3 * limit;
        if (0..outcome.len()).all(|row| outcome[row] == pulled[row] || keeps_side(row)) {
            return Ok(solution);
        }
        limit *= FAR;
    }
    interior_point(design, outcome, tau)
}

fn interior_point(design: &Design, outcome: &[f64], tau: f64) -> Result<(Matrix, bool)> {
    let n = outcome.len();
    let mut coefficients =
        Factor::new(&design.gram(|_| 1.0)).solve(&design.transpose_times(|row| outcome[row]));
    let start = residuals(design, outcome, &coefficients);
    let scale = total(n, |row| start[row].abs()) / n as f64;
    if scale <= 1e-14 * total(n, |row| outcome[row].abs()) / n as f64 {
        return Ok((coefficients, true));
    }
    let first =
        |r: &f64| Row { a: 1.0 - tau, s: tau, z: (-r).max(0.0) + 0.1 * scale, w: r.max(0.0) + 0.1 * scale };
    let (mut rows, mut changes): (Vec<Row>, _) = (start.iter().map(first).collect(), vec![Row::default(); n]);
    for _ in 0..MAX_ITERATIONS {
        let gap = total(n, |row| rows[row].gap());
        if gap < 1e-12 * scale * n as f64 {
            return Ok(polish(design, outcome, tau, coefficients, scale));
        }
        let q: Vec<f64> = rows.par_iter().map(|row| 1.0 / (row.z / row.a + row.w / row.s)).collect();
        let factor = Factor::new(&design.gram(|row| q[row]));
        // Newton's step towards a z = s w = mu. `changes` brings the last step, for Mehrotra's second-order term.
        let newton = |mu: f64, second_order: f64, changes: &mut [Row]| {
            changes.par_iter_mut().zip(&rows).with_min_len(TILE).for_each(|(change, row)| {
                change.z = (mu - second_order * change.a * change.z) / row.a - row.z;
                change.w = (mu - second_order * change.s * change.w) / row.s - row.w;
            });
            let step = factor.solve(&design.transpose_times(|row| {
                q[row] * (changes[row].z - changes[row].w) + rows[row].a - (1.0 - tau)
            }));
            let moves = design.times(&step);
            changes.par_iter_mut().enumerate().with_min_len(TILE).for_each(|(i, change)| {
                let a = q[i] * (change.z - change.w - moves[i]);
                *change = Row {
                    a,
                    s: -a,
                    z: change.z - rows[i].z * a / rows[i].a,
                    w: change.w + rows[i].w * a / rows[i].s,
                };
            });
            (step, step_lengths(&rows, changes))
        };
        let (_, lengths) = newton(0.0, 0.0, &mut changes);
        let predicted = total(n, |row| rows[row].moved(&changes[row], lengths).gap());
        let (step, lengths) = newton((predicted / gap).powi(3) * gap / (2 * n) as f64, 1.0, &mut changes);
        coefficients += step * lengths.1;
        rows.par_iter_mut()
            .zip(&changes)
            .with_min_len(TILE)
            .for_each(|(row, change)| *row = row.moved(change, lengths));
    }
    fail!("the quantile regression at {tau} did not converge in {MAX_ITERATIONS} iterations"; "rescale or winsorize regressors with extreme values")
}

/// Makes the fit pass exactly through the rows that it all but passes through. If they do not fix it, a whole
/// face of fits is equally good, and this is one in its middle.
fn polish(design: &Design, outcome: &[f64], tau: f64, coefficients: Matrix, scale: f64) -> (Matrix, bool) {
    let near = residuals(design, outcome, &coefficients);
    let is_on_fit = |row: usize| f64::from(near[row].abs() < 1e-8 * scale);
    let factor = Factor::new(&design.gram(is_on_fit));
    let exact = &coefficients + factor.solve(&design.transpose_times(|row| is_on_fit(row) * near[row]));
    let is_no_worse = loss(&residuals(design, outcome, &exact), tau) <= loss(&near, tau) * (1.0 + 1e-13);
    (if is_no_worse { exact } else { coefficients }, factor.dropped.is_empty())
}

/// Hall and Sheather's (1988) bandwidth for 95% intervals, halved until it fits around tau.
fn bandwidth(n: usize, tau: f64) -> f64 {
    let (x, z) = (normal::quantile(tau), normal::quantile(0.975));
    let mut h = libm::cbrt(z * z * 1.5 * normal::density(x).powi(2) / (2.0 * x * x + 1.0) / n as f64);
    while h >= tau.min(1.0 - tau) {
        h /= 2.0;
    }
    h
}

/// Each row's density at its quantile. The rules are those of quantreg's "nid" and "ker", and Stata's "iid".
fn densities(problem: &Problem, residuals: &[f64], tau: f64) -> Result<Vec<f64>> {
    let h = bandwidth(residuals.len(), tau);
    if problem.variance == Variance::Kernel || !problem.clusters.is_empty() {
        let quartiles = quantiles(&mut residuals.to_vec(), &[0.25, 0.75], QuantileType::Interpolated);
        let width = (normal::quantile(tau + h) - normal::quantile(tau - h))
            * summary::sd(residuals).min((quartiles[1] - quartiles[0]) / 1.34);
        return Ok(residuals.iter().map(|r| normal::density(r / width) / width).collect());
    }
    let [low, high] = [tau - h, tau + h].map(|tau| solve(&problem.design, &problem.outcome, tau));
    let mut rises = problem.design.times(&(high?.0 - low?.0));
    if problem.variance == Variance::Iid {
        rises = vec![summary::mean(&rises); rises.len()];
    }
    // quantreg's guard against crossing quantiles, which it does not scale for outcomes in small units.
    let least = f64::EPSILON.sqrt() * summary::sd(&problem.outcome).min(1.0);
    Ok(rises.iter().map(|rise| if *rise > 2.0 * least { 2.0 * h / (rise - least) } else { 0.0 }).collect())
}

/// Whether one row has nearly all of a term's sum of squares. The fit then passes through that row at every
/// quantile, which says nothing of the density there.
fn rests_on_one_row(block: &Block) -> bool {
    let squares = block.values.iter().map(|x| x * x);
    block.role == Role::Term
        && block.levels.is_none()
        && squares.clone().fold(0.0, f64::max) > 0.99 * squares.sum::<f64>()
}

pub(super) fn estimate(problem: &mut Problem, tau: f64) -> Result<Fit> {
    // The check function is homogeneous, so weights are a scaling of the rows.
    let weights = problem.weights.take();
    let columns =
        problem.design.blocks.iter_mut().map(|block| &mut block.values).chain([&mut problem.outcome]);
    columns.for_each(|values| {
        values.iter_mut().zip(weights.iter().flatten()).for_each(|(x, weight)| *x *= weight)
    });
    problem.drop_collinear(&problem.design.gram(|_| 1.0))?;
    problem.check_size(problem.design.width())?;
    let (design, n) = (&problem.design, problem.outcome.len());
    let (coefficients, is_unique) = solve(design, &problem.outcome, tau)?;
    let mut residuals = residuals(design, &problem.outcome, &coefficients);
    let objective = loss(&residuals, tau);
    let zero = 1e-9 * (objective / n as f64).min(100.0 * centre_and_spread(&problem.outcome).1);

    let densities = densities(problem, &residuals, tau)?;
    let bread = inverse(&design.gram(|row| densities[row])).ok();
    let covariance = match (&bread, problem.cluster_count()) {
        (None, _) => Matrix::from_element(design.width(), design.width(), f64::NAN),
        (Some(bread), None) => problem.sandwich(bread, |_| 1.0) * (tau * (1.0 - tau)),
        // Parente and Santos Silva (2016), with a score of zero where the fit passes through a row.
        (Some(bread), Some(clusters)) => {
            let score = |row: usize| {
                if residuals[row].abs() <= zero { 0.0 } else { tau - f64::from(residuals[row] < 0.0) }
            };
            problem.sandwich(bread, score) * (clusters / (clusters - 1.0))
        }
    };
    let df = problem.cluster_count().map_or((n - design.width()) as f64, |clusters| clusters - 1.0);
    let estimates = Estimates {
        terms: design.names(),
        values: coefficients.as_slice().to_vec(),
        covariance,
        df: Some(df),
    };
    let on_fit = residuals.iter().filter(|r| r.abs() <= zero).count();
    let stats = vec![
        ("n_parameters", design.width() as f64),
        ("objective", objective),
        ("n_zero_residuals", on_fit as f64),
    ];
    let mut fitted = design.times(&coefficients);
    for values in [&mut fitted, &mut residuals] {
        values.iter_mut().zip(weights.iter().flatten()).for_each(|(x, weight)| *x /= weight);
    }
    let mut fit = Fit::new(estimates, fitted, residuals, stats);
    fit.warnings
        .extend((!is_unique).then(|| "the fit is not unique: others have the same objective".to_owned()));
    fit.warnings.extend(design.blocks.iter().filter(|block| rests_on_one_row(block)).map(|block| {
        format!("one row has nearly all the variation in `{}`, so its error is unreliable: winsorize it, or take its log", block.names[0])
    }));
    if bread.is_none() {
        let cause = if on_fit > design.width() {
            "the outcome has too many ties at this quantile to estimate its density"
        } else {
            "too few rows have a density at this quantile; look for outliers in the regressors, and for small groups"
        };
        fit.warnings.push(format!("no standard errors: {cause}"));
    }
    Ok(fit)
}
