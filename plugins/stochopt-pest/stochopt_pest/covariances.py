"""The prior covariance that `++parcov` names: a matrix file, or an uncertainty file. It is kept in blocks."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import stochopt as so

from .matrices import Matrix, opened, read_matrix, refuse_repeats
from .paths import spelling
from .sections import Line, meaningful_lines
from .text import Place, listing, number, quoted, read_bytes

_LARGEST_BLOCK = 10_000  # parameters that are correlated with each other: each copy of their matrix takes 800 MB
_MATRIX_KEYWORDS = ("file", "variance_multiplier", "first_parameter", "last_parameter", "parameter_list_file")


class Block(NamedTuple):
    """Parameters that are correlated with each other, and with no others."""

    names: list[str]
    matrix: np.ndarray


class Covariance(NamedTuple):
    variances: dict[str, float]  # of the parameters that are correlated with no other
    blocks: list[Block]


def read_covariance(root: Path, file: str, place: Place, adjustable: Sequence[str]) -> Covariance:
    """The covariance of the `adjustable` parameters, in the file's own units. Any others in it are passed over."""
    if _is_uncertainty_file(file):
        matrices = list(_matrices_of_uncertainty_file(root, file, place, adjustable))
    else:
        matrices = [_square_matrix(root, file, place)]
    named = [name for matrix in matrices for name in matrix.row_names]
    refuse_repeats(named, file)
    wanted = set(adjustable)
    if missing := wanted.difference(named):
        raise place.error(f"{file} lacks the adjustable parameters {listing(sorted(missing))}.")
    covariance = Covariance({}, [])
    for matrix in matrices:
        part = _in_blocks(_restricted(matrix, wanted), file)
        covariance.variances.update(part.variances)
        covariance.blocks.extend(part.blocks)
    return covariance


def files_named_in(root: Path, file: str) -> list[str]:
    """The further files that an uncertainty file reads. An unreadable one gives none, since only an ensemble minds."""
    with contextlib.suppress(so.InvalidValue):
        if _is_uncertainty_file(file):
            lines = [line.words for line in meaningful_lines(root / spelling(root, file))]
            return [words[1] for words in lines if len(words) == 2 and words[0].lower().endswith("file")]
    return []


def _is_uncertainty_file(file: str) -> bool:
    return file.lower().endswith(".unc")


def _square_matrix(root: Path, file: str, place: Place) -> Matrix:
    """Read a matrix whose rows and columns have the same names, and put its columns in the order of its rows."""
    with opened(root / spelling(root, file), f"{place}: the covariance file {file}") as stream:
        matrix = read_matrix(stream, file)
    if matrix.row_names == matrix.column_names:
        return matrix
    if sorted(matrix.row_names) != sorted(matrix.column_names):
        odd = sorted(set(matrix.row_names) ^ set(matrix.column_names))
        raise place.error(f"{file} is no covariance matrix, since its rows and its columns differ: {listing(odd)}.")
    row_of = {name: row for row, name in enumerate(matrix.row_names)}
    order = np.array([row_of[name] for name in matrix.column_names])
    return matrix._replace(column_names=matrix.row_names, columns=order[matrix.columns])


# Blocks


def _restricted(matrix: Matrix, wanted: set[str]) -> Matrix:
    """The rows and columns of the wanted parameters, without any entries that are zero."""
    is_wanted = np.array([name in wanted for name in matrix.row_names], dtype=bool)
    names = list(itertools.compress(matrix.row_names, is_wanted))
    new_index = np.cumsum(is_wanted) - 1
    is_kept = is_wanted[matrix.rows] & is_wanted[matrix.columns] & (matrix.values != 0)
    rows, columns = new_index[matrix.rows[is_kept]], new_index[matrix.columns[is_kept]]
    return Matrix(names, names, rows, columns, matrix.values[is_kept])


def _in_blocks(matrix: Matrix, file: str) -> Covariance:
    """Split a covariance matrix into lone variances, and dense blocks of parameters that are correlated."""
    names, _, rows, columns, values = matrix
    variances = np.zeros(len(names))
    variances[rows[rows == columns]] = values[rows == columns]
    if (variances <= 0).any():
        culprits = listing(itertools.compress(names, variances <= 0))
        raise so.InvalidValue(f"{file} gives no variance above zero to {culprits}. Give one, or fix the parameter.")

    labels = _connected(len(names), rows, columns)
    sizes = np.bincount(labels)
    alone = {names[index]: float(variances[index]) for index in np.flatnonzero(sizes[labels] == 1)}

    # With the entries sorted by their labels, those of one block are a slice.
    by_label = np.argsort(labels[rows], kind="stable")
    sorted_labels = labels[rows][by_label]
    blocks = []
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(labels == label)
        if len(members) > _LARGEST_BLOCK:
            raise so.InvalidValue(
                f"{file} correlates {len(members)} parameters with each other, from {quoted(names[label])} on; "
                f"the limit is {_LARGEST_BLOCK}. Draw an ensemble from it, and give that as ++ies_par_en."
            )
        first, end = np.searchsorted(sorted_labels, [label, label + 1])
        entries = by_label[first:end]
        rows_in_block = np.searchsorted(members, rows[entries])
        columns_in_block = np.searchsorted(members, columns[entries])
        block = np.zeros((len(members), len(members)))
        block[rows_in_block, columns_in_block] = values[entries]
        blocks.append(Block([names[index] for index in members], block))
    return Covariance(alone, blocks)


def _connected(count: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Label the connected components of a matrix: each index gets the least index that its entries link it to."""
    labels = np.arange(count)
    while (labels[rows] != labels[columns]).any():
        # Each set joins the least set that an entry links it to.
        lesser = np.minimum(labels[rows], labels[columns])
        greater = np.maximum(labels[rows], labels[columns])
        np.minimum.at(labels, greater, lesser)
        # That set may have joined another, so follow each chain to its end.
        while (labels != labels[labels]).any():
            labels = labels[labels]
    return labels


# Uncertainty files


def _matrices_of_uncertainty_file(root: Path, file: str, place: Place, adjustable: Sequence[str]) -> Iterator[Matrix]:
    path = root / spelling(root, file)
    read_bytes(path, f"{place}: the uncertainty file {file}")  # so that a missing one is named with its option
    lines = meaningful_lines(path)
    for opening in lines:
        heading = opening.text.lower().split()
        if heading == ["start", "standard_deviation"]:
            yield _of_standard_deviations(_pairs_to_the_end(opening, lines))
        elif heading == ["start", "covariance_matrix"]:
            yield _of_matrix_block(root, opening, _pairs_to_the_end(opening, lines), adjustable)
        else:
            raise opening.place.error(
                f"expected START STANDARD_DEVIATION or START COVARIANCE_MATRIX, not {quoted(opening.text)}."
            )


class _Pair(NamedTuple):
    """A line within a block of an uncertainty file: a parameter or a keyword, and its value."""

    place: Place
    name: str
    value: str

    @property
    def amount(self) -> float:
        amount = number(self.value)
        if amount is None or amount < 0:
            raise self.place.error(f"{self.name} must be a number of 0 or more, not {quoted(self.value)}.")
        return amount


def _pairs_to_the_end(opening: Line, lines: Iterator[Line]) -> list[_Pair]:
    """Take one block's lines from the iterator, up to and including its END."""
    pairs: list[_Pair] = []
    for line in lines:
        words = line.words
        if words[0].lower() == "end":
            return pairs
        if len(words) != 2:
            raise line.place.error(f"expected a name and a value, not {quoted(line.text)}.")
        pairs.append(_Pair(line.place, words[0].lower(), words[1]))
    raise opening.place.error("this block has no END.")


def _of_standard_deviations(pairs: list[_Pair]) -> Matrix:
    """The diagonal covariance matrix that a STANDARD_DEVIATION block states."""
    multiplier = next((pair.amount for pair in pairs if pair.name == "std_multiplier"), 1.0)
    pairs = [pair for pair in pairs if pair.name != "std_multiplier"]
    names, diagonal = [pair.name for pair in pairs], np.arange(len(pairs))
    deviations = multiplier * np.array([pair.amount for pair in pairs])
    return Matrix(names, names, diagonal, diagonal, deviations**2)


def _of_matrix_block(root: Path, opening: Line, pairs: list[_Pair], adjustable: Sequence[str]) -> Matrix:
    """The matrix that a COVARIANCE_MATRIX block names, with the block's multiplier and parameter names applied."""
    for pair in pairs:
        if pair.name not in _MATRIX_KEYWORDS:
            raise pair.place.error(f"expected one of {listing(_MATRIX_KEYWORDS)}, not {quoted(pair.name)}.")
    settings = {pair.name: pair for pair in pairs}
    if "file" not in settings:
        raise opening.place.error("this block names no file.")
    matrix = _square_matrix(root, settings["file"].value, settings["file"].place)
    if "variance_multiplier" in settings:
        matrix = matrix._replace(values=matrix.values * settings["variance_multiplier"].amount)
    names = _names_in_place_of_its_own(root, opening, settings, adjustable)
    if names is None:
        return matrix
    if len(names) != len(matrix.row_names):
        raise opening.place.error(f"this block names {len(names)} parameters for {len(matrix.row_names)} rows.")
    return matrix._replace(row_names=names, column_names=names)


def _names_in_place_of_its_own(
    root: Path, opening: Line, settings: dict[str, _Pair], adjustable: Sequence[str]
) -> list[str] | None:
    """The parameters that a block gives its matrix, as a list or a range. Gives None if the matrix keeps its own."""
    ends = [settings[keyword] for keyword in ("first_parameter", "last_parameter") if keyword in settings]
    listed = settings.get("parameter_list_file")
    if len(ends) == 1 or (ends and listed):
        raise opening.place.error("give both first_parameter and last_parameter, or else parameter_list_file.")
    if listed:
        return [line.text.lower() for line in meaningful_lines(root / spelling(root, listed.value))]
    if not ends:
        return None
    for end in ends:
        if end.value.lower() not in adjustable:
            raise end.place.error(f"{quoted(end.value)} is not an adjustable parameter.")
    first, last = (adjustable.index(end.value.lower()) for end in ends)
    return list(adjustable[first : last + 1])
