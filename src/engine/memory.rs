//! A stage waits to start until what it is expected to need fits beside the others, in `--memory` or the machine's.

use std::sync::{Condvar, Mutex, PoisonError};

use crate::stages::contract::Weight;

/// Stages hold up to about this many times the bytes that they read and make.
const WORKING_COPIES: u64 = 12;
const LIGHT: u64 = 16 << 20;
/// The largest shipped model takes nearly this for one solve.
const HEAVY: u64 = 500 << 20;

/// What a stage that declares no `memory` is expected to need.
pub fn guess(weight: Weight, data_bytes: u64, threads: usize) -> u64 {
    let own = match weight {
        Weight::Light => LIGHT,
        Weight::Heavy => HEAVY,
        Weight::Search => HEAVY * threads as u64,
    };
    own.saturating_add(data_bytes.saturating_mul(WORKING_COPIES))
}

pub struct Budget {
    bytes: u64,
    reserved: Mutex<u64>,
    freed: Condvar,
}

pub struct Reservation<'a>(&'a Budget, u64);

impl Budget {
    pub fn new(bytes: u64) -> Self {
        Self { bytes, reserved: Mutex::new(0), freed: Condvar::new() }
    }

    /// A stage that needs more than the whole budget runs alone. Where the running stages hold more than they
    /// reserved, that counts.
    pub fn reserve(&self, need: u64) -> Reservation<'_> {
        let need = need.clamp(1, self.bytes.max(1));
        let is_full = |reserved: &mut u64| {
            *reserved > 0
                && process_bytes("VmRSS:").unwrap_or(0).max(*reserved).saturating_add(need) > self.bytes
        };
        let reserved = self.reserved.lock().unwrap_or_else(PoisonError::into_inner);
        *self.freed.wait_while(reserved, is_full).unwrap_or_else(PoisonError::into_inner) += need;
        Reservation(self, need)
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        *self.0.reserved.lock().unwrap_or_else(PoisonError::into_inner) -= self.1;
        self.0.freed.notify_all();
    }
}

/// The most memory that this process has held, on Linux.
pub fn peak_bytes() -> Option<u64> {
    process_bytes("VmHWM:")
}

/// The memory of this machine, or of the container that it runs in, on Linux.
pub fn machine_bytes() -> Option<u64> {
    let container =
        std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok().and_then(|text| text.trim().parse().ok());
    listed_bytes("/proc/meminfo", "MemTotal:").into_iter().chain(container).min()
}

fn process_bytes(field: &str) -> Option<u64> {
    listed_bytes("/proc/self/status", field)
}

fn listed_bytes(file: &str, field: &str) -> Option<u64> {
    std::fs::read_to_string(file)
        .ok()?
        .lines()
        .find_map(|line| line.strip_prefix(field)?.trim().strip_suffix(" kB")?.parse::<u64>().ok())
        .map(|kilobytes| 1024 * kilobytes)
}
