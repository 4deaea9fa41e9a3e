use std::path::PathBuf;

use clap::Args;

use super::{Exit, SpecArgs, run, terminal};
use crate::error::counted;
use crate::exhibits::bytes_in_words;
use crate::report::package;

#[derive(Args)]
pub struct Package {
    #[command(flatten)]
    spec: SpecArgs,
    /// The zip file to write [default: NAME-replication.zip in the results folder]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Package {
    pub fn execute(self) -> Result<(), Exit> {
        let (study, store) = self.spec.open()?;
        let path = self
            .output
            .unwrap_or_else(|| study.spec.out.join(format!("{}-replication.zip", study.spec.name)));
        let packed = run::complete(&study, &store, &self.spec.set, |outcomes, wants| {
            package::write(&study, &store, outcomes, wants, &self.spec.set, &path)
        })?;
        for file in &packed.restricted {
            terminal::remark(&format!(
                "note: {} is restricted, so it and the firm-level results from it are left out; `source` can say otherwise",
                file.display()
            ));
        }
        let size = bytes_in_words(path.metadata().map_or(0, |file| file.len()));
        terminal::print(&format!("wrote {}: {}, {size}\n", path.display(), counted(packed.files, "file")))
    }
}
