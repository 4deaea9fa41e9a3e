use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::estimation::stack;
use crate::error::{At, Error, Result, counted};
use crate::table::{Column, Table};

/// Stacks one table from every instance of a `for_each` sweep, which ends here.
///
/// Tables: `data`, with a column in front for each swept name.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Collect {
    /// The swept stage's table.
    input: Source,
    /// The swept names to stack over. By default all; any others remain a sweep.
    over: Option<Vec<String>>,
}

impl Stage for Collect {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn collects(&self, dimension: &str) -> bool {
        self.over.as_ref().is_none_or(|over| over.iter().any(|name| name == dimension))
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let instances = plan.instances(&self.input)?.to_vec();
        let names: Vec<String> = instances[0].bindings.iter().map(|(name, _)| name.clone()).collect();
        if let Some(unknown) = self.over.iter().flatten().find(|name| !names.contains(name)) {
            return Err(Error::unknown("swept name", unknown, &names).at("over"));
        }
        if names.is_empty() {
            let remedy = "put `for_each` on that stage, or on one that it comes from";
            return Err(Error::new(format!(
                "`{}` is not swept, so there is nothing to collect",
                self.input.stage
            ))
            .remedy(remedy)
            .at("input"));
        }
        let mut stacked: Option<Shape> = None;
        for instance in &instances {
            let slot = instance
                .bindings
                .iter()
                .map(|(name, value)| format!("{name}={value:?}"))
                .collect::<Vec<_>>()
                .join(", ");
            let shape = plan.open_instance(&slot, instance, self.input.table.as_deref()).at("input")?;
            plan.read_all(&slot);
            let facts = &mut plan.readings[&slot].facts;
            facts.insert("swept names".into(), names.clone());
            facts.insert(
                "swept values".into(),
                instance.bindings.iter().map(|(_, value)| value.clone()).collect(),
            );
            let stacked = stacked.get_or_insert_with(|| Shape { panel: None, ..shape.clone() });
            match &shape.columns {
                Some(columns) => columns.iter().try_for_each(|name| stacked.add(name))?,
                None => stacked.columns = None,
            }
        }
        plan.output("data", stacked.unwrap_or_default().grouped(&names).at("input")?);
        Ok(())
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        let values =
            inputs.tables.keys().map(|slot| inputs.fact(slot, "swept values")).collect::<Result<Vec<_>>>()?;
        let mut keys = Table::with_rows(values.len());
        for (position, name) in inputs.tables[0].1["swept names"].iter().enumerate() {
            let texts = || values.iter().map(|values| &values[position]);
            // "01" is a code, and only what a number would print as is a number.
            let numbers: Option<Vec<f64>> = texts()
                .map(|text| {
                    text.parse().ok().filter(|x: &f64| x.is_finite() && crate::table::shortest(*x) == *text)
                })
                .collect();
            keys.set(name, numbers.map_or_else(|| Column::text(texts()), Column::integer));
        }
        let parts = inputs.tables.values().map(|(table, _)| Output::default().with("data", table.clone()));
        Ok(Output { headline: counted(values.len(), "instance"), ..stack(&keys, parts.collect())? })
    }
}
