//! Against the Slurm that SLURM_CONF names. It must be a throwaway one, whose MaxArraySize is 4.

use super::*;

fn slurm(program: &str, arguments: &[&str]) -> String {
    assert!(std::env::var_os("SLURM_CONF").is_some(), "SLURM_CONF must name a Slurm that is meant for tests");
    String::from_utf8(Command::new(program).args(arguments).output().unwrap().stdout).unwrap()
}

/// The ids of a stage's tasks that are in one of `states`.
fn tasks(stage: &str, states: &str) -> Vec<String> {
    let lines = slurm("squeue", &["-h", "-r", "-t", states, "-o", "%i pipeline:%j"]);
    lines
        .lines()
        .filter_map(|line| Some(line.split_once(&format!(" pipeline:pipeline-{stage}-"))?.0.to_owned()))
        .collect()
}

/// A worker that, once the file `hold` is there, starts only when it is gone again.
fn held_worker(project: &Project) -> [&'static str; 2] {
    let (hold, program) = (project.path("hold"), env!("CARGO_BIN_EXE_pipeline"));
    project.write(
        "worker.txt",
        format!(
            "#!/bin/sh\nwhile [ -e '{}' ]; do sleep 0.1; done\nexec '{program}' \"$@\"\n",
            hold.display()
        ),
    );
    assert!(
        Command::new("install")
            .args([project.path("worker.txt"), project.path("worker")])
            .status()
            .unwrap()
            .success()
    );
    project.write("hold", "");
    ["--worker", "worker"]
}

#[test]
#[ignore = "needs Slurm"]
fn a_calibration_and_a_sweep_larger_than_an_array_give_the_same_bits_with_slurm() {
    assert!(
        slurm("scontrol", &["show", "config"])
            .lines()
            .any(|line| line.starts_with("MaxArraySize") && line.ends_with("= 4"))
    );
    let project = Project::new(&(sweep() + &calibration()));
    let expected = local_results(&project);
    let run = project
        .finish(&mut on_slurm(&project, &["--partition", "main", "--time", "5min", "--mem", "200MB"]))
        .succeeds();
    assert_contains(
        &run.stderr,
        &[
            "4 tasks, each with 10 solves",
            "2 tasks, each with 10 solves",
            "2 tasks, each with 1 local search",
        ],
    );
    assert!(project.results() == expected);
}

/// The calibration is slow enough that a task is cancelled when it has stored some of its solves and not all.
#[test]
#[ignore = "needs Slurm"]
fn tasks_cancelled_midway_change_no_bit_with_slurm() {
    let search = calibration().replace("stage.fit", "stage.cut").replace("0.4", "0.05").replace("60", "200");
    let project = Project::new(&(sweep().replace("economy", "swept") + &search));
    let expected = local_results(&project);
    let mut driver =
        start(&project, on_slurm(&project, &[&held_worker(&project)[..], &["--tasks", "2"]].concat()));
    let cancel_one = |stage: &str| {
        wait_until("a task runs", || !tasks(stage, "RUNNING").is_empty());
        slurm("scancel", &[&tasks(stage, "RUNNING")[0]]);
    };
    cancel_one("swept");
    std::fs::remove_file(project.path("hold")).unwrap();
    wait_until("solves are stored", || project.path(".pipeline/evaluations").exists());
    cancel_one("cut");
    assert!(driver.wait().unwrap().success(), "{}", project.read("log"));
    assert_contains(&project.read("log"), &["retrying swept", "retrying cut", "was stopped (CANCELLED)"]);
    assert!(project.results() == expected);
}

#[test]
#[ignore = "needs Slurm"]
fn jobs_outlive_a_killed_run_but_not_ctrl_c_with_slurm() {
    let project = Project::new(&format!("[stage.held]\nkind = 'solve'\n{ECONOMY}"));
    let worker = held_worker(&project);
    for (line, ending, left) in [("queued", "KILL", 1), ("attached", "INT", 0)] {
        let mut driver = start(&project, on_slurm(&project, &worker));
        wait_until(line, || project.read("log").contains(line));
        assert!(signal(ending, driver.id()) && driver.wait().unwrap().code().is_none());
        assert_eq!(tasks("held", "PENDING,RUNNING").len(), left, "{}", project.read("log"));
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_job_that_cannot_start_is_an_error_with_slurm() {
    let project = Project::new(&format!("[stage.greedy]\nkind = 'solve'\n{ECONOMY}"));
    assert!(tasks("greedy", "PENDING").is_empty());
    project
        .finish(&mut on_slurm(&project, &["--cpus", "999"]))
        .fails(1, &["can never start", "PartitionConfig"]);
    project.finish(&mut on_slurm(&project, &["--partition", "absent"])).fails(1, &["invalid partition"]);
    assert!(tasks("greedy", "PENDING").is_empty());
}
