//! One task of an array, on a node.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;

use super::protocol::{self, MANIFEST, Manifest, Order, REFUSAL, Report, Unit, report_name};
use super::share::Sharing;
use crate::engine::TableHandle;
use crate::engine::work::without_panic;
use crate::error::{Error, Result, fail};
use crate::spec::Sources;
use crate::stages::Kind;
use crate::store::{Store, Tray};

pub struct Task {
    store: Store,
    tray: Tray,
    units: Vec<Unit>,
    lag: Duration,
}

/// For the manifest, which says how long to wait for the rest.
const FIRST_LAG: Duration = Duration::from_secs(60);

/// Tries until the file system has had time to show what another machine wrote.
fn patiently<T>(lag: Duration, attempt: impl Fn() -> Option<T>) -> Option<T> {
    let started = Instant::now();
    loop {
        match attempt() {
            None if started.elapsed() < lag => std::thread::sleep(Duration::from_millis(250)),
            found => return found,
        }
    }
}

fn receive<T: DeserializeOwned>(tray: &Tray, name: &str, lag: Duration) -> Result<T> {
    patiently(lag, || tray.read(name)).ok_or_else(|| {
        Error::new(format!("{} is absent or damaged", tray.path(name).display()))
            .remedy("put the cache on a file system that the nodes share, or raise --lag")
    })
}

impl Task {
    /// `build` is the driver's.
    pub fn open(build: &str, folder: PathBuf, index: usize) -> Result<Self> {
        let (tray, own) = (Tray::at(folder), protocol::build());
        if build != own {
            let cause = format!("the worker is pipeline {own}, but the run was started by pipeline {build}");
            // If this cannot be written, the log still says so.
            drop(tray.write_text(REFUSAL, &cause));
            fail!("{cause}");
        }
        let Manifest { cache, folder, lag_seconds, tasks } = receive(&tray, MANIFEST, FIRST_LAG)?;
        // Only a stage with files of its own needs the folder, and it will say that it cannot find them.
        drop(std::env::set_current_dir(Path::new(&folder)));
        let units =
            tasks.into_iter().nth(index).ok_or_else(|| Error::new(format!("there is no task {index}")))?;
        Ok(Self { store: Store::open(&cache)?, tray, units, lag: Duration::from_secs_f64(lag_seconds) })
    }

    /// A stage's error goes into its report. The task itself fails only if it cannot report.
    pub fn run(&self, log: impl Fn(&str)) -> Result<()> {
        self.store.hold();
        for unit in &self.units {
            let started = Instant::now();
            let report =
                without_panic(|| self.report_on(unit, &log)).flatten().unwrap_or_else(Report::Failed);
            log(&match &report {
                Report::Done => format!("finished in {:.1} s", started.elapsed().as_secs_f64()),
                Report::Needs { batches, .. } => format!("handed out {} batches", batches.len()),
                Report::Failed(error) => format!("failed: {error}"),
            });
            self.tray.write(&report_name(&unit.id()), &report)?;
        }
        Ok(())
    }

    fn report_on(&self, unit: &Unit, log: impl Fn(&str)) -> Result<Report> {
        let store = &self.store;
        let order: Order = receive(&store.orders(), &unit.order, self.lag)?;
        let which = |batch: &protocol::Batch| {
            format!(", {} {} to {}", batch.noun, batch.range.start + 1, batch.range.end)
        };
        log(&format!("running {}{}", order.name, unit.batch.as_ref().map(which).unwrap_or_default()));

        let (description, mut sources) = (&order.work.description, Sources::default());
        let node = order.settings.node(&mut sources);
        let configured =
            (Kind::named(&description.kind)?.parse)(&node, &sources).map_err(|failure| *failure.error)?;
        if configured.settings != description.settings {
            fail!("a file that holds some of its settings changed after the run began"; "run again");
        }
        let key = description.key();
        let _lock = unit
            .batch
            .is_none()
            .then(|| store.lock(&key, || log("waiting: it is being built elsewhere")))
            .transpose()?;
        if order.fresh.is_none() && store.lookup(&key).found().is_some() {
            return Ok(Report::Done);
        }
        // An input that never appears is damage, which the driver repairs.
        patiently(self.lag, || order.tables.values().all(|(table, ..)| store.has_table(table)).then_some(()));
        let tables = order.tables.iter().map(|(slot, (table, panel, facts))| {
            (slot.clone(), (TableHandle::from_stored(table.clone(), panel.clone()), facts.clone()))
        });
        let sharing = Sharing::new(store, &order, unit.batch.as_ref());
        let ending = order
            .work
            .perform(&*configured.stage, &tables.collect(), (store, &sharing), || sharing.has_all_parts());
        Ok(sharing.report(ending.map(drop)))
    }
}
