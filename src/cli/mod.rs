//! The command line: one file per command, and the only place that prints.

mod check;
mod diff;
mod executor;
mod gc;
mod graph;
mod init;
mod inspect;
mod interrupt;
mod kinds;
mod lock;
mod package;
mod plan;
mod progress;
mod run;
mod schema;
mod show;
mod summary;
mod terminal;
mod verify;
mod watch;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::engine::{STACK_BYTES, Study};
use crate::error::{Error, is_catching_panics};
use crate::spec::{Diagnostic, Override, Sources, Spec};
use crate::store::Store;

/// Builds a study from a TOML spec. After an edit, only what the edit reaches runs again.
#[derive(Parser)]
#[command(
    name = "pipeline",
    version,
    after_help = "Exit codes: 0 done, 1 a stage or a check failed, 2 the spec or the command line is wrong."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the stages that are stale, and write the results folder
    Run(Box<run::Run>),
    /// Validate a spec without running anything
    Check(check::Check),
    /// Say what will run, what may run and what is cached, and why
    Plan(plan::Plan),
    /// Print one table of a stage's result
    Show(show::Show),
    /// Show how a data file would be read, and print a `read` stage for it
    Inspect(inspect::Inspect),
    /// Say which settings changed between two runs, and which estimates moved
    Diff(diff::Diff),
    /// Record a study's inputs and results in a lock file beside its spec
    Lock(lock::Lock),
    /// Rebuild a study from nothing, and compare it with its lock file
    Verify(Box<verify::Verify>),
    /// Write a replication archive for a journal
    Package(package::Package),
    /// Write a copy of a shipped study, with its schemas and data
    Init(init::Init),
    /// Trim the cache, sparing the latest run of each study
    Gc(gc::Gc),
    /// Print a script that completes pipeline's commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Print the graph of stages
    Graph(graph::Graph),
    /// List the kinds of stage, or describe one of them or a model
    Kinds(kinds::Kinds),
    /// Print the JSON Schema of a spec, for editors
    Schema(schema::Schema),
    /// Run one task of a job array
    #[command(hide = true)]
    Worker(executor::Worker),
}

/// What every command that takes a spec accepts.
#[derive(Args)]
struct SpecArgs {
    /// The study's TOML file
    spec: PathBuf,
    /// Set a parameter (theta=0.6) or any key (stage.NAME.KEY=value)
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
    /// The cache's folder [default: .pipeline beside the spec]
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// The results folder [default: results/NAME beside the spec]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// How a command ends early. Whatever had to be said has been printed.
#[derive(Clone, Copy)]
enum Exit {
    /// Nobody is reading any more.
    ClosedPipe = 0,
    Failed = 1,
    Misused = 2,
}

impl Exit {
    fn with(self, sources: &Sources, diagnostics: &[Diagnostic]) -> Self {
        terminal::report(sources, diagnostics);
        self
    }

    fn bad_spec((sources, errors): (Sources, Vec<Diagnostic>)) -> Self {
        Self::Misused.with(&sources, &errors)
    }

    fn because(self, error: Error) -> Self {
        self.with(&Sources::default(), &[error.into()])
    }
}

impl From<Error> for Exit {
    fn from(error: Error) -> Self {
        Self::Failed.because(error)
    }
}

impl SpecArgs {
    /// `earlier` settings come before those of the command line. An error comes with the files that were read.
    fn load_after(&self, earlier: &[Override]) -> Result<Spec, (Sources, Vec<Diagnostic>)> {
        let own = self.set.iter().map(|text| Override { text: text.clone(), folder: PathBuf::new() });
        let settings: Vec<Override> = earlier.iter().cloned().chain(own).collect();
        let mut spec =
            Spec::load(&self.spec, &settings).map_err(|(sources, error)| (sources, vec![error]))?;
        spec.cache = self.cache.clone().unwrap_or(spec.cache);
        spec.out = self.out.clone().unwrap_or(spec.out);
        Ok(spec)
    }

    fn compile_after(&self, earlier: &[Override]) -> Result<Study, (Sources, Vec<Diagnostic>)> {
        self.load_after(earlier).and_then(Study::compile)
    }

    fn compile(&self) -> Result<Study, Exit> {
        self.compile_after(&[]).map_err(Exit::bad_spec)
    }

    fn open(&self) -> Result<(Study, Store), Exit> {
        let study = self.compile()?;
        let store = Store::open(&study.spec.cache)?;
        Ok((study, store))
    }
}

/// The jobs that `names` select, or with no names every job that is in use.
fn targets(study: &Study, names: &[String]) -> Result<Vec<usize>, Exit> {
    let selected: Result<Vec<_>, _> = names.iter().map(|name| study.select(name)).collect();
    let selected = selected.map_err(|error| Exit::Misused.because(error))?.concat();
    Ok(if names.is_empty() { study.active() } else { selected })
}

/// Starts the pool on which every stage's loops run, and gives its size.
fn start_threads(jobs: Option<NonZeroUsize>) -> Result<usize, Exit> {
    const MOST: usize = 512;
    let threads =
        jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get).min(MOST);
    let started = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build_global();
    started.map_err(|error| {
        Error::new(format!("cannot start {threads} threads: {error}")).remedy("lower --jobs")
    })?;
    Ok(threads)
}

/// Runs the `pipeline` program with the arguments of this process.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !is_catching_panics() || cfg!(debug_assertions) {
            usual(panic);
        }
    }));
    let execute = move || match command {
        Command::Run(command) => command.execute(),
        Command::Check(command) => command.execute(),
        Command::Plan(command) => command.execute(),
        Command::Show(command) => command.execute(),
        Command::Inspect(command) => command.execute(),
        Command::Diff(command) => command.execute(),
        Command::Lock(command) => command.execute(),
        Command::Verify(command) => command.execute(),
        Command::Package(command) => command.execute(),
        Command::Init(command) => command.execute(),
        Command::Gc(command) => command.execute(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "pipeline", &mut script);
            terminal::write(|stdout| stdout.write_all(&script))
        }
        Command::Graph(command) => command.execute(),
        Command::Kinds(command) => command.execute(),
        Command::Schema(command) => command.execute(),
        Command::Worker(command) => command.execute(),
    };
    let ended = match std::thread::Builder::new().stack_size(STACK_BYTES).spawn(execute) {
        Ok(thread) => thread.join().unwrap_or(Err(Exit::Failed)),
        Err(error) => Err(Error::new(format!("cannot start a thread: {error}")).into()),
    };
    ended.map_or_else(|exit| ExitCode::from(exit as u8), |()| ExitCode::SUCCESS)
}
