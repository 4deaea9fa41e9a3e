//! Column schemas: what a study needs of a data file.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ColumnType, Loaded};
use crate::error::{Error, Result, counted, fail};

/// The columns that a study expects in a data file. Other columns pass through.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DataSchema {
    /// What the data is.
    #[serde(default, skip_serializing, rename = "title")]
    _title: Option<String>,
    /// The file that this was read from.
    #[serde(skip)]
    pub path: std::path::PathBuf,
    /// The columns, by the names that the study uses.
    pub columns: IndexMap<String, ColumnSchema>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ColumnSchema {
    /// Left out, it is judged from the values.
    #[serde(rename = "type")]
    pub column_type: Option<ColumnType>,
    /// The column's name in the file, if that is another.
    pub from: Option<String>,
    /// Whether a file without this column is refused.
    #[serde(default = "yes")]
    pub required: bool,
    /// A file with a smaller value is refused.
    pub min: Option<f64>,
    /// A file with a larger value is refused.
    pub max: Option<f64>,
    /// The unit that the study assumes.
    #[serde(default, skip_serializing)]
    pub unit: Option<String>,
    /// What the column measures.
    #[serde(default, skip_serializing)]
    pub about: Option<String>,
}

fn yes() -> bool {
    true
}

impl ColumnSchema {
    /// The meaning and the unit, to tell a user what is wanted.
    pub fn description(&self) -> String {
        self.about.iter().chain(&self.unit).cloned().collect::<Vec<_>>().join(", in ")
    }
}

impl DataSchema {
    /// Reports every column that leaves its range.
    pub fn check_ranges(&self, loaded: &Loaded) -> Result<()> {
        let check = |(name, column): (&String, &ColumnSchema)| {
            if !loaded.table.columns().contains_key(name) || column.min.or(column.max).is_none() {
                return Ok(());
            }
            let (low, high) = (column.min.unwrap_or(f64::NEG_INFINITY), column.max.unwrap_or(f64::INFINITY));
            let values = loaded.table.numbers(name)?;
            let mut outside = (0..values.len()).filter(|&row| values[row] < low || values[row] > high);
            let Some(row) = outside.next() else { return Ok(()) };
            fail!("`{name}` is {} at {}, outside the schema's range of {low} to {high} ({} in all)", values[row], loaded.place(row), counted(outside.count() + 1, "row");
                "check its units and its codes for missing values, or widen the range")
        };
        Error::all(self.columns.iter().map(check)).map(drop)
    }
}

/// Where `name` is among a file's columns: exactly, or else ignoring case and spaces if that is unambiguous.
pub fn find_column(name: &str, in_file: &[String]) -> Option<usize> {
    let loosely = |name: &str| name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_', "");
    in_file.iter().position(|other| other == name).or_else(|| {
        let mut matches = (0..in_file.len()).filter(|&position| loosely(&in_file[position]) == loosely(name));
        matches.next().filter(|_| matches.next().is_none())
    })
}
