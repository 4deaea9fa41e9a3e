//! Sovereign debt crowding out heterogeneous firms (Rojas 2018, section 3).
//!
//! Firms have defaultable debt, costly equity and adjustment costs. They and the sovereign borrow from an
//! intermediary of limited wealth, so when the sovereign needs more, every loan gets dearer.

mod credit;
mod firm;
mod forecasts;
mod grid;
mod history;
mod iteration;
mod market;
mod moments;
mod responses;
mod risk;
mod simulation;
mod sovereign;
mod stationary;
mod tables;
mod transition;
mod year;

use super::Domain::{Choice, From, Open, Whole};
use super::shock::{Shock, ShockKind};
use super::{About, Detail, Economy, Model, Parameter, Sampling, Solution, on_pool};
use crate::error::{Result, fail};
use crate::table::Table;
use risk::Risk;
use stationary::Stationary;
use transition::Impulse;

pub struct CrowdingOut;

const ANY: f64 = f64::INFINITY;

/// The defaults are the paper's Table 4, and otherwise say that they are unpublished.
#[rustfmt::skip]
const PARAMETERS: &[Parameter] = &[
    Parameter { name: "rho", domain: Open(0.796, -1.0, 1.0), meaning: "persistence of log productivity" },
    Parameter { name: "sigma", domain: Open(0.198, 0.0, 2.0), meaning: "standard deviation of its shock" },
    Parameter { name: "psi", domain: From(0.064, 0.0, ANY), meaning: "cost of adjusting capital" },
    Parameter { name: "fixed_cost", domain: From(0.026, 0.0, ANY), meaning: "cost of operating for a year" },
    Parameter { name: "lambda", domain: From(5.428, 0.0, 1e9), meaning: "cost of issuing equity, times the square of the issue" },
    Parameter { name: "beta", domain: Open(0.96, 0.0, 1.0), meaning: "firms' discount factor" },
    Parameter { name: "delta", domain: Open(0.11, 0.0, 1.0), meaning: "depreciation rate" },
    Parameter { name: "alpha", domain: Open(0.65, 0.0, 1.0), meaning: "elasticity of output to capital" },
    Parameter { name: "theta", domain: From(0.142, 0.0, 1.0), meaning: "share of a defaulter's capital that lenders recover" },
    Parameter { name: "tau", domain: From(0.224, 0.0, 1.0), meaning: "tax rate on profit" },
    Parameter { name: "z_level", domain: Open(0.161, 0.0, ANY), meaning: "level of productivity; unpublished, and set for the default rate" },
    Parameter { name: "k_min", domain: Open(0.1, 0.0, ANY), meaning: "least capital; unpublished, and set for leverage" },
    Parameter { name: "entrant_size", domain: From(1.0, 1.0, ANY), meaning: "an entrant's capital over `k_min`" },
    Parameter { name: "beta_lender", domain: Open(0.975, 0.5, 1.0), meaning: "the intermediary's discount factor; unpublished, and set for its wealth" },
    Parameter { name: "slack", domain: From(0.0, 0.0, ANY), meaning: "the intermediary's wealth beyond the demand at rest, as a share of it" },
    Parameter { name: "sovereign_debt", domain: Open(69.5, 0.0, ANY), meaning: "sovereign debt at rest, in percent of output" },
    Parameter { name: "nu_0", domain: Open(6.464, -ANY, ANY), meaning: "primary balance, in percent of output, at no debt" },
    Parameter { name: "nu_1", domain: Open(-0.225, -ANY, ANY), meaning: "its term in debt" },
    Parameter { name: "nu_2", domain: Open(0.003, -ANY, ANY), meaning: "its term in the square" },
    Parameter { name: "nu_3", domain: Open(0.0, -ANY, ANY), meaning: "its term in the cube" },
    Parameter { name: "alpha_s", domain: Open(-0.036, -ANY, 1.0), meaning: "intercept of the sovereign's chance of default" },
    Parameter { name: "beta_s", domain: Open(0.094, 0.0, ANY), meaning: "its slope in debt over output" },
    Parameter { name: "shock_normal", domain: Open(-1.0, -ANY, ANY), meaning: "fiscal shock in normal times; unpublished" },
    Parameter { name: "shock_bad", domain: Open(-5.0, -ANY, ANY), meaning: "fiscal shock in bad times; unpublished" },
    Parameter { name: "stay_normal", domain: From(0.943, 0.0, 1.0), meaning: "chance that normal times last" },
    Parameter { name: "stay_bad", domain: From(0.75, 0.0, 1.0), meaning: "chance that bad times last" },
    Parameter { name: "rules", domain: Choice(&["capital", "printed"]), meaning: "forecasting rules under recurring shocks: from mean capital, or the paper's" },
    Parameter { name: "initial_skewness", domain: Open(1.0, 0.0, ANY), meaning: "skewness of capital when an unforeseen shock strikes, over that at rest" },
    Parameter { name: "nz", domain: Whole(15, 3, 101), meaning: "nodes of productivity" },
    Parameter { name: "nk", domain: Whole(40, 5, 500), meaning: "nodes of capital" },
    Parameter { name: "nb", domain: Whole(33, 5, 500), meaning: "nodes of leverage" },
    Parameter { name: "k_max", domain: Open(3.0, 0.0, 1e6), meaning: "top of the grid for capital" },
    Parameter { name: "leverage_max", domain: Open(1.6, 0.0, 100.0), meaning: "top of the grid for leverage" },
    Parameter { name: "tolerance", domain: Open(1e-6, 0.0, 5e-4), meaning: "change in firms' values at which iteration ends" },
];

#[rustfmt::skip]
const SHOCKS: &[ShockKind] = &[
    ShockKind { name: "debt", recurs: false, years: [40, 2, 200], tables: responses::LAYOUTS, meaning: "the sovereign's new debt, in percent of output; the fiscal rule then takes over, and the market clears each year" },
    ShockKind { name: "premium", recurs: false, years: [40, 2, 200], tables: responses::LAYOUTS, meaning: "the multiplier mu on loanable funds, imposed without clearing the market" },
    ShockKind { name: "fiscal", recurs: true, years: [650, 100, 100_000], tables: history::LAYOUTS, meaning: "normal and bad fiscal times, by Krusell and Smith's method; `paths` is the event study" },
];

impl Model for CrowdingOut {
    fn about(&self) -> About {
        About {
            name: "crowding-out",
            summary: "Sovereign debt crowding out firms with defaultable debt and costly equity (Rojas 2018). The defaults are the paper's Table 4.",
            parameters: PARAMETERS,
            moments: moments::MEANINGS,
            headline: &["default_rate", "leverage", "sd_investment_rate"],
            tables: tables::LAYOUTS,
            panel_columns: &simulation::COLUMNS,
        }
    }

    fn solve(&self, economy: &Economy, detail: Detail) -> Result<Solution> {
        let stationary = Stationary::new(economy)?;
        let tables = if detail == Detail::Tables { tables::all(&stationary) } else { Vec::new() };
        Ok(Solution { moments: moments::all(&stationary), tables, ..stationary.diagnosis() })
    }

    fn simulate(&self, economy: &Economy, sampling: &Sampling) -> Result<(Table, Solution)> {
        let stationary = Stationary::new(economy)?;
        Ok((simulation::panel(economy, &stationary, sampling), stationary.diagnosis()))
    }

    fn shocks(&self) -> &'static [ShockKind] {
        SHOCKS
    }

    fn respond(&self, economy: &Economy, shock: &Shock) -> Result<Solution> {
        let stationary = Stationary::new(economy)?;
        let respond =
            |impulse: Impulse| on_pool(|| responses::respond(economy, &stationary, &impulse, shock.years));
        let solution = match shock.name {
            "debt" => {
                shock
                    .path
                    .iter()
                    .try_for_each(|&debt| stationary.sovereign.check("the shock's `debt`", debt))?;
                respond(Impulse::Debt(shock.path))?
            }
            "premium" => {
                if let Some(mu) = shock.path.iter().find(|mu| !(0.0..1.0).contains(*mu)) {
                    fail!("the shock's `premium` is {mu}"; "it must be at least 0 and below 1: 0.01 is one percent");
                }
                respond(Impulse::Premium(shock.path))?
            }
            _ => {
                let mut risk = Risk::new(economy, &stationary, shock.years, shock.seed)?;
                let found = on_pool(|| risk.solve())?;
                history::solution(&risk, &found)
            }
        };
        Ok(Solution { moments: moments::all(&stationary), ..solution })
    }
}

#[cfg(test)]
mod tests;
