//! Recurring fiscal shocks, by Krusell and Smith's method (the paper's appendix B.1). Firms solve under forecasting
//! rules, the economy is simulated with the market cleared in every year, and the rules are fitted anew.

use std::sync::Arc;

use libm::{exp, log};
use rayon::prelude::*;

use super::credit::{Menus, Prospects};
use super::firm::Problem;
use super::forecasts::{Fit, Form, Rules, State};
use super::grid::Place;
use super::iteration::iterate;
use super::market::Cleared;
use super::stationary::Stationary;
use super::year::{Totals, Year};
use crate::error::{Result, fail};
use crate::models::Economy;
use crate::numerics::random::Seed;

/// Years that are simulated before those that count.
const BURN_IN: usize = 50;
/// The rules have settled when no forecast of m moves by more. Their coefficients need not: the regressors are
/// nearly collinear.
pub const TOLERANCE: f64 = 5e-5;
const MAX_ROUNDS: usize = 20;
const DAMPING: f64 = 0.5;
/// Of firms' values. The rules' own errors are far larger.
const VALUE_TOLERANCE: f64 = 5e-5;

#[derive(Clone, Copy)]
pub struct Record {
    pub state: State,
    pub new_debt: f64,
    pub totals: Totals,
    pub excess_demand: f64,
}

pub struct Risk<'a> {
    pub rules: Rules<'a>,
    /// The nodes for debt.
    pub debts: Vec<f64>,
    /// The chance that each regime lasts.
    stays: [f64; 2],
    regimes: Vec<usize>,
}

pub struct Equilibrium {
    pub history: Vec<Record>,
    pub fits: [Fit; 2],
    pub rounds: usize,
    /// How far the last fit moved a forecast of m.
    pub change: f64,
    pub residual: f64,
    pub shortfall: Option<String>,
}

impl<'a> Risk<'a> {
    pub fn new(parameters: &Economy, economy: &'a Stationary, years: usize, seed: Seed) -> Result<Self> {
        let form = if parameters.choice("rules") == "printed" { Form::Printed } else { Form::Capital };
        let [shocks, stays] = [["shock_normal", "shock_bad"], ["stay_normal", "stay_bad"]]
            .map(|names| names.map(|name| parameters.number(name)));
        let mut stream = seed.stream(0);
        let switch = |regime: &usize| Some(if stream.chance(stays[*regime]) { *regime } else { 1 - regime });
        let regimes: Vec<usize> = std::iter::successors(Some(0), switch).take(BURN_IN + years).collect();

        // The grid covers what debt does without a premium, and some more above, which the premium adds.
        let (sovereign, price) = (&economy.sovereign, economy.grid.safe_price);
        let borrow = |debt: &mut f64, regime: &usize| {
            Some(std::mem::replace(debt, sovereign.borrow(*debt, shocks[*regime], price)))
        };
        let (least, most) = regimes
            .iter()
            .scan(sovereign.debt, borrow)
            .fold((f64::MAX, f64::MIN), |(least, most), debt| (least.min(debt), most.max(debt)));
        if economy.public_loans(most, price) >= economy.funds() {
            fail!("under these fiscal shocks, sovereign debt reaches {most:.0}% of output, and takes all the intermediary's funds";
                "use milder shocks, or a fiscal rule under which `debt_persistence` is below 1");
        }
        let (low, high) = (least - 0.1 * (most - least) - 0.1, most + 0.2 * (most - least) + 0.1);
        let count = if form == Form::Printed { 5 } else { 9 };
        let debts =
            (0..count).map(|node| low + (high - low) * f64::from(node) / f64::from(count - 1)).collect();
        Ok(Self { rules: Rules::new(form, economy, shocks), debts, stays, regimes })
    }

    /// The aggregate states at which firms solve, with m changing fastest.
    fn nodes(&self) -> Vec<State> {
        let [moments, ms] = self.rules.nodes();
        let mut nodes = Vec::new();
        for (regime, &debt) in (0..2).flat_map(|regime| self.debts.iter().map(move |debt| (regime, debt))) {
            let states =
                moments.iter().flat_map(|&moment| ms.iter().map(move |&m| State { regime, debt, moment, m }));
            nodes.extend(states.map(|state| self.rules.complete(state)));
        }
        nodes
    }

    fn price(&self, state: State) -> f64 {
        self.rules.economy.grid.safe_price * exp(-state.m)
    }

    pub fn new_debt(&self, state: State) -> f64 {
        self.rules.economy.sovereign.borrow(state.debt, self.rules.shocks[state.regime], self.price(state))
    }

    /// The loans on offer in `state`, given firms' `prospects` at each node. Interpolation is flat beyond the nodes.
    fn menus(&self, prospects: &[Prospects], state: State) -> Menus {
        let ([moments, ms], grid, mut parts) = (self.rules.nodes(), &self.rules.economy.grid, Vec::new());
        for regime in 0..2 {
            let stays = self.stays[state.regime];
            let chance = if regime == state.regime { stays } else { 1.0 - stays };
            let next = self.rules.next(state, self.new_debt(state), regime);
            for (debt, by_debt) in Place::on(&self.debts, next.debt).nodes() {
                for (moment, by_moment) in Place::on(moments, next.moment).nodes() {
                    let first = ((regime * self.debts.len() + debt) * moments.len() + moment) * ms.len();
                    let part = |(m, by_m): (usize, f64)| {
                        (&prospects[first + m], chance * by_debt * by_moment * by_m)
                    };
                    parts.extend(Place::on(ms, next.m).nodes().map(part));
                }
            }
        }
        Menus::new(grid, &Prospects::blend(grid, parts.into_iter()))
    }

    fn prospects(&self, values: &[f64]) -> Vec<Prospects> {
        let grid = &self.rules.economy.grid;
        values.par_chunks(grid.states()).map(|values| Prospects::new(grid, values)).collect()
    }

    /// The years after the burn-in. `prices` are guesses, and are replaced by those that clear the market.
    fn simulate(&self, prospects: &[Prospects], prices: &mut [f64]) -> Result<Vec<Record>> {
        let economy = self.rules.economy;
        let (grid, mut masses, mut debt) = (&economy.grid, economy.masses.clone(), economy.sovereign.debt);
        let mut history = Vec::new();
        for (year, (&regime, price)) in self.regimes.iter().zip(prices).enumerate() {
            let moment = self.rules.moment_of(&masses);
            let at = |price: f64| State { regime, debt, moment, m: log(grid.safe_price / price) };
            // The trial price enters the forecasts too.
            let decide = |price: f64| {
                Arc::new(Year::new(
                    &Problem { grid, menus: &self.menus(prospects, at(price)), price },
                    Some(&masses),
                ))
            };
            let left = |price: f64| economy.funds() - economy.public_loans(self.new_debt(at(price)), price);
            let cleared = Cleared::find(grid, &masses, *price, decide, left)
                .map_err(|error| error.within(format!("simulated year {year}")))?;
            *price = cleared.price();
            let totals = cleared.totals(grid, &masses);
            let excess_demand = totals.loans - cleared.mean(|year| left(year.price));
            let new_debt = cleared.mean(|year| self.new_debt(at(year.price)));
            history.push(Record { state: at(*price), new_debt, totals, excess_demand });
            (debt, masses) = (new_debt, cleared.advance(grid, &masses));
        }
        Ok(history.split_off(BURN_IN))
    }

    /// Leaves the rules at their last fit.
    pub fn solve(&mut self) -> Result<Equilibrium> {
        let Stationary { grid, solved, .. } = self.rules.economy;
        let (mut values, mut prices) =
            (solved.values.repeat(self.nodes().len()), vec![grid.safe_price; self.regimes.len()]);
        let mut rounds = 0;
        loop {
            rounds += 1;
            let nodes = self.nodes();
            let solved = iterate(values, VALUE_TOLERANCE, |values| {
                let prospects = self.prospects(values);
                let at_node = |&node: &State| {
                    Problem { grid, menus: &self.menus(&prospects, node), price: self.price(node) }.values()
                };
                nodes.par_iter().map(at_node).collect::<Vec<_>>().concat()
            });
            let history = self.simulate(&self.prospects(&solved.values), &mut prices)?;
            let states: Vec<State> = history.iter().map(|record| record.state).collect();
            let fits = self.rules.fit(&states);
            let fitted = Rules {
                coefficients: fits.each_ref().map(|fit| fit.coefficients.clone()),
                ..self.rules.clone()
            };
            let moved = |pair: &[State]| {
                let [old, new] =
                    [&self.rules, &fitted].map(|rules| rules.next(pair[0], pair[1].debt, pair[1].regime).m);
                (new - old).abs()
            };
            let change = states.windows(2).map(moved).fold(0.0, f64::max);
            if change <= TOLERANCE || rounds == MAX_ROUNDS {
                let unsettled = (change > TOLERANCE).then(|| {
                    format!("after {rounds} rounds, refitting the rules still moves a forecast of mu by {change:.1e} (tolerance {TOLERANCE:e})")
                });
                self.rules = fitted;
                let shortfall = solved.shortfall().or(unsettled);
                return Ok(Equilibrium {
                    history,
                    fits,
                    rounds,
                    change,
                    residual: solved.residual,
                    shortfall,
                });
            }
            let pace = if rounds == 1 { 1.0 } else { DAMPING };
            for (old, new) in
                self.rules.coefficients.iter_mut().flatten().zip(fitted.coefficients.iter().flatten())
            {
                *old += pace * (new - *old);
            }
            values = solved.values;
        }
    }
}
