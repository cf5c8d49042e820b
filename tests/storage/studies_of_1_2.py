"""Stores what format 3 was the first to hold: a field, an ensemble, a model in Python and held-out observations."""

from pathlib import Path

import numpy as np

import stochopt as so

CELLS = 12
BUDGET = 40
MODEL = '''"""The heads along a row of cells, of which each adds its resistance."""

import numpy as np


def simulate(x):
    fall = np.cumsum(1 / x["K"])
    return {"place": np.arange(len(fall)), "fall": fall, "level": np.full(len(fall), x["level"])}
'''
STUDY = f"""seed = 1
budget = {BUDGET}

[parameters]
K = {{ field = "cells.csv", mean = 1, std = 0.4, length = 4, log = true }}
level = [18, 22]

[simulator]
model = {{ name = "python", function = "heads.py:simulate" }}

[observations]
file = "heads.csv"
column = "head"
key = "place"
sigma = 0.3
validation = [9, 11]
output = {{ formula = "level - fall", key_column = "place" }}
"""


def store():
    """`field` has spent its budget. `unfinished` is the same study, half-way and with a trial pending."""
    Path("heads.py").write_text(MODEL)
    Path("cells.csv").write_text("x\n" + "".join(f"{cell}\n" for cell in range(CELLS)))
    heads = 20 - np.cumsum(1 + 0.3 * np.sin(np.arange(CELLS) / 2))
    Path("heads.csv").write_text("place,head\n" + "".join(f"{i},{head:.2f}\n" for i, head in enumerate(heads)))
    for name in ("field", "unfinished"):
        Path(f"{name}.toml").write_text(STUDY)

    so.Case.read("field.toml").run()
    try:
        so.Case.read("unfinished.toml").run(callback=interrupt_half_way)
    except KeyboardInterrupt:
        so.Case.read("unfinished.toml").study().ask()


def interrupt_half_way(trial):
    if trial.id == BUDGET // 2:
        raise KeyboardInterrupt


def reading(name):
    """The facts, which must come back exactly, and the figures that are worked out from them."""
    fit = so.Case.read(f"{name}.toml").study().result()
    facts = [[trial.status, trial.value, trial.x["level"], *trial.x["K"].tolist()] for trial in fit.trials]
    figures = [fit.fun, fit.stderr["level"], *fit.stderr["K"].tolist(), fit.validation["head"]["rmse"]]
    return {"facts": facts, "figures": figures}
