//! Output that survives a closed pipe. Results go to stdout, and everything else to stderr.

use std::io::{self, ErrorKind, IsTerminal, Write};

use super::Exit;
use crate::error::Error;
use crate::spec::{Diagnostic, Sources};

const MOST_ERRORS: usize = 20;

pub fn write(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Exit> {
    let mut stdout = io::stdout().lock();
    match write(&mut stdout).and_then(|()| stdout.flush()) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Exit::ClosedPipe),
        Err(error) => Err(Error::new(format!("cannot write the output: {error}")).into()),
    }
}

pub fn print(text: &str) -> Result<(), Exit> {
    write(|stdout| stdout.write_all(text.as_bytes()))
}

pub fn print_json(value: &impl serde::Serialize) -> Result<(), Exit> {
    write(|stdout| stdout.write_all((serde_json::to_string_pretty(value)? + "\n").as_bytes()))
}

/// A line on stderr. If that cannot be written, there is nowhere left to say so.
pub fn remark(line: &str) {
    drop(io::stderr().write_all(format!("{line}\n").as_bytes()));
}

pub fn is_interactive() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|terminal| terminal != "dumb")
}

/// Prints each distinct error at its lines of the spec.
pub fn report(sources: &Sources, diagnostics: &[Diagnostic]) {
    let colour = is_interactive() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let mut shown: Vec<&Diagnostic> = Vec::new();
    for diagnostic in diagnostics {
        if shown.iter().any(|earlier| earlier.repeats(diagnostic)) {
            continue;
        }
        if shown.len() == MOST_ERRORS {
            return remark("error: and more, which are not shown");
        }
        remark(&(diagnostic.render(sources, colour) + "\n"));
        shown.push(diagnostic);
    }
}

/// Text broken into lines of at most `width` characters, each after `indent`.
pub fn wrap(text: &str, indent: &str, width: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.chars().count() + 1 + word.chars().count() <= width) {
            Some(line) => *line = format!("{line} {word}"),
            None => lines.push(format!("{indent}{word}")),
        }
    }
    lines.iter().map(|line| format!("{line}\n")).collect()
}
