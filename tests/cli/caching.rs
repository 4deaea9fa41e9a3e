//! After an edit, what the edit reaches runs again, and nothing else.

use std::fs;

use crate::harness::*;

const NOTHING: [&str; 0] = [];

/// A copy of the study of 738 Spanish firms, without its exhibits, to be edited.
pub fn spain_1983() -> Project {
    let mut spec = shipped("pipelines/spain-1983.toml").replace("../schemas/", "");
    // Confidence sets would take most of the time of the many tests that run this.
    spec = spec.replace("kind = \"identify\"", "kind = \"identify\"\nlevel = 0");
    for (start, end) in [("[stage.raw.source]", "[stage.firms]"), ("# 8. Exhibits", "# The scorecard")] {
        spec.replace_range(spec.find(start).unwrap()..spec.find(end).unwrap(), "");
    }
    let project = Project::new(&spec);
    project.write("snmesp.toml", shipped("schemas/snmesp.toml"));
    project.write("data/snmesp.csv", shipped("pipelines/data/snmesp.csv"));
    project
}

fn built() -> Project {
    let project = spain_1983();
    assert_eq!(project.ran(&[]).len(), 12);
    project
}

/// The bytes of every table in a results folder.
pub fn results(project: &Project, folder: &str) -> Vec<(String, Vec<u8>)> {
    let tables = project
        .files(folder)
        .into_iter()
        .filter(|file| file.extension().is_some_and(|kind| kind == "csv" || kind == "parquet"));
    tables
        .map(|file| (file.file_name().unwrap().to_string_lossy().into_owned(), fs::read(file).unwrap()))
        .collect()
}

#[test]
fn edits_that_change_no_value_run_nothing() {
    let project = built();
    assert_eq!(project.ran(&[]), NOTHING, "a second run");
    for (file, from, to) in [
        (SPEC, "# 2. Productivity.", "# A new comment\n\n#"),
        (SPEC, "exp(y) - exp(i)", "( exp( y )-exp(i) )"),
        (SPEC, "lags = 2", "lags = 2.0\nwhy = 'annual data'\npredetermined = []"),
        (SPEC, "output = \"va\"\ncapital = \"capital\"", "capital = \"capital\"\noutput = \"va\""),
        (SPEC, "name = \"spain-1983\"", "name = \"another\"\nseed = 1"),
        ("snmesp.toml", "about = \"log wage\"", "about = \"the wage, in logs\""),
    ] {
        project.edit(file, from, to);
        assert_eq!(project.ran(&[]), NOTHING, "{to}");
    }
    project.edit(SPEC, "stage.firms]", "stage.companies]");
    project.edit(SPEC, "input = \"firms\"", "input = \"companies.data\"");
    assert_eq!(project.ran(&[]), NOTHING, "a renamed stage");
    fs::rename(project.path("data/snmesp.csv"), project.path("moved.csv")).unwrap();
    assert_eq!(project.ran(&["--set", "data=moved.csv"]), NOTHING, "a moved file");
}

#[test]
fn a_label_runs_nothing_and_yet_shows_at_once() {
    let project = built();
    project.edit(SPEC, "why = \"outliers\"", "why = \"far out\"");
    assert_eq!(project.ran(&[]), NOTHING);
    assert_eq!(project.table("panel.log").texts("why"), ["far out"]);
    assert_contains(&project.read("results/spain-1983/panel.log.csv"), &["far out"]);
}

#[test]
fn a_model_parameter_runs_no_data_stage_and_going_back_runs_nothing() {
    let project = built();
    let before = results(&project, "results/spain-1983");
    let run = project.run(&["--set", "theta=0.6"]);
    assert_eq!(run.stages("ran"), ["economy", "planner", "crunch"]);
    assert_eq!(run.field("economy", "reason"), "parameters.theta: 0.81 -> 0.6");
    assert_ne!(results(&project, "results/spain-1983"), before);
    assert_eq!(project.ran(&[]), NOTHING);
    assert_eq!(results(&project, "results/spain-1983"), before);
}

#[test]
fn an_edit_to_one_column_skips_the_stages_that_do_not_read_it() {
    let project = built();
    project.edit(SPEC, "employment = \"exp(n)\"", "employment = \"1.1 * exp(n)\"");
    let run = project.run(&[]);
    assert_eq!(run.stages("ran"), ["firms", "sample", "targets", "economy", "planner", "crunch"]);
    assert_eq!(run.field("targets", "reason"), "input changed in employment");
    // The stages that were skipped still pass the new column on.
    assert_eq!(project.table("shocks.data").texts("employment"), project.table("firms").texts("employment"));
    assert_eq!(project.table("panel").texts("employment"), project.table("firms").texts("employment"));

    // Cash flow is in the file, and no estimator reads it.
    project.edit("data/snmesp.csv", "4.590571,45\n", "4.590571,46\n");
    assert_eq!(project.ran(&[]), ["raw", "firms"]);
    assert_eq!(project.table("shocks.data").numbers("f")[0], 46.0);
}

#[test]
fn the_order_of_rows_reaches_no_further_than_the_reader() {
    let project = built();
    project.write("data/snmesp.csv", Random::new(1).shuffled(&project.read("data/snmesp.csv")));
    assert_eq!(project.ran(&[]), ["raw"]);
}

#[test]
fn a_seed_reaches_only_what_is_random() {
    let project = built();
    let run = project.run(&["--set", "pipeline.seed=2"]);
    assert_eq!(run.stages("ran"), ["targets", "economy"], "the bootstrap moves errors, not estimates");
    assert_eq!(run.field("targets", "reason"), "pipeline.seed: 1 -> 2");
}

#[test]
fn results_have_the_same_bits_at_any_number_of_jobs() {
    let project = Project::extending(
        "spain",
        "[params]\nfirms = 6000\n[stage.shocks]\nexport = true\n[stage.panel]\nexport = true",
    );
    for jobs in ["1", "2", "5"] {
        project.run(&["--jobs", jobs, "--cache", &format!("cache-{jobs}"), "--out", jobs]);
    }
    assert!(results(&project, "1").len() > 40);
    assert!(
        results(&project, "1") == results(&project, "2") && results(&project, "1") == results(&project, "5")
    );
}

#[test]
fn force_runs_one_stage_and_a_named_stage_runs_only_what_it_needs() {
    let project = spain_1983();
    assert_eq!(project.ran(&["var"]), ["raw", "firms", "var"]);
    assert_eq!(project.ran(&["var", "--force", "firms"]), ["firms"]);
}

#[test]
fn runs_at_once_share_each_stage() {
    let project = spain_1983();
    let mut ran: Vec<String> = std::thread::scope(|scope| {
        let runs: Vec<_> = (0..3).map(|_| scope.spawn(|| project.ran(&[]))).collect();
        runs.into_iter().flat_map(|run| run.join().unwrap()).collect()
    });
    assert_eq!(ran.len(), 12);
    ran.sort();
    ran.dedup();
    assert_eq!(ran.len(), 12);
}

#[test]
fn the_results_folder_is_restored_and_never_stale() {
    let project = Project::with_data(
        SMALL_PANEL,
        "[stage.sizes]\nkind = 'summarize'\ninput = 'raw'\nvariables = ['x']",
    );
    project.run(&[]);
    let (table, original) = ("results/study/sizes.data.csv", project.read("results/study/sizes.data.csv"));
    assert!(
        !project.path("results/study/raw.data.parquet").exists(),
        "a panel leaves the cache only on request"
    );
    project.write(table, "edited");
    project.write("results/study/mine.csv", "mine");
    assert_eq!(project.ran(&["--set", "stage.raw.export=true"]), NOTHING);
    assert_eq!(project.read(table), original);
    assert!(project.path("results/study/raw.data.parquet").exists());

    project.try_run(&["--set", "stage.sizes.where=x > 99"]).fails(1, &["the sample is empty"]);
    assert!(!project.path(table).exists(), "a failed stage leaves no old table behind");
    assert_eq!(project.read("results/study/mine.csv"), "mine");
}
