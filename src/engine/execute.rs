//! One job: find its key, and then its entry, running the stage if there is none.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use indexmap::IndexMap;
use rayon::prelude::*;

use super::journal::JobJournal;
use super::{Built, Event, Job, Outcome, Settings, Status, Study, TableHandle, Want, explain};
use crate::error::{At, Error, Result, catch_panic, fail};
use crate::numerics::random::Seed;
use crate::spec::{Diagnostic, Scope};
use crate::stages::contract::{FileRole, Inputs, Labels, Plan, Reading};
use crate::store::{Description, Entry, InputDescription, Lookup, Remarks, RunRecord, Store};

/// What every job of a pass shares.
pub(super) struct Context<'a> {
    pub study: &'a Study,
    pub store: &'a Store,
    pub last_run: &'a RunRecord,
    pub notify: &'a (dyn Fn(Event) + Sync),
    /// The parts of long stages that some job of this run has taken on.
    pub claims: Mutex<HashSet<String>>,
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
            files: self.file_digests(plan)?,
            inputs: IndexMap::new(),
            labels: Vec::new(),
        })
    }

    fn file_digests(&self, plan: &Plan) -> Result<Vec<String>> {
        plan.files
            .iter()
            .filter(|(.., role)| *role != FileRole::Settings)
            .map(|(key, path, _)| self.store.file_digest(path).at(key))
            .collect()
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

    pub fn bring_up_to_date<'a>(&self, number: usize, want: Want, needs: Needs<'a>) -> Outcome {
        let started = Instant::now();
        let attempt = catch_panic(|| self.attempt(number, want, needs)).unwrap_or_else(|panic| {
            let error = Error::new(format!("internal error: {panic}"))
                .remedy("this is a fault in pipeline, not in the spec: please report it");
            Err(self.study.locate(number, error))
        });
        let outcome = attempt.unwrap_or_else(|failure| Outcome {
            failure: Some(failure.clone()),
            ..Outcome::new(Status::Failed, failure.error.to_string())
        });
        Outcome { seconds: started.elapsed().as_secs_f64(), ..outcome }
    }

    fn attempt<'a>(&self, number: usize, want: Want, needs: Needs<'a>) -> Result<Outcome, Diagnostic> {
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
        let finish = |entry: Entry, status: Status, reason: String| {
            let built = Built::new(
                key.clone(),
                entry,
                &plan,
                |slot| table_of(&plan.readings[slot], needs),
                needs_unconverged,
            )
            .map_err(locate)?;
            Ok(Outcome {
                last_seconds: Some(built.seconds),
                built: Some(built),
                ..Outcome::new(status, reason)
            })
        };

        let is_damaged = match store.lookup(&key) {
            Lookup::Found(entry) if want != Want::Force => {
                return finish(entry, Status::Cached, "nothing that it reads has changed".to_owned());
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
            return Ok(Outcome {
                last_seconds: last.map(|last| last.seconds),
                ..Outcome::new(Status::Stale, reason)
            });
        }

        let _lock =
            store.prepare().and_then(|()| store.lock(&key, || (self.notify)(Event::Waiting(number))))?;
        if let Some(entry) = store.lookup(&key).found().filter(|_| want != Want::Force) {
            return finish(
                entry,
                Status::Cached,
                "it was built meanwhile, by another stage or run".to_owned(),
            );
        }
        (self.notify)(Event::Started(number, &reason));
        let journal = JobJournal { context: self, job: number, is_forced: want == Want::Force };
        let entry = self.run(&journal, &settings, &plan, (description, labels), needs).map_err(locate)?;
        finish(entry, Status::Ran, reason)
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

    fn run<'a>(
        &self,
        journal: &JobJournal,
        settings: &Settings,
        plan: &Plan,
        (description, labels): (Description, Labels),
        needs: Needs<'a>,
    ) -> Result<Entry> {
        let (job, started) = (self.study.job(journal.job), Instant::now());
        let load = |(slot, reading): (&String, &Reading)| {
            Ok((
                slot.clone(),
                (table_of(reading, needs).load(self.store, reads(reading))?, reading.facts.clone()),
            ))
        };
        let inputs = Inputs {
            tables: plan.readings.iter().map(load).collect::<Result<_>>()?,
            seed: description.seeds.map(|(study, stage)| Seed::new(study, stage, job.kind.name)),
            labels,
            scratch: self.store.scratch(),
            journal,
        };
        let output = settings.configured.stage.run(&inputs)?;
        drop(inputs);
        if self.file_digests(plan)? != description.files {
            fail!("a file changed while it was being read"; "run again once it is complete");
        }
        let (names, tables): (Vec<String>, Vec<_>) = output.tables.into_iter().unzip();
        let keys = |name: &String| {
            plan.interface.tables.get(name).map(|shape| shape.keys.clone()).unwrap_or_default()
        };
        let stored: Vec<_> = tables
            .into_par_iter()
            .zip(&names)
            .map(|(table, name)| self.store.save_table(&table, keys(name)))
            .collect::<Result<_>>()?;
        let tables = names.into_iter().zip(stored).collect();
        let remarks = Remarks {
            headline: output.headline,
            notes: output.notes,
            warnings: output.warnings,
            unconverged: output.unconverged,
            is_firm_level: output.is_firm_level,
        };
        let files = output
            .files
            .into_iter()
            .map(|(name, bytes)| Ok((name, self.store.save_file(&bytes)?)))
            .collect::<Result<_>>()?;
        let entry = Entry {
            description,
            tables,
            files,
            remarks,
            peak_bytes: peak_bytes(),
            seconds: started.elapsed().as_secs_f64(),
        };
        self.store.commit(&entry)?;
        Ok(entry)
    }
}

/// The most memory that this process has held, on Linux.
fn peak_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok())
        .map(|kilobytes| 1024 * kilobytes)
}

const NEW: &str = "not built before";
