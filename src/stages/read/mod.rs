mod agreement;
mod duplicates;
mod gather;
mod layout;
mod prepare;
mod select;
pub mod survey;

use std::collections::BTreeMap;
use std::path::PathBuf;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::contract::{FileRole, Inputs, Output, Plan, Shape, Source, Stage};
use super::support::settings::{ListOrTable, check_count, check_number, invalid};
use crate::error::{At, Error, Result, fail, parse_setting};
use crate::expr::Expr;
use crate::formats::calendar::{DateOrder, Step};
use crate::formats::decode::encoding_named;
use crate::formats::schema::DataSchema;
use crate::formats::{ColumnType, Hints, files};
use crate::spec::{FilePath, read_toml};
use crate::table::PanelKeys;
use duplicates::Duplicates;

/// Reads delimited text, or a Stata, SAS, Excel or Parquet file, which may be in a .gz or a .zip.
///
/// A panel is sorted by firm and period, so no result depends on the order of the file's rows. A row without
/// its firm or period, a repeated pair, and a word among numbers are errors that name the line. `pipeline inspect`
/// shows how a file would be read. A stand-in takes only `id`, `time`, `schema`, `columns` and `types`.
///
/// Tables: `data`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Read {
    /// The file, or a glob such as "accounts_*.csv" for several to stack. Its bytes are in the cache key, and its path
    /// is not.
    #[serde(default, skip_serializing_if = "Files::has_no_years", rename(serialize = "years_in_names"))]
    #[schemars(with = "FilePath", rename = "path")]
    path: Files,
    /// A stage to use while `path` is empty. A file that is named but missing is always an error.
    #[serde(skip_serializing)]
    stand_in: Option<Source>,
    /// The column that names the firm. Leave it and `time` out for a plain table.
    id: Option<String>,
    /// The column of periods: whole numbers that count up by one, years with a label such as FY2013, or with `step`
    /// dates, quarters or months. If the file has none, they come from its headings, or from the names in a glob.
    time: Option<String>,
    /// The length of a period. Quarters, months and days are counted from 1960, as in Stata. With it, `time` needs no `id`.
    step: Option<Step>,
    /// Whether 01/02/2013 has the day or the month first. By default the other dates decide.
    date_order: Option<DateOrder>,
    /// A file that lists the columns the study needs, with their types and ranges.
    #[serde(default, deserialize_with = "load_schema")]
    #[schemars(with = "Option<FilePath>")]
    schema: Option<DataSchema>,
    /// A list of the only columns to read besides `id` and `time`; or, to rename some, { name = "name in the file" }.
    columns: Option<ListOrTable<Vec<String>, IndexMap<String, String>>>,
    /// Types for columns whose values would mislead, such as { zip = "text" }. A "date" in any form becomes
    /// text like 2013-12-31.
    #[serde(default)]
    types: BTreeMap<String, ColumnType>,
    /// What to multiply columns by, to change their unit: { sales = 1000 }.
    #[serde(default)]
    scale: BTreeMap<String, f64>,
    /// More words and numbers that mean missing, in any column but the id: ["-", -99].
    #[serde(default, deserialize_with = "words")]
    #[schemars(with = "Vec<serde_json::Value>")]
    missing: Vec<String>,
    /// Keeps only the rows where this is true, before ranges, firms and periods are checked.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// What to do with rows that share a firm and a period. By default they are an error.
    duplicates: Option<Duplicates>,
    /// Whether the file has a column for each variable and period. By default it does if its headings say so and it
    /// has no `time`.
    wide: Option<bool>,
    /// In a wide file whose headings count back, as "Year - 1" does: the column that gives each firm's last year.
    last_year: Option<String>,
    /// The encoding of a text or Stata file, such as "windows-1252". By default it is detected.
    encoding: Option<String>,
    /// The character between fields. By default it is detected.
    delimiter: Option<String>,
    /// The decimal mark, "." or ",". By default it is detected.
    decimal: Option<String>,
    /// The line of a text file, or the row of a sheet, that names the columns. By default it is detected.
    header: Option<usize>,
    /// A workbook's sheet, by name or by number from 1. By default it is the one that has the columns.
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<serde_json::Value>")]
    sheet: Option<String>,
    /// The file to read in a zip archive that has several.
    member: Option<String>,
    /// Whether a Stata file's value labels replace their codes. By default they do in the id, in a column whose type
    /// is text, and where they are all numbers.
    value_labels: Option<bool>,
}

/// What `path` names.
#[derive(Default)]
struct Files {
    written: PathBuf,
    /// The matches of a glob.
    matches: Option<Vec<PathBuf>>,
}

impl Files {
    fn paths(&self) -> &[PathBuf] {
        self.matches.as_deref().unwrap_or(std::slice::from_ref(&self.written))
    }

    /// The year in the name of each match.
    fn years(&self) -> Option<Vec<i32>> {
        files::years(self.matches.as_ref()?)
    }

    fn has_no_years(&self) -> bool {
        self.years().is_none()
    }
}

impl<'de> Deserialize<'de> for Files {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        FilePath::deserialize(deserializer)
            .map(|FilePath(written)| Self { matches: files::matching(&written), written })
    }
}

/// Of the paths, only their years can reach the result, and so only they are in the key.
impl Serialize for Files {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.years().serialize(serializer)
    }
}

/// Text, or a number as its text.
struct Word(String);

impl<'de> Deserialize<'de> for Word {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_setting(deserializer, "text in quotes, or a number", |text| Ok(Self(text.trim().to_owned())))
    }
}

fn word<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    Word::deserialize(deserializer).map(|word| Some(word.0))
}

fn words<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    Ok(Vec::<Word>::deserialize(deserializer)?.into_iter().map(|word| word.0).collect())
}

fn load_schema<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<DataSchema>, D::Error> {
    let FilePath(path) = FilePath::deserialize(deserializer)?;
    if path.as_os_str().is_empty() {
        Ok(None)
    } else {
        let mut schema: DataSchema = read_toml(&path).map_err(Error::into_serde)?;
        schema.path = path;
        Ok(Some(schema))
    }
}

impl Read {
    fn has_path(&self) -> bool {
        !self.path.written.as_os_str().is_empty()
    }

    fn keys(&self) -> Result<Option<PanelKeys>> {
        match (self.id.clone(), self.time.clone()) {
            (Some(id), Some(time)) if id != time => Ok(Some(PanelKeys { id, time })),
            (None, time) if time.is_none() || self.step.is_some() => Ok(None),
            _ => {
                fail!("a panel needs both `id` and `time`, and they must differ"; "set both, or neither for a plain table")
            }
        }
    }

    fn hints(&self) -> Result<Hints<'_>> {
        let delimiter = self.delimiter.as_deref().map(|text| match text.as_bytes() {
            b"tab" | b"\\t" => Ok(b'\t'),
            &[byte] if !matches!(byte, b'"' | b'\n' | b'\r') => Ok(byte),
            _ => Err(invalid(
                "delimiter",
                format!("{text:?}"),
                "one plain character, such as \";\" or \"\\t\"",
            )),
        });
        let decimal = self.decimal.as_deref().map(|text| match text.as_bytes() {
            &[byte @ (b'.' | b',')] => Ok(byte),
            _ => Err(invalid("decimal", format!("{text:?}"), "\".\" or \",\"")),
        });
        self.encoding.as_deref().map(encoding_named).transpose().at("encoding")?;
        self.header.map_or(Ok(()), |line| check_count("header", line, 1..=1_000_000))?;
        Ok(Hints {
            encoding: self.encoding.as_deref(),
            delimiter: delimiter.transpose()?,
            decimal: decimal.transpose()?,
            header: self.header,
            missing: &self.missing,
            sheet: self.sheet.as_deref(),
            member: self.member.as_deref(),
            value_labels: self.value_labels,
        })
    }

    /// The checks that need no data.
    fn check_settings(&self) -> Result<()> {
        let is_panel = self.keys()?.is_some();
        self.hints()?;
        for (key, is_given, needed, is_there) in [
            ("step", self.step.is_some(), "time", self.time.is_some()),
            ("duplicates", self.duplicates.is_some(), "id", is_panel),
            ("wide", self.wide == Some(true), "time", self.time.is_some()),
            ("last_year", self.last_year.is_some(), "time", self.time.is_some()),
        ] {
            if is_given && !is_there {
                return Err(Error::new(format!("`{key}` needs `{needed}`")).remedy("set that too").at(key));
            }
        }
        for name in self.named_columns().keys() {
            let Some(scale) = self.scale_of(name) else { continue };
            check_number("scale", scale, |scale| scale != 0.0, "a number other than 0")?;
            if matches!(self.declared_type(name), Some(ColumnType::Text | ColumnType::Date))
                || self.is_key(name)
            {
                return Err(Error::new(format!("`{name}` is no amount, so it cannot be scaled"))
                    .remedy("remove its `scale`")
                    .at("scale"));
            }
        }
        Ok(())
    }
}

impl Stage for Read {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        self.stand_in.iter().filter(|_| !self.has_path()).map(|source| ("stand_in", source)).collect()
    }

    fn unused_source(&self) -> Option<(&'static str, &Source)> {
        self.stand_in.as_ref().filter(|_| self.has_path()).map(|source| ("stand_in", source))
    }

    fn matched_files(&self) -> Option<&[PathBuf]> {
        self.path.matches.as_deref()
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        self.check_settings()?;
        let columns = match &self.stand_in {
            _ if self.has_path() => {
                plan.files
                    .extend(self.path.paths().iter().map(|path| ("path", path.clone(), FileRole::Data)));
                plan.globs.push(self.path.written.clone());
                self.foreseen_columns()?
            }
            Some(stand_in) => {
                let shape = plan.open("stand_in", stand_in)?;
                plan.read_all("stand_in");
                let wanted = shape.columns.map(|present| self.select(&present)).transpose()?;
                wanted.map(|wanted| wanted.into_iter().map(|wanted| wanted.name).collect())
            }
            None => {
                return Err(Error::new("there is no file to read")
                    .remedy("set `path`, or name a `stand_in`")
                    .at("path"));
            }
        };
        let shape = Shape { columns, is_firm_level: true, ..Shape::default() };
        let ranking = self.duplicates.as_ref().and_then(Duplicates::ranking);
        for (key, expr) in [("where", self.only.as_ref()), ("duplicates", ranking)] {
            if expr.is_some_and(Expr::needs_panel) {
                return Err(Error::new("lags need a panel, and this comes before there is one")
                    .remedy("use them in a `clean` stage")
                    .at(key));
            }
            expr.filter(|_| self.has_path()).map_or(Ok(()), |expr| shape.check(expr)).at(key)?;
        }
        let panel = self.keys()?;
        plan.output(
            "data",
            Shape { keys: panel.iter().flat_map(PanelKeys::names).collect(), panel, ..shape },
        );
        plan.files
            .extend(self.schema.iter().map(|schema| ("schema", schema.path.clone(), FileRole::Settings)));
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        if !self.has_path() {
            return self.finish(self.gather_stand_in(inputs.table("stand_in")?)?).at("stand_in");
        }
        let in_file = |error: Error| error.within(self.path.written.display());
        let output = self.gather().and_then(|draft| self.finish(draft).map_err(in_file));
        output.map_err(|error| if error.setting.is_empty() { error.at("path") } else { error })
    }
}
