//! Reads a spec and those that it extends.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use super::document::{Node, Sources, Value};
use super::{Diagnostic, FilePath, Override, Pipeline, Scope, Spec, shorthand};
use crate::error::Error;

const SECTIONS: [&str; 4] = ["pipeline", "params", "stage", "expect"];

/// The sections of a spec.
pub(super) struct Document {
    pub pipeline: Node,
    pub params: IndexMap<String, Node>,
    pub stages: IndexMap<String, Node>,
    pub expectations: Vec<Node>,
}

impl Spec {
    /// `settings` are the `--set` arguments. An error comes with the sources that showing it needs.
    pub fn load(path: &Path, settings: &[Override]) -> Result<Self, (Sources, Diagnostic)> {
        let mut sources = Sources::default();
        let (document, pipeline) = match resolve(path, settings, &mut sources) {
            Ok(resolved) => resolved,
            Err(diagnostic) => return Err((sources, diagnostic)),
        };
        let stem = || path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let name = pipeline.name.unwrap_or_else(|| stem().replace(|c| !is_name_character(c), "_"));
        let folder = path.parent().unwrap_or(Path::new(""));
        let chosen =
            |path: Option<FilePath>| path.map(|path| path.0).filter(|path| !path.as_os_str().is_empty());
        Ok(Self {
            sources,
            path: path.to_owned(),
            title: pipeline.title,
            seed: pipeline.seed.unwrap_or(1),
            cache: chosen(pipeline.cache).unwrap_or_else(|| folder.join(".pipeline")),
            out: chosen(pipeline.out).unwrap_or_else(|| folder.join("results").join(&name)),
            name,
            params: document.params,
            stages: document.stages,
            expectations: document.expectations,
        })
    }
}

fn resolve(
    path: &Path,
    settings: &[Override],
    sources: &mut Sources,
) -> Result<(Document, Pipeline), Diagnostic> {
    let mut document = read(path, sources, &mut Vec::new())?;
    document.settle(settings, sources)?;
    let resolved = Scope::new(&document.params, &[], sources).resolve_constant(&document.pipeline)?;
    let pipeline: Pipeline = resolved.parse(sources, &[])?;
    if let Some((name, node)) = pipeline.name.as_ref().zip(resolved.get("name")) {
        check_name("study", name, &node.span)?;
    }
    if document.stages.is_empty() {
        let remedy = "add one, such as [stage.raw] with kind = \"read\"";
        return Err(Error::new(format!("{} has no stages", path.display())).remedy(remedy).into());
    }
    Ok((document, pipeline))
}

fn is_name_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '-'
}

/// Names become file names, and parts of references, where a dot separates.
pub(super) fn check_name(what: &str, name: &str, span: &super::document::Span) -> Result<(), Diagnostic> {
    if !name.is_empty() && name.len() <= 100 && name.chars().all(is_name_character) {
        return Ok(());
    }
    let error = Error::new(format!("`{name}` cannot name a {what}"))
        .remedy("use up to 100 letters, digits, `_` and `-`");
    Err(Diagnostic::at(error, span))
}

/// `extending` holds the files that led here.
fn read(path: &Path, sources: &mut Sources, extending: &mut Vec<PathBuf>) -> Result<Document, Diagnostic> {
    let root = sources.load(path)?;
    if let Some((name, node)) = root.entries()?.iter().find(|(name, _)| !SECTIONS.contains(&name.as_str())) {
        return Err(Diagnostic::at(Error::unknown("section", name, SECTIONS), node.heading()));
    }
    let named = |section: &str, what: &str| {
        let entries = root.get(section).map(Node::entries).transpose()?.cloned().unwrap_or_default();
        entries.iter().try_for_each(|(name, node)| check_name(what, name, node.heading()))?;
        Ok::<_, Diagnostic>(entries)
    };
    let document = Document {
        pipeline: root
            .get("pipeline")
            .cloned()
            .unwrap_or_else(|| Node::new(Value::Table(IndexMap::new()), &root.span)),
        params: named("params", "parameter")?,
        stages: named("stage", "stage")?,
        expectations: match root.get("expect") {
            None => Vec::new(),
            Some(Node { value: Value::List(rows), .. }) => rows
                .iter()
                .map(|row| shorthand::expectation_rows(row, sources))
                .collect::<Result<Vec<_>, _>>()?
                .concat(),
            Some(other) => {
                return Err(Diagnostic::at(
                    Error::new("`expect` is a list of rows").remedy("head each row with [[expect]]"),
                    other.heading(),
                ));
            }
        },
    };
    document.stages.values().chain([&document.pipeline]).try_for_each(|node| node.entries().map(drop))?;
    let Some(extends) = document.pipeline.get("extends") else { return Ok(document) };
    let FilePath(parent) = extends.parse(sources, &[])?;
    extending.push(path.canonicalize().unwrap_or_else(|_| path.to_owned()));
    match parent.canonicalize() {
        Err(error) => Err(Diagnostic::at(Error::io("read", &parent, &error), &extends.span)),
        Ok(parent) if extending.contains(&parent) => Err(Diagnostic::at(
            Error::new("this spec extends itself, in a cycle").remedy("remove one `extends`"),
            &extends.span,
        )),
        Ok(_) => read(&parent, sources, extending)?.extended_by(document, sources),
    }
}

impl Document {
    fn extended_by(mut self, child: Self, sources: &Sources) -> Result<Self, Diagnostic> {
        // With its parent's name or folder, a study would overwrite its parent's results.
        for key in ["name", "out"] {
            remove(&mut self.pipeline, key);
        }
        merge(&mut self.pipeline, child.pipeline);
        self.params.extend(child.params);
        for (name, mut stage) in child.stages {
            let kind = stage.get("kind").and_then(Node::text);
            let is_kept = |base: &&mut Node| {
                stage.get("like").is_none()
                    && (kind.is_none() || kind == base.get("kind").and_then(Node::text))
            };
            match self.stages.get_mut(&name).filter(is_kept) {
                Some(base) => {
                    drop_unset(base, &mut stage, sources)?;
                    merge(base, stage);
                }
                None => drop(self.stages.insert(name, stage)),
            }
        }
        for row in child.expectations {
            let label = row.get("label").and_then(Node::text);
            match self
                .expectations
                .iter()
                .position(|base| label.is_some() && base.get("label").and_then(Node::text) == label)
            {
                Some(position) => self.expectations[position] = row,
                None => self.expectations.push(row),
            }
        }
        Ok(self)
    }
}

/// Drops from `base` the keys that `child` unsets. If `base` is like another stage, they may be that one's, so they
/// join its own list.
fn drop_unset(base: &mut Node, child: &mut Node, sources: &Sources) -> Result<(), Diagnostic> {
    let Value::Table(entries) = &mut child.value else { return Ok(()) };
    let Some(unset) = entries.get_mut("unset") else { return Ok(()) };
    let is_likeness = base.get("like").is_some();
    let keys: Vec<String> = unset.parse(sources, &[])?;
    if let Some(key) = keys.iter().find(|key| remove(base, key).is_none() && !is_likeness) {
        return Err(unset.locate(Error::unknown("inherited key", key, base.entries()?.keys()), sources));
    }
    unset.value = Value::List([base.get("unset").map_or(&[][..], Node::items), unset.items()].concat());
    Ok(())
}

/// Tables merge key by key, at every depth. Any other value replaces.
pub(super) fn merge(base: &mut Node, child: Node) {
    match (&mut base.value, child.value) {
        (Value::Table(entries), Value::Table(changes)) => {
            for (key, change) in changes {
                match entries.get_mut(&key) {
                    Some(entry) => merge(entry, change),
                    None => drop(entries.insert(key, change)),
                }
            }
        }
        (_, value) => *base = Node { value, ..child },
    }
}

/// Removes the entry at a dotted path.
pub(super) fn remove(node: &mut Node, path: &str) -> Option<Node> {
    let Value::Table(entries) = &mut node.value else { return None };
    match path.split_once('.') {
        Some((key, rest)) => remove(entries.get_mut(key)?, rest),
        None => entries.shift_remove(path),
    }
}
