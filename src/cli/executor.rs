//! The options that say where stages run, and the command that a cluster's tasks run.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;

use super::{Exit, start_threads, terminal};
use crate::engine::cluster::{Cluster, Settings, Task};
use crate::error::{Error, Result};
use crate::spec::{Executor, Resources, seconds};

#[derive(Args)]
#[command(next_help_heading = "Cluster (a stage's own `resources` come first)")]
pub struct ExecutorArgs {
    /// With `slurm`, heavy stages run as jobs, through a cache that the nodes share
    #[arg(long, value_enum, default_value = "local")]
    executor: Executor,
    /// Slurm's partition
    #[arg(long, value_name = "NAME")]
    partition: Option<String>,
    /// The account that Slurm charges
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// The time limit of each task, such as 2h or 1-12:00:00
    #[arg(long, value_name = "LIMIT")]
    time: Option<String>,
    /// The memory of each task, such as 4GB
    #[arg(long, value_name = "SIZE")]
    mem: Option<String>,
    /// The CPUs of each task
    #[arg(long, alias = "cpus-per-task", value_name = "N")]
    cpus: Option<NonZeroUsize>,
    /// Among how many tasks to divide a sweep, or a stage's solves or replicates [default: up to 100]
    #[arg(long, value_name = "N")]
    tasks: Option<NonZeroUsize>,
    /// The most tasks to have waiting or running at once
    #[arg(long, value_name = "N", default_value = "1000")]
    max_queued: NonZeroUsize,
    /// How many times to try a lost task again
    #[arg(long, value_name = "N", default_value = "3")]
    retries: usize,
    /// How long a file may take to appear on another machine
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = lag)]
    lag: Duration,
    /// A further argument for sbatch, such as --sbatch=--qos=long
    #[arg(long, value_name = "ARGUMENT", allow_hyphen_values = true)]
    sbatch: Vec<String>,
    /// Where the nodes find this program [default: where it is here]
    #[arg(long, value_name = "PATH")]
    worker: Option<PathBuf>,
}

fn lag(text: &str) -> Result<Duration> {
    seconds(text).map(|seconds| Duration::from_secs(seconds.min(86_400)))
}

impl ExecutorArgs {
    pub fn cluster(&self) -> Result<Option<Arc<Cluster>>, Exit> {
        let resources = Resources {
            executor: None,
            partition: self.partition.clone(),
            account: self.account.clone(),
            time: self.time.clone(),
            memory: self.mem.clone(),
            cpus: self.cpus,
            tasks: self.tasks,
        };
        resources.check().map_err(|error| Exit::Misused.because(error))?;
        if self.executor == Executor::Local {
            // Going on would start a cluster's work on its login node.
            if resources != Resources::default() || !self.sbatch.is_empty() || self.worker.is_some() {
                let remedy = "add --executor slurm; on this machine, --jobs and --memory set the limits";
                return Err(
                    Exit::Misused.because(Error::new("some options are for a cluster").remedy(remedy))
                );
            }
            return Ok(None);
        }
        let worker = self.worker.as_ref().map_or_else(std::env::current_exe, std::path::absolute);
        let settings = Settings {
            resources,
            sbatch: self.sbatch.clone(),
            worker: worker.map_err(|error| {
                Error::new(format!("cannot find this program: {error}")).remedy("set --worker")
            })?,
            retries: self.retries,
            lag: self.lag,
            max_queued: self.max_queued.get(),
        };
        Ok(Some(Arc::new(Cluster::new(settings))))
    }
}

/// Every version must keep these arguments, so that it can refuse another's work by name.
#[derive(Args)]
pub struct Worker {
    build: String,
    folder: PathBuf,
    task: usize,
}

impl Worker {
    pub fn execute(self) -> Result<(), Exit> {
        let task = Task::open(&self.build, self.folder, self.task)?;
        // Where Slurm does not confine a task, it can see every core of its node.
        let granted = ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"]
            .iter()
            .find_map(|name| std::env::var(name).ok()?.parse().ok());
        start_threads(granted.or(Some(NonZeroUsize::MIN)))?;
        Ok(task.run(terminal::remark)?)
    }
}
