"""`stochopt init`: a commented study file, with whatever the user's own files already say."""

import json
import os
import re
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InvalidValue
from ..simulator.templates import Template
from ..tables.layout import Format
from ..tables.table import Column, Table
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
output = {output}

{observations}
"""
_ABOUT_OBSERVATIONS = """\
# The measurements to fit. Without them, the output must be one number, which is minimised.
# The columns below are guesses, so look them over."""
_SIGMA = "# sigma = 0.1      # a measurement's standard deviation. Without it, it is estimated from the fit."
_SUFFIXES = (".tpl", ".tmpl", ".template")


def _quoted(text: str | int) -> str:
    return json.dumps(text, ensure_ascii=False)


def _bare(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def init(files: list[str], observations: list[str], target: str) -> int:
    path = Path(target)
    templates = {file: Template(read_bytes(file), file) for file in files}
    tables = [file for file, template in templates.items() if not template.names]
    if not observations and len(tables) == 1:
        observations = [tables.pop()]
    if tables:
        raise InvalidValue(f"{tables[0]} has no {{{{placeholder}}}}. Write one where each parameter's value belongs.")
    found = [name.strip() for template in templates.values() for name in template.names]
    names = [name for name in dict.fromkeys(found) if name not in ("seed", "python")] or ["a", "b"]
    own = {file: Path(os.path.relpath(file, path.parent)).as_posix() for file in [*files, *observations]}
    targets = {_target(own[file]): own[file] for file, template in templates.items() if template.names}
    entries = ", ".join(f"{_quoted(name)} = {_quoted(source)}" for name, source in targets.items())
    guesses = {own[file]: _guessed(file) for file in observations}
    text = _STUDY.format(
        name=path.name,
        parameters="\n".join(f"{_bare(name)} = {{ low = 0, high = 1 }}" for name in names),
        command=json.dumps(["./my-program", *(targets or [f"{{{{{name}}}}}" for name in names])], ensure_ascii=False),
        templates=f"templates = {{ {entries} }}" if targets else '# templates = { "model.in" = "model.in.tpl" }',
        output=_output(list(guesses.values())),
        observations=_observations(guesses),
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


class _Guess(NamedTuple):
    """What a table's columns probably are."""

    column: Column
    key: Column | None = None
    by: Column | None = None
    sigma: Column | None = None
    others: tuple[Column, ...] = ()


def _guessed(file: str) -> _Guess:
    """The keys are the first columns, as many as it takes to tell the rows apart."""
    table = Table(Path(file), Path(file).name, Format())
    names = table.titles if len(table.titles) == table.width else [""] * table.width
    cells = {name or place: table.texts(place) for place, name in enumerate(names, 1)}
    numeric = [title for place, title in enumerate(cells, 1) if place in table.numeric and any(cells[title])]
    sigmas = [title for title in numeric[1:] if re.match(r"(?i)(sigma|sd|std|err|unc)", str(title))]
    values = [title for title in numeric if title not in sigmas]
    leading: list[Column] = []
    for title, texts in cells.items():
        if title == values[-1] or not all(texts) or (leading and _is_unique(leading, cells)):
            break
        leading.append(title)
    column, *others = [title for title in values if title not in leading]
    by, key = leading[0] if len(leading) > 1 else None, leading[-1] if leading else None
    return _Guess(column, key, by, next(iter(sigmas), None), tuple(others))


def _is_unique(titles: list[Column], cells: dict[Column, list[str]]) -> bool:
    """Do these columns together tell every row from the others?"""
    rows = list(zip(*(cells[title] for title in titles)))
    return len(set(rows)) == len(rows)


def _output(guesses: list[_Guess]) -> str:
    if len(guesses) > 1:
        return '{ file = "output.csv" }'
    return f'{{ file = "output.csv", column = {_quoted(guesses[0].column if guesses else "flow")} }}'


def _observations(guesses: dict[str, _Guess]) -> str:
    tables = []
    for file, guess in (guesses or {"measured.csv": _Guess("flow", "time")}).items():
        others = f"     # it also has {', '.join(map(_quoted, guess.others))}" * bool(guess.others)
        lines = ["[[observations]]" if len(guesses) > 1 else "[observations]", f"file = {_quoted(file)}"]
        lines.append(f"column = {_quoted(guess.column)}{others}")
        lines += [f"key = {_quoted(guess.key)}     # predictions are matched by this column"] if guess.key else []
        lines += [f"by = {_quoted(guess.by)}     # a series for each of these"] if guess.by else []
        lines += [f"output = {{ column = {_quoted(guess.column)} }}"] if len(guesses) > 1 else []
        lines += [f"# sigma_column = {_quoted(guess.sigma)}"] if guess.sigma else []
        tables.append("\n".join(line if guesses else f"# {line}" for line in lines))
    return f"{_ABOUT_OBSERVATIONS}\n" + f"\n{_SIGMA}\n\n".join(tables) + f"\n{_SIGMA}"
