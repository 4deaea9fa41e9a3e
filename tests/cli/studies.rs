//! The shipped studies, and the stand-in's truth.

use crate::harness::*;

#[test]
fn spain_runs_and_recovers_the_truth_of_its_stand_in() {
    let project = Project::extending("spain", "");
    let run = project.run(&["--strict"]);
    for stage in run.stages("ran") {
        assert_eq!(run.field(&stage, "synthetic"), (stage != "ar1").to_string(), "{stage}");
        assert_eq!(run.field(&stage, "warnings"), "[]", "{stage}");
    }
    let (raw, tfp) = (project.table("raw"), project.table("tfp"));
    assert!(raw.numbers("true_wrong_units").contains(&1.0) && raw.texts("va").contains(&""));
    assert!(!tfp.numbers("true_wrong_units").contains(&1.0), "cleaning removes every wrong unit");
    let errors: Vec<f64> =
        tfp.numbers("log_tfp").iter().zip(tfp.numbers("true_log_tfp")).map(|(a, b)| (a - b).abs()).collect();
    assert!(
        mean(&errors) < 0.01 && errors.iter().all(|error| *error < 0.05),
        "against a standard deviation of 0.54"
    );

    // Sweeping out firm effects caps these near 0.93, and the restrictions identify only a set.
    let shocks = project.table("shocks.data");
    for shock in ["financial", "liquidity", "productivity"] {
        let correlation = correlation(
            &shocks.numbers(&format!("shock_{shock}")),
            &shocks.numbers(&format!("true_shock_{shock}")),
        );
        assert!(correlation > 0.8, "{shock}: {correlation}");
    }
    let fit = project.table("economy.fit");
    fit.numbers("model")
        .iter()
        .zip(fit.numbers("target"))
        .for_each(|(model, target)| assert_close("fit", model / target, 1.0, 1e-4));
    assert_contains(
        &project.pipeline(&["show", SPEC, "planner", "--format", "latex"]).stdout,
        &["synthetic"],
    );
    assert_contains(&project.pipeline(&["show", SPEC, "planner", "--format", "csv"]).stderr, &["synthetic"]);
    assert_contains(&project.read("results/study/files.md"), &["synthetic"]);
    assert_eq!(project.ran(&["--set", "theta=0.6"]), ["nonlinear"]);
}

/// Expected values are from an independent simulation of the process, with exit, over 16 years.
#[test]
fn the_stand_in_has_the_non_linear_process() {
    // Shell companies follow the process at another level, and are left out.
    let project = Project::new(
        "[stage.firms]\nkind = 'synthesize'\nfirms = 110_000\ndirt = false
        [stage.clean]\nkind = 'clean'\ninput = 'firms'\nsteps = [{ drop_firms = 'employment < 0.2' }]
        [stage.process]\nkind = 'transitions'\ninput = 'clean'\nvariable = 'true_log_tfp'\nstandardize_by = ['sector', 'year']
        [stage.economy]\nkind = 'solve'\nmodel = 'firm-dynamics'\nprocess = 'process'",
    );
    project.run(&[]);
    let (stats, economy) = (project.table("process.stats"), project.table("economy"));
    for (name, expected, tolerance) in [
        ("rho", 0.814, 0.004),
        ("sigma", 0.338, 0.004),
        ("bottom_to_above_median", 0.060, 0.004),
        ("bottom_to_top", 0.0066, 0.0015),
        ("top_to_below_median", 0.076, 0.004),
        ("exit_rate", 0.08, 0.005),
    ] {
        assert_close(name, stats.stat(name), expected, tolerance);
    }
    for (name, expected) in [("constrained_share", 0.345), ("loss", 0.311), ("loss_frictions", 0.147)] {
        assert_close(name, economy.stat(name), expected, 0.01);
    }
}

#[test]
fn a_users_file_gets_the_identical_study() {
    let project = Project::extending("spain", "[params]\nfirms = 4000");
    project.run(&[]);
    let on_stand_in = project.csv("economy", &[]);
    for file in ["mine.csv", "mine.parquet"] {
        project.pipeline(&["show", SPEC, "synthetic", "-o", file]).succeeds();
        let data = format!("data={file}");
        let run = project.run(&["--set", &data, "--cache", &format!("cache-{file}")]);
        assert!(
            !run.stdout.contains("\"synthetic\": true") && !run.stdout.contains("\"name\": \"synthetic\"")
        );
        assert_eq!(
            project.csv("economy", &["--set", &data, "--cache", &format!("cache-{file}")]),
            on_stand_in
        );
    }
}

#[test]
fn spain_1983_runs_all_seven_families_on_real_firms() {
    let project = Project::extending("spain-1983", "");
    let run = project.run(&["--strict"]);
    let kinds: Vec<String> = run.stages("ran").iter().map(|stage| run.field(stage, "kind")).collect();
    assert_contains(
        &kinds.join(" "),
        &["clean", "productivity", "transitions", "panel-var", "identify", "calibrate", "counterfactual"],
    );
    assert!(!run.stdout.contains("\"synthetic\": true"));
    assert_eq!(run.field("economy", "warnings"), "[]");

    let data = Table::parse(&shipped("pipelines/data/snmesp.csv"));
    let [n, w, y, i] = ["n", "w", "y", "i"].map(|name| data.numbers(name));
    let kept = || (0..n.len()).filter(|&row| y[row] > i[row]);
    let share = kept().map(|row| libm::exp(n[row] + w[row])).sum::<f64>()
        / kept().map(|row| libm::exp(y[row]) - libm::exp(i[row])).sum::<f64>();
    assert_close("alpha", project.table("economy.values").stat("alpha"), 1.0 - share / 0.83, 1e-12);
}

#[test]
fn arellano_bond_matches_its_scorecard() {
    let scorecard = Project::extending("arellano-bond", "").run(&["--strict"]).json()["scorecard"].clone();
    let gaps =
        scorecard.as_array().unwrap().iter().filter(|row| row["verdict"] != "matches").collect::<Vec<_>>();
    assert_eq!((scorecard.as_array().unwrap().len(), gaps.len()), (16, 1));
    // The stated cause explains the gap.
    assert_close(
        "xtabond's Sargan",
        gaps[0]["computed"].as_f64().unwrap() * (611.0 - 16.0) / 611.0,
        65.818,
        0.001,
    );
}
