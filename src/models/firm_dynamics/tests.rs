//! Expected values come from an independent implementation of the model under the conventions in
//! docs/firm-dynamics.md. Parameters are those of the paper's Tables 2, D3, D6 and D9.

use super::*;
use crate::models::Value;
use crate::models::calibration::{Problem, Search, Target};
use crate::models::process::NonLinear;
use crate::numerics::assert_close;
use crate::numerics::random::Seed;
use crate::numerics::summary::Weighted;

const NAMES: [&str; 9] = ["a_shift", "eta", "beta", "delta", "theta", "tau", "mu_e", "sigma_e", "rho_ae"];
const D3_AR1: [f64; 9] = [1.49, 0.78, 0.95, 0.04, 0.443, 0.471, 2.44, 1.77, 0.031];
const D6_AR1: [f64; 9] = [1.455, 0.78, 0.95, 0.04, 0.572, 0.479, 2.317, 1.823, 0.034];
const D9_AR1: [f64; 9] = [1.501, 0.78, 0.95, 0.04, 1.140, 0.461, 2.034, 2.017, 0.059];
const TABLE_2: [f64; 9] = [1.22, 0.83, 0.97, 0.05, 0.81, 0.43, 1.95, 1.92, 0.02];

fn economy(process: &Chain, constraint: &str, values: [f64; 9]) -> Economy {
    let mut economy = Economy::new(&FirmDynamics, process.clone());
    economy.set(&FirmDynamics, "constraint", Value::Choice(constraint.into())).unwrap();
    NAMES
        .iter()
        .zip(values)
        .for_each(|(name, x)| economy.set(&FirmDynamics, name, Value::Number(x)).unwrap());
    economy
}

fn ar1() -> Chain {
    FirmDynamics.default_process().unwrap()
}

fn non_linear() -> Chain {
    let (nodes, transitions) = NonLinear::quantile_bins(&PAPER_CUTS);
    Chain::new(nodes, transitions).unwrap()
}

fn solve(economy: &Economy) -> Solution {
    let solution = FirmDynamics.solve(economy, Detail::Moments).unwrap();
    assert_eq!((&solution.unconverged, &solution.warnings[..]), (&None, &[][..]));
    solution
}

/// Fits five parameters to the paper's five targets; `psi` and the 95th percentile only if it matters.
fn recalibrate(start: &Economy, debt_target: (&str, f64)) -> Economy {
    let mut free =
        vec![("a_shift", (0.5, 3.0)), ("theta", (0.0, 1.5)), ("mu_e", (0.0, 5.0)), ("sigma_e", (0.5, 4.0))];
    let mut targets =
        vec![("employment", 15.5), debt_target, ("entrant_capital", 0.36), ("entrant_sd_capital", 0.95)];
    if start.choice("constraint") == "size-dependent" {
        free.push(("psi", (0.0, 2.0)));
        targets.push(("leverage_p95", 0.71));
    }
    let problem = Problem {
        model: &FirmDynamics,
        start,
        free: free.into_iter().map(|(name, bounds)| (name.to_owned(), bounds)).collect(),
        targets: targets
            .iter()
            .map(|&(name, value)| Target { moment: name.into(), value, weight: value.powi(-2) })
            .collect(),
        covariance: None,
    };
    let fit = problem.solve(Search::GaussNewton, 50).unwrap();
    assert!(fit.minimum.converged && fit.minimum.cost < 1e-9, "{:?}", fit.minimum);
    fit.economy
}

/// Reports every miss at once.
#[track_caller]
fn check(case: &str, solution: &Solution, expected: impl IntoIterator<Item = (&'static str, f64, f64)>) {
    let missed = |&(name, value, tolerance): &(&str, f64, f64)| {
        let hit = (solution.moment(name) - value).abs() <= tolerance;
        (!hit).then(|| format!("{name} is {:.4}, not {value} within {tolerance}", solution.moment(name)))
    };
    let misses: Vec<String> = expected.into_iter().filter_map(|moment| missed(&moment)).collect();
    assert!(misses.is_empty(), "{case}: {misses:#?}");
}

#[test]
fn ar1_economies_under_all_three_constraints() {
    let mut table_4 =
        economy(&ar1(), "size-dependent", [1.494, 0.78, 0.95, 0.04, 0.759, 0.471, 2.397, 1.810, 0.031]);
    table_4.set(&FirmDynamics, "psi", Value::Number(0.437)).unwrap();
    let economies = [
        economy(&ar1(), "standard", D3_AR1),
        economy(&ar1(), "standard", D6_AR1),
        economy(&ar1(), "earnings", D9_AR1),
        table_4,
    ];
    let reached = [
        ("employment", [15.60, 15.30, 15.81, 15.52], 0.15),
        ("sd_log_capital", [1.752, 1.786, 1.754, 1.788], 0.005),
        ("capital_output", [2.139, 2.217, 2.008, 2.275], 0.01),
        ("entrant_capital", [0.358, 0.367, 0.365, 0.359], 0.004),
        ("entrant_sd_capital", [0.912, 0.913, 0.905, 0.950], 0.004),
        ("investment_output", [0.141, 0.143, 0.130, 0.149], 0.003),
        ("profits_output", [0.146, 0.127, 0.164, 0.130], 0.002),
        ("unconstrained_share", [0.0068, 0.0072, 0.0082, 0.0064], 0.001),
        ("constrained_share", [0.383, 0.353, 0.468, 0.284], 0.004),
        ("sd_log_arpk", [0.821, 0.802, 0.802, 0.865], 0.003),
        ("sd_log_arpk_no_frictions", [0.6835; 4], 0.001),
        ("loss", [0.169, 0.161, 0.158, 0.186], 0.002),
        ("loss_frictions", [0.061, 0.053, 0.050, 0.078], 0.002),
    ];
    let debt = [("leverage", 0.191), ("debt_output", 0.815), ("leverage", 0.185), ("leverage", 0.190)];
    for (case, name) in ["D2", "D5", "D8", "Table 4"].iter().enumerate() {
        let expected = reached.iter().map(|(moment, values, tolerance)| (*moment, values[case], *tolerance));
        check(name, &solve(&economies[case]), expected.chain([(debt[case].0, debt[case].1, 0.003)]));
    }
}

fn losses(values: [f64; 5], slack: f64) -> impl Iterator<Item = (&'static str, f64, f64)> {
    let names = ["constrained_share", "sd_log_arpk", "sd_log_arpk_no_frictions", "loss", "loss_frictions"];
    (0..5).map(move |i| (names[i], values[i], slack * [0.004, 0.003, 0.001, 0.002, 0.002][i]))
}

#[test]
fn non_linear_economies_under_all_three_constraints() {
    let process = non_linear();
    for (constraint, values, reached) in [
        ("size-dependent", TABLE_2, [0.367, 1.004, 0.754, 0.307, 0.148]),
        (
            "standard",
            [1.222, 0.83, 0.97, 0.04, 0.319, 0.503, 1.82, 1.89, 0.023],
            [0.578, 1.012, 0.754, 0.290, 0.131],
        ),
        (
            "standard",
            [1.165, 0.83, 0.97, 0.05, 0.513, 0.551, 1.52, 2.149, 0.025],
            [0.512, 0.969, 0.754, 0.272, 0.113],
        ),
        (
            "earnings",
            [1.207, 0.83, 0.97, 0.05, 0.953, 0.518, 1.217, 2.3, 0.043],
            [0.603, 0.958, 0.754, 0.250, 0.091],
        ),
    ] {
        check(constraint, &solve(&economy(&process, constraint, values)), losses(reached, 1.0));
    }
    let tables_2_and_3 = [
        ("employment", 20.5, 0.2),
        ("sd_log_capital", 1.84, 0.01),
        ("capital_output", 2.15, 0.01),
        ("investment_output", 0.175, 0.003),
        ("leverage", 0.187, 0.003),
        ("debt_output", 0.825, 0.005),
        ("share_with_debt", 0.575, 0.01),
        ("top1_capital_share", 0.377, 0.005),
        ("entrant_capital", 0.277, 0.004),
        ("entrant_median_capital", 0.045, 0.003),
        ("leverage_p10", 0.07, 0.015),
        ("leverage_p25", 0.14, 0.015),
        ("leverage_p50", 0.28, 0.015),
        ("leverage_p75", 0.49, 0.015),
        ("leverage_p90", 0.69, 0.015),
        ("leverage_p95", 0.76, 0.015),
    ];
    check("Tables 2 and 3", &solve(&Economy::new(&FirmDynamics, process)), tables_2_and_3);
}

#[test]
fn recalibrated_non_linear_economy_and_its_planner() {
    let fitted = recalibrate(&economy(&non_linear(), "size-dependent", TABLE_2), ("leverage", 0.19));
    for (name, value) in
        [("a_shift", 1.112), ("theta", 0.772), ("psi", 0.359), ("mu_e", 2.001), ("sigma_e", 2.157)]
    {
        assert_close(name, fitted.number(name), value, 0.03);
    }
    let (market, planner) = (solve(&fitted), FirmDynamics.planner(&fitted).unwrap());
    check("market", &market, losses([0.337, 0.964, 0.754, 0.289, 0.131], 2.0));
    check(
        "life cycle",
        &market,
        [("entrant_to_old", 0.25, 0.01), ("medium_to_old", 0.49, 0.01), ("exiter_to_old", 0.47, 0.01)],
    );
    let same = |name| (name, market.moment(name), 1e-9);
    check(
        "planner",
        &planner,
        [("entrant_to_old", 0.79, 0.01), ("exiter_to_old", 0.60, 0.01), same("capital"), same("employment")],
    );
    let unavoidable = market.moment("loss") - market.moment("loss_frictions");
    check("planner", &planner, losses([0.0, 0.754, 0.754, unavoidable, 0.0], 1.0));
}

#[test]
fn recalibrated_ar1_economies() {
    for (constraint, start, debt, [theta, sigma_e, constrained, loss]) in [
        ("standard", D3_AR1, ("leverage", 0.19), [0.423, 1.96, 0.404, 0.065]),
        ("standard", D6_AR1, ("debt_output", 0.81), [0.574, 2.02, 0.377, 0.056]),
        ("earnings", D9_AR1, ("leverage", 0.19), [1.005, 2.41, 0.501, 0.057]),
    ] {
        let fitted = recalibrate(&economy(&ar1(), constraint, start), debt);
        assert_close("theta", fitted.number("theta"), theta, 0.02);
        assert_close("sigma_e", fitted.number("sigma_e"), sigma_e, 0.03);
        check(
            constraint,
            &solve(&fitted),
            [("constrained_share", constrained, 0.008), ("loss_frictions", loss, 0.004)],
        );
    }
}

#[test]
fn tails_matter_on_a_wide_tauchen_grid() {
    let (nodes, transitions) = Ar1 { rho: 0.8128, sigma: 0.3364, mu: 0.0 }.tauchen(41, 4.5);
    let wide = economy(&Chain::new(nodes, transitions).unwrap(), "standard", D3_AR1);
    check("41 nodes", &solve(&wide), [("loss", 0.212, 0.003), ("loss_frictions", 0.080, 0.003)]);
}

/// The slow, obvious method: follow single firms from entry to exit, off the grid.
#[test]
fn the_histogram_agrees_with_simulated_firms() {
    let economy = economy(&ar1(), "standard", D3_AR1);
    let firms = Firms::new(&economy).unwrap();
    let (means, sd) = firms.entrant_equity();
    let mut stream = Seed::new(1, 0, "firms").stream(0);
    let pick = |chances: &mut dyn Iterator<Item = &f64>, mut u: f64| {
        let passed = chances.take_while(|&chance| {
            u -= chance;
            u > 0.0
        });
        passed.count().min(15)
    };
    let [mut constrained, mut leverage, mut arpk] = [Weighted::default(); 3];
    for _ in 0..100_000 {
        let mut bin = pick(&mut firms.chain.law.iter(), stream.uniform());
        let mut cash = libm::exp(means[bin] + sd * stream.normal());
        loop {
            let x = cash / firms.optimal[bin];
            let choice = firms.choose(bin, x, firms.log_size_at_limit(x));
            bin = pick(&mut firms.chain.transitions.row(bin).iter(), stream.uniform());
            let output = firms.z[bin] * libm::pow(choice.capital, firms.g);
            cash = (1.0 - firms.tau) * (1.0 - firms.nu) * output + (1.0 - firms.delta) * choice.capital
                - choice.debt;
            constrained.add(f64::from(choice.log_size < 0.0), 1.0);
            leverage.add(choice.debt.max(0.0) / choice.capital, 1.0);
            arpk.add(libm::log(output / choice.capital), 1.0);
            if stream.chance(firms.exit[bin]) {
                break;
            }
        }
    }
    let simulated = [
        ("constrained_share", constrained.mean(), 0.004),
        ("leverage", leverage.mean(), 0.002),
        ("sd_log_arpk", arpk.sd(), 0.004),
    ];
    check("simulation", &solve(&economy), simulated);
}

#[test]
fn every_listed_moment_is_computed() {
    let solution = solve(&economy(&ar1(), "size-dependent", TABLE_2));
    let computed: Vec<&str> =
        solution.moments.iter().filter(|moment| moment.1.is_finite()).map(|moment| moment.0).collect();
    assert_eq!(computed, FirmDynamics.about().moments.iter().map(|moment| moment.0).collect::<Vec<_>>());
}
