//! `${name}`, `${name.key}` and `${stage.table.row}` inside strings. `$${` stands for `${` itself.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::Diagnostic;
use super::document::{Node, Sources, Value};
use crate::error::{Error, Result};

/// Parameters that are built of parameters could otherwise grow without limit.
const MAX_EXPANSION: usize = 1 << 22;
const MAX_DEPTH: usize = 64;

/// One number of a stage's result.
#[derive(Clone, Debug)]
pub struct Reference {
    pub stage: String,
    pub table: String,
    /// The row's keys with dots between them, and then perhaps a column.
    pub row: String,
}

/// Gives a result's value, or `None` while it is not computed.
pub type Results<'a> = &'a mut dyn FnMut(&Reference) -> Result<Option<f64>>;

pub struct Scope<'a> {
    params: &'a IndexMap<String, Node>,
    /// A sweep's values, which hide parameters of the same name.
    bindings: &'a [(String, Node)],
    sources: &'a Sources,
    /// The parameters being expanded, outermost first.
    open: Vec<String>,
    expanded: usize,
    /// The names of the parameters and sweep values that were used.
    pub used: BTreeSet<String>,
}

impl<'a> Scope<'a> {
    pub fn new(
        params: &'a IndexMap<String, Node>,
        bindings: &'a [(String, Node)],
        sources: &'a Sources,
    ) -> Self {
        Self { params, bindings, sources, open: Vec::new(), expanded: 0, used: BTreeSet::new() }
    }

    /// Resolves settings that are needed before any stage runs.
    pub fn resolve_constant(&mut self, node: &Node) -> Result<Node, Diagnostic> {
        self.resolve(node, &mut |_| {
            Err(Error::new("this is needed before any stage runs, so it cannot use a result")
                .remedy("write a value or a parameter"))
        })
    }

    /// `node` with every reference replaced by its value.
    pub fn resolve(&mut self, node: &Node, results: Results) -> Result<Node, Diagnostic> {
        self.expanded += 1 + node.text().map_or(0, str::len);
        if self.expanded > MAX_EXPANSION || self.open.len() > MAX_DEPTH {
            return Err(Diagnostic::at(
                Error::new("parameters expand too far here").remedy("build fewer of them from one another"),
                &node.span,
            ));
        }
        let value = match &node.value {
            Value::Text(text) if text.contains("${") => return self.interpolate(node, text, results),
            Value::List(items) => {
                Value::List(items.iter().map(|item| self.resolve(item, results)).collect::<Result<_, _>>()?)
            }
            Value::Table(entries) => {
                let entry = |(key, node): (&String, &Node)| match key.as_str() {
                    "why" => Ok((key.clone(), node.clone())),
                    _ => self.resolve(node, results).map(|node| (key.clone(), node)),
                };
                Value::Table(entries.iter().map(entry).collect::<Result<_, _>>()?)
            }
            other => other.clone(),
        };
        Ok(Node { value, span: node.span.clone(), key: node.key.clone(), origin: node.origin.clone() })
    }

    fn interpolate(&mut self, node: &Node, text: &str, results: Results) -> Result<Node, Diagnostic> {
        let locate = |error: Error| node.locate(error, self.sources);
        let (mut built, mut rest, mut origin) = (String::new(), text, None);
        while let Some((before, after)) = rest.split_once("${") {
            built.push_str(before);
            if before.ends_with('$') {
                built.push('{');
                rest = after;
                continue;
            }
            let Some((name, after)) = after.split_once('}') else {
                return Err(locate(
                    Error::new("`${` is never closed")
                        .remedy("add `}`, or write `$${` for the characters themselves")
                        .word("${"),
                ));
            };
            let value = self.lookup(node, name.trim(), results)?;
            // A path starts from the folder of whoever wrote its first part.
            if built.is_empty() && origin.is_none() {
                origin = Some(value.origin.clone().unwrap_or_else(|| value.span.clone()));
            }
            if name.len() + "${}".len() == text.len() {
                return Ok(Node { value: value.value, origin, ..node.clone() });
            }
            let Some(piece) = value.scalar_text() else {
                return Err(locate(
                    Error::new(format!("`{name}` is a list or a table, and cannot be part of a text"))
                        .remedy("use it as the whole value")
                        .word(name),
                ));
            };
            // -0.5^2 would be read as -(0.5^2).
            let needs_brackets =
                piece.starts_with('-') && value.text().is_none() && after.trim_start().starts_with('^');
            built.push_str(&if needs_brackets { format!("({piece})") } else { piece });
            rest = after;
        }
        Ok(Node { value: Value::Text(built + rest), origin, ..node.clone() })
    }

    fn lookup(&mut self, node: &Node, name: &str, results: Results) -> Result<Node, Diagnostic> {
        let sources = self.sources;
        let locate =
            |error: Error| node.locate(if error.word.is_some() { error } else { error.word(name) }, sources);
        match name.splitn(3, '.').collect::<Vec<_>>()[..] {
            [stage, table, row] => {
                let value = results(&Reference { stage: stage.into(), table: table.into(), row: row.into() })
                    .map_err(locate)?;
                return Ok(Node::new(value.map_or(Value::Pending, Value::Float), &node.span));
            }
            [table, key]
                if self.bindings.iter().any(|bound| bound.0 == table) || self.params.contains_key(table) =>
            {
                let whole = self.lookup(node, table, results)?;
                let Value::Table(entries) = &whole.value else {
                    let cause = format!("`{table}` is not a table, so it has no key `{key}`");
                    return Err(locate(Error::new(cause).remedy(format!("write ${{{table}}}"))));
                };
                return entries
                    .get(key)
                    .cloned()
                    .ok_or_else(|| locate(Error::unknown("key", key, entries.keys())));
            }
            [first, second] => {
                let remedy = format!(
                    "a result is ${{stage.table.row}}, such as ${{{first}.stats.{second}}}; a parameter is ${{name}}"
                );
                return Err(locate(
                    Error::new(format!("`{name}` is neither a parameter nor a result")).remedy(remedy),
                ));
            }
            _ => {}
        }
        self.used.insert(name.to_owned());
        if let Some((_, value)) = self.bindings.iter().find(|(bound, _)| bound == name) {
            return Ok(value.clone());
        }
        let Some(value) = self.params.get(name) else {
            let unknown = Error::unknown(
                "parameter",
                name,
                self.params.keys().chain(self.bindings.iter().map(|(name, _)| name)),
            );
            return Err(locate(if self.params.is_empty() {
                unknown.remedy("define it under [params]")
            } else {
                unknown
            }));
        };
        if self.open.iter().any(|open| open == name) {
            let cycle = format!("parameters form a cycle: {} -> {name}", self.open.join(" -> "));
            return Err(locate(Error::new(cycle).remedy("give one of them a value of its own")));
        }
        self.open.push(name.to_owned());
        let resolved = self.resolve(value, results);
        self.open.pop();
        resolved
    }
}
