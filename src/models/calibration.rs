//! Minimum distance: the parameters that bring a model's moments nearest to their targets.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{Detail, Economy, Model, Solution, Value};
use crate::error::{Result, fail};
use crate::numerics::algebra::{Factor, Matrix, cross};
use crate::numerics::least_squares::{Bounded, Minimum};

/// A histogram's moments have small kinks, so derivatives need a step well above rounding error.
const STEP: f64 = 2e-3;
/// Weighted gaps this small, against the weighted targets, are a perfect fit.
const EXACT: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub enum Search {
    GaussNewton,
    NelderMead,
}

pub struct Target {
    pub moment: String,
    pub value: f64,
    /// Multiplies the squared gap.
    pub weight: f64,
}

pub struct Problem<'a> {
    pub model: &'a dyn Model,
    /// The fixed parameters, and the starting values of the free ones.
    pub start: &'a Economy,
    pub free: Vec<(String, (f64, f64))>,
    pub targets: Vec<Target>,
    /// The sampling covariance of the targets.
    pub covariance: Option<Matrix>,
}

pub struct Calibration {
    pub economy: Economy,
    pub solution: Solution,
    pub minimum: Minimum,
    pub evaluations: usize,
    /// Derivatives of the targeted moments (rows) by the free parameters.
    pub jacobian: Matrix,
    /// NaN without a covariance, at a bound, or where the parameters are not identified.
    pub std_errors: Vec<f64>,
    pub at_bound: Vec<usize>,
    /// Free parameters that move the targets only as the earlier ones do, or not at all.
    pub unidentified: Vec<usize>,
}

impl Problem<'_> {
    fn economy_at(&self, point: &[f64]) -> Result<Economy> {
        let mut economy = self.start.clone();
        for ((name, _), &x) in self.free.iter().zip(point) {
            economy.set(self.model, name, Value::Number(x))?;
        }
        Ok(economy)
    }

    fn gaps(&self, solution: &Solution) -> Vec<f64> {
        self.targets
            .iter()
            .map(|target| target.weight.sqrt() * (solution.moment(&target.moment) - target.value))
            .collect()
    }

    pub fn solve(&self, search: Search, max_iterations: u64) -> Result<Calibration> {
        let bounds: Vec<(f64, f64)> = self.free.iter().map(|(_, bounds)| *bounds).collect();
        let inside = |(name, (low, high)): &(String, (f64, f64))| {
            Some(self.start.number(name)).filter(|x| (low..=high).contains(&x)).unwrap_or(0.5 * (low + high))
        };
        let start: Vec<f64> = self.free.iter().map(inside).collect();
        let first = self.model.solve(&self.economy_at(&start)?, Detail::Moments);
        let first = first.map_err(|error| error.within("at the starting values"))?;
        if let Some(shortfall) = &first.unconverged {
            fail!("the model does not converge at the starting values: {shortfall}"; "start from other `parameters`");
        }
        if let Some(target) = self.targets.iter().find(|target| !first.moment(&target.moment).is_finite()) {
            fail!("the model's `{}` is undefined at the starting values", target.moment; "start from other `parameters`");
        }

        let evaluations = AtomicUsize::new(1);
        let residuals = |point: &[f64]| {
            evaluations.fetch_add(1, Relaxed);
            let solution = self.model.solve(&self.economy_at(point).ok()?, Detail::Moments).ok()?;
            Some(self.gaps(&solution))
                .filter(|gaps| solution.unconverged.is_none() && gaps.iter().all(|gap| gap.is_finite()))
        };
        let distance = Bounded { residuals: &residuals, bounds: &bounds, step: STEP };
        let size: f64 = self.targets.iter().map(|target| target.weight * target.value * target.value).sum();
        let minimum = match search {
            Search::GaussNewton => distance.gauss_newton(&start, EXACT * EXACT * size, max_iterations),
            Search::NelderMead => distance.nelder_mead(&start, max_iterations),
        };

        let economy = self.economy_at(&minimum.point)?;
        let solution = self.model.solve(&economy, Detail::Tables)?;
        let weighted = distance.jacobian(&minimum.point, &self.gaps(&solution));
        let on_edge = |j: &usize| {
            let (x, (low, high)) = (minimum.point[*j], bounds[*j]);
            (x - low).min(high - x) < 1e-5 * (high - low)
        };
        let at_bound: Vec<usize> = (0..bounds.len()).filter(on_edge).collect();
        let unidentified = Factor::new(&cross(&weighted, &weighted)).dropped;
        let mut std_errors = vec![f64::NAN; bounds.len()];
        if let Some(covariance) = self.covariance.as_ref().filter(|_| unidentified.is_empty()) {
            let interior: Vec<usize> = (0..bounds.len()).filter(|j| !at_bound.contains(j)).collect();
            let variance = self.sandwich(&weighted.select_columns(&interior), covariance);
            interior
                .iter()
                .enumerate()
                .for_each(|(place, &j)| std_errors[j] = variance[(place, place)].sqrt());
        }
        let jacobian = weighted.map_with_location(|i, _, slope| slope / self.targets[i].weight.sqrt());
        let evaluations = evaluations.into_inner();
        Ok(Calibration {
            economy,
            solution,
            minimum,
            evaluations,
            jacobian,
            std_errors,
            at_bound,
            unidentified,
        })
    }

    /// (G'WG)^-1 G'W V W G (G'WG)^-1, from the Jacobian of the weighted gaps, W^(1/2) G.
    fn sandwich(&self, weighted: &Matrix, covariance: &Matrix) -> Matrix {
        let doubly_weighted = weighted.map_with_location(|i, _, slope| slope * self.targets[i].weight.sqrt());
        let influence = Factor::new(&cross(weighted, weighted)).solve(&doubly_weighted.transpose());
        &influence * covariance * influence.transpose()
    }
}
