//! Runs a program so that it, and whatever it starts, ends when this process does, however that ends.

use std::io;
use std::process::{Command, ExitStatus};

/// A shell leads the program's process group and reads a pipe that only this process holds. If the pipe closes
/// without a word, this process has died, even by a signal that cannot be caught, and the shell ends the group.
#[cfg(unix)]
pub fn status(program: &mut Command) -> io::Result<ExitStatus> {
    use std::io::Write;
    use std::os::unix::process::CommandExt;
    use std::process::Stdio;

    const WATCH: &str = "trap '' TERM; read word || { kill -s TERM 0; sleep 0.3; kill -s KILL 0; }";
    let mut watcher = Command::new("/bin/sh")
        .args(["-c", WATCH])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(0)
        .spawn()?;
    let status = program.process_group(watcher.id().cast_signed()).status();
    // A script may have ended its whole group, the watcher included.
    drop(watcher.stdin.take().map(|mut pipe| pipe.write_all(b"done\n")));
    watcher.wait()?;
    status
}

#[cfg(not(unix))]
pub fn status(program: &mut Command) -> io::Result<ExitStatus> {
    program.status()
}
