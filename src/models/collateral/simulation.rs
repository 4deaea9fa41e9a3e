//! A balanced panel in which each firm has its own paths of productivity and house prices (section II.B.3).

use libm::exp;

use super::distribution::typical_column;
use super::moments::Firms;
use crate::models::Sampling;
use crate::numerics::markov::Lottery;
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

pub fn panel(firms: &Firms, sampling: &Sampling) -> Table {
    let (grid, shocks) = (firms.grid, firms.grid.shocks);
    let (z_moves, p_moves) = (Lottery::of_rows(&shocks.z_moves), Lottery::of_rows(&shocks.p_moves));
    let law = Lottery::new(shocks.law.iter());
    let start = typical_column(grid, firms.policy);
    let first = sampling.start(BURN_IN);
    Table::generate(&COLUMNS.map(|(name, _)| name), &["firm", "year"], sampling.firms, |firm, rows| {
        let mut stream = sampling.seed.stream(firm);
        let ((mut z, mut p), mut column) = (shocks.split(law.draw(&mut stream)), start);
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
            (z, p) = (z_moves[z].draw(&mut stream), p_moves[p].draw(&mut stream));
        }
    })
}
