//! Nelder-Mead inside bounds, for costs with kinks or jumps.

use argmin::core::{CostFunction, Error as ArgminError, Executor, State, TerminationReason};
use argmin::solver::neldermead::NelderMead;

use super::least_squares::{Bounded, Minimum};

/// The search runs on angles: x = low + (high - low)(1 + sin t)/2 reaches both bounds and never passes them.
struct OnAngles<'a>(Bounded<'a>);

impl OnAngles<'_> {
    fn point(&self, angles: &[f64]) -> Vec<f64> {
        let place = |(angle, &(low, high)): (&f64, &(f64, f64))| {
            (low + (high - low) * 0.5 * (1.0 + libm::sin(*angle))).clamp(low, high)
        };
        angles.iter().zip(self.0.bounds).map(place).collect()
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
    pub fn nelder_mead(&self, start: &[f64], max_iterations: u64) -> Minimum {
        let angle = |(x, (low, high)): (&f64, &(f64, f64))| {
            libm::asin((2.0 * (x - low) / (high - low) - 1.0).clamp(-1.0, 1.0))
        };
        let first: Vec<f64> = start.iter().zip(self.bounds).map(angle).collect();
        let mut corners = vec![first.clone(); first.len() + 1];
        (0..first.len()).for_each(|j| corners[j + 1][j] += if first[j] > 0.0 { -0.2 } else { 0.2 });
        let start_cost = self.cost(start);
        let search = NelderMead::new(corners)
            .with_sd_tolerance(1e-11 * start_cost.clamp(1e-3, 1e12))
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
