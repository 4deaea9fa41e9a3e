use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::{Exit, SpecArgs, terminal};
use crate::error::{Error, counted};
use crate::exhibits::bytes_in_words;
use crate::spec::{quantity, seconds};
use crate::store::{Policy, Store, USUAL_AGE};

#[derive(Args)]
pub struct Gc {
    /// A study whose cache to trim [default: the cache in this folder]
    spec: Option<PathBuf>,
    /// Set a parameter or a key, as for `run`
    #[arg(long, value_name = "NAME=VALUE", requires = "spec")]
    set: Vec<String>,
    /// The cache's folder
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// Accepted as by every command; the results folder is never trimmed
    #[arg(long, value_name = "DIR", hide = true)]
    out: Option<PathBuf>,
    /// Remove what no run has used for this long, such as 12h, 30d or 0 [default: 30d, unless --max-size is given]
    #[arg(long, value_name = "AGE", value_parser = age)]
    older_than: Option<Duration>,
    /// Remove the oldest results until the cache is this small, such as 500MB or 10GB
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_size: Option<u64>,
    /// Say what would go, and remove nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
}

fn age(text: &str) -> Result<Duration, Error> {
    seconds(text).map(Duration::from_secs)
}

fn size(text: &str) -> Result<u64, Error> {
    quantity(
        text,
        &[
            ("B", 1.0),
            ("kB", 1e3),
            ("MB", 1e6),
            ("GB", 1e9),
            ("TB", 1e12),
            ("k", 1e3),
            ("M", 1e6),
            ("G", 1e9),
        ],
    )
}

impl Gc {
    pub fn execute(self) -> Result<(), Exit> {
        let folder = match self.spec {
            Some(spec) => {
                SpecArgs { spec, set: self.set, cache: self.cache, out: self.out }.compile()?.spec.cache
            }
            None => self.cache.unwrap_or_else(|| ".pipeline".into()),
        };
        let usual_age = self.max_size.is_none().then_some(USUAL_AGE);
        let policy = Policy {
            max_age: self.older_than.or(usual_age),
            max_bytes: self.max_size,
            dry_run: self.dry_run,
        };
        let swept = Store::open(&folder)?
            .collect_garbage(&policy, || terminal::remark("waiting for a run to end"))?;
        if self.max_size.is_some_and(|most| swept.bytes_kept > most) {
            terminal::remark(
                "note: the latest runs alone are larger than --max-size, and they are always kept",
            );
        }
        let amount = |entries: usize, evaluations: usize, bytes: u64| {
            let also =
                (evaluations > 0).then(|| format!(" and {}", counted(evaluations, "model evaluation")));
            format!("{}{} ({})", counted(entries, "result"), also.unwrap_or_default(), bytes_in_words(bytes))
        };
        let removed = amount(swept.entries_removed, swept.evaluations_removed, swept.bytes_removed);
        let kept = amount(swept.entries_kept, swept.evaluations_kept, swept.bytes_kept);
        terminal::print(&if self.dry_run {
            format!("would remove {removed}, and keep {kept}\n")
        } else {
            format!("removed {removed}, and kept {kept}\n")
        })
    }
}
