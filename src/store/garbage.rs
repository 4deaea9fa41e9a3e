//! Trims the cache. The latest run of every study is always spared.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::tray::{CLUSTER, ORDERS};
use super::{Store, WHOLE_CACHE};
use crate::error::{Error, Result, fail};

pub const USUAL_AGE: Duration = Duration::from_secs(30 * 86_400);

/// An entry goes if either limit asks for it.
pub struct Policy {
    /// The longest time since it was last part of a run.
    pub max_age: Option<Duration>,
    /// The size to bring the cache down to, oldest entries first.
    pub max_bytes: Option<u64>,
    pub dry_run: bool,
}

#[derive(Default)]
pub struct Swept {
    pub entries_removed: usize,
    pub entries_kept: usize,
    pub evaluations_removed: usize,
    pub evaluations_kept: usize,
    pub bytes_removed: u64,
    pub bytes_kept: u64,
}

/// The files and folders in a folder, by name.
fn list(folder: &Path) -> BTreeMap<String, PathBuf> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|item| (item.file_name().to_string_lossy().into_owned(), item.path()))
        .collect()
}

/// The items of one of the cache's folders that the cache made. `--cache` may name a folder in which the user has
/// a `tmp` or an `objects` of their own.
fn list_ours(root: &Path, folder: &str) -> BTreeMap<String, PathBuf> {
    let is_digest = |name: &str| {
        name.split('.')
            .next()
            .is_some_and(|stem| stem.len() == 64 && stem.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    let mut items = list(&root.join(folder));
    items.retain(|name, path| match folder {
        "tmp" => name.starts_with(".tmp"),
        "locks" => name != WHOLE_CACHE && path.metadata().is_ok_and(|file| file.is_file() && file.len() == 0),
        CLUSTER => name.starts_with("pipeline-"),
        _ => is_digest(name),
    });
    items
}

fn size(path: &Path) -> u64 {
    path.symlink_metadata().map_or(0, |item| {
        if item.is_dir() { list(path).values().map(|inner| size(inner)).sum() } else { item.len() }
    })
}

impl Store {
    /// When each key was last part of a run, in seconds since 1970. That is never, for the latest runs.
    fn last_uses(&self) -> BTreeMap<String, u64> {
        let mut uses = BTreeMap::new();
        for study in list(&self.root.join("runs")).keys() {
            let records: Vec<_> =
                self.run_numbers(study).into_iter().filter_map(|number| self.run(study, number)).collect();
            for (place, record) in records.iter().enumerate() {
                // A run's results stood until the next run replaced them.
                let until = records.get(place + 1).map_or(u64::MAX, |next| next.time);
                for key in record.stages.values().chain(record.earlier.values()) {
                    uses.entry(key.clone())
                        .and_modify(|last: &mut u64| *last = until.max(*last))
                        .or_insert(until);
                }
            }
        }
        uses
    }

    /// `on_wait` is called if a run is using the cache.
    pub fn collect_garbage(&self, policy: &Policy, on_wait: impl FnOnce()) -> Result<Swept> {
        if !self.root.join("FORMAT").is_file() {
            fail!("{} is not a cache", self.root.display(); "name a spec that has been run, or its cache with --cache");
        }
        let _lock = (!policy.dry_run).then(|| self.lock(WHOLE_CACHE, on_wait)).transpose()?;
        let (uses, now) = (self.last_uses(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        let written = |path: &Path| {
            Some(
                path.metadata().ok()?.modified().ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_secs(),
            )
        };
        let is_old =
            |last_use: u64| policy.max_age.is_some_and(|age| now.saturating_sub(last_use) >= age.as_secs());
        let with_use = |(name, path): (String, PathBuf)| {
            let key = name.strip_suffix(".json")?.to_owned();
            Some((uses.get(&key).copied().max(written(&path)).unwrap_or(0), key, path))
        };
        let mut entries: Vec<(u64, String, PathBuf)> =
            list_ours(&self.root, "entries").into_iter().filter_map(with_use).collect();
        entries.sort();

        let (mut swept, mut doomed, mut needed, mut is_full) =
            (Swept::default(), Vec::new(), BTreeSet::new(), false);
        for (last_use, key, path) in entries.into_iter().rev() {
            let objects: Option<BTreeMap<String, u64>> = self
                .entry(&key)
                .found()
                .map(|entry| entry.objects().filter(|(name, _)| !needed.contains(name)).collect());
            let bytes = size(&path) + objects.iter().flat_map(BTreeMap::values).sum::<u64>();
            is_full |= policy.max_bytes.is_some_and(|most| swept.bytes_kept + bytes > most);
            match objects.filter(|_| last_use == u64::MAX || !(is_old(last_use) || is_full)) {
                Some(objects) => {
                    needed.extend(objects.into_keys());
                    (swept.entries_kept, swept.bytes_kept) =
                        (swept.entries_kept + 1, swept.bytes_kept + bytes);
                }
                None => doomed.push(path),
            }
        }
        swept.entries_removed = doomed.len();
        // An evaluation only saves time, so it gets the room that entries leave. Using it renews its date.
        let dated = |path: PathBuf| (written(&path).unwrap_or(0), path);
        let mut evaluations: Vec<_> = list_ours(&self.root, "evaluations").into_values().map(dated).collect();
        evaluations.sort();
        for (last_use, path) in evaluations.into_iter().rev() {
            let bytes = swept.bytes_kept + size(&path);
            if is_old(last_use) || policy.max_bytes.is_some_and(|most| bytes > most) {
                swept.evaluations_removed += 1;
                doomed.push(path);
            } else {
                (swept.evaluations_kept, swept.bytes_kept) = (swept.evaluations_kept + 1, bytes);
            }
        }
        // Entries go before their objects, so an interruption leaves nothing that looks damaged.
        for folder in ["objects", "views", "tmp", "locks"] {
            doomed.extend(
                list_ours(&self.root, folder)
                    .into_iter()
                    .filter(|(name, _)| !needed.contains(name))
                    .map(|(_, path)| path),
            );
        }
        // Tasks may be waiting in a queue with no run to hold the cache, so their files go by age alone.
        let age = policy.max_age.unwrap_or(USUAL_AGE).as_secs();
        let of_tasks = [CLUSTER, &format!("{CLUSTER}/{ORDERS}")]
            .map(|folder| list_ours(&self.root, folder).into_values());
        doomed.extend(
            of_tasks
                .into_iter()
                .flatten()
                .filter(|path| now.saturating_sub(written(path).unwrap_or(0)) >= age),
        );
        for path in doomed {
            swept.bytes_removed += size(&path);
            if !policy.dry_run {
                if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) }
                    .map_err(|error| Error::io("remove", &path, &error))?;
            }
        }
        Ok(swept)
    }
}
