use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::estimation::{Subsets, has_lone_firm, undefined_note};
use super::support::settings::{Variables, nothing_in};
use crate::error::{At, Result, counted, fail};
use crate::expr::{Evaluator, Expr, Statistics};
use crate::table::loops::rows_where;
use crate::table::{Column, Groups, Table};

/// Descriptive statistics, for the whole table or by group.
///
/// A missing value of a `by` column makes a group of its own.
///
/// Tables: `data`. With `statistics` it has a row for each group and a column for each statistic. Otherwise it
/// has a row for each group and `variable`, with `n`, `missing`, `mean`, `sd`, `min`, `p25`, `median`, `p75`
/// and `max`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Summarize {
    /// The table to describe.
    input: Source,
    /// Columns or expressions to describe. By default, every numeric column.
    variables: Option<Variables>,
    /// In place of `variables`, statistics of your own: { share = "sum(wage_bill) / sum(va)" }.
    statistics: Option<IndexMap<String, Expr>>,
    /// Uses only the rows where this is true.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// Columns to group by.
    #[serde(default)]
    by: Vec<String>,
}

/// The standard columns, as statistics of `x`.
const STANDARD: [(&str, &str); 9] = [
    ("n", "count(x)"),
    ("missing", "count() - count(x)"),
    ("mean", "mean(x)"),
    ("sd", "sd(x)"),
    ("min", "min(x)"),
    ("p25", "quantile(x, 0.25)"),
    ("median", "median(x)"),
    ("p75", "quantile(x, 0.75)"),
    ("max", "max(x)"),
];

impl Summarize {
    fn own_statistics(&self, named: &IndexMap<String, Expr>) -> Result<Statistics> {
        let mut statistics = Statistics::default();
        for (name, expr) in named {
            statistics.push(expr, &self.by, self.only.as_ref()).at(name).at("statistics")?;
        }
        Ok(statistics)
    }

    /// The standard table, with the variables of each group together.
    fn describe(
        &self,
        evaluator: &Evaluator,
        subset: &[u32],
        keys: &Table,
        groups: &Groups,
    ) -> Result<Table> {
        let input = evaluator.table();
        let variables: Vec<(String, Expr)> = match &self.variables {
            Some(variables) => {
                variables.names().into_iter().zip(variables.expressions().into_iter().cloned()).collect()
            }
            None => {
                let is_key = |name: &String| {
                    self.by.contains(name) || input.panel_keys().is_some_and(|keys| keys.contains(name))
                };
                let numeric = input
                    .columns()
                    .iter()
                    .filter(|(name, column)| column.numbers().is_some() && !is_key(name));
                numeric.map(|(name, _)| (name.clone(), Expr::Column(name.clone()))).collect()
            }
        };
        if variables.is_empty() {
            fail!("the input has no numeric column to describe"; "name `statistics`, such as {{ rows = \"count()\" }}");
        }
        let mut standard = Statistics::default();
        STANDARD.iter().try_for_each(|(_, text)| standard.push(&Expr::parse(text)?, &[], None))?;
        let mut parts = Vec::new();
        for (name, mut expr) in variables {
            expr.confine(&self.by, self.only.as_ref());
            let values = Table::from_columns([("x", Column::Number(evaluator.numbers(&expr)?).take(subset))]);
            let mut part = keys.clone();
            part.set("variable", Column::text(vec![&name; groups.count]));
            STANDARD
                .iter()
                .zip(standard.evaluate(&Evaluator::new(&values), groups)?)
                .for_each(|((name, _), column)| part.set(*name, column));
            parts.push(part);
        }
        let order = (0..groups.count)
            .flat_map(|group| (0..parts.len()).map(move |part| (part * groups.count + group) as u32));
        Ok(Table::stack(&parts)?.take(&order.collect::<Vec<_>>()))
    }
}

impl Stage for Summarize {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.open("input", &self.input)?;
        Subsets { only: self.only.as_ref(), by: &self.by }.plan(plan)?;
        let mut shape = Shape::keyed(&["variable"], STANDARD.map(|(name, _)| name));
        match (&self.variables, &self.statistics) {
            (Some(_), Some(_)) => {
                fail!("`variables` and `statistics` make different tables"; "keep one, and give the other a stage of its own")
            }
            (Some(variables), None) if variables.names().is_empty() => {
                return Err(nothing_in("variables", "[\"capital\", \"log(va)\"]"));
            }
            (None, Some(named)) if named.is_empty() => {
                return Err(nothing_in("statistics", "{ size = \"mean(capital)\" }"));
            }
            (Some(variables), None) => plan.evaluate("variables", variables.expressions())?,
            (None, Some(named)) => {
                plan.evaluate("statistics", named.values())?;
                self.own_statistics(named)?;
                shape = Shape::keyed(&[], named.keys());
            }
            (None, None) => plan.read_all("input"),
        }
        plan.output("data", shape.grouped(&self.by).at("by")?);
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let input = inputs.table("input")?;
        let evaluator = Evaluator::new(input);
        let in_subset = evaluator.subset(self.only.as_ref()).at("where")?;
        let subset = rows_where(input.rows(), |row| in_subset[row]);
        if subset.is_empty() {
            fail!("the sample is empty: none of {} meets `where`", counted(input.rows(), "row"); "widen it");
        }
        let by = input.select(&self.by)?.take(&subset);
        let groups = Groups::by(&by, &self.by)?;
        let mut table = by.take(&groups.first_rows());
        if let Some(named) = &self.statistics {
            // Rows outside the subset stay for their lags. The statistics skip them, so any group may hold them.
            let mut all = Groups { of_row: vec![0; input.rows()], count: groups.count };
            subset.iter().zip(&groups.of_row).for_each(|(&row, &group)| all.of_row[row as usize] = group);
            named
                .keys()
                .zip(self.own_statistics(named)?.evaluate(&evaluator, &all)?)
                .for_each(|(name, column)| table.set(name, column));
        } else {
            table = self.describe(&evaluator, &subset, &table, &groups)?;
        }
        let grouping = if self.by.is_empty() {
            String::new()
        } else {
            format!(" in {}", counted(groups.count, "group"))
        };
        let output =
            Output::new(format!("describes {}{grouping}", counted(subset.len(), "row"))).with("data", table);
        Ok(Output {
            is_firm_level: has_lone_firm(input, &self.by, &in_subset)?,
            notes: undefined_note(&evaluator).into_iter().collect(),
            ..output
        })
    }
}
