"""Finds, among what was read from a run, the output that a series needs."""

import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ..core.errors import InvalidValue
from ..storage.runs import RunOutput, Source
from ..tables.formulas import ColumnFormula
from ..tables.reading import Reading, melted

# An output's other settings say which table it is.
_CHOICE_OF_COLUMNS = ("column", "formula", "likely_column", "by", "key_column")


class WantedOutput(NamedTuple):
    """What one series, objective or prediction reads."""

    source: Source
    siblings: Collection[str] = ()  # the names of all the series of its experiment
    told_as: str | None = None  # its name among the results that were told before the study knew its simulator
    labels: Sequence[str] = ()  # of its columns, if it is a table of several
    other_name: str = ""  # by which a model may return it, if not by its own
    may_move: bool = True  # is its name enough, though it was returned at another place in a list?


def find_output(wanted: WantedOutput, outputs: Sequence[RunOutput]) -> RunOutput | None:
    """The earliest in the list, if several will do."""
    if wanted.source.settings:
        found = _by_settings(wanted.source, outputs)
        if found is None and wanted.told_as is not None:
            found = _returned(wanted._replace(source=wanted.source._replace(name=wanted.told_as)), outputs)
    else:
        found = _returned(wanted, outputs)
        if found is None and wanted.other_name:
            source = wanted.source._replace(name=wanted.other_name, column=wanted.other_name)
            found = _returned(wanted._replace(source=source), outputs)
    if found is None and "formula" in _settings(wanted.source):
        return _from_formula(wanted, outputs)
    return found or _from_columns(wanted, outputs)


def _by_settings(source: Source, outputs: Sequence[RunOutput]) -> RunOutput | None:
    for output in outputs:
        if output.source.settings == source.settings and _has_the_keys(output, source):
            return output
    return None


def _has_the_keys(output: RunOutput, source: Source) -> bool:
    """Where the settings name no key column, a table's keys are the columns that are named like the observations'."""
    if output.source.keys == source.keys or not source.keys:
        return True
    return bool({"key_column", "pattern", "key"} & _settings(source).keys())


def _returned(wanted: WantedOutput, outputs: Sequence[RunOutput]) -> RunOutput | None:
    """By its name. One that was returned in a list, or alone, may since have been renamed, and goes by its place.

    If series have changed places, nothing says whether the model's list has too. So neither guess is made.
    """
    source = wanted.source
    returned = [output for output in outputs if not (output.source.settings or output.joined_for)]
    found = [output for output in returned if output.source.name == source.name]
    if not wanted.may_move:
        found = [output for output in found if output.source.place in (None, source.place)]
    for output in found or _renamed(wanted, returned):
        if _is_picked_alike(output.source, source):
            return output
    return None


def _renamed(wanted: WantedOutput, returned: list[RunOutput]) -> list[RunOutput]:
    """Those at its place in a list of the same length, whose names no series has any more."""
    places = {output.source.place for output in returned} - {None}
    if wanted.source.place is None or len(places) != len(wanted.siblings):
        return []
    at_its_place = [output for output in returned if output.source.place == wanted.source.place]
    return [output for output in at_its_place if output.source.name not in wanted.siblings]


def _is_picked_alike(stored: Source, wanted: Source) -> bool:
    """If it was one column of a returned table: would today's series pick the same, with the same keys?"""
    if not (stored.column and wanted.column):
        return True
    return (stored.column, stored.keys) == (wanted.column, wanted.keys)


def _from_formula(wanted: WantedOutput, outputs: Sequence[RunOutput]) -> RunOutput | None:
    """Worked out from its columns, if all of them were stored."""
    table = _settings(wanted.source)
    formula, readings = ColumnFormula(table.pop("formula")), {}
    for name in formula.columns:
        source = wanted.source._replace(settings=json.dumps({**table, "column": name}, sort_keys=True))
        found = find_output(WantedOutput(source), outputs)
        if found is None:
            return None
        readings[name] = found.reading
    return RunOutput(wanted.source, formula.of(readings))


def _from_columns(wanted: WantedOutput, outputs: Sequence[RunOutput]) -> RunOutput | None:
    """One column of a table that was read whole, or a table of columns that were read one by one."""
    if wanted.labels:
        parts = {label: _column(label, wanted.source, outputs) for label in wanted.labels}
        columns = {label: part for label, part in parts.items() if part is not None}
        try:
            return RunOutput(wanted.source, melted(columns)) if len(columns) == len(parts) else None
        except InvalidValue:  # their keys are of different kinds
            return None
    name = _column_of(wanted.source)
    reading = _column(name, wanted.source, outputs) if name else None
    return None if reading is None else RunOutput(wanted.source, reading)


def _column(name: str, source: Source, outputs: Sequence[RunOutput]) -> Reading | None:
    for output in outputs:
        if _table_of(output.source) != _table_of(source) or output.at:
            continue
        reading = output.reading
        if reading.is_wide:
            column = reading.column(name)
        else:
            column = reading if _is_column(name, output.source) else None
        if column is not None and (not source.settings or len(column.keys) == len(_key_columns(source))):
            return column
    return None


def _column_of(source: Source) -> str | None:
    """The name of the one column that it reads, if that is all it does."""
    if not source.settings:
        return source.name
    settings = _settings(source)
    column = settings.get("column", settings.get("likely_column"))
    return column if isinstance(column, str) and "by" not in settings else None


def _is_column(name: str, source: Source) -> bool:
    """What a model returned by its place has a name only by the user's choice."""
    return source.place is None and _column_of(source) == name


def _key_columns(source: Source) -> list[Any]:
    stated = _settings(source).get("key_column")
    if stated is None:
        return list(source.keys)
    return stated if isinstance(stated, list) else [stated]


def _table_of(source: Source) -> Any:
    """The same for two outputs that read the same rows of the same table, by the same keys."""
    if not source.settings.startswith("{"):
        return source.settings
    table = {name: value for name, value in _settings(source).items() if name not in _CHOICE_OF_COLUMNS}
    return table, _key_columns(source)


def _settings(source: Source) -> dict[str, Any]:
    """Empty unless it is of one output of a simulator."""
    return json.loads(source.settings) if source.settings.startswith("{") else {}
