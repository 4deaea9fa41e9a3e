use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View};
use super::support::coefficients::{self, Combinations};
use super::support::estimation::{ATTRITION, Group, Subsets, check_labels, sample_shape, stack};
use super::support::settings::{OneOrList, check_distinct, check_number, invalid, yes};
use crate::error::{At, Error, Result, counted};
use crate::estimators::regression::{self, Regression, Variance};
use crate::exhibits::{Chart, Style};
use crate::expr::{Expr, Formula, Grouping, Operator};
use crate::numerics::algebra::Matrix;
use crate::table::{Column, Table, shortest};

/// A regression: least squares with absorbed effects, random effects, probit or quantiles.
///
/// Rows with a missing value go first, and then, repeatedly, rows alone in a level of a fixed effect. A term that
/// is collinear with earlier ones or with the effects is dropped, with a warning.
///
/// Tables: `coefficients`; `stats`, such as `n_obs`, `n_clusters`, `r2`, `r2_within`, `f_effects`, `hausman` and
/// `loglik`; `sample`, the rows used and lost; `residuals`, the input plus `fitted` and `residual`;
/// `marginal_effects` for a probit; `standardized` and `combinations` if they are asked for.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Regress {
    /// The data.
    input: Source,
    /// As in fixest: "y ~ x + lag(x, 1:2) + i(g, ref = 1) + a*b | firm + sector^year".
    formula: Formula,
    /// The estimator. "random-effects" has an effect for each firm.
    #[serde(default)]
    method: Method,
    /// Errors without clusters. By default "iid"; for quantiles "hetero", or "kernel" if there are fixed effects.
    vcov: Option<Vcov>,
    /// One or two columns to cluster errors by. Each may combine several, as in "sector^year".
    #[serde(default)]
    cluster: Vec<Grouping>,
    /// Analytic weights.
    weights: Option<Expr>,
    /// For "quantile": the quantile, 0.5 by default. A list adds a `tau` column to the tables.
    tau: Option<OneOrList<f64, Vec<f64>>>,
    /// Local projections: the last horizon, or a list of horizons. At each, the outcome is led by so many periods.
    /// The tables get a `horizon` column.
    horizons: Option<OneOrList<i32, Vec<i32>>>,
    /// With `horizons`: takes the outcome's change since the period before the regressors.
    #[serde(default)]
    cumulative: bool,
    /// Whether rows alone in a level of a fixed effect are left out.
    #[serde(default = "yes")]
    drop_singletons: bool,
    /// Adds the table `standardized`: effects of one standard deviation, in standard deviations of the outcome.
    #[serde(default)]
    standardize: bool,
    /// Functions of the coefficients, with errors by the delta method: { large = "x + `size::5:x`" }.
    #[serde(default)]
    combinations: Combinations,
    /// Uses only the rows where this is true. Their lags count in any case.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// Columns whose groups are estimated apart.
    #[serde(default)]
    by: Vec<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Method {
    #[default]
    Ols,
    RandomEffects,
    Probit,
    Quantile,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Vcov {
    Iid,
    Hetero,
    Kernel,
}

const MAX_HORIZON: i32 = 200;

/// One of the stage's regressions.
struct Variant {
    outcome: Expr,
    tau: f64,
    /// Its values of the columns that tell the variants apart.
    keys: Vec<f64>,
}

impl Variant {
    fn suffix(&self) -> String {
        self.keys.iter().map(|key| format!("_{}", shortest(*key))).collect()
    }
}

impl Regress {
    fn subsets(&self) -> Subsets<'_> {
        Subsets { only: self.only.as_ref(), by: &self.by }
    }

    fn is_quantile_with_effects(&self) -> bool {
        self.method == Method::Quantile && !self.formula.effects.is_empty()
    }

    fn variance(&self) -> Variance {
        match (self.vcov, self.method) {
            (Some(Vcov::Kernel), _) => Variance::Kernel,
            // A level with few rows has nearly the same fit at tau - h and tau + h, which inflates its densities.
            (None, _) if self.is_quantile_with_effects() => Variance::Kernel,
            (Some(Vcov::Hetero), _) | (None, Method::Quantile) => Variance::Hetero,
            _ => Variance::Iid,
        }
    }

    fn regression(&self, tau: f64) -> Regression<'_> {
        let method = match self.method {
            Method::Ols => regression::Method::LeastSquares,
            Method::RandomEffects => regression::Method::RandomEffects,
            Method::Probit => regression::Method::Probit,
            Method::Quantile => regression::Method::Quantile(tau),
        };
        let (formula, weights) = (&self.formula, self.weights.as_ref());
        Regression {
            formula,
            method,
            variance: self.variance(),
            clusters: &self.cluster,
            weights,
            drop_singletons: self.drop_singletons,
        }
    }

    /// The names of the columns that tell the variants apart, and the variants.
    fn variants(&self) -> Result<(Vec<String>, Vec<Variant>)> {
        let horizons: Vec<i32> = match &self.horizons {
            None => vec![0],
            Some(OneOrList::One(last)) => (0..=*last.min(&(MAX_HORIZON + 1))).collect(),
            Some(OneOrList::List(horizons)) => horizons.clone(),
        };
        if horizons.is_empty()
            || horizons.iter().any(|horizon| !(-MAX_HORIZON..=MAX_HORIZON).contains(horizon))
        {
            return Err(invalid(
                "horizons",
                "out of range",
                format!("a last horizon from 0 to {MAX_HORIZON}, or a list such as [-2, 0, 1]"),
            ));
        }
        if self.cumulative && horizons.contains(&-1) {
            let cause = "with `cumulative`, horizon -1 is the base period, where every response is 0";
            return Err(Error::new(cause).remedy("leave -1 out, as in [-3, -2, 0, 1]").at("horizons"));
        }
        check_distinct("horizons", &horizons.iter().map(i32::to_string).collect::<Vec<_>>())?;
        let (taus, has_taus) = match &self.tau {
            None => (vec![0.5], false),
            Some(OneOrList::One(tau)) => (vec![*tau], false),
            Some(OneOrList::List(taus)) if taus.is_empty() => {
                return Err(invalid("tau", "empty", "one or more probabilities"));
            }
            Some(OneOrList::List(taus)) => (taus.clone(), true),
        };
        taus.iter().try_for_each(|&tau| {
            check_number("tau", tau, |tau| (1e-4..=1.0 - 1e-4).contains(&tau), "from 0.0001 to 0.9999")
        })?;
        check_distinct(
            "tau",
            &taus.iter().filter(|tau| !tau.is_nan()).map(f64::to_string).collect::<Vec<_>>(),
        )?;

        let shown = [self.horizons.is_some(), has_taus];
        let variant = |horizon: i32, tau: f64| {
            let (y, led) = (&self.formula.outcome, self.formula.outcome.clone().lagged((-horizon).into()));
            let outcome = if self.cumulative {
                Expr::binary(Operator::Subtract, led, y.clone().lagged(1))
            } else {
                led
            };
            Variant {
                outcome,
                tau,
                keys: [horizon.into(), tau]
                    .into_iter()
                    .zip(shown)
                    .filter_map(|(key, shown)| shown.then_some(key))
                    .collect(),
            }
        };
        let names = ["horizon", "tau"]
            .into_iter()
            .zip(shown)
            .filter(|(_, shown)| *shown)
            .map(|(name, _)| name.to_owned());
        Ok((
            names.collect(),
            horizons.iter().flat_map(|&horizon| taus.iter().map(move |&tau| variant(horizon, tau))).collect(),
        ))
    }

    fn check(&self) -> Result<()> {
        let (formula, is_quantile, is_random) =
            (&self.formula, self.method == Method::Quantile, self.method == Method::RandomEffects);
        let conflicts = [
            (
                "vcov",
                self.vcov.is_some() && !self.cluster.is_empty(),
                "`vcov` and `cluster` each choose the errors",
                "keep one of them",
            ),
            (
                "cluster",
                self.cluster.len() > 2,
                "errors can be clustered one or two ways",
                "keep two, or combine columns as in \"sector^year\"",
            ),
            (
                "vcov",
                self.vcov == Some(Vcov::Kernel) && !is_quantile,
                "kernel errors are for quantiles",
                "choose \"iid\" or \"hetero\"",
            ),
            (
                "tau",
                self.tau.is_some() && !is_quantile,
                "`tau` is for quantile regression",
                "add method = \"quantile\"",
            ),
            (
                "cumulative",
                self.cumulative && self.horizons.is_none(),
                "`cumulative` is for local projections",
                "add `horizons`",
            ),
            (
                "weights",
                self.weights.is_some() && is_random,
                "random effects take no weights",
                "use fixed effects, or no weights",
            ),
            (
                "formula",
                is_random && !formula.has_constant,
                "random effects need a constant, and absorb nothing",
                "write other effects as dummies, such as i(year)",
            ),
            (
                "formula",
                formula.terms.0.is_empty() && !formula.has_constant && formula.effects.is_empty(),
                "the formula has nothing to estimate",
                "add a term",
            ),
        ];
        conflicts
            .iter()
            .find(|conflict| conflict.1)
            .map_or(Ok(()), |(key, _, cause, remedy)| Err(Error::new(*cause).remedy(*remedy).at(key)))
    }

    /// For a table of regressions: each footer's name, and then its value.
    fn footers(&self) -> Vec<String> {
        let effects = self.formula.effects.iter().flat_map(|effect| {
            [format!("Effects: {}", effect.to_string().replace('^', " × ")), "yes".to_owned()]
        });
        let errors = match self.variance() {
            _ if !self.cluster.is_empty() => {
                format!("by {}", self.cluster.iter().map(Grouping::to_string).collect::<Vec<_>>().join(", "))
            }
            Variance::Iid => "iid".to_owned(),
            _ => "robust".to_owned(),
        };
        effects.chain(["Errors".to_owned(), errors]).collect()
    }

    /// The kind of errors, in words.
    fn errors(&self) -> String {
        let clusters: Vec<String> = self.cluster.iter().map(Grouping::to_string).collect();
        match self.variance() {
            _ if !clusters.is_empty() => format!("errors clustered by {}", clusters.join(" and ")),
            Variance::Iid => "iid errors".to_owned(),
            Variance::Hetero => "heteroskedasticity-robust errors".to_owned(),
            Variance::Kernel => "robust errors with a kernel density".to_owned(),
        }
    }

    fn estimate(&self, group: &mut Group, variant: &Variant) -> Result<Output> {
        let fit = self
            .regression(variant.tau)
            .estimate(&group.table, &variant.outcome, &mut group.sample)
            .at("formula")?;
        let clusters = fit
            .stats
            .iter()
            .find(|stat| stat.0 == "n_clusters")
            .map(|stat| format!(" ({})", counted(stat.1 as usize, "cluster")));
        let headline = format!(
            "{}{}; {}{}",
            coefficients::leading(&fit.estimates),
            counted(fit.residuals.len(), "row"),
            self.errors(),
            clusters.unwrap_or_default()
        );
        let mut output = Output::new(headline)
            .with("coefficients", coefficients::table(&fit.estimates))
            .with("stats", Table::stats(&fit.stats));
        output.tables.extend(
            fit.marginal_effects
                .map(|effects| ("marginal_effects".to_owned(), coefficients::table(&effects))),
        );
        if self.standardize {
            let slopes = fit.estimates.select(&(0..fit.scales.len()).collect::<Vec<_>>());
            let values = slopes.values.iter().zip(&fit.scales).map(|(b, scale)| b * scale).collect();
            let scaled =
                slopes.transformed(slopes.terms.clone(), values, &Matrix::from_diagonal(&fit.scales.into()));
            output = output.with("standardized", coefficients::table(&scaled));
        }
        output.is_firm_level = group.has_firm_dummy(&self.formula.terms)?;
        output.warnings = fit.warnings;
        if self.is_quantile_with_effects() && matches!(self.vcov, Some(Vcov::Iid | Vcov::Hetero)) {
            output.warnings.push("with fixed effects, a quantile's \"iid\" and \"hetero\" errors can be far too small: use vcov = \"kernel\", or cluster".to_owned());
        }
        coefficients::combine(&mut output, &fit.estimates, &fit.collinear, &self.combinations)?;
        group.add_on_sample(format!("fitted{}", variant.suffix()), fit.fitted);
        group.add_on_sample(format!("residual{}", variant.suffix()), fit.residuals);
        Ok(output)
    }
}

impl Stage for Regress {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        self.check()?;
        let (keys, variants) = self.variants()?;
        let input = plan.open("input", &self.input)?;
        if self.method == Method::RandomEffects {
            input.require_panel().at("method")?;
        }
        plan.evaluate(
            "formula",
            variants.iter().map(|variant| &variant.outcome).chain(self.formula.right_side()),
        )?;
        plan.evaluate("cluster", self.cluster.iter().flat_map(|cluster| &cluster.0))?;
        plan.evaluate("weights", &self.weights)?;
        self.subsets().plan(plan)?;
        // Any dummy might be one firm's.
        let input = &plan.readings["input"].shape;
        plan.is_firm_level |= input.is_firm_level && input.is_stacked;
        check_labels(variants.iter().map(|variant| &variant.outcome).chain(self.formula.right_side()))
            .at("formula")?;
        coefficients::check_names(&self.formula.terms, self.formula.has_constant).at("formula")?;
        coefficients::check_combinations(&self.combinations, &self.formula.terms)?;

        plan.state("footers", self.footers());
        let keyed = |shape: Shape| shape.grouped(&self.by)?.grouped(&keys);
        plan.output("coefficients", keyed(coefficients::shape())?);
        plan.output("stats", keyed(Shape::keyed(&["name"], ["value"]))?);
        plan.output("sample", sample_shape().grouped(&keys)?);
        plan.extend(
            "residuals",
            "input",
            variants
                .iter()
                .flat_map(|variant| ["fitted", "residual"].map(|name| format!("{name}{}", variant.suffix()))),
        )?;
        let optional = [
            ("marginal_effects", self.method == Method::Probit),
            ("standardized", self.standardize),
            ("combinations", !self.combinations.is_empty()),
        ];
        for (table, _) in optional.into_iter().filter(|(_, is_made)| *is_made) {
            plan.output(table, keyed(coefficients::shape())?);
        }
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        let along = if self.horizons.is_some() { "horizon" } else { "tau" };
        let path = Chart::of(Style::Line, along, &["estimate"])
            .between("conf_low", "conf_high")
            .in_panels(&["term"]);
        let path = Chart { group: self.by.first().cloned().map(Expr::Column), ..path };
        let tables =
            ["coefficients", "marginal_effects", "standardized", "combinations", "stats"].map(View::Table);
        [View::Chart("coefficients", Box::new(path)), ATTRITION].into_iter().chain(tables).collect()
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let (input, (names, variants)) = (inputs.table("input")?, self.variants()?);
        let mut keys = Table::with_rows(variants.len());
        names.iter().enumerate().for_each(|(place, name)| {
            keys.set(name, Column::integer(variants.iter().map(|variant| variant.keys[place])))
        });
        let (mut outputs, mut residuals) = (Vec::new(), Table::with_rows(input.rows()));
        for variant in &variants {
            let regression = self.regression(variant.tau);
            let terms: Vec<&Expr> = [&variant.outcome].into_iter().chain(regression.inputs()).collect();
            let (output, columns) =
                self.subsets().estimate(input, &terms, |group| self.estimate(group, variant))?;
            outputs.push(output);
            columns.columns().iter().for_each(|(name, column)| residuals.set(name, column.clone()));
        }
        let mut output = stack(&keys, outputs)?.with("residuals", residuals);
        if !(names.is_empty() && self.by.is_empty()) {
            output.headline = format!(
                "one regression for each {}; {}",
                [&names[..], &self.by].concat().join(" and "),
                self.errors()
            );
        }
        Ok(output)
    }
}
