//! report.html: one file that needs no other, runs no script, and holds nothing that is withheld.

mod graph;
mod views;

use std::time::SystemTime;

use indexmap::{IndexMap, IndexSet};

use super::{Run, Score, Verdict, is_withheld, labels_of};
use crate::engine::{Job, Outcome, Status, Study, flat_settings};
use crate::error::{Result, counted};
use crate::exhibits::{duration, escape_html as text, rounded};
use crate::stages::contract::Labels;
use crate::store::{Stamp, Store, digest_of};
use crate::table::shortest;
use views::{Shown, WITHHELD};

/// Of a sweep, only so many instances are shown, besides those that failed or warn.
const INSTANCES_SHOWN: usize = 12;
const MOST_REMARKS: usize = 12;
/// A longer list is folded, so that the scorecard and the exhibits stay in sight.
const MOST_HEADLINES: usize = 40;

struct Report<'a> {
    study: &'a Study,
    store: &'a Store,
    outcomes: &'a [Outcome],
    run: &'a Run,
    /// The jobs of each stage that is in use.
    stages: IndexMap<&'a str, Vec<usize>>,
}

fn tag(class: &str, label: &str) -> String {
    format!(" <span class=\"tag {class}\">{label}</span>")
}

fn label_tags(labels: Labels) -> String {
    labels.words().iter().map(|word| tag(word, word)).collect()
}

fn status(outcome: &Outcome) -> &'static str {
    match outcome.status {
        Status::Ran => "ran",
        Status::Cached => "cached",
        Status::Failed => "failed",
        Status::Blocked | Status::Stale | Status::Uncertain => "not built",
    }
}

fn link(job: &Job) -> String {
    format!("<a href=\"#stage-{}\">{}</a>", text(&job.stage), text(&job.name))
}

fn remarks(class: &str, prefix: &str, texts: &[String]) -> String {
    let more =
        (texts.len() > MOST_REMARKS).then(|| format!("and {} more, in run.json", texts.len() - MOST_REMARKS));
    texts
        .iter()
        .take(MOST_REMARKS)
        .chain(&more)
        .map(|remark| format!("<p class=\"{class}\">{prefix}{}</p>", text(remark)))
        .collect()
}

/// A digest of all that the report follows from: this program, the spec, and each job's entry and fate.
pub fn source(study: &Study, outcomes: &[Outcome], run: &Run) -> String {
    let program = std::env::current_exe().ok().and_then(|path| Stamp::of(&path));
    // Where one build cannot be told from another, no two runs count as alike.
    let program = program.ok_or_else(SystemTime::now);
    let entries =
        outcomes.iter().map(|outcome| outcome.built.as_ref().map(|built| (&built.key, built.seconds)));
    let fates = outcomes.iter().map(|outcome| (status(outcome), &outcome.reason));
    let jobs: Vec<_> = study.jobs().map(|job| &job.name).zip(fates).zip(entries).collect();
    digest_of(&(
        program,
        study.spec.sources.texts().collect::<Vec<_>>(),
        &run.name,
        &run.set,
        &run.scorecard,
        jobs,
    ))
}

pub fn report(study: &Study, store: &Store, outcomes: &[Outcome], run: &Run) -> Result<String> {
    let mut stages: IndexMap<&str, Vec<usize>> = IndexMap::new();
    study.active().into_iter().for_each(|job| stages.entry(&study.job(job).stage).or_default().push(job));
    let report = Report { study, store, outcomes, run, stages };
    let has_exhibits = study.jobs().any(|job| job.plan.exhibit.is_some() && !job.is_idle);
    let sections = [
        ("results", "Headline results", report.headlines()),
        ("scorecard", "Scorecard", report.scorecard()),
        (
            "exhibits",
            "Exhibits",
            report.each(|shown| {
                if shown.job.plan.exhibit.is_some() {
                    shown.exhibit()
                } else if has_exhibits {
                    Ok(String::new())
                } else {
                    shown.usual_views()
                }
            })?,
        ),
        ("sample", "The sample", report.each(Shown::attrition)?),
        ("graph", "What ran", report.graph()),
        ("stages", "Stages", report.details(has_exhibits)?),
    ];
    let sections: Vec<_> = sections.into_iter().filter(|(.., body)| !body.is_empty()).collect();
    let links: String =
        sections.iter().map(|(id, heading, _)| format!("<a href=\"#{id}\">{heading}</a>")).collect();
    let body: String = sections
        .iter()
        .map(|(id, heading, body)| format!("<section id=\"{id}\"><h2>{heading}</h2>\n{body}</section>\n"))
        .collect();
    let title = text(run.title.as_ref().unwrap_or(&run.name));
    Ok(format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title><style>\n{}</style></head>\n<body><header><h1>{title}</h1>{}<nav>{links}</nav></header>\n<main>{body}</main></body></html>\n",
        include_str!("style.css"),
        report.preface()
    ))
}

impl Report<'_> {
    fn labels(&self, job: usize) -> Labels {
        labels_of(self.study.job(job), &self.outcomes[job])
    }

    fn shown_of(&self, jobs: &[usize]) -> Vec<usize> {
        let needs_a_look = |job: &&usize| {
            self.outcomes[**job]
                .built
                .as_ref()
                .map_or(self.outcomes[**job].status == Status::Failed, |built| {
                    !built.remarks.warnings.is_empty()
                })
        };
        let (first, rest) = jobs.split_at(jobs.len().min(INSTANCES_SHOWN));
        first.iter().chain(rest.iter().filter(needs_a_look).take(INSTANCES_SHOWN)).copied().collect()
    }

    fn shown(&self, job: usize) -> Option<Shown<'_>> {
        Some(Shown {
            job: self.study.job(job),
            built: self.outcomes[job].built.as_ref()?,
            labels: self.labels(job),
            store: self.store,
        })
    }

    fn all_shown(&self) -> impl Iterator<Item = Shown<'_>> {
        self.stages.values().flat_map(|jobs| self.shown_of(jobs)).filter_map(|job| self.shown(job))
    }

    fn preface(&self) -> String {
        let jobs = || self.stages.values().flatten().copied();
        let count = |wanted: &str| jobs().filter(|&job| status(&self.outcomes[job]) == wanted).count();
        let counts: Vec<String> = ["ran", "cached", "failed", "not built"]
            .iter()
            .filter(|word| count(word) > 0)
            .map(|word| format!("{} {word}", count(word)))
            .collect();
        let set: String = self.run.set.iter().map(|setting| format!(" · --set {}", text(setting))).collect();
        let labels = jobs().fold(Labels::default(), |all, job| all.or(self.labels(job)));
        let banners = [
            (
                labels.synthetic,
                "",
                "<strong>Synthetic data.</strong> Results with that label come from made-up firms. They show that the method works, and are not findings.",
            ),
            (
                labels.unconverged,
                "",
                "<strong>Unconverged.</strong> Results with that label rest on a solver that stopped short.",
            ),
            (
                count("failed") + count("not built") > 0,
                " bad",
                "<strong>Incomplete.</strong> Some stages failed or are not built, and their results are absent.",
            ),
        ];
        let banners: String = banners
            .iter()
            .filter(|banner| banner.0)
            .map(|(_, class, message)| format!("<p class=\"banner{class}\">{message}</p>"))
            .collect();
        format!(
            "<p class=\"muted\">{} · {}: {} · pipeline {}{set}</p>{banners}",
            text(&self.run.name),
            counted(jobs().count(), "stage"),
            counts.join(", "),
            self.run.version
        )
    }

    fn headlines(&self) -> String {
        let line = |Shown { job, built, labels, .. }: Shown| {
            let said = format!(
                "{}{}",
                text(&built.remarks.headline),
                remarks("warning", "Warning: ", &built.remarks.warnings)
            );
            let said = if is_withheld(job, built.is_firm_level) { WITHHELD } else { &said };
            format!("<div><span>{}{}</span><div>{said}</div></div>\n", link(job), label_tags(labels))
        };
        let list = |stages: Vec<Shown>| match stages.is_empty() {
            true => String::new(),
            false => {
                format!("<div class=\"list\">{}</div>", stages.into_iter().map(line).collect::<String>())
            }
        };
        let stages: Vec<Shown> = self.all_shown().filter(|shown| shown.job.plan.exhibit.is_none()).collect();
        if stages.len() <= MOST_HEADLINES {
            return list(stages);
        }
        let (warned, rest): (Vec<_>, Vec<_>) =
            stages.into_iter().partition(|shown| !shown.built.remarks.warnings.is_empty());
        let folded = |stages: Vec<Shown>, which: &str| match stages.len() {
            0 => String::new(),
            count => format!(
                "<details><summary>{} {which}</summary>{}</details>",
                counted(count, "stage"),
                list(stages)
            ),
        };
        folded(warned, "with warnings") + &folded(rest, "without warnings")
    }

    fn scorecard(&self) -> String {
        let row = |score: &Score| {
            let class = match score.verdict {
                Verdict::Matches => "matches",
                Verdict::KnownGap => "gap",
                Verdict::Differs | Verdict::NotComputed => "differs",
            };
            let reason = score
                .known_gap
                .as_ref()
                .map(|reason| format!("<p class=\"note\">{}</p>", text(reason)))
                .unwrap_or_default();
            let (label, tags) =
                (text(&score.label), tag(class, score.verdict.into()) + &label_tags(score.labels));
            let [published, computed] =
                [shortest(score.published), rounded(score.computed)].map(|number| number.replace('-', "−"));
            format!(
                "<div><span>{label}</span><span class=\"n\">{published}</span><span class=\"n\">{computed}</span><span>{tags}</span>{reason}</div>\n"
            )
        };
        let rows: String = self.run.scorecard.iter().map(row).collect();
        let head = "<div class=\"head\"><span></span><span class=\"n\">Published</span><span class=\"n\">Computed</span><span>Verdict</span></div>";
        if rows.is_empty() { rows } else { format!("<div class=\"list scores\">{head}{rows}</div>") }
    }

    /// What `part` gives for each job, under the job's title.
    fn each<'s>(&'s self, part: impl Fn(&Shown<'s>) -> Result<String>) -> Result<String> {
        let titled = |shown: Shown<'s>| {
            let title = shown.job.plan.exhibit.as_ref().filter(|title| !title.is_empty());
            let heading = title.map_or_else(
                || link(shown.job),
                |title| format!("{} <span class=\"muted\">{}</span>", text(title), link(shown.job)),
            );
            Ok(Some(part(&shown)?)
                .filter(|body| !body.is_empty())
                .map(|body| format!("<h3>{heading}{}</h3>\n{body}\n", label_tags(shown.labels)))
                .unwrap_or_default())
        };
        self.all_shown().map(titled).collect()
    }

    /// The status of a stage's instances together: the one that most needs telling.
    fn stage_status(&self, jobs: &[usize]) -> &'static str {
        ["failed", "not built", "ran"]
            .into_iter()
            .find(|word| jobs.iter().any(|&job| status(&self.outcomes[job]) == *word))
            .unwrap_or("cached")
    }

    fn graph(&self) -> String {
        let node = |(name, jobs): (&&str, &Vec<usize>)| {
            let needs: IndexSet<usize> = self
                .study
                .needs(jobs[0])
                .into_iter()
                .filter_map(|needed| self.stages.get_index_of(self.study.job(needed).stage.as_str()))
                .collect();
            let (status, times) = (
                self.stage_status(jobs),
                if jobs.len() > 1 { format!(" × {}", jobs.len()) } else { String::new() },
            );
            graph::Node {
                name: (*name).to_owned(),
                caption: format!("{}{times}, {status}", self.study.job(jobs[0]).kind.name),
                status,
                needs: needs.into_iter().collect(),
            }
        };
        format!(
            "<div class=\"graph scroll\">{}</div>",
            graph::svg(&self.stages.iter().map(node).collect::<Vec<_>>())
        )
    }

    fn details(&self, with_views: bool) -> Result<String> {
        let mut html = String::new();
        for (name, jobs) in &self.stages {
            let shown = self.shown_of(jobs);
            for (place, &job) in shown.iter().enumerate() {
                // The anchor is inside, since browsers open a closed block to show what a link leads to.
                html += &self.detail(
                    job,
                    &if place == 0 { format!(" id=\"stage-{}\"", text(name)) } else { String::new() },
                    with_views,
                )?;
            }
            if shown.len() < jobs.len() {
                html += &format!(
                    "<p class=\"note\">{} of {} are not shown; run.json lists them.</p>",
                    counted(jobs.len() - shown.len(), "more instance"),
                    text(name)
                );
            }
        }
        Ok(html)
    }

    fn detail(&self, number: usize, anchor: &str, with_views: bool) -> Result<String> {
        let (job, outcome) = (self.study.job(number), &self.outcomes[number]);
        let time = outcome
            .last_seconds
            .filter(|_| outcome.built.is_some())
            .map(|seconds| format!(", {}", duration(seconds)))
            .unwrap_or_default();
        // An error may quote rows of the data.
        let reason = if outcome.status == Status::Failed && job.is_restricted {
            "the error is in run.json, since it may quote restricted data"
        } else {
            &outcome.reason
        };
        let mut body = format!("<p class=\"note\"{anchor}>Why: {}</p>", text(reason));
        if let Some(shown) = self.shown(number) {
            let said = &shown.built.remarks;
            body += &match is_withheld(job, shown.built.is_firm_level) {
                true => WITHHELD.to_owned(),
                false => format!(
                    "<p>{}</p>{}{}",
                    text(&said.headline),
                    remarks("warning", "Warning: ", &said.warnings),
                    remarks("note", "", &said.notes)
                ),
            };
            if with_views {
                body += &shown.usual_views()?;
            }
            let settings: String = flat_settings(&shown.built.description)
                .iter()
                .map(|(key, value)| {
                    format!("<div><span>{}</span><span>{}</span></div>", text(key), text(value))
                })
                .collect();
            body += &format!("<p class=\"note\">settings</p><div class=\"list settings\">{settings}</div>");
        }
        let (open, tags) = (
            if outcome.status == Status::Failed { " open" } else { "" },
            tag(status(outcome), status(outcome)) + &label_tags(self.labels(number)),
        );
        Ok(format!(
            "<details{open}><summary><strong>{}</strong> <span class=\"muted\">{}{time}</span>{tags}</summary>{body}</details>\n",
            text(&job.name),
            job.kind.name
        ))
    }
}
