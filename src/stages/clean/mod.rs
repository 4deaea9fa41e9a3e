mod apply;
mod histories;
mod step;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View};
use crate::error::{At, Error, Result, counted};
use crate::table::{Column, Table};
use apply::Effect;
use step::Step;

/// Derives, filters and winsorizes, in the order written, and accounts for every row that it loses.
///
/// Tables: `data`; `log`, with a row for each step: the rows and firms lost and left, the rows whose condition
/// was missing, and the values changed or undefined.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Clean {
    /// The table to clean.
    input: Source,
    /// The steps. Each does one thing.
    steps: Vec<Step>,
}

const LOG: [&str; 9] = [
    "action",
    "rows_lost",
    "firms_lost",
    "rows",
    "firms",
    "rows_missing",
    "values_changed",
    "values_undefined",
    "why",
];

impl Clean {
    /// The columns that the steps write, if they all leave the rows and the other columns as they are.
    fn written(&self) -> Result<Option<Vec<&String>>> {
        let each =
            self.steps.iter().map(|step| Ok(step.action()?.written())).collect::<Result<Option<Vec<_>>>>()?;
        Ok(each.map(|each| each.concat()))
    }
}

impl Stage for Clean {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let input = plan.open("input", &self.input)?;
        let (mut shape, mut used) = (Shape { rows: None, ..input.clone() }, Vec::new());
        for (position, step) in self.steps.iter().enumerate() {
            used.extend(step.plan(&mut shape).at(position).at("steps")?);
        }
        match self.written()? {
            Some(written) => {
                plan.read("input", used.into_iter().filter(|name| input.require(name).is_ok()))?;
                plan.extend("data", "input", written)?;
            }
            None => {
                plan.read_all("input");
                plan.output("data", shape);
            }
        }
        plan.output("log", Shape::keyed(&["step"], LOG));
        plan.labels.push((
            "log".into(),
            "why".into(),
            Column::text(self.steps.iter().map(|step| step.why.as_deref().unwrap_or_default())),
        ));
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        vec![View::Attrition(
            "log",
            &["step", "action", "why", "rows_lost", "rows", "firms", "values_changed"],
        )]
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let size = |table: &Table| {
            (table.rows() as f64, table.panel().map_or(f64::NAN, |panel| panel.firm_count() as f64))
        };
        let mut table = inputs.take("input")?;
        let (mut sizes, mut effects) = (vec![size(&table)], Vec::new());
        for (position, step) in self.steps.iter().enumerate() {
            let rows = table.rows();
            let effect = step.apply(&mut table).at(position).at("steps")?;
            if table.rows() == 0 {
                let missing = if effect.missing > 0 {
                    format!(", {} for a missing value", counted(effect.missing, "row"))
                } else {
                    String::new()
                };
                let cause = format!(
                    "the sample is empty: step {} loses the last {}{missing}",
                    position + 1,
                    counted(rows, "row")
                );
                return Err(Error::new(cause)
                    .remedy("check its condition, and the units of the data")
                    .at(position)
                    .at("steps"));
            }
            sizes.push(size(&table));
            effects.push(effect);
        }

        let counts = |count: fn(&Effect) -> usize| Column::counts(effects.iter().map(count));
        let columns = [
            Column::text(
                self.steps.iter().map(|step| Ok(step.action()?.to_string())).collect::<Result<Vec<_>>>()?,
            ),
            Column::integer(sizes.windows(2).map(|pair| pair[0].0 - pair[1].0)),
            Column::integer(sizes.windows(2).map(|pair| pair[0].1 - pair[1].1)),
            Column::integer(sizes[1..].iter().map(|size| size.0)),
            Column::integer(sizes[1..].iter().map(|size| size.1)),
            counts(|effect| effect.missing),
            counts(|effect| effect.changed),
            counts(|effect| effect.undefined),
        ];
        let log = Table::from_columns(
            [("step", Column::counts(1..=effects.len()))].into_iter().chain(LOG.into_iter().zip(columns)),
        );
        let totals = [
            (sizes[0].0 as usize - table.rows(), "row", "lost"),
            (effects.iter().map(|effect| effect.changed).sum(), "value", "changed"),
            (effects.iter().map(|effect| effect.undefined).sum(), "value", "undefined"),
        ];
        let totals = totals
            .iter()
            .filter(|total| total.0 > 0)
            .map(|(count, noun, fate)| format!("; {} {fate}", counted(*count, noun)));
        let headline = table.extent() + &totals.collect::<String>();
        if let Some(written) = self.written()? {
            table = table.select(&written.into_iter().cloned().collect::<Vec<_>>())?;
        }
        Ok(Output::new(headline).with("data", table).with("log", log))
    }
}
