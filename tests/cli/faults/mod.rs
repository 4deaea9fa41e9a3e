//! The cache's promises, when processes die, disks fail and runs meet.

mod damage;
mod formats;
mod inputs;
mod kills;
mod neighbours;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod writes;

use crate::harness::*;

/// A stage that runs a line of shell, in which $HOME is the project's folder, and writes `out.csv`.
fn script(name: &str, line: &str, keys: &str) -> String {
    let run = format!("run = ['sh', '-c', '''{line}; printf 'x\\n1\\n' > out.csv''']");
    format!("[stage.{name}]\nkind = 'command'\n{run}\noutputs = ['out.csv']\n{keys}\n")
}

impl Project {
    /// `pipeline run`, for a spec with [`script`] stages.
    fn runner(&self, arguments: &[&str]) -> std::process::Command {
        let mut command = self.command(&[&["run", SPEC, "--json"], arguments].concat());
        command.env("HOME", self.path(""));
        command
    }
}

/// Panels, stored solves, an estimate and an exhibit.
fn varied_study() -> Project {
    Project::new(
        &[
            "[stage.raw]\nkind = 'synthesize'\npreset = 'ar1'\nyears = [1, 5]\nfirms = 300\nexport = true\n",
            &stage("means", "moments", "raw", "moments = { level = 'mean(log_tfp)' }"),
            &stage("fit", "regress", "raw", "formula = 'log_tfp ~ lag(log_tfp)'"),
            &stage("shown", "table", "means.estimates", ""),
            "[stage.draws]\nkind = 'sensitivity'\nmodel = 'firm-dynamics'\nparameters = { grid_step = 0.4 }\ngrid = { theta = [0.5, 0.6, 0.7, 0.8] }\n",
        ]
        .concat(),
    )
}
