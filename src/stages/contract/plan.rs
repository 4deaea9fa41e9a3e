//! A stage's declaration of what it reads and what it makes.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use indexmap::IndexMap;

use super::{Facts, Source};
use crate::error::{Error, Result, fail};
use crate::expr::Expr;
use crate::table::{Column, PanelKeys};

/// What is known of a table before it exists.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    /// `None` if only running can tell.
    pub columns: Option<Vec<String>>,
    pub panel: Option<PanelKeys>,
    /// The columns that name a row in a reference; if there are none, the first column does.
    pub keys: Vec<String>,
    /// The rows' names, where the settings fix them.
    pub rows: Option<Vec<String>>,
    /// Its rows may describe single firms, so it must not be shared if it comes from restricted data.
    pub is_firm_level: bool,
    /// It is a stack of panels, so several of its rows may be one firm's, and nothing says which.
    pub is_stacked: bool,
}

fn strings<S: ToString>(items: impl IntoIterator<Item = S>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

impl Shape {
    /// A table whose rows are named by `keys`, followed by the `values`.
    pub fn keyed<S: ToString>(keys: &[&str], values: impl IntoIterator<Item = S>) -> Self {
        Self {
            columns: Some([strings(keys), strings(values)].concat()),
            keys: strings(keys),
            ..Self::default()
        }
    }

    pub fn stats<S: ToString>(names: impl IntoIterator<Item = S>) -> Self {
        Self::keyed(&["name"], ["value"]).with_rows(names)
    }

    pub fn with_rows<S: ToString>(self, names: impl IntoIterator<Item = S>) -> Self {
        Self { rows: Some(strings(names)), ..self }
    }

    /// The same table once for each group, with the groups' columns in front.
    pub fn grouped(self, by: &[String]) -> Result<Self> {
        if by.is_empty() {
            return Ok(self);
        }
        let columns = self.columns.map(|columns| [by, &columns].concat());
        if let Some(name) = columns.as_deref().and_then(repeated) {
            return Err(Error::new(format!("the result would have two columns named `{name}`"))
                .remedy("derive the grouping column under another name")
                .word(name));
        }
        Ok(Self { columns, panel: None, keys: [by, &self.keys].concat(), rows: None, ..self })
    }

    pub fn require(&self, name: &str) -> Result<()> {
        match &self.columns {
            Some(columns) if !columns.iter().any(|column| column == name) => {
                Err(Error::unknown("column", name, columns))
            }
            _ => Ok(()),
        }
    }

    pub fn require_panel(&self) -> Result<&PanelKeys> {
        self.panel.as_ref().ok_or_else(PanelKeys::absent)
    }

    /// Checks that `expr` can be evaluated on this table.
    pub fn check(&self, expr: &Expr) -> Result<()> {
        expr.columns().into_iter().try_for_each(|name| self.require(name))?;
        if expr.needs_panel() { self.require_panel().map(drop) } else { Ok(()) }
    }

    /// Adds a column, or lets it replace one.
    pub fn add(&mut self, name: &str) -> Result<()> {
        if self.panel.as_ref().is_some_and(|keys| keys.contains(name)) {
            return Err(Error::new(format!("`{name}` indexes the panel, and cannot be changed"))
                .remedy("give the new column another name")
                .word(name));
        }
        if name.trim().is_empty() {
            fail!("a column needs a name"; "give it one");
        }
        if let Some(columns) =
            self.columns.as_mut().filter(|columns| !columns.iter().any(|column| column == name))
        {
            columns.push(name.to_owned());
        }
        Ok(())
    }
}

fn repeated(names: &[String]) -> Option<&String> {
    let mut seen = BTreeSet::new();
    names.iter().find(|name| !seen.insert(*name))
}

/// A stage as those that read it see it. The first table is its main one.
#[derive(Clone, Debug, Default)]
pub struct Interface {
    pub kind: &'static str,
    pub tables: IndexMap<String, Shape>,
    pub facts: Facts,
}

impl Interface {
    /// A table and its name; the main one by default.
    pub fn table(&self, name: Option<&str>) -> Result<(&String, &Shape)> {
        let found = name.map_or(self.tables.first(), |name| self.tables.get_key_value(name));
        found.ok_or_else(|| Error::unknown("table", name.unwrap_or_default(), self.tables.keys()))
    }
}

/// One instance of a stage that this one names.
#[derive(Clone)]
pub struct Upstream {
    /// The engine's number for it.
    pub job: usize,
    pub interface: Arc<Interface>,
    /// The sweep values that tell it from the other instances that are being collected.
    pub bindings: Vec<(String, String)>,
}

/// One table that a stage has opened.
#[derive(Clone)]
pub struct Reading {
    pub job: usize,
    pub table: String,
    pub shape: Shape,
    pub facts: Facts,
    /// The columns that it reads; `None` for all, in their order.
    pub columns: Option<BTreeSet<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileRole {
    /// Restricted, unless the stage's `source` says otherwise.
    Data,
    Code,
    /// What it says is in the settings, so its bytes are not in the key.
    Settings,
}

/// How much a stage computes. It decides what goes to a cluster, and what a stage is taken to need of `--memory`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Weight {
    /// Its time and memory follow the size of its data.
    #[default]
    Light,
    Heavy,
    /// It solves a model on every thread.
    Search,
}

#[derive(Clone, Default)]
pub struct Plan {
    /// The instances of each stage that this one names.
    upstream: IndexMap<String, Vec<Upstream>>,
    pub readings: IndexMap<String, Reading>,
    /// The files that it reads, each with the key that names it.
    pub files: Vec<(&'static str, PathBuf, FileRole)>,
    /// Paths whose matches, if they are globs, are among its files.
    pub globs: Vec<PathBuf>,
    /// Paths that would be among its files if they existed.
    pub possible_files: Vec<PathBuf>,
    /// If it is an exhibit, its title, which may be empty.
    pub exhibit: Option<String>,
    /// All that it makes or says may describe single firms.
    pub is_firm_level: bool,
    pub is_random: bool,
    pub weight: Weight,
    /// How many cells it makes, where its inputs do not tell.
    pub cells_made: u64,
    pub interface: Arc<Interface>,
    /// Tables that are an input's columns and then the stage's own, each with that input's slot.
    pub extensions: IndexMap<String, String>,
    /// Columns of labels from the spec, by table and name. They are attached outside the cache, so that editing
    /// one reruns nothing and yet shows at once.
    pub labels: Vec<(String, String, Column)>,
}

impl Plan {
    pub fn new(kind: &'static str, upstream: IndexMap<String, Vec<Upstream>>) -> Self {
        Self { upstream, interface: Arc::new(Interface { kind, ..Interface::default() }), ..Self::default() }
    }

    pub fn instances(&self, source: &Source) -> Result<&[Upstream]> {
        let found = self.upstream.get(&source.stage).filter(|instances| !instances.is_empty());
        found.map(Vec::as_slice).ok_or_else(|| Error::unknown("stage", &source.stage, self.upstream.keys()))
    }

    /// Opens a table under `slot`. A panel's id and time are always read.
    pub fn open_instance(&mut self, slot: &str, instance: &Upstream, table: Option<&str>) -> Result<Shape> {
        let (table, shape) = instance.interface.table(table)?;
        let reading = Reading {
            job: instance.job,
            table: table.clone(),
            shape: shape.clone(),
            facts: instance.interface.facts.clone(),
            columns: Some(shape.panel.iter().flat_map(PanelKeys::names).collect()),
        };
        self.readings.insert(slot.to_owned(), reading);
        Ok(shape.clone())
    }

    /// Opens the table that the setting `key` names, with `key` as its slot.
    pub fn open(&mut self, key: &str, source: &Source) -> Result<Shape> {
        let instance = self.instances(source)?[0].clone();
        self.open_instance(key, &instance, source.table.as_deref()).map_err(|error| error.at(key))
    }

    /// [`Self::open`], for a table that must be a panel.
    pub fn open_panel(&mut self, key: &str, source: &Source) -> Result<Shape> {
        let shape = self.open(key, source)?;
        shape.require_panel().map_err(|error| error.at(key))?;
        Ok(shape)
    }

    /// Opens several tables of a stage that must be of one of `kinds`, in the slots "key.table".
    pub fn open_stage(
        &mut self,
        key: &str,
        source: &Source,
        kinds: &[&str],
        tables: &[&str],
    ) -> Result<Arc<Interface>> {
        let instance = self.instances(source)?[0].clone();
        let wanted = kinds.iter().map(|kind| format!("`{kind}`")).collect::<Vec<_>>().join(" or ");
        if !kinds.contains(&instance.interface.kind) {
            let cause = format!(
                "`{key}` must name a {wanted} stage, but `{}` is a `{}` stage",
                source.stage, instance.interface.kind
            );
            return Err(Error::new(cause).remedy("name another stage").at(key));
        }
        if source.table.is_some() {
            return Err(Error::new(format!("`{key}` takes a whole {wanted} stage"))
                .remedy(format!("write \"{}\"", source.stage))
                .at(key));
        }
        for table in tables {
            self.open_instance(&format!("{key}.{table}"), &instance, Some(table))
                .map_err(|error| error.at(key))?;
        }
        Ok(instance.interface)
    }

    pub fn read<S: AsRef<str>>(&mut self, slot: &str, names: impl IntoIterator<Item = S>) -> Result<()> {
        let reading = &mut self.readings[slot];
        for name in names {
            reading.shape.require(name.as_ref())?;
            if let Some(columns) = &mut reading.columns {
                columns.insert(name.as_ref().to_owned());
            }
        }
        Ok(())
    }

    pub fn read_all(&mut self, slot: &str) {
        self.readings[slot].columns = None;
    }

    /// Reads what the expressions of the setting `key` need from the table `input`.
    pub fn evaluate<'a>(&mut self, key: &str, expressions: impl IntoIterator<Item = &'a Expr>) -> Result<()> {
        for expr in expressions {
            self.readings["input"].shape.check(expr).map_err(|error| error.at(key))?;
            self.read("input", expr.columns())?;
        }
        Ok(())
    }

    pub fn output(&mut self, table: &str, shape: Shape) {
        Arc::make_mut(&mut self.interface).tables.insert(table.to_owned(), shape);
    }

    /// Declares a table that is the one in `slot` with more columns. The others pass through unread, so a change
    /// to them reaches later stages without running this one.
    pub fn extend<S: AsRef<str>>(
        &mut self,
        table: &str,
        slot: &str,
        columns: impl IntoIterator<Item = S>,
    ) -> Result<()> {
        let mut shape = self.readings[slot].shape.clone();
        columns.into_iter().try_for_each(|name| shape.add(name.as_ref()))?;
        self.extensions.insert(table.to_owned(), slot.to_owned());
        self.output(table, shape);
        Ok(())
    }

    pub fn state<S: ToString>(&mut self, fact: &str, values: impl IntoIterator<Item = S>) {
        Arc::make_mut(&mut self.interface).facts.insert(fact.to_owned(), strings(values));
    }
}
