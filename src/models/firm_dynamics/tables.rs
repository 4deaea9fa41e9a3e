//! A solution as tables.

use super::distribution::{AGES, Distribution};
use super::policy::{Choice, FirmType, Firms};
use super::value;
use crate::models::TableLayout;
use crate::table::{Column, Table};

pub const LAYOUTS: &[TableLayout] = &[
    (
        "policies",
        &[],
        &["bin", "log_tfp", "cash", "type", "capital", "debt", "dividend", "value", "value_no_frictions"],
    ),
    ("distribution", &[], &["bin", "log_tfp", "cash", "mass", "entrants"]),
    ("life_cycle", &["age"], &["share", "capital", "leverage", "constrained_share"]),
    (
        "thresholds",
        &["bin"],
        &["log_tfp", "optimal_capital", "safe_debt", "constrained_below", "unconstrained_above"],
    ),
];

pub fn all(firms: &Firms, distribution: &Distribution) -> Vec<(&'static str, Table)> {
    let Distribution { grid, choices, .. } = distribution;
    let bins = || (0..choices.len()).map(|state| distribution.bin(state));
    let cash = || bins().zip(grid.nodes.iter().cycle()).map(|(bin, x)| x * firms.optimal[bin]);
    let franchise = value::franchise(firms);
    let without_limit = || cash().zip(bins()).map(|(cash, bin)| cash + franchise[bin]);
    let costs = value::cost_of_limit(firms, distribution, &franchise);
    let states = [
        ("bin", Column::counts(bins().map(|bin| bin + 1))),
        ("log_tfp", Column::number(bins().map(|bin| firms.chain.nodes[bin]))),
        ("cash", Column::number(cash())),
    ];
    let type_name = |choice: &Choice| match choice.firm_type {
        FirmType::Constrained => "constrained",
        FirmType::AtRisk => "at risk",
        FirmType::Unconstrained => "unconstrained",
    };
    let policies = [
        ("type", Column::text(choices.iter().map(type_name))),
        ("capital", Column::number(choices.iter().map(|choice| choice.capital))),
        ("debt", Column::number(choices.iter().map(|choice| choice.debt))),
        ("dividend", Column::number(choices.iter().map(|choice| choice.dividend))),
        ("value", Column::number(without_limit().zip(costs).map(|(value, cost)| value - cost))),
        ("value_no_frictions", Column::number(without_limit())),
    ];
    let masses = [
        ("mass", Column::number(distribution.all.iter().copied())),
        ("entrants", Column::number(distribution.by_age[0].iter().copied())),
    ];
    vec![
        ("policies", Table::from_columns(states.clone().into_iter().chain(policies))),
        ("distribution", Table::from_columns(states.into_iter().chain(masses))),
        ("life_cycle", life_cycle(distribution)),
        ("thresholds", thresholds(firms)),
    ]
}

/// The cash on hand at which a firm changes its type (equations 28 and 29).
fn thresholds(firms: &Firms) -> Table {
    let each = |value: &dyn Fn(usize) -> f64| Column::number((0..firms.bins()).map(value));
    Table::from_columns([
        ("bin", Column::counts(1..=firms.bins())),
        ("log_tfp", each(&|bin| firms.chain.nodes[bin])),
        ("optimal_capital", each(&|bin| firms.optimal[bin])),
        ("safe_debt", each(&|bin| firms.safe_debt[bin])),
        ("constrained_below", each(&|bin| firms.threshold() * firms.optimal[bin])),
        ("unconstrained_above", each(&|bin| firms.optimal[bin] - firms.q * firms.safe_debt[bin])),
    ])
}

/// Means by age. The last row holds all older firms.
fn life_cycle(distribution: &Distribution) -> Table {
    let ages = || distribution.by_age.iter().chain([&distribution.old]);
    let mean = |value: fn(&Choice) -> f64| {
        let of_age = |masses: &Vec<f64>| {
            let total: f64 =
                distribution.choices.iter().zip(masses).map(|(choice, mass)| mass * value(choice)).sum();
            total / masses.iter().sum::<f64>()
        };
        Column::number(ages().map(of_age))
    };
    Table::from_columns([
        ("age", Column::counts(1..=AGES + 1)),
        ("share", Column::number(ages().map(|masses| masses.iter().sum()))),
        ("capital", mean(|choice| choice.capital)),
        ("leverage", mean(|choice| choice.debt.max(0.0) / choice.capital)),
        ("constrained_share", mean(|choice| f64::from(choice.firm_type == FirmType::Constrained))),
    ])
}
