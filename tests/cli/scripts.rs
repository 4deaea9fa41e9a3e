//! The `command` kind.

use crate::harness::*;

fn project(script: &str, keys: &str) -> Project {
    let own = format!(
        "[stage.own]\nkind = 'command'\nrun = ['sh', 'own.sh', 'a b; $HOME']\ninputs = {{ 'in.csv' = 'raw' }}\noutputs = ['out.csv']\n{keys}\n"
    );
    let project = Project::with_data(SMALL_PANEL, &own);
    project.write("own.sh", script);
    project
}

#[test]
fn a_script_reruns_when_it_its_files_or_its_inputs_change() {
    let keys = "files = ['extra.txt']\n".to_owned() + &stage("next", "table", "own", "");
    let project =
        project("echo \"got $1\"; (echo lines; cat in.csv extra.txt | wc -l | tr -d ' ') > out.csv", &keys);
    project.write("extra.txt", "");
    project.run(&[]);
    assert_eq!(project.table("own").numbers("lines"), [9.0]);
    assert_contains(&project.read("results/study/own.log"), &["got a b; $HOME"]);
    assert!(project.ran(&[]).is_empty());
    project.edit("own.sh", "got", "has");
    assert_eq!(project.ran(&[]), ["own"]);
    project.write("extra.txt", "one\n");
    assert_eq!(project.ran(&[]), ["own", "next"]);
    project.write("data.csv", format!("{SMALL_PANEL}4,2001,a,1,1\n"));
    project.run(&[]);
    assert_eq!(project.table("own").numbers("lines"), [11.0]);
}

#[test]
fn check_and_plan_never_run_a_script() {
    let project = project("", "");
    project.write("own.sh", format!("touch '{}'; cp in.csv out.csv", project.path("was-run").display()));
    for (command, is_run) in [("check", false), ("plan", false), ("graph", false), ("run", true)] {
        project.pipeline(&[command, SPEC]).succeeds();
        assert_eq!(project.path("was-run").exists(), is_run, "{command}");
    }
}

#[test]
fn a_failure_shows_the_log_and_is_not_cached() {
    let project = project("cp in.csv out.csv; echo 'no such package' >&2; exit 3", "");
    for _ in 0..2 {
        project.try_run(&[]).fails(1, &["no such package", "3"]);
    }
    project.write("own.sh", "true");
    project.try_run(&[]).fails(1, &["out.csv"]);
    project.edit(SPEC, "'sh'", "'no-such-program'");
    project.try_run(&[]).fails(1, &["no-such-program"]);
}

#[test]
fn inputs_and_outputs_stay_in_the_scripts_folder() {
    for name in ["in.csv", "out.csv"] {
        let project = project("true", "");
        project.edit(SPEC, &format!("'{name}'"), &format!("'../{name}'"));
        project.pipeline(&["check", SPEC]).fails(2, &[name]);
    }
}
