"""One chain of steps, each of which adds 1 to a column, as each workflow tool writes it."""

STEPS = range(1, 100)
FIRST = "x\n0\n1\n"
LAST = [str(len(STEPS)), str(len(STEPS) + 1)]
ADD = "awk -f add.awk"

SPEC = "[stage.s0]\nkind = 'read'\npath = 'start.csv'\n" + "".join(
    f"[stage.s{n}]\nkind = 'clean'\ninput = 's{n - 1}'\nsteps = [{{ derive = {{ x = 'x + 1' }} }}]\n" for n in STEPS
)

#: The shell command that makes each file, with the file that it reads. With the copy there are 100.
RULES = [("start.csv", "s0.csv", "cat")] + [(f"s{n - 1}.csv", f"s{n}.csv", ADD) for n in STEPS]

NINJA = "rule step\n  command = $tool $in > $out\n" + "".join(
    f"build {target}: step {source}\n  tool = {tool}\n" for source, target, tool in RULES
)

SNAKEMAKE = "".join(
    f"rule:\n    input: '{source}'\n    output: '{target}'\n    shell: '{tool} {source} > {target}'\n"
    for source, target, tool in reversed(RULES)
)

DVC = "stages:\n" + "".join(
    f"  s{n}:\n    cmd: {tool} {source} > {target}\n    deps: [{source}]\n    outs: [{target}]\n"
    for n, (source, target, tool) in enumerate(RULES)
)

PYTASK = "import os\nfrom pathlib import Path\n" + "".join(
    f"def task_{n}(path=Path('{source}'), produces=Path('{target}')):\n    os.system('{tool} {source} > {target}')\n"
    for n, (source, target, tool) in enumerate(RULES)
)

COMMON = {"start.csv": FIRST, "add.awk": "{ print NR == 1 ? $0 : $0 + 1 }\n"}
