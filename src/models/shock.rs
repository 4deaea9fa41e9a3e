//! Aggregate shocks, which `counterfactual` follows through a model.

use super::TableLayout;
use crate::numerics::random::Seed;

/// A shock that a model knows.
pub struct ShockKind {
    pub name: &'static str,
    pub meaning: &'static str,
    /// It strikes at random, year after year. Otherwise it is a path that nobody foresaw.
    pub recurs: bool,
    /// How many years to follow it: by default, at least and at most.
    pub years: [usize; 3],
    pub tables: &'static [TableLayout],
}

pub struct Shock<'a> {
    pub name: &'a str,
    /// Its values from year 0 on; empty if it recurs.
    pub path: &'a [f64],
    pub years: usize,
    pub seed: Seed,
}
