//! Runs that are killed or interrupted.

use std::process::Stdio;
use std::time::Instant;

use super::{script, varied_study};
use crate::harness::*;

/// Kills runs at random moments, up to four times on one cache, until `kills` have landed.
fn kill_at_random(kills: usize) {
    let (project, mut random, started) = (varied_study(), Random::new(10), Instant::now());
    project.run(&[]);
    let (mut span, expected, mut landed) = (started.elapsed(), project.results(), 0);
    while landed < kills {
        project.reset();
        for _ in 0..=random.below(4) {
            let mut run = project.runner(&[]).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
            std::thread::sleep(span.mul_f64(random.uniform()));
            run.kill().unwrap();
            let has_landed = run.wait().unwrap().code().is_none();
            // The span follows the machine's load, so that most kills land and some are late.
            span = span.mul_f64(if has_landed { 1.03 } else { 0.9 });
            landed += usize::from(has_landed);
        }
        assert!(!project.run(&[]).stderr.contains("damaged"));
        assert!(project.results() == expected, "after {landed} kills: {:?}", project.results().keys());
    }
}

#[test]
fn two_hundred_kills_change_no_bit() {
    kill_at_random(200);
}

#[test]
#[ignore = "takes minutes"]
fn at_length_five_thousand_kills_change_no_bit() {
    kill_at_random(5000);
}

/// The script ignores signals, and so does its own child, which beats for as long as it lives.
#[test]
fn any_end_of_a_run_ends_its_scripts_and_keeps_finished_work() {
    let stubborn = "trap '' INT TERM; [ -e ~/go ] || { while echo >> ~/beats; do sleep 0.05; done & wait; }";
    for name in ["INT", "TERM", "HUP", "KILL"] {
        let project =
            Project::with_data(SMALL_PANEL, &script("slow", stubborn, "inputs = { 'in.csv' = 'raw' }"));
        let run = project.runner(&[]).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        wait_until("the script starts", || project.path("beats").exists());
        assert!(signal(name, run.id()));
        let output = run.wait_with_output().unwrap();
        assert_eq!(output.status.code(), None, "it ends by the signal, as a shell expects");
        let is_caught = String::from_utf8_lossy(&output.stderr)
            .contains("interrupted: the work that was finished is kept");
        assert_eq!(is_caught, ["INT", "TERM"].contains(&name));
        wait_until("the beats stop", || {
            let before = project.read("beats");
            std::thread::sleep(std::time::Duration::from_millis(500));
            project.read("beats") == before
        });
        project.write("go", "");
        assert_eq!(project.finish(&mut project.runner(&[])).succeeds().stages("ran"), ["slow"]);
    }
}

#[test]
fn a_dead_holders_lock_frees_itself() {
    let project =
        Project::new(&script("slow", "echo >> ~/starts; until [ -e ~/go ]; do sleep 0.05; done", ""));
    let mut holder = project.runner(&[]).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the holder starts", || project.path("starts").exists());
    let log = std::fs::File::create(project.path("log")).unwrap();
    let mut waiter = project.runner(&[]).stdout(Stdio::null()).stderr(log).spawn().unwrap();
    wait_until("the other run waits", || project.read("log").contains("waiting  slow"));
    holder.kill().unwrap();
    holder.wait().unwrap();
    wait_until("it takes over", || project.read("starts").len() == 2);
    project.write("go", "");
    assert!(waiter.wait().unwrap().success());
}
