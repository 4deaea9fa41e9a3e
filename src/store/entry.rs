//! Entries: what a stage was given, and what it produced.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Store, digest_of};
use crate::error::Result;

/// Everything that a stage's result depends on. Its digest is the key, and the difference between two is the
/// reason for a rerun, so that the two cannot disagree.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub kind: String,
    /// A digest of the source code that the kind rests on.
    pub code: String,
    pub settings: serde_json::Value,
    /// The study's seed and the stage's, if the stage draws random numbers.
    pub seeds: Option<(u64, u64)>,
    /// The checksums of the files that it reads.
    pub files: Vec<String>,
    pub inputs: IndexMap<String, InputDescription>,
    /// What an exhibit must say of itself, such as "synthetic".
    pub labels: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputDescription {
    pub rows: usize,
    /// The digest of the values of each column that is read.
    pub columns: IndexMap<String, String>,
    /// What else the stage knows of the table, such as which columns are its id and time.
    pub facts: BTreeMap<String, Vec<String>>,
}

impl Description {
    pub fn key(&self) -> String {
        digest_of(self)
    }

    /// A digest of the part that is known before any other stage has run.
    pub fn settings_key(&self) -> String {
        digest_of(&(&self.kind, &self.code, &self.settings, self.seeds, &self.files))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub description: Description,
    /// Only the columns that the stage made: those that it passes on stay with the stage that made them.
    pub tables: IndexMap<String, StoredTable>,
    pub files: IndexMap<String, StoredFile>,
    pub remarks: Remarks,
    pub seconds: f64,
    /// The most memory that the process had used by the stage's end, where the system tells.
    pub peak_bytes: Option<u64>,
}

impl Entry {
    /// The names and sizes of the files in `objects` that it needs.
    pub(super) fn objects(&self) -> impl Iterator<Item = (String, u64)> {
        let columns = self
            .tables
            .values()
            .flat_map(|table| table.columns.values())
            .filter(|column| column.position == 0);
        let tables = columns.map(|column| (format!("{}.parquet", column.object), column.bytes));
        tables.chain(self.files.values().map(|file| (file.object.clone(), file.bytes)))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredFile {
    /// Its checksum, which names it.
    pub object: String,
    pub bytes: u64,
}

/// What a stage says of its result. None of it may mention a path or a stage's name, which are not in the key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Remarks {
    /// The result in a line.
    pub headline: String,
    /// Rows left out, and guesses made.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub unconverged: bool,
    pub is_firm_level: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredTable {
    /// The columns that name its rows.
    pub keys: Vec<String>,
    pub rows: usize,
    pub columns: IndexMap<String, StoredColumn>,
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub variable_labels: IndexMap<String, String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredColumn {
    /// The digest of the values.
    pub digest: String,
    /// The checksum that names the Parquet file, the file's size, and the column's place in it.
    pub object: String,
    pub bytes: u64,
    pub position: usize,
}

pub enum Lookup<T> {
    Found(T),
    Absent,
    Damaged,
}

impl<T> Lookup<T> {
    pub fn found(self) -> Option<T> {
        if let Self::Found(value) = self { Some(value) } else { None }
    }
}

impl Store {
    /// An entry, whether or not its tables are still there.
    pub fn entry(&self, key: &str) -> Lookup<Entry> {
        match Self::read_record::<Entry>(&self.path("entries", &format!("{key}.json"))) {
            Lookup::Found(entry) if entry.description.key() != key => Lookup::Damaged,
            other => other,
        }
    }

    /// An entry whose files are all there at their right sizes. Their bytes are checked when they are read.
    pub fn lookup(&self, key: &str) -> Lookup<Entry> {
        let is_whole = |entry: &Entry| entry.objects().all(|(name, bytes)| self.has_object(&name, bytes));
        match self.entry(key) {
            Lookup::Found(entry) if !is_whole(&entry) => Lookup::Damaged,
            other => other,
        }
    }

    /// The files that hold an entry and what it made, if it is whole and still the one that took so many `seconds`.
    pub fn files_of(&self, key: &str, seconds: f64) -> Option<Vec<PathBuf>> {
        let entry = self.lookup(key).found().filter(|entry| entry.seconds == seconds)?;
        let objects = entry.objects().map(|(name, _)| self.path("objects", &name));
        Some(objects.chain([self.path("entries", &format!("{key}.json"))]).collect())
    }

    fn has_object(&self, name: &str, bytes: u64) -> bool {
        fs::metadata(self.path("objects", name)).is_ok_and(|file| file.len() == bytes)
    }

    pub fn has_table(&self, table: &StoredTable) -> bool {
        table
            .columns
            .values()
            .all(|column| self.has_object(&format!("{}.parquet", column.object), column.bytes))
    }

    /// Makes an entry visible. Its tables must be stored already.
    pub fn commit(&self, entry: &Entry) -> Result<()> {
        self.write(&self.path("settings", &entry.description.settings_key()), b"")?;
        self.write_record(&self.path("entries", &format!("{}.json", entry.description.key())), entry)
    }

    /// Whether any entry has these settings. If none has, the stage must run, whatever its inputs turn out to be.
    pub fn has_settings(&self, description: &Description) -> bool {
        self.path("settings", &description.settings_key()).exists()
    }
}
