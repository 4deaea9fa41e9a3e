use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::progress::Progress;
use super::{Exit, SpecArgs, run, start_threads, targets, terminal};
use crate::engine::{Options, Outcome, Study, Want};
use crate::error::{Error, Result, counted};
use crate::exhibits::{Audience, Grid, write_csv, write_json};
use crate::formats::{parquet, stata};
use crate::report::labels_of;
use crate::stages::contract::Labels;
use crate::store::{Store, digest_of, write_atomically};
use crate::table::{Column, Table};

#[derive(Args)]
pub struct Show {
    #[command(flatten)]
    spec: SpecArgs,
    /// A stage's main table, or another of its tables. A swept stage's instances are stacked
    #[arg(value_name = "STAGE[.TABLE]")]
    table: String,
    /// CSV and JSON have full precision [default: table, or from the name given to -o]
    #[arg(long, short, value_enum)]
    format: Option<Format>,
    /// Write to this file: .csv, .json, .md, .tex, .txt, .parquet or .dta
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the path of the table as a Parquet file in the cache
    #[arg(long, conflicts_with_all = ["format", "output"])]
    path: bool,
    /// The most rows to print as a table, or 0 for all [default: all of a short table, and 20 of a long one]
    #[arg(long, value_name = "N")]
    rows: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Table,
    Csv,
    Json,
    Markdown,
    Latex,
    #[value(skip)]
    Parquet,
    #[value(skip)]
    Stata,
}

const EXTENSIONS: [(&str, Format); 7] = [
    ("csv", Format::Csv),
    ("json", Format::Json),
    ("md", Format::Markdown),
    ("tex", Format::Latex),
    ("txt", Format::Table),
    ("parquet", Format::Parquet),
    ("dta", Format::Stata),
];

impl Show {
    fn format(&self) -> Result<Format> {
        let (None, Some(path)) = (self.format, &self.output) else {
            return Ok(self.format.unwrap_or(Format::Table));
        };
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let known = EXTENSIONS.iter().find(|(known, _)| *known == extension).map(|(_, format)| *format);
        known.ok_or_else(|| {
            Error::new(format!("the name {} gives no known format", path.display()))
                .remedy("end it in .csv, .json, .md, .tex, .txt, .parquet or .dta, or give --format")
        })
    }

    pub fn execute(self) -> Result<(), Exit> {
        let format = self.format().map_err(|error| Exit::Misused.because(error))?;
        let (study, store) = self.spec.open()?;
        // An instance's name may hold dots, inside its brackets.
        let (stage, table) = self
            .table
            .rsplit_once('.')
            .filter(|(_, table)| !table.contains(']'))
            .map_or((&self.table[..], None), |(stage, table)| (stage, Some(table)));
        let jobs = targets(&study, &[stage.to_owned()])?;
        let interface = &study.job(jobs[0]).plan.interface;
        let is_main_table = interface.table(table).map_err(|error| Exit::Misused.because(error))?.0
            == interface.table(None)?.0;

        let wants: Vec<Want> = study
            .closure(&jobs)
            .into_iter()
            .map(|needed| if needed { Want::Repair } else { Want::Look })
            .collect();
        let options = Options::new(wants.clone(), start_threads(None)?, true);
        let progress = Progress::new(&study, &wants);
        let is_stacked = study.job(jobs[0]).name != stage;
        store.hold();
        let built = study.build(&store, options, &|event| progress.notify(event), |outcomes| {
            load(&study, &store, outcomes, &jobs, table, is_stacked)
        });
        progress.finish();
        let (outcomes, loaded) = built?;
        let Some((table, digest)) = loaded else { return Err(self.not_built(&study, &outcomes, &wants)) };
        let labels = jobs
            .iter()
            .fold(Labels::default(), |all, &job| all.or(labels_of(study.job(job), &outcomes[job])));

        let is_labelled_inside =
            !self.path && self.output.is_none() && !matches!(format, Format::Csv | Format::Json);
        labels
            .note()
            .iter()
            .filter(|_| !is_labelled_inside)
            .for_each(|note| terminal::remark(&format!("note: {note}")));
        if self.path {
            store.prepare()?;
            let path = store.view(&table, &labels.words(), &digest_of(&(digest, labels)))?;
            return terminal::print(&format!("{}\n", std::path::absolute(&path).unwrap_or(path).display()));
        }
        // A reader of the main table needs its sample and its warnings too.
        if let Some(built) = outcomes[jobs[0]]
            .built
            .as_ref()
            .filter(|_| is_main_table && !is_stacked && format == Format::Table)
        {
            let remarks = &built.remarks;
            let labelled = [("note", &remarks.notes), ("warning", &remarks.warnings)]
                .map(|(kind, texts)| texts.iter().take(10).map(move |text| format!("{kind}: {text}")));
            [remarks.headline.clone()]
                .into_iter()
                .chain(labelled.into_iter().flatten())
                .for_each(|line| terminal::remark(&line));
        }
        let Some(path) = &self.output else {
            return terminal::write(|stdout| self.write(&table, format, labels, stdout));
        };
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let write = |file: &mut std::fs::File| match format {
            Format::Parquet => parquet::write(&table, &labels.words(), file),
            _ => self.write(&table, format, labels, file),
        };
        // A device or a pipe must be written to, not replaced.
        if path.symlink_metadata().is_ok_and(|file| !file.is_file()) {
            return Ok(std::fs::File::create(path)
                .and_then(|mut file| write(&mut file))
                .map_err(|error| Error::io("write", path, &error))?);
        }
        Ok(write_atomically(path, folder, write)?)
    }

    fn write(&self, table: &Table, format: Format, labels: Labels, sink: &mut dyn Write) -> io::Result<()> {
        let note = labels.note();
        let text = match format {
            Format::Csv | Format::Parquet => return write_csv(table, Audience::Spreadsheet, sink),
            Format::Stata => {
                return sink
                    .write_all(&stata::encode(table, &labels.words().join(", ")).map_err(io::Error::other)?);
            }
            Format::Json => return write_json(table, sink),
            Format::Markdown => Grid::of(table, usize::MAX).markdown(note.as_deref()),
            Format::Latex => Grid::of(table, usize::MAX).latex(note.as_deref()),
            Format::Table => {
                let usual = if table.rows() > 300 && self.output.is_none() { 20 } else { 0 };
                let limit = Some(self.rows.unwrap_or(usual)).filter(|limit| *limit > 0).unwrap_or(usize::MAX);
                let rest = (table.rows() > limit).then(|| {
                    format!(
                        "... {} in all: see them with --rows 0, or --format csv",
                        counted(table.rows(), "row")
                    )
                });
                Grid::of(table, limit).text()
                    + &rest.into_iter().chain(note).map(|line| line + "\n").collect::<String>()
            }
        };
        sink.write_all(text.as_bytes())
    }

    /// A stale result is never shown, and a long computation is never started unasked.
    fn not_built(&self, study: &Study, outcomes: &[Outcome], wants: &[Want]) -> Exit {
        let mut errors = run::failures(study, outcomes, wants);
        let mut unbuilt = study
            .jobs()
            .zip(outcomes)
            .zip(wants)
            .filter(|((_, outcome), want)| **want != Want::Look && outcome.built.is_none());
        if let Some(((job, outcome), _)) = unbuilt.next().filter(|_| errors.is_empty()) {
            let cause = format!(
                "`{}` is not up to date for these settings: `{}` has to run ({})",
                self.table, job.name, outcome.reason
            );
            errors.push(
                Error::new(cause)
                    .remedy(format!(
                        "first `pipeline run {}`, and give both commands the same --set",
                        study.spec.path.display()
                    ))
                    .into(),
            );
        }
        Exit::Failed.with(&study.spec.sources, &errors)
    }
}

/// The table and a digest of it, or `None` if some job has no result.
fn load(
    study: &Study,
    store: &Store,
    outcomes: &[Outcome],
    jobs: &[usize],
    name: Option<&str>,
    is_stacked: bool,
) -> Result<Option<(Table, String)>> {
    let (mut parts, mut digests) = (Vec::new(), Vec::new());
    for &job in jobs {
        let Some(built) = &outcomes[job].built else { return Ok(None) };
        let handle = built.table(name)?;
        let table = handle.load(store, |_| true)?;
        let instance = if is_stacked { study.job(job).sweep_values() } else { Vec::new() };
        let mut part = Table::with_rows(table.rows());
        instance
            .iter()
            .for_each(|(name, value)| part.set(name, Column::text([value]).take(&vec![0; table.rows()])));
        table.columns().iter().for_each(|(name, column)| part.set(name, column.clone()));
        part.variable_labels = table.variable_labels;
        parts.push(part);
        digests.push((instance, handle.digest()));
    }
    let table = if parts.len() == 1 { parts.remove(0) } else { Table::stack(&parts)? };
    Ok(Some((table, digest_of(&digests))))
}
