//! The median of the identified set under the uniform measure on orthogonal matrices.
//!
//! Under that measure one column is uniform on the sphere, and the angle of the others about it is uniform.
//! So Halton points cover a cap around that column's region, each weighted by its admissible arc.

use std::f64::consts::TAU;

use libm::{atan2, cos, sin};
use nalgebra::Matrix3;
use rayon::prelude::*;

use super::arc::{Turn, frame, nearest_turn};
use super::bounds::Region;
use super::{Cones, Vector};
use crate::error::Result;
use crate::estimators::identify::too_thin;
use crate::numerics::quantile::weighted_median;
use crate::numerics::random::halton;

/// Enough to fix the median to about 0.2%.
const POINTS: usize = 1 << 14;
const MAX_DRAWS: u32 = 1 << 21;
const BATCH: u32 = 1 << 12;

pub struct Draw {
    /// The number of its Halton point.
    point: u32,
    turn: Turn,
    angle: f64,
    weight: f64,
}

/// Weighted admissible matrices, and the measure of the set.
pub fn sample(cones: &Cones, regions: &[Region]) -> Result<(Vec<Draw>, f64)> {
    // A cap is its column, its centre and the cosine of its radius.
    let cap = |(column, region): (usize, &Region)| {
        let centre = region.corners.iter().sum::<Vector>().try_normalize(1e-6).unwrap_or(Vector::z());
        (column, centre, region.extremes(cones, &centre)[0].dot(&centre).min(1.0))
    };
    let smallest = regions.iter().enumerate().map(cap).max_by(|a, b| a.2.total_cmp(&b.2));
    let (column, centre, rim) = smallest.filter(|_| !cones.planar).unwrap_or((2, Vector::z(), 1.0));
    let (e, f) = frame(&centre);

    let draws_at = |point: u32| {
        let (height, bearing) = (1.0 - (1.0 - rim) * halton(point, 2), TAU * halton(point, 3));
        let q =
            centre * height + (e * cos(bearing) + f * sin(bearing)) * (1.0 - height * height).max(0.0).sqrt();
        let turns = cones.allows(column, &q).then(|| Turn::both(column, &q));
        turns.into_iter().flatten().filter_map(move |turn| {
            let (low, high) = turn.arc(cones).filter(|(low, high)| high - low > 1e-9)?;
            Some(Draw { point, turn, angle: low + (high - low) * halton(point, 5), weight: high - low })
        })
    };
    let (mut draws, mut tried) = (Vec::new(), 0);
    while draws.len() < POINTS && tried < MAX_DRAWS {
        draws.par_extend((tried + 1..tried + BATCH + 1).into_par_iter().flat_map_iter(draws_at));
        tried += BATCH;
    }
    if let Some(last) = draws.get(POINTS - 1).map(|draw| draw.point) {
        draws.truncate(draws.partition_point(|draw| draw.point <= last));
        tried = last;
    }
    if draws.len() < 100 {
        return Err(too_thin());
    }
    let cap_share = if cones.planar { 1.0 } else { 0.5 * (1.0 - rim) };
    let measure =
        cap_share * draws.iter().map(|draw| draw.weight).sum::<f64>() / (2.0 * TAU * f64::from(tried));
    Ok((draws, measure))
}

/// The admissible Q that is nearest, in the Frobenius norm, to L^-1 times the element-wise median of B = LQ.
pub fn nearest_to_median(cones: &Cones, root: &Matrix3<f64>, draws: &[Draw]) -> Matrix3<f64> {
    let rotations: Vec<Matrix3<f64>> = draws.par_iter().map(|draw| draw.turn.at(draw.angle)).collect();
    let of_cell = |cell: usize| {
        let (i, j) = (cell % 3, cell / 3);
        let element = |(q, draw): (&Matrix3<f64>, &Draw)| (root.row(i).tr_dot(&q.column(j)), draw.weight);
        weighted_median(&mut rotations.iter().zip(draws).map(element).collect::<Vec<_>>())
    };
    let median = Matrix3::from_vec((0..9).into_par_iter().map(of_cell).collect());
    let target = root.solve_lower_triangular_unchecked(&median);

    // Given one column, the best angle has a closed form; Q is nearest where its product with the target peaks.
    let fixed = draws[0].turn.fixed;
    let best_about = |axis: &Vector| {
        let best_of = |turn: Turn| {
            let (low, high) = turn.arc(cones)?;
            let wave: nalgebra::Vector2<f64> =
                [1, 2].iter().map(|&k| turn.wave(k, &target.column((fixed + k) % 3).into())).sum();
            Some(turn.at(nearest_turn(atan2(wave.y, wave.x), 0.5 * (low + high)).clamp(low, high)))
        };
        Turn::both(fixed, axis)
            .into_iter()
            .filter(|_| cones.allows(fixed, axis))
            .filter_map(best_of)
            .collect::<Vec<_>>()
    };
    let better = |best: Matrix3<f64>, other: Matrix3<f64>| {
        if other.dot(&target) > best.dot(&target) { other } else { best }
    };
    let mut best = rotations.iter().copied().fold(rotations[0], better);
    best = best_about(&best.column(fixed).into()).into_iter().fold(best, better);
    // The column itself moves on shrinking rings, whose points turn so that they can follow a boundary.
    let mut radius = if cones.planar { 0.0 } else { 0.05 };
    let mut tried = 0;
    while radius > 1e-9 {
        let axis: Vector = best.column(fixed).into();
        let (e, f) = frame(&axis);
        for _ in 0..32 {
            tried += 1;
            let bearing = TAU * halton(tried, 3);
            let moved = (axis + (e * cos(bearing) + f * sin(bearing)) * radius).normalize();
            best = best_about(&moved).into_iter().fold(best, better);
        }
        radius *= 0.9;
    }
    best
}
