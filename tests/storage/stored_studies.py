"""The problems behind the fixtures of format 1. Release 1.0 stored them, by

    python tests/storage/stored_studies.py tests/storage/fixtures/format-1

A released format's fixtures are never written again.
"""

import json
import sys
from pathlib import Path

import numpy as np

import stochopt as so

TIMES = np.linspace(0, 4, 20)
MEASURED = 2.5 * np.exp(-1.3 * TIMES) + 0.3 + np.random.default_rng(1).normal(0, 0.05, 20)
BOX = "[parameters]\na = { low = -2, high = 3 }\nb = { low = 0.01, high = 100, log = true }\n"
DECAY = (
    "[parameters]\na = { low = 0, high = 10 }\nk = { low = 0.01, high = 100, log = true }\n"
    'c = { low = -1, high = 1 }\n[observations]\nfile = "decay.csv"\ncolumn = "y"\n'
)
# By name: the study file, and the runs after which one in mid-round is left.
STUDIES = {
    "random": ('method = "random"\nbudget = 30\n' + BOX, 12),
    "zigzag": ('method = { name = "zigzag", c = 3 }\nbudget = 30\n' + BOX, 12),
    "igs": ('method = "igs"\nbudget = 30\n' + BOX, 9),
    "s2dyn": ('method = "s2dyn"\nbudget = 41\n' + BOX, 13),
    "cma-es": ('method = "cma-es"\nbudget = 40\n' + BOX, 15),
    "quasi-newton": ('method = "quasi-newton"\nbudget = 20\n' + BOX, 9),
    "auto": ('budget = 60\ndirection = "maximize"\n' + BOX, 14),
    "noisy": ("budget = 80\nnoisy = true\n" + BOX, 30),
    "stalled": ('budget = 200\nstop = { name = "stall", runs = 10 }\nmethod = "random"\n' + BOX, 5),
    "fit": ("budget = 60\n" + DECAY, 14),
    "fit-sigma": ('method = "gauss-newton"\nbudget = 90\n' + DECAY + "sigma = 0.05\n", 11),
    "fit-rounded": ("budget = 70\n" + DECAY, 60),
    "fit-short": ("budget = 19\n" + DECAY, 6),
    "fit-huber": ('method = "cma-es"\nbudget = 120\ncriterion = "huber"\n' + DECAY + "sigma = 0.05\n", 40),
}


def decay(x):
    return x["a"] * np.exp(-x["k"] * TIMES) + x["c"]


def simulate(name, trial):
    x = trial.x
    if name.startswith("fit"):
        return [float(f"{y:.4g}") for y in decay(x)] if "rounded" in name else decay(x)
    value = (x["a"] - 1) ** 2 + 3 * (np.log10(x["b"]) - x["a"] ** 2 / 2) ** 2
    value += np.random.default_rng(trial.seed).normal(0, 0.1) * name.startswith("noisy")
    return np.nan if x["a"] > 2.2 else -value if name.startswith("auto") else value


def finish(name, study):
    for trial in study.pending:
        study.tell(trial, simulate(name, trial))
    while not study.done:
        trial = study.ask()
        study.tell(trial, simulate(name, trial))


def summary(result):
    """What every later release must read from the study."""
    trials = [[t.x, t.status, t.value, t.reason, t.origin] for t in result.trials]
    names = ("x", "fun", "fun_stderr", "nfev", "nfailed", "stderr", "flags")
    return {"trials": trials} | {name: getattr(result, name, None) for name in names}


def store(folder):
    rows = "".join(f"{t!r},{y!r}\n" for t, y in zip(TIMES.tolist(), MEASURED.tolist()))
    (folder / "decay.csv").write_text("t,y\n" + rows)
    expected = {}
    for name, (text, cut) in STUDIES.items():
        for label in (name, f"{name}-pending"):
            (folder / f"{label}.toml").write_text("seed = 1\n" + text)
            study = so.Case.read(folder / f"{label}.toml").study()
            if label == name:
                finish(name, study)
            else:
                for _ in range(cut):
                    trial = study.ask()
                    study.tell(trial, simulate(name, trial))
                study.ask()
            expected[label] = summary(study.result())
    profile = so.Case.read(folder / "fit.toml").study().result().profile(decay, parameters="k").run()
    lines = [f"{json.dumps(label)}: {json.dumps(entry)}" for label, entry in expected.items()]
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "profile.json").write_text(json.dumps(profile) + "\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
