//! The matrix of regressors. A set of dummies is stored as each row's level, so that hundreds of them cost no
//! more than one column.

mod build;

use std::ops::Range;

use rayon::prelude::*;

pub use build::term_blocks;

use crate::error::{Result, counted, fail};
use crate::numerics::algebra::{Matrix, dot, ordered_sum};
use crate::table::{CHUNK, Groups};

/// Cross products are dense, and factoring them takes time in the cube of this.
pub const MAX_COLUMNS: usize = 5000;
const MAX_DENSE_CELLS: usize = 1 << 30;
/// Rows that fit in a processor's cache.
const TILE: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Constant,
    /// A fixed effect that is estimated as dummies, and not reported.
    Effect,
    Term,
}

/// Columns of which each row uses one.
#[derive(Clone)]
pub struct Block {
    pub role: Role,
    pub names: Vec<String>,
    /// Each row's value in its column. It is 0 for a row of the reference level.
    pub values: Vec<f64>,
    /// Each row's column, if there are several.
    pub levels: Option<Vec<u32>>,
}

impl Block {
    pub fn column(role: Role, name: impl Into<String>, values: Vec<f64>) -> Self {
        Self { role, names: vec![name.into()], values, levels: None }
    }

    fn level(&self, row: usize) -> usize {
        self.levels.as_ref().map_or(0, |levels| levels[row] as usize)
    }

    /// Keeps the columns for which `keep` holds.
    fn retain(&mut self, keep: impl Fn(usize) -> bool) {
        let kept: Vec<usize> = (0..self.names.len()).filter(|&column| keep(column)).collect();
        if kept.len() < self.names.len() {
            for (level, value) in self.levels.iter_mut().flatten().zip(&mut self.values) {
                (*level, *value) =
                    kept.binary_search(&(*level as usize)).map_or((0, 0.0), |place| (place as u32, *value));
            }
            self.names = kept.iter().map(|&column| self.names[column].clone()).collect();
        }
    }
}

#[derive(Clone, Default)]
pub struct Design {
    pub rows: usize,
    pub blocks: Vec<Block>,
}

impl Design {
    pub fn new(rows: usize, mut blocks: Vec<Block>) -> Result<Self> {
        blocks.retain(|block| !block.names.is_empty());
        let design = Self { rows, blocks };
        if design.width() > MAX_COLUMNS {
            fail!("the model has {}, and the limit is {MAX_COLUMNS}", counted(design.width(), "column");
                "use coarser groups; only least squares can absorb any number of effects, after `|`");
        }
        Ok(design)
    }

    pub fn width(&self) -> usize {
        self.blocks.iter().map(|block| block.names.len()).sum()
    }

    pub fn names(&self) -> Vec<String> {
        self.blocks.iter().flat_map(|block| block.names.clone()).collect()
    }

    /// The positions of the columns that have a role.
    pub fn positions(&self, role: Role) -> Vec<usize> {
        self.placed()
            .into_iter()
            .filter(|(_, block)| block.role == role)
            .flat_map(|(first, block)| first..first + block.names.len())
            .collect()
    }

    /// Each block with the position of its first column.
    fn placed(&self) -> Vec<(usize, &Block)> {
        self.blocks
            .iter()
            .scan(0, |next, block| Some((std::mem::replace(next, *next + block.names.len()), block)))
            .collect()
    }

    /// Removes the columns at the ascending `positions`.
    pub fn remove(&mut self, positions: &[usize]) {
        let mut first = 0;
        for block in &mut self.blocks {
            let width = block.names.len();
            block.retain(|column| positions.binary_search(&(first + column)).is_err());
            first += width;
        }
        self.blocks.retain(|block| !block.names.is_empty());
    }

    /// The same, with a block for every column, as transforming the columns needs.
    pub fn into_dense(self) -> Result<Self> {
        if self.rows.saturating_mul(self.width()) > MAX_DENSE_CELLS {
            fail!("{} of {} are too many to hold", counted(self.width(), "column"), counted(self.rows, "row"); "absorb the dummies, after `|`");
        }
        let split = |block: Block| match &block.levels {
            None => vec![block],
            Some(levels) => {
                let values = |column: usize| {
                    levels
                        .iter()
                        .zip(&block.values)
                        .map(|(&level, &x)| if level as usize == column { x } else { 0.0 })
                        .collect()
                };
                block
                    .names
                    .iter()
                    .enumerate()
                    .map(|(column, name)| Block::column(block.role, name, values(column)))
                    .collect()
            }
        };
        Ok(Self { rows: self.rows, blocks: self.blocks.into_iter().flat_map(split).collect() })
    }

    /// The sum of `term` over pieces of the rows, which are large enough to outweigh their matrices.
    fn sum_pieces(&self, columns: usize, term: impl Fn(Range<usize>, &mut Matrix) + Sync) -> Matrix {
        let size = CHUNK.max(self.width() * columns);
        ordered_sum(self.rows.div_ceil(size), &|piece| {
            let mut sum = Matrix::zeros(self.width(), columns);
            let end = self.rows.min((piece + 1) * size);
            (piece * size..end).step_by(TILE).for_each(|start| term(start..end.min(start + TILE), &mut sum));
            sum
        })
    }

    /// X'WX, for the diagonal W that `weight(row)` gives.
    pub fn gram(&self, weight: impl Fn(usize) -> f64 + Sync) -> Matrix {
        let placed = self.placed();
        let mut gram = self.sum_pieces(self.width(), |rows, sum| {
            let weights: Vec<f64> = rows.clone().map(&weight).collect();
            for (position, &(first, block)) in placed.iter().enumerate() {
                let weighted: Vec<f64> =
                    block.values[rows.clone()].iter().zip(&weights).map(|(x, weight)| x * weight).collect();
                for &(other_first, other) in &placed[..=position] {
                    if block.levels.is_none() && other.levels.is_none() {
                        sum[(first, other_first)] += dot(&weighted, &other.values[rows.clone()]);
                        continue;
                    }
                    for (row, x) in rows.clone().zip(&weighted) {
                        sum[(first + block.level(row), other_first + other.level(row))] +=
                            x * other.values[row];
                    }
                }
            }
        });
        gram.fill_upper_triangle_with_lower_triangle();
        gram
    }

    /// X'v, for the v that `value(row)` gives.
    pub fn transpose_times(&self, value: impl Fn(usize) -> f64 + Sync) -> Matrix {
        let placed = self.placed();
        self.sum_pieces(1, |rows, sum| {
            let values: Vec<f64> = rows.clone().map(&value).collect();
            for &(first, block) in &placed {
                match &block.levels {
                    None => sum[first] += dot(&values, &block.values[rows.clone()]),
                    Some(levels) => rows
                        .clone()
                        .zip(&values)
                        .for_each(|(row, v)| sum[first + levels[row] as usize] += v * block.values[row]),
                }
            }
        })
    }

    /// Xb.
    pub fn times(&self, coefficients: &Matrix) -> Vec<f64> {
        let (mut product, placed) = (vec![0.0; self.rows], self.placed());
        product.par_chunks_mut(4 * TILE).enumerate().for_each(|(piece, product)| {
            let start = piece * 4 * TILE;
            for &(first, block) in &placed {
                let (own, rows) =
                    (&coefficients.as_slice()[first..], product.iter_mut().zip(&block.values[start..]));
                match &block.levels {
                    None => rows.for_each(|(sum, x)| *sum += x * own[0]),
                    Some(levels) => rows
                        .zip(&levels[start..])
                        .for_each(|((sum, x), &level)| *sum += x * own[level as usize]),
                }
            }
        });
        product
    }

    /// The sum over groups of scale(group) s s', where s is the group's sum of score(row) x.
    pub fn group_outer(
        &self,
        groups: &Groups,
        score: impl Fn(usize) -> f64 + Sync,
        scale: impl Fn(usize) -> f64 + Sync,
    ) -> Matrix {
        let (width, placed) = (self.width(), self.placed());
        let (rows, ranges) = groups.sorted_rows(|_| true);
        let size = groups.count.div_ceil(16).max(1);
        ordered_sum(groups.count.div_ceil(size), &|piece| {
            let mut outer = Matrix::zeros(width, width);
            let (mut sums, mut is_touched, mut touched) = (vec![0.0; width], vec![false; width], Vec::new());
            for (group, range) in ranges.iter().enumerate().skip(piece * size).take(size) {
                for row in rows[range.clone()].iter().map(|&row| row as usize) {
                    let score = score(row);
                    for &(first, block) in &placed {
                        let column = first + block.level(row);
                        sums[column] += score * block.values[row];
                        if !std::mem::replace(&mut is_touched[column], true) {
                            touched.push(column);
                        }
                    }
                }
                for &j in &touched {
                    let (target, factor) = (&mut outer.as_mut_slice()[j * width..], scale(group) * sums[j]);
                    touched.iter().for_each(|&i| target[i] += sums[i] * factor);
                }
                touched.drain(..).for_each(|column| (sums[column], is_touched[column]) = (0.0, false));
            }
            outer
        })
    }
}
