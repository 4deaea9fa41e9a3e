//! A continuous process laid on fine cells, from which a model's few bins are made.

use rayon::prelude::*;

use super::Conditional;
use crate::numerics::algebra::Matrix;
use crate::numerics::normal;

const CELLS: usize = 801;

pub struct Cells {
    lowest: f64,
    width: f64,
    /// Column `j` is tomorrow's law from cell `j`.
    forward: Matrix,
    /// The stationary law, as a column.
    law: Matrix,
}

impl Cells {
    /// Cells within `reach` of `centre`. `given(today)` maps tomorrow's value to its normal score.
    pub fn new<Score: Fn(f64) -> f64>(centre: f64, reach: f64, given: impl Fn(f64) -> Score + Sync) -> Self {
        let (lowest, width) = (centre - reach, 2.0 * reach / (CELLS - 1) as f64);
        let level = |cell: f64| cell * width + lowest;
        let row = |cell: usize| {
            let score = given(level(cell as f64));
            normal::interval_probabilities((1..CELLS).map(|edge| score(level(edge as f64 - 0.5))))
        };
        let forward = Matrix::from_vec(CELLS, CELLS, (0..CELLS).into_par_iter().flat_map_iter(row).collect());
        // 200 steps leave an error near 1e-14 at a persistence of 0.85. A more persistent process takes more rounds.
        let mut law = Matrix::from_element(CELLS, 1, 1.0 / CELLS as f64);
        for _ in 0..50 {
            law = (0..200).fold(law, |law, _| &forward * law);
            if (&forward * &law - &law).abs().sum() < 1e-9 {
                break;
            }
        }
        Self { lowest, width, forward, law }
    }

    fn level(&self, cell: f64) -> f64 {
        cell * self.width + self.lowest
    }

    pub fn conditionals(&self) -> Vec<Conditional> {
        let of_cell = |cell: usize| {
            let chances = self.forward.column(cell);
            let expect = |value: &dyn Fn(f64) -> f64| {
                chances.iter().enumerate().map(|(to, p)| p * value(self.level(to as f64))).sum::<f64>()
            };
            let mean = expect(&|x| x);
            let sd = expect(&|x| (x - mean) * (x - mean)).sqrt();
            Conditional { today: self.level(cell as f64), share: self.law[cell], mean, sd }
        };
        (0..CELLS).map(of_cell).collect()
    }

    /// Bins cut at `quantiles` of the stationary law, with their medians as nodes. A cell that straddles a cut is
    /// split between the bins.
    pub fn quantile_bins(&self, quantiles: &[f64]) -> (Vec<f64>, Matrix) {
        let law = &self.law;
        let edges: Vec<f64> = [0.0].iter().chain(quantiles).chain(&[f64::INFINITY]).copied().collect();
        let bins = edges.len() - 1;
        let mut nodes = vec![0.0; bins];
        let mut part = Matrix::zeros(CELLS, bins);
        let mut below = 0.0;
        for (cell, &mass) in law.iter().enumerate() {
            for (bin, edge) in edges.windows(2).enumerate() {
                let share_below = |p: f64| ((p - below) / mass).clamp(0.0, 1.0);
                part[(cell, bin)] = share_below(edge[1]) - share_below(edge[0]);
                let middle = 0.5 * (edge[0] + edge[1].min(1.0));
                if below <= middle {
                    nodes[bin] = self.level(cell as f64 - 0.5 + share_below(middle));
                }
            }
            below += mass;
        }
        let masses = Matrix::from_fn(CELLS, bins, |cell, bin| law[cell] * part[(cell, bin)]);
        let mut transitions = (&self.forward * masses).transpose() * part;
        for mut row in transitions.row_iter_mut() {
            row.unscale_mut(row.sum());
        }
        (nodes, transitions)
    }
}
