"""The linear derivative terms of a law in a basis that makes them diagonal, for the solvers."""

import math
from collections.abc import Sequence

import torch
from jaxtyping import Inexact
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.boundary import Condition, conditions_on, finite_ends, projector
from sdelearn.dynamics.equation.fields import Fields, as_channels, field_of
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Basis
from sdelearn.symbolic.terms import Factor, Term, derivative_orders


def stiff_part(
    terms: Sequence[Term], conditions: Sequence[Condition], fields: Fields
) -> StiffPart | None:
    """Each field's own derivatives, in the eigenvectors of the highest one along each axis.

    Those do not depend on the frame, whose β only scales the eigenvalues.
    """
    space, units, device = fields.space, fields.units, fields.dense.device
    strengths = [_strengths(terms, conditions, fields, field) for field in range(len(units.fields))]
    if not any(strengths):
        return None
    rates, vectors, inverses = [], [], []
    for field, own in enumerate(strengths):
        axes = []
        for axis, basis in enumerate(space.bases):
            orders = [each[axis] for each in own]
            # On a circle one basis serves all even derivatives, and another all derivatives.
            leading = int(any(n % 2 for n in orders)) if basis.periodic else max(orders, default=0)
            axes.append((basis, conditions_on(conditions, field, axis), leading, device))
        total = torch.zeros_like(fields.dense[:, 0])
        for derivative, strength in own.items():
            growth = (fields.state.frame.log_scale @ fields.t.new_tensor(derivative)).exp()
            rate = strength * growth
            for order, key in zip(derivative, axes, strict=True):
                rate = rate[..., None] * _diagonal(order, *key)
            total = total + rate
        rates.append(total.flatten(1))
        changed = {axis: _eigenvectors(*key) for axis, key in enumerate(axes) if key[2]}
        vectors.append({axis: pair[0] for axis, pair in changed.items()})
        inverses.append({axis: pair[1] for axis, pair in changed.items()})

    frame_size = 2 * space.dimensions
    flat = torch.cat([*rates, fields.dense.new_zeros(len(fields.dense), frame_size)], 1)
    if any(unit.is_complex for unit in units.fields):
        flat = flat.to(torch.complex128)

    def transform(dense: Tensor, per_axis: dict[int, Tensor]) -> Tensor:
        dense = dense.to(flat)
        for axis, matrix in per_axis.items():
            dense = matrices.along_axis(dense, matrix.to(flat), axis)
        return dense.flatten(1)

    def to_modes(vector: Tensor) -> Tensor:
        dense = vector[:, :-frame_size].unflatten(1, (-1, *space.shape))
        modes = [transform(field_of(dense, units, n), own) for n, own in enumerate(inverses)]
        return torch.cat([*modes, vector[:, -frame_size:].to(flat)], 1)

    def from_modes(modes: Tensor) -> Tensor:
        dense = modes[:, :-frame_size].unflatten(1, (-1, 1, *space.shape)).unbind(1)
        channels = [
            as_channels(transform(own, basis), unit.is_complex)
            for own, basis, unit in zip(dense, vectors, units.fields, strict=True)
        ]
        return torch.cat([*channels, modes[:, -frame_size:].real], 1)

    return StiffPart(flat, to_modes, from_modes)


def _strengths(
    terms: Sequence[Term], conditions: Sequence[Condition], fields: Fields, field: int
) -> dict[tuple[int, ...], Tensor | complex]:
    """The inner coefficient of each derivative of a field in its own equation, by orders.

    A coefficient that varies in space counts with its largest value, which keeps steps stable.
    """
    space, units = fields.space, fields.units
    cofactors: dict[Factor, list[Term]] = {}
    for term in terms:
        own = [f for f in term.factors if f.kind == "field" and f.field == field and f.along]
        if own and term.target == field:
            highest = max(own, key=lambda factor: len(factor.along))
            cofactors.setdefault(highest, []).append(term.without(highest))

    strengths: dict[tuple[int, ...], Tensor | complex] = {}
    for derivative, parts in cofactors.items():
        bases = {axis: space.bases[axis] for axis in derivative.along}
        # Without conditions there are no eigenvectors; and a moving frame takes up any drift.
        if any(
            finite_ends(b) and not conditions_on(conditions, field, a) for a, b in bases.items()
        ):
            continue
        if len(derivative.along) == 1 and not all(basis.periodic for basis in bases.values()):
            continue
        strength: Tensor | complex = sum(part.weight for part in parts if not part.factors)
        varies = any(part.factors for part in parts) and len(derivative.along) % 2 == 0
        if varies and not any(basis.scales for basis in bases.values()):
            values = fields.total(parts).flatten(1)
            strength = values.gather(1, values.abs().argmax(1, keepdim=True))[:, 0]
        elif not strength:
            continue
        unit = units.duration / math.prod(units.lengths[axis] for axis in derivative.along)
        strengths[tuple(derivative_orders(derivative.along, space.dimensions))] = strength * unit
    return strengths


@matrices.constant
def _eigenvectors(
    basis: Basis, conditions: tuple[Condition, ...], order: int, device: torch.device
) -> tuple[Inexact[Tensor, "mode eigenmode"], Inexact[Tensor, "eigenmode mode"]]:
    """V and V⁻¹ for the symmetric part of an even derivative, or the skew part of an odd one."""
    root = torch.linalg.cholesky(matrices.gram(basis, device)).T
    inverse = torch.linalg.inv(root)
    operator = root @ _constrained(order, basis, conditions, device) @ inverse
    if basis.periodic:
        # The second derivative only parts the constant from a lone cosine.
        first, second = (matrices.galerkin(basis, n, 0, device) for n in (1, 2))
        operator = 1j * first + 1e-3 * second
    elif order % 2:
        operator = 1j * operator
    vectors = torch.linalg.eigh(operator + operator.mH).eigenvectors
    return inverse.to(vectors) @ vectors, vectors.mH @ root.to(vectors)


@matrices.constant
def _diagonal(
    order: int, basis: Basis, conditions: tuple[Condition, ...], highest: int, device: torch.device
) -> Inexact[Tensor, " eigenmode"]:
    if not order or not highest:
        return matrices.galerkin(basis, order, 0, device).diagonal()
    vectors, inverse = _eigenvectors(basis, conditions, highest, device)
    return (
        inverse @ _constrained(order, basis, conditions, device).to(vectors) @ vectors
    ).diagonal()


def _constrained(
    order: int, basis: Basis, conditions: tuple[Condition, ...], device: torch.device
) -> Tensor:
    keep = projector(basis, conditions, device)
    return keep @ matrices.galerkin(basis, order, 0, device) @ keep
