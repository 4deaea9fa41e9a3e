//! Value iteration, with bond prices updated in every sweep.

use crate::numerics::anderson::Anderson;

const DEPTH: usize = 6;
/// Firms with a value below this default for certain, and need no accuracy.
const HOPELESS: f64 = -0.05;
/// Kinks can stall the residual above the tolerance. Iteration ends after so many sweeps without progress.
const PATIENCE: usize = 12;
const MAX_SWEEPS: usize = 600;
/// A residual above this is no solution.
const LARGEST_RESIDUAL: f64 = 5e-4;

pub struct Converged {
    pub values: Vec<f64>,
    /// The largest change in a value that another sweep makes.
    pub residual: f64,
    pub sweeps: usize,
}

impl Converged {
    pub fn shortfall(&self) -> Option<String> {
        (self.residual > LARGEST_RESIDUAL || self.residual.is_nan()).then(|| {
            format!("after {} sweeps, firms' values still move by {:.1e} (at most {LARGEST_RESIDUAL:e} may be left)", self.sweeps, self.residual)
        })
    }
}

/// The fixed point of `sweep`, or the nearest that it comes.
pub fn iterate(mut values: Vec<f64>, tolerance: f64, sweep: impl Fn(&[f64]) -> Vec<f64>) -> Converged {
    let mut anderson = Anderson::new(DEPTH);
    let mut best = Converged { values: values.clone(), residual: f64::INFINITY, sweeps: 0 };
    let (mut since_restart, mut last_progress) = (f64::INFINITY, (0, f64::INFINITY));
    for count in 1..=MAX_SWEEPS {
        let image = sweep(&values);
        let change = |(new, old): (&f64, &f64)| new.max(HOPELESS) - old.max(HOPELESS);
        let residual: Vec<f64> = image.iter().zip(&values).map(change).collect();
        let size = residual.iter().fold(0.0, |size: f64, x| size.max(x.abs()));
        best.sweeps = count;
        if size < best.residual {
            best.residual = size;
            best.values.copy_from_slice(&image);
        }
        if size < 0.8 * last_progress.1 {
            last_progress = (count, size);
        }
        if size <= tolerance || (best.residual <= LARGEST_RESIDUAL && count >= last_progress.0 + PATIENCE) {
            break;
        }
        if size > 3.0 * since_restart {
            anderson.restart();
            since_restart = size;
        }
        since_restart = since_restart.min(size);
        values = anderson.step(image, residual);
    }
    best
}
