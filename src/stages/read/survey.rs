//! How a file would be read, with the keys that were left out guessed.

use std::cell::RefCell;

use super::Read;
use super::gather::Draft;
use crate::error::{Error, Result};
use crate::formats;
use crate::formats::calendar::{Moment, Step, are_packed_dates};
use crate::formats::schema::loosely;
use crate::table::{Column, Groups, PanelKeys, Table};

/// Names of ids and of periods, [`loosely`] written, the likeliest first.
const IDS: [&str; 20] = [
    "firm",
    "firmid",
    "gvkey",
    "bvdidnumber",
    "bvdid",
    "númerobvd",
    "códigonif",
    "nif",
    "cif",
    "permno",
    "id",
    "isin",
    "cusip",
    "companyid",
    "plant",
    "ticker",
    "tic",
    "company",
    "companyname",
    "empresa",
];
const TIMES: [&str; 17] = [
    "datacqtr",
    "datafqtr",
    "year",
    "fyear",
    "año",
    "ano",
    "anio",
    "ejercicio",
    "yr",
    "quarter",
    "month",
    "period",
    "time",
    "date",
    "datadate",
    "fecha",
    "t",
];

pub struct Survey {
    pub format: String,
    /// As far as it could be read, with any repeated rows.
    pub table: Table,
    /// The keys that were guessed, with their values.
    pub guesses: Vec<(&'static str, String)>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// Why the stage would fail.
    pub problems: Vec<Error>,
    pub panel: Option<PanelShape>,
}

#[derive(serde::Serialize)]
pub struct PanelShape {
    pub firms: usize,
    /// The first and the last period, as people write them.
    pub span: [String; 2],
    pub periods: usize,
    /// The fewest, the median and the most periods of a firm.
    pub lengths: [usize; 3],
    pub firms_with_gaps: usize,
    /// Periods that a firm lacks between its first and its last.
    pub skipped_periods: usize,
    /// Rows that repeat another's firm and period.
    pub repeats: usize,
}

impl Read {
    pub fn survey(mut self) -> Result<Survey> {
        let mut guesses = self.guess_keys()?;
        self.check_settings()?;
        let draft = self.gather()?;
        if let Some(step) = self.step.is_none().then(|| self.guess_step(&draft.loaded.table)).flatten() {
            self.step = Some(step);
            guesses.push(("step", step.name().to_owned()));
        }
        let mut draft = self.prepare(draft).map_err(|error| error.within(self.path.written.display()))?;
        let table = self.settle(&mut draft)?;
        let rows = if table.rows() == draft.loaded.table.rows() { &table } else { &draft.loaded.table };
        let panel = self.sound_keys(&draft)?.map(|keys| self.panel_shape(rows, &keys)).transpose()?;
        let Draft { format, notes, warnings, problems, .. } = draft;
        Ok(Survey { format, table, guesses, notes, warnings, problems, panel })
    }

    /// The names in the first file. Of a workbook's sheets, it takes the widest.
    fn headings(&self) -> Result<Vec<String>> {
        let (path, hints) = (&self.path.paths()[0], self.hints()?);
        if let Some(names) = formats::column_names(path, hints) {
            return Ok(names);
        }
        let widest: RefCell<Vec<String>> = RefCell::default();
        let refused = formats::open(path, hints, &|names| {
            if names.len() > widest.borrow().len() {
                widest.replace(names.to_vec());
            }
            Err(Error::new("only the names are wanted"))
        });
        match (widest.take(), refused) {
            (names, Err(error)) if names.is_empty() => Err(error),
            (names, _) => Ok(names),
        }
    }

    /// Sets `id` and `time` if the names suggest both.
    fn guess_keys(&mut self) -> Result<Vec<(&'static str, String)>> {
        if self.time.is_some() && (self.id.is_some() || self.step.is_some()) {
            return Ok(Vec::new());
        }
        let headings = self.headings()?;
        // A column that the settings rename goes by its new name.
        let named = self.named_columns();
        let renamed = |heading: &String| {
            named
                .iter()
                .find(|(_, (from, _))| loosely(from) == loosely(heading))
                .map(|(name, _)| (*name).to_owned())
        };
        let names: Vec<String> =
            headings.iter().map(|heading| renamed(heading).unwrap_or(heading.clone())).collect();
        let known = |list: &[&str]| {
            list.iter().find_map(|usual| names.iter().find(|name| loosely(name) == *usual)).cloned()
        };
        let has_periods = !self.series(&headings, false)?.is_empty() || !self.path.has_no_years();
        let time = self.time.clone().or(known(&TIMES)).or(has_periods.then(|| "year".to_owned()));
        let first = names
            .iter()
            .find(|name| !name.starts_with("column_"))
            .filter(|name| Some(*name) != time.as_ref());
        let id = self.id.clone().or(known(&IDS)).or(first.cloned());
        let (Some(id), Some(time)) = (id, time) else { return Ok(Vec::new()) };
        let mut guesses = Vec::new();
        for (key, setting, guess) in [("id", &mut self.id, id), ("time", &mut self.time, time)] {
            guesses.extend(setting.is_none().then(|| (key, guess.clone())));
            *setting = Some(guess);
        }
        Ok(guesses)
    }

    /// For dates: the longest step with which most rows have a period of their own. `None` for plain periods.
    fn guess_step(&self, table: &Table) -> Option<Step> {
        let (id, time) = (table.columns().get(self.id.as_ref()?)?, table.columns().get(self.time.as_ref()?)?);
        let Column::Text(dates) =
            (if are_packed_dates(time) { time.spelled(|cell| cell.to_string()) } else { time.clone() })
        else {
            return None;
        };
        let moments: Vec<Moment> = dates.levels().map(Moment::parse_somehow).collect::<Option<_>>()?;
        let finest = Step::ALL[moments.iter().map(|moment| moment.length as usize).min()?];
        let firms = Groups::of_column(id);
        let distinct = |step: Step| {
            let periods =
                Column::integer(moments.iter().map(|moment| moment.period(step).unwrap_or_default() as f64));
            firms.cross(&Groups::of_column(&periods.take(dates.codes()))).count
        };
        match finest {
            Step::Year => None,
            Step::Day => {
                let most = firms.cross(&Groups::of_column(time)).count;
                Step::ALL.into_iter().find(|step| 10 * distinct(*step) >= 9 * most)
            }
            stated => Some(stated),
        }
    }

    fn panel_shape(&self, table: &Table, keys: &PanelKeys) -> Result<PanelShape> {
        let mut index = table.clone();
        if table.panel_keys().is_none() {
            index = table.select(&keys.names())?;
            if let Some(mut order) = index.panel_order(keys)? {
                order.dedup_by_key(|entry| entry.0);
                index = index.take(&order.iter().map(|entry| entry.1).collect::<Vec<_>>());
            }
            index = index.assume_panel(Some(keys.clone()));
        }
        let panel = index.panel()?;
        let mut lengths: Vec<usize> = panel.firms().map(|rows| rows.len()).collect();
        lengths.sort_unstable();
        let skipped = || {
            panel
                .firms()
                .map(|rows| (panel.period(rows.end - 1) - panel.period(rows.start) + 1) as usize - rows.len())
        };
        let (first, last) = panel.span();
        Ok(PanelShape {
            firms: panel.firm_count(),
            span: [first, last].map(|period| self.step.unwrap_or(Step::Year).spell(period)),
            periods: (last - first + 1) as usize,
            lengths: [0, lengths.len() / 2, lengths.len().saturating_sub(1)]
                .map(|at| lengths.get(at).copied().unwrap_or(0)),
            firms_with_gaps: skipped().filter(|count| *count > 0).count(),
            skipped_periods: skipped().sum(),
            repeats: table.rows() - index.rows(),
        })
    }
}
