//! Charts. A table is first reduced to what is drawn, one row for each mark, and that is then laid out.

mod axis;
mod layout;
mod marks;
mod palette;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{At, Result, counted, fail};
use crate::expr::{Evaluator, Expr};
use crate::table::loops::rows_where;
use crate::table::{Column, Groups, Table};

const MAX_MARKS: usize = 100_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Style {
    #[default]
    Line,
    Scatter,
    Coefficients,
    Bar,
    Histogram,
    Heatmap,
}

#[derive(Clone, Default)]
pub struct Chart {
    pub style: Style,
    /// For coefficients, the names, which go down the side.
    pub x: Option<Expr>,
    /// Several are series, or else panels if `y_in_panels` is set.
    pub y: Vec<(String, Expr)>,
    pub y_in_panels: bool,
    pub band: Option<[Expr; 2]>,
    pub inner_band: Option<[Expr; 2]>,
    /// Where upright lines go.
    pub x_marks: Vec<Expr>,
    /// What colours a heat map's cells.
    pub value: Option<Expr>,
    pub group: Option<Expr>,
    /// One gives a run of panels; two give their rows and columns.
    pub facets: Vec<Expr>,
    pub only: Option<Expr>,
    pub bins: Option<usize>,
    /// What to print in place of a name or a value.
    pub labels: IndexMap<String, String>,
    pub title: Option<String>,
    pub x_label: Option<String>,
    pub y_label: Option<String>,
    pub note: Option<String>,
    /// In points. The height is that of the panels together.
    pub width: Option<f64>,
    pub height: Option<f64>,
    pub share_y: bool,
    /// Each panel has its own numeric axis across.
    pub own_x: bool,
}

fn x_mark_column(place: usize) -> String {
    format!("x_mark_{}", place + 1)
}

impl Chart {
    /// A chart of plain columns.
    pub fn of(style: Style, x: &str, y: &[&str]) -> Self {
        let y = y.iter().map(|&name| (name.to_owned(), Expr::Column(name.into()))).collect();
        Self { style, x: Some(Expr::Column(x.into())), y, ..Self::default() }
    }

    pub fn between(self, low: &str, high: &str) -> Self {
        Self { band: Some([low, high].map(|name| Expr::Column(name.into()))), ..self }
    }

    pub fn in_panels(self, facets: &[&str]) -> Self {
        Self { facets: facets.iter().map(|&name| Expr::Column(name.into())).collect(), ..self }
    }

    fn label(&self, name: &str) -> String {
        self.labels.get(name).map_or(name, String::as_str).to_owned()
    }

    /// A column as text, with its labels. A number is shown after the column's name, since it says little alone.
    fn names(&self, evaluator: &Evaluator, expr: &Expr) -> Result<Column> {
        let column = evaluator.column(expr)?;
        let groups = Groups::of_column(&column);
        let name = |&row: &u32| {
            let value = if column.is_missing(row as usize) {
                "missing".to_owned()
            } else {
                column.cell(row as usize).to_string()
            };
            let plain = column.numbers().is_none() || self.labels.contains_key(&value);
            if plain {
                self.label(&value)
            } else {
                self.label(&format!("{} = {value}", self.label(&expr.label())))
            }
        };
        Ok(Column::text(groups.first_rows().iter().map(name)).take(&groups.of_row))
    }

    /// The rows of the subset. Series and panels appear in their order, so those that are numbers are sorted.
    fn in_order(&self, evaluator: &Evaluator, subset: &[bool]) -> Result<Vec<u32>> {
        let mut rows = rows_where(subset.len(), |row| subset[row]);
        for expr in self.facets.iter().rev().chain(&self.group) {
            if let Some(values) = evaluator.column(expr)?.numbers() {
                rows.sort_by(|&a, &b| values[a as usize].total_cmp(&values[b as usize]));
            }
        }
        Ok(rows)
    }

    /// What is drawn: the columns `x`, `y`, and if they apply the bands, marks and `value`, `series`, `panel`
    /// and `panel_column`. It also counts the rows that are left out for a missing value.
    pub fn marks(&self, table: &Table) -> Result<(Table, usize)> {
        let evaluator = Evaluator::new(table);
        let axis = |expr: &Expr| match evaluator.column(expr)? {
            Column::Text(_) => self.names(&evaluator, expr),
            numbers => Ok(numbers),
        };
        let number = |expr: &Expr| evaluator.numbers(expr).map(Column::Number);
        let mut shared = Table::with_rows(table.rows());
        let is_numeric = matches!(self.style, Style::Histogram | Style::Scatter);
        self.x
            .iter()
            .try_for_each(|x| {
                if is_numeric { number(x) } else { axis(x) }.map(|column| shared.set("x", column))
            })
            .at("x")?;
        let numbers = self
            .band
            .iter()
            .flat_map(|band| ["low", "high"].into_iter().zip(band))
            .chain(self.inner_band.iter().flat_map(|band| ["inner_low", "inner_high"].into_iter().zip(band)))
            .chain(self.value.iter().map(|value| ("value", value)));
        for (place, expr) in self.x_marks.iter().enumerate() {
            shared.set(x_mark_column(place), number(expr).at("x_marks")?);
        }
        for (name, expr) in numbers {
            shared.set(name, number(expr).at(name)?);
        }
        for (name, expr) in self
            .group
            .iter()
            .map(|group| ("series", group))
            .chain(["panel", "panel_column"].into_iter().zip(&self.facets))
        {
            shared.set(name, self.names(&evaluator, expr)?);
        }
        let subset = evaluator.subset(self.only.as_ref()).at("where")?;
        let rows = self.in_order(&evaluator, &subset)?;
        let mut parts = Vec::new();
        for (name, expr) in &self.y {
            let mut part = shared.clone();
            part.set("y", if self.style == Style::Heatmap { axis(expr) } else { number(expr) }.at("y")?);
            if !parts.is_empty() {
                part.retain_columns(|name| !["low", "high", "inner_low", "inner_high"].contains(&name));
            }
            if self.y.len() > 1 {
                let role = if !self.y_in_panels {
                    "series"
                } else if self.facets.is_empty() {
                    "panel"
                } else {
                    "panel_column"
                };
                part.set(role, Column::text([self.label(name)]).take(&vec![0; table.rows()]));
            }
            parts.push(part.take(&rows));
        }
        let all = if parts.is_empty() { shared.take(&rows) } else { Table::stack(&parts)? };
        let needed: Vec<&Column> =
            ["x", "y", "value"].iter().filter_map(|name| all.column(name).ok()).collect();
        let mut marks = all.filter(|row| !needed.iter().any(|column| column.is_missing(row)));
        let missing = all.rows() - marks.rows();
        if marks.rows() == 0 {
            fail!("there is nothing to draw: of {}, none meets `where` and has its values", counted(table.rows(), "row"); "check `where`, `x` and `y`");
        }
        if self.style == Style::Histogram {
            marks = self.histogram(&marks)?;
        } else if self.style != Style::Scatter {
            self.check_distinct(&marks)?;
        }
        if marks.rows() > MAX_MARKS {
            fail!("this would draw {}, and the limit is {MAX_MARKS}", counted(marks.rows(), "mark"); "draw a histogram, or `summarize` the rows first");
        }
        Ok((marks, missing))
    }

    fn check_distinct(&self, marks: &Table) -> Result<()> {
        let is_place = |name: &&String| {
            ["x", "series", "panel", "panel_column"].contains(&name.as_str())
                || (*name == "y" && self.style == Style::Heatmap)
        };
        let places = Groups::by(marks, &marks.names().filter(is_place).cloned().collect::<Vec<_>>())?;
        match places.sizes().into_iter().zip(places.first_rows()).find(|(size, _)| *size > 1) {
            Some((size, row)) => {
                fail!("{size} rows would be drawn in one place, at {}", marks.column("x")?.cell(row as usize);
                    "tell them apart with `group` or `facet`, choose one with `where`, or `summarize` them first")
            }
            None => Ok(()),
        }
    }

    /// Each series' share of rows in bins of one width: `x` is a bin's middle, and `low` and `high` its ends.
    fn histogram(&self, rows: &Table) -> Result<Table> {
        let values = rows.numbers("x")?;
        let (least, most) = values.iter().fold((f64::MAX, f64::MIN), |(a, b), &x| (a.min(x), b.max(x)));
        let is_count = values.iter().all(|x| x.fract() == 0.0) && most - least < 60.0 && self.bins.is_none();
        let (start, width, bins) = if is_count || most == least {
            (least - 0.5, 1.0, (most - least) as usize + 1)
        } else {
            let bins = self
                .bins
                .unwrap_or_else(|| (2.0 * libm::cbrt(values.len() as f64)).clamp(5.0, 50.0) as usize);
            (least, most / bins as f64 - least / bins as f64, bins)
        };
        let keys: Vec<String> = rows.names().filter(|name| *name != "x").cloned().collect();
        let groups = Groups::by(rows, &keys)?;
        if groups.count * bins > MAX_MARKS {
            fail!("this would draw {}", counted(groups.count, "histogram"); "use coarser groups");
        }
        let mut counts = vec![0usize; groups.count * bins];
        values.iter().zip(&groups.of_row).for_each(|(x, &group)| {
            counts[group as usize * bins + (((x - start) / width) as usize).min(bins - 1)] += 1
        });
        let mut order: Vec<(u32, usize)> = groups.first_rows().into_iter().zip(0..).collect();
        order.sort_unstable();
        let cells = || order.iter().flat_map(|&(row, group)| (0..bins).map(move |bin| (row, group, bin)));
        let (mut marks, sizes) =
            (rows.select(&keys)?.take(&cells().map(|cell| cell.0).collect::<Vec<_>>()), groups.sizes());
        for (name, offset) in [("x", 0.5), ("low", 0.0), ("high", 1.0)] {
            marks.set(name, Column::number(cells().map(|(_, _, bin)| start + width * (bin as f64 + offset))));
        }
        marks.set(
            "y",
            Column::number(
                cells().map(|(_, group, bin)| counts[group * bins + bin] as f64 / sizes[group] as f64),
            ),
        );
        Ok(marks)
    }
}
