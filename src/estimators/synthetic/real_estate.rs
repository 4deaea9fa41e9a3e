//! A synthetic panel shaped like Compustat, with each firm's real estate valued at its city's office prices.
//!
//! It is a plausible data-generating process, not a solved model. Investment follows a regression with known
//! coefficients, whose regressors owe nothing to the firm's past investment. docs/collateral-study.md states it.
//! Money is in millions of dollars.

use libm::{exp, log};

use super::{Preset, Request};
use crate::numerics::random::Stream;
use crate::table::Table;

pub const PRESET: Preset =
    Preset { name: "real-estate", columns: &COLUMNS, is_panel: true, years: [1993, 2007], generate };

#[rustfmt::skip]
const COLUMNS: [&str; 36] = [
    "gvkey", "fyear", "msa", "state", "sic2", "age", "office_price",
    "re_value", "sale", "at", "ppent", "capx", "sppe", "dp", "ib", "dltt", "dlc", "che", "ap", "act", "xrd", "xsga",
    "mrc1", "mrc2", "mrc3", "mrc4", "mrc5", "mrcta", "net_issuance", "market_value", "k_int", "k_int_offbs", "q_tot",
    "true_beta", "true_cash_flow_effect", "true_q_effect",
];
/// Positions in [`COLUMNS`].
const ACCOUNTS: std::ops::Range<usize> = 7..33;

/// The effects on the investment rate of real estate, cash flow and Q. They are round numbers, not the paper's.
const EFFECTS: [f64; 3] = [0.05, 0.03, 0.06];
const CITIES: usize = 24;
const CITIES_PER_STATE: usize = 2;
const SECTORS: [f64; 8] = [20.0, 28.0, 35.0, 36.0, 38.0, 50.0, 58.0, 73.0];
/// Years that a firm lives before its first row.
const BURN_IN: usize = 3;

type Row = [f64; COLUMNS.len()];

/// A stationary Gaussian AR(1).
struct Wander {
    level: f64,
    rho: f64,
    sd: f64,
}

impl Wander {
    fn new(rho: f64, sd: f64, stream: &mut Stream) -> Self {
        Self { level: sd * stream.normal(), rho, sd }
    }

    fn next(&mut self, stream: &mut Stream) -> f64 {
        self.level = self.rho * self.level + self.sd * (1.0 - self.rho * self.rho).sqrt() * stream.normal();
        self.level
    }
}

fn generate(request: &Request) -> Table {
    let years = BURN_IN + request.years.clone().count();
    // The cities' streams are the last ones, so that no firm's changes with their number.
    let prices = |city: usize| {
        let mut stream = request.seed.stream(usize::MAX - city);
        let mut cycle = Wander::new(0.9, 0.3, &mut stream);
        (0..years).map(|_| exp(cycle.next(&mut stream))).collect()
    };
    let prices: Vec<Vec<f64>> = (0..CITIES).map(prices).collect();
    Table::generate(&COLUMNS, &COLUMNS[..6], request.firms, |firm, rows| {
        let (mut stream, start) = (request.seed.stream(firm), rows.len());
        accounts(firm, request.years.start() - BURN_IN as i64, &prices, &mut stream, rows);
        for row in rows[start..].iter_mut().filter(|_| request.dirt) {
            if stream.chance(0.03) {
                row[ACCOUNTS.start + stream.below(ACCOUNTS.len())] = f64::NAN;
            }
        }
    })
}

/// A firm is there from the first year until it leaves, which 8% do each year.
fn accounts(firm: usize, first_year: i64, prices: &[Vec<f64>], stream: &mut Stream, rows: &mut Vec<Row>) {
    let (city, sector, age) = (stream.below(CITIES), SECTORS[stream.below(SECTORS.len())], stream.below(40));
    let mut ppent = 30.0 * exp(1.2 * stream.normal());
    let mut sale = 3.0 * ppent;
    let mut around = |median: f64, spread: f64| median * exp(spread * stream.normal());
    let (buildings, assets_per_ppent, usual_rate) =
        (around(0.7, 0.5), 1.0 + around(2.0, 0.4), around(0.1, 0.2));
    let (research, rent, usual_debt, usual_cash) =
        (around(0.03, 0.8), around(0.015, 0.6), around(0.2, 0.6), around(0.1, 0.7));
    let buildings = if stream.chance(0.6) { buildings } else { 0.0 };
    let [mut growth, mut holdings, mut margin, mut optimism, mut gearing, mut working] =
        [(0.3, 0.32), (0.8, 0.25), (0.5, 0.5), (0.6, 0.35), (0.8, 0.3), (0.99, 0.1)]
            .map(|(rho, sd)| Wander::new(rho, sd, stream));
    let (mut last_q, mut k_int) = (1.5, 0.5 * sale);

    for (period, &price) in prices[city].iter().enumerate() {
        let (change, real_estate) = (growth.next(stream), buildings * price * exp(holdings.next(stream)));
        let cash_flow = 0.3 + margin.next(stream) + 0.5 * change;
        let explained = EFFECTS[0] * real_estate + EFFECTS[1] * cash_flow + EFFECTS[2] * last_q;
        // A local boom lifts all firms, and the surprise is skewed, as investment is.
        let rate = usual_rate + explained + 0.01 * log(price) + 0.12 * (exp(0.8 * stream.normal()) - 1.0);
        let (before, dp, sppe) = (ppent, 0.18 * ppent, 0.02 * ppent * stream.uniform());
        ppent += rate * before - dp - sppe;
        sale *= exp(0.04 + change);
        let at = assets_per_ppent * ppent * exp(working.next(stream));
        let (debt, q) = (usual_debt * at * exp(gearing.next(stream)), 1.5 * exp(optimism.next(stream)));
        let (che, xrd, xsga) = (usual_cash.min(0.5) * at, research * at, 0.2 * sale);
        k_int = 0.8 * k_int + xrd + 0.3 * xsga;
        let act = che + 0.5 * (at - ppent - che).max(0.0);
        let issued =
            sale * if stream.chance(0.2) { 0.13 * exp(0.7 * stream.normal() - 0.245) } else { -0.02 };
        let lease = |ahead: i32| rent * at * libm::pow(0.8, f64::from(ahead));
        if period >= BURN_IN {
            #[rustfmt::skip]
            rows.push([
                (1001 + firm) as f64, (first_year + period as i64) as f64, (city + 1) as f64,
                (city / CITIES_PER_STATE + 1) as f64, sector, (age + period) as f64, price,
                real_estate * before, sale, at, ppent, rate * before, sppe, dp, cash_flow * before - dp,
                0.8 * debt, 0.2 * debt, che, 0.08 * at, act, xrd, xsga,
                lease(0), lease(1), lease(2), lease(3), lease(4), 3.0 * lease(5),
                issued, q * at, k_int, 0.8 * k_int, (q * at - act) / (ppent + k_int),
                EFFECTS[0], EFFECTS[1], EFFECTS[2],
            ]);
            if stream.chance(0.08) {
                return;
            }
        }
        last_q = q;
    }
}
