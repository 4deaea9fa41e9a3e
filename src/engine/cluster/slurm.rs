//! Slurm's commands, and what their answers mean. Only sbatch, squeue, scancel and scontrol are used: many
//! clusters have no sacct.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::error::{Error, Result, fail};
use crate::spec::Resources;

/// Slurm's own default, for a cluster that does not tell.
const USUAL_MAX_ARRAY_SIZE: usize = 1001;

const ENDED: [&str; 10] = [
    "COMPLETED",
    "FAILED",
    "CANCELLED",
    "TIMEOUT",
    "OUT_OF_MEMORY",
    "NODE_FAIL",
    "BOOT_FAIL",
    "DEADLINE",
    "PREEMPTED",
    "REVOKED",
];

/// Parts of the reasons for which Slurm accepts a job and then leaves it pending for ever.
const HOPELESS: [&str; 10] = [
    "PartitionConfig",
    "PartitionNodeLimit",
    "PartitionTimeLimit",
    "DependencyNeverSatisfied",
    "BadConstraints",
    "InvalidQOS",
    "NotAllowed",
    "MaxMemPerLimit",
    "PerJob",
    "PerNode",
];

/// A line of squeue.
#[derive(Clone)]
pub struct Queued {
    pub name: String,
    /// The array's id, and the task's index in it.
    pub job: String,
    pub task: usize,
    pub state: String,
    pub reason: String,
}

impl Queued {
    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.trim().splitn(4, '|');
        let (job, task) = fields.next()?.split_once('_')?;
        let [state, name, reason] = [fields.next()?, fields.next()?, fields.next()?].map(str::to_owned);
        Some(Self { name, job: job.to_owned(), task: task.parse().ok()?, state, reason })
    }

    pub fn has_ended(&self) -> bool {
        ENDED.contains(&self.state.as_str())
    }

    pub fn is_pending(&self) -> bool {
        self.state == "PENDING"
    }

    pub fn can_never_start(&self) -> bool {
        self.is_pending() && HOPELESS.iter().any(|part| self.reason.contains(part))
    }

    /// It waits for something other than its turn, which may need a person.
    pub fn is_held_up(&self) -> bool {
        self.is_pending() && !["None", "Priority", "Resources", "BeginTime"].contains(&self.reason.as_str())
    }

    /// A node could not launch it, and Slurm holds it until somebody asks again.
    pub fn is_stranded(&self) -> bool {
        self.is_pending() && self.reason.replace('_', " ").contains("requeued held")
    }
}

/// Runs one of Slurm's commands, and gives what it printed.
fn ask(command: &mut Command) -> Result<String> {
    // Ctrl-C must not end an sbatch whose job may already exist.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(command, 0);
    let program = command.get_program().display().to_string();
    let output = command.stdin(Stdio::null()).output().map_err(|error| {
        Error::new(format!("cannot start `{program}`: {error}"))
            .remedy("run this on a machine that can submit Slurm jobs, or leave out --executor slurm")
    })?;
    if !output.status.success() {
        fail!("`{program}` failed: {}", String::from_utf8_lossy(&output.stderr).trim().replace('\n', "; "));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The user's array tasks, with those that ended lately. Asking for no job by id keeps a job that Slurm has
/// forgotten apart from a controller that is down.
pub fn queue() -> Result<Vec<Queued>> {
    let mut command = Command::new("squeue");
    // These would hide jobs, which would then be taken for lost.
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SQUEUE_")) {
        command.env_remove(name);
    }
    command.args(["--me", "--all", "-h", "-r", "-t", "all", "-o", "%i|%T|%j|%r"]);
    Ok(ask(&mut command)?.lines().filter_map(Queued::parse).collect())
}

pub fn cancel(jobs: &[String]) -> Result<()> {
    jobs.chunks(1000).try_for_each(|jobs| {
        let by_hand = || format!("cancel them with: scancel {}", jobs.join(" "));
        ask(Command::new("scancel").args(jobs)).map(drop).map_err(|error| error.remedy(by_hand()))
    })
}

/// The most tasks that one array may have.
pub fn max_array_size() -> usize {
    let config = ask(Command::new("scontrol").args(["show", "config"])).unwrap_or_default();
    let number_after = |key: &str| {
        let rest = config.split_once(key)?.1.trim_start_matches([' ', '=']);
        rest.split(|c: char| !c.is_ascii_digit()).next()?.parse::<usize>().ok()
    };
    let limits = ["MaxArraySize", "max_array_tasks"].into_iter().filter_map(number_after);
    limits.min().unwrap_or(USUAL_MAX_ARRAY_SIZE).max(1)
}

/// Whether sbatch may take the same job later: the user's or the cluster's queue is full, or nobody answered.
pub fn is_passing(refusal: &Error) -> bool {
    ["SubmitJob", "MaxSubmit", "temporarily", "Unable to contact", "timed out"]
        .iter()
        .any(|part| refusal.cause.contains(part))
}

/// Submits `script` as an array, and gives its id. Every setting is an argument of its own, which no shell reads.
pub fn submit(
    name: &str,
    script: &Path,
    tasks: usize,
    resources: &Resources,
    more: &[String],
) -> Result<String> {
    let settings = [
        ("partition", resources.partition.clone()),
        ("account", resources.account.clone()),
        ("time", resources.minutes().map(|minutes| minutes.to_string())),
        ("mem", resources.bytes().map(|bytes| format!("{}M", bytes.div_ceil(1 << 20)))),
        ("cpus-per-task", resources.cpus.map(|cpus| cpus.to_string())),
        ("job-name", Some(name.to_owned())),
        ("array", Some(format!("0-{}", tasks - 1))),
        // The script opens its own log: Slurm would expand a `%` in the path, and not wait for a lagging folder.
        ("output", Some("/dev/null".to_owned())),
    ];
    let settings = settings.into_iter().filter_map(|(key, value)| Some(format!("--{key}={}", value?)));
    let answer = ask(Command::new("sbatch")
        .env_remove("SBATCH_WAIT")
        // A run that is itself a job would pass its own count on to the tasks.
        .env_remove("SLURM_CPUS_PER_TASK")
        .args(more)
        .args(settings)
        .arg("--parsable")
        .arg(script))?;
    // A site's filter may print lines of its own, and a federation adds the cluster's name.
    let mut ids = answer.lines().filter_map(|line| line.split(';').next()?.trim().parse::<u64>().ok());
    ids.next_back()
        .map(|id| id.to_string())
        .ok_or_else(|| Error::new(format!("`sbatch` gave no job id: {answer}")))
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// Nothing from a spec is in it but the cache's path.
pub fn script(worker: &str, build: &str, folder: &str, lag_seconds: u64) -> String {
    let [worker, build, folder] = [worker, build, folder].map(quoted);
    format!(
        r#"#!/bin/sh
folder={folder}
waited=0
until [ -d "$folder" ] || [ "$waited" -ge {lag_seconds} ]; do sleep 1; waited=$((waited + 1)); done
exec >>"$folder/$SLURM_ARRAY_TASK_ID.log" 2>&1
exec {worker} worker {build} "$folder" "$SLURM_ARRAY_TASK_ID"
"#
    )
}
