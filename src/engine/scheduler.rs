//! Takes jobs in dependency order, several at a time, and reports events without printing.
//!
//! Each job has a thread that directs it and may wait for a lock, while its loops run on the shared rayon pool.
//! A job is not itself a task of that pool: a thread that waits inside one loop steals other tasks, and would
//! leave its own stage standing for as long as a stolen stage takes.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};

use petgraph::graph::NodeIndex;

use super::cluster::{self, Cluster, Request};
use super::execute::{Context, Returned, Sent, Step};
use super::memory::{Budget, machine_bytes};
use super::{Built, Study};
use crate::error::{Error, Result};
use crate::spec::Diagnostic;
use crate::stages::contract::Advance;
use crate::store::{Entry, Store};

/// Expressions are evaluated by recursion.
pub const STACK_BYTES: usize = 32 << 20;

/// What to do about a job that is not in the cache.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Want {
    /// Only say so.
    Look,
    /// Run it only if it was there, and has been damaged.
    Repair,
    Build,
    /// Run it even if it is there.
    Force,
}

pub struct Options {
    /// One for each job.
    pub wants: Vec<Want>,
    pub threads: usize,
    /// After a failure, still start the jobs that do not need the failed one.
    pub keep_going: bool,
    /// The bytes that the stages running at once may take together, if not all of the machine's.
    pub memory: Option<u64>,
    pub cluster: Option<Arc<Cluster>>,
}

impl Options {
    /// On this machine, with all of its memory.
    pub fn new(wants: Vec<Want>, threads: usize, keep_going: bool) -> Self {
        Self { wants, threads, keep_going, memory: None, cluster: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Ran,
    Cached,
    Failed,
    /// It needs a job that failed.
    Blocked,
    /// It has to run.
    Stale,
    /// It needs a job that has to run, and whose result decides.
    Uncertain,
}

pub struct Outcome {
    pub status: Status,
    pub reason: String,
    /// The time spent on it now, and the time that it took when it last ran.
    pub seconds: f64,
    pub last_seconds: Option<f64>,
    pub built: Option<Built>,
    pub failure: Option<Diagnostic>,
}

impl Outcome {
    pub(super) fn new(status: Status, reason: String) -> Self {
        Self { status, reason, seconds: 0.0, last_seconds: None, built: None, failure: None }
    }

    fn met_damage(&self) -> bool {
        self.failure.as_ref().is_some_and(|failure| failure.error.is_cache_damage)
    }
}

/// Jobs are given by their numbers.
pub enum Event<'a> {
    /// Another stage or process is building the same result.
    Waiting(usize),
    /// With the reason.
    Started(usize, &'a str),
    /// A long stage has ended one of its parts.
    Advanced(usize, &'a Advance<'a>),
    Finished(usize, &'a Outcome),
    /// A cache file was found damaged and removed, and the jobs are gone through again.
    Repairing(&'a Error),
    /// A line for the user.
    Remark(&'a str),
}

struct Queue {
    ready: BinaryHeap<Reverse<usize>>,
    /// For each job, how many of those that it needs are unfinished.
    waiting_for: Vec<usize>,
    unfinished: usize,
    has_failure: bool,
    /// The jobs that are on the cluster, and those that are back.
    sent: HashMap<usize, Sent>,
    returned: HashMap<usize, Returned>,
}

impl Study {
    /// Brings jobs up to date, and lets `consume` use the outcomes. Whenever either finds a damaged file, what
    /// made that file runs again.
    pub fn build<T>(
        &self,
        store: &Store,
        mut options: Options,
        notify: &(dyn Fn(Event) + Sync),
        consume: impl Fn(&[Outcome]) -> Result<T>,
    ) -> Result<(Vec<Outcome>, T)> {
        let last_run = store.latest_run(&self.spec.name);
        let (cluster, budget, claims) = (
            options.cluster.clone(),
            options.memory.or_else(machine_bytes).map(Budget::new),
            Mutex::default(),
        );
        let context = Context {
            study: self,
            store,
            last_run: &last_run,
            notify,
            claims,
            budget,
            cluster: cluster.as_deref(),
        };
        let mut outcomes = context.pass(&options);
        // Each repair removes a file, so only a disk that damages what it writes can use these up.
        let mut repairs_left = 20 * outcomes.len();
        loop {
            let damage = match outcomes
                .iter()
                .find(|outcome| outcome.met_damage())
                .and_then(|outcome| outcome.failure.as_ref())
            {
                Some(failure) => *failure.error.clone(),
                None => match consume(&outcomes) {
                    Err(error) if error.is_cache_damage => error,
                    consumed => return consumed.map(|consumed| (outcomes, consumed)),
                },
            };
            let Some(left) = repairs_left.checked_sub(1) else { return Err(damage) };
            repairs_left = left;
            notify(Event::Repairing(&damage));
            let has_run = |(_, outcome): &(&mut Want, &Outcome)| outcome.status == Status::Ran;
            options.wants.iter_mut().zip(&outcomes).filter(has_run).for_each(|(want, _)| *want = Want::Build);
            let merge = |(now, before): (Outcome, Outcome)| match (now.status, before.status) {
                (Status::Cached, Status::Ran) => Outcome { built: now.built, ..before },
                _ => now,
            };
            outcomes = context.pass(&options).into_iter().zip(outcomes).map(merge).collect();
        }
    }
}

impl Context<'_> {
    fn pass(&self, options: &Options) -> Vec<Outcome> {
        let count = self.study.jobs().len();
        let waiting_for: Vec<usize> = (0..count).map(|job| self.study.needs(job).len()).collect();
        let ready = (0..count).filter(|&job| waiting_for[job] == 0).map(Reverse).collect();
        let (sent, returned) = (HashMap::new(), HashMap::new());
        let queue = Queue { ready, waiting_for, unfinished: count, has_failure: false, sent, returned };
        let queue = &(Mutex::new(queue), Condvar::new());
        let give_back = |job: usize, entry: Option<Result<Entry>>| {
            let mut state = queue.0.lock().unwrap_or_else(PoisonError::into_inner);
            let returned = state.sent.remove(&job).zip(entry);
            state.returned.extend(returned.map(|returned| (job, returned)));
            state.ready.push(Reverse(job));
            queue.1.notify_one();
        };
        let outcomes: Vec<OnceLock<Outcome>> = (0..count).map(|_| OnceLock::new()).collect();
        std::thread::scope(|scope| {
            let ((sender, requests), outcomes) = (channel(), &outcomes);
            if let Some(cluster) = self.cluster {
                scope.spawn(move || {
                    cluster::dispatch(cluster, self.store, &requests, self.notify, &give_back)
                });
            }
            let work = move || self.work(options, queue, outcomes, &sender);
            // If the system has no more threads to give, those that there are do all the work.
            for _ in 1..options.threads.min(count) {
                drop(std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work.clone()));
            }
            work();
            // The cluster's thread ends with the last sender.
            drop(work);
        });
        outcomes.into_iter().filter_map(OnceLock::into_inner).collect()
    }

    fn work(
        &self,
        options: &Options,
        (queue, changed): &(Mutex<Queue>, Condvar),
        outcomes: &[OnceLock<Outcome>],
        cluster: &Sender<Request>,
    ) {
        let built = |job: usize| outcomes[job].get().and_then(|outcome| outcome.built.as_ref());
        let mut state = queue.lock().unwrap_or_else(PoisonError::into_inner);
        while state.unfinished > 0 {
            let Some(Reverse(job)) = state.ready.pop() else {
                state = changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            let want = if state.has_failure && !options.keep_going { Want::Look } else { options.wants[job] };
            let returned = state.returned.remove(&job);
            drop(state);

            let unbuilt = self.study.needs(job).into_iter().filter(|&needed| built(needed).is_none());
            let blocker = unbuilt
                .map(|needed| (needed, outcomes[needed].wait().status))
                .min_by_key(|(_, status)| *status as u8);
            let needs = |needed| built(needed).expect("no job that it needs is unbuilt");
            let step = match blocker {
                Some((needed, status)) => Step::Ended(Box::new(self.blocked(job, needed, status))),
                None => self.bring_up_to_date(job, want, &needs, returned),
            };
            let outcome = match step {
                Step::Ended(outcome) => *outcome,
                Step::Away(sent, request) => {
                    state = queue.lock().unwrap_or_else(PoisonError::into_inner);
                    state.sent.insert(job, sent);
                    drop(cluster.send(*request));
                    continue;
                }
            };
            if !outcome.met_damage() {
                (self.notify)(Event::Finished(job, &outcome));
            }
            let is_failure = outcome.status == Status::Failed && want != Want::Look;
            // After damage the jobs are gone through again, and those on the cluster are still wanted.
            let is_the_end = is_failure && !options.keep_going && !outcome.met_damage();
            outcomes[job].get_or_init(|| outcome);

            state = queue.lock().unwrap_or_else(PoisonError::into_inner);
            state.has_failure |= is_failure;
            if is_the_end {
                drop(cluster.send(Request::Abandon));
            }
            state.unfinished -= 1;
            for dependant in self.study.graph.neighbors(NodeIndex::new(job)).map(NodeIndex::index) {
                state.waiting_for[dependant] -= 1;
                if state.waiting_for[dependant] == 0 {
                    state.ready.push(Reverse(dependant));
                }
            }
            if state.ready.len() > 1 || state.unfinished == 0 {
                changed.notify_all();
            }
        }
    }
}
