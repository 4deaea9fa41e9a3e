//! The identified set of any number of variables, by sampling and by SQP from many starts.
//!
//! Every value that it gives is that of an admissible Q, and each search starts from the best of a uniform
//! sample among others. So a bound is never inside the sample's range, though it may fall short of the true one.

mod climb;
mod sample;

use rayon::prelude::*;

use super::{Direction, Normals, distinct, too_thin};
use crate::error::Result;
use crate::numerics::algebra::Matrix;
use crate::numerics::quantile::{QuantileType, quantiles};
use crate::numerics::random::Seed;
use climb::{Objective, climb, deepest};
use sample::{Streams, margin, uniform_rotation};

/// How many uniform draws stand for the set.
const DRAWS: usize = 8192;
/// The directions in which each column's region is explored before any question is asked of it.
const PROBES: usize = 256;
/// How many landmarks the search for a bound starts from, and the least distance between them.
const STARTS: usize = 10;
const APART: f64 = 0.2;
/// The starts of a search for any admissible Q.
const TRIES: usize = 64;
/// A margin within this of zero is rounding.
const NO_MARGIN: f64 = 1e-7;

pub struct Search {
    normals: Normals,
    draws: Vec<Matrix>,
    admissible_share: f64,
    /// The Q that are farthest in many directions. Bounds are at such points, often the very same.
    landmarks: Vec<Matrix>,
}

/// The Q that `starts`, and uniform draws, lead to when they widen their least margin.
fn interior_points(n: usize, normals: &Normals, starts: &[Matrix], seed: Seed) -> Vec<Matrix> {
    let from = |attempt: usize| {
        let uniform = || uniform_rotation(n, &mut Streams::Starts.get(seed, attempt));
        deepest(normals, &starts.get(attempt).cloned().unwrap_or_else(uniform))
    };
    let points = (0..starts.len() + TRIES).into_par_iter().filter_map(from);
    points.filter(|rotation| margin(normals, rotation) > -NO_MARGIN).collect()
}

fn best<'a>(candidates: impl Iterator<Item = &'a Matrix>, objective: &Objective) -> Option<&'a Matrix> {
    let valued = candidates.map(|rotation| (objective.value(rotation), rotation));
    valued.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, rotation)| rotation)
}

impl Search {
    /// `None` if neither sampling nor SQP finds an admissible Q.
    pub fn new(n: usize, normals: Normals, seed: Seed) -> Result<Option<Self>> {
        let (draws, admissible_share) = match sample::by_levels(n, &normals, DRAWS, seed) {
            Ok(sample) => sample,
            Err(nearest) => {
                let mut found = interior_points(n, &normals, &nearest[..TRIES], seed);
                if found.is_empty() {
                    return Ok(None);
                }
                found.retain(|rotation| margin(&normals, rotation) > NO_MARGIN);
                if found.is_empty() {
                    return Err(too_thin());
                }
                (sample::around(&found, &normals, DRAWS, seed), f64::NAN)
            }
        };
        // Starts outside the set can reach a part of it that is too small to be sampled.
        let mut search =
            Self { landmarks: interior_points(n, &normals, &[], seed), normals, draws, admissible_share };
        let shocks = search.normals.len();
        let parts = distinct(search.landmarks.iter(), shocks, APART, usize::MAX);
        let probe = |number: usize| {
            let mut stream = Streams::Probes.get(seed, number);
            let objective =
                Objective::along(number % shocks, &Direction::from_fn(n, |_, _| stream.normal()), shocks);
            let drawn = best(search.draws.iter().skip(number % 32).step_by(32), &objective);
            let part = parts
                .get(number / shocks % parts.len().max(1))
                .copied()
                .filter(|_| number < PROBES * shocks / 2);
            [drawn, part]
                .into_iter()
                .flatten()
                .filter_map(|start| climb(&search.normals, &objective, start))
                .collect::<Vec<_>>()
        };
        let peaks: Vec<Matrix> = (0..PROBES * shocks).into_par_iter().flat_map_iter(probe).collect();
        search.landmarks =
            distinct(peaks.iter().chain(parts), shocks, 1e-4, usize::MAX).into_iter().cloned().collect();
        Ok(Some(search))
    }

    pub fn landmarks(&self) -> &[Matrix] {
        &self.landmarks
    }

    pub fn is_empty(n: usize, normals: &Normals, seed: Seed) -> bool {
        normals.iter().any(|own| !own.is_empty()) && interior_points(n, normals, &[], seed).is_empty()
    }

    /// The best of `starts` and of the points that SQP reaches from them.
    fn highest<'a>(&self, objective: &Objective, starts: impl Iterator<Item = &'a Matrix>) -> Matrix {
        let both = |start: &Matrix| [Some(start.clone()), climb(&self.normals, objective, start)];
        let reached: Vec<Matrix> = starts.flat_map(both).flatten().collect();
        best(reached.iter(), objective).unwrap_or(&self.draws[0]).clone()
    }

    /// Starts from the best draw, and from so many of the best landmarks that lie apart.
    fn peak(&self, objective: &Objective, count: usize) -> Matrix {
        let mut ranked: Vec<(f64, &Matrix)> =
            self.landmarks.iter().map(|own| (objective.value(own), own)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let leaders = distinct(ranked.into_iter().map(|(_, own)| own), self.normals.len(), APART, count);
        self.highest(objective, leaders.into_iter().chain(best(self.draws.iter(), objective)))
    }

    /// The admissible Q at which the product of one column with `direction` is least, and that at which it peaks.
    pub fn extremes(&self, shock: usize, direction: &Direction) -> [Matrix; 2] {
        [-1.0, 1.0]
            .map(|sign| self.peak(&Objective::along(shock, &(direction * sign), self.normals.len()), STARTS))
    }

    /// The least and the greatest q'Mq.
    pub fn quadratic_extremes(&self, shock: usize, form: &Matrix) -> [f64; 2] {
        [-1.0, 1.0].map(|sign| {
            let objective = Objective::Quadratic(shock, form * sign);
            sign * objective.value(&self.peak(&objective, 2))
        })
    }

    /// The median Q, and the measure of the set. The free columns are symmetric about zero, and have no say.
    pub fn median(&self, root: &Matrix) -> (Matrix, f64) {
        let median = Matrix::from_fn(root.nrows(), self.normals.len(), |i, j| {
            let mut values: Vec<f64> = self.draws.iter().map(|q| root.row(i).tr_dot(&q.column(j))).collect();
            quantiles(&mut values, &[0.5], QuantileType::Averaged)[0]
        });
        let objective = Objective::Linear(root.solve_lower_triangular_unchecked(&median));
        (self.peak(&objective, 2), self.admissible_share)
    }

    /// Points on the boundary of one column's region, and some inside it.
    pub fn outline(&self, shock: usize) -> Vec<Direction> {
        let rotations = self.landmarks.iter().chain(self.draws.iter().step_by(16));
        rotations.map(|rotation| rotation.column(shock).into()).collect()
    }
}
