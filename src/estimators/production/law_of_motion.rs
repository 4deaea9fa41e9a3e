//! Productivity's innovation, for any trial elasticities, without going back to the rows.
//!
//! Productivity is omega = phi - b'x, and its law of motion a cubic in its lag. That cubic is a combination of
//! the monomials of the lagged (phi, x) up to degree 3, so their cross products, taken once, serve every b.

use super::{Plants, Weights};
use crate::numerics::algebra::{Factor, Matrix, sum_of_outer_products};

pub struct LawOfMotion {
    /// Each monomial after the constant, as an earlier monomial times a variable; variables never descend.
    monomials: Vec<(usize, usize)>,
    /// The number of x.
    inputs: usize,
    /// Mean cross products of: the monomials, the current phi and x, and one more series.
    gram: Matrix,
}

impl LawOfMotion {
    pub fn new(
        plants: &Plants,
        phi: &[f64],
        x: &[Vec<f64>],
        extra: impl Fn(usize) -> f64 + Sync,
        weights: Weights,
    ) -> Self {
        let variables: Vec<&[f64]> = [phi].into_iter().chain(x.iter().map(Vec::as_slice)).collect();
        let mut monomials: Vec<(usize, usize)> = (0..variables.len()).map(|variable| (0, variable)).collect();
        let mut of_last_degree = 0..monomials.len();
        for _ in 2..=3 {
            for earlier in of_last_degree.clone() {
                monomials
                    .extend((monomials[earlier].1..variables.len()).map(|variable| (earlier + 1, variable)));
            }
            of_last_degree = of_last_degree.end..monomials.len();
        }
        let current = 1 + monomials.len();
        let sums = sum_of_outer_products(phi.len(), current + variables.len() + 1, |row, values| {
            let Some(before) = plants.previous[row].filter(|_| weights(row) > 0.0) else { return 0.0 };
            values[0] = 1.0;
            for (place, &(earlier, variable)) in monomials.iter().enumerate() {
                values[place + 1] = values[earlier] * variables[variable][before];
            }
            values[current..]
                .iter_mut()
                .zip(variables.iter().map(|series| series[row]).chain([extra(row)]))
                .for_each(|(value, x)| *value = x);
            weights(row)
        });
        Self { monomials, inputs: x.len(), gram: &sums / sums[(0, 0)] }
    }

    /// The position of the lag of x[input], of its current value, and of the extra series.
    pub fn lagged(&self, input: usize) -> usize {
        2 + input
    }

    pub fn current(&self, input: usize) -> usize {
        self.monomials.len() + 2 + input
    }

    pub fn extra(&self) -> usize {
        self.current(self.inputs)
    }

    pub fn gram(&self) -> &Matrix {
        &self.gram
    }

    /// The innovation at `b`, as weights on the series of [`Self::gram`].
    pub fn innovation(&self, b: &[f64]) -> Matrix {
        let loadings: Vec<f64> = [1.0].into_iter().chain(b.iter().map(|b| -b)).collect();
        let mut powers = Matrix::zeros(self.gram.nrows(), 4);
        powers[(0, 0)] = 1.0;
        // By the multinomial theorem. Each monomial keeps its degree, and how often it has its last variable.
        let mut shapes = vec![(0, 0)];
        for (place, &(earlier, variable)) in self.monomials.iter().enumerate() {
            let (degree, repeats) = shapes[earlier];
            let repeats =
                if earlier > 0 && self.monomials[earlier - 1].1 == variable { repeats + 1 } else { 1 };
            powers[(place + 1, degree + 1)] =
                powers[(earlier, degree)] * loadings[variable] * (degree + 1) as f64 / f64::from(repeats);
            shapes.push((degree + 1, repeats));
        }
        let mut omega = Matrix::zeros(self.gram.nrows(), 1);
        omega.rows_mut(self.monomials.len() + 1, loadings.len()).copy_from_slice(&loadings);
        let projected = powers.tr_mul(&self.gram);
        let expected = Factor::new(&(&projected * &powers)).solve(&(projected * &omega));
        omega - powers * expected
    }
}
