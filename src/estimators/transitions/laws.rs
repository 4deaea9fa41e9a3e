//! Whole distributions, each beside what the fitted Gaussian AR(1) implies (the paper's Figures 1 and 3).

use super::{Observation, Transitions};
use crate::numerics::algebra::Matrix;
use crate::numerics::markov::Ar1;
use crate::numerics::normal;
use crate::numerics::quantile::{QuantileType, bin_of, quantiles};

/// Densities are histograms of so many cells, over the mean and `REACH` standard deviations on each side.
const CELLS: usize = 50;
const REACH: f64 = 5.0;

/// A value at the middle of a cell, its density, and the AR(1)'s.
pub type Density = [f64; 3];

pub struct Laws {
    pub marginal: Vec<Density>,
    /// Of tomorrow's value, in each bin.
    pub conditional: Vec<Vec<Density>>,
    /// The chance of moving from each decile (rows) to each, and the AR(1)'s.
    pub deciles: [Matrix; 2],
}

impl Laws {
    pub fn new(rows: &[Observation], fit: &Transitions) -> Self {
        let Ar1 { rho, sigma, mu } = fit.ar1;
        let is_stationary = rho.abs() < 1.0 && sigma > 0.0;
        let (lowest, width) =
            (fit.stat("mean") - REACH * fit.stat("sd"), 2.0 * REACH * fit.stat("sd") / CELLS as f64);
        let tenths: Vec<f64> = (1..10).map(|tenth| f64::from(tenth) / 10.0).collect();
        let mut values: Vec<f64> = rows.iter().map(|row| row.today).collect();
        let deciles = quantiles(&mut values, &tenths, QuantileType::Averaged);

        let (mut marginal, mut conditional) = ([0.0; CELLS], vec![[0.0; CELLS]; fit.bins.len()]);
        let mut moves = Matrix::zeros(10, 10);
        let count = |cells: &mut [f64; CELLS], x: f64| {
            if let Some(cell) = cells.get_mut(((x - lowest) / width) as usize).filter(|_| x >= lowest) {
                *cell += 1.0;
            }
        };
        for row in rows {
            count(&mut marginal, row.today);
            if !row.tomorrow.is_nan() {
                count(&mut conditional[bin_of(&fit.cuts, row.today)], row.tomorrow);
                moves[(bin_of(&deciles, row.today), bin_of(&deciles, row.tomorrow))] += 1.0;
            }
        }

        let densities = |counts: &[f64; CELLS], total: usize, mean: f64, sd: f64| {
            let below = |edge: usize| normal::cdf((lowest + width * edge as f64 - mean) / sd);
            let density = |cell: usize| {
                let middle = lowest + width * (cell as f64 + 0.5);
                [middle, counts[cell] / total as f64 / width, (below(cell + 1) - below(cell)) / width]
            };
            (0..CELLS).map(density).collect()
        };
        let of_bin = |(bin, counts): (&super::Bin, _)| {
            let sd = (sigma * sigma + rho * rho * bin.variance_today).sqrt();
            densities(counts, bin.pairs, mu + rho * bin.mean_today, sd)
        };
        let implied = match is_stationary {
            true => fit.ar1.quantile_bins(&tenths).1,
            false => Matrix::from_element(10, 10, f64::NAN),
        };
        Self {
            marginal: densities(&marginal, rows.len(), mu / (1.0 - rho), sigma / (1.0 - rho * rho).sqrt()),
            conditional: fit.bins.iter().zip(&conditional).map(of_bin).collect(),
            deciles: [moves.map_with_location(|from, _, count| count / moves.row(from).sum()), implied],
        }
    }
}
