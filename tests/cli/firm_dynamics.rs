//! The `firm-dynamics` model through its stages. Expected values are from an independent implementation under the
//! conventions in docs/firm-dynamics.md, unless a test says otherwise.

use crate::harness::*;

const SOLVE: &str = "[stage.economy]\nkind = 'solve'\nmodel = 'firm-dynamics'\n";
const COLUMNS: &str = "[stage.economy.for_each.without]\n1 = []\n2 = ['non-normal-shocks']
    3 = ['non-normal-shocks', 'varying-variability']\n4 = ['non-normal-shocks', 'varying-persistence']
    5 = ['non-normal-shocks', 'varying-variability', 'varying-persistence']
    [stage.all]\nkind = 'collect'\ninput = 'economy.stats'\n";
const SIMPLIFIED: &str = "process = { preset = 'non-linear', without = '${without}' }\n";
const FIVE_FREE: &str = "[stage.economy]\nkind = 'calibrate'\nmodel = 'firm-dynamics'
    free = { a_shift = [0.3, 5], theta = [0, 0.94], psi = [0, 5], mu_e = [-3, 8], sigma_e = [0.1, 4] }
    targets = { employment = 15.5, leverage = 0.19, leverage_p95 = 0.71, entrant_capital = 0.36, entrant_sd_capital = 0.95 }\n";

#[track_caller]
fn assert_losses(project: &Project, expected: [f64; 5], tolerance: f64) {
    let all = project.table("all");
    for (column, loss) in (1..=5).map(|column| column.to_string()).zip(expected) {
        assert_close(&column, all.at(&[&column, "loss_frictions"], "value"), loss, tolerance);
    }
}

#[test]
#[ignore = "slow"]
fn slowly_the_decomposition_at_fixed_parameters_and_recalibrated() {
    let project = Project::new(&format!("{SOLVE}{SIMPLIFIED}{COLUMNS}"));
    project.run(&[]);
    assert_losses(&project, [0.148, 0.153, 0.120, 0.189, 0.140], 0.003);
    let project =
        Project::new(&format!("{FIVE_FREE}parameters = {{ grid_step = 0.08 }}\n{SIMPLIFIED}{COLUMNS}"));
    assert_contains(
        &project.run(&[]).field("economy[without=4]", "warnings"),
        &["`psi` is at its bound of 0"],
    );
    assert_losses(&project, [0.131, 0.133, 0.113, 0.088, 0.128], 0.004);
}

/// An AR(1) has none of the features, so removing them from its estimate must give its own economy back.
#[test]
fn simplifying_a_measured_ar1_changes_nothing() {
    let project = Project::new(&format!(
        "[stage.firms]\nkind = 'synthesize'\npreset = 'ar1'\nfirms = 400_000\nrho = 0.8135\nsigma = 0.3392\n{}
        {SOLVE}process = {{ from = 'process', without = '${{without}}' }}\n{COLUMNS}",
        stage("process", "transitions", "firms", "variable = 'log_tfp'")
    ));
    project.run(&[]);
    assert_losses(&project, [0.140; 5], 0.005);
    for (process, error) in [
        ("{ from = 'process', without = ['varying-persistence'] }", "add \"non-normal-shocks\""),
        ("{ rho = 0.8, sigma = 0.3, without = ['non-normal-shocks'] }", "of no use with an AR(1)"),
        ("{ from = 'firms' }", "must name a `transitions` stage"),
    ] {
        project.write(
            "other.toml",
            format!("[pipeline]\nextends = '{SPEC}'\n{SOLVE}process = {process}").replace("economy", "other"),
        );
        project.pipeline(&["check", "other.toml"]).fails(2, &[error]);
    }
}

/// The simulation is off the grid and shares only the policy rule with the histogram. Tolerances are about four
/// standard errors.
#[test]
#[ignore = "slow"]
fn slowly_simulated_firms_agree_with_the_histogram_under_each_constraint() {
    let moments = [
        ("constrained_share", "mean(constrained)", 0.004),
        ("leverage", "mean(debt / assets)", 0.002),
        ("share_with_debt", "mean(debt > 0)", 0.005),
        ("leverage_p50", "median(debt / assets, where = debt > 0)", 0.003),
        ("sd_log_arpk", "sd(log(va / capital))", 0.004),
        ("sd_log_arpk_no_frictions", "sd(log(optimal_va / optimal_capital))", 0.002),
        ("sd_log_capital", "sd(log(capital))", 0.012),
        ("employment", "mean(wage_bill)", 0.5),
        ("profits_output", "sum(profits) / sum(va)", 0.002),
        ("exit_share", "mean(age == 1)", 0.001),
        ("young_to_old", "mean(capital, where = age <= 5) / mean(capital, where = age > 10)", 0.015),
        ("entrant_correlation", "cor(log_tfp, log(equity), where = age == 1)", 0.014),
    ];
    let statistics: String = moments.iter().map(|(name, text, _)| format!("{name} = '{text}'\n")).collect();
    let project = Project::new(
        &[
            "[params]\nconstraint = ''\ntheta = 0.5\n",
            SOLVE,
            "parameters = { constraint = '${constraint}', theta = '${theta}', eta = 0.78, beta = 0.95, a_shift = 1.49, rho_ae = 0.3 }\n",
            &stage("firms", "simulate", "economy", "firms = 40_000\nyears = [2001, 2025]"),
            &stage("means", "moments", "firms", &format!("bootstrap = 0\n[stage.means.moments]\n{statistics}")),
        ]
        .concat(),
    );
    for constraint in ["size-dependent", "standard", "earnings"] {
        let set = ["--set", &format!("constraint={constraint}")];
        assert_eq!(project.run(&set).field("means", "synthetic"), "true");
        let [exact, simulated] = ["economy", "means"].map(|stage| Table::parse(&project.csv(stage, &set)));
        for (name, _, tolerance) in moments {
            assert_close(format!("{constraint} {name}"), simulated.stat(name), exact.stat(name), tolerance);
        }
    }
}

#[test]
fn a_simulated_panel_has_whole_lives_at_any_number_of_threads() {
    let project =
        Project::new(&format!("{SOLVE}{}", stage("firms", "simulate", "economy", "firms = 1500\nyears = 6")));
    project.run(&["--jobs", "1"]);
    let panel = project.csv("firms", &[]);
    project.run(&["--jobs", "3", "--force", "firms"]);
    assert_eq!(project.csv("firms", &[]), panel);
    let panel = Table::parse(&panel);
    let [firm, year, age, equity, net_worth] =
        ["firm", "year", "age", "equity", "net_worth"].map(|name| panel.numbers(name));
    assert!((1..=6).all(|wanted| year.iter().filter(|year| **year == f64::from(wanted)).count() == 1500));
    for row in 1..firm.len() {
        if firm[row] == firm[row - 1] {
            assert_eq!(
                [year[row] - 1.0, age[row] - 1.0, equity[row]],
                [year[row - 1], age[row - 1], net_worth[row - 1]]
            );
        } else {
            assert!(firm[row] > firm[row - 1] && (year[row] == 1.0 || age[row] == 1.0));
        }
    }
}

/// The slow way, from equation 18: add up what entrants' owners get, namely dividends, the rebated wedge, and the
/// cash left at exit.
#[test]
fn an_entrants_value_is_what_its_owners_get() {
    let payouts = "0.9^(age - 1) * dividends + 0.9^age * (0.43 * (va - wage_bill) + (age == max(age, by = firm)) * net_worth)";
    let project = Project::new(
        &[
            SOLVE,
            "parameters = { beta = 0.9, eta = 0.7, exit_rate = 0.25, mu_e = -1, sigma_e = 0.5, a_shift = 2 }\nprocess = { rho = 0.6, sigma = 0.2 }\n",
            &stage("firms", "simulate", "economy", "firms = 12_000\nyears = 70\nburn_in = 0"),
            &stage("paid", "summarize", "firms", &format!("where = 'year - age < 30'\nstatistics.value = 'sum({payouts}) / sum(age == 1)'")),
        ]
        .concat(),
    );
    project.run(&[]);
    let (policies, entrants) =
        (project.table("economy.policies"), project.table("economy.distribution").numbers("entrants"));
    let over_entrants = |column: &str| {
        let weighted: f64 =
            policies.numbers(column).iter().zip(&entrants).map(|(value, mass)| value * mass).sum();
        weighted / entrants.iter().sum::<f64>()
    };
    let paid = project.table("paid").numbers("value")[0];
    assert_close("value", over_entrants("value") / paid, 1.0, 0.015);
    assert!(over_entrants("value_no_frictions") > 1.1 * paid, "the limit matters here");
    let [value, free] = ["value", "value_no_frictions"].map(|column| policies.numbers(column));
    for ((value, free), firm_type) in value.iter().zip(free).zip(policies.texts("type")) {
        assert!(if firm_type == "unconstrained" { *value == free } else { *value <= free });
    }
}

#[test]
fn all_eleven_parameters_are_recovered_from_their_own_moments() {
    let truth = [
        ("eta", 0.8, "sd_log_capital", "0.7, 0.88"),
        ("beta", 0.96, "capital_output", "0.9, 0.99"),
        ("alpha", 0.33, "capital_labour", "0.2, 0.5"),
        ("delta", 0.06, "investment_output", "0.01, 0.12"),
        ("a_shift", 1.35, "employment", "0.5, 3"),
        ("theta", 0.75, "leverage", "0, 0.87"),
        ("psi", 0.4, "leverage_p95", "0, 2"),
        ("tau", 0.47, "profits_output", "0.1, 0.8"),
        ("mu_e", 2.2, "entrant_capital", "0, 4"),
        ("sigma_e", 1.8, "entrant_sd_capital", "0.5, 3"),
        ("rho_ae", 0.08, "entrant_correlation", "-0.5, 0.5"),
    ];
    let project = Project::new(&format!(
        "{SOLVE}[stage.economy.parameters]\ngrid_step = 0.08\n{}
        [stage.fit]\nkind = 'calibrate'\nmodel = 'firm-dynamics'\nparameters = {{ grid_step = 0.08 }}\n[stage.fit.free]\n{}[stage.fit.targets]\n{}",
        truth.map(|(name, value, ..)| format!("{name} = {value}\n")).concat(),
        truth.map(|(name, .., bounds)| format!("{name} = [{bounds}]\n")).concat(),
        truth.map(|(_, _, moment, _)| format!("{moment} = '${{economy.stats.{moment}}}'\n")).concat(),
    ));
    assert!(!project.run(&[]).field("fit", "warnings").contains("do not identify"));
    let found = project.table("fit.parameters");
    truth
        .iter()
        .for_each(|(name, value, ..)| assert_close(name, found.at(&[name], "estimate"), *value, 2e-3));

    // Scaling productivity and equity together changes no ratio, so ratios alone cannot tell them apart.
    project.edit(
        SPEC,
        "employment = '${economy.stats.employment}'",
        "debt_output = '${economy.stats.debt_output}'",
    );
    let run =
        project.run(&["--set", "stage.fit.allow_unconverged=true", "--set", "stage.fit.max_iterations=8"]);
    assert_contains(&run.field("fit", "warnings"), &["identif"]);
}
