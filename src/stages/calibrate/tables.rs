//! The tables of one estimate.

use super::Calibrate;
use super::findings::Agreement;
use super::search::Search;
use crate::models::Model;
use crate::models::calibration::{Accuracy, Calibration, Problem, Target};
use crate::numerics::distributions::critical_value;
use crate::numerics::least_squares::Minimum;
use crate::stages::contract::{Plan, Shape};
use crate::stages::support::economy;
use crate::table::{Column, Table};

const SEARCH_STATS: [&str; 8] = [
    "objective",
    "iterations",
    "evaluations",
    "hansen",
    "hansen_df",
    "hansen_p",
    "searches",
    "searches_agreeing",
];
const PARAMETERS: [&str; 8] = [
    "estimate",
    "std_error",
    "lower",
    "upper",
    "conf_low",
    "conf_high",
    "std_error_data",
    "std_error_simulation",
];
const FIT: [&str; 5] = ["target", "model", "gap", "weight", "std_error"];
const SEARCHES: [&str; 4] = ["objective", "iterations", "converged", "agrees"];

pub fn search_stats(
    fit: &Calibration,
    agreement: &Agreement,
) -> impl Iterator<Item = (&'static str, f64)> + use<> {
    let ([hansen, df, p], best) = (fit.inference.overidentification, &fit.minimum);
    let [evaluations, searches, agreeing] =
        [fit.evaluations, fit.searches.len(), agreement.count()].map(|n| n as f64);
    SEARCH_STATS.into_iter().zip([
        best.cost,
        best.iterations as f64,
        evaluations,
        hansen,
        df,
        p,
        searches,
        agreeing,
    ])
}

pub fn accuracy_shape(targets: &[String]) -> Shape {
    Shape::keyed(&["moment"], ["r2", "rmse"]).with_rows(targets)
}

pub fn accuracy_table(targets: &[Target], accuracy: &[Accuracy]) -> Table {
    Table::from_columns([
        ("moment", Column::text(targets.iter().map(|target| &target.moment))),
        ("r2", Column::number(accuracy.iter().map(|accuracy| accuracy.r2))),
        ("rmse", Column::number(accuracy.iter().map(|accuracy| accuracy.rmse))),
    ])
}

/// A table with a `key` column, and then the `columns` that `row` gives for each of its rows.
fn keyed<const N: usize>(key: (&str, Column), columns: [&str; N], row: impl Fn(usize) -> [f64; N]) -> Table {
    let rows: Vec<[f64; N]> = (0..key.1.len()).map(row).collect();
    let numbers = columns
        .into_iter()
        .enumerate()
        .map(|(j, name)| (name, Column::number(rows.iter().map(|row| row[j]))));
    Table::from_columns([key].into_iter().chain(numbers))
}

impl Calibrate {
    pub(super) fn plan_tables(&self, plan: &mut Plan, model: &dyn Model, targets: &[String]) {
        plan.output("parameters", Shape::keyed(&["name"], PARAMETERS).with_rows(self.free.keys()));
        plan.output("fit", Shape::keyed(&["moment"], FIT).with_rows(targets));
        plan.output("jacobian", Shape::keyed(&["moment", "parameter"], ["derivative", "elasticity"]));
        plan.output("stats", Shape::stats(economy::moment_names(model).chain(SEARCH_STATS)));
        economy::plan_solution(plan, model);
        if self.draws() > 0 {
            let columns = SEARCHES.into_iter().chain(self.free.keys().map(String::as_str));
            plan.output("searches", Shape::keyed(&["search"], columns));
        }
    }

    fn searches_table(&self, searches: &[Minimum], agreement: &Agreement) -> Table {
        let columns = [
            Column::number(searches.iter().map(|search| search.cost)),
            Column::counts(searches.iter().map(|search| search.iterations as usize)),
            Column::counts(searches.iter().map(|search| search.converged.into())),
            Column::counts(agreement.agrees.iter().map(|&agrees| agrees.into())),
        ];
        let mut table = Table::from_columns([("search", Column::counts(1..=searches.len()))]);
        SEARCHES.into_iter().zip(columns).for_each(|(name, column)| table.set(name, column));
        for (j, name) in self.free.keys().enumerate() {
            table.set(name, Column::number(searches.iter().map(|search| search.point[j])));
        }
        table
    }

    pub(super) fn tables(
        &self,
        problem: &Problem,
        fit: &Calibration,
        agreement: &Agreement,
    ) -> Vec<(&'static str, Table)> {
        let (targets, inference, estimates) = (&problem.targets, &fit.inference, &fit.minimum.point);
        let moments: Vec<f64> = targets.iter().map(|target| fit.solution.moment(&target.moment)).collect();
        let (errors, free) = (inference.std_errors(), self.free.len());
        let parameters = keyed(("name", Column::text(self.free.keys())), PARAMETERS, |j| {
            let (x, [lower, upper], reach) = (estimates[j], self.free[j], critical_value(None) * errors[j]);
            let [data, noise] =
                [inference.data_variances[j], inference.simulation_variances[j]].map(f64::sqrt);
            [x, errors[j], lower, upper, x - reach, x + reach, data, noise]
        });
        let gaps = keyed(("moment", Column::text(targets.iter().map(|target| &target.moment))), FIT, |i| {
            let error = problem.covariance.as_ref().map_or(f64::NAN, |covariance| covariance[(i, i)].sqrt());
            [targets[i].value, moments[i], moments[i] - targets[i].value, targets[i].weight, error]
        });
        let cells = || (0..targets.len() * free).map(|cell| (cell / free, cell % free));
        let elasticity = |(i, j): (usize, usize)| inference.jacobian[(i, j)] * estimates[j] / moments[i];
        let jacobian = Table::from_columns([
            ("moment", Column::text(cells().map(|(i, _)| &targets[i].moment))),
            ("parameter", Column::text(self.free.keys().cycle().take(targets.len() * free))),
            ("derivative", Column::number(cells().map(|cell| inference.jacobian[cell]))),
            ("elasticity", Column::number(cells().map(elasticity))),
        ]);
        let mut tables = vec![("parameters", parameters), ("fit", gaps), ("jacobian", jacobian)];
        tables
            .extend((self.draws() > 0).then(|| ("searches", self.searches_table(&fit.searches, agreement))));
        tables.extend(
            (self.search() == Search::Auxiliary)
                .then(|| ("auxiliary", accuracy_table(targets, &fit.accuracy))),
        );
        tables
    }
}
