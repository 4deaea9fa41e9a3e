//! What a stage asks of the machine or the cluster. None of it is in a cache key.

use std::num::NonZeroUsize;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{At, Error, Result, fail};

/// Where a stage runs, and what it needs there.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Resources {
    /// With `--executor slurm`: "local" keeps the stage off the cluster.
    pub executor: Option<Executor>,
    /// Slurm's partition.
    pub partition: Option<String>,
    /// The account that Slurm charges.
    pub account: Option<String>,
    /// The time limit of each task: "90min", "2h", or as sbatch takes it, "1-12:00:00".
    pub time: Option<String>,
    /// The memory of each task, or under `--memory` the stage's share of the budget: "4GB".
    pub memory: Option<String>,
    /// The CPUs of each task.
    pub cpus: Option<NonZeroUsize>,
    /// Among how many tasks to divide a sweep's instances, or a stage's solves or replicates.
    pub tasks: Option<NonZeroUsize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Executor {
    Local,
    Slurm,
}

/// A number and one of `units`. Zero needs none.
pub fn quantity(text: &str, units: &[(&str, f64)]) -> Result<u64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number = number.trim().parse::<f64>().ok().filter(|number| *number >= 0.0);
    let scale = units
        .iter()
        .find(|known| known.0.eq_ignore_ascii_case(unit))
        .map(|known| known.1)
        .or(number.filter(|number| *number == 0.0));
    let listed = || units.iter().map(|known| known.0).collect::<Vec<_>>().join(", ");
    number.zip(scale).map(|(number, scale)| (number * scale) as u64).ok_or_else(|| {
        Error::new(format!("cannot understand `{text}`"))
            .remedy(format!("write a number and one of the units {}", listed()))
    })
}

pub fn seconds(text: &str) -> Result<u64> {
    quantity(text, &[("s", 1.0), ("min", 60.0), ("h", 3600.0), ("d", 86_400.0), ("w", 604_800.0)])
}

/// As in Slurm, a gigabyte of memory is 2^30 bytes.
pub fn memory_bytes(text: &str) -> Result<u64> {
    let [m, g, t] = [20, 30, 40].map(|power| (1_u64 << power) as f64);
    match quantity(
        text,
        &[("MB", m), ("GB", g), ("TB", t), ("M", m), ("G", g), ("T", t), ("MiB", m), ("GiB", g)],
    )? {
        // To Slurm, none would mean all of a node's.
        0 => fail!("`{text}` is no memory at all"; "write an amount such as 4GB"),
        bytes => Ok(bytes),
    }
}

/// Whole minutes, from a number with a unit or from one of sbatch's own forms.
pub fn time_limit(text: &str) -> Result<u64> {
    let (days, clock) = text.split_once('-').map_or((None, text), |(days, clock)| (Some(days), clock));
    let fields: Option<Vec<u64>> = days
        .into_iter()
        .chain(clock.split(':'))
        .map(|field| field.parse::<u32>().ok().map(u64::from))
        .collect();
    let total =
        |fields: &[u64], units: &[u64]| fields.iter().zip(units).map(|(count, unit)| count * unit).sum();
    let seconds: u64 = match (days, fields.as_deref()) {
        (Some(_), Some(fields @ [_, _, ..])) if fields.len() <= 4 => total(fields, &[86_400, 3600, 60, 1]),
        (None, Some(fields @ ([_] | [_, _]))) => total(fields, &[60, 1]),
        (None, Some(fields @ [_, _, _])) => total(fields, &[3600, 60, 1]),
        _ => seconds(text).map_err(|error| error.remedy("write it as 90min, 2h, 02:00:00 or 1-12:00:00"))?,
    };
    if seconds == 0 {
        fail!("`{text}` is no time at all"; "write a limit such as 2h");
    }
    Ok(seconds.div_ceil(60))
}

impl Resources {
    pub fn check(&self) -> Result<()> {
        self.time.as_deref().map(time_limit).transpose().at("time")?;
        self.memory.as_deref().map(memory_bytes).transpose().at("memory")?;
        for (key, name) in [("partition", &self.partition), ("account", &self.account)] {
            if name.as_ref().is_some_and(|name| name.is_empty() || name.contains(char::is_control)) {
                return Err(Error::new(format!("`{key}` is not a name"))
                    .remedy("`sinfo` and `sshare` list them")
                    .at(key));
            }
        }
        Ok(())
    }

    pub fn bytes(&self) -> Option<u64> {
        memory_bytes(self.memory.as_ref()?).ok()
    }

    pub fn minutes(&self) -> Option<u64> {
        time_limit(self.time.as_ref()?).ok()
    }

    /// These, with whatever they leave open taken from `usual`.
    pub fn or(self, usual: &Self) -> Self {
        let usual = usual.clone();
        Self {
            executor: self.executor.or(usual.executor),
            partition: self.partition.or(usual.partition),
            account: self.account.or(usual.account),
            time: self.time.or(usual.time),
            memory: self.memory.or(usual.memory),
            cpus: self.cpus.or(usual.cpus),
            tasks: self.tasks.or(usual.tasks),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The forms are those in the manual of sbatch, under --time.
    #[test]
    fn time_limits_mean_what_they_do_to_sbatch() {
        let forms = [
            ("90", 90),
            ("90:01", 91),
            ("2:30:00", 150),
            ("1-12", 2160),
            ("1-0:30", 1470),
            ("1-0:0:1", 1441),
        ];
        for (text, minutes) in forms.into_iter().chain([("1.5h", 90), ("30s", 1)]) {
            assert_eq!(time_limit(text).unwrap(), minutes, "{text}");
        }
        for text in ["", "0", "-5", "1:2:3:4", "1-2:3:4:5", "2 hours", "1h; rm"] {
            assert!(time_limit(text).is_err(), "{text}");
        }
    }
}
