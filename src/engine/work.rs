//! Runs one stage on its inputs and stores what it makes: the step that this machine and a cluster's share.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Instant;

use indexmap::IndexMap;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::TableHandle;
use super::memory::peak_bytes;
use crate::error::{At, Error, Result, catch_panic, fail};
use crate::numerics::random::Seed;
use crate::stages::contract::{Facts, FileRole, Inputs, Journal, Labels, Output, Plan, Stage};
use crate::store::{Description, Entry, Remarks, Stamp, Store, StoredColumn};
use crate::table::{Column, Table};

/// Beside the stage's settings and its input tables, all that running it takes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Work {
    pub description: Description,
    pub labels: Labels,
    /// The files whose checksums are in the description, each with the key that names it.
    files: Vec<(String, PathBuf)>,
    /// For each table that it makes, the columns that name a row.
    row_keys: IndexMap<String, Vec<String>>,
    /// The slots of the tables that no other job will read.
    #[serde(skip)]
    pub last_read: Vec<String>,
}

/// The files whose bytes are in a stage's key.
pub fn keyed_files(plan: &Plan) -> impl Iterator<Item = (&'static str, &PathBuf)> {
    plan.files.iter().filter(|(.., role)| *role != FileRole::Settings).map(|(key, path, _)| (*key, path))
}

/// Turns a panic into an error, so that it spoils no other stage.
pub fn without_panic<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_panic(work).map_err(|panic| {
        Error::new(format!("internal error: {panic}"))
            .remedy("this is a fault in pipeline, not in the spec: please report it")
    })
}

/// Columns of a result that are an input's own, by table and name, and where they are stored.
type Unchanged = HashMap<(String, String), StoredColumn>;

fn unchanged(
    output: &Output,
    inputs: &Inputs,
    handles: &IndexMap<String, (TableHandle, Facts)>,
) -> Unchanged {
    let stored = |name: &str, column: &Column| {
        let is_same = |table: &Table| table.columns().get(name).is_some_and(|own| own.is_same_as(column));
        let (slot, _) = inputs.tables.iter().find(|(_, (table, _))| is_same(table))?;
        handles[slot].0.stored(name).cloned()
    };
    let columns = output
        .tables
        .iter()
        .flat_map(|(table, made)| made.columns().iter().map(move |column| (table, column)));
    columns
        .filter_map(|(table, (name, column))| Some(((table.clone(), name.clone()), stored(name, column)?)))
        .collect()
}

impl Work {
    pub fn new(description: Description, labels: Labels, plan: &Plan) -> Self {
        let files = keyed_files(plan).map(|(key, path)| (key.to_owned(), path.clone())).collect();
        let tables = plan.interface.tables.iter();
        let row_keys = tables.map(|(name, shape)| (name.clone(), shape.keys.clone())).collect();
        Self { description, labels, files, row_keys, last_read: Vec::new() }
    }

    /// A cluster's worker expands a glob again, and must not read other files than those in the key.
    fn check_matches(&self, stage: &dyn Stage) -> Result<()> {
        let keyed = self.files.iter().map(|(_, path)| path.canonicalize().ok());
        match stage.matched_files() {
            Some(matched) if !matched.iter().map(|path| path.canonicalize().ok()).eq(keyed) => {
                fail!("the files that its glob matches changed after the run began"; "run again")
            }
            _ => Ok(()),
        }
    }

    /// The stamps catch a file that was changed and then changed back.
    fn check_files(&self, store: &Store, stamps: &[Option<Stamp>]) -> Result<()> {
        for (((key, path), checksum), stamp) in self.files.iter().zip(&self.description.files).zip(stamps) {
            if Stamp::of(path) != *stamp || store.file_digest(path).at(key)? != *checksum {
                let cause = format!("{} changed while it was being read", path.display());
                return Err(Error::new(cause).remedy("run again once it is complete").at(key));
            }
        }
        Ok(())
    }

    /// `judge` may refuse what the stage made, before any of it is stored.
    pub fn perform(
        &self,
        stage: &dyn Stage,
        tables: &IndexMap<String, (TableHandle, Facts)>,
        (store, journal): (&Store, &dyn Journal),
        judge: impl FnOnce() -> Result<()>,
    ) -> Result<Entry> {
        let (started, description) = (Instant::now(), &self.description);
        self.check_matches(stage)?;
        let stamps: Vec<Option<Stamp>> = self.files.iter().map(|(_, path)| Stamp::of(path)).collect();
        let load = |(slot, (table, facts)): (&String, &(TableHandle, Facts))| {
            Ok((slot.clone(), (table.load(store, |_| true)?, facts.clone())))
        };
        let mut inputs = Inputs {
            tables: tables.iter().map(load).collect::<Result<_>>()?,
            seed: description.seeds.map(|(study, stage)| Seed::new(study, stage, &description.kind)),
            labels: self.labels,
            scratch: store.scratch(),
            journal,
        };
        let spent = self.last_read.iter().flat_map(|slot| description.inputs[slot].columns.values());
        spent.for_each(|digest| store.release(digest));
        let output = stage.run(&mut inputs);
        let unchanged = output.as_ref().map(|output| unchanged(output, &inputs, tables)).unwrap_or_default();
        drop(inputs);
        // A file that was half written explains a stage's error better than the stage can.
        self.check_files(store, &stamps).and_then(|()| judge())?;
        self.save(output?, &unchanged, store, started)
    }

    fn save(&self, output: Output, unchanged: &Unchanged, store: &Store, started: Instant) -> Result<Entry> {
        let Output { tables, headline, notes, warnings, unconverged, files, is_firm_level } = output;
        let (names, tables): (Vec<String>, Vec<_>) = tables.into_iter().unzip();
        let stored: Vec<_> = tables
            .into_par_iter()
            .zip(&names)
            .map(|(table, name)| {
                store.save_table(&table, self.row_keys.get(name).cloned().unwrap_or_default(), |column| {
                    unchanged.get(&(name.clone(), column.to_owned())).cloned()
                })
            })
            .collect::<Result<_>>()?;
        let files = files.into_iter().map(|(name, bytes)| Ok((name, store.save_file(&bytes)?)));
        let entry = Entry {
            description: self.description.clone(),
            tables: names.into_iter().zip(stored).collect(),
            files: files.collect::<Result<_>>()?,
            remarks: Remarks { headline, notes, warnings, unconverged, is_firm_level },
            peak_bytes: peak_bytes(),
            seconds: started.elapsed().as_secs_f64(),
        };
        store.commit(&entry)?;
        Ok(entry)
    }
}
