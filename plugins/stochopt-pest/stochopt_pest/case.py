"""Puts a control file, its templates, its instructions and its folder together as a `Case`."""

import functools
import posixpath
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import attrs

import stochopt as so

from . import folder
from .answers import AnswerWriter
from .commands import SHELL
from .control import Control, Pair, read_control
from .covariances import files_named_in
from .criterion import MeasurementsOnly
from .instructions import Instructions
from .model import AllObservations, InputWriter, OutputReader, Rescoring, Verbatim
from .paths import spelling
from .prior import ensemble_setup
from .regularisation import Regularisation
from .runs import MOST_FOR_SLOPES, PestCase, RegularisedCase
from .templates import Field, Template
from .terms import held_out_series, series_of
from .text import listing, quoted, read_bytes

_DESCENT_TOLERANCE = 1e-6  # of the objective: its last digits would be paid for again at each weight factor

_Writer = Callable[[Mapping[str, float]], bytes]


def read_case(path: Path) -> so.Case:
    control = read_control(path)
    root = path.absolute().parent
    template_sources = _sources(root, control.inputs, "template")
    instructions = _sources(root, control.outputs, "instruction")
    templates = {pair: Template(data, pair.pest_file) for pair, data in template_sources.items()}
    narrowest = _narrowest_fields(control, templates.values())
    writers = _writers(control, templates, narrowest, root)
    reader = _reader(control, instructions)

    input_files = [spelling(root, pair.model_file) for pair in control.inputs]
    output_files = [spelling(root, pair.model_file) for pair in control.outputs]
    model_files = {*input_files, *output_files}
    commands = [SHELL.localised(command, root, model_files) for command in control.commands]
    contents = _folder_contents(root / path.name, control, model_files, template_sources.values())
    folders = {*contents.folders, *map(posixpath.dirname, model_files)} - {""}
    writers[SHELL.script_name] = Verbatim(SHELL.script(commands, folders, root))
    template_of = {name: field.place.file for name, field in narrowest.items()}

    forecasts = _forecasts(control)

    def case_of(problem: Control) -> PestCase:
        """The case that fits this problem's terms: the control file's own, or those without the penalties."""
        output = replace(reader, groups=problem.groups)
        rescoring = Rescoring(
            problem.weighted_groups,
            problem.held_out_groups,
            forecasts,
            reader.all_observations,
            _inputs_of_rescoring(problem),
        )
        return PestCase(
            path=path,
            space={parameter.name: parameter.axis for parameter in control.adjustable},
            simulator=so.Simulator(SHELL.launch, templates=writers, files=contents.files, output=output, folder=root),
            observed=series_of(problem.weighted_groups),
            held_out=held_out_series(problem.held_out_groups, problem.weighted_groups),
            rescore=rescoring,
            predictions=list(forecasts),
            settings={"x0": control.start, "seed": 1},
            inputs=_inputs_of_the_model(control, template_sources, instructions),
            ensemble_setup=functools.partial(ensemble_setup, problem, root, template_of),
            notes=_notes(control, contents.left_out),
            finish=AnswerWriter(path, problem, rescoring),
            check_programs=functools.partial(SHELL.check_programs, commands, root, input_files),
        )

    case = case_of(control)
    measurements = control.without_penalties()
    if control.penalties and measurements.weighted_groups:  # an ensemble fits the measurements alone
        case = attrs.evolve(case, for_ensemble=_for_ensemble(case_of(measurements), control))
    if control.target is None:
        return case
    return _regularised(case, Regularisation(control.target, control.adjustable, control.weighted_groups))


def _notes(control: Control, left_out: list[str]) -> list[str]:
    notes = list(control.notes)
    if control.ensemble.is_stated or _is_large(control):
        notes.append(control.ensemble.note)
    if control.penalties and _is_large(control):
        notes.append(_note_on_penalties(control))
    if unknown := control.forecasts - {term.name for term in control.observations}:
        notes.append(f"++forecasts names {listing(sorted(unknown))}, which no observation is called.")
    if left_out:
        notes.append(f"Runs get no copy of {listing(left_out)}, which nothing in the case names.")
    return notes


def _forecasts(control: Control) -> dict[str, str]:
    """The name of each forecast's observation, by the name of its prediction."""
    forecasts = {}
    for term in control.observations:
        if term.name not in control.forecasts:
            continue
        if term.name in control.groups:  # the group's output already has that name
            forecasts[f"{term.name} (forecast)"] = term.name
        else:
            forecasts[term.name] = term.name
    return forecasts


def _is_large(control: Control) -> bool:
    return len(control.adjustable) > MOST_FOR_SLOPES


def _note_on_penalties(control: Control) -> str:
    what = "the prior information" if control.target is None else "the prior information, regularisation and PHIMLIM"
    return f"An ensemble leaves out {what}, since its own prior holds the parameters."


def _for_ensemble(case: PestCase, control: Control) -> PestCase:
    settings = {**case.settings, "criterion": MeasurementsOnly()}
    return attrs.evolve(case, settings=settings, describe_fit=lambda fit: _note_on_penalties(control))


def _regularised(case: PestCase, regularisation: Regularisation) -> RegularisedCase:
    """The same case as a `RegularisedCase`, whose method is a descent."""
    fields = {str(field.alias): getattr(case, field.name) for field in attrs.fields(PestCase)}
    fields |= {"settings": {**case.settings, "method": _descent()}, "describe_fit": regularisation.describe}
    return RegularisedCase(**fields, regularisation=regularisation)


def _descent() -> object:
    """A method that descends from the start, and once more from the best trial if that descent is cut short.

    It makes no restarts, since a new weight factor would outdate them.
    """
    descent = so.method("local-surrogate", tolerance=_DESCENT_TOLERANCE)
    return so.combinators.Sequence([descent, so.combinators.Choose("converged", None, descent)])


def _sources(root: Path, pairs: list[Pair], kind: str) -> dict[Pair, bytes]:
    """The bytes of each template or instruction file. `kind` says which, for an error."""
    return {
        pair: read_bytes(root / spelling(root, pair.pest_file), f"{pair.place}: the {kind} file {pair.pest_file}")
        for pair in pairs
    }


def _folder_contents(
    path: Path, control: Control, model_files: set[str], templates: Iterable[bytes]
) -> folder.Contents:
    """The files and folders that each run gets a copy of, from the folder of the control file at `path`."""
    pest_files = [spelling(path.parent, pair.pest_file) for pair in control.inputs + control.outputs]
    if _is_large(control):  # the stored study of a smaller case may count these files among its inputs
        pest_files += _files_of_pestpp_ies(path.parent, control)
    texts = ["\n".join(control.commands).encode(), *templates]
    names = [parameter.name for parameter in control.adjustable]
    try:
        return folder.contents(path, model_files, pest_files + control.tables, texts, names)
    except OSError as error:
        raise so.InvalidValue(f"Each run needs a copy of the folder of {path.name}, but: {error}.") from None


def _files_of_pestpp_ies(root: Path, control: Control) -> list[str]:
    named = control.ensemble.files
    further = [name for file in named for name in files_named_in(root, file)]
    return [spelling(root, name) for name in named + further]


# Templates


def _writers(
    control: Control, templates: Mapping[Pair, Template], narrowest: Mapping[str, Field], root: Path
) -> dict[str, _Writer]:
    """A writer for each of the model's input files, by the file's name."""
    _refuse_unused_parameters(control, narrowest)
    writers: dict[str, _Writer] = {}
    for pair, template in templates.items():
        input_file = spelling(root, pair.model_file)
        if input_file in writers:
            raise pair.place.error(f"a second template writes {quoted(input_file)}.")
        names = dict.fromkeys(field.name for field in template.fields)
        fields = [(control.parameters[name], narrowest[name]) for name in names]
        writer = InputWriter(template, fields, needs_point=control.point == "point")
        writer(control.start)  # so that a start which does not fit its field is refused now
        writers[input_file] = writer
    return writers


def _narrowest_fields(control: Control, templates: Iterable[Template]) -> dict[str, Field]:
    """The narrowest field of each parameter that a template names, over all the templates."""
    narrowest: dict[str, Field] = {}
    for template in templates:
        for field in template.fields:
            if field.name not in control.parameters:
                raise field.place.error(f"{quoted(field.name)} is not a parameter of the control file.")
            if field.name not in narrowest or field.width < narrowest[field.name].width:
                narrowest[field.name] = field
    return narrowest


def _refuse_unused_parameters(control: Control, in_templates: Iterable[str]) -> None:
    """An adjustable parameter is in use if it, or one that is tied to it, is in a template or an equation."""
    named = [control.parameters[name] for name in in_templates]
    named += [product.parameter for term in control.terms for product in term.equation]
    in_use = {(parameter.parent or parameter).name for parameter in named}
    if unused := control.start.keys() - in_use:
        name = min(unused)
        raise control.parameters[name].place.error(f"no template uses the parameter {quoted(name)}.")


# Instructions


def _reader(control: Control, sources: Mapping[Pair, bytes]) -> OutputReader:
    outputs = [(Instructions(data, pair.pest_file), pair.model_file) for pair, data in sources.items()]
    observations = {term.name: term for term in control.observations}
    read: set[str] = set()
    for instructions, _ in outputs:
        for item in instructions.observations:
            if item.name not in observations:
                raise item.place.error(f"the observation {quoted(item.name)} is not in the control file.")
            if item.name in read:
                raise item.place.error(f"the observation {quoted(item.name)} is read twice.")
            read.add(item.name)
    for name, term in observations.items():
        if name not in read:
            raise term.place.error(f"no instruction reads the observation {quoted(name)}.")
    return OutputReader(outputs, control.groups, AllObservations(read))


# Stored studies hold these names and digests of these bytes, so neither may change.


def _inputs_of_the_model(
    control: Control, templates: Mapping[Pair, bytes], instructions: Mapping[Pair, bytes]
) -> dict[str, bytes]:
    """All that gives a run's outputs their meaning and that stochopt cannot see. Tuning and comments are not."""
    stated = {
        "the model command": control.commands,
        "a fixed value, tie, scale or offset": sorted(parameter.meaning for parameter in control.parameters.values()),
        "the list of model files": [_file_names(templates), _file_names(instructions)],
        "DPOINT": control.point,
    }
    inputs = _as_bytes(stated)
    inputs |= {f"the template file {pair.pest_file}": data for pair, data in templates.items()}
    inputs |= {f"the instruction file {pair.pest_file}": data for pair, data in instructions.items()}
    return inputs


def _inputs_of_rescoring(control: Control) -> dict[str, bytes]:
    """All that turns a run's outputs into predictions and that stochopt cannot see. A change to it costs no run."""
    equations = [
        [(product.factor, product.parameter.name, product.is_log) for product in term.equation]
        for term in control.terms
        if term.equation
    ]
    stated = {
        "the prior information": equations,
        "the list of observations": [(term.name, term.group) for term in control.terms if term.weight],
        "the observations' names, order or groups": [(term.name, term.group) for term in control.observations],
    }
    return _as_bytes(stated)


def _file_names(pairs: Iterable[Pair]) -> list[tuple[str, str]]:
    return sorted((pair.pest_file, pair.model_file) for pair in pairs)


def _as_bytes(stated: Mapping[str, object]) -> dict[str, bytes]:
    return {name: repr(value).encode() for name, value in stated.items()}
