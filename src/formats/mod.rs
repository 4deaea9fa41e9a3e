//! Reads users' data files. The content, not the name, says which format a file has.

pub mod calendar;
mod cells;
mod container;
pub mod decode;
mod excel;
pub mod files;
mod header;
pub mod limits;
mod loaded;
mod numbers;
pub mod parquet;
mod sas;
pub mod schema;
pub mod stata;
pub mod text;
pub mod wide;

use std::fs::File;
use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use loaded::{Contents, Field, Loaded, Places};
pub use numbers::{DECIMAL_COMMA, DECIMAL_POINT};

use crate::error::{Error, Result, catch_panic};
use container::Format;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ColumnType {
    Number,
    Integer,
    Text,
    // Text in ISO 8601. The `read` stage converts it, so no reader is asked for it.
    Date,
}

/// What the spec says of a file's form. The rest is detected.
#[derive(Clone, Copy, Default)]
pub struct Hints<'a> {
    pub encoding: Option<&'a str>,
    pub delimiter: Option<u8>,
    pub decimal: Option<u8>,
    /// The line or row that names the columns, from 1.
    pub header: Option<usize>,
    /// Words and numbers that mean missing, besides the usual words.
    pub missing: &'a [String],
    pub sheet: Option<&'a str>,
    /// The file to take from a zip archive.
    pub member: Option<&'a str>,
    /// Whether Stata's value labels take the place of their codes.
    pub value_labels: Option<bool>,
}

/// A column to load.
#[derive(Clone, Debug)]
pub struct Wanted {
    /// Its name in the study.
    pub name: String,
    /// Its place in the file.
    pub position: usize,
    pub column_type: Option<ColumnType>,
    /// An id has no words for missing, and its leading zeros count.
    pub is_id: bool,
}

/// Picks the columns to load, given the names in the file.
pub type Selector<'a> = &'a dyn Fn(&[String]) -> Result<Vec<Wanted>>;

/// The error for a binary file that its format's decoder refuses.
fn unsound(format: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(format!("it is not a sound {format} file ({cause})"))
        .remedy("it may be cut off or damaged: write or copy it again")
}

/// Other people's decoders panic on some damaged files.
fn guarded<T>(format: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_panic(work).unwrap_or_else(|panic| Err(unsound(format, panic)))
}

/// The names of a file's columns, in a time that does not grow with the file. `None` if only a full read can
/// tell, or tell what is wrong.
pub fn column_names(path: &Path, hints: Hints) -> Option<Vec<String>> {
    let head = container::head(path).ok()?;
    match Format::of(&head).ok()? {
        Format::Text => text::column_names(&head, head.len() < container::HEAD_BYTES, hints),
        Format::Parquet => parquet::column_names(File::open(path).ok()?).ok(),
        Format::Stata => stata::column_names(File::open(path).ok()?, hints),
        Format::Sas => sas::column_names(path),
        Format::Gzip | Format::Zip | Format::Excel => None,
    }
}

/// The columns that `select` picks. One that is at fault holds its error, so that all can be reported together.
/// Errors in its contents do not name the file.
pub fn open(path: &Path, hints: Hints, select: Selector) -> Result<Contents> {
    let cannot_read = |error| Error::io("read", path, &error);
    // Of a Parquet file, only the columns that are wanted leave the disk.
    let contents = match Format::of(&container::head(path).map_err(cannot_read)?) {
        Ok(Format::Parquet) => parquet::read(&|| File::open(path).map_err(cannot_read), hints, select),
        Ok(_) => parse(container::whole(path)?, hints, select),
        Err(error) => Err(error),
    };
    contents.map_err(|error| error.within(path.display()))
}

/// [`open`], for a file that is in memory.
pub fn parse(bytes: Vec<u8>, hints: Hints, select: Selector) -> Result<Contents> {
    let (bytes, format, notes) = container::unpack(bytes, hints.member)?;
    let mut contents = match format {
        Format::Parquet => {
            let bytes = bytes::Bytes::from(bytes);
            parquet::read(&|| Ok(bytes.clone()), hints, select)
        }
        Format::Stata => stata::read(&bytes, hints, select),
        Format::Sas => sas::read(bytes, hints, select),
        Format::Excel | Format::Zip => excel::read(&bytes, hints, select),
        Format::Text | Format::Gzip => text::read(bytes, hints, select),
    }?;
    contents.notes.splice(..0, notes);
    Ok(contents)
}

/// A file as one table.
pub fn read(path: &Path, hints: Hints, select: Selector) -> Result<Loaded> {
    open(path, hints, select)?.into_loaded().map_err(|error| error.within(path.display()))
}

#[cfg(test)]
mod tests;
