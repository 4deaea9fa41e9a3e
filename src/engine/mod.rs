//! Compiles a spec into a DAG of jobs, and brings them up to date. It knows no particular kind of stage.

mod built;
pub mod cluster;
mod compile;
mod execute;
mod explain;
mod journal;
mod memory;
mod rows;
mod scheduler;
mod sweep;
mod templates;
mod work;

use std::sync::Arc;

use indexmap::IndexMap;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, Reversed};

pub use built::{Built, TableHandle};
pub use explain::{flat_settings, own_changes};
pub use memory::peak_bytes;
pub use scheduler::{Event, Options, Outcome, STACK_BYTES, Status, Want};

use crate::error::{Error, Result};
use crate::spec::{Common, DataSource, Diagnostic, Node, Spec};
use crate::stages::contract::{Plan, View};
use crate::stages::{Configured, Kind};
use sweep::Bindings;

/// A checked spec.
pub struct Study {
    pub spec: Spec,
    /// Edges lead from a job to those that need it, and always to a higher index.
    graph: DiGraph<Job, ()>,
    /// The jobs of each stage: one, or one for each value of a sweep.
    stages: IndexMap<String, Vec<usize>>,
}

/// A stage, or one instance of a swept stage.
pub struct Job {
    /// Such as `tfp`, or `tfp[eta=0.78]`.
    pub name: String,
    pub stage: String,
    pub kind: &'static Kind,
    pub is_synthetic: bool,
    /// What is known of the data files that it reads itself.
    pub source: DataSource,
    /// It reads data that is not declared public, or descends from a job that does.
    pub is_restricted: bool,
    /// It serves only as a stand-in that real data has replaced, so it runs only when asked for by name.
    pub is_idle: bool,
    bindings: Bindings,
    /// Its settings, with references still as written.
    written: Arc<Node>,
    /// The jobs of each stage that it names.
    upstream: IndexMap<String, Vec<usize>>,
    /// Its settings before anything has run, and whether results still have to be put into them.
    settings: Arc<Settings>,
    uses_results: bool,
    /// What it will read and make, as far as that is known before anything has run.
    pub plan: Plan,
}

/// A job's settings with every reference replaced.
struct Settings {
    node: Node,
    common: Common,
    configured: Configured,
}

impl Job {
    pub fn exports(&self) -> bool {
        self.settings.common.export
    }

    pub fn seed(&self) -> u64 {
        self.settings.common.seed
    }

    pub fn matched_files(&self) -> Option<&[std::path::PathBuf]> {
        self.settings.configured.stage.matched_files()
    }

    pub fn views(&self) -> Vec<View> {
        self.settings.configured.stage.views()
    }

    /// Each swept name, and its value in this instance.
    pub fn sweep_values(&self) -> Vec<(String, String)> {
        self.bindings.labels()
    }
}

impl Study {
    pub fn jobs(&self) -> impl ExactSizeIterator<Item = &Job> {
        self.graph.raw_nodes().iter().map(|node| &node.weight)
    }

    pub fn job(&self, job: usize) -> &Job {
        &self.graph[NodeIndex::new(job)]
    }

    /// The jobs that `job` needs, in order.
    pub fn needs(&self, job: usize) -> Vec<usize> {
        let mut needs: Vec<usize> = self.job(job).upstream.values().flatten().copied().collect();
        needs.sort_unstable();
        needs
    }

    fn has_one_reader(&self, job: usize) -> bool {
        !self.job(job).exports() && self.graph.neighbors(NodeIndex::new(job)).nth(1).is_none()
    }

    /// The jobs of a stage, or the one instance that has this name.
    pub fn select(&self, name: &str) -> Result<Vec<usize>> {
        let instance = || self.jobs().position(|job| job.name == name).map(|job| vec![job]);
        self.stages.get(name).cloned().or_else(instance).ok_or_else(|| match name.contains('[') {
            true => Error::unknown("instance", name, self.jobs().map(|job| &job.name)),
            false => Error::unknown("stage", name, self.stages.keys()),
        })
    }

    /// For each job, whether it is one of `targets` or is needed by one.
    pub fn closure(&self, targets: &[usize]) -> Vec<bool> {
        let (reversed, mut needed) = (Reversed(&self.graph), vec![false; self.graph.node_count()]);
        let mut search = Dfs::empty(reversed);
        search.stack.extend(targets.iter().map(|&job| NodeIndex::new(job)));
        while let Some(job) = search.next(reversed) {
            needed[job.index()] = true;
        }
        needed
    }

    /// Every file that the study reads: its specs, and then its stages'.
    pub fn files(&self) -> Vec<&std::path::PathBuf> {
        let of_stages =
            self.jobs().filter(|job| !job.is_idle).flat_map(|job| &job.plan.files).map(|(_, path, _)| path);
        self.spec.sources.files().chain(of_stages).collect::<indexmap::IndexSet<_>>().into_iter().collect()
    }

    /// Every job but the idle ones.
    pub fn active(&self) -> Vec<usize> {
        self.jobs().enumerate().filter(|(_, job)| !job.is_idle).map(|(number, _)| number).collect()
    }

    /// The job of a stage that is not swept.
    pub fn only_job(&self, stage: &str) -> Option<usize> {
        self.stages.get(stage)?.first().copied()
    }

    /// An error at its place in a job's settings.
    pub fn locate(&self, job: usize, error: Error) -> Diagnostic {
        self.job(job).settings.node.locate(error, &self.spec.sources)
    }
}
