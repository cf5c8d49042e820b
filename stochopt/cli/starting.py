"""`stochopt init`: a commented study file, with whatever the user's own files already say."""

import json
import os
import re
from pathlib import Path

from ..core.errors import InvalidValue
from ..simulator.templates import Template
from ..tables.layout import Format
from ..tables.table import Table
from ..tables.text import read_bytes
from .printing import say

_STUDY = """\
# Paths are relative to this file. When it is filled in, try it with `stochopt check {name}`.

# budget = 200     # the most runs. Without it, a calibration ends by itself.
# workers = 4      # runs at once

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
output = {{ file = "output.csv", column = {column} }}

{observations}
"""
_OBSERVATIONS = """\
# The measurements to fit. Without them, the output must be one number, which is minimised.
[observations]
file = {file}
column = {column}{others}
{key}
# sigma = 0.1      # a measurement's standard deviation. Without it, it is estimated from the fit."""
_SUFFIXES = (".tpl", ".tmpl", ".template")


def _quoted(text: str | int) -> str:
    return json.dumps(text, ensure_ascii=False)


def _bare(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def init(files: list[str], observations: str | None, target: str) -> int:
    path = Path(target)
    templates = {file: Template(read_bytes(file), file) for file in files}
    tables = [file for file, template in templates.items() if not template.names]
    if observations is None and len(tables) == 1:
        observations = tables.pop()
    if tables:
        raise InvalidValue(f"{tables[0]} has no {{{{placeholder}}}}. Write one where each parameter's value belongs.")
    found = [name.strip() for template in templates.values() for name in template.names]
    names = [name for name in dict.fromkeys(found) if name not in ("seed", "python")] or ["a", "b"]
    own = {
        file: Path(os.path.relpath(file, path.parent)).as_posix() for file in [*files, observations or "measured.csv"]
    }
    targets = {_target(own[file]): own[file] for file, template in templates.items() if template.names}
    entries = ", ".join(f"{_quoted(name)} = {_quoted(source)}" for name, source in targets.items())
    column, section = _observations(observations, own[observations or "measured.csv"])
    text = _STUDY.format(
        name=path.name,
        parameters="\n".join(f"{_bare(name)} = {{ low = 0, high = 1 }}" for name in names),
        command=json.dumps(["./my-program", *(targets or [f"{{{{{name}}}}}" for name in names])], ensure_ascii=False),
        templates=f"templates = {{ {entries} }}" if targets else '# templates = { "model.in" = "model.in.tpl" }',
        column=_quoted(column),
        observations=section,
    )
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise InvalidValue(f"{target} exists, and nothing is overwritten. Choose another name with --output.") from None
    say(f"Wrote {target}. Fill in the ranges, the command and the output, and then run: stochopt check {target}")
    return 0


def _target(template: str) -> str:
    """The file that a template is probably for."""
    path = Path(template)
    path = path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path
    return path.name if ".." in path.parts else path.as_posix()


def _observations(file: str | None, name: str) -> tuple[str | int, str]:
    if file is None:
        text = _OBSERVATIONS.format(file=_quoted(name), column='"flow"', others="", key='key = "time"')
        return "flow", "\n".join(line if line.startswith("#") else f"# {line}" for line in text.splitlines())
    table = Table(Path(file), Path(file).name, Format())
    titles: list[str | int] = [
        table.titles[i] if len(table.titles) == table.width and table.titles[i] else i + 1 for i in range(table.width)
    ]
    numeric = [titles[column - 1] for column in table.numeric if any(table.texts(column))]
    labels = [title for place, title in enumerate(titles, 1) if place not in table.numeric]
    is_repeated = bool(labels) and len(set(table.texts(labels[0]))) < len(table.lines)
    keys = numeric[:1] if len(numeric) > 1 and (is_repeated or not labels or titles[0] == numeric[0]) else labels[:1]
    values = [title for title in numeric if title not in keys]
    sigmas = [t for t in values[1:] if re.match(r"(?i)(sigma|sd|std|err|unc)", str(t))]
    lines = [f"key = {_quoted(key)}     # predictions are matched by this column" for key in keys]
    lines += (
        [f"by = {_quoted(labels[0])}     # a series for each of these"] if is_repeated and labels[0] not in keys else []
    )
    lines += [f"# sigma_column = {_quoted(sigma)}" for sigma in sigmas[:1]]
    others = f"     # it also has {', '.join(map(_quoted, values[1:]))}" if values[1:] else ""
    return values[0], _OBSERVATIONS.format(
        file=_quoted(name), column=_quoted(values[0]), others=others, key="\n".join(lines)
    )
