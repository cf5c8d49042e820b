"""Small problems, the edits that a user makes to them, and what each should give, worked out without stochopt.

A problem is plain immutable data. An edit is a function from a problem and a `random.Random` to another problem.
"""

import collections
import enum
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

GRID = np.arange(0, 4.5, 0.5)  # the times at which the model reports
OBJECTIVE_TIME = 1.0
HIGHEST_SAFE_A = 4.6  # the model crashes beyond it, and at any negative load
CRASHING_LOAD = -1.0
HUBER_DELTA = 1.345
TRUTH = {"a": 2.2, "k": 1.3, "c": 0.3}

SERIES_NAMES = ("head", "flow", "u", "v", "the output")  # a name decides nothing, so some of them mislead
EXPERIMENT_NAMES = ("low", "high", "spare", "u", "the output")
KEYS = ((0.5, 1.0, 2.0, 3.0), (0.5, 1.0, 2.0), (0.25, 1.5, 2.75, 4.0), (1.0, 2.0, 3.5), (0.0, 0.5, 1.0, 2.0, 3.0))
BOUNDS = {"a": ((0, 5), (0, 2), (1, 4), (0, 8)), "k": ((0, 4), (0, 1), (1, 3)), "c": ((-1, 2), (0, 1), (-1, 0.25))}
FIXED_VALUES = {"k": (2.0, 1.25, 0.5), "c": (0.5, 0.25), "load": (1.0, 2.0)}  # some are the middle of some bounds
DIVISORS = {"a / 4": 4, "a / 8": 8}  # by the formula of a derived c
CONSTRAINTS = {"a + k <= 4.5": lambda x: x["a"] + x["k"] - 4.5, "a >= 0.75 * k": lambda x: 0.75 * x["k"] - x["a"]}


class Style(enum.Enum):
    """How the model gives its outputs. It stays the same through a chain of edits."""

    FILE = "a study file, whose simulator prints a table"
    NAMED = "a Python function that returns a dict"
    LISTED = "a Python function that returns a list, or a number"
    KEYLESS = "a Python function that returns its values at the observations' keys, without the keys"


class Version(NamedTuple):
    """Of the simulator. The gain and the note are in its template, and the drift is in its program."""

    gain: float = 1.0
    drift: float = 0.0
    note: int = 0  # a comment, which alters no result


class Source(NamedTuple):
    """Which of the model's outputs is read."""

    column: str
    layer: int = 1


@dataclass(frozen=True)
class Table:
    name: str
    source: Source
    keys: tuple[float, ...]
    values: tuple[float, ...]
    sigma: float = 0.05
    weight: float = 1.0
    last_row: str = ""  # "period" or "validation", if one of those keeps it from the fit

    @property
    def ranges(self):
        """As keywords of its series."""
        ends = {"": {}, "period": {"period": [self.keys[0], self.keys[-2]]}}
        return ends.get(self.last_row, {"validation": [self.keys[-1]] * 2})


@dataclass(frozen=True)
class Experiment:
    name: str  # empty in a study that has no experiments
    load: float | None  # None leaves the fixed parameter of that name as it is
    tables: tuple[Table, ...]
    is_joined: bool = False  # whether a study file has its two tables as one, with a list of columns


@dataclass(frozen=True)
class Objective:
    name: str
    source: Source
    direction: str = "minimize"


@dataclass(frozen=True)
class Forecast:
    """A study file's prediction of the column w, which is never observed."""

    at: float
    load: float | None


@dataclass(frozen=True)
class Problem:
    style: Style
    # In order, each with its bounds, its fixed value or its formula. `a` is always free, and `load` is always fixed.
    parameters: tuple[tuple[str, tuple[float, float] | float | str], ...]
    constraints: tuple[str, ...] = ()
    experiments: tuple[Experiment, ...] = ()
    objectives: tuple[Objective, ...] = ()
    has_sigma: bool = True
    criterion: str = "least-squares"
    prior: tuple[float, float] | None = None  # of a
    version: Version = Version()
    forecast: Forecast | None = None

    @property
    def is_fit(self):
        return bool(self.experiments)

    @property
    def has_experiments(self):
        return self.is_fit and self.experiments[0].name != ""

    def load_of(self, experiment):
        if experiment.load is None:
            return dict(self.parameters)["load"]
        return experiment.load


# What a problem should give


def crashes(x):
    return x["load"] < 0 or x["a"] > HIGHEST_SAFE_A


def output(source, x, version, t):
    """The model. Every output depends on every value, and on the version."""
    t = np.asarray(t)
    size = version.gain * source.layer * x["load"] * x["a"]
    curves = {"u": np.exp(-x["k"] * t), "v": t / (1 + x["k"] * t), "w": 1 / (1 + x["k"] + t)}
    return size * curves[source.column] + x["c"] + version.drift * t


def interpolated(source, x, version, keys):
    return np.interp(keys, GRID, output(source, x, version, GRID))


def predictions_at(problem, x):
    """An array for each table, in the order of the experiments."""
    return [
        interpolated(table.source, x | {"load": problem.load_of(experiment)}, problem.version, table.keys)
        for experiment in problem.experiments
        for table in experiment.tables
    ]


def losses(criterion, z):
    if criterion == "absolute":
        return np.abs(z)
    if criterion == "huber":
        return np.where(np.abs(z) <= HUBER_DELTA, z**2, 2 * HUBER_DELTA * np.abs(z) - HUBER_DELTA**2)
    return z**2


def misfit_at(problem, x):
    tables = [table for experiment in problem.experiments for table in experiment.tables]
    total = 0.0
    for table, predicted in zip(tables, predictions_at(problem, x)):
        errors = (predicted - table.values)[: -1 if table.last_row else None]
        if problem.has_sigma:
            errors = errors / table.sigma
        total += table.weight * losses(problem.criterion, errors).sum()
    if problem.prior:
        mean, deviation = problem.prior
        total += ((x["a"] - mean) / deviation) ** 2
    return total


def objectives_at(problem, x):
    return [float(output(each.source, x, problem.version, OBJECTIVE_TIME)) for each in problem.objectives]


def completed(problem, x):
    """The free values of x, with the problem's own fixed and derived ones."""
    values = {}
    for name, setting in problem.parameters:
        if isinstance(setting, tuple):
            values[name] = x[name]
        elif isinstance(setting, str):
            values[name] = x["a"] / DIVISORS[setting]
        else:
            values[name] = setting
    return values


def is_allowed(problem, x):
    """Whether x is within the bounds and meets the constraints, but for rounding."""
    for name, setting in problem.parameters:
        if isinstance(setting, tuple) and not setting[0] <= x[name] <= setting[1]:
            return False
    return all(CONSTRAINTS[formula](x) <= 1e-6 for formula in problem.constraints)


def needs(problem):
    """For each call that a trial takes: its load, and the set of what is read from it."""
    if not problem.is_fit:
        return [(dict(problem.parameters)["load"], frozenset(each.source for each in problem.objectives))]
    return [(problem.load_of(each), frozenset(read_for(each, problem.style))) for each in problem.experiments]


def request_at(problem, load):
    """All that is asked of the calls at this load, down to the observations' keys."""
    asked = {each.source for each in problem.objectives}
    for experiment in problem.experiments:
        if problem.load_of(experiment) == load:
            asked |= {(table.source, table.keys, is_written_as_one(experiment)) for table in experiment.tables}
    return frozenset(asked)


def read_for(experiment, style):
    if style is Style.KEYLESS:
        return experiment.tables[0].keys
    if style is not Style.FILE:
        return ["all that the function returns"]
    sources = [table.source for table in experiment.tables]
    if is_written_as_one(experiment):
        sources.append(Source("the whole table", sources[0].layer))
    return sources


def is_written_as_one(experiment):
    if not experiment.is_joined or [table.source.column for table in experiment.tables] != ["u", "v"]:
        return False
    return (
        len(
            {(table.source.layer, table.keys, table.sigma, table.weight, table.last_row) for table in experiment.tables}
        )
        == 1
    )


def meaning(problem, with_sources=True):
    """What decides the values and the answer, but for the version: no name, order, layout or prediction."""
    tables = collections.Counter(
        (
            problem.load_of(experiment),
            table.source if with_sources else None,
            table.keys,
            table.values[:-1] if table.last_row else table.values,  # a row that is not fitted decides nothing
            table.weight,
            table.last_row,
            sigma_of(table, problem),
        )
        for experiment in problem.experiments
        for table in experiment.tables
    )
    objectives = {(each.source, each.direction, dict(problem.parameters)["load"]) for each in problem.objectives}
    parameters = {name: setting for name, setting in problem.parameters if name != "load"}
    return parameters, set(problem.constraints), tables, objectives, problem.criterion, problem.prior


def sigma_of(table, problem):
    if problem.has_sigma:
        return table.sigma
    return None


# Edits of the parameters


def another(options, present, dice):
    return dice.choice([option for option in options if option != present])


def with_parameter(problem, name, setting):
    return replace(problem, parameters=tuple((dict(problem.parameters) | {name: setting}).items()))


def free_parameters(problem):
    return [name for name, setting in problem.parameters if isinstance(setting, tuple)]


def move_bounds(problem, dice):
    name = dice.choice(free_parameters(problem))
    return with_parameter(problem, name, dice.choice(BOUNDS[name]))


def free_a_parameter(problem, dice):
    name = dice.choice(["k", "c"])
    return with_parameter(problem, name, BOUNDS[name][0])


def fix_a_parameter(problem, dice):
    """Or give a fixed one another value."""
    name = dice.choice(list(FIXED_VALUES))
    return with_parameter(problem, name, dice.choice(FIXED_VALUES[name]))


def derive_a_parameter(problem, dice):
    return with_parameter(problem, "c", dice.choice(list(DIVISORS)))


def reorder_parameters(problem, dice):
    return replace(problem, parameters=shuffled(problem.parameters, dice))


def change_constraints(problem, dice):
    return replace(problem, constraints=another([(), *zip(CONSTRAINTS)], problem.constraints, dice))


def shuffled(items, dice):
    return tuple(dice.sample(items, len(items)))


def with_one_changed(items, dice, change):
    index = dice.randrange(len(items))
    return (*items[:index], change(items[index]), *items[index + 1 :])


def renamed(items, names, dice):
    """New names for all, so that some may swap theirs."""
    return tuple(replace(item, name=name) for item, name in zip(items, dice.sample(names, len(items))))


# Edits of the observations


def measured(source, load, keys, dice):
    exact = output(source, TRUTH | {"load": abs(load)}, Version(), keys)
    return tuple(round(value + dice.gauss(0, 0.05), 3) for value in exact.tolist())


def new_tables(style, load, keys, dice):
    columns = ["u", "v"]
    if style is Style.KEYLESS or (style is not Style.LISTED and dice.random() < 0.5):
        columns = ["u"]
    return tuple(Table(column, Source(column), keys, measured(Source(column), load, keys, dice)) for column in columns)


def with_an_experiment(problem, dice, change):
    return replace(problem, experiments=with_one_changed(problem.experiments, dice, change))


def with_tables(problem, dice, change):
    return with_an_experiment(problem, dice, lambda each: replace(each, tables=change(each.tables)))


def with_a_table(problem, dice, change):
    return with_tables(problem, dice, lambda tables: with_one_changed(tables, dice, change))


def change_a_sigma(problem, dice):
    return with_a_table(problem, dice, lambda table: replace(table, sigma=another((0.05, 0.2, 1), table.sigma, dice)))


def give_or_drop_the_sigmas(problem, dice):
    return replace(problem, has_sigma=not problem.has_sigma)


def change_a_weight(problem, dice):
    return with_a_table(problem, dice, lambda table: replace(table, weight=another((1, 4), table.weight, dice)))


def hold_out_a_row(problem, dice):
    """Or fit it again. A keyless function's stored values say nothing of a new row, fitted or not."""
    if problem.style is Style.KEYLESS:
        return problem
    return with_a_table(problem, dice, lambda table: replace(table, last_row=dice.choice(["", "period", "validation"])))


def change_the_criterion(problem, dice):
    return replace(problem, criterion=another(("least-squares", "huber", "absolute"), problem.criterion, dice))


def change_the_prior(problem, dice):
    return replace(problem, prior=another((None, (2.0, 0.5), (3.0, 0.1)), problem.prior, dice))


def correct_a_value(problem, dice):
    def corrected(table):
        return replace(table, values=with_one_changed(table.values, dice, lambda value: value + 0.125))

    return with_a_table(problem, dice, corrected)


def change_the_keys(problem, dice):
    """A row keeps its value if it keeps its key. So do all, if there are as many as before."""
    keys = dice.choice(KEYS)

    def moved(table):
        if len(keys) == len(table.keys):
            return replace(table, keys=keys)
        return replace(table, keys=keys, values=tuple(np.interp(keys, table.keys, table.values).tolist()))

    if problem.style is not Style.KEYLESS:
        return with_a_table(problem, dice, moved)
    # A keyless function cannot tell the experiments apart, so they share their keys.
    experiments = tuple(replace(each, tables=tuple(map(moved, each.tables))) for each in problem.experiments)
    return replace(problem, experiments=experiments)


def any_source(style, dice):
    if style is Style.FILE:
        return Source(dice.choice("uv"), dice.choice([1, 2]))
    return Source(dice.choice("uv"))


def read_another_output(problem, dice):
    def changed(each):
        return replace(each, source=any_source(problem.style, dice))

    if problem.is_fit:
        return with_a_table(problem, dice, changed)
    return replace(problem, objectives=with_one_changed(problem.objectives, dice, changed))


def add_or_remove_a_table(problem, dice):
    def changed(tables):
        if len(tables) > 1:
            return (dice.choice(tables),)
        source, keys = any_source(problem.style, dice), dice.choice(KEYS)
        return (*tables, Table(dice.choice(SERIES_NAMES), source, keys, measured(source, 1, keys, dice)))

    return with_tables(problem, dice, changed)


def split_or_join_tables(problem, dice):
    def changed(experiment):
        if is_written_as_one(experiment):
            return replace(experiment, is_joined=False)
        first = experiment.tables[0]
        pair = [replace(first, name=column, source=Source(column, first.source.layer)) for column in "uv"]
        return replace(experiment, tables=tuple(pair), is_joined=True)

    return with_an_experiment(problem, dice, changed)


def rename_series(problem, dice):
    return with_tables(problem, dice, lambda tables: renamed(tables, SERIES_NAMES, dice))


def reorder_series(problem, dice):
    return with_tables(problem, dice, lambda tables: tables[::-1])


# Edits of the experiments


def with_another_experiment(problem, load, dice):
    """A study that had none gets a name for its present observations too."""
    experiments = problem.experiments
    if not problem.has_experiments:
        experiments = renamed(experiments, EXPERIMENT_NAMES, dice)
    name = dice.choice([name for name in EXPERIMENT_NAMES if name not in [each.name for each in experiments]])
    added = Experiment(name, load, new_tables(problem.style, load, experiments[0].tables[0].keys, dice))
    place = dice.randint(0, len(experiments))
    return replace(problem, experiments=(*experiments[:place], added, *experiments[place:]))


def add_an_experiment(problem, dice):
    return with_another_experiment(problem, dice.choice([1.0, 2.0, 3.0]), dice)


def add_an_experiment_that_crashes(problem, dice):
    return with_another_experiment(problem, CRASHING_LOAD, dice)


def remove_an_experiment(problem, dice):
    """The last one becomes the observations of a study that has no experiments."""
    if len(problem.experiments) == 1:
        return replace(problem, experiments=(replace(problem.experiments[0], name="", load=None),))
    gone = dice.choice(problem.experiments)
    return replace(problem, experiments=tuple(each for each in problem.experiments if each is not gone))


def change_inputs(problem, dice):
    if not problem.has_experiments:
        return problem
    return with_an_experiment(problem, dice, lambda each: replace(each, load=dice.choice([None, 1.0, 2.0, 3.0])))


def rename_experiments(problem, dice):
    return replace(problem, experiments=renamed(problem.experiments, EXPERIMENT_NAMES, dice))


def reorder_experiments(problem, dice):
    return replace(problem, experiments=shuffled(problem.experiments, dice))


# Edits of the objectives


def rename_objectives(problem, dice):
    return replace(problem, objectives=renamed(problem.objectives, SERIES_NAMES, dice))


def reorder_objectives(problem, dice):
    return replace(problem, objectives=problem.objectives[::-1])


def turn_an_objective(problem, dice):
    def turned(objective):
        return replace(objective, direction=another(("minimize", "maximize"), objective.direction, dice))

    return replace(problem, objectives=with_one_changed(problem.objectives, dice, turned))


# Edits of the simulator


def change_the_template(problem, dice):
    return replace(problem, version=problem.version._replace(gain=another((1.0, 2.0), problem.version.gain, dice)))


def change_the_program(problem, dice):
    return replace(problem, version=problem.version._replace(drift=another((0.0, 0.25), problem.version.drift, dice)))


def change_a_comment(problem, dice):
    return replace(problem, version=problem.version._replace(note=another(range(3), problem.version.note, dice)))


def change_the_prediction(problem, dice):
    return replace(problem, forecast=Forecast(dice.choice([1.25, 3.0]), dice.choice([None, None, 2.0, 5.0])))


OF_PARAMETERS = (
    *(move_bounds, free_a_parameter, fix_a_parameter),
    *(derive_a_parameter, reorder_parameters, change_constraints),
)
OF_FITS = (
    *(change_a_sigma, give_or_drop_the_sigmas, change_a_weight, change_the_criterion, change_the_prior),
    *(correct_a_value, change_the_keys, read_another_output, add_or_remove_a_table, rename_series, reorder_series),
    hold_out_a_row,
    *(add_an_experiment, remove_an_experiment, change_inputs, rename_experiments, reorder_experiments),
)
OF_OBJECTIVES = (rename_objectives, reorder_objectives, turn_an_objective, read_another_output)
OF_SIMULATORS = (change_the_template, change_the_program, change_a_comment)


def edits_of(problem):
    edits = list(OF_PARAMETERS)
    edits += OF_FITS if problem.is_fit else OF_OBJECTIVES
    if problem.style is Style.FILE:
        edits += OF_SIMULATORS
    if problem.style is Style.FILE and problem.is_fit:
        edits += [split_or_join_tables, change_the_prediction]
    return edits


# Drawing problems


def as_the_model_has_it(items, style):
    """A Python function's outputs go by the names that it returns, and otherwise by position."""
    if style is Style.FILE:
        return items
    if style is Style.NAMED:
        return tuple(replace(item, name=item.source.column) for item in items)
    return tuple(replace(item, source=Source(column)) for item, column in zip(items, "uv"))


def is_valid(problem):
    """Whether a fresh study would take it, and its reference is beyond doubt."""
    for items in (problem.objectives, *(each.tables for each in problem.experiments)):
        if len({item.name for item in items}) < len(items):
            return False
    returned = {Style.LISTED: 2, Style.KEYLESS: 1}.get(problem.style)
    if returned and any(len(each.tables) != returned for each in problem.experiments):
        return False
    if problem.criterion != "least-squares":
        weights = {table.weight for each in problem.experiments for table in each.tables}
        return problem.has_sigma and weights == {1} and not problem.prior
    return problem.has_sigma or not problem.prior


def edited(problem, edit, dice):
    """The problem after this edit, or as it was if the result would not be valid."""
    if edit in (add_an_experiment, add_an_experiment_that_crashes) and len(problem.experiments) >= 3:
        return problem
    new, style = edit(problem, dice), problem.style
    experiments = tuple(replace(each, tables=as_the_model_has_it(each.tables, style)) for each in new.experiments)
    new = replace(new, experiments=experiments, objectives=as_the_model_has_it(new.objectives, style))
    return new if is_valid(new) else problem


def after_some_edits(problem, count, dice):
    """Gives the problem after so many edits that each changed something, and their names."""
    names = []
    while len(names) < count:
        edit = dice.choice(edits_of(problem))
        new = edited(problem, edit, dice)
        if new != problem:
            names.append(edit.__name__)
        problem = new
    return problem, names


def first_problem(dice):
    """Mostly fits, and mostly in Python, which is quicker. No experiment of it crashes."""
    (style,) = dice.choices(list(Style), weights=[4, 8, 5, 5])
    problem = Problem(style, (("a", BOUNDS["a"][0]), ("k", BOUNDS["k"][0]), ("c", 0.25), ("load", 1.0)))
    if style is not Style.KEYLESS and dice.random() < 0.25:
        objectives = (Objective("u", Source("u")), Objective("v", Source("v"), "maximize"))
        problem = replace(problem, objectives=objectives[: dice.choice([1, 2, 2])])
        if style is Style.NAMED:
            problem = replace(problem, objectives=objectives)
    else:
        problem = replace(problem, experiments=(Experiment("", None, new_tables(style, 1, KEYS[0], dice)),))
        if dice.random() < 0.4:
            problem = edited(problem, add_an_experiment, dice)
        if style is Style.FILE and dice.random() < 0.3:
            problem = edited(problem, split_or_join_tables, dice)
    return after_some_edits(problem, dice.randint(0, 2), dice)[0]
