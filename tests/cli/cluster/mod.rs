//! `--executor slurm`, against a mock that can play Slurm's mishaps, and against a real Slurm.
#![cfg(unix)]

mod mishaps;
mod real;

use std::collections::BTreeMap;
use std::fs::File;
use std::process::{Child, Command, Stdio};

use crate::harness::*;

const ECONOMY: &str = "model = 'firm-dynamics'\nparameters = { grid_step = 0.4 }\n";

/// Nine solves, and a light stage after them.
fn sweep() -> String {
    let thetas = "for_each = { theta = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9] }";
    let solves = format!(
        "[stage.economy]\nkind = 'solve'\n{}{thetas}\n",
        ECONOMY.replace(" }", ", theta = '${theta}' }")
    );
    solves + &stage("all", "collect", "economy", "")
}

/// Six batches of Halton points, and then two local searches.
fn calibration() -> String {
    let search = "free = { theta = [0.1, 0.9] }\ntargets = { leverage = 0.15 }\nstarts = 60\nsearches = 2\nmethod = 'gauss-newton'";
    format!("[stage.fit]\nkind = 'calibrate'\n{ECONOMY}{search}\n")
}

/// The results of a run on this machine, which then leaves no trace.
fn local_results(project: &Project) -> BTreeMap<String, Vec<u8>> {
    project.run(&[]);
    let results = project.results();
    project.reset();
    results
}

fn on_slurm(project: &Project, arguments: &[&str]) -> Command {
    project.command(&[&["run", SPEC, "--json", "--executor", "slurm"], arguments].concat())
}

/// With its progress in the file `log`.
fn start(project: &Project, mut command: Command) -> Child {
    command.stdout(Stdio::null()).stderr(File::create(project.path("log")).unwrap()).spawn().unwrap()
}

/// A project with mock.sh as its Slurm, whose arrays have at most four tasks.
struct Mocked(Project);

impl Mocked {
    fn new(spec: &str) -> Self {
        let project = Project::new(spec);
        project.write("mock/calls", "");
        for name in ["sbatch", "squeue", "scancel", "scontrol"] {
            std::os::unix::fs::symlink(
                format!("{ROOT}/tests/cli/cluster/mock.sh"),
                project.path(&format!("mock/{name}")),
            )
            .unwrap();
        }
        Self(project)
    }

    fn before(&self, command: &str, shell: &str) {
        self.0.write(&format!("mock/before-{command}"), shell);
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let (mut command, mock) = (on_slurm(&self.0, arguments), self.0.path("mock"));
        command
            .env("PATH", format!("{}:{}", mock.display(), std::env::var("PATH").unwrap()))
            .env("MOCK", mock);
        command
    }

    #[track_caller]
    fn run(&self, arguments: &[&str]) -> Output {
        self.0.finish(&mut self.command(arguments))
    }

    /// sbatch's arguments, for each array of a stage.
    fn arrays(&self, stage: &str) -> Vec<String> {
        let calls = self.0.read("mock/calls");
        calls
            .lines()
            .filter(|call| call.contains(&format!("--job-name=pipeline-{stage}-")))
            .map(str::to_owned)
            .collect()
    }

    fn sizes(&self, stage: &str) -> Vec<usize> {
        let size =
            |call: &String| call.split_once("--array=0-").unwrap().1[..1].parse::<usize>().unwrap() + 1;
        self.arrays(stage).iter().map(size).collect()
    }
}

#[test]
fn sweeps_and_searches_become_arrays_and_give_the_same_bits() {
    let mocked = Mocked::new(&(sweep() + &calibration()));
    let expected = local_results(&mocked.0);
    assert_eq!(mocked.run(&[]).succeeds().stages("ran").len(), 11);
    assert!(mocked.0.results() == expected);
    assert_eq!((mocked.sizes("economy").iter().sum::<usize>(), mocked.sizes("all").len()), (9, 0));
    // The stage, its Halton points, the stage, its searches, and the stage.
    assert_eq!(mocked.sizes("fit"), [1, 4, 2, 1, 2, 1]);
    assert!(mocked.0.ran(&[]).is_empty() && mocked.run(&[]).stages("ran").is_empty());

    mocked.0.write("mock/before-task", "");
    let forced = mocked.run(&["--force", "fit", "--tasks", "3"]).succeeds();
    assert_eq!(
        (forced.stages("ran"), &mocked.sizes("fit")[6..]),
        (vec!["fit".to_owned()], &[1, 3, 1, 2, 1][..])
    );
    assert!(mocked.0.results() == expected);
}

#[test]
fn bootstraps_draws_and_replications_give_the_same_bits() {
    let design = "ranges = { theta = [0.2, 0.8] }\ndraws = 6";
    let auxiliary = "free = { theta = [0.1, 0.9] }\ntargets = 'draws'\nmoments = ['leverage']\nmethod = 'auxiliary'\ntraining = 12\nvalidation = 4";
    let mocked = Mocked::new(
        &[
            "[stage.raw]\nkind = 'synthesize'\npreset = 'ar1'\nyears = [1, 5]\nfirms = 400\n",
            &stage("firms", "clean", "raw", "steps = [{ derive = { half = 'firm > 200', y = 'exp(log_tfp)', w = '0.5 * exp(0.9 * log_tfp)' } }]"),
            &stage("means", "moments", "firms", "moments = { level = 'mean(log_tfp)' }\nby = ['half']\nbootstrap = 21"),
            &stage("moves", "transitions", "firms", "variable = 'log_tfp'\ncuts = [0.3, 0.7]\nbootstrap = 9"),
            &stage("tfp", "productivity", "firms", "method = 'factor-shares'\noutput = 'y'\ncapital = 'y + w'\nlabour = 'w'\neta = 0.8\nbootstrap = 9"),
            &format!("[stage.draws]\nkind = 'sensitivity'\n{ECONOMY}{design}\n"),
            &format!("[stage.again]\nkind = 'calibrate'\n{ECONOMY}{auxiliary}\n"),
            "[stage.log]\nkind = 'command'\nrun = ['sh', 'copy.sh']\ninputs = { 'in.csv' = 'firms.log' }\noutputs = ['out.csv']\n",
        ]
        .concat(),
    );
    mocked.0.write("copy.sh", "cp in.csv out.csv");
    let expected = local_results(&mocked.0);
    mocked.run(&["--tasks", "2"]).succeeds();
    assert!(mocked.0.results() == expected);
    for (stage, sizes) in [
        ("means", &[1, 4, 1][..]),
        ("moves", &[1, 2, 1]),
        ("tfp", &[1, 2, 1]),
        ("draws", &[1, 2, 1]),
        ("again", &[1, 2, 1, 2, 1, 2, 1]),
        ("log", &[1]),
        ("firms", &[]),
    ] {
        assert_eq!(mocked.sizes(stage), sizes, "{stage}");
    }
}

#[test]
fn resources_reach_sbatch_and_nothing_reaches_a_shell() {
    let hostile = "a b'; touch caught; $(touch caught) `touch caught` %a \\ \"";
    let stages = format!(
        "[pipeline]\ncache = '''{hostile}'''\n[stage.one]\nkind = 'solve'\n{ECONOMY}resources = {{ cpus = 2, memory = '2GB', account = '''{hostile}''' }}\n\
         [stage.here]\nkind = 'solve'\n{}resources = {{ executor = 'local' }}\n\
         [stage.odd]\nkind = 'command'\nrun = ['sh', '-c', 'echo x > out.txt']\noutputs = ['out.txt']\nenv = {{ V = '${{v}}' }}\nfor_each = {{ v = ['''{hostile}'''] }}\n",
        ECONOMY.replace("0.4", "0.3")
    );
    let mocked = Mocked::new(&stages);
    let run =
        mocked.run(&["--partition", "long", "--time", "1-0", "--cpus", "8", "--sbatch=--qos=low"]).succeeds();
    assert_eq!(run.stages("ran").len(), 3);
    assert_contains(
        &mocked.arrays("one")[0],
        &["--qos=low --partition=long --account=a b';", "--time=1440 --mem=2048M --cpus-per-task=2"],
    );
    assert_contains(&mocked.arrays("odd")[0], &["--time=1440 --cpus-per-task=8"]);
    assert!(mocked.arrays("here").is_empty() && !mocked.0.path("caught").exists());
}
