//! The archive's README, with its sections in the order of the Social Science Data Editors' template.

use super::{Contents, Input, OUTPUT};
use crate::engine::Built;
use crate::error::counted;
use crate::exhibits::{Grid, bytes_in_words, duration, escape_markdown as text, rounded};
use crate::report::lock::path_beside;
use crate::report::paths::slashed;
use crate::report::{is_withheld, labels_of};
use crate::stages::contract::FileRole;

fn table(header: &[&str], rows: Vec<Vec<String>>) -> String {
    Grid { rows, ..Grid::new(&header.iter().map(|&name| (name, false)).collect::<Vec<_>>()) }.markdown(None)
}

/// A word for a POSIX shell.
fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./=,".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', "'\\''").replace('\n', " ")) }
}

/// A field of one of Linux's files about the machine.
fn system_fact(file: &str, field: &str) -> Option<String> {
    std::fs::read_to_string(file)
        .ok()?
        .lines()
        .find_map(|line| Some(line.strip_prefix(field)?.trim_start_matches(['\t', ' ', ':']).to_owned()))
}

impl Contents<'_> {
    pub fn readme(&self) -> String {
        let sections = [
            ("Overview", self.overview()),
            ("Data availability and provenance", self.data()),
            ("List of files", self.files()),
            ("Software requirements", self.software()),
            ("Controlled randomness", self.seeds()),
            ("Run time, memory and hardware", self.resources()),
            ("Instructions to replicators", self.instructions()),
            ("List of tables and figures", self.exhibits()),
        ];
        let title = text(self.run.title.as_ref().unwrap_or(&self.run.name));
        format!(
            "# Replication package: {title}\n{}",
            sections.map(|(heading, body)| format!("\n## {heading}\n\n{}\n", body.trim_end())).concat()
        )
    }

    fn built(&self) -> impl Iterator<Item = &Built> {
        self.study.active().into_iter().filter_map(|job| self.outcomes[job].built.as_ref())
    }

    fn data_files(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().filter(|input| input.role == Some(FileRole::Data))
    }

    fn overview(&self) -> String {
        let (stages, seconds) = (
            counted(self.run.stages.len(), "stage"),
            duration(self.built().map(|built| built.seconds).sum()),
        );
        let mut overview = format!(
            "One command builds every result from the spec {}, in {stages} that take {seconds} together. {OUTPUT}/report.html shows them.\n",
            text(&self.inputs[0].name())
        );
        if self.run.stages.iter().any(|stage| stage.labels.synthetic) {
            overview += "\n**Results that are labelled synthetic come from data that the program makes up. They are not findings about real firms.**\n";
        }
        let row = |score: &crate::report::Score| {
            let verdict = [<&str>::from(score.verdict)]
                .into_iter()
                .chain(score.known_gap.as_deref())
                .collect::<Vec<_>>()
                .join(": ");
            vec![
                score.label.clone(),
                crate::table::shortest(score.published),
                rounded(score.computed),
                score.labels.words().join(", "),
                verdict,
            ]
        };
        if !self.run.scorecard.is_empty() {
            overview = format!(
                "{overview}\n{}",
                table(
                    &["Scorecard", "Published", "Computed", "Labels", "Verdict"],
                    self.run.scorecard.iter().map(row).collect()
                )
            );
        }
        overview
    }

    fn data(&self) -> String {
        let restricted = self.data_files().filter(|input| !input.is_included).count();
        let summary = match (self.data_files().count(), restricted) {
            (0, _) => "The study reads no external data.",
            (_, 0) => "All data are publicly available, and are in this package.",
            (all, restricted) if all == restricted => {
                "No data can be made publicly available. Neither the data nor any firm-level table made from them is in this package."
            }
            _ => {
                "Some data cannot be made publicly available. Neither those data nor any firm-level table made from them is in this package."
            }
        };
        let describe = |input: &Input| {
            let source = &self.study.job(input.job?).source;
            let stated =
                |value: &Option<String>| value.as_deref().map_or_else(|| "not stated".to_owned(), text);
            let availability =
                if input.is_included { "public, and included" } else { "restricted, and not included" };
            let facts = [
                ("Availability", availability.to_owned()),
                ("Rights", stated(&source.licence)),
                ("Citation", stated(&source.citation)),
            ];
            let optional = [("Found at", &source.url), ("Access", &source.access)]
                .into_iter()
                .filter(|(name, value)| value.is_some() || (*name == "Access" && !input.is_included));
            let facts: String = facts
                .into_iter()
                .chain(optional.map(|(name, value)| (name, stated(value))))
                .map(|(name, value)| format!("- {name}: {value}\n"))
                .collect();
            Some(format!(
                "\n### {}\n\n- File: {}\n{facts}",
                text(source.title.as_ref().unwrap_or(&input.name())),
                text(&input.name())
            ))
        };
        format!("{summary}\n{}", self.data_files().filter_map(describe).collect::<String>())
    }

    fn files(&self) -> String {
        let role = |input: &Input| match input.role {
            None => "spec",
            Some(FileRole::Data) => "data",
            Some(FileRole::Code) => "script",
            Some(FileRole::Settings) => "schema of the data's columns",
        };
        let row = |name: String, what: &str, is_included: bool| {
            vec![name, what.to_owned(), if is_included { "yes" } else { "no" }.to_owned()]
        };
        let mut rows: Vec<_> =
            self.inputs.iter().map(|input| row(input.name(), role(input), input.is_included)).collect();
        rows.push(row(
            slashed(&path_beside(&self.inputs[0].place)),
            "checksums of the inputs, and the results to check against",
            true,
        ));
        rows.push(row(format!("{OUTPUT}/report.html"), "all results on one page", true));
        rows.push(row(
            format!("{OUTPUT}/files.md"),
            &format!("a list of the {} of results", counted(self.results.len(), "other file")),
            true,
        ));
        table(&["File", "Contents", "Provided"], rows)
    }

    fn software(&self) -> String {
        let (version, rust) = (env!("CARGO_PKG_VERSION"), env!("CARGO_PKG_RUST_VERSION"));
        let programs: indexmap::IndexSet<&str> =
            self.built().filter_map(|built| built.description.settings["run"][0].as_str()).collect();
        let others: String = programs
            .iter()
            .map(|program| {
                format!(
                    "- {}, with the packages that the scripts load. Their versions are not recorded.\n",
                    text(program)
                )
            })
            .collect();
        format!(
            "- pipeline {version} (the Rust crate firm-pipeline). Building it needs Rust {rust} or later and a C compiler.\n{others}"
        )
    }

    fn seeds(&self) -> String {
        let random = self.study.jobs().filter(|job| !job.is_idle && job.plan.is_random);
        let rows: Vec<_> = random.map(|job| vec![job.name.clone(), job.seed().to_string()]).collect();
        if rows.is_empty() {
            return "No stage draws random numbers.".to_owned();
        }
        format!(
            "The study's seed is {}. Every random stream derives from it and from the stage's own seed.\n\n{}",
            self.study.spec.seed,
            table(&["Stage", "Seed"], rows)
        )
    }

    fn resources(&self) -> String {
        let unknown = || "not recorded".to_owned();
        let memory = system_fact("/proc/meminfo", "MemTotal")
            .and_then(|size| size.strip_suffix(" kB")?.parse::<u64>().ok());
        format!(
            "- Run time: {}, as the sum of the stages' times.\n- Peak memory of pipeline: {}.\n- Packaged on: {} on {}; processor {}; {}; memory {}.\n",
            duration(self.built().map(|built| built.seconds).sum()),
            self.built().filter_map(|built| built.peak_bytes).max().map_or_else(unknown, bytes_in_words),
            std::env::consts::OS,
            std::env::consts::ARCH,
            system_fact("/proc/cpuinfo", "model name").map_or_else(unknown, |name| text(&name)),
            counted(std::thread::available_parallelism().map_or(1, usize::from), "core"),
            memory.map_or_else(unknown, |kilobytes| bytes_in_words(1024 * kilobytes)),
        )
    }

    fn instructions(&self) -> String {
        let spec = &self.inputs[0].place;
        let (folder, name) = (
            spec.parent().map(slashed).filter(|folder| !folder.is_empty()),
            quoted(&spec.file_name().unwrap_or_default().to_string_lossy()),
        );
        let set: String = self.run.set.iter().map(|setting| format!(" --set {}", quoted(setting))).collect();
        let mut steps =
            vec!["Install pipeline: in its source folder, run `cargo install --locked --path .`".to_owned()];
        steps.extend(self.data_files().filter(|input| !input.is_included).map(|input| {
            format!(
                "Obtain the restricted data, and save it as {}, or where the spec's `path` says.",
                text(&input.name())
            )
        }));
        let enter = folder.map(|folder| format!("   cd {}\n", quoted(&folder))).unwrap_or_default();
        steps.push(format!("In the unpacked folder, run:\n\n   ```\n{enter}   pipeline run {name}{set}\n   pipeline verify {name}\n   ```\n"));
        let steps: String =
            steps.iter().enumerate().map(|(place, step)| format!("{}. {step}\n", place + 1)).collect();
        format!(
            "{steps}`run` writes the results to a folder that it names at its end, to be set beside {OUTPUT}/. `verify` builds them again from nothing, compares every stage with the lock file, and exits with 1 if any differs."
        )
    }

    /// The exhibits and scripts' files; or, in a study with none, every stage that has a table in the archive.
    fn exhibits(&self) -> String {
        let has_exhibits = self.built().any(|built| !built.files.is_empty());
        let row = |number: usize| {
            let (job, outcome) = (self.study.job(number), &self.outcomes[number]);
            let built = outcome.built.as_ref().filter(|built| !has_exhibits || !built.files.is_empty())?;
            let files: Vec<String> = self
                .results
                .iter()
                .filter(|(own, _)| *own == number)
                .map(|(_, name)| format!("{OUTPUT}/{name}"))
                .collect();
            let files = if is_withheld(job, built.is_firm_level) {
                "withheld: it shows single firms".to_owned()
            } else {
                files.join(", ")
            };
            let title = job
                .plan
                .exhibit
                .clone()
                .filter(|title| !title.is_empty())
                .unwrap_or_else(|| job.name.clone());
            let needs_restricted = if job.is_restricted { "yes" } else { "no" }.to_owned();
            (!files.is_empty()).then(|| {
                vec![
                    title,
                    job.name.clone(),
                    files,
                    needs_restricted,
                    labels_of(job, outcome).words().join(", "),
                ]
            })
        };
        table(
            &["Exhibit", "Stage", "Files", "Needs restricted data", "Labels"],
            self.study.active().into_iter().filter_map(row).collect(),
        )
    }
}
