use std::ops::RangeInclusive;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::settings::{check_count, check_number, invalid, year_range, yes};
use crate::error::{At, Result};
use crate::estimators::synthetic::{PRESETS, Preset, Request};
use crate::numerics::markov::Ar1;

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
    /// For "cbi": the standard deviation of a lasting wedge on each firm's log capital; 0 by default.
    capital_wedge: Option<f64>,
    /// For "ar1": the persistence; 0.8 by default.
    rho: Option<f64>,
    /// For "ar1": the standard deviation of the shock; 0.3 by default.
    sigma: Option<f64>,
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
    fn check_options(&self) -> Result<()> {
        let options = [
            ("rho", self.rho, "ar1"),
            ("sigma", self.sigma, "ar1"),
            ("capital_wedge", self.capital_wedge, "cbi"),
        ];
        if let Some((key, ..)) =
            options.iter().find(|(_, value, preset)| value.is_some() && self.preset != *preset)
        {
            return Err(invalid(key, "of no use with this `preset`", "left out"));
        }
        let wedge = self.capital_wedge.unwrap_or(0.0);
        check_number("capital_wedge", wedge, |sd| (0.0..=5.0).contains(&sd), "from 0 to 5")?;
        self.process().map(drop)
    }

    fn process(&self) -> Result<Ar1> {
        let process = Ar1 { rho: self.rho.unwrap_or(0.8), sigma: self.sigma.unwrap_or(0.3), mu: 0.0 };
        check_number("rho", process.rho, |rho| rho.abs() < 1.0, "above -1 and below 1")?;
        check_number("sigma", process.sigma, |sigma| sigma > 0.0, "above 0")?;
        Ok(process)
    }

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
        let years = self.years(preset)?.count() as u64;
        plan.cells_made = years.saturating_mul((self.firms * preset.columns.len()) as u64);
        self.check_options()?;
        plan.is_random = true;
        let (keys, values) = preset.columns.split_at(if preset.is_panel { 2 } else { 0 });
        plan.output(
            "data",
            Shape { is_firm_level: true, panel: preset.keys(), ..Shape::keyed(keys, values) },
        );
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let preset = Preset::named(&self.preset)?;
        let request = Request {
            firms: self.firms,
            years: self.years(preset)?,
            dirt: self.dirt,
            process: self.process()?,
            capital_wedge: self.capital_wedge.unwrap_or(0.0),
            seed: inputs.seed()?,
        };
        let table = (preset.generate)(&request).assume_panel(preset.keys());
        Ok(Output::new(table.extent()).with("data", table))
    }
}
