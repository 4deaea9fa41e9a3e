"""Runs each case with `pipeline` and with its peers, and prints a Markdown table: `compare.py BINARY [WORD..]`.

This process imports nothing large, since the kernel counts its memory into each child's peak.
"""

import csv
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import workflows
from measure import Measured, measure, run_once

HERE = Path(__file__).resolve().parent
RIVALS = HERE / "rivals"
PYTHON = Path(sys.executable).absolute()
PIPELINE = Path(sys.argv[1]).resolve()
RUN: list[str | Path] = [PIPELINE, "run", "study.toml"]
COLD = (".pipeline", "results")
SPAIN = f"[pipeline]\nextends = '{HERE.parents[1]}/pipelines/spain.toml'\n"
#: So many firms of the stand-in have the paper's 6.5 million rows.
PAPER_FIRMS = 906_000


def write(folder: Path, files: Mapping[str, str]) -> Path:
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def row(case: str, tool: str, measured: Measured, ours: Measured | None = None, difference: str = "") -> None:
    ratio = f"{measured.seconds / ours.seconds:.3g}" if ours else ""
    cells = [case, tool, f"{measured.seconds:.3g}", f"{measured.megabytes:.0f}", str(measured.runs), ratio, difference]
    print("|", " | ".join(cells), "|", flush=True)


def agreed(tool: str, difference: float, tolerance: float) -> str:
    if not difference <= tolerance:
        sys.exit(f"{tool} gives another answer: the difference is {difference}, and {tolerance} is allowed")
    return f"{difference:.0e}"


def shown(folder: Path, stage: str) -> list[dict[str, str]]:
    run_once([PIPELINE, "show", "study.toml", stage, "-o", "shown.csv"], folder)
    return list(csv.DictReader((folder / "shown.csv").read_text("utf-8-sig").splitlines()))


def read_stage(file: str) -> str:
    return f"[stage.raw]\nkind = 'read'\npath = '{file}'\nid = 'firm'\ntime = 'year'\n"


def make_panel(name: str, folder: Path) -> None:
    run_once([PYTHON, HERE / "panels.py", name, folder], folder)


def cleaning(folder: Path) -> None:
    make_panel("firms", folder)
    stage = """[stage.firms]
        kind = 'clean'
        input = 'raw'
        export = true
        steps = [
          { keep = 'output > 0 and capital > 0 and labour > 0' },
          { derive = { log_tfp = 'log(output) - 0.3 * log(capital) - 0.6 * log(labour)' } },
          { winsorize = ['log_tfp'], tails = [0.01, 0.99], by = ['sector'], quantile_type = 7 },
          { derive = { relative = 'log_tfp - mean(log_tfp, by = [sector, year])', growth = 'diff(relative)' } },
        ]"""
    ours = measure(RUN, write(folder, {"study.toml": read_stage("levels.parquet") + stage}), COLD)
    row("Cleaning, 6.5M rows", "pipeline", ours)
    for tool, script, compression in (
        ("Polars, as it writes by default", "clean_polars.py", "zstd"),
        ("Polars, writing uncompressed", "clean_polars.py", "none"),
        ("DuckDB, writing uncompressed", "clean_duckdb.py", "none"),
    ):
        theirs = measure([PYTHON, RIVALS / script, compression], folder, ["theirs.parquet"])
        check = run_once([PYTHON, HERE / "same_table.py", "results/study/firms.data.parquet", "theirs.parquet"], folder)
        row("", tool, theirs, ours, agreed(tool, float(check.printed), 1e-12))


def estimate(case: str, folder: Path, spec: str, rivals: Mapping[str, list[str | Path]]) -> None:
    """Each rival prints its first coefficients and then their errors, which must be ours within a relative 1e-4."""
    ours = measure(RUN, write(folder, {"study.toml": spec}), COLD)
    row(case, "pipeline", ours)
    terms = shown(folder, "fit")
    for tool, command in rivals.items():
        theirs = measure(command, folder)
        answers = [float(word) for word in theirs.printed.split("answers:")[1].splitlines()[0].split()]
        own = [float(term[key]) for key in ("estimate", "std_error") for term in terms[: len(answers) // 2]]
        difference = max(abs(answer / value - 1) for answer, value in zip(answers, own, strict=True))
        row("", tool, theirs, ours, agreed(tool, difference, 1e-4))


def effects(folder: Path) -> None:
    make_panel("firms", folder)
    stage = """[stage.fit]
        kind = 'regress'
        input = 'raw'
        formula = 'y ~ k + l + m | firm + sector^year'
        cluster = ['firm']"""
    rivals: dict[str, list[str | Path]] = {"pyfixest": [PYTHON, RIVALS / "effects_pyfixest.py"]}
    estimate("Fixed effects, 6.5M rows", folder, read_stage("logs.parquet") + stage, rivals)


def gmm(folder: Path) -> None:
    make_panel("dynamic", folder)
    stage = """[stage.fit]
        kind = 'gmm'
        input = 'raw'
        formula = 'y ~ lag(y) + x'
        gmm = ['lag(y, 2:)', 'lag(x, 2:)']
        time_effects = true
        steps = 2"""
    rivals: dict[str, list[str | Path]] = {
        "gretl": ["gretlcli", "--batch", shutil.copy(RIVALS / "gmm.inp", folder)],
        "pydynpd": [PYTHON.parents[2] / "pydynpd/bin/python", RIVALS / "gmm_pydynpd.py"],
        "plm": ["Rscript", RIVALS / "gmm.R"],
    }
    estimate("Two-step GMM, 10,000 firms", folder, read_stage("panel.csv") + stage, rivals)


def once_built(command: list[str | Path], folder: Path) -> Measured:
    run_once(command, folder)
    # Until a file is two seconds old, `pipeline` does not trust its times, and reads it again.
    time.sleep(2.1)
    run_once(command, folder)
    return measure(command, folder)


def idle(folder: Path) -> None:
    ours = once_built(RUN, write(folder, {"study.toml": workflows.SPEC, **workflows.COMMON}))
    if [cells["x"] for cells in shown(folder, "s99")] != workflows.LAST or "0 ran" not in ours.printed:
        sys.exit(f"pipeline did not build the chain just once:\n{ours.printed}")
    row("Nothing to do, 100 stages", "pipeline", ours)
    tools: list[tuple[str, dict[str, str], list[str | Path]]] = [
        ("ninja", {"build.ninja": workflows.NINJA}, ["ninja"]),
        ("pytask", {"task_chain.py": workflows.PYTASK}, [PYTHON.parent / "pytask"]),
        ("Snakemake", {"Snakefile": workflows.SNAKEMAKE}, [PYTHON.parent / "snakemake", "--cores", "2", "s99.csv"]),
        ("DVC", {"dvc.yaml": workflows.DVC}, [PYTHON.parent / "dvc", "repro"]),
    ]
    for tool, files, command in tools:
        own = write(folder / tool, {**files, **workflows.COMMON})
        if tool == "DVC":
            write(own / ".dvc", {"config": "[core]\nno_scm = true\nanalytics = false\ncheck_update = false\n"})
        theirs = once_built(command, own)
        is_same = (own / "s99.csv").read_text().split()[1:] == workflows.LAST
        row("", tool, theirs, ours, agreed(tool, float(not is_same), 0))


def planning(folder: Path) -> None:
    spec = f"""{read_stage("panel.csv")}[stage.kept]
        kind = 'clean'
        input = 'raw'
        steps = [{{ keep = 'x > ${{least}}' }}]
        for_each = {{ least = {list(range(10_000))} }}"""
    write(folder, {"study.toml": spec, "panel.csv": "firm,year,x\n1,2000,1\n"})
    row("Planning a sweep of 10,000", "pipeline", measure([PIPELINE, "plan", "study.toml"], folder))


def spain(folder: Path, firms: int, rows: str) -> None:
    write(folder, {"study.toml": f"{SPAIN}[params]\nfirms = {firms}"})
    row(f"spain.toml, {rows} rows", "pipeline", measure(RUN, folder, COLD))
    row("", "pipeline, with nothing to do", measure(RUN, folder))


CASES: dict[str, Callable[[Path], None]] = {
    "cleaning": cleaning,
    "effects": effects,
    "gmm": gmm,
    "idle": idle,
    "planning": planning,
    "spain": lambda folder: spain(folder, PAPER_FIRMS, "6.5M"),
    "tenfold": lambda folder: spain(folder, 10 * PAPER_FIRMS, "65M"),
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(CASES):
        sys.exit(f"there is no case {', '.join(unknown)}: choose from {', '.join(CASES)}")
    print("| Work | Tool | Seconds | Peak MB | Runs | Times ours | Difference |\n|---|---|--:|--:|--:|--:|--:|")
    for name in names or CASES:
        with tempfile.TemporaryDirectory() as folder:
            CASES[name](Path(folder))


if __name__ == "__main__":
    main(sys.argv[2:])
