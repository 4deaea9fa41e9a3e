//! The cache on disk.
//!
//! ```text
//! FORMAT               the version of this layout
//! objects/HASH.parquet columns, named by the checksum of the file
//! objects/HASH         a figure, a log or another file that is not a table
//! entries/KEY.json     what a stage with this key produced
//! evaluations/KEY.json one finished part of a long stage, such as a model's moments at one point
//! settings/HASH        marks that some entry has these settings
//! inputs/HASH.json     the remembered checksum of a user's file
//! runs/NAME/N.json     the key of each stage in a study's Nth distinct run
//! views/HASH.parquet   whole tables that `show --path` was asked for
//! cluster/             orders for a cluster's tasks, and each job array's script, logs and reports
//! locks/, tmp/         nothing that outlives a process
//! ```
//!
//! Every file is written under `tmp` and then renamed, and carries a checksum. So a file is whole or absent,
//! and damage by a crash or a disk is noticed on reading, which is why no write waits for the disk.

mod checksum;
mod entry;
mod evaluations;
mod garbage;
mod inputs;
mod objects;
mod recent;
mod relay;
mod runs;
mod tray;

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::TempPath;

pub use entry::{
    Description, Entry, InputDescription, Lookup, Remarks, StoredColumn, StoredFile, StoredTable,
};
pub use garbage::{Policy, USUAL_AGE};
pub use inputs::Stamp;
pub use relay::relayed;
pub use runs::RunRecord;
pub use tray::Tray;

use crate::error::{Error, Result, fail};
use inputs::Checksums;
use recent::Recent;

const FORMAT: u32 = 1;
/// The lock that runs share, and that `gc` takes alone.
const WHOLE_CACHE: &str = "cache";
/// How the name of every unfinished file starts.
pub const UNFINISHED: &str = ".tmp-pipeline-";
const FORMAT_PREFIX: &str = "pipeline cache format ";

pub struct Store {
    root: PathBuf,
    /// The lock that keeps `gc` out.
    held: OnceLock<File>,
    checksums: Checksums,
    recent: Recent,
}

pub fn digest(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_hex().to_string()
}

/// The digest of a value's JSON.
pub fn digest_of(value: &impl Serialize) -> String {
    digest(&json(value))
}

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("the cache's records have only text keys")
}

/// JSON inside JSON that starts with its checksum.
fn sealed(record: &impl Serialize) -> Vec<u8> {
    let body = json(record);
    [b"{\"checksum\":\"", digest(&body).as_bytes(), b"\",\"record\":", &body, b"}\n"].concat()
}

/// Writes `path` whole or not at all, by way of a file in the folder `scratch`, on the same disk.
pub fn write_atomically(
    path: &Path,
    scratch: &Path,
    write: impl FnOnce(&mut File) -> std::io::Result<()>,
) -> Result<()> {
    let written =
        write_unfinished(scratch, write).and_then(|(unfinished, ())| put_in_place(unfinished, path));
    written.map_err(|error| Error::io("write", path, &error))
}

/// A closed file in `scratch`, which is removed unless it is put in place. Closing it first makes a network file
/// system send it before its name appears.
fn write_unfinished<T>(
    scratch: &Path,
    write: impl FnOnce(&mut File) -> std::io::Result<T>,
) -> std::io::Result<(TempPath, T)> {
    if !scratch.is_dir() {
        fs::create_dir_all(scratch)?;
    }
    let create = |path: &Path| File::options().write(true).create_new(true).open(path);
    let mut file = tempfile::Builder::new().prefix(UNFINISHED).make_in(scratch, create)?;
    let result = write(file.as_file_mut())?;
    Ok((file.into_temp_path(), result))
}

fn put_in_place(mut unfinished: TempPath, path: &Path) -> std::io::Result<()> {
    path.parent().filter(|folder| !folder.is_dir()).map_or(Ok(()), fs::create_dir_all)?;
    fs::rename(&unfinished, path).map(|()| unfinished.disable_cleanup(true))
}

/// Over NFS, a shared lock needs a file that is open for reading, and an exclusive one for writing.
fn open_lock(path: &Path) -> std::io::Result<File> {
    File::options().read(true).append(true).create(true).open(path)
}

impl Store {
    /// Checks the format, and writes nothing.
    pub fn open(root: &Path) -> Result<Self> {
        let marker = fs::read_to_string(root.join("FORMAT")).unwrap_or_default();
        if let Some(format) =
            marker.trim().strip_prefix(FORMAT_PREFIX).and_then(|number| number.parse::<u32>().ok())
            && format > FORMAT
        {
            fail!("the cache {} has format {format}, and this version of pipeline knows only up to {FORMAT}", root.display();
                "upgrade pipeline, or choose another folder with --cache");
        }
        Ok(Self {
            root: root.to_owned(),
            held: OnceLock::new(),
            checksums: Checksums::default(),
            recent: Recent::new(recent::USUAL_BYTES),
        })
    }

    /// With a limit on `memory`, only a small share of it holds columns between stages.
    pub fn within(self, memory: Option<u64>) -> Self {
        let bytes = memory.map_or(u64::MAX, |memory| memory / 16).min(recent::USUAL_BYTES);
        Self { recent: Recent::new(bytes), ..self }
    }

    /// Creates the cache if need be, and holds it. Call it before the first write.
    pub fn prepare(&self) -> Result<()> {
        let (path, marker) = (self.root.join("FORMAT"), format!("{FORMAT_PREFIX}{FORMAT}\n"));
        let locks = self.root.join("locks");
        fs::create_dir_all(&locks).map_err(|error| Error::io("write", &locks, &error))?;
        self.hold();
        if fs::read(&path).is_ok_and(|found| found == marker.as_bytes()) {
            return Ok(());
        }
        // A cache holds copies of confidential data, which must not slip into a repository. A folder that has
        // other files is the user's own.
        let mut files = fs::read_dir(&self.root).into_iter().flatten().flatten();
        if files.all(|file| file.file_name() == "locks" || file.file_name() == "tmp") {
            self.write(&self.root.join(".gitignore"), b"*\n")?;
        }
        self.write(&path, marker.as_bytes())
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn scratch(&self) -> PathBuf {
        self.root.join("tmp")
    }

    fn path(&self, folder: &str, name: &str) -> PathBuf {
        self.root.join(folder).join(name)
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        write_atomically(path, &self.scratch(), |file| file.write_all(bytes))
    }

    fn write_record(&self, path: &Path, record: &impl Serialize) -> Result<()> {
        self.write(path, &sealed(record))
    }

    fn read_record<T: DeserializeOwned>(path: &Path) -> Lookup<T> {
        let parse = |bytes: Vec<u8>| {
            let (checksum, rest) = bytes.strip_prefix(b"{\"checksum\":\"")?.split_at_checked(64)?;
            let body = rest.strip_prefix(b"\",\"record\":")?.strip_suffix(b"}\n")?;
            serde_json::from_slice(body).ok().filter(|_| digest(body).as_bytes() == checksum)
        };
        match fs::read(path) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                Lookup::Absent
            }
            bytes => bytes.ok().and_then(parse).map_or(Lookup::Damaged, Lookup::Found),
        }
    }

    /// Keeps `gc` out for as long as this store lives, unless the cache is not there yet or cannot be written.
    pub fn hold(&self) {
        if self.held.get().is_none()
            && let Ok(file) = open_lock(&self.path("locks", WHOLE_CACHE))
            && file.lock_shared().is_ok()
        {
            drop(self.held.set(file));
        }
    }

    /// Holds `name` against every other thread and process until the file is dropped or its process dies.
    /// `on_wait` is called if somebody else has it.
    pub fn lock(&self, name: &str, on_wait: impl FnOnce()) -> Result<File> {
        let path = self.path("locks", name);
        let opened = fs::create_dir_all(self.root.join("locks")).and_then(|()| open_lock(&path));
        let file = opened.map_err(|error| Error::io("write", &path, &error))?;
        // Where the file system has no locks, two runs may do the same work; their writes are atomic anyway.
        if let Err(fs::TryLockError::WouldBlock) = file.try_lock() {
            on_wait();
            file.lock().map_err(|error| Error::io("lock", &path, &error))?;
        }
        Ok(file)
    }
}
