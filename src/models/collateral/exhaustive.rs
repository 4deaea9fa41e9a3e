//! The appendix's own Bellman step, as a check on the fast one.

use fearless_simd::{Level, dispatch};

use super::bellman::Step;
use super::grid::Grid;

/// The value and the choice of each state of a shock, by trying every feasible choice.
fn exhaustive(grid: &Grid, shock: usize, continuation: &[f64]) -> Vec<(f64, usize)> {
    let (z, p) = grid.shocks.split(shock);
    let later: Vec<f64> = (0..grid.columns()).map(|column| continuation[grid.tiled(shock, column)]).collect();
    let best = |column: usize| {
        let (cash, mut best) = (grid.cash(z, column), (f64::NEG_INFINITY, 0));
        let capitals = grid.costs(grid.capital_of(column)).iter().zip(grid.first_feasible(p));
        for (next, (cost, &first)) in capitals.enumerate() {
            let row = next * grid.stride + usize::from(first)..next * grid.stride + grid.nd;
            for (choice, (debt, later)) in row.clone().zip(grid.debt[row.clone()].iter().zip(&later[row])) {
                let value = grid.firm.worth(cash - cost + debt) + later;
                if value > best.0 {
                    best = (value, choice);
                }
            }
        }
        best
    };
    grid.states().map(best).collect()
}

/// The largest gap between the two steps' values over the states of a shock, and in how many states the fast
/// step's choice is worth less than the best by more than rounding.
pub fn audit(grid: &Grid, shock: usize, continuation: &[f64], guesses: &[u16], level: Level) -> (f64, usize) {
    let (mut values, mut choices, mut step) = (vec![0.0; grid.columns()], guesses.to_vec(), Step::new(grid));
    dispatch!(level, simd => step.maximise(simd, shock, continuation, &mut values, &mut choices));
    let (z, p) = grid.shocks.split(shock);
    let (mut gap, mut worse) = (0.0_f64, 0);
    for (column, (best, best_choice)) in grid.states().zip(exhaustive(grid, shock, continuation)) {
        let choice = usize::from(choices[column]);
        let worth = grid.firm.worth(grid.payout(z, column, choice)) + continuation[grid.tiled(shock, choice)];
        let is_covered = choice % grid.stride >= grid.first_feasible(p)[grid.capital_of(choice)].into();
        let rounding = 1e-13 * (1.0 + grid.firm.issuance) * (1.0 + best.abs() + grid.cash(z, column).abs());
        gap = gap.max((values[column] - best).abs());
        worse += usize::from(choice != best_choice && !(is_covered && worth >= best - rounding));
    }
    (gap, worse)
}
