//! Estimates, errors and settings of the simulated method of moments.

use super::*;
use crate::harness::*;

#[test]
#[ignore = "slow"]
fn slowly_smm_recovers_known_parameters_within_its_own_errors() {
    const GRIDS: &str = "nz = 7, np = 3, tolerance = 1e-4";
    let truth = [("rho", 0.7), ("sigma", 0.12), ("s", 0.4), ("c", 0.015), ("e", 0.08), ("h", 0.2)];
    let values = truth.map(|(name, x)| format!("{name} = {x}")).join(", ");
    let fit = format!(
        "[stage.fit]\nkind = 'calibrate'\nmodel = 'collateral'\nparameters = {{ {GRIDS} }}\ntargets = 'measured'
        weights = 'inverse-covariance'\nstarts = 40\nsearches = 2\nmethod = 'gauss-newton'
        free = {{ rho = [0.5, 0.8], sigma = [0.08, 0.15], s = [0.1, 0.8], c = [0, 0.04], e = [0.01, 0.2], h = [0.05, 0.4] }}"
    );
    let project =
        Project::new(&[solve("truth", &format!("{GRIDS}, {values}")), measured(1500), fit].concat());
    let run = project.run(&[]);
    assert_contains(&run.field("fit", "notes"), &["2 of 2 local searches agree"]);
    let (parameters, stats) = (project.table("fit"), project.table("fit.stats"));
    for (name, expected) in truth {
        let error = parameters.at(&[name], "std_error");
        assert!(error < 0.3 * expected, "the error of {name} is too wide to test: {error}");
        assert_close(name, parameters.at(&[name], "estimate"), expected, 3.0 * error);
    }
    assert!(stats.stat("hansen_df") == 1.0 && stats.stat("hansen_p") > 0.01, "{}", stats.stat("hansen"));
    // The share of real estate is x / (1 + x) for an x that is about proportional to h.
    let elasticity = project.table("fit.jacobian").at(&["real_estate_share", "h"], "elasticity");
    assert!((0.6..1.0).contains(&elasticity), "{elasticity}");
}

/// `kappa` moves leverage in a straight line and nothing else, so its estimate and error are plain arithmetic.
fn hidden_debt(keys: &str) -> Project {
    let fit = format!(
        "[stage.fit]\nkind = 'calibrate'\nmodel = 'collateral'\nparameters = {{ {TINY} }}\nfree = {{ kappa = [-0.5, 0.5] }}\n{keys}"
    );
    Project::new(&(solve("truth", TINY) + &fit))
}

#[test]
fn published_errors_give_errors_a_test_and_warnings() {
    let project = hidden_debt(
        "targets = { net_leverage = 0.1, real_estate_share = 0.5, beta = 9 }\nmoments = ['net_leverage', 'real_estate_share']
        std_errors = { net_leverage = 0.01, real_estate_share = 0.1 }\nweights = 'inverse-covariance'\ntolerance = 1e-12",
    );
    assert_contains(
        &project.run(&[]).field("fit", "warnings"),
        &["reject the model's 1 overidentifying restriction"],
    );
    let (truth, fit) = (project.table("truth"), project.table("fit"));
    let (leverage, share) = (truth.stat("net_leverage"), truth.stat("real_estate_share"));
    assert_close("kappa", fit.at(&["kappa"], "estimate"), (leverage - 0.1) / (1.0 - share), 1e-6);
    assert_close("error", fit.at(&["kappa"], "std_error"), 0.01 / (1.0 - share), 1e-9);
    assert_eq!(fit.at(&["kappa"], "std_error_simulation"), 0.0);
    assert_close("J", project.table("fit.stats").stat("hansen"), ((share - 0.5) / 0.1).powi(2), 1e-8);
    let vague = project.run(&["--set", "stage.fit.std_errors.net_leverage=0.5"]);
    assert_contains(
        &vague.field("fit", "warnings"),
        &["`kappa` is weakly identified", "wider than its bounds"],
    );
}

#[test]
fn each_row_of_a_sensitivity_stage_gets_its_own_estimate() {
    let draws = format!(
        "[stage.draws]\nkind = 'sensitivity'\nmodel = 'collateral'\nparameters = {{ {TINY} }}\ngrid = {{ kappa = [-0.2, 0.3, 0.9] }}"
    );
    for method in ["method = 'auxiliary'\ntraining = 8\nvalidation = 3", "starts = 4\nsearches = 1", ""] {
        let project = hidden_debt(&format!(
            "targets = 'draws'\nmoments = ['net_leverage']\nweights = 'identity'\n{method}\n{draws}"
        ));
        assert_contains(&project.run(&[]).field("fit", "notes"), &["at a bound in 1 of 3 estimates"]);
        let rows = project.table("fit");
        rows.numbers("estimated_kappa")
            .iter()
            .zip([-0.2, 0.3, 0.5])
            .for_each(|(&x, expected)| assert_close(method, x, expected, 1e-4));
        assert_eq!(rows.texts("fitted_output_loss"), rows.texts("output_loss"));
        assert_eq!(rows.numbers("at_bound"), [0.0, 0.0, 1.0]);
    }
}

#[test]
fn settings_that_cannot_work_are_refused_before_anything_runs() {
    for (keys, texts) in [
        ("weights = 'inverse-covariance'", ["no variances", "`std_errors`"]),
        ("moments = ['beta']", ["unknown target `beta`", "net_leverage"]),
        ("std_errors = { net_leverage = 0 }", ["`net_leverage` is 0", "above 0"]),
        ("searches = 3", ["`searches` is of no use without `starts`", "left out"]),
        ("starts = 3\nsearches = 4", ["`searches` is 4", "from 1 to 3"]),
        ("training = 100", ["`training` is of no use", "auxiliary"]),
        ("method = 'auxiliary'\ntraining = 5", ["`training` is 5", "from 8"]),
        ("simulations = 10", ["`simulations` is of no use", "simulates"]),
        ("steps = { kapa = 0.1 }", ["unknown free parameter", "`kappa`"]),
        ("covariance = 'truth'", ["must name a `moments` stage", "`solve`"]),
    ] {
        hidden_debt(&format!("targets = {{ net_leverage = 0.1 }}\n{keys}"))
            .pipeline(&["check", SPEC])
            .fails(2, &texts);
    }
    let project = hidden_debt("targets = { net_leverage = 0.1 }");
    project.try_run(&["--set", "stage.fit.free.nz=[3, 9]"]).fails(2, &["only whole numbers"]);
}

#[test]
fn the_stages_in_the_manual_are_valid() {
    let stages = crate::documents::code_blocks("docs/calibration.md", "toml").concat();
    let spec = [solve("truth", TINY), measured(100).replace("measured", "data_moments"), stages].concat();
    assert_contains(&Project::new(&spec).pipeline(&["check", SPEC]).succeeds().stdout, &["8 stages"]);
}
