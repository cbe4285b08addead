"""Terms that act along one axis at a time, and so can be projected without going to the nodes.

They are a derivative of one field, times powers of the coordinates.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.fields import Fields, field_of
from sdelearn.spectral import Basis, Space
from sdelearn.symbolic.terms import Factor, Term, derivative_orders


def is_separable(term: Term, fields: Fields) -> bool:
    """Whether `term` is separable, in a fixed frame of several axes; in 1-D nothing is gained."""
    if not _suits(fields.space):
        return False
    return [f.kind for f in term.factors if f.kind != "coordinate"] == ["field"]


def projected(term: Term, fields: Fields) -> Tensor:
    """The projection of the product of `term`'s factors in the user's units, (batch, 1, *mode)."""
    assert isinstance(fields.where, float)
    (factor,) = (f for f in term.factors if f.kind == "field")
    space, units, frame = fields.space, fields.units, fields.state.frame
    dense = field_of(fields.dense if factor.along else fields.whole, units, factor.field)
    size = units.fields[factor.field].amplitude
    scales, shifts = frame.scale[0].tolist(), frame.shift[0].tolist()
    for axis, order in enumerate(derivative_orders(factor.along, space.dimensions)):
        power = term.factors.count(Factor("coordinate", along=(axis,)))
        size *= scales[axis] ** order * units.lengths[axis] ** (power - order)
        if order or power:
            where = scales[axis], shifts[axis], fields.where, dense.device
            matrix = _matrix(space.bases[axis], order, power, *where)
            if matrix.ndim == 1:
                dense = dense * matrix.view(-1, *[1] * (space.dimensions - 1 - axis))
            else:
                dense = matrices.along_axis(dense, matrix.to(dense), axis)
    return size * dense


def _suits(space: Space) -> bool:
    return space.dimensions > 1 and not any(basis.scales for basis in space.bases)


@matrices.constant
def _matrix(
    basis: Basis,
    order: int,
    power: int,
    scale: float,
    shift: float,
    oversampling: float,
    device: torch.device,
) -> Float[Tensor, "*#mode mode"]:
    """The projection of x^power ∂^order/∂y^order, as a vector if the matrix is diagonal."""
    rule = matrices.rule(basis, device, oversampling)
    weighted = rule.projection * (shift + rule.nodes / scale) ** power
    matrix = weighted @ matrices.at_nodes(basis, order, oversampling, device)
    return matrix.diagonal().clone() if basis.periodic and not (power or order % 2) else matrix
