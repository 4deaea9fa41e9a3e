//! Synthetic stand-ins for data that cannot ship. Each has its truth in columns whose names start with `true_`.

mod amadeus;
mod ar1;
mod cbi;
mod compustat;
mod manufacturers;
mod narrative;
mod real_estate;
mod sabi;

use std::ops::RangeInclusive;

use crate::error::{Error, Result};
use crate::numerics::markov::Ar1;
use crate::numerics::random::Seed;
use crate::table::{PanelKeys, Table};

pub const PRESETS: &[&Preset] = &[
    &cbi::PRESET,
    &amadeus::PRESET,
    &ar1::PRESET,
    &compustat::PRESET,
    &sabi::PRESET,
    &narrative::PRESET,
    &real_estate::PRESET,
];

pub struct Preset {
    pub name: &'static str,
    /// A panel's first two columns are its id and its time.
    pub columns: &'static [&'static str],
    pub is_panel: bool,
    /// The first and the last year, where the spec gives none.
    pub years: [i32; 2],
    /// A panel's rows come in order of id and time.
    pub generate: fn(&Request) -> Table,
}

pub struct Request {
    /// How many firms appear in all.
    pub firms: usize,
    pub years: RangeInclusive<i64>,
    /// Whether to add the faults of real accounts.
    pub dirt: bool,
    /// For the preset "ar1".
    pub process: Ar1,
    /// For "cbi": the standard deviation of a lasting wedge on each firm's log capital.
    pub capital_wedge: f64,
    pub seed: Seed,
}

impl Preset {
    pub fn named(name: &str) -> Result<&'static Self> {
        let found = PRESETS.iter().copied().find(|preset| preset.name == name);
        found.ok_or_else(|| Error::unknown("preset", name, PRESETS.iter().map(|preset| preset.name)))
    }

    pub fn keys(&self) -> Option<PanelKeys> {
        self.is_panel.then(|| PanelKeys { id: self.columns[0].into(), time: self.columns[1].into() })
    }
}
