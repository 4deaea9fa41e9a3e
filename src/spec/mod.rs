//! TOML to checked settings. Every value keeps its place in its file, so that any error can show the line.

mod deserializer;
mod diagnostic;
mod document;
mod load;
mod overrides;
mod portable;
mod references;
mod resources;
mod shorthand;

use std::path::PathBuf;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

pub use deserializer::{Argument, FilePath};
pub use diagnostic::Diagnostic;
pub use document::{Node, Sources, Value, read_toml};
pub use overrides::LoneStage;
pub use portable::Portable;
pub use references::{Reference, Results, Scope};
pub use resources::{Executor, Resources, memory_bytes, quantity, seconds};

/// A spec with its `extends` and `--set` applied, and its references still as written.
pub struct Spec {
    pub sources: Sources,
    pub path: PathBuf,
    pub name: String,
    pub title: Option<String>,
    pub seed: u64,
    pub cache: PathBuf,
    pub out: PathBuf,
    pub params: IndexMap<String, Node>,
    pub stages: IndexMap<String, Node>,
    pub expectations: Vec<Node>,
}

/// The study as a whole.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Pipeline {
    /// Names the results folder. By default it is the file's name.
    name: Option<String>,
    /// A line that heads the summary.
    title: Option<String>,
    /// Every random stream derives from this, the stage's `seed` and a replicate number. By default it is 1.
    seed: Option<u64>,
    /// A spec to start from.
    #[serde(rename = "extends")]
    _extends: Option<FilePath>,
    /// The cache's folder. By default it is `.pipeline` beside the spec.
    cache: Option<FilePath>,
    /// The results folder. By default it is `results/NAME` beside the spec.
    out: Option<FilePath>,
}

/// The keys that every stage takes.
#[derive(Deserialize, JsonSchema)]
pub struct Common {
    /// What the stage does; `pipeline kinds` lists the kinds.
    #[serde(rename = "kind")]
    _kind: String,
    /// A note for readers of the spec. It is no part of the cache key.
    #[serde(default, rename = "why")]
    _why: Option<String>,
    /// Makes an instance of this stage, and of all that follow it up to a `collect`, for each value.
    #[serde(default, rename = "for_each")]
    #[schemars(with = "Option<IndexMap<String, Vec<serde_json::Value>>>")]
    _for_each: Option<serde::de::IgnoredAny>,
    /// Chooses another random stream for this stage.
    #[serde(default)]
    pub seed: u64,
    /// Also writes the stage's panels and large tables to the results folder, as Parquet.
    #[serde(default)]
    pub export: bool,
    /// For a stage that reads data files: where they come from, and whether they may be shared.
    #[serde(rename = "source")]
    _source: Option<DataSource>,
    /// What it needs of a cluster, or of `--memory`: { time = "2h", memory = "8GB", cpus = 4 }. It is no part of the cache key.
    pub resources: Option<Resources>,
    /// Another stage whose keys this one starts from, `kind` among them.
    #[serde(default, rename = "like")]
    _like: Option<String>,
    /// Keys to drop from the stage that this one extends or is like, such as "where" or "free.psi".
    #[serde(default, rename = "unset")]
    _unset: Vec<String>,
}

pub const COMMON_KEYS: [&str; 9] =
    ["kind", "why", "for_each", "seed", "export", "source", "resources", "like", "unset"];

/// For a replication package. It describes only a file that its own spec, or one that this extends, names: not
/// one that `--set` puts in its place.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Source")]
pub struct DataSource {
    /// What the data is.
    pub title: Option<String>,
    /// How to cite it.
    pub citation: Option<String>,
    /// Where it is found.
    pub url: Option<String>,
    /// Its licence, or terms of use.
    pub licence: Option<String>,
    /// How others can get it, and at what cost in time and money.
    pub access: Option<String>,
    /// Whether it may be passed on. If not, neither it nor a firm-level table from it enters a report or a package.
    #[serde(default)]
    pub public: bool,
}

/// One `--set`, with the folder that its paths start from.
#[derive(Clone)]
pub struct Override {
    pub text: String,
    pub folder: PathBuf,
}

/// One row of the scorecard.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    /// What is compared, and where it was published.
    pub label: String,
    /// The computed number, as a reference such as "${economy.stats.loss}".
    pub value: f64,
    /// The number to compare it with.
    pub published: f64,
    /// The largest absolute difference that counts as a match.
    pub tolerance: f64,
    /// Why the two differ, if they are known to.
    pub known_gap: Option<String>,
    /// The same, but it holds only while the value comes from synthetic data.
    pub synthetic_gap: Option<String>,
}
