//! Structural shocks that sign and magnitude restrictions identify up to a set (Caggese and Mesters 2024).
//!
//! The impact matrix is B = LQ, with LL' = Sigma and Q orthogonal. Each restriction is linear in one column of
//! B, so it confines a column of Q to a half-sphere; and each response is linear in a column of Q.

mod confidence;
mod decompose;
mod exact;
mod outline;
mod response;
mod restriction;
mod search;

use nalgebra::DVector;
use rayon::prelude::*;

pub use confidence::Ellipsoid;
pub use decompose::accumulate;
pub use response::Response;
pub use restriction::{Restriction, weights_of};

use crate::error::{Error, Result, fail};
use crate::numerics::algebra::Matrix;
use crate::numerics::random::Seed;
use exact::Exact;
use outline::Outline;
use response::moving_average;
use search::Search;

type Direction = DVector<f64>;

/// For each named shock, the unit normals n of its restrictions n'q >= 0.
type Normals = Vec<Vec<Direction>>;

/// The parts of an estimated VAR that responses depend on.
#[derive(Clone)]
pub struct ReducedForm {
    /// A1 to Ap.
    pub lags: Vec<Matrix>,
    pub sigma: Matrix,
}

#[derive(Clone, Copy)]
pub enum Method {
    /// For two or three variables.
    Exact,
    Search(Seed),
}

enum Solver {
    Exact(Exact),
    Search(Search),
}

pub struct IdentifiedSet {
    var: ReducedForm,
    /// L.
    root: Matrix,
    restrictions: Vec<Restriction>,
    /// How many shocks have names. They are the first columns of B.
    shocks: usize,
    solver: Solver,
}

/// The admissible B nearest to the element-wise median of the set.
pub struct Median {
    pub impact: Matrix,
    /// Its Q.
    rotation: Matrix,
    /// The share of uniformly drawn orthogonal matrices that are admissible.
    pub admissible_share: f64,
}

/// The least and the greatest value of something over the set, with an admissible Q that gives each.
pub struct Bounds {
    pub values: [f64; 2],
    rotations: [Matrix; 2],
}

fn normals(var: &ReducedForm, root: &Matrix, restrictions: &[&Restriction], shocks: usize) -> Normals {
    let mut normals = vec![Vec::new(); shocks];
    for Restriction { response, .. } in restrictions {
        normals[response.shock].extend(root.tr_mul(&response.on_impact(&var.lags)).try_normalize(0.0));
    }
    normals
}

impl IdentifiedSet {
    /// The first `shocks` columns of B may be restricted and asked about. The others are left free.
    pub fn new(
        var: ReducedForm,
        restrictions: Vec<Restriction>,
        shocks: usize,
        method: Method,
    ) -> Result<Self> {
        let Some(root) = var.sigma.clone().cholesky().map(|factor| factor.unpack()) else {
            fail!("the residual covariance is singular"; "remove a variable that the others determine");
        };
        let (n, all) = (root.nrows(), restrictions.iter().collect::<Vec<_>>());
        let normals_of = |some: &[&Restriction]| normals(&var, &root, some, shocks);
        let solver = match method {
            Method::Exact => Exact::new(n, &normals_of(&all)).map(Solver::Exact),
            Method::Search(seed) => Search::new(n, normals_of(&all), seed)?.map(Solver::Search),
        };
        let Some(solver) = solver else {
            let conflict = conflict(all, |some| match method {
                Method::Exact => Exact::is_empty(n, &normals_of(some)),
                Method::Search(seed) => Search::is_empty(n, &normals_of(some), seed),
            });
            let labels: Vec<&str> = conflict.iter().map(|restriction| restriction.label.as_str()).collect();
            let verdict = match method {
                Method::Exact => "the identified set is empty: no impact matrix fits",
                Method::Search(_) => {
                    "the identified set is empty, as far as a search can tell: no impact matrix fits"
                }
            };
            fail!("{verdict} the residual covariance and all of {}", labels.join("; ");
                "the data reject these restrictions together: drop or widen one of them, or revise the VAR");
        };
        Ok(Self { var, root, restrictions, shocks, solver })
    }

    pub fn bounds(&self, response: &Response) -> Bounds {
        let objective = self.root.tr_mul(&response.on_impact(&self.var.lags));
        let (rotations, rounding) = match &self.solver {
            Solver::Exact(exact) => (exact.extremes(response.shock, &objective), 1e-12),
            Solver::Search(search) => (search.extremes(response.shock, &objective), 1e-8),
        };
        // A restriction that binds gives exactly zero, not its rounding error.
        let value = |rotation: &Matrix| objective.dot(&rotation.column(response.shock));
        let snapped = |bound: f64| if bound.abs() <= rounding * objective.norm() { 0.0 } else { bound };
        Bounds { values: rotations.each_ref().map(value).map(snapped), rotations }
    }

    pub fn median(&self) -> Result<Median> {
        let (rotation, admissible_share) = match &self.solver {
            Solver::Exact(exact) => exact.median(&self.root)?,
            Solver::Search(search) => search.median(&self.root),
        };
        Ok(Median { impact: &self.root * &rotation, rotation, admissible_share })
    }

    /// The responses under the median B at each horizon to `last`, with a row for each variable.
    pub fn median_responses(&self, median: &Median, last: usize) -> Vec<Matrix> {
        moving_average(&self.var.lags, last).iter().map(|c| c * &median.impact).collect()
    }

    /// Admissible Q at the set's corners and edges, where searches can start.
    fn landmarks(&self) -> Vec<Matrix> {
        match &self.solver {
            Solver::Exact(exact) => exact.landmarks(self.shocks),
            Solver::Search(search) => search.landmarks().to_vec(),
        }
    }

    /// Admissible values of one column of Q, dense enough to stand for them all.
    fn outline(&self, shock: usize, median: &Median) -> Vec<Direction> {
        let mut points = match &self.solver {
            Solver::Exact(exact) => exact.outline(shock),
            Solver::Search(search) => search.outline(shock),
        };
        points.push(median.rotation.column(shock).into());
        points
    }

    /// For each row of `residuals`, the least and the greatest value that one shock has over the set.
    ///
    /// The shock is q'L^-1 u, so this is the problem of a response's bounds with another objective.
    pub fn shock_bounds(&self, shock: usize, median: &Median, residuals: &Matrix) -> [Vec<f64>; 2] {
        let outline = Outline::new(&self.outline(shock, median));
        let whitened = self.root.solve_lower_triangular_unchecked(&residuals.transpose());
        let range = |scratch: &mut Vec<f64>, c: &[f64]| {
            let length = c.iter().map(|x| x * x).sum::<f64>().sqrt();
            let [low, high] = outline.range(c, length, scratch);
            // An extreme is on the outline unless it is the direction of c itself.
            let is_inside = |sign: f64| match &self.solver {
                Solver::Exact(exact) => length > 0.0 && exact.admits(shock, c, sign / length),
                Solver::Search(_) => false,
            };
            (if is_inside(-1.0) { -length } else { low }, if is_inside(1.0) { length } else { high })
        };
        let ranges: (Vec<f64>, Vec<f64>) =
            whitened.as_slice().par_chunks(self.root.nrows()).map_init(Vec::new, range).unzip();
        ranges.into()
    }
}

/// Restrictions that leave the set empty together, though none can be spared.
fn conflict(
    mut restrictions: Vec<&Restriction>,
    is_empty: impl Fn(&[&Restriction]) -> bool,
) -> Vec<&Restriction> {
    for spared in (0..restrictions.len()).rev() {
        let mut others = restrictions.clone();
        others.remove(spared);
        if is_empty(&others) {
            restrictions = others;
        }
    }
    restrictions
}

/// Up to `count` of the `rotations`, in order, whose first `shocks` columns are `apart` from those of the others.
fn distinct<'a>(
    rotations: impl Iterator<Item = &'a Matrix>,
    shocks: usize,
    apart: f64,
    count: usize,
) -> Vec<&'a Matrix> {
    let mut chosen: Vec<&Matrix> = Vec::new();
    for rotation in rotations {
        let own = &rotation.as_slice()[..shocks * rotation.nrows()];
        let distance =
            |other: &Matrix| own.iter().zip(other.as_slice()).map(|(a, b)| (a - b) * (a - b)).sum::<f64>();
        if chosen.len() == count {
            break;
        } else if chosen.iter().all(|other| distance(other) > apart * apart) {
            chosen.push(rotation);
        }
    }
    chosen
}

fn too_thin() -> Error {
    Error::new("the identified set is not empty, but too thin to have a median")
        .remedy("some restrictions hold only as equalities: drop or widen one of them")
}

#[cfg(test)]
mod tests;
