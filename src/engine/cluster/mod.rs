//! Heavy stages as Slurm jobs, through a cache that every node can reach.
//!
//! The driver writes an order for a stage, and a task runs it. A stage that meets many independent parts, such as
//! Halton points or replicates, stops and reports them. Other tasks each run it as far as their own batch and store
//! that, and then the stage runs again and finds them all. So every machine runs the same code on the same values.

mod dispatch;
mod judge;
mod protocol;
mod share;
mod slurm;
mod submit;
mod worker;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub(super) use dispatch::{Request, dispatch};
pub(super) use protocol::Order;
pub use worker::Task;

use crate::error::Result;
use crate::spec::{Executor, Resources};
use crate::stages::contract::Weight;

/// A light stage that reads and makes more than this is too much for a login node.
const LARGE_DATA: u64 = 250 << 20;

pub struct Settings {
    /// For whatever a stage does not set itself.
    pub resources: Resources,
    /// Further arguments for sbatch.
    pub sbatch: Vec<String>,
    /// This program, where the nodes find it.
    pub worker: PathBuf,
    /// How many times a lost task is tried again.
    pub retries: usize,
    /// How long a file may take to appear on another machine.
    pub lag: Duration,
    /// The most tasks to have waiting or running at once.
    pub max_queued: usize,
}

pub struct Cluster {
    settings: Settings,
    live: Mutex<Live>,
}

/// It is locked during a submission, so that an interruption cannot miss one.
#[derive(Default)]
struct Live {
    /// Slurm's ids of the arrays that this run waits for.
    jobs: BTreeSet<String>,
    is_stopped: bool,
}

impl Cluster {
    pub fn new(settings: Settings) -> Self {
        Self { settings, live: Mutex::default() }
    }

    fn live(&self) -> MutexGuard<'_, Live> {
        self.live.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Cancels the jobs that this run waits for, and lets it submit no more. Gives their ids.
    pub fn stop(&self) -> Result<Vec<String>> {
        let mut live = self.live();
        live.is_stopped = true;
        let jobs: Vec<String> = std::mem::take(&mut live.jobs).into_iter().collect();
        slurm::cancel(&jobs).map(|()| jobs)
    }

    /// What a stage gets there, if it is one for the cluster. `own` is what the spec says of it.
    pub(super) fn resources_for(
        &self,
        own: Option<&Resources>,
        weight: Weight,
        data_bytes: u64,
    ) -> Option<Resources> {
        let is_wanted = match own {
            Some(own) => own.executor != Some(Executor::Local),
            None => weight != Weight::Light || data_bytes > LARGE_DATA,
        };
        is_wanted.then(|| own.cloned().unwrap_or_default().or(&self.settings.resources))
    }
}
