//! Reads users' data files. The content, not the name, says which format a file has.

mod cells;
pub mod decode;
mod delimited;
mod dialect;
pub mod parquet;
pub mod schema;
pub mod stata;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use cells::{convert, labelled_years};

use crate::error::{Error, Result, fail};
use crate::table::Table;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ColumnType {
    Number,
    Integer,
    Text,
}

/// What the spec says of a text file's form. The rest is detected.
#[derive(Clone, Copy, Default)]
pub struct Hints<'a> {
    pub encoding: Option<&'a str>,
    pub delimiter: Option<u8>,
    pub decimal: Option<u8>,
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

#[derive(Default)]
pub struct Loaded {
    pub table: Table,
    /// The line on which each row starts, in a text file.
    pub lines: Vec<u32>,
    /// Every guess that was made.
    pub notes: Vec<String>,
}

impl Loaded {
    /// A row as the user finds it in the file.
    pub fn place(&self, row: usize) -> String {
        self.lines.get(row).map_or_else(|| format!("row {}", row + 1), |line| format!("line {line}"))
    }
}

/// Enough of a text file to see its form.
const HEAD_BYTES: u64 = 1 << 16;

fn head(path: &Path) -> Result<(File, Vec<u8>)> {
    let mut bytes = Vec::new();
    let file =
        File::open(path).and_then(|file| (&file).take(HEAD_BYTES).read_to_end(&mut bytes).map(|_| file));
    Ok((file.map_err(|error| Error::io("read", path, &error))?, bytes))
}

fn is_parquet(head: &[u8]) -> Result<bool> {
    const OTHERS: [(&[u8], &str); 5] = [
        (b"<stata_dta>", "a Stata file"),
        (b"PK\x03\x04", "an Excel workbook or a zip archive"),
        (b"\xD0\xCF\x11\xE0", "an Excel workbook"),
        (b"\x1F\x8B", "compressed with gzip"),
        (b"$FL", "an SPSS file"),
    ];
    if let Some((_, what)) = OTHERS.iter().find(|(magic, _)| head.starts_with(magic)) {
        fail!("it is {what}, which `read` does not open"; "save it as CSV or Parquet");
    }
    Ok(head.starts_with(b"PAR1") && head.get(4).is_none_or(|byte| !byte.is_ascii_graphic()))
}

/// The names of a file's columns, in a time that does not grow with the file. `None` if only a full read can
/// tell, or tell what is wrong.
pub fn column_names(path: &Path, hints: Hints) -> Option<Vec<String>> {
    let (file, head) = head(path).ok()?;
    if is_parquet(&head).ok()? {
        return parquet::column_names(file).ok();
    }
    delimited::column_names(&head, (head.len() as u64) < HEAD_BYTES, hints)
}

pub fn read(path: &Path, hints: Hints, select: Selector) -> Result<Loaded> {
    let (file, head) = head(path)?;
    let loaded = match is_parquet(&head) {
        Ok(true) => parquet::read(file, select),
        Ok(false) => delimited::read(
            &std::fs::read(path).map_err(|error| Error::io("read", path, &error))?,
            hints,
            select,
        ),
        Err(error) => Err(error),
    };
    loaded.map_err(|error| error.within(path.display()))
}
