"""Eigenvectors of a derivative along one axis. The frame's β only scales their eigenvalues."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from jaxtyping import Float, Inexact
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.boundary import BoundaryCondition, projector
from sdelearn.solvers.diagonalisation import diagonalise
from sdelearn.spectral import Basis
from sdelearn.spectral.factorisations import svd


@dataclass(frozen=True)
class Eigenbasis:
    """The eigenbasis of an even derivative's symmetric part, or an odd one's skew part.

    The first vectors satisfy the conditions. The last do not, and are steady under the derivative,
    as a straight line is under diffusion. Order 0 keeps the basis.

    Attributes:
        poles: (y₀, m) of each term m/(y − y₀) ∂ that counts with ∂², as in a radial Laplacian.
        oversampling: of the quadrature that projects those terms.
    """

    basis: Basis
    conditions: tuple[BoundaryCondition, ...]
    order: int
    device: torch.device
    poles: tuple[tuple[float, int], ...] = ()
    oversampling: float = 2.0


@matrices.constant
def eigenvectors(
    axis: Eigenbasis,
) -> tuple[Inexact[Tensor, "mode eigenmode"], Inexact[Tensor, "eigenmode mode"]]:
    """The matrix V of eigenvectors, and V⁻¹."""
    basis, device = axis.basis, axis.device
    identity = torch.eye(basis.size, dtype=torch.float64, device=device)
    if not axis.order:
        return identity, identity
    if basis.periodic:
        own, other, partners = _exponentials(axis)
        inverse = torch.diag(own) + other[:, None] * identity[partners]
        return inverse.mH.resolve_conj(), inverse

    root = torch.linalg.cholesky(matrices.gram(basis, device)).T
    whiten = torch.linalg.inv(root)
    keep = root @ projector(basis, axis.conditions, device) @ whiten
    inner, outer = (
        torch.linalg.eigh(keep).eigenvectors.flip(1).tensor_split([round(float(keep.trace()))], 1)
    )
    derivative = inner.T @ root @ _derivative(axis, axis.order) @ whiten
    operator = derivative @ inner
    if axis.poles:
        modes = diagonalise(operator)[1]
    else:
        hermitian = 1j * operator if axis.order % 2 else operator
        modes = torch.linalg.eigh(hermitian + hermitian.mH).eigenvectors
    lifts = whiten @ (outer - inner @ torch.linalg.pinv(operator) @ derivative @ outer)
    if axis.conditions:
        # Scaled to break the conditions by 1, their effects are of order one.
        rows = torch.stack([condition.row(basis, device) for condition in axis.conditions])
        _, sizes, directions = svd(rows @ lifts)
        lifts = lifts @ directions.T / sizes
    vectors = torch.cat([(whiten @ inner).to(modes) @ modes, lifts], 1)
    return vectors, torch.linalg.inv(vectors)


@matrices.constant
def diagonal(axis: Eigenbasis, derivative: int) -> Inexact[Tensor, " eigenmode"]:
    """The diagonal of V⁻¹ D V, for the derivative D of order `derivative`."""
    vectors, inverse = eigenvectors(axis)
    keep = projector(axis.basis, axis.conditions, axis.device)
    return ((inverse @ (keep @ _derivative(axis, derivative) @ keep).to(vectors)) * vectors.T).sum(
        1
    )


def transform(dense: Tensor, axes: Sequence[Eigenbasis], inverted: bool) -> Tensor:
    """V, or V⁻¹, along each axis of (batch, channel, *mode)."""
    for number, axis in enumerate(axes):
        if axis.order and axis.basis.periodic:
            own, other, partners = _exponentials(axis)
            if not inverted:
                own, other = own.conj(), other[partners].conj()
            shape = -1, *[1] * (len(axes) - 1 - number)
            swapped = dense.index_select(number + 2, partners)
            dense = (own.view(shape) * dense).addcmul_(other.view(shape), swapped)
        elif axis.order:
            matrix = eigenvectors(axis)[inverted]
            kind = torch.promote_types(dense.dtype, matrix.dtype)
            dense = matrices.along_axis(dense.to(kind).contiguous(), matrix.to(kind), number)
    return dense


@matrices.constant
def _exponentials(axis: Eigenbasis) -> tuple[Tensor, Tensor, Tensor]:
    """V⁻¹ on a circle, where exp(±iκy) mixes only a cosine and its sine.

    Returns:
        The weight of each coefficient itself, that of its partner, and the partner's index.
    """
    index = torch.arange(axis.basis.size, device=axis.device)
    partners = (index - 1 + 2 * (index % 2)).clamp(0, axis.basis.order)
    weights = torch.tensor([1, 0.5**0.5], dtype=torch.complex128, device=axis.device)
    paired = partners != index
    return weights[paired.long()], 1j * weights[1] * paired, partners


def _derivative(axis: Eigenbasis, order: int) -> Float[Tensor, "mode mode"]:
    matrix = matrices.galerkin(axis.basis, order, 0, axis.device)
    for place, residue in axis.poles if order == 2 else ():
        rule = matrices.rule(axis.basis, axis.device, axis.oversampling)
        slopes = matrices.at_nodes(axis.basis, 1, axis.oversampling, axis.device)
        matrix = matrix + (rule.projection * residue / (rule.nodes - place)) @ slopes
    return matrix
