//! The rows of a panel as the estimator sees them, and the firm bootstrap over them.

use std::ops::Range;

use rayon::prelude::*;

use super::{Transitions, estimate};
use crate::numerics::random::Seed;
use crate::table::Panel;

#[derive(Clone, Copy)]
pub struct Observation {
    pub today: f64,
    /// The same firm's value one period later, or NaN.
    pub tomorrow: f64,
    /// Whether it is the firm's first row; `None` in the data's first period, where nobody is seen to enter.
    pub enters: Option<bool>,
    /// Likewise for its last.
    pub exits: Option<bool>,
}

pub struct Observations {
    pub rows: Vec<Observation>,
    /// The rows of each firm that has any.
    firms: Vec<Range<usize>>,
}

impl Observations {
    /// `today` is missing outside the sample, and `(first, last)` are the periods that the whole data span.
    pub fn new(panel: &Panel, (first, last): (i64, i64), today: &[f64], tomorrow: &[f64]) -> Self {
        let (mut rows, mut firms) = (Vec::new(), Vec::new());
        for own in panel.firms() {
            let start = rows.len();
            rows.extend(own.clone().filter(|&row| !today[row].is_nan()).map(|row| Observation {
                today: today[row],
                tomorrow: tomorrow[row],
                enters: (panel.period(row) != first).then_some(row == own.start),
                exits: (panel.period(row) != last).then_some(row + 1 == own.end),
            }));
            firms.extend((rows.len() > start).then_some(start..rows.len()));
        }
        Self { rows, firms }
    }

    pub fn firm_count(&self) -> usize {
        self.firms.len()
    }

    /// `keep` of each replicate's estimate, with the bins cut anew; nothing for a replicate with an empty bin.
    pub fn bootstrap(
        &self,
        probabilities: &[f64],
        numbers: Range<usize>,
        seed: Seed,
        keep: impl Fn(&Transitions) -> Vec<f64> + Sync,
    ) -> Vec<Vec<f64>> {
        let replicate = |number: usize| {
            let mut rows = Vec::with_capacity(self.rows.len() * 21 / 20);
            for (own, times) in self.firms.iter().zip(seed.stream(number).resample(self.firms.len())) {
                (0..times).for_each(|_| rows.extend_from_slice(&self.rows[own.clone()]));
            }
            estimate(&rows, probabilities).map(|fit| keep(&fit)).unwrap_or_default()
        };
        // A few at a time, since each holds a copy of the sample.
        let numbers: Vec<usize> = numbers.collect();
        let batches = numbers.chunks(rayon::current_num_threads());
        batches.flat_map(|batch| batch.par_iter().map(|&n| replicate(n)).collect::<Vec<_>>()).collect()
    }
}
