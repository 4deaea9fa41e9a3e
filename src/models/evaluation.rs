//! A model's moments at one economy: the unit of work of searches and sweeps.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Detail, Economy, Model};
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Evaluation {
    /// In the model's order, or none at all if the solve failed.
    moments: Vec<Option<f64>>,
    pub warnings: Vec<String>,
    /// How far the solver got, if it did not converge.
    pub unconverged: Option<String>,
    /// The cause and the remedy, if the model has no solution here.
    failure: Option<(String, Option<String>)>,
}

impl Evaluation {
    pub fn of(model: &dyn Model, economy: &Economy) -> Self {
        model.solve(economy, Detail::Moments).map_or_else(Self::failed, |solution| Self {
            moments: model
                .about()
                .moments
                .iter()
                .map(|(name, _)| Some(solution.moment(name)).filter(|x| x.is_finite()))
                .collect(),
            warnings: solution.warnings,
            unconverged: solution.unconverged,
            failure: None,
        })
    }

    pub fn failed(error: Error) -> Self {
        Self { failure: Some((error.cause, error.remedy)), ..Self::default() }
    }

    pub fn failure(&self) -> Option<Error> {
        self.failure.clone().map(|(cause, remedy)| Error { remedy, ..Error::new(cause) })
    }

    /// Why its moments cannot be trusted, if they cannot.
    pub fn problem(&self) -> Option<String> {
        let shortfall = || self.unconverged.as_ref().map(|shortfall| format!("not converged: {shortfall}"));
        self.failure().map(|error| error.cause).or_else(shortfall)
    }

    /// The moment at this place in the model's list; NaN if it is undefined.
    pub fn moment(&self, place: usize) -> f64 {
        self.moments.get(place).copied().flatten().unwrap_or(f64::NAN)
    }
}

/// A piece of a long job, for those who wait for it.
#[derive(Clone, Copy, Default)]
pub struct Task {
    pub name: &'static str,
    /// The solves that it takes, and those that will follow it.
    pub solves: usize,
    pub later: usize,
    pub is_guess: bool,
}

/// Where a search gets its solves. Results depend on the economies alone, so one may store them, or hand a batch
/// to other machines.
pub trait Solves: Sync {
    fn one(&self, economy: &Economy) -> Evaluation;

    /// `on_each` sees each result as it comes, in no fixed order.
    fn batch(&self, economies: &[Economy], on_each: &(dyn Fn(&Evaluation) + Sync)) -> Vec<Evaluation> {
        one_per_thread(economies.len(), |number| {
            let evaluation = self.one(&economies[number]);
            on_each(&evaluation);
            evaluation
        })
    }

    /// A row of numbers for each of `count` searches that do not depend on each other. Other machines may each
    /// take `least_batch` or more.
    fn searches(
        &self,
        count: usize,
        _least_batch: usize,
        search: &dyn Fn(Range<usize>) -> Vec<Vec<f64>>,
    ) -> Result<Vec<Vec<f64>>> {
        Ok(search(0..count))
    }

    fn begin(&self, _task: Task) {}

    /// Hears of each value of the objective.
    fn fitted(&self, _objective: f64) {}
}

/// Solves afresh, and tells nobody.
impl Solves for &dyn Model {
    fn one(&self, economy: &Economy) -> Evaluation {
        Evaluation::of(*self, economy)
    }
}

/// `work` for each of `0..count`, started in that order. A parallel iterator would let a thread that waits inside
/// one solve start another, and so hold any number of them in memory.
pub fn one_per_thread<T: Send + Sync>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (next, results) = (AtomicUsize::new(0), (0..count).map(|_| OnceLock::new()).collect::<Vec<_>>());
    (0..rayon::current_num_threads().min(count)).into_par_iter().with_max_len(1).for_each(|_| {
        for number in
            std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&number| number < count)
        {
            drop(results[number].set(work(number)));
        }
    });
    results.into_iter().filter_map(OnceLock::into_inner).collect()
}
