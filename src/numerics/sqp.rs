//! Smooth constrained maximisation, by basin's SLSQP (Kraft 1988). No other file knows that library.

use std::cell::{Ref, RefCell};
use std::convert::Infallible;

use basin::{
    Constrained, ConstraintJacobian, ConstraintSet, ConstraintSolveError, CostFunction, DenseMatrix,
    Executor, Gradient, NonlinearEqualityValues, NonlinearInequalityValues, Slsqp, State, TerminationCode,
};

/// How far a constraint may fail at a point that counts as feasible. Functions should be scaled near 1.
pub const FEASIBLE: f64 = 1e-8;
const ACCURACY: f64 = 1e-10;
const MAX_ITERATIONS: u64 = 200;

/// Functions at one point: the objective, then those that must be zero, then those that must not be negative.
#[derive(Default)]
pub struct Functions {
    values: Vec<f64>,
    gradients: Vec<f64>,
    width: usize,
}

impl Functions {
    /// Adds a function, and gives its gradient to fill in. That starts as zero.
    pub fn push(&mut self, value: f64) -> &mut [f64] {
        let start = self.gradients.len();
        self.values.push(value);
        self.gradients.resize(start + self.width, 0.0);
        &mut self.gradients[start..]
    }
}

pub struct Peak {
    pub point: Vec<f64>,
    /// If not, the point is only feasible.
    pub is_converged: bool,
}

struct Program<'a> {
    evaluate: &'a dyn Fn(&[f64], &mut Functions),
    equalities: usize,
    /// The solver asks for each part of a point in turn.
    latest: &'a RefCell<(Vec<f64>, Functions)>,
}

impl<'a> Program<'a> {
    fn at(&self, point: &[f64]) -> Ref<'a, Functions> {
        if self.latest.borrow().0 != point {
            let (known, functions) = &mut *self.latest.borrow_mut();
            point.clone_into(known);
            functions.values.clear();
            functions.gradients.clear();
            functions.width = point.len();
            (self.evaluate)(point, functions);
        }
        Ref::map(self.latest.borrow(), |latest| &latest.1)
    }
}

/// A local maximum near `start`, which need not be feasible. `None` if the search ends at no feasible point.
pub fn maximize(
    start: Vec<f64>,
    equalities: usize,
    evaluate: &dyn Fn(&[f64], &mut Functions),
) -> Option<Peak> {
    let latest = RefCell::default();
    let program = || Program { evaluate, equalities, latest: &latest };
    let inequalities = program().at(&start).values.len() - 1 - equalities;
    let constraints =
        ConstraintSet::new().with_nonlinear_equalities(equalities).with_nonlinear_inequalities(inequalities);
    let solver = Slsqp::new().with_absolute_accuracy_tolerance(ACCURACY);
    let result = Executor::from_start(Constrained::new(program(), constraints), solver, start)
        .max_iter(MAX_ITERATIONS)
        .run()
        .ok()?;
    let point: Vec<f64> = result.state.param().clone();
    let functions = program().at(&point);
    let (value, (zero, positive)) = (functions.values[0], functions.values[1..].split_at(equalities));
    let is_feasible = zero.iter().all(|x| x.abs() <= FEASIBLE) && positive.iter().all(|x| *x >= -FEASIBLE);
    let is_converged = result.report.code() == TerminationCode::SolverConverged;
    (is_feasible && value.is_finite()).then_some(Peak { point, is_converged })
}

/// The library minimises, and keeps its inequalities below zero. So every function goes to it negated.
fn negated(values: &[f64]) -> Vec<f64> {
    values.iter().map(|x| -x).collect()
}

type Evaluated<T> = Result<T, ConstraintSolveError<Infallible>>;

impl CostFunction for Program<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Infallible;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Infallible> {
        Ok(-self.at(point).values[0])
    }
}

impl Gradient for Program<'_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, point: &Vec<f64>) -> Result<Vec<f64>, Infallible> {
        Ok(negated(&self.at(point).gradients[..point.len()]))
    }
}

impl NonlinearEqualityValues for Program<'_> {
    type Param = Vec<f64>;
    type Values = Vec<f64>;
    type Error = Infallible;

    fn nonlinear_equalities(&self, point: &Vec<f64>) -> Evaluated<Vec<f64>> {
        Ok(negated(&self.at(point).values[1..=self.equalities]))
    }
}

impl NonlinearInequalityValues for Program<'_> {
    type Param = Vec<f64>;
    type Values = Vec<f64>;
    type Error = Infallible;

    fn nonlinear_inequalities(&self, point: &Vec<f64>) -> Evaluated<Vec<f64>> {
        Ok(negated(&self.at(point).values[1 + self.equalities..]))
    }
}

impl ConstraintJacobian for Program<'_> {
    type Param = Vec<f64>;
    type Jacobian = DenseMatrix;
    type Error = Infallible;

    fn constraint_jacobian(&self, point: &Vec<f64>) -> Evaluated<DenseMatrix> {
        let (functions, width) = (self.at(point), point.len());
        let slope = |row: usize, j: usize| -functions.gradients[(1 + row) * width + j];
        Ok(DenseMatrix::from_fn(functions.values.len() - 1, width, slope))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::assert_close;

    /// On the unit circle with x at least `floor`, y peaks at the root of 1 - floor^2.
    #[test]
    fn finds_a_constrained_peak_and_no_point_where_there_is_none() {
        let highest = |floor: f64| {
            maximize(vec![1.0, -0.2], 1, &|point, functions| {
                let (x, y) = (point[0], point[1]);
                functions.push(y)[1] = 1.0;
                functions.push(x * x + y * y - 1.0).copy_from_slice(&[2.0 * x, 2.0 * y]);
                functions.push(x - floor)[0] = 1.0;
            })
        };
        let peak = highest(0.6).unwrap();
        assert!(peak.is_converged);
        assert_close("peak", peak.point[1], 0.8, 1e-9);
        assert!(highest(1.1).is_none());
    }
}
