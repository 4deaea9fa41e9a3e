//! The middle of sandwich variances.

use super::Problem;
use crate::numerics::algebra::Matrix;

/// What is assumed of the errors when they are not clustered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variance {
    Iid,
    Hetero,
    /// For quantiles: heteroskedastic, with Powell's kernel density.
    Kernel,
}

impl Problem {
    /// The smallest number of clusters, if errors are clustered.
    pub(super) fn cluster_count(&self) -> Option<f64> {
        self.clusters.iter().map(|cluster| cluster.count).min().map(|count| count as f64)
    }

    /// bread * meat * bread, where a row's score is `score(row)` times its regressors. Two-way clustering adds
    /// the two ways and subtracts their intersection (Cameron, Gelbach and Miller 2011).
    pub(super) fn sandwich(&self, bread: &Matrix, score: impl Fn(usize) -> f64 + Sync) -> Matrix {
        let clustered = |groups| self.design.group_outer(groups, &score, |_| 1.0);
        let meat = match &self.clusters[..] {
            [] => self.design.gram(|row| score(row).powi(2)),
            [one] => clustered(one),
            [one, other, ..] => {
                clustered(one) + clustered(other)
                    - self.design.group_outer(&one.cross(other), &score, |_| 1.0)
            }
        };
        bread * meat * bread
    }
}
