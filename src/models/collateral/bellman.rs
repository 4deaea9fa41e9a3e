//! The Bellman step for one shock: the exact maximum over all feasible choices, for any continuation value W.
//!
//! Owners value a payout x at min(x, Lx), with L = 1 + e. So a firm has two easy problems, one as if a unit of
//! cash were always worth 1 and one as if it were always worth L, and neither answer depends on its debt. If the
//! first leaves a dividend, or the second needs equity, that answer is the best. Only the states in between are
//! searched, and the two problems bound what each choice can give there. Nothing assumes that W is concave.

use fearless_simd::prelude::*;
use fearless_simd::{f64x8, mask64x8};

use super::grid::{Grid, TILE};

const LANES: usize = 8;
/// The longest row of debt.
pub const MAX_DEBTS: usize = 64;
/// How many more prices of cash, between 1 and L, give bounds.
const BETWEEN: usize = 4;
const NONE: f64 = f64::NEG_INFINITY;

/// For each k, the k' that maximises `gains[k'] - price * cost(k, k')`. Cost has decreasing differences, so the
/// answer rises with k whatever the gains, and two answers bracket all those between them.
#[inline(always)]
pub fn best_capitals(grid: &Grid, gains: &[f64], price: f64, best: &mut [usize]) {
    let nk = grid.nk();
    let mut gap = nk.next_power_of_two();
    while gap > 0 {
        for k in (gap - 1..nk).step_by(2 * gap) {
            let low = k.checked_sub(gap).map_or(0, |below| best[below]);
            let high = best.get(k + gap).map_or(nk - 1, |&above| above);
            let (mut top, mut choice) = (NONE, low);
            if low < high {
                for (next, (gain, cost)) in (low..).zip(gains[low..=high].iter().zip(&grid.costs(k)[low..])) {
                    let value = gain - price * cost;
                    choice = std::hint::select_unpredictable(value > top, next, choice);
                    top = if value > top { value } else { top };
                }
            }
            best[k] = choice;
        }
        gap /= 2;
    }
}

/// One of the two easy problems.
struct Linear {
    /// What a unit of cash is worth.
    price: f64,
    /// For each k', the most of `price * d' + W`, and the column that gives it.
    gains: Vec<f64>,
    columns: Vec<usize>,
    /// For each k, the best k'.
    capitals: Vec<usize>,
}

/// The best choices so far of eight states that differ only in their debt.
#[derive(Clone, Copy)]
struct Block<S: Simd> {
    cash: f64x8<S>,
    value: f64x8<S>,
    choice: f64x8<S>,
}

/// A choice of debt that no other with the same k' beats at every level of cash.
#[derive(Clone, Copy, Default)]
struct Candidate {
    /// d' + W and L d' + W.
    paying: f64,
    issuing: f64,
    column: f64,
}

/// Room for the step of one shock after another.
pub struct Step<'a> {
    grid: &'a Grid<'a>,
    /// W for this shock, by column; minus infinity where the collateral does not cover the debt.
    continuation: Vec<f64>,
    paying: Linear,
    issuing: Linear,
    /// For each k', in order of falling debt, and listed only when they are first needed.
    candidates: Vec<Candidate>,
    candidate_debts: Vec<f64>,
    candidate_counts: Vec<usize>,
    /// Since min(x, Lx) is at most `price * x` for any price from 1 to L, each gives a bound. For each listed k',
    /// the most of `price * d' + W` at each of these prices.
    prices: [f64; BETWEEN],
    gains: Vec<[f64; BETWEEN]>,
    /// The k' that the bounds leave for the current k.
    window: Vec<usize>,
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f64], at: usize) -> f64x8<S> {
    f64x8::from_slice(simd, &values[at..at + LANES])
}

impl<'a> Step<'a> {
    pub fn new(grid: &'a Grid<'a>) -> Self {
        let (nk, columns) = (grid.nk(), grid.columns());
        let linear = |price: f64| Linear {
            price,
            gains: vec![NONE; nk.next_multiple_of(TILE)],
            columns: vec![0; nk],
            capitals: vec![0; nk],
        };
        Self {
            grid,
            continuation: vec![0.0; columns],
            paying: linear(1.0),
            issuing: linear(1.0 + grid.firm.issuance),
            candidates: vec![Candidate::default(); columns],
            candidate_debts: vec![0.0; columns],
            candidate_counts: vec![0; nk],
            // However dear equity is, a unit of cash is seldom worth more than two.
            prices: std::array::from_fn(|j| {
                1.0 + grid.firm.issuance.min(1.0) * (j + 1) as f64 / (BETWEEN + 1) as f64
            }),
            gains: vec![[NONE; BETWEEN]; nk],
            window: Vec::with_capacity(nk),
        }
    }

    /// Writes the value and the choice of each column. `continuation` is W in tiles. On entry `policy` holds
    /// guesses, which may be anything; good ones shorten the search.
    #[inline(always)]
    pub fn maximise<S: Simd>(
        &mut self,
        simd: S,
        shock: usize,
        continuation: &[f64],
        values: &mut [f64],
        policy: &mut [u16],
    ) {
        let grid = self.grid;
        let (z, p) = grid.shocks.split(shock);
        let tiles = continuation.chunks_exact(grid.shocks.count() * TILE);
        for (own, tile) in self.continuation.as_chunks_mut::<TILE>().0.iter_mut().zip(tiles) {
            *own = tile.as_chunks().0[shock];
        }
        self.solve_linear_problems(simd, p);
        self.candidate_counts.fill(0);
        let rows = values.chunks_exact_mut(grid.stride).zip(policy.chunks_exact_mut(grid.stride));
        let zero = f64x8::splat(simd, 0.0);
        let mut blocks = [Block { cash: zero, value: zero, choice: zero }; MAX_DEBTS / LANES];
        let blocks = &mut blocks[..grid.stride / LANES];
        for (k, (values, policy)) in rows.enumerate() {
            self.choose(simd, k, grid.income(z)[k], policy, blocks);
            let lanes = values.as_chunks_mut::<LANES>().0.iter_mut().zip(policy.as_chunks_mut::<LANES>().0);
            for (block, (values, policy)) in blocks.iter().zip(lanes) {
                *values = block.value.to_array();
                // Adding 2^52 leaves a small whole number in the lowest bits.
                let bits = (block.choice + 4_503_599_627_370_496.0).to_array();
                for lane in 0..LANES {
                    policy[lane] = bits[lane].to_bits() as u16;
                }
            }
        }
    }

    #[inline(always)]
    fn solve_linear_problems<S: Simd>(&mut self, simd: S, p: usize) {
        let (grid, none) = (self.grid, f64x8::splat(simd, NONE));
        let rows = self.continuation.chunks_exact_mut(grid.stride).zip(grid.debt.chunks_exact(grid.stride));
        for (next, ((row, debts), &first)) in rows.zip(grid.first_feasible(p)).enumerate() {
            let (limit, blocks) = (debts[usize::from(first)], row.len() / LANES);
            for at in (0..blocks).map(|block| block * LANES) {
                let covered = load(simd, debts, at).simd_le(limit).select(load(simd, row, at), none);
                covered.store_slice(&mut row[at..at + LANES]);
            }
            for linear in [&mut self.paying, &mut self.issuing] {
                let (mut most, mut places) = (none, 0);
                for at in (0..blocks).map(|block| block * LANES) {
                    most = most.max(load(simd, debts, at) * linear.price + load(simd, row, at));
                }
                let most = most.reduce_max();
                for at in (0..blocks).map(|block| block * LANES) {
                    let gains = load(simd, debts, at) * linear.price + load(simd, row, at);
                    places |= gains.simd_eq(most).to_bitmask() << at;
                }
                linear.gains[next] = most;
                linear.columns[next] = next * grid.stride + places.trailing_zeros() as usize % MAX_DEBTS;
            }
        }
        for linear in [&mut self.paying, &mut self.issuing] {
            best_capitals(grid, &linear.gains, linear.price, &mut linear.capitals);
        }
    }

    /// An easy problem's choice at capital `k`, the funds that it frees, and its W.
    #[inline(always)]
    fn answer(&self, linear: &Linear, k: usize, costs: &[f64]) -> (usize, f64, f64) {
        let column = linear.columns[linear.capitals[k]];
        (column, self.grid.debt[column] - costs[linear.capitals[k]], self.continuation[column])
    }

    /// Solves the states with capital `k`.
    #[inline(always)]
    fn choose<S: Simd>(&mut self, simd: S, k: usize, income: f64, guesses: &[u16], blocks: &mut [Block<S>]) {
        let (grid, price, costs) = (self.grid, self.issuing.price, self.grid.costs(k));
        let (first, second) = (self.answer(&self.paying, k, costs), self.answer(&self.issuing, k, costs));
        let mut open = 0;
        for (place, block) in blocks.iter_mut().enumerate() {
            let cash = -load(simd, &grid.repayment, k * grid.stride + place * LANES) + income;
            let (x, y) = (cash + first.1, cash + second.1);
            let (of_first, of_second) = (x.min(x * price) + first.2, y.min(y * price) + second.2);
            let is_second = of_second.simd_gt(of_first);
            let choice =
                is_second.select(f64x8::splat(simd, second.0 as f64), f64x8::splat(simd, first.0 as f64));
            *block = Block { cash, value: of_first.max(of_second), choice };
            open |= (x.simd_lt(0.0) & y.simd_gt(0.0)).to_bitmask() << (place * LANES);
        }
        if open != 0 {
            self.search(simd, k, open, guesses, blocks);
        }
    }

    /// Improves the states in the bit mask `open`, which neither easy problem settles.
    #[inline(always)]
    fn search<S: Simd>(&mut self, simd: S, k: usize, open: u64, guesses: &[u16], blocks: &mut [Block<S>]) {
        let (grid, price, costs) = (self.grid, self.issuing.price, self.grid.costs(k));
        let used = open.trailing_zeros() as usize / LANES..open.ilog2() as usize / LANES + 1;
        let (open, guesses) = (open >> (used.start * LANES), &guesses[used.start * LANES..]);
        let blocks = &mut blocks[used];

        // What a k' must offer in each easy problem to be of use to some open state.
        let all = f64x8::splat(simd, f64::INFINITY);
        let (mut paying_bar, mut issuing_bar) = (all, all);
        let mut bars = [all; MAX_DEBTS / LANES];
        for (place, (block, guesses)) in blocks.iter_mut().zip(guesses.as_chunks::<LANES>().0).enumerate() {
            let (mut funds, mut later, mut choice) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
            for lane in 0..LANES {
                let guess = usize::from(guesses[lane]);
                funds[lane] = grid.debt[guess] - costs[grid.capital_of(guess)];
                (later[lane], choice[lane]) = (self.continuation[guess], f64::from(guesses[lane]));
            }
            let x = block.cash + f64x8::load_array(simd, funds);
            let guessed = x.min(x * price) + f64x8::load_array(simd, later);
            block.choice = guessed.simd_gt(block.value).select(f64x8::load_array(simd, choice), block.choice);
            block.value = block.value.max(guessed);
            let is_open = mask64x8::from_bitmask(simd, open >> (place * LANES) & 0xff);
            bars[place] = is_open.select(block.value, all);
            paying_bar = paying_bar.min(bars[place] - block.cash);
            issuing_bar = issuing_bar.min(bars[place] - block.cash * price);
        }
        let (paying_bar, issuing_bar) = (paying_bar.reduce_min(), issuing_bar.reduce_min());
        self.window.clear();
        let gains = self.paying.gains.chunks(64).zip(self.issuing.gains.chunks(64));
        for (word, (costs, (paying, issuing))) in costs.chunks(64).zip(gains).enumerate() {
            let mut useful = 0;
            let eights = paying.as_chunks().0.iter().zip(issuing.as_chunks().0).zip(costs.as_chunks().0);
            for (place, ((paying, issuing), cost)) in eights.enumerate() {
                let cost = f64x8::load_array_ref(simd, cost);
                let pays = (f64x8::load_array_ref(simd, paying) - cost).simd_gt(paying_bar);
                let issues = (f64x8::load_array_ref(simd, issuing) - cost * price).simd_gt(issuing_bar);
                useful |= (pays & issues).to_bitmask() << (place * LANES);
            }
            while useful != 0 {
                self.window.push(64 * word + useful.trailing_zeros() as usize);
                useful &= useful - 1;
            }
        }

        for place in 0..self.window.len() {
            let next = self.window[place];
            if self.candidate_counts[next] == 0 {
                self.list_candidates(next);
            }
        }
        for (block, bar) in blocks.iter_mut().zip(bars) {
            for window in self.window.chunks(64) {
                // All the bounds come first, free of branches and of each other's results.
                let (mut hopeful, mut survivors) = ([0; 64], 0);
                for (place, (&next, hopeful)) in window.iter().zip(&mut hopeful).enumerate() {
                    let left = block.cash - costs[next];
                    let mut bound =
                        (left + self.paying.gains[next]).min(left * price + self.issuing.gains[next]);
                    for (&price, &gain) in self.prices.iter().zip(&self.gains[next]) {
                        bound = bound.min(left * price + gain);
                    }
                    *hopeful = bound.simd_gt(bar).to_bitmask() as u8;
                    survivors |= u64::from(*hopeful != 0) << place;
                }
                while survivors != 0 {
                    let place = survivors.trailing_zeros() as usize;
                    self.try_capital(simd, window[place], costs[window[place]], hopeful[place], block);
                    survivors &= survivors - 1;
                }
            }
        }
    }

    /// Offers `next` as k' to a block, in which it may be the best for the lanes in the bit mask `hopeful`.
    #[inline(always)]
    fn try_capital<S: Simd>(&self, simd: S, next: usize, cost: f64, hopeful: u8, block: &mut Block<S>) {
        // The best debt is one of the two around a payout of zero, and cash rises along the lanes.
        let poorest = cost - block.cash[hopeful.trailing_zeros() as usize % LANES];
        let richest = cost - block.cash[(hopeful | 1).ilog2() as usize];
        let row = next * self.grid.stride..(next + 1) * self.grid.stride;
        let (mut from, mut to) = (0_usize, 1);
        for debts in self.candidate_debts[row.clone()].as_chunks().0 {
            let debts = f64x8::load_array_ref(simd, debts);
            from += debts.simd_ge(poorest).to_bitmask().count_ones() as usize;
            to += debts.simd_ge(richest).to_bitmask().count_ones() as usize;
        }
        let (left, Block { mut value, mut choice, .. }) = (block.cash - cost, *block);
        let dear = left * self.issuing.price;
        for candidate in &self.candidates[row][from.saturating_sub(1)..to.min(self.candidate_counts[next])] {
            let offered = (left + candidate.paying).min(dear + candidate.issuing);
            choice = offered.simd_gt(value).select(f64x8::splat(simd, candidate.column), choice);
            value = value.max(offered);
        }
        (block.value, block.choice) = (value, choice);
    }

    /// Keeps the debts along which d' + W rises and L d' + W falls. They lie between the easy problems' choices.
    fn list_candidates(&mut self, next: usize) {
        let (grid, price) = (self.grid, self.issuing.price);
        let row = next * grid.stride..(next + 1) * grid.stride;
        let (listed, debts) = (&mut self.candidates[row.clone()], &mut self.candidate_debts[row]);
        let ends = [self.issuing.columns[next], self.paying.columns[next]];
        let (mut count, mut record) = (0, NONE);
        for column in ends[0].min(ends[1])..=ends[0].max(ends[1]) {
            let (debt, later) = (grid.debt[column], self.continuation[column]);
            let candidate =
                Candidate { paying: debt + later, issuing: price * debt + later, column: column as f64 };
            if candidate.paying > record {
                while count > 0 && listed[count - 1].issuing <= candidate.issuing {
                    count -= 1;
                }
                (listed[count], debts[count], record) = (candidate, debt, candidate.paying);
                count += 1;
            }
        }
        let most = |price: f64| {
            let gains = listed[..count]
                .iter()
                .zip(&*debts)
                .map(|(listed, debt)| listed.paying + (price - 1.0) * debt);
            gains.fold(NONE, |most, gain| if gain > most { gain } else { most })
        };
        self.gains[next] = self.prices.map(most);
        debts[count..].fill(NONE);
        self.candidate_counts[next] = count;
    }
}
