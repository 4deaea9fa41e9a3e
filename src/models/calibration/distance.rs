//! The objective (m - target)' W (m - target), as a sum of squares.

use super::Problem;
use crate::error::{Result, fail};
use crate::numerics::algebra::{Factor, Matrix, column, dot};

pub struct Distance {
    pub targets: Vec<f64>,
    /// R with R R' = W. Each column gives one weighted gap.
    pub root: Matrix,
}

impl Distance {
    pub fn new(problem: &Problem, is_efficient: bool) -> Result<Self> {
        let (targets, count) = (&problem.targets, problem.targets.len());
        let root = match problem.covariance.as_ref().filter(|_| is_efficient) {
            None => Matrix::from_fn(count, count, |i, j| if i == j { targets[i].weight.sqrt() } else { 0.0 }),
            Some(covariance) => {
                let dependent = Factor::new(covariance).dropped.first().copied();
                let lower =
                    covariance.clone().cholesky().filter(|_| dependent.is_none()).map(|factor| factor.l());
                let Some(inverse) =
                    lower.and_then(|lower| lower.solve_lower_triangular(&Matrix::identity(count, count)))
                else {
                    fail!("the targets' covariance has no inverse: `{}` varies only as the targets before it do",
                        targets[dependent.unwrap_or(count - 1)].moment;
                        "drop that target, take more bootstrap replicates than targets, or choose other `weights`");
                };
                inverse.transpose()
            }
        };
        Ok(Self { targets: targets.iter().map(|target| target.value).collect(), root })
    }

    /// R'(moments - from).
    pub fn between(&self, moments: &[f64], from: &[f64]) -> Vec<f64> {
        let gaps: Vec<f64> = moments.iter().zip(from).map(|(moment, from)| moment - from).collect();
        (0..gaps.len()).map(|j| dot(column(&self.root, j), &gaps)).collect()
    }

    pub fn residuals(&self, moments: &[f64]) -> Vec<f64> {
        self.between(moments, &self.targets)
    }

    pub fn cost(&self, moments: &[f64]) -> f64 {
        let residuals = self.residuals(moments);
        dot(&residuals, &residuals)
    }
}
