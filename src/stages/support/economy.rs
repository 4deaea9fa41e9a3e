//! What the model stages share: parameters, and how a solved model is passed on.

use std::collections::BTreeMap;

use super::process;
pub use super::process::{Process, is_synthetic, process_source};
use crate::error::{At, Error, Result, fail};
use crate::exhibits::rounded;
use crate::models::{self, Domain, Economy, Model, Solution, Value};
use crate::numerics::algebra::Matrix;
use crate::stages::contract::{Inputs, Output, Plan, Shape, Source};
use crate::table::{Column, Table};

pub type Parameters = BTreeMap<String, Value>;

/// Checks the settings `parameters` and `process`, and reads the process if it is a stage.
pub fn plan_settings(
    plan: &mut Plan,
    model: &dyn Model,
    parameters: &Parameters,
    process: Option<&Process>,
) -> Result<()> {
    for (name, value) in parameters {
        let is_pending = matches!(value, Value::Number(x) if x.is_nan());
        let checked = models::parameter(model, name)
            .and_then(|parameter| if is_pending { Ok(()) } else { parameter.check(value) });
        checked.at(name).at("parameters")?;
    }
    match process {
        None => Ok(()),
        Some(_) if !model.takes_process() => {
            Err(Error::new(format!("the model `{}` takes no `process`", model.about().name))
                .remedy("its `parameters` describe its shocks")
                .at("process"))
        }
        Some(process) => process::plan(plan, process),
    }
}

/// `base`, or else the model's defaults, with the settings `parameters` and `process` applied.
pub fn build(
    inputs: &Inputs,
    model: &dyn Model,
    base: Option<Economy>,
    parameters: &Parameters,
    process: Option<&Process>,
) -> Result<Economy> {
    let process = match (process, &base) {
        (Some(process), _) => process::build(inputs, process),
        (None, Some(base)) => Ok(base.process.clone()),
        (None, None) => model.default_process(),
    };
    let process = process.at("process")?;
    let mut economy = base.unwrap_or_else(|| {
        let mut economy = Economy::new(model, process.clone());
        economy.seed = inputs.seed.map_or(0, |seed| seed.stream(0).below(1 << 32) as u32);
        economy
    });
    economy.process = process;
    for (name, value) in parameters {
        economy.set(model, name, value.clone()).at(name).at("parameters")?;
    }
    Ok(economy)
}

/// The tables that together say which economy was solved.
fn solved_tables(model: &dyn Model) -> &'static [&'static str] {
    &["values", "choices", "bins", "matrix"][..if model.takes_process() { 4 } else { 2 }]
}

/// The row of `values` that holds [`Economy::seed`], for a model that draws random numbers.
const SEED: &str = "seed";

/// Declares the tables of a solution, and those that let a later stage take up the economy.
pub fn plan_solution(plan: &mut Plan, model: &dyn Model) {
    plan.state("model", [model.about().name]);
    model
        .about()
        .tables
        .iter()
        .for_each(|(table, keys, values)| plan.output(table, Shape::keyed(keys, *values)));
    plan.is_random |= model.is_random();
    plan.output("values", Shape::stats(numeric_parameters(model).chain(model.is_random().then_some(SEED))));
    plan.output("choices", Shape::keyed(&["name"], ["choice"]));
    if model.takes_process() {
        plan.output("bins", Shape::keyed(&["bin"], ["node", "share", "exit"]));
        plan.output("matrix", Shape::keyed(&["from", "to"], ["probability"]));
    }
}

fn numeric_parameters(model: &dyn Model) -> impl Iterator<Item = &'static str> {
    model
        .about()
        .parameters
        .iter()
        .filter(|parameter| !matches!(parameter.domain, Domain::Choice(_)))
        .map(|parameter| parameter.name)
}

pub fn moment_names(model: &dyn Model) -> impl Iterator<Item = &'static str> {
    model.about().moments.iter().map(|(name, _)| *name)
}

/// A moment's name in a table that also has a column for each parameter.
pub fn moment_column(model: &dyn Model, moment: &str) -> String {
    if models::parameter(model, moment).is_ok() { format!("moment_{moment}") } else { moment.to_owned() }
}

/// Checks the bounds within which a parameter may take any value.
pub fn check_range(model: &dyn Model, name: &str, [low, high]: [f64; 2]) -> Result<()> {
    let parameter = models::parameter(model, name)?;
    if low >= high {
        fail!("the bounds of `{name}` are not [low, high]"; "put the smaller first; to fix a parameter, move it to `parameters`");
    }
    if matches!(parameter.domain, Domain::Whole(..)) {
        fail!("`{name}` takes only whole numbers"; "fix it in `parameters`");
    }
    [low, high]
        .into_iter()
        .filter(|bound| !bound.is_nan())
        .try_for_each(|bound| parameter.check(&Value::Number(bound)))
}

/// A square matrix row by row, with its bins counted from 1.
pub fn matrix_table(matrix: &Matrix) -> Table {
    let cells = || (0..matrix.len()).map(|cell| (cell / matrix.nrows(), cell % matrix.nrows()));
    Table::from_columns([
        ("from", Column::counts(cells().map(|(from, _)| from + 1))),
        ("to", Column::counts(cells().map(|(_, to)| to + 1))),
        ("probability", Column::number(cells().map(|cell| matrix[cell]))),
    ])
}

/// Fails a solution that did not converge, unless that is allowed; then it marks the output.
pub fn accept(output: &mut Output, shortfall: Option<&String>, allow_unconverged: bool) -> Result<()> {
    let Some(shortfall) = shortfall else { return Ok(()) };
    if !allow_unconverged {
        fail!("the solver did not converge: {shortfall}"; "change the settings, or set allow_unconverged = true to keep the result, marked as unconverged");
    }
    output.unconverged = true;
    output.warnings.push(format!("not converged: {shortfall}"));
    Ok(())
}

pub fn headline(model: &dyn Model, value: impl Fn(&str) -> String) -> String {
    model.about().headline.iter().map(|name| format!("{name} {}", value(name))).collect::<Vec<_>>().join(", ")
}

/// The output that [`plan_solution`] declared, with the moments as `stats`.
pub fn solution_output(
    model: &dyn Model,
    economy: &Economy,
    solution: Solution,
    allow_unconverged: bool,
) -> Result<Output> {
    let chain = &economy.process;
    let choices: Vec<&str> = model
        .about()
        .parameters
        .iter()
        .map(|parameter| parameter.name)
        .filter(|name| !economy.choice(name).is_empty())
        .collect();
    let mut values: Vec<_> = numeric_parameters(model).map(|name| (name, economy.number(name))).collect();
    values.extend(model.is_random().then_some((SEED, economy.seed.into())));
    let mut output = Output::new(headline(model, |name| rounded(solution.moment(name))))
        .with("stats", Table::stats(&solution.moments))
        .with("values", Table::stats(&values))
        .with(
            "choices",
            Table::from_columns([
                ("name", Column::text(&choices)),
                ("choice", Column::text(choices.iter().map(|name| economy.choice(name)))),
            ]),
        );
    if model.takes_process() {
        let bins = Table::from_columns([
            ("bin", Column::counts(1..=chain.nodes.len())),
            ("node", Column::number(chain.nodes.clone())),
            ("share", Column::number(chain.shares.clone())),
            ("exit", Column::number(chain.exit.clone())),
        ]);
        output = output.with("bins", bins).with("matrix", matrix_table(&chain.transitions));
    }
    output.warnings = solution.warnings;
    output.tables.extend(solution.tables.into_iter().map(|(name, table)| (name.to_owned(), table)));
    accept(&mut output, solution.unconverged.as_ref(), allow_unconverged)?;
    Ok(output)
}

/// Reads the economy of the `solve` or `calibrate` stage that `input` names, and gives its model.
pub fn plan_solved(plan: &mut Plan, input: &Source, also: &[&str]) -> Result<&'static dyn Model> {
    const KINDS: [&str; 2] = ["solve", "calibrate"];
    let model = models::named(&plan.open_stage("input", input, &KINDS, &[])?.facts["model"][0])?;
    let tables = [solved_tables(model), also].concat();
    plan.open_stage("input", input, &KINDS, &tables)?;
    tables.iter().for_each(|table| plan.read_all(&format!("input.{table}")));
    Ok(model)
}

/// What [`plan_solved`] read.
pub fn solved(inputs: &Inputs) -> Result<(&'static dyn Model, Economy)> {
    let model = models::named(&inputs.fact("input.values", "model")?.concat())?;
    let process =
        if model.takes_process() { process::stored(inputs, "input") } else { model.default_process() };
    let mut economy = Economy::new(model, process?);
    let (values, choices) = (inputs.table("input.values")?, inputs.table("input.choices")?);
    for (name, &x) in values.labels("name")?.iter().zip(values.numbers("value")?) {
        if name == SEED {
            economy.seed = x as u32;
        } else {
            economy.set(model, name, Value::Number(x))?;
        }
    }
    for (name, choice) in choices.labels("name")?.iter().zip(choices.labels("choice")?) {
        economy.set(model, name, Value::Choice(choice))?;
    }
    Ok((model, economy))
}
