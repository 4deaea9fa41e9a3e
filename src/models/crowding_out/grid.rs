//! The firms' states and technology. A state is numbered (z * capitals + k) * leverages + x.

use libm::{exp, log, pow};

use crate::error::{Result, fail};
use crate::models::Economy;
use crate::numerics::markov::{self, Ar1};

const MAX_STATES: usize = 3_000_000;
/// Tauchen's grid reaches so many unconditional standard deviations.
const WIDTH: f64 = 3.0;

/// A point between a grid's node `below` and the next, with the share of the way there.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    pub below: usize,
    pub above: f64,
}

impl Place {
    /// Flat beyond the ends. One node holds every point.
    pub fn on(nodes: &[f64], x: f64) -> Self {
        let [_, .., _] = nodes else { return Self::default() };
        let below = nodes.partition_point(|node| *node <= x).clamp(1, nodes.len() - 1) - 1;
        Self { below, above: ((x - nodes[below]) / (nodes[below + 1] - nodes[below])).clamp(0.0, 1.0) }
    }

    /// The nodes that have any weight, with it.
    pub fn nodes(self) -> impl Iterator<Item = (usize, f64)> + Clone {
        [(self.below, 1.0 - self.above), (self.below + 1, self.above)].into_iter().filter(|node| node.1 > 0.0)
    }
}

pub struct Grid {
    pub productivity: Vec<f64>,
    /// The chance of each productivity next year, row by row.
    pub moves: Vec<f64>,
    pub law: Vec<f64>,
    /// Even in logs.
    pub capital: Vec<f64>,
    /// Debt over capital; even, from zero.
    pub leverage: Vec<f64>,
    /// For each productivity and capital.
    pub output: Vec<f64>,
    pub entrant: Place,
    pub beta: f64,
    pub delta: f64,
    pub psi: f64,
    pub lambda: f64,
    pub tau: f64,
    pub fixed_cost: f64,
    /// What lenders get from a defaulter, per unit of its capital: theta (1 - delta).
    pub recovery: f64,
    /// The price of safe debt while funds are ample.
    pub safe_price: f64,
}

impl Grid {
    pub fn new(economy: &Economy) -> Result<Self> {
        let value = |name: &str| economy.number(name);
        let [nz, nk, nb] = ["nz", "nk", "nb"].map(|name| value(name) as usize);
        let (least, most) = (value("k_min"), value("k_max"));
        if least * value("entrant_size") >= most {
            fail!("`k_max` is {most}, which leaves no room above an entrant's capital"; "raise it, or lower `k_min`");
        }
        if nz * nk * nb > MAX_STATES {
            fail!("the grid has {} states, and the limit is {MAX_STATES}", nz * nk * nb; "lower `nz`, `nk` or `nb`");
        }
        let (logs, moves) = Ar1 { rho: value("rho"), sigma: value("sigma"), mu: 0.0 }.tauchen(nz, WIDTH);
        let Some(law) = markov::stationary(&moves) else {
            fail!("productivity never moves between the nodes of its grid"; "raise `nz`, or lower `rho`");
        };
        let even = |count: usize| (0..count).map(move |node| node as f64 / (count - 1) as f64);
        let productivity: Vec<f64> = logs.iter().map(|&z| value("z_level") * exp(z)).collect();
        let capital: Vec<f64> = even(nk).map(|along| least * exp(along * log(most / least))).collect();
        let alpha = value("alpha");
        Ok(Self {
            output: productivity
                .iter()
                .flat_map(|z| capital.iter().map(move |&k| z * pow(k, alpha)))
                .collect(),
            entrant: Place::on(&capital, least * value("entrant_size")),
            leverage: even(nb).map(|along| along * value("leverage_max")).collect(),
            moves: moves.transpose().as_slice().to_vec(),
            productivity,
            law,
            capital,
            beta: value("beta"),
            delta: value("delta"),
            psi: value("psi"),
            lambda: value("lambda"),
            tau: value("tau"),
            fixed_cost: value("fixed_cost"),
            recovery: value("theta") * (1.0 - value("delta")),
            safe_price: value("beta_lender"),
        })
    }

    /// The states of one productivity.
    pub fn slab(&self) -> usize {
        self.capital.len() * self.leverage.len()
    }

    pub fn states(&self) -> usize {
        self.productivity.len() * self.slab()
    }

    pub fn capital_of(&self, state: usize) -> f64 {
        self.capital[state % self.slab() / self.leverage.len()]
    }

    pub fn leverage_of(&self, state: usize) -> f64 {
        self.leverage[state % self.leverage.len()]
    }

    pub fn output_of(&self, state: usize) -> f64 {
        self.output[state / self.leverage.len()]
    }

    /// The cash flow before debt, old or new, of the firms in a `row` (z * capitals + k) that choose `next`.
    pub fn cash_before_debt(&self, row: usize, next: f64) -> f64 {
        let capital = self.capital[row % self.capital.len()];
        let change = next - capital;
        (1.0 - self.tau) * (self.output[row] - self.fixed_cost)
            - self.delta * capital
            - change
            - 0.5 * self.psi * change * change / capital
    }

    /// What owners get from a cash flow: issuing equity costs lambda times its square (equation 13).
    pub fn payout(&self, cash_flow: f64) -> f64 {
        let issued = if cash_flow < 0.0 { cash_flow } else { 0.0 };
        cash_flow - self.lambda * issued * issued
    }

    /// The states of entrants, with their shares.
    pub fn entrants(&self) -> impl Iterator<Item = (usize, f64)> {
        self.law.iter().enumerate().flat_map(move |(z, chance)| {
            self.entrant
                .nodes()
                .map(move |(k, share)| (z * self.slab() + k * self.leverage.len(), chance * share))
        })
    }

    /// The expectation of next year's `values`, given this year's productivity.
    pub fn expect(&self, values: &[f64]) -> Vec<f64> {
        self.mix(values, |now, next| self.moves[now * self.productivity.len() + next])
    }

    /// Masses after productivity has moved.
    pub fn spread(&self, masses: &[f64]) -> Vec<f64> {
        self.mix(masses, |next, now| self.moves[now * self.productivity.len() + next])
    }

    fn mix(&self, slabs: &[f64], weight: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let mut mixed = vec![0.0; slabs.len()];
        for (to, target) in mixed.chunks_exact_mut(self.slab()).enumerate() {
            for (from, source) in slabs.chunks_exact(self.slab()).enumerate() {
                let weight = weight(to, from);
                if weight > 1e-18 {
                    target.iter_mut().zip(source).for_each(|(sum, x)| *sum += weight * x);
                }
            }
        }
        mixed
    }
}
