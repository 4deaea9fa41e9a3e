//! Transitions and aggregate risk.

use super::{COARSE, SOLVE};
use crate::harness::*;

fn after(keys: &str) -> Project {
    let project = Project::new(&format!("{SOLVE}{}", stage("shock", "counterfactual", "economy", keys)));
    project.run(&[]);
    project
}

/// In every year mass is kept, lending is at most the funds, and it equals them wherever there is a premium.
#[track_caller]
fn assert_clears(years: &Table) {
    let [mass, excess, mu] = ["mass", "excess_demand", "mu"].map(|name| years.numbers(name));
    for year in 0..mass.len() {
        assert_close("mass", mass[year], 1.0, 1e-10);
        assert!(
            mu[year] >= 0.0 && excess[year] < 1e-12 && (mu[year] == 0.0 || excess[year] > -1e-12),
            "year {year}"
        );
    }
}

#[track_caller]
fn assert_troughs(project: &Project, expected: &[(&str, &str, f64, f64)]) {
    let troughs = project.table("shock.troughs");
    for &(variable, column, value, tolerance) in expected {
        assert_close(
            format!("{variable} {column}"),
            troughs.at(&["capital", variable], column),
            value,
            tolerance,
        );
    }
}

#[test]
fn the_debt_shock() {
    let project = after("shock = { debt = [85.7] }");
    let expected = [
        ("output", "all", -2.11, 0.15),
        ("capital", "all", -3.34, 0.25),
        ("debt", "all", -5.58, 0.3),
        ("leverage", "all", -2.92, 0.4),
        ("output", "extra_small", -1.2, 0.6),
        ("capital", "extra_small", -1.5, 0.6),
        ("leverage", "extra_small", 3.1, 1.0),
        ("debt", "extra_small", 2.0, 1.0),
    ];
    assert_troughs(&project, &expected);
    let market = project.table("shock.market");
    assert_clears(&market);
    assert_close("mu on impact", market.at(&["0"], "mu"), 0.0044, 0.0004);
    assert_close("mu a year on", market.at(&["1"], "mu"), 0.0022, 0.0004);
    // The budget of the intermediary, from the other columns.
    let output = project.table("economy").stat("output");
    let public = 0.975 / (1.0 + market.at(&["0"], "mu")) * (1.036 - 0.094 * 0.857) * 0.857 * output;
    assert_close("funds", market.at(&["0"], "loans") + public, project.table("economy").stat("funds"), 1e-8);
}

#[test]
fn an_imposed_premium_ample_funds_and_no_shock() {
    assert_troughs(&after("shock = { premium = [0.01] }\nyears = 4"), &[("output", "all", -3.7, 0.15)]);
    for keys in [
        "shock = { debt = [69.5] }\nparameters = { nz = 7, nk = 15, nb = 15 }",
        "shock = { debt = [85.7] }\nparameters = { nz = 7, nk = 15, nb = 15, slack = 0.1 }",
    ] {
        let paths = after(&format!("{keys}\nyears = 8")).table("shock.paths");
        paths
            .numbers("percent")
            .iter()
            .filter(|x| !x.is_nan())
            .for_each(|percent| assert_close(keys, *percent, 0.0, 1e-3));
    }
}

#[test]
fn a_less_skewed_start_has_the_same_capital_in_fewer_large_firms() {
    let [usual, thinned] = [1.0, 0.5].map(|share| {
        let parameters = format!("parameters = {{ nz = 7, nk = 15, nb = 15, initial_skewness = {share} }}");
        let paths =
            after(&format!("shock = {{ premium = [0] }}\nyears = 2\n{parameters}")).table("shock.paths");
        ["all", "large"].map(|group| paths.at(&["capital", group, "capital", "0"], "baseline"))
    });
    // Capital is measured after this year's defaults.
    assert_close("mean capital", thinned[0] / usual[0], 1.0, 0.005);
    assert!(thinned[1] < 0.95 * usual[1], "{thinned:?} and {usual:?}");
}

#[test]
#[ignore = "slow"]
fn slowly_the_variants_of_the_debt_shock() {
    for (parameters, expected) in [
        ("lambda = 0", &[("output", "all", -1.82, 0.25)][..]),
        (
            "lambda = 5428",
            &[("output", "all", -2.2, 0.3), ("output", "small", -1.2, 0.6), ("output", "large", -2.5, 0.3)],
        ),
        ("sigma = 0.0396, z_level = 0.1665, k_max = 1", &[("output", "all", -2.1, 0.3)]),
        (
            "z_level = 0.172, beta_lender = 0.9605, k_min = 0.04, entrant_size = 2",
            &[("output", "all", -0.38, 0.1)],
        ),
    ] {
        let project = after(&format!("shock = {{ debt = [85.7] }}\nparameters = {{ {parameters} }}"));
        assert_troughs(&project, expected);
        assert_clears(&project.table("shock.market"));
    }
}

#[test]
fn recurring_shocks_clear_the_market_in_every_year() {
    let project = after("shock = 'fiscal'\nyears = 150\nparameters = { nz = 7, nk = 14, nb = 13 }");
    let history = project.table("shock.history");
    assert_clears(&history);
    let mu = history.numbers("mu");
    assert!(mu.contains(&0.0) && mu.iter().any(|mu| *mu > 5e-4), "funds are short in some years only");
    assert!(correlation(&mu, &history.numbers("mu_by_rules")) > 0.98);
}

#[test]
#[ignore = "slow"]
fn slowly_both_forecasting_rules_give_one_economy() {
    let errors = ["printed", "capital"].map(|rules| {
        let project =
            after(&format!("shock = 'fiscal'\n{}", COARSE.replace('}', &format!(", rules = '{rules}' }}"))));
        assert_clears(&project.table("shock.history"));
        let (accuracy, events) = (project.table("shock.accuracy"), project.table("shock.paths"));
        assert!(accuracy.stat("r2_moment") > 0.96 && accuracy.stat("r2_mu") > 0.88, "{rules}");
        assert_close("at the event", events.at(&["output", "0"], "percent"), -0.5, 0.5);
        assert_close("3 years on", events.at(&["output", "3"], "percent"), -1.2, 0.5);
        assert_close("years with a premium", accuracy.stat("binding_share"), 0.25, 0.1);
        assert_close("mean debt", accuracy.stat("mean_debt"), 70.0, 2.0);
        accuracy.stat("mean_error_bp")
    });
    assert!(errors[1] < 0.3 && errors[0] > 5.0 * errors[1], "{errors:?}");
}
