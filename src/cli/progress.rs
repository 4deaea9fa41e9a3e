//! Progress on stderr: a live bar on a terminal, and plain lines anywhere else.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::terminal::{is_interactive, remark};
use crate::engine::{Event, Status, Study, Want};
use crate::exhibits::{duration, rounded};
use crate::stages::contract::Advance;

/// Without a terminal, a long stage says how far it is after this long, and then at growing intervals.
const FIRST_LINE: Duration = Duration::from_secs(1);
const LINE_INTERVALS: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(300)];

pub struct Progress<'a> {
    study: &'a Study,
    wants: &'a [Want],
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// It appears when the first stage starts, so a run with nothing to do draws nothing.
    bar: Option<ProgressBar>,
    running: BTreeMap<usize, Running>,
    finished: BTreeSet<usize>,
}

struct Running {
    started: Instant,
    /// How long after the start the next line is due.
    next_line: Duration,
    /// How far it is, if it says.
    status: Option<String>,
}

fn status(advance: &Advance) -> String {
    let Advance { task, done, expected, reused, .. } = advance;
    let about = if advance.is_guess { "about " } else { "" };
    let parts = [
        Some(format!("{task} {done} of {about}{expected}")),
        (*reused > 0).then(|| format!("{reused} from the cache")),
        advance.best.map(|best| format!("best fit {}", rounded(best))),
        advance.seconds_left.map(|left| format!("about {} left", duration(left))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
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
            Event::Remark(line) => Some(line.to_owned()),
            Event::Started(job, reason) => {
                state
                    .running
                    .insert(job, Running { started: Instant::now(), next_line: FIRST_LINE, status: None });
                if is_interactive() && state.bar.is_none() {
                    state.bar = Some(self.new_bar());
                }
                state.bar.is_none().then(|| format!("running  {}: {reason}", name(job)))
            }
            Event::Advanced(job, advance) => {
                let has_bar = state.bar.is_some();
                state.running.get_mut(&job).and_then(|running| {
                    let (status, elapsed) =
                        (running.status.insert(status(advance)), running.started.elapsed());
                    (!has_bar && elapsed >= running.next_line).then(|| {
                        running.next_line =
                            elapsed + (elapsed / 4).clamp(LINE_INTERVALS[0], LINE_INTERVALS[1]);
                        format!("working  {}: {status}", name(job))
                    })
                })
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
                let label = |(&job, running): (&usize, &Running)| match &running.status {
                    Some(status) => format!("{} ({status})", name(job)),
                    None => name(job).clone(),
                };
                bar.set_message(state.running.iter().map(label).collect::<Vec<_>>().join(", "));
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
