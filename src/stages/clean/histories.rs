//! Cleaning steps that follow each firm through time.

use std::ops::Range;

use super::step::Inventory;
use crate::error::{Result, fail};
use crate::expr::Evaluator;
use crate::table::{Column, Table};

/// Keeps the runs of successive periods that `select` leaves of each firm's.
pub fn keep_runs(table: &mut Table, select: impl Fn(&mut Vec<Range<usize>>)) -> Result<()> {
    let panel = table.panel()?;
    let (mut kept, mut runs) = (Vec::new(), Vec::<Range<usize>>::new());
    for rows in panel.firms() {
        for row in rows {
            match runs.last_mut().filter(|_| panel.period(row - 1) + 1 == panel.period(row)) {
                Some(run) => run.end += 1,
                None => runs.push(row..row + 1),
            }
        }
        select(&mut runs);
        kept.extend(runs.drain(..).flatten().map(|row| row as u32));
    }
    table.keep_rows(&kept);
    Ok(())
}

pub fn filled(table: &Table, name: &str) -> Result<Column> {
    let column = table.column(name)?;
    let latest = |latest: &mut u32, row: usize| {
        *latest = if column.is_missing(row) { *latest } else { row as u32 };
        Some(*latest)
    };
    Ok(column.take(&table.panel()?.firms().flat_map(|rows| rows.scan(u32::MAX, latest)).collect::<Vec<_>>()))
}

pub fn interpolated(table: &Table, name: &str) -> Result<Column> {
    let (panel, mut values) = (table.panel()?, table.numbers(name)?.to_vec());
    for rows in panel.firms() {
        let known: Vec<usize> = rows.filter(|&row| !values[row].is_nan()).collect();
        for (&from, &to) in known.iter().zip(known.iter().skip(1)) {
            let slope = (values[to] - values[from]) / (panel.period(to) - panel.period(from)) as f64;
            (from + 1..to).for_each(|row| {
                values[row] = values[from] + slope * (panel.period(row) - panel.period(from)) as f64
            });
        }
    }
    Ok(Column::number(values))
}

/// The stock, and how often it had to start again within a firm.
pub fn capital_stock(evaluator: &Evaluator, inventory: &Inventory) -> Result<(Column, usize)> {
    let (panel, mut stock) = (evaluator.table().panel()?, evaluator.numbers(&inventory.initial)?.to_vec());
    let (investment, depreciation) =
        (evaluator.numbers(&inventory.investment)?, evaluator.numbers(&inventory.depreciation)?);
    if let Some(rate) = depreciation.iter().find(|rate| **rate < 0.0 || **rate > 1.0) {
        fail!("`depreciation` takes the value {rate}"; "it must be a share from 0 to 1, such as 0.06");
    }
    let mut restarts = 0;
    for row in panel.firms().flat_map(|rows| rows.skip(1)) {
        let carried = (1.0 - depreciation[row]) * stock[row - 1] + investment[row];
        if panel.period(row - 1) + 1 == panel.period(row) && !carried.is_nan() {
            stock[row] = carried;
        } else {
            restarts += usize::from(!stock[row].is_nan());
        }
    }
    Ok((Column::number(stock), restarts))
}
