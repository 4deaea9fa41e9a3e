//! Non-linear least squares inside bounds: Gauss-Newton with Marquardt's damping, as an argmin solver.

use argmin::core::{
    Error as ArgminError, Executor, IterState, KV, Operator, Problem, Solver, State, TerminationReason,
    TerminationStatus,
};
use rayon::prelude::*;

use super::algebra::{Factor, Matrix, column, dot};

/// Residuals at a point, or `None` where they are undefined.
pub type Residuals<'a> = &'a (dyn Fn(&[f64]) -> Option<Vec<f64>> + Sync);

/// A'B with the same bits on every processor, which a library's product does not promise. A search on a jagged
/// cost would turn a difference in the last bit into another path.
pub fn portable_cross(a: &Matrix, b: &Matrix) -> Matrix {
    Matrix::from_fn(a.ncols(), b.ncols(), |i, j| dot(column(a, i), column(b, j)))
}

/// How a search treats a cost that is not smooth. The default suits one that is.
#[derive(Clone, Copy, Default)]
pub struct Roughness<'a> {
    /// For each coordinate that has one, a difference step in its own units.
    pub steps: &'a [Option<f64>],
    /// A difference in cost that does not matter.
    pub tolerance: Option<f64>,
}

/// Where a search ended.
#[derive(Clone, Debug)]
pub struct Minimum {
    pub point: Vec<f64>,
    pub cost: f64,
    pub iterations: u64,
    pub converged: bool,
}

#[derive(Clone, Copy)]
pub struct Bounded<'a> {
    pub residuals: Residuals<'a>,
    pub bounds: &'a [(f64, f64)],
    /// The difference step for derivatives, relative to the size of each coordinate.
    pub step: f64,
}

impl Bounded<'_> {
    /// The sum of squared residuals; infinite where they are undefined.
    pub fn cost(&self, point: &[f64]) -> f64 {
        (self.residuals)(point).map_or(f64::INFINITY, |residuals| dot(&residuals, &residuals))
    }

    /// The size against which changes in coordinate `j` are judged.
    fn scale(&self, point: &[f64], j: usize) -> f64 {
        point[j].abs().max((0.1 * (self.bounds[j].1 - self.bounds[j].0)).min(1.0))
    }

    /// Central differences, one-sided next to a bound or an undefined point. `residuals` are those at `point`.
    pub fn jacobian(&self, point: &[f64], residuals: &[f64], steps: &[Option<f64>]) -> Matrix {
        let sides: Vec<(f64, Vec<f64>)> = (0..2 * point.len())
            .into_par_iter()
            .map(|side| {
                let (j, sign) = (side / 2, if side % 2 == 0 { -1.0 } else { 1.0 });
                let mut moved = point.to_vec();
                let step = steps.get(j).copied().flatten().unwrap_or(self.step * self.scale(point, j));
                moved[j] = (point[j] + sign * step).clamp(self.bounds[j].0, self.bounds[j].1);
                (self.residuals)(&moved)
                    .map_or_else(|| (point[j], residuals.to_vec()), |there| (moved[j], there))
            })
            .collect();
        Matrix::from_fn(residuals.len(), point.len(), |i, j| {
            let (low, high) = (&sides[2 * j], &sides[2 * j + 1]);
            if high.0 > low.0 { (high.1[i] - low.1[i]) / (high.0 - low.0) } else { 0.0 }
        })
    }

    /// Minimises from `start` until the cost is below `enough` or no step lowers it further.
    pub fn gauss_newton(&self, start: &[f64], enough: f64, max_iterations: u64) -> Minimum {
        self.rough_gauss_newton(start, enough, max_iterations, Roughness::default())
    }

    pub fn rough_gauss_newton(
        &self,
        start: &[f64],
        enough: f64,
        max_iterations: u64,
        roughness: Roughness,
    ) -> Minimum {
        let failed = Minimum { point: start.to_vec(), cost: f64::INFINITY, iterations: 0, converged: false };
        let Some(residuals) = (self.residuals)(start) else { return failed };
        let cost = dot(&residuals, &residuals);
        let enough = roughness.tolerance.unwrap_or(enough);
        let solver =
            Marquardt { problem: *self, roughness, residuals, damping: 1e-4, enough, settled: false };
        Executor::new(*self, solver)
            .configure(|state| state.param(start.to_vec()).cost(cost).max_iters(max_iterations))
            .run()
            .map_or(failed, |result| Minimum {
                point: result.state.param.clone().unwrap_or_else(|| start.to_vec()),
                cost: result.state.cost,
                iterations: result.state.iter,
                converged: result.state.get_termination_reason() == Some(&TerminationReason::SolverConverged),
            })
    }
}

impl Operator for Bounded<'_> {
    type Param = Vec<f64>;
    type Output = Option<Vec<f64>>;

    fn apply(&self, point: &Vec<f64>) -> Result<Self::Output, ArgminError> {
        Ok((self.residuals)(point))
    }
}

type Iterate = IterState<Vec<f64>, (), (), (), (), f64>;

/// argmin's own Gauss-Newton solvers have no bounds and stop at a singular Jacobian.
struct Marquardt<'a> {
    problem: Bounded<'a>,
    roughness: Roughness<'a>,
    residuals: Vec<f64>,
    damping: f64,
    enough: f64,
    settled: bool,
}

impl<'a> Solver<Bounded<'a>, Iterate> for Marquardt<'a> {
    fn name(&self) -> &str {
        "Levenberg-Marquardt"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<Bounded<'a>>,
        state: Iterate,
    ) -> Result<(Iterate, Option<KV>), ArgminError> {
        let point = state.param.clone().unwrap_or_default();
        let bounds = self.problem.bounds;
        let mut jacobian = self.problem.jacobian(&point, &self.residuals, self.roughness.steps);
        let residuals = Matrix::from_column_slice(self.residuals.len(), 1, &self.residuals);
        let mut descent = -portable_cross(&jacobian, &residuals);
        // A coordinate that the gradient presses against its bound sits this step out.
        for (j, &(low, high)) in bounds.iter().enumerate() {
            if (point[j] <= low && descent[j] < 0.0) || (point[j] >= high && descent[j] > 0.0) {
                jacobian.column_mut(j).fill(0.0);
                descent[j] = 0.0;
            }
        }
        let curvature = portable_cross(&jacobian, &jacobian);
        while self.damping < 1e6 {
            let damped = &curvature + Matrix::from_diagonal(&(curvature.diagonal() * self.damping));
            let step = Factor::new(&damped).solve(&descent);
            let trial: Vec<f64> =
                (0..point.len()).map(|j| (point[j] + step[j]).clamp(bounds[j].0, bounds[j].1)).collect();
            if let Some(residuals) = problem.apply(&trial)? {
                let cost = dot(&residuals, &residuals);
                if cost < state.cost {
                    let trifle = self.roughness.tolerance.unwrap_or(1e-3 * self.problem.step * state.cost);
                    self.settled = state.cost - cost < trifle;
                    self.damping = (self.damping / 10.0).max(1e-12);
                    self.residuals = residuals;
                    return Ok((state.param(trial).cost(cost), None));
                }
            }
            self.damping = (self.damping * 10.0).max(1e-4);
        }
        self.settled = true;
        Ok((state, None))
    }

    fn terminate(&mut self, state: &Iterate) -> TerminationStatus {
        if self.settled || state.cost <= self.enough {
            TerminationStatus::Terminated(TerminationReason::SolverConverged)
        } else {
            TerminationStatus::NotTerminated
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::assert_close;

    fn rosenbrock(x: &[f64]) -> Option<Vec<f64>> {
        Some(vec![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]])
    }

    #[test]
    fn finds_interior_and_boundary_minima() {
        for (upper, expected) in [(2.0, [1.0, 1.0]), (0.5, [0.5, 0.25])] {
            let problem =
                Bounded { residuals: &rosenbrock, bounds: &[(-2.0, upper), (-2.0, 2.0)], step: 1e-6 };
            for minimum in [
                problem.gauss_newton(&[-1.2, 1.0], 1e-20, 200),
                problem.nelder_mead(&[-1.2, 1.0], 2000, None),
            ] {
                assert!(minimum.converged);
                (0..2).for_each(|j| assert_close("coordinate", minimum.point[j], expected[j], 1e-3));
            }
        }
    }

    #[test]
    fn says_when_it_ran_out_of_iterations() {
        let problem = Bounded { residuals: &rosenbrock, bounds: &[(-2.0, 2.0); 2], step: 1e-6 };
        assert!(!problem.gauss_newton(&[-1.2, 1.0], 1e-20, 2).converged);
        assert!(!problem.nelder_mead(&[-1.2, 1.0], 2, None).converged);
    }
}
