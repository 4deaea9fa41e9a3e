use clap::Args;

use super::{Exit, SpecArgs, run, terminal};
use crate::error::counted;
use crate::report::lock;
use crate::report::paths::{portable_settings, relative_to_spec};

#[derive(Args)]
pub struct Lock {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Lock {
    pub fn execute(self) -> Result<(), Exit> {
        let (study, store) = self.spec.open()?;
        let path = lock::path_beside(&study.spec.path);
        lock::Lock::check_format(&path)?;
        let (set, _) = portable_settings(&study, &self.spec.set, |folder, file| {
            relative_to_spec(&study, &folder.join(file))
        });
        let lock = run::complete(&study, &store, &self.spec.set, |outcomes, _| {
            lock::Lock::of(&study, &store, outcomes, set.clone())
        })?;
        lock.save(&path)?;
        terminal::print(&format!("wrote {}: {}\n", path.display(), counted(study.active().len(), "stage")))
    }
}
