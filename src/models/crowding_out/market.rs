//! The market for loanable funds (equation 9): lending is at most the intermediary's wealth, and the multiplier mu
//! is positive only where it equals it.

use std::sync::Arc;

use super::grid::Grid;
use super::year::{Totals, Year};
use crate::error::{Result, fail};

/// The search ends when the price is known to within this. Mixing the two ends then clears the market exactly.
const BRACKET: f64 = 2e-5;
/// About how many percent the demand for loans rises with one percent of the price, for a first step.
const ELASTICITY: f64 = 14.0;
const LOWEST_PRICE: f64 = 0.05;

/// A year in which shares of the firms act at each of one or two prices that are next to each other.
pub struct Cleared(Vec<(f64, Arc<Year>)>);

impl Cleared {
    /// At a price that is imposed.
    pub fn at(year: Arc<Year>) -> Self {
        Self(vec![(1.0, year)])
    }

    /// `decide` gives firms' decisions at a price, and `funds` what the sovereign then leaves them. The search starts
    /// from `guess`.
    pub fn find(
        grid: &Grid,
        masses: &[f64],
        guess: f64,
        decide: impl Fn(f64) -> Arc<Year>,
        funds: impl Fn(f64) -> f64,
    ) -> Result<Self> {
        // The nearest trials with demand below the funds and above them, each with its excess demand.
        let [mut dear, mut cheap]: [Option<(f64, Arc<Year>)>; 2] = [None, None];
        let (mut price, mut boldness, mut width) = (guess.min(grid.safe_price), 1.2, f64::INFINITY);
        loop {
            let year = decide(price);
            let loans = year.totals(grid, masses).loans;
            let excess = loans - funds(price);
            if excess <= 0.0 && price == grid.safe_price {
                return Ok(Self::at(year));
            }
            *(if excess > 0.0 { &mut cheap } else { &mut dear }) = Some((excess, year));
            let (Some(high), Some(low)) = (&cheap, &dear) else {
                if price <= LOWEST_PRICE && excess > 0.0 || excess.is_nan() {
                    fail!("the sovereign alone needs more than the intermediary has, so no price clears the market";
                        "use a smaller shock, or raise `slack`");
                }
                let step = boldness * (excess.abs() / (ELASTICITY * loans.max(1e-3))).max(0.4 * BRACKET);
                price = (price - step.copysign(excess)).clamp(LOWEST_PRICE, grid.safe_price);
                boldness *= 2.0;
                continue;
            };
            let (along, last_width) = (low.0 / (low.0 - high.0), width);
            width = high.1.price - low.1.price;
            if width <= BRACKET {
                let ends = [1.0 - along, along].into_iter().zip(dear.into_iter().chain(cheap));
                return Ok(Self(ends.map(|(share, (_, year))| (share, year)).collect()));
            }
            // A secant step that aims just past the root closes the bracket; where demand jumps, bisection does.
            let past = (0.45 * BRACKET).copysign(0.5 - along);
            let stalls = width > 0.5 * last_width && along.min(1.0 - along) * width > BRACKET;
            price = low.1.price + if stalls { 0.5 * width } else { along * width + past };
        }
    }

    /// The mean of `value` over the prices.
    pub fn mean(&self, value: impl Fn(&Year) -> f64) -> f64 {
        self.0.iter().map(|(share, year)| share * value(year)).sum()
    }

    pub fn price(&self) -> f64 {
        self.mean(|year| year.price)
    }

    pub fn totals(&self, grid: &Grid, masses: &[f64]) -> Totals {
        let each: Vec<(f64, Totals)> =
            self.0.iter().map(|(share, year)| (*share, year.totals(grid, masses))).collect();
        let mean = |part: fn(&Totals) -> f64| each.iter().map(|(share, totals)| share * part(totals)).sum();
        Totals {
            mass: mean(|totals| totals.mass),
            defaults: mean(|totals| totals.defaults),
            output: mean(|totals| totals.output),
            capital: mean(|totals| totals.capital),
            debt: mean(|totals| totals.debt),
            leverage: mean(|totals| totals.leverage),
            loans: mean(|totals| totals.loans),
        }
    }

    pub fn advance(&self, grid: &Grid, masses: &[f64]) -> Vec<f64> {
        let mut next = vec![0.0; masses.len()];
        for (share, year) in &self.0 {
            next.iter_mut().zip(year.advance(grid, masses)).for_each(|(sum, mass)| *sum += share * mass);
        }
        next
    }
}
