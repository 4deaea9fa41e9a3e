//! A synthetic panel shaped like the Bank of Spain's Central de Balances Integrada, with its truth attached.
//!
//! It is a plausible data-generating process, not a solved model. Its constants give firms of about the size,
//! leverage and turnover that Ruiz-García (2021) reports for Spain; none was chosen for a model's result.
//! docs/stand-in.md states the equations. Money is in thousands of euros until it is written out.

use std::ops::RangeInclusive;

use libm::{exp, log};

use super::{Preset, Request};
use crate::estimators::production::Technology;
use crate::models::process::NonLinear;
use crate::numerics::random::Stream;
use crate::table::Table;

pub const PRESET: Preset =
    Preset { name: "cbi", columns: &COLUMNS, is_panel: true, years: [1999, 2014], generate };

const COLUMNS: [&str; 18] = [
    "firm",
    "year",
    "sector",
    "age",
    "va",
    "capital",
    "wage_bill",
    "employment",
    "debt",
    "assets",
    "net_worth",
    "profits",
    "true_log_tfp",
    "true_alpha",
    "true_shock_financial",
    "true_shock_liquidity",
    "true_shock_productivity",
    "true_wrong_units",
];
const WHOLE_NUMBERS: [&str; 5] = ["firm", "year", "sector", "age", "true_wrong_units"];
/// Positions in [`COLUMNS`].
const ACCOUNTS: RangeInclusive<usize> = 4..=11;
const WAGE_BILL: usize = 6;
const EMPLOYMENT: usize = 7;
const WRONG_UNITS: usize = 17;

/// A two-digit code, alpha, and the share of firms.
const SECTORS: [(f64, f64, f64); 10] = [
    (10.0, 0.40, 0.08),
    (25.0, 0.34, 0.10),
    (28.0, 0.33, 0.05),
    (41.0, 0.31, 0.15),
    (46.0, 0.37, 0.16),
    (47.0, 0.32, 0.15),
    (49.0, 0.42, 0.07),
    (55.0, 0.44, 0.06),
    (62.0, 0.28, 0.06),
    (69.0, 0.30, 0.12),
];
const ETA: f64 = 0.83;
const WAGE: f64 = 25.0;
/// Firms are born up to this many years before the panel starts.
const BURN_IN: i64 = 50;

type Row = [f64; COLUMNS.len()];

/// Each firm is alive in some of the years. Without `dirt` the accounts are complete and right.
fn generate(request: &Request) -> Table {
    Table::generate(&COLUMNS, &WHOLE_NUMBERS, request.firms, |firm, rows| {
        let (mut stream, start) = (request.seed.stream(firm), rows.len());
        accounts(firm, request, &mut stream, rows);
        if request.dirt {
            spoil(rows, start, &mut stream);
        }
    })
}

/// A year of a firm's productivity: the median that it expected, and what came.
struct Productivity {
    expected: f64,
    actual: f64,
}

/// The birth year and the productivity history of a firm that lives to see the panel.
fn life(years: &RangeInclusive<i64>, stream: &mut Stream) -> (i64, Vec<Productivity>) {
    let mut history = Vec::new();
    loop {
        let born = years.start() - BURN_IN
            + stream.below((BURN_IN + years.end() - years.start() + 1) as usize) as i64;
        // A two-part normal with the spread and the tails of the process's stationary law.
        let mut today = stream.normal() * if stream.chance(0.3) { 0.79 } else { 0.468 };
        history.clear();
        for _ in born..=*years.end() {
            let law = NonLinear::given(today);
            today = law.draw(stream.normal());
            history.push(Productivity { expected: law.median, actual: today });
            if stream.chance(0.0765 * exp(-0.30 * (today / 0.55).clamp(-2.6, 2.6))) {
                break;
            }
        }
        if born + history.len() as i64 > *years.start() {
            return (born, history);
        }
    }
}

fn accounts(firm: usize, request: &Request, stream: &mut Stream, rows: &mut Vec<Row>) {
    let years = &request.years;
    // From a stream of its own, so that the firm is otherwise the same with any wedge.
    let capital_wedge = request.capital_wedge * request.seed.stream(usize::MAX - firm).normal();
    let mut draw = stream.uniform();
    let in_sector = |sector: &&(f64, f64, f64)| {
        draw -= sector.2;
        draw < 0.0
    };
    let &(sector, alpha, _) = SECTORS.iter().find(in_sector).unwrap_or(&SECTORS[0]);
    let [of_capital, nu] = Technology { alpha, eta: ETA }.elasticities();
    // The wedge scales the balance sheet, and output and labour by what that capital yields at the same productivity.
    let (stocks, flows) = (exp(capital_wedge), exp(capital_wedge * of_capital / (1.0 - nu)));
    let (born, history) = life(years, stream);
    let log_wage = log(WAGE) + 0.3 * stream.normal();
    // A shell company: a real firm in all but size.
    let size = if stream.chance(0.015) { 1e-3 } else { 1.0 };
    let usual_leverage = if stream.chance(0.2) { 0.0 } else { 0.2 * exp(0.55 * stream.normal()) };
    let mut net_worth = 240.0 * exp(1.3 * stream.normal());
    let mut debt_gap = 0.0;
    // Every sector's typical firm wants the same capital, at a user cost of 0.09.
    let (typical_capital, log_nu) = (log(1500.0), log(nu));
    let level = (1.0 - nu) * log(0.09 / of_capital) + (1.0 - ETA) * typical_capital - nu * log_nu;

    for (age, productivity) in history.iter().enumerate() {
        let year = born + age as i64;
        let [financial, liquidity] = [stream.normal(), stream.normal()];
        let surprise = (productivity.actual - productivity.expected) / 0.32;
        // Capital is in place before the shocks: what the firm wants, held back by what it owns.
        let wanted = exp(typical_capital + 1.8 * productivity.expected + 0.15 * stream.normal());
        let capital = 1.0 / (1.0 / wanted + 1.0 / (2.5 * net_worth));
        let recession = if year >= 2009 { -0.05 } else { 0.0 };
        let log_tfp =
            level + recession + 0.002 * (year - 2006) as f64 * (sector % 3.0 - 1.0) + productivity.actual;
        // The wage bill is nu of value added times a wedge, whose constant keeps each sector's share near nu.
        let wedge = 0.012 - 0.085 * financial - 0.035 * liquidity - 0.04 * surprise;
        let log_wage_bill = (log_nu + wedge + log_tfp + of_capital * log(capital)) / (1.0 - nu);
        let wage_bill = exp(log_wage_bill);
        let value_added = exp(log_wage_bill - log_nu - wedge);
        // Larger firms pay more per worker, and even the smallest has somebody part-time.
        let employment = 0.3 + exp(0.8 * (log_wage_bill + log(flows) - log_wage) + 0.05 * stream.normal());
        let stretch = capital / (capital + net_worth);
        debt_gap = 0.5 * debt_gap - 0.40 * financial + 0.15 * liquidity + 0.12 * surprise;
        let debt = usual_leverage * capital * exp(debt_gap + 1.2 * (stretch - 0.5));
        let profits = 0.6 * (value_added - wage_bill - 0.05 * capital - 0.04 * debt);
        net_worth = ((0.92 * net_worth + 0.7 * profits) * exp(-0.06 * liquidity)).max(0.3 * net_worth);
        if years.contains(&year) {
            let euros = |thousands: f64| (1000.0 * size * thousands).round();
            rows.push([
                firm as f64 + 1.0,
                year as f64,
                sector,
                age as f64 + 1.0,
                euros(flows * value_added),
                euros(stocks * capital),
                euros(flows * wage_bill),
                (100.0 * size * employment).round() / 100.0,
                euros(stocks * debt),
                euros(stocks * (net_worth + debt + 0.25 * value_added)),
                euros(stocks * net_worth),
                euros(flows * profits),
                log_tfp + (1.0 - ETA) * log(1000.0 * size),
                alpha,
                financial,
                liquidity,
                surprise,
                0.0,
            ]);
        }
    }
}

/// Gives the rows from `start` on, which are one firm's, the faults of real accounts.
fn spoil(rows: &mut Vec<Row>, start: usize, stream: &mut Stream) {
    let mut kept = start;
    for position in start..rows.len() {
        let mut row = rows[position];
        if position > start && position + 1 < rows.len() && stream.chance(0.03) {
            continue;
        }
        if stream.chance(0.004) {
            // Filed in thousands or, for the wage bill alone, in cents.
            if stream.chance(0.5) {
                ACCOUNTS.filter(|&j| j != EMPLOYMENT).for_each(|j| row[j] = (row[j] / 1000.0).round());
            } else {
                row[WAGE_BILL] *= 100.0;
            }
            row[WRONG_UNITS] = 1.0;
        }
        if stream.chance(0.03) {
            row[ACCOUNTS.start() + stream.below(ACCOUNTS.count())] = f64::NAN;
        }
        rows[kept] = row;
        kept += 1;
    }
    rows.truncate(kept);
}
