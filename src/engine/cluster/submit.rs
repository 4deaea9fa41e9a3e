//! Finds a place for each unit that has none: a live task of another run, or else a new array.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::time::{Duration, Instant};

use indexmap::IndexMap;

use super::dispatch::{Dispatcher, Place};
use super::judge::LONGEST_SILENCE;
use super::protocol::{self, MANIFEST, Manifest, Report, USUAL_TASKS, Unit, report_name};
use super::slurm;
use crate::error::{Error, Result, counted};
use crate::spec::Resources;

const SCRIPT: &str = "task.sh";
const PREFIX: &str = "pipeline-";
/// After Slurm has refused a job for the time being.
const RESPITE: Duration = Duration::from_secs(2);

/// A path as the nodes must be given it.
fn absolute(path: &Path) -> Result<String> {
    let whole = path.canonicalize().map_err(|error| Error::io("find", path, &error))?;
    whole.into_os_string().into_string().map_err(|_| {
        Error::new(format!("the path of {} is not UTF-8", path.display()))
            .remedy("rename it, to use a cluster")
    })
}

/// Units that can share an array.
#[derive(PartialEq, Eq, Hash)]
struct Group {
    stage: String,
    resources: Resources,
    is_batch: bool,
}

impl Dispatcher<'_> {
    fn free_room(&self) -> usize {
        let tasks: HashSet<(&String, usize)> =
            self.places().map(|place| (&place.array, place.task)).collect();
        // Waiting until a tenth is free keeps a long sweep from becoming many small arrays.
        Some(self.room.saturating_sub(tasks.len())).filter(|free| *free >= self.room / 10).unwrap_or(0)
    }

    pub fn submit_waiting(&mut self) -> Result<()> {
        let is_waiting = self.units.values().any(|tracked| tracked.place.is_none());
        if !is_waiting || Instant::now() < self.next_submission || self.free_room() == 0 {
            return Ok(());
        }
        // Of two runs that want one stage, the second must see the first one's job.
        let _lock = self.store.lock("cluster", || ())?;
        if !self.poll()? {
            self.next_submission = Instant::now() + self.pause([RESPITE, 30 * RESPITE]);
            return Ok(());
        }
        self.take_over()?;
        let mut groups: IndexMap<Group, Vec<String>> = IndexMap::new();
        for (id, tracked) in self.units.iter().filter(|(_, tracked)| tracked.place.is_none()) {
            let (away, is_batch) = (&self.jobs[&tracked.owners[0]], tracked.unit.batch.is_some());
            let group = Group { stage: away.stage.clone(), resources: away.resources.clone(), is_batch };
            groups.entry(group).or_default().push(id.clone());
        }
        let largest = *self.max_array_size.get_or_insert_with(slurm::max_array_size);
        for (group, ids) in groups {
            let tasks = group.resources.tasks.map_or(USUAL_TASKS, usize::from);
            let each = if group.is_batch { 1 } else { ids.len().div_ceil(tasks) };
            let tasks: Vec<&[String]> = ids.chunks(each).take(self.free_room()).collect();
            for array in tasks.chunks(largest) {
                if !self.submit_array(&group, array)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The unreported units of this cache's live tasks, by id.
    fn live_units(&mut self) -> Result<HashMap<String, (Unit, Place)>> {
        let (cache, mut live) = (absolute(self.store.root())?, HashMap::new());
        let mut reports: HashMap<&String, HashSet<String>> = HashMap::new();
        let is_ours = |name: &str| name.starts_with(PREFIX) && !name.contains('/');
        for task in self.queue.values().filter(|task| {
            is_ours(&task.name)
                && !task.has_ended()
                && !task.is_stranded()
                && !task.can_never_start()
                && task.state != "COMPLETING"
        }) {
            let tray = self.store.array(&task.name);
            if !self.manifests.contains_key(&task.name) {
                let manifest =
                    tray.read::<Manifest>(MANIFEST).filter(|manifest| manifest.cache == Path::new(&cache));
                self.manifests.extend(manifest.map(|manifest| (task.name.clone(), manifest)));
            }
            let units = self.manifests.get(&task.name).and_then(|manifest| manifest.tasks.get(task.task));
            let reports = reports.entry(&task.name).or_insert_with(|| tray.names());
            for unit in units.into_iter().flatten().filter(|unit| !reports.contains(&report_name(&unit.id())))
            {
                let (array, job) = (task.name.clone(), task.job.clone());
                let place = Place { array, job, task: task.task, since: Instant::now(), overdue: None };
                live.insert(unit.id(), (unit.clone(), place));
            }
        }
        Ok(live)
    }

    /// Waits for the tasks of a run that has died, or that is under way, in place of submitting them again.
    fn take_over(&mut self) -> Result<()> {
        let (mut live, mut taken) = (self.live_units()?, BTreeSet::new());
        // A stage whose batches are out waits for them before it runs again.
        let batches: Vec<Unit> =
            live.values().map(|(unit, _)| unit).filter(|unit| unit.batch.is_some()).cloned().collect();
        let waiting: Vec<String> = self
            .units
            .iter()
            .filter(|(_, tracked)| tracked.place.is_none() && tracked.unit.batch.is_none())
            .map(|(id, _)| id.clone())
            .collect();
        for id in waiting.iter().filter(|id| !live.contains_key(*id)) {
            let own: Vec<&Unit> =
                batches.iter().filter(|batch| batch.stage == self.units[id].unit.stage).collect();
            let Some(whole) = (!own.is_empty()).then(|| self.units.shift_remove(id)).flatten() else {
                continue;
            };
            for job in whole.owners {
                self.jobs[&job].waits_for.remove(id);
                own.iter().for_each(|&batch| self.track(job, batch.clone()));
            }
        }
        for (id, tracked) in self.units.iter_mut().filter(|(_, tracked)| tracked.place.is_none()) {
            tracked.place = live.remove(id).map(|(_, place)| place);
            taken.extend(
                tracked
                    .place
                    .as_ref()
                    .map(|place| (place.job.clone(), self.jobs[&tracked.owners[0]].stage.clone())),
            );
        }
        for (job, stage) in taken {
            self.cluster.live().jobs.insert(job.clone());
            self.submitted = Instant::now();
            self.say(&format!("attached {stage}: Slurm job {job}, from another run"));
        }
        Ok(())
    }

    /// Writes an array's folder, and gives its name and its manifest.
    fn write_array(&self, stage: &str, tasks: &[&[String]]) -> Result<(String, Manifest)> {
        let plain: String =
            stage.chars().filter(|c| c.is_ascii_alphanumeric() || "-_".contains(*c)).take(40).collect();
        let name = self.store.new_array(&format!("{PREFIX}{plain}-"))?;
        let (tray, settings) = (self.store.array(&name), &self.cluster.settings);
        let units = |ids: &&[String]| ids.iter().map(|id| self.units[id].unit.clone()).collect();
        let manifest = Manifest {
            cache: absolute(self.store.root())?.into(),
            folder: absolute(Path::new("."))?.into(),
            lag_seconds: settings.lag.as_secs_f64(),
            tasks: tasks.iter().map(units).collect(),
        };
        tray.write(MANIFEST, &manifest)?;
        let (worker, folder) = (settings.worker.to_string_lossy(), absolute(&tray.path(""))?);
        tray.write_text(
            SCRIPT,
            &slurm::script(&worker, &protocol::build(), &folder, settings.lag.as_secs()),
        )?;
        Ok((name, manifest))
    }

    /// Gives whether to go on submitting.
    fn submit_array(&mut self, group: &Group, tasks: &[&[String]]) -> Result<bool> {
        // An earlier array's failure may have ended some of their stages.
        if !tasks.iter().copied().flatten().all(|id| self.units.contains_key(id)) {
            return Ok(false);
        }
        let (name, manifest) = self.write_array(&group.stage, tasks)?;
        let (cluster, script) = (self.cluster, absolute(&self.store.array(&name).path(SCRIPT))?);
        let mut live = cluster.live();
        if live.is_stopped {
            return Ok(false);
        }
        let submitted =
            slurm::submit(&name, Path::new(&script), tasks.len(), &group.resources, &cluster.settings.sbatch);
        live.jobs.extend(submitted.iter().cloned());
        drop(live);
        let job = match submitted {
            Ok(job) => job,
            Err(error) => return Ok(self.bear_refusal(error, tasks)),
        };
        (self.submitted, self.refused_since) = (Instant::now(), None);
        for (task, ids) in tasks.iter().enumerate() {
            for id in *ids {
                let place = Place {
                    array: name.clone(),
                    job: job.clone(),
                    task,
                    since: self.submitted,
                    overdue: None,
                };
                self.units[id].place = Some(place);
            }
        }
        let parts = manifest.tasks[0][0]
            .batch
            .as_ref()
            .map(|batch| format!(", each with {}", counted(batch.range.len(), &batch.noun)));
        self.say(&format!(
            "queued   {}: Slurm job {job}, {}{}",
            group.stage,
            counted(tasks.len(), "task"),
            parts.unwrap_or_default()
        ));
        self.manifests.insert(name, manifest);
        Ok(true)
    }

    /// A full queue is tried again with fewer tasks; any other refusal fails their stages.
    fn bear_refusal(&mut self, error: Error, tasks: &[&[String]]) -> bool {
        let queued = self.places().map(Place::id).collect::<HashSet<_>>().len();
        let is_first = self.refused_since.is_none();
        let since = *self.refused_since.get_or_insert_with(Instant::now);
        if slurm::is_passing(&error) && (queued > 0 || since.elapsed() < LONGEST_SILENCE) {
            if is_first {
                self.say(&format!("warning: {}; trying again with fewer tasks at a time", error.cause));
            }
            self.room = (queued + tasks.len() / 2).max(1);
            self.next_submission = Instant::now() + (since.elapsed() / 4).clamp(RESPITE / 4, 30 * RESPITE);
            return false;
        }
        let remedy = "check --partition, --account, --time, --mem and --cpus, and the stage's `resources`";
        let report =
            Report::Failed(Error { remedy: error.remedy.clone().or(Some(remedy.to_owned())), ..error });
        tasks.iter().copied().flatten().for_each(|id| self.settle(id, &report, None));
        self.refused_since = None;
        true
    }
}
