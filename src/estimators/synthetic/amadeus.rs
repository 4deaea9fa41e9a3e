//! Accounts of firms in five countries, shaped like Amadeus, in which public debt has known effects.
//!
//! The debt paths and all coefficients are made up. docs/crowding-out-study.md states the equations.

use libm::{exp, log};
use rayon::prelude::*;

use super::{Preset, Request};
use crate::numerics::quantile::{QuantileType, bin_of, quantiles};
use crate::numerics::random::Stream;
use crate::numerics::summary;
use crate::table::{Column, Table};

pub const PRESET: Preset =
    Preset { name: "amadeus", columns: &COLUMNS, is_panel: true, years: [2009, 2014], generate };

const COLUMNS: [&str; 19] = [
    "firm",
    "year",
    "country",
    "nace",
    "incorporated",
    "public_debt",
    "assets",
    "revenue",
    "sales",
    "employment",
    "tangibles",
    "intangibles",
    "funds_and_liabilities",
    "equity",
    "current_liabilities",
    "noncurrent_liabilities",
    "depreciation",
    "interest",
    "true_fault",
];
const WHOLE_NUMBERS: [&str; 6] = ["firm", "year", "country", "nace", "incorporated", "true_fault"];

/// A name, the spread of log size, public debt in the first year, and its rise in each year of a cycle.
const COUNTRIES: [(&str, f64, f64, [f64; 5]); 5] = [
    ("Country A", 0.9, 120.0, [20.0, 25.0, -12.0, 17.0, 2.0]),
    ("Country B", 1.1, 60.0, [25.0, 22.0, 10.0, 0.0, -15.0]),
    ("Country C", 1.7, 110.0, [3.0, 1.0, 7.0, 6.0, 3.0]),
    ("Country D", 1.3, 85.0, [12.0, 15.0, 15.0, 3.0, 1.0]),
    ("Country E", 1.5, 55.0, [7.0, 9.0, 16.0, 10.0, 5.0]),
];
const INDUSTRIES: [f64; 8] = [1010.0, 2510.0, 4120.0, 4630.0, 4711.0, 4941.0, 5510.0, 6920.0];
const FINANCE: f64 = 6512.0;

/// Of regression (1): beta, delta of the top quintile, kappa and phi of the top quintile. The other quintiles have
/// shares of the last one's, in even steps.
type Effects = [f64; 4];
const ON_SALES: Effects = [-0.0030, 0.0020, 0.0002, -0.0001];
const ON_LIABILITIES: Effects = [-0.0025, 0.0010, 0.0001, 0.0];
const ON_EMPLOYMENT: Effects = [-0.0020, 0.0, 0.0, 0.0001];
const ON_INTEREST_RATE: Effects = [0.0002, -0.0001, 0.0, 0.0];

/// In the logs of the outcomes. With much more, lagged outcomes beside firm effects would bias the estimates.
const NOISE: f64 = 0.002;

struct Firm {
    country: usize,
    nace: f64,
    log_size: f64,
    /// From the year before the panel's first.
    log_assets: Vec<f64>,
    /// In each year, 0 or the number of a fault.
    faults: Vec<usize>,
}

impl Firm {
    fn new(years: usize, dirt: bool, stream: &mut Stream) -> Self {
        let country = stream.below(COUNTRIES.len());
        // Bounded, so that no single firm sets a country's skewness.
        let log_size = 13.0 + COUNTRIES[country].1 * 1.6 * (stream.uniform() + stream.uniform() - 1.0);
        let nace =
            if dirt && stream.chance(0.02) { FINANCE } else { INDUSTRIES[stream.below(INDUSTRIES.len())] };
        let log_assets = (0..=years).map(|_| log_size + 0.8 * (stream.uniform() - 0.5)).collect();
        let faults =
            (0..years).map(|_| if dirt && stream.chance(0.03) { 1 + stream.below(4) } else { 0 }).collect();
        Self { country, nace, log_size, log_assets, faults }
    }

    /// Its assets in a year, if the study keeps that year.
    fn counted_assets(&self, year: usize) -> Option<f64> {
        (self.nace != FINANCE && self.faults[year] == 0).then(|| exp(self.log_assets[year + 1]))
    }
}

fn public_debt(country: usize, year: usize) -> f64 {
    let (.., first, rises) = COUNTRIES[country];
    first + rises[..year % (rises.len() + 1)].iter().sum::<f64>()
}

fn generate(request: &Request) -> Table {
    let years: Vec<i64> = request.years.clone().collect();
    let new_firm = |firm: usize| Firm::new(years.len(), request.dirt, &mut request.seed.stream(2 * firm));
    let firms: Vec<Firm> = (0..request.firms).into_par_iter().map(new_firm).collect();
    let describe = |year: usize| {
        let assets = |keep: &dyn Fn(&&Firm) -> bool| {
            firms.iter().filter(keep).filter_map(|firm| firm.counted_assets(year)).collect::<Vec<_>>()
        };
        let skewness: [f64; 5] =
            std::array::from_fn(|country| summary::shape(&assets(&|firm| firm.country == country)).0);
        (quantiles(&mut assets(&|_| true), &[0.2, 0.4, 0.6, 0.8], QuantileType::Averaged), skewness)
    };
    let distributions: Vec<(Vec<f64>, [f64; 5])> = (0..years.len()).into_par_iter().map(describe).collect();

    let mut table = Table::generate(&COLUMNS, &WHOLE_NUMBERS, firms.len(), |number, rows| {
        let (firm, mut stream) = (&firms[number], request.seed.stream(2 * number + 1));
        // Firm effects go with size, so random effects and pooled least squares are biased.
        let own: [f64; 4] = std::array::from_fn(|_| 0.5 * firm.log_size + 0.2 * stream.normal());
        let incorporated = years[0] - stream.below(30) as i64;
        for (year, (cuts, skewness)) in distributions.iter().enumerate() {
            let (assets, debt) = (exp(firm.log_assets[year + 1]), public_debt(firm.country, year));
            let (rank, skewness) = (bin_of(cuts, assets) as f64 / 4.0, skewness[firm.country]);
            let effect = |[beta, delta, kappa, phi]: Effects| {
                debt * (beta + delta * rank + (kappa + phi * rank) * skewness)
            };
            let mut outcome = |place: usize, effects: Effects, scale: f64| {
                exp(log(scale)
                    + own[place]
                    + 0.5 * firm.log_assets[year]
                    + 0.02 * year as f64
                    + effect(effects)
                    + NOISE * stream.normal())
            };
            let (sales, liabilities) = (outcome(0, ON_SALES, 1.5), outcome(1, ON_LIABILITIES, 0.55).round());
            let employment = outcome(2, ON_EMPLOYMENT, 1e-4);
            let rate = 0.01 + 0.002 * own[3] + effect(ON_INTEREST_RATE) + 0.002 * stream.normal();
            let (assets, current) = (assets.round(), (0.6 * liabilities).round());
            let fault = |number: usize, wrong: f64, right: f64| {
                if firm.faults[year] == number { wrong } else { right }
            };
            rows.push([
                number as f64 + 1.0,
                years[year] as f64,
                firm.country as f64,
                firm.nace,
                incorporated as f64,
                debt,
                assets,
                fault(1, 0.0, (1.02 * sales).round()),
                sales.round(),
                fault(2, f64::NAN, (100.0 * employment).round() / 100.0),
                fault(3, 2.0 * assets, (0.3 * assets).round()),
                (0.03 * assets).round(),
                assets,
                assets - liabilities,
                fault(4, 1000.0 * current, current),
                liabilities - current,
                (0.04 * assets).round(),
                (100.0 * rate * liabilities).round() / 100.0,
                f64::from(firm.faults[year] > 0),
            ]);
        }
    });
    let countries: Vec<u32> = firms.iter().flat_map(|firm| vec![firm.country as u32; years.len()]).collect();
    table.set("country", Column::text(COUNTRIES.map(|country| country.0)).take(&countries));
    table
}
