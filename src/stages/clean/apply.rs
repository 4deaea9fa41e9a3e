//! What each cleaning step does to a table.

use super::histories;
use super::step::{Action, Step};
use crate::error::{At, Result, counted, fail};
use crate::expr::Evaluator;
use crate::numerics::quantile::quantiles;
use crate::numerics::summary;
use crate::stages::support::estimation::group_label;
use crate::table::loops::{count_where, per_row};
use crate::table::{Column, Groups, Table};

/// What a step did, besides losing rows.
#[derive(Default)]
pub struct Effect {
    /// Rows whose condition, or trimmed value, was missing.
    pub missing: usize,
    /// Values that were moved, filled in or restarted.
    pub changed: usize,
    /// Values that became missing although their inputs were there.
    pub undefined: usize,
}

impl Step {
    pub fn apply(&self, table: &mut Table) -> Result<Effect> {
        let mut effect = Effect::default();
        let action = self.action()?;
        match action {
            Action::Derive(columns) => {
                for (name, expr) in columns {
                    let evaluator = Evaluator::new(table);
                    let column = evaluator.column(expr).at(name).at("derive")?;
                    effect.undefined += evaluator.undefined();
                    table.set(name, column);
                }
            }
            Action::KeepRows(condition) | Action::DropRows(condition) | Action::DropFirms(condition) => {
                let evaluator = Evaluator::new(table);
                let truth = evaluator.numbers(condition)?;
                let truth = &truth[..];
                (effect.undefined, effect.missing) =
                    (evaluator.undefined(), count_where(truth.len(), |row| truth[row].is_nan()));
                let is_true = |row: usize| truth[row].abs() > 0.0;
                match action {
                    Action::KeepRows(_) => table.keep_where(is_true),
                    Action::DropRows(_) => table.keep_where(|row| !is_true(row)),
                    _ => keep_firms(table, |mut rows| !rows.any(is_true))?,
                }
            }
            Action::Balance(true) => {
                let periods = table.panel()?.periods().len();
                keep_firms(table, |rows| rows.len() == periods)?;
            }
            Action::Balance(false) | Action::LongestRun(false) => {}
            Action::Consecutive(least) => {
                histories::keep_runs(table, |runs| runs.retain(|run| run.len() >= least))?
            }
            Action::LongestRun(true) => {
                histories::keep_runs(table, |runs| {
                    *runs = runs.drain(..).max_by_key(|run| run.len()).into_iter().collect()
                })?;
            }
            Action::Fill(columns) | Action::Interpolate(columns) => {
                for name in columns {
                    let complete = if matches!(action, Action::Fill(_)) {
                        histories::filled
                    } else {
                        histories::interpolated
                    };
                    let (before, after) = (table.column(name)?, complete(table, name)?);
                    effect.changed += (0..table.rows())
                        .filter(|&row| before.is_missing(row) && !after.is_missing(row))
                        .count();
                    table.set(name, after);
                }
            }
            Action::Inventory(inventory) => {
                let evaluator = Evaluator::new(table);
                let (stock, restarts) = histories::capital_stock(&evaluator, inventory)?;
                (effect.changed, effect.undefined) = (restarts, evaluator.undefined());
                table.set(&inventory.name, stock);
            }
            Action::Assert(condition) => {
                let holds = Evaluator::new(table).subset(Some(condition))?;
                if let Some(row) = holds.iter().position(|holds| !holds) {
                    let place = table.panel_keys().map_or_else(
                        || Ok(format!("row {}", row + 1)),
                        |keys| group_label(table, &keys.names(), row),
                    )?;
                    fail!("`{condition}` is false or missing in {}, first at {place}", counted(holds.iter().filter(|holds| !**holds).count(), "row");
                        "mend the data, or drop those rows in an earlier step");
                }
            }
            Action::KeepColumns(columns) => {
                let keys = table.panel_keys().cloned();
                table.retain_columns(|name| {
                    columns.iter().any(|kept| kept == name)
                        || keys.as_ref().is_some_and(|keys| keys.contains(name))
                });
            }
            Action::DropColumns(columns) => {
                table.retain_columns(|name| !columns.iter().any(|dropped| dropped == name))
            }
            Action::Rename(columns) => columns.iter().for_each(|(new, old)| table.rename(old, new)),
            Action::Winsorize(columns) => {
                let groups = Groups::by(table, &self.by)?;
                for name in columns {
                    let values = table.numbers(name)?;
                    let clamped = self.clamped(values, &groups)?;
                    effect.changed +=
                        count_where(values.len(), |row| (values[row] - clamped[row]).abs() > 0.0);
                    table.set(name, Column::number(clamped));
                }
            }
            Action::Trim(columns) => {
                // Every column's tails come from the same rows, so their order in the list does not matter.
                let groups = Groups::by(table, &self.by)?;
                let (mut inside, mut missing) = (vec![true; table.rows()], vec![false; table.rows()]);
                for name in columns {
                    let values = table.numbers(name)?;
                    for (row, clamped) in self.clamped(values, &groups)?.into_iter().enumerate() {
                        missing[row] |= clamped.is_nan();
                        inside[row] &= clamped.is_nan() || clamped == values[row];
                    }
                }
                effect.missing = missing.iter().filter(|missing| **missing).count();
                table.keep_where(|row| inside[row]);
            }
            Action::Standardize(columns) => {
                let groups = Groups::by(table, &self.by)?;
                for name in columns {
                    let values = table.numbers(name)?;
                    let moments =
                        groups.map_values(values, |values| (summary::mean(values), summary::sd(values)));
                    let scores = Column::number(values.iter().zip(&groups.of_row).map(|(x, &group)| {
                        let (mean, sd) = moments[group as usize];
                        (x - mean) / sd
                    }));
                    effect.undefined += (0..values.len())
                        .filter(|&row| scores.is_missing(row) && !values[row].is_nan())
                        .count();
                    table.set(name, scores);
                }
            }
        }
        Ok(effect)
    }

    /// Each value, held within its group's tails.
    fn clamped(&self, values: &[f64], groups: &Groups) -> Result<Vec<f64>> {
        let method = self.quantile_type()?;
        let tails = groups.map_values(values, |values| quantiles(values, &self.tails(), method));
        let tails: Vec<[f64; 2]> = tails.into_iter().map(|tails| [tails[0], tails[1]]).collect();
        Ok(per_row(values.len(), |row| {
            let (x, [low, high]) = (values[row], tails[groups.of_row[row] as usize]);
            if x.is_nan() { x } else { x.max(low).min(high) }
        }))
    }
}

fn keep_firms(table: &mut Table, keep: impl Fn(std::ops::Range<usize>) -> bool) -> Result<()> {
    let rows: Vec<u32> =
        table.panel()?.firms().filter(|rows| keep(rows.clone())).flatten().map(|row| row as u32).collect();
    table.keep_rows(&rows);
    Ok(())
}
