//! One set of values for a model's parameters and its productivity process.

use std::collections::BTreeMap;

use super::process::Chain;
use super::{Model, Value, parameter};
use crate::error::Result;
use crate::numerics::random::Seed;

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
        let values =
            model.about().parameters.iter().map(|parameter| (parameter.name, parameter.default_value()));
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
