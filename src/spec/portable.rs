//! A stage's resolved settings in a form that another process can read, whatever has since become of the spec.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::document::{Node, Source, Sources, Span, Value};

#[derive(Clone, Serialize, Deserialize)]
pub enum Portable {
    Bool(bool),
    Integer(i64),
    /// Its bits, since JSON has no infinity.
    Float(u64),
    /// With the folder that it starts from if it is a path.
    Text(String, PathBuf),
    List(Vec<Portable>),
    Table(Vec<(String, Portable)>),
}

impl Portable {
    pub fn new(node: &Node, sources: &Sources) -> Self {
        match &node.value {
            Value::Bool(value) => Self::Bool(*value),
            Value::Integer(n) => Self::Integer(*n),
            Value::Float(x) => Self::Float(x.to_bits()),
            Value::Pending => Self::Float(f64::NAN.to_bits()),
            Value::Text(text) => Self::Text(
                text.clone(),
                sources.get(node.origin.as_ref().unwrap_or(&node.span)).folder.clone(),
            ),
            Value::List(items) => Self::List(items.iter().map(|item| Self::new(item, sources)).collect()),
            Value::Table(entries) => Self::Table(
                entries.iter().map(|(key, entry)| (key.clone(), Self::new(entry, sources))).collect(),
            ),
        }
    }

    /// Each value gets a source of its own, which has a folder and no text.
    pub fn node(&self, sources: &mut Sources) -> Node {
        let folder = if let Self::Text(_, folder) = self { folder.clone() } else { PathBuf::new() };
        let source = sources.add(Source { name: String::new(), text: String::new(), folder, file: None });
        let value = match self {
            Self::Bool(value) => Value::Bool(*value),
            Self::Integer(n) => Value::Integer(*n),
            Self::Float(bits) => Value::Float(f64::from_bits(*bits)),
            Self::Text(text, _) => Value::Text(text.clone()),
            Self::List(items) => Value::List(items.iter().map(|item| item.node(sources)).collect()),
            Self::Table(entries) => {
                Value::Table(entries.iter().map(|(key, entry)| (key.clone(), entry.node(sources))).collect())
            }
        };
        Node::new(value, &Span { source, bytes: 0..0 })
    }
}
