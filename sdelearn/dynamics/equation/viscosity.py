"""Spectral viscosity (Tadmor, 1989), which keeps a solve stable across a shock."""

from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation.fields import Fields

_CROSSINGS = 6.0  # the finest mode's damping, over the rate at which a front crosses a cell


def damping(fields: Fields, speed: float) -> Float[Tensor, "batch 1 *mode"]:
    """Each mode's damping rate, such that fine modes decay before a front at `speed` passes."""
    total = fields.dense.new_zeros(len(fields.dense), 1)
    for axis, basis in enumerate(fields.space.bases):
        fineness = total.new_tensor(basis.degrees / max(basis.order, 1))
        rates = fields.state.frame.scale[:, axis, None] * basis.order * fineness**4
        total = total[..., None] + rates.view(len(rates), *[1] * (axis + 1), -1)
    return _CROSSINGS * speed * total
