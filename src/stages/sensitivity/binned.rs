//! Controlled binned means of the draws' outcomes.

use super::Sensitivity;
use crate::error::{At, Result, counted};
use crate::estimators::Series;
use crate::estimators::binned::{self, Bin};
use crate::expr::Evaluator;
use crate::numerics::distributions::critical_value;
use crate::stages::contract::{Output, Plan, Shape};
use crate::stages::support::estimation::undefined_note;
use crate::stages::support::settings::{check_count, check_distinct, invalid, nothing_in};
use crate::table::{Column, Table};

const KEYS: [&str; 3] = ["outcome", "variable", "bin"];
const VALUES: [&str; 6] = ["value", "n_obs", "estimate", "std_error", "conf_low", "conf_high"];

impl Sensitivity {
    fn over(&self) -> Vec<String> {
        self.over.clone().unwrap_or_else(|| self.varied())
    }

    /// `draws` is the shape of `data`, or of the `table`.
    pub(super) fn plan_binned(&self, plan: &mut Plan, draws: &Shape) -> Result<()> {
        let (outcomes, over) = (self.outcomes.expressions(), self.over());
        if outcomes.is_empty() {
            let is_wanted = self.table.is_some() || self.over.is_some() || self.bins.is_some();
            return if is_wanted { Err(nothing_in("outcomes", "[\"output_loss\"]")) } else { Ok(()) };
        }
        if !self.each.is_empty() {
            return Err(invalid(
                "outcomes",
                "of no use with `each`, which holds the other parameters still",
                "left out",
            ));
        }
        if over.is_empty() {
            return Err(nothing_in("over", "[\"s\", \"e\"]"));
        }
        check_distinct("over", &over)?;
        check_distinct("outcomes", &self.outcomes.names())?;
        self.bins.map_or(Ok(()), |bins| check_count("bins", bins, 2..=100))?;
        over.iter().try_for_each(|name| draws.require(name)).at("over")?;
        outcomes.iter().try_for_each(|outcome| draws.check(outcome)).at("outcomes")?;
        if self.table.is_some() {
            plan.read("table", outcomes.iter().flat_map(|outcome| outcome.columns()).chain(&over))?;
        }
        // A bin of a few firms' rows would describe them.
        plan.output("binned", Shape { is_firm_level: draws.is_firm_level, ..Shape::keyed(&KEYS, VALUES) });
        Ok(())
    }

    pub(super) fn add_binned(&self, mut output: Output, draws: &Table) -> Result<Output> {
        let (outcomes, evaluator) = (self.outcomes.names(), Evaluator::new(draws));
        if outcomes.is_empty() {
            return Ok(output);
        }
        let series = |name: String| Ok(Series { values: draws.numbers(&name)?.clone(), name });
        let over = self.over().into_iter().map(series).collect::<Result<Vec<_>>>().at("over")?;
        let mut rows: Vec<(&String, Bin)> = Vec::new();
        for (name, outcome) in outcomes.iter().zip(self.outcomes.expressions()) {
            let values = evaluator.numbers(outcome).at("outcomes")?;
            let found = binned::controlled_means(&values, &over, self.bins.unwrap_or(10));
            let (bins, used) = found.map_err(|error| error.within(format!("`{name}`"))).at("outcomes")?;
            let lost = draws.rows() - used;
            output.notes.extend(
                (lost > 0)
                    .then(|| format!("`{name}` leaves out {} with a missing value", counted(lost, "draw"))),
            );
            rows.extend(bins.into_iter().map(|bin| (name, bin)));
        }
        output.notes.extend(undefined_note(&evaluator));
        let each = |of: &dyn Fn(&Bin) -> f64| Column::number(rows.iter().map(|(_, bin)| of(bin)));
        let reach = critical_value(None);
        let columns = [
            Column::text(rows.iter().map(|(name, _)| name)),
            Column::text(rows.iter().map(|(_, bin)| &over[bin.variable].name)),
            Column::counts(rows.iter().map(|(_, bin)| bin.number)),
            each(&|bin| bin.value),
            Column::counts(rows.iter().map(|(_, bin)| bin.count)),
            each(&|bin| bin.estimate),
            each(&|bin| bin.std_error),
            each(&|bin| bin.estimate - reach * bin.std_error),
            each(&|bin| bin.estimate + reach * bin.std_error),
        ];
        Ok(output.with("binned", Table::from_columns(KEYS.into_iter().chain(VALUES).zip(columns))))
    }
}
