//! Local searches over the restricted columns of Q, which equality constraints keep orthonormal.

use super::sample::{margin, orthogonalized};
use crate::estimators::identify::{Direction, Normals};
use crate::numerics::algebra::{Matrix, dot};
use crate::numerics::sqp::{Functions, maximize};

pub enum Objective {
    /// Weights on the restricted columns.
    Linear(Matrix),
    /// q'Mq, for one column q.
    Quadratic(usize, Matrix),
}

impl Objective {
    /// The product of one of so many `columns` with a direction, scaled to unit length.
    pub fn along(column: usize, direction: &Direction, columns: usize) -> Self {
        let mut weights = Matrix::zeros(direction.len(), columns);
        let unit = (direction / direction.amax()).normalize();
        if unit.iter().all(|x| x.is_finite()) {
            weights.set_column(column, &unit);
        }
        Self::Linear(weights)
    }

    pub fn value(&self, rotation: &Matrix) -> f64 {
        self.at(rotation.as_slice())
    }

    fn at(&self, point: &[f64]) -> f64 {
        match self {
            Self::Linear(weights) => dot(weights.as_slice(), &point[..weights.len()]),
            Self::Quadratic(column, form) => {
                let q = &point[column * form.nrows()..][..form.nrows()];
                form.as_slice().chunks(q.len()).zip(q).map(|(row, x)| x * dot(row, q)).sum()
            }
        }
    }

    fn write_gradient(&self, point: &[f64], gradient: &mut [f64]) {
        match self {
            Self::Linear(weights) => gradient.copy_from_slice(weights.as_slice()),
            Self::Quadratic(column, form) => {
                let own = column * form.nrows()..(column + 1) * form.nrows();
                let rows = form.as_slice().chunks(form.nrows());
                gradient[own.clone()]
                    .iter_mut()
                    .zip(rows)
                    .for_each(|(x, row)| *x = 2.0 * dot(row, &point[own.clone()]));
            }
        }
    }
}

/// The constraints on the columns in `point`. If one more number follows them, every margin must be that wide.
fn constrain(normals: &Normals, n: usize, point: &[f64], functions: &mut Functions) {
    let (size, own) = (n * normals.len(), |column: usize| column * n..(column + 1) * n);
    for (j, k) in (0..normals.len()).flat_map(|j| (0..=j).map(move |k| (j, k))) {
        let gradient = functions.push(dot(&point[own(j)], &point[own(k)]) - f64::from(j == k));
        for (a, b) in own(j).zip(own(k)) {
            gradient[a] += point[b];
            gradient[b] += point[a];
        }
    }
    for (column, normal) in normals.iter().enumerate().flat_map(|(j, own)| own.iter().map(move |n| (j, n))) {
        let gradient =
            functions.push(dot(normal.as_slice(), &point[own(column)]) - point.get(size).unwrap_or(&0.0));
        gradient[own(column)].copy_from_slice(normal.as_slice());
        gradient[size..].fill(-1.0);
    }
}

/// `more` follows the columns in the search's variables, and `objective` adds the first function.
fn search(
    normals: &Normals,
    start: &Matrix,
    more: &[f64],
    objective: impl Fn(&[f64], &mut Functions),
) -> Option<Matrix> {
    let (n, columns) = (start.nrows(), normals.len());
    let evaluate = |point: &[f64], functions: &mut Functions| {
        objective(point, functions);
        constrain(normals, n, point, functions);
    };
    let first = [&start.as_slice()[..n * columns], more].concat();
    let peak = maximize(first, columns * (columns + 1) / 2, &evaluate)?;
    let mut rotation = start.clone();
    rotation.as_mut_slice()[..n * columns].copy_from_slice(&peak.point[..n * columns]);
    Some(orthogonalized(rotation))
}

/// An admissible Q at a local maximum of `objective`.
pub fn climb(normals: &Normals, objective: &Objective, start: &Matrix) -> Option<Matrix> {
    search(normals, start, &[], |point, functions| {
        objective.write_gradient(point, functions.push(objective.at(point)))
    })
}

/// A Q whose least margin is locally greatest. If that is negative, it is not admissible.
pub fn deepest(normals: &Normals, start: &Matrix) -> Option<Matrix> {
    let last = start.nrows() * normals.len();
    search(normals, start, &[margin(normals, start)], |point, functions| {
        functions.push(point[last])[last] = 1.0
    })
}
