//! Numerical building blocks that know nothing of firms or tables.

pub mod algebra;
pub mod anderson;
pub mod bisection;
pub mod distributions;
pub mod least_squares;
pub mod logarithm;
pub mod markov;
pub mod normal;
pub mod polynomial;
pub mod quantile;
pub mod random;
pub mod simplex;
pub mod sqp;
pub mod summary;

/// Asserts that `actual` is within `tolerance` of `expected`. NaN is never close.
#[cfg(test)]
#[track_caller]
pub fn assert_close(what: impl std::fmt::Display, actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{what}: {actual}, expected {expected} within {tolerance}"
    );
}
