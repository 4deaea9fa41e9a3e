//! Expectations over next year's shocks, and their transpose, which moves a distribution forward.
//!
//! The shocks are independent, so each takes its own small product. Every lane adds its terms in the same order
//! and none is fused, so the bits are the same with any vector instructions.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, f64x8};

use super::grid::{Shocks, TILE};
use crate::numerics::algebra::Matrix;

/// Rows of a product that are summed at once, which lets them share each load.
const ROWS: usize = 4;

pub trait Real: SimdFloatElement + Default + Into<f64> + Send + Sync {
    type Lanes<S: Simd>: SimdFloat<S, Element = Self>;
    /// A probability below this is lost in rounding.
    const NEGLIGIBLE: f64;
    fn rounded(x: f64) -> Self;
}

impl Real for f64 {
    type Lanes<S: Simd> = f64x8<S>;
    const NEGLIGIBLE: f64 = 1e-18;
    fn rounded(x: f64) -> Self {
        x
    }
}

impl Real for f32 {
    type Lanes<S: Simd> = f32x16<S>;
    const NEGLIGIBLE: f64 = 1e-7;
    fn rounded(x: f64) -> Self {
        x as f32
    }
}

/// A matrix in groups of rows. Each group has its first column that matters, and its columns from there on.
struct Banded<T>(Vec<(usize, Vec<[T; ROWS]>)>);

impl<T: Real> Banded<T> {
    fn new(matrix: &Matrix, scale: f64) -> Self {
        let group = |top: usize| {
            let column = |j: usize| std::array::from_fn(|i| *matrix.get((top + i, j)).unwrap_or(&0.0));
            let matters = |&j: &usize| column(j).iter().any(|&chance: &f64| chance > T::NEGLIGIBLE);
            let first = (0..matrix.ncols()).find(matters).unwrap_or(0);
            let last = (0..matrix.ncols()).rfind(matters).unwrap_or(0);
            (first, (first..=last).map(|j| column(j).map(|chance| T::rounded(scale * chance))).collect())
        };
        Self((0..matrix.nrows()).step_by(ROWS).map(group).collect())
    }

    /// `output = self * input`, where both have rows of `width` numbers.
    #[inline(always)]
    fn multiply<S: Simd>(&self, simd: S, input: &[T], output: &mut [T], width: usize) {
        let lanes = T::Lanes::<S>::LEN;
        for start in (0..width / lanes).map(|block| block * lanes) {
            let mut to = start;
            for (first, columns) in &self.0 {
                let mut sums = [T::Lanes::<S>::splat(simd, T::default()); ROWS];
                let mut from = first * width + start;
                for weights in columns {
                    let x = T::Lanes::<S>::from_slice(simd, &input[from..from + lanes]);
                    for row in 0..ROWS {
                        sums[row] += x * weights[row];
                    }
                    from += width;
                }
                for sum in sums {
                    if let Some(target) = output.get_mut(to..to + lanes) {
                        sum.store_slice(target);
                    }
                    to += width;
                }
            }
        }
    }
}

pub struct Mixer<T> {
    productivity: Banded<T>,
    price: Banded<T>,
    /// The numbers that a tile has for one level of productivity.
    width: usize,
}

impl<T: Real> Mixer<T> {
    /// From next year's values to `discount` times their expectation.
    pub fn backward(shocks: &Shocks, discount: f64) -> Self {
        Self::new(&shocks.z_moves, &shocks.p_moves, discount)
    }

    /// From this year's masses to next year's.
    pub fn forward(shocks: &Shocks) -> Self {
        Self::new(&shocks.z_moves.transpose(), &shocks.p_moves.transpose(), 1.0)
    }

    fn new(z_moves: &Matrix, p_moves: &Matrix, scale: f64) -> Self {
        Self {
            productivity: Banded::new(z_moves, 1.0),
            price: Banded::new(p_moves, scale),
            width: p_moves.nrows() * TILE,
        }
    }

    /// Mixes a tile, which has [`TILE`] numbers for each shock. `spare` is as long, and is overwritten.
    #[inline(always)]
    pub fn mix<S: Simd>(&self, simd: S, tile: &mut [T], spare: &mut [T]) {
        self.productivity.multiply(simd, tile, spare, self.width);
        for (input, output) in spare.chunks_exact(self.width).zip(tile.chunks_exact_mut(self.width)) {
            self.price.multiply(simd, input, output, TILE);
        }
    }
}

/// How many of `count` items of `size` numbers a thread takes at once: enough to be worth its setting up.
pub fn tasks(count: usize, size: usize) -> usize {
    (count / (4 * rayon::current_num_threads())).max(20_000 / size).max(1)
}
