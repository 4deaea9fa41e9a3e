//! What a firm is worth with and without the borrowing limit (the paper's equation 18 and Figure C4).
//!
//! Debt is fairly priced and the wedge is rebated, so a firm is worth its cash plus the present value of
//! pi(k) - (1/beta - 1 + delta) k in every year that it produces.

use libm::pow;

use super::distribution::Distribution;
use super::policy::Firms;
use crate::numerics::algebra::Matrix;

/// The present value of a year's production with `capital`, less what the capital costs.
fn surplus(firms: &Firms, bin: usize, capital: f64) -> f64 {
    let profit = (1.0 - firms.nu) * firms.expected_z[bin] * pow(capital, firms.g);
    firms.q * (profit + (1.0 - firms.delta) * capital) - capital
}

/// In each bin, the worth beyond its cash of a firm that always has its optimal capital.
pub fn franchise(firms: &Firms) -> Vec<f64> {
    let bins = firms.bins();
    let continuing = Matrix::from_fn(bins, bins, |from, to| {
        firms.q * firms.chain.transitions[(from, to)] * (1.0 - firms.exit[to])
    });
    let flows = Matrix::from_fn(bins, 1, |bin, _| surplus(firms, bin, firms.optimal[bin]));
    let values = (Matrix::identity(bins, bins) - continuing).lu().solve(&flows);
    values.map_or_else(|| vec![f64::NAN; bins], |values| values.as_slice().to_vec())
}

/// In each state, the present value that the limit costs, now and later.
pub fn cost_of_limit(firms: &Firms, distribution: &Distribution, franchise: &[f64]) -> Vec<f64> {
    let best: Vec<f64> = (0..firms.bins()).map(|bin| surplus(firms, bin, firms.optimal[bin])).collect();
    let forgone = |(state, choice): (usize, &super::policy::Choice)| match distribution.bin(state) {
        _ if choice.log_size == 0.0 => 0.0,
        bin => best[bin] - surplus(firms, bin, choice.capital),
    };
    let flows: Vec<f64> = distribution.choices.iter().enumerate().map(forgone).collect();
    distribution.present_value(&flows, firms.q, franchise)
}
