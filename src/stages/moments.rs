use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage, View, Weight};
use super::support::estimation::{Group, Subsets, sample_shape, undefined_note};
use super::support::settings::{check_count, nothing_in};
use crate::error::{At, Error, Result, counted};
use crate::estimators::bootstrap;
use crate::exhibits::rounded;
use crate::expr::{Evaluator, Expr, Statistics};
use crate::numerics::algebra::Matrix;
use crate::table::{Column, Groups, Table};

/// Named moments of a panel, with their covariance from a bootstrap over firms.
///
/// `calibrate` can take this stage as its `targets`, if the moments have the model's names.
///
/// Tables: `stats`: `name`, `value`; `covariance`: `row`, `column`, `value`; `estimates`: `name`, `estimate`,
/// `std_error`; `sample`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Moments {
    /// A panel.
    input: Source,
    /// Each moment as an expression that gives one number: { leverage = "mean(debt / assets)" }.
    moments: IndexMap<String, Expr>,
    /// Uses only the rows where this is true. Their lags count in any case.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// Columns whose groups each get their own moments.
    #[serde(default)]
    by: Vec<String>,
    /// The number of bootstrap replicates. With 0 the covariance is missing.
    #[serde(default = "default_bootstrap")]
    bootstrap: usize,
}

fn default_bootstrap() -> usize {
    200
}

/// The column that marks a group's sample. No expression can name it, since backticks cannot be quoted.
const USED: &str = "`used`";

impl Moments {
    fn subsets(&self) -> Subsets<'_> {
        Subsets { only: self.only.as_ref(), by: &self.by }
    }

    fn statistics(&self) -> Result<Statistics> {
        let mut statistics = Statistics::default();
        let only = (self.only.is_some() || !self.by.is_empty()).then(|| Expr::Column(USED.into()));
        self.moments.iter().try_for_each(|(name, expr)| {
            statistics.push(expr, &self.by, only.as_ref()).at(name).at("moments")
        })?;
        Ok(statistics)
    }

    /// Names the moments that use fewer rows than the sample has, for missing values or conditions of their own.
    fn rows_note(&self, statistics: &Statistics, group: &Group) -> Result<Option<String>> {
        let size = group.sample.size();
        let each = self.moments.keys().zip(statistics.rows_used(&Evaluator::new(&group.table))?);
        let parts: Vec<String> = each
            .filter(|(_, counts)| counts.iter().any(|&count| count < size))
            .map(|(name, mut counts)| {
                counts.dedup();
                let counts: Vec<String> = counts.iter().map(|&count| counted(count, "row")).collect();
                format!("`{name}` uses {}", counts.join(" and "))
            })
            .collect();
        Ok((!parts.is_empty()).then(|| format!("of {}, {}", counted(size, "row"), parts.join(", "))))
    }

    fn estimate(&self, group: &mut Group, inputs: &Inputs) -> Result<Output> {
        group.table.set(USED, Column::counts(group.sample.used.iter().map(|&used| used.into())));
        let (input, statistics) = (&group.table, self.statistics()?);
        let evaluator = Evaluator::new(input);
        let mut values = Vec::new();
        for (name, column) in
            self.moments.keys().zip(statistics.evaluate(&evaluator, &Groups::by(input, &[])?).at("moments")?)
        {
            let Some(value) = column.numbers().map(|values| values[0]).filter(|x| !x.is_nan()) else {
                let cause = format!("`{name}` is undefined: its sample is empty, or it divides by zero");
                return Err(Error::new(cause)
                    .remedy("check its conditions and the stage's `where`")
                    .at(name)
                    .at("moments"));
            };
            values.push((name, value));
        }
        let (count, names) = (values.len(), self.moments.keys());
        let resample = |numbers, seed| bootstrap::replicates(input, &statistics, numbers, seed);
        let replicates = group.replicates(inputs, (self.bootstrap, 200), resample)?;
        let replicates = Matrix::from_row_slice(replicates.len(), count, &replicates.concat());
        let covariance = bootstrap::covariance(&replicates);
        let shown: Vec<String> =
            values.iter().take(3).map(|(name, value)| format!("{name} {}", rounded(*value))).collect();
        let more =
            if count > shown.len() { format!(" and {} more", count - shown.len()) } else { String::new() };
        let mut output = Output::new(shown.join(", ") + &more)
            .with("stats", Table::stats(&values))
            .with(
                "covariance",
                Table::from_columns([
                    ("row", Column::text(names.clone().flat_map(|name| vec![name; count]))),
                    ("column", Column::text(names.clone().cycle().take(count * count))),
                    ("value", Column::number(covariance.iter().copied())),
                ]),
            )
            .with(
                "estimates",
                Table::from_columns([
                    ("name", Column::text(names.clone())),
                    ("estimate", Column::number(values.iter().map(|(_, value)| *value))),
                    (
                        "std_error",
                        Column::number(covariance.diagonal().iter().map(|variance| variance.sqrt())),
                    ),
                ]),
            );
        output.notes.extend(undefined_note(&evaluator));
        output.notes.extend(self.rows_note(&statistics, group)?);
        for (name, replicates) in names.zip(replicates.column_iter()) {
            let undefined = replicates.iter().filter(|x| x.is_nan()).count();
            output.warnings.extend((undefined > 0).then(|| {
                format!(
                    "`{name}` is undefined in {}, which its covariance leaves out",
                    counted(undefined, "replicate")
                )
            }));
        }
        Ok(output)
    }
}

impl Stage for Moments {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.weight = if self.bootstrap > 0 { Weight::Heavy } else { Weight::Light };
        if self.moments.is_empty() {
            return Err(nothing_in("moments", "{ leverage = \"mean(debt / assets)\" }"));
        }
        check_count("bootstrap", self.bootstrap, 0..=100_000)?;
        plan.open_panel("input", &self.input)?;
        plan.evaluate("moments", self.moments.values())?;
        self.subsets().plan(plan)?;
        self.statistics()?;
        plan.is_random = self.bootstrap > 0;
        plan.output("stats", Shape::stats(self.moments.keys()).grouped(&self.by)?);
        plan.output("covariance", Shape::keyed(&["row", "column"], ["value"]).grouped(&self.by)?);
        plan.output(
            "estimates",
            Shape::keyed(&["name"], ["estimate", "std_error"])
                .with_rows(self.moments.keys())
                .grouped(&self.by)?,
        );
        plan.output("sample", sample_shape());
        Ok(())
    }

    fn views(&self) -> Vec<View> {
        vec![View::Table("estimates")]
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let columns: Vec<Expr> = self
            .moments
            .values()
            .flat_map(Expr::columns)
            .chain(&self.by)
            .cloned()
            .map(Expr::Column)
            .collect();
        Ok(self
            .subsets()
            .estimate(inputs.table("input")?, &columns.iter().collect::<Vec<_>>(), |group| {
                self.estimate(group, inputs)
            })?
            .0)
    }
}
