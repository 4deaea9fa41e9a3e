//! The model through `solve` and `simulate`. Its values and policies are tested beside its code.

use super::*;
use crate::harness::*;

#[test]
fn small_cases_match_the_reference_at_the_default_tolerance() {
    let reference = reference("collateral-small");
    for (name, case) in reference["cases"].as_object().unwrap() {
        let parameters: Vec<String> =
            case["params"].as_object().unwrap().iter().map(|(name, x)| format!("{name} = {x}")).collect();
        let project = Project::new(&solve("economy", &parameters.join(", ")));
        project.run(&[]);
        let (stats, policies) = (project.table("economy"), project.table("economy.policies"));
        for (moment, expected) in case["moments"].as_object().unwrap() {
            assert_close(format!("{name} {moment}"), stats.stat(moment), expected.as_f64().unwrap(), 1e-6);
        }
        for state in case["states"].as_array().unwrap().iter().filter(|state| state["index"][1] == 1) {
            let [z, k, n] = [0, 2, 3].map(|place| (state["index"][place].as_u64().unwrap() + 1).to_string());
            for column in ["value", "debt", "payout"] {
                assert_close(
                    column,
                    policies.at(&[&z, &k, &n], column),
                    state[column].as_f64().unwrap(),
                    1e-6,
                );
            }
        }
        assert_close("mass", project.table("economy.distribution").numbers("mass").iter().sum(), 1.0, 1e-12);
    }
}

/// Expected values are from an independent program.
#[test]
#[expect(clippy::approx_constant, reason = "a moment happens to be near 1 / pi")]
fn the_papers_grid_matches_an_independent_solver_and_exhaustive_search() {
    const MOMENTS: [&str; 8] = [
        "output_loss",
        "tfp_loss",
        "sd_sales_growth_1y",
        "sd_sales_growth_5y",
        "real_estate_share",
        "net_leverage",
        "investment_autocorr",
        "equity_issuance",
    ];
    let project = Project::new(&solve("economy", "audit = 4"));
    assert_eq!(project.run(&[]).field("economy", "warnings"), "[]");
    let stats = project.table("economy");
    for (moment, expected) in
        MOMENTS.into_iter().zip([0.0797, 0.0148, 0.3180, 0.9001, 0.1300, 0.1654, 0.1353, 0.0295])
    {
        assert_close(moment, stats.stat(moment), expected, 0.00006);
    }
    assert_close("beta", stats.stat("beta"), 0.045, 0.0005);
    assert_eq!(stats.stat("capital_points"), 241.0);
    assert_close("gap", stats.stat("exhaustive_gap"), 0.0, 1e-12);
}

#[test]
fn a_simulated_panel_has_the_moments_of_the_stationary_distribution() {
    let slope = |name: &str, outcome: &str| {
        let formula = format!(
            "{outcome} ~ I(price * real_estate_at_par / capital) + real_estate_at_par / capital + profit / capital"
        );
        stage(name, "regress", "panel", &format!("formula = '{formula}'\ncluster = ['firm']"))
    };
    let truth = solve(
        "truth",
        &format!("{TINY}, I = 0.2, U = 0.1, sigma_u = 0.03, kappa = 0.1, d0 = 0.1, rho = 0.7, sigma = 0.1"),
    );
    let project = Project::new(
        &[truth, measured(12_000), slope("beta", "investment_rate"), slope("beta_debt", "borrowing_rate")]
            .concat(),
    );
    project.run(&[]);
    let (exact, estimates) = (project.table("truth"), project.table("measured.estimates"));
    for name in estimates.texts("name") {
        assert_close(
            name,
            estimates.at(&[name], "estimate"),
            exact.stat(name),
            3.5 * estimates.at(&[name], "std_error"),
        );
    }
    for name in ["beta", "beta_debt"] {
        let [slope, error] = ["estimate", "std_error"].map(|column| project.table(name).numbers(column)[0]);
        assert!(error < 0.25 * slope.abs(), "{name} is too noisy to test: {slope}, {error}");
        assert_close(name, slope, exact.stat(name), 3.5 * error);
    }
}

#[test]
fn crowded_edges_are_reported_and_impossible_grids_refused() {
    let project = Project::new(&solve("economy", "nz = 7, np = 3, nk = 100, s = 0.01"));
    assert_contains(
        &project.run(&[]).field("economy", "warnings"),
        &["hold the most cash that the grid allows"],
    );
    for (parameters, code, texts) in [
        ("nz = 7.5", 2, ["`nz` is 7.5", "a whole number from 2 to 201"]),
        ("nk = 1", 1, ["has one point", "set `nk`"]),
        ("sigma = 0.0001", 1, ["has one point", "raise `sigma`"]),
        ("delta = 0.0001", 1, ["leave room for 2048", "smaller `nk`"]),
        ("rho = 0.999, sigma = 0.5", 1, ["capital would range", "lower `rho`"]),
        ("rho = 0.99999, nz = 2", 1, ["never moves", "raise `nz`"]),
    ] {
        Project::new(&solve("economy", parameters)).try_run(&[]).fails(code, &texts);
    }
}
