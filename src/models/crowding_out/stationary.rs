//! The economy at rest, where the intermediary's funds are ample and mu is zero.

use std::sync::Arc;

use super::credit::{Menus, Prospects};
use super::firm::Problem;
use super::grid::Grid;
use super::iteration::{Converged, iterate};
use super::sovereign::Sovereign;
use super::year::{Totals, Year};
use crate::error::Result;
use crate::models::on_pool;
use crate::models::{Economy, Solution};
use crate::numerics::anderson::Anderson;

const MASS_TOLERANCE: f64 = 1e-10;
const MAX_YEARS: usize = 5000;

pub struct Stationary {
    pub grid: Grid,
    pub sovereign: Sovereign,
    pub solved: Converged,
    pub prospects: Prospects,
    pub year: Arc<Year>,
    pub masses: Vec<f64>,
    pub totals: Totals,
    /// The intermediary's wealth beyond the demand at rest.
    pub spare_funds: f64,
    /// How much mass another year would move.
    unsettled: f64,
}

impl Stationary {
    pub fn new(economy: &Economy) -> Result<Self> {
        on_pool(|| Self::solve(economy))
    }

    fn solve(economy: &Economy) -> Result<Self> {
        let (grid, sovereign) = (Grid::new(economy)?, Sovereign::new(economy)?);
        // A firm that could sell its capital and repay.
        let start = (0..grid.states()).map(|state| {
            grid.output_of(state) + grid.capital_of(state) * (1.0 - grid.delta - grid.leverage_of(state))
        });
        let solved = iterate(start.collect(), economy.number("tolerance"), |values| {
            let menus = Menus::new(&grid, &Prospects::new(&grid, values));
            Problem { grid: &grid, menus: &menus, price: grid.safe_price }.values()
        });
        let prospects = Prospects::new(&grid, &solved.values);
        let year = Year::new(
            &Problem { grid: &grid, menus: &Menus::new(&grid, &prospects), price: grid.safe_price },
            None,
        );
        let (masses, unsettled) = settle(&grid, &year);
        let totals = year.totals(&grid, &masses);
        let mut stationary = Self {
            grid,
            sovereign,
            solved,
            prospects,
            year: Arc::new(year),
            masses,
            totals,
            spare_funds: 0.0,
            unsettled,
        };
        stationary.spare_funds = economy.number("slack") * stationary.funds();
        Ok(stationary)
    }

    /// What the sovereign raises with `debt` percent of output, in the firms' money.
    pub fn public_loans(&self, debt: f64, price: f64) -> f64 {
        self.sovereign.proceeds(debt, price) * self.totals.output / 100.0
    }

    /// The intermediary's wealth.
    pub fn funds(&self) -> f64 {
        self.totals.loans + self.public_loans(self.sovereign.debt, self.grid.safe_price) + self.spare_funds
    }

    /// A solution with nothing but what the user must know about its accuracy.
    pub fn diagnosis(&self) -> Solution {
        const NOTICEABLE: f64 = 1e-3;
        let grid = &self.grid;
        let at_top = |nodes: &[f64], of: fn(&Grid, usize) -> f64| {
            let states = (0..grid.states()).filter(|&state| of(grid, state) == nodes[nodes.len() - 1]);
            states.map(|state| self.masses[state]).sum::<f64>()
        };
        let edges = [
            ("k_max", at_top(&grid.capital, Grid::capital_of)),
            ("leverage_max", at_top(&grid.leverage, Grid::leverage_of)),
        ];
        let warning =
            |(name, mass): &(&str, f64)| format!("{:.2}% of firms sit at `{name}`: raise it", 100.0 * mass);
        let drifts = (self.unsettled > MASS_TOLERANCE).then(|| {
            format!("after {MAX_YEARS} years, {:.1e} of the firms still move each year", self.unsettled)
        });
        Solution {
            warnings: edges.iter().filter(|edge| edge.1 > NOTICEABLE).map(warning).collect(),
            unconverged: self.solved.shortfall().or(drifts),
            ..Solution::default()
        }
    }
}

/// The stationary masses, from a start with entrants alone, and how much of them a year still moves.
fn settle(grid: &Grid, year: &Year) -> (Vec<f64>, f64) {
    /// Extrapolated masses can be negative, so plain years end the iteration, and take over if it goes on long.
    const MOST_EXTRAPOLATED: usize = 200;
    let (mut masses, mut anderson) = (vec![0.0; grid.states()], Anderson::new(5));
    grid.entrants().for_each(|(state, share)| masses[state] = share);
    let mut moved = 0.0;
    for count in 0..MAX_YEARS {
        let next = year.advance(grid, &masses);
        let change: Vec<f64> = next.iter().zip(&masses).map(|(new, old)| new - old).collect();
        moved = change.iter().map(|x| x.abs()).sum();
        if moved <= MASS_TOLERANCE {
            masses = next;
            break;
        }
        masses = if (10..MOST_EXTRAPOLATED).contains(&count) { anderson.step(next, change) } else { next };
    }
    let total: f64 = masses.iter().map(|mass| mass.max(0.0)).sum();
    (masses.iter().map(|mass| mass.max(0.0) / total).collect(), moved)
}
