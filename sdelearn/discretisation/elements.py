"""Legendre elements along one axis, with Gauss–Lobatto nodes.

Values are either *continuous*, with one for each node, or *broken*: each element then has its
own value at a node that it shares, as a slope or a coefficient that jumps needs.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial import legendre
from scipy import sparse, special

Matrix: TypeAlias = np.ndarray | sparse.csr_array

_MOST_DENSE = 130  # nodes above which sparse products are quicker
_NUDGE = 1e-9  # share of an element by which a shared node moves to its own side of a jump


@dataclass(frozen=True)
class _Reference:
    """The element [0, 1]. `analysis` takes values at the nodes to Legendre coefficients."""

    nodes: np.ndarray
    weights: np.ndarray
    analysis: np.ndarray
    slope: np.ndarray


@cache
def _reference(degree: int) -> _Reference:
    inner = special.roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else []
    nodes = np.r_[-1.0, inner, 1.0]
    values = legendre.legvander(nodes, degree)
    analysis = np.linalg.inv(values)
    slope = 2 * values[:, :-1] @ legendre.legder(analysis)
    slope -= np.diag(slope.sum(1))  # so that a constant has exactly zero slope, whatever its size
    weights = 1 / (degree * (degree + 1) * values[:, -1] ** 2)
    return _Reference((nodes + 1) / 2, weights, analysis, slope)


@dataclass(frozen=True, eq=False)
class Elements:
    edges: Float[np.ndarray, " edge"]
    degree: int
    periodic: bool = False

    @cached_property
    def widths(self) -> Float[np.ndarray, " element"]:
        return np.diff(self.edges)

    @property
    def size(self) -> int:
        """The number of continuous values."""
        return len(self.widths) * self.degree + (not self.periodic)

    @cached_property
    def owners(self) -> Int[np.ndarray, " broken"]:
        """The continuous value that each broken one belongs to."""
        first = self.degree * np.arange(len(self.widths))
        return (first[:, None] + np.arange(self.degree + 1)).ravel() % self.size

    @cached_property
    def nodes(self) -> Float[np.ndarray, " broken"]:
        own = _reference(self.degree).nodes
        nudge = np.maximum(_NUDGE * self.widths, 8 * np.spacing(abs(self.edges).max()))
        inside = (self.widths[:, None] * own).clip(nudge[:, None], (self.widths - nudge)[:, None])
        return (self.edges[:-1, None] + inside).ravel()

    @cached_property
    def weights(self) -> Float[np.ndarray, " broken"]:
        return np.outer(self.widths, _reference(self.degree).weights).ravel()

    @cached_property
    def masses(self) -> Float[np.ndarray, " continuous"]:
        """The diagonal mass matrix."""
        return np.bincount(self.owners, self.weights)

    @cached_property
    def averaging(self) -> Matrix:
        """The L² projection from broken values to continuous ones."""
        shares = self.weights / self.masses[self.owners]
        return self._matrix(shares, self.owners, np.arange(len(shares)), self.size)

    @cached_property
    def slope(self) -> Matrix:
        """The derivative within each element."""
        own = np.arange(len(self.owners)).reshape(-1, self.degree + 1)
        blocks = _reference(self.degree).slope / self.widths[:, None, None]
        return self._matrix(blocks, own[:, :, None], own[:, None, :], own.size)

    @cached_property
    def weak_slope(self) -> Matrix:
        """The Galerkin derivative of broken values, in which each jump counts as a point mass."""
        count, stride = len(self.owners), self.degree + 1
        after = np.arange(stride, count + self.periodic, stride) % count
        joints = self.owners[after]
        heights = np.array([[1.0], [-1.0]]) / self.masses[joints]
        jumps = self._matrix(heights, joints, np.stack([after, (after - 1) % count]), self.size)
        return (self.averaging @ self.slope + jumps)[self.owners]

    def interpolation(
        self, x: Float[np.ndarray, " point"]
    ) -> tuple[Int[np.ndarray, "point node"], Float[np.ndarray, "point node"]]:
        """The broken values that give the value at each point, and their weights."""
        if self.periodic:
            x = self.edges[0] + (x - self.edges[0]) % np.ptp(self.edges)
        element = (np.searchsorted(self.edges, x, "right") - 1).clip(0, len(self.widths) - 1)
        local = (2 * (x - self.edges[element]) / self.widths[element] - 1).clip(-1, 1)
        weights = legendre.legvander(local, self.degree) @ _reference(self.degree).analysis
        return element[:, None] * (self.degree + 1) + np.arange(self.degree + 1), weights

    def tails(self, values: Float[np.ndarray, "*batch broken"]) -> Float[np.ndarray, " element"]:
        """Each element's error indicator: the larger of its last two Legendre coefficients."""
        blocks = values.reshape(-1, len(self.widths), self.degree + 1)
        return np.asarray(abs(blocks @ _reference(self.degree).analysis[-2:].T).max((0, 2)))

    def _matrix(
        self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, height: int
    ) -> Matrix:
        values, rows, columns = (one.ravel() for one in np.broadcast_arrays(values, rows, columns))
        shape = (height, len(self.owners))
        if len(self.owners) > _MOST_DENSE:
            return sparse.csr_array((values, (rows, columns)), shape)
        dense = np.zeros(shape)
        np.add.at(dense, (rows, columns), values)
        return dense


@dataclass(frozen=True, eq=False)
class NodalElements(Elements):
    """Elements for formulas in `nodal_form`, whose values stay continuous throughout."""

    @cached_property
    def broken(self) -> Elements:
        return Elements(self.edges, self.degree, self.periodic)

    @cached_property
    def owners(self) -> np.ndarray:
        return np.arange(self.size)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.broken.nodes[np.unique(self.broken.owners, return_index=True)[1]]

    @cached_property
    def weights(self) -> np.ndarray:
        return self.broken.masses

    @cached_property
    def slope(self) -> Matrix:
        return self._folded(self.broken.slope)

    @cached_property
    def curvature(self) -> Matrix:
        return self._folded(self.broken.weak_slope @ self.broken.slope)

    def _folded(self, matrix: Matrix) -> Matrix:
        own = self.broken
        spread = own._matrix(np.ones(1), own.owners, np.arange(len(own.owners)), self.size).T
        folded = own.averaging @ matrix @ spread
        return folded.toarray() if sparse.issparse(folded) and self.size <= _MOST_DENSE else folded


def along(matrix: Matrix, values: np.ndarray, axis: int) -> np.ndarray:
    """A matrix applied to one dimension, which is counted from the last."""
    if isinstance(matrix, np.ndarray) and axis == -2:
        return np.asarray(matrix @ values)
    last = values.swapaxes(axis, -1)
    rows = last.reshape(-1, last.shape[-1])
    product = rows @ matrix.T if isinstance(matrix, np.ndarray) else (matrix @ rows.T).T
    return np.asarray(product.reshape(*last.shape[:-1], -1).swapaxes(axis, -1))
