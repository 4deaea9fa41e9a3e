//! Nelder-Mead inside bounds, for costs with kinks or jumps.

use argmin::core::{CostFunction, Error as ArgminError, Executor, State, TerminationReason};
use argmin::solver::neldermead::NelderMead;

use super::algebra::{Matrix, dot, vector};
use super::least_squares::{Bounded, Minimum, portable_cross};

/// In radians: a step of up to a tenth of the room between the bounds, and the longest edge of a fitted simplex.
const WIDE: f64 = 0.2;
const LONGEST: f64 = 0.6;

/// The search runs on angles: x = low + (high - low)(1 + sin t)/2 reaches both bounds and never passes them.
struct OnAngles<'a>(Bounded<'a>);

impl OnAngles<'_> {
    fn point(&self, angles: &[f64]) -> Vec<f64> {
        let place = |(angle, &(low, high)): (&f64, &(f64, f64))| {
            (low + (high - low) * 0.5 * (1.0 + libm::sin(*angle))).clamp(low, high)
        };
        angles.iter().zip(self.0.bounds).map(place).collect()
    }

    /// Edges along the axes, toward the middle of the bounds.
    fn plain_edges(angles: &[f64]) -> Matrix {
        let edge = |i: usize, j| {
            if i != j {
                0.0
            } else if angles[j] > 0.0 {
                -WIDE
            } else {
                WIDE
            }
        };
        Matrix::from_fn(angles.len(), angles.len(), edge)
    }

    /// Edges that follow the valleys of the cost, as wide secants show them. Each leads downhill, and changes the
    /// residuals by about their own size.
    fn fitted_edges(&self, angles: &[f64]) -> Option<Matrix> {
        let (count, residuals) = (angles.len(), |angles: &[f64]| (self.0.residuals)(&self.point(angles)));
        let (here, free) = (residuals(angles)?, vec![(f64::NEG_INFINITY, f64::INFINITY); count]);
        let secants = Bounded { residuals: &residuals, bounds: &free, step: WIDE };
        let slopes = secants.jacobian(angles, &here, &vec![Some(WIDE); count]);
        let curvature = portable_cross(&slopes, &slopes) / dot(&here, &here);
        let lower = (curvature + Matrix::identity(count, count) / (LONGEST * LONGEST)).cholesky()?.l();
        let mut edges = lower.tr_solve_lower_triangular(&Matrix::identity(count, count))?;
        let rises = portable_cross(&edges, &portable_cross(&slopes, &vector(&here)));
        edges.column_iter_mut().zip(&rises).for_each(|(mut edge, rise)| edge *= -rise.signum());
        edges.iter().all(|x| x.is_finite()).then_some(edges)
    }
}

impl CostFunction for OnAngles<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, angles: &Vec<f64>) -> Result<f64, ArgminError> {
        // argmin takes the standard deviation of the costs, which an infinity would spoil.
        Ok(self.0.cost(&self.point(angles)).min(1e100))
    }
}

impl Bounded<'_> {
    /// Minimises from `start` until the costs at the corners of the simplex agree.
    ///
    /// A `tolerance` marks a jagged cost, in whose narrow valleys a plain simplex collapses long before the minimum.
    /// The simplex is then fitted to the valleys, and starts again until that gains less than the tolerance.
    pub fn nelder_mead(&self, start: &[f64], max_iterations: u64, tolerance: Option<f64>) -> Minimum {
        let mut best = self.one_simplex(start, max_iterations, tolerance);
        while let Some(tolerance) = tolerance.filter(|&tolerance| best.converged && best.cost > tolerance) {
            let next = self.one_simplex(&best.point, max_iterations - best.iterations, Some(tolerance));
            let (gain, iterations) = (best.cost - next.cost, best.iterations + next.iterations);
            // The way to angles and back can move a point by a rounding error, and so across a jump.
            best = Minimum { iterations, converged: next.converged, ..if gain > 0.0 { next } else { best } };
            if gain < tolerance || gain.is_nan() {
                break;
            }
        }
        best
    }

    fn one_simplex(&self, start: &[f64], max_iterations: u64, tolerance: Option<f64>) -> Minimum {
        let angle = |(x, (low, high)): (&f64, &(f64, f64))| {
            libm::asin((2.0 * (x - low) / (high - low) - 1.0).clamp(-1.0, 1.0))
        };
        let first: Vec<f64> = start.iter().zip(self.bounds).map(angle).collect();
        let fitted = tolerance.and_then(|_| OnAngles(*self).fitted_edges(&first));
        let edges = fitted.unwrap_or_else(|| OnAngles::plain_edges(&first));
        let mut corners = vec![first.clone()];
        corners.extend(
            edges.column_iter().map(|edge| first.iter().zip(&edge).map(|(x, edge)| x + edge).collect()),
        );
        let start_cost = self.cost(start);
        let search = NelderMead::new(corners)
            .with_sd_tolerance(tolerance.unwrap_or(1e-11 * start_cost.clamp(1e-3, 1e12)))
            .and_then(|solver| {
                Executor::new(OnAngles(*self), solver)
                    .configure(|state| state.max_iters(max_iterations))
                    .run()
            });
        let failed = Minimum { point: start.to_vec(), cost: start_cost, iterations: 0, converged: false };
        search.map_or(failed, |result| Minimum {
            point: OnAngles(*self).point(result.state.best_param.as_ref().unwrap_or(&first)),
            cost: result.state.best_cost,
            iterations: result.state.iter,
            converged: result.state.get_termination_reason() == Some(&TerminationReason::SolverConverged),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::halton_point;

    /// A narrow valley with its lowest point at zero, and jags of up to 1 in one residual.
    fn jagged(x: &[f64]) -> Option<Vec<f64>> {
        let mut residuals: Vec<f64> = x.windows(2).map(|pair| 60.0 * (pair[0] - pair[1])).collect();
        let phase: f64 = x.iter().zip(1..).map(|(x, j)| 700.0 * f64::from(j * j) * x).sum();
        residuals.push(12.0 * x[0] + libm::sin(phase));
        Some(residuals)
    }

    #[test]
    fn a_fitted_simplex_follows_a_jagged_valley_that_stops_a_plain_one() {
        let problem = Bounded { residuals: &jagged, bounds: &[(-1.0, 1.0); 6], step: 1e-6 };
        let ends = |tolerance: Option<f64>| -> Vec<f64> {
            let end = |index| problem.nelder_mead(&halton_point(index, problem.bounds), 5000, tolerance).cost;
            (100..120).map(end).collect()
        };
        let (fitted, plain) = (ends(Some(0.1)), ends(None));
        // A jag alone can cost 1. No local search finds its way from every start.
        let arrivals = |ends: &[f64]| ends.iter().filter(|&&cost| cost < 2.0).count();
        assert!(arrivals(&fitted) >= 16, "{fitted:?}");
        assert!(arrivals(&plain) <= 10, "{plain:?}");
    }
}
