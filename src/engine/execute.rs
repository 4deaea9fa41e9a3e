//! One job: find its key, and then its entry, running the stage if there is none.

use std::collections::HashSet;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use indexmap::IndexMap;

use super::cluster::{Cluster, Order, Request};
use super::journal::JobJournal;
use super::memory::{self, Budget};
use super::work::{Work, keyed_files, without_panic};
use super::{Built, Event, Job, Outcome, Settings, Status, Study, TableHandle, Want, explain};
use crate::error::{At, Error, Result, fail};
use crate::spec::{Diagnostic, Portable, Resources, Scope};
use crate::stages::contract::{Facts, Labels, Plan, Reading};
use crate::store::{Description, Entry, InputDescription, Lookup, RunRecord, Store};

/// What every job of a pass shares.
pub(super) struct Context<'a> {
    pub study: &'a Study,
    pub store: &'a Store,
    pub last_run: &'a RunRecord,
    pub notify: &'a (dyn Fn(Event) + Sync),
    /// The parts of long stages that some job of this run has taken on.
    pub claims: Mutex<HashSet<String>>,
    pub budget: Option<Budget>,
    pub cluster: Option<&'a Cluster>,
}

/// How far one look at a job gets.
pub(super) enum Step {
    Ended(Box<Outcome>),
    /// It is for the cluster, and has to be looked at again when it returns.
    Away(Sent, Box<Request>),
}

pub(super) struct Sent {
    key: String,
    reason: String,
    since: Instant,
}

pub(super) type Returned = (Sent, Result<Entry>);
/// The tables that a job reads, by slot.
type Tables = IndexMap<String, (TableHandle, Facts)>;

/// The size of what a job reads, and of what it makes from nothing.
fn data_bytes(plan: &Plan, tables: &Tables) -> u64 {
    /// About how much a compressed file grows.
    const UNPACKED: u64 = 5;
    let is_packed = |path: &Path| {
        path.extension()
            .is_some_and(|ending| ["gz", "zip", "xlsx"].iter().any(|own| ending.eq_ignore_ascii_case(own)))
    };
    let size = |path: &Path| Some(path.metadata().ok()?.len() * if is_packed(path) { UNPACKED } else { 1 });
    let files = keyed_files(plan).filter_map(|(_, path)| size(path));
    tables
        .values()
        .map(|(table, _)| table.bytes())
        .chain(files)
        .sum::<u64>()
        .saturating_add(plan.cells_made.saturating_mul(8))
}

/// The results of the jobs that one job needs.
type Needs<'a> = &'a dyn Fn(usize) -> &'a Built;

fn table_of<'a>(reading: &Reading, needs: Needs<'a>) -> &'a TableHandle {
    &needs(reading.job).tables[&reading.table]
}

fn reads(reading: &Reading) -> impl Fn(&String) -> bool {
    |name| reading.columns.as_ref().is_none_or(|columns| columns.contains(name))
}

impl Context<'_> {
    fn last_entry(&self, job: &Job) -> Option<Entry> {
        self.store.entry(self.last_run.key_of(&job.name)?).found()
    }

    /// The part of a description that no other job affects.
    fn describe_settings(&self, job: &Job, settings: &Settings, plan: &Plan) -> Result<Description> {
        Ok(Description {
            kind: job.kind.name.to_owned(),
            code: job.kind.code_digest().to_owned(),
            settings: settings.configured.settings.clone(),
            seeds: plan.is_random.then_some((self.study.spec.seed, settings.common.seed)),
            files: keyed_files(plan)
                .map(|(key, path)| self.store.file_digest(path).at(key))
                .collect::<Result<_>>()?,
            inputs: IndexMap::new(),
            labels: Vec::new(),
        })
    }

    /// The outcome of a job that needs `blocker`, which has no result.
    pub fn blocked(&self, number: usize, blocker: usize, blocker_status: Status) -> Outcome {
        let (job, blocker) = (self.study.job(number), &self.study.job(blocker).name);
        if matches!(blocker_status, Status::Failed | Status::Blocked) {
            return Outcome::new(
                Status::Blocked,
                format!(
                    "needs `{blocker}`, which {}",
                    if blocker_status == Status::Failed { "failed" } else { "did not run" }
                ),
            );
        }
        let last = self.last_entry(job);
        let now = self.describe_settings(job, &job.settings, &job.plan).ok().filter(|_| !job.uses_results);
        let changes = last
            .as_ref()
            .zip(now.as_ref())
            .map(|(last, now)| explain::own_changes(&last.description, now))
            .unwrap_or_default();
        let must_run = now.map_or(self.last_run.stages.is_empty(), |now| !self.store.has_settings(&now));
        let reason = match &last {
            _ if !changes.is_empty() => explain::join(&changes),
            None if must_run => NEW.to_owned(),
            _ => format!("if `{blocker}` changes what it reads"),
        };
        Outcome {
            last_seconds: last.map(|last| last.seconds),
            ..Outcome::new(if must_run { Status::Stale } else { Status::Uncertain }, reason)
        }
    }

    /// `returned` is what the cluster made of the job, if it has been there.
    pub fn bring_up_to_date<'a>(
        &self,
        number: usize,
        want: Want,
        needs: Needs<'a>,
        returned: Option<Returned>,
    ) -> Step {
        let started = Instant::now();
        let attempt = without_panic(|| self.attempt(number, want, needs, returned))
            .unwrap_or_else(|error| Err(self.study.locate(number, error)));
        let mut step = attempt.unwrap_or_else(|failure| {
            Step::Ended(Box::new(Outcome {
                failure: Some(failure.clone()),
                ..Outcome::new(Status::Failed, failure.error.to_string())
            }))
        });
        if let Step::Ended(outcome) = &mut step {
            outcome.seconds += started.elapsed().as_secs_f64();
        }
        step
    }

    fn attempt<'a>(
        &self,
        number: usize,
        want: Want,
        needs: Needs<'a>,
        returned: Option<Returned>,
    ) -> Result<Step, Diagnostic> {
        let (study, store) = (self.study, self.store);
        let job = study.job(number);
        let settings = if job.uses_results {
            Arc::new(self.settings_with_results(job, needs)?)
        } else {
            job.settings.clone()
        };
        let locate = |error: Error| settings.node.locate(error, &study.spec.sources);
        let plan = study.plan_job(job, &settings, |needed| needs(needed).interface.clone())?;
        let mut description = self.describe_settings(job, &settings, &plan).map_err(locate)?;
        for (slot, reading) in &plan.readings {
            let table = table_of(reading, needs);
            let (mut columns, mut facts) = (table.digests(reads(reading)), reading.facts.clone());
            // Only a stage that reads a whole table can see the order of its columns.
            if reading.columns.is_some() {
                columns.sort_keys();
            }
            facts.extend(table.shape.panel.iter().map(|keys| ("panel".to_owned(), keys.names().to_vec())));
            description.inputs.insert(slot.clone(), InputDescription { rows: table.rows, columns, facts });
        }
        let needs_unconverged = job.upstream.values().flatten().any(|&needed| needs(needed).is_unconverged);
        let labels = plan
            .exhibit
            .as_ref()
            .map(|_| Labels { synthetic: job.is_synthetic, unconverged: needs_unconverged })
            .unwrap_or_default();
        description.labels = labels.words().into_iter().map(str::to_owned).collect();
        let key = description.key();
        let finish = |entry: Entry, status: Status, reason: String, seconds: f64| {
            let built = Built::new(
                key.clone(),
                entry,
                &plan,
                |slot| table_of(&plan.readings[slot], needs),
                needs_unconverged,
            )
            .map_err(locate)?;
            let (last_seconds, built) = (Some(built.seconds), Some(built));
            Ok(Step::Ended(Box::new(Outcome {
                seconds,
                last_seconds,
                built,
                ..Outcome::new(status, reason)
            })))
        };
        // If one of its files has changed meanwhile, so has its key, and it goes again.
        if let Some((sent, entry)) = returned.filter(|(sent, _)| sent.key == key) {
            return finish(
                entry.map_err(locate)?,
                Status::Ran,
                sent.reason,
                sent.since.elapsed().as_secs_f64(),
            );
        }

        let is_damaged = match store.lookup(&key) {
            Lookup::Found(entry) if want != Want::Force => {
                return finish(entry, Status::Cached, "nothing that it reads has changed".to_owned(), 0.0);
            }
            lookup => matches!(lookup, Lookup::Damaged),
        };
        let last = self.last_entry(job);
        let reason = match &last {
            _ if want == Want::Force => "forced".to_owned(),
            _ if is_damaged => "its result in the cache was damaged".to_owned(),
            Some(last) => explain::reason(&last.description, &description),
            None if self.last_run.key_of(&job.name).is_some() => {
                "its result is no longer in the cache".to_owned()
            }
            None => NEW.to_owned(),
        };
        if want == Want::Look || (want == Want::Repair && !is_damaged) {
            let last_seconds = last.map(|last| last.seconds);
            return Ok(Step::Ended(Box::new(Outcome {
                last_seconds,
                ..Outcome::new(Status::Stale, reason)
            })));
        }

        store.prepare()?;
        let narrowed =
            |reading: &Reading| (table_of(reading, needs).narrowed(reads(reading)), reading.facts.clone());
        let tables: Tables =
            plan.readings.iter().map(|(slot, reading)| (slot.clone(), narrowed(reading))).collect();
        let (mut work, own) = (Work::new(description, labels, &plan), settings.common.resources.as_ref());
        let is_last = |reading: &Reading| plan.extensions.is_empty() && study.has_one_reader(reading.job);
        work.last_read.extend(
            plan.readings.iter().filter(|(_, reading)| is_last(reading)).map(|(slot, _)| slot.clone()),
        );
        let data_bytes = data_bytes(&plan, &tables);
        if let Some(resources) =
            self.cluster.and_then(|cluster| cluster.resources_for(own, plan.weight, data_bytes))
        {
            let order = self.order(job, (&settings, work, &tables), &resources, want).map_err(locate)?;
            (self.notify)(Event::Started(number, &reason));
            let request = Request::Run(number, job.stage.clone(), Box::new(order), resources);
            return Ok(Step::Away(
                Sent { key: key.clone(), reason, since: Instant::now() },
                Box::new(request),
            ));
        }

        let _lock = store.lock(&key, || (self.notify)(Event::Waiting(number)))?;
        if let Some(entry) = store.lookup(&key).found().filter(|_| want != Want::Force) {
            return finish(
                entry,
                Status::Cached,
                "it was built meanwhile, by another stage or run".to_owned(),
                0.0,
            );
        }
        let guess = || memory::guess(plan.weight, data_bytes, rayon::current_num_threads());
        let _room = self
            .budget
            .as_ref()
            .map(|budget| budget.reserve(own.and_then(Resources::bytes).unwrap_or_else(guess)));
        (self.notify)(Event::Started(number, &reason));
        panic_if_asked(job);
        let journal = JobJournal { context: self, job: number, is_forced: want == Want::Force };
        let entry = work
            .perform(&*settings.configured.stage, &tables, (store, &journal), || Ok(()))
            .map_err(locate)?;
        finish(entry, Status::Ran, reason, 0.0)
    }

    fn settings_with_results<'a>(&self, job: &Job, needs: Needs<'a>) -> Result<Settings, Diagnostic> {
        let (spec, bindings) = (&self.study.spec, job.bindings.values());
        Settings::resolve(
            spec,
            job.kind,
            &job.written,
            &mut Scope::new(&spec.params, &bindings, &spec.sources),
            &mut |reference| match needs(job.upstream[&reference.stage][0]).value(reference, self.store)? {
                x if x.is_nan() => {
                    fail!("`{}` is missing in `{}.{}`", reference.row, reference.stage, reference.table; "refer to a value that the stage defines")
                }
                x => Ok(Some(x)),
            },
        )
    }

    fn order(
        &self,
        job: &Job,
        (settings, work, tables): (&Settings, Work, &Tables),
        resources: &Resources,
        want: Want,
    ) -> Result<Order> {
        let stored = |(slot, (table, facts)): (&String, &(TableHandle, Facts))| {
            Ok((slot.clone(), (table.to_stored(self.store)?, table.shape.panel.clone(), facts.clone())))
        };
        let order = Order {
            name: job.name.clone(),
            settings: Portable::new(&settings.node, &self.study.spec.sources),
            work,
            tables: tables.iter().map(stored).collect::<Result<_>>()?,
            fresh: (want == Want::Force).then(|| format!("{:?} {}", SystemTime::now(), std::process::id())),
            tasks: resources.tasks.map(usize::from),
            finished: Vec::new(),
        };
        if let Err(error) = serde_json::to_vec(&order) {
            fail!("cannot describe it to the cluster: {error}"; "give its files and folders names in UTF-8");
        }
        Ok(order)
    }
}

/// A debug build panics in the stage that PIPELINE_PANIC_IN names, so that tests can show what a fault would do.
fn panic_if_asked(job: &Job) {
    if cfg!(debug_assertions) && std::env::var("PIPELINE_PANIC_IN").is_ok_and(|name| name == job.name) {
        rayon::join(|| (), || panic!("asked to panic"));
    }
}

const NEW: &str = "not built before";
