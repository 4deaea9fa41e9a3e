//! Checksums of users' files, remembered so that a run with nothing to do need not read them.

use std::collections::HashMap;
use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Store, checksum, digest};
use crate::error::{Error, Result, fail};

/// A file that changed this recently may change again within the same tick of its file system's clock.
const SETTLING: Duration = Duration::from_secs(2);

/// What the file system says of a file. Programs can set the modification time, but not the change time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    bytes: u64,
    inode: (u64, u64),
    modified: Duration,
    changed: Duration,
}

impl Stamp {
    /// `None` where the system keeps no change time: then a file must be read to be known.
    pub fn of(path: &Path) -> Option<Self> {
        Self::from_metadata(&fs::metadata(path).ok()?)
    }

    #[cfg(unix)]
    fn from_metadata(file: &Metadata) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        let time = |seconds: i64, nanoseconds: i64| Duration::new(seconds.max(0) as u64, nanoseconds as u32);
        let (modified, changed) =
            (time(file.mtime(), file.mtime_nsec()), time(file.ctime(), file.ctime_nsec()));
        Some(Self { bytes: file.len(), inode: (file.dev(), file.ino()), modified, changed })
    }

    #[cfg(not(unix))]
    fn from_metadata(_: &Metadata) -> Option<Self> {
        None
    }

    /// Whether any change from that `time` on must have given the file another stamp.
    pub fn was_settled_at(&self, time: SystemTime) -> bool {
        time.duration_since(SystemTime::UNIX_EPOCH).is_ok_and(|time| self.changed + SETTLING < time)
    }
}

/// Checksums that this process found before there was a cache to remember them in.
pub type Checksums = Mutex<HashMap<PathBuf, (Stamp, String)>>;

impl Store {
    fn memo_path(&self, study: &str) -> PathBuf {
        self.path("inputs", &format!("{}.json", digest(format!("study {study}").as_bytes())))
    }

    /// What a study last noted to save itself time.
    pub fn memo<T: DeserializeOwned>(&self, study: &str) -> Option<T> {
        Self::read_record(&self.memo_path(study)).found()
    }

    pub fn save_memo(&self, study: &str, memo: &impl Serialize) -> Result<()> {
        // JSON has no room for a path that is not UTF-8.
        let memo = serde_json::to_value(memo).map_err(|error| Error::new(error.to_string()))?;
        self.write_record(&self.memo_path(study), &memo)
    }

    /// The checksum of a file's bytes.
    pub fn file_digest(&self, path: &Path) -> Result<String> {
        let cannot_read = |error| Error::io("read", path, &error);
        let metadata = fs::metadata(path).map_err(cannot_read)?;
        if !metadata.is_file() {
            fail!("{} is not a regular file", path.display(); "name a data file, not a folder or a pipe");
        }
        let absolute = path.canonicalize().map_err(cannot_read)?;
        let memo = self.path("inputs", &format!("{}.json", digest(absolute.as_os_str().as_encoded_bytes())));
        let stamp = Stamp::from_metadata(&metadata).filter(|stamp| stamp.was_settled_at(SystemTime::now()));
        if let Some((known, checksum)) = Self::read_record::<(Stamp, String)>(&memo).found()
            && Some(known) == stamp
        {
            return Ok(checksum);
        }
        let unsaved = || self.checksums.lock().unwrap_or_else(PoisonError::into_inner);
        let found = unsaved().get(&absolute).filter(|(known, _)| Some(known) == stamp.as_ref()).cloned();
        let checksum =
            found.map_or_else(|| checksum::of_file(path).map_err(cannot_read), |found| Ok(found.1))?;
        if let Some(stamp) = stamp.filter(|stamp| Some(stamp) == Stamp::of(path).as_ref()) {
            // The memo only saves time, so a cache that cannot take it is no error.
            let record = (stamp, checksum.clone());
            if !self.root.join("FORMAT").exists() || self.write_record(&memo, &record).is_err() {
                unsaved().insert(absolute, record);
            }
        }
        Ok(checksum)
    }
}
