//! `--set name=value`, `--set stage.NAME.KEY=value` and `--set pipeline.KEY=value`.

use indexmap::IndexMap;
use toml::de::DeValue;

use super::document::{Node, Source, Sources, Span, Value};
use super::load::Document;
use super::{Diagnostic, Override};
use crate::error::Error;

const FLAG: &str = "--set ";

/// The stage whose key a setting changes.
pub(super) fn stage_of(setting: &Override) -> Option<&str> {
    Some(setting.text.trim_start().strip_prefix("stage.")?.split_once('.')?.0)
}

pub(super) fn apply(
    Override { text: setting, folder }: &Override,
    document: &mut Document,
    sources: &mut Sources,
) -> Result<(), Diagnostic> {
    let source = sources.add(Source {
        name: "command line".into(),
        text: format!("{FLAG}{setting}"),
        folder: folder.clone(),
        file: None,
    });
    let span =
        |start: usize, length: usize| Span { source, bytes: FLAG.len() + start..FLAG.len() + start + length };
    let Some((target, written)) = setting.split_once('=') else {
        let error = Error::new("--set needs a name and a value")
            .remedy("write --set name=value, with no spaces around `=`");
        return Err(Diagnostic::at(error, &span(0, setting.len())));
    };
    let key = span(0, target.len());
    let at_key = |error: Error| Diagnostic::at(error, &key);
    let path: Vec<&str> = target.trim().split('.').collect();
    let stages: Vec<String> = document.stages.keys().cloned().collect();
    let (mut node, rest) = match path[..] {
        ["stage", name, _, ..] => (
            document.stages.get_mut(name).ok_or_else(|| at_key(Error::unknown("stage", name, &stages)))?,
            &path[2..],
        ),
        ["pipeline", "extends"] => {
            return Err(at_key(Error::new("--set cannot change `extends`").remedy("edit the spec")));
        }
        ["pipeline", _] => (&mut document.pipeline, &path[1..]),
        _ => {
            let path = path.strip_prefix(&["params"]).filter(|rest| !rest.is_empty()).unwrap_or(&path);
            let Some(position) = document.params.get_index_of(path[0]) else {
                let unknown = Error::unknown("parameter", path[0], document.params.keys());
                let is_stage_key =
                    path.len() > 1 && (path[0] == "stage" || stages.iter().any(|stage| stage == path[0]));
                return Err(at_key(if is_stage_key {
                    unknown.remedy("a stage's key is set as stage.NAME.KEY=value")
                } else {
                    unknown
                }));
            };
            (&mut document.params[position], &path[1..])
        }
    };
    for step in rest {
        node = match &mut node.value {
            Value::Table(entries) => {
                let empty =
                    || Node { key: Some(key.clone()), ..Node::new(Value::Table(IndexMap::new()), &key) };
                entries.entry((*step).to_owned()).or_insert_with(empty)
            }
            Value::List(items) => {
                let (count, item) =
                    (items.len(), step.parse().ok().and_then(|position: usize| items.get_mut(position)));
                let remedy = format!("name one of its {count} items by position, from 0");
                item.ok_or_else(|| {
                    at_key(Error::new(format!("this list has no item `{step}`")).remedy(remedy))
                })?
            }
            _ => {
                return Err(at_key(
                    Error::new(format!("`{step}` is inside a value that has no keys"))
                        .remedy("set that value whole"),
                ));
            }
        };
    }

    let place = span(target.len() + 1, written.len());
    let parsed = DeValue::parse(written)
        .ok()
        .and_then(|value| Node::from_toml(&value, source, place.bytes.start).ok());
    // Text stays text, so that data=2020 names a file.
    let was_text = node.text().is_some_and(|text| !text.contains("${"));
    let value = match parsed.map(|node| node.value) {
        Some(value @ (Value::Text(_) | Value::List(_) | Value::Table(_))) => value,
        Some(value) if !was_text => value,
        // TOML has no `.5`, but people type it.
        _ => match written.trim().parse::<f64>() {
            Ok(x) if x.is_finite() && !was_text => Value::Float(x),
            _ => Value::Text(written.to_owned()),
        },
    };
    *node = Node { key: Some(key), ..Node::new(value, &place) };
    Ok(())
}
