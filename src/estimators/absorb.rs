//! Sweeps fixed effects out of a variable.
//!
//! The effect with the most levels goes exactly, by demeaning. What is left for the others is a system in
//! their levels alone, D'W M D a = D'W M y, where M is that demeaning. It is factored when it is small, as
//! with firm and sector-year effects, and solved by conjugate gradients otherwise.

use crate::error::{Result, fail};
use crate::numerics::algebra::{Factor, Matrix, dot};
use crate::table::Groups;

const MAX_FACTORED_LEVELS: usize = 1600;
const MAX_ITERATIONS: usize = 20_000;
/// The squared size of what the effects still explain, relative to the variable's.
const TOLERANCE: f64 = 1e-22;

pub struct Absorber<'a> {
    largest: &'a Groups,
    /// The other effects, each with the position of its first level.
    others: Vec<(&'a Groups, usize)>,
    weights: Option<&'a [f64]>,
    /// The reciprocal weight of each level of the largest effect, and of the others.
    largest_scale: Vec<f64>,
    other_scale: Vec<f64>,
    factor: Option<Factor>,
}

impl<'a> Absorber<'a> {
    /// `None` if there are no effects.
    pub fn new(effects: &'a [Groups], weights: Option<&'a [f64]>) -> Option<Self> {
        Self::factoring_up_to(MAX_FACTORED_LEVELS, effects, weights)
    }

    fn factoring_up_to(levels: usize, effects: &'a [Groups], weights: Option<&'a [f64]>) -> Option<Self> {
        let position = (0..effects.len()).max_by_key(|&effect| effects[effect].count)?;
        let scale = |effect: &Groups| -> Vec<f64> {
            match weights {
                Some(weights) => effect.totals(weights).iter().map(|(_, total)| 1.0 / total).collect(),
                None => effect.sizes().iter().map(|&size| 1.0 / size as f64).collect(),
            }
        };
        let (mut others, mut other_scale) = (Vec::new(), Vec::new());
        for (_, effect) in effects.iter().enumerate().filter(|(effect, _)| *effect != position) {
            others.push((effect, other_scale.len()));
            other_scale.extend(scale(effect));
        }
        let largest = &effects[position];
        let mut absorber =
            Self { largest, others, weights, largest_scale: scale(largest), other_scale, factor: None };
        if (1..=levels).contains(&absorber.other_scale.len()) {
            absorber.factor = Some(Factor::new(&absorber.system()));
        }
        Some(absorber)
    }

    fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    /// D'W M D: D'W D less, for each level of the largest effect, the outer product of its column sums.
    fn system(&self) -> Matrix {
        let size = self.other_scale.len();
        let mut system = Matrix::zeros(size, size);
        let levels_of =
            |row: usize| self.others.iter().map(move |(effect, first)| first + effect.of_row[row] as usize);
        let (rows, ranges) = self.largest.sorted_rows(|_| true);
        let (mut sums, mut touched) = (vec![0.0; size], Vec::new());
        for (range, scale) in ranges.into_iter().zip(&self.largest_scale) {
            for row in rows[range].iter().map(|&row| row as usize) {
                for level in levels_of(row) {
                    touched.extend((sums[level] == 0.0).then_some(level));
                    sums[level] += self.weight(row);
                    levels_of(row).for_each(|other| system[(other, level)] += self.weight(row));
                }
            }
            for &level in &touched {
                let (column, share) =
                    (&mut system.as_mut_slice()[level * size..][..size], sums[level] * scale);
                touched.iter().for_each(|&other| column[other] -= sums[other] * share);
            }
            touched.drain(..).for_each(|level| sums[level] = 0.0);
        }
        // A level that the largest effect spans leaves only rounding error, which must not pass for a pivot.
        for level in 0..size {
            if system[(level, level)] * self.other_scale[level] < 1e-10 {
                system[(level, level)] = 0.0;
            }
        }
        system
    }

    fn demean(&self, values: &mut [f64]) {
        let mut sums = vec![0.0; self.largest.count];
        for (row, (x, &level)) in values.iter().zip(&self.largest.of_row).enumerate() {
            sums[level as usize] += self.weight(row) * x;
        }
        sums.iter_mut().zip(&self.largest_scale).for_each(|(sum, scale)| *sum *= scale);
        values.iter_mut().zip(&self.largest.of_row).for_each(|(x, &level)| *x -= sums[level as usize]);
    }

    /// D'W y.
    fn level_sums(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.other_scale.len()];
        for (effect, first) in &self.others {
            for (row, (x, &level)) in values.iter().zip(&effect.of_row).enumerate() {
                sums[first + level as usize] += self.weight(row) * x;
            }
        }
        sums
    }

    /// y = M (y - D a).
    fn subtract(&self, values: &mut [f64], coefficients: &[f64]) {
        for (effect, first) in &self.others {
            values
                .iter_mut()
                .zip(&effect.of_row)
                .for_each(|(x, &level)| *x -= coefficients[first + level as usize]);
        }
        self.demean(values);
    }

    /// Replaces `values` by their residuals from a regression on all the effects.
    pub fn residualize(&self, values: &mut [f64]) -> Result<()> {
        self.demean(values);
        if self.others.is_empty() {
            return Ok(());
        }
        let enough =
            TOLERANCE * values.iter().enumerate().map(|(row, x)| self.weight(row) * x * x).sum::<f64>();
        let scaled = |sums: &[f64]| {
            sums.iter().zip(&self.other_scale).map(|(sum, scale)| sum * scale).collect::<Vec<_>>()
        };
        let mut gradient = self.level_sums(values);
        if let Some(factor) = &self.factor {
            self.subtract(values, factor.solve(&Matrix::from_vec(gradient.len(), 1, gradient)).as_slice());
            gradient = self.level_sums(values);
        }
        // After a factored solve this loop only confirms the answer.
        let mut direction = scaled(&gradient);
        let mut size = dot(&gradient, &direction);
        let mut image = Vec::new();
        for _ in 0..MAX_ITERATIONS {
            if size <= enough {
                return Ok(());
            }
            image.clear();
            image.resize(values.len(), 0.0);
            self.subtract(&mut image, &direction);
            let curvature = -dot(&direction, &self.level_sums(&image));
            if curvature <= 0.0 {
                return Ok(());
            }
            values.iter_mut().zip(&image).for_each(|(x, change)| *x += size / curvature * change);
            gradient = self.level_sums(values);
            let preconditioned = scaled(&gradient);
            let previous = std::mem::replace(&mut size, dot(&gradient, &preconditioned));
            direction.iter_mut().zip(preconditioned).for_each(|(d, z)| *d = z + size / previous * *d);
        }
        fail!("the fixed effects did not converge in {MAX_ITERATIONS} iterations";
            "they are very weakly connected: drop one of them, or keep a better connected sample")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::algebra::cross;
    use crate::numerics::random::Seed;
    use crate::table::Column;

    #[test]
    fn both_methods_match_a_regression_on_dummies() {
        const ROWS: usize = 400;
        let mut stream = Seed::new(1, 0, "absorb").stream(0);
        let firm: Vec<usize> = (0..ROWS).map(|_| stream.below(90)).collect();
        let sector_year: Vec<usize> = firm.iter().map(|firm| firm % 3 * 7 + stream.below(7)).collect();
        let nested: Vec<usize> = firm.iter().map(|firm| firm % 5).collect();
        let effects = [sector_year, firm, nested].map(|codes| Groups::of_column(&Column::counts(codes)));
        let weights: Vec<f64> = (0..ROWS).map(|_| 0.2 + stream.uniform()).collect();
        let y = Matrix::from_fn(ROWS, 1, |row, _| stream.normal() + f64::from(effects[0].of_row[row]));

        let levels: Vec<(usize, u32)> =
            (0..3).flat_map(|e| (0..effects[e].count as u32).map(move |level| (e, level))).collect();
        let dummies = Matrix::from_fn(ROWS, levels.len(), |row, j| {
            f64::from(effects[levels[j].0].of_row[row] == levels[j].1)
        });
        let weighted = dummies.map_with_location(|row, _, x| x * weights[row]);
        let expected = &y - &dummies * Factor::new(&cross(&weighted, &dummies)).solve(&cross(&weighted, &y));
        for factored_levels in [0, 100] {
            let mut residuals = y.clone();
            let absorber = Absorber::factoring_up_to(factored_levels, &effects, Some(&weights)).unwrap();
            absorber.residualize(residuals.as_mut_slice()).unwrap();
            assert!((residuals - &expected).amax() < 1e-8);
        }
    }
}
