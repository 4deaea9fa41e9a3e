//! The Wald ellipsoid of equation 38, as far as responses depend on it.

use crate::estimators::identify::response::flattened;
use crate::estimators::identify::{Direction, ReducedForm};
use crate::numerics::algebra::{Factor, Matrix, triangle};
use crate::numerics::distributions::chi_squared_quantile;

/// The reduced forms at the estimate plus R delta, for |delta| <= 1.
pub struct Ellipsoid {
    /// R's rows for sigma's lower triangle. Only the first few elements of delta move it.
    pub(super) of_sigma: Matrix,
    /// R's rows for A1 to Ap, each by columns.
    pub(super) of_lags: Matrix,
    /// Some combination of the estimates seems to have no error, as with fewer firms than parameters.
    pub is_flat: bool,
}

impl Ellipsoid {
    /// `covariance` is of all coefficients, equation by equation with the lags last, and then of sigma's lower
    /// triangle. Predetermined terms move no response, and count only in the degrees of freedom.
    pub fn new(covariance: &Matrix, n: usize, lags: usize, level: f64) -> Self {
        let (size, in_sigma) = (covariance.nrows(), n * (n + 1) / 2);
        let terms = (size - in_sigma) / n;
        let of_lags = (terms - n * lags..terms).flat_map(|term| (0..n).map(move |row| row * terms + term));
        let order: Vec<usize> = (size - in_sigma..size).chain(of_lags).collect();
        let own = covariance.select_rows(&order).select_columns(&order);
        let factor = Factor::new(&own);
        let root = factor.root(&own) * chi_squared_quantile(level, size as f64).sqrt();
        let moving_sigma = factor.kept.partition_point(|&kept| kept < in_sigma);
        Self {
            of_sigma: root.view((0, 0), (in_sigma, moving_sigma)).into_owned(),
            is_flat: !factor.dropped.is_empty(),
            of_lags: root.rows(in_sigma, n * n * lags).into_owned(),
        }
    }

    pub fn dimension(&self) -> usize {
        self.of_lags.ncols()
    }

    /// The lag matrices, end to end.
    pub(super) fn lags(&self, centre: &[f64], delta: &[f64]) -> Vec<f64> {
        let mut lags = centre.to_vec();
        for (column, step) in self.of_lags.as_slice().chunks_exact(centre.len()).zip(delta) {
            lags.iter_mut().zip(column).for_each(|(a, slope)| *a += slope * step);
        }
        lags
    }

    /// The change in sigma.
    pub(super) fn sigma_change(&self, n: usize, delta: &[f64]) -> Matrix {
        let elements = &self.of_sigma * Direction::from_column_slice(&delta[..self.of_sigma.ncols()]);
        let mut change = Matrix::zeros(n, n);
        for ((i, j), x) in triangle(n).zip(&elements) {
            (change[(i, j)], change[(j, i)]) = (*x, *x);
        }
        change
    }

    pub fn at(&self, centre: &ReducedForm, delta: &[f64]) -> ReducedForm {
        let (n, lags) = (centre.sigma.nrows(), self.lags(&flattened(&centre.lags), delta));
        ReducedForm {
            lags: lags.chunks(n * n).map(|matrix| Matrix::from_column_slice(n, n, matrix)).collect(),
            sigma: &centre.sigma + self.sigma_change(n, delta),
        }
    }
}
