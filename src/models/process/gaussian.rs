//! A process with its features removed one by one, until it is an AR(1) (Ruiz-García 2021, Table 5).

use super::cells::Cells;
use crate::error::{Result, fail};
use crate::numerics::algebra::Matrix;
use crate::numerics::summary::Weighted;

/// Tomorrow's mean and standard deviation at one value of today.
#[derive(Clone, Copy, Debug)]
pub struct Conditional {
    pub today: f64,
    /// The share of firms that it stands for.
    pub share: f64,
    pub mean: f64,
    pub sd: f64,
}

/// Normal shocks around a conditional mean, with a conditional standard deviation. Both are linear between the
/// points. Beyond them the mean keeps its slope, and the standard deviation its value.
pub struct Gaussian {
    /// At least two, in order of today.
    points: Vec<Conditional>,
    today: Weighted,
    /// Of the least-squares line through the original process: its intercept, its slope, and its residuals' sd.
    ar1: [f64; 3],
}

impl Gaussian {
    pub fn new(points: Vec<Conditional>) -> Self {
        let over = |value: &dyn Fn(&Conditional) -> f64| {
            let mut sums = Weighted::default();
            points.iter().for_each(|point| sums.add(value(point), point.share));
            sums
        };
        let (today, tomorrow) = (over(&|point| point.today), over(&|point| point.mean).mean());
        let rho = over(&|point| (point.today - today.mean()) * point.mean).mean() / today.sd().powi(2);
        let intercept = tomorrow - rho * today.mean();
        let squared_error =
            |point: &Conditional| point.sd.powi(2) + (point.mean - intercept - rho * point.today).powi(2);
        let sigma = over(&squared_error).mean().sqrt();
        Self { points, today, ar1: [intercept, rho, sigma] }
    }

    /// Every firm gets the AR(1)'s persistence.
    pub fn make_persistence_constant(&mut self) {
        let [intercept, rho, _] = self.ar1;
        self.points.iter_mut().for_each(|point| point.mean = intercept + rho * point.today);
    }

    /// Every firm gets the AR(1)'s shock.
    pub fn make_variability_constant(&mut self) {
        self.points.iter_mut().for_each(|point| point.sd = self.ar1[2]);
    }

    fn given(&self, today: f64) -> (f64, f64) {
        let above = self.points.partition_point(|point| point.today < today).clamp(1, self.points.len() - 1);
        let (low, high) = (self.points[above - 1], self.points[above]);
        let along = (today - low.today) / (high.today - low.today);
        (low.mean + along * (high.mean - low.mean), low.sd + along.clamp(0.0, 1.0) * (high.sd - low.sd))
    }

    /// The process on bins cut at `quantiles` of its own stationary law.
    pub fn quantile_bins(&self, quantiles: &[f64]) -> Result<(Vec<f64>, Matrix)> {
        /// In standard deviations of the original process.
        const REACH: f64 = 7.0;
        if !self.points.iter().all(|point| point.sd > 0.0) || self.ar1[1].abs() >= 1.0 {
            fail!("the process has no normal counterpart: it has a bin without shocks, or a persistence of 1 or more";
                "measure it with fewer `cuts`, or with `standardize_by` to remove trends");
        }
        let cells = Cells::new(self.today.mean(), REACH * self.today.sd(), |today| {
            let (mean, sd) = self.given(today);
            move |tomorrow| (tomorrow - mean) / sd
        });
        Ok(cells.quantile_bins(quantiles))
    }
}
