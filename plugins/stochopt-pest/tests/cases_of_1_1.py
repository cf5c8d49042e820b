"""The cases in the folder release-1.1. That release stored them, by

    python plugins/stochopt-pest/tests/cases_of_1_1.py

Each has its own folder, and beside that a JSON of what the release read from it. They are never written again.
"""

import json
import os
import tempfile
from pathlib import Path

import stochopt as so

FIXTURES = Path(__file__).with_name("release-1.1")
CONTROL = """\
pcf
* control data
restart {mode}
4 4 1 2 2
1 1 double point
* parameter data
size none relative 1.0 0.0 10.0 all 2.0 1.0 1
rate log factor 1.0 0.01 10.0 all 1.0 0.0 1
twin tied factor 0.5 0.01 10.0 all 1.0 0.0 1
base fixed factor 0.25 0.01 10.0 all 1.0 0.0 1
twin rate
* observation data
y1 3.83 10.0 heads
y2 2.86 20.0 heads
y3 2.39 10.0 heads
y4 2.04 5.0 heads
* model command line
awk -f model.awk model.in > model.out
* model input/output
model.tpl model.in
model.ins model.out
* prior information
p1 1.0 * size = 1.5 1.0 regul_start
p2 1.0 * log(rate) = -0.5 1.0 regul_start
"""
REGULARISATION = "* regularisation\n4.0 4.2\n1.0 1e-10 1e10\n1.3 0.01\n"
MODEL_FILES = {
    "model.awk": '{ for (t = 1; t <= 4; t++) printf "%.17g\\n", $1 * exp(-$2 * t) + $3 * t + $4 }\n',
    "model.tpl": "ptf ~\n" + " ".join(f"~{name:^22}~" for name in ("size", "rate", "twin", "base")) + "\n",
    "model.ins": "pif ~\n" + "".join(f"l1 !y{number}!\n" for number in range(1, 5)),
}
CONTROLS = {
    "estimation": CONTROL.format(mode="estimation"),
    "regularisation": CONTROL.format(mode="regularisation") + REGULARISATION,
}
BUDGETS = {"estimation": 24, "regularisation": 60}

# A study holds a fingerprint of the program `sh`, which differs between machines. This stand-in does not.
PORTABLE_SH = """\
#!/bin/sh
[ "$1" = -c ] || echo run >> "$RUN_LOG"
exec /bin/sh "$@"
"""


def portable_environment(folder):
    """The variables under which a case runs through the stand-in, which also logs each run."""
    (folder / "sh").write_text(PORTABLE_SH)
    (folder / "sh").chmod(0o755)
    (folder / "runs.log").touch()
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "RUN_LOG": str(folder / "runs.log")}


def reading(fit):
    """What every later release must read from the study. The error bars are worked out, and the rest is stored."""
    return {
        "x": fit.x,
        "fun": fit.fun,
        "nfev": fit.nfev,
        "stderr": fit.stderr,
        "predictions": fit.predictions.tolist(),
        "trials": [[trial.x, trial.status, trial.value, trial.purpose] for trial in fit.trials],
    }


def store(name):
    folder = FIXTURES / name
    folder.mkdir(parents=True)
    for file, text in (MODEL_FILES | {"case.pst": CONTROLS[name]}).items():
        (folder / file).write_text(text)
    so.Case.read(folder / "case.pst").run(budget=BUDGETS[name])
    fit = so.Case.read(folder / "case.pst").stored_study().result()
    (FIXTURES / f"{name}.json").write_text(json.dumps(reading(fit)) + "\n")


if __name__ == "__main__":
    assert so.__version__ == "1.1.0"
    with tempfile.TemporaryDirectory() as tools:
        os.environ |= portable_environment(Path(tools))
        for name in CONTROLS:
            store(name)
