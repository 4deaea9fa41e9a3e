//! A cubic in the parameters that stands in for the model near given moments (section III.A).
//!
//! Each moment is regressed on all terms of up to third order, with the inverse of each training draw's distance
//! from those moments as its weight.

use super::distance::Distance;
use super::search::Draw;
use crate::error::{Result, counted, fail};
use crate::models::evaluation::one_per_thread;
use crate::numerics::algebra::{Factor, Matrix, column, dot};
use crate::numerics::least_squares::portable_cross;
use crate::numerics::polynomial::{cubic_term_count, cubic_terms};
use crate::numerics::summary;

/// An exact match would get an infinite weight, so no distance counts as less than this share of the mean.
const FLOOR: f64 = 1e-6;

pub struct Training {
    bounds: Vec<(f64, f64)>,
    /// A row for each draw.
    terms: Matrix,
    moments: Matrix,
}

/// How well the cubic predicts a moment at draws that it was not trained on.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub r2: f64,
    pub rmse: f64,
}

pub struct Cubic<'a> {
    bounds: &'a [(f64, f64)],
    /// A column for each moment.
    coefficients: Matrix,
}

/// On a box from -1 to 1, the terms are far from collinear.
fn terms_at(point: &[f64], bounds: &[(f64, f64)]) -> Vec<f64> {
    let scaled = point.iter().zip(bounds).map(|(x, (low, high))| (2.0 * x - low - high) / (high - low));
    cubic_terms(&scaled.collect::<Vec<_>>())
}

impl Cubic<'_> {
    pub fn at(&self, point: &[f64]) -> Vec<f64> {
        let terms = terms_at(point, self.bounds);
        (0..self.coefficients.ncols()).map(|j| dot(column(&self.coefficients, j), &terms)).collect()
    }
}

impl Training {
    pub fn new(draws: &[Draw], bounds: &[(f64, f64)]) -> Result<Self> {
        let count = cubic_term_count(bounds.len());
        if draws.len() <= count {
            fail!("the model has a solution at {}, too few for the cubic's {count} terms", counted(draws.len(), "training draw");
                "raise `training`, or narrow the bounds in `free`");
        }
        let terms = draws.iter().flat_map(|draw| terms_at(&draw.point, bounds));
        Ok(Self {
            bounds: bounds.to_vec(),
            terms: Matrix::from_row_iterator(draws.len(), count, terms),
            moments: Matrix::from_fn(draws.len(), draws[0].moments.len(), |i, j| draws[i].moments[j]),
        })
    }

    pub fn fit_near(&self, moments: &[f64], distance: &Distance) -> Cubic<'_> {
        let error = |draw: usize| {
            let own: Vec<f64> = self.moments.row(draw).iter().copied().collect();
            let residuals = distance.between(&own, moments);
            dot(&residuals, &residuals)
        };
        let errors: Vec<f64> = (0..self.moments.nrows()).map(error).collect();
        let floor = (FLOOR * summary::mean(&errors)).max(f64::MIN_POSITIVE);
        let weighted = self.terms.map_with_location(|draw, _, term| term * (floor / errors[draw].max(floor)));
        // The factor reads only the upper triangle.
        let upper = |i, j| if i <= j { dot(column(&weighted, i), column(&self.terms, j)) } else { 0.0 };
        let normal = Matrix::from_fn(self.terms.ncols(), self.terms.ncols(), upper);
        let coefficients = Factor::new(&normal).solve(&portable_cross(&weighted, &self.moments));
        Cubic { bounds: &self.bounds, coefficients }
    }

    /// For each moment, over `tests`. Each test has its own cubic, weighted toward its moments.
    pub fn accuracy(&self, tests: &[Draw], distance: &Distance) -> Vec<Accuracy> {
        let predicted = one_per_thread(tests.len(), |test| {
            self.fit_near(&tests[test].moments, distance).at(&tests[test].point)
        });
        let of_moment = |j: usize| {
            let actual: Vec<f64> = tests.iter().map(|test| test.moments[j]).collect();
            let misses: Vec<f64> =
                actual.iter().zip(&predicted).map(|(actual, predicted)| actual - predicted[j]).collect();
            let (squares, count) = (dot(&misses, &misses), tests.len() as f64);
            let r2 = 1.0 - squares / (summary::variance(&actual) * (count - 1.0));
            Accuracy { r2, rmse: (squares / count).sqrt() }
        };
        (0..self.moments.ncols()).map(of_moment).collect()
    }
}
