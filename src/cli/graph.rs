use clap::{Args, ValueEnum};

use super::{Exit, SpecArgs, terminal};
use crate::engine::{Job, Study};
use crate::exhibits::Grid;

#[derive(Args)]
pub struct Graph {
    #[command(flatten)]
    spec: SpecArgs,
    /// Draw DOT with Graphviz, as in `| dot -Tsvg`; Mermaid renders inside Markdown
    #[arg(long, short, value_enum, default_value = "dot")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Dot,
    Mermaid,
    Text,
}

fn caption(job: &Job) -> String {
    format!("{}{}", job.kind.name, if job.is_synthetic { ", synthetic" } else { "" })
}

fn edges(study: &Study) -> impl Iterator<Item = (usize, usize)> {
    study.active().into_iter().flat_map(|job| study.needs(job).into_iter().map(move |needed| (needed, job)))
}

fn dot(study: &Study) -> String {
    let escaped = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
    let name = |job: usize| escaped(&study.job(job).name);
    let nodes = study
        .active()
        .into_iter()
        .map(|job| format!("  \"{0}\" [label=\"{0}\\n({1})\"];\n", name(job), caption(study.job(job))));
    let edges = edges(study).map(|(from, to)| format!("  \"{}\" -> \"{}\";\n", name(from), name(to)));
    format!(
        "digraph \"{}\" {{\n  node [shape=box, style=rounded];\n{}}}\n",
        study.spec.name,
        nodes.chain(edges).collect::<String>()
    )
}

fn mermaid(study: &Study) -> String {
    let name = |job: usize| study.job(job).name.replace('"', "#quot;").replace('<', "#lt;");
    let nodes = study
        .active()
        .into_iter()
        .map(|job| format!("  n{job}[\"{}<br>({})\"]\n", name(job), caption(study.job(job))));
    let edges = edges(study).map(|(from, to)| format!("  n{from} --> n{to}\n"));
    format!("flowchart TD\n{}", nodes.chain(edges).collect::<String>())
}

fn text(study: &Study) -> String {
    let row = |job: usize| {
        let needs: Vec<&str> =
            study.needs(job).into_iter().map(|needed| study.job(needed).name.as_str()).collect();
        vec![study.job(job).name.clone(), caption(study.job(job)), needs.join(", ")]
    };
    Grid {
        rows: study.active().into_iter().map(row).collect(),
        ..Grid::new(&[("stage", false), ("kind", false), ("needs", false)])
    }
    .text()
}

impl Graph {
    pub fn execute(self) -> Result<(), Exit> {
        let study = self.spec.compile()?;
        terminal::print(&match self.format {
            Format::Dot => dot(&study),
            Format::Mermaid => mermaid(&study),
            Format::Text => text(&study),
        })
    }
}
