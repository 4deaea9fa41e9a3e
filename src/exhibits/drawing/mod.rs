//! A page of paths and text, which becomes SVG or PDF. Lengths are points, from the top left corner.

mod pdf;
mod svg;

use std::sync::LazyLock;

use ttf_parser::{Face, GlyphId};

/// It has the widths of Arial and Helvetica, so a layout holds wherever an SVG falls back to those.
const FONT_FILE: &[u8] = include_bytes!("Arimo.ttf");
static FONT: LazyLock<Face> =
    LazyLock::new(|| Face::parse(FONT_FILE, 0).expect("the embedded font is sound"));

pub type Point = (f64, f64);
pub type Colour = [u8; 3];

pub const INK: Colour = [0x1a; 3];
pub const WHITE: Colour = [0xff; 3];
/// The opacity of a band.
const TINT: f64 = 0.18;

#[derive(Clone, Copy, PartialEq)]
pub enum Paint {
    Fill(Colour),
    /// A fill that lets what is under it show.
    Tint(Colour),
    /// A line, with its width and its dashes.
    Stroke(Colour, f64, &'static [f64]),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

#[derive(Clone, Copy)]
pub struct TextStyle {
    pub size: f64,
    pub colour: Colour,
    pub anchor: Anchor,
    /// It reads upwards.
    pub is_turned: bool,
}

impl TextStyle {
    pub const fn new(size: f64, anchor: Anchor) -> Self {
        Self { size, colour: INK, anchor, is_turned: false }
    }
}

enum Mark {
    Path(Vec<Point>, Paint),
    /// At a point of its baseline.
    Text(Point, String, TextStyle),
}

#[derive(Default)]
pub struct Drawing {
    pub width: f64,
    pub height: f64,
    /// For those who cannot see it.
    pub description: String,
    marks: Vec<Mark>,
}

fn glyph(c: char) -> GlyphId {
    FONT.glyph_index(c).unwrap_or_default()
}

/// In ems.
fn advance(glyph: GlyphId) -> f64 {
    f64::from(FONT.glyph_hor_advance(glyph).unwrap_or_default()) / f64::from(FONT.units_per_em())
}

pub fn text_width(text: &str, size: f64) -> f64 {
    size * text.chars().map(|c| advance(glyph(c))).sum::<f64>()
}

/// The text, cut short if it is wider than `width`.
pub fn fitted(text: &str, size: f64, width: f64) -> String {
    if text_width(text, size) <= width {
        return text.to_owned();
    }
    let mut left = width - size;
    let fits = |c: &char| {
        left -= size * advance(glyph(*c));
        left > 0.0
    };
    text.chars().take_while(fits).chain(['…']).collect()
}

/// The text in lines no wider than `width`.
pub fn wrapped(text: &str, size: f64, width: f64) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| text_width(&format!("{line} {word}"), size) <= width) {
            Some(line) => *line = format!("{line} {word}"),
            None => lines.push(fitted(word, size, width)),
        }
    }
    lines
}

impl Drawing {
    pub fn new(width: f64, description: String) -> Self {
        Self { width, description, ..Self::default() }
    }

    pub fn path(&mut self, points: Vec<Point>, paint: Paint) {
        if points.len() > 1 {
            self.marks.push(Mark::Path(points, paint));
        }
    }

    /// Between two opposite corners.
    pub fn rectangle(&mut self, (left, top): Point, (right, bottom): Point, paint: Paint) {
        self.path(vec![(left, top), (right, top), (right, bottom), (left, bottom), (left, top)], paint);
    }

    pub fn text(&mut self, at: Point, text: &str, style: TextStyle) {
        if !text.is_empty() {
            self.marks.push(Mark::Text(at, text.replace(char::is_control, " "), style));
        }
    }

    /// The characters that the PDF's font cannot show.
    pub fn missing_characters(&self) -> String {
        let texts = self
            .marks
            .iter()
            .filter_map(|mark| if let Mark::Text(_, text, _) = mark { Some(text) } else { None });
        texts
            .flat_map(|text| text.chars())
            .filter(|&c| glyph(c).0 == 0)
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect()
    }
}
