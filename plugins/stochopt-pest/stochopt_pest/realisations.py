"""The draws from the prior that `++ies_par_en` names, as CSV or as a binary matrix."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .matrices import is_binary, numbers_in, opened, read_matrix, refuse_repeats
from .parameters import Parameter
from .paths import spelling
from .text import Place, decode, listing, quoted

_BASE = "base"  # PESTPP-IES's name for the control file's own values, which are no draw
_FEWEST_DRAWS = 2  # that have a spread
_PRINTED_ROUNDING = 1e-5  # PESTPP-IES writes six digits


class _Table(NamedTuple):
    realisations: list[str]
    names: list[str]
    values: np.ndarray  # a row for each realisation


def read_draws(
    root: Path, file: str, place: Place, parameters: Mapping[str, Parameter], wanted: Sequence[Parameter]
) -> np.ndarray:
    """A row for each draw, and a column for each of the `wanted` parameters, in their natural units."""
    table = _read_table(root, file, place, parameters)
    refuse_repeats(table.names, file)
    is_a_draw = np.array([name != _BASE for name in table.realisations], dtype=bool)
    draws = table.values[is_a_draw]
    columns = dict(zip(table.names, draws.T))
    if missing := [parameter.name for parameter in wanted if parameter.name not in columns]:
        raise place.error(f"{file} has no column for the adjustable parameters {listing(missing)}.")
    if len(draws) < _FEWEST_DRAWS:
        raise place.error(
            f"{file} needs at least {_FEWEST_DRAWS} realisations beside {_BASE!r} for a prior, and has {len(draws)}."
        )
    for parameter in parameters.values():
        if parameter.name in columns:
            _check_column(parameter, columns[parameter.name], file, place)
    return np.column_stack([columns[parameter.name] for parameter in wanted])


def _check_column(parameter: Parameter, values: np.ndarray, file: str, place: Place) -> None:
    """Refuse draws that a log or a fixed parameter cannot take. A tied one follows its parent, whatever its draws."""
    name = quoted(parameter.name)
    if parameter.transform == "log" and values.min() <= 0:
        raise place.error(f"{file} gives the log parameter {name} the value {values.min():g}, which has no logarithm.")
    if parameter.transform == "fixed" and not np.allclose(values, parameter.start, rtol=_PRINTED_ROUNDING, atol=0):
        raise place.error(
            f"{file} gives the fixed parameter {name} other values than the control file's {parameter.start:g}. "
            "All members share one value. Remove its column, or make it adjustable."
        )


def _read_table(root: Path, file: str, place: Place, parameters: Mapping[str, Parameter]) -> _Table:
    with opened(root / spelling(root, file), f"{place}: the ensemble file {file}") as stream:
        if is_binary(stream):
            matrix = read_matrix(stream, file)
            return _Table(matrix.row_names, matrix.column_names, matrix.whole())
        table = _from_csv(stream, file)
    # With ++ies_csv_by_reals(false), each row is a parameter.
    parameters_in_rows = parameters.keys() & table.realisations
    parameters_in_columns = parameters.keys() & table.names
    if len(parameters_in_rows) > len(parameters_in_columns):
        return _Table(table.names, table.realisations, table.values.T)
    return table


def _from_csv(stream: BinaryIO, file: str) -> _Table:
    header: list[str] = []
    labels, rows = [], []
    for line_number, line in enumerate(stream, 1):
        place = Place(file, line_number)
        if not line.strip():
            continue
        try:
            label, *cells = next(csv.reader([decode(line).strip().lower()]))
        except csv.Error as error:
            raise place.error(f"this is not a row of a table: {error}.") from None
        if not header:
            header = [label, *cells]
        elif len(cells) != len(header) - 1:
            raise place.error(f"there are {len(cells) + 1} cells for {len(header)} columns.")
        else:
            labels.append(label.strip())
            rows.append(numbers_in(cells, place))
    names = [name.strip() for name in header[1:]]
    return _Table(labels, names, np.reshape(rows, (len(rows), len(names))))
