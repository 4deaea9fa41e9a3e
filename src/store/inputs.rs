//! Checksums of users' files, remembered so that a run with nothing to do need not read them.

use std::fs::{self, File, Metadata};
use std::path::Path;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::{Store, digest};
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

    fn is_settled(&self) -> bool {
        SystemTime::UNIX_EPOCH.elapsed().is_ok_and(|now| self.changed + SETTLING < now)
    }
}

impl Store {
    /// The checksum of a file's bytes.
    pub fn file_digest(&self, path: &Path) -> Result<String> {
        let cannot_read = |error| Error::io("read", path, &error);
        let metadata = fs::metadata(path).map_err(cannot_read)?;
        if !metadata.is_file() {
            fail!("{} is not a regular file", path.display(); "name a data file, not a folder or a pipe");
        }
        let absolute = path.canonicalize().map_err(cannot_read)?;
        let memo = self.path("inputs", &format!("{}.json", digest(absolute.as_os_str().as_encoded_bytes())));
        let stamp = Stamp::from_metadata(&metadata).filter(Stamp::is_settled);
        if let Some((known, checksum)) = Self::read_record::<(Stamp, String)>(&memo).found()
            && Some(known) == stamp
        {
            return Ok(checksum);
        }
        let mut hasher = blake3::Hasher::new();
        hasher.update_reader(File::open(path).map_err(cannot_read)?).map_err(cannot_read)?;
        let checksum = hasher.finalize().to_hex().to_string();
        if stamp.is_some() && stamp == Stamp::of(path) && self.root.join("FORMAT").exists() {
            // The memo only saves time, so a cache that cannot take it is no error.
            drop(self.write_record(&memo, &(stamp, &checksum)));
        }
        Ok(checksum)
    }
}
