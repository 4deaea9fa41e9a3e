mod findings;
mod replications;
mod search;
mod tables;
mod targets;

use std::collections::BTreeMap;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Source, Stage, View, Weight};
use super::support::economy::{self, Parameters, Process};
use super::support::evaluations::Stored;
use super::support::settings::{TextOrTable, nothing_in};
use crate::error::{At, Result, counted};
use crate::exhibits::rounded;
use crate::models;
use crate::models::calibration::Problem;
use search::Search;
use targets::Weighting;

/// Finds the parameters that bring a model's moments nearest to their targets: the simulated method of moments.
///
/// It minimises the weighted squared gaps, and warns of a parameter at a bound, one that the targets identify
/// weakly or not at all, searches that disagree, and a target that is missed. Given the targets' covariance, it has
/// standard errors and an overidentification test; they take the process and the fixed parameters as known. Every
/// solve is stored as it ends, so a search resumes after an interruption, and a larger one reuses a smaller one.
///
/// Tables: `parameters`, the free ones with `estimate`, `std_error`, its two sources, a 95% interval and bounds;
/// `fit`, each `target` beside the `model`; `jacobian`, of the targeted moments, as `derivative` and `elasticity`;
/// `stats`, with every moment, `objective`, `iterations`, `evaluations`, `hansen`, `hansen_df`, `hansen_p`,
/// `searches` and `searches_agreeing`; the other tables of `solve`; `searches`, where each local search ended, if
/// there are Halton points; `auxiliary`, the cubic's `r2` and `rmse` out of sample.
///
/// With a `sensitivity` stage as `targets`, it estimates once for each of its rows. Its tables are then `data`,
/// those rows plus `estimated_NAME` for each free parameter, `fitted_NAME` for each moment, `objective` and
/// `at_bound`; and `auxiliary`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Calibrate {
    /// The model's name.
    model: String,
    /// Values for the fixed parameters, and starting values for the free ones. The others take their defaults.
    #[serde(default)]
    parameters: Parameters,
    /// Log productivity: a `transitions` stage, or { rho = 0.81, sigma = 0.34 }. By default, the model's own.
    process: Option<Process>,
    /// The parameters to find, with their bounds: { theta = [0, 0.95] }. One that starts outside them starts midway.
    free: IndexMap<String, [f64; 2]>,
    /// A `moments` stage whose moments have the model's names, { leverage = 0.19 }, or a `sensitivity` stage.
    targets: TextOrTable<Source, IndexMap<String, f64>>,
    /// Which of the `targets` to match; by default all. A `sensitivity` stage needs this list.
    moments: Option<Vec<String>>,
    /// A `moments` stage whose bootstrap gives the targets' covariance. By default, that of `targets`.
    covariance: Option<Source>,
    /// In place of a `covariance`, the standard errors of targets that are taken as independent: { leverage = 0.002 }.
    std_errors: Option<BTreeMap<String, f64>>,
    /// What weights the gaps: "relative" (1 / target^2), "identity", "inverse-variance", the efficient "inverse-covariance", or { moment = weight }.
    #[serde(default = "targets::default_weights")]
    weights: TextOrTable<Weighting, BTreeMap<String, f64>>,
    /// The search: by default "gauss-newton", or with `starts` "nelder-mead", which needs no derivatives and many more solves. "auxiliary" searches a weighted cubic that stands in for the model.
    method: Option<Search>,
    /// How many Halton points inside the bounds to solve first. The best are where searches start, in place of `parameters`.
    starts: Option<usize>,
    /// For "auxiliary": how many Halton points the cubic is fitted to. By default, 20 for each of its terms.
    training: Option<usize>,
    /// For "auxiliary": how many further points test the cubic; 100 by default.
    validation: Option<usize>,
    /// How many of the best Halton points start a local search; 5 by default.
    searches: Option<usize>,
    /// Where a local search gives up. By default 100 for "gauss-newton", and otherwise 2000.
    max_iterations: Option<usize>,
    /// A difference in the objective too small to search for. With one, Nelder-Mead fits its simplex to the objective's valleys, and starts again until it gains less. By default 0.01 with "inverse-covariance", and otherwise none.
    tolerance: Option<f64>,
    /// How far to move parameters for derivatives: { s = 0.05 }. By default, the model's own steps or 0.2%.
    #[serde(default)]
    steps: BTreeMap<String, f64>,
    /// For a model that simulates: how many solves with other seeds measure its noise; 50 by default.
    simulations: Option<usize>,
    /// Keeps a result that did not converge, and marks it and all that follows from it.
    #[serde(default)]
    allow_unconverged: bool,
}

impl Calibrate {
    fn estimate(&self, problem: &Problem, solves: &Stored) -> Result<Output> {
        let method = self.method(problem.model);
        let mut fit = problem.estimate(&method, solves).at(self.key_of_starts())?;
        let agreement = findings::agreement(problem, &fit);
        fit.solution.moments.extend(tables::search_stats(&fit, &agreement));
        let (tables, warnings) =
            (self.tables(problem, &fit, &agreement), self.warnings(problem, &fit, &agreement));
        let minimum = fit.minimum;
        let mut output =
            economy::solution_output(problem.model, &fit.economy, fit.solution, self.allow_unconverged)?;
        output.headline = self.describe(&minimum.point);
        let shortfall = format!(
            "`max_iterations` stopped it after {}, with the objective at {} and {}",
            counted(minimum.iterations as usize, "iteration"),
            rounded(minimum.cost),
            output.headline
        );
        economy::accept(&mut output, (!minimum.converged).then_some(&shortfall), self.allow_unconverged)?;
        output.notes.extend(fit.notes.into_iter().chain(findings::agreement_note(&agreement)));
        output.warnings.extend(warnings);
        output.tables.extend(tables.into_iter().map(|(name, table)| (name.to_owned(), table)));
        Ok(output)
    }

    fn describe(&self, point: &[f64]) -> String {
        self.free
            .keys()
            .zip(point)
            .map(|(name, x)| format!("{name} {}", rounded(*x)))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

impl Stage for Calibrate {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        let targets =
            if let TextOrTable::Text(source) = &self.targets { Some(("targets", source)) } else { None };
        let covariance = self.covariance.as_ref().map(|source| ("covariance", source));
        targets.into_iter().chain(covariance).chain(economy::process_source(self.process.as_ref())).collect()
    }

    fn is_synthetic(&self) -> bool {
        economy::is_synthetic(self.process.as_ref())
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = Weight::Search;
        let model = models::named(&self.model).at("model")?;
        economy::plan_settings(plan, model, &self.parameters, self.process.as_ref())?;
        if self.free.is_empty() {
            return Err(nothing_in("free", "{ theta = [0, 0.95] }"));
        }
        for (name, &bounds) in &self.free {
            economy::check_range(model, name, bounds).at(name).at("free")?;
        }
        self.check_search(model)?;
        let targets = self.plan_targets(plan, model)?;
        if plan.readings.contains_key(targets::ROWS) {
            self.plan_replications(plan, model)?;
        } else {
            self.plan_tables(plan, model, &targets);
        }
        if self.search() == Search::Auxiliary {
            plan.output("auxiliary", tables::accuracy_shape(&targets));
        }
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        ["parameters", "fit", "searches", "auxiliary"].map(View::Table).into()
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let model = models::named(&self.model)?;
        let start = economy::build(inputs, model, None, &self.parameters, self.process.as_ref())?;
        let names = self.target_names(inputs)?;
        let problem = Problem {
            model,
            start: &start,
            free: self.free.iter().map(|(name, &[low, high])| (name.clone(), (low, high))).collect(),
            targets: Vec::new(),
            covariance: self.target_covariance(inputs, &names)?,
        };
        Stored::with(inputs, model, |solves| match inputs.table(targets::ROWS) {
            Ok(rows) => self.replicate(problem, rows, &names, solves),
            Err(_) => {
                let targets = self.weighted(&names, &self.target_values(inputs, &names)?, &problem)?;
                self.estimate(&Problem { targets, ..problem }, solves)
            }
        })
    }
}
