use std::num::NonZeroUsize;
use std::time::Instant;

use clap::Args;

use super::progress::Progress;
use super::{Exit, SpecArgs, start_threads, summary, targets, terminal};
use crate::engine::{Options, Outcome, Study, Want};
use crate::error::{Error, counted};
use crate::report::{self, Verdict};
use crate::spec::Diagnostic;

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    spec: SpecArgs,
    /// Build only these stages, and those that they need
    #[arg(value_name = "STAGE")]
    stages: Vec<String>,
    /// Run this stage even if its result is cached
    #[arg(long, value_name = "STAGE")]
    force: Vec<String>,
    /// How many threads to use; results do not depend on it [default: all cores]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// After a failure, still run the stages that do not need the failed one
    #[arg(long, short)]
    keep_going: bool,
    /// Exit with 1 if a scorecard row differs and has no known gap
    #[arg(long)]
    strict: bool,
    /// Print the run as JSON in place of the summary
    #[arg(long)]
    json: bool,
}

impl Run {
    fn wants(&self, study: &Study) -> Result<Vec<Want>, Exit> {
        let forced = if self.force.is_empty() { Vec::new() } else { targets(study, &self.force)? };
        let needed = study.closure(&[targets(study, &self.stages)?, forced.clone()].concat());
        let mut wants: Vec<Want> =
            needed.iter().map(|&needed| if needed { Want::Build } else { Want::Look }).collect();
        forced.iter().for_each(|&job| wants[job] = Want::Force);
        Ok(wants)
    }

    pub fn execute(self) -> Result<(), Exit> {
        let started = Instant::now();
        let (study, store) = self.spec.open()?;
        let wants = self.wants(&study)?;
        let options =
            Options { wants: wants.clone(), threads: start_threads(self.jobs)?, keep_going: self.keep_going };
        let progress = Progress::new(&study, &wants);
        let built = study.build(&store, options, &|event| progress.notify(event), |outcomes| {
            let run = report::Run::new(&study, &store, outcomes, &wants, &self.spec.set)?;
            match report::publish(&study, &store, outcomes, &run) {
                Err(error) if error.is_cache_damage => Err(error),
                // The stages' own errors still have to be shown.
                published => Ok((run, published)),
            }
        });
        progress.finish();
        let (outcomes, (run, published)) = built?;

        let keys: Vec<_> = study
            .jobs()
            .zip(&outcomes)
            .map(|(job, outcome)| (job.name.as_str(), outcome.built.as_ref().map(|built| built.key.as_str())))
            .collect();
        if let Err(error) = store.record_run(&study.spec.name, &self.spec.set, &keys) {
            terminal::remark(&format!("warning: this run is not recorded: {}", error.cause));
        }
        let mut errors = failures(&study, &outcomes, &wants);
        errors.extend(run.scorecard.iter().filter_map(|score| score.failure.clone()));
        errors.extend(published.clone().err().map(Diagnostic::from));
        let is_unmet = |verdict: Verdict| {
            verdict == Verdict::Differs || (verdict == Verdict::NotComputed && self.stages.is_empty())
        };
        let unmet: Vec<&str> = run
            .scorecard
            .iter()
            .filter(|score| is_unmet(score.verdict))
            .map(|score| score.label.as_str())
            .collect();
        if self.strict && errors.is_empty() && !unmet.is_empty() {
            let cause = format!(
                "--strict: no match and no known gap in {}:\n{}",
                counted(unmet.len(), "scorecard row"),
                unmet.join("\n")
            );
            errors.push(
                Error::new(cause).remedy("find the cause, and state it as the row's `known_gap`").into(),
            );
        }
        let printed = match self.json {
            true => terminal::print_json(&run),
            false => terminal::print(&summary::summary(
                &study,
                &run,
                published.ok(),
                started.elapsed().as_secs_f64(),
            )),
        };
        if errors.is_empty() { printed } else { Err(Exit::Failed.with(&study.spec.sources, &errors)) }
    }
}

/// The errors of the jobs that were wanted, each with its job's name.
pub fn failures(study: &Study, outcomes: &[Outcome], wants: &[Want]) -> Vec<Diagnostic> {
    let wanted = study.jobs().zip(outcomes).zip(wants).filter(|(_, want)| **want != Want::Look);
    wanted
        .filter_map(|((job, outcome), _)| {
            Some(outcome.failure.clone()?.within(format!("stage `{}` failed", job.name)))
        })
        .collect()
}
