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
    /// What to multiply the file's values by, to have them in the study's unit. The range applies after it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<f64>,
    /// What exhibits call it, in place of its name and of any label in the file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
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
    /// An error for every column that leaves its range.
    pub fn range_errors(&self, loaded: &Loaded) -> Vec<Error> {
        let check = |(name, column): (&String, &ColumnSchema)| {
            if !loaded.table.columns().contains_key(name) || column.min.or(column.max).is_none() {
                return Ok(());
            }
            let (low, high) = (column.min.unwrap_or(f64::NEG_INFINITY), column.max.unwrap_or(f64::INFINITY));
            let values = loaded.table.numbers(name)?;
            let mut outside = (0..values.len()).filter(|&row| values[row] < low || values[row] > high);
            let Some(row) = outside.next() else { return Ok(()) };
            fail!("`{name}` is {} at {}, outside the schema's range of {low} to {high} ({} in all)", values[row], loaded.place(row), counted(outside.count() + 1, "row");
                "convert its unit with `scale`, list its codes for missing values under `missing`, or widen the range")
        };
        self.columns.iter().map(check).filter_map(Result::err).collect()
    }
}

/// A name without its case, its spaces and its underscores.
pub fn loosely(name: &str) -> String {
    name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_', "")
}

/// Where `name` is among a file's columns: exactly, or else [`loosely`] if that is unambiguous.
pub fn find_column(name: &str, in_file: &[String]) -> Option<usize> {
    in_file.iter().position(|other| other == name).or_else(|| match loose_matches(name, in_file)[..] {
        [position] => Some(position),
        _ => None,
    })
}

pub fn loose_matches(name: &str, in_file: &[String]) -> Vec<usize> {
    let name = loosely(name);
    (0..in_file.len()).filter(|&position| loosely(&in_file[position]) == name).collect()
}
