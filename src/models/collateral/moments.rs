//! What an econometrician would measure on infinitely many firms, each with the same weight.

use libm::{exp, log};
use rayon::prelude::*;

use super::distribution::Distribution;
use super::grid::{Grid, TILE};
use super::iteration::Policy;
use crate::numerics::algebra::{Factor, Matrix, dot};

#[rustfmt::skip]
pub const MEANINGS: &[(&str, &str)] = &[
    ("sd_sales_growth_1y", "standard deviation of the change in log sales over one year"),
    ("sd_sales_growth_5y", "the same over five years"),
    ("real_estate_share", "mean of real estate over assets"),
    ("net_leverage", "mean of debt less cash, over assets"),
    ("investment_autocorr", "correlation of the investment rate with next year's"),
    ("equity_issuance", "mean equity issued, over mean sales"),
    ("beta", "slope of the investment rate on real estate over capital, given real estate at a price of 1 and profit, both over capital"),
    ("beta_debt", "the same slope for the change in debt over capital"),
    ("mean_sales", "mean sales"),
    ("mean_capital", "mean capital"),
    ("share_issuing", "share of firms that issue equity"),
    ("mass_at_k_min", "share of firms at the lowest point of capital"),
    ("mass_at_k_max", "share of firms at the highest point of capital"),
    ("mass_at_cash_bound", "share of firms with as much cash as the grid allows"),
    ("output_loss", "log output with free equity less log output, in general equilibrium"),
    ("tfp_loss", "the same for total factor productivity"),
    ("capital_loss", "the same for capital"),
    ("labour_loss", "the same for employment"),
    ("wage_loss", "the same for the wage"),
    ("capital_points", "number of points in the grid for capital"),
    ("exhaustive_gap", "largest gap between the values of the fast and the exhaustive step, in the shocks that `audit` checks"),
];

/// What stands between a firm and its books.
pub struct Measurement {
    pub unaccounted: f64,
    pub price_noise: f64,
    pub hidden_debt: f64,
}

/// A firm's year.
pub struct Year {
    pub capital: f64,
    pub debt: f64,
    pub next_capital: f64,
    pub next_debt: f64,
    pub profit: f64,
    pub payout: f64,
    pub investment_rate: f64,
    /// At the true price.
    pub real_estate: f64,
    pub book_capital: f64,
    pub book_debt: f64,
}

pub struct Firms<'a> {
    pub grid: &'a Grid<'a>,
    pub policy: &'a Policy,
    pub measurement: &'a Measurement,
}

impl Firms<'_> {
    #[inline(always)]
    pub fn year(&self, (z, p): (usize, usize), column: usize) -> Year {
        let (grid, firm) = (self.grid, self.grid.firm);
        let choice = usize::from(self.policy.of(grid, z * grid.shocks.prices.len() + p)[column]);
        let (capital, next_capital) =
            (grid.capital[grid.capital_of(column)], grid.capital[grid.capital_of(choice)]);
        Year {
            capital,
            debt: grid.debt[column],
            next_capital,
            next_debt: grid.debt[choice],
            profit: grid.profit(z)[grid.capital_of(column)],
            payout: grid.payout(z, column, choice),
            investment_rate: next_capital / capital - (1.0 - firm.delta),
            real_estate: grid.shocks.prices[p] * firm.real_estate,
            book_capital: (1.0 - firm.intangible) * (1.0 - self.measurement.unaccounted) * capital,
            book_debt: grid.debt[column] - self.measurement.hidden_debt * capital,
        }
    }
}

/// The constant, the two controls, real estate, the investment rate, the change in debt, and log sales.
const SERIES: usize = 7;
const REAL_ESTATE: usize = 3;
const INVESTMENT: usize = 4;
const BORROWING: usize = 5;
const LOG_SALES: usize = 6;
const MEANS: usize = 6;

#[derive(Default)]
struct Sums {
    means: [f64; MEANS],
    /// Of each pair of series, with a spare column that makes rows as wide as vectors.
    products: [[f64; SERIES + 1]; SERIES],
}

/// Also fills the tile's investment rates and log sales.
fn tile_sums(
    firms: &Firms,
    columns: &[usize; TILE],
    masses: &[f64],
    [rates, sales]: [&mut [f64]; 2],
) -> Sums {
    let (grid, firm, mut sums) = (firms.grid, firms.grid.firm, Sums::default());
    let of_capital = columns.map(|column| firm.theta() * log(grid.capital[grid.capital_of(column)]));
    for (shock, masses) in masses.chunks_exact(TILE).enumerate() {
        let (z, p) = grid.shocks.split(shock);
        let of_productivity = grid.shocks.productivity[z] * firm.theta() / firm.alpha;
        for (lane, (&column, &mass)) in columns.iter().zip(masses).enumerate() {
            let year = firms.year((z, p), column);
            let (per_book, per_asset) =
                (1.0 / year.book_capital, 1.0 / (year.book_capital + year.real_estate));
            let series = [
                1.0,
                firm.real_estate * per_book,
                year.profit * per_book,
                year.real_estate * per_book,
                year.investment_rate,
                (year.next_debt - year.debt) / year.capital,
                of_productivity + of_capital[lane],
                0.0,
            ];
            let means: [f64; MEANS] = [
                year.real_estate * per_asset,
                year.book_debt * per_asset,
                (-year.payout).max(0.0),
                f64::from(u8::from(year.payout < 0.0)),
                year.profit,
                year.capital,
            ];
            (0..MEANS).for_each(|j| sums.means[j] += mass * means[j]);
            for (row, x) in sums.products.iter_mut().zip(series) {
                (0..=SERIES).for_each(|j| row[j] += mass * x * series[j]);
            }
            (rates[shock * TILE + lane], sales[shock * TILE + lane]) =
                (series[INVESTMENT], series[LOG_SALES]);
        }
    }
    sums
}

/// The correlations of a series with itself 1 to `years` years later. Its deviations, as a measure, move like firms.
fn autocorrelations(
    distribution: &mut Distribution,
    mut series: Vec<f64>,
    mean: f64,
    years: usize,
) -> Vec<f64> {
    series.iter_mut().for_each(|x| *x -= mean);
    let mut measure: Vec<f64> = distribution.mass.iter().zip(&series).map(|(mass, x)| mass * x).collect();
    let variance = dot(&measure, &series);
    let later = |_| {
        distribution.motion.advance(&mut measure);
        dot(&measure, &series) / variance
    };
    (0..years).map(later).collect()
}

/// The slopes of investment and of borrowing on real estate, whose price is seen with log-normal noise.
fn slopes(products: &Matrix, noise: f64) -> [f64; 2] {
    let seen = products.map_with_location(|i, j, product| match (i == REAL_ESTATE, j == REAL_ESTATE) {
        (true, true) => product * exp(2.0 * noise * noise),
        (false, false) => product,
        _ => product * exp(0.5 * noise * noise),
    });
    let factor = Factor::new(&seen.view((0, 0), (INVESTMENT, INVESTMENT)).into_owned());
    let slopes = factor.solve(&seen.view((0, INVESTMENT), (INVESTMENT, 2)).into_owned());
    [INVESTMENT, BORROWING].map(|outcome| {
        if factor.dropped.contains(&REAL_ESTATE) {
            f64::NAN
        } else {
            slopes[(REAL_ESTATE, outcome - INVESTMENT)]
        }
    })
}

pub fn stationary(firms: &Firms, distribution: &mut Distribution) -> Vec<(&'static str, f64)> {
    let (grid, length) = (firms.grid, firms.grid.shocks.count() * TILE);
    let (mut rates, mut sales) = (vec![0.0; distribution.mass.len()], vec![0.0; distribution.mass.len()]);
    let tiles = distribution
        .motion
        .columns
        .as_chunks::<TILE>()
        .0
        .par_iter()
        .zip(distribution.mass.par_chunks(length));
    let parts: Vec<Sums> = tiles
        .zip(rates.par_chunks_mut(length).zip(sales.par_chunks_mut(length)))
        .map(|((columns, masses), series)| tile_sums(firms, columns, masses, series.into()))
        .collect();
    let [real_estate, leverage, issued, issuing, profit, capital] =
        std::array::from_fn(|j| parts.iter().map(|part| part.means[j]).sum::<f64>());
    let products = Matrix::from_fn(SERIES, SERIES, |i, j| parts.iter().map(|part| part.products[i][j]).sum());

    let mean = |series: usize| products[(0, series)];
    let variance = products[(LOG_SALES, LOG_SALES)] - mean(LOG_SALES) * mean(LOG_SALES);
    let of_sales = autocorrelations(distribution, sales, mean(LOG_SALES), 5);
    let sd_growth = |years: usize| (2.0 * variance * (1.0 - of_sales[years - 1])).sqrt();
    // A rate that never varies has deviations of rounding error alone.
    let varies = products[(INVESTMENT, INVESTMENT)] - mean(INVESTMENT) * mean(INVESTMENT) > 1e-12;
    let of_rates =
        if varies { autocorrelations(distribution, rates, mean(INVESTMENT), 1)[0] } else { f64::NAN };
    let [beta, beta_debt] = slopes(&products, firms.measurement.price_noise);
    let (mean_sales, masses) = (profit * grid.firm.sales_per_profit(), distribution.by_column());
    let mass_where = |is_there: &dyn Fn(usize) -> bool| {
        grid.states().filter(|&column| is_there(column)).fold(0.0, |sum, column| sum + masses[column])
    };
    vec![
        ("sd_sales_growth_1y", sd_growth(1)),
        ("sd_sales_growth_5y", sd_growth(5)),
        ("real_estate_share", real_estate),
        ("net_leverage", leverage),
        ("investment_autocorr", of_rates),
        ("equity_issuance", issued / mean_sales),
        ("beta", beta),
        ("beta_debt", beta_debt),
        ("mean_sales", mean_sales),
        ("mean_capital", capital),
        ("share_issuing", issuing),
        ("mass_at_k_min", mass_where(&|column| grid.capital_of(column) == 0)),
        ("mass_at_k_max", mass_where(&|column| grid.capital_of(column) == grid.nk() - 1)),
        ("mass_at_cash_bound", mass_where(&|column| column % grid.stride == grid.nd - 1)),
    ]
}
