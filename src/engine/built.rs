//! A job's result: its entry in the cache, joined to the columns that it passes on and to its labels.

use std::sync::Arc;

use indexmap::IndexMap;

use super::rows;
use crate::error::{Error, Result};
use crate::spec::Reference;
use crate::stages::contract::{Interface, Plan, Shape};
use crate::store::{Description, Entry, Remarks, Store, StoredColumn, StoredFile, StoredTable, digest_of};
use crate::table::{Column, PanelKeys, Table, VARIABLE_LABELS, VariableLabels};

pub struct Built {
    pub key: String,
    pub tables: IndexMap<String, TableHandle>,
    pub interface: Arc<Interface>,
    pub remarks: Remarks,
    /// It, or something that it rests on, did not converge.
    pub is_unconverged: bool,
    /// All that it made or said may describe single firms.
    pub is_firm_level: bool,
    pub files: IndexMap<String, StoredFile>,
    pub description: Description,
    /// How long it took when it ran, and the memory in use then.
    pub seconds: f64,
    pub peak_bytes: Option<u64>,
}

/// A table whose columns are not loaded.
#[derive(Clone)]
pub struct TableHandle {
    pub rows: usize,
    pub shape: Shape,
    /// The columns that its stage made, and did not pass on.
    pub own_columns: Vec<String>,
    columns: IndexMap<String, ColumnHandle>,
    /// They pass from stage to stage outside the cache, so that a new label reruns only what prints it.
    variable_labels: VariableLabels,
}

#[derive(Clone)]
enum ColumnHandle {
    Stored(Arc<StoredColumn>),
    Label(Column),
}

impl Built {
    /// `input` gives the table in one of the plan's slots.
    pub(super) fn new<'a>(
        key: String,
        mut entry: Entry,
        plan: &Plan,
        input: impl Fn(&str) -> &'a TableHandle,
        needs_unconverged: bool,
    ) -> Result<Self> {
        let mut interface = Interface::clone(&plan.interface);
        let mut tables = IndexMap::new();
        let shows_firms =
            plan.exhibit.is_some() && interface.tables.values().any(|shape| shape.is_firm_level);
        let is_firm_level = plan.is_firm_level || entry.remarks.is_firm_level || shows_firms;
        for (name, shape) in &mut interface.tables {
            let stored = entry
                .tables
                .swap_remove(name)
                .ok_or_else(|| Error::new(format!("internal error: the stage made no table `{name}`")))?;
            shape.is_firm_level |= is_firm_level;
            let own_columns = stored.columns.keys().cloned().collect();
            let mut columns =
                plan.extensions.get(name).map(|slot| input(slot).columns.clone()).unwrap_or_default();
            columns.extend(
                stored
                    .columns
                    .into_iter()
                    .map(|(name, column)| (name, ColumnHandle::Stored(Arc::new(column)))),
            );
            let labels = plan.labels.iter().filter(|(table, ..)| table == name);
            columns
                .extend(labels.map(|(_, name, column)| (name.clone(), ColumnHandle::Label(column.clone()))));
            let names: Vec<String> = columns.keys().cloned().collect();
            debug_assert!(
                shape.columns.as_ref().is_none_or(|planned| *planned == names),
                "{name} has {names:?}, not {:?}",
                shape.columns
            );
            shape.columns = Some(names);
            let inherited = plan.readings.keys().flat_map(|slot| input(slot).variable_labels.clone());
            let mut variable_labels: VariableLabels = inherited.chain(stored.variable_labels).collect();
            // Data has labels for its columns. Results name variables in their cells, and a column of theirs such
            // as `n` or `value` is not the variable of that name.
            let is_data = shape.panel.is_some()
                || plan.extensions.contains_key(name)
                || (shape.is_firm_level && shape.keys.is_empty());
            variable_labels
                .retain(|name, _| columns.contains_key(name) == is_data || shape.keys.contains(name));
            tables.insert(
                name.clone(),
                TableHandle {
                    rows: stored.rows,
                    shape: shape.clone(),
                    own_columns,
                    columns,
                    variable_labels,
                },
            );
        }
        let is_unconverged = entry.remarks.unconverged || needs_unconverged;
        Ok(Self {
            key,
            tables,
            interface: Arc::new(interface),
            remarks: entry.remarks,
            is_unconverged,
            is_firm_level,
            files: entry.files,
            description: entry.description,
            peak_bytes: entry.peak_bytes,
            seconds: entry.seconds,
        })
    }

    /// The main table by default.
    pub fn table(&self, name: Option<&str>) -> Result<&TableHandle> {
        Ok(&self.tables[self.interface.table(name)?.0])
    }

    /// The number that a reference to this job names; NaN if it is missing.
    pub fn value(&self, reference: &Reference, store: &Store) -> Result<f64> {
        let table = self.table(Some(&reference.table))?;
        rows::value(&table.load(store, |_| true)?, &table.shape, &reference.row)
    }
}

impl TableHandle {
    /// The same table with only the columns that are `wanted`.
    pub(super) fn narrowed(&self, wanted: impl Fn(&String) -> bool) -> Self {
        let mut narrowed = self.clone();
        narrowed.columns.retain(|name, _| wanted(name));
        narrowed.variable_labels = self.labels_if(wanted).cloned().unwrap_or_default();
        narrowed
    }

    /// Where a column is in the cache, unless it comes from the spec.
    pub(super) fn stored(&self, name: &str) -> Option<&StoredColumn> {
        if let ColumnHandle::Stored(stored) = self.columns.get(name)? { Some(stored) } else { None }
    }

    /// About what it takes in memory.
    pub(super) fn bytes(&self) -> u64 {
        (8 * self.rows * self.columns.len()) as u64
    }

    /// Where all its columns are in the cache, once those that come from the spec are put there too.
    pub(super) fn to_stored(&self, store: &Store) -> Result<StoredTable> {
        let mut columns = IndexMap::new();
        for (name, column) in &self.columns {
            match column {
                ColumnHandle::Stored(stored) => {
                    drop(columns.insert(name.clone(), StoredColumn::clone(stored)))
                }
                ColumnHandle::Label(labels) => {
                    columns.extend(
                        store
                            .save_table(&Table::from_columns([(name, labels.clone())]), Vec::new(), |_| None)?
                            .columns,
                    );
                }
            }
        }
        let variable_labels = self.variable_labels.clone();
        Ok(StoredTable { keys: self.shape.keys.clone(), rows: self.rows, columns, variable_labels })
    }

    pub(super) fn from_stored(table: StoredTable, panel: Option<PanelKeys>) -> Self {
        let columns =
            table.columns.into_iter().map(|(name, column)| (name, ColumnHandle::Stored(Arc::new(column))));
        let shape = Shape { panel, keys: table.keys, ..Shape::default() };
        Self {
            rows: table.rows,
            shape,
            own_columns: Vec::new(),
            columns: columns.collect(),
            variable_labels: table.variable_labels,
        }
    }

    /// The digest of the values of each column that is `wanted`.
    pub fn digests(&self, wanted: impl Fn(&String) -> bool) -> IndexMap<String, String> {
        let digest = |column: &ColumnHandle| match column {
            ColumnHandle::Stored(stored) => stored.digest.clone(),
            ColumnHandle::Label(column) => column.digest(),
        };
        self.columns
            .iter()
            .filter(|(name, _)| wanted(name))
            .map(|(name, column)| (name.clone(), digest(column)))
            .chain(self.labels_if(&wanted).map(|labels| (VARIABLE_LABELS.to_owned(), digest_of(labels))))
            .collect()
    }

    fn labels_if(&self, wanted: impl Fn(&String) -> bool) -> Option<&VariableLabels> {
        Some(&self.variable_labels).filter(|labels| !labels.is_empty() && wanted(&VARIABLE_LABELS.to_owned()))
    }

    /// A digest of the whole table.
    pub fn digest(&self) -> String {
        digest_of(&self.digests(|_| true))
    }

    pub fn load(&self, store: &Store, wanted: impl Fn(&String) -> bool) -> Result<Table> {
        let columns = || self.columns.iter().filter(|(name, _)| wanted(name));
        let stored = columns().filter_map(|(_, column)| {
            if let ColumnHandle::Stored(stored) = column { Some(&**stored) } else { None }
        });
        let mut loaded = store.load_columns(&stored.collect::<Vec<_>>())?.into_iter();
        let mut table = Table::with_rows(self.rows);
        for (name, column) in columns() {
            let column =
                if let ColumnHandle::Label(labels) = column { Some(labels.clone()) } else { loaded.next() };
            column.into_iter().for_each(|column| table.set(name, column));
        }
        table.variable_labels = self.labels_if(&wanted).cloned().unwrap_or_default();
        Ok(table.assume_panel(self.shape.panel.clone()))
    }
}
