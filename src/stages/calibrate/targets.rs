//! The targets, their covariance and their weights.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Calibrate;
use crate::error::{At, Error, Result, fail};
use crate::models::Model;
use crate::models::calibration::{Problem, Target};
use crate::numerics::algebra::{Factor, Matrix};
use crate::stages::contract::{Inputs, Plan, Source};
use crate::stages::support::economy;
use crate::stages::support::settings::{TextOrTable, check_distinct, check_number, invalid, nothing_in};

/// The slot of a table that has a set of targets in each row.
pub const ROWS: &str = "targets.data";

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Weighting {
    Relative,
    Identity,
    InverseVariance,
    InverseCovariance,
}

pub fn default_weights() -> TextOrTable<Weighting, BTreeMap<String, f64>> {
    TextOrTable::Text(Weighting::Relative)
}

/// Reads the `moments` stage that `key` names, and gives its moments' names.
fn plan_moments(plan: &mut Plan, key: &str, source: &Source) -> Result<Vec<String>> {
    let stage = plan.open_stage(key, source, &["moments"], &["stats", "covariance"])?;
    plan.read_all(&format!("{key}.stats"));
    plan.read(&format!("{key}.covariance"), ["value"])?;
    stage.table(None)?.1.rows.clone().ok_or_else(|| {
        Error::new("a model takes one set of targets, but this stage has one for each group")
            .remedy("use `where` in place of its `by`")
            .at(key)
    })
}

/// Checks a positive number for each target. `offered` are the targets before `moments` chose among them.
fn check_each(
    numbers: &BTreeMap<String, f64>,
    what: &str,
    targets: &[String],
    offered: &[String],
) -> Result<()> {
    for (name, &number) in numbers {
        if !offered.contains(name) {
            return Err(Error::unknown("target", name, offered).at(name));
        }
        check_number(name, number, |number| number > 0.0, "above 0")?;
    }
    match targets.iter().find(|name| !numbers.contains_key(*name)) {
        Some(name) => fail!("`{name}` has no {what}"; "give every target one"),
        None => Ok(()),
    }
}

fn require_all(names: &[String], what: &str, known: &[String]) -> Result<()> {
    names
        .iter()
        .find(|name| !known.contains(name))
        .map_or(Ok(()), |name| Err(Error::unknown(what, name, known)))
}

/// Where each of `names` is among the moments of the stage that `key` names.
fn places(inputs: &Inputs, key: &str, names: &[String]) -> Result<Vec<usize>> {
    let known = inputs.table(&format!("{key}.stats"))?.labels("name")?;
    let place = |name: &String| {
        known.iter().position(|known| known == name).ok_or_else(|| Error::unknown("moment", name, &known))
    };
    names.iter().map(place).collect()
}

impl Calibrate {
    pub(super) fn is_efficient(&self) -> bool {
        matches!(self.weights, TextOrTable::Text(Weighting::InverseCovariance))
    }

    /// Reads the targets and their covariance, and gives the names of those that are matched.
    pub(super) fn plan_targets(&self, plan: &mut Plan, model: &dyn Model) -> Result<Vec<String>> {
        let of_model: Vec<String> = economy::moment_names(model).map(str::to_owned).collect();
        let offered = match &self.targets {
            TextOrTable::Table(values) => values.keys().cloned().collect(),
            TextOrTable::Text(source) => match plan
                .open_stage("targets", source, &["moments", "sensitivity"], &[])?
                .kind
            {
                "moments" => plan_moments(plan, "targets", source)?,
                _ if self.moments.is_none() => {
                    let cause = "a `sensitivity` stage has every moment of its model";
                    return Err(Error::new(cause).remedy("list those to match in `moments`").at("targets"));
                }
                _ => plan
                    .open_stage("targets", source, &["sensitivity"], &["data"])
                    .map(|_| of_model.clone())?,
            },
        };
        let (key, example, targets) = match &self.moments {
            Some(chosen) => ("moments", "[\"leverage\"]", chosen.clone()),
            None => ("targets", "{ leverage = 0.19 }", offered.clone()),
        };
        if targets.is_empty() {
            return Err(nothing_in(key, example));
        }
        check_distinct(key, &targets)?;
        require_all(&targets, "moment of the model", &of_model)
            .and(require_all(&targets, "target", &offered))
            .at(key)?;
        if plan.readings.contains_key(ROWS) {
            plan.read(ROWS, targets.iter().map(|name| economy::moment_column(model, name))).at(key)?;
        }

        match (&self.covariance, &self.std_errors) {
            (Some(_), Some(_)) => {
                return Err(invalid("std_errors", "of no use beside `covariance`", "left out"));
            }
            (Some(source), None) => {
                require_all(&targets, "moment", &plan_moments(plan, "covariance", source)?)
                    .at("covariance")?;
            }
            (None, Some(errors)) => {
                check_each(errors, "standard error", &targets, &offered).at("std_errors")?
            }
            (None, None) => {}
        }
        let has_covariance = self.covariance.is_some()
            || self.std_errors.is_some()
            || plan.readings.contains_key("targets.covariance");
        match &self.weights {
            TextOrTable::Text(Weighting::InverseVariance | Weighting::InverseCovariance) if !has_covariance => {
                let remedy = "take them from a `moments` stage, give a `covariance` or `std_errors`, or choose other weights";
                Err(Error::new("these targets have no variances").remedy(remedy))
            }
            TextOrTable::Table(weights) => check_each(weights, "weight", &targets, &offered),
            TextOrTable::Text(_) => Ok(()),
        }
        .at("weights")?;
        Ok(targets)
    }

    pub(super) fn target_names(&self, inputs: &Inputs) -> Result<Vec<String>> {
        match (&self.moments, &self.targets) {
            (Some(chosen), _) => Ok(chosen.clone()),
            (None, TextOrTable::Table(values)) => Ok(values.keys().cloned().collect()),
            (None, TextOrTable::Text(_)) => inputs.table("targets.stats")?.labels("name"),
        }
    }

    pub(super) fn target_values(&self, inputs: &Inputs, names: &[String]) -> Result<Vec<f64>> {
        if let TextOrTable::Table(values) = &self.targets {
            return Ok(names.iter().map(|name| values[name]).collect());
        }
        let values = inputs.table("targets.stats")?.numbers("value")?;
        Ok(places(inputs, "targets", names)?.into_iter().map(|place| values[place]).collect())
    }

    pub(super) fn target_covariance(&self, inputs: &Inputs, names: &[String]) -> Result<Option<Matrix>> {
        if let Some(errors) = &self.std_errors {
            let variance = |i: usize, j| if i == j { errors[&names[i]] * errors[&names[i]] } else { 0.0 };
            return Ok(Some(Matrix::from_fn(names.len(), names.len(), variance)));
        }
        let key = if self.covariance.is_some() { "covariance" } else { "targets" };
        let Ok(table) = inputs.table(&format!("{key}.covariance")) else { return Ok(None) };
        let (places, values, size) =
            (places(inputs, key, names)?, table.numbers("value")?, table.rows().isqrt());
        Ok(Some(Matrix::from_fn(names.len(), names.len(), |i, j| values[places[j] * size + places[i]])))
    }

    /// The targets with their weights. For "inverse-covariance" those are the matrix's diagonal.
    pub(super) fn weighted(
        &self,
        names: &[String],
        values: &[f64],
        problem: &Problem,
    ) -> Result<Vec<Target>> {
        let covariance = problem.covariance.as_ref();
        let inverse =
            covariance.filter(|_| self.is_efficient()).map(|covariance| Factor::new(covariance).inverse());
        let target = |(row, (moment, &value)): (usize, (&String, &f64))| {
            let precision = covariance.map_or(f64::NAN, |covariance| 1.0 / covariance[(row, row)]);
            let weight = match (&self.weights, &inverse) {
                (_, Some(inverse)) if precision.is_finite() => inverse[(row, row)],
                (TextOrTable::Text(Weighting::Relative), _) => 1.0 / (value * value),
                (TextOrTable::Text(Weighting::Identity), _) => 1.0,
                (TextOrTable::Text(_), _) => precision,
                (TextOrTable::Table(weights), _) => weights[moment],
            };
            if !weight.is_finite() {
                fail!("`{moment}` has no finite weight, since its value or its variance is zero or missing"; "choose other `weights`");
            }
            Ok(Target { moment: moment.clone(), value, weight })
        };
        names.iter().zip(values).enumerate().map(target).collect::<Result<_>>().at("weights")
    }
}
