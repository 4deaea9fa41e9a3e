use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, Weight};
use super::support::economy::{self, Parameters, Process};
use crate::error::{At, Result};
use crate::models::{self, Detail};

/// Solves a model at given parameters.
///
/// Tables: `stats`, with every moment; the model's own, such as `policies` and `distribution`; and the economy
/// that was solved: `values` and `choices` for its parameters, `bins` and `matrix` for its process.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Solve {
    /// The model's name.
    model: String,
    /// Values for its parameters. The others take their defaults.
    #[serde(default)]
    parameters: Parameters,
    /// Log productivity: a `transitions` stage, or { rho = 0.81, sigma = 0.34 }. By default, the model's own.
    process: Option<Process>,
    /// Keeps a result that did not converge, and marks it and all that follows from it.
    #[serde(default)]
    allow_unconverged: bool,
}

impl Stage for Solve {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        economy::process_source(self.process.as_ref()).into_iter().collect()
    }

    fn is_synthetic(&self) -> bool {
        economy::is_synthetic(self.process.as_ref())
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = Weight::Heavy;
        let model = models::named(&self.model).at("model")?;
        economy::plan_settings(plan, model, &self.parameters, self.process.as_ref())?;
        plan.output("stats", Shape::stats(economy::moment_names(model)));
        economy::plan_solution(plan, model);
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let model = models::named(&self.model)?;
        let economy = economy::build(inputs, model, None, &self.parameters, self.process.as_ref())?;
        let solution = model.solve(&economy, Detail::Tables).at("parameters")?;
        economy::solution_output(model, &economy, solution, self.allow_unconverged)
    }
}
