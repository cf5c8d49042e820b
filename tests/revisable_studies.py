"""A stored study of a problem from `revisable_fits`, as a user drives it: from Python, or by a study file.

Both kinds have the same methods, use only the public interface, and log every call of their model.
"""

import contextlib
import io
import json
import os
import shutil
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np
from revisable_fits import (
    GRID,
    HIGHEST_SAFE_A,
    OBJECTIVE_TIME,
    Source,
    Style,
    Version,
    crashes,
    interpolated,
    is_written_as_one,
    output,
    sigma_of,
)

import stochopt as so
from stochopt.cli import main

MOST_CALLS = 300  # in one step; more can only be a loop that never ends
NAMES = ("a", "k", "c", "load")


class Call(NamedTuple):
    """One call of the model that ran to its end."""

    version: Version
    values: tuple[float, ...]  # in the order of NAMES
    seed: int | None = None  # a Python function is not told it

    @property
    def x(self):
        return dict(zip(NAMES, self.values))


def values_of(x):
    return tuple(float(x[name]) for name in NAMES)


class Refused(Exception):
    """A command ended with the status for bad input."""


def command(*arguments):
    """Runs a command in this process, and gives what it printed."""
    printed, said = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(said):
        status = main([str(argument) for argument in arguments])
    if status == 2:
        raise Refused(said.getvalue())
    assert status in (0, 1), said.getvalue()
    return printed.getvalue()


class PythonStudy:
    def __init__(self, folder, problem):
        self.database, self.problem = folder / "study.db", problem
        self._calls, self._calls_before_stop = [], None

    def write(self, problem):
        self.problem = problem

    def new_calls(self):
        calls, self._calls = self._calls, []
        return calls

    def open(self, **options):
        problem = self.problem
        if problem.is_fit:
            return so.Calibration(self._space(), self._observed(), **self._settings(), **options)
        return so.Study(self._space(), direction=self._direction(), **self._settings(), **options)

    def run(self, budget, revise=False):
        space, settings = self._space(), self._settings() | {"budget": budget, "revise": revise}
        if self.problem.is_fit:
            so.calibrate(self._model, space, self._observed(), **settings)
        elif len(self.problem.objectives) > 1:
            so.pareto(self._model, space, self._direction(), **settings)
        elif self._direction() == "maximize":
            so.maximize(self._model, space, **settings)
        else:
            so.minimize(self._model, space, **settings)

    def run_and_stop(self, budget, calls):
        """Ctrl-C comes after so many calls."""
        self._calls_before_stop = calls
        with contextlib.suppress(KeyboardInterrupt):
            self.run(budget)
        self._calls_before_stop = None

    def tell(self, study, trial, most_experiments=None):
        """Make the calls that a trial still needs, or only the first few, and tell each."""
        if not self.problem.has_experiments:
            study.tell(trial, self._output(trial.x))
            return
        for name in list(study.jobs(trial))[:most_experiments]:
            if name in study.jobs(trial):  # a failure ends the trial
                study.tell(trial, self._output(study.jobs(trial)[name]), experiment=name)

    def predict(self):
        """Gives the prediction, and what it should be. A function is run afresh each time, so it logs nothing."""
        fit = self.open().result()
        if self.problem.style is Style.NAMED and not self.problem.has_experiments:
            return fit.predict("w").value, output(Source("w"), fit.x, Version(), GRID)

        def quantity(x):
            return output(Source("w"), x, Version(), 1.0)

        return fit.predict(quantity).value, quantity(fit.x)

    def sample(self, budget):
        self.open().result().sample(self._model, budget)

    def read(self):
        kind = so.Calibration if self.problem.is_fit else so.Study
        repr(kind.open(self.database).result())
        repr(self.open().result())

    def _model(self, x):
        if len(self._calls) == self._calls_before_stop:
            raise KeyboardInterrupt
        returned = self._output(x)
        if crashes(x):
            raise so.RunFailed("the solver diverged")
        return returned

    def _output(self, x):
        """Where the model crashes, every number is NaN."""
        assert len(self._calls) < MOST_CALLS, "the calls never end"
        self._calls.append(Call(Version(), values_of(x)))
        if crashes(x):
            x = x | {"c": np.nan}
        if self.problem.is_fit:
            return self._curves(x)
        return self._objectives(x)

    def _curves(self, x):
        if self.problem.style is Style.KEYLESS:
            return interpolated(Source("u"), x, Version(), self.problem.experiments[0].tables[0].keys)
        curves = {column: (GRID, output(Source(column), x, Version(), GRID)) for column in "uvw"}
        if self.problem.style is Style.NAMED:
            return curves
        return [curves["u"], curves["v"]]

    def _objectives(self, x):
        values = {column: float(output(Source(column), x, Version(), OBJECTIVE_TIME)) for column in "uv"}
        if len(self.problem.objectives) == 1:
            return values["u"]
        if self.problem.style is Style.NAMED:
            return values
        return list(values.values())

    def _space(self):
        space = dict(self.problem.parameters)
        if isinstance(space["c"], str):
            space["c"] = so.Derived(space["c"])
        return space

    def _direction(self):
        objectives = self.problem.objectives
        if len(objectives) == 1:
            return objectives[0].direction
        return {each.name: each.direction for each in objectives}

    def _settings(self):
        problem = self.problem
        settings = {"path": self.database, "seed": 1, "constraints": list(problem.constraints)}
        if problem.is_fit:
            settings["criterion"] = problem.criterion
        if problem.prior:
            settings["priors"] = {"a": problem.prior}
        if problem.has_experiments:
            settings["experiments"] = {each.name: inputs_of(each) for each in problem.experiments}
        return settings

    def _observed(self):
        observed = {each.name: self._series_of(each) for each in self.problem.experiments}
        if self.problem.has_experiments:
            return observed
        return observed[""]

    def _series_of(self, experiment):
        series = [
            so.Series(
                np.array(table.values),
                keys=np.array(table.keys),
                sigma=sigma_of(table, self.problem),
                weight=table.weight,
                name=table.name,
                **table.ranges,
            )
            for table in experiment.tables
        ]
        if self.problem.style is Style.NAMED:
            return {table.name: each for table, each in zip(experiment.tables, series)}
        if self.problem.style is Style.LISTED:
            return series
        return series[0]


def inputs_of(experiment):
    """Of an experiment, or of a prediction."""
    if experiment.load is None:
        return {}
    return {"load": experiment.load}


# The simulator is the model of `revisable_fits.output`. It is in awk where there is one, which starts ten times sooner.
HAS_AWK = os.name == "posix" and shutil.which("awk") is not None
TEMPLATE = "{{a}} {{k}} {{c}} {{load}} {{seed}} %(gain)r\n# note %(note)d\n"
IN_AWK = """
NR == 1 { line = $0; a = $1; k = $2; c = $3; load = $4; gain = $6 }
NR == 2 { note = $3 }
END {
    drift = %(drift)r
    print line, drift, note >> %(log)s
    if (load < 0 || a > %(highest)r) exit 1
    print "t,layer,u,v,w"
    for (layer = 1; layer <= 2; layer++) for (t = 0; t <= 4; t += 0.5) {
        size = gain * layer * load * a
        base = c + drift * t
        u = size * exp(-k * t) + base; v = size * t / (1 + k * t) + base; w = size / (1 + k + t) + base
        printf "%%.1f,%%d,%%.17g,%%.17g,%%.17g\\n", t, layer, u, v, w
    }
}
"""
IN_PYTHON = """
import math, sys
line, comment = open(sys.argv[1]).read().splitlines()
a, k, c, load, seed, gain = map(float, line.split())
drift = %(drift)r
with open(%(log)s, "a") as log:
    print(line, drift, comment.split()[2], file=log)
if load < 0 or a > %(highest)r:
    sys.exit(1)
print("t,layer,u,v,w")
for layer in (1, 2):
    for t in (step / 2 for step in range(9)):
        curves = math.exp(-k * t), t / (1 + k * t), 1 / (1 + k + t)
        print(t, layer, *(gain * layer * load * a * curve + c + drift * t for curve in curves), sep=",")
"""
if HAS_AWK:
    PROGRAM, COMMAND = IN_AWK, ["awk", "-f", "model.sim", "model.in"]
else:
    PROGRAM, COMMAND = IN_PYTHON, ["{{python}}", "-I", "-S", "model.sim", "model.in"]


class StopsAfter(Executor):
    """Runs so many jobs on the spot. Then Ctrl-C comes, before the next one starts."""

    def __init__(self, jobs):
        self._left = jobs

    def submit(self, function, /, *arguments, **options):
        if self._left == 0:
            raise KeyboardInterrupt
        self._left -= 1
        future = Future()
        try:
            future.set_result(function(*arguments, **options))
        except Exception as error:
            future.set_exception(error)
        return future


class FileStudy:
    def __init__(self, folder, problem):
        self._folder, self._file, self._log = folder, folder / "study.toml", folder / "calls.txt"
        self.database = folder / "study.db"
        self._log.touch()
        self.write(problem)

    def write(self, problem):
        self.problem = problem
        fillings = problem.version._asdict() | {"log": json.dumps(str(self._log)), "highest": HIGHEST_SAFE_A}
        (self._folder / "model.tpl").write_text(TEMPLATE % fillings)
        (self._folder / "model.sim").write_text(PROGRAM % fillings)
        lines = [f"{key} = {as_toml(value)}\n" for key, value in self._document().items()]
        self._file.write_text("".join(lines))

    def new_calls(self):
        calls = []
        for line in self._log.read_text().splitlines():
            *values, seed, gain, drift, note = map(float, line.split())
            calls.append(Call(Version(gain, drift, int(note)), tuple(values), int(seed)))
        self._log.write_text("")
        assert len(calls) < MOST_CALLS, "the calls never end"
        return calls

    def open(self, **options):
        return so.Case.read(self._file).study(**options)

    def run(self, budget, revise=False):
        flags = {False: [], True: ["--revise"], "keep": ["--keep-runs"]}[revise]
        command("run", self._file, "--budget", budget, *flags)

    def run_and_stop(self, budget, calls):
        with contextlib.suppress(KeyboardInterrupt):
            so.Case.read(self._file).run(budget=budget, executor=StopsAfter(calls), workers=1)

    def predict(self):
        """Gives the prediction, and what it should be."""
        problem = self.problem
        printed = json.loads(command("predict", self._file, "--json"))
        x = self.open().result().x | {"load": problem.load_of(problem.experiments[0])} | inputs_of(problem.forecast)
        expected = interpolated(Source("w"), x, problem.version, [problem.forecast.at])
        return printed["predictions"]["forecast"]["value"], expected

    def sample(self, budget):
        command("sample", self._file, "--budget", budget)

    def read(self):
        command("status", self._file)
        command("export", self._file, self._folder / "trials.csv")

    def _document(self):
        problem = self.problem
        document = {
            "seed": 1,
            "constraints": problem.constraints,
            "parameters": {name: self._parameter(name, setting) for name, setting in problem.parameters},
            "simulator": {"command": COMMAND, "templates": {"model.in": "model.tpl"}},
        }
        if not problem.is_fit:
            return document | {"objectives": [self._objective(each) for each in problem.objectives]}
        document["criterion"] = problem.criterion
        experiments = [
            {"name": each.name, "inputs": inputs_of(each), "observations": self._observations(each, number)}
            for number, each in enumerate(problem.experiments)
        ]
        if problem.has_experiments:
            document["experiments"] = experiments
        else:
            document["observations"] = experiments[0]["observations"]
        if problem.forecast:
            forecast = {"name": "forecast", "output": reading_of(Source("w")), "key": "t", "at": [problem.forecast.at]}
            document["predictions"] = [forecast | {"inputs": inputs_of(problem.forecast)}]
        return document

    def _parameter(self, name, setting):
        if isinstance(setting, str):
            return {"formula": setting}
        if name == "a" and self.problem.prior:
            return {"low": setting[0], "high": setting[1], "prior": self.problem.prior}
        return setting

    def _objective(self, objective):
        reading = reading_of(objective.source)
        reading["where"]["t"] = OBJECTIVE_TIME
        return {"name": objective.name, "direction": objective.direction, "output": reading}

    def _observations(self, experiment, number):
        """Writes the experiment's CSV files, and gives its tables of the study file."""
        if is_written_as_one(experiment):
            u, v = experiment.tables
            entry = self._entry(u, f"measured-{number}.csv", {"u": u.values, "v": v.values})
            return [entry | {"column": ["u", "v"], "output": {"where": {"layer": u.source.layer}}}]
        return [
            self._entry(table, f"measured-{number}-{place}.csv", {"value": table.values})
            | {"column": "value", "name": table.name, "output": reading_of(table.source)}
            for place, table in enumerate(experiment.tables)
        ]

    def _entry(self, table, file, columns):
        rows = [["t", *columns], *zip(table.keys, *columns.values())]
        (self._folder / file).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        entry = {"file": file, "key": "t", "weight": table.weight, "decimal": ".", **table.ranges}
        if self.problem.has_sigma:
            entry["sigma"] = table.sigma
        return entry


def reading_of(source):
    return {"column": source.column, "where": {"layer": source.layer}}


def as_toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value)


def study_of(problem, folder):
    if problem.style is Style.FILE:
        return FileStudy(folder, problem)
    return PythonStudy(folder, problem)
