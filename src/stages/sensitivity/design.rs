//! The points at which the model is solved.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Sensitivity;
use crate::error::{At, Error, Result, fail};
use crate::models::{self, Model, Value};
use crate::numerics::random::halton_point;
use crate::stages::support::economy;
use crate::stages::support::settings::{ListOrTable, check_count, invalid, nothing_in};

const MOST_DRAWS: usize = 1_000_000;

pub type Values = ListOrTable<Vec<f64>, Steps>;

/// Evenly spaced values.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Steps {
    /// The first value.
    from: f64,
    /// The last value.
    to: f64,
    /// How many values, the two ends included.
    points: usize,
}

fn listed(values: &Values) -> Vec<f64> {
    match *values {
        Values::List(ref values) => values.clone(),
        Values::Table(Steps { from, to, points }) => {
            // Twelve digits make 0.3 of three tenths, so that finer steps share the solves of coarser ones.
            let tidy = |x: f64| format!("{x:.11e}").parse().unwrap_or(x);
            let inner =
                (1..points - 1).map(|point| tidy(from + (to - from) * point as f64 / (points - 1) as f64));
            [from].into_iter().chain(inner).chain([to]).collect()
        }
    }
}

fn check_values(model: &dyn Model, name: &str, values: &Values) -> Result<usize> {
    let parameter = models::parameter(model, name)?;
    if let Values::Table(steps) = values {
        check_count("points", steps.points, 2..=MOST_DRAWS)?;
    }
    let values = listed(values);
    if values.is_empty() {
        fail!("`{name}` has no values"; "list some, or write {{ from = 0, to = 1, points = 11 }}");
    }
    values.iter().filter(|x| !x.is_nan()).try_for_each(|&x| parameter.check(&Value::Number(x)))?;
    Ok(values.len())
}

pub struct Point {
    /// One for each parameter that varies.
    pub values: Vec<f64>,
    /// Under `each`, the one that is not at its baseline.
    pub moved: usize,
}

impl Sensitivity {
    /// The key that says what varies.
    pub(super) fn design_key(&self) -> &'static str {
        match (self.each.is_empty(), self.grid.is_empty()) {
            (false, _) => "each",
            (_, false) => "grid",
            _ => "ranges",
        }
    }

    pub(super) fn varied(&self) -> Vec<String> {
        self.each.keys().chain(self.grid.keys()).chain(self.ranges.keys()).cloned().collect()
    }

    pub(super) fn check_design(&self, model: &dyn Model) -> Result<()> {
        if [self.each.len(), self.grid.len(), self.ranges.len()].iter().filter(|count| **count > 0).count()
            != 1
        {
            fail!("this stage needs exactly one of `each`, `grid` and `ranges`"; "write, for example, each = {{ s = [0.1, 0.3, 0.5] }}");
        }
        let key = self.design_key();
        if let Some(name) =
            self.varied().iter().find(|name| key != "each" && self.parameters.contains_key(*name))
        {
            let cause = format!("`{name}` has a value in `parameters`, and varies in `{key}`");
            return Err(Error::new(cause).remedy("take it out of one of them").at(name).at("parameters"));
        }
        let counts = |design: &IndexMap<String, Values>| {
            let count =
                |(name, values): (&String, &Values)| check_values(model, name, values).at(name).at(key);
            design.iter().map(count).collect::<Result<Vec<usize>>>()
        };
        let total = counts(&self.grid)?
            .into_iter()
            .fold(1, usize::saturating_mul)
            .max(counts(&self.each)?.iter().sum());
        if total > MOST_DRAWS {
            return Err(invalid(key, format!("{total} points"), format!("at most {MOST_DRAWS}")));
        }
        self.ranges
            .iter()
            .try_for_each(|(name, &range)| economy::check_range(model, name, range).at(name).at(key))?;
        match (self.draws, self.ranges.is_empty()) {
            (Some(draws), false) => check_count("draws", draws, 1..=MOST_DRAWS),
            (Some(_), true) => Err(invalid("draws", "of no use without `ranges`", "left out")),
            (None, false) => Err(nothing_in("draws", "1000")),
            (None, true) => Ok(()),
        }
    }

    pub(super) fn points(&self, baseline: &[f64]) -> Vec<Point> {
        let mut points = Vec::new();
        for (moved, values) in self.each.values().enumerate() {
            points.extend(listed(values).into_iter().map(|x| {
                let mut values = baseline.to_vec();
                values[moved] = x;
                Point { values, moved }
            }));
        }
        // The last parameter of a grid moves fastest.
        let extend = |partial: Vec<Vec<f64>>, values: Vec<f64>| {
            partial
                .iter()
                .flat_map(|start| values.iter().map(move |&x| [&start[..], &[x]].concat()))
                .collect()
        };
        let combinations = self.grid.values().map(listed).fold(vec![Vec::new()], extend);
        let bounds: Vec<(f64, f64)> = self.ranges.values().map(|&range| range.into()).collect();
        let draws = (0..self.draws.unwrap_or(0)).map(|index| halton_point(index, &bounds));
        let together = combinations.into_iter().filter(|values| !values.is_empty()).chain(draws);
        points.extend(together.map(|values| Point { values, moved: 0 }));
        points
    }
}
