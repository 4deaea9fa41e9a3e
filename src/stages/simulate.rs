use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, Weight};
use super::support::economy;
use super::support::settings::{check_count, check_panel_size, year_range};
use crate::error::Result;
use crate::models::Sampling;
use crate::table::PanelKeys;

/// Draws a panel of firms from a solved or calibrated economy.
///
/// Any stage that takes a panel takes this one, so the same estimates can be made on the model and on the data.
/// Everything that descends from it is labelled synthetic.
///
/// Tables: `data`, indexed by `firm` and `year`, with the columns that the model's page lists.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Simulate {
    /// A `solve` or `calibrate` stage.
    input: Source,
    /// How many firms there are in each year. Where firms exit, entrants with new ids take their places.
    #[serde(default = "default_firms")]
    firms: usize,
    /// How many years to keep, numbered from 1; or the first and the last year, as in [1999, 2014].
    #[serde(default = "default_years")]
    years: Vec<i32>,
    /// How many years pass before the first that is kept. By default, the model's own number.
    burn_in: Option<usize>,
    /// Keeps a result that did not converge, and marks it and all that follows from it.
    #[serde(default)]
    allow_unconverged: bool,
}

fn default_firms() -> usize {
    10_000
}

fn default_years() -> Vec<i32> {
    vec![10]
}

fn keys() -> PanelKeys {
    PanelKeys { id: "firm".into(), time: "year".into() }
}

impl Stage for Simulate {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn is_synthetic(&self) -> bool {
        true
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = Weight::Heavy;
        let model = economy::plan_solved(plan, &self.input, &[])?;
        let years = year_range(&self.years, 1)?;
        check_panel_size(self.firms, &years)?;
        plan.cells_made = (self.firms * years.count() * model.about().panel_columns.len()) as u64;
        self.burn_in.map_or(Ok(()), |years| check_count("burn_in", years, 0..=10_000))?;
        plan.is_random = true;
        let columns = model.about().panel_columns.iter().map(|(name, _)| name).skip(2);
        let shape = Shape::keyed(&["firm", "year"], columns);
        plan.output("data", Shape { panel: Some(keys()), ..shape });
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let (model, economy) = economy::solved(inputs)?;
        let years = year_range(&self.years, 1)?;
        let sampling = Sampling { firms: self.firms, years, burn_in: self.burn_in, seed: inputs.seed()? };
        let (panel, solution) = model.simulate(&economy, &sampling)?;
        let panel = panel.assume_panel(Some(keys()));
        let mut output = Output { warnings: solution.warnings, ..Output::new(panel.extent()) };
        economy::accept(&mut output, solution.unconverged.as_ref(), self.allow_unconverged)?;
        Ok(output.with("data", panel))
    }
}
