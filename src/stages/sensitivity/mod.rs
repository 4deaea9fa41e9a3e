mod binned;
mod design;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, Weight};
use super::support::economy::{self, Parameters, Process};
use super::support::evaluations::Stored;
use super::support::settings::{Variables, invalid};
use crate::error::{At, Error, Result, counted, fail};
use crate::models::evaluation::{Evaluation, Solves, Task};
use crate::models::{self, Model};
use crate::table::{Column, Table};
use design::Values;

/// Solves a model over a grid or Halton draws of its parameters, and shows how outcomes vary with each.
///
/// Give a `model` or an `input`, and one of `each`, `grid` and `ranges`. Every solve is stored as it ends, and all
/// have common random numbers. A point at which the model has no solution keeps its row, with missing moments.
///
/// With `outcomes` it also makes controlled binned means: each outcome is regressed on dummies for the quantile bins
/// of all the variables in `over` at once, and predicted for each bin with the other variables as they are on
/// average. Given a `table` in place of a model, it does only that.
///
/// Tables: `data`, with a row for each `draw`: the parameters that vary, every moment (as `moment_NAME` if a
/// parameter has its name), and any `problem`; under `each`, also the `parameter` that moves, its `value` and its
/// `baseline`. `binned`: `outcome`, `variable`, `bin`, the variable's mean `value`, `n_obs`, and the outcome's
/// `estimate` with a robust `std_error`, `conf_low` and `conf_high`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Sensitivity {
    /// The model's name.
    model: Option<String>,
    /// In place of `model`: a `solve` or `calibrate` stage, whose economy is the baseline.
    input: Option<Source>,
    /// Values for the parameters that do not vary.
    #[serde(default)]
    parameters: Parameters,
    /// Log productivity: a `transitions` stage, or { rho = 0.81, sigma = 0.34 }. By default, the baseline's.
    process: Option<Process>,
    /// Moves one parameter at a time: { s = { from = 0, to = 1, points = 11 }, c = [0, 0.01, 0.02] }.
    #[serde(default)]
    each: IndexMap<String, Values>,
    /// The same, but solves every combination.
    #[serde(default)]
    grid: IndexMap<String, Values>,
    /// Moves all of these at once, along a Halton sequence: { s = [0.1, 0.7] }.
    #[serde(default)]
    ranges: IndexMap<String, [f64; 2]>,
    /// With `ranges`: how many points. More draws begin with the same ones as fewer.
    draws: Option<usize>,
    /// In place of a model: a table of draws that are solved already.
    table: Option<Source>,
    /// The columns or expressions to find binned means of.
    #[serde(default)]
    outcomes: Variables,
    /// With `outcomes`: the columns to bin. By default, the parameters of `grid` or `ranges`.
    over: Option<Vec<String>>,
    /// With `outcomes`: how many bins each has; 10 by default.
    bins: Option<usize>,
    /// Keeps results that did not converge, and marks them and all that follows from them.
    #[serde(default)]
    allow_unconverged: bool,
}

/// The columns that say which parameter moves under `each`.
const MOVED: [&str; 3] = ["parameter", "value", "baseline"];

impl Sensitivity {
    fn plan_draws(&self, plan: &mut Plan, model: &dyn Model) -> Result<Shape> {
        economy::plan_settings(plan, model, &self.parameters, self.process.as_ref())?;
        self.check_design(model)?;
        plan.is_random |= self.input.is_none() && model.is_random();
        let moved = MOVED.iter().filter(|_| !self.each.is_empty()).map(|name| name.to_string());
        let moments = economy::moment_names(model).map(|name| economy::moment_column(model, name));
        let shape =
            Shape::keyed(&["draw"], moved.chain(self.varied()).chain(moments).chain(["problem".to_owned()]));
        plan.output("data", shape.clone());
        Ok(shape)
    }

    fn solve_draws(&self, inputs: &Inputs) -> Result<Output> {
        let (model, base) = match &self.model {
            Some(name) => (models::named(name)?, None),
            None => economy::solved(inputs).map(|(model, base)| (model, Some(base)))?,
        };
        let base = economy::build(inputs, model, base, &self.parameters, self.process.as_ref())?;
        let names = self.varied();
        let baseline: Vec<f64> = names.iter().map(|name| base.number(name)).collect();
        let points = self.points(&baseline);
        let economies = points.iter().map(|point| base.with(model, &names, &point.values));
        let economies = economies.collect::<Result<Vec<_>>>().at(self.design_key())?;
        let evaluations = Stored::with(inputs, model, |solves| {
            solves.begin(Task { name: "draw", solves: economies.len(), ..Task::default() });
            Ok(solves.batch(&economies, &|_| ()))
        })?;

        let mut data = Table::from_columns([("draw", Column::counts(1..=points.len()))]);
        if !self.each.is_empty() {
            data.set(MOVED[0], Column::text(points.iter().map(|point| &names[point.moved])));
            data.set(MOVED[1], Column::number(points.iter().map(|point| point.values[point.moved])));
            data.set(MOVED[2], Column::number(points.iter().map(|point| baseline[point.moved])));
        }
        for (j, name) in names.iter().enumerate() {
            data.set(name, Column::number(points.iter().map(|point| point.values[j])));
        }
        for (place, name) in economy::moment_names(model).enumerate() {
            let values = evaluations.iter().map(|evaluation| evaluation.moment(place));
            data.set(economy::moment_column(model, name), Column::number(values));
        }
        let problem =
            |evaluation: &Evaluation| evaluation.problem().unwrap_or_else(|| evaluation.warnings.join("; "));
        data.set("problem", Column::text(evaluations.iter().map(problem)));
        let headline = format!("{} of {}", counted(points.len(), "draw"), names.join(", "));
        self.judge(Output::new(headline).with("data", data), &evaluations)
    }

    /// Fails if nothing was solved or something did not converge, and says what else went wrong.
    fn judge(&self, mut output: Output, evaluations: &[Evaluation]) -> Result<Output> {
        let some = |text: &dyn Fn(&Evaluation) -> Option<String>| {
            let mut found = evaluations
                .iter()
                .enumerate()
                .filter_map(|(row, evaluation)| Some((row + 1, text(evaluation)?)));
            let (draw, first) = found.next()?;
            Some(format!(
                "{} of {}, such as draw {draw}: {first}",
                1 + found.count(),
                counted(evaluations.len(), "draw")
            ))
        };
        if let Some(errors) = evaluations.iter().map(Evaluation::failure).collect::<Option<Vec<Error>>>() {
            return Err(errors[0]
                .clone()
                .within("no draw has a solution; at the first")
                .at(self.design_key()));
        }
        let shortfall = some(&|evaluation| evaluation.unconverged.clone()).map(|some| format!("at {some}"));
        economy::accept(&mut output, shortfall.as_ref(), self.allow_unconverged)?;
        let failed = some(&|evaluation| evaluation.failure().map(|error| error.cause));
        output.warnings.extend(failed.map(|some| format!("the model has no solution at {some}")));
        let warned = some(&|evaluation| evaluation.warnings.first().cloned());
        output.warnings.extend(warned.map(|some| format!("the model warns at {some}")));
        Ok(output)
    }
}

impl Stage for Sensitivity {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        let named = [("input", &self.input), ("table", &self.table)];
        let named = named.into_iter().filter_map(|(key, source)| Some((key, source.as_ref()?)));
        named.chain(economy::process_source(self.process.as_ref())).collect()
    }

    fn is_synthetic(&self) -> bool {
        economy::is_synthetic(self.process.as_ref())
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = if self.table.is_none() { Weight::Search } else { Weight::Light };
        let shape = match (&self.model, &self.input, &self.table) {
            (Some(name), None, None) => self.plan_draws(plan, models::named(name).at("model")?)?,
            (None, Some(input), None) => {
                let model = economy::plan_solved(plan, input, &[])?;
                self.plan_draws(plan, model)?
            }
            (None, None, Some(table)) => {
                let of_models = [
                    (self.design_key(), !self.varied().is_empty()),
                    ("draws", self.draws.is_some()),
                    ("parameters", !self.parameters.is_empty()),
                    ("process", self.process.is_some()),
                ];
                if let Some((key, _)) = of_models.iter().find(|(_, is_given)| *is_given) {
                    return Err(invalid(
                        key,
                        "of no use with a `table`, whose draws are solved already",
                        "left out",
                    ));
                }
                plan.open("table", table)?
            }
            _ => {
                fail!("this stage needs exactly one of `model`, `input` and `table`"; "name a model, a solved stage, or a table of draws")
            }
        };
        self.plan_binned(plan, &shape)
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        if self.table.is_some() {
            let draws = inputs.table("table")?;
            return self.add_binned(
                Output::new(format!("binned means of {}", counted(draws.rows(), "draw"))),
                draws,
            );
        }
        let output = self.solve_draws(inputs)?;
        let draws = output.tables["data"].clone();
        self.add_binned(output, &draws)
    }
}
