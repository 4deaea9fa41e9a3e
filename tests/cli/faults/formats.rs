//! What released versions stored must open whole. Each fixture was made by its version: see tests/fixtures/README.md.

use std::path::Path;

use crate::harness::*;

/// Each version, and what `gc` finds in its cache.
const RELEASES: [(&str, &str); 2] =
    [("0.1.0", "keep 6 results ("), ("0.2.0", "keep 7 results and 2 model evaluations (")];

fn stored_by(version: &str) -> Project {
    let project = Project::new("");
    let files = contents(&Path::new(ROOT).join(format!("tests/fixtures/{version}/project")));
    files.iter().for_each(|(name, bytes)| project.write(name, bytes));
    project
}

#[test]
fn earlier_caches_run_records_and_locks_open() {
    for (version, kept) in RELEASES {
        let project = stored_by(version);
        let stored = contents(&project.path("cache"));
        let swept = project.pipeline(&["gc", SPEC, "--older-than", "9999w"]).succeeds().stdout;
        assert_contains(&swept.replace("kept", "keep"), &["removed 0 results (0 B)", kept]);
        // The mean of x is 3.5, and k went from 2 to 1.
        let difference = project.pipeline(&["diff", SPEC, "1", "2", "--json"]).succeeds().json();
        let moved = difference["moves"].as_array().unwrap().iter().find(|moved| moved["name"] == "m.stats.x");
        assert_eq!(moved.unwrap()["change"], -3.5, "{version}");
        project.pipeline(&["verify", SPEC]).succeeds();

        assert!(!project.run(&["--set", "k=3"]).stderr.contains("damaged"));
        assert_contains(
            &project.pipeline(&["diff", SPEC, "2", "3"]).succeeds().stdout,
            &["m.stats.x", "10.5"],
        );
        let now = contents(&project.path("cache"));
        assert!(stored.iter().all(|(name, bytes)| now[name] == *bytes), "nothing of {version} is rewritten");
    }
}

#[test]
fn a_newer_format_is_refused_by_name_and_left_alone() {
    let project = stored_by("0.2.0");
    project.write("cache/FORMAT", "pipeline cache format 99\n");
    project.edit("study.lock", "format = 1", "format = 98");
    let before = contents(&project.path(""));
    for command in [
        &["run", SPEC][..],
        &["plan", SPEC],
        &["show", SPEC, "m"],
        &["diff", SPEC],
        &["gc", SPEC, "--older-than", "0"],
    ] {
        project.pipeline(command).fails(1, &["format 99", "upgrade pipeline"]);
    }
    for command in ["lock", "verify"] {
        project
            .pipeline(&[command, SPEC, "--cache", "other"])
            .fails(1, &["study.lock has format 98", "upgrade pipeline"]);
    }
    assert!(contents(&project.path("")) == before);
}
