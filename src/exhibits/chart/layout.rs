//! A chart on its page: title, legend, panels, axes and note, from top to bottom.

use indexmap::IndexSet;

use super::axis::Axis;
use super::marks::{self, Datum, Frame};
use super::palette::{self, GRID, MAX_SERIES, MUTED};
use super::{Chart, Style, x_mark_column};
use crate::error::{Result, counted, fail};
use crate::exhibits::drawing::{Anchor, Drawing, INK, Paint, TextStyle, fitted, text_width, wrapped};
use crate::exhibits::rounded;
use crate::table::{Column, Groups, Table};

/// 15 cm, about a journal's line.
const USUAL_WIDTH: f64 = 425.0;
const MAX_PANELS: usize = 36;
const MAX_CATEGORIES: usize = 200;
const MARGIN: f64 = 4.0;
const TICK_SIZE: f64 = 8.0;
const LABEL_SIZE: f64 = 9.0;
const RULE: Paint = Paint::Stroke(INK, 0.5, &[]);

/// A column's distinct values, and each row's place among them: text as it first appears, numbers in order.
fn categories(column: Option<&Column>, rows: usize) -> (Vec<String>, Vec<usize>) {
    let Some(column) = column else { return (vec![String::new()], vec![0; rows]) };
    if let Some(values) = column.numbers() {
        let groups = Groups::of_column(column);
        let name = |&row: &u32| {
            Some(column.cell(row as usize).to_string())
                .filter(|name| name.len() < 8)
                .unwrap_or_else(|| rounded(values[row as usize]))
        };
        return (
            groups.first_rows().iter().map(name).collect(),
            groups.of_row.iter().map(|&group| group as usize).collect(),
        );
    }
    let mut names = IndexSet::new();
    let places = (0..rows).map(|row| names.insert_full(column.cell(row).to_string()).0).collect();
    (names.into_iter().collect(), places)
}

struct Layout<'a> {
    chart: &'a Chart,
    /// In order of panel, series and x.
    data: Vec<Datum>,
    /// The names on a categorical x and y.
    names: [Option<Vec<String>>; 2],
    series: Vec<String>,
    panels: Vec<String>,
    columns: usize,
    /// The panel of each upright line, whether it is solid, and its x.
    x_marks: Vec<(usize, bool, f64)>,
    drawing: Drawing,
}

impl Chart {
    /// Draws the result of [`Chart::marks`].
    pub fn draw(&self, marks: &Table) -> Result<Drawing> {
        let rows = marks.rows();
        let numbers =
            |name: &str| marks.numbers(name).map_or_else(|_| vec![f64::NAN; rows], |values| values.to_vec());
        let axis = |name: &str, is_categorical: bool| match marks
            .column(name)
            .ok()
            .filter(|column| is_categorical || column.numbers().is_none())
        {
            Some(column) => Some(categories(Some(column), rows))
                .map_or((None, Vec::new()), |(names, places)| {
                    (Some(names), places.iter().map(|&place| place as f64).collect())
                }),
            None => (None, numbers(name)),
        };
        let (x_names, x) = axis("x", matches!(self.style, Style::Bar | Style::Coefficients | Style::Heatmap));
        let (y_names, y) = axis("y", self.style == Style::Heatmap);
        let [(series, of_series), (down, of_down), (across, of_across)] =
            ["series", "panel", "panel_column"].map(|name| categories(marks.column(name).ok(), rows));
        let longest = x_names.iter().chain(&y_names).map(Vec::len).max().unwrap_or(0);
        for (count, most, what, remedy) in [
            (
                series.len(),
                MAX_SERIES,
                "group",
                "use `facet` in place of `group`, or choose some with `where`",
            ),
            (down.len() * across.len(), MAX_PANELS, "panel", "choose some with `where`"),
            (longest, MAX_CATEGORIES, "name", "choose some with `where`, or use a numeric axis"),
        ] {
            if count > most {
                fail!("a figure with {} cannot be read; the limit is {most}", counted(count, what); "{remedy}");
            }
        }
        let [low, high, inner_low, inner_high, value] =
            ["low", "high", "inner_low", "inner_high", "value"].map(numbers);
        let datum = |row: usize| Datum {
            x: x[row],
            y: y[row],
            low: low[row],
            high: high[row],
            inner: [inner_low[row], inner_high[row]],
            value: value[row],
            series: of_series[row],
            panel: of_down[row] * across.len() + of_across[row],
        };
        let mut data: Vec<Datum> = (0..rows).map(datum).collect();
        let mut x_marks = IndexSet::new();
        for place in 0..self.x_marks.len() {
            let values = numbers(&x_mark_column(place));
            let present = data.iter().zip(values).filter(|(_, x)| !x.is_nan());
            x_marks.extend(present.map(|(datum, x)| (datum.panel, place == 0, x.to_bits())));
        }
        if !x_marks.is_empty() && x_names.is_some() {
            fail!("`x_marks` are numbers, and `x` is text"; "leave them out");
        }
        data.sort_by(|a, b| (a.panel, a.series).cmp(&(b.panel, b.series)).then(a.x.total_cmp(&b.x)));
        let title = |down: &String, across: &String| {
            if across.is_empty() { down.clone() } else { format!("{down}: {across}") }
        };
        let width = self.width.unwrap_or(USUAL_WIDTH);
        let most_across = ((width / 135.0) as usize).max(1);
        let mut layout = Layout {
            chart: self,
            data,
            x_marks: x_marks
                .into_iter()
                .map(|(panel, is_solid, x)| (panel, is_solid, f64::from_bits(x)))
                .collect(),
            names: [x_names, y_names],
            series,
            panels: down
                .iter()
                .flat_map(|down| across.iter().map(move |across| title(down, across)))
                .collect(),
            columns: if across.len() > 1 {
                across.len()
            } else {
                down.len().div_ceil(down.len().div_ceil(most_across))
            },
            drawing: Drawing::new(
                width,
                self.title.clone().unwrap_or_else(|| self.axis_labels().join(" and ")),
            ),
        };
        layout.draw();
        Ok(layout.drawing)
    }

    /// Across, and upward.
    fn axis_labels(&self) -> [String; 2] {
        let x = self.x.as_ref().map(|x| self.label(&x.label())).unwrap_or_default();
        let y = match &self.y[..] {
            [] => "share of observations".to_owned(),
            [(name, _)] => self.label(name),
            _ => String::new(),
        };
        let [across, upward] = if self.style == Style::Coefficients { [y, String::new()] } else { [x, y] };
        [self.x_label.clone().unwrap_or(across), self.y_label.clone().unwrap_or(upward)]
    }
}

impl Layout<'_> {
    fn paragraph(&mut self, text: Option<&String>, style: TextStyle) {
        let width = self.drawing.width - 2.0 * MARGIN;
        for line in text.iter().flat_map(|text| wrapped(text, style.size, width)) {
            self.drawing.height += 1.25 * style.size;
            self.drawing.text((MARGIN, self.drawing.height), &line, style);
        }
    }

    fn legend(&mut self) {
        const SAMPLE: f64 = 20.0;
        let (style, width) = (self.chart.style, self.drawing.width);
        let mut x = width;
        for (series, name) in self.series.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let name = fitted(name, LABEL_SIZE, width - 2.0 * SAMPLE);
            let needed = SAMPLE + 4.0 + text_width(&name, LABEL_SIZE);
            if x + needed > width - MARGIN {
                (x, self.drawing.height) = (MARGIN, self.drawing.height + 14.0);
            }
            let y = self.drawing.height - 3.0;
            if style == Style::Bar {
                for paint in
                    [Paint::Fill(palette::bar(series, self.series.len())), Paint::Stroke(INK, 0.4, &[])]
                {
                    self.drawing.rectangle((x + 6.0, y - 4.0), (x + SAMPLE, y + 4.0), paint);
                }
            }
            if matches!(style, Style::Line | Style::Histogram) {
                self.drawing.path(vec![(x, y), (x + SAMPLE, y)], palette::line(series));
            }
            if matches!(style, Style::Line | Style::Scatter | Style::Coefficients) {
                let (points, paint) = palette::marker(
                    series,
                    (x + SAMPLE * if style == Style::Line { 0.5 } else { 0.8 }, y),
                    2.0,
                );
                self.drawing.path(points, paint);
            }
            self.drawing.text((x + SAMPLE + 4.0, y + 3.0), &name, TextStyle::new(LABEL_SIZE, Anchor::Start));
            x += needed + 12.0;
        }
    }

    /// A panel's axes, across and upward, for a panel of about this size.
    fn axes(&self, panel: usize, (width, height): (f64, f64)) -> [Axis; 2] {
        let style = self.chart.style;
        let is_histogram = style == Style::Histogram;
        let own = self.data.iter().filter(|datum| self.chart.share_y || datum.panel == panel);
        let ys = own.flat_map(|datum| {
            if is_histogram {
                [datum.y; 5]
            } else {
                [datum.y, datum.low, datum.high, datum.inner[0], datum.inner[1]]
            }
        });
        let xs = self
            .data
            .iter()
            .filter(|datum| !self.chart.own_x || datum.panel == panel)
            .flat_map(|datum| if is_histogram { [datum.low, datum.high] } else { [datum.x; 2] });
        let marks = self.x_marks.iter().filter(|mark| !self.chart.own_x || mark.0 == panel);
        let xs = xs.chain(marks.map(|mark| mark.2));
        let x = self.names[0]
            .as_deref()
            .map_or_else(|| Axis::covering(xs, (width / 38.0).min(8.0), false), Axis::of_names);
        match (&self.names[1], style) {
            (Some(names), _) => [x, Axis::of_names(names)],
            (None, Style::Coefficients) => {
                [Axis::covering(ys.chain([0.0]), (width / 55.0).min(7.0), false), x]
            }
            (None, _) => {
                [x, Axis::covering(ys, (height / 20.0).min(6.0), is_histogram || style == Style::Bar)]
            }
        }
    }

    fn draw(&mut self) {
        let (chart, width) = (self.chart, self.drawing.width);
        self.paragraph(chart.title.as_ref(), TextStyle::new(10.5, Anchor::Start));
        self.legend();
        self.drawing.height += 8.0;
        let [across_label, upward_label] = chart.axis_labels();
        let range = self.data.iter().fold((f64::MAX, f64::MIN), |(least, most), datum| {
            (least.min(datum.value), most.max(datum.value))
        });
        let is_list = chart.style == Style::Coefficients;
        let (left, right) = (
            MARGIN + if upward_label.is_empty() { 0.0 } else { 13.0 },
            width - if chart.style == Style::Heatmap { 62.0 } else { 0.0 },
        );
        let (columns, rows) = (self.columns, self.panels.len().div_ceil(self.columns));
        let rough_width = (right - left) / columns as f64 - 36.0;
        let usual_height = match (&self.names[0], chart.style) {
            (Some(names), Style::Coefficients) => names.len() as f64 * (9.0 + 6.0 * self.series.len() as f64),
            (_, Style::Heatmap) => (0.75 * rough_width).min(260.0),
            _ => (0.72 * rough_width).clamp(60.0, 180.0),
        };
        let height = chart.height.map_or(usual_height, |height| height / rows as f64);
        let axes: Vec<[Axis; 2]> =
            (0..self.panels.len()).map(|panel| self.axes(panel, (rough_width, height))).collect();
        let widest = |side: usize| {
            axes.iter()
                .flat_map(|axes| &axes[side].ticks)
                .map(|tick| text_width(&tick.1, TICK_SIZE))
                .fold(0.0, f64::max)
        };
        let (across_width, upward_width) = (widest(0), widest(1).min(0.4 * width));
        // Panels with the same upward axis label it once in each row.
        let labels_all = !(chart.share_y || axes[0][1].is_categorical);
        let gap = if labels_all { upward_width + 16.0 } else { 14.0 };
        let left = left + upward_width + 5.0;
        let panel_width = ((right - left - MARGIN - 8.0 + gap) / columns as f64 - gap).max(10.0);
        let slot = panel_width / axes[0][0].ticks.len() as f64;
        let is_turned = axes[0][0].is_categorical && across_width + 3.0 > slot && across_width > 20.0;
        let below = if is_turned { across_width.min(90.0) + 8.0 } else { 15.0 };
        let above = if self.panels.len() > 1 || !self.panels[0].is_empty() { 15.0 } else { 0.0 };

        let top = self.drawing.height;
        for (panel, [across, upward]) in axes.iter().enumerate() {
            let x = left + (panel % columns) as f64 * (panel_width + gap);
            let y = top + above + (panel / columns) as f64 * (above + height + below + 3.0);
            let frame = Frame {
                across: (across, (x, x + panel_width)),
                upward: (upward, if is_list { (y, y + height) } else { (y + height, y) }),
            };
            let title = fitted(&self.panels[panel], LABEL_SIZE, panel_width + gap - 8.0);
            if above > 0.0 {
                self.drawing.text(
                    (x + 0.5 * panel_width, y - 5.0),
                    &title,
                    TextStyle::new(LABEL_SIZE, Anchor::Middle),
                );
            }
            self.frame(&frame, is_turned, (labels_all || panel % columns == 0).then_some(upward_width));
            for &(_, is_solid, value) in self.x_marks.iter().filter(|mark| mark.0 == panel) {
                let at = across.place(value, frame.across.1);
                let paint = if is_solid {
                    Paint::Stroke(INK, 0.6, &[])
                } else {
                    Paint::Stroke(MUTED, 0.6, &[2.0, 2.0])
                };
                self.drawing.path(vec![(at, y), (at, y + height)], paint);
            }
            for data in self
                .data
                .chunk_by(|a, b| (a.panel, a.series) == (b.panel, b.series))
                .filter(|data| data[0].panel == panel)
            {
                marks::draw(&mut self.drawing, &frame, chart.style, data, self.series.len(), range);
            }
            self.drawing.height = y + height + below;
        }
        let (first, last) = (top + above, self.drawing.height - below);
        let turned = TextStyle { is_turned: true, ..TextStyle::new(LABEL_SIZE, Anchor::Middle) };
        self.drawing.text(
            (MARGIN + 7.0, 0.5 * (first + last)),
            &fitted(&upward_label, LABEL_SIZE, last - first + 30.0),
            turned,
        );
        if let Some(value) = &chart.value {
            self.colour_bar(right, (last, first), range);
            self.drawing.text(
                (width - MARGIN - 2.0, 0.5 * (first + last)),
                &fitted(&chart.label(&value.label()), LABEL_SIZE, last - first),
                turned,
            );
        }
        if !across_label.is_empty() {
            self.drawing.height += 10.0;
            let at = (0.5 * (left + right - MARGIN - 8.0), self.drawing.height);
            self.drawing.text(
                at,
                &fitted(&across_label, LABEL_SIZE, right - left),
                TextStyle::new(LABEL_SIZE, Anchor::Middle),
            );
        }
        self.drawing.height += 4.0;
        self.paragraph(
            chart.note.as_ref(),
            TextStyle { colour: MUTED, ..TextStyle::new(TICK_SIZE, Anchor::Start) },
        );
        self.drawing.height += MARGIN;
    }

    /// Grid, axes and ticks. `label_width` is the room for the upward axis's labels, if it has them.
    fn frame(&mut self, frame: &Frame, is_turned: bool, label_width: Option<f64>) {
        let ((across, (left, right)), (upward, ends)) = (frame.across, frame.upward);
        let (top, bottom, drawing) = (ends.0.min(ends.1), ends.0.max(ends.1), &mut self.drawing);
        // Where labels would collide, only every so many is shown.
        let stride = |needed: f64, length: f64, axis: &Axis| {
            (needed * axis.ticks.len() as f64 / length).ceil().max(1.0) as usize
        };
        for (value, label) in upward.ticks.iter().step_by(stride(TICK_SIZE + 1.0, bottom - top, upward)) {
            let y = upward.place(*value, ends);
            drawing.path(vec![(left, y), (right, y)], Paint::Stroke(GRID, 0.4, &[]));
            drawing.path(vec![(left - 2.5, y), (left, y)], RULE);
            label_width.iter().for_each(|width| {
                drawing.text(
                    (left - 4.5, y + 2.8),
                    &fitted(label, TICK_SIZE, width + 0.1),
                    TextStyle::new(TICK_SIZE, Anchor::End),
                )
            });
        }
        let needed = if is_turned {
            TICK_SIZE
        } else {
            across.ticks.iter().map(|tick| text_width(&tick.1, TICK_SIZE)).fold(0.0, f64::max)
        };
        for (value, label) in across.ticks.iter().step_by(stride(needed + 2.0, right - left, across)) {
            let x = across.place(*value, (left, right));
            drawing.path(vec![(x, bottom), (x, bottom + 2.5)], RULE);
            if is_turned {
                drawing.text(
                    (x + 2.8, bottom + 5.0),
                    &fitted(label, TICK_SIZE, 90.0),
                    TextStyle { is_turned, ..TextStyle::new(TICK_SIZE, Anchor::End) },
                );
            } else {
                drawing.text((x, bottom + 11.0), label, TextStyle::new(TICK_SIZE, Anchor::Middle));
            }
        }
        let zero = Paint::Stroke(MUTED, 0.5, &[]);
        if upward.crosses_zero() {
            drawing.path([left, right].map(|x| (x, upward.place(0.0, ends))).into(), zero);
        }
        if self.chart.style == Style::Coefficients {
            drawing.path([top, bottom].map(|y| (across.place(0.0, (left, right)), y)).into(), zero);
        }
        drawing.path(vec![(left, top), (left, bottom), (right, bottom)], RULE);
    }

    fn colour_bar(&mut self, x: f64, ends: (f64, f64), (least, most): (f64, f64)) {
        const STEPS: u32 = 48;
        let y = |level: f64| ends.0 + (ends.1 - ends.0) * level;
        for step in (0..STEPS).map(|step| f64::from(step) / f64::from(STEPS)) {
            self.drawing.rectangle(
                (x, y(step)),
                (x + 9.0, ends.1),
                Paint::Fill(palette::shade(step + 0.5 / f64::from(STEPS))),
            );
        }
        self.drawing.rectangle((x, ends.0), (x + 9.0, ends.1), RULE);
        for (value, label) in Axis::covering([least, most].into_iter(), 5.0, false)
            .ticks
            .into_iter()
            .filter(|tick| (least..=most).contains(&tick.0))
        {
            let y = y(if most > least { (value - least) / (most - least) } else { 0.5 });
            self.drawing.path(vec![(x + 9.0, y), (x + 11.5, y)], RULE);
            self.drawing.text((x + 13.5, y + 2.8), &label, TextStyle::new(TICK_SIZE, Anchor::Start));
        }
    }
}
