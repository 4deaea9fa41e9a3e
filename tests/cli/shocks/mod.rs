//! The panel VAR, the shocks that restrictions identify, and the studies of Caggese and Mesters (2024).

mod identify;
mod panel_var;
mod studies;

use std::fmt::Write;

use crate::harness::*;

const A: [[f64; 3]; 3] = [[0.5, -0.4, 0.3], [0.03, 0.2, 0.25], [-0.02, -0.3, 0.6]];
const D: [f64; 3] = [0.4, 0.1, -0.2];
/// It meets the restrictions of Caggese and Mesters.
const B: [[f64; 3]; 3] = [[-0.45, 0.11, 0.12], [-0.064, -0.036, 0.051], [-0.037, -0.023, 0.06]];

/// Y = c + d + D w + A lag(Y) + B shocks, with entry, exit and gaps, and w responding to last year's Y.
fn simulated_var(firms: usize, seed: u64) -> String {
    let (mut random, mut csv) = (Random::new(seed), "firm,year,b,l,y,w,financial\n".to_owned());
    for firm in 0..firms {
        let effects = [0.3, 0.05, 0.05].map(|sd| sd * random.normal());
        let (first, last) = (random.below(3), 9 - random.below(3));
        let (mut y, mut w) = ([0.0; 3], 0.0);
        for year in 0..=last + 15 {
            w = 0.5 * w + 0.1 * y[0] + 0.2 * random.normal();
            let (shocks, common) = ([(); 3].map(|()| random.normal()), 0.1 * (year % 4) as f64);
            y = [0, 1, 2].map(|i| {
                effects[i]
                    + common
                    + D[i] * w
                    + (0..3).map(|j| A[i][j] * y[j] + B[i][j] * shocks[j]).sum::<f64>()
            });
            if year >= first + 15 && random.uniform() > 0.05 {
                writeln!(csv, "{firm},{year},{},{},{},{w},{}", y[0], y[1], y[2], shocks[0]).unwrap();
            }
        }
    }
    csv
}

const VAR: &str = "variables = ['b', 'l', 'y']\npredetermined = ['w']";
const RESTRICT: &str = "[stage.shocks.restrict]
financial    = ['b <= 0', 'l <= 0', '0.4 <= y / l <= 0.8']
liquidity    = ['b >= 0', 'l <= 0', '0.4 <= y / l <= 0.8']
productivity = ['b >= 0', 'l >= 0', 'y >= l']";
const NAMES: [&str; 3] = ["b", "l", "y"];

/// A simulated panel, its VAR as the stage `var`, and then `stages`.
fn with_var(firms: usize, stages: &str) -> Project {
    Project::with_data(simulated_var(firms, 1), &(stage("var", "panel-var", "raw", VAR) + stages))
}
