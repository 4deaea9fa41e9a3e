//! Runs one stage on its inputs and stores what it makes: the step that this machine and a cluster's share.

use std::path::PathBuf;
use std::time::Instant;

use indexmap::IndexMap;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::TableHandle;
use super::memory::peak_bytes;
use crate::error::{At, Error, Result, catch_panic};
use crate::numerics::random::Seed;
use crate::stages::contract::{Facts, FileRole, Inputs, Journal, Labels, Output, Plan, Stage};
use crate::store::{Description, Entry, Remarks, Stamp, Store};

/// Beside the stage's settings and its input tables, all that running it takes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Work {
    pub description: Description,
    pub labels: Labels,
    /// The files whose checksums are in the description, each with the key that names it.
    files: Vec<(String, PathBuf)>,
    /// For each table that it makes, the columns that name a row.
    row_keys: IndexMap<String, Vec<String>>,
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

impl Work {
    pub fn new(description: Description, labels: Labels, plan: &Plan) -> Self {
        let files = keyed_files(plan).map(|(key, path)| (key.to_owned(), path.clone())).collect();
        let tables = plan.interface.tables.iter();
        let row_keys = tables.map(|(name, shape)| (name.clone(), shape.keys.clone())).collect();
        Self { description, labels, files, row_keys }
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
        let stamps: Vec<Option<Stamp>> = self.files.iter().map(|(_, path)| Stamp::of(path)).collect();
        let load = |(slot, (table, facts)): (&String, &(TableHandle, Facts))| {
            Ok((slot.clone(), (table.load(store, |_| true)?, facts.clone())))
        };
        let inputs = Inputs {
            tables: tables.iter().map(load).collect::<Result<_>>()?,
            seed: description.seeds.map(|(study, stage)| Seed::new(study, stage, &description.kind)),
            labels: self.labels,
            scratch: store.scratch(),
            journal,
        };
        let output = stage.run(&inputs);
        drop(inputs);
        // A file that was half written explains a stage's error better than the stage can.
        self.check_files(store, &stamps).and_then(|()| judge())?;
        self.save(output?, store, started)
    }

    fn save(&self, output: Output, store: &Store, started: Instant) -> Result<Entry> {
        let Output { tables, headline, notes, warnings, unconverged, files, is_firm_level } = output;
        let (names, tables): (Vec<String>, Vec<_>) = tables.into_iter().unzip();
        let stored: Vec<_> = tables
            .into_par_iter()
            .zip(&names)
            .map(|(table, name)| {
                store.save_table(&table, self.row_keys.get(name).cloned().unwrap_or_default())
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
