//! Structural shocks that sign and magnitude restrictions identify up to a set (Caggese and Mesters 2024).
//!
//! The impact matrix is B = LQ, with LL' = Sigma and Q orthogonal. Each restriction is linear in one column of
//! B, so it confines a column of Q to a half-sphere; and each response is linear in a column of Q.

mod arc;
mod bounds;
mod median;
mod restriction;

use nalgebra::{Matrix3, Vector3};

pub use restriction::Restriction;

use crate::error::{Result, fail};
use crate::numerics::algebra::Matrix;
use bounds::Region;

type Vector = Vector3<f64>;

/// For each column of Q, the unit normals n of its restrictions n'q >= 0.
///
/// A VAR in two variables is laid in the plane z = 0, with a third column fixed on the z axis.
#[derive(Clone)]
struct Cones {
    normals: [Vec<Vector>; 3],
    planar: bool,
}

pub struct IdentifiedSet {
    /// L.
    root: Matrix,
    cones: Cones,
    regions: Vec<Region>,
}

/// The admissible B nearest to the element-wise median of the set.
pub struct Median {
    pub impact: Matrix,
    /// The share of uniformly drawn orthogonal matrices that are admissible.
    pub admissible_share: f64,
}

fn embedded(values: &[f64]) -> Vector {
    Vector::from_fn(|i, _| values.get(i).copied().unwrap_or(0.0))
}

impl IdentifiedSet {
    /// `sigma` is 2 x 2 or 3 x 3. A shock without restrictions is left free.
    pub fn new(sigma: &Matrix, restrictions: &[Restriction]) -> Result<Self> {
        let Some(root) = sigma.clone().cholesky().map(|factor| factor.unpack()) else {
            fail!("the residual covariance is singular"; "remove a variable that the others determine");
        };
        let all: Vec<&Restriction> = restrictions.iter().collect();
        let cones = cones(&root, &all);
        let regions: Vec<Region> = (0..root.nrows()).map(|shock| Region::new(&cones, shock)).collect();
        if regions.iter().any(Region::is_empty) {
            let conflict: Vec<&str> =
                conflict(&root, all).iter().map(|restriction| restriction.label.as_str()).collect();
            fail!("the identified set is empty: no impact matrix fits the residual covariance and all of {}", conflict.join("; ");
                "the data reject these restrictions together: drop or widen one of them, or revise the VAR");
        }
        Ok(Self { root, cones, regions })
    }

    /// The least and the greatest value of `weights' B[:, shock]` over the set.
    pub fn bounds(&self, shock: usize, weights: &[f64]) -> (f64, f64) {
        let objective =
            embedded(self.root.tr_mul(&Matrix::from_column_slice(weights.len(), 1, weights)).as_slice());
        let (low, high) = self.regions[shock].extremes(&self.cones, &objective);
        // A restriction that binds gives exactly zero, not its rounding error.
        [low, high].map(|bound| if bound.abs() < 1e-12 * objective.norm() { 0.0 } else { bound }).into()
    }

    pub fn median(&self) -> Result<Median> {
        let (rotations, admissible_share) = median::sample(&self.cones, &self.regions)?;
        let n = self.root.nrows();
        let root =
            Matrix3::from_fn(|i, j| if i < n && j < n { self.root[(i, j)] } else { f64::from(i == j) });
        let rotation = median::nearest_to_median(&self.cones, &root, &rotations);
        Ok(Median {
            impact: Matrix::from_fn(n, n, |i, j| root.row(i).tr_dot(&rotation.column(j))),
            admissible_share,
        })
    }
}

fn cones(root: &Matrix, restrictions: &[&Restriction]) -> Cones {
    let mut normals: [Vec<Vector>; 3] = Default::default();
    for restriction in restrictions {
        let weights = Matrix::from_column_slice(restriction.weights.len(), 1, &restriction.weights);
        normals[restriction.shock].extend(embedded(root.tr_mul(&weights).as_slice()).try_normalize(0.0));
    }
    Cones { normals, planar: root.nrows() == 2 }
}

/// Restrictions that leave the set empty together, though none can be spared.
fn conflict<'a>(root: &Matrix, mut restrictions: Vec<&'a Restriction>) -> Vec<&'a Restriction> {
    for spared in (0..restrictions.len()).rev() {
        let mut others = restrictions.clone();
        others.remove(spared);
        if Region::new(&cones(root, &others), 0).is_empty() {
            restrictions = others;
        }
    }
    restrictions
}

/// The moving-average matrices C[0] to C[last]: the response at horizon h is C[h] B.
pub fn moving_average(lag_matrices: &[Matrix], last: usize) -> Vec<Matrix> {
    let n = lag_matrices[0].nrows();
    let mut responses = vec![Matrix::identity(n, n)];
    for _ in 0..last {
        let next = lag_matrices.iter().zip(responses.iter().rev()).map(|(a, earlier)| a * earlier).sum();
        responses.push(next);
    }
    responses
}

#[cfg(test)]
mod tests;
