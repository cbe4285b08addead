"""A source f(x, t) that does not depend on the field."""

from typing import Any

import torch
from jaxtyping import Float, Inexact
from torch import Tensor

from sdelearn.dynamics.equation.fields import Fields
from sdelearn.dynamics.equation.parts.base import Part
from sdelearn.spectral import Frame, Points, Space, State, make_basis

_REACH = 6.0  # half-width in y of `extent` on an axis unbounded at both ends


class Source(Part):
    """A source expanded in a fixed frame, with coefficients polynomial in t.

    Outside `span`, where the data say nothing of it, it keeps its value at the nearer end.

    Args:
        frame: log β and x₀ for each axis.
        degree: the polynomial degree in time.
    """

    name = "source"

    def __init__(
        self,
        field: int,
        channels: int,
        space: dict[str, Any],
        frame: list[list[float]],
        span: list[float],
        degree: int,
    ) -> None:
        self.space, self.clock = Space.from_config(space), make_basis("legendre", degree)
        super().__init__(field, channels, self.space.size * self.clock.size)
        self.frame = [list(map(float, part)) for part in frame]
        self.start, self.end = map(float, span)

    def settings(self) -> dict[str, Any]:
        return {
            "space": self.space.to_config(),
            "frame": self.frame,
            "span": [self.start, self.end],
            "degree": self.clock.order,
        }

    def forward(self, fields: Fields) -> Inexact[Tensor, "batch 1 *point"]:
        return self.at(fields.t, fields.points)

    def at(self, t: Float[Tensor, " batch"], points: Points) -> Inexact[Tensor, "batch 1 *point"]:
        table = (self.weights * self.gains).unflatten(1, (self.space.size, -1))
        coefficients = torch.einsum("cmd,bd->bcm", table, self.phases(t))
        frame = Frame(*self.weights.new_tensor(self.frame))
        values = self.space.decode(State(coefficients, frame), points)
        return torch.complex(*values.chunk(2, 1)) if len(table) == 2 else values

    def phases(self, t: Float[Tensor, " batch"]) -> Float[Tensor, "batch degree"]:
        return self.clock.evaluate(
            (2 * (t - self.start) / (self.end - self.start) - 1).clamp(-1, 1)
        )

    def tables(self, points: Points) -> list[Float[Tensor, "*batch tick size"]]:
        """The functions of each axis at its coordinates."""
        return self.space.basis_values(Frame(*self.weights.new_tensor(self.frame)), points)

    def extent(self, axis: int, count: int) -> Float[Tensor, " tick"]:
        """Evenly spaced points over the part of an axis that the expansion covers."""
        basis = self.space.bases[axis]
        low, high = (
            (-_REACH, _REACH) if basis.shifts else (basis.domain[0], min(basis.domain[1], 30))
        )
        log_scale, shift = self.weights.new_tensor(self.frame)[:, axis]
        return (
            shift + torch.linspace(low, high, count, dtype=shift.dtype).to(shift) / log_scale.exp()
        )
