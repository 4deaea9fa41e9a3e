use std::collections::BTreeMap;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use super::contract::{FileRole, Inputs, Output, Plan, Shape, Source, Stage};
use super::support::settings::{ListOrTable, invalid};
use crate::error::{At, Error, Result, fail};
use crate::formats::decode::encoding_named;
use crate::formats::schema::{DataSchema, find_column};
use crate::formats::{self, ColumnType, Hints, Loaded, Wanted};
use crate::spec::{FilePath, read_toml};
use crate::table::{PanelKeys, Table};

/// Reads a CSV or Parquet file.
///
/// A panel is sorted by firm and period, so no result depends on the order of the file's rows. A row without
/// its firm or period, a repeated pair, and a word among numbers are errors that name the line.
///
/// Tables: `data`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Read {
    /// The file. Its bytes are in the cache key, and its path is not.
    #[serde(default, skip_serializing)]
    path: FilePath,
    /// A stage to use while `path` is empty. A file that is named but missing is always an error.
    #[serde(skip_serializing)]
    stand_in: Option<Source>,
    /// The column that names the firm. Leave it and `time` out for a plain table.
    id: Option<String>,
    /// The column of periods: whole numbers that count up by one, or years with a label, such as FY2013.
    time: Option<String>,
    /// A file that lists the columns the study needs, with their types and ranges.
    #[serde(default, deserialize_with = "load_schema")]
    #[schemars(with = "Option<FilePath>")]
    schema: Option<DataSchema>,
    /// A list of the only columns to read besides `id` and `time`; or, to rename some, { name = "name in the file" }.
    columns: Option<ListOrTable<Vec<String>, IndexMap<String, String>>>,
    /// Types for columns whose values would mislead, such as { zip = "text" }.
    #[serde(default)]
    types: BTreeMap<String, ColumnType>,
    /// A text file's encoding, such as "windows-1252". By default it is detected.
    encoding: Option<String>,
    /// The character between fields. By default it is detected.
    delimiter: Option<String>,
    /// The decimal mark, "." or ",". By default it is detected.
    decimal: Option<String>,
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
        !self.path.0.as_os_str().is_empty()
    }

    fn keys(&self) -> Result<Option<PanelKeys>> {
        match (self.id.clone(), self.time.clone()) {
            (Some(id), Some(time)) if id != time => Ok(Some(PanelKeys { id, time })),
            (None, None) => Ok(None),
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
        Ok(Hints {
            encoding: self.encoding.as_deref(),
            delimiter: delimiter.transpose()?,
            decimal: decimal.transpose()?,
        })
    }

    /// Each column that the settings name: its name in the file, and the key that requires it, if one does.
    fn named_columns(&self) -> IndexMap<&str, (&str, Option<&'static str>)> {
        let mut named: IndexMap<&str, (&str, Option<&'static str>)> = IndexMap::new();
        for (name, column) in self.schema.iter().flat_map(|schema| &schema.columns) {
            named.insert(name, (column.from.as_ref().unwrap_or(name), column.required.then_some("schema")));
        }
        let listed = match &self.columns {
            Some(ListOrTable::Table(renamed)) => {
                named.extend(
                    renamed.iter().map(|(name, from)| (name.as_str(), (from.as_str(), Some("columns")))),
                );
                &[][..]
            }
            Some(ListOrTable::List(listed)) => listed,
            None => &[],
        };
        let keys = self.id.iter().map(|id| ("id", id)).chain(self.time.iter().map(|time| ("time", time)));
        for (key, name) in keys
            .chain(listed.iter().map(|name| ("columns", name)))
            .chain(self.types.keys().map(|name| ("types", name)))
        {
            named.entry(name).or_insert((name, None)).1.get_or_insert(key);
        }
        named
    }

    /// The columns to load from those that are there, under the study's names. It reports all that are missing.
    fn select(&self, present: &[String]) -> Result<Vec<Wanted>> {
        let named = self.named_columns();
        let schema = |name: &str| self.schema.as_ref().and_then(|schema| schema.columns.get(name));
        let find = |(&name, &(from, required_by)): (&&str, &(&str, Option<&str>))| {
            // A stand-in has the study's names, whatever a file would call them.
            let position = find_column(from, present)
                .or_else(|| find_column(name, present).filter(|_| !self.has_path()));
            let (None, Some(key)) = (position, required_by) else {
                return Ok(position.map(|position| (position, name.to_owned())));
            };
            let mut error = Error::unknown("column", from, present).at(key);
            if let Some(description) =
                schema(name).map(|column| column.description()).filter(|text| !text.is_empty())
            {
                error.cause = format!("the data has no column `{from}` ({description})");
                error.remedy = error
                    .remedy
                    .map(|remedy| format!("map one to it with columns = {{ {name} = \"..\" }}: {remedy}"));
            }
            Err(error)
        };
        let found: Vec<(usize, String)> = Error::all(named.iter().map(find))?.into_iter().flatten().collect();
        let is_key = |name: &String| [&self.id, &self.time].iter().any(|key| key.as_ref() == Some(name));
        let mut wanted: Vec<Wanted> = Vec::new();
        for (position, own_name) in present.iter().enumerate() {
            let mut names: Vec<&String> =
                found.iter().filter(|found| found.0 == position).map(|found| &found.1).collect();
            // A column gives way to another that is renamed to its name.
            let gives_way =
                found.iter().any(|(other, name)| name == own_name && present[*other] != *own_name);
            names.extend((names.is_empty() && !gives_way).then_some(own_name));
            for name in names {
                if matches!(&self.columns, Some(ListOrTable::List(listed)) if !listed.contains(name) && !is_key(name))
                {
                    continue;
                }
                if wanted.iter().any(|other| other.name == *name) {
                    fail!("the data has two columns named `{name}`"; "rename or remove one of them");
                }
                let column_type =
                    self.types.get(name).copied().or(schema(name).and_then(|column| column.column_type));
                wanted.push(Wanted {
                    name: name.clone(),
                    position,
                    column_type,
                    is_id: self.id.as_ref() == Some(name),
                });
            }
        }
        Ok(wanted)
    }

    fn load_stand_in(&self, stand_in: &Table) -> Result<Loaded> {
        let mut loaded = Loaded { table: Table::with_rows(stand_in.rows()), ..Loaded::default() };
        for wanted in self.select(&stand_in.names().cloned().collect::<Vec<_>>())? {
            let column =
                formats::convert(&stand_in.columns()[wanted.position], &wanted, &|row| loaded.place(row))?;
            loaded.table.set(wanted.name, column);
        }
        Ok(loaded)
    }

    fn check(&self, mut loaded: Loaded) -> Result<Output> {
        if loaded.table.rows() == 0 {
            fail!("it has no rows of data"; "check that the right file was saved, and whole");
        }
        if let Some(time) = &self.time
            && let Some((years, example)) = formats::labelled_years(loaded.table.column(time)?)
        {
            loaded.notes.push(format!("`{time}` has labels like {example}, and their years are the periods"));
            loaded.table.set(time, years);
        }
        self.schema.iter().try_for_each(|schema| schema.check_ranges(&loaded))?;
        let table = match self.keys()? {
            Some(keys) => loaded.table.clone().into_panel(keys, |row| loaded.place(row))?,
            None => loaded.table,
        };
        Ok(Output { notes: loaded.notes, ..Output::new(table.extent()).with("data", table) })
    }
}

impl Stage for Read {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        self.stand_in.iter().filter(|_| !self.has_path()).map(|source| ("stand_in", source)).collect()
    }

    fn unused_source(&self) -> Option<(&'static str, &Source)> {
        self.stand_in.as_ref().filter(|_| self.has_path()).map(|source| ("stand_in", source))
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let (panel, hints) = (self.keys()?, self.hints()?);
        let present = match &self.stand_in {
            _ if self.has_path() => {
                plan.files.push(("path", self.path.0.clone(), FileRole::Data));
                formats::column_names(&self.path.0, hints)
            }
            Some(stand_in) => {
                let shape = plan.open("stand_in", stand_in)?;
                plan.read_all("stand_in");
                shape.columns
            }
            None => {
                return Err(Error::new("there is no file to read")
                    .remedy("set `path`, or name a `stand_in`")
                    .at("path"));
            }
        };
        let wanted = present.map(|present| self.select(&present)).transpose();
        let wanted = wanted
            .map_err(|error| if self.has_path() { error.within(self.path.0.display()) } else { error })?;
        let columns = wanted.map(|wanted| wanted.into_iter().map(|wanted| wanted.name).collect());
        let keys = panel.iter().flat_map(PanelKeys::names).collect();
        plan.output("data", Shape { columns, panel, keys, is_firm_level: true, ..Shape::default() });
        plan.files
            .extend(self.schema.iter().map(|schema| ("schema", schema.path.clone(), FileRole::Settings)));
        Ok(())
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        if !self.has_path() {
            return self.check(self.load_stand_in(inputs.table("stand_in")?)?).at("stand_in");
        }
        let loaded = formats::read(&self.path.0, self.hints()?, &|present| self.select(present));
        let checked =
            loaded.and_then(|loaded| self.check(loaded).map_err(|error| error.within(self.path.0.display())));
        checked.map_err(|error| if error.setting.is_empty() { error.at("path") } else { error })
    }
}
