"""A problem of the PEtab collection as a least-squares black box, simulated by libRoadRunner.

It reads as much of PEtab as the five models in ../shared/data/petab need. Each measurement's noise level is
held at its published value, so the published fit's sum of squares is the one to reach.
"""

import csv
import functools
import math
import operator
from pathlib import Path

import libsbml
import numpy as np
import roadrunner

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "petab"
OPERATIONS = {
    libsbml.AST_PLUS: operator.add,
    libsbml.AST_MINUS: operator.sub,
    libsbml.AST_TIMES: operator.mul,
    libsbml.AST_DIVIDE: np.divide,
    libsbml.AST_POWER: np.power,
    libsbml.AST_FUNCTION_POWER: np.power,
}
roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)


def compiled(node):
    """A formula's tree as a function of a lookup from name to value."""
    if node.isNumber():
        number = node.getValue()
        return lambda lookup: number
    if node.isName():
        return operator.methodcaller("__call__", node.getName())
    terms = [compiled(node.getChild(i)) for i in range(node.getNumChildren())]
    if node.isUMinus():
        return lambda lookup: -terms[0](lookup)
    operation = OPERATIONS[node.getType()]
    return lambda lookup: functools.reduce(operation, [term(lookup) for term in terms])


def formula(text):
    return compiled(libsbml.parseL3Formula(text))


class Model:
    def __init__(self, name):
        def table(kind):
            with next((FOLDER / name).glob(f"{kind}_*.tsv")).open(encoding="utf-8") as lines:
                return list(csv.DictReader(lines, delimiter="\t"))

        self._load(next((FOLDER / name).glob("*.xml")))
        rows, parameters = table("measurementData"), table("parameters")
        observables = {row["observableId"]: row for row in table("observables")}
        self._published = {row["parameterId"]: float(row["nominalValue"]) for row in parameters}
        self._is_log = np.array([observables[r["observableId"]]["observableTransformation"] == "log10" for r in rows])
        self._measured = self._transformed(np.array([float(row["measurement"]) for row in rows]))
        self._sigma = np.array([formula(row["noiseParameters"])(self._published.get) for row in rows])
        self._experiments = [
            self._experiment(condition, rows, observables) for condition in table("experimentalCondition")
        ]
        noise_levels = {row["noiseParameters"] for row in rows}
        free = [row for row in parameters if row["estimate"] == "1" and row["parameterId"] not in noise_levels]
        self.names = [row["parameterId"] for row in free]
        self.low, self.high, self.best = (
            np.array([float(row[column]) for row in free]) for column in ("lowerBound", "upperBound", "nominalValue")
        )
        self.log = np.array([row["parameterScale"] != "lin" for row in free])
        self.squares = float(np.sum(self.residuals(self.best) ** 2))

    def _load(self, path):
        """Initial assignments are made here, since the simulator would compile the model again for each."""
        document = libsbml.readSBML(str(path))
        model = document.getModel()
        self._initial = {each.getSymbol(): compiled(each.getMath()) for each in model.getListOfInitialAssignments()}
        self._symbols = {each.getId(): each.getId() for each in model.getListOfParameters()}
        for species in model.getListOfSpecies():
            name = species.getId()
            self._symbols[name] = name if species.getHasOnlySubstanceUnits() else f"[{name}]"
        for name in self._initial:
            model.removeInitialAssignment(name)
            species = model.getSpecies(name)
            species.setInitialConcentration(1.0) if species else model.getParameter(name).setValue(1.0)
        self._simulator = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
        for setting, value in {
            "relative_tolerance": 1e-8,
            "absolute_tolerance": 1e-12,
            "maximum_num_steps": 5000,
        }.items():
            setattr(self._simulator.integrator, setting, value)

    def _experiment(self, condition, rows, observables):
        """Its settings, its times, the states to record, and for each observable its rows and their formula."""
        own = [i for i, row in enumerate(rows) if row["simulationConditionId"] == condition["conditionId"]]
        times, groups, states = np.unique([0.0, *(float(rows[i]["time"]) for i in own)]), [], set()
        for name, fillings in dict.fromkeys((rows[i]["observableId"], rows[i]["observableParameters"]) for i in own):
            text = observables[name]["observableFormula"]
            for number, filling in enumerate(fillings.split(";"), 1):
                text = text.replace(f"observableParameter{number}_{name}", filling)
            mine = [i for i in own if (rows[i]["observableId"], rows[i]["observableParameters"]) == (name, fillings)]
            groups.append((mine, np.searchsorted(times, [float(rows[i]["time"]) for i in mine]), formula(text)))
            groups[-1][2](lambda symbol: states.add(symbol) or math.pi)
        settings = {name: formula(cell) for name, cell in condition.items() if name in self._symbols and cell}
        return settings, times, sorted(states & self._symbols.keys()), groups

    def _transformed(self, values):
        return np.where(self._is_log, np.log10(np.where(self._is_log, values, 1)), values)

    def residuals(self, x):
        """NaN where the integrator fails."""
        parameters, simulated = (
            self._published | dict(zip(self.names, map(float, x))),
            np.empty(len(self._sigma)),
        )
        with np.errstate(all="ignore"):
            for settings, times, states, groups in self._experiments:
                try:
                    course = self._simulate(
                        parameters | {n: f(parameters.get) for n, f in settings.items()}, times, states
                    )
                except RuntimeError:
                    return np.full(len(simulated), np.nan)
                for rows, places, observable in groups:
                    simulated[rows] = observable((parameters | dict(zip(states, course[places].T))).get)
            return (self._transformed(simulated) - self._measured) / self._sigma

    def _simulate(self, values, times, states):
        simulator, symbols = self._simulator, self._symbols
        simulator.resetAll()
        for name in [name for name in values if name in symbols]:
            simulator[symbols[name]] = values[name]
        for name, assignment in [*self._initial.items()] * 3:  # one may depend on another
            if name not in values:
                simulator[symbols[name]] = float(assignment(lambda symbol: simulator[symbols.get(symbol, symbol)]))
        return np.asarray(simulator.simulate(times=times, selections=[symbols[name] for name in states]))


@functools.cache
def load(name):
    return Model(name)
