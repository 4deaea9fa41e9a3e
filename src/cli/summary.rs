//! What a run prints at its end: what ran and why, the results, the scorecard, and where the files are.

use indexmap::{IndexMap, IndexSet};

use super::terminal::wrap;
use crate::engine::Study;
use crate::error::counted;
use crate::exhibits::{Grid, rounded};
use crate::report::{Run, Score, StageReport, Verdict};
use crate::stages::contract::Labels;

const WIDTH: usize = 110;
/// Longer lists are cut; run.json has them whole.
const MOST_LINES: usize = 40;
const MOST_REMARKS: usize = 4;

/// `tables` is how many files of stages the results folder holds, if it could be written. The run's time goes
/// between the two parts.
pub fn summary(study: &Study, run: &Run, tables: Option<usize>) -> [String; 2] {
    let heading =
        run.title.as_ref().map_or_else(|| run.name.clone(), |title| format!("{}: {title}", run.name));
    let files = tables.map(|tables| {
        let (out, spec) = (study.spec.out.display(), study.spec.path.display());
        format!(
            "Files\n  {out}: report.html, run.json and {}\n  Print any table with: pipeline show {spec} STAGE.TABLE\n",
            counted(tables, "other file")
        )
    });
    let labels = run.stages.iter().fold(Labels::default(), |all, stage| all.or(stage.labels));
    let legend = [
        (labels.synthetic, "* computed from synthetic data, not from real firms\n"),
        (labels.unconverged, "! rests on an unconverged solution\n"),
    ];
    let legend: String = legend.into_iter().filter_map(|(on, line)| on.then_some(line)).collect();
    let sections = [activity(run), results(run), scorecard(run), legend, files.unwrap_or_default()];
    let rest = sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n");
    [format!("{heading}\n\n{} in ", counted(run.stages.len(), "stage")), rest]
}

fn marks(labels: Labels) -> String {
    [(labels.synthetic, '*'), (labels.unconverged, '!')]
        .into_iter()
        .filter_map(|(on, mark)| on.then_some(mark))
        .collect()
}

/// The first of `items`, and a last one that counts the rest.
fn cut(mut items: Vec<String>, most: usize, rest: impl Fn(usize) -> String) -> Vec<String> {
    if items.len() > most {
        let more = items.split_off(most - 1).len();
        items.push(rest(more));
    }
    items
}

fn activity(run: &Run) -> String {
    let count = |status: &str| run.stages.iter().filter(|stage| stage.status == status).count();
    let others: String = ["cached", "failed", "skipped"]
        .iter()
        .filter(|status| count(status) > 0)
        .map(|status| format!(", {} {status}", count(status)))
        .collect();
    let mut by_reason: IndexMap<(&str, &str), Vec<String>> = IndexMap::new();
    for stage in run.stages.iter().filter(|stage| stage.status != "cached") {
        let reason = if stage.status == "failed" { "see the error" } else { &stage.reason };
        by_reason.entry((stage.status, reason)).or_default().push(stage.name.clone());
    }
    let lines = by_reason.into_iter().map(|((status, reason), names)| {
        let text = format!("{} ({reason})", cut(names, 20, |more| format!("and {more} more")).join(", "));
        format!("  {status:<7} {}", wrap(&text, &" ".repeat(10), WIDTH).trim_start())
    });
    let lines = cut(lines.collect(), MOST_LINES, |more| format!("  and {more} more\n"));
    format!(": {} ran{others}\n{}", count("ran"), lines.concat())
}

fn results(run: &Run) -> String {
    let built: Vec<&StageReport> = run.stages.iter().filter(|stage| stage.headline.is_some()).collect();
    // In a long study, only the instances of a sweep that have a warning get a line.
    let shown: Vec<_> = built
        .iter()
        .filter(|stage| built.len() <= MOST_LINES || !stage.name.contains('[') || !stage.warnings.is_empty())
        .collect();
    // Then the last stages without one give way.
    let (mut shown, mut surplus) = (shown, 0);
    while shown.len() > 2 * MOST_LINES
        && let Some(last) = shown.iter().rposition(|stage| stage.warnings.is_empty())
    {
        shown.remove(last);
        surplus += 1;
    }
    let width = shown
        .iter()
        .map(|stage| stage.name.chars().count() + marks(stage.labels).len())
        .max()
        .unwrap_or(0)
        .min(40);
    let indent = " ".repeat(width + 4);
    let lines = |stage: &&&StageReport| {
        let remarks = |kind: &str, texts: &[String]| {
            let texts = cut(texts.to_vec(), MOST_REMARKS, |more| format!("and {more} more, in run.json"));
            texts.iter().map(|text| wrap(&format!("{kind}: {text}"), &indent, WIDTH)).collect::<String>()
        };
        let headline = wrap(stage.headline.as_deref().unwrap_or_default(), &indent, WIDTH);
        let name = stage.name.clone() + &marks(stage.labels);
        format!(
            "  {name:<width$}  {}{}{}",
            headline.trim_start(),
            remarks("note", &stage.notes),
            remarks("WARNING", &stage.warnings)
        )
    };
    let mut lines: Vec<String> = shown.iter().take(2 * MOST_LINES).map(lines).collect();
    let more = surplus + shown.len() - lines.len();
    lines.extend((more > 0).then(|| format!("  and {more} more, in run.json\n")));
    if lines.is_empty() { String::new() } else { format!("Results\n{}", lines.concat()) }
}

fn gaps_by_reason(scores: &[Score]) -> String {
    let mut counts: IndexMap<&String, usize> = IndexMap::new();
    scores
        .iter()
        .filter_map(|score| score.known_gap.as_ref())
        .for_each(|reason| *counts.entry(reason).or_default() += 1);
    let line = |(reason, count): (&&String, &usize)| {
        wrap(&format!("{}: {reason}", counted(*count, "known gap")), "  ", WIDTH)
    };
    counts.iter().map(line).collect::<String>() + "  The report and scorecard.csv have every row.\n"
}

fn scorecard(run: &Run) -> String {
    if run.scorecard.is_empty() {
        return String::new();
    }
    let mut reasons = IndexSet::new();
    let header = [("", false), ("published", true), ("computed", true), ("", false), ("", false)];
    let mut grid = Grid::new(&header);
    // A long scorecard shows only what needs attention, and counts the rest.
    let is_long = run.scorecard.len() > 2 * MOST_LINES;
    let is_settled = |score: &&Score| matches!(score.verdict, Verdict::Matches | Verdict::KnownGap);
    for score in run.scorecard.iter().filter(|score| !(is_long && is_settled(score))) {
        let footnote = score
            .known_gap
            .as_ref()
            .map(|reason| format!(" [{}]", reasons.insert_full(reason).0 + 1))
            .unwrap_or_default();
        let verdict = if score.verdict == Verdict::Differs { "DIFFERS" } else { score.verdict.into() };
        grid.rows.push(vec![
            score.label.clone(),
            crate::table::shortest(score.published),
            rounded(score.computed),
            marks(score.labels),
            format!("{verdict}{footnote}"),
        ]);
    }
    let mut rows: String =
        grid.text().lines().filter(|_| !grid.rows.is_empty()).map(|line| format!("  {line}\n")).collect();
    if is_long {
        rows += &gaps_by_reason(&run.scorecard);
    }
    let footnotes: String = reasons
        .iter()
        .enumerate()
        .map(|(number, reason)| wrap(&format!("[{}] {reason}", number + 1), "  ", WIDTH))
        .collect();
    let matches = run.scorecard.iter().filter(|score| score.verdict == Verdict::Matches).count();
    let absent = run.scorecard.iter().filter(|score| score.verdict == Verdict::NotComputed).count();
    let absent = if absent > 0 { format!(", and {absent} not computed") } else { String::new() };
    format!("Scorecard: {matches} of {} within tolerance{absent}\n{rows}{footnotes}", run.scorecard.len())
}
