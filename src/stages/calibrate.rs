use std::collections::BTreeMap;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View};
use super::support::economy::{self, Parameters, Process};
use super::support::settings::{TextOrTable, check_count, check_number, nothing_in};
use crate::error::{At, Error, Result, counted, fail};
use crate::exhibits::rounded;
use crate::models::calibration::{Calibration, Problem, Search, Target};
use crate::models::{self, Model, Value};
use crate::numerics::algebra::Matrix;
use crate::table::{Column, Table};

/// Finds the parameters that bring a model's moments nearest to their targets.
///
/// It minimises the weighted sum of squared gaps, and warns of a parameter at a bound, one that the targets do
/// not identify, and a target that is missed. With a `moments` stage as targets, standard errors follow from
/// its covariance; they take the process and the fixed parameters as known.
///
/// Tables: `parameters`, the free ones with `estimate`, `std_error` and bounds; `fit`, each `target` beside the
/// `model`; `jacobian`, of the targeted moments, as `derivative` and `elasticity`; `stats`, with every moment,
/// `objective`, `iterations` and `evaluations`; and the other tables of `solve`.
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
    /// A `moments` stage whose moments have the model's names, or { leverage = 0.19 }.
    targets: TextOrTable<Source, IndexMap<String, f64>>,
    /// What multiplies each squared gap: "relative" (1 / target^2), "identity", "inverse-variance", or { moment = weight }.
    #[serde(default = "default_weights")]
    weights: TextOrTable<Weighting, BTreeMap<String, f64>>,
    /// The search. "nelder-mead" needs no derivatives, and many more solves.
    #[serde(default)]
    method: Method,
    /// Where the search gives up. By default 100 for "gauss-newton", and 2000 for "nelder-mead".
    max_iterations: Option<usize>,
    /// Keeps a result that did not converge, and marks it and all that follows from it.
    #[serde(default)]
    allow_unconverged: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Weighting {
    Relative,
    Identity,
    InverseVariance,
}

fn default_weights() -> TextOrTable<Weighting, BTreeMap<String, f64>> {
    TextOrTable::Text(Weighting::Relative)
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Method {
    #[default]
    GaussNewton,
    NelderMead,
}

const SEARCH_STATS: [&str; 3] = ["objective", "iterations", "evaluations"];
/// A target that is missed by more than this share of itself gets a warning.
const MISSED: f64 = 0.01;

impl Calibrate {
    fn check_free(&self, model: &dyn Model) -> Result<()> {
        if self.free.is_empty() {
            return Err(nothing_in("free", "{ theta = [0, 0.95] }"));
        }
        let check = |name: &String, &[low, high]: &[f64; 2]| {
            let parameter = models::parameter(model, name)?;
            if low >= high {
                fail!("the bounds of `{name}` are not [low, high]"; "put the smaller first; to fix a parameter, move it to `parameters`");
            }
            [low, high]
                .into_iter()
                .filter(|bound| !bound.is_nan())
                .try_for_each(|bound| parameter.check(&Value::Number(bound)))
        };
        self.free.iter().try_for_each(|(name, bounds)| check(name, bounds).at(name).at("free"))
    }

    fn check_weights(&self, targets: &[String]) -> Result<()> {
        match (&self.weights, &self.targets) {
            (TextOrTable::Text(Weighting::InverseVariance), TextOrTable::Table(_)) => {
                fail!("these targets have no variances"; "take them from a `moments` stage, or choose other weights")
            }
            (TextOrTable::Table(weights), _) => {
                for (name, &weight) in weights {
                    if !targets.contains(name) {
                        return Err(Error::unknown("target", name, targets).at(name));
                    }
                    check_number(name, weight, |weight| weight > 0.0, "above 0")?;
                }
                match targets.iter().find(|name| !weights.contains_key(*name)) {
                    Some(name) => fail!("`{name}` has no weight"; "give every target one"),
                    None => Ok(()),
                }
            }
            _ => Ok(()),
        }
    }

    fn targets(&self, inputs: &Inputs) -> Result<(Vec<Target>, Option<Matrix>)> {
        let (values, covariance): (Vec<(String, f64)>, _) = match &self.targets {
            TextOrTable::Table(values) => (values.clone().into_iter().collect(), None),
            TextOrTable::Text(_) => {
                let (stats, covariance) =
                    (inputs.table("targets.stats")?, inputs.table("targets.covariance")?.numbers("value")?);
                let covariance = Matrix::from_column_slice(stats.rows(), stats.rows(), covariance);
                (
                    stats.labels("name")?.into_iter().zip(stats.numbers("value")?.iter().copied()).collect(),
                    Some(covariance),
                )
            }
        };
        let target = |(row, (moment, value)): (usize, (String, f64))| {
            let weight = match &self.weights {
                TextOrTable::Text(Weighting::Relative) => 1.0 / (value * value),
                TextOrTable::Text(Weighting::Identity) => 1.0,
                TextOrTable::Text(Weighting::InverseVariance) => {
                    covariance.as_ref().map_or(f64::NAN, |covariance| 1.0 / covariance[(row, row)])
                }
                TextOrTable::Table(weights) => weights[&moment],
            };
            if !weight.is_finite() {
                fail!("`{moment}` has no finite weight, since its value or its variance is zero or missing"; "choose other `weights`");
            }
            Ok(Target { moment, value, weight })
        };
        Ok((values.into_iter().enumerate().map(target).collect::<Result<_>>().at("weights")?, covariance))
    }

    fn tables(&self, targets: &[Target], fit: &Calibration) -> [(&'static str, Table); 3] {
        let (estimates, free) = (&fit.minimum.point, self.free.len());
        let moments: Vec<f64> = targets.iter().map(|target| fit.solution.moment(&target.moment)).collect();
        let cells = || (0..targets.len() * free).map(|cell| (cell / free, cell % free));
        let parameters = Table::from_columns([
            ("name", Column::text(self.free.keys())),
            ("estimate", Column::number(estimates.clone())),
            ("std_error", Column::number(fit.std_errors.clone())),
            ("lower", Column::number(self.free.values().map(|bounds| bounds[0]))),
            ("upper", Column::number(self.free.values().map(|bounds| bounds[1]))),
        ]);
        let gaps = Table::from_columns([
            ("moment", Column::text(targets.iter().map(|target| &target.moment))),
            ("target", Column::number(targets.iter().map(|target| target.value))),
            ("model", Column::number(moments.clone())),
            (
                "gap",
                Column::number(targets.iter().zip(&moments).map(|(target, moment)| moment - target.value)),
            ),
            ("weight", Column::number(targets.iter().map(|target| target.weight))),
        ]);
        let jacobian = Table::from_columns([
            ("moment", Column::text(cells().map(|(i, _)| &targets[i].moment))),
            ("parameter", Column::text(self.free.keys().cycle().take(targets.len() * free))),
            ("derivative", Column::number(cells().map(|cell| fit.jacobian[cell]))),
            (
                "elasticity",
                Column::number(cells().map(|(i, j)| fit.jacobian[(i, j)] * estimates[j] / moments[i])),
            ),
        ]);
        [("parameters", parameters), ("fit", gaps), ("jacobian", jacobian)]
    }

    fn warnings(&self, targets: &[Target], fit: &Calibration) -> Vec<String> {
        let names: Vec<&String> = self.free.keys().collect();
        let at_bound = fit
            .at_bound
            .iter()
            .map(|&j| format!("`{}` is at its bound of {}", names[j], rounded(fit.minimum.point[j])));
        let unidentified = fit.unidentified.iter().map(|&j| {
            format!("the targets do not identify `{}`: fix it, or add a target that it moves", names[j])
        });
        let missed = targets.iter().filter_map(|Target { moment, value, .. }| {
            let reached = fit.solution.moment(moment);
            ((reached - value).abs() > MISSED * value.abs().max(1e-3))
                .then(|| format!("`{moment}` is {} for a target of {}", rounded(reached), rounded(*value)))
        });
        at_bound.chain(unidentified).chain(missed).collect()
    }
}

impl Stage for Calibrate {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        let targets =
            if let TextOrTable::Text(source) = &self.targets { Some(("targets", source)) } else { None };
        targets.into_iter().chain(economy::process_source(self.process.as_ref())).collect()
    }

    fn is_synthetic(&self) -> bool {
        economy::is_synthetic(self.process.as_ref())
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let model = models::named(&self.model).at("model")?;
        economy::plan_settings(plan, model, &self.parameters, self.process.as_ref())?;
        self.check_free(model)?;
        self.max_iterations.map_or(Ok(()), |count| check_count("max_iterations", count, 1..=1_000_000))?;
        let targets: Vec<String> = match &self.targets {
            TextOrTable::Table(values) => values.keys().cloned().collect(),
            TextOrTable::Text(source) => {
                let stage = plan.open_stage("targets", source, &["moments"], &["stats", "covariance"])?;
                plan.read_all("targets.stats");
                plan.read("targets.covariance", ["value"])?;
                let Some(names) = stage.table(None)?.1.rows.clone() else {
                    return Err(Error::new(
                        "a model takes one set of targets, but this stage has one for each group",
                    )
                    .remedy("use `where` in place of its `by`")
                    .at("targets"));
                };
                names
            }
        };
        if targets.is_empty() {
            return Err(nothing_in("targets", "{ leverage = 0.19 }"));
        }
        if let Some(name) =
            targets.iter().find(|name| !economy::moment_names(model).any(|moment| moment == *name))
        {
            return Err(
                Error::unknown("moment of the model", name, economy::moment_names(model)).at("targets")
            );
        }
        self.check_weights(&targets).at("weights")?;
        plan.output(
            "parameters",
            Shape::keyed(&["name"], ["estimate", "std_error", "lower", "upper"]).with_rows(self.free.keys()),
        );
        plan.output(
            "fit",
            Shape::keyed(&["moment"], ["target", "model", "gap", "weight"]).with_rows(targets),
        );
        plan.output("jacobian", Shape::keyed(&["moment", "parameter"], ["derivative", "elasticity"]));
        plan.output("stats", Shape::stats(economy::moment_names(model).chain(SEARCH_STATS)));
        economy::plan_solution(plan, model);
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        vec![View::Table("parameters"), View::Table("fit")]
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        let model = models::named(&self.model)?;
        let start = economy::build(inputs, model, None, &self.parameters, self.process.as_ref())?;
        let (targets, covariance) = self.targets(inputs)?;
        let free = self.free.iter().map(|(name, &[low, high])| (name.clone(), (low, high))).collect();
        let problem = Problem { model, start: &start, free, targets, covariance };
        let (search, usual_iterations) = match self.method {
            Method::GaussNewton => (Search::GaussNewton, 100),
            Method::NelderMead => (Search::NelderMead, 2000),
        };
        let mut fit =
            problem.solve(search, self.max_iterations.unwrap_or(usual_iterations) as u64).at("parameters")?;

        let (tables, warnings) = (self.tables(&problem.targets, &fit), self.warnings(&problem.targets, &fit));
        let minimum = fit.minimum;
        let found: Vec<String> =
            self.free.keys().zip(&minimum.point).map(|(name, x)| format!("{name} {}", rounded(*x))).collect();
        fit.solution.moments.extend(SEARCH_STATS.into_iter().zip([
            minimum.cost,
            minimum.iterations as f64,
            fit.evaluations as f64,
        ]));
        let mut output = economy::solution_output(model, &fit.economy, fit.solution, self.allow_unconverged)?;
        output.headline = found.join(", ");
        let iterations = counted(minimum.iterations as usize, "iteration");
        let shortfall = format!(
            "`max_iterations` stopped it after {iterations}, with the objective at {} and {}",
            rounded(minimum.cost),
            output.headline
        );
        economy::accept(&mut output, (!minimum.converged).then_some(&shortfall), self.allow_unconverged)?;
        output.warnings.extend(warnings);
        output.tables.extend(tables.map(|(name, table)| (name.to_owned(), table)));
        Ok(output)
    }
}
