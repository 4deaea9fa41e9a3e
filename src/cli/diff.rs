use std::time::SystemTime;

use clap::Args;

use super::{Exit, SpecArgs, terminal};
use crate::error::{Error, counted};
use crate::exhibits::{Grid, rounded};
use crate::report::diff::{self, Difference};
use crate::store::RunRecord;

#[derive(Args)]
pub struct Diff {
    #[command(flatten)]
    spec: SpecArgs,
    /// The number of the earlier run [default: the one before TO]
    from: Option<u64>,
    /// The number of the later run [default: the latest]
    to: Option<u64>,
    /// List the study's runs. A run that changed nothing gets no number
    #[arg(long)]
    list: bool,
    /// Compare every number of the small tables, and not only the estimates
    #[arg(long)]
    all: bool,
    /// How many numbers to print, or 0 for all
    #[arg(long, value_name = "N", default_value = "25")]
    top: usize,
    /// Print the whole difference as JSON
    #[arg(long)]
    json: bool,
}

fn describe(number: u64, record: &RunRecord) -> String {
    let minutes = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |now| now.as_secs()).saturating_sub(record.time)
        as usize
        / 60;
    let age = match minutes {
        ..120 => counted(minutes, "minute"),
        120..2880 => counted(minutes / 60, "hour"),
        _ => counted(minutes / 1440, "day"),
    };
    format!(
        "run {number} ({age} ago{})",
        record.settings.iter().map(|setting| format!(", --set {setting}")).collect::<String>()
    )
}

impl Diff {
    pub fn execute(self) -> Result<(), Exit> {
        let (study, store) = self.spec.open()?;
        store.hold();
        let name = &study.spec.name;
        let numbers = store.run_numbers(name);
        let Some(&latest) = numbers.last() else {
            return Err(Error::new(format!("`{name}` has not been run with this cache"))
                .remedy("run it, change something, and run it again")
                .into());
        };
        if self.list {
            return terminal::print(
                &numbers
                    .iter()
                    .filter_map(|&number| Some(describe(number, &store.run(name, number)?) + "\n"))
                    .collect::<String>(),
            );
        }
        let to = self.to.unwrap_or(latest);
        let from =
            self.from.unwrap_or_else(|| numbers.iter().copied().rfind(|&number| number < to).unwrap_or(to));
        let unknown = |number: u64| {
            let (exit, cause) = match numbers.contains(&number) {
                true => (Exit::Failed, format!("the record of run {number} is damaged")),
                false => (Exit::Misused, format!("there is no run {number}")),
            };
            exit.because(Error::new(cause).remedy("--list shows the runs"))
        };
        let (before, after) = (
            store.run(name, from).ok_or_else(|| unknown(from))?,
            store.run(name, to).ok_or_else(|| unknown(to))?,
        );
        let is_synthetic = |stage: &str| study.jobs().any(|job| job.name == stage && job.is_synthetic);
        let difference = diff::between(&store, &before, &after, self.all);
        if self.json {
            return terminal::print_json(&difference);
        }
        let heading = match from == to {
            true => format!(
                "{} has nothing to be compared with: no other run differs from it\n",
                describe(to, &after)
            ),
            false => format!("from {} to {}\n", describe(from, &before), describe(to, &after)),
        };
        let label =
            difference.moves.iter().any(|moved| is_synthetic(&moved.stage)).then_some(
                "\nUnder the spec's present settings, some of these stages rest on synthetic data.\n",
            );
        terminal::print(&(heading + &self.text(&difference) + label.unwrap_or_default()))
    }

    fn text(&self, difference: &Difference) -> String {
        let section = |title: &str, lines: Vec<String>| {
            if lines.is_empty() { String::new() } else { format!("\n{title}\n  {}\n", lines.join("\n  ")) }
        };
        let mut grid =
            Grid::new(&[("", false), ("before", true), ("after", true), ("change", true), ("", true)]);
        for moved in difference.moves.iter().take(if self.top == 0 { usize::MAX } else { self.top }) {
            let percent = Some(100.0 * moved.change / moved.before.abs())
                .filter(|percent| percent.is_finite())
                .map(|percent| format!("{}%", rounded(percent)));
            grid.rows.push(
                [moved.name.clone()]
                    .into_iter()
                    .chain([moved.before, moved.after, moved.change].map(rounded))
                    .chain([percent.unwrap_or_default()])
                    .collect(),
            );
        }
        let mut moves: Vec<String> =
            grid.text().lines().filter(|_| !grid.rows.is_empty()).map(str::to_owned).collect();
        let more = difference.moves.len() - grid.rows.len();
        moves.extend((more > 0).then(|| format!("and {more} more: see them with --top 0")));
        let moves = if moves.is_empty() {
            "\nNo estimate moved.\n".to_owned()
        } else {
            section("Estimates that moved, largest relative change first", moves)
        };
        section("Settings", difference.settings.clone())
            + &moves
            + &section("Other changes", difference.others.clone())
    }
}
