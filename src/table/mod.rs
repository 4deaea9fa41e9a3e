//! Tables in memory: Arrow columns, the panel index and grouping.

mod arrow;
mod builder;
mod column;
mod groups;
pub mod loops;
mod panel;
mod rows;

use std::sync::{Arc, OnceLock};

use indexmap::IndexMap;
use rayon::prelude::*;

pub use arrow::{append_numbers, from_arrow, has_infinities};
pub use builder::ColumnBuilder;
pub use column::{Cell, Column, LARGEST_EXACT_INTEGER, Numbers, Text, make_canonical, shortest};
pub use groups::Groups;
pub use loops::CHUNK;
pub use panel::{Panel, PanelKeys};

use crate::error::{Error, Result, counted, fail};

/// A stage that lists this among the columns that it reads gets the table's variable labels, and has them in its key.
pub const VARIABLE_LABELS: &str = "(variable labels)";

/// What exhibits call each variable, by its name.
pub type VariableLabels = IndexMap<String, String>;

/// Named columns of one length. A panel's rows are sorted by id and time, and no pair repeats.
#[derive(Clone, Debug, Default)]
pub struct Table {
    columns: IndexMap<String, Column>,
    rows: usize,
    keys: Option<PanelKeys>,
    panel: OnceLock<Arc<Panel>>,
    /// In a table of results, they are those of the data behind it.
    pub variable_labels: VariableLabels,
}

impl Table {
    /// A table with no columns yet.
    pub fn with_rows(rows: usize) -> Self {
        Self { rows, ..Self::default() }
    }

    pub fn from_columns<S: Into<String>>(columns: impl IntoIterator<Item = (S, Column)>) -> Self {
        let mut columns = columns.into_iter().peekable();
        let mut table = Self::with_rows(columns.peek().map_or(0, |(_, column)| column.len()));
        columns.for_each(|(name, column)| table.set(name, column));
        table
    }

    /// The `name, value` table of a stage's statistics.
    pub fn stats<S: AsRef<str>>(stats: &[(S, f64)]) -> Self {
        Self::from_columns([
            ("name", Column::text(stats.iter().map(|(name, _)| name))),
            ("value", Column::number(stats.iter().map(|(_, value)| *value))),
        ])
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.columns.keys()
    }

    pub fn columns(&self) -> &IndexMap<String, Column> {
        &self.columns
    }

    pub fn column(&self, name: &str) -> Result<&Column> {
        self.columns.get(name).ok_or_else(|| Error::unknown("column", name, self.names()))
    }

    pub fn numbers(&self, name: &str) -> Result<&Numbers> {
        self.column(name)?.numbers().ok_or_else(|| {
            Error::new(format!("column `{name}` holds text where numbers are needed"))
                .remedy("name a numeric column, or set its type under `types` in the `read` stage")
                .word(name)
        })
    }

    /// Every cell of a column as text.
    pub fn labels(&self, name: &str) -> Result<Vec<String>> {
        let column = self.column(name)?;
        Ok((0..self.rows).map(|row| column.cell(row).to_string()).collect())
    }

    /// Adds a column at the end, or replaces the one of that name in its place.
    pub fn set(&mut self, name: impl Into<String>, column: Column) {
        assert_eq!(column.len(), self.rows, "columns of one table have one length");
        self.columns.insert(name.into(), column);
    }

    /// `new` must not be another column's name.
    pub fn rename(&mut self, old: &str, new: &str) {
        let renamed = |name: String| if name == old { new.to_owned() } else { name };
        self.columns = std::mem::take(&mut self.columns)
            .into_iter()
            .map(|(name, column)| (renamed(name), column))
            .collect();
        self.keys = self.keys.take().map(|keys| PanelKeys { id: renamed(keys.id), time: renamed(keys.time) });
    }

    pub fn remove(&mut self, name: &str) -> Option<Column> {
        self.columns.shift_remove(name)
    }

    pub fn retain_columns(&mut self, keep: impl Fn(&str) -> bool) {
        self.columns.retain(|name, _| keep(name));
    }

    /// Some columns, as a plain table.
    pub fn select(&self, names: &[String]) -> Result<Self> {
        let columns = names.iter().map(|name| Ok((name.clone(), self.column(name)?.clone())));
        Ok(Self { columns: columns.collect::<Result<_>>()?, ..Self::with_rows(self.rows) })
    }

    /// The size in words, such as "5,904 rows of 738 firms, 1983 to 1990".
    pub fn extent(&self) -> String {
        let firms = self.panel().map(|panel| {
            let (first, last) = panel.span();
            format!(" of {}, {first} to {last}", counted(panel.firm_count(), "firm"))
        });
        counted(self.rows, "row") + &firms.unwrap_or_default()
    }

    /// The given rows. For a panel they must be in ascending order.
    pub fn take(&self, rows: &[u32]) -> Self {
        let taken: Vec<Column> =
            self.columns.values().collect::<Vec<_>>().par_iter().map(|column| column.take(rows)).collect();
        Self {
            columns: self.columns.keys().cloned().zip(taken).collect(),
            rows: rows.len(),
            keys: self.keys.clone(),
            panel: OnceLock::new(),
            variable_labels: self.variable_labels.clone(),
        }
    }

    /// Keeps the given rows, in ascending order. Each column is freed before the next is copied.
    pub fn keep_rows(&mut self, rows: &[u32]) {
        if rows.len() < self.rows {
            (self.rows, self.panel) = (rows.len(), OnceLock::new());
            self.columns.values_mut().for_each(|column| *column = column.take(rows));
        }
    }

    pub fn keep_where(&mut self, keep: impl Fn(usize) -> bool + Sync) {
        self.keep_rows(&loops::rows_where(self.rows, keep));
    }

    /// The rows for which `keep` holds.
    pub fn filter(&self, keep: impl Fn(usize) -> bool + Sync) -> Self {
        let mut kept = self.clone();
        kept.keep_where(keep);
        kept
    }

    /// Tables one below the other. A column that a table lacks is missing in its rows.
    pub fn stack(parts: &[Table]) -> Result<Self> {
        let mut stacked = Self::with_rows(parts.iter().map(Table::rows).sum());
        stacked.variable_labels = parts.iter().flat_map(|part| part.variable_labels.clone()).collect();
        for name in parts.iter().flat_map(Table::names) {
            if !stacked.columns.contains_key(name) {
                let pieces: Vec<_> = parts.iter().map(|part| (part.columns.get(name), part.rows)).collect();
                let Some(column) = Column::concat(&pieces) else {
                    fail!("column `{name}` holds text in one table and numbers in another"; "give it one type");
                };
                stacked.set(name, column);
            }
        }
        Ok(stacked)
    }

    pub fn panel_keys(&self) -> Option<&PanelKeys> {
        self.keys.as_ref()
    }

    /// Declares rows that are known to be sorted and unique as a panel. [`Table::into_panel`] checks instead.
    pub fn assume_panel(mut self, keys: Option<PanelKeys>) -> Self {
        self.keys = keys;
        self.panel = OnceLock::new();
        self
    }

    pub fn panel(&self) -> Result<&Panel> {
        let Some(keys) = &self.keys else { return Err(PanelKeys::absent()) };
        let (id, time) = (self.column(&keys.id)?, self.numbers(&keys.time)?);
        Ok(self.panel.get_or_init(|| Arc::new(Panel::new(id, time.clone()))))
    }
}
