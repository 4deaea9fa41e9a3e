//! The firm bootstrap: whole firms are drawn with replacement, and a firm drawn twice counts as two.

use std::ops::Range;

use rayon::prelude::*;

use crate::error::Result;
use crate::expr::{Aggregate, Evaluator, Statistic, Statistics};
use crate::numerics::algebra::Matrix;
use crate::numerics::quantile::QuantileType;
use crate::numerics::random::Seed;
use crate::numerics::summary;
use crate::table::{Column, Groups, Table};

/// The rows of a replicate, and for each the number of its firm within the replicate.
pub fn replicate_rows(table: &Table, times: &[u8]) -> Result<(Vec<u32>, Vec<usize>)> {
    let draws =
        table.panel()?.firms().zip(times).flat_map(|(rows, &times)| std::iter::repeat_n(rows, times.into()));
    Ok(draws.enumerate().flat_map(|(firm, rows)| rows.map(move |row| (row as u32, firm))).unzip())
}

/// The statistics of each of these replicates. A replicate in which a statistic is undefined holds NaN.
pub fn replicates(
    table: &Table,
    statistics: &Statistics,
    numbers: Range<usize>,
    seed: Seed,
) -> Result<Vec<Vec<f64>>> {
    let firms = table.panel()?.firm_count();
    let shortcuts = statistics.aggregates().par_iter().map(|aggregate| Shortcut::new(table, aggregate));
    let shortcuts: Option<Vec<Shortcut>> = shortcuts.collect::<Result<_>>()?;
    let replicate = |number: usize| {
        let times = seed.stream(number).resample(firms);
        let columns = match &shortcuts {
            Some(shortcuts) => statistics
                .combine(shortcuts.iter().map(|s| Column::number([s.value(&times)])).collect(), 1)?,
            None => on_resampled_rows(table, statistics, &times)?,
        };
        Ok(columns.iter().map(|column| column.numbers().map_or(f64::NAN, |values| values[0])).collect())
    };
    numbers.into_par_iter().map(replicate).collect()
}

/// The general way: build the replicate's table, and evaluate everything again.
fn on_resampled_rows(table: &Table, statistics: &Statistics, times: &[u8]) -> Result<Vec<Column>> {
    let (rows, firms) = replicate_rows(table, times)?;
    let mut replicate = table.take(&rows);
    if let Some(keys) = table.panel_keys() {
        replicate.set(&keys.id, Column::counts(firms));
    }
    statistics.evaluate(&Evaluator::new(&replicate), &Groups::by(&replicate, &[])?)
}

/// An aggregate reduced to what a replicate needs, so that it need not touch every row.
enum Shortcut {
    /// Per firm: the count, and the sum and the sum of squares of distances from `centre`.
    Sums { statistic: Statistic, centre: f64, by_firm: Vec<[f64; 3]> },
    /// All values in order, each with its firm, and each firm's number of values.
    Sorted { probability: f64, method: QuantileType, values: Vec<f64>, firms: Vec<u32>, sizes: Vec<u32> },
}

impl Shortcut {
    fn new(table: &Table, aggregate: &Aggregate) -> Result<Option<Self>> {
        use Statistic::{Count, Mean, Median, Quantile, Sd, Sum, Var};
        let statistic = aggregate.statistic;
        if !matches!(statistic, Count | Sum | Mean | Sd | Var | Median | Quantile) {
            return Ok(None);
        }
        let Some(values) = aggregate.values_within_firms(&Evaluator::new(table))? else { return Ok(None) };
        let panel = table.panel()?;
        let of_firm = |firm: usize| values[panel.rows_of(firm)].iter().copied().filter(|x| !x.is_nan());
        let firms = 0..panel.firm_count();
        if matches!(statistic, Median | Quantile) {
            let mut pairs: Vec<(f64, u32)> =
                firms.clone().flat_map(|firm| of_firm(firm).map(move |x| (x, firm as u32))).collect();
            pairs.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            let sizes = firms.map(|firm| of_firm(firm).count() as u32).collect();
            let (values, firms) = pairs.into_iter().unzip();
            let probability = aggregate.parameter.unwrap_or(0.5);
            return Ok(Some(Self::Sorted {
                probability,
                method: aggregate.quantile_type,
                values,
                firms,
                sizes,
            }));
        }
        let centre = summary::mean(&firms.clone().flat_map(of_firm).collect::<Vec<_>>());
        let sums = |firm| {
            of_firm(firm).fold([0.0; 3], |[n, s, q], x| [n + 1.0, s + (x - centre), q + (x - centre).powi(2)])
        };
        Ok(Some(Self::Sums { statistic, centre, by_firm: firms.map(sums).collect() }))
    }

    fn value(&self, times: &[u8]) -> f64 {
        match self {
            Self::Sums { statistic, centre, by_firm } => {
                let add = |total: [f64; 3], (sums, &times): (&[f64; 3], &u8)| {
                    [0, 1, 2].map(|i| total[i] + f64::from(times) * sums[i])
                };
                let [n, sum, squares] = by_firm.iter().zip(times).fold([0.0; 3], add);
                let variance =
                    if n > 1.0 { (squares - sum * sum / n).max(0.0) / (n - 1.0) } else { f64::NAN };
                match statistic {
                    Statistic::Count => n,
                    Statistic::Sum => n * (centre + sum / n),
                    Statistic::Mean => centre + sum / n,
                    Statistic::Var => variance,
                    _ => variance.sqrt(),
                }
            }
            Self::Sorted { probability, method, values, firms, sizes } => {
                let n: usize =
                    sizes.iter().zip(times).map(|(&size, &times)| size as usize * usize::from(times)).sum();
                if n == 0 {
                    return f64::NAN;
                }
                let (low, high, weight) = method.ranks(n, *probability);
                // Walking in from the nearer end makes a tail quantile cheap.
                let from_top = low > n / 2;
                let place = |step: usize| if from_top { values.len() - 1 - step } else { step };
                let (mut steps, mut passed) = (0, 0);
                let mut reach = |rank: usize| {
                    while passed <= rank {
                        passed += usize::from(times[firms[place(steps)] as usize]);
                        steps += 1;
                    }
                    values[place(steps - 1)]
                };
                let (lower, upper) = if from_top {
                    let upper = reach(n - 1 - high);
                    (reach(n - 1 - low), upper)
                } else {
                    (reach(low), reach(high))
                };
                lower + weight * (upper - lower)
            }
        }
    }
}

/// The covariance of the columns of `replicates`, each pair over the rows where both are defined.
pub fn covariance(replicates: &Matrix) -> Matrix {
    Matrix::from_fn(replicates.ncols(), replicates.ncols(), |i, j| {
        let pairs = replicates.row_iter().map(|row| (row[i], row[j])).filter(|(x, y)| !(x + y).is_nan());
        let (x, y): (Vec<f64>, Vec<f64>) = pairs.unzip();
        summary::covariance(&x, &y)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::Expr;
    use crate::numerics::assert_close;
    use crate::table::PanelKeys;

    #[test]
    fn shortcuts_equal_resampling_the_rows() {
        let seed = Seed::new(1, 0, "bootstrap");
        let mut stream = seed.stream(99);
        let x =
            Column::number((0..300).map(|row| if row % 11 == 0 { f64::NAN } else { 5.0 + stream.normal() }));
        let (firm, year) =
            (Column::counts((0..300).map(|row| row / 6)), Column::counts((0..300).map(|row| row % 6)));
        let table = Table::from_columns([("firm", firm), ("year", year), ("x", x)])
            .assume_panel(Some(PanelKeys { id: "firm".into(), time: "year".into() }));
        let mut statistics = Statistics::default();
        for text in [
            "sum(x) / count(x, where = year > 2)",
            "sd(diff(x)) + var(x - mean(x, by = firm)) + mean(x)",
            "median(x) + quantile(x, 0.95) + quantile(x, 0.1, type = 7) + quantile(x, 1)",
        ] {
            statistics.push(&Expr::parse(text).unwrap(), &[], None).unwrap();
        }
        assert!(
            statistics
                .aggregates()
                .iter()
                .all(|aggregate| Shortcut::new(&table, aggregate).unwrap().is_some())
        );
        let fast = replicates(&table, &statistics, 0..20, seed).unwrap();
        for (number, fast) in fast.iter().enumerate() {
            let slow = on_resampled_rows(&table, &statistics, &seed.stream(number).resample(50)).unwrap();
            (0..3).for_each(|j| assert_close(number, fast[j], slow[j].numbers().unwrap()[0], 1e-11));
        }
    }
}
