//! One estimate for each row of a table of economies: a Monte Carlo study of the estimator.

use super::search::Search;
use super::{Calibrate, findings, tables, targets};
use crate::error::{At, Result, counted, fail};
use crate::models::Model;
use crate::models::calibration::Problem;
use crate::models::evaluation::Evaluation;
use crate::numerics::least_squares::Minimum;
use crate::numerics::summary;
use crate::stages::contract::{Output, Plan};
use crate::stages::support::economy;
use crate::stages::support::evaluations::Stored;
use crate::table::{Column, Table};

impl Calibrate {
    fn new_columns(&self, model: &dyn Model) -> impl Iterator<Item = String> {
        let estimates = self.free.keys().map(|name| format!("estimated_{name}"));
        let moments = economy::moment_names(model).map(|name| format!("fitted_{name}"));
        estimates.chain(moments).chain(["objective", "at_bound"].map(str::to_owned))
    }

    pub(super) fn plan_replications(&self, plan: &mut Plan, model: &dyn Model) -> Result<()> {
        plan.state("model", [model.about().name]);
        plan.is_random |= model.is_random();
        plan.extend("data", targets::ROWS, self.new_columns(model))
    }

    pub(super) fn replicate(
        &self,
        problem: Problem,
        rows: &Table,
        names: &[String],
        solves: &Stored,
    ) -> Result<Output> {
        let model = problem.model;
        let columns = names.iter().map(|name| rows.numbers(&economy::moment_column(model, name)));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let set = |row: usize| {
            let values: Vec<f64> = columns.iter().map(|column| column[row]).collect();
            let is_whole = values.iter().all(|x| x.is_finite());
            let weighted = is_whole.then(|| self.weighted(names, &values, &problem)).transpose();
            weighted.map_err(|error| error.within(format!("in row {}", row + 1)))
        };
        let sets = (0..rows.rows()).map(set).collect::<Result<Vec<_>>>()?;
        let whole = sets.iter().flatten().count();
        if whole == 0 {
            fail!("no row has all of the targets"; "choose other `moments`");
        }
        // The mean row lends its weights to the test of the auxiliary model.
        let mean =
            |j: usize| summary::mean(&sets.iter().flatten().map(|set| set[j].value).collect::<Vec<_>>());
        let targets = self.weighted(names, &(0..names.len()).map(mean).collect::<Vec<_>>(), &problem)?;
        let problem = Problem { targets, ..problem };
        let found = problem.replicate(&sets, &self.method(model), solves).at(self.key_of_starts())?;

        let row = |(minimum, evaluation): &(Minimum, Evaluation)| {
            let moments = (0..model.about().moments.len()).map(|place| evaluation.moment(place));
            let ending = [minimum.cost, problem.at_bound(&minimum.point).len() as f64];
            minimum.point.iter().copied().chain(moments).chain(ending).collect::<Vec<f64>>()
        };
        let cells: Vec<Option<Vec<f64>>> = found.fits.iter().map(|fit| fit.as_ref().map(row)).collect();
        let column =
            |j: usize| Column::number(cells.iter().map(|row| row.as_ref().map_or(f64::NAN, |row| row[j])));
        let data =
            Table::from_columns(self.new_columns(model).enumerate().map(|(j, name)| (name, column(j))));
        let mut output = Output::new(counted(whole, "estimate")).with("data", data);

        let count = |is: &dyn Fn(&Minimum, &Evaluation) -> bool| {
            let count =
                found.fits.iter().flatten().filter(|(minimum, evaluation)| is(minimum, evaluation)).count();
            (count > 0).then(|| format!("{count} of {}", counted(whole, "estimate")))
        };
        let shortfall = count(&|minimum, evaluation| !minimum.converged || evaluation.unconverged.is_some())
            .map(|some| {
                format!("in {some}, `max_iterations` stopped the search or the model did not converge")
            });
        economy::accept(&mut output, shortfall.as_ref(), self.allow_unconverged)?;
        let lacking = (whole < sets.len()).then(|| {
            format!("{} without an estimate, for want of a target", counted(sets.len() - whole, "row"))
        });
        let unsolved = count(&|minimum, _| minimum.cost.is_nan())
            .map(|some| format!("the model lacks a targeted moment at {some}"));
        output.warnings.extend(lacking.into_iter().chain(unsolved));
        output.warnings.extend(findings::poor_cubics(&problem.targets, &found.accuracy));
        let at_bound = count(&|minimum, _| !problem.at_bound(&minimum.point).is_empty());
        output.notes.extend(
            found
                .notes
                .into_iter()
                .chain(at_bound.map(|some| format!("a parameter is at a bound in {some}"))),
        );
        if self.search() == Search::Auxiliary {
            output = output.with("auxiliary", tables::accuracy_table(&problem.targets, &found.accuracy));
        }
        Ok(output)
    }
}
