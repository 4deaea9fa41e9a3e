//! Structural models, behind the one trait that `solve`, `simulate`, `calibrate` and the like use.

pub mod calibration;
pub mod collateral;
pub mod crowding_out;
mod economy;
pub mod evaluation;
pub mod firm_dynamics;
pub mod friction_shocks;
mod parameter;
pub mod process;
pub mod shock;

use std::ops::RangeInclusive;

pub use economy::Economy;
pub use parameter::{Domain, Parameter, Value, parameter};

use crate::error::{Error, Result};
use crate::numerics::algebra::Matrix;
use crate::numerics::random::Seed;
use crate::table::Table;
use process::Chain;
use shock::{Shock, ShockKind};

const MODELS: &[&dyn Model] = &[
    &firm_dynamics::FirmDynamics,
    &friction_shocks::FrictionShocks,
    &collateral::Collateral,
    &crowding_out::CrowdingOut,
];

pub fn all() -> impl Iterator<Item = &'static dyn Model> {
    MODELS.iter().copied()
}

pub fn named(name: &str) -> Result<&'static dyn Model> {
    all()
        .find(|model| model.about().name == name)
        .ok_or_else(|| Error::unknown("model", name, all().map(|model| model.about().name)))
}

/// A table's name, the columns that name its rows, and its other columns.
pub type TableLayout = (&'static str, &'static [&'static str], &'static [&'static str]);

/// What a model says of itself, for checking specs and for the reference.
pub struct About {
    pub name: &'static str,
    /// What it is, in a line.
    pub summary: &'static str,
    pub parameters: &'static [Parameter],
    /// The name and meaning of each moment.
    pub moments: &'static [(&'static str, &'static str)],
    /// The few moments that sum a solution up.
    pub headline: &'static [&'static str],
    pub tables: &'static [TableLayout],
    /// The name and meaning of each column of a simulated panel, `firm` and `year` first.
    pub panel_columns: &'static [(&'static str, &'static str)],
}

/// Parameters in; a solution and named moments out.
pub trait Model: Sync {
    fn about(&self) -> About;
    fn solve(&self, economy: &Economy, detail: Detail) -> Result<Solution>;
    /// A panel in order of firm and year, and the warnings and shortfall of the solution behind it.
    fn simulate(&self, economy: &Economy, sampling: &Sampling) -> Result<(Table, Solution)>;

    /// Whether a spec may give it a `process`. Otherwise its parameters describe its shocks.
    fn takes_process(&self) -> bool {
        false
    }

    /// The productivity process to use when the spec names none.
    fn default_process(&self) -> Result<Chain> {
        Chain::new(vec![0.0], Matrix::identity(1, 1))
    }

    /// Whether a solve draws random numbers, which it takes from [`Economy::draws`].
    fn is_random(&self) -> bool {
        false
    }

    /// How far to move a parameter for a derivative, where moments are too jagged for a small step.
    fn difference_step(&self, _parameter: &str) -> Option<f64> {
        None
    }

    /// The aggregate shocks that [`Self::respond`] follows.
    fn shocks(&self) -> &'static [ShockKind] {
        &[]
    }

    /// The moments of the economy before the shock, and the shock's tables.
    fn respond(&self, _economy: &Economy, shock: &Shock) -> Result<Solution> {
        Err(Error::unknown("shock", shock.name, self.shocks().iter().map(|kind| kind.name)))
    }

    fn has_planner(&self) -> bool {
        false
    }

    /// The moments that are defined when a planner reallocates the economy's inputs.
    fn planner(&self, _economy: &Economy) -> Result<Solution> {
        Err(no_planner(self.about().name))
    }
}

/// Runs `work` on a thread of the pool. From outside it, each of a solve's many short parallel loops would put this
/// thread to sleep and wake another, which can take longer than the loop.
fn on_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    rayon::scope(|_| work())
}

pub fn no_planner(model: &str) -> Error {
    Error::new(format!("the model `{model}` has no planner")).remedy("change its `parameters` instead")
}

/// The panel to draw from an economy.
pub struct Sampling {
    /// How many there are in each year.
    pub firms: usize,
    pub years: RangeInclusive<i64>,
    /// Years before the first that is kept; `None` for the model's own number.
    pub burn_in: Option<usize>,
    pub seed: Seed,
}

impl Sampling {
    /// The first year to simulate, for a model whose own burn-in is `usual`.
    pub fn start(&self, usual: usize) -> i64 {
        self.years.start() - self.burn_in.unwrap_or(usual) as i64
    }

    /// The id of the firm that took the `place` in the year `born`. A place has at most one entrant a year, so ids
    /// are distinct, and rise with the rows.
    pub fn id(&self, place: usize, born: i64) -> f64 {
        let (first, last) = (*self.years.start(), *self.years.end());
        (place as i64 * (last - first + 1) + (born - first).max(0) + 1) as f64
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// A search needs no tables.
    Moments,
    Tables,
}

#[derive(Default)]
pub struct Solution {
    pub moments: Vec<(&'static str, f64)>,
    pub tables: Vec<(&'static str, Table)>,
    pub warnings: Vec<String>,
    /// How far the solver got, if it did not converge.
    pub unconverged: Option<String>,
}

impl Solution {
    /// NaN for a moment that this solution does not define.
    pub fn moment(&self, name: &str) -> f64 {
        self.moments.iter().find(|moment| moment.0 == name).map_or(f64::NAN, |moment| moment.1)
    }
}
