//! The equations of a dynamic panel, with the firm effect removed, and perhaps in levels too.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::instruments::{Equations, Form};
use crate::table::Panel;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Transform {
    #[default]
    #[serde(alias = "fd")]
    Differences,
    #[serde(alias = "fod")]
    Orthogonal,
}

pub struct System {
    transform: Transform,
    pub equations: Equations,
    /// For each equation row, its row of the panel.
    pub sources: Vec<usize>,
    /// For each row in orthogonal deviations, how many of the firm's rows follow it; and the firm's last row.
    later: Vec<(usize, usize)>,
}

/// Whether `row`, of a firm whose rows start at `first`, is in the sample and has a complete row a period before.
pub fn has_difference(panel: &Panel, first: usize, row: usize, used: &[bool], complete: &[bool]) -> bool {
    used[row] && row > first && complete[row - 1] && panel.period(row - 1) + 1 == panel.period(row)
}

/// The scale that gives a deviation from the mean of `later` rows the variance of the error.
fn deviation_scale(later: usize) -> f64 {
    (later as f64 / (later as f64 + 1.0)).sqrt()
}

impl System {
    /// `used` rows are the sample. A difference may reach back to any `complete` row.
    pub fn new(
        panel: &Panel,
        used: &[bool],
        complete: &[bool],
        transform: Transform,
        with_levels: bool,
    ) -> Self {
        let mut system =
            Self { transform, equations: Equations::default(), sources: Vec::new(), later: Vec::new() };
        for (firm, rows) in panel.firms().enumerate() {
            let sample: Vec<usize> = rows.clone().filter(|&row| used[row]).collect();
            let mut push = |form: Form, period: i64, row: usize, later: usize| {
                system.equations.push(firm, form, period);
                system.sources.push(row);
                system.later.push((later, sample[sample.len() - 1]));
            };
            for (place, &row) in sample.iter().enumerate() {
                match (transform, sample.len() - 1 - place) {
                    (Transform::Differences, _) if has_difference(panel, rows.start, row, used, complete) => {
                        push(Form::Transformed, panel.period(row), row, 0)
                    }
                    // As in xtabond2, a deviation is dated one period late, so that the same lags are valid.
                    (Transform::Orthogonal, later @ 1..) => {
                        push(Form::Transformed, panel.period(row) + 1, row, later)
                    }
                    _ => {}
                }
            }
            sample
                .iter()
                .filter(|_| with_levels)
                .for_each(|&row| push(Form::Level, panel.period(row), row, 0));
        }
        system
    }

    /// A series of the panel over the equation rows. A deviation is from the later values that are not missing.
    pub fn apply(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut result = vec![0.0; self.sources.len()];
        let (mut later_sum, mut known) = (0.0, 0);
        for (row, &source) in self.sources.iter().enumerate().rev() {
            result[row] = match (self.equations.forms[row], self.transform, self.later[row]) {
                (Form::Level, ..) => value(source),
                (_, Transform::Differences, _) => value(source) - value(source - 1),
                (_, Transform::Orthogonal, (later, last)) => {
                    if later == 1 {
                        (later_sum, known) = (0.0, 0);
                    }
                    let next = value(if later == 1 { last } else { self.sources[row + 1] });
                    if !next.is_nan() {
                        (later_sum, known) = (later_sum + next, known + 1);
                    }
                    deviation_scale(known) * (value(source) - later_sum / known as f64)
                }
            };
        }
        result
    }

    /// The covariance of two of a firm's equation errors, `row <= other`, if the errors in levels were iid.
    pub fn covariance(&self, row: usize, other: usize) -> f64 {
        let (source, level) = (self.sources[row], self.sources[other]);
        match (self.equations.forms[row], self.equations.forms[other], self.transform) {
            (Form::Transformed, Form::Transformed, Transform::Differences) => {
                self.equations.difference_covariance(row, other)
            }
            (Form::Transformed, Form::Level, Transform::Differences) => {
                f64::from(level == source) - f64::from(level + 1 == source)
            }
            (Form::Transformed, Form::Level, Transform::Orthogonal) => {
                let later = self.later[row].0;
                deviation_scale(later)
                    * (f64::from(level == source) - f64::from(level > source) / later as f64)
            }
            _ => f64::from(row == other),
        }
    }

    /// The variance of a transformed error over that of an error in levels.
    pub fn variance_ratio(&self) -> f64 {
        if self.transform == Transform::Differences { 2.0 } else { 1.0 }
    }

    pub fn count(&self, form: Form) -> usize {
        self.equations.forms.iter().filter(|own| **own == form).count()
    }
}
