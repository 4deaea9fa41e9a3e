//! What differs between two runs.

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use crate::engine::own_changes;
use crate::error::Result;
use crate::store::{RunRecord, Store, StoredTable};
use crate::table::Table;

/// The columns that hold a table's estimates.
pub(super) const ESTIMATES: [&str; 4] = ["value", "estimate", "std_error", "median"];
const SMALL_ROWS: usize = 10_000;
/// Numbers that are both smaller than this are a solver's rounding.
const NOISE: f64 = 1e-9;

#[derive(Default, Serialize)]
pub struct Difference {
    pub settings: Vec<String>,
    pub moves: Vec<Move>,
    pub others: Vec<String>,
}

#[derive(Serialize)]
pub struct Move {
    pub stage: String,
    /// As in a reference.
    pub name: String,
    pub before: f64,
    pub after: f64,
    pub change: f64,
}

impl Move {
    /// Relative to the earlier value. A number that appears or vanishes comes last.
    fn size(&self) -> f64 {
        (self.change.abs() / self.before.abs()).max(0.0)
    }
}

/// Each row's name, as a reference gives it.
pub(super) fn row_names(table: &Table, keys: &[String]) -> Result<Vec<String>> {
    let labels = keys.iter().map(|key| table.labels(key)).collect::<Result<Vec<_>>>()?;
    let name = |row: usize| {
        if keys.is_empty() {
            (row + 1).to_string()
        } else {
            labels.iter().map(|labels| labels[row].as_str()).collect::<Vec<_>>().join(".")
        }
    };
    Ok((0..table.rows()).map(name).collect())
}

/// The numbers of a small table with named rows; `None` for any other, or one that cannot be read.
fn numbers(store: &Store, stored: &StoredTable, every_column: bool) -> Option<IndexMap<String, f64>> {
    let is_named = stored.keys.iter().all(|key| stored.columns.contains_key(key))
        && (!stored.keys.is_empty() || stored.rows == 1);
    // A matrix or a grid has many cells near zero, whose relative changes would bury the estimates.
    let has_estimates =
        stored.columns.contains_key("estimate") || stored.keys.last().is_some_and(|key| key == "name");
    if !is_named || stored.rows > SMALL_ROWS || !(has_estimates || every_column || stored.rows == 1) {
        return None;
    }
    let table = Table::from_columns(
        stored.columns.keys().zip(store.load_columns(&stored.columns.values().collect::<Vec<_>>()).ok()?),
    );
    let (rows, mut numbers) = (row_names(&table, &stored.keys).ok()?, IndexMap::new());
    let is_wanted = |name: &String| {
        !stored.keys.contains(name) && (every_column || !has_estimates || ESTIMATES.contains(&name.as_str()))
    };
    for (name, values) in table
        .columns()
        .iter()
        .filter(|(name, _)| is_wanted(name))
        .filter_map(|(name, column)| Some((name, column.numbers()?)))
    {
        let cell = |row: &String| match name.as_str() {
            _ if stored.keys.is_empty() => name.clone(),
            "value" | "estimate" => row.clone(),
            _ => format!("{row}.{name}"),
        };
        numbers.extend(rows.iter().map(cell).zip(values.iter().copied()));
    }
    Some(numbers)
}

pub fn between(store: &Store, before: &RunRecord, after: &RunRecord, every_column: bool) -> Difference {
    let mut difference = Difference::default();
    for stage in after.stages.keys().chain(before.stages.keys()).collect::<IndexSet<_>>() {
        let keys = [before, after].map(|run| run.stages.get(stage));
        let (old, new) = match (keys, keys.map(|key| store.entry(key?).found())) {
            ([old, new], _) if old == new => continue,
            (_, [Some(old), Some(new)]) => (old, new),
            ([old, new], _) => {
                let fate = if old.is_none() {
                    "has a result only in the later run"
                } else if new.is_none() {
                    "has a result only in the earlier run"
                } else {
                    "changed, but a result is no longer in the cache"
                };
                difference.others.push(format!("{stage} {fate}"));
                continue;
            }
        };
        difference.settings.extend(
            own_changes(&old.description, &new.description).iter().map(|change| format!("{stage}: {change}")),
        );
        // An exhibit only repeats numbers that are listed already.
        if new.files.keys().any(|name| name == "svg" || name == "tex") {
            difference
                .others
                .extend((old.files != new.files).then(|| format!("the exhibit {stage} changed")));
            continue;
        }
        for (name, now) in &new.tables {
            let Some(then) = old.tables.get(name) else { continue };
            let changed = now.columns.iter().filter(|(name, column)| {
                then.columns.get(*name).is_none_or(|old| old.digest != column.digest)
            });
            let changed: Vec<&str> = changed.map(|(name, _)| name.as_str()).collect();
            if changed.is_empty() {
                continue;
            }
            let Some((then, now)) = numbers(store, then, every_column).zip(numbers(store, now, every_column))
            else {
                let what = if then.rows == now.rows {
                    format!("changed in {}", changed.join(", "))
                } else {
                    format!("went from {} to {} rows", then.rows, now.rows)
                };
                difference.others.push(format!("{stage}.{name} {what}"));
                continue;
            };
            for row in now.keys().chain(then.keys()).collect::<IndexSet<_>>() {
                let [before, after] =
                    [&then, &now].map(|numbers| numbers.get(row).copied().unwrap_or(f64::NAN));
                if before.to_bits() != after.to_bits()
                    && (before.is_nan() || after.is_nan() || before.abs().max(after.abs()) > NOISE)
                {
                    difference.moves.push(Move {
                        stage: stage.clone(),
                        name: format!("{stage}.{name}.{row}"),
                        before,
                        after,
                        change: after - before,
                    });
                }
            }
        }
    }
    difference.moves.sort_by(|a, b| b.size().total_cmp(&a.size()));
    difference
}
