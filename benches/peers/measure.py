"""Times whole processes, and reads their peak memory from the kernel."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

#: A tool is run again until it has had this many seconds or runs.
ENOUGH_SECONDS = 10.0
ENOUGH_RUNS = 101
#: A rival that times itself prints this, and then its seconds.
OWN_TIME = "seconds: "


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    runs: int
    printed: str


def run_once(command: Sequence[str | Path], folder: Path) -> Measured:
    log = folder / "printed.log"
    with log.open("w") as sink:
        started = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stdout=sink, stderr=sink)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
    process.returncode = os.waitstatus_to_exitcode(status)
    printed = log.read_text()
    if process.returncode != 0:
        sys.exit(f"{command} failed with code {process.returncode}:\n{printed}")
    for line in printed.splitlines():
        if line.startswith(OWN_TIME):
            seconds = float(line.removeprefix(OWN_TIME))
    return Measured(seconds, usage.ru_maxrss * 1024 / 1e6, 1, printed)


def measure(command: Sequence[str | Path], folder: Path, removing: Sequence[str] = ()) -> Measured:
    """The median time and the largest memory. The files or folders in `removing` go before each run."""
    runs: list[Measured] = []
    while len(runs) < ENOUGH_RUNS and sum(run.seconds for run in runs) < ENOUGH_SECONDS:
        for path in (folder / name for name in removing):
            shutil.rmtree(path, ignore_errors=True)
            path.unlink(missing_ok=True)
        runs.append(run_once(command, folder))
    seconds = statistics.median(run.seconds for run in runs)
    return Measured(seconds, max(run.megabytes for run in runs), len(runs), runs[-1].printed)
