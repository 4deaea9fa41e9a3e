//! A synthetic index shaped like Hoberg and Maksimovic's `equitydelaycon`, which is read from firms' own reports.
//!
//! With the same years and seed, its firms are those of the `compustat` preset, and it rises with their shocks.

use super::compustat::{self, LISTED_FIRMS};
use super::{Preset, Request};
use crate::table::Table;

pub const PRESET: Preset =
    Preset { name: "narrative", columns: &COLUMNS, is_panel: true, years: compustat::PRESET.years, generate };

const COLUMNS: [&str; 3] = ["gvkey", "year", "equitydelaycon"];
/// The real index starts with electronic filing.
const FIRST_YEAR: i64 = 1997;
/// The planted rise for a financial shock of one standard deviation.
const LOADING: f64 = 0.005;

fn generate(request: &Request) -> Table {
    let first = if request.years.contains(&FIRST_YEAR) { FIRST_YEAR } else { *request.years.start() };
    Table::generate(&COLUMNS, &COLUMNS[..2], request.firms, |firm, rows| {
        let mut stream = request.seed.stream(firm);
        let history = LISTED_FIRMS.history(&request.years, &mut stream);
        let usual = 0.05 * stream.normal();
        for own in history.iter().filter(|own| own.year >= first) {
            let index = usual + LOADING * own.shocks[0] + 0.05 * stream.normal();
            // A report whose liquidity section cannot be parsed has no score.
            if !(request.dirt && stream.chance(0.2)) {
                rows.push([firm as f64 + 1.0, own.year as f64, index]);
            }
        }
    })
}
