use clap::Args;
use serde_json::json;

use super::{Exit, SpecArgs, start_threads, targets, terminal};
use crate::engine::{Options, Status, Want};
use crate::exhibits::{Grid, duration};

#[derive(Args)]
pub struct Plan {
    #[command(flatten)]
    spec: SpecArgs,
    /// Plan only these stages, and those that they need
    #[arg(value_name = "STAGE")]
    stages: Vec<String>,
    /// Print the plan as JSON
    #[arg(long)]
    json: bool,
}

fn forecast(status: Status) -> &'static str {
    match status {
        Status::Cached | Status::Ran => "cached",
        Status::Stale => "will run",
        Status::Uncertain => "may run",
        Status::Failed => "will fail",
        Status::Blocked => "cannot run",
    }
}

impl Plan {
    pub fn execute(self) -> Result<(), Exit> {
        let (study, store) = self.spec.open()?;
        let needed = study.closure(&targets(&study, &self.stages)?);
        let options = Options::new(vec![Want::Look; needed.len()], start_threads(None)?, true);
        let (outcomes, ()) = study.build(&store, options, &|_| (), |_| Ok(()))?;
        let planned: Vec<_> = study
            .jobs()
            .zip(&outcomes)
            .zip(needed)
            .filter_map(|(pair, needed)| needed.then_some(pair))
            .collect();
        if self.json {
            let stages = planned.iter().map(|(job, outcome)| {
                json!({ "name": job.name, "status": forecast(outcome.status), "reason": outcome.reason, "seconds": outcome.last_seconds })
            });
            terminal::print_json(&json!({ "stages": stages.collect::<Vec<_>>() }))?;
        } else {
            let header = [("stage", false), ("plan", false), ("last time", true), ("why", false)];
            let mut grid = Grid::new(&header);
            for (job, outcome) in &planned {
                let why = if matches!(outcome.status, Status::Cached | Status::Failed) {
                    ""
                } else {
                    &outcome.reason
                };
                let last_time = outcome.last_seconds.map(duration).unwrap_or_default();
                grid.rows.push(vec![
                    job.name.clone(),
                    forecast(outcome.status).to_owned(),
                    last_time,
                    why.to_owned(),
                ]);
            }
            let count = |status: Status| {
                format!(
                    "{} {}",
                    planned.iter().filter(|(_, outcome)| outcome.status == status).count(),
                    forecast(status)
                )
            };
            terminal::print(&format!(
                "{}\n{}\n",
                grid.text(),
                [Status::Stale, Status::Uncertain, Status::Cached].map(count).join(", ")
            ))?;
        }
        let errors: Vec<_> = planned.iter().filter_map(|(_, outcome)| outcome.failure.clone()).collect();
        if errors.is_empty() { Ok(()) } else { Err(Exit::Failed.with(&study.spec.sources, &errors)) }
    }
}
