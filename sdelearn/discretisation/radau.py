"""The Radau IIA method of four stages: order 7, L-stable, and fit for algebraic equations.

Its stages Y solve mass × (Y − y) = h A rates(Y). The eigenvectors of A⁻¹ part Newton's equations
for them into two complex systems (Hairer and Wanner, Solving ODEs II, section IV.8).
"""

from contextlib import suppress
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse, special
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from sdelearn.discretisation.elements import Matrix
from sdelearn.errors import DivergenceError

STAGES = 4
NODES = np.r_[(special.roots_jacobi(STAGES - 1, 1, 0)[0] + 1) / 2, 1.0]

_POWERS = np.arange(1, STAGES + 1)
_MONOMIALS = np.linalg.inv(NODES[:, None] ** _POWERS)  # the collocation polynomial from Y − y
A_INVERSE = (_POWERS * NODES[:, None] ** (_POWERS - 1)) @ _MONOMIALS
_values, _vectors = np.linalg.eig(A_INVERSE)
_upper = _values.imag > 0  # one of each conjugate pair
SHIFTS, TO_STAGES, FROM_STAGES = (
    _values[_upper],
    2 * _vectors[:, _upper],
    np.linalg.inv(_vectors)[_upper],
)


def stage_times(start: np.ndarray, step: np.ndarray) -> Float[np.ndarray, "*step stage"]:
    """The times of the stages; the last is just inside the step, as a source may switch there."""
    inside = np.maximum(1e-12 * step, 8 * np.spacing(abs(start) + step))
    return np.asarray(
        start[..., None] + np.minimum(step[..., None] * NODES, (step - inside)[..., None])
    )


def dense_output(fractions: Float[np.ndarray, " time"]) -> Float[np.ndarray, "time stage"]:
    """The weights of Y − y in the change of y, at some fractions of a step."""
    return np.asarray(fractions[:, None] ** _POWERS @ _MONOMIALS)


class StageSolver:
    """Solves (A⁻¹/h ⊗ mass − 1 ⊗ jacobian) Z = R, for a step h."""

    def __init__(self, jacobian: Matrix, mass: Matrix, step: float) -> None:
        self.mass, self.step = mass, step
        self.parts = [_inverse(shift / step * mass - jacobian) for shift in SHIFTS]

    def propagator(self) -> Float[np.ndarray, "unknown stage unknown"]:
        """The linear map from y to the stages Y, for a dense system with no sources."""
        shares = TO_STAGES * (FROM_STAGES @ A_INVERSE.sum(1)) / self.step
        parts = np.array(self.parts).view(float).reshape(len(SHIFTS), *self.mass.shape, 2)
        stages = np.tensordot(parts, np.stack([shares.real, -shares.imag]), ([0, 3], [2, 0]))
        return np.asarray(self.mass.T @ stages.swapaxes(1, 2).reshape(len(self.mass), -1)).reshape(
            len(self.mass), STAGES, -1
        )

    def __call__(
        self, right: Float[np.ndarray, "*batch stage unknown"]
    ) -> Float[np.ndarray, "*batch stage unknown"]:
        rows = np.moveaxis(right, -2, 0).reshape(STAGES, -1)
        sides = (FROM_STAGES @ rows).reshape(len(SHIFTS), -1, right.shape[-1])
        solved = np.stack([side @ part for part, side in zip(self.parts, sides, strict=True)])
        stages = (TO_STAGES @ solved.reshape(len(SHIFTS), -1)).real
        return np.moveaxis(stages.reshape(STAGES, *right.shape[:-2], -1), 0, -2)


class _Factors:
    """Stands for the transposed inverse of a sparse matrix, on the right of a product."""

    __array_ufunc__ = None

    def __init__(self, scaled: sparse.csr_array, scales: np.ndarray) -> None:
        self.factors = splu(scaled.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        self.scales = scales

    def __rmatmul__(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(self.factors.solve((rows * self.scales).T).T)


def _inverse(matrix: Matrix) -> Any:
    """The transposed inverse, with rows scaled first since those of thin elements are huge."""
    scales = 1 / abs(matrix.real).sum(1)
    if not isinstance(matrix, np.ndarray):
        with suppress(RuntimeError):
            return _Factors(sparse.diags_array(scales) @ matrix, scales)
    else:
        factors, pivots, singular = lapack.zgetrf(scales[:, None] * matrix)
        if not singular:
            return (lapack.zgetri(factors, pivots, lwork=64 * len(scales))[0] * scales).T
    raise DivergenceError("The conditions leave the equations singular.")
