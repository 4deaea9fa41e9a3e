//! A lock from an earlier version still verifies when a kind has gained tables, columns or named rows, or has
//! filled a column that was empty.
//!
//! A lock has no entries for text, or for columns that follow from others, so it may leave open which of those its
//! stage had. Each possibility is a reading, and the lock's `layout` digest tells which is right.

use indexmap::IndexMap;

use super::stage::Made;
use crate::error::Result;
use crate::table::Column;

/// More open questions than this are all answered with "it was there".
const MOST_QUESTIONS: usize = 10;

type Results = IndexMap<String, Vec<f64>>;

/// The ways to narrow `tables` to what a lock with these `results` covered.
pub fn readings<'a>(tables: &[Made<'a>], results: &Results) -> Result<impl Iterator<Item = Vec<Made<'a>>>> {
    let mut narrowed = Vec::new();
    // A table, and one of its columns or else the whole of it.
    let mut questions: Vec<(&str, Option<String>)> = Vec::new();
    for made in tables {
        let rows = made.row_entries()?;
        let entries: Vec<String> =
            made.table.names().filter_map(|column| made.column_entry(column)).chain(rows.clone()).collect();
        if made.is_hidden() || entries.is_empty() {
            questions.push((made.name, None));
            narrowed.push(made.clone());
        } else if entries.iter().any(|entry| results.contains_key(entry)) {
            let is_open = |name: &&String| {
                made.column_entry(name).is_none()
                    && !made.keys.contains(name)
                    && !["value", "estimate"].contains(&name.as_str())
            };
            questions.extend(made.table.names().filter(is_open).map(|name| (made.name, Some(name.clone()))));
            let is_listed = rows.iter().any(|entry| results.contains_key(entry));
            let rows = if is_listed { rows } else { Vec::new() };
            narrowed.push(locked_part(made, &rows, results));
        }
    }
    questions.truncate(MOST_QUESTIONS);
    // A bit is set for what is new, which is seldom much.
    let mut answers: Vec<usize> = (0..1 << questions.len()).collect();
    answers.sort_by_key(|answers| answers.count_ones());
    Ok(answers.into_iter().map(move |answers| {
        let is_new = |table: &str, column: Option<&str>| {
            let place =
                questions.iter().position(|question| question.0 == table && question.1.as_deref() == column);
            place.is_some_and(|place| answers >> place & 1 == 1)
        };
        let mut tables: Vec<Made> =
            narrowed.iter().filter(|made| !is_new(made.name, None)).cloned().collect();
        tables
            .iter_mut()
            .for_each(|made| made.table.retain_columns(|column| !is_new(made.name, Some(column))));
        tables
    }))
}

/// Without the rows and numeric columns that have no entry in `results`. `rows` are the rows' entries, if any.
fn locked_part<'a>(made: &Made<'a>, rows: &[String], results: &Results) -> Made<'a> {
    let mut table = made.table.filter(|row| rows.get(row).is_none_or(|entry| results.contains_key(entry)));
    table.retain_columns(|column| made.column_entry(column).is_none_or(|entry| results.contains_key(&entry)));
    // A column that was locked with no values has been filled since.
    let is_filled = |column: &&String| {
        made.column_entry(column).is_some_and(|entry| results.get(&entry).is_some_and(Vec::is_empty))
    };
    let filled: Vec<&String> = made.table.names().filter(is_filled).collect();
    filled.iter().for_each(|column| table.set(*column, Column::number(vec![f64::NAN; table.rows()])));
    let digests = match table.rows() == made.table.rows() && filled.is_empty() {
        true => made.digests.clone(),
        false => table.columns().iter().map(|(name, column)| (name.clone(), column.digest())).collect(),
    };
    Made { table, digests, ..made.clone() }
}
