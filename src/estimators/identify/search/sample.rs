//! Uniform draws from the admissible rotations, which may be one in billions.
//!
//! This is subset simulation (Au and Beck 2001). A population of uniform rotations keeps the half that is nearest
//! to admissible, doubles, and is mixed by moves that preserve the uniform law on the rotations that are as near.
//! That repeats until all are admissible. The product of the shares kept estimates the measure of the set.

use std::f64::consts::TAU;

use rayon::prelude::*;

use crate::estimators::identify::Normals;
use crate::numerics::algebra::Matrix;
use crate::numerics::quantile::{QuantileType, quantiles};
use crate::numerics::random::{Seed, Stream};

const MAX_LEVELS: usize = 400;

/// The uses of random numbers, which must not share any.
#[derive(Clone, Copy)]
pub enum Streams {
    Starts,
    Probes,
    Level(usize),
}

impl Streams {
    pub fn get(self, seed: Seed, replicate: usize) -> Stream {
        let purpose = match self {
            Self::Starts => 0,
            Self::Probes => 1,
            Self::Level(level) => 2 + level,
        };
        seed.stream(purpose << 20 | replicate)
    }
}

/// Gram and Schmidt's orthonormal columns, which keep the signs of the given ones.
pub fn orthogonalized(matrix: Matrix) -> Matrix {
    let (mut q, r) = matrix.qr().unpack();
    (0..q.ncols()).filter(|&j| r[(j, j)] < 0.0).for_each(|j| q.column_mut(j).neg_mut());
    q
}

pub fn uniform_rotation(n: usize, stream: &mut Stream) -> Matrix {
    orthogonalized(Matrix::from_fn(n, n, |_, _| stream.normal()))
}

/// The least n'q over the restrictions. It is negative if one fails.
pub fn margin(normals: &Normals, rotation: &Matrix) -> f64 {
    let of_column =
        |column: usize| normals[column].iter().map(move |normal| normal.dot(&rotation.column(column)));
    (0..normals.len()).flat_map(of_column).fold(1.0, f64::min)
}

/// Turns each restricted column against every later one, by an angle that is uniform among those that keep all
/// margins at `floor`. The angle comes from a bracket that shrinks towards zero, as in slice sampling.
fn mix(normals: &Normals, floor: f64, rotation: &mut Matrix, stream: &mut Stream) {
    let (n, mut waves) = (rotation.nrows(), Vec::new());
    for (j, k) in (0..normals.len()).flat_map(|j| (j + 1..n).map(move |k| (j, k))) {
        let (first, second) = (rotation.column(j), rotation.column(k));
        waves.clear();
        waves.extend(normals[j].iter().map(|normal| (normal.dot(&first), normal.dot(&second))));
        waves.extend(
            normals.get(k).into_iter().flatten().map(|normal| (normal.dot(&second), -normal.dot(&first))),
        );
        let mut high = TAU * stream.uniform();
        let mut low = high - TAU;
        while high - low > 1e-12 {
            let angle = low + (high - low) * stream.uniform();
            let (sin, cos) = libm::sincos(angle);
            if waves.iter().all(|(a, b)| a * cos + b * sin >= floor) {
                for i in 0..n {
                    let (x, y) = (rotation[(i, j)], rotation[(i, k)]);
                    (rotation[(i, j)], rotation[(i, k)]) = (x * cos + y * sin, y * cos - x * sin);
                }
                break;
            }
            if angle > 0.0 { high = angle } else { low = angle }
        }
    }
}

/// `size` rotations that each descend from one of `parents` by so many `sweeps`.
fn offspring(
    parents: &[Matrix],
    size: usize,
    (normals, floor): (&Normals, f64),
    sweeps: usize,
    stream_of: impl Fn(usize) -> Stream + Sync,
) -> Vec<Matrix> {
    let child = |number: usize| {
        let (mut rotation, mut stream) = (parents[number % parents.len()].clone(), stream_of(number));
        (0..sweeps).for_each(|_| mix(normals, floor, &mut rotation, &mut stream));
        rotation
    };
    (0..size).into_par_iter().map(child).collect()
}

/// The draws, and the share of all rotations that are admissible. If the population stalls short of the
/// restrictions, it is the error.
pub fn by_levels(
    n: usize,
    normals: &Normals,
    size: usize,
    seed: Seed,
) -> Result<(Vec<Matrix>, f64), Vec<Matrix>> {
    let first = |number| uniform_rotation(n, &mut Streams::Level(0).get(seed, number));
    let (mut population, mut share): (Vec<Matrix>, f64) =
        ((0..size).into_par_iter().map(first).collect(), 1.0);
    for level in 1..MAX_LEVELS {
        let margins: Vec<f64> = population.par_iter().map(|rotation| margin(normals, rotation)).collect();
        let cuts = quantiles(&mut margins.clone(), &[0.5, 1.0], QuantileType::Averaged);
        let (floor, widest) = (cuts[0].min(0.0), cuts[1]);
        // Margins that crowd together below zero have found their ceiling.
        if widest < 0.0 && widest - floor < 1e-6 - 0.01 * widest {
            break;
        }
        let parents: Vec<Matrix> = population
            .into_iter()
            .zip(margins)
            .filter(|(_, own)| *own > floor || *own >= widest)
            .map(|(q, _)| q)
            .collect();
        share *= parents.len() as f64 / size as f64;
        let sweeps = if floor < 0.0 { 1 } else { 4 };
        population = offspring(&parents, size, (normals, floor), sweeps, |number| {
            Streams::Level(level).get(seed, number)
        });
        if floor >= 0.0 {
            return Ok((population, share));
        }
    }
    Err(population)
}

/// Draws from the parts of the set that hold the admissible `points`, where the levels did not lead to it.
pub fn around(points: &[Matrix], normals: &Normals, size: usize, seed: Seed) -> Vec<Matrix> {
    offspring(points, size, (normals, 0.0), 50, |number| Streams::Level(MAX_LEVELS).get(seed, number))
}
