//! The driver's side: takes stages from the scheduler, and follows each through its units until it has a result.

use std::collections::{BTreeSet, HashMap};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use indexmap::IndexMap;

use super::Cluster;
use super::protocol::{Batch, Manifest, Order, Report, Unit};
use super::slurm::{self, Queued};
use crate::engine::Event;
use crate::engine::work::without_panic;
use crate::error::{Error, Result, counted};
use crate::spec::Resources;
use crate::stages::contract::Advance;
use crate::store::{Entry, Store, digest_of};

/// The instances of a sweep arrive one by one. They are submitted after this pause, or this long after the first.
const GATHERING: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(5)];
/// How often to look for reports and to ask squeue: often at first, and less as a wait grows long.
const LOOKS: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(5)];
const POLLS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(60)];

pub enum Request {
    /// A job's number, its stage's name, and what it is to do.
    Run(usize, String, Box<Order>, Resources),
    /// Cancels everything, and gives every job back without a result.
    Abandon,
}

/// A job that is on the cluster.
pub(super) struct Away {
    pub stage: String,
    pub order: Order,
    pub resources: Resources,
    /// The ids of its unsettled units.
    pub waits_for: BTreeSet<String>,
    /// How many parts it has handed out in this round, and how many of those are done.
    pub parts: (usize, usize),
}

pub(super) struct Tracked {
    pub unit: Unit,
    /// The jobs that wait for it.
    pub owners: Vec<usize>,
    pub losses: usize,
    /// `None` until it is submitted.
    pub place: Option<Place>,
}

pub(super) struct Place {
    /// The array's name, Slurm's id for it, and the task's index.
    pub array: String,
    pub job: String,
    pub task: usize,
    pub since: Instant,
    /// When its result was first due but not to be seen.
    pub overdue: Option<Instant>,
}

impl Place {
    pub fn id(&self) -> String {
        format!("{}_{}", self.job, self.task)
    }
}

pub(super) struct Dispatcher<'a> {
    pub cluster: &'a Cluster,
    pub store: &'a Store,
    pub notify: &'a dyn Fn(Event),
    give_back: &'a dyn Fn(usize, Option<Result<Entry>>),
    pub jobs: IndexMap<usize, Away>,
    pub units: IndexMap<String, Tracked>,
    /// By the array's name.
    pub manifests: HashMap<String, Manifest>,
    /// squeue's last answer by array and task, and when it was asked.
    pub queue: HashMap<(String, usize), Queued>,
    pub polled: Option<Instant>,
    /// Since when Slurm has not answered, or has refused jobs for the time being.
    pub silent_since: Option<Instant>,
    pub refused_since: Option<Instant>,
    /// When it may next try to submit, and the most tasks that it may then have queued.
    pub next_submission: Instant,
    pub room: usize,
    pub max_array_size: Option<usize>,
    /// When a job was last submitted or taken over.
    pub submitted: Instant,
    /// The arrays and the reasons for their waiting that the user has been told of.
    pub explained: BTreeSet<(String, String)>,
    /// Tasks that nobody waits for any more.
    unwanted: BTreeSet<String>,
}

/// Serves `requests` until their sender is dropped. Every job goes to `give_back` once, with `None` if abandoned.
pub fn dispatch(
    cluster: &Cluster,
    store: &Store,
    requests: &Receiver<Request>,
    notify: &dyn Fn(Event),
    give_back: &dyn Fn(usize, Option<Result<Entry>>),
) {
    let now = Instant::now();
    let mut dispatcher = Dispatcher {
        cluster,
        store,
        notify,
        give_back,
        jobs: IndexMap::new(),
        units: IndexMap::new(),
        manifests: HashMap::new(),
        queue: HashMap::new(),
        polled: None,
        silent_since: None,
        refused_since: None,
        next_submission: now,
        room: cluster.settings.max_queued,
        max_array_size: None,
        submitted: now,
        explained: BTreeSet::new(),
        unwanted: BTreeSet::new(),
    };
    // When the first and the last of the jobs that are being gathered came.
    let (mut gathering, mut is_abandoned) = (None::<(Instant, Instant)>, false);
    loop {
        match requests.recv_timeout(if gathering.is_some() { GATHERING[0] } else { dispatcher.pause(LOOKS) })
        {
            Ok(Request::Run(job, ..)) if is_abandoned => give_back(job, None),
            Ok(Request::Run(job, stage, order, resources)) => {
                let away =
                    Away { stage, order: *order, resources, waits_for: BTreeSet::new(), parts: (0, 0) };
                dispatcher.jobs.insert(job, away);
                dispatcher.ask(job, vec![None]);
                gathering = Some((gathering.map_or_else(Instant::now, |(first, _)| first), Instant::now()));
            }
            Ok(Request::Abandon) => {
                is_abandoned = true;
                dispatcher.end_all(None);
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return dispatcher.cancel_unwanted(),
        }
        gathering.take_if(|(first, last)| last.elapsed() >= GATHERING[0] || first.elapsed() >= GATHERING[1]);
        if gathering.is_none() {
            // The scheduler waits for these jobs, so nothing may end this loop without them.
            if let Err(error) = without_panic(|| dispatcher.step()).flatten() {
                dispatcher.end_all(Some(&error));
            }
            dispatcher.cancel_unwanted();
        }
    }
}

impl Dispatcher<'_> {
    pub fn pause(&self, [least, most]: [Duration; 2]) -> Duration {
        (self.submitted.elapsed() / 10).clamp(least, most)
    }

    fn step(&mut self) -> Result<()> {
        if self.units.is_empty() || self.cluster.live().is_stopped {
            return Ok(());
        }
        if self.polled.is_some_and(|polled| polled.elapsed() >= self.pause(POLLS)) {
            self.poll()?;
            self.explain_waits();
        }
        self.judge_all();
        self.submit_waiting()?;
        self.cluster.live().jobs = self.places().map(|place| place.job.clone()).collect();
        Ok(())
    }

    pub fn places(&self) -> impl Iterator<Item = &Place> {
        self.units.values().filter_map(|tracked| tracked.place.as_ref())
    }

    pub fn say(&self, line: &str) {
        (self.notify)(Event::Remark(line));
    }

    /// Makes a job wait for a unit, which another may be waiting for already.
    pub fn track(&mut self, job: usize, unit: Unit) {
        let (id, away) = (unit.id(), &mut self.jobs[&job]);
        away.parts.1 += unit.batch.as_ref().map_or(0, |batch| batch.range.len());
        away.waits_for.insert(id.clone());
        let tracked =
            self.units.entry(id).or_insert(Tracked { unit, owners: Vec::new(), losses: 0, place: None });
        tracked.owners.push(job);
    }

    /// Starts a job's next round: the stage itself, or batches of its parts.
    fn ask(&mut self, job: usize, batches: Vec<Option<Batch>>) {
        let away = &mut self.jobs[&job];
        away.parts = (0, 0);
        let (stage, order) = (away.order.identity(), format!("{}.json", digest_of(&away.order)));
        if let Err(error) = self.store.orders().write(&order, &away.order) {
            return self.end(job, Some(Err(error)));
        }
        for batch in batches {
            self.track(job, Unit { stage: stage.clone(), order: order.clone(), batch });
        }
    }

    /// Acts on a unit's report. `entry` is its stage's result, if it made that.
    pub fn settle(&mut self, id: &str, report: &Report, entry: Option<&Entry>) {
        let Some(Tracked { unit, owners, .. }) = self.units.shift_remove(id) else { return };
        for job in owners {
            let Some(away) = self.jobs.get_mut(&job) else { continue };
            away.waits_for.remove(id);
            match (report, &unit.batch) {
                (Report::Failed(error), _) => self.end(job, Some(Err(error.clone()))),
                (Report::Needs { finished, batches }, _) => {
                    away.order.finished.clone_from(finished);
                    self.ask(job, batches.iter().cloned().map(Some).collect());
                    if let Some(away) = self.jobs.get_mut(&job) {
                        let sets: BTreeSet<&String> = batches.iter().map(|batch| &batch.set).collect();
                        away.order.finished.extend(sets.into_iter().cloned());
                    }
                }
                (Report::Done, None) => self.end(job, entry.cloned().map(Ok)),
                (Report::Done, Some(batch)) => {
                    away.parts.0 += batch.range.len();
                    let (task, (done, expected)) = (batch.noun.as_str(), away.parts);
                    let advance = Advance {
                        task,
                        done,
                        expected,
                        reused: 0,
                        is_guess: false,
                        best: None,
                        seconds_left: None,
                    };
                    (self.notify)(Event::Advanced(job, &advance));
                    if away.waits_for.is_empty() {
                        self.ask(job, vec![None]);
                    }
                }
            }
        }
    }

    /// Gives a job back, and lets go of the units that only it waited for.
    fn end(&mut self, job: usize, ending: Option<Result<Entry>>) {
        for id in self.jobs.shift_remove(&job).into_iter().flat_map(|away| away.waits_for) {
            let Some(tracked) = self.units.get_mut(&id) else { continue };
            tracked.owners.retain(|&owner| owner != job);
            if tracked.owners.is_empty() {
                self.unwanted.extend(
                    self.units.shift_remove(&id).and_then(|tracked| tracked.place).map(|place| place.id()),
                );
            }
        }
        (self.give_back)(job, ending);
    }

    /// After an `error` of the driver's own the tasks go on, and the next run takes them over.
    fn end_all(&mut self, error: Option<&Error>) {
        let jobs: Vec<usize> = self.jobs.keys().rev().copied().collect();
        jobs.into_iter().for_each(|job| self.end(job, error.cloned().map(Err)));
        if error.is_some() {
            self.unwanted.clear();
        } else if !self.unwanted.is_empty() {
            self.say(&format!(
                "cancelling {} on the cluster, since a stage failed",
                counted(self.unwanted.len(), "task")
            ));
        }
    }

    pub fn give_up_task(&mut self, task: String) {
        self.unwanted.insert(task);
    }

    fn cancel_unwanted(&mut self) {
        let mut unwanted = std::mem::take(&mut self.unwanted);
        if unwanted.is_empty() {
            return;
        }
        // A task may hold other instances of a sweep.
        self.places().for_each(|place| _ = unwanted.remove(&place.id()));
        if let Err(error) = slurm::cancel(&unwanted.into_iter().collect::<Vec<_>>()) {
            self.say(&format!("warning: {error}"));
        }
    }
}
