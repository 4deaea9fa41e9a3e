use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{Inputs, Output, Plan, Shape, Source, Stage};
use super::support::estimation::has_lone_firm;
use super::support::labels::{labels_for, read_labels};
use super::support::settings::{Variables, check_count, check_number, invalid, yes};
use crate::error::{Error, Result, counted};
use crate::exhibits::{Chart, Style};
use crate::expr::{Evaluator, Expr};
use crate::table::Table;

/// A figure, as SVG and as PDF with its font embedded.
///
/// Series differ in dashes, markers or lightness as well as in colour. A figure from synthetic data or an
/// unconverged solution says so under its axes.
///
/// Files: `NAME.svg`, `NAME.pdf`. Tables: `data`, the marks that are drawn.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Figure {
    /// Any table.
    input: Source,
    /// What to draw. "coefficients" needs no other key on a `coefficients` table.
    #[serde(default, rename = "type")]
    style: Style,
    /// What goes across; for "coefficients", the names.
    x: Option<Expr>,
    /// What goes up. Several are series, or panels if there is a `group`; a table names them: { Data = "target" }.
    y: Option<Variables>,
    /// The two ends of a band or an interval: ["conf_low", "conf_high"]. It goes with the first `y`.
    band: Option<[Expr; 2]>,
    /// For "line": a second band, which is darker where it lies inside the first.
    inner_band: Option<[Expr; 2]>,
    /// For "line" and "scatter": upright lines at these values of `x`, which may differ by panel. The first is solid.
    #[serde(default)]
    x_marks: Vec<Expr>,
    /// For "heatmap": what colours the cells.
    value: Option<Expr>,
    /// A column whose values are the series, at most 8.
    group: Option<Expr>,
    /// Small multiples: a column whose values are the panels, or two for their rows and columns.
    #[serde(default)]
    facet: Vec<Expr>,
    /// Gives each of several `y` a panel of its own.
    #[serde(default)]
    y_in_panels: bool,
    /// Whether the panels share their scale.
    #[serde(default)]
    share_y: bool,
    /// Whether the panels share their axis across.
    #[serde(default = "yes")]
    share_x: bool,
    /// Draws only the rows where this is true.
    #[serde(rename = "where")]
    only: Option<Expr>,
    /// For "histogram": the number of bins.
    bins: Option<usize>,
    /// The caption in the report. It is not drawn, since a paper sets its own.
    #[serde(skip_serializing)]
    title: Option<String>,
    /// The label across; by default the column's name.
    x_label: Option<String>,
    /// The label up the side.
    y_label: Option<String>,
    /// What to print in place of a column's name or a value: { b = "Debt" }. By default, a variable has the label
    /// that its file or its schema gives it.
    #[serde(default)]
    labels: IndexMap<String, String>,
    /// Small text under the figure.
    note: Option<String>,
    /// In centimetres; 15 by default.
    width: Option<f64>,
    /// Of the panels together, in centimetres.
    height: Option<f64>,
}

const POINTS_PER_CM: f64 = 72.0 / 2.54;

impl Figure {
    fn chart(&self) -> Chart {
        let usual = if self.style == Style::Coefficients {
            Chart::of(self.style, "term", &["estimate"])
        } else {
            Chart::default()
        };
        let usual = if self.style == Style::Coefficients && self.y.is_none() {
            usual.between("conf_low", "conf_high")
        } else {
            usual
        };
        Chart {
            style: self.style,
            x: self.x.clone().or(usual.x),
            y: self.y.as_ref().map_or(usual.y, |y| {
                y.names().into_iter().zip(y.expressions().into_iter().cloned()).collect()
            }),
            y_in_panels: self.y_in_panels || self.group.is_some() || self.style == Style::Heatmap,
            band: self.band.clone().or(usual.band),
            inner_band: self.inner_band.clone(),
            x_marks: self.x_marks.clone(),
            value: self.value.clone(),
            group: self.group.clone(),
            facets: self.facet.clone(),
            only: self.only.clone(),
            bins: self.bins,
            labels: self.labels.clone(),
            title: None,
            x_label: self.x_label.clone(),
            y_label: self.y_label.clone(),
            note: self.note.clone(),
            width: self.width.map(|cm| cm * POINTS_PER_CM),
            height: self.height.map(|cm| cm * POINTS_PER_CM),
            share_y: self.share_y,
            own_x: !self.share_x,
        }
    }

    fn check(&self, chart: &Chart) -> Result<()> {
        let (is_histogram, is_heatmap) = (self.style == Style::Histogram, self.style == Style::Heatmap);
        for (key, is_given, is_needed, is_allowed) in [
            ("x", chart.x.is_some(), true, true),
            ("y", !chart.y.is_empty(), !is_histogram, !is_histogram),
            ("value", self.value.is_some(), is_heatmap, is_heatmap),
            ("bins", self.bins.is_some(), false, is_histogram),
            ("band", self.band.is_some(), false, !is_histogram && !is_heatmap),
            ("inner_band", self.inner_band.is_some(), false, self.style == Style::Line),
            ("x_marks", !self.x_marks.is_empty(), false, matches!(self.style, Style::Line | Style::Scatter)),
            ("group", self.group.is_some(), false, !is_heatmap),
        ] {
            if is_needed && !is_given {
                return Err(Error::new(format!("this `type` of figure needs `{key}`")).remedy("add it"));
            }
            if is_given && !is_allowed {
                return Err(invalid(key, "of no use in this figure", "left out"));
            }
        }
        if self.facet.len() + usize::from(chart.y.len() > 1 && chart.y_in_panels) > 2
            || (is_heatmap && chart.y.len() > 1)
        {
            return Err(Error::new("panels have only rows and columns")
                .remedy("use fewer `facet` columns, or one `y`")
                .at("facet"));
        }
        self.bins.map_or(Ok(()), |bins| check_count("bins", bins, 1..=1000))?;
        self.width.map_or(Ok(()), |cm| {
            check_number("width", cm, |cm| (5.0..=100.0).contains(&cm), "from 5 to 100 centimetres")
        })?;
        self.height.map_or(Ok(()), |cm| {
            check_number("height", cm, |cm| (1.0..=100.0).contains(&cm), "from 1 to 100 centimetres")
        })
    }
}

/// Whether some series or panel is drawn from one firm.
fn draws_lone_firm(chart: &Chart, input: &Table) -> Result<bool> {
    let (evaluator, mut table, mut by) = (Evaluator::new(input), input.clone(), Vec::new());
    for expr in chart.group.iter().chain(&chart.facets) {
        table.set(expr.label(), evaluator.column(expr)?);
        by.push(expr.label());
    }
    has_lone_firm(&table, &by, &evaluator.subset(chart.only.as_ref())?)
}

impl Stage for Figure {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        vec![("input", &self.input)]
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        let chart = self.chart();
        self.check(&chart)?;
        let input = plan.open("input", &self.input)?;
        read_labels(plan, "input");
        plan.evaluate("x", &chart.x)?;
        plan.evaluate("y", chart.y.iter().map(|(_, expr)| expr))?;
        plan.evaluate("band", chart.band.iter().flatten())?;
        plan.evaluate("inner_band", chart.inner_band.iter().flatten())?;
        plan.evaluate("x_marks", &chart.x_marks)?;
        plan.evaluate("value", &chart.value)?;
        plan.evaluate("group", &chart.group)?;
        plan.evaluate("facet", &chart.facets)?;
        plan.evaluate("where", &chart.only)?;
        // Only a histogram hides the rows, and without a panel there is no telling whether a group is one firm.
        let is_split = chart.group.is_some() || !chart.facets.is_empty();
        let shows_rows = self.style != Style::Histogram || (is_split && input.panel.is_none());
        plan.output("data", Shape { is_firm_level: input.is_firm_level && shows_rows, ..Shape::default() });
        plan.exhibit = Some(self.title.clone().unwrap_or_default());
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let chart = self.chart();
        let shown =
            chart.x.iter().chain(&chart.value).map(Expr::label).chain(chart.y.iter().map(|y| y.0.clone()));
        let labels = labels_for(inputs.table("input")?, shown, &self.labels);
        let chart = Chart { note: inputs.labels.after(self.note.as_deref()), labels, ..chart };
        let (marks, missing) = chart.marks(inputs.table("input")?)?;
        let drawing = chart.draw(&marks)?;
        let mut output =
            Output::new(format!("figure of {}", counted(marks.rows(), "mark"))).with("data", marks);
        output
            .files
            .extend([("svg".to_owned(), drawing.svg().into_bytes()), ("pdf".to_owned(), drawing.pdf())]);
        output.notes.extend(
            (missing > 0).then(|| format!("left out {} with a missing value", counted(missing, "row"))),
        );
        output.is_firm_level =
            self.style == Style::Histogram && draws_lone_firm(&chart, inputs.table("input")?)?;
        let missing = drawing.missing_characters();
        output.warnings.extend((!missing.is_empty()).then(|| format!("the PDF's font has Latin and Greek only, and shows boxes for {missing}: rename them with `labels`")));
        Ok(output)
    }
}
