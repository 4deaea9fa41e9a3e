//! A synthetic panel shaped like Compustat's annual fundamentals, in millions of dollars and thousands of employees.

use super::manufacturers::{Population, as_filed, pick, push_spoilt};
use super::{Preset, Request};
use crate::table::Table;

pub const PRESET: Preset =
    Preset { name: "compustat", columns: &COLUMNS, is_panel: true, years: [1980, 2015], generate };

const COLUMNS: [&str; 14] = [
    "gvkey",
    "fyear",
    "sic",
    "sale",
    "cogs",
    "dlc",
    "dltt",
    "ppent",
    "che",
    "emp",
    "true_shock_financial",
    "true_shock_liquidity",
    "true_shock_productivity",
    "true_crisis_effect",
];

pub const LISTED_FIRMS: Population = Population {
    median_employees: 900.0,
    sd_log_employees: 1.8,
    sales_per_employee: 0.25,
    exit_rate: 0.045,
    incumbents: 0.35,
    fading: 0.0,
};

/// The first and the last are not manufacturing.
const SIC: [f64; 12] =
    [1311.0, 2011.0, 2621.0, 2834.0, 2911.0, 3312.0, 3443.0, 3571.0, 3674.0, 3714.0, 3841.0, 7372.0];

fn generate(request: &Request) -> Table {
    Table::generate(&COLUMNS, &COLUMNS[..3], request.firms, |firm, rows| {
        let mut stream = request.seed.stream(firm);
        for own in LISTED_FIRMS.history(&request.years, &mut stream) {
            let row = [
                firm as f64 + 1.0,
                own.year as f64,
                pick(&SIC, own.sector_draw),
                as_filed(own.sales),
                as_filed(own.inputs),
                as_filed(own.short_debt),
                as_filed(own.long_debt),
                as_filed(own.plant),
                as_filed(own.cash),
                own.employees / 1000.0,
                own.shocks[0],
                own.shocks[1],
                own.shocks[2],
                own.planted,
            ];
            if request.dirt { push_spoilt(rows, row, 3..=9, &mut stream) } else { rows.push(row) }
        }
    })
}
