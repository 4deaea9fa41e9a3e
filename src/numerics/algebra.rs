//! Dense linear algebra with rank decisions that do not depend on the units of the variables.

use nalgebra::{DMatrix, DMatrixView, Dyn};
use rayon::prelude::*;

pub type Matrix = DMatrix<f64>;

/// A column is collinear when the earlier ones leave less than this share of its sum of squares.
pub const COLLINEAR: f64 = 1e-11;

/// nalgebra multiplies in blocks only if every size is above this.
const SMALL: usize = 5;

/// A', without a copy. Only a blocked product may use it.
fn transposed(a: &Matrix) -> DMatrixView<'_, f64, Dyn, Dyn> {
    DMatrixView::from_slice_with_strides(a.as_slice(), a.ncols(), a.nrows(), a.nrows(), 1)
}

/// AB'.
pub fn outer(a: &Matrix, b: &Matrix) -> Matrix {
    if a.nrows().min(b.nrows()).min(a.ncols()) > SMALL { a * transposed(b) } else { a * b.transpose() }
}

/// A'B. nalgebra's `tr_mul` is many times slower than a blocked product, which pays only for wide matrices.
pub fn cross(a: &Matrix, b: &Matrix) -> Matrix {
    if a.ncols().min(b.ncols()) > SMALL {
        return if a.nrows() > SMALL { transposed(a) * b } else { a.transpose() * b };
    }
    Matrix::from_fn(a.ncols(), b.ncols(), |i, j| dot(column(a, i), column(b, j)))
}

/// The Cholesky factor of a positive semi-definite matrix, skipping each column that depends on earlier ones.
pub struct Factor {
    /// U with U'U equal to the kept rows and columns.
    upper: Matrix,
    pub kept: Vec<usize>,
    pub dropped: Vec<usize>,
    /// The least share of a kept column's sum of squares that the earlier ones leave.
    pub least_share: f64,
}

impl Factor {
    pub fn new(matrix: &Matrix) -> Self {
        let n = matrix.nrows();
        let mut upper = Matrix::zeros(n, n);
        let (mut kept, mut dropped) = (Vec::new(), Vec::new());
        let (mut column, mut least_share) = (Vec::with_capacity(n), 1.0_f64);
        for j in 0..n {
            column.clear();
            for (place, &i) in kept.iter().enumerate() {
                let earlier = &upper.as_slice()[place * n..];
                column.push((matrix[(i, j)] - dot(&earlier[..place], &column)) / earlier[place]);
            }
            let left = matrix[(j, j)] - dot(&column, &column);
            if left > COLLINEAR * matrix[(j, j)] && left.is_finite() {
                column.push(left.sqrt());
                upper.as_mut_slice()[kept.len() * n..][..column.len()].copy_from_slice(&column);
                kept.push(j);
                least_share = least_share.min(left / matrix[(j, j)]);
            } else {
                dropped.push(j);
            }
        }
        Self { upper: upper.resize(kept.len(), kept.len(), 0.0), kept, dropped, least_share }
    }

    /// A solution of `matrix * x = right` that is zero in the dropped rows: a generalised inverse times `right`.
    pub fn solve(&self, right: &Matrix) -> Matrix {
        let mut reduced = right.select_rows(&self.kept);
        self.upper.tr_solve_upper_triangular_unchecked_mut(&mut reduced);
        self.upper.solve_upper_triangular_unchecked_mut(&mut reduced);
        let mut solution = Matrix::zeros(right.nrows(), right.ncols());
        self.kept.iter().enumerate().for_each(|(place, &row)| solution.set_row(row, &reduced.row(place)));
        solution
    }

    /// R with RR' equal to `matrix`, which was factored. It has a column for each kept one, and no row uses a
    /// column that comes after its own.
    pub fn root(&self, matrix: &Matrix) -> Matrix {
        self.upper.tr_solve_upper_triangular_unchecked(&matrix.select_rows(&self.kept)).transpose()
    }

    pub fn inverse(&self) -> Matrix {
        let n = self.kept.len() + self.dropped.len();
        self.solve(&Matrix::identity(n, n))
    }
}

/// The inverse of a positive definite matrix, or the first column that depends on earlier ones.
pub fn inverse(matrix: &Matrix) -> Result<Matrix, usize> {
    let factor = Factor::new(matrix);
    factor.dropped.first().map_or_else(|| Ok(factor.inverse()), |&column| Err(column))
}

/// Eight running sums in a fixed order: the compiler can use vector registers, and the bits never vary.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (x, y) in a_blocks.iter().zip(b_blocks) {
        (0..8).for_each(|lane| sums[lane] += x[lane] * y[lane]);
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(x, y)| x * y).sum::<f64>()
}

/// The sum of `value(row)` in parallel, over pieces whose size is fixed, so that threads do not change its bits.
pub fn ordered_total(rows: usize, value: impl Fn(usize) -> f64 + Sync) -> f64 {
    const PIECE: usize = 4096;
    let piece = |start: usize| (start..rows.min(start + PIECE)).map(&value).sum::<f64>();
    (0..rows).into_par_iter().step_by(PIECE).map(piece).collect::<Vec<_>>().iter().sum()
}

/// A vector as a matrix of one column.
pub fn vector(values: &[f64]) -> Matrix {
    Matrix::from_column_slice(values.len(), 1, values)
}

/// The sum over `rows` of weight * v v', where `fill(row, v)` writes v and gives the weight.
pub fn sum_of_outer_products(
    rows: usize,
    width: usize,
    fill: impl Fn(usize, &mut [f64]) -> f64 + Sync,
) -> Matrix {
    const PIECE: usize = 1024;
    ordered_sum(rows.div_ceil(PIECE), &|piece| {
        let (mut values, mut v) = (Vec::with_capacity(PIECE * width), vec![0.0; width]);
        for row in piece * PIECE..rows.min((piece + 1) * PIECE) {
            let root = fill(row, &mut v).sqrt();
            values.extend(v.iter().map(|x| root * x).take(if root > 0.0 { width } else { 0 }));
        }
        let columns = Matrix::from_vec(width, values.len() / width, values);
        outer(&columns, &columns)
    })
}

/// The row and column of each element of a lower triangle, by columns: the order of vech.
pub fn triangle(n: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..n).flat_map(move |column| (column..n).map(move |row| (row, column)))
}

/// A matrix whose columns are made in parallel.
pub fn from_columns(rows: usize, columns: usize, column: impl Fn(usize) -> Vec<f64> + Sync) -> Matrix {
    let mut matrix = Matrix::zeros(rows, columns);
    matrix
        .as_mut_slice()
        .par_chunks_mut(rows.max(1))
        .enumerate()
        .for_each(|(j, values)| values.copy_from_slice(&column(j)));
    matrix
}

/// One column of a matrix as a slice.
pub fn column(matrix: &Matrix, j: usize) -> &[f64] {
    &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()]
}

/// Adds `term(0) + term(1) + ..` in parallel, along a tree whose shape depends only on `count`.
pub fn ordered_sum(count: usize, term: &(impl Fn(usize) -> Matrix + Sync)) -> Matrix {
    fn sum(low: usize, high: usize, term: &(impl Fn(usize) -> Matrix + Sync)) -> Matrix {
        if high - low <= 1 {
            return term(low);
        }
        let middle = low.midpoint(high);
        let (left, right) = rayon::join(|| sum(low, middle, term), || sum(middle, high, term));
        left + right
    }
    sum(0, count, term)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn collinear_columns_are_found_whatever_their_units() {
        let value = |row: usize, j: usize| match (row as f64, j) {
            (_, 0) => 1e-9,
            (t, 1) => 1e9 * t,
            (t, 2) => 3.0 - 2.0 * t,
            (t, _) => t * t,
        };
        let x = Matrix::from_fn(9, 4, value);
        let factor = Factor::new(&cross(&x, &x));
        assert_eq!(factor.dropped, [2]);
        let y = Matrix::from_fn(9, 1, |row, _| 1.0 + 4.0 * (row * row) as f64);
        assert!((&x * factor.solve(&cross(&x, &y)) - y).amax() < 1e-9);
    }

    #[test]
    fn cross_products_match_the_plain_formula() {
        for (rows, left, right) in [(40, 7, 9), (3, 8, 8), (40, 2, 9), (0, 7, 7)] {
            let a = Matrix::from_fn(rows, left, |i, j| (i * 7 + j * j) as f64 % 5.0);
            let b = Matrix::from_fn(rows, right, |i, j| (i * i + j) as f64 % 3.0);
            assert_eq!(cross(&a, &b), a.transpose() * &b);
            assert_eq!(outer(&a.transpose(), &b.transpose()), a.transpose() * b);
        }
    }
}
