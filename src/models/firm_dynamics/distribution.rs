//! The stationary distribution of firms, as a histogram over (bin, cash / optimal capital).

use libm::{asinh, exp, log, sinh};

use super::policy::{Choice, Firms};
use crate::error::{Result, fail};
use crate::models::Solution;
use crate::numerics::algebra::dot;
use crate::numerics::normal;

/// Ages with a distribution of their own. Older firms are the rest.
pub const AGES: usize = 10;
/// Iteration ends when the firms not yet followed to their exit are this share of an entering cohort.
const TOLERANCE: f64 = 1e-8;
const MAX_SWEEPS: usize = 5000;
const MAX_MOVES: usize = 200_000_000;

/// Nodes for x = cash / optimal capital: even in log x, or in asinh(x / 0.002) where cash can be negative.
/// The constrained threshold lies midway between two nodes, which keeps moments smooth in the parameters.
pub struct Grid {
    pub nodes: Vec<f64>,
    /// The boundaries between neighbouring nodes.
    pub edges: Vec<f64>,
    /// Nodes below this one are constrained.
    pub first_free: usize,
}

impl Grid {
    fn new(firms: &Firms) -> Result<Self> {
        const UNIT: f64 = 0.002;
        let step = firms.economy.number("grid_step");
        let log_optimal = || firms.optimal.iter().map(|&k| log(k));
        let (smallest, largest) =
            (log_optimal().fold(f64::MAX, f64::min), log_optimal().fold(f64::MIN, f64::max));
        let (mean_equity, sd_equity) = (firms.economy.number("mu_e"), firms.economy.number("sigma_e"));
        // The grid must hold the richest and the poorest entrant, and what the smallest firm saves to become the largest.
        let top = ((largest + 1.0).max(mean_equity + 4.0 * sd_equity) - smallest).max(13.0);
        let bottom = (mean_equity - 4.0 * sd_equity - largest).min(-18.0);
        let signed = firms.cash_can_be_negative();
        let (low, cut, high) = if signed {
            (-5.0, asinh(firms.threshold() / UNIT), top + 7.0)
        } else {
            (bottom, log(firms.threshold()), top)
        };
        let (below, above) = (((cut - low) / step).ceil().max(1.0), ((high - cut) / step).ceil());
        if below + above > 1e5
            || (below + above) as usize * firms.bins().pow(2) > MAX_MOVES
            || low.abs().max(high) > 600.0
        {
            fail!("the grid would need {} nodes in each of {} bins", below + above, firms.bins();
                "raise `grid_step`, use fewer bins, or check `mu_e`, `sigma_e` and `eta`");
        }
        let level = |steps: f64| {
            let coordinate = cut + (steps - below) * step;
            if signed { UNIT * sinh(coordinate) } else { exp(coordinate) }
        };
        let count = (below + above) as usize;
        Ok(Self {
            nodes: (0..count).map(|node| level(node as f64 + 0.5)).collect(),
            edges: (1..count).map(|edge| level(edge as f64)).collect(),
            first_free: below as usize,
        })
    }
}

/// Where a state's survivors land in one bin: between the state `below` and the next, so that mean cash is kept.
#[derive(Clone, Copy)]
struct Move {
    below: u32,
    share_above: f32,
}

/// Mass on its way to each state, as what arrived for a state and for the one above it. Adding to such a pair
/// is one aligned operation, several times quicker than adding to two neighbours that other moves overlap.
struct Arrivals(Vec<[f64; 2]>);

impl Arrivals {
    fn new(masses: impl Iterator<Item = f64>) -> Self {
        Self([0.0].into_iter().chain(masses).map(|mass| [mass, 0.0]).collect())
    }

    fn at(&self, state: usize) -> f64 {
        self.0[state][1] + self.0[state + 1][0]
    }

    fn take(&mut self, state: usize) -> f64 {
        std::mem::take(&mut self.0[state][1]) + std::mem::take(&mut self.0[state + 1][0])
    }
}

/// One year for the firms in every state. A state's number is bin * nodes + node.
struct Motion {
    nodes: usize,
    bins: usize,
    /// For each state, its move into each bin.
    moves: Vec<Move>,
    /// For each bin, the chance of drawing each bin and surviving.
    survive: Vec<f64>,
}

impl Motion {
    fn new(firms: &Firms, grid: &Grid, choices: &[Choice]) -> Self {
        let (nodes, bins) = (grid.nodes.len(), firms.bins());
        let mut moves = Vec::with_capacity(choices.len() * bins);
        // Neighbouring states land on neighbouring nodes, so a cursor per bin replaces a search.
        let mut cursors = vec![0; bins];
        let per_optimal: Vec<f64> = firms.optimal.iter().map(|k| 1.0 / k).collect();
        // Most of a bin's states have its optimal capital, and differ only in debt.
        let mut without_debt = (f64::NAN, (0.0, 0.0));
        for choice in choices {
            if choice.capital != without_debt.0 {
                without_debt = (choice.capital, firms.next_cash(choice.capital));
            }
            let (slope, intercept) = (without_debt.1.0, without_debt.1.1 - choice.debt);
            for (bin, node) in cursors.iter_mut().enumerate() {
                let x = (slope * firms.z[bin] + intercept) * per_optimal[bin];
                while *node > 0 && grid.nodes[*node] > x {
                    *node -= 1;
                }
                while *node + 2 < nodes && grid.nodes[*node + 1] <= x {
                    *node += 1;
                }
                let share = (x - grid.nodes[*node]) / (grid.nodes[*node + 1] - grid.nodes[*node]);
                moves.push(Move {
                    below: (bin * nodes + *node) as u32,
                    share_above: share.clamp(0.0, 1.0) as f32,
                });
            }
        }
        let survive = |pair: usize| {
            firms.chain.transitions[(pair / bins, pair % bins)] * (1.0 - firms.exit[pair % bins])
        };
        Self { nodes, bins, moves, survive: (0..bins * bins).map(survive).collect() }
    }

    /// Adds the survivors of `mass` firms in `state` to `next`.
    fn push(&self, state: usize, bin: usize, mass: f64, next: &mut Arrivals) {
        let moves = &self.moves[state * self.bins..][..self.bins];
        let cells = &mut next.0[1..];
        for (landing, chance) in moves.iter().zip(&self.survive[bin * self.bins..]) {
            let (arriving, share) = (mass * chance, f64::from(landing.share_above));
            let cell = &mut cells[landing.below as usize];
            *cell = [cell[0] + arriving * (1.0 - share), cell[1] + arriving * share];
        }
    }

    fn year_later(&self, cohort: &[f64]) -> Vec<f64> {
        let mut next = Arrivals::new(cohort.iter().map(|_| 0.0));
        for (bin, masses) in cohort.chunks(self.nodes).enumerate() {
            for (node, &mass) in masses.iter().enumerate().filter(|(_, mass)| **mass > 1e-15) {
                self.push(bin * self.nodes + node, bin, mass, &mut next);
            }
        }
        (0..cohort.len()).map(|state| next.at(state)).collect()
    }

    /// The sum of `cohort` and all its later years, and the mass that is still to be followed.
    ///
    /// This is Gauss-Seidel on the mass not yet passed on. Most firms grow richer, so a sweep in order of cash
    /// carries them through many years at once; states that hold next to nothing wait until they hold more.
    fn lifetime(&self, cohort: &[f64], by_cash: &[(u32, u32)]) -> (Vec<f64>, f64) {
        let (mut total, mut waiting) = (vec![0.0; cohort.len()], Arrivals::new(cohort.iter().copied()));
        let (mut left, ones) = (cohort.iter().sum::<f64>(), vec![1.0; 2 * waiting.0.len()]);
        for _ in 0..MAX_SWEEPS {
            if left < TOLERANCE {
                break;
            }
            let worth_a_move = 0.9 * left / cohort.len() as f64;
            for &(state, bin) in by_cash {
                let state = state as usize;
                if waiting.at(state) > worth_a_move {
                    let mass = waiting.take(state);
                    total[state] += mass;
                    self.push(state, bin as usize, mass, &mut waiting);
                }
            }
            left = dot(waiting.0.as_flattened(), &ones);
        }
        (total, left)
    }
}

/// Vectors run over states, numbered bin * nodes + node, and all producing firms have mass one.
pub struct Distribution {
    pub grid: Grid,
    pub choices: Vec<Choice>,
    pub all: Vec<f64>,
    /// Firms of age 1 (entrants) to [`AGES`].
    pub by_age: Vec<Vec<f64>>,
    /// Firms older than [`AGES`].
    pub old: Vec<f64>,
    not_followed: f64,
    motion: Motion,
    /// Each state and its bin, poorest first.
    by_cash: Vec<(u32, u32)>,
}

impl Distribution {
    pub fn new(firms: &Firms) -> Result<Self> {
        let grid = Grid::new(firms)?;
        let nodes = grid.nodes.len();
        let sizes: Vec<f64> =
            grid.nodes[..grid.first_free].iter().map(|&x| firms.log_size_at_limit(x)).collect();
        let states = 0..firms.bins() * nodes;
        let choose = |state: usize| {
            firms.choose(
                state / nodes,
                grid.nodes[state % nodes],
                sizes.get(state % nodes).copied().unwrap_or(0.0),
            )
        };
        let choices: Vec<Choice> = states.clone().map(choose).collect();
        let motion = Motion::new(firms, &grid, &choices);

        let mut cohort = entrants(firms, &grid);
        let mut by_age = Vec::new();
        for _ in 0..AGES {
            let next = motion.year_later(&cohort);
            by_age.push(std::mem::replace(&mut cohort, next));
        }
        let mut by_cash: Vec<(u32, u32)> =
            states.clone().map(|state| (state as u32, (state / nodes) as u32)).collect();
        let cash: Vec<f64> =
            states.clone().map(|state| grid.nodes[state % nodes] * firms.optimal[state / nodes]).collect();
        by_cash.sort_by(|a, b| cash[a.0 as usize].total_cmp(&cash[b.0 as usize]));
        let (mut old, not_followed) = motion.lifetime(&cohort, &by_cash);

        let mut all: Vec<f64> =
            states.map(|state| old[state] + by_age.iter().map(|age| age[state]).sum::<f64>()).collect();
        let total: f64 = all.iter().sum();
        let per_firm = 1.0 / total;
        for masses in by_age.iter_mut().chain([&mut all, &mut old]) {
            masses.iter_mut().for_each(|mass| *mass *= per_firm);
        }
        Ok(Self { grid, choices, all, by_age, old, not_followed, motion, by_cash })
    }

    /// In each state, the discounted sum of `flows` over a firm's life, to about 1e-4 of its bin's `scale`.
    ///
    /// This is Gauss-Seidel from the richest firms down. A state that has settled is visited only now and then, and
    /// the last sweep visits all.
    pub fn present_value(&self, flows: &[f64], discount: f64, scale: &[f64]) -> Vec<f64> {
        let Motion { bins, moves, survive, .. } = &self.motion;
        let mut values = flows.to_vec();
        let mut limited: Vec<(u32, u32)> = self.by_cash.iter().rev().copied().collect();
        limited.retain(|&(state, _)| self.choices[state as usize].dividend <= 0.0);
        let mut moving = Vec::new();
        for sweep in 0..MAX_SWEEPS {
            let is_whole = sweep % 8 == 0 || moving.is_empty();
            if is_whole {
                moving.clone_from(&limited);
            }
            moving.retain(|&(state, bin)| {
                let (state, bin) = (state as usize, bin as usize);
                let later = |(landing, chance): (&Move, &f64)| {
                    let pair = &values[landing.below as usize..][..2];
                    chance * (pair[0] + f64::from(landing.share_above) * (pair[1] - pair[0]))
                };
                let expected: f64 =
                    moves[state * bins..][..*bins].iter().zip(&survive[bin * bins..]).map(later).sum();
                let value = flows[state] + discount * expected;
                (value - std::mem::replace(&mut values[state], value)).abs() > 1e-5 * scale[bin]
            });
            if is_whole && moving.is_empty() {
                break;
            }
        }
        values
    }

    pub fn bin(&self, state: usize) -> usize {
        state / self.grid.nodes.len()
    }

    /// A solution with nothing but what the user must know about its accuracy.
    pub fn diagnosis(&self) -> Solution {
        let at_edge = |row: &[f64]| row[0] + row[row.len() - 1];
        let at_edges: f64 = self.all.chunks(self.grid.nodes.len()).map(at_edge).sum();
        let warning = format!("{:.2}% of firms sit at an end of the grid for cash on hand", 100.0 * at_edges);
        let shortfall = format!(
            "after {MAX_SWEEPS} sweeps, {:.1e} of each cohort has not been followed to its exit (tolerance {TOLERANCE:e}): firms hardly ever exit",
            self.not_followed
        );
        Solution {
            warnings: (at_edges > 1e-3).then_some(warning).into_iter().collect(),
            unconverged: (self.not_followed >= TOLERANCE).then_some(shortfall),
            ..Solution::default()
        }
    }
}

fn entrants(firms: &Firms, grid: &Grid) -> Vec<f64> {
    let (means, sd) = firms.entrant_equity();
    let log_edges: Vec<f64> = grid.edges.iter().map(|&edge| log(edge.max(0.0))).collect();
    let in_bin = |bin: usize| {
        let centre = means[bin] - log(firms.optimal[bin]);
        let masses = normal::interval_probabilities(log_edges.iter().map(|edge| (edge - centre) / sd));
        // Arithmetic on subnormal numbers is very slow.
        masses.into_iter().map(move |mass| if mass < 1e-100 { 0.0 } else { mass * firms.chain.law[bin] })
    };
    (0..firms.bins()).flat_map(in_bin).collect()
}
