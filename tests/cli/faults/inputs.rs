//! Input files that change, and projects that move.

use std::fs::{self, File};
use std::time::Duration;

use super::script;
use crate::harness::*;

const MEAN: &str = "[stage.m]\nkind = 'moments'\ninput = 'raw'\nmoments = { x = 'mean(x)' }\n";

#[test]
fn a_file_replaced_with_the_same_size_and_time_is_noticed() {
    let project = Project::with_data(SMALL_PANEL, MEAN);
    let (path, mut mean) = (project.path("data.csv"), 3.5);
    let modified = path.metadata().unwrap().modified().unwrap();
    // In place once its checksum is remembered, and at once; then by a new file.
    for (wait, target, from, to) in [
        (2100, "data.csv", "a,1,10", "a,9,10"),
        (0, "data.csv", "a,2,20", "a,3,20"),
        (0, "new.csv", "a,3,20", "a,4,20"),
    ] {
        std::thread::sleep(Duration::from_millis(wait));
        [(); 2].iter().for_each(|()| drop(project.run(&[])));
        assert_eq!(project.files(".pipeline/inputs").len(), 1);
        project.write(target, project.read("data.csv").replace(from, to));
        File::options().write(true).open(project.path(target)).unwrap().set_modified(modified).unwrap();
        fs::rename(project.path(target), &path).unwrap();
        assert_eq!(project.ran(&[]), ["raw", "m"]);
        mean += if wait > 0 { 1.0 } else { 0.125 };
        assert_eq!(project.table("m").stat("x"), mean);
    }
}

#[test]
fn a_file_that_changes_while_its_stage_runs_gives_no_result() {
    for change in ["echo 2 > ~/rates.txt", "echo 2 > ~/rates.txt; sleep 0.05; echo 1 > ~/rates.txt"] {
        let project = Project::new(&script("user", change, "files = ['rates.txt']"));
        project.write("rates.txt", "1\n");
        project.finish(&mut project.runner(&[])).fails(1, &["rates.txt changed while it was being read"]);
        assert!(!project.path(".pipeline/entries").exists());
    }
}

#[test]
fn a_file_that_changes_later_in_a_run_is_reported_and_read_again() {
    let meddler = script(
        "meddler",
        "grep -q ^4 ~/data.csv || echo 4,2002,a,12.5,7 >> ~/data.csv",
        "inputs = { 'in.csv' = 'm' }",
    );
    let project = Project::with_data(SMALL_PANEL, &(MEAN.to_owned() + &meddler));
    let first = project.finish(&mut project.runner(&[])).succeeds();
    assert_contains(&first.stderr, &["data.csv changed during this run"]);
    assert!(!project.finish(&mut project.runner(&[])).succeeds().stderr.contains("warning"));
    assert_eq!(project.table("m").stat("x"), 4.5);
}

#[test]
fn a_project_copied_or_moved_with_its_cache_runs_nothing() {
    let own = "[stage.own]\nkind = 'command'\nrun = ['sh', 'code/own.sh']\ninputs = { 'in.csv' = 'm' }\noutputs = ['out.csv']\n";
    let project =
        Project::with_data(SMALL_PANEL, &format!("{MEAN}{own}{}", stage("shown", "table", "own", "")));
    project.write("code/own.sh", "cp in.csv out.csv");
    assert_eq!(project.ran(&[]).len(), 4);
    let copy = Project::new("");
    contents(&project.path("")).iter().for_each(|(name, bytes)| copy.write(&format!("a copy/{name}"), bytes));
    drop(project);
    let cached = |folder: &str| {
        copy.pipeline(&["run", &format!("{folder}/{SPEC}"), "--json"]).succeeds().stages("cached").len()
    };
    assert_eq!(cached("a copy"), 4);
    fs::rename(copy.path("a copy"), copy.path("moved")).unwrap();
    assert_eq!(cached("moved"), 4);
}
