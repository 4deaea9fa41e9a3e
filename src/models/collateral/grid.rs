//! The firm's primitives, and the grids on which it chooses (Internet Appendix, section II.A.1).
//!
//! A shock is a pair of productivity and house price, numbered `z * np + p`. A column is a pair of capital and
//! debt, numbered `k * stride + n`. Rows of debt are padded to whole tiles with copies of their last point.

use libm::{exp, log, pow};

use crate::error::{Result, fail};
use crate::numerics::algebra::Matrix;
use crate::numerics::least_squares::portable_cross;
use crate::numerics::markov::{self, Ar1};

/// How many columns are stored side by side for one shock.
pub const TILE: usize = 16;
/// A policy is a column, in 16 bits.
const MAX_COLUMNS: usize = 1 << 16;
/// About 3 GB of memory.
const MAX_STATES: usize = 100_000_000;
/// The reach of both Tauchen grids, in unconditional standard deviations.
const REACH: f64 = 2.5;

#[derive(Clone, Debug)]
pub struct Firm {
    pub rho: f64,
    pub sigma: f64,
    pub pledgeable: f64,
    pub adjustment: f64,
    pub issuance: f64,
    pub real_estate: f64,
    pub alpha: f64,
    pub phi: f64,
    pub delta: f64,
    pub r: f64,
    pub cash_spread: f64,
    pub tau: f64,
    pub exit: f64,
    pub rho_p: f64,
    pub sigma_p: f64,
    pub intangible: f64,
    pub unsecured: f64,
}

impl Firm {
    /// The curvature of profit in capital, once labour is chosen.
    pub fn theta(&self) -> f64 {
        self.alpha * (self.phi - 1.0) / (1.0 + self.alpha * (self.phi - 1.0))
    }

    pub fn user_cost(&self) -> f64 {
        self.delta + self.r / ((1.0 - self.exit) * (1.0 - self.tau))
    }

    /// The discount factor of a firm that may not survive.
    pub fn discount(&self) -> f64 {
        (1.0 - self.exit) / (1.0 + self.r)
    }

    pub fn sales_per_profit(&self) -> f64 {
        1.0 / (1.0 - (1.0 - self.alpha) * (self.phi - 1.0) / self.phi)
    }

    fn rate(&self, debt: f64) -> f64 {
        if debt > 0.0 { self.r } else { (1.0 - self.cash_spread) * self.r }
    }

    /// The most that a firm with `capital` can borrow against buildings at `price`.
    fn limit(&self, capital: f64, price: f64) -> f64 {
        let machines = (1.0 - self.delta) * (1.0 - self.intangible) * capital;
        (self.pledgeable * (machines + price * self.real_estate) + self.unsecured) / (1.0 + self.r)
    }

    /// What a payout is worth to the owners, who bear the cost of raising equity.
    pub fn worth(&self, payout: f64) -> f64 {
        payout.min((1.0 + self.issuance) * payout)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    pub nz: usize,
    pub np: usize,
    /// 0 for the appendix's rule: a step of half the depreciation rate.
    pub nk: usize,
    pub nd: usize,
}

/// The two shocks, which are independent.
pub struct Shocks {
    pub productivity: Vec<f64>,
    pub prices: Vec<f64>,
    pub z_moves: Matrix,
    pub p_moves: Matrix,
    /// The stationary law of the pair.
    pub law: Vec<f64>,
}

impl Shocks {
    pub fn new(firm: &Firm, sizes: Sizes) -> Result<Self> {
        let chain = |rho: f64, sigma: f64, states: usize, names: [&str; 2]| {
            let (nodes, moves) = Ar1 { rho, sigma, mu: 0.0 }.tauchen(states, REACH);
            let Some(law) = markov::stationary(&moves) else {
                fail!("at `{}` = {rho}, a chain of {states} states never moves", names[0]; "raise `{}`", names[1]);
            };
            Ok((nodes, moves, law))
        };
        let (productivity, z_moves, z_law) = chain(firm.rho, firm.sigma, sizes.nz, ["rho", "nz"])?;
        let (log_prices, p_moves, p_law) = chain(firm.rho_p, firm.sigma_p, sizes.np, ["rho_p", "np"])?;
        let law = z_law.iter().flat_map(|z| p_law.iter().map(move |p| z * p)).collect();
        Ok(Self { productivity, prices: log_prices.into_iter().map(exp).collect(), z_moves, p_moves, law })
    }

    pub fn count(&self) -> usize {
        self.law.len()
    }

    /// The expected discounted sum of `flows` from each shock on. Each pass doubles the horizon.
    pub fn present_value(&self, flows: &[f64], mut discount: f64) -> Vec<f64> {
        let product = |a: &Matrix, b: &Matrix| portable_cross(&a.transpose(), b);
        let (mut z_moves, mut p_moves) = (self.z_moves.transpose(), self.p_moves.clone());
        let mut total = Matrix::from_column_slice(p_moves.nrows(), z_moves.nrows(), flows);
        while discount > 1e-17 {
            total += product(&product(&p_moves, &total), &z_moves) * discount;
            (z_moves, p_moves) = (product(&z_moves, &z_moves), product(&p_moves, &p_moves));
            discount *= discount;
        }
        total.as_slice().to_vec()
    }

    /// The numbers of a shock's productivity and price.
    pub fn split(&self, shock: usize) -> (usize, usize) {
        (shock / self.prices.len(), shock % self.prices.len())
    }
}

pub struct Grid<'a> {
    pub firm: &'a Firm,
    pub shocks: &'a Shocks,
    pub capital: Vec<f64>,
    pub nd: usize,
    /// `nd` with its padding.
    pub stride: usize,
    /// By column, and falling along each row: debt, and what repaying it takes after tax.
    pub debt: Vec<f64>,
    pub repayment: Vec<f64>,
    /// By column: the present value of what owners get if the firm exits.
    pub scrap: Vec<f64>,
    /// By productivity and capital: profit, and what is left of it after tax.
    profit: Vec<f64>,
    income: Vec<f64>,
    /// By price and capital: the first point of debt that the collateral covers.
    first_feasible: Vec<u16>,
    /// By capital and next year's, in rows of whole tiles: investment with its adjustment cost.
    cost: Vec<f64>,
}

/// Whole tiles, and a power of two so that a column's capital takes no division.
fn stride(nd: usize) -> usize {
    nd.next_power_of_two().max(TILE)
}

impl<'a> Grid<'a> {
    pub fn new(firm: &'a Firm, shocks: &'a Shocks, sizes: Sizes) -> Result<Self> {
        // The capital of a firm without frictions at the highest productivity, and its inverse at the lowest.
        let top = (firm.phi - 1.0) * shocks.productivity[shocks.productivity.len() - 1];
        let step =
            if sizes.nk == 0 { log(1.0 + 0.5 * firm.delta) } else { 2.0 * top / (sizes.nk - 1) as f64 };
        let nk = if sizes.nk == 0 { ((2.0 * top / step) as usize).saturating_add(1) } else { sizes.nk };
        let stride = stride(sizes.nd);
        if top > 20.0 {
            fail!("capital would range over a factor of exp({:.0}), beyond the precision of a value", 2.0 * top;
                "lower `rho`, `sigma` or `phi`");
        }
        if nk < 2 {
            fail!("the grid for capital has one point"; "set `nk` to 2 or more, or raise `sigma`");
        }
        if nk > MAX_COLUMNS / stride || nk * stride * shocks.count() > MAX_STATES {
            let most = (MAX_COLUMNS / stride).min(MAX_STATES / (stride * shocks.count()));
            fail!("the grid for capital has {nk} points, and the other grids leave room for {most}";
                "set a smaller `nk`, or lower `nd`, `nz` or `np`");
        }
        Ok(Self::on(firm, shocks, (0..nk).map(|k| exp(k as f64 * step - top)).collect(), sizes.nd))
    }

    /// The same range of capital on `nk` points.
    pub fn coarsened(&self, nk: usize) -> Self {
        let (low, high) = (self.capital[0], self.capital[self.nk() - 1]);
        let capital = (0..nk).map(|k| low * pow(high / low, k as f64 / (nk - 1) as f64)).collect();
        Self::on(self.firm, self.shocks, capital, self.nd)
    }

    fn on(firm: &'a Firm, shocks: &'a Shocks, capital: Vec<f64>, nd: usize) -> Self {
        let (stride, prices) = (stride(nd), &shocks.prices);
        // The appendix prints an exponent of 3n, which gives 3 points. With 0.3n it has its 29.
        let share = |n: usize| 1.0 - 0.001 * exp(8.4 * n.min(nd - 1) as f64 / (nd - 1) as f64);
        let shares: Vec<f64> = (0..stride).map(share).collect();
        let limits = capital.iter().map(|&k| firm.limit(k, prices[prices.len() - 1]));
        let debt: Vec<f64> = limits.flat_map(|limit| shares.iter().map(move |share| limit * share)).collect();
        let repayment = debt.iter().map(|&d| (1.0 + (1.0 - firm.tau) * firm.rate(d)) * d).collect();
        let scrap = |(column, &d): (usize, &f64)| {
            firm.exit / (1.0 + firm.r) * (capital[column / stride] - (1.0 + firm.rate(d)) * d)
        };

        let theta = firm.theta();
        let curved: Vec<f64> = capital.iter().map(|&k| pow(k, theta)).collect();
        let levels =
            shocks.productivity.iter().map(|z| firm.user_cost() / theta * exp(z * theta / firm.alpha));
        let profit: Vec<f64> = levels.flat_map(|level| curved.iter().map(move |k| level * k)).collect();
        let after_tax = |(profit, k): (&f64, &f64)| (1.0 - firm.tau) * profit + firm.tau * firm.delta * k;

        let mut first_feasible = Vec::new();
        for moves in shocks.p_moves.row_iter() {
            let expected: f64 = moves.iter().zip(prices).map(|(chance, price)| chance * price).sum();
            first_feasible.extend(capital.iter().zip(debt.chunks(stride)).map(|(&k, row)| {
                let limit = firm.limit(k, expected);
                row.partition_point(|&d| d > limit) as u16
            }));
        }
        let mut cost = Vec::new();
        for &k in &capital {
            let investments = capital.iter().map(|next| next - (1.0 - firm.delta) * k);
            cost.extend(investments.map(|i| i + 0.5 * firm.adjustment * i * i / k));
            cost.resize(cost.len().next_multiple_of(TILE), f64::INFINITY);
        }
        Self {
            scrap: debt.iter().enumerate().map(scrap).collect(),
            income: profit.iter().zip(capital.iter().cycle()).map(after_tax).collect(),
            firm,
            shocks,
            capital,
            nd,
            stride,
            debt,
            repayment,
            profit,
            first_feasible,
            cost,
        }
    }

    pub fn nk(&self) -> usize {
        self.capital.len()
    }

    pub fn columns(&self) -> usize {
        self.debt.len()
    }

    /// The columns that are not padding.
    pub fn states(&self) -> impl Iterator<Item = usize> {
        (0..self.columns()).filter(|column| column % self.stride < self.nd)
    }

    pub fn capital_of(&self, column: usize) -> usize {
        column >> self.stride.trailing_zeros()
    }

    /// Where a shock and a column are in an array of tiles.
    pub fn tiled(&self, shock: usize, column: usize) -> usize {
        (column / TILE * self.shocks.count() + shock) * TILE + column % TILE
    }

    pub fn profit(&self, z: usize) -> &[f64] {
        &self.profit[z * self.nk()..][..self.nk()]
    }

    pub fn income(&self, z: usize) -> &[f64] {
        &self.income[z * self.nk()..][..self.nk()]
    }

    pub fn first_feasible(&self, p: usize) -> &[u16] {
        &self.first_feasible[p * self.nk()..][..self.nk()]
    }

    /// The cost of moving from capital `k` to each point; infinite in the padding.
    pub fn costs(&self, k: usize) -> &[f64] {
        let width = self.nk().next_multiple_of(TILE);
        &self.cost[k * width..][..width]
    }

    pub fn cash(&self, z: usize, column: usize) -> f64 {
        self.income(z)[self.capital_of(column)] - self.repayment[column]
    }

    /// Dividends if positive, and new equity if negative.
    pub fn payout(&self, z: usize, column: usize, choice: usize) -> f64 {
        self.cash(z, column) - self.costs(self.capital_of(column))[self.capital_of(choice)]
            + self.debt[choice]
    }
}
