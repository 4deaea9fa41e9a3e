//! The economy's path after a shock that nobody foresaw, with perfect foresight from then on.

use std::sync::Arc;

use super::credit::{Menus, Prospects};
use super::firm::Problem;
use super::market::Cleared;
use super::stationary::Stationary;
use super::year::{Totals, Year};
use crate::error::Result;

/// The prices that firms foresee and those that clear the market should agree to this.
pub const TOLERANCE: f64 = 1e-5;
const MAX_ROUNDS: usize = 20;

pub enum Impulse<'a> {
    /// The sovereign's new debt in the first years. The fiscal rule then takes over, and the market clears.
    Debt(&'a [f64]),
    /// The multiplier mu in the first years, and zero after them. The market does not clear.
    Premium(&'a [f64]),
}

pub struct Step {
    pub masses: Vec<f64>,
    pub cleared: Cleared,
    pub totals: Totals,
    pub new_debt: f64,
    /// Loans to firms and the sovereign, less the intermediary's wealth.
    pub excess_demand: f64,
}

pub struct Path {
    pub steps: Vec<Step>,
    /// The decisions in every state in the first year.
    pub on_impact: Year,
    pub rounds: usize,
    /// The largest gap between a foreseen price and the one that cleared the market.
    pub gap: f64,
}

pub struct Transition<'a> {
    pub economy: &'a Stationary,
    pub start: &'a [f64],
    /// The intermediary's wealth in each year.
    pub funds: Vec<f64>,
}

impl Transition<'_> {
    /// Values go backward from the economy at rest, given prices; the distribution goes forward, and finds others.
    pub fn solve(&self, impulse: &Impulse) -> Result<Path> {
        let safe = self.economy.grid.safe_price;
        let premium =
            |year: usize| if let Impulse::Premium(path) = impulse { path.get(year).copied() } else { None };
        let mut foreseen: Vec<f64> =
            (0..self.funds.len()).map(|year| safe / (1.0 + premium(year).unwrap_or(0.0))).collect();
        let (mut guesses, mut rounds) = (foreseen.clone(), 0);
        let (mut pace, mut last_gap) = (1.0_f64, f64::INFINITY);
        loop {
            rounds += 1;
            let menus = self.backward(&foreseen);
            // Every year's decisions take much memory, so they are kept only in a round that is likely to be the last.
            let is_kept = last_gap <= 4.0 * TOLERANCE || matches!(impulse, Impulse::Premium(_));
            let (mut prices, mut steps) = (Vec::new(), Vec::new());
            self.forward(impulse, &menus, &guesses, |step| {
                prices.push(step.cleared.price());
                steps.extend(is_kept.then_some(step));
            })?;
            // Nothing depends on a forecast of the first year's price.
            let gap = prices
                .iter()
                .zip(&foreseen)
                .skip(1)
                .fold(0.0, |gap: f64, (new, old)| gap.max((new - old).abs()));
            if gap <= TOLERANCE || rounds == MAX_ROUNDS {
                if !is_kept {
                    self.forward(impulse, &menus, &guesses, |step| steps.push(step))?;
                }
                let problem = Problem { grid: &self.economy.grid, menus: &menus[0], price: prices[0] };
                return Ok(Path { on_impact: Year::new(&problem, None), steps, rounds, gap });
            }
            // Prices that swing back and forth need smaller steps.
            pace = if rounds == 1 {
                1.0
            } else {
                (pace * if gap > 0.9 * last_gap { 0.6 } else { 1.0 }).clamp(0.15, 0.5)
            };
            last_gap = gap;
            foreseen.iter_mut().zip(&prices).for_each(|(old, new)| *old += pace * (new - *old));
            guesses = prices;
        }
    }

    /// Each year's menus. From the last year with a premium on, they are those of the economy at rest, which ends the list.
    fn backward(&self, prices: &[f64]) -> Vec<Menus> {
        let grid = &self.economy.grid;
        let last = prices.iter().rposition(|price| *price < grid.safe_price - 1e-8).unwrap_or(0);
        let mut menus = vec![Menus::new(grid, &self.economy.prospects)];
        for &price in prices[1..=last].iter().rev() {
            let values = Problem { grid, menus: &menus[menus.len() - 1], price }.values();
            menus.push(Menus::new(grid, &Prospects::new(grid, &values)));
        }
        menus.reverse();
        menus
    }

    fn forward(
        &self,
        impulse: &Impulse,
        menus: &[Menus],
        guesses: &[f64],
        mut on_year: impl FnMut(Step),
    ) -> Result<()> {
        let Stationary { grid, sovereign, .. } = self.economy;
        let (mut masses, mut debt) = (self.start.to_vec(), sovereign.debt);
        for (year, (&funds, &guess)) in self.funds.iter().zip(guesses).enumerate() {
            let is_at_rest = year + 1 >= menus.len();
            let menus = &menus[year.min(menus.len() - 1)];
            let decide = |price: f64| match is_at_rest && price == grid.safe_price {
                true => self.economy.year.clone(),
                false => Arc::new(Year::new(&Problem { grid, menus, price }, Some(&masses))),
            };
            let new_debt = |price: f64| match impulse {
                Impulse::Debt(path) if year < path.len() => path[year],
                _ => sovereign.borrow(debt, sovereign.resting_shock, price),
            };
            let left = |price: f64| funds - self.economy.public_loans(new_debt(price), price);
            let cleared = match impulse {
                Impulse::Debt(_) => Cleared::find(grid, &masses, guess, decide, left)
                    .map_err(|error| error.within(format!("year {year}")))?,
                Impulse::Premium(_) => Cleared::at(decide(guess)),
            };
            let (totals, next) =
                rayon::join(|| cleared.totals(grid, &masses), || cleared.advance(grid, &masses));
            let excess_demand = totals.loans - cleared.mean(|year| left(year.price));
            debt = cleared.mean(|year| new_debt(year.price));
            let masses = std::mem::replace(&mut masses, next);
            on_year(Step { masses, cleared, totals, new_debt: debt, excess_demand });
        }
        Ok(())
    }
}
