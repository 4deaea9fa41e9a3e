//! The economy at rest as tables.

use super::stationary::Stationary;
use crate::models::TableLayout;
use crate::table::{Column, Table};

pub const LAYOUTS: &[TableLayout] = &[
    (
        "policies",
        &[],
        &[
            "productivity",
            "capital",
            "leverage",
            "value",
            "repays",
            "next_capital",
            "next_debt",
            "loans",
            "cash_flow",
            "bond_price",
        ],
    ),
    ("distribution", &[], &["productivity", "capital", "leverage", "mass", "producing"]),
];

/// The tables of `layouts`, from their columns in order.
pub fn named(layouts: &[TableLayout], columns: Vec<Vec<Column>>) -> Vec<(&'static str, Table)> {
    let table = |((name, keys, values), columns): (&TableLayout, Vec<Column>)| {
        (*name, Table::from_columns(keys.iter().chain(*values).copied().zip(columns)))
    };
    layouts.iter().zip(columns).map(table).collect()
}

/// The columns of a table of named numbers.
pub fn name_and_value(rows: &[(&str, f64)]) -> Vec<Column> {
    vec![Column::text(rows.iter().map(|row| row.0)), Column::number(rows.iter().map(|row| row.1))]
}

/// `bond_price` is what a firm of this productivity gets for a unit of debt if it chooses this capital and leverage.
pub fn all(economy: &Stationary) -> Vec<(&'static str, Table)> {
    let Stationary { grid, year, masses, prospects, .. } = economy;
    let each = |value: &dyn Fn(usize) -> f64| Column::number((0..grid.states()).map(value));
    let states = vec![
        each(&|state| grid.productivity[state / grid.slab()]),
        each(&|state| grid.capital_of(state)),
        each(&|state| grid.leverage_of(state)),
    ];
    let bond_price = |state: usize| match grid.leverage_of(state) * grid.capital_of(state) {
        0.0 => grid.safe_price,
        debt => grid.safe_price * prospects.repayment(grid, state) / debt,
    };
    let policies = vec![
        each(&|state| year.values[state]),
        each(&|state| year.repays[state]),
        each(&|state| year.choices[state].capital),
        each(&|state| year.choices[state].debt),
        each(&|state| year.choices[state].loans),
        each(&|state| year.choices[state].cash_flow),
        each(&bond_price),
    ];
    let masses = vec![Column::number(masses.clone()), Column::number(year.producing(grid, masses).0)];
    named(LAYOUTS, vec![[states.clone(), policies].concat(), [states, masses].concat()])
}
