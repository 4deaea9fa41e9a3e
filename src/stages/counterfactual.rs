use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, Weight};
use super::support::economy::{self, Parameters, Process};
use super::support::settings::{TextOrTable, check_count, invalid};
use crate::error::{At, Error, Result, counted, fail};
use crate::exhibits::rounded;
use crate::models::shock::{Shock, ShockKind};
use crate::models::{self, Detail, Economy, Model, Solution};
use crate::numerics::random::Seed;
use crate::table::{Column, Table};

/// Changes a solved or calibrated economy, and sets the result beside the baseline.
///
/// Tables: `stats`, with each moment's `value` in the scenario, its `baseline`, the `change`, and the
/// `relative_change`. Under a planner, financial moments are missing. With a `shock`, `stats` is of
/// the economy before it strikes, and `paths` and the shock's other tables are as the model's page lists them.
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
    /// An aggregate shock that the model knows: a path from year 0 on that nobody foresaw, { debt = [85.7] }; or the
    /// name of one that recurs, "fiscal".
    shock: Option<TextOrTable<String, IndexMap<String, Vec<f64>>>>,
    /// With `shock`: how many years to follow it. By default, the shock's own number.
    years: Option<usize>,
    /// Keeps a result that did not converge, and marks it and all that follows from it.
    #[serde(default)]
    allow_unconverged: bool,
}

impl Counterfactual {
    /// The shock's kind, its path, and how many years to follow it.
    fn shock(&self, model: &dyn Model) -> Result<Option<(&'static ShockKind, &[f64], usize)>> {
        let (name, path) = match &self.shock {
            None if self.years.is_some() => {
                return Err(invalid("years", "of no use without a `shock`", "left out"));
            }
            None => return Ok(None),
            Some(TextOrTable::Text(name)) => (name, &[][..]),
            Some(TextOrTable::Table(paths)) => match paths.first().filter(|_| paths.len() == 1) {
                Some((name, path)) => (name, &path[..]),
                None => {
                    return Err(invalid(
                        "shock",
                        counted(paths.len(), "path"),
                        "one, as in { debt = [85.7] }",
                    ));
                }
            },
        };
        if model.shocks().is_empty() || self.planner {
            let cause = if self.planner { "a planner" } else { "this model" };
            return Err(Error::new(format!("{cause} takes no `shock`")).remedy("leave it out").at("shock"));
        }
        let kind = model.shocks().iter().find(|kind| kind.name == name);
        let kind = kind
            .ok_or_else(|| Error::unknown("shock", name, model.shocks().iter().map(|kind| kind.name)))
            .at("shock")?;
        if kind.recurs != path.is_empty() {
            let (cause, written) = match kind.recurs {
                true => ("recurs at random, and takes no path", format!("\"{name}\"")),
                false => ("needs a path", format!("{{ {name} = [..] }}")),
            };
            return Err(Error::new(format!("the shock `{name}` {cause}"))
                .remedy(format!("write shock = {written}"))
                .at("shock"));
        }
        let [usual, least, most] = kind.years;
        let years = self.years.unwrap_or(usual);
        check_count("years", years, least.max(path.len() + 1)..=most)?;
        Ok(Some((kind, path, years)))
    }

    fn scenario(&self, model: &dyn Model, economy: &Economy, seed: Option<Seed>) -> Result<Solution> {
        match self.shock(model)? {
            Some((kind, path, years)) => {
                let seed = seed.unwrap_or_else(|| economy.draws());
                model.respond(economy, &Shock { name: kind.name, path, years, seed }).at("shock")
            }
            None if self.planner => model.planner(economy).at("parameters"),
            None => model.solve(economy, Detail::Moments).at("parameters"),
        }
    }
}

impl Stage for Counterfactual {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        [("input", &self.input)].into_iter().chain(economy::process_source(self.process.as_ref())).collect()
    }

    fn is_synthetic(&self) -> bool {
        economy::is_synthetic(self.process.as_ref())
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = Weight::Heavy;
        let model = economy::plan_solved(plan, &self.input, &["stats"])?;
        economy::plan_settings(plan, model, &self.parameters, self.process.as_ref())?;
        if self.parameters.is_empty() && self.process.is_none() && !self.planner && self.shock.is_none() {
            fail!("this counterfactual changes nothing"; "give it `parameters`, a `process`, a `shock`, or planner = true");
        }
        if self.planner && !model.has_planner() {
            return Err(models::no_planner(model.about().name).at("planner"));
        }
        let shape = Shape::keyed(&["name"], ["value", "baseline", "change", "relative_change"]);
        plan.output("stats", shape.with_rows(economy::moment_names(model)));
        if let Some((kind, ..)) = self.shock(model)? {
            plan.is_random = kind.recurs;
            kind.tables
                .iter()
                .for_each(|(table, keys, values)| plan.output(table, Shape::keyed(keys, *values)));
        }
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let (model, base) = economy::solved(inputs)?;
        let changed = economy::build(inputs, model, Some(base), &self.parameters, self.process.as_ref())?;
        let scenario = self.scenario(model, &changed, inputs.seed)?;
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
        if let Some((kind, _, years)) = self.shock(model)? {
            output.headline = format!("follows the shock `{}` for {}", kind.name, counted(years, "year"));
        }
        output.tables.extend(scenario.tables.into_iter().map(|(name, table)| (name.to_owned(), table)));
        economy::accept(&mut output, scenario.unconverged.as_ref(), self.allow_unconverged)?;
        Ok(output)
    }
}
