//! A task's journal: it hands a stage's parts out, or does one batch of them.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::{Value, json};

use super::protocol::{Batch, Order, Report, USUAL_TASKS};
use crate::error::{Error, Result};
use crate::stages::contract::{Journal, Parts};
use crate::store::{Store, digest, digest_of};

pub struct Sharing<'a> {
    store: &'a Store,
    order: &'a Order,
    /// The batch that this task is for, unless it is for the stage itself.
    own: Option<&'a Batch>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    finished: Vec<String>,
    needed: Vec<Batch>,
    /// How its own batch ended, once the stage has got to it.
    own: Option<Result<()>>,
}

fn left_to_others() -> Error {
    Error::new("internal error: a task stopped for parts that it did not hand out")
}

impl<'a> Sharing<'a> {
    pub fn new(store: &'a Store, order: &'a Order, own: Option<&'a Batch>) -> Self {
        Self { store, order, own, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whatever a stage made of an error, its result counts only if it had all of its parts.
    pub fn has_all_parts(&self) -> Result<()> {
        if self.own.is_none() && self.state().needed.is_empty() { Ok(()) } else { Err(left_to_others()) }
    }

    /// `ending` is how the stage itself ended.
    pub fn report(self, ending: Result<()>) -> Report {
        let State { mut finished, needed: mut batches, own } = std::mem::take(&mut *self.state());
        // Groups meet their parts in no fixed order.
        finished.sort();
        batches.sort_by(|a, b| (&a.set, a.range.start).cmp(&(&b.set, b.range.start)));
        match own.unwrap_or(ending) {
            _ if !batches.is_empty() => Report::Needs { finished, batches },
            Ok(()) => Report::Done,
            Err(error) => Report::Failed(error),
        }
    }

    fn key(&self, request: &str) -> String {
        self.order
            .fresh
            .as_ref()
            .map_or_else(|| digest(request.as_bytes()), |fresh| digest_of(&(fresh, request)))
    }

    fn ranges(&self, parts: Parts) -> impl Iterator<Item = Range<usize>> {
        let size = match self.order.tasks {
            Some(tasks) => parts.count.div_ceil(tasks),
            None => parts.count.div_ceil(USUAL_TASKS).max(parts.least_batch),
        };
        (0..parts.count).step_by(size.max(1)).map(move |start| start..parts.count.min(start + size))
    }

    /// `Ok` if the stage is to go on, and to compute for itself whatever it then lacks.
    fn divide(
        &self,
        set: String,
        parts: Parts,
        is_stored: &dyn Fn(Range<usize>) -> bool,
        store: &dyn Fn(Range<usize>) -> Result<()>,
    ) -> Result<()> {
        if let Some(own) = self.own.filter(|own| own.set == set) {
            let stored = if is_stored(own.range.clone()) { Ok(()) } else { store(own.range.clone()) };
            self.state().own = Some(stored);
            return Err(left_to_others());
        }
        if !self.order.finished.contains(&set) {
            if self.own.is_some() {
                return Err(left_to_others());
            }
            let absent: Vec<Range<usize>> =
                self.ranges(parts).filter(|range| !is_stored(range.clone())).collect();
            if absent.len() > 1 {
                let batch = |range| Batch { set: set.clone(), noun: parts.noun.to_owned(), range };
                self.state().needed.extend(absent.into_iter().map(batch));
                return Err(left_to_others());
            }
        }
        self.state().finished.push(set);
        Ok(())
    }
}

impl Journal for Sharing<'_> {
    fn load(&self, request: &str) -> Option<Value> {
        self.store.evaluation(&self.key(request)).found()
    }

    fn save(&self, request: &str, result: &Value) -> Result<()> {
        if self.order.fresh.is_some() {
            self.store.save_evaluation(&digest(request.as_bytes()), result)?;
        }
        self.store.save_evaluation(&self.key(request), result)
    }

    fn share(
        &self,
        parts: Parts,
        request: &dyn Fn(usize) -> String,
        store: &dyn Fn(Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let keys: Vec<String> = (0..parts.count).map(|part| self.key(&request(part))).collect();
        let is_stored =
            |range: Range<usize>| keys[range].iter().all(|key| self.store.evaluation(key).found().is_some());
        self.divide(digest_of(&keys), parts, &is_stored, store)
    }

    fn rows(
        &self,
        parts: Parts,
        label: &str,
        compute: &dyn Fn(Range<usize>) -> Result<Vec<Vec<f64>>>,
    ) -> Result<Vec<Vec<f64>>> {
        let set = digest_of(&(self.order.identity(), parts.noun, label));
        let key = |range: &Range<usize>| digest_of(&(&set, range));
        // Bits keep NaN and the infinities, which JSON lacks.
        let load = |range: &Range<usize>| {
            let rows: Vec<Vec<u64>> =
                serde_json::from_value(self.store.evaluation(&key(range)).found()?).ok()?;
            Some(rows.into_iter().map(|row| row.into_iter().map(f64::from_bits).collect()).collect())
        };
        let store = |range: Range<usize>| {
            let rows = compute(range.clone())?;
            let bits: Vec<Vec<u64>> =
                rows.iter().map(|row| row.iter().map(|x| x.to_bits()).collect()).collect();
            self.store.save_evaluation(&key(&range), &json!(bits)).map(|()| rows)
        };
        self.divide(set.clone(), parts, &|range| load(&range).is_some(), &|range| store(range).map(drop))?;
        let batches = self.ranges(parts).map(|range| load(&range).map_or_else(|| store(range), Ok));
        Ok(batches.collect::<Result<Vec<_>>>()?.concat())
    }
}
