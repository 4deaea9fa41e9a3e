//! The synthetic process that stands in for the Spanish estimate.

use libm::{asinh, exp, sinh, tanh};

use super::Gaussian;
use super::cells::Cells;
use crate::numerics::algebra::Matrix;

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
    pub fn quantile_bins(quantiles: &[f64]) -> (Vec<f64>, Matrix) {
        Self::cells().quantile_bins(quantiles)
    }

    /// Its conditional means and standard deviations.
    pub fn gaussian() -> Gaussian {
        Gaussian::new(Self::cells().conditionals())
    }

    fn cells() -> Cells {
        Cells::new(0.0, Self::LIMIT, |today| {
            let law = Self::given(today);
            move |tomorrow| law.score(tomorrow)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::models::process::PAPER_CUTS;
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
