"""Between the expansions of a spectral space and the modes of a closure's box."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.closure.box import Box
from sdelearn.dynamics.closure.form import Scales
from sdelearn.dynamics.closure.standing_waves import StandingWaves
from sdelearn.dynamics.closure.tracking import SnapshotTrack
from sdelearn.dynamics.equation import matrices
from sdelearn.encoding.series import StateSeries
from sdelearn.spectral import Basis, Frame, Space, State
from sdelearn.spectral.bases.hermite import Hermite
from sdelearn.spectral.space import along_axes

_UNSEEN = 1e-2  # relative singular value below which a combination of waves is set to 0


@dataclass(frozen=True)
class Embedding:
    """Maps between the coefficients of `space` and the scaled modes of `box`.

    `frame` is that of the space's bounded axes. Along unbounded ones, the box is at rest.
    """

    space: Space
    frame: Frame
    box: Box
    scales: Scales

    def track(self, series: StateSeries) -> SnapshotTrack:
        frame = series.states.frame
        nodes = self.box.space.quadrature(self.box.frame(series.times), self.box.oversampling)
        own, values = [], self.space.basis_values(frame, nodes)
        for axis, waves in enumerate(self.box.bases):
            if self.space.bases[axis].scales:
                projection = matrices.rule(
                    waves, series.times.device, self.box.oversampling
                ).projection
                own.append(projection @ values[axis])
            else:
                own.append(self._inward(axis))
        modes = self._scaled(along_axes(self.space.to_dense(series.states.coefficients), own))
        return SnapshotTrack(series.times, modes, series.drive[:, 0])

    def enter(self, state: State, inner: Space) -> Float[Tensor, "batch channel mode"]:
        """The scaled coefficients of `state` in the solver's space `inner`.

        `inner` has the box's waves along bounded axes, and Hermite functions along the others.
        """
        own = [
            torch.eye(new.size, old.size).to(state.coefficients) if old.scales else self._inward(n)
            for n, (old, new) in enumerate(zip(self.space.bases, inner.bases, strict=True))
        ]
        return self._scaled(along_axes(self.space.to_dense(state.coefficients), own))

    def leave(self, modes: Tensor, inner: Space, rate: bool = False) -> Tensor:
        """The visible channels, as coefficients of `space`."""
        own = [
            torch.eye(new.size, old.size).to(modes) if new.scales else self._outward(n)
            for n, (old, new) in enumerate(zip(inner.bases, self.space.bases, strict=True))
        ]
        visible = modes[..., : len(self._ranges), :] * self._ranges
        dense = along_axes(inner.to_dense(visible), own)
        return self.space.from_dense(dense if rate else dense + self._lift)

    def _scaled(self, dense: Tensor) -> Tensor:
        if not self.scales.unbounded:
            dense = dense - along_axes(self._lift, list(map(self._inward, self._axes)))
        return dense.flatten(-self.space.dimensions) / self._ranges

    @property
    def _axes(self) -> range:
        return range(self.space.dimensions)

    @cached_property
    def _ranges(self) -> Float[Tensor, "channel 1"]:
        return self.frame.shift.new_tensor(self.scales.ranges)[:, None]

    @cached_property
    def _lift(self) -> Float[Tensor, "channel *mode"]:
        """level + ramp × y, as an expansion."""
        device, shape = self._ranges.device, (-1, *[1] * self.space.dimensions)
        rules = self.space.rules(device)
        ones = [rule.projection.sum(1, keepdim=True) for rule in rules]
        line = rules[0].projection @ self._in_box(0, rules[0].nodes)[:, None]
        levels, ramps = (
            self._ranges.new_tensor(own).view(shape)
            for own in (self.scales.levels, self.scales.ramps)
        )
        return along_axes(levels, ones) + along_axes(ramps, [line, *ones[1:]])

    def _in_box(self, axis: int, y: Tensor) -> Tensor:
        x = self.frame.shift[axis] + y / self.frame.scale[axis]
        return (x - self.box.centre[axis]) / self.box.half[axis]

    def _sampled(self, axis: int) -> tuple[Tensor, Tensor]:
        """The space's functions and the box's at common nodes, weighted for least squares."""
        basis, waves = self.space.bases[axis], self.box.bases[axis]
        nodes, weights = map(
            self._ranges.new_tensor, basis.quadrature(2 * (basis.size + waves.size))
        )
        roots = weights.sqrt()[:, None]
        return roots * basis.evaluate(nodes), roots * waves.evaluate(self._in_box(axis, nodes))

    def _inward(self, axis: int) -> Float[Tensor, "wave mode"]:
        own, waves = self._sampled(axis)
        return torch.linalg.pinv(waves, rtol=_UNSEEN) @ own

    def _outward(self, axis: int) -> Float[Tensor, "mode wave"]:
        own, waves = self._sampled(axis)
        return torch.linalg.solve(own.T @ own, own.T @ waves)


def suits(space: Space) -> bool:
    """Whether closures support the space: each axis is periodic, bounded or Hermite."""
    return all(isinstance(basis, Hermite) or not basis.scales for basis in space.bases)


def around(basis: Basis) -> tuple[StandingWaves, float]:
    """Standing waves that resolve the Hermite functions `basis`, and the y of their walls.

    A filter sees mirror images beyond the walls, so those stand well past the turning point.
    """
    turning = math.sqrt(2 * basis.size)
    reach = 1.3 * turning + 2
    return StandingWaves(math.ceil(2 * reach * (turning + 2) / math.pi), (True, True)), reach


@matrices.constant
def into_waves(basis: Basis, device: torch.device) -> Float[Tensor, "wave mode"]:
    """The matrix from Hermite functions to the waves `around` them.

    Its transpose, times the y of the walls, maps back.
    """
    waves, reach = around(basis)
    rule = matrices.rule(waves, device)
    return rule.projection @ basis.evaluate(reach * rule.nodes)
