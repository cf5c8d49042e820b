"""A sparse matrix stored by rows, with the product and the transpose that a sparse factor needs."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

_BLOCK = 2**16  # products worked out at once, so that they stay in the cache


class SparseRows(NamedTuple):
    """Row i has its entries at `starts[i]:starts[i + 1]`. No row or column is empty, and no entry repeats."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def from_lengths(cls, lengths: np.ndarray, columns: np.ndarray, values: np.ndarray) -> "SparseRows":
        """The matrix whose rows take, in turn, `lengths` of the entries."""
        return cls(np.append(0, np.cumsum(lengths)), columns.astype(np.int32, copy=False), values)

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    def transposed(self) -> "SparseRows":
        """The transpose. Its rows are filled from one row of this matrix at a time, which needs no spare memory."""
        lengths = np.zeros(self.columns.max() + 1, dtype=int)
        np.add.at(lengths, self.columns, 1)
        result = SparseRows.from_lengths(lengths, np.empty_like(self.columns), np.empty_like(self.values))
        next_free = result.starts[:-1].copy()
        for row, (start, stop) in enumerate(pairwise(self.starts)):
            columns = self.columns[start:stop]
            places = next_free[columns]
            result.columns[places] = row
            result.values[places] = self.values[start:stop]
            next_free[columns] = places + 1
        return result

    def times(self, dense: np.ndarray, rows: range | None = None) -> np.ndarray:
        """The product with a C-ordered matrix of floats, or some consecutive rows of that product."""
        if rows is None:
            rows = range(self.height)
        starts = self.starts[rows.start : rows.stop + 1]
        product = np.empty((len(rows), dense.shape[1]))
        entries_at_once = _BLOCK // max(dense.shape[1], 1)
        first = 0
        while first < len(rows):
            last_that_fits = int(starts.searchsorted(starts[first] + entries_at_once, side="right")) - 1
            stop = max(last_that_fits, first + 1)
            entries = slice(starts[first], starts[stop])
            terms = dense.take(self.columns[entries], axis=0)
            terms *= self.values[entries, None].astype(float, copy=False)
            product[first:stop] = np.add.reduceat(terms, starts[first:stop] - starts[first], axis=0)
            first = stop
        return product
