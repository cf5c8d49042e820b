"""The problem that a control file of either version states."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import stochopt as so

from .ensemble_options import EnsembleOptions, read_ensemble_options
from .parameters import Parameter, read_parameters
from .paths import is_outside, portable
from .scope import REGULARISATION_MODE, check_scope, note_on_tuning, refuse_group_targets
from .sections import Line, Option, Row, Sections
from .terms import Term, read_terms
from .text import Place, number, quoted

# The rows of `* control data` that matter, each with how many of its words must be there.
_CONTROL_ROWS = (
    (("rstfle", "pestmode"), 2),
    (("npar", "nobs", "npargp", "nprior"), 4),
    (("ntplfle", "ninsfle", "precis", "dpoint"), 2),
)
_REGULARISATION_ROWS = (("phimlim",), ("wfinit", "wfmin", "wfmax"), ("wffac", "wftol", "iregadj"))
_DEFAULT_FACTORS = {"wfinit": 1.0, "wfmin": 1e-10, "wfmax": 1e10}  # as pyemu takes them if they are absent
_EXTREME_FACTOR = 1e50  # times a weight, and squared, it must still be a number
_PAIR = ("pest_file", "model_file")


class Pair(NamedTuple):
    """A template and the input that it writes, or instructions and the output that they read."""

    place: Place
    pest_file: str
    model_file: str


class Target(NamedTuple):
    """Of regularisation: the measurement objective to reach, and the weight factor's start and limits."""

    phimlim: float
    wfinit: float
    wfmin: float
    wfmax: float


@dataclass(frozen=True)
class Control:
    parameters: dict[str, Parameter]
    terms: list[Term]
    commands: list[str]
    inputs: list[Pair]
    outputs: list[Pair]
    precision: str  # PRECIS: "single" or "double"
    point: str  # DPOINT: "point" or "nopoint"
    tables: list[str]  # the external files
    notes: list[str]
    target: Target | None  # None in estimation mode
    forecasts: frozenset[str]  # the observations that are predictions, so that their values mean nothing
    ensemble: EnsembleOptions

    @cached_property
    def adjustable(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters.values() if parameter.is_adjustable]

    @cached_property
    def start(self) -> dict[str, float]:
        """The x that the search begins at."""
        return {parameter.name: parameter.start for parameter in self.adjustable}

    @cached_property
    def observations(self) -> list[Term]:
        return [term for term in self.terms if not term.equation]

    @cached_property
    def groups(self) -> dict[str, list[Term]]:
        """In each, the observations come before the equations."""
        groups: dict[str, list[Term]] = {}
        for term in self.terms:
            groups.setdefault(term.group, []).append(term)
        return groups

    @cached_property
    def weighted_groups(self) -> dict[str, list[Term]]:
        """The groups that are fitted, which are those with a weight above zero. Each is one series."""
        return {name: terms for name, terms in self.groups.items() if any(term.weight for term in terms)}

    @cached_property
    def held_out_groups(self) -> dict[str, list[Term]]:
        """The observations of weight zero that are no forecasts. They are scored, but not fitted."""
        groups: dict[str, list[Term]] = {}
        for term in self.observations:
            if not term.weight and term.name not in self.forecasts:
                groups.setdefault(term.group, []).append(term)
        return groups

    @cached_property
    def penalties(self) -> list[Term]:
        """The weighted terms that stand in for a prior: equations, and in regularisation mode the "regul" groups."""
        is_regularised = self.target is not None
        return [
            term
            for term in self.terms
            if term.weight and (term.equation or (is_regularised and term.is_regularisation))
        ]

    def without_penalties(self) -> "Control":
        """The problem for an ensemble, which has a prior of its own. It has no equations and no regularisation.

        Observations that were penalties are still read. They get no weight and count as forecasts, so none is scored.
        """
        unscored = {term.name for term in self.penalties if not term.equation}
        terms = [term._replace(weight=0.0) if term.name in unscored else term for term in self.observations]
        return replace(self, terms=terms, target=None, forecasts=self.forecasts | unscored)


def read_control(path: Path) -> Control:
    sections = Sections(path)
    options = _control_data(sections) + sections.options
    settings = {option.name: option for option in options}
    mode = settings.get("pestmode")
    is_regularised = mode is not None and re.fullmatch(REGULARISATION_MODE, mode.value, re.I) is not None
    check_scope(sections, options)
    parameters = read_parameters(sections)
    terms = read_terms(sections, parameters)
    inputs, outputs = _pairs(sections, settings.get("ntplfle"))
    control = Control(
        parameters=parameters,
        terms=terms,
        commands=[line.text for line in sections.lines("model command line")],
        inputs=inputs,
        outputs=outputs,
        precision=_choice(settings.get("precis"), "single", "double"),
        point=_choice(settings.get("dpoint"), "point", "nopoint"),
        tables=sections.tables,
        notes=[note_on_tuning(sections, options, is_regularised)],
        target=None,
        forecasts=_forecasts(options),
        ensemble=read_ensemble_options(sections, options),
    )
    _check_counts(control, settings)
    _check_nothing_is_lacking(control, path)
    if is_regularised:
        return _with_regularisation(control, sections, settings)
    return control


def _forecasts(options: list[Option]) -> frozenset[str]:
    lists = [option.value.lower() for option in options if option.name in ("forecasts", "predictions")]
    return frozenset(re.findall(r"""[^\s,'"]+""", ",".join(lists)))


def _check_counts(control: Control, settings: dict[str, Option]) -> None:
    for name, count, what in (
        ("npar", len(control.parameters), "parameters"),
        ("nobs", len(control.observations), "observations"),
        ("nprior", len(control.terms) - len(control.observations), "prior equations"),
        ("ntplfle", len(control.inputs), "template files"),
        ("ninsfle", len(control.outputs), "instruction files"),
    ):
        stated = settings.get(name)
        if stated and _count(stated) != count:
            raise stated.place.error(f"{name.upper()} is {stated.value}, but the number of {what} is {count}.")


def _check_nothing_is_lacking(control: Control, path: Path) -> None:
    for found, what in (
        (control.adjustable, "adjustable parameter"),
        (control.weighted_groups, "observation with a weight above zero"),
        (control.commands, "model command line"),
        (control.inputs, "template file"),
        (control.outputs, "instruction file"),
    ):
        if not found:
            raise so.InvalidValue(f"{path.name} has no {what}.")


def _with_regularisation(control: Control, sections: Sections, settings: dict[str, Option]) -> Control:
    notes = list(control.notes)
    weighted = [term for term in control.terms if term.weight]
    if not any(term.is_regularisation for term in weighted):
        notes.append("No group whose name begins with 'regul' has a weight, so the fit is not regularised.")
        return replace(control, notes=notes)
    refuse_group_targets(sections)
    settings = settings | {option.name: option for option in _regularisation_data(sections)}
    if "iregadj" in settings and number(settings["iregadj"].value):
        notes.append("IREGADJ is set aside: one factor multiplies all the regularisation's own weights.")
    return replace(control, notes=notes, target=_target(settings, weighted))


def _regularisation_data(sections: Sections) -> list[Option]:
    lines = sections.lines("regularisation") or sections.lines("regularization")
    options = []
    for line, columns in zip(lines, _REGULARISATION_ROWS):
        options += _options_in(line.row(columns, needed=1))
    return options


def _options_in(row: Row) -> list[Option]:
    return [Option(row.place, name, value) for name, value in row.cells.items()]


def _target(settings: dict[str, Option], weighted: list[Term]) -> Target:
    place = settings["pestmode"].place
    if "phimlim" not in settings:
        raise place.error("regularisation needs PHIMLIM, as a keyword or in '* regularisation'.")
    if all(term.is_regularisation for term in weighted):
        raise place.error("regularisation needs a weighted observation outside the 'regul' groups.")
    least = _weight_factor(settings, "wfmin")
    most = _weight_factor(settings, "wfmax")
    if least > most:
        at_fault = settings.get("wfmin") or settings["wfmax"]
        raise at_fault.place.error("WFMIN is above WFMAX.")
    start = min(max(_weight_factor(settings, "wfinit"), least), most)
    return Target(_amount(settings["phimlim"]), start, least, most)


def _weight_factor(settings: dict[str, Option], name: str) -> float:
    if name not in settings:
        return _DEFAULT_FACTORS[name]
    return min(max(_amount(settings[name]), 1 / _EXTREME_FACTOR), _EXTREME_FACTOR)


def _amount(option: Option) -> float:
    amount = number(option.value)
    if amount is None or amount < 0:
        raise option.place.error(f"{option.name.upper()} must be 0 or more, not {quoted(option.value)}.")
    return amount


def _control_data(sections: Sections) -> list[Option]:
    """The positional rows and the keyword rows, in one form."""
    options = [
        Option(line.place, line.words[0].lower(), " ".join(line.words[1:]))
        for line in sections.lines("control data keyword")
    ]
    if "control data" not in sections.headings:
        return options
    lines = sections.lines("control data")
    if len(lines) < len(_CONTROL_ROWS):
        raise sections.headings["control data"].error("this section ends before its row with NTPLFLE.")
    for line, (columns, needed) in zip(lines, _CONTROL_ROWS):
        options += _options_in(line.row(columns, needed))
    return options + _after_dpoint(lines[2])


def _after_dpoint(line: Line) -> list[Option]:
    """The rest of the third row is optional: some numbers in a fixed order, and a word anywhere."""
    columns, _ = _CONTROL_ROWS[2]
    rest = line.words[len(columns) :]
    numbers = [word for word in rest if number(word) is not None]
    options = [Option(line.place, name, word) for name, word in zip(("numcom", "jacfile", "messfile"), numbers)]
    return options + [Option(line.place, "obsreref", word) for word in rest if "obsreref" in word.lower()]


def _count(option: Option) -> int:
    count = number(option.value)
    if count is None or count < 0 or not count.is_integer():
        raise option.place.error(f"{option.name.upper()} must be a count, not {quoted(option.value)}.")
    return int(count)


def _choice(option: Option | None, default: str, other: str) -> str:
    if option is None:
        return default
    if option.value.lower() not in (default, other):
        raise option.place.error(f"{option.name.upper()} must be {default} or {other}, not {quoted(option.value)}.")
    return option.value.lower()


def _pairs(sections: Sections, ntplfle: Option | None) -> tuple[list[Pair], list[Pair]]:
    """The pairs of the templates, and those of the instructions. The older section lists both, templates first."""
    both = sections.rows("model input/output", _PAIR)
    if both and not ntplfle:
        raise both[0].place.error("without NTPLFLE, list these under '* model input' and '* model output'.")
    split = _count(ntplfle) if ntplfle else 0
    inputs = both[:split] + sections.rows("model input", _PAIR)
    outputs = both[split:] + sections.rows("model output", _PAIR)
    return [_pair(row) for row in inputs], [_pair(row) for row in outputs]


def _pair(row: Row) -> Pair:
    pest_file, model_file = (portable(row.text(column)) for column in _PAIR)
    if is_outside(model_file) or model_file == ".":
        raise row.place.error(
            f"the model file {quoted(model_file)} is not inside the case's folder, so runs could not each "
            "have their own. Move the control file up, or the model down."
        )
    return Pair(row.place, pest_file, model_file)
