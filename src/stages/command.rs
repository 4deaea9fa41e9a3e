use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Component, Path, PathBuf};
use std::process::Stdio;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::contract::{FileRole, Inputs, Output, Plan, Shape, Source, Stage, Weight};
use super::support::settings::{ListOrTable, check_distinct, nothing_in, yes};
use super::support::supervised;
use crate::error::{At, Error, Result, counted, fail, log_tail};
use crate::exhibits::{Audience, write_csv};
use crate::formats::{self, Hints, Wanted, parquet, stata};
use crate::spec::Argument;
use crate::table::{PanelKeys, Table};

/// Your own R, Python or Stata script, as a cached stage.
///
/// It runs with no shell, in an empty folder that holds only its inputs and copies of its files, so a relative
/// path cannot reach a file that is not in its key. The program's version and its packages are not in the key: after
/// changing them, use `--force`. It cannot read the terminal, and it ends when the run does. `check` and
/// `plan` never run it. PIPELINE_SEED holds a seed for it.
///
/// Files: `NAME.log`, and each output that is not a table. Tables: each output that ends in .csv or .parquet,
/// under its name without that ending; the first is the main one.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Command {
    /// The program and its arguments: ["Rscript", "fit.R", "${eta}"]. An argument that names a file is in the key.
    run: Vec<Argument>,
    /// The tables that it reads, by the name of the file to put each in: { "firms.csv" = "firms" }. The name ends
    /// in .parquet, .csv or .dta.
    #[serde(default)]
    inputs: IndexMap<String, Source>,
    /// Other files that it reads. One outside the spec's folder arrives under its last name.
    #[serde(default)]
    files: Vec<Argument>,
    /// The files that it writes: ["fit.csv", "plot.pdf"]; or, for a panel, { "fit.csv" = { id = "firm", time = "year" } }.
    outputs: ListOrTable<Vec<String>, IndexMap<String, Panel>>,
    /// Environment variables, beside those of the shell, which are not in the key.
    #[serde(default)]
    env: BTreeMap<String, Argument>,
    /// Whether its outputs may describe single firms. If so, those from restricted data stay out of the report and the package.
    #[serde(default = "yes", skip_serializing)]
    firm_level: bool,
}

/// The keys of an output that is a panel.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Panel {
    /// The column that names the firm.
    id: Option<String>,
    /// The column of periods.
    time: Option<String>,
}

/// Files with these endings are code, which a package may share. Any other is data.
const CODE: [&str; 12] = ["r", "py", "do", "ado", "mata", "jl", "m", "sh", "inp", "sas", "rmd", "qmd"];
const LOG: &str = "log";

fn extension(name: &Path) -> String {
    name.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn is_inside(path: &Path) -> bool {
    path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
}

/// Where a file is put in the working folder.
fn place(file: &Argument) -> PathBuf {
    let written = Path::new(&file.written);
    if is_inside(written) {
        written.components().filter(|part| *part != Component::CurDir).collect()
    } else {
        written.file_name().unwrap_or_default().into()
    }
}

/// The name of the table that an output becomes, if it does.
fn table_name(file: &str) -> Option<&str> {
    ["csv", "parquet"]
        .contains(&extension(Path::new(file)).as_str())
        .then(|| file.rsplit_once('.').map(|(stem, _)| stem))?
}

impl Command {
    fn outputs(&self) -> Result<Vec<(String, Option<PanelKeys>)>> {
        let keys = |(name, panel): (&String, &Panel)| match (panel.id.clone(), panel.time.clone()) {
            (Some(id), Some(time)) if id != time && table_name(name).is_some() => {
                Ok((name.clone(), Some(PanelKeys { id, time })))
            }
            (None, None) => Ok((name.clone(), None)),
            _ => Err(Error::new("a panel is a .csv or .parquet file with both `id` and `time`")
                .remedy("set both, or neither")
                .at(name)
                .at("outputs")),
        };
        match &self.outputs {
            ListOrTable::List(names) => Ok(names.iter().map(|name| (name.clone(), None)).collect()),
            ListOrTable::Table(outputs) => outputs.iter().map(keys).collect(),
        }
    }

    /// Whether an argument is a file of the user's. A program that is installed, or an input or output, is not.
    fn is_file(&self, position: usize) -> bool {
        let (argument, outputs) = (&self.run[position], self.outputs().unwrap_or_default());
        let is_installed =
            position == 0 && (Path::new(&argument.written).is_absolute() || !argument.written.contains('/'));
        let is_ours = self.inputs.contains_key(&argument.written)
            || outputs.iter().any(|(name, _)| *name == argument.written);
        let looks_like_script = CODE.contains(&extension(&argument.path).as_str())
            && !argument.written.contains([' ', '\n', '=']);
        !is_installed && !is_ours && (argument.path.is_file() || looks_like_script)
    }

    fn all_files(&self) -> Vec<(&'static str, &Argument)> {
        let arguments = (0..self.run.len())
            .filter(|&position| self.is_file(position))
            .map(|position| ("run", &self.run[position]));
        let mut files: Vec<_> = arguments.chain(self.files.iter().map(|file| ("files", file))).collect();
        let mut seen = std::collections::BTreeSet::new();
        files.retain(|(_, file)| seen.insert((place(file), &file.path)));
        files
    }

    fn prepare(&self, inputs: &Inputs, folder: &Path) -> Result<()> {
        for (_, file) in self.all_files() {
            let target = folder.join(place(file));
            let copied = target
                .parent()
                .map_or(Ok(()), fs::create_dir_all)
                .and_then(|()| fs::copy(&file.path, &target));
            copied.map_err(|error| Error::io("copy", &file.path, &error))?;
        }
        for name in self.inputs.keys() {
            let (table, path) = (inputs.table(&format!("inputs.{name}"))?, folder.join(name));
            let written = match extension(&path).as_str() {
                "dta" => fs::write(&path, stata::encode(table, "").at(name).at("inputs")?),
                "csv" => File::create(&path).and_then(|file| write_csv(table, Audience::Program, file)),
                _ => File::create(&path).and_then(|file| parquet::write(table, &[], file)),
            };
            written.map_err(|error| Error::io("write", &path, &error))?;
        }
        Ok(())
    }

    /// Runs the program with its output going to `log`, and says what went wrong.
    fn execute(&self, inputs: &Inputs, folder: &Path, log: &Path) -> Result<Option<String>> {
        let argument = |position: usize| match (self.is_file(position), position) {
            (true, 0) => folder.join(place(&self.run[0])),
            (true, _) => place(&self.run[position]),
            (false, _) => self.run[position].written.clone().into(),
        };
        let [stdout, stderr] = File::create(log)
            .and_then(|file| Ok([file.try_clone()?, file]))
            .map_err(|error| Error::io("write", log, &error))?;
        let status = supervised::status(
            std::process::Command::new(argument(0))
                .args((1..self.run.len()).map(argument))
                .env("PIPELINE_SEED", inputs.seed()?.stream(0).below(i32::MAX as usize).to_string())
                .envs(self.env.iter().map(|(name, value)| (name, &value.written)))
                .current_dir(folder)
                .stdin(Stdio::null())
                .stdout(stdout)
                .stderr(stderr),
        );
        let remedy = "check that it is installed and on the PATH; `run` is a list with one item for each argument, and has no shell";
        let status = status.map_err(|error| {
            Error::new(format!("cannot start `{}`: {error}", self.run[0].written)).remedy(remedy).at("run")
        })?;
        let unwritten = self.outputs()?.into_iter().find(|(name, _)| !folder.join(name).is_file());
        Ok(if status.success() {
            unwritten.map(|(name, _)| format!("wrote no `{name}`"))
        } else {
            Some(format!("failed ({status})"))
        })
    }
}

fn read_table(path: &Path, keys: Option<PanelKeys>) -> Result<Table> {
    let wanted = |(position, name): (usize, &String)| Wanted {
        name: name.clone(),
        position,
        column_type: None,
        is_id: keys.as_ref().is_some_and(|keys| keys.id == *name),
    };
    let select = |names: &[String]| {
        check_distinct("outputs", names).map(|()| names.iter().enumerate().map(wanted).collect())
    };
    let loaded = formats::read(path, Hints { decimal: Some(b'.'), ..Hints::default() }, &select)?;
    keys.map_or(Ok(loaded.table.clone()), |keys| {
        loaded.table.clone().into_panel(keys, |row| loaded.place(row))
    })
}

impl Stage for Command {
    fn sources(&self) -> Vec<(&'static str, &Source)> {
        self.inputs.values().map(|source| ("inputs", source)).collect()
    }

    fn plan(&self, plan: &mut Plan) -> Result<()> {
        plan.possible_files.extend(self.run.iter().map(|argument| argument.path.clone()));
        plan.weight = Weight::Heavy;
        let outputs = self.outputs()?;
        if self.run.is_empty() || outputs.is_empty() {
            return Err(if self.run.is_empty() {
                nothing_in("run", "[\"Rscript\", \"fit.R\"]")
            } else {
                nothing_in("outputs", "[\"fit.csv\"]")
            });
        }
        for (key, name) in self
            .inputs
            .keys()
            .map(|name| ("inputs", name))
            .chain(outputs.iter().map(|(name, _)| ("outputs", name)))
        {
            let is_plain = |part: &str| {
                !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
            };
            if name.len() > 100
                || !name.split_once('.').is_some_and(|(stem, ending)| is_plain(stem) && is_plain(ending))
            {
                return Err(Error::new(format!("`{name}` is not a plain file name"))
                    .remedy("use letters, digits, `_` and `-`, and one ending, as in \"fit.csv\"")
                    .word(name)
                    .at(key));
            }
            if key == "inputs" && table_name(name).is_none() && extension(Path::new(name)) != "dta" {
                return Err(Error::new(format!("`{name}` gives no known format"))
                    .remedy("end it in .parquet, .csv or .dta")
                    .word(name)
                    .at(key));
            }
        }
        let places = self.all_files().into_iter().map(|(_, file)| place(file).display().to_string());
        check_distinct(
            "files",
            &places
                .chain(self.inputs.keys().cloned())
                .chain(outputs.iter().map(|(name, _)| name.clone()))
                .collect::<Vec<_>>(),
        )?;
        check_distinct(
            "outputs",
            &outputs.iter().filter_map(|(name, _)| table_name(name)).map(str::to_owned).collect::<Vec<_>>(),
        )?;
        for (name, source) in &self.inputs {
            let (slot, instance) = (format!("inputs.{name}"), plan.instances(source)?[0].clone());
            plan.open_instance(&slot, &instance, source.table.as_deref()).at("inputs")?;
            plan.read_all(&slot);
        }
        for (key, file) in self.all_files() {
            let is_code = CODE.contains(&extension(&file.path).as_str()) || std::ptr::eq(file, &self.run[0]);
            plan.files.push((key, file.path.clone(), if is_code { FileRole::Code } else { FileRole::Data }));
        }
        plan.is_random = true;
        plan.is_firm_level = self.firm_level;
        for (name, panel) in
            outputs.into_iter().filter_map(|(name, panel)| Some((table_name(&name)?.to_owned(), panel)))
        {
            let keys = panel.iter().flat_map(PanelKeys::names).collect();
            plan.output(&name, Shape { is_firm_level: panel.is_some(), panel, keys, ..Shape::default() });
        }
        Ok(())
    }

    fn run(&self, inputs: &mut Inputs) -> Result<Output> {
        let scratch = std::path::absolute(&inputs.scratch)
            .and_then(tempfile::tempdir_in)
            .map_err(|error| Error::io("write", &inputs.scratch, &error))?;
        let (folder, log_path) = (scratch.path().join("work"), scratch.path().join("output.log"));
        fs::create_dir(&folder).map_err(|error| Error::io("write", &folder, &error))?;
        self.prepare(inputs, &folder)?;
        let fault = self.execute(inputs, &folder, &log_path)?;
        // Stata in batch mode prints nothing, exits with 0 after an error, and leaves a log of its own.
        let own_logs = self
            .all_files()
            .into_iter()
            .filter(|(_, file)| extension(&file.path) == "do")
            .filter_map(|(_, file)| Some(folder.join(file.path.file_name()?).with_extension(LOG)));
        let log: Vec<u8> =
            [log_path].into_iter().chain(own_logs).filter_map(|path| fs::read(path).ok()).flatten().collect();
        if let Some(fault) = fault {
            let kept = scratch.keep();
            fail!("`{}` {fault}{}", self.run[0].written, log_tail(&String::from_utf8_lossy(&log));
                "its whole log and its working folder are kept in {}", kept.display());
        }

        let outputs = self.outputs()?;
        let mut output = Output::new(format!("wrote {}", counted(outputs.len(), "file")));
        for (name, keys) in outputs {
            let path = folder.join(&name);
            match table_name(&name) {
                Some(table) => output = output.with(table, read_table(&path, keys).at("outputs")?),
                None => drop(
                    output
                        .files
                        .insert(name, fs::read(&path).map_err(|error| Error::io("read", &path, &error))?),
                ),
            }
        }
        output.files.insert(LOG.to_owned(), log);
        Ok(output)
    }
}
