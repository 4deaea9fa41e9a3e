//! The finished parts of long stages. Each is a file of its own, so any number of processes may add them.

use std::fs::File;
use std::path::PathBuf;
use std::time::SystemTime;

use serde_json::Value;

use super::{Lookup, Store};
use crate::error::Result;

impl Store {
    fn evaluation_path(&self, key: &str) -> PathBuf {
        self.path("evaluations", &format!("{key}.json"))
    }

    pub fn evaluation(&self, key: &str) -> Lookup<Value> {
        let path = self.evaluation_path(key);
        let result = match Self::read_record::<(String, Value)>(&path) {
            Lookup::Found((found, result)) if found == key => result,
            Lookup::Absent => return Lookup::Absent,
            _ => return Lookup::Damaged,
        };
        // `gc` goes by this date. If it cannot be set, the file is only removed sooner.
        drop(File::options().write(true).open(&path).and_then(|file| file.set_modified(SystemTime::now())));
        Lookup::Found(result)
    }

    pub fn save_evaluation(&self, key: &str, result: &Value) -> Result<()> {
        self.write_record(&self.evaluation_path(key), &(key, result))
    }
}
