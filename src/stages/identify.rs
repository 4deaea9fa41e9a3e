use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View};
use super::support::estimation::{group_label, stack};
use super::support::settings::{check_count, check_number, nothing_in};
use crate::error::{At, Error, Result, counted, fail};
use crate::estimators::dynamic::panel_var::lag_matrices;
use crate::estimators::identify::{IdentifiedSet, Restriction, moving_average};
use crate::exhibits::{Chart, Style, rounded};
use crate::expr::Expr;
use crate::numerics::algebra::Matrix;
use crate::numerics::quantile::{QuantileType, quantiles};
use crate::table::{Column, Groups, Table};

/// Structural shocks of a panel VAR, from sign and magnitude restrictions (Caggese and Mesters 2024).
///
/// The restrictions leave a set of impact matrices B. Its bounds are exact, for a VAR in two or three
/// variables. The median B is the member nearest to the set's element-wise median; it gives the median
/// responses and the shocks. An empty set is an error that names the restrictions in conflict.
///
/// Tables: `responses`, to a shock of one standard deviation: `shock`, `variable`, `horizon`, `lower`,
/// `median`, `upper`; `data`, the panel plus `shock_NAME` for each shock, and the indicator `constrained`;
/// `stats`: `n_obs`, `admissible_share` of all rotations, and the indicator's `cutoff`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Identify {
    /// A `panel-var` stage.
    input: Source,
    /// For each shock, inequalities on the variables' responses on impact: ["b <= 0", "l <= 0", "0.4 <= y / l <= 0.8"].
    /// Shocks that are not named stay unrestricted.
    restrict: IndexMap<String, Vec<Expr>>,
    /// The last horizon of the responses.
    #[serde(default = "default_horizons")]
    horizons: usize,
    /// The shock whose large values mark a firm as `constrained`. By default it is `financial`, if there is one.
    indicator: Option<String>,
    /// The quantile of that shock above which a firm is constrained.
    #[serde(default = "default_threshold")]
    threshold: f64,
}

fn default_horizons() -> usize {
    10
}

fn default_threshold() -> f64 {
    0.75
}

const STATS: [&str; 3] = ["n_obs", "admissible_share", "cutoff"];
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

    /// The position of the shock behind `constrained`.
    fn indicator(&self) -> Result<Option<usize>> {
        match &self.indicator {
            None => Ok(self.restrict.get_index_of("financial")),
            Some(name) => self
                .restrict
                .get_index_of(name)
                .map(Some)
                .ok_or_else(|| Error::unknown("shock", name, self.restrict.keys()).at("indicator")),
        }
    }

    fn new_columns(&self) -> Result<Vec<String>> {
        let shocks = self.restrict.keys().map(|name| format!("shock_{name}"));
        Ok(shocks.chain(self.indicator()?.map(|_| "constrained".to_owned())).collect())
    }

    /// One VAR's output, and the new columns on the rows of its `residuals`.
    fn identify(
        &self,
        variables: &[String],
        lags: &[Matrix],
        sigma: &Matrix,
        residuals: &Matrix,
    ) -> Result<(Output, Matrix)> {
        let set = IdentifiedSet::new(sigma, &self.restrictions(variables)?).at("restrict")?;
        let median = set.median().at("restrict")?;
        let moving_average = moving_average(lags, self.horizons);
        let cells: Vec<(usize, usize, usize)> = (0..self.restrict.len())
            .flat_map(|shock| {
                (0..variables.len()).flat_map(move |variable| {
                    (0..=self.horizons).map(move |horizon| (shock, variable, horizon))
                })
            })
            .collect();
        let weights = |variable: usize, horizon: usize| moving_average[horizon].row(variable).transpose();
        let bounds: Vec<(f64, f64)> = cells
            .iter()
            .map(|&(shock, variable, h)| set.bounds(shock, weights(variable, h).as_slice()))
            .collect();
        let shock_names: Vec<&String> = self.restrict.keys().collect();
        let responses = Table::from_columns([
            ("shock", Column::text(cells.iter().map(|cell| shock_names[cell.0]))),
            ("variable", Column::text(cells.iter().map(|cell| &variables[cell.1]))),
            ("horizon", Column::counts(cells.iter().map(|cell| cell.2))),
            ("lower", Column::number(bounds.iter().map(|bounds| bounds.0))),
            (
                "median",
                Column::number(
                    cells
                        .iter()
                        .map(|&(shock, variable, h)| weights(variable, h).dot(&median.impact.column(shock))),
                ),
            ),
            ("upper", Column::number(bounds.iter().map(|bounds| bounds.1))),
        ]);

        let Some(unmixing) = median.impact.clone().try_inverse() else {
            fail!("the median impact matrix is singular")
        };
        let mut columns = residuals * unmixing.rows(0, self.restrict.len()).transpose();
        let mut cutoff = f64::NAN;
        if let Some(shock) = self.indicator()? {
            let values: Vec<f64> = columns.column(shock).iter().copied().collect();
            cutoff = quantiles(&mut values.clone(), &[self.threshold], QuantileType::Averaged)[0];
            columns.extend(values.iter().map(|&x| f64::from(x > cutoff)));
        }
        let stats: Vec<_> =
            STATS.into_iter().zip([residuals.nrows() as f64, median.admissible_share, cutoff]).collect();
        let on_impact =
            |(variable, name): (usize, &String)| format!("{name} {}", rounded(median.impact[(variable, 0)]));
        let impact = variables.iter().enumerate().map(on_impact).collect::<Vec<_>>().join(", ");
        let output = Output::new(format!("median impact of the {} shock: {impact}", shock_names[0]));
        Ok((output.with("responses", responses).with("stats", Table::stats(&stats)), columns))
    }
}

impl Stage for Identify {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        check_count("horizons", self.horizons, 0..=1000)?;
        check_number("threshold", self.threshold, |p| p > 0.0 && p < 1.0, "a probability between 0 and 1")?;
        let var =
            plan.open_stage("input", &self.input, &["panel-var"], &["coefficients", "sigma", "residuals"])?;
        let (variables, by) = (&var.facts["variables"], &var.facts["by"]);
        if !(2..=3).contains(&variables.len()) {
            let cause = format!(
                "the VAR has {}, and exact bounds need two or three",
                counted(variables.len(), "variable")
            );
            return Err(Error::new(cause).remedy("change its `variables`").at("input"));
        }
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
        plan.read("input.coefficients", ["estimate"])?;
        plan.read("input.sigma", ["estimate"])?;
        plan.read("input.residuals", var.facts["residuals"].iter().chain(by))?;
        plan.output(
            "responses",
            Shape::keyed(&["shock", "variable", "horizon"], ["lower", "median", "upper"]).grouped(by)?,
        );
        plan.extend("data", "input.residuals", self.new_columns()?)?;
        plan.output("stats", Shape::stats(STATS).grouped(by)?);
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        let responses = Chart::of(Style::Line, "horizon", &["median"])
            .between("lower", "upper")
            .in_panels(&["shock", "variable"]);
        vec![
            View::Chart(
                "responses",
                Box::new(Chart { y_label: Some("median response, and bounds".into()), ..responses }),
            ),
            View::Table("stats"),
        ]
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        let fact = |name| inputs.fact("input.sigma", name);
        let (variables, by, lags) =
            (fact("variables")?, fact("by")?, fact("lags")?.concat().parse().unwrap_or(1));
        let (n, panel) = (variables.len(), inputs.table("input.residuals")?);
        let residuals =
            fact("residuals")?.iter().map(|name| panel.numbers(name)).collect::<Result<Vec<_>>>()?;
        // The groups that have residuals are those of the VAR's tables, in the same order.
        let (sorted, mut ranges) = Groups::by(panel, by)?.sorted_rows(|row| !residuals[0][row].is_nan());
        ranges.retain(|range| !range.is_empty());
        let coefficients = inputs.table("input.coefficients")?.numbers("estimate")?;
        let estimates = coefficients
            .chunks(coefficients.len() / ranges.len())
            .zip(inputs.table("input.sigma")?.numbers("estimate")?.chunks(n * n));

        let names = self.new_columns()?;
        let (mut outputs, mut columns) = (Vec::new(), vec![vec![f64::NAN; panel.rows()]; names.len()]);
        for (rows, (coefficients, sigma)) in ranges.iter().map(|range| &sorted[range.clone()]).zip(estimates)
        {
            let lags =
                lag_matrices(&Matrix::from_column_slice(coefficients.len() / n, n, coefficients), lags);
            let own = Matrix::from_fn(rows.len(), n, |row, j| residuals[j][rows[row] as usize]);
            let label = group_label(panel, by, rows[0] as usize)?;
            let identified = self.identify(variables, &lags, &Matrix::from_column_slice(n, n, sigma), &own);
            let (output, values) =
                identified.map_err(|error| if by.is_empty() { error } else { error.within(label) })?;
            outputs.push(output);
            for (column, values) in columns.iter_mut().zip(values.column_iter()) {
                rows.iter().zip(&values).for_each(|(&row, &x)| column[row as usize] = x);
            }
        }
        let keys =
            panel.select(by)?.take(&ranges.iter().map(|range| sorted[range.start]).collect::<Vec<_>>());
        Ok(stack(&keys, outputs)?.with(
            "data",
            Table::from_columns(names.into_iter().zip(columns.into_iter().map(Column::integer))),
        ))
    }
}
