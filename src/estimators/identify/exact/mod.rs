//! The identified set of two or three variables, whose geometry gives its bounds in closed form.

mod arc;
mod bounds;
mod median;

use nalgebra::{Matrix3, Vector3};

use super::{Direction, Normals};
use crate::error::Result;
use crate::numerics::algebra::Matrix;
use bounds::Region;

type Vector = Vector3<f64>;

/// For each column of Q, the unit normals n of its restrictions n'q >= 0.
///
/// A VAR in two variables is laid in the plane z = 0, with a third column fixed on the z axis.
struct Cones {
    normals: [Vec<Vector>; 3],
    planar: bool,
}

pub struct Exact {
    cones: Cones,
    /// One for each variable.
    regions: Vec<Region>,
}

fn embedded(values: &[f64]) -> Vector {
    Vector::from_fn(|i, _| values.get(i).copied().unwrap_or(0.0))
}

impl Cones {
    fn new(n: usize, normals: &Normals) -> Self {
        let of_column = |k: usize| {
            normals.get(k).into_iter().flatten().map(|normal| embedded(normal.as_slice())).collect()
        };
        Self { normals: [0, 1, 2].map(of_column), planar: n == 2 }
    }
}

impl Exact {
    /// `None` if the set is empty.
    pub fn new(n: usize, normals: &Normals) -> Option<Self> {
        let cones = Cones::new(n, normals);
        let region = |column| Some(Region::new(&cones, column)).filter(|region| !region.is_empty());
        Some(Self { regions: (0..n).map(region).collect::<Option<_>>()?, cones })
    }

    pub fn is_empty(n: usize, normals: &Normals) -> bool {
        Region::new(&Cones::new(n, normals), 0).is_empty()
    }

    fn lifted(&self, rotation: &Matrix3<f64>) -> Matrix {
        let n = self.regions.len();
        rotation.view((0, 0), (n, n)).into_owned()
    }

    /// An admissible Q with `q`, a point of its region, as this column.
    fn rotation(&self, column: usize, q: &Vector) -> Matrix {
        self.lifted(&self.cones.completed(column, q).expect("a region has only admissible points"))
    }

    /// The admissible Q at which the product of one column with `objective` is least, and that at which it peaks.
    pub fn extremes(&self, column: usize, objective: &Direction) -> [Matrix; 2] {
        let points = self.regions[column].extremes(&self.cones, &embedded(objective.as_slice()));
        points.map(|q| self.rotation(column, &q))
    }

    /// An admissible Q for each corner of the first so many columns' regions.
    pub fn landmarks(&self, columns: usize) -> Vec<Matrix> {
        let corners =
            |column: usize| self.regions[column].corners.iter().map(move |q| self.rotation(column, q));
        (0..columns).flat_map(corners).collect()
    }

    /// The median Q, and the measure of the set.
    pub fn median(&self, root: &Matrix) -> Result<(Matrix, f64)> {
        let (draws, measure) = median::sample(&self.cones, &self.regions)?;
        let n = root.nrows();
        let root = Matrix3::from_fn(|i, j| if i < n && j < n { root[(i, j)] } else { f64::from(i == j) });
        Ok((self.lifted(&median::nearest_to_median(&self.cones, &root, &draws)), measure))
    }

    /// Points that follow the whole boundary of one column's region.
    pub fn outline(&self, column: usize) -> Vec<Direction> {
        let lifted = |q: Vector| Direction::from_column_slice(&q.as_slice()[..self.regions.len()]);
        self.regions[column].outline(&self.cones).into_iter().map(lifted).collect()
    }

    /// Whether some admissible Q has `scale` times `direction` as this column.
    pub fn admits(&self, column: usize, direction: &[f64], scale: f64) -> bool {
        self.cones.completed(column, &(embedded(direction) * scale)).is_some()
    }

    /// The values of q'Mq at its stationary points inside the region, which are eigenvectors.
    pub fn stationary_values(&self, column: usize, form: &Matrix) -> Vec<f64> {
        let eigen = form.clone().symmetric_eigen();
        let vectors = eigen.eigenvectors.as_slice().chunks(form.nrows());
        let is_inside =
            |vector: &[f64]| self.admits(column, vector, 1.0) || self.admits(column, vector, -1.0);
        vectors.zip(&eigen.eigenvalues).filter(|(vector, _)| is_inside(vector)).map(|(_, x)| *x).collect()
    }
}
