"""Reads a run's numbers: by column, by a formula of columns, by pattern or by JSON key."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core.errors import InvalidType, InvalidValue, RunFailed, brief, unknown
from ..tables.blocks import Block
from ..tables.format import Format
from ..tables.formulas import ColumnFormula
from ..tables.reading import Extras, Reading, as_values
from ..tables.table import Column, as_columns, check_column
from ..tables.text import Source
from .inputs import digest
from .output_tables import WantedColumns, read_by_column, read_returned_columns
from .output_texts import read_by_json_key, read_by_pattern

_OF_THE_FORMAT = ("separator", "decimal", "encoding", "date_format", "sheet", "missing")
WAYS = frozenset({"column", "formula", "pattern", "key"})  # to say which numbers are meant. An output has one at most.
KEYS = ("file", *sorted(WAYS), "key_column", "by", "where", "after", "before", "block", *_OF_THE_FORMAT)


def inside_run(name: object, what: str) -> str:
    """A path that stays within a run's folder."""
    if not isinstance(name, str | PurePath) or not PurePath(name).parts or "\0" in str(name):
        raise InvalidType(f"{what} must be a file's name, not {brief(name)}.")
    if PurePath(name).anchor or ".." in PurePath(name).parts:
        raise InvalidValue(f"{what} must lie inside the run's own folder, but is {str(name)!r}. Use a relative name.")
    return PurePath(name).as_posix()


def _check_names(given: object) -> None:
    if not isinstance(given, Mapping):
        raise InvalidType(f'output must be a table such as {{ file = "out.csv", column = 2 }}, not {brief(given)}.')
    for name in given:
        if name not in KEYS:
            raise unknown("key of output:", name, KEYS)


class Output:
    """One table of settings. The observations' own column and keys are used too, if the file names them alike."""

    def __init__(
        self,
        given: Mapping[str, Any],
        likely_column: Column | None = None,
        likely_keys: Column | Sequence[Column] | None = None,
    ) -> None:
        _check_names(given)
        self.given = {name: value for name, value in given.items() if value is not None}
        self.file: str | None = given.get("file")
        self.pattern: str | None = given.get("pattern")
        self._key: str | None = given.get("key")
        self._formula = ColumnFormula(given["formula"]) if "formula" in self.given else None
        self._columns = as_columns(self._formula.columns if self._formula else given.get("column"))
        self._keys = as_columns(given.get("key_column"))
        self._by = as_columns(given.get("by"))
        self._where = given.get("where")

        block = Block(given.get("after"), given.get("before"), given.get("block"))
        stated_format = {name: given[name] for name in _OF_THE_FORMAT if name in given}
        self._form = Format(**stated_format, block=block, by_program=True)

        self._likely = likely_column
        self._likely_keys: list[Column] = []
        if not self._keys:  # a number says where a key is in the observations' file, and nothing of this one
            self._likely_keys = [key for key in as_columns(likely_keys) if isinstance(key, str)]
        self._check()

    def _check(self) -> None:
        if len(WAYS & self.given.keys()) > 1:
            raise InvalidValue("An output is read by one of column, formula, pattern and key, not by several.")
        if self.file is not None:
            inside_run(self.file, "The output file")
        for column in [*self._columns, *self._keys, *self._by]:
            check_column(column, "An output's column")
        if self.pattern is not None and checks.as_pattern(self.pattern, "The output's pattern").groups > 1:
            raise InvalidValue(f"The pattern {self.pattern!r} must have one group, around the number.")
        if self._key is not None and not isinstance(self._key, str):
            raise InvalidType(f'An output\'s key must be a text such as "results.drag", not {brief(self._key)}.')

    def for_series(self, column: Column | None, keys: list[Column]) -> "Output":
        return self if self._likely or self._likely_keys else Output(self.given, column, keys)

    @property
    def source(self) -> str:
        """The same for two outputs that read the same numbers."""
        is_used = self._likely is not None and not WAYS & self.given.keys()
        likely = {"likely_column": self._likely} if is_used else {}
        return json.dumps(self.given | likely, sort_keys=True, default=str)

    @property
    def ingredients(self) -> list["Output"]:
        """The columns of its formula. They are stored too, so that another formula of them costs no run."""
        table = {name: value for name, value in self.given.items() if name != "formula"}
        columns = self._formula.columns if self._formula else []
        return [Output({**table, "column": column}, None, self._likely_keys) for column in columns]

    @property
    def column_names(self) -> list[str]:
        """Of the columns that it may read."""
        values: Sequence[Column | None] = self._columns or (self._likely,)
        columns = [*values, *self._keys, *self._likely_keys, *self._by, *(self._where or ())]
        return [column for column in columns if isinstance(column, str)]

    @property
    def is_searched(self) -> bool:
        """It is found by patterns, so what else the text holds does no harm."""
        return self.pattern is not None or "after" in self.given

    def read(self, folder: Path, stdout: bytes) -> Reading:
        if self.file is None:
            return self.parse(stdout, "stdout")
        if not (folder / self.file).is_file():
            raise InvalidValue(f"the program wrote no {self.file}")
        return self.parse(folder / self.file, str(self.file))

    def parse(self, source: Source, name: str) -> Reading:
        if self.pattern is not None:
            return read_by_pattern(source, name, self._form, self.pattern)
        if self._key is not None:
            return read_by_json_key(source, name, self._form, self._key)
        return read_by_column(source, name, self._form, self._wanted)

    def of_columns(self, returned: object) -> Reading:
        """From what a model has returned, in place of a file."""
        return read_returned_columns(returned, self._form, self._wanted)

    @property
    def _wanted(self) -> WantedColumns:
        return WantedColumns(
            self._columns, self._keys, self._by, self._where, self._likely, self._likely_keys, self._formula
        )


class OutputPlan(NamedTuple):
    """What is read from each experiment's runs: an output for each series, and `extras` for predictions."""

    by_experiment: dict[str, list[Output]]
    extras: dict[str, list[Output]] = {}
    is_list: bool = False

    @classmethod
    def of(cls, given: Any, by_function: bool) -> "OutputPlan":
        if isinstance(given, OutputPlan):
            return given
        if by_function:
            return cls({"": []})
        if isinstance(given, list | tuple):
            return cls({"": [Output(each) for each in given]}, is_list=True)
        return cls({"": [Output({} if given is None else given)]})

    @property
    def everything(self) -> list[Output]:
        return [output for outputs in [*self.by_experiment.values(), *self.extras.values()] for output in outputs]

    @property
    def reads_series(self) -> bool:
        """False if a function gives them: the model itself, or a simulator's `output`."""
        return any(self.by_experiment.values())

    def of_experiment(self, name: str, key_columns: Sequence[list[str]]) -> tuple[list[Output], list[Output]]:
        """Its outputs, which know the keys of its series; and its extras."""
        outputs = self.by_experiment.get(name) or next(iter(self.by_experiment.values()))
        if len(key_columns) == len(outputs):
            outputs = [output.for_series(None, list(keys)) for output, keys in zip(outputs, key_columns)]
        ingredients = [each for output in outputs for each in output.ingredients]
        return outputs, [*self.extras.get(name, []), *ingredients]

    def settings(self) -> dict[str, list[str]]:
        """By experiment: what each output is stored under."""
        return {name: [output.source for output in outputs] for name, outputs in self.by_experiment.items()}

    def digest_of_release_1_0(self) -> str:
        """It is all that a study of that release knows of its outputs."""
        names = ("file", "column", "key_column", "pattern", "key")
        outputs = [output for each in self.by_experiment.values() for output in each]
        return digest(b"\0".join(repr(tuple(map(output.given.get, names))).encode() for output in outputs))


def plainly(reading: Reading) -> Any:
    """As a Python model would give it: an array, a tuple of the keys and the values, or a dict of those."""
    if reading.is_wide and not reading.is_loose:
        return {name: plainly(reading.column(name) or reading) for name in dict.fromkeys(reading.keys[0].tolist())}
    return (*reading.keys, reading.values) if reading.keys and not reading.is_loose else reading.values


def as_objectives(outputs: list[Output], read: Any, may_fail: bool = True) -> float | list[float]:
    """The objective's value, or a list of them. Of a pattern's matches it is the last: the solver's final one."""
    if isinstance(read, Extras):
        read = read.output
    parts = read if isinstance(read, list) and outputs else [read]
    found = []
    for place, part in enumerate(parts):
        values = part.values if isinstance(part, Reading) else as_values(part, "The output")
        if len(values) != 1 and not (outputs and outputs[place].is_searched):
            raise InvalidValue(
                f"The output holds {len(values)} numbers, but without observations it must be one. "
                'If it has a decimal comma, set decimal = ",".'
            )
        if may_fail and not np.isfinite(values[-1]):
            raise RunFailed(f"the output is {values[-1]}")
        found.append(float(values[-1]))
    return found if len(found) > 1 else found[0]


def for_a_caller(read: Any) -> Any:
    """What calling a simulator gives: a number, or what `plainly` does."""
    if isinstance(read, list) and all(isinstance(each, Reading) for each in read):
        return [plainly(each) for each in read]
    if isinstance(read, Reading):
        read = plainly(read)
    is_one_number = isinstance(read, np.ndarray) and read.shape == (1,)
    return float(read[0]) if is_one_number else read
