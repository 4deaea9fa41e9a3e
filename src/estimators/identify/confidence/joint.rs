//! One response as a function of the impact matrix and the reduced form together, and its local maxima.
//!
//! The impact is B = LX, with L fixed at its estimate. BB' = Sigma(delta) is then XX' = I + a small matrix, which
//! stays well defined where the ellipsoid reaches singular covariances.

use super::ellipsoid::Ellipsoid;
use crate::estimators::identify::response::{flattened, path, slopes_by_lags};
use crate::estimators::identify::{IdentifiedSet, Response};
use crate::numerics::algebra::{Matrix, column, dot, triangle};
use crate::numerics::sqp::{Functions, maximize};

#[derive(Clone)]
pub struct Point {
    /// X.
    pub impact: Matrix,
    pub delta: Vec<f64>,
}

/// A response at a point, and its derivatives.
pub struct Slopes {
    pub value: f64,
    /// By the shock's column of X.
    pub by_impact: Vec<f64>,
    pub by_delta: Vec<f64>,
}

pub struct Joint<'a> {
    pub set: &'a IdentifiedSet,
    pub ellipsoid: &'a Ellipsoid,
    centre: Vec<f64>,
    /// The change in XX' for each element of delta that moves it.
    changes: Vec<Matrix>,
    /// What brings each restriction's gradient near unit length.
    scales: Vec<f64>,
}

pub fn length(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

impl Slopes {
    fn scale(&self) -> f64 {
        let size = length(&self.by_impact).max(length(&self.by_delta));
        if size > 0.0 { 1.0 / size } else { 1.0 }
    }
}

impl<'a> Joint<'a> {
    pub fn new(set: &'a IdentifiedSet, ellipsoid: &'a Ellipsoid) -> Self {
        let (n, size) = (set.root.nrows(), ellipsoid.dimension());
        let whitened = |j: usize| {
            let unit: Vec<f64> = (0..size).map(|i| f64::from(i == j)).collect();
            let half = set.root.solve_lower_triangular_unchecked(&ellipsoid.sigma_change(n, &unit));
            set.root.solve_lower_triangular_unchecked(&half.transpose())
        };
        let changes = (0..ellipsoid.of_sigma.ncols()).map(whitened).collect();
        let mut joint =
            Self { set, ellipsoid, centre: flattened(&set.var.lags), changes, scales: Vec::new() };
        let scale = |response: &Response| joint.slopes(response, &joint.centre, &vec![0.0; n * n]).scale();
        joint.scales = set.restrictions.iter().map(|restriction| scale(&restriction.response)).collect();
        joint
    }

    pub fn lags(&self, delta: &[f64]) -> Vec<f64> {
        self.ellipsoid.lags(&self.centre, delta)
    }

    /// The responses to one shock over so many `periods`. `impact` starts with X, by columns.
    pub fn path(&self, shock: usize, lags: &[f64], impact: &[f64], periods: usize) -> Vec<f64> {
        let (root, n) = (&self.set.root, self.set.root.nrows());
        let on_impact = |i: usize| (0..=i).map(|j| root[(i, j)] * impact[shock * n + j]).sum();
        path(lags, &(0..n).map(on_impact).collect::<Vec<f64>>(), periods)
    }

    pub fn slopes(&self, response: &Response, lags: &[f64], impact: &[f64]) -> Slopes {
        let (root, n) = (&self.set.root, self.set.root.nrows());
        let adjoint = response.adjoint(lags, n);
        let by_impact: Vec<f64> = (0..n).map(|j| dot(column(root, j), &adjoint[..n])).collect();
        let by_delta = if adjoint.len() == n {
            vec![0.0; self.ellipsoid.dimension()]
        } else {
            let path = self.path(response.shock, lags, impact, adjoint.len() / n);
            let by_lags = slopes_by_lags(&adjoint, &path, n, lags.len());
            self.ellipsoid.of_lags.as_slice().chunks_exact(lags.len()).map(|own| dot(own, &by_lags)).collect()
        };
        Slopes { value: dot(&by_impact, &impact[response.shock * n..][..n]), by_impact, by_delta }
    }

    pub fn at(&self, response: &Response, point: &Point) -> Slopes {
        self.slopes(response, &self.lags(&point.delta), point.impact.as_slice())
    }

    /// An admissible point at a local maximum of `response`, and whether the search converged there.
    pub fn climb(&self, response: &Response, start: &Point) -> Option<(Point, bool)> {
        let (n, at_start) = (self.set.root.nrows(), self.at(response, start));
        let scale = at_start.scale();
        // The ball's multiplier curves the problem in delta by about the objective's slope. Stretching delta by
        // the root of that slope makes the solver's first guess at the curvature, the identity, nearly right.
        let through_sigma =
            self.changes.iter().map(Matrix::norm_squared).sum::<f64>().sqrt() / (2 * n) as f64;
        let stretch = (scale * length(&at_start.by_delta)).max(through_sigma).clamp(1e-6, 1.0).sqrt();
        let evaluate = |point: &[f64], functions: &mut Functions| {
            let (impact, stretched) = point.split_at(n * n);
            let delta: Vec<f64> = stretched.iter().map(|x| x / stretch).collect();
            let lags = self.lags(&delta);
            let push = |functions: &mut Functions, response: &Response, scale: f64| {
                let slopes = self.slopes(response, &lags, impact);
                let (by_impact, by_delta) = functions.push(scale * slopes.value).split_at_mut(n * n);
                by_impact[response.shock * n..]
                    .iter_mut()
                    .zip(slopes.by_impact)
                    .for_each(|(x, y)| *x = scale * y);
                by_delta.iter_mut().zip(slopes.by_delta).for_each(|(x, y)| *x = scale * y / stretch);
            };
            push(functions, response, scale);
            for (i, j) in triangle(n) {
                let product: f64 = impact.chunks_exact(n).map(|column| column[i] * column[j]).sum();
                let change: f64 = self.changes.iter().zip(&delta).map(|(change, x)| change[(i, j)] * x).sum();
                let (by_impact, by_delta) =
                    functions.push(product - f64::from(i == j) - change).split_at_mut(n * n);
                for (slopes, column) in by_impact.chunks_exact_mut(n).zip(impact.chunks_exact(n)) {
                    slopes[i] += column[j];
                    slopes[j] += column[i];
                }
                by_delta.iter_mut().zip(&self.changes).for_each(|(x, change)| *x = -change[(i, j)] / stretch);
            }
            for (restriction, &scale) in self.set.restrictions.iter().zip(&self.scales) {
                push(functions, &restriction.response, scale);
            }
            let by_delta = &mut functions.push(0.5 * stretch * (1.0 - dot(&delta, &delta)))[n * n..];
            by_delta.iter_mut().zip(&delta).for_each(|(slope, x)| *slope = -x);
        };
        // If nothing looks beyond the impact, the lag matrices do not matter, and the problem is much smaller.
        let mut involved = self.set.restrictions.iter().map(|own| &own.response).chain([response]);
        let size =
            if involved.all(|own| own.weights.len() == n) { self.changes.len() } else { start.delta.len() };
        let first =
            start.impact.iter().copied().chain(start.delta[..size].iter().map(|x| x * stretch)).collect();
        let peak = maximize(first, n * (n + 1) / 2, &evaluate)?;
        let (impact, stretched) = peak.point.split_at(n * n);
        let mut delta: Vec<f64> = stretched.iter().map(|x| x / stretch).collect();
        delta.resize(start.delta.len(), 0.0);
        Some((Point { impact: Matrix::from_column_slice(n, n, impact), delta }, peak.is_converged))
    }
}
