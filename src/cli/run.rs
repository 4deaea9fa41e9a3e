use std::mem::ManuallyDrop;
use std::num::NonZeroUsize;
use std::time::SystemTime;

use clap::Args;

use super::executor::ExecutorArgs;
use super::interrupt::on_interrupt;
use super::progress::Progress;
use super::{Exit, SpecArgs, start_threads, summary, targets, terminal, watch};
use crate::engine::{Options, Outcome, Study, Want, peak_bytes};
use crate::error::{Error, counted};
use crate::exhibits::{bytes_in_words, duration};
use crate::report::{self, Destination, Receipt, Verdict};
use crate::spec::{Diagnostic, memory_bytes};
use crate::store::Store;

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
    /// Start a stage only if it fits in this much memory beside the others, such as 8GB [default: the machine's]
    #[arg(long, value_name = "SIZE", value_parser = memory_bytes)]
    memory: Option<u64>,
    /// After a failure, still run the stages that do not need the failed one
    #[arg(long, short)]
    keep_going: bool,
    /// Exit with 1 if a scorecard row differs and has no known gap
    #[arg(long)]
    strict: bool,
    /// Run again whenever the spec or a file that it reads changes, until interrupted
    #[arg(long)]
    watch: bool,
    /// Print the run as JSON in place of the summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    executor: ExecutorArgs,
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
        let started = SystemTime::now();
        if self.watch {
            let threads = start_threads(self.jobs)?;
            return watch::watch(&self.spec, |study| self.once(study, threads, SystemTime::now()));
        }
        let spec = self.spec.load_after(&[]).map_err(Exit::bad_spec)?;
        if let Some(summary) = Store::open(&spec.cache).ok().and_then(|store| Receipt::recall(&spec, &store))
        {
            return print_summary(&summary, started);
        }
        let threads = start_threads(self.jobs)?;
        // The process ends next, which frees a large study far sooner than taking it apart would.
        let study = ManuallyDrop::new(Study::compile(spec).map_err(Exit::bad_spec)?);
        self.once(&study, threads, started)
    }

    fn once(&self, study: &Study, threads: usize, started: SystemTime) -> Result<(), Exit> {
        let (store, wants) = (Store::open(&study.spec.cache)?.within(self.memory), self.wants(study)?);
        let (memory, cluster) = (self.memory, self.executor.cluster()?);
        let options = Options { memory, cluster, ..Options::new(wants.clone(), threads, self.keep_going) };
        let (outcomes, (run, published, receipt)) =
            build(study, &store, options, &self.spec.set, |outcomes| {
                let run = report::Run::new(study, &store, outcomes, &wants, &self.spec.set)?;
                match report::publish(
                    study,
                    &store,
                    outcomes,
                    &run,
                    Destination { path: &study.spec.out, is_shared: false },
                ) {
                    Err(error) if error.is_cache_damage => Err(error),
                    // The stages' own errors still have to be shown.
                    published => {
                        let results = published.as_ref().ok().filter(|_| !self.watch && !self.json);
                        let receipt = results
                            .and_then(|results| Receipt::new(study, &store, outcomes, &results.all, started));
                        Ok((run, published.map(|files| files.of_jobs.len()), receipt))
                    }
                }
            })?;
        if let Some(peak) = peak_bytes().filter(|&peak| memory.is_some_and(|most| peak > most)) {
            terminal::remark(&format!(
                "warning: this run held {}, which is more than --memory: a stage is never split, so lower --jobs, or state the large stages' `resources.memory`",
                bytes_in_words(peak)
            ));
        }
        let mut errors = failures(study, &outcomes, &wants);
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
        let summary = summary::summary(study, &run, published.ok());
        let printed = if self.json { terminal::print_json(&run) } else { print_summary(&summary, started) };
        if let Some(receipt) = receipt.filter(|_| errors.is_empty()) {
            receipt.keep(&study.spec, &store, summary);
        }
        if errors.is_empty() { printed } else { Err(Exit::Failed.with(&study.spec.sources, &errors)) }
    }
}

fn print_summary(summary: &[String; 2], started: SystemTime) -> Result<(), Exit> {
    terminal::print(&summary.join(&duration(started.elapsed().unwrap_or_default().as_secs_f64())))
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

/// Builds with progress on show, lets `consume` use the outcomes, and records the run under its `set` arguments.
pub fn build<T>(
    study: &Study,
    store: &Store,
    options: Options,
    set: &[String],
    consume: impl Fn(&[Outcome]) -> Result<T, Error>,
) -> Result<(Vec<Outcome>, T), Exit> {
    store.hold();
    let (wants, cluster) = (options.wants.clone(), options.cluster.clone());
    let _interruption = on_interrupt(move || {
        let cancelled = match cluster.as_ref().map(|cluster| cluster.stop()) {
            Some(Ok(jobs)) if !jobs.is_empty() => format!("; cancelled {}", counted(jobs.len(), "Slurm job")),
            Some(Err(error)) => format!("; {error}"),
            _ => String::new(),
        };
        terminal::remark(&format!("\ninterrupted: the work that was finished is kept{cancelled}"));
    });
    if let Some(number) = store.damaged_run(&study.spec.name) {
        terminal::remark(&format!(
            "warning: the record of run {number} is damaged, so it cannot explain reruns"
        ));
    }
    let files: Vec<_> = study.files().into_iter().map(|path| (path, watch::state(path))).collect();
    let progress = Progress::new(study, &wants);
    let built = study.build(store, options, &|event| progress.notify(event), consume);
    progress.finish();
    let (outcomes, consumed) = built?;
    for (path, _) in files.iter().filter(|(path, before)| watch::state(path) != *before) {
        let path = path.display();
        terminal::remark(&format!(
            "warning: {path} changed during this run, whose results may be out of date: run again"
        ));
    }
    let keys: Vec<_> = study
        .jobs()
        .zip(&outcomes)
        .map(|(job, outcome)| (job.name.as_str(), outcome.built.as_ref().map(|built| built.key.as_str())))
        .collect();
    if let Err(error) = store.record_run(&study.spec.name, set, &keys) {
        terminal::remark(&format!("warning: this run is not recorded: {}", error.cause));
    }
    Ok((outcomes, consumed))
}

/// Every stage in use is wanted.
pub fn whole_study(study: &Study, keep_going: bool) -> Result<Options, Exit> {
    let wants = study.jobs().map(|job| if job.is_idle { Want::Look } else { Want::Build }).collect();
    Ok(Options::new(wants, start_threads(None)?, keep_going))
}

/// Builds the whole study and its results folder, and lets `consume` use it only if every stage succeeded.
pub fn complete<T>(
    study: &Study,
    store: &Store,
    set: &[String],
    consume: impl Fn(&[Outcome], &[Want]) -> Result<T, Error>,
) -> Result<T, Exit> {
    let options = whole_study(study, false)?;
    let wants = options.wants.clone();
    let (outcomes, consumed) = build(study, store, options, set, |outcomes| {
        let run = report::Run::new(study, store, outcomes, &wants, set)?;
        report::publish(
            study,
            store,
            outcomes,
            &run,
            Destination { path: &study.spec.out, is_shared: false },
        )?;
        failures(study, outcomes, &wants).is_empty().then(|| consume(outcomes, &wants)).transpose()
    })?;
    consumed.ok_or_else(|| Exit::Failed.with(&study.spec.sources, &failures(study, &outcomes, &wants)))
}
