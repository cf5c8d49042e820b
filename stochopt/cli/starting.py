"""`stochopt init`: a commented study file, with whatever the user's own files already say."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..core import registry
from ..core.errors import InvalidValue
from ..simulator.steps import as_typed
from ..simulator.templates import Template
from ..tables import joined
from ..tables.format import Format
from ..tables.readers import read_table
from ..tables.table import Column, Selection, Table
from ..tables.text import read_bytes
from .printing import say

_HEAD = """\
# Paths are relative to this file. When it is filled in, try it with `{check}`.

# budget = 200     # the most runs. Without it, a calibration ends by itself.
# workers = 4      # runs at once
"""
_STUDY = """\
{head}
[parameters]
# Replace each range with your own. A `start`, your best guess, saves runs, and `log = true` suits a range of decades.
# A value that is fixed is written as `g = 9.81`.
{parameters}

[simulator]
# Your program and its arguments. Each run gets a fresh folder, in which {{{{name}}}} stands for a parameter's value.
command = {command}
{templates}
# files = ["mesh.dat", "data"]     # whatever else it needs, to be copied in
# timeout = 600                    # seconds

# What to read: a column of a table, as here, or a number in the printed text, as in {{ pattern = 'drag = (\\S+)' }}.
output = {output}

{observations}
"""
_STUDY_OF_A_MODEL = """\
{head}
[parameters]
# These are the model's own. Keep those that are to be fitted, and narrow their ranges to what is plausible.
# One that is left out keeps its start, and another fixed value is written as `g = 9.81`.
{parameters}

[simulator]
{simulator}
# timeout = 600     # seconds

{observations}
"""
_ABOUT_OBSERVATIONS = """\
# The measurements to fit. Without them, the output must be one number, which is minimised.
# The columns below are guesses, so look them over."""
_SIGMA = "# sigma = 0.1      # a measurement's standard deviation. Without it, it is estimated from the fit."
_TEMPLATE_SUFFIXES = (".tpl", ".tmpl", ".template")
_MODEL_PLUGINS = {".fmu": "stochopt-fmi"}
_BUILT_IN_PLACEHOLDERS = ("seed", "python")
_LIKE_A_SIGMA = re.compile("sigma|sd|std|err|unc", re.IGNORECASE)


class _Guess(NamedTuple):
    """What a table's columns probably are."""

    column: Column
    key: Column | None = None
    by: Column | None = None
    sigma: Column | None = None
    others: tuple[Column, ...] = ()


_EXAMPLE_FILE = "measured.csv"
_EXAMPLE = _Guess("flow", key="time")


def init(files: list[str], observations: list[str], target: str) -> int:
    path = Path(target)
    if model_files := [file for file in files if _model_for(file)]:
        file = model_files[0]
        others = [other for other in files if other != file]
        if len(model_files) > 1 or len(others) > 1 or (others and observations):
            raise InvalidValue(f"{file} is a whole model, so it takes no other files but the --observations.")
        text = _study_file_of_a_model(path, file, _guesses(observations or others, path))
        to_do = "Look over the parameters and the settings"
    else:
        templates, observations = _templates_and_observations(files, observations)
        text = _study_file(path, templates, _guesses(observations, path))
        to_do = "Fill in the ranges, the command and the output"
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise InvalidValue(f"{target} exists, and nothing is overwritten. Choose another name with --output.") from None
    say(f"Wrote {target}. {to_do}, and then run: {_check_command(target)}")
    return 0


def _check_command(study: str) -> str:
    return as_typed(["stochopt", "check", study])


def _relative(file: str, folder: Path) -> str:
    return Path(os.path.relpath(file, folder)).as_posix()


# What the user's files say


def _model_for(file: str) -> str | None:
    """The name of the model whose factory claims the file's suffix."""
    suffix = Path(file).suffix.lower()
    for name, entry in registry.registry().entries("model").items():
        if suffix in getattr(entry.factory, "suffixes", ()):
            return name
    if suffix in _MODEL_PLUGINS:
        raise InvalidValue(f"{file} needs the plugin {_MODEL_PLUGINS[suffix]}: pip install {_MODEL_PLUGINS[suffix]}.")
    return None


def _templates_and_observations(files: list[str], observations: list[str]) -> tuple[dict[str, Template], list[str]]:
    """If no observations are named, the one file without a placeholder holds them."""
    read = {file: Template(read_bytes(file), file) for file in files}
    templates = {file: template for file, template in read.items() if template.names}
    others = [file for file in read if file not in templates]
    if not observations and len(others) == 1:
        return templates, others
    if others:
        raise InvalidValue(f"{others[0]} has no {{{{placeholder}}}}. Write one where each parameter's value belongs.")
    return templates, observations


def _parameters_in(templates: dict[str, Template]) -> list[str]:
    names = dict.fromkeys(name.strip() for template in templates.values() for name in template.names)
    return [name for name in names if name not in _BUILT_IN_PLACEHOLDERS]


def _target_of(template: str) -> str:
    """The file that a template is probably for. It must lie inside a run's folder."""
    path = Path(template)
    if path.suffix.lower() in _TEMPLATE_SUFFIXES:
        path = path.with_suffix("")
    if ".." in path.parts:
        return path.name
    return path.as_posix()


def _guesses(files: list[str], study: Path) -> dict[str, _Guess]:
    return {_relative(file, study.parent): _guess_columns(file) for file in files}


def _guess_columns(file: str) -> _Guess:
    """The keys are the first columns, and the values are the next column of numbers that is not named like a sigma."""
    # Rows that are named like summaries are left for `check` to refuse, when there is a study file to set that in.
    table = read_table(Path(file), Path(file).name, Format(keep_summaries=True), Selection())
    titles = table.titles
    if len(titles) != table.width:
        titles = [""] * table.width
    columns = _with_times_joined(table, [title or number for number, title in enumerate(titles, 1)])
    cells = {column: table.texts(place) for column, place in columns.items()}
    numeric_places = {*table.numeric, *(place for place in columns.values() if isinstance(place, str))}
    numeric = [column for column, place in columns.items() if place in numeric_places and any(cells[column])]
    if not numeric:
        raise InvalidValue(f"{file} has no column of numbers under a name of its own.")
    sigmas = [column for column in numeric[1:] if _LIKE_A_SIGMA.match(str(column))]
    values = [column for column in numeric if column not in sigmas]

    keys = _leading_keys(cells, last_value=values[-1])
    column, *others = [column for column in values if column not in keys]
    return _Guess(
        column,
        key=keys[-1] if keys else None,
        by=keys[0] if len(keys) > 1 else None,
        sigma=sigmas[0] if sigmas else None,
        others=tuple(others),
    )


def _with_times_joined(table: Table, names: list[Column]) -> dict[Column, Column]:
    """Each column's number, by its name. A date and the time of day beside it are one column, such as "1 + 2"."""
    columns: dict[Column, Column] = {}
    numbered = enumerate(names, 1)
    for number, name in numbered:
        if numbers := table.with_time_of_day(number):
            _, name_of_time = next(numbered)
            columns[joined.name_of([name, name_of_time])] = numbers
        else:
            columns[name] = number
    return columns


def _leading_keys(cells: dict[Column, list[str]], last_value: Column) -> list[Column]:
    """As many of the first columns as it takes to tell the rows apart."""
    keys = []
    for column, texts in cells.items():
        if column == last_value or not all(texts):
            break
        keys.append(column)
        rows = list(zip(*(cells[key] for key in keys)))
        if len(set(rows)) == len(rows):
            break
    return keys


# The study file's text


def _study_file(path: Path, templates: dict[str, Template], guesses: dict[str, _Guess]) -> str:
    names = _parameters_in(templates) or ["a", "b"]
    sources = [_relative(file, path.parent) for file in templates]
    by_target = {_target_of(source): source for source in sources}
    arguments = list(by_target) or ["{{" + name + "}}" for name in names]
    return _STUDY.format(
        head=_head(path),
        parameters="\n".join(f"{_toml_key(name)} = {{ low = 0, high = 1 }}" for name in names),
        command=f"[{_toml_values(['./my-program', *arguments])}]",
        templates=_templates_line(by_target),
        output=_output_table(list(guesses.values())),
        observations=_observations_section(guesses),
    )


def _head(path: Path) -> str:
    return _HEAD.format(check=_in_a_comment(_check_command(path.name)))


def _study_file_of_a_model(path: Path, file: str, guesses: dict[str, _Guess]) -> str:
    name = _model_for(file)
    model = registry.resolve("model", {"name": name, "file": file})
    parameters = model.parameters() if hasattr(model, "parameters") else {}
    example = model.example() if hasattr(model, "example") else {}

    settings = {"name": name, "file": _relative(file, path.parent), **example.get("settings", {})}
    simulator = [f"model = {_toml_value(settings)}"]
    simulator += [f"# {_in_a_comment(note)}" for note in example.get("notes", ())]
    if not guesses and "objective" in example:
        simulator.append(f"output = {_toml_value(example['objective'])}     # remove this when you add observations")
    return _STUDY_OF_A_MODEL.format(
        head=_head(path),
        parameters="\n".join(_parameter_lines(parameters)),
        simulator="\n".join(simulator),
        observations=_observations_section(guesses),
    )


def _parameter_lines(parameters: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The real ones that have bounds are fitted, or else all the real ones. The rest are there as comments."""
    real = [name for name, given in parameters.items() if not (given.get("integer") or "choices" in given)]
    bounded = [name for name in real if {"low", "high"} <= parameters[name].keys()]
    fitted = set(bounded or real)
    lines = []
    for name, given in parameters.items():
        keys = {key: value for key, value in given.items() if key != "description"}
        line = f"{_toml_key(name)} = {_toml_value(keys)}"
        if given.get("description"):
            line += f"     # {_in_a_comment(' '.join(given['description'].split()))}"
        has_room = given.get("low", -math.inf) < given.get("high", math.inf)
        lines.append(line if name in fitted and has_room else f"# {line}")
    return lines


def _templates_line(by_target: dict[str, str]) -> str:
    if not by_target:
        return '# templates = { "model.in" = "model.in.tpl" }'
    entries = ", ".join(f"{_toml_value(target)} = {_toml_value(source)}" for target, source in by_target.items())
    return f"templates = {{ {entries} }}"


def _output_table(guesses: list[_Guess]) -> str:
    if len(guesses) > 1:  # each table of observations then names its own column
        return '{ file = "output.csv" }'
    (guess,) = guesses or [_EXAMPLE]
    return f'{{ file = "output.csv", column = {_toml_value(guess.column)} }}'


def _observations_section(guesses: dict[str, _Guess]) -> str:
    if guesses:
        tables = [_observations_table(file, guess, len(guesses) > 1) for file, guess in guesses.items()]
    else:
        tables = [[f"# {line}" for line in _observations_table(_EXAMPLE_FILE, _EXAMPLE, is_one_of_several=False)]]
    texts = ["\n".join([*lines, _SIGMA]) for lines in tables]
    return _ABOUT_OBSERVATIONS + "\n" + "\n\n".join(texts)


def _observations_table(file: str, guess: _Guess, is_one_of_several: bool) -> list[str]:
    heading = "[[observations]]" if is_one_of_several else "[observations]"
    column = f"column = {_toml_value(guess.column)}"
    if guess.others:
        column += f"     # it also has {_toml_values(guess.others)}"
    lines = [heading, f"file = {_toml_value(file)}", column]
    if guess.key:
        lines.append(f"key = {_toml_value(guess.key)}     # predictions are matched by this column")
    if guess.by:
        lines.append(f"by = {_toml_value(guess.by)}     # a series for each of these")
    if is_one_of_several:
        lines.append(f"output = {{ column = {_toml_value(guess.column)} }}")
    if guess.sigma:
        lines.append(f"# sigma_column = {_toml_value(guess.sigma)}")
    return lines


def _toml_value(value: object) -> str:
    """TOML writes a text as JSON does, but that it also forbids the character DEL."""
    if isinstance(value, Mapping):
        entries = ", ".join(f"{_toml_key(key)} = {_toml_value(each)}" for key, each in value.items())
        return f"{{ {entries} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _toml_values(values: Iterable[str | int]) -> str:
    return ", ".join(map(_toml_value, values))


def _toml_key(name: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9_-]+", name):
        return name
    return _toml_value(name)


def _in_a_comment(text: str) -> str:
    """TOML allows no control character there."""
    return re.sub(r"[\x00-\x1f\x7f]", "?", text)
