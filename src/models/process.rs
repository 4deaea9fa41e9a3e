//! Processes for log productivity, and the finite chains that models solve on.

use libm::{asinh, exp, sinh, tanh};
use rayon::prelude::*;

use crate::error::{Result, fail};
use crate::numerics::algebra::Matrix;
use crate::numerics::{markov, normal};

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

/// Tomorrow's log productivity under the synthetic non-linear process, given today's.
///
/// It is a sinh-arcsinh law (Jones and Pewsey 2009) whose median, spread, skew and tails vary with today's
/// value. Its constants were fitted to five statistics that Ruiz-García (2021) reports, and to assumed shapes.
/// It is not the Spanish estimate, which is unpublished.
pub struct NonLinear {
    pub median: f64,
    skew: f64,
    tails: f64,
    centre: f64,
    scale: f64,
}

impl NonLinear {
    /// Log productivity stays within this distance of zero.
    const LIMIT: f64 = 4.0;
    const CELLS: usize = 801;

    pub fn given(today: f64) -> Self {
        let t = tanh(today);
        let (spread, skew, tails) =
            (0.285 * exp(-0.032 * t + 1.316 * t * t), -0.070 - 0.578 * t, 1.323 - 0.302 * t * t);
        // `spread` is the interquartile range. At the normal's quartiles, asinh(z) = ±0.63164; sinh(a + b) - sinh(a - b) = 2 cosh(a) sinh(b).
        let centre = sinh(tails * skew);
        let quartile_gap = 2.0 * (1.0 + centre * centre).sqrt() * sinh(tails * 0.631_642_8);
        Self { median: 0.008 + 0.543 * today + 0.465 * t, skew, tails, centre, scale: spread / quartile_gap }
    }

    /// Tomorrow's value after the standard normal draw `z`.
    pub fn draw(&self, z: f64) -> f64 {
        let shock = self.scale * (sinh(self.tails * (asinh(z) + self.skew)) - self.centre);
        (self.median + shock).clamp(-Self::LIMIT, Self::LIMIT)
    }

    /// The inverse of [`Self::draw`].
    fn score(&self, tomorrow: f64) -> f64 {
        sinh(asinh((tomorrow - self.median) / self.scale + self.centre) / self.tails - self.skew)
    }

    /// The process on bins cut at `quantiles` of its stationary law, with the bins' medians as nodes.
    /// It is first laid on fine cells; a cell that straddles a cut is split between the bins.
    pub fn quantile_bins(quantiles: &[f64]) -> (Vec<f64>, Matrix) {
        let width = 2.0 * Self::LIMIT / (Self::CELLS - 1) as f64;
        let level = |cell: f64| cell * width - Self::LIMIT;
        let row = |cell: usize| {
            let tomorrow = Self::given(level(cell as f64));
            normal::interval_probabilities(
                (1..Self::CELLS).map(|edge| tomorrow.score(level(edge as f64 - 0.5))),
            )
        };
        let rows: Vec<f64> = (0..Self::CELLS).into_par_iter().flat_map_iter(row).collect();
        let forward = Matrix::from_vec(Self::CELLS, Self::CELLS, rows);
        // The second eigenvalue is about 0.85, so 200 steps leave an error near 1e-14.
        let start = Matrix::from_element(Self::CELLS, 1, 1.0 / Self::CELLS as f64);
        let law = (0..200).fold(start, |law, _| &forward * law);

        let edges: Vec<f64> = [0.0].iter().chain(quantiles).chain(&[f64::INFINITY]).copied().collect();
        let bins = edges.len() - 1;
        let mut nodes = vec![0.0; bins];
        let mut part = Matrix::zeros(Self::CELLS, bins);
        let mut below = 0.0;
        for (cell, &mass) in law.iter().enumerate() {
            for (bin, edge) in edges.windows(2).enumerate() {
                let share_below = |p: f64| ((p - below) / mass).clamp(0.0, 1.0);
                part[(cell, bin)] = share_below(edge[1]) - share_below(edge[0]);
                let middle = 0.5 * (edge[0] + edge[1].min(1.0));
                if below <= middle {
                    nodes[bin] = level(cell as f64 - 0.5 + share_below(middle));
                }
            }
            below += mass;
        }
        let masses = Matrix::from_fn(Self::CELLS, bins, |cell, bin| law[cell] * part[(cell, bin)]);
        let mut transitions = (forward * masses).transpose() * part;
        for mut row in transitions.row_iter_mut() {
            row.unscale_mut(row.sum());
        }
        (nodes, transitions)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::assert_close;

    /// Values from an independent calculation on the same process.
    #[test]
    fn the_non_linear_chain_has_the_fitted_statistics() {
        let (nodes, _) = NonLinear::quantile_bins(&PAPER_CUTS);
        assert_close("lowest node", nodes[0], -1.747, 0.002);
        assert_close("highest node", nodes[15], 1.610, 0.002);
        let (_, moves) = NonLinear::quantile_bins(&[0.1, 0.5, 0.9]);
        assert_close("decile 1 to above the median", moves[(0, 2)] + moves[(0, 3)], 0.0671, 0.0005);
        assert_close("decile 1 to decile 10", moves[(0, 3)], 0.0081, 0.0005);
        assert_close("decile 10 to below the median", moves[(3, 0)] + moves[(3, 1)], 0.0700, 0.0005);
    }

    #[test]
    fn the_spread_is_the_interquartile_range() {
        for (today, spread) in [(0.0, 0.285), (4.0, 0.285 * exp(1.2822))] {
            let tomorrow = NonLinear::given(today);
            assert_close("spread", tomorrow.draw(0.67449) - tomorrow.draw(-0.67449), spread, 1e-3);
        }
    }
}
