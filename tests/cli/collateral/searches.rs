//! Long searches are stored solve by solve.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::Stdio;

use super::*;
use crate::harness::*;

fn project() -> Project {
    Project::new(&format!(
        "[params]\nstarts = 60\n[stage.fit]\nkind = 'calibrate'\nmodel = 'collateral'\nparameters = {{ {TINY} }}
        free = {{ s = [0.1, 0.9], h = [0.05, 0.4] }}\ntargets = {{ net_leverage = 0.3, real_estate_share = 0.2 }}
        starts = '${{starts}}'\nsearches = 2\ntolerance = 1e-4"
    ))
}

/// Each stored solve with its inode, which changes if it is written again.
fn stored(project: &Project) -> BTreeMap<PathBuf, u64> {
    let inode =
        |file: PathBuf| (file.clone(), std::os::unix::fs::MetadataExt::ino(&fs::metadata(file).unwrap()));
    project.files(".pipeline/evaluations").into_iter().map(inode).collect()
}

fn results(project: &Project, arguments: &[&str]) -> [String; 4] {
    ["fit", "fit.stats", "fit.searches", "fit.jacobian"].map(|table| project.csv(table, arguments))
}

#[test]
fn a_killed_search_says_how_far_it_was_and_resumes_to_the_same_bits() {
    let (killed, undisturbed) = (project(), project());
    let mut command = killed.command(&["run", SPEC, "--jobs", "1", "--set", "starts=20000"]);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
    let progress = lines.find(|line| line.starts_with("working") && line.contains("best fit"));
    child.kill().unwrap();
    child.wait().unwrap();
    assert_contains(&progress.unwrap(), &["fit: start ", " of 20000", " left"]);

    // As many starts as were solved, and some more.
    let before = stored(&killed);
    let starts = format!("starts={}", before.len() + 20);
    killed.run(&["--set", &starts, "--jobs", "1"]);
    undisturbed.run(&["--set", &starts, "--jobs", "3"]);
    assert_eq!(results(&killed, &["--set", &starts]), results(&undisturbed, &["--set", &starts]));
    let after = stored(&killed);
    assert!(before.iter().all(|(file, inode)| after[file] == *inode), "nothing is solved twice");
    assert_eq!(after.len(), stored(&undisturbed).len());
}

#[test]
fn stored_solves_are_shared_repaired_forced_and_trimmed() {
    let project = project();
    project.run(&[]);
    let (expected, before) = (results(&project, &[]), stored(&project));
    let draws = format!(
        "[stage.draws]\nkind = 'sensitivity'\nmodel = 'collateral'\nparameters = {{ {TINY} }}\nranges = {{ s = [0.1, 0.9], h = [0.05, 0.4] }}\ndraws = 50"
    );
    project.write("other.toml", draws);
    project.pipeline(&["run", "other.toml"]).succeeds();
    assert_eq!(stored(&project), before, "another kind reuses them");

    // Half get a wrong digit, and the others the contents of another solve.
    let other = fs::read(before.keys().next().unwrap()).unwrap();
    for (number, file) in before.keys().enumerate() {
        let wrong = fs::read_to_string(file).unwrap().replace("[0.", "[1.").into_bytes();
        fs::write(file, if number % 2 == 0 { &wrong } else { &other }).unwrap();
    }
    fs::remove_dir_all(project.path(".pipeline/entries")).unwrap();
    project.run(&[]);
    assert_eq!(results(&project, &[]), expected);

    let repaired = stored(&project);
    // An open file keeps its inode from being used again.
    let _held: Vec<_> = repaired.keys().map(|file| fs::File::open(file).unwrap()).collect();
    project.run(&["--force", "fit"]);
    assert!(stored(&project).iter().all(|(file, inode)| repaired[file] != *inode), "--force solves afresh");

    let gc = |more: &[&str]| project.pipeline(&[&["gc", SPEC], more].concat()).succeeds().stdout;
    let all = format!("and {} model evaluations", before.len());
    assert_contains(&gc(&[]), &["removed 0 results (", &all]);
    assert_contains(&gc(&["--older-than", "0"]), &[&format!("removed 0 results {all}")]);
    assert!(project.ran(&[]).is_empty());
}

#[test]
fn a_search_that_cannot_store_its_solves_stops() {
    let project = project();
    project.write(".pipeline/evaluations", "not a folder");
    project.try_run(&[]).fails(1, &["cannot write", "evaluations"]);
}
