//! Structural models, behind the one trait that `solve`, `calibrate` and `counterfactual` use.

pub mod calibration;
pub mod firm_dynamics;
pub mod process;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::table::{Table, shortest};
use process::Chain;

const MODELS: [&dyn Model; 1] = [&firm_dynamics::FirmDynamics];

pub fn all() -> impl Iterator<Item = &'static dyn Model> {
    MODELS.into_iter()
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
    /// The productivity process to use when the spec names none.
    fn default_process(&self) -> Result<Chain>;
    fn solve(&self, economy: &Economy, detail: Detail) -> Result<Solution>;
    /// The moments that are defined when a planner reallocates the economy's inputs.
    fn planner(&self, economy: &Economy) -> Result<Solution>;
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
            Domain::Choice(names) => format!("one of {}", crate::error::name_list(names)),
        }
    }

    pub fn check(&self, value: &Value) -> Result<()> {
        let found = match (&self.domain, value) {
            (&Domain::Open(_, low, high), &Value::Number(x)) if low < x && x < high => return Ok(()),
            (&Domain::From(_, low, high), &Value::Number(x)) if low <= x && x < high => return Ok(()),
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
}

impl Economy {
    /// The model at its default parameters.
    pub fn new(model: &dyn Model, process: Chain) -> Self {
        let values = model.parameters().iter().map(|parameter| (parameter.name, parameter.default_value()));
        Self { values: values.collect(), process }
    }

    pub fn set(&mut self, model: &dyn Model, name: &str, value: Value) -> Result<()> {
        let parameter = parameter(model, name)?;
        parameter.check(&value)?;
        self.values.insert(parameter.name, value);
        Ok(())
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
