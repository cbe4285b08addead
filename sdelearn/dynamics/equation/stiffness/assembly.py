"""From the couplings of a law to its rates and eigenvectors.

Along one axis of fixed length the linear terms form one matrix, which is diagonalised whole.
Otherwise each axis has its own eigenvectors, which leave a field × field block for each mode.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import torch
from jaxtyping import Float, Inexact
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.boundary import (
    BoundaryCondition,
    conditions_on,
    finite_ends,
    projector,
)
from sdelearn.dynamics.equation.fields import Fields, as_channels, field_of
from sdelearn.dynamics.equation.stiffness.couplings import Coupling, couplings, poles
from sdelearn.dynamics.equation.stiffness.eigenbases import (
    Eigenbasis,
    diagonal,
    eigenvectors,
    transform,
)
from sdelearn.solvers.diagonalisation import diagonalise
from sdelearn.solvers.system import StiffPart
from sdelearn.symbolic.terms import Term

_FEW_MODES = 96  # up to this size, diagonalising the whole matrix costs no more than a few steps

Axes = tuple[Eigenbasis, ...]


@dataclass(frozen=True)
class _Spectrum:
    """Rates, and the maps between their eigenmodes and fields as (batch, 1, *mode)."""

    rates: Inexact[Tensor, "#batch eigenmode"]
    to_modes: Callable[[list[Tensor]], Tensor]
    from_modes: Callable[[Tensor], Sequence[Tensor]]
    used: Sequence[Coupling]


def stiff_part(
    terms: Sequence[Term], conditions: Sequence[BoundaryCondition], fields: Fields
) -> StiffPart | None:
    """The linear terms of a law near the states of `fields`, if any of them has a derivative."""
    space, units = fields.space, fields.units
    found = [c for c in couplings(terms, fields) if _is_posed(c, conditions, fields)]
    moving = any(basis.scales for basis in space.bases)
    steady = [c.steady() for c in found if c.steady().cofactors]
    separable = _separable(found, fields)
    constant = not moving and all(coupling.is_steady for coupling in separable)
    walled = not space.bases[0].periodic and space.shape[0] <= _FEW_MODES
    whole = constant and space.dimensions == 1 and (walled or not all(c.is_uniform for c in steady))
    if not any(coupling.order for coupling in (steady if whole else separable)):
        return None
    if whole:
        spectrum = _of_one_matrix(steady, _eigenbases(steady, (), conditions, fields), fields)
    else:
        spectrum = _mode_by_mode(
            separable, _eigenbases(separable, found, conditions, fields), fields
        )

    # Growth from terms without derivatives saturates. Its excess over a rate of 1 is left out, so
    # that it is not mistaken for the growth of fine detail in an ill-posed law.
    growth = (spectrum.rates.real.amax(1, True) - 1).clamp(0, _reaction(spectrum.used, fields))
    frame_size = 2 * space.dimensions
    rates = torch.nn.functional.pad(spectrum.rates - growth, (0, frame_size))

    def to_modes(vector: Tensor) -> Tensor:
        dense = vector[:, :-frame_size].unflatten(1, (-1, *space.shape))
        own = [field_of(dense, units, n) for n in range(len(units.fields))]
        return torch.cat([spectrum.to_modes(own), vector[:, -frame_size:]], 1).to(rates)

    def from_modes(modes: Tensor) -> Tensor:
        pairs = zip(spectrum.from_modes(modes[:, :-frame_size]), units.fields, strict=True)
        channels = [as_channels(own, unit.is_complex).flatten(1) for own, unit in pairs]
        return torch.cat([*channels, modes[:, -frame_size:].real], 1)

    return StiffPart(rates, to_modes, from_modes, constant)


def _is_posed(coupling: Coupling, conditions: Sequence[BoundaryCondition], fields: Fields) -> bool:
    """Whether there are conditions on each bounded axis of the derivative, as eigenvectors need."""
    return all(
        any(conditions_on(conditions, field, axis) for field in (coupling.target, coupling.source))
        for axis, basis in enumerate(fields.space.bases)
        if coupling.orders[axis] and finite_ends(basis)
    )


def _separable(found: Sequence[Coupling], fields: Fields) -> list[Coupling]:
    """The couplings that a product of one-dimensional eigenbases can approximate.

    A varying coefficient counts with its largest value. That keeps steps stable for an even
    derivative that leads its equation: the field's own, or another's where it has none.
    """
    diffusing = {c.target for c in found if c.source == c.target and c.order > 1}
    kept = []
    for coupling in found:
        bases = [b for b, order in zip(fields.space.bases, coupling.orders, strict=True) if order]
        # A drift is not diagonal between walls, and a moving frame takes it up.
        if coupling.order == 1 and not bases[0].periodic:
            continue
        leads = coupling.source == coupling.target or coupling.target not in diffusing
        even = coupling.order and coupling.order % 2 == 0
        bounded = not any(basis.scales for basis in bases)
        kept.append(coupling if leads and even and bounded else coupling.uniform())
    return [coupling for coupling in kept if coupling.cofactors]


def _eigenbases(
    used: Sequence[Coupling],
    radial: Sequence[Coupling],
    conditions: Sequence[BoundaryCondition],
    fields: Fields,
) -> list[Axes]:
    """Per field and axis, the eigenbasis of the highest derivative under the same conditions.

    The second derivative includes any pole of the drifts in `radial`.
    """
    assert isinstance(fields.where, float)
    columns = []
    for axis, basis in enumerate(fields.space.bases):
        kinds = [
            tuple(
                BoundaryCondition(0, 0, c.end, c.order, robin=c.robin)
                for c in conditions_on(conditions, field, axis)
            )
            for field in range(len(fields.units.fields))
        ]
        column = []
        for kind in kinds:
            orders = [c.orders[axis] for c in used if kinds[c.source] == kind]
            # On a circle one basis serves all even derivatives, and another all derivatives.
            leading = int(any(n % 2 for n in orders)) if basis.periodic else max(orders, default=0)
            own = Eigenbasis(basis, kind, leading or 2 * bool(kind), fields.dense.device)
            alike = [c for c in radial if kinds[c.source] == kind]
            if leading == 2 and kind and (ends := poles(alike, axis, fields)):
                own = replace(own, poles=ends, oversampling=fields.where)
            column.append(own)
        columns.append(column)
    return list(zip(*columns, strict=True))


def _of_one_matrix(used: Sequence[Coupling], axes: Sequence[Axes], fields: Fields) -> _Spectrum:
    """The spectrum of the whole 1-D operator, with boundary terms; exact for a linear law."""
    assert isinstance(fields.where, float)
    basis, device, count = fields.space.bases[0], fields.dense.device, len(fields.units.fields)
    # In these real bases slow and fast modes lie apart, so that rounding spares the slow ones.
    real = [
        replace(axis, order=0 if basis.periodic else axis.order + axis.order % 2)
        for (axis,) in axes
    ]
    bases, inverses = zip(*map(eigenvectors, real), strict=True)
    projection = matrices.rule(basis, device, fields.where).projection
    matrix = fields.dense.new_zeros(count, basis.size, count, basis.size, dtype=_dtype(fields))
    for c in used:
        # The rows of the conditions are zero, which rounding must not spoil.
        free = diagonal(real[c.target], 0).round()[:, None] * inverses[c.target]
        keep = projector(basis, real[c.target].conditions, device)
        left = (free @ keep @ projection) * c.values(fields)
        right = matrices.at_nodes(basis, c.order, fields.where, device) @ bases[c.source]
        matrix[c.target, :, c.source] += left @ right.to(left) * _stretch(c, fields)
    rates, vectors, inverse = diagonalise(matrix.view(count * basis.size, -1))
    forward = (inverse @ torch.block_diag(*inverses).to(inverse)).T
    backward = (torch.block_diag(*bases).to(vectors) @ vectors).T
    return _Spectrum(
        rates[None],
        lambda own: torch.cat(own, 2)[:, 0].to(forward) @ forward,
        lambda modes: (modes @ backward)[:, None].chunk(count, 2),
        used,
    )


def _mode_by_mode(used: Sequence[Coupling], axes: Sequence[Axes], fields: Fields) -> _Spectrum:
    shape, count = fields.space.shape, len(fields.units.fields)
    used = [c for c in used if axes[c.source] == axes[c.target]]
    coupled = any(c.order and c.source != c.target for c in used)
    used = [c for c in used if coupled or c.source == c.target]

    entries: dict[tuple[int, int], Tensor] = {}
    zero = fields.dense.new_zeros(1, fields.dense[0, 0].numel(), dtype=_dtype(fields))
    for c in used:
        values = c.values(fields)
        largest = values.gather(1, values.abs().argmax(1, keepdim=True)) * _stretch(c, fields)
        symbol = reduce(torch.kron, map(diagonal, axes[c.source], c.orders))
        entries[c.target, c.source] = entries.get((c.target, c.source), zero) + largest * symbol
    pairs = [(i, j) for i in range(count) for j in range(count) if coupled or i == j]
    stacked = torch.stack(torch.broadcast_tensors(*(entries.get(p, zero) for p in pairs)), 1)

    vectors = inverse = None
    is_complex = stacked.is_complex()
    if coupled:
        rates, vectors, inverse = diagonalise(stacked.mT.unflatten(2, (count, count)))
        stacked = rates.mT
        vectors, inverse = (blocks.movedim(1, -1).contiguous() for blocks in (vectors, inverse))

    def to_modes(own: list[Tensor]) -> Tensor:
        modes = [transform(dense, along, True) for dense, along in zip(own, axes, strict=True)]
        return _mix(inverse, torch.cat(modes, 1).flatten(2)).flatten(1)

    def from_modes(modes: Tensor) -> list[Tensor]:
        mixed = _mix(vectors, modes.unflatten(1, (count, -1))).unflatten(2, shape)
        own = (mixed if is_complex else mixed.real).split(1, 1)
        return [transform(dense, along, False) for dense, along in zip(own, axes, strict=True)]

    return _Spectrum(stacked.flatten(1), to_modes, from_modes, used)


def _mix(
    blocks: Inexact[Tensor, "#batch field field mode"] | None,
    modes: Inexact[Tensor, "batch field mode"],
) -> Inexact[Tensor, "batch field mode"]:
    if blocks is None:
        return modes
    return reduce(torch.add, map(torch.mul, blocks.unbind(2), modes.split(1, 1)))


def _stretch(coupling: Coupling, fields: Fields) -> Float[Tensor, "#batch 1"]:
    """The factor from the derivative in y to that in x; one row if the frame is fixed."""
    moving = any(basis.scales for basis in fields.space.bases)
    log_scale = fields.state.frame.log_scale[: None if moving else 1]
    return (log_scale @ log_scale.new_tensor(coupling.orders)).exp()[:, None]


def _reaction(used: Sequence[Coupling], fields: Fields) -> float:
    """A bound on the growth that terms without derivatives can cause, by Gershgorin's discs."""
    bounds = [0.0] * len(fields.units.fields)
    for c in used:
        if not c.order:
            values = c.values(fields)
            size = values.real if c.source == c.target else values.abs()
            for field in (c.source, c.target):
                bounds[field] += float(size.max()) / 2
    return max(0.0, *bounds)


def _dtype(fields: Fields) -> torch.dtype:
    is_complex = any(unit.is_complex for unit in fields.units.fields)
    return torch.complex128 if is_complex else torch.float64
