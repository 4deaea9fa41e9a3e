use std::path::PathBuf;

use clap::Args;
use rayon::prelude::*;
use serde::Serialize;
use serde_json::json;

use super::{Exit, start_threads, terminal};
use crate::error::counted;
use crate::exhibits::{Grid, rounded};
use crate::spec::{LoneStage, Node, Value};
use crate::stages::read::Read;
use crate::stages::read::survey::{PanelShape, Survey};
use crate::table::{Column, shortest};

#[derive(Args)]
pub struct Inspect {
    /// A data file, or a glob in quotes
    file: PathBuf,
    /// Set a key of the `read` stage (id=gvkey, sheet=Results); `pipeline kinds read` lists them
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

/// One column.
#[derive(Serialize)]
struct Profile<'a> {
    name: &'a str,
    #[serde(rename = "type")]
    kind: &'static str,
    missing_share: f64,
    /// Text has the first and the last in order.
    least: serde_json::Value,
    most: serde_json::Value,
    label: Option<&'a String>,
}

impl Inspect {
    pub fn execute(self) -> Result<(), Exit> {
        start_threads(None)?;
        let LoneStage { sources, node } = LoneStage::new(&self.file, &self.set)
            .map_err(|(sources, error)| Exit::Misused.with(&sources, &[error]))?;
        let read: Read = node.parse(&sources, &[]).map_err(|error| Exit::Misused.with(&sources, &[error]))?;
        let survey = read.survey()?;
        let columns: Vec<_> = survey.table.columns().iter().collect();
        let profiles: Vec<Profile> =
            columns.par_iter().map(|(name, column)| profile(name, column, &survey)).collect();
        let stage = stage(&node, &survey);
        if self.json {
            let problems: Vec<String> = survey.problems.iter().map(ToString::to_string).collect();
            terminal::print_json(&json!({
                "format": survey.format, "rows": survey.table.rows(), "columns": profiles, "panel": survey.panel,
                "notes": survey.notes, "warnings": survey.warnings, "problems": problems, "stage": stage,
            }))?;
        } else {
            terminal::print(&self.report(&survey, &profiles, &stage))?;
        }
        let problems: Vec<_> =
            survey.problems.into_iter().map(|error| error.within(self.file.display()).into()).collect();
        if problems.is_empty() { Ok(()) } else { Err(Exit::Failed.with(&sources, &problems)) }
    }

    fn report(&self, survey: &Survey, profiles: &[Profile], stage: &str) -> String {
        let (rows, columns) = (counted(survey.table.rows(), "row"), counted(profiles.len(), "column"));
        let mut text =
            format!("{} is {}, and gives {rows} of {columns}\n", self.file.display(), survey.format);
        for (kind, remarks) in [("note", &survey.notes), ("warning", &survey.warnings)] {
            text.extend(remarks.iter().map(|remark| format!("{kind}: {remark}\n")));
        }
        let headings = [
            ("column", false),
            ("type", false),
            ("missing", true),
            ("from", true),
            ("to", true),
            ("label", false),
        ];
        let shown = headings.len() - usize::from(survey.table.variable_labels.is_empty());
        let mut grid = Grid::new(&headings[..shown]);
        grid.rows = profiles.iter().map(|profile| profile.cells()[..shown].to_vec()).collect();
        let panel = survey.panel.as_ref().map_or(
            "It is read as a plain table: --set id=NAME --set time=NAME make it a panel.\n".to_owned(),
            describe,
        );
        let is_unknown = survey.panel.is_none() && !survey.problems.is_empty();
        format!("{text}\n{}\n{}{stage}", grid.text(), if is_unknown { String::new() } else { panel + "\n" })
    }
}

fn profile<'a>(name: &'a String, column: &Column, survey: &'a Survey) -> Profile<'a> {
    let (kind, least, most) = match column {
        Column::Text(text) => ("text", json!(text.levels().next()), json!(text.levels().last())),
        Column::Number(values) | Column::Integer(values) => {
            let (least, most) = values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &x| {
                (if x < low { x } else { low }, if x > high { x } else { high })
            });
            (
                if matches!(column, Column::Integer(_)) { "integer" } else { "number" },
                json!(least),
                json!(most),
            )
        }
    };
    let missing_share = column.count_missing() as f64 / column.len().max(1) as f64;
    Profile { name, kind, missing_share, least, most, label: survey.table.variable_labels.get(name) }
}

impl Profile<'_> {
    fn cells(&self) -> [String; 6] {
        const WIDEST: usize = 24;
        let brief = |value: &serde_json::Value| match (value.as_f64(), value.as_str()) {
            (Some(x), _) => {
                if self.kind == "integer" {
                    shortest(x)
                } else {
                    rounded(x)
                }
            }
            (_, Some(text)) if text.chars().count() > WIDEST => {
                text.chars().take(WIDEST - 2).chain("..".chars()).collect()
            }
            (_, text) => text.unwrap_or_default().to_owned(),
        };
        let missing = match 100.0 * self.missing_share {
            0.0 => "none".to_owned(),
            100.0 => "all".to_owned(),
            percent => format!("{:.1}%", percent.clamp(0.1, 99.9)),
        };
        let label = self.label.cloned().unwrap_or_default();
        [self.name.to_owned(), self.kind.to_owned(), missing, brief(&self.least), brief(&self.most), label]
    }
}

fn describe(panel: &PanelShape) -> String {
    let ([first, last], [fewest, median, most]) = (&panel.span, panel.lengths);
    let lengths = match fewest == panel.periods {
        true => "balanced".to_owned(),
        false if fewest == most => format!("each firm has {most}"),
        false => format!("a firm has from {fewest} to {most}, and {median} at the median"),
    };
    let gaps = match panel.firms_with_gaps {
        0 => "none".to_owned(),
        firms => {
            format!("{} in {}", counted(panel.skipped_periods, "skipped period"), counted(firms, "firm"))
        }
    };
    let repeats = if panel.repeats == 0 { "none".to_owned() } else { counted(panel.repeats, "row") };
    let (firms, periods) = (counted(panel.firms, "firm"), counted(panel.periods, "period"));
    format!(
        "Panel:      {firms}, {first} to {last}\nLength:     {periods}; {lengths}\nGaps:       {gaps}\nDuplicates: {repeats}\n"
    )
}

/// The stage as it goes into a spec.
fn stage(settings: &Node, survey: &Survey) -> String {
    let mut text = "[stage.raw]\nkind = \"read\"\n".to_owned();
    text.extend(
        settings.entries().into_iter().flatten().map(|(key, node)| format!("{key} = {}\n", toml(node))),
    );
    text.extend(
        survey
            .guesses
            .iter()
            .map(|(key, value)| format!("{key} = {}  # a guess\n", toml::Value::from(&**value))),
    );
    text
}

fn toml(node: &Node) -> toml::Value {
    match &node.value {
        Value::Bool(truth) => (*truth).into(),
        Value::Integer(n) => (*n).into(),
        Value::Float(x) => (*x).into(),
        Value::Text(text) => text.replace("${", "$${").into(),
        Value::List(items) => items.iter().map(toml).collect::<Vec<_>>().into(),
        Value::Table(entries) => {
            toml::Value::Table(entries.iter().map(|(key, node)| (key.clone(), toml(node))).collect())
        }
        Value::Pending => f64::NAN.into(),
    }
}
