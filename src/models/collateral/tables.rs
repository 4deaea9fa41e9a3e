//! A solution as tables. The whole policy has millions of rows, so a slice of it stands for it.

use super::distribution::Distribution;
use super::moments::Firms;
use crate::models::TableLayout;
use crate::table::{Column, Table};

const POLICIES: [&str; 10] =
    ["z", "k", "n", "log_tfp", "capital", "debt", "value", "next_capital", "next_debt", "payout"];
const DISTRIBUTION: [&str; 5] = ["k", "n", "capital", "debt", "mass"];

pub const LAYOUTS: &[TableLayout] = &[
    ("policies", POLICIES.split_at(3).0, POLICIES.split_at(3).1),
    ("distribution", DISTRIBUTION.split_at(2).0, DISTRIBUTION.split_at(2).1),
];

/// `policies` has the middle house price and five even levels of productivity. Points count from 1.
pub fn all(firms: &Firms, distribution: &Distribution) -> Vec<(&'static str, Table)> {
    let (grid, shocks) = (firms.grid, firms.grid.shocks);
    let mut levels: Vec<usize> =
        (0..5).map(|level| (level * (shocks.productivity.len() - 1) + 2) / 4).collect();
    levels.dedup();
    let (p, value) = (shocks.prices.len() / 2, firms.policy.values(grid));
    let policies = Table::generate(&POLICIES, &POLICIES[..3], levels.len(), |level, rows| {
        let z = levels[level];
        rows.extend(grid.states().map(|column| {
            let year = firms.year((z, p), column);
            [
                (z + 1) as f64,
                (grid.capital_of(column) + 1) as f64,
                (column % grid.stride + 1) as f64,
                shocks.productivity[z],
                year.capital,
                year.debt,
                value(z * shocks.prices.len() + p, column),
                year.next_capital,
                year.next_debt,
                year.payout,
            ]
        }));
    });
    let masses = distribution.by_column();
    let columns = [
        Column::counts(grid.states().map(|column| grid.capital_of(column) + 1)),
        Column::counts(grid.states().map(|column| column % grid.stride + 1)),
        Column::number(grid.states().map(|column| grid.capital[grid.capital_of(column)])),
        Column::number(grid.states().map(|column| grid.debt[column])),
        Column::number(grid.states().map(|column| masses[column])),
    ];
    vec![("policies", policies), ("distribution", Table::from_columns(DISTRIBUTION.into_iter().zip(columns)))]
}
