//! An error at its place in a spec.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use super::document::{Node, Sources, Span, Value};
use crate::error::Error;

#[derive(Clone, Debug)]
pub struct Diagnostic {
    pub error: Box<Error>,
    span: Option<Span>,
    /// Where a parameter got the value at fault.
    origin: Option<Span>,
}

impl From<Error> for Diagnostic {
    fn from(error: Error) -> Self {
        Self { error: Box::new(error), span: None, origin: None }
    }
}

impl Diagnostic {
    pub fn at(error: Error, span: &Span) -> Self {
        Self { span: Some(span.clone()), ..error.into() }
    }

    /// [`Error::within`].
    pub fn within(self, place: String) -> Self {
        Self { error: Box::new(self.error.within(place)), ..self }
    }

    /// Whether the two would print alike, as two uses of one faulty parameter do.
    pub fn repeats(&self, other: &Self) -> bool {
        self.span == other.span && self.error.cause == other.error.cause
    }

    /// The message with its lines of the spec, in the style of rustc.
    pub fn render(&self, sources: &Sources, colour: bool) -> String {
        let snippet = |span: &Span, kind: AnnotationKind, label: Option<&'static str>| {
            let source = sources.get(span);
            let start = source.text.floor_char_boundary(span.bytes.start);
            let line_end = source.text[start..].find('\n').map_or(source.text.len(), |length| start + length);
            let end = source.text.floor_char_boundary(span.bytes.end.clamp(start, line_end));
            Snippet::source(&source.text).path(&source.name).annotation(kind.span(start..end).label(label))
        };
        let (title, details) = self.error.cause.split_once('\n').unwrap_or((&self.error.cause, ""));
        let group = Group::with_title(Level::ERROR.primary_title(title))
            .elements(self.span.iter().map(|span| snippet(span, AnnotationKind::Primary, None)))
            .elements(
                self.origin
                    .iter()
                    .map(|span| snippet(span, AnnotationKind::Context, Some("the value comes from here"))),
            )
            .elements(
                details.lines().map(|line| Level::NOTE.no_name().message(line.trim_start_matches("- "))),
            )
            .elements(self.error.remedy.iter().map(|remedy| Level::HELP.message(remedy)));
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }

    /// The error, with the file and the line in its cause.
    pub fn into_error(self, sources: &Sources) -> Error {
        let error = Error { setting: Vec::new(), word: None, ..*self.error };
        let Some(span) = &self.span else { return error };
        let source = sources.get(span);
        let line = source.text.bytes().take(span.bytes.start).filter(|&byte| byte == b'\n').count() + 1;
        error.within(format!("{}:{line}", source.name))
    }
}

impl Node {
    /// Places an error that arose from these settings: down its path of keys, and then at its word.
    pub fn locate(&self, error: Error, sources: &Sources) -> Diagnostic {
        let mut node = self;
        for key in &error.setting {
            let Some(inner) = node.get(key) else { break };
            node = inner;
        }
        let word = error.word.as_deref().filter(|word| !word.is_empty());
        let is_own_key = |word: &&str| {
            error.setting.last().is_some_and(|key| key == word) && error.cause.starts_with("unknown")
        };
        let (node, span) = match word {
            Some(word) if is_own_key(&word) && node.text() != Some(word) => (node, node.heading().clone()),
            _ => word.and_then(|word| node.find(word, sources)).unwrap_or_else(|| match node.value {
                Value::Table(_) => (node, node.heading().clone()),
                _ => (node, node.span.clone()),
            }),
        };
        let origin = node.origin.clone().filter(|origin| *origin != span);
        Diagnostic { origin, ..Diagnostic::at(error, &span) }
    }

    /// The first value here that mentions `word`, or else a key that is `word`. Labels do not count.
    fn find(&self, word: &str, sources: &Sources) -> Option<(&Self, Span)> {
        match &self.value {
            Value::Text(text) => {
                whole_word(text, word)?;
                let written = sources.get(&self.span).text.get(self.span.bytes.clone())?;
                let start = whole_word(written, word).map(|offset| self.span.bytes.start + offset);
                let bytes = start.map_or(self.span.bytes.clone(), |start| start..start + word.len());
                Some((self, Span { source: self.span.source, bytes }))
            }
            Value::List(items) => items.iter().find_map(|item| item.find(word, sources)),
            Value::Table(entries) => {
                let mut settings =
                    entries.iter().filter(|(key, _)| !["why", "kind", "label"].contains(&key.as_str()));
                let in_value = settings.find_map(|(_, node)| node.find(word, sources));
                in_value.or_else(|| entries.get(word).map(|node| (node, node.heading().clone())))
            }
            _ => None,
        }
    }
}

fn whole_word(text: &str, word: &str) -> Option<usize> {
    let in_name = |c: char| c.is_alphanumeric() || c == '_';
    let stands_alone = |&start: &usize| {
        let joined_before = word.starts_with(in_name) && text[..start].ends_with(in_name);
        let joined_after = word.ends_with(in_name) && text[start + word.len()..].starts_with(in_name);
        !joined_before && !joined_after
    };
    text.match_indices(word).map(|(start, _)| start).find(stands_alone)
}
