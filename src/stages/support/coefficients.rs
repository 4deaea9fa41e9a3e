//! The `coefficients` table, which has the same columns for every estimator.

use crate::numerics::normal;
use crate::table::{Column, Table};

pub const COLUMNS: [&str; 6] = ["estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"];

/// Tests against zero and 95% intervals, from the normal distribution.
pub fn table(terms: &[String], estimates: &[f64], std_errors: &[f64]) -> Table {
    let critical = normal::quantile(0.975);
    let each = |value: &dyn Fn(f64, f64) -> f64| {
        Column::number(estimates.iter().zip(std_errors).map(|(&b, &se)| value(b, se)))
    };
    let values = [
        each(&|b, _| b),
        each(&|_, se| se),
        each(&|b, se| b / se),
        each(&|b, se| 2.0 * normal::cdf(-(b / se).abs())),
        each(&|b, se| b - critical * se),
        each(&|b, se| b + critical * se),
    ];
    Table::from_columns([("term", Column::text(terms))].into_iter().chain(COLUMNS.into_iter().zip(values)))
}
