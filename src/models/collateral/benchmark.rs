//! The economy with free equity, and what is lost against it in general equilibrium.
//!
//! With e = 0 the value is linear in cash, so debt drops out of the state: for each k' the firm simply takes the
//! debt that saves most tax. What is left is a problem in capital alone.

use fearless_simd::{Level, dispatch};
use libm::log;

use super::bellman::best_capitals;
use super::grid::{Firm, Grid, TILE};
use super::mixing::Mixer;

const MAX_STEPS: usize = 3000;

#[derive(Clone, Copy)]
pub struct Means {
    pub sales: f64,
    pub capital: f64,
}

/// Mixes an array that is in tiles of capital.
fn mix(mixer: &Mixer<f64>, tiles: &mut [f64], spare: &mut [f64], level: Level) {
    for tile in tiles.chunks_mut(spare.len()) {
        dispatch!(level, simd => mixer.mix(simd, tile, spare));
    }
}

/// By shock and capital, next year's capital.
fn policy(grid: &Grid, tolerance: f64, level: Level) -> Option<Vec<usize>> {
    let (nk, shocks, discount) = (grid.nk(), grid.shocks.count(), grid.firm.discount());
    let best_loan = |p: usize, k: usize| {
        let row = k * grid.stride + usize::from(grid.first_feasible(p)[k])..(k + 1) * grid.stride;
        let gains =
            row.map(|column| grid.debt[column] - discount * grid.repayment[column] + grid.scrap[column]);
        gains.fold(f64::NEG_INFINITY, f64::max)
    };
    let loans: Vec<f64> = (0..grid.shocks.prices.len() * nk).map(|at| best_loan(at / nk, at % nk)).collect();
    let mixer = Mixer::backward(grid.shocks, discount);
    let (mut values, mut spare) = (vec![0.0; nk.next_multiple_of(TILE) * shocks], vec![0.0; TILE * shocks]);
    let (mut policy, mut gains) = (vec![0; shocks * nk], vec![0.0; nk]);
    for _ in 0..MAX_STEPS {
        let (mut later, mut spread) = (values.clone(), 0.0_f64);
        mix(&mixer, &mut later, &mut spare, level);
        for (shock, choices) in policy.chunks_mut(nk).enumerate() {
            let (z, p) = grid.shocks.split(shock);
            (0..nk).for_each(|k| gains[k] = loans[p * nk + k] + later[grid.tiled(shock, k)]);
            best_capitals(grid, &gains, 1.0, choices);
            let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
            for (k, (&next, income)) in choices.iter().zip(grid.income(z)).enumerate() {
                let value = income - grid.costs(k)[next] + gains[next];
                let change = value - std::mem::replace(&mut values[grid.tiled(shock, k)], value);
                (low, high) = (low.min(change), high.max(change));
            }
            spread = spread.max(high - low);
        }
        if spread <= 2.0 * tolerance * (1.0 - discount) {
            return Some(policy);
        }
    }
    None
}

/// `None` if the values or the distribution do not settle.
pub fn free_equity(grid: &Grid, tolerance: f64, mass_tolerance: f64, level: Level) -> Option<Means> {
    let (nk, shocks, policy) = (grid.nk(), grid.shocks.count(), policy(grid, tolerance, level)?);
    let mixer = Mixer::forward(grid.shocks);
    let (mut mass, mut spare) = (vec![0.0; nk.next_multiple_of(TILE) * shocks], vec![0.0; TILE * shocks]);
    grid.shocks.law.iter().enumerate().for_each(|(shock, &chance)| mass[grid.tiled(shock, nk / 2)] = chance);
    let states = || (0..shocks).flat_map(|shock| (0..nk).map(move |k| (shock, k)));
    for _ in 0..MAX_STEPS {
        let mut next = vec![0.0; mass.len()];
        states().for_each(|(shock, k)| {
            next[grid.tiled(shock, policy[shock * nk + k])] += mass[grid.tiled(shock, k)]
        });
        mix(&mixer, &mut next, &mut spare, level);
        let moved = 0.5 * next.iter().zip(&mass).map(|(next, mass)| (next - mass).abs()).sum::<f64>();
        mass = next;
        if moved <= mass_tolerance {
            let mean = |of: &dyn Fn(usize, usize) -> f64| {
                states().map(|(shock, k)| mass[grid.tiled(shock, k)] * of(shock, k)).sum::<f64>()
            };
            let profit = mean(&|shock, k| grid.profit(grid.shocks.split(shock).0)[k]);
            return Some(Means {
                sales: profit * grid.firm.sales_per_profit(),
                capital: mean(&|_, k| grid.capital[k]),
            });
        }
    }
    None
}

/// The log gains from free equity once wages and demand have adjusted. The benchmark's real choices scale with
/// prices, so the two economies at the same prices are enough. Labour supply is proportional to wage^frisch.
pub fn losses(firm: &Firm, frisch: f64, actual: Means, benchmark: Means) -> [(&'static str, f64); 5] {
    let (sales, capital) = (log(benchmark.sales / actual.sales), log(benchmark.capital / actual.capital));
    let wage = sales / ((1.0 - firm.alpha) * (firm.phi - 1.0));
    let output = (1.0 + frisch) * wage;
    [
        ("output_loss", output),
        ("tfp_loss", firm.alpha / firm.theta() * sales - firm.alpha * capital),
        ("capital_loss", output + capital - sales),
        ("labour_loss", frisch * wage),
        ("wage_loss", wage),
    ]
}
