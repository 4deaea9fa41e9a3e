//! The moments of the economy at rest. Means are over producing firms, entrants included, with equal weights.

use super::stationary::Stationary;
use crate::numerics::algebra::dot;
use crate::numerics::summary::Weighted;

pub const MEANINGS: &[(&str, &str)] = &[
    ("default_rate", "share of firms that default each year"),
    ("leverage", "mean of debt / capital"),
    ("sd_investment_rate", "standard deviation of investment / capital"),
    ("investment_autocorr", "its correlation with next year's, among firms that produce in both"),
    ("profit_autocorr", "the same for profit / capital, before tax"),
    ("investment_rate", "mean of investment / capital"),
    ("issuance_frequency", "share of firms that issue equity"),
    ("large_issuance_frequency", "share that issue more than 5% of their capital"),
    ("profit_rate", "mean of profit / capital"),
    ("sd_profit_rate", "its standard deviation"),
    ("sd_leverage", "standard deviation of debt / capital"),
    ("leverage_autocorr", "its correlation with next year's"),
    ("interest_rate", "firms' new debt over the money that it raises, less 1"),
    ("capital", "mean capital"),
    ("output", "mean output"),
    ("loans", "mean money borrowed by firms"),
    ("funds", "the intermediary's wealth: the demand of firms and the sovereign, times 1 + `slack`"),
    ("capital_skewness", "skewness of capital"),
    ("share_at_k_min", "share of firms at the least capital"),
    ("fiscal_shock", "the fiscal shock that holds debt at `sovereign_debt`"),
    ("debt_persistence", "the slope of next year's sovereign debt in this year's; it is stable below 1"),
    ("residual", "how far another sweep moves firms' values"),
];

/// Of `values` under `masses`.
pub fn skewness(values: &[f64], masses: &[f64]) -> f64 {
    let sums = spread(values, masses);
    let cubes: f64 = values.iter().zip(masses).map(|(x, mass)| mass * (x - sums.mean()).powi(3)).sum();
    cubes / sums.mass / sums.sd().powi(3)
}

pub fn spread(values: &[f64], masses: &[f64]) -> Weighted {
    let mut sums = Weighted::default();
    values.iter().zip(masses).for_each(|(&x, &mass)| sums.add(x, mass));
    sums
}

pub fn all(economy: &Stationary) -> Vec<(&'static str, f64)> {
    let Stationary { grid, year, totals, sovereign, .. } = economy;
    let producing = year.producing(grid, &economy.masses).0;
    let each = |value: &dyn Fn(usize) -> f64| (0..grid.states()).map(value).collect::<Vec<f64>>();
    let capital = each(&|state| grid.capital_of(state));
    let investment = each(&|state| year.choices[state].capital / capital[state] - 1.0 + grid.delta);
    let profit = each(&|state| (grid.output_of(state) - grid.fixed_cost) / capital[state]);
    let leverage = each(&|state| grid.leverage_of(state));
    let mean = |value: &dyn Fn(usize) -> f64| dot(&producing, &each(value));

    // Next year's masses of the firms that produce in both years, each times a power of its value this year.
    let survivors = |values: &[f64], power: i32| {
        let weighted: Vec<f64> = producing.iter().zip(values).map(|(mass, x)| mass * x.powi(power)).collect();
        year.carry(grid, &weighted)
            .iter()
            .zip(&year.repays)
            .map(|(mass, repays)| mass * repays)
            .collect::<Vec<_>>()
    };
    let autocorrelation = |values: &[f64]| {
        let [masses, firsts, squares] = [0, 1, 2].map(|power| survivors(values, power));
        let later = spread(values, &masses);
        let [earlier, square] = [&firsts, &squares].map(|sums| sums.iter().sum::<f64>() / later.mass);
        (dot(&firsts, values) / later.mass - earlier * later.mean())
            / (later.sd() * (square - earlier * earlier).sqrt())
    };
    let issues =
        |share: f64| mean(&|state| f64::from(year.choices[state].cash_flow < -share * capital[state]));
    let next_debt = |debt: f64| sovereign.borrow(debt, sovereign.resting_shock, grid.safe_price);
    let values = [
        totals.defaults,
        totals.leverage,
        spread(&investment, &producing).sd(),
        autocorrelation(&investment),
        autocorrelation(&profit),
        dot(&producing, &investment),
        issues(0.0),
        issues(0.05),
        dot(&producing, &profit),
        spread(&profit, &producing).sd(),
        spread(&leverage, &producing).sd(),
        autocorrelation(&leverage),
        mean(&|state| year.choices[state].debt) / totals.loans - 1.0,
        totals.capital,
        totals.output,
        totals.loans,
        economy.funds(),
        skewness(&capital, &producing),
        mean(&|state| f64::from(capital[state] == grid.capital[0])),
        sovereign.resting_shock,
        (next_debt(sovereign.debt + 1e-4) - next_debt(sovereign.debt - 1e-4)) / 2e-4,
        economy.solved.residual,
    ];
    MEANINGS.iter().map(|(name, _)| *name).zip(values).collect()
}
