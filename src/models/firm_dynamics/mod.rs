//! Firm dynamics with a borrowing limit (Ruiz-García 2021, section 5).
//!
//! A firm is a bin of productivity and its cash on hand. It chooses capital before it sees next year's
//! productivity, cannot issue equity, and keeps its earnings until no history of shocks could constrain it.
//! That rule is known in closed form and prices are fixed, so a solve is only a stationary distribution.

mod distribution;
mod moments;
mod policy;
mod simulation;
mod tables;
mod value;

use super::Domain::{Choice, From, Open};
use super::process::{Chain, PAPER_CUTS};
use super::{About, Detail, Economy, Model, Parameter, Sampling, Solution};
use crate::error::Result;
use crate::numerics::markov::Ar1;
use crate::table::Table;
use distribution::Distribution;
use policy::Firms;

pub struct FirmDynamics;

const ANY: f64 = f64::INFINITY;

/// The defaults are the paper's Table 2.
#[rustfmt::skip]
const PARAMETERS: &[Parameter] = &[
    Parameter { name: "a_shift", domain: Open(1.22, 0.0, ANY), meaning: "level of productivity" },
    Parameter { name: "eta", domain: Open(0.83, 0.0, 1.0), meaning: "returns to scale" },
    Parameter { name: "beta", domain: Open(0.97, 0.0, 1.0), meaning: "discount factor and price of debt" },
    Parameter { name: "alpha", domain: Open(0.35, 0.0, 1.0), meaning: "capital's share of returns to scale" },
    Parameter { name: "delta", domain: From(0.05, 0.0, 1.0), meaning: "depreciation rate" },
    Parameter { name: "theta", domain: From(0.81, 0.0, ANY), meaning: "pledgeable share of capital, or multiple of earnings" },
    Parameter { name: "psi", domain: From(0.48, 0.0, ANY), meaning: "how much less a firm below its optimal size can pledge" },
    Parameter { name: "tau", domain: From(0.43, 0.0, 1.0), meaning: "wedge on profits" },
    Parameter { name: "mu_e", domain: Open(1.95, -ANY, ANY), meaning: "mean of entrants' log equity" },
    Parameter { name: "sigma_e", domain: Open(1.92, 0.0, ANY), meaning: "standard deviation of entrants' log equity" },
    Parameter { name: "rho_ae", domain: Open(0.02, -1.0, 1.0), meaning: "correlation of entrants' log equity and log productivity" },
    Parameter { name: "constraint", domain: Choice(&["size-dependent", "standard", "earnings"]), meaning: "form of the borrowing limit" },
    Parameter { name: "exit", domain: Choice(&["parametric", "estimated"]), meaning: "exit rates from `exit_rate` and `exit_slope`, or as `transitions` measured them" },
    Parameter { name: "exit_rate", domain: Open(0.08, 0.0, 1.0), meaning: "mean exit rate" },
    Parameter { name: "exit_slope", domain: Open(0.30, -ANY, ANY), meaning: "fall of the log exit rate per normal score of productivity" },
    Parameter { name: "grid_step", domain: From(0.04, 0.005, 0.5), meaning: "step of the grid for log cash on hand" },
];

impl Model for FirmDynamics {
    fn about(&self) -> About {
        About {
            name: "firm-dynamics",
            summary: "Firm dynamics with a borrowing limit (Ruiz-García 2021). The defaults are the paper's Table 2.",
            parameters: PARAMETERS,
            moments: moments::MEANINGS,
            headline: &["constrained_share", "output", "loss_frictions"],
            tables: tables::LAYOUTS,
            panel_columns: &simulation::COLUMNS,
        }
    }

    fn takes_process(&self) -> bool {
        true
    }

    /// The paper's AR(1), from its Table B1 at eta 0.78.
    fn default_process(&self) -> Result<Chain> {
        let (nodes, transitions) = Ar1 { rho: 0.8128, sigma: 0.3364, mu: 0.0 }.quantile_bins(&PAPER_CUTS);
        Chain::new(nodes, transitions)
    }

    fn solve(&self, economy: &Economy, detail: Detail) -> Result<Solution> {
        let firms = Firms::new(economy)?;
        let distribution = Distribution::new(&firms)?;
        let tables = if detail == Detail::Tables { tables::all(&firms, &distribution) } else { Vec::new() };
        Ok(Solution { moments: moments::market(&firms, &distribution), tables, ..distribution.diagnosis() })
    }

    fn simulate(&self, economy: &Economy, sampling: &Sampling) -> Result<(Table, Solution)> {
        Ok((simulation::panel(&Firms::new(economy)?, sampling), Solution::default()))
    }

    fn has_planner(&self) -> bool {
        true
    }

    fn planner(&self, economy: &Economy) -> Result<Solution> {
        let firms = Firms::new(economy)?;
        let distribution = Distribution::new(&firms)?;
        Ok(Solution { moments: moments::planner(&firms, &distribution), ..distribution.diagnosis() })
    }
}

#[cfg(test)]
mod tests;
