//! `check`, `plan`, `show`, `graph` and `kinds`.

use std::process::Stdio;

use crate::caching::spain_1983;
use crate::harness::*;

#[test]
fn check_plan_and_graph_write_nothing() {
    let project = spain_1983();
    assert_contains(&project.pipeline(&["check", SPEC]).succeeds().stdout, &["12 stages"]);
    assert_eq!(project.pipeline(&["plan", SPEC, "--json"]).succeeds().stages("will run").len(), 12);
    let graph = project.pipeline(&["graph", SPEC]).succeeds().stdout;
    assert_contains(&graph, &["\"raw\" -> \"firms\"", "\"tfp\" -> \"economy\""]);
    assert_eq!(graph.matches("->").count(), 13);
    assert!(!project.path(".pipeline").exists() && !project.path("results").exists());
}

#[test]
fn plan_says_what_will_and_may_run_and_why() {
    let project = spain_1983();
    project.run(&[]);
    let plan =
        project.pipeline(&["plan", SPEC, "--json", "--set", "eta=0.8", "--set", "tighter=0.3"]).succeeds();
    assert_eq!(plan.stages("will run"), ["tfp", "crunch"]);
    assert_eq!(plan.stages("may run"), ["panel", "process", "economy", "planner"]);
    assert_eq!(plan.field("tfp", "reason"), "eta: 0.83 -> 0.8");
    assert!(plan.field("tfp", "seconds").parse::<f64>().unwrap() > 0.0);
    assert_contains(&project.pipeline(&["plan", SPEC]).stdout, &["0 will run, 0 may run, 12 cached"]);
}

#[test]
fn show_has_every_format_and_never_a_stale_result() {
    let project = Project::with_data("firm,year,a_b\n1,2001,0.30000000000000004\n1,2002,\n", "");
    project.pipeline(&["show", SPEC, "raw"]).fails(1, &["pipeline run study.toml"]);
    project.run(&[]);
    for (format, expected) in [
        ("table", "firm  year     a_b\n   1  2001  0.3000\n   1  2002\n"),
        ("csv", "1,2001,0.30000000000000004\n1,2002,\n"),
        ("json", "\"a_b\": 0.30000000000000004},\n  {\"firm\": 1, \"year\": 2002, \"a_b\": null}"),
        ("markdown", "|    1 | 2001 | 0.3000 |"),
        ("latex", "\\toprule\nfirm & year &   a\\_b \\\\"),
    ] {
        assert_contains(
            &project.pipeline(&["show", SPEC, "raw.data", "--format", format]).succeeds().stdout,
            &[expected],
        );
    }
    let path = project.pipeline(&["show", SPEC, "raw", "--path"]).succeeds().stdout;
    assert!(std::fs::read(path.trim()).unwrap().starts_with(b"PAR1"));
    project.pipeline(&["show", SPEC, "raw.dta"]).fails(2, &["did you mean `data`?"]);
    project.pipeline(&["show", SPEC, "raw", "-o", "table.doc"]).fails(2, &["--format"]);
    project.edit("data.csv", "2002,", "2002,1");
    project.pipeline(&["show", SPEC, "raw"]).fails(1, &["not up to date", "the file that it reads changed"]);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let project = spain_1983();
    project.run(&["raw"]);
    let mut child = project
        .command(&["show", SPEC, "raw", "--format", "csv"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &[][..]));
}

#[test]
fn kinds_describes_kinds_and_models() {
    let project = Project::new("");
    assert_contains(
        &project.pipeline(&["kinds"]).succeeds().stdout,
        &["panel-var", "firm-dynamics", "for_each"],
    );
    assert_contains(
        &project.pipeline(&["kinds", "clean"]).succeeds().stdout,
        &["steps (list of step; required)", "winsorize"],
    );
    assert_contains(
        &project.pipeline(&["kinds", "firm-dynamics"]).succeeds().stdout,
        &["theta", "default 0.81", "loss_frictions"],
    );
    project.pipeline(&["kinds", "panelvar"]).fails(2, &["did you mean `panel-var`?"]);
}
