//! The moments of Table S1, and the policies as a table.

use libm::log;

use super::firm::Firm;
use super::value::Continuation;
use crate::error::Result;
use crate::models::TableLayout;
use crate::numerics::quantile::{QuantileType, quantiles};
use crate::numerics::summary::{correlation, mean, sd};
use crate::table::{Column, Table};

pub const MEANINGS: &[(&str, &str)] = &[
    ("leverage", "mean of debt / output, where saving counts as no debt"),
    ("tfp_autocorrelation", "correlation of log productivity with last year's"),
    ("labour_growth_p75", "75th percentile of the change in log labour"),
    ("spread", "mean excess cost of debt over its face value, among borrowers"),
    ("sd_spread", "its standard deviation"),
    ("profit_change_p75", "75th percentile of the change in profits / output"),
    ("profit_share", "median of profits / output, net of financing costs"),
    ("median_wealth", "median wealth at the start of the year"),
    ("default_rate", "share of firms that cannot pay next year's overhead"),
    ("exit_rate", "share that leave for any reason"),
    ("constrained_share", "share that pay no dividend"),
    ("psi", "mean shadow value of finance, relative to next year's"),
    ("sd_psi", "its standard deviation"),
    ("output", "mean output"),
];

/// `panel` is in order of firm and year, with no gaps.
pub fn of_panel(panel: &Table) -> Result<Vec<(&'static str, f64)>> {
    let get = |name: &str| Ok::<&[f64], _>(panel.numbers(name)?);
    let (firm, output, log_tfp, psi) = (get("firm")?, get("output")?, get("log_tfp")?, get("psi")?);
    let over_output = |values: &[f64]| values.iter().zip(output).map(|(x, y)| x / y).collect::<Vec<f64>>();
    let later: Vec<usize> = (1..panel.rows()).filter(|&row| firm[row] == firm[row - 1]).collect();
    let at_lag = |values: &[f64], lag: usize| later.iter().map(|row| values[row - lag]).collect::<Vec<f64>>();
    let changes =
        |values: &[f64]| later.iter().map(|&row| values[row] - values[row - 1]).collect::<Vec<f64>>();
    let quantile = |mut values: Vec<f64>, p: f64| quantiles(&mut values, &[p], QuantileType::Averaged)[0];

    let leverage: Vec<f64> = over_output(get("debt")?).iter().map(|x| x.max(0.0)).collect();
    let log_labour: Vec<f64> = get("labour")?.iter().map(|&l| log(l)).collect();
    let spreads: Vec<f64> = get("spread")?.iter().copied().filter(|x| !x.is_nan()).collect();
    let profit_shares = over_output(get("profits")?);
    let values = [
        mean(&leverage),
        correlation(&at_lag(log_tfp, 0), &at_lag(log_tfp, 1)),
        quantile(changes(&log_labour), 0.75),
        mean(&spreads),
        sd(&spreads),
        quantile(changes(&profit_shares), 0.75),
        quantile(profit_shares, 0.5),
        quantile(get("wealth")?.to_vec(), 0.5),
        mean(get("defaults")?),
        mean(get("exits")?),
        mean(get("no_dividends")?),
        mean(psi),
        sd(psi),
        mean(output),
    ];
    Ok(MEANINGS.iter().map(|(name, _)| *name).zip(values).collect())
}

pub const POLICIES: TableLayout = (
    "policies",
    &["productivity", "friction", "point"],
    &["cash", "labour", "debt", "dividends", "psi", "value"],
);

/// Choices by cash after the overhead, with log z and log xi at -1, 0 and 1 standard deviations. A firm whose value
/// is below its cash leaves.
pub fn policies(firm: &Firm, continuation: &Continuation) -> Table {
    const POINTS: usize = 50;
    let mut rows = Vec::new();
    for (productivity, friction) in
        [-1.0, 0.0, 1.0].into_iter().flat_map(|z| [-1.0, 0.0, 1.0].map(|xi| (z, xi)))
    {
        for point in 0..POINTS {
            let cash = 0.5 * firm.top_wealth * point as f64 / (POINTS - 1) as f64;
            let choice = continuation.choose(firm, cash, productivity * firm.sd_log_z(), friction);
            let plan = choice.plan;
            let dividends = if choice.is_constrained { 0.0 } else { cash - plan.outlay() };
            let labour = plan.wage_bill / firm.wage;
            rows.push([
                productivity,
                friction,
                point as f64 + 1.0,
                cash,
                labour,
                plan.debt,
                dividends,
                plan.psi(),
                cash + choice.gain,
            ]);
        }
    }
    let column = |(j, name): (usize, &&'static str)| {
        let values = rows.iter().map(|row| row[j]);
        (*name, if j < POLICIES.1.len() { Column::integer(values) } else { Column::number(values) })
    };
    Table::from_columns(POLICIES.1.iter().chain(POLICIES.2).enumerate().map(column))
}
