"""The constants of each probe and snapshot.

They act on readings alone, so they are solved for anew after every solve, and the loop never sees
them (variable projection: Golub and Pereyra, 1973; Kaufman, 1975). A thousand cost little.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse.linalg import splu

from sdelearn.estimation.evidence import RIDGE
from sdelearn.estimation.readings.table import ReadingTable
from sdelearn.experiment import Experiment
from sdelearn.experiment.experiment import INSTRUMENT
from sdelearn.experiment.formulas import names_in


@dataclass(frozen=True, eq=False)
class Instrument:
    """The constants that act on single probes or snapshots, such as offsets and gains.

    Attributes:
        families: the constants' names, without their index.
        indices: for each family and reading, the constant that acts on it.
        names, owners: each constant's name, and the index of its family.
        free: false where one is held at its neutral value.
    """

    families: tuple[str, ...]
    indices: Int[np.ndarray, "family reading"]
    names: tuple[str, ...]
    owners: Int[np.ndarray, " constant"]
    neutral: Float[np.ndarray, " constant"]
    bounds: Float[np.ndarray, "2 constant"]
    free: Bool[np.ndarray, " constant"]

    @staticmethod
    def of(
        experiment: Experiment, table: ReadingTable, used: np.ndarray, given: np.ndarray
    ) -> "Instrument":
        """The instrument of an experiment. Constants that act on no fitted reading are held.

        Args:
            given: by kind of index, readings whose constants are held as well.
        """
        own = [p for p in experiment.parameters if p.index in INSTRUMENT]
        indices, names, free = np.zeros((len(own), len(table)), int), list[str](), list[bool]()
        for row, parameter in zip(indices, own, strict=True):
            by_probe = parameter.index == "probe"
            keys = table.positions if by_probe else table.clock[:, int(not table.runs.any()) :]
            numbers = table.probes if by_probe else table.snapshots
            uses_it = [parameter.name in names_in(f) for f in experiment.observed.values()]
            acts = np.array(uses_it)[table.columns]
            present, row[:] = np.unique(
                np.where(acts, numbers, numbers[acts][0]), return_inverse=True
            )
            fixed = np.bincount(row, acts & given[INSTRUMENT.index(parameter.index)]) > 0
            free += [*(np.bincount(row, acts & used & (table.sides == 0)) > 0) & ~fixed]
            row += len(names)
            names += [f"{parameter.name}[{label}]" for label in _labels(keys[present])]
        owners = np.repeat(
            np.arange(len(own)), np.diff([*indices.min(1, initial=len(names)), len(names)])
        )
        neutral = np.array([experiment.neutral(p.name) for p in own])[owners]
        bounds = np.array([p.bounds for p in own]).reshape(-1, 2)[owners].T
        families = tuple(p.name for p in own)
        return Instrument(
            families, indices, tuple(names), owners, neutral, bounds, np.array(free, bool)
        )

    def holding(self, constants: np.ndarray) -> "Instrument":
        free = self.free.copy()
        free[constants] = False
        return replace(self, free=free)

    def at_readings(self, values: np.ndarray, rows: slice) -> dict[str, np.ndarray]:
        return dict(zip(self.families, values[self.indices[:, rows]], strict=True))


@dataclass(frozen=True, eq=False)
class Projection:
    """Least squares in the free constants of an instrument, given weighted slopes by family."""

    instrument: Instrument
    slopes: Float[np.ndarray, "family reading"]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The Jacobian (reading, constant), with a column of zeros for each held constant."""
        indices, count = self.instrument.indices, len(self.instrument.names)
        entries = (self.slopes * self.instrument.free[indices]).T.ravel()
        starts = np.arange(indices.shape[1] + 1) * len(indices)
        return sparse.csr_array((entries, indices.T.ravel(), starts), (indices.shape[1], count))

    @cached_property
    def solve(self) -> Callable[[np.ndarray], np.ndarray]:
        """A function that solves the normal equations."""
        own = self.instrument
        if len(own.families) == 1:  # no two constants share a reading
            squares = np.bincount(own.indices[0], self.slopes[0] ** 2, len(own.names))
            inverse = own.free / np.where(squares > 0, squares, np.inf)
            return lambda right: (inverse * right.T).T
        normal = sparse.csc_array(self.matrix.T @ self.matrix)
        diagonal = normal.diagonal()
        normal += sparse.diags_array(np.where(diagonal > 0, RIDGE * diagonal, 1))
        return splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def variances(self) -> np.ndarray:
        """The diagonal of the inverse of the normal matrix."""
        count = len(self.instrument.names)
        if len(self.instrument.families) == 1:
            return self.solve(np.ones(count))
        parts = np.array_split(np.arange(count), count // 256 + 1)
        units = (1.0 * (np.arange(count)[:, None] == own) for own in parts)
        return np.concatenate([(self.solve(own) * own).sum(0) for own in units])

    def coefficients(self, columns: np.ndarray) -> np.ndarray:
        return self.solve(self.matrix.T @ columns)

    def without(self, columns: np.ndarray) -> np.ndarray:
        """`columns` projected onto the orthogonal complement of the constants' slopes."""
        if not self.instrument.free.any():
            return columns
        return np.asarray(columns - self.matrix @ self.coefficients(columns))


def _labels(keys: np.ndarray) -> list[str]:
    """Labels for `keys`, with six digits or as many more as it takes to tell them apart."""
    for digits in range(6, 18):
        labels = [",".join(f"{number:.{digits}g}" for number in key) for key in keys.tolist()]
        if len(set(labels)) == len(labels):
            break
    return labels
