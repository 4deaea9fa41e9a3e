//! Folders in which a run and its tasks on a cluster leave files for each other.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Store, sealed, write_atomically};
use crate::error::{Error, Result};

pub(super) const CLUSTER: &str = "cluster";
pub(super) const ORDERS: &str = "orders";

pub struct Tray(PathBuf);

impl Store {
    pub fn orders(&self) -> Tray {
        self.array(ORDERS)
    }

    pub fn array(&self, name: &str) -> Tray {
        Tray(self.path(CLUSTER, name))
    }

    /// Makes the folder of a job array, and gives its name.
    pub fn new_array(&self, prefix: &str) -> Result<String> {
        let parent = self.root.join(CLUSTER);
        // Unlike a temporary folder's, its permissions follow the user's mask, as the rest of the cache does.
        let made = fs::create_dir_all(&parent).and_then(|()| {
            tempfile::Builder::new()
                .prefix(prefix)
                .rand_bytes(8)
                .disable_cleanup(true)
                .make_in(&parent, |path| fs::create_dir(path))
        });
        let made = made.map_err(|error| Error::io("write", &parent, &error))?;
        Ok(made.path().file_name().unwrap_or_default().to_string_lossy().into_owned())
    }
}

impl Tray {
    pub fn at(folder: PathBuf) -> Self {
        Self(folder)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    pub fn names(&self) -> HashSet<String> {
        fs::read_dir(&self.0)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|file| file.file_name().into_string().ok())
            .collect()
    }

    fn write_bytes(&self, name: &str, bytes: &[u8]) -> Result<()> {
        write_atomically(&self.path(name), &self.0, |file| file.write_all(bytes))
    }

    pub fn write(&self, name: &str, record: &impl Serialize) -> Result<()> {
        self.write_bytes(name, &sealed(record))
    }

    /// `None` until it is there whole.
    pub fn read<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        Store::read_record(&self.path(name)).found()
    }

    pub fn write_text(&self, name: &str, text: &str) -> Result<()> {
        self.write_bytes(name, text.as_bytes())
    }

    pub fn text(&self, name: &str) -> Option<String> {
        fs::read(self.path(name)).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    }
}
