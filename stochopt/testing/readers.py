"""The checks of a table reader. They work on copies of the sample file."""

import contextlib
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.errors import InvalidValue, brief
from ..tables.readers import TableRequest, takes_request
from ..tables.reading import columns_of
from ..tables.table import Column, Table
from .case import Check, CheckFailed, are_equal, described, require, scratch_folder

_MOST_COLUMNS = 3  # that are asked for one by one
_GARBAGE = bytes(range(256)) * 4
# Errors that code stumbles into, and that say nothing of the file.
_ACCIDENTS = (LookupError, TypeError, AttributeError, NameError, ArithmeticError, StopIteration, AssertionError)

Columns = dict[str, np.ndarray]


class Subject(NamedTuple):
    reader: Any
    sample: Path

    @contextlib.contextmanager
    def copy(self) -> Iterator[Path]:
        with scratch_folder() as folder:
            yield Path(shutil.copyfile(self.sample, folder / self.sample.name))

    def returned(self, path: Path, request: TableRequest | None = None) -> Any:
        if takes_request(self.reader):
            return self.reader(path, request=request or TableRequest())
        return self.reader(path)

    def columns(self, path: Path, request: TableRequest | None = None) -> Columns:
        returned = self.returned(path, request)
        if isinstance(returned, Table):  # the built-in reader's, which converts a column when that is asked for
            return _columns_of_table(returned, request)
        columns = columns_of(returned)
        if columns is None:
            raise CheckFailed(f"It gave {brief(returned)}. Give a dict of columns, by their names.")
        return {name: np.asanyarray(column).copy() for name, column in columns.items()}


def _columns_of_table(table: Table, request: TableRequest | None) -> Columns:
    wanted: list[Column] = list(table.numeric)
    if request is not None:
        wanted = [*request.columns, *request.keys, *request.where]
    return {table.title(column): _converted(table, column) for column in wanted}


def _converted(table: Table, column: Column) -> np.ndarray:
    try:
        return table.numbers(column)
    except InvalidValue:  # it holds dates
        return table.keys(column)


def _numeric_names(columns: Columns) -> list[str]:
    """The names of the columns that hold numbers."""
    return [name for name, column in columns.items() if column.dtype.kind in "fiuc"]


def _columns(subject: Subject) -> None:
    with subject.copy() as path:
        columns = subject.columns(path)
        is_intact = path.read_bytes() == subject.sample.read_bytes()
    require(is_intact, "It changed the file. Open it only to read.")
    for name, column in columns.items():
        require(isinstance(name, str), f"A column's name is {brief(name)}. Make each name a text.")
        require(
            sum(length > 1 for length in column.shape) <= 1,
            f"The column {name!r} has the shape {column.shape}. Flatten it, and give each dimension a column of keys.",
        )
        require(
            column.dtype != object or not any(cell is None for cell in column.flat),
            f"The column {name!r} holds None. Give NaN for a missing number, and an empty text for a missing text.",
        )
    require(
        any(columns[name].size for name in _numeric_names(columns)),
        f"It gave no numbers, in the columns {brief(list(columns))}. Convert them: do not leave them as texts.",
    )


def _file_closed(subject: Subject) -> None:
    advice = "Read it in a `with` block, and copy the columns out of it. A run's folder is removed after the reading."
    with subject.copy() as path, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResourceWarning)
        returned = subject.returned(path)  # which is held, so that a file that it holds stays open
        is_open = _is_open(path)
        del returned
    was_abandoned = any(each.category is ResourceWarning and path.name in str(each.message) for each in caught)
    require(not (is_open or was_abandoned), f"It did not close the file. {advice}")


def _is_open(path: Path) -> bool:
    """Does this process have the file open?"""
    if os.name == "nt":  # where an open file cannot be renamed
        try:
            path.rename(path.with_name("renamed"))
        except PermissionError:
            return True
        return False
    for descriptor in os.listdir("/dev/fd"):
        with contextlib.suppress(OSError):  # the listing's own descriptor is closed by now
            if os.path.samestat(os.fstat(int(descriptor)), path.stat()):
                return True
    return False


def _corrupt_file(subject: Subject) -> None:
    """Garbage must be refused. An empty file, or half of one, may be a table in some formats."""
    whole = subject.sample.read_bytes()
    advice = "Raise a ValueError that says what is wrong with the file."
    for what, content in (("garbage", _GARBAGE), ("an empty file", b""), ("half a file", whole[: len(whole) // 2])):
        with subject.copy() as path:
            path.write_bytes(content)
            try:
                subject.returned(path)
            except Exception as error:
                is_accident = isinstance(error, _ACCIDENTS) and not isinstance(error, ValueError)
                is_clear = bool(str(error)) and not is_accident
                require(is_clear, f"For {what} the user would see only {described(error)}. {advice}")
            else:
                require(content != _GARBAGE, f"It took {what} for a table. {advice}")


def _narrower_request(subject: Subject) -> None:
    """A request for some of the columns must give the same values as a reading of the whole file."""
    if not takes_request(subject.reader):
        return
    with subject.copy() as path:
        whole = subject.columns(path)
        for name in _numeric_names(whole)[:_MOST_COLUMNS]:
            possible_keys = [key for key in whole if key != name and whole[key].shape == whole[name].shape]
            for request in (
                TableRequest(columns=(name,), optional=("absent",)),
                TableRequest(columns=(name,), keys=tuple(possible_keys[:1])),
            ):
                narrow = subject.columns(path, request)
                for wanted in (name, *request.keys):
                    require(
                        wanted in narrow and are_equal(narrow[wanted].ravel(), whole[wanted].ravel()),
                        f"With {request}, the column {wanted!r} is missing or has other values. "
                        "Give all that `columns` and `keys` name, as a reading of the whole file does.",
                    )


def _selected_rows(subject: Subject) -> None:
    """A request with `where` must give the rows that match, or else the column by which stochopt can select them."""
    if not takes_request(subject.reader):
        return
    with subject.copy() as path:
        whole = subject.columns(path)
        name = _numeric_names(whole)[-1]
        selector = _column_to_select_by(whole, name)
        if selector is None:
            return
        wanted = _last_cell(whole[selector])
        request = TableRequest(columns=(name,), where={selector: wanted})
        narrow = subject.columns(path, request)
    found = narrow[name].ravel()
    if selector in narrow:  # then stochopt selects the rows
        found = found[np.broadcast_to(narrow[selector].ravel() == wanted, found.shape)]
    require(
        are_equal(found, whole[name][whole[selector] == wanted]),
        f"With {request} it gave other rows. Give the columns that `where` names too, or select by them.",
    )


def _column_to_select_by(columns: Columns, name: str) -> str | None:
    """The first other column, of numbers or texts, that has the shape of this one and a last cell that is not NaN."""
    for other, cells in columns.items():
        if other == name or cells.shape != columns[name].shape or cells.dtype.kind not in "fiuU":
            continue
        ends_in_nan = cells.dtype.kind == "f" and np.isnan(_last_cell(cells))
        if not ends_in_nan:
            return other
    return None


def _last_cell(column: np.ndarray) -> float | str:
    return column.ravel()[-1].item()


CHECKS = [
    Check(_columns, "It must read the sample first, with an empty request: see docs/reference/plugins.md."),
    Check(_file_closed, "It must read the sample again and again."),
    Check(_corrupt_file, "Raise a ValueError that says what is wrong with the file."),
    Check(_narrower_request, "Give what `columns` and `keys` name, and pass over an `optional` one that is absent."),
    Check(_selected_rows, "Give the columns that `where` names too, or select by them."),
]
