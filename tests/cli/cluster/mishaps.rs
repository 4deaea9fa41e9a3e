//! What a cluster can do to a run.

use super::*;

/// Tasks do not start until the file `go` is there. They also end with the test's folder.
const HOLD: &str = "until [ -e \"$MOCK/go\" ] || [ ! -d \"$MOCK\" ] || is_cancelled; do sleep 0.05; done";

fn one_solve() -> Mocked {
    Mocked::new(&format!("[stage.economy]\nkind = 'solve'\n{ECONOMY}"))
}

#[test]
fn lost_tasks_are_tried_again_and_only_they() {
    let mocked = Mocked::new(&sweep());
    let expected = local_results(&mocked.0);
    // The last two claim success, or are forgotten, without having written anything.
    mocked.before("task", "case $id in 1_0) state PREEMPTED; exit;; 1_1) state NODE_FAIL; exit;; 1_2) state COMPLETED; exit;; 1_3) rm $MOCK/$id.task; exit;; esac");
    let run = mocked.run(&["--lag", "1s"]).succeeds();
    assert_contains(
        &run.stderr,
        &["1_0 was stopped (PREEMPTED)", "1_2 ended without a result", "1_3 left the queue"],
    );
    assert!(mocked.0.results() == expected);
    assert_eq!(mocked.sizes("economy").iter().sum::<usize>(), 9 + 4);
}

#[test]
fn a_task_that_keeps_failing_is_given_up_with_its_log() {
    let mocked = one_solve();
    std::os::unix::fs::symlink("/bin/ls", mocked.0.path("not-pipeline")).unwrap();
    mocked.run(&["--worker", "not-pipeline", "--retries", "1"]).fails(
        1,
        &["Slurm task 2_0 failed, in the last of 2 attempts", "0.log", "its log ends", "No such file"],
    );
    assert_eq!(mocked.sizes("economy"), [1, 1]);
}

#[test]
fn a_file_that_joins_a_glob_in_the_queue_is_not_stored_under_the_old_key() {
    let mocked = Mocked::new("[stage.raw]\nkind = 'read'\npath = 'part_*.csv'\nresources = { cpus = 1 }\n");
    mocked.0.write("part_a.csv", "x\n1\n");
    mocked.before("task", &format!("printf 'x\\n2\\n' > '{}'", mocked.0.path("part_b.csv").display()));
    mocked.run(&[]).fails(1, &["its glob matches changed", "run again"]);
    std::fs::remove_file(mocked.0.path("part_b.csv")).unwrap();
    assert_eq!(mocked.0.ran(&[]), ["raw"]);
    assert_eq!(mocked.0.csv("raw", &[]), "x\n1\n");
}

#[test]
fn what_no_retry_can_mend_fails_at_once_with_its_remedy() {
    for (command, shell, words) in [
        (
            "task",
            "state PENDING PartitionConfig; exit",
            ["can never start: Slurm says PartitionConfig", "CPUs"],
        ),
        ("task", "state OUT_OF_MEMORY; exit", ["ran out of memory", "--mem"]),
        (
            "task",
            "sed -i \"s/ worker '[^']*'/ worker 0.0.9/\" \"$script\"",
            ["started by pipeline 0.0.9", "this very program"],
        ),
        (
            "sbatch",
            "echo 'invalid partition specified: x' >&2; exit 1",
            ["invalid partition specified", "--partition"],
        ),
        (
            "squeue",
            "echo 'Unable to contact slurm controller' >&2; exit 1",
            ["Unable to contact", "Slurm is up"],
        ),
    ] {
        let mocked = one_solve();
        mocked.before(command, shell);
        mocked.run(&[]).fails(1, &words);
        assert_eq!(mocked.sizes("economy").len(), usize::from(command == "task"));
        assert_eq!(mocked.0.path("mock/1_0.cancelled").exists(), shell.contains("PENDING"));
    }
    let project = one_solve().0;
    project
        .finish(on_slurm(&project, &[]).env("PATH", ""))
        .fails(1, &["cannot start `squeue`", "leave out --executor slurm"]);
}

#[test]
fn a_stages_own_error_is_shown_at_its_line_and_stops_the_rest_unless_told_not_to() {
    let failing = "[stage.bad]\nkind = 'command'\nrun = ['sh', '-c', 'echo singular matrix; exit 3']\noutputs = ['out.csv']\n";
    let mocked = Mocked::new(&format!("{failing}[stage.economy]\nkind = 'solve'\n{ECONOMY}"));
    mocked.before("task", &format!("case $name in *economy*) {HOLD};; esac"));
    let run = mocked
        .run(&[])
        .fails(1, &["stage `bad` failed", "singular matrix", "study.toml:1", "cancelling 1 task"]);
    assert_eq!((run.stages("skipped"), mocked.sizes("bad")), (vec!["economy".to_owned()], vec![1]));
    mocked.0.write("mock/go", "");
    assert_eq!(mocked.run(&["--keep-going"]).fails(1, &["singular matrix"]).stages("ran"), ["economy"]);
}

#[test]
fn files_that_appear_late_and_a_silent_controller_cause_no_retry() {
    // The task runs long after Slurm has called it complete.
    let late = one_solve();
    late.before("task", "state COMPLETED; sleep 2.5");
    // Its input is hidden from the node for a while.
    let hidden =
        Mocked::new(&format!("{READ}{}", stage("m", "moments", "raw", "moments = { x = 'mean(x)' }")));
    hidden.0.write("data.csv", SMALL_PANEL);
    hidden.before("task", "mkdir $MOCK/hidden; mv .pipeline/objects/* $MOCK/hidden; (sleep 1; mv $MOCK/hidden/* .pipeline/objects) &");
    let silent = one_solve();
    silent.before(
        "squeue",
        "if [ -s $MOCK/calls ]; then touch $MOCK/go; echo Socket timed out >&2; exit 1; fi",
    );
    silent.before("task", &format!("{HOLD}; sleep 0.5"));
    std::thread::scope(|scope| {
        for (mocked, lag) in [(&late, "60s"), (&hidden, "60s"), (&silent, "0")] {
            scope.spawn(move || {
                let said = mocked.run(&["--lag", lag]).succeeds().stderr;
                assert!(
                    mocked.0.read("mock/calls").lines().count() == 1 && !said.contains("damaged"),
                    "{said}"
                );
            });
        }
    });
}

#[test]
fn a_full_queue_is_fed_as_it_empties() {
    let mocked = Mocked::new(&sweep());
    let limit = "if [ $(($(cat $MOCK/*.task 2> /dev/null | grep -c '^PENDING\\|^RUNNING') + last)) -ge 3 ]; then echo QOSMaxSubmitJobPerUserLimit >&2; exit 1; fi";
    mocked.before("sbatch", limit);
    assert_contains(&mocked.run(&[]).succeeds().stderr, &["fewer tasks at a time"]);
    assert_eq!(mocked.sizes("economy").iter().sum::<usize>(), 9);
}

#[test]
fn a_job_that_is_held_says_why() {
    let mocked = one_solve();
    mocked.before("task", &format!("state PENDING JobHeldAdmin; {HOLD}"));
    let mut driver = start(&mocked.0, mocked.command(&[]));
    wait_until("it says why", || mocked.0.read("log").contains("waiting  Slurm job 1: JobHeldAdmin"));
    mocked.0.write("mock/go", "");
    assert!(driver.wait().unwrap().success());
}

#[test]
fn ctrl_c_cancels_the_jobs() {
    let mocked = Mocked::new(&sweep());
    mocked.before("task", HOLD);
    let mut driver = start(&mocked.0, mocked.command(&["--tasks", "3"]));
    wait_until("it has submitted", || mocked.0.read("log").contains("queued"));
    assert!(signal("INT", driver.id()) && driver.wait().unwrap().code().is_none());
    assert_contains(&mocked.0.read("log"), &["cancelled"]);
    let tasks: Vec<_> =
        contents(&mocked.0.path("mock")).into_keys().filter(|name| name.ends_with(".task")).collect();
    assert!(
        !tasks.is_empty()
            && tasks
                .iter()
                .all(|task| mocked.0.path(&format!("mock/{}", task.replace("task", "cancelled"))).exists())
    );
}

/// The tasks also keep to what they were given when the spec is edited under them.
#[test]
fn a_new_run_takes_over_the_jobs_of_one_that_died() {
    let spec = sweep() + &calibration();
    let mocked = Mocked::new(&spec);
    let expected = local_results(&mocked.0);
    mocked.before("task", &format!("case $name in *fit*) [ $last = 0 ] && return;; esac; {HOLD}"));
    let mut first = start(&mocked.0, mocked.command(&[]));
    wait_until("the sweep and the Halton points are out", || {
        mocked.0.read("log").matches("queued   fit").count() == 3
            && mocked.sizes("economy").iter().sum::<usize>() == 9
    });
    first.kill().unwrap();
    first.wait().unwrap();
    let mut second = start(&mocked.0, mocked.command(&[]));
    wait_until("it has found them", || {
        ["attached fit", "attached economy"].iter().all(|line| mocked.0.read("log").contains(line))
    });
    mocked.0.write(SPEC, "not a spec");
    mocked.0.write("mock/go", "");
    assert!(second.wait().unwrap().success(), "{}", mocked.0.read("log"));
    assert!(mocked.0.results() == expected);
    assert_eq!(
        (mocked.sizes("economy").iter().sum::<usize>(), mocked.sizes("fit")),
        (9, vec![1, 4, 2, 1, 2, 1])
    );
}
