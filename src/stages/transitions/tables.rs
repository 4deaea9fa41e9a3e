//! An estimated process as tables.

use crate::estimators::bootstrap;
use crate::estimators::transitions::{Bin, Density, Laws, STATS, Transitions};
use crate::numerics::algebra::Matrix;
use crate::numerics::distributions::critical_value;
use crate::numerics::normal;
use crate::stages::support::economy::matrix_table;
use crate::table::{Column, Table};

pub const BINS: [&str; 12] = [
    "node",
    "share",
    "entry",
    "exit",
    "persistence",
    "variability",
    "skewness",
    "kurtosis",
    "lower",
    "upper",
    "n_obs",
    "n_pairs",
];
/// The statistics of a bin.
pub const SHAPES: &[&str] = BINS.split_at(2).1.split_at(6).0;

/// Each table's name, keys and other columns. `stats` and `sample` follow the first three.
pub const LAYOUTS: [(&str, &[&str], &[&str]); 8] = [
    ("bins", &["bin"], &BINS),
    ("matrix", &["from", "to"], &["probability", "count"]),
    ("quantiles", &["bin", "tau"], &["value", "persistence"]),
    (
        "shapes",
        &["statistic", "bin"],
        &["quantile", "node", "estimate", "std_error", "conf_low", "conf_high", "ar1"],
    ),
    ("conditional", &["bin"], &["today", "mean", "sd"]),
    ("marginal", &["cell"], &["value", "density", "ar1"]),
    ("densities", &["bin", "cell"], &["value", "density", "ar1"]),
    ("deciles", &["from", "to"], &["probability", "ar1"]),
];

/// What the bootstrap follows: each of [`SHAPES`] in each bin, and then [`STATS`].
pub fn followed(fit: &Transitions) -> Vec<f64> {
    let shapes = (0..SHAPES.len()).flat_map(|shape| fit.bins.iter().map(move |bin| bin.shapes()[shape]));
    shapes.chain(fit.stats.iter().map(|stat| stat.1)).collect()
}

/// Of each number that [`followed`] gives; NaN without replicates.
pub fn std_errors(fit: &Transitions, replicates: &[Vec<f64>]) -> Vec<f64> {
    let of_number = |place: usize| {
        let column = Matrix::from_iterator(replicates.len(), 1, replicates.iter().map(|row| row[place]));
        bootstrap::covariance(&column)[0].sqrt()
    };
    (0..followed(fit).len()).map(of_number).collect()
}

/// In the order of [`LAYOUTS`].
pub fn all(fit: &Transitions, laws: &Laws, cuts: &[f64], std_errors: &[f64]) -> [Table; 8] {
    let bins = &fit.bins;
    let each = |value: &dyn Fn(&Bin) -> f64| Column::number(bins.iter().map(value));
    let repeated = |times: usize| Column::counts((1..=bins.len()).flat_map(|bin| vec![bin; times]));
    let rows: usize = bins.iter().map(|bin| bin.rows).sum();
    let described = [repeated(1), each(&|bin| bin.node), each(&|bin| bin.rows as f64 / rows as f64)]
        .into_iter()
        .chain((0..SHAPES.len()).map(|shape| each(&|bin| bin.shapes()[shape])))
        .chain([
            Column::number([f64::NAN].iter().chain(&fit.cuts).copied()),
            Column::number(fit.cuts.iter().chain(&[f64::NAN]).copied()),
            Column::counts(bins.iter().map(|bin| bin.rows)),
            Column::counts(bins.iter().map(|bin| bin.pairs)),
        ]);
    let beside = |matrix: &Matrix, other: Column| {
        matrix_table(matrix).columns().values().cloned().chain([other]).collect::<Vec<_>>()
    };
    let quantiles = || bins.iter().flat_map(|bin| &bin.quantiles);
    let columns: [Vec<Column>; 8] = [
        described.collect(),
        beside(
            &fit.counts.map_with_location(|from, _, count| count / bins[from].pairs as f64),
            Column::integer(fit.counts.transpose().iter().copied()),
        ),
        vec![
            repeated(cuts.len()),
            Column::number(cuts.repeat(bins.len())),
            Column::number(quantiles().map(|quantile| quantile.0)),
            Column::number(quantiles().map(|quantile| quantile.1)),
        ],
        shapes(fit, cuts, std_errors),
        vec![
            repeated(1),
            each(&|bin| bin.mean_today),
            each(&|bin| bin.mean_tomorrow),
            each(&|bin| bin.sd_shock),
        ],
        densities(std::slice::from_ref(&laws.marginal)),
        [vec![repeated(laws.marginal.len())], densities(&laws.conditional)].concat(),
        beside(&laws.deciles[0], Column::number(laws.deciles[1].transpose().iter().copied())),
    ];
    let mut layouts = LAYOUTS.iter();
    columns.map(|columns| {
        let names = layouts.next().into_iter().flat_map(|(_, keys, values)| keys.iter().chain(*values));
        Table::from_columns(names.copied().zip(columns))
    })
}

fn densities(laws: &[Vec<Density>]) -> Vec<Column> {
    let cells = Column::counts(laws.iter().flat_map(|law| 1..=law.len()));
    let parts = (0..3).map(|part| Column::number(laws.iter().flatten().map(|density| density[part])));
    [cells].into_iter().chain(parts).collect()
}

fn shapes(fit: &Transitions, cuts: &[f64], std_errors: &[f64]) -> Vec<Column> {
    let (count, estimates) = (fit.bins.len(), followed(fit));
    let each = |value: &dyn Fn(usize) -> f64| Column::number((0..SHAPES.len() * count).map(value));
    let edges = [&[0.0], cuts, &[1.0]].concat();
    let [quartile, tail] = [0.75, 0.925].map(normal::quantile);
    let ar1 = [f64::NAN, f64::NAN, fit.ar1.rho, 2.0 * quartile * fit.ar1.sigma, 0.0, tail / quartile];
    let critical = critical_value(None);
    vec![
        Column::text(SHAPES.iter().flat_map(|name| vec![name; count])),
        Column::counts((0..SHAPES.len()).flat_map(|_| 1..=count)),
        each(&|row| 0.5 * (edges[row % count] + edges[row % count + 1])),
        each(&|row| fit.bins[row % count].node),
        each(&|row| estimates[row]),
        each(&|row| std_errors[row]),
        each(&|row| estimates[row] - critical * std_errors[row]),
        each(&|row| estimates[row] + critical * std_errors[row]),
        each(&|row| ar1[row / count]),
    ]
}

pub fn estimates(fit: &Transitions, std_errors: &[f64]) -> Table {
    Table::from_columns([
        ("name", Column::text(STATS)),
        ("estimate", Column::number(fit.stats.iter().map(|stat| stat.1))),
        ("std_error", Column::number(std_errors[std_errors.len() - STATS.len()..].iter().copied())),
    ])
}
