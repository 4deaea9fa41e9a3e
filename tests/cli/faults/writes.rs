//! Each call that changes a file goes wrong in turn: see interpose.c.

use std::process::Command;

use crate::harness::*;

const STAGES: &str = "[params]\nk = 1\n[stage.m]\nkind = 'moments'\ninput = 'raw'\nbootstrap = 0\nmoments = { x = 'mean(x) * ${k}' }\n";

fn project() -> Project {
    let project = Project::with_data(SMALL_PANEL, STAGES);
    let source = format!("{ROOT}/tests/cli/faults/interpose.c");
    let mut compiler = Command::new("cc");
    compiler.args(["-shared", "-fPIC", &source, "-ldl", "-o"]).arg(project.path("interpose.so"));
    assert!(compiler.status().unwrap().success());
    project
}

fn with_fault(project: &Project, arguments: &[&str], fault: &str, call: usize) -> Command {
    let mut command = project.command(arguments);
    command
        .env("LD_PRELOAD", project.path("interpose.so"))
        .env("FAULT", fault)
        .env("FAULT_AT", call.to_string());
    command
}

/// Gives `check` the exit code and stderr of `arguments` with a fault at each call in turn, each after `prepare`.
fn at_each_call(
    project: &Project,
    (arguments, fault): (&[&str], &str),
    prepare: impl Fn(),
    check: impl Fn(Option<i32>, &str),
) -> usize {
    let is_past_the_last = |&call: &usize| {
        project.reset();
        prepare();
        let output = with_fault(project, arguments, fault, call).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(!said.contains("panicked") && !said.contains("internal error"), "{said}");
        if said.contains("fault injected") {
            println!("{fault} at call {call}");
            check(output.status.code(), &said);
        }
        !said.contains("fault injected")
    };
    (1..).find(is_past_the_last).unwrap() - 1
}

#[test]
fn a_first_run_may_be_killed_at_any_step_of_a_write() {
    let project = project();
    project.run(&[]);
    let expected = project.results();
    let calls = at_each_call(
        &project,
        (&["run", SPEC], "kill"),
        || (),
        |code, _| {
            assert_eq!(code, None);
            assert!(!project.run(&[]).stderr.contains("damaged"));
            assert!(project.results() == expected, "{:?}", project.results().keys());
            assert_eq!(project.read(".pipeline/.gitignore"), "*\n");
        },
    );
    assert!(calls > 40, "{calls}");
}

/// A file that the killed run wrote must not stay as a stale result once its stage is gone.
#[test]
fn a_killed_run_leaves_no_result_that_the_next_does_not_know() {
    let project = project();
    project.write(
        "more.toml",
        format!(
            "[pipeline]\nextends = '{SPEC}'\nname = 'study'\n[params]\nk = 2\n{}",
            stage("extra", "summarize", "raw", "variables = ['x']")
        ),
    );
    project.run(&[]);
    let expected = project.results();
    at_each_call(
        &project,
        (&["run", "more.toml"], "kill"),
        || drop(project.run(&[])),
        |_, _| {
            assert!(project.ran(&[]).is_empty());
            assert!(project.results() == expected, "{:?}", project.results().keys());
        },
    );
}

#[test]
fn gc_may_be_killed_at_any_step() {
    let project = project();
    let prepare = || ["k=2", "k=1"].iter().for_each(|k| drop(project.run(&["--set", k])));
    let calls = at_each_call(&project, (&["gc", SPEC, "--older-than", "0"], "kill"), prepare, |_, _| {
        assert!(project.ran(&[]).is_empty());
        assert!(!project.run(&["--set", "k=2"]).stderr.contains("damaged"));
        assert_eq!(Table::parse(&project.read("results/study/m.stats.csv")).stat("x"), 7.0);
    });
    assert!(calls > 3, "{calls}");
}

#[test]
fn a_full_or_read_only_disk_is_a_clear_error_and_loses_nothing() {
    let project = project();
    project.run(&["--set", "k=2"]);
    let expected = project.results();
    for (fault, words) in
        [("full", ["No space left", "free some space"]), ("read-only", ["Read-only", "--cache"])]
    {
        let arguments = ["run", SPEC, "--set", "k=2"];
        at_each_call(
            &project,
            (&arguments, fault),
            || drop(project.run(&[])),
            |code, said| {
                if code == Some(0) {
                    // Only the run's record, or tidying, was left to do.
                    assert!(project.results() == expected, "{said}");
                } else {
                    assert_eq!(code, Some(1));
                    assert_contains(said, &["cannot ", words[0], words[1]]);
                }
                assert!(project.ran(&[]).is_empty(), "the earlier results are still there");
                project.run(&arguments[2..]);
                assert!(project.results() == expected, "{:?}", project.results().keys());
            },
        );
    }
}

#[test]
fn a_read_only_cache_is_still_served_but_not_its_damage() {
    let project = project();
    project.run(&[]);
    let show =
        || project.finish(&mut with_fault(&project, &["show", SPEC, "m", "--format", "csv"], "read-only", 1));
    assert_eq!(Table::parse(&show().succeeds().stdout).stat("x"), 3.5);
    project.files(".pipeline/objects").iter().for_each(|file| super::damage::flip_a_byte(file));
    assert_eq!(show().fails(1, &["cannot remove the damaged file"]).stdout, "");
}
