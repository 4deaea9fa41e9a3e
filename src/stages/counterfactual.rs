use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::economy::{self, Parameters, Process};
use crate::error::{At, Result, fail};
use crate::exhibits::rounded;
use crate::models::{self, Detail};
use crate::table::{Column, Table};

/// Changes a solved or calibrated economy, and sets the result beside the baseline.
///
/// Tables: `stats`, with each moment's `value` in the scenario, its `baseline`, the `change`, and the
/// `relative_change`. Under a planner, financial moments are missing.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Counterfactual {
    /// A `solve` or `calibrate` stage.
    input: Source,
    /// The parameters that change.
    #[serde(default)]
    parameters: Parameters,
    /// Another process for log productivity: a `transitions` stage, or { rho = 0.81, sigma = 0.34 }.
    process: Option<Process>,
    /// Whether a planner reallocates the economy's capital and labour among its firms, free of borrowing limits.
    #[serde(default)]
    planner: bool,
    /// Keeps a result that did not converge, and marks it and all that follows from it.
    #[serde(default)]
    allow_unconverged: bool,
}

impl Stage for Counterfactual {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        [("input", &self.input)].into_iter().chain(economy::process_source(self.process.as_ref())).collect()
    }

    fn is_synthetic(&self) -> bool {
        economy::is_synthetic(self.process.as_ref())
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let model = economy::plan_solved(plan, &self.input, &["stats"])?;
        economy::plan_settings(plan, model, &self.parameters, self.process.as_ref())?;
        if self.parameters.is_empty() && self.process.is_none() && !self.planner {
            fail!("this counterfactual changes nothing"; "give it `parameters`, a `process`, or planner = true");
        }
        if self.planner && !model.has_planner() {
            return Err(models::no_planner(model.name()).at("planner"));
        }
        let shape = Shape::keyed(&["name"], ["value", "baseline", "change", "relative_change"]);
        plan.output("stats", shape.with_rows(economy::moment_names(model)));
        Ok(())
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        let (model, base) = economy::solved(inputs)?;
        let changed = economy::build(inputs, model, Some(base), &self.parameters, self.process.as_ref())?;
        let scenario =
            if self.planner { model.planner(&changed) } else { model.solve(&changed, Detail::Moments) }
                .at("parameters")?;
        let stats = inputs.table("input.stats")?;
        let (known, values) = (stats.labels("name")?, stats.numbers("value")?);
        let baseline =
            |name: &str| known.iter().position(|known| known == name).map_or(f64::NAN, |row| values[row]);
        let each = |value: fn(f64, f64) -> f64| {
            Column::number(
                economy::moment_names(model).map(|name| value(scenario.moment(name), baseline(name))),
            )
        };
        let table = Table::from_columns([
            ("name", Column::text(economy::moment_names(model))),
            ("value", each(|scenario, _| scenario)),
            ("baseline", each(|_, baseline| baseline)),
            ("change", each(|scenario, baseline| scenario - baseline)),
            ("relative_change", each(|scenario, baseline| (scenario - baseline) / baseline.abs())),
        ]);
        let headline = economy::headline(model, |name| {
            format!("{} -> {}", rounded(baseline(name)), rounded(scenario.moment(name)))
        });
        let mut output = Output { warnings: scenario.warnings, ..Output::new(headline).with("stats", table) };
        economy::accept(&mut output, scenario.unconverged.as_ref(), self.allow_unconverged)?;
        Ok(output)
    }
}
