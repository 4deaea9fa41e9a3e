use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::settings::{check_count, invalid, yes};
use crate::error::Result;
use crate::estimators::synthetic;

const MAX_FIRMS: usize = 50_000_000;
const MAX_YEARS: i64 = 200;

/// Makes a synthetic panel, to stand in for confidential data.
///
/// Everything that descends from it is labelled synthetic.
///
/// Tables: `data`, with the truth in the columns whose names start with `true_`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Synthesize {
    /// What to imitate. "cbi" is Spanish firms' accounts, as in schemas/cbi.toml.
    #[serde(default)]
    preset: Preset,
    /// How many firms appear in all. With entry and exit, fewer are alive in any one year.
    #[serde(default = "default_firms")]
    firms: usize,
    /// The first and the last year, as in [1999, 2014]; or a number of years from 1999 on.
    #[serde(default = "default_years")]
    years: Vec<i32>,
    /// Whether to add what real accounts have: gaps, missing cells and wrong units.
    #[serde(default = "yes")]
    dirt: bool,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Preset {
    #[default]
    Cbi,
}

fn default_firms() -> usize {
    50_000
}

fn default_years() -> Vec<i32> {
    vec![1999, 2014]
}

impl Synthesize {
    fn years(&self) -> Result<std::ops::RangeInclusive<i64>> {
        let (first, last) = match self.years[..] {
            [count] => (1999, 1998 + i64::from(count)),
            [first, last] => (first.into(), last.into()),
            _ => (1, 0),
        };
        if !(0..MAX_YEARS).contains(&(last - first)) || first < 1 || last > 9999 {
            return Err(invalid(
                "years",
                format!("{:?}", self.years),
                format!("[first, last], or a count, and span at most {MAX_YEARS} years"),
            ));
        }
        Ok(first..=last)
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
        self.years()?;
        plan.is_random = true;
        let (keys, values) = synthetic::COLUMNS.split_at(2);
        plan.output(
            "data",
            Shape { is_firm_level: true, panel: Some(synthetic::keys()), ..Shape::keyed(keys, values) },
        );
        Ok(())
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        let table = match self.preset {
            Preset::Cbi => synthetic::spanish_accounts(self.firms, self.years()?, self.dirt, inputs.seed()?),
        };
        Ok(Output::new(table.extent()).with("data", table))
    }
}
