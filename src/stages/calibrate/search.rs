//! The settings of the search.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Calibrate;
use crate::error::{At, Error, Result};
use crate::models::Model;
use crate::models::calibration::{self, Method};
use crate::numerics::polynomial::cubic_term_count;
use crate::stages::support::settings::{check_count, check_number, invalid};

const MOST_DRAWS: usize = 1_000_000;
/// A cubic in more parameters has over 450 terms.
const MOST_IN_A_CUBIC: usize = 12;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "Method")]
pub enum Search {
    GaussNewton,
    NelderMead,
    Auxiliary,
}

impl Calibrate {
    pub(super) fn search(&self) -> Search {
        self.method.unwrap_or(if self.starts.is_some() { Search::NelderMead } else { Search::GaussNewton })
    }

    /// How many Halton points it solves before it searches.
    pub(super) fn draws(&self) -> usize {
        match self.search() {
            Search::Auxiliary => self.training.unwrap_or(20 * cubic_term_count(self.free.len())),
            _ => self.starts.unwrap_or(0),
        }
    }

    /// The setting to blame when a search cannot start.
    pub(super) fn key_of_starts(&self) -> &'static str {
        if self.draws() == 0 { "parameters" } else { "free" }
    }

    pub(super) fn check_search(&self, model: &dyn Model) -> Result<()> {
        let (is_auxiliary, terms) = (self.search() == Search::Auxiliary, cubic_term_count(self.free.len()));
        let only_auxiliary = (!is_auxiliary).then_some("method = \"auxiliary\"");
        let only_others = is_auxiliary.then_some("a `method` that searches the model itself");
        // Each count, its range, and what it needs but lacks.
        let counts = [
            ("max_iterations", self.max_iterations, 1..=1_000_000, None),
            ("starts", self.starts, 1..=MOST_DRAWS, only_others),
            ("training", self.training, 2 * terms..=MOST_DRAWS, only_auxiliary),
            ("validation", self.validation, 2..=MOST_DRAWS, only_auxiliary),
            ("searches", self.searches, 1..=self.draws(), (self.draws() == 0).then_some("`starts`")),
            (
                "simulations",
                self.simulations,
                2..=10_000,
                (!model.is_random()).then_some("a model that simulates"),
            ),
        ];
        let unused =
            |key: &str, need: &str| Err(invalid(key, format!("of no use without {need}"), "left out"));
        for (key, count, range, lack) in counts {
            match (count, lack) {
                (Some(_), Some(need)) => return unused(key, need),
                (Some(count), None) => check_count(key, count, range)?,
                (None, _) => {}
            }
        }
        let rough = [("tolerance", self.tolerance.is_some()), ("steps", !self.steps.is_empty())];
        if let Some(((key, _), need)) = rough.into_iter().find(|(_, is_given)| *is_given).zip(only_others) {
            return unused(key, need);
        }
        if is_auxiliary && self.free.len() > MOST_IN_A_CUBIC {
            let cause = format!("a cubic in {} parameters has {terms} terms", self.free.len());
            return Err(Error::new(cause).remedy(format!("free at most {MOST_IN_A_CUBIC}")).at("free"));
        }
        self.tolerance
            .map_or(Ok(()), |tolerance| check_number("tolerance", tolerance, |x| x > 0.0, "above 0"))?;
        for (name, &step) in &self.steps {
            if !self.free.contains_key(name) {
                return Err(Error::unknown("free parameter", name, self.free.keys()).at(name).at("steps"));
            }
            check_number(name, step, |step| step > 0.0, "above 0").at("steps")?;
        }
        Ok(())
    }

    pub(super) fn method(&self, model: &dyn Model) -> Method {
        let (search, usual_iterations, validation) = match self.search() {
            Search::GaussNewton => (calibration::Search::GaussNewton, 100, 0),
            Search::NelderMead => (calibration::Search::NelderMead, 2000, 0),
            Search::Auxiliary => (calibration::Search::Auxiliary, 2000, self.validation.unwrap_or(100)),
        };
        Method {
            search,
            max_iterations: self.max_iterations.unwrap_or(usual_iterations) as u64,
            is_efficient: self.is_efficient(),
            // That objective is a chi-squared statistic: 0.01 is a tenth of a standard error.
            tolerance: self.tolerance.or(self.is_efficient().then_some(0.01)),
            draws: self.draws(),
            searches: self.searches.unwrap_or(5).min(self.draws().max(1)),
            validation,
            simulations: self.simulations.unwrap_or(50),
            steps: self
                .free
                .keys()
                .map(|name| self.steps.get(name).copied().or(model.difference_step(name)))
                .collect(),
        }
    }
}
