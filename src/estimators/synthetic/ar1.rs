//! A Gaussian AR(1), on which to check an estimator of productivity dynamics.

use super::{Preset, Request};
use crate::table::Table;

pub const PRESET: Preset = Preset { name: "ar1", columns: &COLUMNS, is_panel: true, years: [1, 2], generate };

const COLUMNS: [&str; 4] = ["firm", "year", "log_tfp", "true_shock"];

/// Every firm is there in every year, and starts from the stationary law.
fn generate(request: &Request) -> Table {
    let (rho, sigma) = (request.process.rho, request.process.sigma);
    Table::generate(&COLUMNS, &COLUMNS[..2], request.firms, |firm, rows| {
        let mut stream = request.seed.stream(firm);
        let mut level = stream.normal() * sigma / (1.0 - rho * rho).sqrt();
        for year in request.years.clone() {
            let shock = stream.normal();
            level = rho * level + sigma * shock;
            rows.push([firm as f64 + 1.0, year as f64, level, shock]);
        }
    })
}
