mod tables;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View, Weight};
use super::support::estimation::{ATTRITION, Group, Subsets, sample_shape};
use super::support::settings::{check_count, check_cuts};
use crate::error::{At, Result, counted};
use crate::estimators::inference::few_clusters_warning;
use crate::estimators::transitions::{self, Laws, Observations, STATS};
use crate::exhibits::{Chart, Style, rounded};
use crate::expr::{Expr, Operator};
use crate::models::process::PAPER_CUTS;
use crate::table::Table;
use tables::{LAYOUTS, SHAPES};

/// The law of a variable next period, given its quantile bin now (Ruiz-García 2021, section 4.1).
///
/// A model can take this stage as its `process`.
///
/// Tables: `bins`, with each bin's median as `node`, its entry and exit rates, and the persistence,
/// variability, skewness and kurtosis of equations 4 to 7; `matrix`, the chance of each move; `quantiles`, of
/// next period's value in each bin, with the persistence at each; `stats`, with the AR(1)'s `rho` and `sigma`,
/// the marginal moments, and the moves of the bottom and top deciles; `sample`.
///
/// Beside what the fitted Gaussian AR(1) implies, in the column `ar1`: `shapes`, with a row for each `statistic`
/// of each bin, and its 95% band; `marginal`, a histogram of the variable; `densities`, of next period's value in
/// each bin; `deciles`, the chance of each move between them. `conditional` has each bin's mean `today`, and the
/// `mean` and `sd` of next period's value there. With `bootstrap`, `estimates` is `stats` with errors.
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
    /// The replicates of a bootstrap over firms, for errors and bands. The bins are cut anew in each; the variable
    /// and the means of `standardize_by` are taken as known.
    #[serde(default)]
    bootstrap: usize,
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

    fn estimate(
        &self,
        group: &mut Group,
        variable: &Expr,
        span: (i64, i64),
        inputs: &Inputs,
    ) -> Result<Output> {
        let values = group.series(variable)?.values;
        group.sample.exclude(format!("without `{}`", self.variable.label()), |row| values[row].is_nan());
        group.sample.ensure_not_empty()?;
        let panel = group.table.panel()?;
        let today: Vec<f64> = values
            .iter()
            .zip(&group.sample.used)
            .map(|(&x, &used)| if used { x } else { f64::NAN })
            .collect();
        let observations = Observations::new(panel, span, &today, &panel.lag(&values, -1));
        let fit = transitions::estimate(&observations.rows, &self.cuts).at("cuts")?;
        let replicates = group.replicates(inputs, (self.bootstrap, 50), |numbers, seed| {
            Ok(observations.bootstrap(&self.cuts, numbers, seed, tables::followed))
        })?;
        let std_errors = tables::std_errors(&fit, &replicates);

        let [rho, sigma] = [fit.ar1.rho, fit.ar1.sigma].map(rounded);
        let pairs = counted(fit.stat("n_pairs") as usize, "pair");
        let mut output = Output::new(format!("rho {rho}, sigma {sigma}, from {pairs}"));
        let described = tables::all(&fit, &Laws::new(&observations.rows, &fit), &self.cuts, &std_errors);
        output.tables.extend(LAYOUTS.iter().map(|layout| layout.0.to_owned()).zip(described));
        output = output.with("stats", Table::stats(&fit.stats));
        if self.bootstrap > 0 {
            output = output.with("estimates", tables::estimates(&fit, &std_errors));
            output.warnings.extend(few_clusters_warning(observations.firm_count(), "firms"));
            let (unusable, all) = (self.bootstrap - replicates.len(), counted(self.bootstrap, "replicate"));
            output.warnings.extend((unusable > 0).then(|| {
                format!("the errors leave out {unusable} of {all}, which had an empty bin, so they may be too small")
            }));
        }
        const FEW: usize = 30;
        let thin = fit.bins.iter().filter(|bin| bin.pairs < FEW).count();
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
        plan.weight = if self.bootstrap > 0 { Weight::Heavy } else { Weight::Light };
        check_cuts("cuts", &self.cuts)?;
        plan.open_panel("input", &self.input)?;
        plan.evaluate("variable", [&self.variable])?;
        plan.read("input", &self.standardize_by).at("standardize_by")?;
        self.subsets().plan(plan)?;
        check_count("bootstrap", self.bootstrap, 0..=100_000)?;
        plan.is_random = self.bootstrap > 0;
        for (position, (table, keys, values)) in LAYOUTS.into_iter().enumerate() {
            if position == 3 {
                plan.output("stats", Shape::stats(STATS).grouped(&self.by)?);
                plan.output("sample", sample_shape());
            }
            plan.output(table, Shape::keyed(keys, values).grouped(&self.by)?);
        }
        if plan.is_random {
            let shape = Shape::keyed(&["name"], ["estimate", "std_error"]).with_rows(STATS);
            plan.output("estimates", shape.grouped(&self.by)?);
        }
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        let shapes = Chart {
            y_in_panels: true,
            group: self.by.first().cloned().map(Expr::Column),
            ..Chart::of(Style::Line, "node", SHAPES)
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

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let (input, variable) = (inputs.table("input")?, self.standardized());
        let span = input.panel()?.span();
        Ok(self
            .subsets()
            .estimate(input, &[&variable], |group| self.estimate(group, &variable, span, inputs))?
            .0)
    }
}
