//! Single firms in the economy at rest. Capital and debt are off the grid, with choices interpolated.

use libm::pow;

use super::grid::Place;
use super::stationary::Stationary;
use crate::models::{Economy, Sampling};
use crate::numerics::markov::Lottery;
use crate::table::Table;

const BURN_IN: usize = 60;

pub const COLUMNS: [(&str, &str); 11] = [
    ("firm", "a new id for each entrant"),
    ("year", "the year of production"),
    ("age", "1 in the firm's first year; at most the years since the burn-in began"),
    ("productivity", "output over capital to the power `alpha`"),
    ("capital", "in place during the year"),
    ("debt", "repaid during the year"),
    ("output", "also sales"),
    ("profit", "output less the fixed cost, before tax"),
    ("investment", "next year's capital less what is left of this year's"),
    ("loans", "the money that new debt raises"),
    ("cash_flow", "dividends, or if negative the equity issued, before its cost"),
];

pub fn panel(economy: &Economy, stationary: &Stationary, sampling: &Sampling) -> Table {
    let Stationary { grid, year: decided, .. } = stationary;
    let (first, last) = (*sampling.years.start(), *sampling.years.end());
    let (nz, alpha) = (grid.productivity.len(), economy.number("alpha"));
    let entrant_capital = grid.capital[0] * economy.number("entrant_size");
    let (law, moves): (_, Vec<_>) =
        (Lottery::new(&grid.law), grid.moves.chunks(nz).map(Lottery::new).collect());
    let follow_place = |place: usize, rows: &mut Vec<[f64; COLUMNS.len()]>| {
        let mut stream = sampling.seed.stream(place);
        let interpolate = |z: usize, capital: f64, debt: f64, value: &dyn Fn(usize) -> f64| {
            let leverages = Place::on(&grid.leverage, debt / capital).nodes();
            let of_capital = |(k, weight): (usize, f64)| {
                let row = z * grid.slab() + k * grid.leverage.len();
                weight * leverages.clone().map(|(x, weight)| weight * value(row + x)).sum::<f64>()
            };
            Place::on(&grid.capital, capital).nodes().map(of_capital).sum::<f64>()
        };
        let (mut z, mut capital, mut debt, mut born) = (0, 0.0, 0.0, None);
        for year in sampling.start(BURN_IN)..=last {
            if born.is_none() || !stream.chance(interpolate(z, capital, debt, &|state| decided.repays[state]))
            {
                (z, capital, debt, born) = (law.draw(&mut stream), entrant_capital, 0.0, Some(year));
            }
            let chosen = |value: &dyn Fn(usize) -> f64| interpolate(z, capital, debt, value);
            let next = chosen(&|state| decided.choices[state].capital);
            let (loans, born) = (chosen(&|state| decided.choices[state].loans), born.unwrap_or(year));
            if year >= first {
                let output = grid.productivity[z] * pow(capital, alpha);
                let (profit, investment) = (output - grid.fixed_cost, next - (1.0 - grid.delta) * capital);
                let adjustment = 0.5 * grid.psi * (next - capital).powi(2) / capital;
                rows.push([
                    sampling.id(place, born),
                    year as f64,
                    (year - born + 1) as f64,
                    grid.productivity[z],
                    capital,
                    debt,
                    output,
                    profit,
                    investment,
                    loans,
                    (1.0 - grid.tau) * profit - investment - adjustment - debt + loans,
                ]);
            }
            (capital, debt) = (next, chosen(&|state| decided.choices[state].debt));
            z = moves[z].draw(&mut stream);
        }
    };
    Table::generate(&COLUMNS.map(|(name, _)| name), &["firm", "year", "age"], sampling.firms, follow_place)
}
