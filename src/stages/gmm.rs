use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View, Weight};
use super::support::coefficients::{self, Combinations};
use super::support::estimation::{ATTRITION, Group, Subsets, check_labels, sample_shape};
use super::support::settings::{check_count, one, yes};
use crate::error::{At, Error, Result, counted};
use crate::estimators::Series;
use crate::estimators::design::{Design, term_blocks};
use crate::estimators::dynamic::gmm::{self, Specification};
use crate::estimators::dynamic::{LagRange, Transform, many_instruments_warning};
use crate::estimators::inference::few_clusters_warning;
use crate::estimators::sample::Sample;
use crate::expr::{Expr, Formula, Lags, Terms};
use crate::table::Table;

/// A dynamic panel equation by difference or system GMM, with the conventions of xtabond2.
///
/// A regressor that is in neither `gmm` nor `iv` is endogenous, with no instruments of its own. Errors are
/// clustered by firm.
///
/// Tables: `coefficients`, with the constant and time dummies last; `stats`: `n_obs`, `n_obs_differenced`,
/// `n_obs_levels`, `n_firms`, `n_instruments`, `hansen`, `hansen_df`, `sargan` (not for a system), `ar1_z`,
/// `ar2_z`, and the p-values `hansen_p`, `sargan_p`, `ar1_p`, `ar2_p`; `sample`; `combinations`, if asked for.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Gmm {
    /// A panel.
    input: Source,
    /// The equation in levels: "n ~ lag(n, 1:2) + lag(w, 0:1) + k".
    formula: Formula,
    /// Instruments with a column for each period and lag: ["lag(n, 2:)", "lag(w, 1:3)"].
    #[serde(default)]
    gmm: Vec<Lags>,
    /// Instruments with one column each, such as the exogenous regressors: ["k", "lag(w, 0:1)"].
    #[serde(default)]
    iv: Vec<Terms>,
    /// Adds a dummy for each period, as a regressor and as an instrument.
    #[serde(default)]
    time_effects: bool,
    /// Adds the equation in levels, instrumented by differences (Blundell and Bond 1998), and a constant.
    #[serde(default)]
    system: bool,
    /// Gives each lag in `gmm` one column for all periods.
    #[serde(default)]
    collapse: bool,
    /// 1 or 2.
    #[serde(default = "one")]
    steps: usize,
    /// How the firm effect is removed. Forward orthogonal deviations lose fewer rows to gaps.
    #[serde(default)]
    transform: Transform,
    /// Whether two-step errors have Windmeijer's (2005) correction. Without it they are far too small.
    #[serde(default = "yes")]
    windmeijer: bool,
    /// Applies xtabond2's small-sample factor, and tests by t.
    #[serde(default)]
    small: bool,
    /// Functions of the coefficients, with errors by the delta method: { long_run = "w / (1 - lag(n, 1))" }.
    #[serde(default)]
    combinations: Combinations,
    /// Uses only the rows where this is true. Their lags count in any case.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// Columns whose groups are estimated apart.
    #[serde(default)]
    by: Vec<String>,
}

/// The columns of `terms` over all rows of the group, missing where a factor is. Levels are those of `within`.
/// Unless the model `has_level`, the first factor that stands alone keeps all its levels.
fn expand(terms: &Terms, table: &Table, within: &[bool], has_level: bool) -> Result<Vec<Series>> {
    let mut present = Sample::new(within.to_vec());
    present.require_columns(table, terms.expressions())?;
    let rows = present.rows();
    let mut blocks = term_blocks(terms, table, &rows, true)?;
    let first_factor = (0..blocks.len()).find(|&j| terms.0[j].0.len() == 1 && blocks[j].levels.is_some());
    if let Some(j) = first_factor.filter(|_| !has_level) {
        blocks.splice(j..=j, term_blocks(&Terms(vec![terms.0[j].clone()]), table, &rows, false)?);
    }
    let design = Design::new(rows.len(), blocks)?.into_dense()?;
    Ok(design
        .blocks
        .into_iter()
        .map(|block| Series { name: block.names.concat(), values: present.spread(block.values).into() })
        .collect())
}

impl Gmm {
    fn subsets(&self) -> Subsets<'_> {
        Subsets { only: self.only.as_ref(), by: &self.by }
    }

    fn errors(&self) -> &'static str {
        match (self.steps, self.windmeijer) {
            (1, _) => "one step, errors clustered by firm",
            (_, true) => "two steps, errors clustered by firm with Windmeijer's correction",
            _ => "two steps, uncorrected errors",
        }
    }

    fn estimate(&self, group: &mut Group) -> Result<Output> {
        let (formula, table) = (&self.formula, &group.table);
        group.sample.require_columns(table, [&formula.outcome].into_iter().chain(formula.right_side()))?;
        group.sample.ensure_not_empty()?;
        // A difference reaches the row before a row of the sample.
        let panel = table.panel()?;
        let within: Vec<bool> = panel
            .lagged_rows(-1)
            .iter()
            .zip(&group.sample.used)
            .map(|(&next, &used)| used || group.sample.used.get(next as usize) == Some(&true))
            .collect();
        // Without equations in levels, the firm effects take the constant's place.
        let has_level = !self.system || formula.has_constant || self.time_effects;
        let lagged = self
            .gmm
            .iter()
            .map(|lags| Ok((group.series(&lags.expr)?, LagRange { first: lags.first, last: lags.last })));
        let each_term = self
            .iv
            .iter()
            .flat_map(|terms| &terms.0)
            .map(|term| expand(&Terms(vec![term.clone()]), table, &within, has_level));
        let model = Specification {
            outcome: &group.series(&formula.outcome)?,
            regressors: &expand(&formula.terms, table, &within, has_level)?,
            lagged: &lagged.collect::<Result<Vec<_>>>()?,
            standard: &each_term.collect::<Result<Vec<_>>>()?.concat(),
            time_effects: table.panel_keys().filter(|_| self.time_effects).map(|keys| keys.time.as_str()),
            has_constant: formula.has_constant,
            system: self.system,
            collapse: self.collapse,
            two_steps: self.steps == 2,
            transform: self.transform,
            windmeijer: self.windmeijer,
            small: self.small,
        };
        let fit = gmm::estimate(panel, &model, &mut group.sample).at("formula")?;
        let sizes = format!(
            "{} of {}, {}",
            counted(group.sample.size(), "row"),
            counted(fit.firms, "firm"),
            counted(fit.instruments, "instrument")
        );
        let mut output =
            Output::new(format!("{}{sizes}; {}", coefficients::leading(&fit.estimates), self.errors()))
                .with("coefficients", coefficients::table(&fit.estimates))
                .with("stats", Table::stats(&fit.stats));
        output.is_firm_level = group.has_firm_dummy(&formula.terms)?;
        output.warnings.extend(fit.estimates.overflow_warning());
        coefficients::combine(&mut output, &fit.estimates, &[], &self.combinations)?;
        output.warnings.extend(many_instruments_warning(
            fit.instruments,
            fit.firms,
            "set collapse = true, or limit the lags, as in lag(x, 2:4)",
        ));
        output.warnings.extend(few_clusters_warning(fit.firms, "firms"));
        Ok(output)
    }
}

impl Stage for Gmm {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = Weight::Heavy;
        check_count("steps", self.steps, 1..=2)?;
        if !self.formula.effects.is_empty() || self.formula.terms.0.is_empty() {
            let remedy = "GMM removes the firm effect by itself; for periods, set time_effects = true";
            return Err(Error::new("this formula needs regressors, and no effects after `|`")
                .remedy(remedy)
                .at("formula"));
        }
        let input = plan.open_panel("input", &self.input)?;
        let (id, time) = input.require_panel().map(|keys| (&keys.id, &keys.time))?;
        let errors = match (self.steps, self.windmeijer) {
            (1, _) => format!("by {id}"),
            (_, true) => "Windmeijer".to_owned(),
            _ => "uncorrected".to_owned(),
        };
        let period_effects =
            self.time_effects.then(|| [format!("Effects: {time}"), "yes".to_owned()]).into_iter().flatten();
        plan.state(
            "footers",
            [format!("Effects: {id}"), "yes".to_owned()]
                .into_iter()
                .chain(period_effects)
                .chain(["Errors".to_owned(), errors]),
        );
        plan.state("time dummies", self.time_effects.then(|| format!("{time}::")));

        plan.evaluate("formula", [&self.formula.outcome].into_iter().chain(self.formula.right_side()))?;
        plan.evaluate("gmm", self.gmm.iter().map(|lags| &lags.expr))?;
        plan.evaluate("iv", self.iv.iter().flat_map(Terms::expressions))?;
        self.subsets().plan(plan)?;
        check_labels([&self.formula.outcome].into_iter().chain(self.formula.right_side())).at("formula")?;
        coefficients::check_names(&self.formula.terms, self.system && self.formula.has_constant)
            .at("formula")?;
        coefficients::check_combinations(&self.combinations, &self.formula.terms)?;
        plan.output("coefficients", coefficients::shape().grouped(&self.by)?);
        plan.output("stats", Shape::keyed(&["name"], ["value"]).grouped(&self.by)?);
        plan.output("sample", sample_shape());
        if !self.combinations.is_empty() {
            plan.output("combinations", coefficients::shape().grouped(&self.by)?);
        }
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        vec![View::Table("coefficients"), View::Table("combinations"), View::Table("stats"), ATTRITION]
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let instruments =
            self.gmm.iter().map(|lags| &lags.expr).chain(self.iv.iter().flat_map(Terms::expressions));
        let terms: Vec<&Expr> =
            [&self.formula.outcome].into_iter().chain(self.formula.right_side()).chain(instruments).collect();
        let (mut output, _) =
            self.subsets().estimate(inputs.table("input")?, &terms, |group| self.estimate(group))?;
        if !self.by.is_empty() {
            output.headline = format!("{}; {}", output.headline, self.errors());
        }
        Ok(output)
    }
}
