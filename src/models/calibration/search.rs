//! Local searches from the best of many points.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::auxiliary::{Cubic, Training};
use super::distance::Distance;
use super::{Method, Problem, Search};
use crate::models::evaluation::{Solves, one_per_thread};
use crate::numerics::algebra::Matrix;
use crate::numerics::least_squares::{Bounded, Minimum, Roughness};

/// A histogram's moments have small kinks, so derivatives need a step well above rounding error.
const STEP: f64 = 2e-3;
/// Weighted gaps this small, against the weighted targets, are a perfect fit.
const EXACT: f64 = 1e-6;

/// A point, and the model's targeted moments there.
pub struct Draw {
    pub point: Vec<f64>,
    pub moments: Vec<f64>,
}

/// The first of the best.
pub fn best(searches: &[Minimum]) -> &Minimum {
    searches.iter().fold(&searches[0], |best, other| if other.cost < best.cost { other } else { best })
}

/// Where a search ended and how many solves it asked for, as the numbers that other machines can hand back.
pub fn to_row(minimum: &Minimum, evaluations: usize) -> Vec<f64> {
    let head = [evaluations as f64, minimum.cost, minimum.iterations as f64, f64::from(minimum.converged)];
    [&head[..], &minimum.point].concat()
}

/// `None` for the empty row of a search that could not start.
pub fn from_row(row: &[f64]) -> Option<(Minimum, usize)> {
    let ([evaluations, cost, iterations, converged], point) =
        row.split_first_chunk().map(|(head, rest)| (*head, rest))?;
    let minimum =
        Minimum { point: point.to_vec(), cost, iterations: iterations as u64, converged: converged != 0.0 };
    Some((minimum, evaluations as usize))
}

pub struct Objective<'a> {
    problem: &'a Problem<'a>,
    method: &'a Method,
    distance: &'a Distance,
    solves: &'a dyn Solves,
    /// What stands in for the model.
    cubic: Option<Cubic<'a>>,
    bounds: Vec<(f64, f64)>,
    evaluations: AtomicUsize,
}

impl<'a> Objective<'a> {
    pub fn new(
        problem: &'a Problem,
        method: &'a Method,
        distance: &'a Distance,
        solves: &'a dyn Solves,
        training: Option<&'a Training>,
    ) -> Self {
        let cubic = training.map(|training| training.fit_near(&distance.targets, distance));
        Self {
            problem,
            method,
            distance,
            solves,
            cubic,
            bounds: problem.bounds(),
            evaluations: AtomicUsize::new(0),
        }
    }

    /// How many solves it has asked for outside searches, whether or not they were stored.
    pub fn evaluations(&self) -> usize {
        self.evaluations.load(Relaxed)
    }

    /// A solve is counted in `evaluations`.
    fn moments(&self, point: &[f64], evaluations: &AtomicUsize) -> Option<Vec<f64>> {
        if let Some(cubic) = &self.cubic {
            return Some(cubic.at(point));
        }
        evaluations.fetch_add(1, Relaxed);
        let moments = self.problem.targeted(&self.solves.one(&self.problem.economy_at(point).ok()?))?;
        self.solves.fitted(self.distance.cost(&moments));
        Some(moments)
    }

    fn roughness(&self) -> Roughness<'_> {
        match self.cubic {
            Some(_) => Roughness::default(),
            None => Roughness { steps: &self.method.steps, tolerance: self.method.tolerance },
        }
    }

    /// One search from each draw whose place by fit, the best first, is in `ranks`: see [`to_row`].
    pub fn searches(&self, draws: &[Draw], ranks: Range<usize>) -> Vec<Vec<f64>> {
        let mut ranked: Vec<(f64, &Draw)> =
            draws.iter().map(|draw| (self.distance.cost(&draw.moments), draw)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let enough = EXACT * EXACT * self.distance.cost(&vec![0.0; self.distance.targets.len()]);
        let (iterations, roughness) = (self.method.max_iterations, self.roughness());
        let search = |offset: usize| {
            let (start, evaluations) = (&ranked[ranks.start + offset].1.point, AtomicUsize::new(0));
            let residuals =
                |point: &[f64]| Some(self.distance.residuals(&self.moments(point, &evaluations)?));
            let problem = Bounded { residuals: &residuals, bounds: &self.bounds, step: STEP };
            let minimum = match self.method.search {
                Search::NelderMead => problem.nelder_mead(start, iterations, roughness.tolerance),
                _ => problem.rough_gauss_newton(start, enough, iterations, roughness),
            };
            to_row(&minimum, evaluations.load(Relaxed))
        };
        match ranks.len() {
            // Off the pool, a lone search leaves every thread free for other stages between its solves.
            1 => vec![search(0)],
            count => one_per_thread(count, search),
        }
    }

    /// The derivatives of the targeted moments (rows) by the free parameters. `moments` are the model's at `point`.
    pub fn jacobian(&self, point: &[f64], moments: &[f64]) -> Matrix {
        let here = self.cubic.as_ref().map_or_else(|| moments.to_vec(), |cubic| cubic.at(point));
        let problem = Bounded {
            residuals: &|point| self.moments(point, &self.evaluations),
            bounds: &self.bounds,
            step: STEP,
        };
        problem.jacobian(point, &here, self.roughness().steps)
    }
}
