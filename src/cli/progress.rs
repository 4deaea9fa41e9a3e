//! Progress on stderr: a live bar on a terminal, and plain lines anywhere else.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::terminal::{is_interactive, remark};
use crate::engine::{Event, Status, Study, Want};
use crate::exhibits::duration;

pub struct Progress<'a> {
    study: &'a Study,
    wants: &'a [Want],
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// It appears when the first stage starts, so a run with nothing to do draws nothing.
    bar: Option<ProgressBar>,
    running: BTreeSet<usize>,
    finished: BTreeSet<usize>,
}

impl<'a> Progress<'a> {
    pub fn new(study: &'a Study, wants: &'a [Want]) -> Self {
        Self { study, wants, state: Mutex::default() }
    }

    fn new_bar(&self) -> ProgressBar {
        let template = "{spinner} [{bar:24}] {pos}/{len} {elapsed:>4}  {wide_msg}";
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(self.wants.iter().filter(|want| **want != Want::Look).count() as u64)
            .with_style(style.progress_chars("=> "));
        bar.enable_steady_tick(Duration::from_millis(100));
        bar
    }

    pub fn notify(&self, event: Event) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let name = |job: usize| &self.study.job(job).name;
        let line = match event {
            Event::Waiting(job) => Some(format!("waiting  {}: it is being built elsewhere", name(job))),
            Event::Repairing(error) => Some(format!("warning: {}, so what made it runs again", error.cause)),
            Event::Started(job, reason) => {
                state.running.insert(job);
                if is_interactive() && state.bar.is_none() {
                    state.bar = Some(self.new_bar());
                }
                state.bar.is_none().then(|| format!("running  {}: {reason}", name(job)))
            }
            Event::Finished(job, _) if self.wants[job] == Want::Look => None,
            Event::Finished(job, outcome) => {
                state.running.remove(&job);
                state.finished.insert(job);
                match outcome.status {
                    Status::Ran if state.bar.is_none() => {
                        Some(format!("finished {} in {}", name(job), duration(outcome.seconds)))
                    }
                    Status::Failed => Some(format!("failed   {}", name(job))),
                    _ => None,
                }
            }
        };
        match &state.bar {
            Some(bar) => {
                line.iter().for_each(|line| bar.println(line));
                bar.set_position(state.finished.len() as u64);
                bar.set_message(
                    state.running.iter().map(|&job| name(job).as_str()).collect::<Vec<_>>().join(", "),
                );
            }
            None => line.iter().for_each(|line| remark(line)),
        }
    }

    pub fn finish(self) {
        self.state
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner)
            .bar
            .iter()
            .for_each(ProgressBar::finish_and_clear);
    }
}
