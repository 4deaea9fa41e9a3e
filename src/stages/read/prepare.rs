//! From the table as it was read to the one that the study gets: units, periods, ranges, and one row for each firm
//! and period.

use super::Read;
use super::gather::Draft;
use crate::error::{At, Error, Result, counted, fail};
use crate::expr::Evaluator;
use crate::formats::calendar::{Calendar, are_packed_dates};
use crate::formats::{ColumnType, Field, Wanted};
use crate::stages::contract::Output;
use crate::table::{Column, PanelKeys, Table, shortest};

impl Draft {
    /// Replaces a column and keeps the notes on it, or drops it and keeps the problem.
    fn revise(&mut self, name: &str, revised: Result<(Column, Vec<String>)>) {
        match revised {
            Ok((column, notes)) => {
                self.loaded.table.set(name, column);
                self.notes.extend(notes);
            }
            Err(error) => {
                self.loaded.table.remove(name);
                self.problems.push(error);
            }
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.loaded.table.columns().contains_key(name)
    }
}

impl Read {
    /// All but the handling of repeated rows. It goes on after a problem, so that all can be listed.
    pub(super) fn prepare(&self, mut draft: Draft) -> Result<Draft> {
        if draft.loaded.table.rows() == 0 && draft.problems.is_empty() {
            fail!("none of its variables has a value in any period"; "check the export, or set wide = false");
        }
        self.count_periods(&mut draft);
        if self.has_path() {
            self.unify_dates(&mut draft);
            self.rescale(&mut draft);
            // Which rows have to pass the other checks is unknown without the columns that `where` needs.
            if self.lacks_condition(&draft) && !draft.problems.is_empty() {
                return Ok(draft);
            }
            draft = self.keep_rows(draft).at("where")?;
        }
        draft.problems.extend(self.schema.iter().flat_map(|schema| schema.range_errors(&draft.loaded)));
        if let Some(keys) = self.keys()?.filter(|keys| draft.has(&keys.id) && draft.has(&keys.time)) {
            draft.problems.extend(draft.loaded.table.check_keys(&keys, |row| draft.loaded.place(row)).err());
        }
        for (name, column) in self.schema.iter().flat_map(|schema| &schema.columns) {
            draft
                .loaded
                .table
                .variable_labels
                .extend(column.label.clone().map(|label| (name.clone(), label)));
        }
        Ok(draft)
    }

    fn count_periods(&self, draft: &mut Draft) {
        let Some((name, column)) =
            self.time.as_ref().and_then(|time| Some((time, draft.loaded.table.columns().get(time)?)))
        else {
            return;
        };
        let step = self.step.filter(|_| self.has_path());
        if step.is_none() && are_packed_dates(column) {
            draft.warnings.push(format!(
                "`{name}` looks like dates, such as {}, but counts as plain numbers, so lags will miss: set `step`",
                column.cell((0..column.len()).find(|&row| !column.is_missing(row)).unwrap_or_default())
            ));
        }
        let periods =
            Calendar { name, step, order: self.date_order, places: &draft.loaded.places }.periods(column);
        draft.revise(name, periods);
    }

    fn unify_dates(&self, draft: &mut Draft) {
        for name in self.named_columns().keys() {
            if let Ok(column) = draft.loaded.table.column(name)
                && self.declared_type(name) == Some(ColumnType::Date)
                && !self.is_key(name)
            {
                let dates =
                    Calendar { name, step: None, order: self.date_order, places: &draft.loaded.places }
                        .dates(column);
                draft.revise(name, dates);
            }
        }
    }

    fn rescale(&self, draft: &mut Draft) {
        for name in self.named_columns().keys() {
            let (Some(scale), Ok(values)) = (self.scale_of(name), draft.loaded.table.numbers(name)) else {
                continue;
            };
            // A thousandth is not a double, but a thousand is: dividing by it gives what the other unit's file has.
            let divisor =
                Some((1.0 / scale).round()).filter(|divisor| scale.abs() < 1.0 && 1.0 / divisor == scale);
            let scaled =
                Column::number(values.iter().map(|x| divisor.map_or(x * scale, |divisor| x / divisor)));
            let column_type = self.declared_type(name);
            let wanted = Wanted { name: (*name).to_owned(), position: 0, column_type, is_id: false };
            let field = Field::from_typed(&scaled, &wanted, Default::default(), &draft.loaded.places);
            let note = format!("`{name}` is multiplied by {}", shortest(scale));
            draft.revise(name, field.map(|field| (field.column, vec![note])));
        }
    }

    fn keep_rows(&self, mut draft: Draft) -> Result<Draft> {
        let Some(only) = &self.only else { return Ok(draft) };
        let (rows, kept) =
            (draft.loaded.table.rows(), Evaluator::new(&draft.loaded.table).subset(Some(only))?);
        draft.loaded = draft.loaded.filter(|row| kept[row]);
        if draft.loaded.table.rows() == 0 {
            fail!("`where` keeps none of its {}", counted(rows, "row"); "check the condition against `pipeline inspect`");
        }
        draft.notes.push(format!("`where` left out {}", counted(rows - draft.loaded.table.rows(), "row")));
        Ok(draft)
    }

    pub(super) fn finish(&self, draft: Draft) -> Result<Output> {
        let mut draft = self.prepare(draft)?;
        let table = self.settle(&mut draft)?;
        Error::all(draft.problems.into_iter().map(Err::<(), _>))?;
        Ok(Output {
            notes: draft.notes,
            warnings: draft.warnings,
            ..Output::new(table.extent()).with("data", table)
        })
    }

    /// The keys of a prepared draft, if every row has them.
    pub(super) fn sound_keys(&self, draft: &Draft) -> Result<Option<PanelKeys>> {
        let are_sound = |keys: &PanelKeys| {
            draft.problems.is_empty() || draft.loaded.table.check_keys(keys, |_| String::new()).is_ok()
        };
        Ok(self.keys()?.filter(are_sound))
    }

    /// The panel or, with a problem that prevents it, the rows as they are.
    pub(super) fn settle(&self, draft: &mut Draft) -> Result<Table> {
        // Which rows are repeated may turn on a column that has a problem.
        let is_decidable =
            draft.problems.is_empty() || (self.duplicates.is_none() && !self.lacks_condition(draft));
        let Some(keys) = self.sound_keys(draft)?.filter(|_| is_decidable) else {
            return Ok(draft.loaded.table.clone());
        };
        let table = match self.index(draft.loaded.clone(), &keys, &mut draft.notes) {
            Ok(table) => table,
            Err(error) => {
                draft.problems.push(error);
                return Ok(draft.loaded.table.clone());
            }
        };
        let panel = table.panel()?;
        let is_spaced = panel
            .firms()
            .flat_map(|rows| rows.skip(1))
            .all(|row| panel.period(row) - panel.period(row - 1) > 1);
        if is_spaced && draft.warnings.is_empty() && table.rows() > panel.firm_count() {
            draft.warnings.push(format!(
                "no firm has two periods in a row, so every first lag is missing: check `{}` and `step`",
                keys.time
            ));
        }
        Ok(table)
    }

    /// Whether a column that `where` needs is absent.
    fn lacks_condition(&self, draft: &Draft) -> bool {
        self.only.as_ref().is_some_and(|only| !only.columns().iter().all(|name| draft.has(name)))
    }
}
