//! The law of tomorrow's value given today's quantile bin (Ruiz-García 2021, section 4.1).

mod laws;
mod observations;

use rayon::prelude::*;

pub use laws::{Density, Laws};
pub use observations::{Observation, Observations};

use crate::error::{Result, counted, fail};
use crate::numerics::algebra::Matrix;
use crate::numerics::markov::Ar1;
use crate::numerics::quantile::{QuantileType, bin_of, quantiles};
use crate::numerics::summary;
use crate::table::Groups;

/// The quantiles behind equations 5 to 7.
const SHAPE_QUANTILES: [f64; 5] = [0.075, 0.25, 0.5, 0.75, 0.925];

pub struct Bin {
    /// The median.
    pub node: f64,
    pub rows: usize,
    /// Rows whose next year is observed too.
    pub pairs: usize,
    /// The share of rows that are a firm's first, after the panel's first period.
    pub entry: f64,
    /// The share of rows that are a firm's last, before the panel's last period.
    pub exit: f64,
    /// Equation 4: the slope of tomorrow's quantile function in today's value, averaged over the shock.
    pub persistence: f64,
    /// Equations 5, 6 and 7.
    pub variability: f64,
    pub skewness: f64,
    pub kurtosis: f64,
    /// Tomorrow's value at each of the cut probabilities, and its slope in today's value (equation 3).
    pub quantiles: Vec<(f64, f64)>,
    /// Over the pairs.
    pub mean_today: f64,
    pub variance_today: f64,
    pub mean_tomorrow: f64,
    /// Of tomorrow's value around its line in today's, so that the bin's own width does not count.
    pub sd_shock: f64,
}

impl Bin {
    pub fn shapes(&self) -> [f64; 6] {
        [self.entry, self.exit, self.persistence, self.variability, self.skewness, self.kurtosis]
    }
}

pub struct Transitions {
    /// The values at the cut probabilities.
    pub cuts: Vec<f64>,
    pub bins: Vec<Bin>,
    /// Moves from each bin (rows) to each bin.
    pub counts: Matrix,
    pub ar1: Ar1,
    pub stats: Vec<(&'static str, f64)>,
}

impl Transitions {
    pub fn stat(&self, name: &str) -> f64 {
        self.stats.iter().find(|stat| stat.0 == name).map_or(f64::NAN, |stat| stat.1)
    }
}

pub const STATS: [&str; 13] = [
    "n_obs",
    "n_pairs",
    "mean",
    "sd",
    "skewness",
    "kurtosis",
    "rho",
    "sigma",
    "entry_rate",
    "exit_rate",
    "bottom_to_above_median",
    "bottom_to_top",
    "top_to_below_median",
];

/// What one bin's rows give before its neighbours are consulted.
#[derive(Default)]
struct Tally {
    node: f64,
    rows: usize,
    /// (events, rows at risk).
    entries: (f64, f64),
    exits: (f64, f64),
    mean_today: f64,
    variance_today: f64,
    mean_tomorrow: f64,
    sd_shock: f64,
    moves: Vec<f64>,
    /// Tomorrow at the cut probabilities, and then at [`SHAPE_QUANTILES`].
    quantiles: Vec<f64>,
}

/// The bins are cut at the quantiles of today's value that `probabilities` name.
pub fn estimate(observations: &[Observation], probabilities: &[f64]) -> Result<Transitions> {
    let method = QuantileType::Averaged;
    let mut present: Vec<f64> = observations.iter().map(|row| row.today).collect();
    let marginal = (summary::mean(&present), summary::sd(&present), summary::shape(&present));
    let mut cuts = quantiles(&mut present, &[probabilities, &[0.1, 0.5, 0.9]].concat(), method);
    let deciles = cuts.split_off(probabilities.len());

    let wanted = [probabilities, &SHAPE_QUANTILES].concat();
    let bins = Groups {
        of_row: observations.par_iter().map(|row| bin_of(&cuts, row.today) as u32).collect(),
        count: cuts.len() + 1,
    };
    let tally = |rows: &[u32]| {
        let mut tally = Tally { rows: rows.len(), moves: vec![0.0; bins.count], ..Tally::default() };
        let (mut now, mut paired, mut next) = (Vec::new(), Vec::new(), Vec::new());
        for row in rows.iter().map(|&row| observations[row as usize]) {
            for (tallied, event) in [(&mut tally.entries, row.enters), (&mut tally.exits, row.exits)] {
                *tallied = event.map_or(*tallied, |event| (tallied.0 + f64::from(event), tallied.1 + 1.0));
            }
            now.push(row.today);
            if !row.tomorrow.is_nan() {
                paired.push(row.today);
                next.push(row.tomorrow);
                tally.moves[bin_of(&cuts, row.tomorrow)] += 1.0;
            }
        }
        tally.mean_today = paired.iter().sum::<f64>() / next.len() as f64;
        (tally.mean_tomorrow, tally.variance_today) = (summary::mean(&next), summary::variance(&paired));
        tally.sd_shock = least_squares(&paired, &next).sigma;
        (tally.node, tally.quantiles) =
            (quantiles(&mut now, &[0.5], method)[0], quantiles(&mut next, &wanted, method));
        tally
    };
    let tallies = bins.map_rows(|_| true, tally);
    if let Some(bin) = tallies.iter().position(|tally| tally.mean_tomorrow.is_nan()) {
        fail!("bin {} of {} has {}, and no firm that is also seen a period later", bin + 1, bins.count, counted(tallies[bin].rows, "row");
            "the sample is too small or has too many ties for these `cuts`: use fewer");
    }

    let (x, y): (Vec<f64>, Vec<f64>) =
        observations.iter().filter(|row| !row.tomorrow.is_nan()).map(|row| (row.today, row.tomorrow)).unzip();
    let ar1 = least_squares(&x, &y);
    let mut decile_moves = Matrix::zeros(4, 4);
    x.iter().zip(&y).for_each(|(&x, &y)| decile_moves[(bin_of(&deciles, x), bin_of(&deciles, y))] += 1.0);
    let chance = |from: usize, to: &[usize]| {
        to.iter().map(|&to| decile_moves[(from, to)]).sum::<f64>() / decile_moves.row(from).sum()
    };
    let rate = |events: fn(&Tally) -> (f64, f64)| {
        tallies.iter().map(|tally| events(tally).0).sum::<f64>()
            / tallies.iter().map(|tally| events(tally).1).sum::<f64>()
    };
    let values = [
        present.len() as f64,
        x.len() as f64,
        marginal.0,
        marginal.1,
        marginal.2.0,
        marginal.2.1,
        ar1.rho,
        ar1.sigma,
        rate(|tally| tally.entries),
        rate(|tally| tally.exits),
        chance(0, &[2, 3]),
        chance(0, &[3]),
        chance(3, &[0, 1]),
    ];
    Ok(Transitions {
        counts: Matrix::from_fn(bins.count, bins.count, |from, to| tallies[from].moves[to]),
        bins: (0..bins.count).map(|bin| describe(&tallies, bin)).collect(),
        cuts,
        ar1,
        stats: STATS.into_iter().zip(values).collect(),
    })
}

/// The line of `y` in `x`, which is flat if `x` does not vary.
fn least_squares(x: &[f64], y: &[f64]) -> Ar1 {
    let (n, variance) = (x.len() as f64, summary::variance(x));
    let rho = if variance == 0.0 { 0.0 } else { summary::covariance(x, y) / variance };
    let residual_variance = (summary::variance(y) - rho * rho * variance).max(0.0);
    let sigma = (residual_variance * (n - 1.0) / (n - 2.0)).sqrt();
    Ar1 { rho, sigma, mu: summary::mean(y) - rho * summary::mean(x) }
}

fn describe(tallies: &[Tally], bin: usize) -> Bin {
    let tally = &tallies[bin];
    let cut_count = tally.quantiles.len() - SHAPE_QUANTILES.len();
    let [low_tail, low, median, high, high_tail] =
        std::array::from_fn(|place| tally.quantiles[cut_count + place]);
    Bin {
        node: tally.node,
        rows: tally.rows,
        pairs: tally.moves.iter().sum::<f64>() as usize,
        entry: tally.entries.0 / tally.entries.1,
        exit: tally.exits.0 / tally.exits.1,
        // A quantile function integrates to the mean.
        persistence: slope(tallies, bin, |tally| tally.mean_tomorrow),
        variability: high - low,
        skewness: (high + low - 2.0 * median) / (high - low),
        kurtosis: (high_tail - low_tail) / (high - low),
        quantiles: (0..cut_count)
            .map(|cut| (tally.quantiles[cut], slope(tallies, bin, |tally| tally.quantiles[cut])))
            .collect(),
        mean_today: tally.mean_today,
        variance_today: tally.variance_today,
        mean_tomorrow: tally.mean_tomorrow,
        sd_shock: tally.sd_shock,
    }
}

/// The slope of `value` at a bin's mean: that of the parabola through the bin and its two neighbours, or of
/// the line to its only neighbour.
fn slope(tallies: &[Tally], bin: usize, value: impl Fn(&Tally) -> f64) -> f64 {
    let secant = |low: usize| {
        let (a, b) = (tallies.get(low)?, tallies.get(low + 1)?);
        let run = b.mean_today - a.mean_today;
        Some(((value(b) - value(a)) / run, run))
    };
    match (bin.checked_sub(1).and_then(secant), secant(bin)) {
        (Some((left, left_run)), Some((right, right_run))) => {
            (left * right_run + right * left_run) / (left_run + right_run)
        }
        (one, other) => one.or(other).map_or(f64::NAN, |(slope, _)| slope),
    }
}
