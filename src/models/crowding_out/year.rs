//! One year's decisions at one price, and how they move the distribution of firms.
//!
//! Masses are those that arrive in a year, before any firm defaults, unless they are called producing.

use super::credit::survival;
use super::firm::{Choice, Problem};
use super::grid::Grid;

/// Sums over producing firms, entrants included.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub mass: f64,
    pub defaults: f64,
    pub output: f64,
    pub capital: f64,
    pub debt: f64,
    pub leverage: f64,
    /// The money that firms borrow.
    pub loans: f64,
}

pub struct Year {
    pub price: f64,
    /// The share of each state's firms that repay.
    pub repays: Vec<f64>,
    pub choices: Vec<Choice>,
    pub values: Vec<f64>,
}

impl Year {
    /// For the states that `masses` or entrants are in; without `masses`, for all.
    pub fn new(problem: &Problem, masses: Option<&[f64]>) -> Self {
        let (grid, nb) = (problem.grid, problem.grid.leverage.len());
        let mut reach = vec![if masses.is_some() { 0 } else { nb }; grid.capital.len()];
        grid.entrant.nodes().for_each(|(k, _)| reach[k] = reach[k].max(1));
        for (row, masses) in masses.unwrap_or_default().chunks_exact(nb).enumerate() {
            let reach = &mut reach[row % grid.capital.len()];
            *reach = masses.iter().rposition(|mass| *mass != 0.0).map_or(0, |last| last + 1).max(*reach);
        }
        let (values, choices) = problem.decide(&reach);
        let repays = (0..values.len()).map(|state| survival(grid, &values, state).0).collect();
        Self { price: problem.price, repays, choices, values }
    }

    /// The masses that produce, in which entrants have replaced defaulters, and the mass of those.
    pub fn producing(&self, grid: &Grid, masses: &[f64]) -> (Vec<f64>, f64) {
        let mut producing: Vec<f64> =
            masses.iter().zip(&self.repays).map(|(mass, repays)| mass * repays).collect();
        let defaults = masses.iter().zip(&producing).map(|(all, left)| all - left).sum();
        grid.entrants().for_each(|(state, share)| producing[state] += share * defaults);
        (producing, defaults)
    }

    pub fn totals(&self, grid: &Grid, masses: &[f64]) -> Totals {
        let (producing, defaults) = self.producing(grid, masses);
        let (mut totals, nb) = (Totals { defaults, ..Totals::default() }, grid.leverage.len());
        for (row, (masses, choices)) in
            producing.chunks_exact(nb).zip(self.choices.chunks_exact(nb)).enumerate()
        {
            let (mut mass, mut leverage) = (0.0, 0.0);
            // Most states are empty, and their choices need not be fetched.
            for ((own, choice), x) in
                masses.iter().zip(choices).zip(&grid.leverage).filter(|((own, _), _)| **own != 0.0)
            {
                (mass, leverage, totals.loans) =
                    (mass + own, leverage + own * x, totals.loans + own * choice.loans);
            }
            let capital = grid.capital[row % grid.capital.len()];
            totals.mass += mass;
            totals.output += mass * grid.output[row];
            totals.capital += mass * capital;
            totals.leverage += leverage;
            totals.debt += leverage * capital;
        }
        totals
    }

    /// Where `producing` masses arrive next year. Lotteries between nodes keep the means of capital and debt.
    pub fn carry(&self, grid: &Grid, producing: &[f64]) -> Vec<f64> {
        let (mut chosen, nb) = (vec![0.0; producing.len()], grid.leverage.len());
        let (slab, per_step) = (grid.slab(), 1.0 / grid.leverage[1]);
        for ((chosen, masses), choices) in chosen
            .chunks_exact_mut(slab)
            .zip(producing.chunks_exact(slab))
            .zip(self.choices.chunks_exact(slab))
        {
            for (mass, choice) in masses.iter().zip(choices).filter(|(mass, _)| **mass != 0.0) {
                let Choice { place, leverages, .. } = choice;
                for (side, mass) in [mass * (1.0 - place.above), mass * place.above].into_iter().enumerate() {
                    let steps = leverages[side] * per_step;
                    let below = (steps as usize).min(nb - 2);
                    let (cell, above) =
                        ((place.below + side) * nb + below, (steps - below as f64).clamp(0.0, 1.0));
                    chosen[cell] += mass * (1.0 - above);
                    chosen[cell + 1] += mass * above;
                }
            }
        }
        grid.spread(&chosen)
    }

    pub fn advance(&self, grid: &Grid, masses: &[f64]) -> Vec<f64> {
        self.carry(grid, &self.producing(grid, masses).0)
    }
}
