//! Standard errors, identification and the test of overidentifying restrictions (section II.B.5).

use super::Problem;
use super::distance::Distance;
use crate::error::Result;
use crate::models::Economy;
use crate::models::evaluation::{Evaluation, Solves};
use crate::numerics::algebra::{Factor, Matrix, column, dot, vector};
use crate::numerics::least_squares::portable_cross as cross;
use crate::numerics::{distributions, summary};

/// A parameter is weakly identified if the others can mimic all but this share of what it does to the targets.
const MIMICKED: f64 = 1e-4;

pub struct Inference {
    /// Derivatives of the targeted moments (rows) by the free parameters.
    pub jacobian: Matrix,
    /// What the noise of the data and of the simulation each add to a parameter's variance. Both are NaN at a bound
    /// or where the parameters are not identified, and the first without a covariance.
    pub data_variances: Vec<f64>,
    pub simulation_variances: Vec<f64>,
    /// Hansen's J, its degrees of freedom and its p-value; NaN without a covariance or a spare target.
    pub overidentification: [f64; 3],
    /// Free parameters that move the targets only as the earlier ones do, or not at all.
    pub unidentified: Vec<usize>,
    /// Those that move them almost as the others do.
    pub nearly_collinear: Vec<usize>,
}

/// The covariance of the targeted moments over solves with other seeds; zero if there are none.
pub fn simulation_noise(
    problem: &Problem,
    economy: &Economy,
    count: usize,
    solves: &dyn Solves,
) -> Result<Matrix> {
    let reseeded = |number: usize| {
        let mut other = economy.clone();
        other.seed = economy.seed.wrapping_add(number as u32);
        other
    };
    let evaluations = solves.batch(&(1..=count).map(reseeded).collect::<Vec<_>>(), &|_| ());
    let moments = |evaluation: &Evaluation| {
        let fault = || problem.fault(evaluation, "the estimate with another seed", "simulate more firms");
        problem.targeted(evaluation).ok_or_else(fault)
    };
    let rows = evaluations.iter().map(moments).collect::<Result<Vec<_>>>()?;
    let draws = Matrix::from_row_iterator(count, problem.targets.len(), rows.into_iter().flatten());
    let covariance =
        |i, j| if count == 0 { 0.0 } else { summary::covariance(column(&draws, i), column(&draws, j)) };
    Ok(Matrix::from_fn(draws.ncols(), draws.ncols(), covariance))
}

/// The parameters whose effects lie almost in the span of the others'. Each target counts alike, whatever its weight.
fn nearly_collinear(jacobian: &Matrix, bounds: &[(f64, f64)], interior: &[usize]) -> Vec<usize> {
    let mut effects = jacobian
        .map_with_location(|_, j, slope| slope * (bounds[j].1 - bounds[j].0))
        .select_columns(interior);
    for mut row in effects.row_iter_mut() {
        row.unscale_mut(row.iter().map(|x| x * x).sum::<f64>().sqrt().max(f64::MIN_POSITIVE));
    }
    let products = cross(&effects, &effects);
    let inverse = Factor::new(&products).inverse();
    let is_mimicked = |place: &usize| products[(*place, *place)] * inverse[(*place, *place)] * MIMICKED > 1.0;
    (0..interior.len()).filter(is_mimicked).map(|place| interior[place]).collect()
}

/// g'(V^-1 - V^-1 G (G'V^-1 G)^-1 G'V^-1) g, which is chi-squared whatever the weights were (Newey 1985). With
/// efficient weights it is the objective.
fn overidentification(gaps: &Matrix, jacobian: &Matrix, covariance: &Matrix) -> [f64; 3] {
    let (factor, spare) = (Factor::new(covariance), gaps.nrows() as f64 - jacobian.ncols() as f64);
    if spare < 1.0 || !factor.dropped.is_empty() {
        return [f64::NAN; 3];
    }
    let weighted = factor.solve(jacobian);
    let step = Factor::new(&cross(&weighted, jacobian)).solve(&cross(&weighted, gaps));
    let left = gaps - cross(&jacobian.transpose(), &step);
    let statistic = dot(left.as_slice(), factor.solve(&left).as_slice());
    [statistic, spare, distributions::chi_squared_tail(statistic, spare)]
}

impl Inference {
    pub fn new(
        problem: &Problem,
        distance: &Distance,
        point: &[f64],
        moments: &[f64],
        jacobian: Matrix,
        noise: Matrix,
    ) -> Self {
        let weighted = cross(&distance.root, &jacobian);
        let unidentified = Factor::new(&cross(&weighted, &weighted)).dropped;
        let at_bound = problem.at_bound(point);
        let interior: Vec<usize> = (0..point.len()).filter(|j| !at_bound.contains(j)).collect();
        let (is_identified, weighted) = (unidentified.is_empty(), weighted.select_columns(&interior));

        // The columns of W G (G'WG)^-1 say how each estimate moves with the targets.
        let influence = Factor::new(&cross(&weighted, &weighted)).solve(&weighted.transpose());
        let influence = cross(&distance.root.transpose(), &influence.transpose());
        let sandwich = |covariance: Option<&Matrix>| {
            let mut variances = vec![f64::NAN; point.len()];
            if let Some(covariance) = covariance.filter(|_| is_identified) {
                let whole = cross(&influence, &cross(covariance, &influence));
                interior.iter().enumerate().for_each(|(place, &j)| variances[j] = whole[(place, place)]);
            }
            variances
        };
        let test = |covariance: &Matrix| {
            let gaps = vector(moments) - vector(&distance.targets);
            overidentification(&gaps, &jacobian.select_columns(&interior), &(covariance + &noise))
        };
        let is_testable = is_identified && moments.len() > point.len();
        Self {
            data_variances: sandwich(problem.covariance.as_ref()),
            simulation_variances: sandwich(Some(&noise)),
            overidentification: problem
                .covariance
                .as_ref()
                .filter(|_| is_testable)
                .map_or([f64::NAN; 3], test),
            nearly_collinear: if is_identified {
                nearly_collinear(&jacobian, &problem.bounds(), &interior)
            } else {
                Vec::new()
            },
            unidentified,
            jacobian,
        }
    }

    pub fn std_errors(&self) -> Vec<f64> {
        self.data_variances
            .iter()
            .zip(&self.simulation_variances)
            .map(|(data, noise)| (data + noise).sqrt())
            .collect()
    }
}
