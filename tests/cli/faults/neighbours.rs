//! Runs and stages that share a cache or a machine.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{script, varied_study};
use crate::harness::*;

#[test]
fn runs_beside_each_other_and_gc_build_each_stage_once_and_agree() {
    let project = varied_study();
    let mut stages = project.ran(&[]);
    stages.sort();
    let expected = project.results();
    for _ in 0..8 {
        project.reset();
        let is_over = AtomicBool::new(false);
        let mut ran: Vec<String> = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    let swept = project.pipeline(&["gc", SPEC, "--older-than", "0"]);
                    assert!(swept.code == 0 || swept.stderr.contains("is not a cache"), "{}", swept.stderr);
                }
            });
            let runs = [(); 4].map(|()| scope.spawn(|| project.ran(&[]))).map(|run| run.join());
            is_over.store(true, Relaxed);
            runs.into_iter().flat_map(Result::unwrap).collect()
        });
        ran.sort();
        assert_eq!(ran, stages);
        assert!(project.results() == expected && project.ran(&[]).is_empty());
    }
}

#[test]
fn gc_spares_a_users_own_files_in_the_caches_folder() {
    let project = Project::with_data(SMALL_PANEL, "");
    let own = ["tmp/notes.txt", "objects/firm.json", "entries/2020.json", "locks/door", "cluster/jobs.sh"];
    own.iter().for_each(|name| project.write(name, "mine"));
    project.run(&["--cache", "."]);
    project.pipeline(&["gc", SPEC, "--cache", ".", "--older-than", "0"]).succeeds();
    assert!(own.iter().all(|name| project.read(name) == "mine") && !project.path(".gitignore").exists());
}

#[test]
#[cfg(debug_assertions)]
fn a_stage_that_fails_or_panics_spoils_no_other() {
    let project = varied_study();
    project.run(&[]);
    let expected = project.results();
    project.reset();
    let sound = project.read(SPEC);
    project.write(SPEC, sound.clone() + &script("broken", "exit 3", ""));
    let output = project.runner(&["--keep-going"]).env("PIPELINE_PANIC_IN", "means").output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    let output = Output { code: output.status.code().unwrap(), stdout, stderr }
        .fails(1, &["stage `means` failed: internal error: asked to panic", "exit status: 3"]);
    assert_eq!(
        (output.stages("failed"), output.stages("skipped")),
        (vec!["means".into(), "broken".into()], vec!["shown".into()])
    );
    project.write(SPEC, sound);
    assert_eq!(project.ran(&[]), ["means", "shown"]);
    assert!(project.results() == expected);
}

/// Each script notes how many are running, and waits for `together` of them to have started.
fn most_at_once(resources: &str, memory: &str, together: usize) -> usize {
    let line = format!(
        "touch ~/on.${{n}} ~/seen.${{n}}; until [ $(ls ~/seen.* | wc -l) -ge {together} ]; do sleep 0.02; done; sleep 0.1; ls ~/on.* | wc -l >> ~/counts; sleep 0.1; rm ~/on.${{n}}"
    );
    let project =
        Project::new(&script("big", &line, &format!("for_each = {{ n = [1, 2, 3, 4] }}\n{resources}")));
    project.finish(&mut project.runner(&["--jobs", "4", "--memory", memory])).succeeds();
    project.read("counts").lines().map(|count| count.trim().parse().unwrap()).max().unwrap()
}

#[test]
fn stages_run_together_only_as_far_as_memory_allows() {
    let declared = "resources = { memory = '3GB' }";
    assert_eq!(most_at_once(declared, "13GB", 4), 4);
    assert_eq!(most_at_once(declared, "7GB", 2), 2);
    assert_eq!(most_at_once(declared, "1GB", 1), 1, "one that cannot fit runs alone");
    assert_eq!(most_at_once("", "800MB", 1), 1, "a script is taken to be heavy");
}

#[test]
fn resources_are_checked_and_are_no_part_of_a_key() {
    let project = Project::with_data(SMALL_PANEL, "");
    project.run(&[]);
    assert!(
        project
            .ran(&["--set", "stage.raw.resources={ time = '2h', cpus = 8, partition = 'long' }"])
            .is_empty()
    );
    for (setting, error) in
        [("time='soon'", "90min"), ("memory='4'", "GB"), ("cpus=0", "cpus"), ("partiton='a'", "`partition`")]
    {
        project.try_run(&["--set", &format!("stage.raw.resources.{setting}")]).fails(2, &[error]);
    }
    project.try_run(&["--partition", "long"]).fails(2, &["--executor slurm"]);
    assert_contains(&project.run(&["--memory", "1MB"]).stderr, &["more than --memory"]);
}
