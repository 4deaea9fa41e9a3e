//! What is drawn inside one panel.

use super::axis::Axis;
use super::{Style, palette};
use crate::exhibits::drawing::{Anchor, Drawing, INK, Paint, Point, TextStyle, WHITE, text_width};
use crate::exhibits::fixed;

/// One row of a chart's marks. On a categorical axis, a value is a position among the names.
#[derive(Clone, Copy)]
pub struct Datum {
    pub x: f64,
    pub y: f64,
    pub low: f64,
    pub high: f64,
    pub inner: [f64; 2],
    pub value: f64,
    pub series: usize,
    pub panel: usize,
}

/// A panel's axes, and where their low and high ends are on the page.
pub struct Frame<'a> {
    pub across: (&'a Axis, (f64, f64)),
    pub upward: (&'a Axis, (f64, f64)),
}

impl Frame<'_> {
    fn at(&self, across: f64, upward: f64) -> Point {
        (self.across.0.place(across, self.across.1), self.upward.0.place(upward, self.upward.1))
    }
}

/// `data` is one series of `count`, in order of x. `range` is that of a heat map's values.
pub fn draw(
    drawing: &mut Drawing,
    frame: &Frame,
    style: Style,
    data: &[Datum],
    count: usize,
    range: (f64, f64),
) {
    let Some(series) = data.first().map(|datum| datum.series) else { return };
    let colour = palette::colour(series);
    let has_band = |datum: &&Datum| !(datum.low + datum.high).is_nan();
    let marker = |drawing: &mut Drawing, at: Point, size: f64| {
        let (points, paint) = palette::marker(series, at, size);
        drawing.path(points, paint);
    };
    // Series share a category's slot side by side.
    let offset = |room: f64| room * ((series as f64 + 0.5) / count as f64 - 0.5);
    match style {
        Style::Line => {
            let bands: [fn(&Datum) -> [f64; 2]; 2] = [|datum| [datum.low, datum.high], |datum| datum.inner];
            for ends in bands {
                for run in data.split(|datum| ends(datum).iter().any(|end| end.is_nan())) {
                    let outline = run
                        .iter()
                        .map(|datum| frame.at(datum.x, ends(datum)[1]))
                        .chain(run.iter().rev().map(|datum| frame.at(datum.x, ends(datum)[0])));
                    drawing.path(
                        outline.collect(),
                        if run.len() == 1 { Paint::Stroke(colour, 1.0, &[]) } else { Paint::Tint(colour) },
                    );
                }
            }
            drawing
                .path(data.iter().map(|datum| frame.at(datum.x, datum.y)).collect(), palette::line(series));
            let is_sparse = data.len() as f64 * 9.0 < frame.across.1.1 - frame.across.1.0;
            data.iter()
                .filter(|_| is_sparse)
                .for_each(|datum| marker(drawing, frame.at(datum.x, datum.y), 1.7));
        }
        Style::Scatter => {
            for datum in data {
                if has_band(&datum) {
                    drawing.path(
                        vec![frame.at(datum.x, datum.low), frame.at(datum.x, datum.high)],
                        Paint::Stroke(colour, 0.8, &[]),
                    );
                }
                marker(drawing, frame.at(datum.x, datum.y), if data.len() > 300 { 0.8 } else { 2.0 });
            }
        }
        Style::Coefficients => {
            for datum in data {
                let slot = datum.x + offset(0.7);
                if has_band(&datum) {
                    drawing.path(
                        vec![frame.at(datum.low, slot), frame.at(datum.high, slot)],
                        Paint::Stroke(colour, 1.1, &[]),
                    );
                }
                marker(drawing, frame.at(datum.y, slot), 2.2);
            }
        }
        Style::Bar => {
            for datum in data {
                let (middle, half) = (datum.x + offset(0.76), 0.38 / count as f64);
                for paint in [Paint::Fill(palette::bar(series, count)), Paint::Stroke(INK, 0.4, &[])] {
                    drawing.rectangle(frame.at(middle - half, 0.0), frame.at(middle + half, datum.y), paint);
                }
                // The white edge keeps an interval visible on a dark bar.
                for paint in [Paint::Stroke(WHITE, 2.0, &[]), Paint::Stroke(INK, 0.9, &[])]
                    .into_iter()
                    .filter(|_| has_band(&datum))
                {
                    drawing.path(vec![frame.at(middle, datum.low), frame.at(middle, datum.high)], paint);
                }
            }
        }
        Style::Histogram if count == 1 => {
            for datum in data.iter().filter(|datum| datum.y > 0.0) {
                let (foot, top) = (frame.at(datum.low, 0.0), frame.at(datum.high, datum.y));
                let gap = 0.04 * (top.0 - foot.0);
                drawing.rectangle(
                    (foot.0 + gap, foot.1),
                    (top.0 - gap, top.1),
                    Paint::Fill(palette::bar(0, 1)),
                );
            }
        }
        Style::Histogram => {
            let tops =
                data.iter().flat_map(|datum| [frame.at(datum.low, datum.y), frame.at(datum.high, datum.y)]);
            let outline: Vec<Point> = [frame.at(data[0].low, 0.0)]
                .into_iter()
                .chain(tops)
                .chain([frame.at(data[data.len() - 1].high, 0.0)])
                .collect();
            drawing.path(outline.clone(), Paint::Tint(colour));
            drawing.path(outline, palette::line(series));
        }
        Style::Heatmap => data.iter().for_each(|datum| cell(drawing, frame, datum, range)),
    }
}

/// A heat map's cell, with its value if there is room.
fn cell(drawing: &mut Drawing, frame: &Frame, datum: &Datum, (least, most): (f64, f64)) {
    const SIZE: f64 = 7.0;
    let level = if most > least { (datum.value - least) / (most - least) } else { 0.5 };
    let (from, to) = (frame.at(datum.x - 0.5, datum.y - 0.5), frame.at(datum.x + 0.5, datum.y + 0.5));
    // The outline closes the hairlines that viewers leave between cells.
    drawing.rectangle(from, to, Paint::Fill(palette::shade(level)));
    drawing.rectangle(from, to, Paint::Stroke(palette::shade(level), 0.3, &[]));
    let decimals = (1.0 - libm::log10(most.abs().max(least.abs())).floor()).clamp(0.0, 9.0) as usize;
    let label = |value: f64| fixed(value, decimals).replace('-', "−");
    if text_width(&label(most), SIZE).max(text_width(&label(least), SIZE)) + 4.0 < to.0 - from.0
        && SIZE + 3.0 < from.1 - to.1
    {
        let (x, y) = frame.at(datum.x, datum.y);
        drawing.text(
            (x, y + 0.35 * SIZE),
            &label(datum.value),
            TextStyle {
                colour: if level > 0.6 { WHITE } else { INK },
                ..TextStyle::new(SIZE, Anchor::Middle)
            },
        );
    }
}
