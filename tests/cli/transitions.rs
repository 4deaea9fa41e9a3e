//! `transitions` beside the Gaussian AR(1), whose every feature is known.

use crate::harness::*;

fn on_ar1(firms: usize, keys: &str) -> Project {
    let process = stage("process", "transitions", "firms", &format!("variable = 'log_tfp'\n{keys}"));
    Project::new(&format!("[stage.firms]\nkind = 'synthesize'\npreset = 'ar1'\nfirms = {firms}\n{process}"))
}

#[test]
fn an_ar1_looks_like_the_ar1_beside_it() {
    let project = on_ar1(400_000, "");
    project.run(&[]);
    let (shapes, conditional) = (project.table("process.shapes"), project.table("process.conditional"));
    for (statistic, truth, tolerance) in [
        ("persistence", 0.8, 0.06),
        ("variability", 0.4047, 0.015),
        ("skewness", 0.0, 0.04),
        ("kurtosis", 2.134, 0.08),
    ] {
        assert_close(statistic, shapes.at(&[statistic, "8"], "ar1"), truth, 0.003);
        for bin in (2..=15).map(|bin| bin.to_string()) {
            assert_close(
                format!("{statistic} {bin}"),
                shapes.at(&[statistic, &bin], "estimate"),
                truth,
                tolerance,
            );
        }
    }
    for ((today, mean), sd) in
        conditional.numbers("today").iter().zip(conditional.numbers("mean")).zip(conditional.numbers("sd"))
    {
        assert_close("mean", mean, 0.8 * today, 0.02);
        assert_close("sd, even in the wide end bins", sd, 0.3, 0.014);
    }
    for (table, column, tolerance) in
        [("marginal", "density", 0.015), ("densities", "density", 0.15), ("deciles", "probability", 0.01)]
    {
        let table = project.table(&format!("process.{table}"));
        table
            .numbers(column)
            .iter()
            .zip(table.numbers("ar1"))
            .for_each(|(own, ar1)| assert_close(column, *own, ar1, tolerance));
    }
    // The stationary law has an sd of 0.5, so the cells are 0.1 wide and its peak is 1 / (0.5 sqrt(2 pi)).
    let marginal = project.table("process.marginal");
    assert_close("mass", 0.1 * marginal.numbers("density").iter().sum::<f64>(), 1.0, 0.005);
    assert_close("peak", marginal.at(&["25"], "ar1"), 0.793, 0.005);
    assert!(shapes.numbers("std_error").iter().all(|error| error.is_nan()), "no bootstrap, no errors");
}

#[test]
fn bootstrap_errors_are_those_of_theory_and_respect_firms() {
    let project = on_ar1(20_000, "bootstrap = 200\ncuts = [0.2, 0.4, 0.6, 0.8]");
    project.run(&[]);
    let (estimates, shapes) = (project.table("process.estimates"), project.table("process.shapes"));
    let ratio = |error: f64, theory: f64, what: &str| assert_close(what, error / theory, 1.0, 0.2);
    ratio(estimates.at(&["rho"], "std_error"), (0.36_f64 / 20_000.0).sqrt(), "rho");
    // A firm's two years have a correlation of 0.8; as independent rows they would give 0.0025.
    ratio(estimates.at(&["mean"], "std_error"), 0.5 * (0.9_f64 / 20_000.0).sqrt(), "mean");
    // The interquartile range of n normal draws has an error of 1.573 sd / sqrt(n).
    ratio(shapes.at(&["variability", "3"], "std_error"), 1.573 * 0.306 / 4000_f64.sqrt(), "variability");
    let bands = project.csv("process.shapes", &[]);
    project.run(&["--force", "process", "--jobs", "1"]);
    assert_eq!(project.csv("process.shapes", &[]), bands);
}
