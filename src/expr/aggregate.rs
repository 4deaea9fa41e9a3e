//! Statistics over groups of rows: `mean(x, by = [sector], where = age > 1)`.

use super::{Evaluator, Expr};
use crate::error::{Result, fail};
use crate::numerics::quantile::{QuantileType, bin_of, quantiles};
use crate::numerics::summary;
use crate::table::loops::per_row;
use crate::table::{Column, Groups, Numbers};

const MAX_TILES: f64 = 10_000.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    Count,
    Distinct,
    Sum,
    Mean,
    Sd,
    Var,
    Skewness,
    Kurtosis,
    Min,
    Max,
    Median,
    Quantile,
    Ntile,
    First,
    Last,
    Cov,
    Cor,
}

impl Statistic {
    /// Each with its name and the least and the most arguments that it takes.
    pub(super) const ALL: [(Self, &'static str, usize, usize); 17] = [
        (Self::Count, "count", 0, 1),
        (Self::Distinct, "distinct", 1, 1),
        (Self::Sum, "sum", 1, 1),
        (Self::Mean, "mean", 1, 1),
        (Self::Sd, "sd", 1, 1),
        (Self::Var, "var", 1, 1),
        (Self::Skewness, "skewness", 1, 1),
        (Self::Kurtosis, "kurtosis", 1, 1),
        (Self::Min, "min", 1, 1),
        (Self::Max, "max", 1, 1),
        (Self::Median, "median", 1, 1),
        (Self::Quantile, "quantile", 2, 2),
        (Self::Ntile, "ntile", 2, 2),
        (Self::First, "first", 1, 1),
        (Self::Last, "last", 1, 1),
        (Self::Cov, "cov", 2, 2),
        (Self::Cor, "cor", 2, 2),
    ];
}

#[derive(Clone, Debug, PartialEq)]
pub struct Aggregate {
    pub statistic: Statistic,
    pub arguments: Vec<Expr>,
    /// The probability of `quantile`, or the number of bins of `ntile`.
    pub parameter: Option<f64>,
    pub by: Vec<String>,
    /// The `where` argument.
    pub only: Option<Expr>,
    pub quantile_type: QuantileType,
}

impl Aggregate {
    pub fn new(
        statistic: Statistic,
        mut arguments: Vec<Expr>,
        by: Vec<String>,
        only: Option<Expr>,
        quantile_type: Option<QuantileType>,
    ) -> Result<Self> {
        let has_parameter = matches!(statistic, Statistic::Quantile | Statistic::Ntile);
        let parameter = if has_parameter { arguments.pop().and_then(|last| last.constant()) } else { None };
        match statistic {
            Statistic::Quantile if !parameter.is_some_and(|p| (0.0..=1.0).contains(&p)) => {
                fail!("`quantile` needs a probability from 0 to 1"; "write quantile(x, 0.95)")
            }
            Statistic::Ntile
                if !parameter.is_some_and(|n| n.fract() == 0.0 && (1.0..=MAX_TILES).contains(&n)) =>
            {
                fail!("`ntile` needs a whole number of bins, at most {MAX_TILES}"; "write ntile(x, 10) for deciles")
            }
            _ if quantile_type.is_some() && !has_parameter && statistic != Statistic::Median => {
                fail!("`type` belongs to quantile, median and ntile"; "remove it")
            }
            _ => Ok(Self {
                statistic,
                arguments,
                parameter,
                by,
                only,
                quantile_type: quantile_type.unwrap_or_default(),
            }),
        }
    }

    /// The arguments as numbers, each missing wherever any is missing or `where` is not true.
    pub(super) fn inputs(&self, evaluator: &Evaluator) -> Result<Vec<Numbers>> {
        let one = [Expr::Number(1.0)];
        let arguments = if self.arguments.is_empty() { &one } else { &self.arguments[..] };
        let as_numbers = |argument: &Expr| {
            if !matches!(self.statistic, Statistic::Count | Statistic::Distinct) {
                return evaluator.numbers(argument);
            }
            let column = evaluator.column(argument)?;
            Ok(match &column {
                Column::Number(values) | Column::Integer(values) => values.clone(),
                Column::Text(text) => {
                    let code =
                        |row| if column.is_missing(row) { f64::NAN } else { f64::from(text.codes()[row]) };
                    (0..column.len()).map(code).collect()
                }
            })
        };
        let inputs = arguments.iter().map(as_numbers).collect::<Result<Vec<_>>>()?;
        if self.only.is_none() && inputs.len() == 1 {
            return Ok(inputs);
        }
        let only = evaluator.subset(self.only.as_ref())?;
        let usable = |row: usize| only[row] && inputs.iter().all(|values| !values[row].is_nan());
        let masked = |values: &Numbers| {
            per_row(only.len(), |row| if usable(row) { values[row] } else { f64::NAN }).into()
        };
        Ok(inputs.iter().map(masked).collect())
    }

    /// The statistic of each group.
    pub(super) fn per_group(&self, evaluator: &Evaluator, groups: &Groups) -> Result<Column> {
        let inputs = self.inputs(evaluator)?;
        let x = &inputs[0];
        let totals = || groups.totals(x).into_iter();
        let each = |statistic: &(dyn Fn(&mut [f64]) -> f64 + Sync)| groups.map_values(x, statistic);
        let quantile = |p: f64| each(&|values| quantiles(values, &[p], self.quantile_type)[0]);
        let paired = |statistic: fn(&[f64], &[f64]) -> f64| {
            let gather = |values: &[f64], rows: &[u32]| {
                rows.iter().map(|&row| values[row as usize]).collect::<Vec<_>>()
            };
            groups.map_rows(
                |row| !x[row].is_nan(),
                |rows| statistic(&gather(x, rows), &gather(&inputs[1], rows)),
            )
        };
        Ok(match self.statistic {
            Statistic::Count => Column::integer(totals().map(|(count, _)| count)),
            Statistic::Distinct => Column::counts(groups.map_values(x, |values| {
                values.sort_unstable_by(f64::total_cmp);
                values.chunk_by(|a, b| a == b).count()
            })),
            Statistic::Sum => {
                Column::number(totals().map(|(count, sum)| if count > 0.0 { sum } else { f64::NAN }))
            }
            Statistic::Mean => Column::number(totals().map(|(count, sum)| sum / count)),
            Statistic::Sd => Column::number(each(&|values| summary::sd(values))),
            Statistic::Var => Column::number(each(&|values| summary::variance(values))),
            Statistic::Skewness => Column::number(each(&|values| summary::shape(values).0)),
            Statistic::Kurtosis => Column::number(each(&|values| summary::shape(values).1)),
            Statistic::Min => Column::number(each(&|values| values.iter().copied().fold(f64::NAN, f64::min))),
            Statistic::Max => Column::number(each(&|values| values.iter().copied().fold(f64::NAN, f64::max))),
            Statistic::First => Column::number(each(&|values| values.first().copied().unwrap_or(f64::NAN))),
            Statistic::Last => Column::number(each(&|values| values.last().copied().unwrap_or(f64::NAN))),
            Statistic::Median | Statistic::Quantile => {
                Column::number(quantile(self.parameter.unwrap_or(0.5)))
            }
            Statistic::Cov => Column::number(paired(summary::covariance)),
            Statistic::Cor => Column::number(paired(summary::correlation)),
            Statistic::Ntile => {
                fail!("`ntile` gives a value for each row, not for a group"; "derive it in a `clean` stage")
            }
        })
    }

    /// For each row, its group's statistic, or for `ntile` its own bin.
    pub(super) fn per_row(&self, evaluator: &Evaluator) -> Result<Column> {
        let groups = Groups::by(evaluator.table(), &self.by)?;
        let (Statistic::Ntile, Some(bins)) = (self.statistic, self.parameter) else {
            return Ok(self.per_group(evaluator, &groups)?.take(&groups.of_row));
        };
        let x = &self.inputs(evaluator)?[0];
        let probabilities: Vec<f64> = (1..bins as u32).map(|bin| f64::from(bin) / bins).collect();
        let cuts = groups.map_values(x, |values| quantiles(values, &probabilities, self.quantile_type));
        let bin = |(&x, &group): (&f64, &u32)| {
            if x.is_nan() { x } else { 1.0 + bin_of(&cuts[group as usize], x) as f64 }
        };
        Ok(Column::integer(x.iter().zip(&groups.of_row).map(bin)))
    }
}
