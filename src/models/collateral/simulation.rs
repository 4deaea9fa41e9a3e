//! A balanced panel in which each firm has its own paths of productivity and house prices (section II.B.3).

use libm::exp;

use super::distribution::typical_column;
use super::moments::Firms;
use crate::models::Sampling;
use crate::numerics::algebra::Matrix;
use crate::table::Table;

/// The appendix keeps the last 10 of 100 years.
const BURN_IN: usize = 90;

pub const COLUMNS: [(&str, &str); 15] = [
    ("firm", "the firm's number"),
    ("year", "the year"),
    ("sales", "sales"),
    ("profit", "operating profit"),
    ("capital", "capital on the books, without real estate"),
    ("real_estate", "real estate at this year's price"),
    ("real_estate_at_par", "real estate at a price of 1"),
    ("price", "the house price as it is seen, with noise of `sigma_u`"),
    ("assets", "capital and real estate"),
    ("debt", "debt less cash, as measured"),
    ("investment_rate", "investment over capital"),
    ("borrowing_rate", "the change in debt over capital"),
    ("payout", "dividends if positive, and new equity if negative"),
    ("true_capital", "capital, with what is not on the books"),
    ("true_log_tfp", "log productivity"),
];

fn cumulative<'a>(chances: impl Iterator<Item = &'a f64>) -> Vec<f64> {
    let mut total = 0.0;
    chances.map(|chance| (total += chance, total).1).collect()
}

fn pick(cumulative: &[f64], uniform: f64) -> usize {
    cumulative.partition_point(|&below| below < uniform).min(cumulative.len() - 1)
}

pub fn panel(firms: &Firms, sampling: &Sampling) -> Table {
    let (grid, shocks) = (firms.grid, firms.grid.shocks);
    let rows = |moves: &Matrix| moves.row_iter().map(|row| cumulative(row.iter())).collect::<Vec<_>>();
    let (z_moves, p_moves, law) =
        (rows(&shocks.z_moves), rows(&shocks.p_moves), cumulative(shocks.law.iter()));
    let start = typical_column(grid, firms.policy);
    let first = sampling.years.start() - sampling.burn_in.unwrap_or(BURN_IN) as i64;
    Table::generate(&COLUMNS.map(|(name, _)| name), &["firm", "year"], sampling.firms, |firm, rows| {
        let mut stream = sampling.seed.stream(firm);
        let ((mut z, mut p), mut column) = (shocks.split(pick(&law, stream.uniform())), start);
        for date in first..=*sampling.years.end() {
            if sampling.years.contains(&date) {
                let year = firms.year((z, p), column);
                rows.push([
                    (firm + 1) as f64,
                    date as f64,
                    year.profit * grid.firm.sales_per_profit(),
                    year.profit,
                    year.book_capital,
                    year.real_estate,
                    grid.firm.real_estate,
                    shocks.prices[p] * exp(firms.measurement.price_noise * stream.normal()),
                    year.book_capital + year.real_estate,
                    year.book_debt,
                    year.investment_rate,
                    (year.next_debt - year.debt) / year.capital,
                    year.payout,
                    year.capital,
                    shocks.productivity[z],
                ]);
            }
            column = firms.policy.of(grid, z * shocks.prices.len() + p)[column].into();
            (z, p) = (pick(&z_moves[z], stream.uniform()), pick(&p_moves[p], stream.uniform()));
        }
    })
}
