//! Solves that are stored as they end, so that a search resumes and a larger one reuses a smaller one.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use crate::error::{Error, Result};
use crate::models::evaluation::{Evaluation, Solves, Task, one_per_thread};
use crate::models::{Economy, Model};
use crate::stages::Kind;
use crate::stages::contract::{Advance, Inputs, Journal, Parts};

pub struct Stored<'a> {
    model: &'a dyn Model,
    journal: &'a dyn Journal,
    /// What every request starts with: the code and the model.
    prefix: String,
    tally: Mutex<Tally>,
    /// After a failed write, or once solves are left to other machines, nothing more is solved.
    failure: OnceLock<Error>,
}

struct Tally {
    task: Task,
    started: Instant,
    done: usize,
    reused: usize,
    best: Option<f64>,
}

impl Tally {
    fn new(task: Task, best: Option<f64>) -> Self {
        Self { task, started: Instant::now(), done: 0, reused: 0, best }
    }
}

impl<'a> Stored<'a> {
    /// Lets `work` use stored solves. A write that fails is the error, whatever `work` made of it.
    pub fn with<T>(
        inputs: &'a Inputs,
        model: &'a dyn Model,
        work: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        // The code of `solve` is all that an evaluation rests on, so every kind shares the same ones.
        let prefix = format!("{} {}", Kind::named("solve")?.code_digest(), model.about().name);
        let tally = Mutex::new(Tally::new(Task::default(), None));
        let stored = Self { model, journal: inputs.journal, prefix, tally, failure: OnceLock::new() };
        let result = work(&stored);
        stored.failure.into_inner().map_or(result, Err)
    }

    fn request(&self, economy: &Economy) -> String {
        format!("{} {}", self.prefix, economy.identity())
    }

    fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn count(&self, is_reused: bool) {
        let mut tally = self.tally();
        (tally.done, tally.reused) = (tally.done + 1, tally.reused + usize::from(is_reused));
        let Tally { task, done, reused, best, .. } = *tally;
        // A search that outlasts the guess is taken to be a tenth from its end.
        let expected = task.solves.max(if task.is_guess { done + done / 10 } else { done });
        let pace = (done > reused).then(|| tally.started.elapsed().as_secs_f64() / (done - reused) as f64);
        let seconds_left = pace.map(|pace| pace * (expected - done + task.later) as f64);
        let is_guess = task.is_guess;
        self.journal.report(&Advance {
            task: task.name,
            done,
            reused,
            expected,
            is_guess,
            best,
            seconds_left,
        });
    }
}

impl Solves for Stored<'_> {
    fn one(&self, economy: &Economy) -> Evaluation {
        if let Some(error) = self.failure.get() {
            return Evaluation::failed(error.clone());
        }
        let request = self.request(economy);
        let found = self.journal.load(&request).and_then(|stored| serde_json::from_value(stored).ok());
        let is_reused = found.is_some();
        let evaluation = found.unwrap_or_else(|| {
            let evaluation = Evaluation::of(self.model, economy);
            if let Err(error) = self.journal.save(&request, &serde_json::json!(evaluation)) {
                self.failure.get_or_init(|| error);
            }
            evaluation
        });
        self.count(is_reused);
        evaluation
    }

    /// Stages that run at once on the same draws divide them, and then read each other's.
    fn batch(&self, economies: &[Economy], on_each: &(dyn Fn(&Evaluation) + Sync)) -> Vec<Evaluation> {
        let parts = Parts { noun: "solve", count: economies.len(), least_batch: 10 };
        let store = |numbers: Range<usize>| {
            one_per_thread(numbers.len(), |offset| self.one(&economies[numbers.start + offset]));
            self.failure.get().cloned().map_or(Ok(()), Err)
        };
        if let Err(error) = self.journal.share(parts, &|number| self.request(&economies[number]), &store) {
            return vec![Evaluation::failed(self.failure.get_or_init(|| error).clone()); economies.len()];
        }
        let solve = |number: usize| {
            let evaluation = self.one(&economies[number]);
            on_each(&evaluation);
            evaluation
        };
        let is_ours = |number: usize| self.journal.claim(&self.request(&economies[number]));
        let ours = one_per_thread(economies.len(), |number| is_ours(number).then(|| solve(number)));
        one_per_thread(economies.len(), |number| ours[number].clone().unwrap_or_else(|| solve(number)))
    }

    fn searches(
        &self,
        count: usize,
        least_batch: usize,
        search: &dyn Fn(Range<usize>) -> Vec<Vec<f64>>,
    ) -> Result<Vec<Vec<f64>>> {
        // A search takes a failed solve for a bad point, so after one its result must not be stored.
        let checked = |numbers| {
            let rows = search(numbers);
            self.failure.get().cloned().map_or(Ok(rows), Err)
        };
        self.journal.rows(Parts { noun: "local search", count, least_batch }, "", &checked)
    }

    fn begin(&self, task: Task) {
        let mut tally = self.tally();
        *tally = Tally::new(task, tally.best);
    }

    fn fitted(&self, objective: f64) {
        let best = &mut self.tally().best;
        *best = Some(best.map_or(objective, |best| best.min(objective)));
    }
}
