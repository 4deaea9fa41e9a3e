//! Firms hit by financial, liquidity and productivity shocks (Caggese and Mesters 2024, section 2.1 and S4).
//!
//! A firm pays its overhead and its wages before it produces, cannot issue equity, and borrows at a convex cost.
//! It defaults if it cannot pay the overhead, and may choose to leave. Moments come from a simulated industry.

mod firm;
mod moments;
mod simulation;
mod value;

use super::Domain::{From, Open};
use super::{About, Detail, Economy, Model, Parameter, Sampling, Solution};
use crate::error::Result;
use crate::table::Table;
use firm::Firm;
use value::Continuation;

pub struct FrictionShocks;

const ANY: f64 = f64::INFINITY;

/// The defaults are the paper's Table S1, which leaves out `w` and `d`.
#[rustfmt::skip]
const PARAMETERS: &[Parameter] = &[
    Parameter { name: "alpha", domain: Open(0.61, 0.0, 0.99), meaning: "elasticity of output to labour" },
    Parameter { name: "gamma", domain: From(2.0, 1.1, ANY), meaning: "curvature of the excess cost of debt, xi b^gamma" },
    Parameter { name: "r", domain: Open(0.045, -1.0, ANY), meaning: "interest rate" },
    Parameter { name: "mu", domain: Open(1.091, 1.0, ANY), meaning: "impatience: the discount factor is 1 / ((1 + r) mu)" },
    Parameter { name: "w", domain: Open(0.053, 0.0, ANY), meaning: "wage; not published, and fitted to Table S1" },
    Parameter { name: "d", domain: Open(0.98, 0.0, 1.0), meaning: "chance that the technology lasts another year; not published, and assumed" },
    Parameter { name: "fixed_cost", domain: From(14.16, 0.0, ANY), meaning: "overhead F, which the liquidity shock theta multiplies" },
    Parameter { name: "rho_z", domain: Open(0.5, -1.0, 1.0), meaning: "persistence of log productivity" },
    Parameter { name: "sigma_z", domain: Open(0.0275, 0.0, 1.0), meaning: "standard deviation of its shock" },
    Parameter { name: "mu_xi", domain: Open(0.005, 0.0, ANY), meaning: "median of the financial friction xi" },
    Parameter { name: "sigma_xi", domain: From(0.75, 0.0, 3.0), meaning: "standard deviation of log xi" },
    Parameter { name: "sigma_theta", domain: From(0.03, 0.0, 1.0), meaning: "standard deviation of log theta" },
    Parameter { name: "entrant_wealth", domain: Open(25.0, 0.0, ANY), meaning: "wealth at entry" },
    Parameter { name: "grid_points", domain: From(640.0, 50.0, 20_001.0), meaning: "nodes of the grid for wealth" },
    Parameter { name: "sample_firms", domain: From(10_000.0, 100.0, 1_000_001.0), meaning: "firms in the ten simulated years that give the moments" },
];

impl Model for FrictionShocks {
    fn about(&self) -> About {
        About {
            name: "friction-shocks",
            summary: "Firms with financial, liquidity and productivity shocks, default and exit (Caggese and Mesters 2024, section S4). Its moments are simulated.",
            parameters: PARAMETERS,
            moments: moments::MEANINGS,
            headline: &["leverage", "spread", "constrained_share"],
            tables: &[moments::POLICIES],
            panel_columns: &simulation::COLUMNS,
        }
    }

    fn is_random(&self) -> bool {
        true
    }

    fn solve(&self, economy: &Economy, detail: Detail) -> Result<Solution> {
        let firm = Firm::new(economy)?;
        let continuation = Continuation::solve(&firm);
        let firms = economy.number("sample_firms") as usize;
        let sampling = Sampling { firms, years: 1..=10, burn_in: None, seed: economy.draws() };
        let (panel, mut solution) = simulation::industry(&firm, &continuation, &sampling)?;
        solution.moments = moments::of_panel(&panel)?;
        if detail == Detail::Tables {
            solution.tables.push((moments::POLICIES.0, moments::policies(&firm, &continuation)));
        }
        Ok(solution)
    }

    fn simulate(&self, economy: &Economy, sampling: &Sampling) -> Result<(Table, Solution)> {
        let firm = Firm::new(economy)?;
        simulation::industry(&firm, &Continuation::solve(&firm), sampling)
    }
}

#[cfg(test)]
mod tests;
