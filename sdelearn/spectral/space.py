"""Spaces of expansions in any number of dimensions, with a basis per axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch
from jaxtyping import Bool, Float
from scipy.fft import next_fast_len
from torch import Tensor

from sdelearn.errors import InputError
from sdelearn.spectral.bases import Basis, make_basis, spell_basis
from sdelearn.spectral.points import Points
from sdelearn.spectral.state import Frame, State
from sdelearn.spectral.transforms import FourierAnalysis, FourierSynthesis, Transform

# limit on the modes of the full tensor product, which is stored densely
MAX_TENSOR_SIZE = 2_200_000
_FAST = 96  # number of Fourier modes from which an FFT is quicker than a matrix


@dataclass(frozen=True)
class Space:
    """The span of Π φₙ(βᵈ(xᵈ − x₀ᵈ)), over all multi-indices n or over a hyperbolic cross.

    The cross with hyperbolicity γ keeps Π max(nᵈ, 1) · (max nᵈ)^−γ ≤ N^(1 − γ), where N is the
    highest order. None is the full tensor product, γ = −∞.
    """

    bases: tuple[Basis, ...]
    hyperbolicity: float | None = None

    def __post_init__(self) -> None:
        if self.hyperbolicity == -math.inf:
            object.__setattr__(self, "hyperbolicity", None)
        if self.hyperbolicity is not None and not self.hyperbolicity < 1:
            raise InputError(f"--data.hyperbolicity is {self.hyperbolicity}. Set it below 1.")
        if math.prod(self.shape) > MAX_TENSOR_SIZE:
            raise InputError(
                f"{' × '.join(map(str, self.shape))} modes are more than the limit of "
                f"{MAX_TENSOR_SIZE:,}. Lower --data.order."
            )

    @property
    def dimensions(self) -> int:
        return len(self.bases)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(basis.size for basis in self.bases)

    @property
    def size(self) -> int:
        return len(self.indices)

    @cached_property
    def indices(self) -> np.ndarray:
        """The multi-index of each mode, (mode, axis), in row-major order."""
        indices = np.indices(self.shape).reshape(self.dimensions, -1).T
        if self.hyperbolicity is None:
            return indices
        degrees = [basis.degrees[n] for basis, n in zip(self.bases, indices.T, strict=True)]
        logs = np.log(np.maximum(degrees, 1))
        bound = (1 - self.hyperbolicity) * math.log(max(*self.shape, 2) - 1)
        # Modes exactly on the boundary belong to the cross; rounding must not drop them.
        return indices[logs.sum(0) - self.hyperbolicity * logs.max(0) <= bound + 1e-9]

    def moving(self, device: torch.device) -> tuple[Bool[Tensor, " axis"], Bool[Tensor, " axis"]]:
        """Along which axes β moves, and along which x₀ does."""
        scales = torch.tensor([basis.scales for basis in self.bases], device=device)
        return scales, torch.tensor([basis.shifts for basis in self.bases], device=device)

    def with_orders(self, orders: Sequence[int]) -> "Space":
        bases = tuple(basis.with_order(n) for basis, n in zip(self.bases, orders, strict=True))
        return Space(bases, self.hyperbolicity)

    def to_dense(self, coefficients: Float[Tensor, "*batch mode"]) -> Tensor:
        """Lay modes out as (*batch, *shape), with zeros outside the cross."""
        if self.hyperbolicity is not None:
            dense = coefficients.new_zeros(*coefficients.shape[:-1], math.prod(self.shape))
            coefficients = dense.index_copy(-1, self._offsets(dense.device), coefficients)
        return coefficients.unflatten(-1, self.shape)

    def from_dense(self, dense: Tensor) -> Float[Tensor, "*batch mode"]:
        flat = dense.flatten(-self.dimensions)
        return flat if self.hyperbolicity is None else flat[..., self._offsets(flat.device)]

    def adopt(self, state: State, source: "Space") -> State:
        """Pad or truncate an expansion from the same bases at other orders."""
        padding = [
            n for new, old in zip(self.shape, source.shape, strict=True) for n in (new - old, 0)
        ]
        dense = torch.nn.functional.pad(source.to_dense(state.coefficients), padding[::-1])
        return State(self.from_dense(dense), state.frame)

    def basis_values(
        self, frame: Frame, points: Points, derivative: Sequence[int] | None = None
    ) -> list[Float[Tensor, "*batch tick size"]]:
        """Each axis's functions, or their derivatives in x, at its coordinates."""
        matrices = []
        for axis, (basis, x) in enumerate(zip(self.bases, points.coordinates, strict=True)):
            scale, shift = frame.scale[..., axis, None], frame.shift[..., axis, None]
            if not basis.scales and scale.numel():
                # The frame of a bounded axis is the same throughout a batch.
                scale, shift = scale.flatten()[:1], shift.flatten()[:1]
            order = derivative[axis] if derivative else 0
            values = basis.evaluate(scale * (x - shift), order)
            matrices.append(values * scale[..., None] ** order if order else values)
        return matrices

    def decode(
        self, state: State, points: Points, derivative: Sequence[int] | None = None
    ) -> Tensor:
        """u, or a derivative of it, as (*batch, channel, *point)."""
        matrices = self.basis_values(state.frame, points, derivative)
        if points.scattered:
            return state.coefficients @ self.design_matrix(matrices).mT
        return along_axes(self.to_dense(state.coefficients), matrices)

    def design_matrix(self, matrices: Sequence[Tensor]) -> Float[Tensor, "*batch point mode"]:
        """Every mode at scattered points, from the `basis_values` there."""
        indices = torch.as_tensor(self.indices.T, device=matrices[0].device)
        design = matrices[0][..., indices[0]]
        for matrix, index in zip(matrices[1:], indices[1:], strict=True):
            design = design * matrix[..., index]
        return design

    def rules(self, device: torch.device, oversampling: float = 2.0) -> list["Rule"]:
        """Each axis's quadrature in the reference coordinate."""
        return [_rule(b, math.ceil(oversampling * (b.size + 1)), device) for b in self.bases]

    def quadrature(self, frame: Frame, oversampling: float = 2.0) -> Points:
        """The nodes and weights of ∫ dx that suit expansions in this frame."""
        rules = self.rules(frame.shift.device, oversampling)
        axes = list(zip(rules, frame.scale.split(1, -1), frame.shift.split(1, -1), strict=True))
        return Points(
            tuple(shift + rule.nodes / scale for rule, scale, shift in axes),
            weights=tuple(rule.weights / scale for rule, scale, _ in axes),
        )

    def at_nodes(self, coefficients: Tensor, oversampling: float = 2.0) -> Tensor:
        """u at the `quadrature` of its own frame, where the matrices are constants."""
        rules = self.rules(coefficients.device, oversampling)
        return along_axes(self.to_dense(coefficients), [rule.synthesis for rule in rules])

    def project(
        self, values: Tensor, oversampling: float = 2.0
    ) -> Float[Tensor, "*batch channel mode"]:
        """Coefficients of the L² projection of values at the `quadrature`, truncated to a cross."""
        rules = self.rules(values.device, oversampling)
        return self.from_dense(along_axes(values, [rule.analysis for rule in rules]))

    def orthonormal(self, coefficients: Tensor) -> Float[Tensor, "*batch channel mode"]:
        """Coefficients of the same function in a basis that is orthonormal under ∫ dy."""
        if all(basis.periodic for basis in self.bases):
            return coefficients
        factors = [rule.gram_factor for rule in self.rules(coefficients.device, 1.0)]
        # The factors are triangular, so nothing leaves a hyperbolic cross.
        return self.from_dense(along_axes(self.to_dense(coefficients), factors))

    def squared_norm(self, state: State) -> Float[Tensor, "*batch"]:
        """∫ |u|² dx."""
        return state.frame.volume * self.orthonormal(state.coefficients).square().sum((-2, -1))

    def squared_distance(self, state: State, target: State) -> Float[Tensor, "*batch"]:
        """∫ |u − target|² dx between expansions in different frames.

        Values are subtracted before squaring: ‖a‖² + ‖b‖² − 2⟨a, b⟩ would cancel catastrophically.
        """
        if not any(basis.scales for basis in self.bases):
            return self.squared_norm(State(state.coefficients - target.coefficients, target.frame))
        points = self.quadrature(target.frame, 1.5)
        difference = self.decode(state, points) - self.at_nodes(target.coefficients, 1.5)
        return points.integrate(difference.square())

    def time_derivative(self, state: State, rate: State, points: Points) -> Tensor:
        """∂u/∂t = Σ ċᵢφᵢ + ((x − x₀) β̇/β − ẋ₀) · ∇u, given the rate of the state."""
        total = self.decode(State(rate.coefficients, state.frame), points)
        for axis, (basis, x) in enumerate(zip(self.bases, points.coordinates, strict=True)):
            if basis.scales:
                offset = x - state.frame.shift[..., axis, None]
                drift = (
                    offset * rate.frame.log_scale[..., axis, None]
                    - rate.frame.shift[..., axis, None]
                )
                slope = self.decode(state, points, [int(a == axis) for a in range(self.dimensions)])
                total = total + points.spread(drift, axis) * slope
        return total

    def describe(self) -> str:
        axes = " × ".join(f"{spell_basis(basis)} of order {basis.order}" for basis in self.bases)
        if self.hyperbolicity is None:
            return axes
        return f"{axes}, {self.size} modes on the cross γ = {self.hyperbolicity:g}"

    def to_config(self) -> dict[str, Any]:
        bases = [[spell_basis(basis), int(basis.order)] for basis in self.bases]
        return {"bases": bases, "hyperbolicity": self.hyperbolicity}

    @staticmethod
    def from_config(config: dict[str, Any]) -> "Space":
        return Space(
            tuple(make_basis(*basis) for basis in config["bases"]), config["hyperbolicity"]
        )

    def _offsets(self, device: torch.device) -> Tensor:
        return torch.as_tensor(
            np.ravel_multi_index(tuple(self.indices.T), self.shape), device=device
        )


@dataclass(frozen=True)
class Rule:
    """A quadrature in y, with the matrices between coefficients and values at its nodes.

    Attributes:
        synthesis, analysis: `values` and `projection`, in the form that is quickest to apply.
    """

    nodes: Float[Tensor, " node"]
    weights: Float[Tensor, " node"]
    values: Float[Tensor, "node mode"]
    projection: Float[Tensor, "mode node"]
    gram_factor: Float[Tensor, "mode mode"]
    synthesis: Transform
    analysis: Transform


@lru_cache(maxsize=128)
def _rule(basis: Basis, count: int, device: torch.device) -> Rule:
    if fast := basis.periodic and basis.size >= _FAST:
        count = next_fast_len(count, real=True)
    # Cached tensors must stay usable by autograd, whoever asked for them first.
    with torch.inference_mode(False):
        nodes, weights = (torch.as_tensor(part, device=device) for part in basis.quadrature(count))
        values = basis.evaluate(nodes)
        weighted = values.T * weights
        gram = weighted @ values
        factor, failed = torch.linalg.cholesky_ex(gram, upper=True)
        if failed or not factor.isfinite().all():
            raise InputError(
                f"The functions of {spell_basis(basis)} up to order {basis.order} cannot be told "
                "apart in float64. Lower --data.order, or the numbers in --data.basis."
            )
        projection = torch.linalg.solve(gram, weighted)
        synthesis = FourierSynthesis(basis.size, len(nodes), 0, device) if fast else values
        analysis = FourierAnalysis(basis.size, device) if fast else projection
        return Rule(nodes, weights, values, projection, factor, synthesis, analysis)


def along_axes(dense: Tensor, transforms: Sequence[Transform]) -> Tensor:
    """Apply one transform to each trailing axis of (*batch, channel, *old), giving (…, *new)."""
    rank = len(transforms)
    for transform in reversed(transforms):
        if isinstance(transform, Tensor):
            rows = dense.flatten(-rank - 1, -2) @ transform.mT
            dense = rows.unflatten(-2, dense.shape[-rank - 1 : -1]).movedim(-1, -rank)
        else:
            dense = transform(dense).movedim(-1, -rank)
    return dense
