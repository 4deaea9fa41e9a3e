use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;

use super::{Exit, terminal};
use crate::error::{Error, counted};
use crate::store::write_atomically;

#[derive(Args)]
pub struct Init {
    /// One of the shipped studies: spain, spain-full, spain-1983, arellano-bond, friction-shocks, compustat, sabi,
    /// collateral, collateral-full or crowding-out
    study: String,
    /// The folder to write it in
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
}

/// A file's place in the repository, and its contents.
type Shipped = (&'static str, &'static [u8]);

macro_rules! shipped {
    ($($path:expr),*) => { &[$(($path, include_bytes!(concat!("../../", $path)))),*] };
}

/// A spec, its lock, and the other files that it names.
macro_rules! study {
    ($name:literal $(, $path:literal)*) => {
        shipped!(concat!("pipelines/", $name, ".toml"), concat!("pipelines/", $name, ".lock") $(, $path)*)
    };
}

const EDITOR_SCHEMAS: &[Shipped] = shipped!("schemas/pipeline.schema.json", "schemas/columns.schema.json");
const CREDIT: &[Shipped] = shipped!("pipelines/data/README.md", "pipelines/data/GPL-2.txt");
const SPAIN: &[Shipped] = study!("spain", "schemas/cbi.toml");
const COLLATERAL: &[Shipped] = study!("collateral", "schemas/compustat-real-estate.toml");

/// Each study's files, with its spec first.
#[rustfmt::skip]
const STUDIES: [(&str, &[&[Shipped]]); 10] = [
    ("spain", &[SPAIN]),
    ("spain-full", &[study!("spain-full"), SPAIN]),
    ("spain-1983", &[study!("spain-1983", "schemas/snmesp.toml", "pipelines/data/snmesp.csv"), CREDIT]),
    ("arellano-bond", &[study!("arellano-bond", "pipelines/data/empluk.csv"), CREDIT]),
    ("friction-shocks", &[study!("friction-shocks")]),
    ("compustat", &[study!("compustat", "schemas/compustat.toml", "schemas/narrative.toml", "pipelines/data/us-gdp-deflator.csv"), CREDIT]),
    ("sabi", &[study!("sabi", "schemas/sabi.toml")]),
    ("collateral", &[COLLATERAL]),
    ("collateral-full", &[shipped!("pipelines/collateral-full.toml"), COLLATERAL]),
    ("crowding-out", &[study!("crowding-out", "schemas/amadeus.toml")]),
];

impl Init {
    pub fn execute(self) -> Result<(), Exit> {
        let name = self.study.strip_suffix(".toml").unwrap_or(&self.study);
        let unknown = || Exit::Misused.because(Error::unknown("study", name, STUDIES.map(|study| study.0)));
        let (_, groups) = STUDIES.iter().find(|study| study.0 == name).ok_or_else(unknown)?;
        let files: Vec<(PathBuf, &[u8])> = groups
            .iter()
            .copied()
            .flatten()
            .chain(EDITOR_SCHEMAS)
            .map(|(path, bytes)| (self.folder.join(path), *bytes))
            .collect();
        if let Some((path, _)) = files
            .iter()
            .find(|(path, bytes)| path.exists() && !std::fs::read(path).is_ok_and(|own| own == *bytes))
        {
            return Err(Error::new(format!("{} is there already, with other contents", path.display()))
                .remedy("choose another folder; nothing was written")
                .into());
        }
        for (path, bytes) in &files {
            write_atomically(path, path.parent().unwrap_or(Path::new(".")), |file| file.write_all(bytes))?;
        }
        terminal::print(&format!(
            "wrote {}. Next: pipeline run {}\n",
            counted(files.len(), "file"),
            files[0].0.display()
        ))
    }
}
