use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::coefficients;
use super::support::estimation::{Group, Subsets};
use super::support::settings::check_number;
use crate::error::{Result, counted, fail};
use crate::estimators::factor_shares::Technology;
use crate::exhibits::rounded;
use crate::expr::Expr;
use crate::numerics::summary;
use crate::table::Table;

/// Each firm's total factor productivity, from a Cobb-Douglas production function.
///
/// "factor-shares" is equations 1 and 2 of Ruiz-García (2021): value added is A (k^alpha l^(1 - alpha))^eta,
/// and alpha is 1 - (total wage bill / total value added) / eta. A group whose alpha is not between 0 and 1 gets
/// no productivity, and a warning.
///
/// Tables: `data`, the input plus `log_tfp`; `elasticities`, of output to each input; `stats`: `n_obs`,
/// `alpha`, `labour_share`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Productivity {
    /// The firms.
    input: Source,
    /// How the elasticities are found.
    #[serde(default)]
    method: Method,
    /// Value added, in levels.
    output: Expr,
    /// Capital, in levels.
    capital: Expr,
    /// The wage bill, in the units of `output`.
    labour: Expr,
    /// Returns to scale.
    eta: f64,
    /// Uses only the rows where this is true.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// Columns whose groups each have their own technology, such as the sector.
    #[serde(default)]
    by: Vec<String>,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Method {
    #[default]
    FactorShares,
}

const STATS: [&str; 3] = ["n_obs", "alpha", "labour_share"];

impl Productivity {
    fn subsets(&self) -> Subsets<'_> {
        Subsets { only: self.only.as_ref(), by: &self.by }
    }

    fn factor_shares(&self, group: &mut Group) -> Result<Output> {
        let inputs = [group.series(&self.output)?, group.series(&self.capital)?, group.series(&self.labour)?];
        group.sample.require(&inputs);
        for input in &inputs {
            group
                .sample
                .exclude(format!("with `{}` not positive", input.name), |row| input.values[row] <= 0.0);
        }
        if self.by.is_empty() {
            group.sample.ensure_not_empty()?;
        }
        let rows = group.sample.rows();
        let [output, capital, labour] =
            inputs.map(|input| rows.iter().map(|&row| input.values[row as usize]).collect::<Vec<_>>());
        let share = labour.iter().sum::<f64>() / output.iter().sum::<f64>();
        let technology = Technology::from_labour_share(share, self.eta);
        let mut result = Output::default()
            .with(
                "elasticities",
                coefficients::table(
                    &[self.capital.label(), self.labour.label()],
                    &technology.elasticities(),
                    &[f64::NAN; 2],
                ),
            )
            .with(
                "stats",
                Table::stats(
                    &STATS.into_iter().zip([rows.len() as f64, technology.alpha, share]).collect::<Vec<_>>(),
                ),
            );
        if !technology.is_valid() && !rows.is_empty() {
            result.warnings.push(format!(
                "no productivity, since wages are {} of value added, which is not below eta",
                rounded(share)
            ));
            group.sample.exclude("whose wages leave capital no share", |_| true);
        }
        let log_tfp: Vec<f64> =
            (0..rows.len()).map(|row| technology.log_tfp(output[row], capital[row], labour[row])).collect();
        group.add_on_sample("log_tfp", &log_tfp);
        Ok(result)
    }
}

impl Stage for Productivity {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        check_number("eta", self.eta, |eta| eta > 0.0 && eta <= 2.0, "above 0 and at most 2")?;
        plan.open("input", &self.input)?;
        for (key, expr) in [("output", &self.output), ("capital", &self.capital), ("labour", &self.labour)] {
            plan.evaluate(key, [expr])?;
        }
        self.subsets().plan(plan)?;
        plan.extend("data", "input", ["log_tfp"])?;
        plan.output("elasticities", Shape::keyed(&["term"], coefficients::COLUMNS).grouped(&self.by)?);
        plan.output("stats", Shape::stats(STATS).grouped(&self.by)?);
        Ok(())
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        let terms = [&self.output, &self.capital, &self.labour];
        let (mut output, columns) =
            self.subsets().estimate(inputs.table("input")?, &terms, |group| match self.method {
                Method::FactorShares => self.factor_shares(group),
            })?;
        let known: Vec<f64> = columns.numbers("log_tfp")?.iter().copied().filter(|x| !x.is_nan()).collect();
        if known.is_empty() {
            fail!("the sample is empty: no row gets a productivity ({})", output.warnings.iter().chain(&output.notes).take(3).cloned().collect::<Vec<_>>().join("; ");
                "`labour` must be the wage bill, and all three inputs in levels, not logs");
        }
        output.headline =
            format!("log_tfp for {}, with sd {}", counted(known.len(), "row"), rounded(summary::sd(&known)));
        Ok(output.with("data", columns))
    }
}
