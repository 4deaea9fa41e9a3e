//! The tables that have a row for each shock, variable and horizon.

use rayon::prelude::*;

use crate::error::counted;
use crate::estimators::identify::{Bounds, Ellipsoid, IdentifiedSet, Median, Response};
use crate::stages::contract::Output;
use crate::table::{Column, Table};

pub const KEYS: [&str; 3] = ["shock", "variable", "horizon"];
pub const BOUNDS: [&str; 3] = ["lower", "median", "upper"];
pub const INTERVAL: [&str; 2] = ["conf_low", "conf_high"];

pub struct Layout<'a> {
    pub shocks: &'a [&'a String],
    pub variables: &'a [String],
    pub horizons: usize,
}

impl Layout<'_> {
    fn cells(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        let (n, periods) = (self.variables.len(), self.horizons + 1);
        (0..self.shocks.len() * n * periods)
            .map(move |cell| (cell / (n * periods), cell / periods % n, cell % periods))
    }

    fn table(&self, bounds: &[[f64; 3]]) -> Table {
        let keys = [
            Column::text(self.cells().map(|cell| self.shocks[cell.0])),
            Column::text(self.cells().map(|cell| &self.variables[cell.1])),
            Column::counts(self.cells().map(|cell| cell.2)),
        ];
        let values = [0, 1, 2].map(|j| Column::number(bounds.iter().map(|row| row[j])));
        Table::from_columns(KEYS.into_iter().zip(keys).chain(BOUNDS.into_iter().zip(values)))
    }

    pub fn add_responses(
        &self,
        output: &mut Output,
        set: &IdentifiedSet,
        median: &Median,
        ellipsoid: Option<&Ellipsoid>,
    ) {
        let single =
            |(shock, variable, horizon)| Response::single(shock, variable, horizon, self.variables.len());
        let responses: Vec<Response> = self.cells().map(single).collect();
        let bounds: Vec<Bounds> = responses.par_iter().map(|response| set.bounds(response)).collect();
        let medians = set.median_responses(median, self.horizons);
        let row = |((shock, variable, horizon), bounds): ((usize, usize, usize), &Bounds)| {
            [bounds.values[0], medians[horizon][(variable, shock)], bounds.values[1]]
        };
        let mut table = self.table(&self.cells().zip(&bounds).map(row).collect::<Vec<_>>());
        if let Some(ellipsoid) = ellipsoid {
            let confidence = set.confidence(ellipsoid, &responses, &bounds);
            for (side, name) in INTERVAL.into_iter().enumerate() {
                table.set(name, Column::number(confidence.intervals.iter().map(|interval| interval[side])));
            }
            if ellipsoid.is_flat {
                let cause = "the VAR's covariance is singular, so the confidence sets are too narrow";
                output.warnings.push(format!("{cause}: use more firms or fewer lags, or its `vcov` \"iid\""));
            }
            if confidence.unconverged > 0 {
                output.warnings.push(format!(
                    "the search did not converge for {} of the confidence sets, of {}; these may be too narrow",
                    counted(confidence.unconverged, "end"),
                    2 * responses.len()
                ));
            }
        }
        if median.admissible_share.is_nan() {
            output
                .warnings
                .push("sampling did not reach the set, so its median may miss some part of it".into());
        }
        output.tables.insert("responses".to_owned(), table);
    }

    pub fn variance(&self, set: &IdentifiedSet, median: &Median) -> Table {
        let of_shock = |shock| set.variance_shares(shock, median, self.horizons);
        self.table(&(0..self.shocks.len()).into_par_iter().flat_map_iter(of_shock).collect::<Vec<_>>())
    }
}
