//! Structural models, behind the one trait that `solve`, `simulate`, `calibrate` and the like use.

pub mod calibration;
pub mod collateral;
pub mod crowding_out;
pub mod evaluation;
pub mod firm_dynamics;
pub mod friction_shocks;
pub mod process;
pub mod shock;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::numerics::algebra::Matrix;
use crate::numerics::random::Seed;
use crate::table::{Table, shortest};
use process::Chain;
use shock::{Shock, ShockKind};

const MODELS: &[&dyn Model] = &[
    &firm_dynamics::FirmDynamics,
    &friction_shocks::FrictionShocks,
    &collateral::Collateral,
    &crowding_out::CrowdingOut,
];

pub fn all() -> impl Iterator<Item = &'static dyn Model> {
    MODELS.iter().copied()
}

pub fn named(name: &str) -> Result<&'static dyn Model> {
    all()
        .find(|model| model.name() == name)
        .ok_or_else(|| Error::unknown("model", name, all().map(Model::name)))
}

/// A table's name, the columns that name its rows, and its other columns.
pub type TableLayout = (&'static str, &'static [&'static str], &'static [&'static str]);

/// Parameters in; a solution and named moments out.
pub trait Model: Sync {
    fn name(&self) -> &'static str;
    /// What it is, in a line.
    fn summary(&self) -> &'static str;
    fn parameters(&self) -> &'static [Parameter];
    /// The name and meaning of each moment.
    fn moments(&self) -> &'static [(&'static str, &'static str)];
    /// The few moments that sum a solution up.
    fn headline(&self) -> &'static [&'static str];
    fn tables(&self) -> &'static [TableLayout];
    /// The name and meaning of each column of a simulated panel, `firm` and `year` first.
    fn panel_columns(&self) -> &'static [(&'static str, &'static str)];
    fn solve(&self, economy: &Economy, detail: Detail) -> Result<Solution>;
    /// A panel in order of firm and year, and the warnings and shortfall of the solution behind it.
    fn simulate(&self, economy: &Economy, sampling: &Sampling) -> Result<(Table, Solution)>;

    /// Whether a spec may give it a `process`. Otherwise its parameters describe its shocks.
    fn takes_process(&self) -> bool {
        false
    }

    /// The productivity process to use when the spec names none.
    fn default_process(&self) -> Result<Chain> {
        Chain::new(vec![0.0], Matrix::identity(1, 1))
    }

    /// Whether a solve draws random numbers, which it takes from [`Economy::draws`].
    fn is_random(&self) -> bool {
        false
    }

    /// How far to move a parameter for a derivative, where moments are too jagged for a small step.
    fn difference_step(&self, _parameter: &str) -> Option<f64> {
        None
    }

    /// The aggregate shocks that [`Self::respond`] follows.
    fn shocks(&self) -> &'static [ShockKind] {
        &[]
    }

    /// The moments of the economy before the shock, and the shock's tables.
    fn respond(&self, _economy: &Economy, shock: &Shock) -> Result<Solution> {
        Err(Error::unknown("shock", shock.name, self.shocks().iter().map(|kind| kind.name)))
    }

    fn has_planner(&self) -> bool {
        false
    }

    /// The moments that are defined when a planner reallocates the economy's inputs.
    fn planner(&self, _economy: &Economy) -> Result<Solution> {
        Err(no_planner(self.name()))
    }
}

pub fn no_planner(model: &str) -> Error {
    Error::new(format!("the model `{model}` has no planner")).remedy("change its `parameters` instead")
}

/// The panel to draw from an economy.
pub struct Sampling {
    /// How many there are in each year.
    pub firms: usize,
    pub years: RangeInclusive<i64>,
    /// Years before the first that is kept; `None` for the model's own number.
    pub burn_in: Option<usize>,
    pub seed: Seed,
}

impl Sampling {
    /// The id of the firm that took the `place` in the year `born`. A place has at most one entrant a year, so ids
    /// are distinct, and rise with the rows.
    pub fn id(&self, place: usize, born: i64) -> f64 {
        let (first, last) = (*self.years.start(), *self.years.end());
        (place as i64 * (last - first + 1) + (born - first).max(0) + 1) as f64
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// A search needs no tables.
    Moments,
    Tables,
}

pub struct Parameter {
    pub name: &'static str,
    pub meaning: &'static str,
    pub domain: Domain,
}

pub enum Domain {
    /// A default, and an interval that leaves out its ends.
    Open(f64, f64, f64),
    /// A default, and an interval that includes its lower end only.
    From(f64, f64, f64),
    /// A count: a default, the least and the most.
    Whole(usize, usize, usize),
    /// Named alternatives; the first is the default.
    Choice(&'static [&'static str]),
}

/// A parameter's value.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Value {
    Number(f64),
    Choice(String),
}

impl<'de> serde::Deserialize<'de> for Value {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        crate::error::parse_setting(deserializer, "a number or a name", |text| {
            let number = if text == "missing" { Ok(f64::NAN) } else { text.parse() };
            Ok(number.map_or_else(|_| Self::Choice(text.to_owned()), Self::Number))
        })
    }
}

impl Parameter {
    pub fn default_value(&self) -> Value {
        match self.domain {
            Domain::Open(default, ..) | Domain::From(default, ..) => Value::Number(default),
            Domain::Whole(default, ..) => Value::Number(default as f64),
            Domain::Choice(names) => Value::Choice(names[0].to_owned()),
        }
    }

    /// The valid values, in words.
    pub fn range(&self) -> String {
        let below = |high: f64| {
            if high.is_finite() { format!(" and below {}", shortest(high)) } else { String::new() }
        };
        match self.domain {
            Domain::Open(_, low, _) if low.is_infinite() => "a number".to_owned(),
            Domain::Open(_, low, high) => format!("above {}{}", shortest(low), below(high)),
            Domain::From(_, low, high) => format!("at least {}{}", shortest(low), below(high)),
            Domain::Whole(_, least, most) => format!("a whole number from {least} to {most}"),
            Domain::Choice(names) => format!("one of {}", crate::error::name_list(names)),
        }
    }

    pub fn check(&self, value: &Value) -> Result<()> {
        let found = match (&self.domain, value) {
            (&Domain::Open(_, low, high), &Value::Number(x)) if low < x && x < high => return Ok(()),
            (&Domain::From(_, low, high), &Value::Number(x)) if low <= x && x < high => return Ok(()),
            (&Domain::Whole(_, least, most), &Value::Number(x))
                if x.fract() == 0.0 && (least as f64..=most as f64).contains(&x) =>
            {
                return Ok(());
            }
            (Domain::Choice(names), Value::Choice(name)) if names.contains(&name.as_str()) => return Ok(()),
            (Domain::Choice(names), Value::Choice(name)) => {
                return Err(Error::unknown(self.name, name, *names));
            }
            (_, Value::Number(x)) => shortest(*x),
            (_, Value::Choice(name)) => format!("`{name}`"),
        };
        Err(Error::new(format!("`{}` is {found}", self.name)).remedy(format!("it must be {}", self.range())))
    }
}

pub fn parameter(model: &dyn Model, name: &str) -> Result<&'static Parameter> {
    let all = model.parameters();
    let found = all.iter().find(|parameter| parameter.name == name);
    found.ok_or_else(|| Error::unknown("parameter", name, all.iter().map(|parameter| parameter.name)))
}

/// Everything that a solution depends on.
#[derive(Clone)]
pub struct Economy {
    values: BTreeMap<&'static str, Value>,
    pub process: Chain,
    /// Stays the same as parameters change, so that comparisons have common random numbers.
    pub seed: u32,
}

impl Economy {
    /// The model at its default parameters.
    pub fn new(model: &dyn Model, process: Chain) -> Self {
        let values = model.parameters().iter().map(|parameter| (parameter.name, parameter.default_value()));
        Self { values: values.collect(), process, seed: 0 }
    }

    /// The random numbers of a solve.
    pub fn draws(&self) -> Seed {
        Seed::new(self.seed.into(), 0, "economy")
    }

    pub fn set(&mut self, model: &dyn Model, name: &str, value: Value) -> Result<()> {
        let parameter = parameter(model, name)?;
        parameter.check(&value)?;
        self.values.insert(parameter.name, value);
        Ok(())
    }

    /// This economy with other values of some parameters.
    pub fn with(&self, model: &dyn Model, names: &[String], values: &[f64]) -> Result<Self> {
        let mut economy = self.clone();
        names.iter().zip(values).try_for_each(|(name, &x)| economy.set(model, name, Value::Number(x)))?;
        Ok(economy)
    }

    /// A text that differs between any two economies whose solutions may.
    pub fn identity(&self) -> String {
        let Chain { nodes, transitions, law, shares, exit } = &self.process;
        format!("{:?}", (&self.values, self.seed, nodes, transitions.as_slice(), law, shares, exit))
    }

    /// NaN for a parameter that is a choice.
    pub fn number(&self, name: &str) -> f64 {
        if let Value::Number(x) = self.values[name] { x } else { f64::NAN }
    }

    /// Empty for a parameter that is a number.
    pub fn choice(&self, name: &str) -> &str {
        if let Value::Choice(choice) = &self.values[name] { choice } else { "" }
    }
}

#[derive(Default)]
pub struct Solution {
    pub moments: Vec<(&'static str, f64)>,
    pub tables: Vec<(&'static str, Table)>,
    pub warnings: Vec<String>,
    /// How far the solver got, if it did not converge.
    pub unconverged: Option<String>,
}

impl Solution {
    /// NaN for a moment that this solution does not define.
    pub fn moment(&self, name: &str) -> f64 {
        self.moments.iter().find(|moment| moment.0 == name).map_or(f64::NAN, |moment| moment.1)
    }
}
