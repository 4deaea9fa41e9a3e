use std::path::Path;

use clap::Args;
use serde_json::json;

use super::executor::ExecutorArgs;
use super::interrupt::on_interrupt;
use super::{Exit, SpecArgs, run, terminal};
use crate::engine::Options;
use crate::error::{Error, counted};
use crate::exhibits::Grid;
use crate::report::lock::{self, Agreement, Lock};
use crate::spec::Override;
use crate::store::Store;

#[derive(Args)]
pub struct Verify {
    #[command(flatten)]
    spec: SpecArgs,
    /// The largest relative difference that counts as within tolerance
    #[arg(long, default_value = "1e-6")]
    tolerance: f64,
    /// Print the comparison as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    executor: ExecutorArgs,
}

impl Verify {
    pub fn execute(self) -> Result<(), Exit> {
        if !(0.0..1.0).contains(&self.tolerance) {
            return Err(Exit::Misused.because(
                Error::new("--tolerance is out of range").remedy("it must be at least 0 and below 1"),
            ));
        }
        self.spec
            .spec
            .metadata()
            .map_err(|error| Exit::Misused.because(Error::io("read", &self.spec.spec, &error)))?;
        let locked = Lock::load(&lock::path_beside(&self.spec.spec))?;
        let folder = self.spec.spec.parent().unwrap_or(Path::new(""));
        let earlier: Vec<Override> = locked
            .set
            .iter()
            .map(|text| Override { text: text.clone(), folder: folder.to_owned() })
            .collect();
        let study = self
            .spec
            .compile_after(&earlier)
            .map_err(|(sources, errors)| Exit::Misused.with(&sources, &errors))?;

        // The empty cache will hold copies of the data, so it goes where the usual one does, if it can.
        let mut builder = tempfile::Builder::new();
        let beside = study
            .spec
            .cache
            .parent()
            .map(|parent| builder.prefix(".pipeline-verify-").tempdir_in(Path::new(".").join(parent)));
        let scratch = beside
            .and_then(Result::ok)
            .map_or_else(tempfile::tempdir, Ok)
            .map_err(|error| Error::io("write", &study.spec.cache, &error))?;
        let store = Store::open(&scratch.path().join("cache"))?;
        let copies = scratch.path().to_owned();
        // Stages go on writing until the process ends, so one attempt may not do.
        let _tidy = on_interrupt(move || _ = (0..5).find(|_| std::fs::remove_dir_all(&copies).is_ok()));
        let options = Options { cluster: self.executor.cluster()?, ..run::whole_study(&study, true)? };
        let wants = options.wants.clone();
        let (outcomes, rebuilt) =
            run::build(&study, &store, options, &[], |outcomes| locked.rebuilt(&study, &store, outcomes))?;

        let findings = locked.compare(&rebuilt, self.tolerance);
        let count = |wanted: Agreement| {
            format!(
                "{} {}",
                findings.iter().filter(|finding| finding.agreement == wanted).count(),
                wanted.word()
            )
        };
        let first = findings.iter().find(|finding| finding.agreement == Agreement::Different);
        let printed = if self.json {
            let stages: Vec<_> = findings.iter().map(|finding| json!({ "name": finding.stage, "status": finding.agreement.word(), "reason": finding.detail })).collect();
            terminal::print_json(
                &json!({ "stages": stages, "first_divergence": first.map(|finding| &finding.stage) }),
            )
        } else {
            let rows = findings
                .iter()
                .map(|finding| {
                    vec![finding.stage.clone(), finding.agreement.word().to_owned(), finding.detail.clone()]
                })
                .collect();
            let grid = Grid { rows, ..Grid::new(&[("stage", false), ("result", false), ("", false)]) };
            let counts = [Agreement::Identical, Agreement::WithinTolerance, Agreement::Different]
                .map(count)
                .join(", ");
            terminal::print(&format!(
                "{}\n{} rebuilt from nothing: {counts}\n",
                grid.text(),
                counted(rebuilt.stage.len(), "stage")
            ))
        };
        let mut errors = run::failures(&study, &outcomes, &wants);
        // A stage that failed has its own error and remedy.
        let unexplained =
            first.filter(|finding| errors.is_empty() || rebuilt.stage.contains_key(&finding.stage));
        errors.extend(unexplained.map(|finding| {
            let remedy = format!(
                "if the change is meant, run `pipeline lock` again; the lock was made by pipeline {}",
                locked.version
            );
            Error::new(format!("the first stage to diverge is `{}`: {}", finding.stage, finding.detail))
                .remedy(remedy)
                .into()
        }));
        if errors.is_empty() { printed } else { Err(Exit::Failed.with(&study.spec.sources, &errors)) }
    }
}
