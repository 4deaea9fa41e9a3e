//! Impulse responses (the paper's section 4.2): a transition beside the path without the shock.

use libm::exp;
use rayon::prelude::*;

use super::firm::Choice;
use super::grid::Grid;
use super::moments::{skewness, spread};
use super::stationary::Stationary;
use super::tables::{name_and_value, named};
use super::transition::{Impulse, Path, Step, TOLERANCE, Transition};
use super::year::Totals;
use crate::error::{Result, fail};
use crate::models::{Economy, Solution, TableLayout};
use crate::numerics::bisection::bisect;
use crate::table::Column;

pub const LAYOUTS: &[TableLayout] = &[
    ("paths", &["size", "group", "variable", "year"], &["value", "baseline", "percent"]),
    ("troughs", &["size", "variable"], &["all", "small", "large", "extra_small"]),
    (
        "market",
        &["year"],
        &[
            "mu",
            "sovereign_debt",
            "sovereign_default",
            "loans",
            "funds",
            "excess_demand",
            "default_rate",
            "mass",
        ],
    ),
    ("impact", &[], &["capital", "leverage", "mass", "financing_gap", "capital_percent", "leverage_percent"]),
    ("accuracy", &["name"], &["value"]),
];

/// Prices that agree no better than this are no equilibrium.
const LARGEST_GAP: f64 = 5e-4;
const QUINTILE: f64 = 0.2;

type Variable = (&'static str, fn(&Totals) -> f64);
const VARIABLES: [Variable; 4] = [
    ("output", |totals| totals.output),
    ("capital", |totals| totals.capital),
    ("debt", |totals| totals.debt),
    ("leverage", |totals| totals.leverage / totals.mass),
];

/// A name, a state's size, and whether the quintiles are cut anew each year. If not, the firms of year 0 are
/// followed, with the entrants that replace them.
type Size = (&'static str, fn(&Grid, usize) -> f64, bool);
const SIZES: [Size; 5] = [
    ("capital", Grid::capital_of, false),
    ("output", Grid::output_of, false),
    ("net-worth", |grid, state| grid.capital_of(state) * (1.0 - grid.leverage_of(state)), false),
    ("productivity", |grid, state| grid.productivity[state / grid.slab()], false),
    ("capital-each-year", Grid::capital_of, true),
];
const GROUPS: [&str; 3] = ["all", "small", "large"];

/// The fifth of `masses` that comes first in `order`. States of one size share what is left of it.
fn quintile(masses: &[f64], order: &[(f64, usize)]) -> Vec<f64> {
    let (mut part, mut room) = (vec![0.0; masses.len()], QUINTILE);
    for tied in order.chunk_by(|a, b| a.0 == b.0) {
        let mass: f64 = tied.iter().map(|(_, state)| masses[*state]).sum();
        let share = if mass > room { room / mass } else { 1.0 };
        tied.iter().for_each(|&(_, state)| part[state] = share * masses[state]);
        room = (room - mass).max(0.0);
    }
    part
}

/// A group's totals in each year.
fn follow(grid: &Grid, path: &Path, (_, size, is_recut): Size, group: &str) -> Vec<Totals> {
    if group == "all" {
        return path.steps.iter().map(|step| step.totals).collect();
    }
    let sign = if group == "small" { 1.0 } else { -1.0 };
    let mut order: Vec<(f64, usize)> =
        (0..grid.states()).map(|state| (sign * size(grid, state), state)).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut cohort = None;
    let of_year = |step: &Step| {
        let masses = cohort.take().unwrap_or_else(|| quintile(&step.masses, &order));
        cohort = (!is_recut).then(|| step.cleared.advance(grid, &masses));
        step.cleared.totals(grid, &masses)
    };
    path.steps.iter().map(of_year).collect()
}

/// The stationary masses reweighted so that capital has `share` of its skewness. Weights fall as a Gaussian above the
/// mean, and are tilted to keep that mean: in a smaller economy the same shock would take more of the loans.
fn with_less_skewness(economy: &Stationary, share: f64) -> Result<Vec<f64>> {
    const STRONGEST: f64 = 5.0;
    let (grid, masses, nb) = (&economy.grid, &economy.masses, economy.grid.leverage.len());
    if share == 1.0 {
        return Ok(masses.clone());
    }
    let node = |state: usize| state % grid.slab() / nb;
    let mut marginal = vec![0.0; grid.capital.len()];
    masses.iter().enumerate().for_each(|(state, mass)| marginal[node(state)] += mass);
    let (sums, wanted) = (spread(&grid.capital, &marginal), share * skewness(&grid.capital, &marginal));
    let weigh = |thinning: f64, tilt: f64| {
        let scores = grid.capital.iter().map(|k| (k - sums.mean()) / sums.sd());
        scores
            .zip(&marginal)
            .map(|(z, mass)| mass * exp(tilt * z - thinning * z.max(0.0).powi(2)))
            .collect::<Vec<_>>()
    };
    let thinned = |thinning: f64| {
        let is_too_small = |tilt| spread(&grid.capital, &weigh(thinning, tilt)).mean() < sums.mean();
        weigh(thinning, bisect(0.0, 10.0, is_too_small))
    };
    let is_too_skewed = |thinning| skewness(&grid.capital, &thinned(thinning)) > wanted;
    if share > 1.0 || wanted <= 0.0 || is_too_skewed(STRONGEST) {
        fail!("no thinning of large firms gives capital {share} of its skewness";
            "bring `initial_skewness` nearer to 1, and not above it");
    }
    let new = thinned(bisect(0.0, STRONGEST, is_too_skewed));
    let total: f64 = new.iter().sum();
    let reweighted = |(state, &mass): (usize, &f64)| {
        if mass == 0.0 { 0.0 } else { mass / marginal[node(state)] * new[node(state)] / total }
    };
    Ok(masses.iter().enumerate().map(reweighted).collect())
}

pub fn respond(
    parameters: &Economy,
    economy: &Stationary,
    impulse: &Impulse,
    years: usize,
) -> Result<Solution> {
    let grid = &economy.grid;
    let start = with_less_skewness(economy, parameters.number("initial_skewness"))?;
    let mut transition = Transition { economy, start: &start, funds: vec![0.0; years] };
    let calm = transition.solve(&Impulse::Premium(&[]))?;
    // With no slack, the constraint just binds along the path without the shock, so the whole shock counts.
    transition.funds = calm.steps.iter().map(|step| step.excess_demand + economy.spare_funds).collect();
    let path = transition.solve(impulse)?;

    let groups: Vec<(Size, &str)> =
        SIZES.iter().flat_map(|size| GROUPS.map(|group| (*size, group))).collect();
    let totals: Vec<[Vec<Totals>; 2]> = groups
        .par_iter()
        .with_max_len(1)
        .map(|&(size, group)| [&path, &calm].map(|path| follow(grid, path, size, group)))
        .collect();
    let levels = |group: usize, variable: usize, year: usize| {
        totals[group].each_ref().map(|path| VARIABLES[variable].1(&path[year]))
    };
    let percent = |[value, baseline]: [f64; 2]| 100.0 * (value / baseline - 1.0);
    let rows = || {
        (0..groups.len() * VARIABLES.len() * years)
            .map(|row| (row / years / VARIABLES.len(), row / years % VARIABLES.len(), row % years))
    };
    let paths = vec![
        Column::text(rows().map(|(group, ..)| groups[group].0.0)),
        Column::text(rows().map(|(group, ..)| groups[group].1)),
        Column::text(rows().map(|(_, variable, _)| VARIABLES[variable].0)),
        Column::counts(rows().map(|(.., year)| year)),
        Column::number(rows().map(|(group, variable, year)| levels(group, variable, year)[0])),
        Column::number(rows().map(|(group, variable, year)| levels(group, variable, year)[1])),
        Column::number(rows().map(|(group, variable, year)| percent(levels(group, variable, year)))),
    ];
    let pairs =
        || (0..SIZES.len()).flat_map(|size| (0..VARIABLES.len()).map(move |variable| (size, variable)));
    let trough = |(size, variable): (usize, usize), group: usize| {
        (0..years)
            .map(|year| percent(levels(size * GROUPS.len() + group, variable, year)))
            .fold(f64::NAN, f64::min)
    };
    let troughs = [
        Column::text(pairs().map(|(size, _)| SIZES[size].0)),
        Column::text(pairs().map(|(_, variable)| VARIABLES[variable].0)),
    ]
    .into_iter()
    .chain((0..GROUPS.len()).map(|group| Column::number(pairs().map(|pair| trough(pair, group)))))
    .chain([Column::number(pairs().map(|pair| trough(pair, 2) - trough(pair, 1)))]);
    let accuracy = name_and_value(&[("rounds", path.rounds as f64), ("price_gap", path.gap)]);

    let mut solution = economy.diagnosis();
    solution.tables = named(
        LAYOUTS,
        vec![paths, troughs.collect(), market(&transition, &path), impact(economy, &path), accuracy],
    );
    let shortfall = format!(
        "after {} rounds, foreseen prices still miss by {:.2} basis points",
        path.rounds,
        1e4 * path.gap
    );
    if path.gap > LARGEST_GAP {
        solution.unconverged.get_or_insert(shortfall);
    } else if path.gap > 10.0 * TOLERANCE {
        solution.warnings.push(shortfall);
    }
    let discount = |step: &Step| grid.safe_price - step.cleared.price();
    let peak = path.steps.iter().map(discount).fold(10.0 * TOLERANCE, f64::max);
    solution.warnings.extend((discount(&path.steps[years - 1]) > 0.1 * peak).then(|| {
        "funds are still short in the last year, after which firms expect the economy at rest: raise `years`".to_owned()
    }));
    Ok(solution)
}

fn market(transition: &Transition, path: &Path) -> Vec<Column> {
    let Stationary { grid, sovereign, .. } = transition.economy;
    let each = |value: &dyn Fn(&Step) -> f64| Column::number(path.steps.iter().map(value));
    vec![
        Column::counts(0..path.steps.len()),
        each(&|step| grid.safe_price / step.cleared.price() - 1.0),
        each(&|step| step.new_debt),
        each(&|step| sovereign.default_chance(step.new_debt)),
        each(&|step| step.totals.loans),
        Column::number(transition.funds.clone()),
        each(&|step| step.excess_demand),
        each(&|step| step.totals.defaults),
        each(&|step| step.totals.mass),
    ]
}

/// How the first year's choices change at the middle productivity (Figure 1). Firms that default have none.
fn impact(economy: &Stationary, path: &Path) -> Vec<Column> {
    let (grid, before, after) = (&economy.grid, &economy.year, &path.on_impact);
    let first = grid.productivity.len() / 2 * grid.slab();
    let states =
        || (first..first + grid.slab()).filter(|&state| before.repays[state].min(after.repays[state]) >= 0.5);
    let each = |value: &dyn Fn(usize) -> f64| Column::number(states().map(value));
    let percent = |value: fn(&Choice) -> f64| {
        each(&|state| 100.0 * (value(&after.choices[state]) / value(&before.choices[state]) - 1.0))
    };
    vec![
        each(&|state| grid.capital_of(state)),
        each(&|state| grid.leverage_of(state)),
        each(&|state| economy.masses[state]),
        each(&|state| before.choices[state].cash_flow - after.choices[state].cash_flow),
        percent(|choice| choice.capital),
        percent(|choice| choice.debt / choice.capital),
    ]
}
