"""A parsed column of a table."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

Rows = slice | np.ndarray

_BLOCK_ROWS = 2**14  # rows processed at a time, to bound temporary arrays


class Column(NamedTuple):
    """A named column of values. If it is not numeric, `flaw` says where and why.

    A long table repeats its coordinates many times. Such a column keeps each value once, and
    `codes` holds the index of each row's value.
    """

    name: str
    values: np.ndarray
    unit: str | None = None
    flaw: str | None = None
    codes: np.ndarray | None = None

    @property
    def length(self) -> int:
        return len(self.values if self.codes is None else self.codes)

    def blocks(self) -> Iterator[slice]:
        """Slices that cover the rows in blocks, so that temporary arrays stay small."""
        return (slice(start, start + _BLOCK_ROWS) for start in range(0, self.length, _BLOCK_ROWS))

    def at(self, rows: Rows) -> Self:
        if self.codes is None:
            return self._replace(values=self.values[rows])
        return self._replace(codes=self.codes[rows])

    def cells(self, rows: Rows = slice(None)) -> np.ndarray:
        """The value in each row."""
        return self.values[rows] if self.codes is None else self.values[self.codes[rows]]

    def each(self, test: np.ufunc) -> np.ndarray:
        """The result of `test` for each row, evaluated once for each stored value."""
        return self._replace(values=test(self.values)).cells()

    def distinct(self) -> np.ndarray:
        """The values that occur, sorted."""
        if self.codes is None:
            return np.unique(
                np.concatenate([np.unique(self.cells(rows)) for rows in self.blocks()])
            )
        occurs = np.zeros(len(self.values), bool)
        occurs[self.codes] = True
        return np.unique(self.values[occurs])

    def plain(self) -> Self:
        """The column with its codes expanded to a value for each row."""
        return self._replace(values=self.cells(), codes=None)
