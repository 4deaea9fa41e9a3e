//! The firm's choice of capital and debt (equation 3), given its menus of loans.
//!
//! A borrowed unit costs r in next year's worth, and is worth 1 - 2 lambda d to a firm with cash flow d < 0, or 1
//! to one that pays dividends. So a firm takes every loan with r <= 1, and a dearer one while d < (1 - r) / (2
//! lambda). More old debt never means a smaller loan, so one pointer that moves up the menu replaces the search.

use libm::{exp, log};
use rayon::prelude::*;

use super::credit::{Loan, Menus};
use super::grid::{Grid, Place};

/// A parabola may raise a value by at most this share of capital; at a kink it would overshoot.
const MOST_GAIN: f64 = 0.002;

/// What a firm does. It is a lottery over two neighbouring capitals, each with its own loan.
#[derive(Clone, Copy, Default)]
pub struct Choice {
    pub capital: f64,
    pub place: Place,
    pub leverages: [f64; 2],
    pub debt: f64,
    /// The money that the debt raises.
    pub loans: f64,
    /// Before the cost of issuing; negative if the firm issues equity.
    pub cash_flow: f64,
}

/// A stretch of a menu at one price, from one loan up to the next.
#[derive(Clone, Copy)]
struct Stretch {
    raised: f64,
    worth: f64,
    rate: f64,
    /// The cash flow that a firm on this stretch keeps.
    target: f64,
    /// A firm with no more cash than this before borrowing goes on to the next stretch.
    passed_at: f64,
}

/// The firms' problem in one year.
pub struct Problem<'a> {
    pub grid: &'a Grid,
    pub menus: &'a Menus,
    /// Of safe debt: beta_lender / (1 + mu).
    pub price: f64,
}

impl Problem<'_> {
    /// The value in every state.
    pub fn values(&self) -> Vec<f64> {
        let (grid, mut values) = (self.grid, vec![0.0; self.grid.states()]);
        let reach = vec![grid.leverage.len(); grid.capital.len()];
        let slabs = values.par_chunks_mut(grid.slab()).enumerate();
        slabs.for_each(|(z, values)| self.search(z, &reach, |state, value, _| values[state] = value));
        values
    }

    /// Values and choices for the first `reach[k]` leverages of each capital. The others are left at zero.
    pub fn decide(&self, reach: &[usize]) -> (Vec<f64>, Vec<Choice>) {
        let grid = self.grid;
        let (mut values, mut choices) = (vec![0.0; grid.states()], vec![Choice::default(); grid.states()]);
        let slabs = values.par_chunks_mut(grid.slab()).zip(choices.par_chunks_mut(grid.slab())).enumerate();
        let log_step = log(grid.capital[1] / grid.capital[0]);
        slabs.for_each(|(z, (values, choices))| {
            self.search(z, reach, |state, value, (node, offset)| {
                let capital = grid.capital[node] * exp(offset * log_step);
                let below = (node - usize::from(offset < 0.0)).min(grid.capital.len() - 2);
                let above = (capital - grid.capital[below]) / (grid.capital[below + 1] - grid.capital[below]);
                values[state] = value;
                choices[state] = self.finance(z * grid.slab() + state, capital, Place { below, above });
            });
        });
        (values, choices)
    }

    /// The stretches of a menu that a firm may stop on.
    fn stretches(&self, loans: &[Loan]) -> Vec<Stretch> {
        let per_rate = 0.5 / self.grid.lambda.max(1e-12);
        let stretch = |(place, loan): (usize, &Loan)| {
            let rate = loan.cost / self.price;
            let (rate, target, passed_at) = match loans.get(place + 1) {
                Some(next) => {
                    (rate, (1.0 - rate) * per_rate, (1.0 - rate) * per_rate - self.price * next.repayment)
                }
                None => (0.0, f64::NEG_INFINITY, f64::NEG_INFINITY),
            };
            Stretch { raised: self.price * loan.repayment, worth: loan.worth, rate, target, passed_at }
        };
        loans.iter().enumerate().skip_while(|(_, loan)| loan.cost <= self.price).map(stretch).collect()
    }

    /// Gives `found` each state of the productivity `z`, counted within it, its value, and its best capital as a node
    /// and a fraction of a step. Liquidating makes the objective non-concave, so no capital is passed over
    /// without a bound.
    fn search(&self, z: usize, reach: &[usize], mut found: impl FnMut(usize, f64, (usize, f64))) {
        let grid = self.grid;
        let (nk, nb) = (grid.capital.len(), grid.leverage.len());
        let menus: Vec<Vec<Stretch>> =
            (0..nk).map(|next| self.stretches(self.menus.of(z * nk + next))).collect();
        // The objective of `next` at `cash`. `on` is a stretch that such a firm reaches, and moves to the one it stops on.
        let evaluate = |next: usize, cash: f64, on: &mut usize| {
            let menu = &menus[next][..];
            while cash <= menu[*on].passed_at {
                *on += 1;
            }
            let Stretch { raised, worth, rate, target, .. } = menu[*on];
            let least = cash + raised;
            let cash_flow = if target > least { target } else { least };
            grid.payout(cash_flow) + worth - rate * (cash_flow - least)
        };
        let (mut objective, mut best) = (vec![0.0; nk * nb], vec![(0.0, 0); nb]);
        let (mut debts, mut cash, mut skipped) = (Vec::new(), vec![0.0; nk], vec![0; nk]);
        for (k, &capital) in grid.capital.iter().enumerate().filter(|(k, _)| reach[*k] > 0) {
            debts.clear();
            debts.extend(grid.leverage[..reach[k]].iter().map(|leverage| leverage * capital));
            best.fill((f64::NEG_INFINITY, 0));
            cash.iter_mut()
                .zip(&grid.capital)
                .for_each(|(cash, &next)| *cash = grid.cash_before_debt(z * nk + k, next));
            // Were equity free, a capital would be worth this less the debt. With more debt the best choice falls ever
            // further short of such a ceiling, so a capital need be tried only from the debt at which its own is higher.
            let ceiling = |next: usize| cash[next] + menus[next][0].raised + menus[next][0].worth;
            let lead = (1..nk).fold(0, |lead, next| if ceiling(next) > ceiling(lead) { next } else { lead });
            let mut from = 0;
            for next in (0..=lead).rev().chain(lead + 1..nk) {
                let is_beaten = |x: usize| best[x].0 + debts[x] > ceiling(next);
                while from > 0 && !is_beaten(from - 1) {
                    from -= 1;
                }
                while from < debts.len() && is_beaten(from) {
                    from += 1;
                }
                let (objective, mut on) = (&mut objective[next * nb + from..], 0);
                for ((debt, objective), best) in debts[from..].iter().zip(objective).zip(&mut best[from..]) {
                    *objective = evaluate(next, cash[next] - debt, &mut on);
                    *best = if *objective > best.0 { (*objective, next) } else { *best };
                }
                skipped[next] = from;
            }
            for (x, &(_, node)) in best[..debts.len()].iter().enumerate() {
                let at = |next: usize| match x < skipped[next] {
                    true => evaluate(next, cash[next] - debts[x], &mut 0),
                    false => objective[next * nb + x],
                };
                // The peak of the parabola around a node, within half a step of it, and its place.
                let refined = |node: usize| {
                    let middle = node.clamp(1, nk - 2);
                    let (low, centre, high) = (at(middle - 1), at(middle), at(middle + 1));
                    let (slope, bend) = (0.5 * (high - low), high - 2.0 * centre + low);
                    let own = node as f64 - middle as f64;
                    let peak = if bend < 0.0 {
                        (-slope / bend).clamp(own - 0.5, own + 0.5).clamp(-1.0, 1.0)
                    } else {
                        own
                    };
                    let most = [low, centre, high][node + 1 - middle] + MOST_GAIN * grid.capital[node];
                    ((centre + peak * (slope + 0.5 * bend * peak)).min(most), peak - own)
                };
                let (mut value, offset) = refined(node);
                // Two nodes that tie have different parabolas. Without the other's, the value would jump there, and
                // iteration would cycle.
                if offset.abs() > 0.25 {
                    value = value.max(refined(if offset > 0.0 { node + 1 } else { node - 1 }).0);
                }
                found(k * nb + x, value, (node, offset));
            }
        }
    }

    fn finance(&self, state: usize, capital: f64, place: Place) -> Choice {
        let (grid, mut choice) = (self.grid, Choice { capital, place, ..Choice::default() });
        let (row, owed) = (state / grid.leverage.len(), grid.leverage_of(state) * grid.capital_of(state));
        let first_row = row - row % grid.capital.len();
        for (next, weight) in place.nodes() {
            let cash = grid.cash_before_debt(row, grid.capital[next]) - owed;
            let (leverage, raised) = self.borrow(self.menus.of(first_row + next), cash);
            choice.leverages[next - place.below] = leverage;
            choice.debt += weight * leverage * grid.capital[next];
            choice.loans += weight * raised;
        }
        choice.cash_flow = grid.cash_before_debt(row, capital) - owed + choice.loans;
        choice
    }

    /// The leverage that a firm with `cash` chooses, and what it raises. The cost of a borrowed unit is taken to be
    /// linear between the middles of the stretches, so that the loan moves smoothly with the price.
    fn borrow(&self, loans: &[Loan], cash: f64) -> (f64, f64) {
        let (last, lambda) = (loans.len() - 1, self.grid.lambda);
        if last == 0 {
            return (loans[0].leverage, self.price * loans[0].repayment);
        }
        // Knot 0 is the smallest loan, knots 1 to `last` are the middles, and the final knot is the largest loan.
        let knot = |knot: usize| {
            let (from, to) = (&loans[knot.saturating_sub(1)], &loans[knot.min(last)]);
            let rate = loans[knot.clamp(1, last) - 1].cost / self.price;
            (0.5 * self.price * (from.repayment + to.repayment), rate)
        };
        let gain = |(raised, rate): (f64, f64)| 1.0 - 2.0 * lambda * (cash + raised).min(0.0) - rate;
        let (mut worthwhile, mut too_dear) = (0, last + 2);
        while worthwhile < too_dear {
            let middle = (worthwhile + too_dear) / 2;
            (worthwhile, too_dear) =
                if gain(knot(middle)) > 0.0 { (middle + 1, too_dear) } else { (worthwhile, middle) };
        }
        let raised = if too_dear == 0 || too_dear == last + 2 {
            knot(too_dear.min(last + 1)).0
        } else {
            let (mut low, mut high) = (knot(too_dear - 1), knot(too_dear));
            // The gain has a kink where the firm stops issuing equity.
            if low.0 < -cash && -cash < high.0 {
                let kink = (-cash, low.1 + (high.1 - low.1) * (-cash - low.0) / (high.0 - low.0));
                (low, high) = if gain(kink) > 0.0 { (kink, high) } else { (low, kink) };
            }
            low.0 + (high.0 - low.0) * gain(low) / (gain(low) - gain(high))
        };
        let near = too_dear.clamp(1, last + 1) - 1;
        let from =
            (near - usize::from(near > 0 && raised < self.price * loans[near].repayment)).min(last - 1);
        let (from, to) = (&loans[from], &loans[from + 1]);
        let along = (raised / self.price - from.repayment) / (to.repayment - from.repayment);
        (from.leverage + along * (to.leverage - from.leverage), raised)
    }
}
