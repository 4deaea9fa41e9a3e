//! Why a job runs: the difference between its description now and at the last run.

use indexmap::IndexMap;
use serde_json::Value;

use crate::store::Description;
use crate::table::shortest;

const SHOWN: usize = 3;

/// Every setting as a dotted key and a short text.
fn flatten(key: String, value: &Value, flat: &mut IndexMap<String, String>) {
    let inner = |name: &dyn std::fmt::Display| {
        if key.is_empty() { name.to_string() } else { format!("{key}.{name}") }
    };
    match value {
        Value::Null => {}
        Value::Object(entries) => entries.iter().for_each(|(name, value)| flatten(inner(name), value, flat)),
        Value::Array(items) if items.is_empty() || items.iter().any(Value::is_object) => {
            items.iter().enumerate().for_each(|(position, item)| flatten(inner(&position), item, flat));
        }
        other => drop(flat.insert(key, text(other))),
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(number) => number.as_f64().map_or_else(|| number.to_string(), shortest),
        Value::Array(items) => format!("[{}]", items.iter().map(text).collect::<Vec<_>>().join(", ")),
        other => other.to_string(),
    }
}

fn first_few(items: &[String], separator: &str) -> String {
    match items.len().saturating_sub(SHOWN) {
        0 => items.join(separator),
        more => format!("{}{separator}and {more} more", items[..SHOWN].join(separator)),
    }
}

/// Each setting that is in the key, by its dotted name.
pub fn flat_settings(description: &Description) -> IndexMap<String, String> {
    let mut flat = IndexMap::new();
    flatten(String::new(), &description.settings, &mut flat);
    flat.extend(description.seeds.iter().flat_map(|seeds| {
        [("pipeline.seed".into(), seeds.0.to_string()), ("seed".into(), seeds.1.to_string())]
    }));
    flat
}

/// The changes that do not depend on other jobs.
pub fn own_changes(before: &Description, now: &Description) -> Vec<String> {
    if before.kind != now.kind {
        return vec![format!("kind: {} -> {}", before.kind, now.kind)];
    }
    let [old, new] = [before, now].map(flat_settings);
    let shown = |value: Option<&String>| match value {
        Some(text) if text.chars().count() > 60 => text.chars().take(57).chain("...".chars()).collect(),
        Some(text) => text.clone(),
        None => "unset".to_owned(),
    };
    let keys = new.keys().chain(old.keys().filter(|key| !new.contains_key(*key)));
    let changed = keys.filter(|key| old.get(*key) != new.get(*key));
    let mut changes: Vec<String> =
        changed.map(|key| format!("{key}: {} -> {}", shown(old.get(key)), shown(new.get(key)))).collect();
    changes.extend(
        (changes.is_empty() && !old.keys().eq(new.keys()))
            .then(|| "its settings are in another order".to_owned()),
    );
    changes.extend((before.files != now.files).then(|| "the file that it reads changed".to_owned()));
    changes.extend(
        (before.code != now.code)
            .then(|| format!("this version of pipeline has other code for `{}`", now.kind)),
    );
    changes
}

pub fn reason(before: &Description, now: &Description) -> String {
    let mut changes = own_changes(before, now);
    if before.kind == now.kind {
        let (mut changed_columns, mut others) = (Vec::new(), Vec::new());
        for (slot, input) in now.inputs.iter().filter(|(slot, input)| before.inputs.get(*slot) != Some(input))
        {
            let key = slot.split('.').next().filter(|_| !slot.contains('=')).unwrap_or(slot);
            let old = before.inputs.get(slot);
            let moved = |(name, digest): &(&String, &String)| {
                old.and_then(|old| old.columns.get(*name)).is_some_and(|old| old != *digest)
            };
            let columns: Vec<String> =
                input.columns.iter().filter(moved).map(|(name, _)| name.clone()).collect();
            match old {
                None => others.push(format!("{key} is new")),
                Some(old) if old.rows != input.rows && key == slot => {
                    others.push(format!("{key} rows: {} -> {}", old.rows, input.rows))
                }
                Some(_) if key == slot && !columns.is_empty() => {
                    changed_columns.push(format!("{key} changed in {}", first_few(&columns, ", ")))
                }
                // Reading other columns follows from a change of settings, which is already listed.
                Some(_) if columns.is_empty() && !changes.is_empty() => {}
                Some(_) => others.push(format!("{key} changed")),
            }
        }
        others.dedup();
        others.extend(
            (before.labels != now.labels).then(|| "its label as synthetic or unconverged changed".to_owned()),
        );
        changes.extend(changed_columns.into_iter().chain(others));
    }
    if changes.is_empty() { "its inputs changed".to_owned() } else { join(&changes) }
}

pub fn join(changes: &[String]) -> String {
    first_few(changes, "; ")
}
