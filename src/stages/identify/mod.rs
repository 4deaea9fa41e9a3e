mod series;
mod tables;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View, Weight};
use super::support::estimation::{group_label, has_lone_firm, stack};
use super::support::settings::{check_count, check_distinct, check_number, nothing_in};
use crate::error::{At, Error, Result, counted};
use crate::estimators::dynamic::panel_var::lag_matrices;
use crate::estimators::identify::{Ellipsoid, IdentifiedSet, Method, ReducedForm, Restriction};
use crate::exhibits::{Chart, Style, rounded};
use crate::expr::Expr;
use crate::numerics::algebra::Matrix;
use crate::table::{Column, Groups, Table};
use series::Rows;

/// Structural shocks of a panel VAR, from sign and magnitude restrictions (Caggese and Mesters 2024).
///
/// The restrictions leave a set of impact matrices B. Its bounds are exact for two or three variables, and
/// otherwise come from a search. The median B is the member nearest to the set's element-wise median; it gives the
/// median responses and the shocks. An empty set is an error that names the restrictions in conflict.
///
/// Tables: `responses`, to a shock of one standard deviation: `shock`, `variable`, `horizon`, `lower`,
/// `median`, `upper`, `conf_low`, `conf_high`; `data`, the panel plus `shock_NAME` for each shock, the indicator
/// `constrained`, and what the keys below add; `stats`: `n_obs`, `admissible_share` of all rotations, the
/// indicator's `cutoff` if it is pooled, and `exact`, 1 or 0; `variance`, each shock's share in the variance of
/// forecast errors, as `lower`, `median` and `upper`; `cutoffs`, of each indicator, with the `rows` and those
/// `marked`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Identify {
    /// A `panel-var` stage.
    input: Source,
    /// For each shock, inequalities on the variables' responses: ["b <= 0", "l <= 0", "0.4 <= y / l <= 0.8"] on
    /// impact, "lead(b, 2) <= 0" two periods later. Shocks that are not named stay unrestricted.
    restrict: IndexMap<String, Vec<Expr>>,
    /// The last horizon of the responses.
    #[serde(default = "default_horizons")]
    horizons: usize,
    /// Of the confidence sets, which hold for all responses at once. With 0 there are none, which is much faster.
    #[serde(default = "default_level")]
    level: f64,
    /// How bounds are found. By default "exact" for two or three variables, and otherwise "search": SQP from many
    /// starts, checked against a sample of the set.
    method: Option<Solver>,
    /// Adds `shock_NAME_lower` and `shock_NAME_upper`: the range of each row's shock over the set.
    #[serde(default)]
    shock_bounds: bool,
    /// Adds `VARIABLE_due_to_SHOCK`: the part of each variable that the firm's shocks so far account for.
    #[serde(default)]
    historical: bool,
    /// The shock whose large values mark a firm as `constrained`. By default it is `financial`, if there is one.
    indicator: Option<String>,
    /// More indicators, each of a sum of the variables' parts that are due to that shock:
    /// { low_debt = "-b", high_product = "y - l" }. Each adds NAME, and the sum as NAME_score.
    #[serde(default)]
    indicators: IndexMap<String, Expr>,
    /// The quantile above which an indicator is 1.
    #[serde(default = "default_threshold")]
    threshold: f64,
    /// Takes that quantile within groups, such as ["year"]. By default it is pooled.
    #[serde(default)]
    threshold_by: Vec<String>,
    /// Which value of each row's shock the indicators use.
    #[serde(default)]
    estimate: Estimate,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Solver {
    Exact,
    Search,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Estimate {
    #[default]
    Median,
    Lower,
    Upper,
}

fn default_horizons() -> usize {
    10
}

fn default_level() -> f64 {
    0.95
}

fn default_threshold() -> f64 {
    0.75
}

const STATS: [&str; 4] = ["n_obs", "admissible_share", "cutoff", "exact"];
const MAX_RESTRICTIONS: usize = 24;

impl Identify {
    fn restrictions(&self, variables: &[String]) -> Result<Vec<Restriction>> {
        let of_shock = |(shock, (name, written)): (usize, (&String, &Vec<Expr>))| {
            let restrictions = Restriction::of_shock(shock, name, written, variables).at(name)?;
            if !(1..=MAX_RESTRICTIONS).contains(&restrictions.len()) {
                let remedy = format!("give it 1 to {MAX_RESTRICTIONS}, or leave the shock out");
                return Err(Error::new(format!(
                    "`{name}` has {}",
                    counted(restrictions.len(), "restriction")
                ))
                .remedy(remedy)
                .at(name));
            }
            Ok(restrictions)
        };
        Ok(self
            .restrict
            .iter()
            .enumerate()
            .map(of_shock)
            .collect::<Result<Vec<_>>>()
            .at("restrict")?
            .concat())
    }

    fn solver(&self, variables: usize) -> Result<Solver> {
        match (self.method, (2..=3).contains(&variables)) {
            (None | Some(Solver::Exact), true) => Ok(Solver::Exact),
            (Some(Solver::Exact), false) => {
                let size = counted(variables, "variable");
                Err(Error::new(format!("the VAR has {size}, and exact bounds need two or three"))
                    .remedy("leave `method` out")
                    .at("method"))
            }
            _ => Ok(Solver::Search),
        }
    }

    fn has_confidence(&self) -> bool {
        self.level != 0.0
    }

    /// One VAR's output, and the new columns on its `rows`.
    fn identify(
        &self,
        variables: &[String],
        (var, ellipsoid): (ReducedForm, Option<Ellipsoid>),
        method: Method,
        rows: &Rows,
    ) -> Result<(Output, Vec<Vec<f64>>)> {
        let set = IdentifiedSet::new(var, self.restrictions(variables)?, self.restrict.len(), method)
            .at("restrict")?;
        let median = set.median().at("restrict")?;
        let shocks: Vec<&String> = self.restrict.keys().collect();
        let on_impact =
            |(variable, name): (usize, &String)| format!("{name} {}", rounded(median.impact[(variable, 0)]));
        let impact = variables.iter().enumerate().map(on_impact).collect::<Vec<_>>().join(", ");
        let is_exact = matches!(method, Method::Exact);
        let how = if is_exact { "exact bounds" } else { "bounds by SQP, checked against sampling" };
        let mut output = Output::new(format!("median impact of the {} shock: {impact}; {how}", shocks[0]));
        let layout = tables::Layout { shocks: &shocks, variables, horizons: self.horizons };
        layout.add_responses(&mut output, &set, &median, ellipsoid.as_ref());
        let series = self.series(variables, &set, &median, rows)?;
        let values = [rows.residuals.nrows() as f64, median.admissible_share, series.cutoff, is_exact.into()];
        let output = output
            .with("stats", Table::stats(&STATS.into_iter().zip(values).collect::<Vec<_>>()))
            .with("variance", layout.variance(&set, &median));
        Ok((
            series.cutoffs.into_iter().fold(output, |output, table| output.with("cutoffs", table)),
            series.columns,
        ))
    }
}

impl Stage for Identify {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = Weight::Heavy;
        check_count("horizons", self.horizons, 0..=1000)?;
        check_number("threshold", self.threshold, |p| p > 0.0 && p < 1.0, "a probability between 0 and 1")?;
        check_number(
            "level",
            self.level,
            |p| (0.0..1.0).contains(&p),
            "below 1, such as 0.95; or 0 for none",
        )?;
        let tables = ["coefficients", "sigma", "residuals", "covariance"];
        let tables = &tables[..if self.has_confidence() { 4 } else { 3 }];
        let var = plan.open_stage("input", &self.input, &["panel-var"], tables)?;
        let (variables, by) = (&var.facts["variables"], &var.facts["by"]);
        plan.is_random = self.solver(variables.len())? == Solver::Search;
        if self.restrict.is_empty() {
            return Err(nothing_in("restrict", "{ supply = [\"y >= 0\"] }"));
        }
        if self.restrict.len() > variables.len() {
            let cause = format!(
                "there are {} for {}",
                counted(self.restrict.len(), "shock"),
                counted(variables.len(), "variable")
            );
            return Err(Error::new(cause)
                .remedy("a VAR has as many shocks as variables: remove one")
                .at("restrict"));
        }
        self.restrictions(variables)?;
        self.indicator_weights(variables)?;
        plan.read("input.coefficients", ["estimate"])?;
        plan.read("input.sigma", ["estimate"])?;
        plan.read("input.residuals", var.facts["residuals"].iter().chain(by))?;
        check_distinct("threshold_by", &self.threshold_by)?;
        plan.read("input.residuals", &self.threshold_by).at("threshold_by")?;
        let mut responses = tables::BOUNDS.to_vec();
        if self.has_confidence() {
            plan.read("input.covariance", ["value"])?;
            responses.extend(tables::INTERVAL);
        }
        plan.output("responses", Shape::keyed(&tables::KEYS, responses).grouped(by)?);
        plan.extend("data", "input.residuals", self.new_columns(variables)?)?;
        plan.output("stats", Shape::stats(STATS).grouped(by)?);
        plan.output("variance", Shape::keyed(&tables::KEYS, tables::BOUNDS).grouped(by)?);
        if self.indicator()?.is_some() {
            let cutoffs = Shape::keyed(&["indicator"], series::CUTOFFS);
            plan.output(
                "cutoffs",
                cutoffs.grouped(&[&by[..], &self.threshold_by].concat()).at("threshold_by")?,
            );
        }
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        let bounded = |label: &str| {
            let chart = Chart::of(Style::Line, "horizon", &["median"]).between("lower", "upper");
            Chart { y_label: Some(label.into()), ..chart.in_panels(&["shock", "variable"]) }
        };
        let responses = if self.has_confidence() {
            let chart = bounded("median response, bounds and confidence set");
            Chart { inner_band: chart.band.clone(), ..chart }.between("conf_low", "conf_high")
        } else {
            bounded("median response, and bounds")
        };
        vec![
            View::Chart("responses", Box::new(responses)),
            View::Chart("variance", Box::new(bounded("share of variance, and bounds"))),
            View::Table("stats"),
        ]
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let fact = |name| inputs.fact("input.sigma", name);
        let (variables, by, lags) =
            (fact("variables")?, fact("by")?, fact("lags")?.concat().parse().unwrap_or(1));
        let (n, panel) = (variables.len(), inputs.table("input.residuals")?);
        let method =
            if self.solver(n)? == Solver::Exact { Method::Exact } else { Method::Search(inputs.seed()?) };
        let residuals =
            fact("residuals")?.iter().map(|name| panel.numbers(name)).collect::<Result<Vec<_>>>()?;
        // The groups that have residuals are those of the VAR's tables, in the same order.
        let is_used: Vec<bool> = residuals[0].iter().map(|x| !x.is_nan()).collect();
        let (sorted, mut ranges) = Groups::by(panel, by)?.sorted_rows(|row| is_used[row]);
        ranges.retain(|range| !range.is_empty());
        let of_group = |table: &str, column: &str, group: usize| {
            let values = inputs.table(table)?.numbers(column)?;
            let size = values.len() / ranges.len();
            Ok::<_, Error>(&values[group * size..][..size])
        };
        let estimates = |group: usize| {
            let coefficients = of_group("input.coefficients", "estimate", group)?;
            let var = ReducedForm {
                lags: lag_matrices(&Matrix::from_column_slice(coefficients.len() / n, n, coefficients), lags),
                sigma: Matrix::from_column_slice(n, n, of_group("input.sigma", "estimate", group)?),
            };
            let covariance = self.has_confidence().then(|| of_group("input.covariance", "value", group));
            let ellipsoid = covariance.transpose()?.map(|values| {
                let size = values.len().isqrt();
                Ellipsoid::new(&Matrix::from_column_slice(size, size, values), n, lags, self.level)
            });
            Ok::<_, Error>((var, ellipsoid))
        };

        let (names, firms) = (self.new_columns(variables)?, panel.panel()?.groups().of_row);
        let (mut outputs, mut columns) = (Vec::new(), vec![vec![f64::NAN; panel.rows()]; names.len()]);
        for (group, own) in ranges.iter().map(|range| &sorted[range.clone()]).enumerate() {
            let residuals = Matrix::from_fn(own.len(), n, |row, j| residuals[j][own[row] as usize]);
            let label = group_label(panel, by, own[0] as usize)?;
            let identified = self.identify(
                variables,
                estimates(group)?,
                method,
                &Rows { panel, firms: &firms, own, residuals },
            );
            let (output, values) =
                identified.map_err(|error| if by.is_empty() { error } else { error.within(label) })?;
            outputs.push(output);
            for (column, values) in columns.iter_mut().zip(values) {
                own.iter().zip(values).for_each(|(&row, x)| column[row as usize] = x);
            }
        }
        let keys =
            panel.select(by)?.take(&ranges.iter().map(|range| sorted[range.start]).collect::<Vec<_>>());
        let mut output = stack(&keys, outputs)?;
        if !self.threshold_by.is_empty() {
            output.is_firm_level |= has_lone_firm(panel, &[by, &self.threshold_by].concat(), &is_used)?;
        }
        Ok(output.with(
            "data",
            Table::from_columns(names.into_iter().zip(columns.into_iter().map(Column::integer))),
        ))
    }
}
