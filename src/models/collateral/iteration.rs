//! Policy iteration on the continuation value W = scrap + b E[V], from a coarser grid's solution.
//!
//! Each round takes an exact Bellman step, and measures the residual R that it leaves in W. The policy is then
//! evaluated as a correction C = R + b E[C at the choice]. That needs only single precision, and only the columns
//! that some state chooses: any error is in the next round's residual, which alone decides when to stop.
//!
//! Adding a function of the shock to W changes no choice. So the fixed point lies between W plus the present value
//! of each shock's least residual and W plus that of its greatest (MacQueen's bounds, shock by shock), and only the
//! spread of the residual within a shock has to vanish.

use std::mem::take;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};
use rayon::prelude::*;

use super::bellman::Step;
use super::grid::{Grid, TILE};
use super::mixing::{Mixer, Real, tasks};

const MAX_ROUNDS: usize = 60;
const MAX_SWEEPS: usize = 60;
/// A grid with fewer points of capital is solved without a coarser one.
const COARSEST: usize = 48;
/// A coarse grid's own error is about this large.
const COARSE_TOLERANCE: f64 = 1e-2;

pub struct Policy {
    /// By shock and column: the column that is chosen.
    pub choices: Vec<u16>,
    /// By shock and column: the value, less the present value of `drifts`.
    values: Vec<f64>,
    /// W, in tiles.
    pub continuation: Vec<f64>,
    /// The middle of each shock's residuals.
    drifts: Vec<f64>,
    /// A bound on the distance of every value from the exact solution on this grid.
    pub error: f64,
    pub rounds: usize,
}

impl Policy {
    /// `level` chooses the vector instructions, and changes no bit.
    pub fn solve(grid: &Grid, tolerance: f64, level: Level) -> Self {
        let states = grid.columns() * grid.shocks.count();
        let mut solver = Solver {
            grid,
            level,
            continuation: vec![0.0; states],
            choices: vec![0; states],
            residuals: Vec::new(),
            values: Vec::new(),
        };
        if grid.nk() >= COARSEST {
            let coarse = grid.coarsened(grid.nk() / 4);
            solver.refine(&coarse, &Self::solve(&coarse, tolerance.max(COARSE_TOLERANCE), level));
        }
        (solver.values, solver.residuals) = (vec![0.0; states], vec![0.0; states]);
        let enough = 2.0 * tolerance * (1.0 - grid.firm.discount());
        let mut rounds = 0;
        loop {
            solver.maximise();
            let spans = solver.update();
            let spread = widest(&spans);
            rounds += 1;
            if spread <= enough || rounds == MAX_ROUNDS {
                let drifts = spans.iter().map(|(low, high)| 0.5 * (low + high)).collect();
                let Solver { choices, values, continuation, .. } = solver;
                return Self {
                    choices,
                    values,
                    continuation,
                    drifts,
                    error: tolerance * spread / enough,
                    rounds,
                };
            }
            // Policy iteration converges quadratically, and an evaluation need be no better than the policy.
            solver.evaluate((spread * (100.0 * spread).clamp(1e-5, 0.01)).max(0.3 * enough));
        }
    }

    pub fn of<'a>(&'a self, grid: &Grid, shock: usize) -> &'a [u16] {
        &self.choices[shock * grid.columns()..][..grid.columns()]
    }

    /// The firm's value, by shock and column.
    pub fn values<'a>(&'a self, grid: &'a Grid) -> impl Fn(usize, usize) -> f64 + 'a {
        let levels = grid.shocks.present_value(&self.drifts, grid.firm.discount());
        move |shock, column| self.values[shock * grid.columns() + column] + levels[shock]
    }
}

fn widest(spans: &[(f64, f64)]) -> f64 {
    spans.iter().map(|(low, high)| high - low).fold(0.0, f64::max)
}

/// The least and the greatest number that each lane of a tile has held.
struct Extremes<T> {
    low: Vec<T>,
    high: Vec<T>,
}

impl<T: Real> Extremes<T> {
    fn new(length: usize) -> Self {
        Self {
            low: vec![T::rounded(f64::INFINITY); length],
            high: vec![T::rounded(f64::NEG_INFINITY); length],
        }
    }

    /// Takes in `new - old`.
    #[inline(always)]
    fn widen<S: Simd>(&mut self, simd: S, new: &[T], old: &[T]) {
        let (lanes, load) = (T::Lanes::<S>::LEN, T::Lanes::<S>::from_slice);
        let ends = self.low.chunks_exact_mut(lanes).zip(self.high.chunks_exact_mut(lanes));
        for ((low, high), (new, old)) in ends.zip(new.chunks_exact(lanes).zip(old.chunks_exact(lanes))) {
            let change = load(simd, new) - load(simd, old);
            load(simd, low).min(change).store_slice(low);
            load(simd, high).max(change).store_slice(high);
        }
    }

    /// For each shock, over all the `parts`.
    fn spans(parts: &[Self]) -> Vec<(f64, f64)> {
        let mut spans = vec![(f64::INFINITY, f64::NEG_INFINITY); parts[0].low.len() / TILE];
        for part in parts {
            for (span, (low, high)) in spans.iter_mut().zip(part.low.chunks(TILE).zip(part.high.chunks(TILE)))
            {
                span.0 = low.iter().fold(span.0, |least, &x| least.min(x.into()));
                span.1 = high.iter().fold(span.1, |most, &x| most.max(x.into()));
            }
        }
        spans
    }
}

struct Solver<'a> {
    grid: &'a Grid<'a>,
    level: Level,
    /// In tiles: W, and its last change less a constant for each shock.
    continuation: Vec<f64>,
    residuals: Vec<f32>,
    /// By shock and column.
    values: Vec<f64>,
    choices: Vec<u16>,
}

impl Solver<'_> {
    fn tile_length(&self) -> usize {
        self.grid.shocks.count() * TILE
    }

    /// Starts from a coarser solution: W linear in capital, and the choices of the nearest point.
    fn refine(&mut self, coarse: &Grid, solved: &Policy) {
        let (grid, row) = (self.grid, self.grid.stride * self.grid.shocks.count());
        self.continuation.par_chunks_mut(row).zip(&grid.capital).for_each(|(fine, &k)| {
            let above = coarse.capital.partition_point(|&point| point < k).clamp(1, coarse.nk() - 1);
            let share = (k - coarse.capital[above - 1]) / (coarse.capital[above] - coarse.capital[above - 1]);
            let (low, high) = solved.continuation[(above - 1) * row..].split_at(row);
            fine.iter_mut()
                .zip(low.iter().zip(high))
                .for_each(|(w, (low, high))| *w = low + share * (high - low));
        });
        let nearest =
            |k: usize, from: &Grid, to: &Grid| (k * (to.nk() - 1) + from.nk() / 2) / (from.nk() - 1);
        let moved = |column: usize| {
            let k = nearest(coarse.capital_of(column), coarse, grid).min(grid.nk() - 1);
            (k * grid.stride + column % grid.stride) as u16
        };
        let moved: Vec<u16> = (0..coarse.columns()).map(moved).collect();
        self.choices.par_chunks_mut(grid.columns()).enumerate().for_each(|(shock, choices)| {
            for (k, row) in choices.chunks_mut(grid.stride).enumerate() {
                let like =
                    &solved.of(coarse, shock)[nearest(k, grid, coarse).min(coarse.nk() - 1) * grid.stride..];
                row.iter_mut().zip(like).for_each(|(choice, &like)| *choice = moved[usize::from(like)]);
            }
        });
    }

    fn maximise(&mut self) {
        let (grid, columns) = (self.grid, self.grid.columns());
        let shocks = self.values.par_chunks_mut(columns).zip(self.choices.par_chunks_mut(columns));
        shocks.enumerate().with_min_len(tasks(grid.shocks.count(), columns)).for_each_init(
            || Step::new(grid),
            |step, (shock, (values, choices))| {
                dispatch!(self.level, simd => step.maximise(simd, shock, &self.continuation, values, choices));
            },
        );
    }

    /// Writes scrap + b E[V] for one tile.
    #[inline(always)]
    fn expect<S: Simd>(&self, simd: S, mixer: &Mixer<f64>, tile: usize, out: &mut [f64], spare: &mut [f64]) {
        for (lanes, values) in
            out.as_chunks_mut::<TILE>().0.iter_mut().zip(self.values.chunks(self.grid.columns()))
        {
            *lanes = values.as_chunks().0[tile];
        }
        mixer.mix(simd, out, spare);
        let scrap = self.grid.scrap[tile * TILE..].as_chunks::<8>().0;
        let scrap = [f64x8::load_array(simd, scrap[0]), f64x8::load_array(simd, scrap[1])];
        for (half, lanes) in out.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            *lanes = (f64x8::load_array_ref(simd, lanes) + scrap[half % 2]).to_array();
        }
    }

    /// Takes W from the new values, and gives the span of each shock's residuals.
    fn update(&mut self) -> Vec<(f64, f64)> {
        let (length, tiles) = (self.tile_length(), self.grid.columns() / TILE);
        let mixer = Mixer::backward(self.grid.shocks, self.grid.firm.discount());
        // Without the residual of one column, single precision is spent on what matters.
        let (mut centres, mut spare) = (vec![0.0; length], vec![0.0; length]);
        dispatch!(self.level, simd => self.expect(simd, &mixer, tiles / 2, &mut centres, &mut spare));
        for (lanes, old) in centres.chunks_mut(TILE).zip(self.continuation[tiles / 2 * length..].chunks(TILE))
        {
            let centre = lanes[0] - old[0];
            lanes.fill(centre);
        }
        let (mut continuation, mut residuals) = (take(&mut self.continuation), take(&mut self.residuals));
        let each = continuation.par_chunks_mut(length).zip(residuals.par_chunks_mut(length)).enumerate();
        let parts = each.with_min_len(tasks(tiles, length)).fold(
            || (Extremes::new(length), vec![0.0; length], vec![0.0; length]),
            |(mut extremes, mut new, mut spare), (tile, (old, residuals))| {
                dispatch!(self.level, simd => {
                    self.expect(simd, &mixer, tile, &mut new, &mut spare);
                    extremes.widen(simd, &new, old);
                    for ((residual, centre), (new, old)) in residuals.iter_mut().zip(&centres).zip(new.iter().zip(old)) {
                        (*residual, *old) = ((new - *old - centre) as f32, *new);
                    }
                });
                (extremes, new, spare)
            },
        );
        let parts: Vec<_> = parts.map(|part| part.0).collect();
        (self.continuation, self.residuals) = (continuation, residuals);
        Extremes::spans(&parts)
    }

    /// The columns that some state chooses, padded to whole tiles with copies of the last.
    fn chosen_columns(&self) -> Vec<usize> {
        let columns = self.grid.columns();
        let shocks = self.choices.par_chunks(columns).with_min_len(tasks(self.grid.shocks.count(), columns));
        let mark = |mut marks: Vec<bool>, choices: &[u16]| {
            choices.iter().for_each(|&choice| marks[usize::from(choice)] = true);
            marks
        };
        let marks: Vec<Vec<bool>> = shocks.fold(|| vec![false; columns], mark).collect();
        let mut chosen: Vec<usize> =
            (0..columns).filter(|&column| marks.iter().any(|marks| marks[column])).collect();
        chosen.resize(chosen.len().next_multiple_of(TILE), chosen[chosen.len() - 1]);
        chosen
    }

    /// Moves W to the value of the present choices, to within a spread of `enough`.
    fn evaluate(&mut self, enough: f64) {
        let (grid, length, chosen) = (self.grid, self.tile_length(), self.chosen_columns());
        let mixer = Mixer::<f32>::backward(grid.shocks, grid.firm.discount());
        let mut places = vec![0; grid.columns()];
        chosen.iter().enumerate().for_each(|(place, &column)| places[column] = grid.tiled(0, place) as u32);

        // The same tiles for the chosen columns alone, and where each state's choice is in them.
        let size = chosen.len() / TILE * length;
        let (mut residuals, mut targets) = (vec![0.0; size], vec![0; size]);
        let each = residuals.par_chunks_mut(length).zip(targets.par_chunks_mut(length));
        each.zip(chosen.as_chunks::<TILE>().0).for_each(|((residuals, targets), columns)| {
            let sources = columns.map(|column| grid.tiled(0, column));
            let lanes = residuals.as_chunks_mut::<TILE>().0.iter_mut().zip(targets.as_chunks_mut::<TILE>().0);
            for (shock, ((residuals, targets), choices)) in
                lanes.zip(self.choices.chunks(grid.columns())).enumerate()
            {
                for lane in 0..TILE {
                    residuals[lane] = self.residuals[sources[lane] + shock * TILE];
                    targets[lane] = places[usize::from(choices[columns[lane]])] + (shock * TILE) as u32;
                }
            }
        });

        let (mut correction, mut improved) = (residuals.clone(), vec![0.0; size]);
        for _ in 0..MAX_SWEEPS {
            let each = improved.par_chunks_mut(length).enumerate().with_min_len(tasks(size / length, length));
            let parts = each.fold(
                || (Extremes::new(length), vec![0.0; length]),
                |(mut extremes, mut spare), (tile, new)| {
                    let range = tile * length..(tile + 1) * length;
                    gather(new, &targets[range.clone()], &correction);
                    dispatch!(self.level, simd => {
                        mixer.mix(simd, new, &mut spare);
                        new.iter_mut().zip(&residuals[range.clone()]).for_each(|(new, residual)| *new += residual);
                        extremes.widen(simd, new, &correction[range]);
                    });
                    (extremes, spare)
                },
            );
            let change = widest(&Extremes::spans(&parts.map(|part| part.0).collect::<Vec<_>>()));
            std::mem::swap(&mut correction, &mut improved);
            if change <= enough {
                break;
            }
        }

        let each = self
            .continuation
            .par_chunks_mut(length)
            .enumerate()
            .with_min_len(tasks(grid.columns() / TILE, length));
        each.for_each_init(
            || (vec![0.0; length], vec![0.0; length]),
            |(later, spare), (tile, continuation)| {
                let lanes =
                    later.as_chunks_mut::<TILE>().0.iter_mut().zip(self.choices.chunks(grid.columns()));
                for (shock, (later, choices)) in lanes.enumerate() {
                    let (choices, correction) =
                        (choices.as_chunks::<TILE>().0[tile], &correction[shock * TILE..]);
                    for lane in 0..TILE {
                        later[lane] = correction[places[usize::from(choices[lane])] as usize];
                    }
                }
                dispatch!(self.level, simd => {
                    mixer.mix(simd, later, spare);
                    continuation.iter_mut().zip(later.iter()).for_each(|(w, &later)| *w += f64::from(later));
                });
            },
        );
    }
}

/// Kept out of the vector code, where the compiler would use gather instructions that are slower than loads.
#[inline(never)]
fn gather(out: &mut [f32], places: &[u32], from: &[f32]) {
    for (out, places) in out.as_chunks_mut::<TILE>().0.iter_mut().zip(places.as_chunks::<TILE>().0) {
        for lane in 0..TILE {
            out[lane] = from[places[lane] as usize];
        }
    }
}
