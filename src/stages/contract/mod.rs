//! What a kind of stage and the engine promise each other.
//!
//! A stage first plans: it says which columns it reads and which tables it makes. The engine keys the cache on
//! that plan, and hands `run` those columns and nothing else, so a stage cannot depend on what is not in its key.

mod journal;
mod plan;

use std::borrow::Cow;
use std::collections::BTreeMap;

use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use journal::{Advance, Journal, Parts};
pub use plan::{FileRole, Interface, Plan, Reading, Shape, Upstream, Weight};

use crate::error::{Error, Result};
use crate::exhibits::Chart;
use crate::numerics::random::Seed;
use crate::table::Table;

pub trait Stage: Send + Sync {
    /// The stages that its keys name, each with its key.
    fn sources(&self) -> Vec<(&'static str, &Source)>;

    /// A stage that is named but not needed, such as a stand-in beside real data.
    fn unused_source(&self) -> Option<(&'static str, &Source)> {
        None
    }

    /// The files that its globs matched when its settings were read. Settings that are read again may match others.
    fn matched_files(&self) -> Option<&[std::path::PathBuf]> {
        None
    }

    /// Whether its data is made up. So is everything that descends from it.
    fn is_synthetic(&self) -> bool {
        false
    }

    /// Whether it takes all instances of a sweep's dimension as its input, and so ends that dimension.
    fn collects(&self, _dimension: &str) -> bool {
        false
    }

    /// Checks the settings against the shapes of the inputs. It is called before anything runs, when a number
    /// that comes from a result is NaN, and again with the real values.
    fn plan(&self, plan: &mut Plan) -> Result<()>;

    fn run(&self, inputs: &mut Inputs) -> Result<Output>;

    /// How the report shows it. With none, the report shows its main table, if that is small.
    fn views(&self) -> Vec<View> {
        Vec::new()
    }
}

/// A way to show one of a stage's tables.
pub enum View {
    Table(&'static str),
    /// One that cannot be drawn, as with too many groups, is left out.
    Chart(&'static str, Box<Chart>),
    /// An account of rows lost, with the columns to show.
    Attrition(&'static str, &'static [&'static str]),
}

/// What must be said of a result wherever it is shown.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Labels {
    pub synthetic: bool,
    pub unconverged: bool,
}

impl Labels {
    pub fn or(self, other: Self) -> Self {
        Self {
            synthetic: self.synthetic || other.synthetic,
            unconverged: self.unconverged || other.unconverged,
        }
    }

    pub fn words(self) -> Vec<&'static str> {
        [(self.synthetic, "synthetic"), (self.unconverged, "unconverged")]
            .into_iter()
            .filter_map(|(on, word)| on.then_some(word))
            .collect()
    }

    /// A note, and then the labels as sentences; `None` if there is nothing to say.
    pub fn after(self, note: Option<&str>) -> Option<String> {
        let sentences = [
            (self.synthetic, "Computed from synthetic data."),
            (self.unconverged, "Rests on an unconverged solution."),
        ];
        let sentences: Vec<&str> = note
            .into_iter()
            .chain(sentences.into_iter().filter_map(|(on, sentence)| on.then_some(sentence)))
            .collect();
        (!sentences.is_empty()).then(|| sentences.join(" "))
    }

    pub fn note(self) -> Option<String> {
        self.after(None)
    }
}

/// A stage's main table, `"stage"`, or another, `"stage.table"`.
#[derive(Clone, Debug)]
pub struct Source {
    pub stage: String,
    pub table: Option<String>,
}

impl Source {
    pub fn parse(text: &str) -> Result<Self> {
        let (stage, table) =
            text.split_once('.').map_or((text, None), |(stage, table)| (stage, Some(table.to_owned())));
        Ok(Self { stage: stage.to_owned(), table })
    }
}

impl<'de> Deserialize<'de> for Source {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        crate::error::parse_setting(deserializer, "a stage's name", Self::parse)
    }
}

/// A stage's name stays out of keys: the values that are read from it go in.
impl Serialize for Source {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str("a stage")
    }
}

impl JsonSchema for Source {
    fn schema_name() -> Cow<'static, str> {
        "stage".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string" })
    }
}

/// What a stage tells those that read it, beside its tables: the name of its model, for one.
pub type Facts = BTreeMap<String, Vec<String>>;

/// The columns that a stage planned to read, by the slot that it gave each table.
pub struct Inputs<'a> {
    pub tables: IndexMap<String, (Table, Facts)>,
    pub seed: Option<Seed>,
    /// For an exhibit, which must print them. They are in its key.
    pub labels: Labels,
    /// A folder for temporary files, as private as the cache.
    pub scratch: std::path::PathBuf,
    pub journal: &'a dyn Journal,
}

impl Inputs<'_> {
    fn slot(&self, slot: &str) -> Result<&(Table, Facts)> {
        self.tables.get(slot).ok_or_else(|| unplanned(slot))
    }

    pub fn table(&self, slot: &str) -> Result<&Table> {
        Ok(&self.slot(slot)?.0)
    }

    /// The table itself, so that each column that the stage replaces is freed.
    pub fn take(&mut self, slot: &str) -> Result<Table> {
        Ok(std::mem::take(&mut self.tables.get_mut(slot).ok_or_else(|| unplanned(slot))?.0))
    }

    /// Empty if the stage behind `slot` states no such fact.
    pub fn fact(&self, slot: &str, name: &str) -> Result<&[String]> {
        Ok(self.slot(slot)?.1.get(name).map_or(&[], Vec::as_slice))
    }

    pub fn seed(&self) -> Result<Seed> {
        self.seed.ok_or_else(|| unplanned("a seed"))
    }
}

fn unplanned(what: &str) -> Error {
    Error::new(format!("internal error: the stage used `{what}` without planning to"))
}

/// A stage's result. Its texts are cached with it, so they must not mention paths or stages' names.
#[derive(Default)]
pub struct Output {
    /// For a table that extends an input, only the new columns.
    pub tables: IndexMap<String, Table>,
    /// The result in a line.
    pub headline: String,
    /// Rows left out, and guesses made.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub unconverged: bool,
    /// Results that are not tables, by what follows the stage's name and a dot in the results folder.
    pub files: IndexMap<String, Vec<u8>>,
    /// Some group turned out to be a single firm.
    pub is_firm_level: bool,
}

impl Output {
    pub fn new(headline: impl Into<String>) -> Self {
        Self { headline: headline.into(), ..Self::default() }
    }

    pub fn with(mut self, name: &str, table: Table) -> Self {
        self.tables.insert(name.to_owned(), table);
        self
    }
}
