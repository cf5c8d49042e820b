"""The problem that a control file of either version states."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import stochopt as so

from .parameters import Parameter, read_parameters
from .paths import is_outside, portable
from .scope import REGULARISATION_MODE, check_settings, refuse_group_targets
from .sections import Option, Row, Sections
from .terms import Term, read_terms
from .text import Place, number, quoted

# The rows of `* control data` that matter, each with how many of its words must be there.
_CONTROL_ROWS = (
    (("rstfle", "pestmode"), 2),
    (("npar", "nobs", "npargp", "nprior"), 4),
    (("ntplfle", "ninsfle", "precis", "dpoint"), 2),
)
_REGULARISATION_ROWS = (("phimlim",), ("wfinit", "wfmin", "wfmax"), ("wffac", "wftol", "iregadj"))
_WEIGHT_FACTORS = {"wfinit": 1.0, "wfmin": 1e-10, "wfmax": 1e10}  # as pyemu takes them if they are absent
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
    precision: str
    point: str
    tables: list[str]
    notes: list[str]
    target: Target | None  # None in estimation mode


def read_control(path: Path) -> Control:
    sections = Sections(path)
    options = _control_data(sections) + sections.options
    settings = {option.name: option for option in options}
    mode = settings.get("pestmode")
    is_regularised = mode is not None and re.fullmatch(REGULARISATION_MODE, mode.value, re.I) is not None
    notes = [check_settings(sections, options, is_regularised)]
    parameters = read_parameters(sections)
    terms = read_terms(sections, parameters)
    commands = [line.text for line in sections.lines("model command line")]
    inputs, outputs = _pairs(sections, settings.get("ntplfle"))
    priors = sum(bool(term.equation) for term in terms)
    for name, count, what in (
        ("npar", len(parameters), "parameters"),
        ("nobs", len(terms) - priors, "observations"),
        ("nprior", priors, "prior equations"),
        ("ntplfle", len(inputs), "template files"),
        ("ninsfle", len(outputs), "instruction files"),
    ):
        if name in settings and _count(settings[name]) != count:
            place, _, value = settings[name]
            raise place.error(f"{name.upper()} is {value}, but the number of {what} is {count}.")
    for found, what in (
        (any(p.is_adjustable for p in parameters.values()), "adjustable parameter"),
        (any(term.weight for term in terms), "observation with a weight above zero"),
        (commands, "model command line"),
        (inputs, "template file"),
        (outputs, "instruction file"),
    ):
        if not found:
            raise so.InvalidValue(f"{path.name} has no {what}.")
    precision = _choice(settings.get("precis"), "single", "double")
    point = _choice(settings.get("dpoint"), "point", "nopoint")
    target, weighted = None, [term for term in terms if term.weight]
    if is_regularised and any(term.is_regularisation for term in weighted):
        refuse_group_targets(sections)
        settings |= {option.name: option for option in _regularisation_data(sections)}
        target = _target(settings, weighted)
        if "iregadj" in settings and number(settings["iregadj"].value):
            notes.append("IREGADJ is set aside: one factor multiplies all the regularisation's own weights.")
    elif is_regularised:
        notes.append("No group whose name begins with 'regul' has a weight, so the fit is not regularised.")
    return Control(parameters, terms, commands, inputs, outputs, precision, point, sections.tables, notes, target)


def _regularisation_data(sections: Sections) -> list[Option]:
    lines = sections.lines("regularisation") or sections.lines("regularization")
    return [
        Option(line.place, *cell)
        for line, columns in zip(lines, _REGULARISATION_ROWS)
        for cell in line.row(columns, 1).cells.items()
    ]


def _target(settings: dict[str, Option], weighted: list[Term]) -> Target:
    place = settings["pestmode"].place
    if "phimlim" not in settings:
        raise place.error("regularisation needs PHIMLIM, as a keyword or in '* regularisation'.")
    if all(term.is_regularisation for term in weighted):
        raise place.error("regularisation needs a weighted observation outside the 'regul' groups.")
    start, least, most = (
        min(max(_amount(settings[name]), 1 / _EXTREME_FACTOR), _EXTREME_FACTOR) if name in settings else usual
        for name, usual in _WEIGHT_FACTORS.items()
    )
    if least > most:
        raise (settings.get("wfmin") or settings["wfmax"]).place.error("WFMIN is above WFMAX.")
    return Target(_amount(settings["phimlim"]), min(max(start, least), most), least, most)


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
        options += [Option(line.place, *cell) for cell in line.row(columns, needed).cells.items()]
    # The rest of the third row is optional: some numbers in a fixed order, and a word anywhere.
    place, rest = lines[2].place, lines[2].words[4:]
    numbers = [word for word in rest if number(word) is not None]
    options += [Option(place, *cell) for cell in zip(("numcom", "jacfile", "messfile"), numbers)]
    return options + [Option(place, "obsreref", word) for word in rest if "obsreref" in word.lower()]


def _count(option: Option) -> int:
    count = number(option.value)
    if count is None or count < 0 or not count.is_integer():
        raise option.place.error(f"{option.name.upper()} must be a count, not {quoted(option.value)}.")
    return int(count)


def _choice(option: Option | None, default: str, other: str) -> str:
    if option and option.value.lower() not in (default, other):
        raise option.place.error(f"{option.name.upper()} must be {default} or {other}, not {quoted(option.value)}.")
    return option.value.lower() if option else default


def _pairs(sections: Sections, ntplfle: Option | None) -> tuple[list[Pair], list[Pair]]:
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
