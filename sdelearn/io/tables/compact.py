"""Holding a long table in little more memory than its values take."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

_REPEATS = 32  # rows per distinct number, below which a column is stored without codes


class _Growing:
    """A column as codes into its distinct cells or, once those are many, as an array."""

    def __init__(self, capacity: int) -> None:
        self.distinct: pd.Index | None = pd.Index([], dtype=object)
        self.array = np.empty(capacity, np.int8)

    def put(self, start: int, cells: np.ndarray) -> None:
        if self.distinct is not None:
            codes, own = pd.factorize(cells)
            own = pd.Index(own, dtype=own.dtype)
            fresh = own[self.distinct.get_indexer(own) < 0]
            if len(fresh):
                self.distinct = self.distinct.append(fresh) if len(self.distinct) else fresh
            if cells.dtype == object or _REPEATS * len(self.distinct) <= len(self.array):
                codes = np.append(self.distinct.get_indexer(own), -1)[codes]
                self._store(start, codes.astype(np.min_scalar_type(-len(self.distinct) - 2)))
                return
            earlier = self.array[:start]
            known = self.distinct.to_numpy()
            known = np.append(known, np.nan) if (earlier < 0).any() else known
            self.distinct, self.array = None, np.empty(len(self.array), known.dtype)
            known.take(earlier, out=self.array[:start], mode="wrap")
        self._store(start, cells)

    def _store(self, start: int, cells: np.ndarray) -> None:
        if (wider := np.result_type(self.array, cells)) != self.array.dtype:
            before, self.array = self.array[:start], np.empty(len(self.array), wider)
            self.array[:start] = before
        self.array[start : start + len(cells)] = cells

    def column(self, length: int) -> np.ndarray | pd.Categorical:
        array = self.array[:length]
        if self.distinct is not None:
            return pd.Categorical.from_codes(array, self.distinct, validate=False)
        if array.dtype.kind in "fi" and (array[1:] >= array[:-1]).all():  # the times of few probes
            starts = np.append(True, array[1:] != array[:-1])
            if 3 * starts.sum() <= length:  # codes pay off once values repeat
                codes = np.cumsum(starts, dtype=np.int32)
                codes -= 1
                return pd.Categorical.from_codes(codes, array[starts], validate=False)
        return array


def compact(chunks: Iterable[pd.DataFrame], capacity: int) -> pd.DataFrame:
    """The chunks as one table of at most `capacity` rows, with repetitive columns as categories."""
    columns: dict[int, _Growing] = {}
    length = 0
    for chunk in chunks:
        for key, cells in chunk.items():
            if key not in columns:
                columns[key] = _Growing(capacity)
            columns[key].put(length, cells.to_numpy())
        length += len(chunk)
    return pd.DataFrame({key: one.column(length) for key, one in columns.items()}, copy=False)
