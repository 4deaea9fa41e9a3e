use std::ops::RangeInclusive;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::settings::{check_count, year_range, yes};
use crate::error::{At, Result};
use crate::estimators::synthetic::{PRESETS, Preset, Request};

const MAX_FIRMS: usize = 50_000_000;

/// Makes a synthetic panel, to stand in for confidential data.
///
/// Everything that descends from it is labelled synthetic.
///
/// Tables: `data`, with the truth in the columns whose names start with `true_`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Synthesize {
    /// What to imitate; docs/stand-in.md describes each.
    #[serde(default = "default_preset")]
    #[schemars(schema_with = "preset_names")]
    preset: String,
    /// How many firms appear in all. With entry and exit, fewer are alive in any one year.
    #[serde(default = "default_firms")]
    firms: usize,
    /// The first and the last year, as in [1999, 2014]; or a number of years. By default, the preset's own.
    years: Option<Vec<i32>>,
    /// Whether to add what real accounts have: gaps, missing cells and wrong units.
    #[serde(default = "yes")]
    dirt: bool,
}

fn default_preset() -> String {
    PRESETS[0].name.to_owned()
}

fn preset_names(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "string", "enum": PRESETS.iter().map(|preset| preset.name).collect::<Vec<_>>() })
}

fn default_firms() -> usize {
    50_000
}

impl Synthesize {
    fn years(&self, preset: &Preset) -> Result<RangeInclusive<i64>> {
        year_range(self.years.as_deref().unwrap_or(&preset.years), preset.years[0].into())
    }
}

impl Stage for Synthesize {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        Vec::new()
    }

    fn is_synthetic(&self) -> bool {
        true
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        check_count("firms", self.firms, 1..=MAX_FIRMS)?;
        let preset = Preset::named(&self.preset).at("preset")?;
        self.years(preset)?;
        plan.is_random = true;
        let (keys, values) = preset.columns.split_at(if preset.is_panel { 2 } else { 0 });
        plan.output(
            "data",
            Shape { is_firm_level: true, panel: preset.keys(), ..Shape::keyed(keys, values) },
        );
        Ok(())
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        let preset = Preset::named(&self.preset)?;
        let request =
            Request { firms: self.firms, years: self.years(preset)?, dirt: self.dirt, seed: inputs.seed()? };
        let table = (preset.generate)(&request).assume_panel(preset.keys());
        Ok(Output::new(table.extent()).with("data", table))
    }
}
