//! The value of carrying on, and the choice that follows from it (equations S26 and S27).
//!
//! With cash a = s - theta F, a firm that produces is worth a + P, and one that leaves or defaults is worth a:
//! P(a, z, xi) = the most of surplus + beta g(s', z) over the plans that a pays for, and
//! g(s', z) = d E[max(P', 0), if a' >= 0]. Only g is stored. The objective is not concave, so every node is tried.

use libm::exp;
use rayon::prelude::*;

use super::firm::{Firm, Plan, REACH, Scales};
use crate::numerics::normal;

const Z_NODES: usize = 17;
const XI_NODES: usize = 25;
/// For the shocks that are spread over a grid, which costs nothing per iteration.
const FINE_NODES: usize = 201;
const TOLERANCE: f64 = 1e-9;
const MAX_ITERATIONS: usize = 5000;

pub struct Continuation {
    /// g, for each node of log z, on an even grid of wealth from zero.
    values: Vec<Vec<f64>>,
    step: f64,
    /// The greatest log z of the grid.
    top_log_z: f64,
    pub unconverged: Option<String>,
}

pub struct Choice {
    pub plan: Plan,
    /// P. The firm leaves if this is negative.
    pub gain: f64,
    /// Whether it spends all its cash.
    pub is_constrained: bool,
}

/// Even values of a standard normal, with their chances.
fn shocks(count: usize) -> Vec<(f64, f64)> {
    let values = (0..count).map(|node| REACH * (2.0 * node as f64 / (count - 1) as f64 - 1.0));
    let total: f64 = values.clone().map(normal::density).sum();
    values.map(|x| (x, normal::density(x) / total)).collect()
}

/// The node below a place on a grid of `count` nodes, and the weight of the one above.
fn cell(place: f64, count: usize) -> (usize, f64) {
    let place = place.clamp(0.0, (count - 1) as f64);
    let below = (place as usize).min(count - 2);
    (below, place - below as f64)
}

/// The chance of each of `count` nodes, when a normal shock leads to `place(shock)` and is split between two.
fn spread(count: usize, place: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut chances = vec![0.0; count];
    for (shock, chance) in shocks(FINE_NODES) {
        let (below, weight) = cell(place(shock), count);
        chances[below] += chance * (1.0 - weight);
        chances[below + 1] += chance * weight;
    }
    chances
}

fn add_multiple(sum: &mut [f64], weight: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, x)| *sum += weight * x);
}

impl Continuation {
    pub fn solve(firm: &Firm) -> Self {
        let (points, top_log_z) = (firm.grid_points, REACH * firm.sd_log_z());
        let step = firm.top_wealth / (points - 1) as f64;
        let mut solved =
            Self { values: vec![vec![0.0; points]; Z_NODES], step, top_log_z, unconverged: None };
        let log_z: Vec<f64> = shocks(Z_NODES).iter().map(|(x, _)| x * firm.sd_log_z()).collect();
        let moves_from =
            |today: &f64| spread(Z_NODES, |shock| solved.z_place(firm.rho_z * today + firm.sigma_z * shock));
        let moves: Vec<Vec<f64>> = log_z.iter().map(moves_from).collect();
        let overheads = spread(points, |shock| firm.fixed_cost * exp(firm.sigma_theta * shock) / step);
        let scales_at = |&log_z: &f64| {
            shocks(XI_NODES).iter().map(|&(xi, chance)| (firm.scales(log_z, xi), chance)).collect()
        };
        let scales: Vec<Vec<(Scales, f64)>> = log_z.iter().map(scales_at).collect();

        let mut change = f64::MAX;
        for _ in 0..MAX_ITERATIONS {
            let before_shocks = |(g, scales): (&Vec<f64>, &Vec<(Scales, f64)>)| {
                let mut gains = vec![0.0; points];
                scales
                    .iter()
                    .for_each(|&(scales, chance)| solved.add_gains(firm, g, scales, chance, &mut gains));
                // Half of this node's neighbourhood is default.
                gains[0] *= 0.5;
                let mut by_wealth = vec![0.0; points];
                for (shift, &chance) in overheads.iter().enumerate().filter(|(_, chance)| **chance > 0.0) {
                    add_multiple(&mut by_wealth[shift..], chance, &gains);
                }
                by_wealth
            };
            let tomorrow: Vec<Vec<f64>> = solved.values.par_iter().zip(&scales).map(before_shocks).collect();
            change = 0.0;
            for (g, moves) in solved.values.iter_mut().zip(&moves) {
                let mut next = vec![0.0; points];
                moves
                    .iter()
                    .zip(&tomorrow)
                    .for_each(|(chance, own)| add_multiple(&mut next, firm.survival * chance, own));
                change = g.iter().zip(&next).map(|(old, new)| (new - old).abs()).fold(change, f64::max);
                *g = next;
            }
            if change <= TOLERANCE * firm.top_wealth {
                return solved;
            }
        }
        let shortfall =
            format!("the firm's value still moved by {change:.1e} after {MAX_ITERATIONS} iterations");
        Self { unconverged: Some(shortfall), ..solved }
    }

    fn z_place(&self, log_z: f64) -> f64 {
        0.5 * (log_z / self.top_log_z + 1.0) * (Z_NODES - 1) as f64
    }

    /// Adds `chance` times max(P, 0) at each node of cash. As cash rises, more nodes of the stance come within reach.
    fn add_gains(&self, firm: &Firm, g: &[f64], scales: Scales, chance: f64, gains: &mut [f64]) {
        let per_wealth = 1.0 / self.step;
        let at = |node: usize| {
            let plan = firm.node(node, scales);
            let (below, weight) = cell(plan.wealth_after() * per_wealth, g.len());
            (plan.outlay(), firm.surplus(&plan) + firm.beta * (g[below] + weight * (g[below + 1] - g[below])))
        };
        let mut node = firm.first_affordable(0.0, scales).max(1);
        let mut best = (node..=firm.impatient.max(node)).map(|node| at(node).1).fold(0.0, f64::max);
        let (mut within, mut beyond) = (at(node), at(node - 1));
        for (point, gain) in gains.iter_mut().enumerate() {
            let cash = point as f64 * self.step;
            while beyond.0 <= cash && node > 1 {
                node -= 1;
                (within, beyond) = (beyond, at(node - 1));
                best = best.max(within.1);
            }
            let weight = ((cash - within.0) / (beyond.0 - within.0)).min(1.0);
            *gain += chance * best.max(within.1 + weight * (beyond.1 - within.1));
        }
    }

    /// g off the grid: cubic in wealth, so that choices do not stick to its nodes, and linear in log z.
    fn at(&self, wealth: f64, (z, z_weight): (usize, f64)) -> f64 {
        let last = self.values[0].len() - 1;
        let (below, t) = cell(wealth / self.step, last + 1);
        let blend = |point: usize| {
            self.values[z][point] + z_weight * (self.values[z + 1][point] - self.values[z][point])
        };
        let [a, b, c, d] = [below.saturating_sub(1), below, below + 1, last.min(below + 2)].map(blend);
        b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
    }

    /// The best plan with `cash`, which is not negative.
    pub fn choose(&self, firm: &Firm, cash: f64, log_z: f64, financial_shock: f64) -> Choice {
        let (scales, z) = (firm.scales(log_z, financial_shock), cell(self.z_place(log_z), Z_NODES));
        let gain = |plan: &Plan| firm.surplus(plan) + firm.beta * self.at(plan.wealth_after(), z);
        let first = firm.first_affordable(cash, scales).max(1);

        // The plan that spends everything, by the secant method between two nodes.
        let (mut previous, mut spent) = (firm.node(first - 1, scales), firm.node(first, scales));
        let (least, most) = (previous.stance, spent.stance);
        for _ in 0..20 {
            let (excess, slope) = (spent.outlay() - cash, spent.outlay() - previous.outlay());
            if excess.abs() <= 1e-13 * firm.top_wealth || slope == 0.0 {
                break;
            }
            let stance = spent.stance - excess * (spent.stance - previous.stance) / slope;
            (previous, spent) = (spent, firm.plan(stance.clamp(least, most), scales));
        }
        let constrained = Choice { plan: spent, gain: gain(&spent), is_constrained: true };

        let at_node = |node: usize| gain(&firm.node(node, scales));
        let nodes = first..=firm.impatient.min(firm.node_count() - 2);
        let Some((node, here)) = nodes.map(|node| (node, at_node(node))).max_by(|a, b| a.1.total_cmp(&b.1))
        else {
            return constrained;
        };
        // The peak of the parabola through the best node and its neighbours.
        let (left, right) = (at_node(node - 1), at_node(node + 1));
        let curvature = 2.0 * here - left - right;
        let offset = if curvature > 0.0 { (0.5 * (right - left) / curvature).clamp(-1.0, 1.0) } else { 0.0 };
        let [own, towards] =
            [node, if offset < 0.0 { node - 1 } else { node + 1 }].map(|node| firm.node(node, scales));
        let refined = firm.plan(own.stance + offset.abs() * (towards.stance - own.stance), scales);
        let plan = if refined.stance > spent.stance && gain(&refined) > here { refined } else { own };
        let free = Choice { plan, gain: gain(&plan), is_constrained: false };
        if free.gain > constrained.gain { free } else { constrained }
    }
}
