//! Each `[[expect]]` row: the published number beside the computed one.

use serde::Serialize;

use super::labels_of;
use crate::engine::{Outcome, Study};
use crate::error::Result;
use crate::spec::{Diagnostic, Expectation, Node, Scope};
use crate::stages::contract::Labels;
use crate::store::Store;
use crate::table::{Column, Table};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(into = "&str")]
pub enum Verdict {
    Matches,
    KnownGap,
    Differs,
    NotComputed,
}

impl From<Verdict> for &str {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Matches => "matches",
            Verdict::KnownGap => "known gap",
            Verdict::Differs => "differs",
            Verdict::NotComputed => "not computed",
        }
    }
}

#[derive(Serialize)]
pub struct Score {
    pub label: String,
    pub published: f64,
    pub computed: f64,
    pub tolerance: f64,
    pub verdict: Verdict,
    /// The reason, for a known gap.
    pub known_gap: Option<String>,
    #[serde(flatten)]
    pub labels: Labels,
    /// A reference that turned out to name nothing, which only the result could show.
    #[serde(skip)]
    pub failure: Option<Diagnostic>,
}

pub fn score(study: &Study, store: &Store, outcomes: &[Outcome]) -> Result<Vec<Score>> {
    let spec = &study.spec;
    let score = |row: &Node| {
        let mut labels = Labels::default();
        let scope = || Scope::new(&spec.params, &[], &spec.sources);
        let computed = scope().resolve(row, &mut |reference| {
            let Some((job, outcome)) =
                study.only_job(&reference.stage).map(|job| (study.job(job), &outcomes[job]))
            else {
                return Ok(None);
            };
            labels = labels.or(labels_of(job, outcome));
            outcome.built.as_ref().map(|built| built.value(reference, store)).transpose()
        });
        let (node, failure) = match computed {
            Ok(node) => (Ok(node), None),
            Err(failure) if failure.error.is_cache_damage => return Err(*failure.error),
            Err(failure) => (scope().resolve(row, &mut |_| Ok(None)), Some(failure)),
        };
        let row: Expectation = node
            .and_then(|node| node.parse(&spec.sources, &[]))
            .map_err(|failure| failure.into_error(&spec.sources))?;
        let gap = (row.value - row.published).abs();
        let reason = row.synthetic_gap.filter(|_| labels.synthetic).or(row.known_gap);
        let verdict = match reason {
            _ if gap.is_nan() => Verdict::NotComputed,
            _ if gap <= row.tolerance => Verdict::Matches,
            Some(_) => Verdict::KnownGap,
            None => Verdict::Differs,
        };
        let known_gap = reason.filter(|_| verdict == Verdict::KnownGap);
        Ok(Score {
            label: row.label,
            published: row.published,
            computed: row.value,
            tolerance: row.tolerance,
            verdict,
            known_gap,
            labels,
            failure,
        })
    };
    spec.expectations.iter().map(score).collect()
}

pub fn table(scores: &[Score]) -> Table {
    Table::from_columns([
        ("label", Column::text(scores.iter().map(|score| &score.label))),
        ("published", Column::number(scores.iter().map(|score| score.published))),
        ("computed", Column::number(scores.iter().map(|score| score.computed))),
        ("tolerance", Column::number(scores.iter().map(|score| score.tolerance))),
        ("verdict", Column::text(scores.iter().map(|score| <&str>::from(score.verdict)))),
        (
            "known_gap",
            Column::text(scores.iter().map(|score| score.known_gap.as_deref().unwrap_or_default())),
        ),
        ("labels", Column::text(scores.iter().map(|score| score.labels.words().join(", ")))),
    ])
}
