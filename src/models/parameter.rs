//! A model's parameters, and the values that each may take.

use schemars::JsonSchema;
use serde::Serialize;

use super::Model;
use crate::error::{Error, Result};
use crate::table::shortest;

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
    let all = model.about().parameters;
    let found = all.iter().find(|parameter| parameter.name == name);
    found.ok_or_else(|| Error::unknown("parameter", name, all.iter().map(|parameter| parameter.name)))
}
