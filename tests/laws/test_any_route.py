"""The law of any route: whatever kind of model makes the runs, and whatever reads the tables, a straight line gets the
answer and the error bars of the closed form. A new sigma then costs no run, and a changed model keeps none.
An edit to the model while the study runs changes no result.
"""

import json
import random
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from support import long_but

import stochopt as so
from stochopt.core.registry import registry

SITES = {"north": 1.0, "south": -0.5}  # each sees the slope by its own factor
MODEL = """
import json, sys
from pathlib import Path
def simulate(x):
    with open(LOG, "a") as log:
        log.write("run\\n")
    t = [0.0, 1.0, 2.0, 3.0, 4.0]
    y = {site: [GAIN * x["load"] * (x["a"] + factor * x["b"] * each) for each in t] for site, factor in SITES.items()}
    if IS_LONG:
        return {"time": t + t, "site": [site for site in y for _ in t], "y": y["north"] + y["south"]}
    return {"time": t, **y}
if __name__ == "__main__":
    with open("out.columns", "w") as file:
        json.dump(simulate(dict(zip(["a", "b", "load"], map(float, sys.argv[1:])))), file)
"""
ROUTES = {
    "a Python function": ('model = { name = "python", function = "line.py:simulate" }', {}),
    "a plugin's model": ('model = { name = "line" }', {}),
    "a program, and a plugin's reader": (
        'command = ["{{python}}", "-IS", "line.py", "{{a}}", "{{b}}", "{{load}}"]',
        {"file": "out.columns"},
    ),
}


class Line:
    def __init__(self, folder):
        self._source = Path(folder, "line.py").read_text()

    def __call__(self, x):
        names = {"__name__": "line"}
        exec(self._source, names)
        return names["simulate"](x)

    def fingerprint(self):
        return self._source


class Plugin:
    @so.hookimpl
    def stochopt_models(self):
        return {"line": Line}

    @so.hookimpl
    def stochopt_table_readers(self):
        return {".columns": lambda path: json.loads(path.read_text())}


@pytest.fixture(autouse=True)
def plugin():
    so.register(registered := Plugin())
    yield
    registry().remove(registered)


class Drawn(NamedTuple):
    route: str
    is_long: bool  # the output has a column of sites, and not a column for each
    suffix: str  # of the observations' files
    loads: list  # of the experiments; with one, the study has none
    sites: list
    times: list  # of the observations, which lie between the model's
    has_derived: bool


def drawn(seed):
    dice = random.Random(seed)
    return Drawn(
        route=list(ROUTES)[seed % len(ROUTES)],
        is_long=dice.random() < 0.5,
        suffix=dice.choice([".csv", ".columns"]),
        loads=dice.choice([[1.0], [1.0, 2.0]]),
        sites=dice.sample(list(SITES), dice.randint(1, 2)),
        times=sorted(round(dice.uniform(0, 4), 3) for _ in range(dice.randint(4, 6))),
        has_derived=dice.random() < 0.5,
    )


def design(case, load, site):
    return load * np.column_stack([np.ones(len(case.times)), SITES[site] * np.array(case.times)])


def observed(case, load, site):
    return design(case, load, site) @ [1.5, 0.7] + 0.1 * np.cos(5 * load * np.array(case.times) + SITES[site])


def inline(table):
    cells = (f"{key} = {inline(v) if isinstance(v, dict) else json.dumps(v)}" for key, v in table.items())
    return "{ " + ", ".join(cells) + " }"


def observations(case, load, site, sigma):
    file, values = Path(f"{site}-{load}{case.suffix}"), observed(case, load, site).tolist()
    if case.suffix == ".csv":
        file.write_text("t,level\n" + "".join(f"{t},{y}\n" for t, y in zip(case.times, values)))
    else:
        file.write_text(json.dumps({"t": case.times, "level": values}))
    choice = {"column": "y", "where": {"site": site}} if case.is_long else {"column": site}
    output = ROUTES[case.route][1] | choice | {"key_column": "time"}
    return inline({"file": file.name, "column": "level", "key": "t", "name": site, "sigma": sigma, "output": output})


def write(case, sigma, gain=1):
    constants = {"LOG": str(Path("runs.log").absolute()), "SITES": SITES, "IS_LONG": case.is_long, "GAIN": gain}
    Path("line.py").write_text("".join(f"{name} = {value!r}\n" for name, value in constants.items()) + MODEL)
    tables = {load: ", ".join(observations(case, load, site, sigma) for site in case.sites) for load in case.loads}
    lines = ["seed = 1", 'stop = "converged"']
    if len(case.loads) == 1:
        lines.append(f"observations = [{tables[1.0]}]")
    lines += ["[parameters]", "a = [-5, 5]", "b = [-5, 5]", "load = 1.0"]
    if case.has_derived:
        lines.append('total = { formula = "a + b" }')
    lines += ["[simulator]", ROUTES[case.route][0]]
    for load in case.loads if len(case.loads) > 1 else ():
        lines += ["[[experiments]]", f'name = "load {load}"', f"inputs = {{ load = {load} }}"]
        lines.append(f"observations = [{tables[load]}]")
    Path("study.toml").write_text("\n".join(lines))
    return so.Case.read("study.toml")


def assert_is_the_closed_form(fit, case, sigma, gain=1):
    pairs = [(load, site) for load in case.loads for site in case.sites]
    matrix = gain * np.vstack([design(case, *pair) for pair in pairs])
    answer = np.linalg.lstsq(matrix, np.concatenate([observed(case, *pair) for pair in pairs]), rcond=None)[0]
    errors = sigma * np.sqrt(np.diag(np.linalg.inv(matrix.T @ matrix)))
    assert np.abs([fit.x["a"], fit.x["b"]] - answer) / errors == pytest.approx(0, abs=0.02)
    assert [fit.stderr["a"], fit.stderr["b"]] == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize("seed", long_but(range(12), quick=range(3)))
def test_every_route_gives_the_closed_form(seed):
    case = drawn(seed)
    assert_is_the_closed_form(write(case, sigma=0.1).run(), case, sigma=0.1)
    runs = Path("runs.log").read_text()
    assert_is_the_closed_form(write(case, sigma=0.3).run(revise=True), case, sigma=0.3)
    assert Path("runs.log").read_text() == runs
    assert write(case, sigma=0.3, gain=2).study(revise=True).result().nfev == 0


@pytest.mark.long
@pytest.mark.parametrize("gain_is_in", ["line.py", "gain.py", "gain.txt"])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_an_edit_during_the_study_mixes_no_models(seed, gain_is_in):
    case = drawn(seed)
    write(case, sigma=0.1)
    # Neither of the other files is read before the fifth run.
    later = {"gain.py": "from gain import GAIN", "gain.txt": "GAIN = float(Path('gain.txt').read_text()[7:])"}
    if gain_is_in in later:
        Path(gain_is_in).write_text("GAIN = 1\n")
        reading = (
            f"    GAIN = 1\n    if Path(LOG).read_text().count('run') > 4:\n        {later[gain_is_in]}\n    t = [0.0"
        )
        Path("line.py").write_text(Path("line.py").read_text().replace("    t = [0.0", reading))
        toml = Path("study.toml").read_text().replace('"-IS"', '"-S"')
        toml = toml.replace('"{{load}}"]', f'"{{{{load}}}}"]\nfiles = ["{gain_is_in}"]')
        if gain_is_in == "gain.txt":
            toml = toml.replace('simulate" }', 'simulate", files = ["gain.txt"] }')
        Path("study.toml").write_text(toml)
    edited, original = Path(gain_is_in), Path(gain_is_in).read_text()

    def edit(trial):
        edited.write_text(original.replace("GAIN = 1\n", "GAIN = 1.5\n", 1))

    try:
        so.Case.read("study.toml").run(callback=edit)
    except so.StochoptError as error:
        assert f"{gain_is_in} changed while the study ran" in str(error)
    edited.write_text(original)
    fit = so.Case.read("study.toml").run()
    assert_is_the_closed_form(fit, case, sigma=0.1)
    pairs = [(load, site) for load in case.loads for site in case.sites]
    matrix = np.vstack([design(case, *pair) for pair in pairs])
    for trial in fit.trials:
        assert trial.predictions == pytest.approx(matrix @ [trial.x["a"], trial.x["b"]])
