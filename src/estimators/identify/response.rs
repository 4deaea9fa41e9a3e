//! Impulse responses, and their derivatives by the impact and by the lag matrices.

use super::Direction;
use crate::numerics::algebra::Matrix;

/// A weighted sum of the responses to one shock.
#[derive(Clone, Debug)]
pub struct Response {
    pub shock: usize,
    /// Of each variable on impact, then of each a period later, and so on.
    pub weights: Vec<f64>,
}

impl Response {
    /// One of `n` variables at one horizon.
    pub fn single(shock: usize, variable: usize, horizon: usize, n: usize) -> Self {
        let mut weights = vec![0.0; n * (horizon + 1)];
        weights[n * horizon + variable] = 1.0;
        Self { shock, weights }
    }

    pub fn negated(&self) -> Self {
        Self { shock: self.shock, weights: self.weights.iter().map(|weight| -weight).collect() }
    }

    /// What a unit more of each response adds to the sum, directly and through the later responses.
    /// `lags` has A1 to Ap end to end, each by columns.
    pub(super) fn adjoint(&self, lags: &[f64], n: usize) -> Vec<f64> {
        let mut adjoint = self.weights.clone();
        for horizon in (1..adjoint.len() / n).rev() {
            let (earlier, own) = adjoint.split_at_mut(horizon * n);
            for (matrix, target) in lags.chunks_exact(n * n).zip(earlier.chunks_exact_mut(n).rev()) {
                for (column, target) in matrix.chunks_exact(n).zip(target) {
                    *target += column.iter().zip(&*own).map(|(a, x)| a * x).sum::<f64>();
                }
            }
        }
        adjoint
    }

    /// The weights on the shock's column of B that give the same sum.
    pub fn on_impact(&self, lags: &[Matrix]) -> Direction {
        let n = lags[0].nrows();
        Direction::from_column_slice(&self.adjoint(&flattened(lags), n)[..n])
    }
}

pub(super) fn flattened(lags: &[Matrix]) -> Vec<f64> {
    lags.iter().flatten().copied().collect()
}

/// The responses to `impact` over so many `periods`, end to end.
pub(super) fn path(lags: &[f64], impact: &[f64], periods: usize) -> Vec<f64> {
    let n = impact.len();
    let mut path = vec![0.0; n * periods];
    path[..n].copy_from_slice(impact);
    for horizon in 1..periods {
        let (earlier, own) = path.split_at_mut(horizon * n);
        for (matrix, source) in lags.chunks_exact(n * n).zip(earlier.chunks_exact(n).rev()) {
            for (column, x) in matrix.chunks_exact(n).zip(source) {
                own.iter_mut().zip(column).for_each(|(own, a)| *own += a * x);
            }
        }
    }
    path
}

/// The derivative of a response by each element of `lags`, from its adjoint and its path.
pub(super) fn slopes_by_lags(adjoint: &[f64], path: &[f64], n: usize, size: usize) -> Vec<f64> {
    let mut slopes = vec![0.0; size];
    for (lag, matrix) in slopes.chunks_exact_mut(n * n).enumerate() {
        for (later, earlier) in adjoint.chunks_exact(n).skip(lag + 1).zip(path.chunks_exact(n)) {
            for (column, x) in matrix.chunks_exact_mut(n).zip(earlier) {
                column.iter_mut().zip(later).for_each(|(slope, weight)| *slope += weight * x);
            }
        }
    }
    slopes
}

/// The moving-average matrices C[0] to C[last]: the response at horizon h is C[h] B.
pub fn moving_average(lag_matrices: &[Matrix], last: usize) -> Vec<Matrix> {
    let n = lag_matrices[0].nrows();
    let mut responses = vec![Matrix::identity(n, n)];
    for _ in 0..last {
        let next = lag_matrices.iter().zip(responses.iter().rev()).map(|(a, earlier)| a * earlier).sum();
        responses.push(next);
    }
    responses
}
