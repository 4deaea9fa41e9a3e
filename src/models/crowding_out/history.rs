//! A simulated history under recurring fiscal shocks as tables: the rules, their accuracy, and the event study.

use libm::expm1;

use super::forecasts::State;
use super::risk::{Equilibrium, Record, Risk};
use super::tables::{name_and_value, named};
use crate::models::{Solution, TableLayout};
use crate::numerics::summary::{mean, sd};
use crate::table::Column;

pub const LAYOUTS: &[TableLayout] = &[
    ("paths", &["variable", "year"], &["value", "baseline", "change", "percent"]),
    ("rules", &["rule", "term"], &["estimate", "std_error"]),
    ("accuracy", &["name"], &["value"]),
    (
        "history",
        &["year"],
        &[
            "output",
            "capital",
            "debt",
            "leverage",
            "sovereign_debt",
            "mu",
            "mu_by_rules",
            "shock",
            "excess_demand",
            "mass",
        ],
    ),
];

/// An event study has so many years on each side.
const WINDOW: usize = 5;

type Variable = (&'static str, fn(&Record) -> f64);
const VARIABLES: [Variable; 6] = [
    ("output", |record| record.totals.output),
    ("capital", |record| record.totals.capital),
    ("debt", |record| record.totals.debt),
    ("leverage", |record| record.totals.leverage),
    ("sovereign_debt", |record| record.new_debt),
    ("mu", |record| expm1(record.state.m)),
];

pub fn solution(risk: &Risk, found: &Equilibrium) -> Solution {
    let (history, years) = (&found.history, found.history.len());
    let series: [Vec<f64>; 6] = VARIABLES.map(|(_, value)| history.iter().map(value).collect());
    let (means, [.., debt, mu]) = (series.each_ref().map(|series| mean(series)), &series);

    // An event is a year in which the sovereign's new debt passes its mean plus one standard deviation.
    let high = mean(debt) + sd(debt);
    let events: Vec<usize> =
        (WINDOW..years - WINDOW).filter(|&year| debt[year - 1] <= high && debt[year] > high).collect();
    let rows =
        || (0..VARIABLES.len()).flat_map(|variable| (0..=2 * WINDOW).map(move |year| (variable, year)));
    let around = |(variable, year): (usize, usize)| {
        mean(&events.iter().map(|event| series[variable][event + year - WINDOW]).collect::<Vec<_>>())
    };
    let paths = vec![
        Column::text(rows().map(|(variable, _)| VARIABLES[variable].0)),
        Column::integer(rows().map(|(_, year)| year as f64 - WINDOW as f64)),
        Column::number(rows().map(around)),
        Column::number(rows().map(|(variable, _)| means[variable])),
        Column::number(rows().map(|row| around(row) - means[row.0])),
        Column::number(rows().map(|row| 100.0 * (around(row) / means[row.0] - 1.0))),
    ];

    let terms = || {
        (0..2)
            .flat_map(|rule| risk.rules.names()[rule].iter().map(move |term| (["moment", "mu"][rule], term)))
    };
    let rules = vec![
        Column::text(terms().map(|(rule, _)| rule)),
        Column::text(terms().map(|(_, term)| term)),
        Column::number(found.fits.iter().flat_map(|fit| fit.coefficients.clone())),
        Column::number(found.fits.iter().flat_map(|fit| fit.std_errors.clone())),
    ];

    // Den Haan's (2010) test: the rules run alone on the same shocks, and are never corrected by the firms.
    let mut state = history[0].state;
    let step = |record: &Record| {
        state = risk.rules.next(state, risk.new_debt(state), record.state.regime);
        expm1(state.m)
    };
    let alone: Vec<f64> = [mu[0]].into_iter().chain(history[1..].iter().map(step)).collect();
    let errors: Vec<f64> = alone.iter().zip(mu).map(|(alone, mu)| 1e4 * (alone - mu).abs()).collect();
    let largest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
    let share = |holds: &dyn Fn(State) -> bool| {
        history.iter().filter(|record| holds(record.state)).count() as f64 / years as f64
    };
    let is_beyond =
        |nodes: &[f64], x: f64| nodes.len() > 1 && !(nodes[0]..=nodes[nodes.len() - 1]).contains(&x);
    let [moments, ms] = risk.rules.nodes();
    let beyond = [
        ("debt_beyond_grid", share(&|state| is_beyond(&risk.debts, state.debt))),
        ("moment_beyond_grid", share(&|state| is_beyond(moments, state.moment))),
        ("mu_beyond_grid", share(&|state| is_beyond(ms, state.m))),
    ];
    let accuracy = [
        ("r2_moment", found.fits[0].r2),
        ("r2_mu", found.fits[1].r2),
        ("mean_error_bp", mean(&errors)),
        ("max_error_bp", largest(&errors)),
        ("binding_share", share(&|state| state.m > 0.0)),
        ("mean_mu", mean(mu)),
        ("max_mu", largest(mu)),
        ("mean_debt", mean(debt)),
        ("sd_debt", sd(debt)),
        ("events", events.len() as f64),
        ("rounds", found.rounds as f64),
        ("forecast_change", found.change),
        ("residual", found.residual),
    ];

    let each = |value: &dyn Fn(&Record) -> f64| Column::number(history.iter().map(value));
    let columns = [Column::counts(1..=years)]
        .into_iter()
        .chain(series.iter().chain([&alone]).map(|series| Column::number(series.clone())))
        .chain([
            each(&|record| risk.rules.shocks[record.state.regime]),
            each(&|record| record.excess_demand),
            each(&|record| record.totals.mass),
        ]);
    let mut solution = risk.rules.economy.diagnosis();
    solution.tables = named(
        LAYOUTS,
        vec![paths, rules, name_and_value(&[&accuracy[..], &beyond].concat()), columns.collect()],
    );
    solution.unconverged = solution.unconverged.or(found.shortfall.clone());
    let warning = |(name, share): &(&str, f64)| {
        format!(
            "`{name}` is {:.0}% of years, in which firms take the nearest node's forecasts",
            100.0 * share
        )
    };
    solution.warnings.extend(beyond.iter().filter(|edge| edge.1 > 0.05).map(warning));
    solution.warnings.extend(events.is_empty().then(|| {
        "debt never passes its mean plus one sd, so there is no event study: raise `years`".to_owned()
    }));
    solution
}
