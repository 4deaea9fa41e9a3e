//! A TOML document as a tree in which every key and value knows where it was written.

use std::ops::Range;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use toml_parser::lexer::TokenKind;

use super::Diagnostic;
use crate::error::Error;
use crate::formats::decode::decode;
use crate::table::shortest;

const MAX_BYTES: u64 = 16 << 20;

/// A spec file, or one `--set` argument.
pub struct Source {
    pub name: String,
    pub text: String,
    /// What its relative paths start from.
    pub folder: PathBuf,
    pub file: Option<PathBuf>,
}

#[derive(Default)]
pub struct Sources(Vec<Source>);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Span {
    pub source: usize,
    pub bytes: Range<usize>,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub value: Value,
    pub span: Span,
    /// Where its key is written, in a table.
    pub key: Option<Span>,
    /// Where the value came from, if a parameter supplied it.
    pub origin: Option<Span>,
}

#[derive(Clone, Debug)]
pub enum Value {
    Bool(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    List(Vec<Node>),
    Table(IndexMap<String, Node>),
    /// A stage's result that is not computed yet.
    Pending,
}

impl Sources {
    pub fn add(&mut self, source: Source) -> usize {
        self.0.push(source);
        self.0.len() - 1
    }

    pub fn get(&self, span: &Span) -> &Source {
        &self.0[span.source]
    }

    pub fn texts(&self) -> impl Iterator<Item = &String> {
        self.0.iter().map(|source| &source.text)
    }

    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.0.iter().filter_map(|source| source.file.as_ref())
    }

    /// How late a value was settled: a spec comes after the one that it extends, and the command line last.
    pub fn lateness(&self, node: &Node) -> usize {
        let of =
            |span: &Span| if self.get(span).file.is_some() { self.0.len() - span.source } else { usize::MAX };
        let items = if let Value::List(items) = &node.value { &items[..] } else { &[] };
        node.origin
            .iter()
            .chain([&node.span])
            .map(of)
            .chain(items.iter().map(|item| self.lateness(item)))
            .max()
            .unwrap_or(0)
    }

    /// Reads and parses a file.
    pub fn load(&mut self, path: &Path) -> Result<Node, Diagnostic> {
        let cannot_read = |error| Error::io("read", path, &error);
        if path.metadata().map_err(cannot_read)?.len() > MAX_BYTES {
            return Err(Error::new(format!(
                "{} is larger than {} MiB, too large to be a spec",
                path.display(),
                MAX_BYTES >> 20
            ))
            .remedy("name the TOML file, not the data")
            .into());
        }
        let bytes = std::fs::read(path).map_err(cannot_read)?;
        let text = decode(bytes).map_err(|error| error.within(path.display()))?;
        let text = with_plain_spaces(text.trim_end_matches('\u{1A}'));
        let folder = path.parent().unwrap_or(Path::new("")).to_owned();
        let source =
            self.add(Source { name: path.display().to_string(), text, folder, file: Some(path.to_owned()) });
        let text = &self.0[source].text;
        let table = DeTable::parse(text).map_err(|error| syntax_error(&error, source, text))?;
        Node::from_toml(&Spanned::new(0..0, DeValue::Table(table.into_inner())), source, 0)
    }
}

/// Text that is pasted from a page or a word processor has non-breaking spaces where TOML allows only plain ones.
/// Those inside strings are no error, and stay.
fn with_plain_spaces(text: &str) -> String {
    const ODD_SPACES: [char; 4] = ['\u{A0}', '\u{202F}', '\u{200B}', '\u{3000}'];
    let first_outside_strings = |text: &str| {
        let bare = toml_parser::Source::new(text).lex().filter(|token| token.kind() == TokenKind::Atom);
        bare.map(|token| token.span())
            .find_map(|span| Some(span.start() + text[span.start()..span.end()].find(ODD_SPACES)?))
    };
    let (mut plain, mut rest) = (String::with_capacity(text.len()), text);
    // Such a space hides the quote after it, so the rest is cut into tokens anew.
    while let Some(at) = first_outside_strings(rest) {
        plain.extend([&rest[..at], " "]);
        rest = &rest[rest.ceil_char_boundary(at + 1)..];
    }
    plain + rest
}

fn syntax_error(error: &toml::de::Error, source: usize, text: &str) -> Diagnostic {
    let bytes = error.span().unwrap_or(0..0);
    let line = text
        .split_inclusive('\n')
        .nth(text.get(..bytes.start).unwrap_or_default().matches('\n').count())
        .unwrap_or_default();
    let remedy = if line.contains(['“', '”', '‘', '’']) {
        "replace the curly quotes on this line with plain ones"
    } else if line.contains(['\u{A0}', '\u{200B}', '\u{3000}', '\u{FEFF}']) {
        "this line has a non-breaking or invisible space: replace it with a plain one"
    } else if line.contains('\\') {
        "write a Windows path with forward slashes, or in 'single quotes'"
    } else {
        "a spec is TOML: text goes in quotes, numbers have a decimal point, and each key is given once"
    };
    Diagnostic::at(Error::new(error.message()).remedy(remedy), &Span { source, bytes })
}

/// Reads a TOML file that is not a spec. An error names the line in its text.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T, Error> {
    let mut sources = Sources::default();
    let parsed = sources.load(path).and_then(|node| node.parse(&sources, &[]));
    parsed.map_err(|diagnostic| diagnostic.into_error(&sources))
}

impl Node {
    pub fn new(value: Value, span: &Span) -> Self {
        Self { value, span: span.clone(), key: None, origin: None }
    }

    /// `offset` is where the parsed text starts in its source.
    pub(super) fn from_toml(
        parsed: &Spanned<DeValue>,
        source: usize,
        offset: usize,
    ) -> Result<Self, Diagnostic> {
        let place = |bytes: Range<usize>| Span { source, bytes: bytes.start + offset..bytes.end + offset };
        let span = place(parsed.span());
        let out_of_range = || {
            Diagnostic::at(
                Error::new("this is not a finite number in range").remedy("write an ordinary number"),
                &span,
            )
        };
        let value = match parsed.get_ref() {
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Boolean(value) => Value::Bool(*value),
            DeValue::Datetime(date) => Value::Text(date.to_string()),
            DeValue::Integer(n) => {
                Value::Integer(i64::from_str_radix(n.as_str(), n.radix()).map_err(|_| out_of_range())?)
            }
            DeValue::Float(x) => Value::Float(
                x.as_str().parse().ok().filter(|x: &f64| x.is_finite()).ok_or_else(out_of_range)?,
            ),
            DeValue::Array(items) => Value::List(
                items.iter().map(|item| Self::from_toml(item, source, offset)).collect::<Result<_, _>>()?,
            ),
            DeValue::Table(table) => {
                let mut entries = IndexMap::new();
                for (key, value) in table {
                    let node =
                        Self { key: Some(place(key.span())), ..Self::from_toml(value, source, offset)? };
                    entries.insert(key.get_ref().to_string(), node);
                }
                Value::Table(entries)
            }
        };
        Ok(Self::new(value, &span))
    }

    /// The entry of a table, or the item of a list, that `key` names.
    pub fn get(&self, key: &str) -> Option<&Self> {
        match &self.value {
            Value::Table(entries) => entries.get(key),
            Value::List(items) => items.get(key.parse::<usize>().ok()?),
            _ => None,
        }
    }

    pub fn text(&self) -> Option<&str> {
        if let Value::Text(text) = &self.value { Some(text) } else { None }
    }

    /// A list's items. One value may stand for a list of one.
    pub fn items(&self) -> &[Self] {
        if let Value::List(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    pub fn entries(&self) -> Result<&IndexMap<String, Self>, Diagnostic> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(Diagnostic::at(
                Error::new("expected a table of keys here")
                    .remedy("write it under a [heading], or in {braces}"),
                &self.span,
            )),
        }
    }

    /// Where to point for this node as a whole: at its key, if it has one.
    pub fn heading(&self) -> &Span {
        self.key.as_ref().unwrap_or(&self.span)
    }

    /// A single value as it would be written inside text.
    pub fn scalar_text(&self) -> Option<String> {
        match &self.value {
            Value::Bool(value) => Some(value.to_string()),
            Value::Integer(n) => Some(n.to_string()),
            Value::Float(x) => Some(shortest(*x)),
            Value::Text(text) => Some(text.clone()),
            // Any number will do to check the form of an expression.
            Value::Pending => Some("1".to_owned()),
            Value::List(_) | Value::Table(_) => None,
        }
    }
}
