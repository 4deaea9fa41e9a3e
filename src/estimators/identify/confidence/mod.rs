//! Confidence sets by projection (equation 39): the extremes of a response over the admissible B of every
//! reduced form in the Wald ellipsoid.
//!
//! Each end is a search with local maxima, in the rotation and, at long horizons, in the lag matrices too. So it
//! starts from the bound at the estimate and from points that a cheap scout picks. Then every end tries the
//! others' points, and the exact bound at its own reduced form, until none gains.

mod ellipsoid;
mod joint;

use rayon::prelude::*;

pub use ellipsoid::Ellipsoid;

use super::exact::Exact;
use super::{Bounds, IdentifiedSet, Response, Solver, distinct, normals};
use crate::numerics::algebra::{Matrix, dot};
use crate::numerics::random::Seed;
use joint::{Joint, Point, length};

/// How many admissible rotations, and how many points of the ellipsoid, the scout sets out from.
const ROTATIONS: usize = 48;
const SCOUTS: usize = 12;
/// How many of the scout's points SQP starts from, and the least distance between their rotations. Later
/// horizons lean on the ends on impact, which have twice as many.
const CLIMBS: usize = 6;
const APART: f64 = 0.2;
/// At a later horizon, the search ends when so many starts have found the best value again.
const CONFIRMATIONS: usize = 2;
/// The covariances at which the exact set is found, in case it has parts there that it lacks at the estimate.
const COVARIANCES: usize = 64;
/// An exact set takes time in the fourth power of the number of restrictions.
const MAX_FOR_EXACT: usize = 20;
const MAX_ROUNDS: usize = 6;

pub struct Confidence {
    /// For each response, its interval.
    pub intervals: Vec<[f64; 2]>,
    /// How many ends are only the best admissible point that was found, since no search converged there.
    pub unconverged: usize,
}

/// The best point so far for one end of an interval. A lower end maximises the negated response.
struct End {
    response: Response,
    point: Point,
    value: f64,
    /// A smaller gain is rounding.
    tolerance: f64,
    is_converged: bool,
}

impl End {
    fn set(&mut self, joint: &Joint, point: Point) {
        let slopes = joint.at(&self.response, &point);
        (self.value, self.tolerance, self.point) = (slopes.value, 1e-7 * length(&slopes.by_impact), point);
    }

    /// Climbs from `start`, and keeps the result if it is better. Says whether it only found the same value again.
    fn try_from(&mut self, joint: &Joint, mut start: Point) -> bool {
        // A solver that stops short of a promising point gets a fresh start from there.
        for _ in 0..3 {
            let Some((point, is_converged)) = joint.climb(&self.response, &start) else { break };
            let gain = joint.at(&self.response, &point).value - self.value;
            if gain < -self.tolerance {
                break;
            }
            let is_same = gain <= self.tolerance;
            self.is_converged = is_converged || (self.is_converged && is_same);
            if gain > 0.0 {
                self.set(joint, point.clone());
            }
            if self.is_converged {
                return is_same;
            }
            start = point;
        }
        false
    }

    /// Moves to an admissible `point` and climbs from it, if it is better. Says whether it was.
    fn try_admissible(&mut self, joint: &Joint, point: &Point) -> bool {
        let is_better = joint.at(&self.response, point).value > self.value + self.tolerance;
        if is_better {
            self.set(joint, point.clone());
            self.is_converged = false;
            self.try_from(joint, point.clone());
        }
        is_better
    }
}

/// Points on the unit sphere in the first `moving` of `size` coordinates. They are the same in every study.
fn directions(count: usize, moving: usize, size: usize) -> Vec<Vec<f64>> {
    let mut stream = Seed::new(0, 0, "ellipsoid").stream(0);
    let direction = |_| {
        let draws: Vec<f64> = (0..size).map(|j| if j < moving { stream.normal() } else { 0.0 }).collect();
        let scale = 1.0 / length(&draws).max(f64::MIN_POSITIVE);
        draws.iter().map(|x| x * scale).collect()
    };
    (0..count).map(direction).collect()
}

/// The `rotations` that lie apart, by a distance that leaves few enough.
fn spread<'a>(rotations: impl Iterator<Item = &'a Matrix> + Clone, shocks: usize) -> Vec<&'a Matrix> {
    let mut apart = 0.05;
    loop {
        let chosen = distinct(rotations.clone(), shocks, apart, ROTATIONS + 1);
        if chosen.len() <= ROTATIONS {
            return chosen;
        }
        apart *= 1.25;
    }
}

/// Promising starts that differ. The scout ignores that the set moves with delta. From each rotation, and then from
/// scattered `deltas` with the rotation that suits them, it follows the response's gradient to the edge of the ball.
fn scout(joint: &Joint, response: &Response, rotations: &[&Matrix], deltas: &[Vec<f64>]) -> Vec<Point> {
    let (n, shock) = (joint.set.root.nrows(), response.shock);
    let is_later = response.weights.len() > n;
    let ascend = |rotation: &Matrix, mut delta: Vec<f64>, steps: usize, may_turn: bool| {
        let mut rotation = rotation;
        for step in 0..if is_later { steps } else { 0 } {
            let slopes = joint.slopes(response, &joint.lags(&delta), rotation.as_slice());
            let product = |rotation: &Matrix| dot(&slopes.by_impact, &rotation.as_slice()[shock * n..][..n]);
            if may_turn && step > 1 {
                rotation =
                    rotations.iter().max_by(|a, b| product(a).total_cmp(&product(b))).unwrap_or(&rotation);
            }
            // Half a step, since whole ones can swing between two points for ever.
            let slope = length(&slopes.by_delta).max(f64::MIN_POSITIVE);
            delta.iter_mut().zip(&slopes.by_delta).for_each(|(x, own)| *x += own / slope);
            let size = length(&delta).max(1.0);
            delta.iter_mut().for_each(|x| *x /= size);
        }
        let point = Point { impact: rotation.clone(), delta };
        (joint.at(response, &point).value, point)
    };
    let centred =
        rotations.iter().map(|rotation| ascend(rotation, vec![0.0; joint.ellipsoid.dimension()], 4, false));
    let scattered = deltas
        .iter()
        .zip(rotations.iter().cycle())
        .map(|(delta, rotation)| ascend(rotation, delta.clone(), 10, true));
    let mut found: Vec<(f64, Point)> = centred.chain(scattered.filter(|_| is_later)).collect();
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut starts: Vec<Point> = Vec::new();
    for (_, point) in found.into_iter().filter(|(value, _)| value.is_finite()) {
        let is_near = |other: &Point| {
            let shocks = joint.set.shocks;
            (other.impact.columns(0, shocks) - point.impact.columns(0, shocks)).norm() < APART
                && (!is_later || dot(&other.delta, &point.delta) > 0.7)
        };
        if starts.len() < CLIMBS * if is_later { 1 } else { 2 } && !starts.iter().any(is_near) {
            starts.push(point);
        }
    }
    starts
}

impl IdentifiedSet {
    /// The exact maximisers of `responses` at one reduced form. There are none if its set is empty.
    fn exact_points(
        &self,
        ellipsoid: &Ellipsoid,
        delta: &[f64],
        responses: &[&Response],
    ) -> Option<Vec<Point>> {
        if !matches!(self.solver, Solver::Exact(_)) || self.restrictions.len() > MAX_FOR_EXACT {
            return None;
        }
        let var = ellipsoid.at(&self.var, delta);
        let root = var.sigma.clone().cholesky()?.unpack();
        let restrictions: Vec<_> = self.restrictions.iter().collect();
        let exact = Exact::new(root.nrows(), &normals(&var, &root, &restrictions, self.shocks))?;
        let point = |response: &&Response| {
            let [_, peak] = exact.extremes(response.shock, &root.tr_mul(&response.on_impact(&var.lags)));
            Point {
                impact: self.root.solve_lower_triangular_unchecked(&(&root * peak)),
                delta: delta.to_vec(),
            }
        };
        Some(responses.iter().map(point).collect())
    }

    /// The intervals of `responses`, whose `bounds` at the estimate are known.
    pub fn confidence(&self, ellipsoid: &Ellipsoid, responses: &[Response], bounds: &[Bounds]) -> Confidence {
        let (joint, n, size) = (Joint::new(self, ellipsoid), self.root.nrows(), ellipsoid.dimension());
        let rotations: Vec<&Matrix> = bounds.iter().flat_map(|bounds| &bounds.rotations).collect();
        let landmarks = self.landmarks();
        let varied = spread(rotations.iter().copied().chain(&landmarks), self.shocks);
        let deltas = directions(SCOUTS, size, size);
        let first_search = |(number, &rotation): (usize, &&Matrix)| {
            let own = &responses[number / 2];
            let response = if number % 2 == 0 { own.negated() } else { own.clone() };
            let start = Point { impact: rotation.clone(), delta: vec![0.0; size] };
            let mut end =
                End { response, point: start.clone(), value: 0.0, tolerance: 0.0, is_converged: false };
            end.set(&joint, start.clone());
            let others = scout(&joint, &end.response, &varied, &deltas);
            end.try_from(&joint, start);
            let enough = if own.weights.len() > n { CONFIRMATIONS } else { usize::MAX };
            let mut confirmations = 0;
            for start in others {
                confirmations += usize::from(end.try_from(&joint, start));
                if confirmations == enough {
                    break;
                }
            }
            end
        };
        let mut ends: Vec<End> = rotations.par_iter().enumerate().map(first_search).collect();

        let on_impact: Vec<&Response> =
            ends.iter().map(|end| &end.response).filter(|own| own.weights.len() == n).collect();
        let elsewhere =
            |delta: &Vec<f64>| self.exact_points(ellipsoid, delta, &on_impact).unwrap_or_default();
        let mut shared: Vec<Point> = directions(COVARIANCES, ellipsoid.of_sigma.ncols(), size)
            .par_iter()
            .flat_map_iter(elsewhere)
            .collect();
        let mut has_moved = vec![true; ends.len()];
        for _ in 0..MAX_ROUNDS {
            shared.extend(
                ends.iter().zip(&has_moved).filter(|(_, moved)| **moved).map(|(end, _)| end.point.clone()),
            );
            let offers = best_offers(&joint, &ends, &shared);
            let improve = |((end, offer), &moved): ((&mut End, usize), &bool)| {
                let exact = moved.then(|| self.exact_points(ellipsoid, &end.point.delta, &[&end.response]));
                let points = exact.iter().flatten().flatten().chain([&shared[offer]]);
                points.filter(|point| end.try_admissible(&joint, point)).count() > 0
            };
            has_moved = ends.par_iter_mut().zip(offers).zip(&has_moved).map(improve).collect();
            shared.clear();
            if !has_moved.contains(&true) {
                break;
            }
        }

        let interval = |(pair, bounds): (&[End], &Bounds)| {
            let [low, high] =
                [&pair[0], &pair[1]].map(|end| if end.value.abs() < end.tolerance { 0.0 } else { end.value });
            [bounds.values[0].min(0.0 - low), bounds.values[1].max(high)]
        };
        Confidence {
            intervals: ends.chunks(2).zip(bounds).map(interval).collect(),
            unconverged: ends.iter().filter(|end| !end.is_converged).count(),
        }
    }
}

/// For each end, the position of the point that is best for it.
fn best_offers(joint: &Joint, ends: &[End], points: &[Point]) -> Vec<usize> {
    let n = joint.set.root.nrows();
    let periods = ends.iter().map(|end| end.response.weights.len() / n).max().unwrap_or(1);
    let nonzero =
        |end: &End| end.response.weights.iter().copied().enumerate().filter(|(_, x)| *x != 0.0).collect();
    let weights: Vec<Vec<(usize, f64)>> = ends.iter().map(nonzero).collect();
    let mut best = vec![(f64::MIN, 0); ends.len()];
    for (position, point) in points.iter().enumerate() {
        let lags = joint.lags(&point.delta);
        let path_of = |shock| joint.path(shock, &lags, point.impact.as_slice(), periods);
        let paths: Vec<Vec<f64>> = (0..joint.set.shocks).map(path_of).collect();
        for ((best, end), weights) in best.iter_mut().zip(ends).zip(&weights) {
            let value: f64 =
                weights.iter().map(|&(place, weight)| weight * paths[end.response.shock][place]).sum();
            if value > best.0 {
                *best = (value, position);
            }
        }
    }
    best.into_iter().map(|(_, position)| position).collect()
}
