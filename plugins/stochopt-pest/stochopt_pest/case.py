"""Puts a control file, its templates, its instructions and its folder together as a `Case`."""

import functools
import posixpath
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import stochopt as so

from . import folder
from .commands import SHELL
from .control import Control, Pair, read_control
from .instructions import Instructions
from .model import AllObservations, InputWriter, OutputReader, Rescoring, Verbatim
from .parameters import write_par
from .paths import spelling
from .regularisation import Regularisation
from .runs import PestCase, RegularisedCase
from .templates import Field, Template
from .terms import held_out_series, series_of
from .text import listing, quoted, read_bytes

_DESCENT_TOLERANCE = 1e-6  # of the objective: its last digits would be paid for again at each weight factor

_Writer = Callable[[Mapping[str, float]], bytes]


def read_case(path: Path) -> so.Case:
    control = read_control(path)
    root = path.absolute().parent
    templates = _sources(root, control.inputs, "template")
    instructions = _sources(root, control.outputs, "instruction")
    writers = _writers(control, templates, root)
    reader = _reader(control, instructions)

    input_files = [spelling(root, pair.model_file) for pair in control.inputs]
    output_files = [spelling(root, pair.model_file) for pair in control.outputs]
    model_files = {*input_files, *output_files}
    commands = [SHELL.localised(command, root, model_files) for command in control.commands]
    contents = _folder_contents(root / path.name, control, model_files, templates.values())
    folders = {*contents.folders, *map(posixpath.dirname, model_files)} - {""}
    writers[SHELL.script_name] = Verbatim(SHELL.script(commands, folders, root))
    notes = list(control.notes)
    if contents.left_out:
        notes.append(f"Runs get no copy of {listing(contents.left_out)}, which nothing in the case names.")

    settings: dict[str, object] = {"x0": control.start, "seed": 1}
    make_case: Callable[..., so.Case] = PestCase
    if control.target is not None:
        regularisation = Regularisation(control.target, control.adjustable, control.weighted_groups)
        settings["method"] = _descent()
        make_case = functools.partial(
            RegularisedCase, regularisation=regularisation, describe_fit=regularisation.describe
        )
    return make_case(
        path=path,
        space={parameter.name: parameter.axis for parameter in control.adjustable},
        simulator=so.Simulator(SHELL.launch, templates=writers, files=contents.files, output=reader, folder=root),
        observed=series_of(control.weighted_groups),
        held_out=held_out_series(control.held_out_groups, control.weighted_groups),
        rescore=Rescoring(
            control.weighted_groups, control.held_out_groups, reader.all_observations, _inputs_of_rescoring(control)
        ),
        settings=settings,
        inputs=_inputs_of_the_model(control, templates, instructions),
        notes=notes,
        finish=functools.partial(_write_answer, path.with_suffix(".par"), control),
        check_programs=functools.partial(SHELL.check_programs, commands, root, input_files),
    )


def _descent() -> object:
    """From the start, and once more from the best trial if that is cut short. Restarts would not outlast a factor."""
    descent = so.method("local-surrogate", tolerance=_DESCENT_TOLERANCE)
    return so.combinators.Sequence([descent, so.combinators.Choose("converged", None, descent)])


def _write_answer(path: Path, control: Control, result: so.Result) -> None:
    write_par(path, f"{control.precision} {control.point}", control.parameters, result.x)


def _sources(root: Path, pairs: list[Pair], kind: str) -> dict[Pair, bytes]:
    return {
        pair: read_bytes(root / spelling(root, pair.pest_file), f"{pair.place}: the {kind} file {pair.pest_file}")
        for pair in pairs
    }


def _folder_contents(
    path: Path, control: Control, model_files: set[str], templates: Iterable[bytes]
) -> folder.Contents:
    pest_files = [spelling(path.parent, pair.pest_file) for pair in control.inputs + control.outputs]
    texts = ["\n".join(control.commands).encode(), *templates]
    try:
        return folder.contents(path, model_files, pest_files + control.tables, texts)
    except OSError as error:
        raise so.InvalidValue(f"Each run needs a copy of the folder of {path.name}, but: {error}.") from None


# Templates


def _writers(control: Control, sources: Mapping[Pair, bytes], root: Path) -> dict[str, _Writer]:
    """By the name of the input file that each writes."""
    templates = {pair: Template(data, pair.pest_file) for pair, data in sources.items()}
    narrowest = _narrowest_fields(control, templates.values())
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
    """Of each parameter that a template names."""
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
    """A change to these costs no run."""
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
