//! Decides what became of each unit. Only a report counts as success; Slurm's word serves to know when to stop
//! waiting for one.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant};

use super::dispatch::{Dispatcher, Place, Tracked};
use super::protocol::{REFUSAL, Report, report_name};
use super::slurm::{self, Queued};
use crate::error::{Error, Result, counted, log_tail};
use crate::store::Entry;

/// A controller that restarts is silent for a few minutes.
pub const LONGEST_SILENCE: Duration = Duration::from_secs(15 * 60);

enum Verdict {
    Waiting,
    /// Its result should be there, and may yet appear.
    Overdue(&'static str),
    Reported(Report, Option<Box<Entry>>),
    /// With what happened, and what may help if it goes on happening.
    Lost(String, &'static str),
    Failed(Error),
}

const UNSEEN: &str = "the cache must be on a file system that the nodes share; if that is slow, raise --lag";

/// For a task that has left no report. `None` if Slurm has forgotten it.
fn by_state(task: Option<&Queued>) -> Verdict {
    let Some(task) = task else { return Verdict::Overdue("left the queue without a result") };
    let lost = |what: &str, remedy| Verdict::Lost(what.to_owned(), remedy);
    match task.state.as_str() {
        _ if task.can_never_start() => Verdict::Failed(
            Error::new(format!("can never start: Slurm says {}", task.reason))
                .remedy("ask for a partition, an account, a time, memory and CPUs that the cluster allows"),
        ),
        _ if task.is_stranded() => lost("could not be launched", "ask the cluster's staff about its nodes"),
        _ if !task.has_ended() => Verdict::Waiting,
        "COMPLETED" => Verdict::Overdue("ended without a result"),
        "OUT_OF_MEMORY" => Verdict::Failed(
            Error::new("ran out of memory").remedy("raise --mem, or `memory` in the stage's `resources`"),
        ),
        "TIMEOUT" => lost("ran out of time", "raise --time or --tasks; the solves that ended are kept"),
        "FAILED" => {
            lost("failed", "a task that is killed with no message has often run out of memory: raise --mem")
        }
        state => {
            lost(&format!("was stopped ({state})"), "run again, or raise --retries; finished work is kept")
        }
    }
}

impl Dispatcher<'_> {
    /// Asks squeue, and gives whether it answered.
    pub fn poll(&mut self) -> Result<bool> {
        let (asked, is_first) = (Instant::now(), self.polled.is_none());
        match slurm::queue() {
            Ok(tasks) => {
                self.queue = tasks.into_iter().map(|task| ((task.name.clone(), task.task), task)).collect();
                (self.polled, self.silent_since) = (Some(asked), None);
                Ok(true)
            }
            Err(error) if is_first => Err(Error {
                remedy: error.remedy.clone().or(Some("check that Slurm is up".to_owned())),
                ..error
            }),
            Err(error) if self.silent_since.is_some_and(|since| since.elapsed() > LONGEST_SILENCE) => {
                Err(error
                    .remedy("run again when Slurm is back: the jobs that are still alive are taken over"))
            }
            Err(error) => {
                if self.silent_since.is_none() {
                    self.say(&format!("warning: {}; still waiting", error.cause));
                    self.silent_since = Some(asked);
                }
                self.polled = Some(Instant::now());
                Ok(false)
            }
        }
    }

    pub fn explain_waits(&mut self) {
        let tasks = self.places().filter_map(|place| self.queue.get(&(place.array.clone(), place.task)));
        let held_up = tasks.filter(|task| task.is_held_up() && !task.can_never_start());
        let waits: BTreeSet<_> = held_up.map(|task| (task.job.clone(), task.reason.clone())).collect();
        for (job, reason) in waits.difference(&self.explained) {
            self.say(&format!("waiting  Slurm job {job}: {reason}"));
        }
        self.explained.extend(waits);
    }

    pub fn judge_all(&mut self) {
        // Listing a folder also makes a network file system look again.
        let mut listings: HashMap<&String, HashSet<String>> = HashMap::new();
        let mut verdicts = Vec::new();
        for (id, tracked) in &self.units {
            let Some(place) = &tracked.place else { continue };
            let files =
                listings.entry(&place.array).or_insert_with(|| self.store.array(&place.array).names());
            // A task's later units never started, so its loss is not held against them.
            let units = self.manifests.get(&place.array).and_then(|manifest| manifest.tasks.get(place.task));
            let was_running = || {
                let mut ids = units.into_iter().flatten().map(|unit| unit.id());
                ids.find(|id| !files.contains(&report_name(id)))
                    .is_none_or(|first| first == *id || files.contains(&report_name(id)))
            };
            match self.verdict(id, tracked, place, files) {
                Verdict::Waiting => {}
                verdict => verdicts.push((id.clone(), verdict, was_running())),
            }
        }
        for (id, verdict, was_running) in verdicts {
            self.act(&id, verdict, was_running);
        }
    }

    fn verdict(&self, id: &str, tracked: &Tracked, place: &Place, files: &HashSet<String>) -> Verdict {
        let (tray, name) = (self.store.array(&place.array), report_name(id));
        match files.contains(&name).then(|| tray.read(&name)).flatten() {
            Some(Report::Done) if tracked.unit.batch.is_none() => {
                let key = self.jobs[&tracked.owners[0]].order.work.description.key();
                let entry = self.store.lookup(&key).found();
                entry.map_or(Verdict::Overdue("made a result that cannot be seen from here"), |entry| {
                    Verdict::Reported(Report::Done, Some(Box::new(entry)))
                })
            }
            Some(report) => Verdict::Reported(report, None),
            None if files.contains(REFUSAL) => Verdict::Failed(
                Error::new(format!("refused its work: {}", tray.text(REFUSAL).unwrap_or_default()))
                    .remedy("give the nodes this very program, and do not replace it during a run"),
            ),
            None if self.silent_since.is_some() || self.polled.is_none_or(|polled| polled < place.since) => {
                Verdict::Waiting
            }
            None => by_state(self.queue.get(&(place.array.clone(), place.task))),
        }
    }

    fn act(&mut self, id: &str, verdict: Verdict, was_running: bool) {
        let (settings, store) = (&self.cluster.settings, self.store);
        let Some(Tracked { place: Some(place), losses, owners, .. }) = self.units.get_mut(id) else { return };
        let (task, log) = (place.id(), format!("{}.log", place.task));
        let tray = store.array(&place.array);
        let failure = |error: Error| {
            let log = match tray.text(&log) {
                Some(text) => format!(" (see {}){}", tray.path(&log).display(), log_tail(&text)),
                None => "; it left no log".to_owned(),
            };
            Report::Failed(Error { cause: format!("Slurm task {task} {}{log}", error.cause), ..error })
        };
        match verdict {
            Verdict::Waiting => {}
            Verdict::Reported(report, entry) => self.settle(id, &report, entry.as_deref()),
            Verdict::Overdue(what)
                if place.overdue.get_or_insert_with(Instant::now).elapsed() >= settings.lag =>
            {
                self.act(id, Verdict::Lost(what.to_owned(), UNSEEN), was_running);
            }
            Verdict::Overdue(_) => {}
            Verdict::Lost(what, remedy) if was_running && *losses >= settings.retries => {
                let remedy = if what == "failed" && tray.text(&log).is_none() { UNSEEN } else { remedy };
                let cause = format!("{what}, in the last of {}", counted(*losses + 1, "attempt"));
                self.act(id, Verdict::Failed(Error::new(cause).remedy(remedy)), true);
            }
            Verdict::Lost(what, _) => {
                *losses += usize::from(was_running);
                let line = format!("retrying {}: Slurm task {task} {what}", self.jobs[&owners[0]].order.name);
                self.units[id].place = None;
                self.give_up_task(task);
                if was_running {
                    self.say(&line);
                }
            }
            Verdict::Failed(error) => {
                let report = failure(error);
                self.give_up_task(task.clone());
                self.settle(id, &report, None);
            }
        }
    }
}
