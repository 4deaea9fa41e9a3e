//! The fast firm step against exhaustive search, and the paper's two-period model.

use libm::pow;

use super::credit::{Menus, Prospects};
use super::firm::Problem;
use super::grid::Grid;
use super::sovereign::Sovereign;
use super::*;
use crate::models::Value;
use crate::numerics::assert_close;
use crate::numerics::random::Seed;

fn economy(values: &[(&str, f64)]) -> Economy {
    let mut economy = Economy::new(&CrowdingOut, CrowdingOut.default_process().unwrap());
    values.iter().for_each(|&(name, x)| economy.set(&CrowdingOut, name, Value::Number(x)).unwrap());
    economy
}

/// The best value in `state` and its capital, over every capital on the grid and every lottery between two
/// leverages, in `steps` steps. With one step there are no lotteries.
fn exhaustive(grid: &Grid, prospects: &Prospects, price: f64, state: usize, steps: usize) -> (f64, f64) {
    let (nb, mut best) = (grid.leverage.len(), (f64::NEG_INFINITY, 0.0));
    let (capital, debt) = (grid.capital_of(state), grid.capital_of(state) * grid.leverage_of(state));
    for (node, &next) in grid.capital.iter().enumerate() {
        let cash = (1.0 - grid.tau) * (grid.output_of(state) - grid.fixed_cost)
            + (1.0 - grid.delta) * capital
            - next
            - 0.5 * grid.psi * (next - capital).powi(2) / capital
            - debt;
        let loan = |x: usize| {
            let (choice, owed) = (state / grid.slab() * grid.slab() + node * nb + x, grid.leverage[x] * next);
            let default = 1.0 - prospects.repays[choice];
            (
                price * ((1.0 - default) * owed + default * owed.min(grid.recovery * next)),
                grid.beta * prospects.worth[choice],
            )
        };
        for (one, other) in (0..nb).flat_map(|one| (one..nb).map(move |other| (loan(one), loan(other)))) {
            for share in (0..=steps).map(|step| step as f64 / steps as f64) {
                let flow = cash + one.0 + share * (other.0 - one.0);
                let value = flow - grid.lambda * flow.min(0.0).powi(2) + one.1 + share * (other.1 - one.1);
                best = if value > best.0 { (value, next) } else { best };
            }
        }
    }
    best
}

/// On solved economies and on values with noise, where nothing is concave.
#[test]
fn the_fast_step_agrees_with_exhaustive_search() {
    for case in 0..12 {
        let mut stream = Seed::new(1, 0, "firm step").stream(case);
        let lambda = [0.0, 1.0, 5.428, 50.0][case % 4];
        let values = [
            ("nz", 4.0),
            ("nk", 9.0),
            ("nb", 7.0),
            ("k_max", 1.0),
            ("lambda", lambda),
            ("psi", 0.2 * stream.uniform()),
        ];
        let Stationary { grid, solved, .. } = Stationary::new(&economy(&values)).unwrap();
        let noise = if case < 4 { 0.0 } else { 0.03 };
        let next_values: Vec<f64> =
            solved.values.iter().map(|value| value + noise * stream.normal()).collect();
        let (prospects, price) = (Prospects::new(&grid, &next_values), 0.94 + 0.04 * stream.uniform());
        let problem = Problem { grid: &grid, menus: &Menus::new(&grid, &prospects), price };
        let (values, choices) = problem.decide(&[7; 9]);
        assert_eq!(values, problem.values());
        for state in 0..grid.states() {
            let (slow, capital) = exhaustive(&grid, &prospects, price, state, 200);
            // The parabola between nodes adds at most 0.002 k', and the lotteries' steps lose a little.
            let lost = lambda * (capital / 200.0).powi(2) + 1e-12;
            let gain = values[state] - slow;
            assert!(
                (-1e-12..=0.002 * capital * 1.34 + lost).contains(&gain),
                "case {case}, state {state}: {gain}"
            );
            let steps_apart =
                libm::log(choices[state].capital / capital) / libm::log(grid.capital[1] / grid.capital[0]);
            assert!(
                steps_apart.abs() <= 0.5 + 1e-9 || gain < lost,
                "case {case}, state {state}: {steps_apart}"
            );
        }
    }
}

/// Section 3.6: capital lasts one period, there is no tax, and the firm ends after the second.
#[test]
fn in_two_periods_a_dearer_loan_cuts_the_constrained_firms_investment_more() {
    let values = [
        ("nk", 200.0),
        ("nb", 161.0),
        ("k_min", 0.01),
        ("k_max", 2.0),
        ("z_level", 1.0),
        ("sigma", 0.1),
        ("rho", 0.0),
    ];
    let mut grid = Grid::new(&economy(&values)).unwrap();
    (grid.delta, grid.tau, grid.psi, grid.lambda, grid.recovery) = (1.0, 0.0, 0.0, 1.0, 0.0);
    let last =
        |state| grid.output_of(state) - grid.fixed_cost - grid.capital_of(state) * grid.leverage_of(state);
    let prospects = Prospects::new(&grid, &(0..grid.states()).map(last).collect::<Vec<_>>());
    let menus = Menus::new(&grid, &prospects);
    let [ample, short] =
        [0.96, 0.9].map(|price| Problem { grid: &grid, menus: &menus, price }.decide(&[1; 200]).1);
    let [small, large, largest] = [0, 180, 199].map(|k| 7 * grid.slab() + k * 161);

    // Equation 16, for firms that do not risk default.
    let mean: f64 = grid.productivity.iter().zip(&grid.law).map(|(z, chance)| z * chance).sum();
    for state in [small, large, largest] {
        let choice = short[state];
        let marginal_cost = 1.0 - 2.0 * choice.cash_flow.min(0.0);
        assert_close("equation 16", 0.96 * 0.65 * mean * pow(choice.capital, -0.35), marginal_cost, 0.03);
    }
    assert!(
        short[small].cash_flow < 0.0 && short[large].cash_flow > 0.0,
        "only the small firm issues equity"
    );
    assert!(short[small].debt > 0.0 && short[large].debt == 0.0, "and only it still borrows (equation 17)");
    // A borrower's marginal cost of funds is the discount factor over the price of debt.
    let cut = |state: usize| 1.0 - short[state].capital / ample[state].capital;
    assert_close("the small firm's cut", cut(small), 1.0 - pow(0.9 / 0.96, 1.0 / 0.35), 0.01);
    assert_close("the large firm's cut", cut(large), 0.0, 0.01);
}

#[test]
fn the_sovereign_meets_its_need_with_the_least_debt_up_to_its_limit() {
    let sovereign = Sovereign::new(&economy(&[])).unwrap();
    assert_close("the Laffer peak", sovereign.limit(), 551.06, 0.01);
    assert_close("the shock at rest", sovereign.resting_shock, -1.592, 0.001);
    for (debt, shock) in [(20.0, 0.0), (69.5, -1.0), (95.0, -5.0), (200.0, -120.0)] {
        let (new, need) = (sovereign.borrow(debt, shock, 0.97), sovereign.need(debt, shock));
        assert_close("proceeds", 0.97 * new * (1.0 - (0.00094 * new - 0.036).max(0.0)), need, 1e-9);
        assert!(new < sovereign.limit());
    }
    assert_eq!(sovereign.borrow(100.0, -300.0, 0.97), sovereign.limit());
}
