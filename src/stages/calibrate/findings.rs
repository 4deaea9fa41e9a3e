//! What a reader of an estimate must be told.

use super::Calibrate;
use crate::error::counted;
use crate::exhibits::rounded;
use crate::models::calibration::{Accuracy, Calibration, Problem, Target};
use crate::numerics::distributions::critical_value;
use crate::numerics::least_squares::Minimum;

/// A target that is missed by more than this share of itself gets a warning.
const MISSED: f64 = 0.01;
/// Two searches agree on a parameter to within its standard error, or this share of the room between its bounds.
const AGREED: f64 = 0.05;
/// The cubic gets a warning for a moment whose R2 is lower.
const POOR_FIT: f64 = 0.9;

/// Whether each local search ended where the best did.
pub struct Agreement {
    pub agrees: Vec<bool>,
}

impl Agreement {
    pub fn count(&self) -> usize {
        self.agrees.iter().filter(|agrees| **agrees).count()
    }
}

pub fn agreement(problem: &Problem, fit: &Calibration) -> Agreement {
    let (bounds, errors) = (problem.bounds(), fit.inference.std_errors());
    let agrees = |search: &Minimum| {
        let room = |j: usize| (AGREED * (bounds[j].1 - bounds[j].0)).max(errors[j]);
        (0..bounds.len()).all(|j| (search.point[j] - fit.minimum.point[j]).abs() <= room(j))
    };
    Agreement { agrees: fit.searches.iter().map(agrees).collect() }
}

pub fn agreement_note(agreement: &Agreement) -> Option<String> {
    let (count, total) = (agreement.count(), agreement.agrees.len());
    (count > 1).then(|| format!("{count} of {total} local searches agree on the estimate"))
}

pub fn poor_cubics(targets: &[Target], accuracy: &[Accuracy]) -> Vec<String> {
    let poor = targets.iter().zip(accuracy).filter(|(_, accuracy)| accuracy.r2 < POOR_FIT);
    let warning = |(target, accuracy): (&Target, &Accuracy)| {
        format!(
            "the cubic predicts `{}` with an R2 of only {} out of sample",
            target.moment,
            rounded(accuracy.r2)
        )
    };
    poor.map(warning).collect()
}

impl Calibrate {
    fn identification(&self, problem: &Problem, fit: &Calibration) -> Vec<String> {
        let (inference, at_bound) = (&fit.inference, problem.at_bound(&fit.minimum.point));
        let warnings = |(j, ((name, [low, high]), error)): (usize, ((&String, &[f64; 2]), f64))| {
            let weakly = |cause: &str| format!("`{name}` is weakly identified: {cause}");
            let identification = if inference.unidentified.contains(&j) {
                Some(format!("the targets do not identify `{name}`: fix it, or add a target that it moves"))
            } else if inference.nearly_collinear.contains(&j) {
                Some(weakly("the other parameters can move the targets almost as it does"))
            } else {
                let is_wide = 2.0 * critical_value(None) * error > high - low;
                is_wide.then(|| weakly("its 95% interval is wider than its bounds"))
            };
            let bound = at_bound
                .contains(&j)
                .then(|| format!("`{name}` is at its bound of {}", rounded(fit.minimum.point[j])));
            bound.into_iter().chain(identification)
        };
        self.free.iter().zip(inference.std_errors()).enumerate().flat_map(warnings).collect()
    }

    fn disagreement(&self, fit: &Calibration, agreement: &Agreement) -> Option<String> {
        let least = fit.searches.iter().map(|search| search.cost).fold(f64::INFINITY, f64::min);
        // With efficient weights, an objective within 1 of the least is within a standard error of it.
        let as_good = if self.is_efficient() { least + 1.0 } else { 1.1 * least + 1e-8 };
        let others = fit.searches.iter().zip(&agreement.agrees).filter(|(_, agrees)| !**agrees);
        match others.map(|(search, _)| search).find(|search| search.cost <= as_good) {
            Some(rival) => {
                Some(format!("other parameters fit about as well: {}", self.describe(&rival.point)))
            }
            None if agreement.count() == 1 && fit.searches.len() > 1 => Some(format!(
                "{} ended elsewhere, so the best may be only a local minimum: raise `searches`",
                match fit.searches.len() - 1 {
                    1 => "the other search".to_owned(),
                    others => format!("all {others} other searches"),
                }
            )),
            None => None,
        }
    }

    pub(super) fn warnings(
        &self,
        problem: &Problem,
        fit: &Calibration,
        agreement: &Agreement,
    ) -> Vec<String> {
        let missed = problem.targets.iter().enumerate().filter_map(|(i, Target { moment, value, .. })| {
            let (reached, covariance) = (fit.solution.moment(moment), problem.covariance.as_ref());
            let noise = covariance
                .filter(|_| self.is_efficient())
                .map_or(0.0, |covariance| covariance[(i, i)].sqrt());
            ((reached - value).abs() > (MISSED * value.abs().max(1e-3)).max(2.0 * noise))
                .then(|| format!("`{moment}` is {} for a target of {}", rounded(reached), rounded(*value)))
        });
        let [statistic, df, p] = fit.inference.overidentification;
        let rejected = (p < 0.01).then(|| {
            let restrictions = counted(df as usize, "overidentifying restriction");
            format!("the data reject the model's {restrictions} at 1%: J is {}", rounded(statistic))
        });
        let searching =
            self.disagreement(fit, agreement).into_iter().chain(poor_cubics(&problem.targets, &fit.accuracy));
        self.identification(problem, fit).into_iter().chain(searching).chain(missed).chain(rejected).collect()
    }
}
