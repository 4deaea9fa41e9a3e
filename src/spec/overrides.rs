//! `--set name=value`, `--set stage.NAME.KEY=value` and `--set pipeline.KEY=value`.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use toml::de::DeValue;

use super::document::{Node, Source, Sources, Span, Value};
use super::load::Document;
use super::{Diagnostic, Override};
use crate::error::Error;

const FLAG: &str = "--set ";

/// The settings of one stage that has no spec around it: a `path`, and `--set KEY=value` for its other keys.
pub struct LoneStage {
    pub sources: Sources,
    pub node: Node,
}

impl LoneStage {
    /// An error comes with the sources that showing it needs.
    pub fn new(path: &Path, settings: &[String]) -> Result<Self, (Sources, Diagnostic)> {
        let (mut sources, text) = (Sources::default(), path.to_string_lossy().into_owned());
        let bytes = 0..text.len();
        let span = Span { source: sources.add(on_command_line(text.clone(), PathBuf::new())), bytes };
        let keys = IndexMap::from([("path".to_owned(), Node::new(Value::Text(text), &span))]);
        let mut node = Node::new(Value::Table(keys), &span);
        let applied = settings.iter().try_for_each(|text| {
            let setting = Setting::new(text, Path::new(""), &mut sources)?;
            setting.assign(&mut node, &setting.path)
        });
        match applied {
            Ok(()) => Ok(Self { sources, node }),
            Err(error) => Err((sources, error)),
        }
    }
}

fn on_command_line(text: String, folder: PathBuf) -> Source {
    Source { name: "command line".into(), text, folder, file: None }
}

/// The stage whose key a setting changes.
pub(super) fn stage_of(setting: &Override) -> Option<&str> {
    Some(setting.text.trim_start().strip_prefix("stage.")?.split_once('.')?.0)
}

/// One `--set`, cut at its `=`.
struct Setting<'a> {
    path: Vec<&'a str>,
    written: &'a str,
    /// Where the two are.
    key: Span,
    place: Span,
}

pub(super) fn apply(
    Override { text, folder }: &Override,
    document: &mut Document,
    sources: &mut Sources,
) -> Result<(), Diagnostic> {
    let setting = Setting::new(text, folder, sources)?;
    let (path, at_key) = (&setting.path[..], |error: Error| Diagnostic::at(error, &setting.key));
    let stages: Vec<String> = document.stages.keys().cloned().collect();
    let (node, rest) = match *path {
        ["stage", name, _, ..] => (
            document.stages.get_mut(name).ok_or_else(|| at_key(Error::unknown("stage", name, &stages)))?,
            &path[2..],
        ),
        ["pipeline", "extends"] => {
            return Err(at_key(Error::new("--set cannot change `extends`").remedy("edit the spec")));
        }
        ["pipeline", _] => (&mut document.pipeline, &path[1..]),
        _ => {
            let path = path.strip_prefix(&["params"]).filter(|rest| !rest.is_empty()).unwrap_or(path);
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
    setting.assign(node, rest)
}

impl<'a> Setting<'a> {
    fn new(text: &'a str, folder: &Path, sources: &mut Sources) -> Result<Self, Diagnostic> {
        let source = sources.add(on_command_line(format!("{FLAG}{text}"), folder.to_owned()));
        let span = |start: usize, length: usize| Span {
            source,
            bytes: FLAG.len() + start..FLAG.len() + start + length,
        };
        let Some((target, written)) = text.split_once('=') else {
            let error = Error::new("--set needs a name and a value")
                .remedy("write --set name=value, with no spaces around `=`");
            return Err(Diagnostic::at(error, &span(0, text.len())));
        };
        let (key, place) = (span(0, target.len()), span(target.len() + 1, written.len()));
        Ok(Self { path: target.trim().split('.').collect(), written, key, place })
    }

    /// Puts the value at the end of the keys in `rest`, from `node` on.
    fn assign(&self, mut node: &mut Node, rest: &[&str]) -> Result<(), Diagnostic> {
        let Self { written, key, place, .. } = self;
        let at_key = |error: Error| Diagnostic::at(error, key);
        for step in rest {
            node = match &mut node.value {
                Value::Table(entries) => {
                    let empty =
                        || Node { key: Some(key.clone()), ..Node::new(Value::Table(IndexMap::new()), key) };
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

        let parsed = DeValue::parse(written)
            .ok()
            .and_then(|value| Node::from_toml(&value, place.source, place.bytes.start).ok());
        // Text stays text, so that data=2020 names a file.
        let was_text = node.text().is_some_and(|text| !text.contains("${"));
        let value = match parsed.map(|node| node.value) {
            Some(value @ (Value::Text(_) | Value::List(_) | Value::Table(_))) => value,
            Some(value) if !was_text => value,
            // TOML has no `.5`, but people type it.
            _ => match written.trim().parse::<f64>() {
                Ok(x) if x.is_finite() && !was_text => Value::Float(x),
                _ => Value::Text((*written).to_owned()),
            },
        };
        *node = Node { key: Some(key.clone()), ..Node::new(value, place) };
        Ok(())
    }
}
