"""Constant matrices of one axis, in its reference coordinate y."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

import torch
from jaxtyping import Complex, Float
from torch import Tensor

from sdelearn.spectral import Basis, Space
from sdelearn.spectral.space import Rule
from sdelearn.spectral.transforms import FourierSynthesis, Transform

_EXACT = 2.0  # oversampling that integrates two modes times y²
Build = TypeVar("Build", bound=Callable[..., Any])


def constant(build: Build) -> Build:
    """Cache the tensors of `build`, made outside inference mode so that autograd can use them."""
    return cast(Build, lru_cache(maxsize=256)(torch.inference_mode(False)(build)))


def rule(basis: Basis, device: torch.device, oversampling: float = _EXACT) -> Rule:
    return Space((basis,)).rules(device, oversampling)[0]


@constant
def at_nodes(
    basis: Basis, derivative: int, oversampling: float, device: torch.device
) -> Float[Tensor, "node mode"]:
    return basis.evaluate(rule(basis, device, oversampling).nodes, derivative)


@constant
def synthesis(
    basis: Basis, derivative: int, oversampling: float, device: torch.device
) -> Transform:
    """`at_nodes`, in the form that is quickest to apply."""
    own = rule(basis, device, oversampling)
    if isinstance(own.synthesis, FourierSynthesis):
        return FourierSynthesis(basis.size, len(own.nodes), derivative, device)
    return at_nodes(basis, derivative, oversampling, device)


@constant
def galerkin(
    basis: Basis, derivative: int, power: int, device: torch.device
) -> Float[Tensor, "mode mode"]:
    """The projection of y^power ∂^derivative."""
    own = rule(basis, device)
    return (own.projection * own.nodes**power) @ at_nodes(basis, derivative, _EXACT, device)


@constant
def gram(basis: Basis, device: torch.device) -> Float[Tensor, "mode mode"]:
    """∫ φᵢ φⱼ dy."""
    own = rule(basis, device)
    return (own.values.T * own.weights) @ own.values


@constant
def integral(basis: Basis, power: int, device: torch.device) -> Float[Tensor, "1 mode"]:
    """∫ y^power φᵢ dy. A lone mode decays more slowly than the rule expects, hence many nodes."""
    own = rule(basis, device, max(3.0, 64 / basis.size))
    return (own.weights * own.nodes**power)[None] @ own.values


@constant
def waves(
    basis: Basis, device: torch.device
) -> tuple[Float[Tensor, " wave"], Complex[Tensor, "mode wave"]]:
    """Wavenumbers κ and W such that a Fourier multiplier m projects to W m(κ) W*.

    ∂ is skew on the whole line and on a circle, and W holds its eigenvectors. On the line they
    come from a larger space; for Hermite functions that is Gauss quadrature in κ.
    """
    order = math.ceil(basis.order / 2) * 2 if basis.periodic else 3 * basis.order // 2 + 24
    larger = basis.with_order(min(order, basis.max_order))
    wavenumbers, vectors = torch.linalg.eigh(-1j * galerkin(larger, 1, 0, device))
    return wavenumbers, vectors[: basis.size]


def along_axis(dense: Tensor, matrix: Float[Tensor, "new old"], axis: int) -> Tensor:
    """Apply a matrix along one axis of (batch, channel, *mode)."""
    if axis == dense.ndim - 3:
        return dense @ matrix.T
    return (dense.movedim(axis + 2, -1) @ matrix.T).movedim(-1, axis + 2)
