use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View, Weight};
use super::support::coefficients;
use super::support::estimation::{ATTRITION, Group, Subsets, sample_shape};
use super::support::settings::{Variables, check_count, check_distinct, invalid, one};
use crate::error::{Result, counted};
use crate::estimators::Series;
use crate::estimators::dynamic::many_instruments_warning;
use crate::estimators::dynamic::panel_var::{self, Specification, Variance, lag_matrices};
use crate::estimators::inference::{Estimates, few_clusters_warning};
use crate::exhibits::rounded;
use crate::expr::Expr;
use crate::numerics::algebra::{Matrix, column, triangle};
use crate::table::{Column, Table};

/// A vector autoregression with firm and period effects, by one-step Arellano-Bond GMM.
///
/// It follows Caggese and Mesters (2024, section 3). The panel may be unbalanced and have gaps: nothing is
/// differenced across one.
///
/// Tables: `coefficients`, by `equation`, with predetermined terms and then lags; `sigma`, the covariance of
/// the residuals; `residuals`, the input plus `residual_NAME` for each variable; `stats`: `n_obs` (rows in
/// levels), `n_obs_differenced`, `n_firms`, `n_instruments`, `max_root`; `sample`; `covariance`, of the
/// coefficients and sigma together: `row`, `column`, `value`; `roots`, of the companion matrix: `real`,
/// `imaginary`, `modulus`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PanelVar {
    /// A panel.
    input: Source,
    /// Columns or expressions, as a list or with names: { b = "log(debt)", y = "log(va)" }.
    variables: Variables,
    /// Regressors that are fixed before the period's shocks, such as net worth at its start.
    #[serde(default)]
    predetermined: Variables,
    /// How many lags of the variables are regressors.
    #[serde(default = "one")]
    lags: usize,
    /// How many of each series' latest valid lags are instruments. By default, all.
    instrument_lags: Option<usize>,
    /// "cluster" allows each firm its own errors' law. "iid" is the paper's Theorem S1, corrected: normal errors
    /// with one variance.
    #[serde(default)]
    vcov: Variance,
    /// Uses only the rows where this is true. Their lags count in any case.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// Columns whose groups are estimated apart.
    #[serde(default)]
    by: Vec<String>,
}

const STATS: [&str; 5] = ["n_obs", "n_obs_differenced", "n_firms", "n_instruments", "max_root"];

fn residual_names(variables: &[String]) -> Vec<String> {
    variables.iter().map(|name| format!("residual_{name}")).collect()
}

/// The covariance of the coefficients, equation by equation, and then of sigma's lower triangle.
fn covariance_table(variables: &[String], terms: &[&String], covariance: &Matrix) -> Table {
    let (n, size) = (variables.len(), variables.len() * terms.len());
    let coefficients =
        variables.iter().flat_map(|name| terms.iter().map(move |term| format!("{name} ~ {term}")));
    let of_sigma =
        triangle(n).map(|(i, j)| (size + j * n + i, format!("sigma({}, {})", variables[i], variables[j])));
    let named: Vec<(usize, String)> = coefficients.enumerate().chain(of_sigma).collect();
    let pairs = || named.iter().flat_map(|row| named.iter().map(move |column| (row, column)));
    Table::from_columns([
        ("row", Column::text(pairs().map(|(row, _)| &row.1))),
        ("column", Column::text(pairs().map(|(_, column)| &column.1))),
        (
            "value",
            Column::number(
                pairs().map(|(row, column)| covariance[(row.0.max(column.0), row.0.min(column.0))]),
            ),
        ),
    ])
}

impl PanelVar {
    fn subsets(&self) -> Subsets<'_> {
        Subsets { only: self.only.as_ref(), by: &self.by }
    }

    fn estimate(&self, group: &mut Group) -> Result<Output> {
        let series = |variables: &Variables| {
            let named = variables.expressions().into_iter().zip(variables.names());
            named.map(|(expr, name)| Ok(Series { name, ..group.series(expr)? })).collect::<Result<Vec<_>>>()
        };
        let (variables, predetermined, names) =
            (series(&self.variables)?, series(&self.predetermined)?, self.variables.names());
        let panel = group.table.panel()?;
        let lag = |variable: &Series, lag: i64| {
            let inner = Expr::parse(&variable.name).unwrap_or_else(|_| Expr::Column(variable.name.clone()));
            Series { name: inner.lagged(lag).to_string(), values: panel.lag(&variable.values, lag).into() }
        };
        let lagged: Vec<Series> = (1..=self.lags as i64)
            .flat_map(|k| variables.iter().map(move |variable| lag(variable, k)))
            .collect();
        let instrument_lags = self.instrument_lags.map(|count| count as i64);
        let model = Specification {
            variables: &variables,
            predetermined: &predetermined,
            lagged: &lagged,
            instrument_lags,
            variance: self.vcov,
        };
        let fit = panel_var::estimate(panel, &model, &mut group.sample)?;

        let terms: Vec<&String> = predetermined.iter().chain(&lagged).map(|term| &term.name).collect();
        let std_errors: Vec<f64> = fit.covariance.diagonal().iter().map(|variance| variance.sqrt()).collect();
        let of_sigma = &std_errors[fit.coefficients.len()..];
        let each_repeated = |times: usize| Column::text(names.iter().flat_map(|name| vec![name; times]));
        let all_terms: Vec<String> = terms.repeat(names.len()).into_iter().cloned().collect();
        let size = fit.coefficients.len();
        let covariance = fit.covariance.view((0, 0), (size, size)).into_owned();
        let estimates = coefficients::table(&Estimates {
            terms: all_terms,
            values: fit.coefficients.as_slice().to_vec(),
            covariance,
            df: None,
        });
        let estimates = estimates.columns().iter().map(|(name, column)| (name.as_str(), column.clone()));
        let sigma = Table::from_columns([
            ("row", each_repeated(names.len())),
            ("column", Column::text(names.iter().cycle().take(fit.sigma.len()))),
            ("estimate", Column::number(fit.sigma.iter().copied())),
            ("std_error", Column::number(of_sigma.iter().copied())),
        ]);
        let roots = panel_var::roots(&lag_matrices(&fit.coefficients, self.lags));
        let moduli: Vec<f64> = roots.iter().map(|root| root.norm_sqr().sqrt()).collect();
        let max_root = moduli[0];
        let roots = Table::from_columns([
            ("root", Column::counts(1..=roots.len())),
            ("real", Column::number(roots.iter().map(|root| root.re))),
            ("imaginary", Column::number(roots.iter().map(|root| root.im))),
            ("modulus", Column::number(moduli)),
        ]);
        let stats = [
            fit.residuals.nrows() as f64,
            fit.differenced_rows as f64,
            fit.firms as f64,
            fit.instruments as f64,
            max_root,
        ];
        let sizes = [
            counted(fit.residuals.nrows(), "row"),
            counted(fit.firms, "firm"),
            counted(fit.instruments, "instrument"),
        ];
        let is_clustered = self.vcov == Variance::Cluster;
        let errors = if is_clustered { "errors clustered by firm" } else { "iid errors" };
        let mut output = Output::new(format!(
            "{} of {}, {}, largest root {}; {errors}",
            sizes[0],
            sizes[1],
            sizes[2],
            rounded(max_root)
        ))
        .with(
            "coefficients",
            Table::from_columns([("equation", each_repeated(terms.len()))].into_iter().chain(estimates)),
        )
        .with("sigma", sigma)
        .with("covariance", covariance_table(&names, &terms, &fit.covariance))
        .with("roots", roots)
        .with("stats", Table::stats(&STATS.into_iter().zip(stats).collect::<Vec<_>>()));
        output.warnings.extend(many_instruments_warning(fit.instruments, fit.firms, "set `instrument_lags`"));
        output.warnings.extend(few_clusters_warning(fit.firms, "firms").filter(|_| is_clustered));
        if max_root >= 1.0 {
            output.warnings.push(format!("the VAR is not stable: its largest root is {}", rounded(max_root)));
        }
        residual_names(&names)
            .into_iter()
            .enumerate()
            .for_each(|(j, name)| group.add_on_sample(name, column(&fit.residuals, j).to_vec()));
        Ok(output)
    }
}

impl Stage for PanelVar {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = Weight::Heavy;
        let names = self.variables.names();
        check_count("lags", self.lags, 1..=20)?;
        self.instrument_lags.map_or(Ok(()), |count| check_count("instrument_lags", count, 1..=1000))?;
        if !(1..=20).contains(&names.len()) {
            return Err(invalid(
                "variables",
                format!("a list of {}", names.len()),
                "1 to 20 columns or expressions",
            ));
        }
        check_distinct("variables", &names)?;
        check_distinct("predetermined", &[names.clone(), self.predetermined.names()].concat())?;
        plan.open_panel("input", &self.input)?;
        plan.evaluate("variables", self.variables.expressions())?;
        plan.evaluate("predetermined", self.predetermined.expressions())?;
        self.subsets().plan(plan)?;
        plan.output(
            "coefficients",
            Shape::keyed(&["equation", "term"], coefficients::COLUMNS).grouped(&self.by)?,
        );
        plan.output("sigma", Shape::keyed(&["row", "column"], ["estimate", "std_error"]).grouped(&self.by)?);
        plan.extend("residuals", "input", residual_names(&names))?;
        plan.output("stats", Shape::stats(STATS).grouped(&self.by)?);
        plan.output("sample", sample_shape());
        plan.output("covariance", Shape::keyed(&["row", "column"], ["value"]).grouped(&self.by)?);
        plan.output("roots", Shape::keyed(&["root"], ["real", "imaginary", "modulus"]).grouped(&self.by)?);
        plan.state("residuals", residual_names(&names));
        plan.state("variables", names);
        plan.state("lags", [self.lags]);
        plan.state("by", &self.by);
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        vec![View::Table("coefficients"), View::Table("sigma"), ATTRITION]
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let terms = [self.variables.expressions(), self.predetermined.expressions()].concat();
        let (output, residuals) =
            self.subsets().estimate(inputs.table("input")?, &terms, |group| self.estimate(group))?;
        Ok(output.with("residuals", residuals))
    }
}
