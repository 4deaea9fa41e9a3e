//! Ctrl-C. Every write to the cache is whole or absent, so the process may simply end, once it has undone what
//! would outlive it.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

type Action = Box<dyn Fn() + Send>;

static ACTIONS: Mutex<BTreeMap<u64, Action>> = Mutex::new(BTreeMap::new());

fn actions() -> MutexGuard<'static, BTreeMap<u64, Action>> {
    ACTIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct Guard(u64);

/// Calls `action` if the process is interrupted before the guard is dropped.
pub fn on_interrupt(action: impl Fn() + Send + 'static) -> Guard {
    #[cfg(unix)]
    {
        static LISTENING: std::sync::Once = std::sync::Once::new();
        // Without a listener the signal ends the process at once, which harms nothing in the cache.
        LISTENING.call_once(|| drop(listen()));
    }
    let mut actions = actions();
    let number = actions.keys().next_back().map_or(0, |last| last + 1);
    actions.insert(number, Box::new(action));
    Guard(number)
}

impl Drop for Guard {
    fn drop(&mut self) {
        actions().remove(&self.0);
    }
}

/// A hang-up is left alone: jobs on a cluster outlive a lost connection, and the next run takes them over.
#[cfg(unix)]
fn listen() -> std::io::Result<()> {
    use signal_hook::consts::{SIGINT, SIGTERM};
    use signal_hook::low_level::emulate_default_handler as die;

    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    let listener = move || {
        let mut signals = signals.forever();
        let Some(signal) = signals.next() else { return };
        let tidying = std::thread::Builder::new().spawn(move || {
            // The lock is kept, so that the run cannot end in some other way meanwhile.
            let actions = actions();
            actions.values().rev().for_each(|action| action());
            drop(die(signal));
        });
        // Slurm may not answer, and a second signal does not wait for it at all.
        drop(std::thread::Builder::new().spawn(move || {
            std::thread::sleep(std::time::Duration::from_secs(20));
            drop(die(signal));
        }));
        drop(die(tidying.ok().and_then(|_| signals.next()).unwrap_or(signal)));
    };
    std::thread::Builder::new().spawn(listener).map(drop)
}
