//! Processes for log productivity, and the finite chains that models solve on.

mod cells;
mod gaussian;
mod non_linear;

pub use gaussian::{Conditional, Gaussian};
pub use non_linear::NonLinear;

use crate::error::{Result, fail};
use crate::numerics::algebra::Matrix;
use crate::numerics::markov;

/// The quantiles that cut productivity into 16 bins (Ruiz-García 2021, footnote 10).
pub const PAPER_CUTS: [f64; 15] =
    [0.01, 0.05, 0.10, 0.15, 0.20, 0.30, 0.40, 0.50, 0.60, 0.70, 0.80, 0.85, 0.90, 0.95, 0.99];

#[derive(Clone, Debug)]
pub struct Chain {
    /// Log productivity in each state.
    pub nodes: Vec<f64>,
    pub transitions: Matrix,
    /// The stationary law of `transitions`.
    pub law: Vec<f64>,
    /// The share of firms in each state, which places the state among the quantiles.
    pub shares: Vec<f64>,
    /// Exit rates, where the chain was measured on a panel; otherwise NaN.
    pub exit: Vec<f64>,
}

impl Chain {
    pub fn new(nodes: Vec<f64>, transitions: Matrix) -> Result<Self> {
        let Some(law) = markov::stationary(&transitions) else {
            fail!("the productivity process has no single stationary law: some bins never lead to the lowest one";
                "use fewer `cuts` or more data, so that firms move between all bins");
        };
        Ok(Self { exit: vec![f64::NAN; nodes.len()], nodes, transitions, shares: law.clone(), law })
    }

    /// The quantile at the middle of each state.
    pub fn mid_quantiles(&self) -> Vec<f64> {
        let mut below = 0.0;
        let middle = |share: &f64| {
            below += share;
            (below - 0.5 * share).clamp(1e-12, 1.0 - 1e-12)
        };
        self.shares.iter().map(middle).collect()
    }
}
