//! The stationary distribution of firms, on the columns that they can reach.
//!
//! A firm that exits is replaced by one just like it, so exit does not move the distribution.

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::grid::{Grid, TILE};
use super::iteration::Policy;
use super::mixing::{Mixer, tasks};

const MAX_YEARS: usize = 3000;

/// A column that firms really visit: where some years at the middle shock lead.
pub fn typical_column(grid: &Grid, policy: &Policy) -> usize {
    let middle = policy.of(grid, grid.shocks.count() / 2);
    (0..10).fold(grid.nk() / 2 * grid.stride, |column, _| usize::from(middle[column]))
}

/// A year of the firms' motion. It moves any measure that is in tiles of the reachable columns.
pub struct Motion<'a> {
    grid: &'a Grid<'a>,
    level: Level,
    mixer: Mixer<f64>,
    /// The reachable columns in rising order, padded to whole tiles with copies that never hold mass.
    pub columns: Vec<usize>,
    /// By shock and place in `columns`: the place of the choice.
    targets: Vec<u16>,
    /// By shock and place: the measure after the choices, and before the next shocks.
    chosen: Vec<f64>,
}

impl<'a> Motion<'a> {
    /// Also gives the place of the column from which all firms start.
    fn new(grid: &'a Grid, policy: &Policy, level: Level) -> (Self, usize) {
        let (shocks, start) = (grid.shocks.count(), typical_column(grid, policy));
        let (mut is_reached, mut fresh) = (vec![false; grid.columns()], vec![start]);
        is_reached[start] = true;
        while !fresh.is_empty() {
            let before = is_reached.clone();
            for choices in policy.choices.chunks(grid.columns()) {
                fresh.iter().for_each(|&column| is_reached[usize::from(choices[column])] = true);
            }
            fresh = (0..grid.columns()).filter(|&column| is_reached[column] && !before[column]).collect();
        }
        let mut columns: Vec<usize> = (0..grid.columns()).filter(|&column| is_reached[column]).collect();
        let mut places = vec![0; grid.columns()];
        columns.iter().enumerate().for_each(|(place, &column)| places[column] = place as u16);
        columns.resize(columns.len().next_multiple_of(TILE), columns[columns.len() - 1]);
        let mut targets = vec![0; shocks * columns.len()];
        targets.par_chunks_mut(columns.len()).enumerate().for_each(|(shock, targets)| {
            let choices = policy.of(grid, shock);
            targets
                .iter_mut()
                .zip(&columns)
                .for_each(|(to, &column)| *to = places[usize::from(choices[column])]);
        });
        let (mixer, chosen) = (Mixer::forward(grid.shocks), vec![0.0; targets.len()]);
        (Self { grid, level, mixer, columns, targets, chosen }, places[start].into())
    }

    /// Moves a measure on by a year, and gives the sum of the absolute changes.
    pub fn advance(&mut self, measure: &mut [f64]) -> f64 {
        let (shocks, places) = (self.grid.shocks.count(), self.columns.len());
        let length = shocks * TILE;
        // Several shocks at a time, since they are neighbours in a tile.
        const TOGETHER: usize = 4;
        let groups =
            self.chosen.par_chunks_mut(TOGETHER * places).zip(self.targets.par_chunks(TOGETHER * places));
        groups.enumerate().with_min_len(tasks(shocks / TOGETHER, TOGETHER * places)).for_each(
            |(group, (chosen, targets))| {
                chosen.fill(0.0);
                for (tile, masses) in measure.chunks_exact(length).enumerate() {
                    let rows = chosen.chunks_exact_mut(places).zip(targets.chunks_exact(places));
                    for ((chosen, targets), masses) in
                        rows.zip(&masses.as_chunks::<TILE>().0[group * TOGETHER..])
                    {
                        let targets = targets.as_chunks::<TILE>().0[tile];
                        for lane in 0..TILE {
                            chosen[usize::from(targets[lane])] += masses[lane];
                        }
                    }
                }
            },
        );
        let tiles = measure.par_chunks_mut(length).enumerate().with_min_len(tasks(places / TILE, length));
        let changes = tiles.map_init(
            || (vec![0.0; length], vec![0.0; length]),
            |(new, spare), (tile, old)| {
                let mut changes = [0.0; TILE];
                dispatch!(self.level, simd => {
                    for (lanes, chosen) in new.as_chunks_mut::<TILE>().0.iter_mut().zip(self.chosen.chunks(places)) {
                        *lanes = chosen.as_chunks().0[tile];
                    }
                    self.mixer.mix(simd, new, spare);
                    for (old, new) in old.as_chunks_mut::<TILE>().0.iter_mut().zip(new.as_chunks::<TILE>().0) {
                        (0..TILE).for_each(|lane| changes[lane] += (new[lane] - old[lane]).abs());
                        *old = *new;
                    }
                });
                changes.iter().sum::<f64>()
            },
        );
        changes.collect::<Vec<f64>>().iter().sum()
    }
}

pub struct Distribution<'a> {
    pub motion: Motion<'a>,
    /// In tiles of `motion.columns`.
    pub mass: Vec<f64>,
    /// The mass that moved in the last year.
    pub change: f64,
    pub years: usize,
}

impl<'a> Distribution<'a> {
    /// Follows firms until less than `tolerance` of them move in a year.
    pub fn new(grid: &'a Grid, policy: &Policy, tolerance: f64, level: Level) -> Self {
        let (mut motion, start) = Motion::new(grid, policy, level);
        let mut mass = vec![0.0; motion.targets.len()];
        grid.shocks
            .law
            .iter()
            .enumerate()
            .for_each(|(shock, &chance)| mass[grid.tiled(shock, start)] = chance);
        let (mut change, mut years) = (f64::INFINITY, 0);
        while change > tolerance && years < MAX_YEARS {
            (change, years) = (0.5 * motion.advance(&mut mass), years + 1);
        }
        Self { motion, mass, change, years }
    }

    /// The share of firms in each column of the grid.
    pub fn by_column(&self) -> Vec<f64> {
        let grid = self.motion.grid;
        let mut masses = vec![0.0; grid.columns()];
        let tiles = self.mass.chunks(grid.shocks.count() * TILE).zip(self.motion.columns.chunks(TILE));
        for (tile, columns) in tiles {
            for lanes in tile.chunks(TILE) {
                columns.iter().zip(lanes).for_each(|(&column, mass)| masses[column] += mass);
            }
        }
        masses
    }
}
