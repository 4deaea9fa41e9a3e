//! Investment under a collateral constraint and costly equity (Catherine, Chaney, Huang, Sraer and Thesmar 2022).
//!
//! The grids and the Bellman equation are those of the paper's Internet Appendix. The appendix does not state the
//! technology, the cash flows or the moments: docs/collateral.md says which parts are assumed.

mod bellman;
mod benchmark;
mod distribution;
mod exhaustive;
mod grid;
mod iteration;
mod mixing;
mod moments;
mod simulation;
mod tables;

use fearless_simd::Level;
use rayon::prelude::*;

use super::Domain::{From, Open, Whole};
use super::{About, Detail, Economy, Model, Parameter, Sampling, Solution, on_pool};
use crate::error::{Result, counted, fail};
use crate::table::Table;
use benchmark::Means;
use distribution::Distribution;
use grid::{Firm, Grid, Shocks, Sizes};
use iteration::Policy;
use moments::{Firms, Measurement};

pub struct Collateral;

const ANY: f64 = f64::INFINITY;
/// A larger share of firms at an edge of the grid gets a warning.
const CROWDED: f64 = 0.01;
/// The mass that may still move in a year, as a share of `tolerance`.
const MASS_TOLERANCE: f64 = 0.1;

#[rustfmt::skip]
const PARAMETERS: &[Parameter] = &[
    Parameter { name: "rho", domain: Open(0.851, -1.0, 1.0), meaning: "persistence of log productivity" },
    Parameter { name: "sigma", domain: Open(0.131, 0.0, ANY), meaning: "standard deviation of its shock" },
    Parameter { name: "s", domain: From(0.25, 0.0, 10.0), meaning: "pledgeable share of capital and real estate" },
    Parameter { name: "c", domain: From(0.004, 0.0, 100.0), meaning: "quadratic cost of adjusting capital" },
    Parameter { name: "e", domain: From(0.091, 0.0, 10_000.0), meaning: "cost of a unit of new equity; 1000 stands for a ban" },
    Parameter { name: "h", domain: From(0.14, 0.0, 1000.0), meaning: "real estate, in units of a frictionless firm's capital" },
    Parameter { name: "alpha", domain: Open(1.0 / 3.0, 0.0, 1.0), meaning: "capital's share in production" },
    Parameter { name: "phi", domain: Open(6.7, 1.0, ANY), meaning: "elasticity of demand" },
    Parameter { name: "delta", domain: Open(0.06, 0.0, 1.0), meaning: "depreciation rate" },
    Parameter { name: "r", domain: Open(0.03, 0.0, 1.0), meaning: "interest rate" },
    Parameter { name: "cash_spread", domain: From(0.2, 0.0, 10.0), meaning: "share of the interest rate that cash does not earn" },
    Parameter { name: "tau", domain: From(1.0 / 3.0, 0.0, 1.0), meaning: "tax rate on profits" },
    Parameter { name: "exit", domain: From(0.08, 0.0, 1.0), meaning: "chance that the firm is sold at its book value in a year" },
    Parameter { name: "rho_p", domain: Open(0.62, -1.0, 1.0), meaning: "persistence of the log house price" },
    Parameter { name: "sigma_p", domain: Open(0.06, 0.0, 1.0), meaning: "standard deviation of its shock" },
    Parameter { name: "frisch", domain: From(0.5, 0.0, ANY), meaning: "elasticity of labour supply" },
    Parameter { name: "I", domain: From(0.0, 0.0, 1.0), meaning: "intangible share of capital: neither pledgeable nor on the books" },
    Parameter { name: "U", domain: From(0.0, 0.0, 1.0), meaning: "share of tangible capital that is pledgeable but not on the books" },
    Parameter { name: "sigma_u", domain: From(0.0, 0.0, 1.0), meaning: "noise in the log house price that the econometrician sees" },
    Parameter { name: "kappa", domain: Open(0.0, -ANY, ANY), meaning: "debt that is not on the books, over capital" },
    Parameter { name: "d0", domain: From(0.0, 0.0, 1000.0), meaning: "debt that needs no collateral" },
    Parameter { name: "nz", domain: Whole(51, 2, 201), meaning: "points of productivity" },
    Parameter { name: "np", domain: Whole(11, 2, 51), meaning: "points of the house price" },
    Parameter { name: "nk", domain: Whole(0, 0, 4096), meaning: "points of capital; 0 for steps of delta / 2" },
    Parameter { name: "nd", domain: Whole(29, 2, bellman::MAX_DEBTS), meaning: "points of debt" },
    Parameter { name: "tolerance", domain: From(1e-6, 1e-12, 0.1), meaning: "largest error that a value may have" },
    Parameter { name: "audit", domain: Whole(0, 0, 10_251), meaning: "how many pairs of shocks have their last step checked by exhaustive search" },
];

/// An economy's parameters, by what they enter.
struct Settings {
    firm: Firm,
    measurement: Measurement,
    sizes: Sizes,
    frisch: f64,
    tolerance: f64,
    audit: usize,
}

impl Settings {
    fn new(economy: &Economy) -> Self {
        let (number, count) = (|name| economy.number(name), |name| economy.number(name) as usize);
        Self {
            firm: Firm {
                rho: number("rho"),
                sigma: number("sigma"),
                pledgeable: number("s"),
                adjustment: number("c"),
                issuance: number("e"),
                real_estate: number("h"),
                alpha: number("alpha"),
                phi: number("phi"),
                delta: number("delta"),
                r: number("r"),
                cash_spread: number("cash_spread"),
                tau: number("tau"),
                exit: number("exit"),
                rho_p: number("rho_p"),
                sigma_p: number("sigma_p"),
                intangible: number("I"),
                unsecured: number("d0"),
            },
            measurement: Measurement {
                unaccounted: number("U"),
                price_noise: number("sigma_u"),
                hidden_debt: number("kappa"),
            },
            sizes: Sizes { nz: count("nz"), np: count("np"), nk: count("nk"), nd: count("nd") },
            frisch: number("frisch"),
            tolerance: number("tolerance"),
            audit: count("audit"),
        }
    }

    fn shortfall(&self, policy: &Policy) -> Option<String> {
        (policy.error > self.tolerance).then(|| {
            let steps = counted(policy.rounds, "Bellman step");
            format!("after {steps} a value may be wrong by {:.1e}, which is above `tolerance`", policy.error)
        })
    }

    /// The largest gap to exhaustive search in `audit` shocks that are spread evenly; NaN if there are none.
    fn audit(&self, grid: &Grid, policy: &Policy, level: Level) -> Result<f64> {
        let (shocks, count) = (grid.shocks.count(), self.audit.min(grid.shocks.count()));
        let check = |place: usize| {
            let shock = (2 * place + 1) * shocks / (2 * count);
            exhaustive::audit(grid, shock, &policy.continuation, policy.of(grid, shock), level)
        };
        let findings: Vec<(f64, usize)> = (0..count).into_par_iter().map(check).collect();
        match findings.iter().map(|finding| finding.1).sum() {
            0 => Ok(findings.iter().map(|finding| finding.0).fold(f64::NAN, f64::max)),
            states => {
                fail!("exhaustive search finds a better choice in {}", counted(states, "state");
                    "this is a fault in pipeline, not in the spec: please report it")
            }
        }
    }

    fn solve(&self, detail: Detail, level: Level) -> Result<Solution> {
        let shocks = Shocks::new(&self.firm, self.sizes)?;
        let (grid, mass_tolerance) =
            (&Grid::new(&self.firm, &shocks, self.sizes)?, MASS_TOLERANCE * self.tolerance);
        let (mut policy, benchmark) = rayon::join(
            || Policy::solve(grid, self.tolerance, level),
            || benchmark::free_equity(grid, self.tolerance, mass_tolerance, level),
        );
        let gap = self.audit(grid, &policy, level)?;
        // Its memory serves the distribution.
        policy.continuation = Vec::new();
        let firms = Firms { grid, policy: &policy, measurement: &self.measurement };
        let mut distribution = Distribution::new(grid, &policy, mass_tolerance, level);
        let mut solution =
            Solution { moments: moments::stationary(&firms, &mut distribution), ..Solution::default() };
        let actual = Means { sales: solution.moment("mean_sales"), capital: solution.moment("mean_capital") };
        let unknown = Means { sales: f64::NAN, capital: f64::NAN };
        solution.moments.extend(benchmark::losses(
            &self.firm,
            self.frisch,
            actual,
            benchmark.unwrap_or(unknown),
        ));
        solution.moments.extend([("capital_points", grid.nk() as f64), ("exhaustive_gap", gap)]);
        solution.warnings = crowded_edges(&solution);
        let unsettled = (distribution.change > mass_tolerance).then(|| {
            format!(
                "after {} years a share of {:.1e} of firms still moves",
                distribution.years, distribution.change
            )
        });
        let no_benchmark =
            benchmark.is_none().then(|| "the economy with free equity does not settle".to_owned());
        solution.unconverged = self.shortfall(&policy).or(unsettled).or(no_benchmark);
        if detail == Detail::Tables {
            solution.tables = tables::all(&firms, &distribution);
        }
        Ok(solution)
    }
}

fn crowded_edges(solution: &Solution) -> Vec<String> {
    let edges = [
        ("mass_at_k_min", "have the least capital"),
        ("mass_at_k_max", "have the most capital"),
        ("mass_at_cash_bound", "hold the most cash"),
    ];
    let warning = |(name, place): (&str, &str)| {
        let mass = solution.moment(name);
        (mass > CROWDED)
            .then(|| format!("{:.1}% of firms {place} that the grid allows, so it may bind", 100.0 * mass))
    };
    edges.into_iter().filter_map(warning).collect()
}

impl Model for Collateral {
    fn about(&self) -> About {
        About {
            name: "collateral",
            summary: "Investment under a collateral constraint and costly equity, after Catherine et al. (2022). The defaults of \
         `tau`, `nz`, `np`, `nk` and `nd` are the paper's; the others are assumed.",
            parameters: PARAMETERS,
            moments: moments::MEANINGS,
            headline: &["beta", "net_leverage", "output_loss", "tfp_loss"],
            tables: tables::LAYOUTS,
            panel_columns: &simulation::COLUMNS,
        }
    }

    fn solve(&self, economy: &Economy, detail: Detail) -> Result<Solution> {
        on_pool(|| Settings::new(economy).solve(detail, Level::new()))
    }

    fn simulate(&self, economy: &Economy, sampling: &Sampling) -> Result<(Table, Solution)> {
        let settings = Settings::new(economy);
        let shocks = Shocks::new(&settings.firm, settings.sizes)?;
        let grid = &Grid::new(&settings.firm, &shocks, settings.sizes)?;
        let policy = &Policy::solve(grid, settings.tolerance, Level::new());
        let panel = simulation::panel(&Firms { grid, policy, measurement: &settings.measurement }, sampling);
        Ok((panel, Solution { unconverged: settings.shortfall(policy), ..Solution::default() }))
    }

    /// Choices jump between points of the grid, which makes `beta` jagged by about 0.007.
    fn difference_step(&self, parameter: &str) -> Option<f64> {
        let steps = [("rho", 0.015), ("sigma", 0.008), ("s", 0.05), ("c", 0.002), ("e", 0.02), ("h", 0.02)];
        let found = steps.iter().find(|step| step.0 == parameter).map(|step| step.1);
        found.or_else(|| ["I", "d0", "tau"].contains(&parameter).then_some(0.05))
    }
}

#[cfg(test)]
mod tests;
