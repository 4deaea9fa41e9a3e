use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View};
use super::support::economy::matrix_table;
use super::support::estimation::{ATTRITION, Group, Subsets, sample_shape};
use super::support::settings::check_cuts;
use crate::error::{At, Result, counted};
use crate::estimators::transitions::{self, Bin, STATS};
use crate::exhibits::{Chart, Style, rounded};
use crate::expr::{Expr, Operator};
use crate::models::process::PAPER_CUTS;
use crate::table::{Column, Table};

/// The law of a variable next period, given its quantile bin now (Ruiz-García 2021, section 4.1).
///
/// A model can take this stage as its `process`.
///
/// Tables: `bins`, with each bin's median as `node`, its entry and exit rates, and the persistence,
/// variability, skewness and kurtosis of equations 4 to 7; `matrix`, the chance of each move; `quantiles`, of
/// next period's value in each bin, with the persistence at each; `stats`, with the AR(1)'s `rho` and `sigma`,
/// the marginal moments, and the moves of the bottom and top deciles; `sample`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Transitions {
    /// A panel.
    input: Source,
    /// The column or expression to follow.
    variable: Expr,
    /// The quantiles at which bins are cut. By default the paper's, which make 16 bins, finer in the tails.
    #[serde(default = "default_cuts")]
    cuts: Vec<f64>,
    /// First subtracts the variable's mean within these groups, such as ["sector", "year"]. It does not rescale.
    #[serde(default)]
    standardize_by: Vec<String>,
    /// Uses only the rows where this is true. Their next periods count in any case.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// Columns whose groups are estimated apart.
    #[serde(default)]
    by: Vec<String>,
}

fn default_cuts() -> Vec<f64> {
    PAPER_CUTS.to_vec()
}

const BINS: [&str; 12] = [
    "node",
    "share",
    "entry",
    "exit",
    "persistence",
    "variability",
    "skewness",
    "kurtosis",
    "lower",
    "upper",
    "n_obs",
    "n_pairs",
];

impl Transitions {
    fn subsets(&self) -> Subsets<'_> {
        Subsets { only: self.only.as_ref(), by: &self.by }
    }

    fn standardized(&self) -> Expr {
        if self.standardize_by.is_empty() {
            return self.variable.clone();
        }
        Expr::binary(
            Operator::Subtract,
            self.variable.clone(),
            Expr::mean(self.variable.clone(), &self.standardize_by),
        )
    }

    fn estimate(&self, group: &mut Group, variable: &Expr, span: (i64, i64)) -> Result<Output> {
        let values = group.series(variable)?.values;
        group.sample.exclude(format!("without `{}`", self.variable.label()), |row| values[row].is_nan());
        group.sample.ensure_not_empty()?;
        let panel = group.table.panel()?;
        let today: Vec<f64> = values
            .iter()
            .zip(&group.sample.used)
            .map(|(&x, &used)| if used { x } else { f64::NAN })
            .collect();
        let fit =
            transitions::estimate(panel, span, &today, &panel.lag(&values, -1), &self.cuts).at("cuts")?;

        let (bins, rows) = (&fit.bins, group.sample.size());
        let each = |value: &dyn Fn(&Bin) -> f64| Column::number(bins.iter().map(value));
        let columns = [
            each(&|bin| bin.node),
            each(&|bin| bin.rows as f64 / rows as f64),
            each(&|bin| bin.entry),
            each(&|bin| bin.exit),
            each(&|bin| bin.persistence),
            each(&|bin| bin.variability),
            each(&|bin| bin.skewness),
            each(&|bin| bin.kurtosis),
            Column::number([f64::NAN].iter().chain(&fit.cuts).copied()),
            Column::number(fit.cuts.iter().chain(&[f64::NAN]).copied()),
            Column::counts(bins.iter().map(|bin| bin.rows)),
            Column::counts(bins.iter().map(|bin| bin.pairs)),
        ];
        let mut matrix =
            matrix_table(&fit.counts.map_with_location(|from, _, count| count / bins[from].pairs as f64));
        matrix.set("count", Column::integer(fit.counts.transpose().iter().copied()));
        let quantiles = || bins.iter().flat_map(|bin| &bin.quantiles);
        let quantiles = Table::from_columns([
            ("bin", Column::counts((1..=bins.len()).flat_map(|bin| vec![bin; self.cuts.len()]))),
            ("tau", Column::number(self.cuts.repeat(bins.len()))),
            ("value", Column::number(quantiles().map(|quantile| quantile.0))),
            ("persistence", Column::number(quantiles().map(|quantile| quantile.1))),
        ]);
        let stat = |name: &str| {
            rounded(fit.stats.iter().find(|stat| stat.0 == name).map_or(f64::NAN, |stat| stat.1))
        };
        let pairs = counted(bins.iter().map(|bin| bin.pairs).sum(), "pair");
        let mut output = Output::new(format!("rho {}, sigma {}, from {pairs}", stat("rho"), stat("sigma")))
            .with(
                "bins",
                Table::from_columns(
                    [("bin", Column::counts(1..=bins.len()))]
                        .into_iter()
                        .chain(BINS.into_iter().zip(columns)),
                ),
            )
            .with("matrix", matrix)
            .with("quantiles", quantiles)
            .with("stats", Table::stats(&fit.stats));
        const FEW: usize = 30;
        let thin = bins.iter().filter(|bin| bin.pairs < FEW).count();
        output.warnings.extend(
            (thin > 0)
                .then(|| format!("fewer than {FEW} pairs in {}: use fewer `cuts`", counted(thin, "bin"))),
        );
        Ok(output)
    }
}

impl Stage for Transitions {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        check_cuts("cuts", &self.cuts)?;
        plan.open_panel("input", &self.input)?;
        plan.evaluate("variable", [&self.variable])?;
        plan.read("input", &self.standardize_by).at("standardize_by")?;
        self.subsets().plan(plan)?;
        plan.output("bins", Shape::keyed(&["bin"], BINS).grouped(&self.by)?);
        plan.output("matrix", Shape::keyed(&["from", "to"], ["probability", "count"]).grouped(&self.by)?);
        plan.output("quantiles", Shape::keyed(&["bin", "tau"], ["value", "persistence"]).grouped(&self.by)?);
        plan.output("stats", Shape::stats(STATS).grouped(&self.by)?);
        plan.output("sample", sample_shape());
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        let shapes = Chart {
            y_in_panels: true,
            group: self.by.first().cloned().map(Expr::Column),
            ..Chart::of(Style::Line, "node", &BINS[2..8])
        };
        let moves = Chart {
            value: Some(Expr::Column("probability".into())),
            ..Chart::of(Style::Heatmap, "to", &["from"])
        };
        vec![
            View::Chart("bins", Box::new(shapes)),
            View::Chart("matrix", Box::new(moves)),
            View::Table("stats"),
            ATTRITION,
        ]
    }

    fn run(&self, inputs: &Inputs) -> Result<Output> {
        let (input, variable) = (inputs.table("input")?, self.standardized());
        let span = input.panel()?.span();
        Ok(self.subsets().estimate(input, &[&variable], |group| self.estimate(group, &variable, span))?.0)
    }
}
