//! Matches the names that the settings and the schema use with those in the data.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::Read;
use crate::error::{Error, Result, fail, name_list};
use crate::formats::schema::{ColumnSchema, find_column, loose_matches};
use crate::formats::{ColumnType, Wanted};
use crate::stages::support::settings::ListOrTable;

impl Read {
    pub(super) fn is_key(&self, name: &str) -> bool {
        [&self.id, &self.time].iter().any(|key| key.as_deref() == Some(name))
    }

    pub(super) fn in_schema(&self, name: &str) -> Option<&ColumnSchema> {
        self.schema.as_ref()?.columns.get(name)
    }

    /// What to multiply a column of the file by.
    pub(super) fn scale_of(&self, name: &str) -> Option<f64> {
        self.scale.get(name).copied().or(self.in_schema(name).and_then(|column| column.scale))
    }

    pub(super) fn declared_type(&self, name: &str) -> Option<ColumnType> {
        self.types.get(name).copied().or(self.in_schema(name).and_then(|column| column.column_type))
    }

    /// Periods are numbers only once their dates are converted, and a scaled column is whole only once it is scaled.
    fn type_to_read(&self, name: &str) -> Option<ColumnType> {
        let is_time = self.time.as_deref() == Some(name);
        match self.declared_type(name) {
            Some(ColumnType::Date) => None,
            declared if !self.has_path() => declared,
            _ if is_time && (self.step.is_some() || !self.types.contains_key(name)) => None,
            _ if self.scale_of(name).is_some() => Some(ColumnType::Number),
            declared => declared,
        }
    }

    /// Each column that the settings name: its name in the file, and the key that requires it, if one does.
    pub(super) fn named_columns(&self) -> IndexMap<&str, (&str, Option<&'static str>)> {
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
            .chain(self.scale.keys().map(|name| ("scale", name)))
        {
            named.entry(name).or_insert((name, None)).1.get_or_insert(key);
        }
        named
    }

    /// The columns to load from those that are there, under the study's names. It reports all that are missing.
    pub(super) fn select(&self, present: &[String]) -> Result<Vec<Wanted>> {
        let named = self.named_columns();
        let find = |(&name, &(from, required_by)): (&&str, &(&str, Option<&str>))| {
            // A stand-in has the study's names, whatever a file would call them.
            let position = find_column(from, present)
                .or_else(|| find_column(name, present).filter(|_| !self.has_path()));
            let (None, Some(key)) = (position, required_by) else {
                return Ok(position.map(|position| (position, name.to_owned())));
            };
            if let alike @ [_, _, ..] = &loose_matches(from, present)[..] {
                let names: Vec<&String> = alike.iter().map(|&position| &present[position]).collect();
                let cause = format!("`{from}` could be any of {}", name_list(&names));
                return Err(Error::new(cause)
                    .remedy(format!("choose with columns = {{ {name} = \"{}\" }}", names[0]))
                    .at(key));
            }
            let mut error = Error::unknown("column", from, present).at(key);
            if let Some(description) =
                self.in_schema(name).map(|column| column.description()).filter(|text| !text.is_empty())
            {
                error.cause = format!("the data has no column `{from}` ({description})");
                error.remedy = error
                    .remedy
                    .map(|remedy| format!("map one to it with columns = {{ {name} = \"..\" }}: {remedy}"));
            }
            Err(error)
        };
        let found: Vec<(usize, String)> = Error::all(named.iter().map(find))?.into_iter().flatten().collect();

        let (mut wanted, mut taken) = (Vec::new(), BTreeSet::new());
        for (position, own_name) in present.iter().enumerate() {
            let mut names: Vec<&String> =
                found.iter().filter(|found| found.0 == position).map(|found| &found.1).collect();
            // A column gives way to another that is renamed to its name.
            let gives_way =
                found.iter().any(|(other, name)| name == own_name && present[*other] != *own_name);
            names.extend((names.is_empty() && !gives_way).then_some(own_name));
            for name in names {
                if matches!(&self.columns, Some(ListOrTable::List(listed)) if !listed.contains(name) && !self.is_key(name))
                {
                    continue;
                }
                if !taken.insert(name) {
                    fail!("the data has two columns named `{name}`"; "rename or remove one of them");
                }
                wanted.push(Wanted {
                    name: name.clone(),
                    position,
                    column_type: self.type_to_read(name),
                    is_id: self.id.as_ref() == Some(name),
                });
            }
        }
        Ok(wanted)
    }
}
