//! Linear GMM for one weight matrix.

use crate::error::{Error, Result, counted, fail};
use crate::numerics::algebra::{Factor, Matrix, cross, inverse};

pub struct Weighted {
    /// W Z'X (X'Z W Z'X)^-1. The estimate is its transpose times Z'y, and so is its error with Z'e.
    pub influence: Matrix,
    /// (X'Z W Z'X)^-1.
    pub bread: Matrix,
    /// The factor of W's inverse. Its rank is the number of independent instruments.
    pub factor: Factor,
}

impl Weighted {
    /// The weight matrix W is a generalised inverse of `covariance`. `terms` names the columns of X.
    pub fn new(covariance: &Matrix, zx: &Matrix, terms: &[String]) -> Result<Self> {
        let factor = Factor::new(covariance);
        let rank = factor.kept.len();
        if rank < terms.len() {
            fail!("too few instruments for `{}`: {} for {}", terms[unidentified(&cross(zx, &factor.solve(zx))).unwrap_or(rank)], counted(rank, "independent instrument"), counted(terms.len(), "coefficient");
                "allow more lags as instruments, use fewer regressors, or use more firms and periods");
        }
        let weighted = factor.solve(zx);
        let bread = inverse(&cross(zx, &weighted)).map_err(|term| singular(&terms[term]))?;
        Ok(Self { influence: weighted * &bread, bread, factor })
    }
}

fn unidentified(information: &Matrix) -> Option<usize> {
    Factor::new(information).dropped.first().copied()
}

pub fn singular(term: &str) -> Error {
    Error::new(format!("the matrix of regressors is singular: `{term}` is collinear with the terms before it, or with the firm and period effects"))
        .remedy("remove it, or check that it varies within firms and has instruments")
}
