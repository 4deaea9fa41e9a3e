use std::fs::File;

use clap::Args;

use super::{Exit, SpecArgs, terminal};
use crate::error::{Error, counted};

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    spec: SpecArgs,
}

impl Check {
    pub fn execute(self) -> Result<(), Exit> {
        let study = self.spec.compile()?;
        let mut errors = Vec::new();
        for job in study.active() {
            for (key, path, _) in &study.job(job).plan.files {
                let opened = std::fs::metadata(path).and_then(|file| match file.is_file() {
                    true => File::open(path).map(drop),
                    false => Err(std::io::ErrorKind::IsADirectory.into()),
                });
                errors.extend(
                    opened.err().map(|error| study.locate(job, Error::io("read", path, &error).at(key))),
                );
            }
        }
        if !errors.is_empty() {
            return Err(Exit::Failed.with(&study.spec.sources, &errors));
        }
        let (stages, rows) =
            (counted(study.active().len(), "stage"), counted(study.spec.expectations.len(), "scorecard row"));
        terminal::print(&format!("{} is valid: {stages}, {rows}\n", study.spec.path.display()))
    }
}
