//! Run records: which entry each stage of a study stood at.

use std::fs;
use std::path::PathBuf;
use std::time::SystemTime;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Store;
use crate::error::Result;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RunRecord {
    /// Seconds since 1970.
    pub time: u64,
    /// The `--set` arguments.
    pub settings: Vec<String>,
    /// The key of each stage that the run built or found.
    pub stages: IndexMap<String, String>,
    /// The last known key of each other stage, to explain why it runs when it next does.
    pub earlier: IndexMap<String, String>,
}

impl RunRecord {
    pub fn key_of(&self, stage: &str) -> Option<&String> {
        self.stages.get(stage).or_else(|| self.earlier.get(stage))
    }
}

impl Store {
    /// The numbers of a study's runs, in order.
    pub fn run_numbers(&self, study: &str) -> Vec<u64> {
        let files = fs::read_dir(self.path("runs", study)).into_iter().flatten().flatten();
        let mut numbers: Vec<u64> =
            files.filter_map(|file| file.file_name().to_str()?.strip_suffix(".json")?.parse().ok()).collect();
        numbers.sort_unstable();
        numbers
    }

    fn latest_number(&self, study: &str) -> u64 {
        self.run_numbers(study).pop().unwrap_or(0)
    }

    pub fn run(&self, study: &str, number: u64) -> Option<RunRecord> {
        Self::read_record(&self.path("runs", study).join(format!("{number}.json"))).found()
    }

    /// A study's latest record, and the folder that the next would be in.
    pub fn run_files(&self, study: &str) -> [PathBuf; 2] {
        let folder = self.path("runs", study);
        [folder.join(format!("{}.json", self.latest_number(study))), folder]
    }

    /// The number of the latest record, if that cannot be read.
    pub fn damaged_run(&self, study: &str) -> Option<u64> {
        self.run_numbers(study).pop().filter(|&number| self.run(study, number).is_none())
    }

    /// An empty record if there is none.
    pub fn latest_run(&self, study: &str) -> RunRecord {
        self.run(study, self.latest_number(study)).unwrap_or_default()
    }

    /// Adds a record, unless the latest says the same. `stages` has every stage, with its key if it is built.
    pub fn record_run(
        &self,
        study: &str,
        settings: &[String],
        stages: &[(&str, Option<&str>)],
    ) -> Result<()> {
        let built: IndexMap<String, String> =
            stages.iter().filter_map(|&(name, key)| Some((name.to_owned(), key?.to_owned()))).collect();
        if built.is_empty() || self.latest_run(study).stages == built {
            return Ok(());
        }
        let _lock = self.lock(&format!("runs-{study}"), || ())?;
        let latest = self.latest_run(study);
        if latest.stages == built {
            return Ok(());
        }
        let unbuilt = stages.iter().filter(|(_, key)| key.is_none());
        let record = RunRecord {
            time: SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs()),
            settings: settings.to_vec(),
            stages: built,
            earlier: unbuilt
                .filter_map(|&(name, _)| Some((name.to_owned(), latest.key_of(name)?.clone())))
                .collect(),
        };
        self.write_record(
            &self.path("runs", study).join(format!("{}.json", self.latest_number(study) + 1)),
            &record,
        )
    }
}
