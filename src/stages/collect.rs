use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, Upstream};
use super::support::estimation::stack;
use super::support::settings::{TextOrTable, invalid, nothing_in};
use crate::error::{At, Error, Result, counted};
use crate::table::{Column, Table};

/// Stacks tables: one from every instance of a `for_each` sweep, which ends here, or from each of several stages.
///
/// A column that a table lacks is missing in its rows. Stacked panels are a plain table.
///
/// Tables: `data`, with a column in front for each swept name, and before those one that names the inputs.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Collect {
    /// The swept stage's table; or several tables, each under a label: { Data = "firms", Model = "simulated" }.
    input: TextOrTable<Source, IndexMap<String, Source>>,
    /// With several inputs: the name of the column that holds their labels; "source" by default.
    column: Option<String>,
    /// The swept names to stack over. By default all; any others remain a sweep.
    over: Option<Vec<String>>,
}

impl Collect {
    /// Each table to stack, with the names and values that tell it from the others.
    fn parts(&self, plan: &Plan) -> Result<Vec<(Upstream, &Source)>> {
        let mut parts = Vec::new();
        for (position, (_, source)) in self.sources().into_iter().enumerate() {
            for mut instance in plan.instances(source)?.iter().cloned() {
                if let TextOrTable::Table(labelled) = &self.input {
                    let column = self.column.as_deref().unwrap_or("source").to_owned();
                    instance.bindings.insert(0, (column, labelled.keys()[position].clone()));
                }
                parts.push((instance, source));
            }
        }
        Ok(parts)
    }

    fn check(&self, parts: &[(Upstream, &Source)], names: &[String]) -> Result<()> {
        let swept = &names[usize::from(matches!(self.input, TextOrTable::Table(_))).min(names.len())..];
        if let Some(unknown) = self.over.iter().flatten().find(|name| !swept.contains(name)) {
            return Err(Error::unknown("swept name", unknown, swept).at("over"));
        }
        match &self.input {
            TextOrTable::Text(_) if self.column.is_some() => {
                Err(invalid("column", "of no use with one `input`", "left out"))
            }
            TextOrTable::Text(source) if names.is_empty() => {
                Err(Error::new(format!("`{}` is not swept, so there is nothing to collect", source.stage))
                    .remedy("put `for_each` on that stage, or on one that it comes from")
                    .at("input"))
            }
            _ if parts.is_empty() => Err(nothing_in("input", "{ Data = \"firms\", Model = \"simulated\" }")),
            _ => match parts.iter().find(|(part, _)| part.bindings[1..].iter().any(|b| b.0 == names[0])) {
                Some(_) => {
                    Err(invalid("column", format!("`{}`, which is a swept name too", names[0]), "another"))
                }
                None => Ok(()),
            },
        }
    }
}

impl Stage for Collect {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        match &self.input {
            TextOrTable::Text(source) => vec![("input", source)],
            TextOrTable::Table(labelled) => labelled.values().map(|source| ("input", source)).collect(),
        }
    }

    fn collects(&self, dimension: &str) -> bool {
        self.over.as_ref().is_none_or(|over| over.iter().any(|name| name == dimension))
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let parts = self.parts(plan)?;
        let names = parts.iter().flat_map(|(part, _)| &part.bindings).map(|(name, _)| name.clone());
        let names: Vec<String> = names.collect::<indexmap::IndexSet<_>>().into_iter().collect();
        self.check(&parts, &names)?;
        let mut stacked: Option<Shape> = None;
        for (instance, source) in &parts {
            let slot = instance
                .bindings
                .iter()
                .map(|(name, value)| format!("{name}={value:?}"))
                .collect::<Vec<_>>()
                .join(", ");
            let shape = plan.open_instance(&slot, instance, source.table.as_deref()).at("input")?;
            plan.read_all(&slot);
            // An input that a sweep does not reach has no value for it.
            let value = |name: &String| {
                instance.bindings.iter().find(|bound| bound.0 == *name).map(|bound| bound.1.clone())
            };
            let facts = &mut plan.readings[&slot].facts;
            facts.insert("swept names".into(), names.clone());
            facts.insert(
                "swept values".into(),
                names.iter().map(|name| value(name).unwrap_or_default()).collect(),
            );
            let stacked = stacked.get_or_insert_with(|| Shape { panel: None, ..shape.clone() });
            stacked.is_firm_level |= shape.is_firm_level;
            stacked.is_stacked |= shape.is_stacked || shape.panel.is_some();
            match &shape.columns {
                Some(columns) => columns.iter().try_for_each(|name| stacked.add(name))?,
                None => stacked.columns = None,
            }
        }
        plan.output("data", stacked.unwrap_or_default().grouped(&names).at("input")?);
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let values =
            inputs.tables.keys().map(|slot| inputs.fact(slot, "swept values")).collect::<Result<Vec<_>>>()?;
        let mut keys = Table::with_rows(values.len());
        for (position, name) in inputs.tables[0].1["swept names"].iter().enumerate() {
            let texts = || values.iter().map(|values| &values[position]);
            // "01" is a code, and only what a number would print as is a number.
            let numbers: Option<Vec<f64>> = texts()
                .map(|text| {
                    if text.is_empty() {
                        return Some(f64::NAN);
                    }
                    text.parse().ok().filter(|x: &f64| x.is_finite() && crate::table::shortest(*x) == *text)
                })
                .collect();
            keys.set(name, numbers.map_or_else(|| Column::text(texts()), Column::integer));
        }
        let parts = inputs.tables.values().map(|(table, _)| Output::default().with("data", table.clone()));
        Ok(Output {
            headline: counted(values.len(), if self.sources().len() > 1 { "table" } else { "instance" }),
            ..stack(&keys, parts.collect())?
        })
    }
}
