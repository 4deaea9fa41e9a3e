//! Rojas (2018). Expected values and tolerances are from an independent calculation under the conventions in
//! docs/crowding-out.md, unless a test says otherwise.

mod empirics;
mod shocks;

use crate::harness::*;

const SOLVE: &str = "[stage.economy]\nkind = 'solve'\nmodel = 'crowding-out'\n";
const COARSE: &str = "parameters = { nz = 9, nk = 22, nb = 21 }\n";

#[test]
fn the_economy_at_rest_and_firms_simulated_from_it() {
    let moments = [
        ("default_rate", 0.0174, 0.003, "mean(age == 1)"),
        ("leverage", 0.548, 0.02, "mean(debt / capital)"),
        ("sd_investment_rate", 0.291, 0.01, "sd(investment / capital)"),
        ("investment_autocorr", 0.274, 0.02, "cor(investment / capital, lag(investment / capital))"),
        ("profit_autocorr", 0.765, 0.015, "cor(profit / capital, lag(profit / capital))"),
        ("investment_rate", 0.151, 0.003, "mean(investment / capital)"),
        ("issuance_frequency", 0.60, 0.06, "mean(cash_flow < 0)"),
        ("large_issuance_frequency", 0.18, 0.03, "mean(cash_flow < -0.05 * capital)"),
        ("profit_rate", 0.162, 0.004, "mean(profit / capital)"),
        ("sd_profit_rate", 0.092, 0.005, "sd(profit / capital)"),
        ("sd_leverage", 0.223, 0.01, "sd(debt / capital)"),
        ("leverage_autocorr", 0.812, 0.02, "cor(debt / capital, lag(debt / capital))"),
        ("capital", 0.305, 0.006, "mean(capital)"),
        ("output", 0.0862, 0.0017, "mean(output)"),
        ("loans", 0.197, 0.008, "mean(loans)"),
    ];
    let statistics: String = moments.iter().map(|(name, .., text)| format!("{name} = '{text}'\n")).collect();
    let stages = [
        SOLVE,
        &stage("firms", "simulate", "economy", "firms = 20_000"),
        &stage("means", "moments", "firms", &format!("bootstrap = 0\n[stage.means.moments]\n{statistics}")),
    ];
    let project = Project::new(&stages.concat());
    assert_eq!(project.run(&["--jobs", "1"]).field("economy", "warnings"), "[]");
    let (exact, simulated) = (project.table("economy"), project.table("means"));
    for (name, value, tolerance, _) in moments {
        assert_close(name, exact.stat(name), value, tolerance);
        assert_close(format!("simulated {name}"), simulated.stat(name), value, 1.5 * tolerance);
    }
    for (name, value, tolerance) in
        [("funds", 0.254, 0.008), ("interest_rate", 0.026, 0.001), ("debt_persistence", 0.915, 0.001)]
    {
        assert_close(name, exact.stat(name), value, tolerance);
    }
    assert_close("mass", project.table("economy.distribution").numbers("producing").iter().sum(), 1.0, 1e-12);
    let policies = project.csv("economy.policies", &[]);
    project.run(&["--jobs", "3", "--force", "economy", "economy"]);
    assert!(project.csv("economy.policies", &[]) == policies, "the same bits on any number of threads");
}

#[test]
fn other_parameters_meet_all_five_targets_or_the_published_interest_rate() {
    for (parameters, expected) in [
        (
            "z_level = 0.1636, k_min = 0.105, psi = 0.0364, sigma = 0.158, rho = 0.799",
            &[
                ("default_rate", 0.017),
                ("leverage", 0.55),
                ("sd_investment_rate", 0.291),
                ("investment_autocorr", 0.2),
                ("profit_autocorr", 0.772),
            ][..],
        ),
        (
            "z_level = 0.172, beta_lender = 0.9605, k_min = 0.04, entrant_size = 2",
            &[
                ("default_rate", 0.016),
                ("leverage", 0.546),
                ("profit_rate", 0.177),
                ("funds", 0.230),
                ("interest_rate", 0.04),
            ],
        ),
    ] {
        let project = Project::new(&format!("{SOLVE}parameters = {{ {parameters} }}"));
        project.run(&[]);
        expected
            .iter()
            .for_each(|&(name, value)| assert_close(name, project.table("economy").stat(name), value, 0.004));
    }
}

#[test]
fn what_cannot_be_solved_says_why() {
    let project = Project::new(&format!(
        "{SOLVE}parameters = {{ nz = 5, nk = 10, nb = 9 }}\n{}",
        stage("change", "counterfactual", "economy", "shock = { debt = [80] }")
    ));
    for (setting, code, error) in [
        ("change.shock={ dept = [80] }", 2, "did you mean `debt`"),
        ("change.shock=debt", 2, "needs a path"),
        ("change.shock={ fiscal = [1] }", 2, "takes no path"),
        ("change.years=1", 2, "`years` is 1"),
        ("change.shock={ debt = [600] }", 1, "can owe from 0 to 551"),
        ("change.shock={ premium = [8] }", 1, "0.01 is one percent"),
        ("change.parameters.initial_skewness=2", 1, "not above it"),
        ("economy.parameters.k_max=0.05", 1, "leaves no room"),
        ("economy.process={ rho = 0.8, sigma = 0.1 }", 2, "takes no `process`"),
    ] {
        project.try_run(&["--set", &format!("stage.{setting}")]).fails(code, &[error]);
    }
    let explosive = ["--set", "stage.change.shock=fiscal", "--set", "stage.change.parameters.nu_2=0"];
    project.try_run(&explosive).fails(1, &["takes all the intermediary's funds"]);
    assert_contains(
        &project
            .run(&["economy", "--set", "stage.economy.parameters.k_max=0.5"])
            .field("economy", "warnings"),
        &["sit at `k_max`"],
    );
}
