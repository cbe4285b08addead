"""The box in which a closure is evaluated, with Fourier modes or standing waves on each axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.closure.standing_waves import StandingWaves
from sdelearn.dynamics.equation import matrices
from sdelearn.spectral import Basis, Frame, Space
from sdelearn.spectral.bases.fourier import Fourier
from sdelearn.spectral.space import along_axes


@dataclass(frozen=True)
class Box:
    """A rectangular domain with a trigonometric basis. Modes and nodes are stored flattened.

    Attributes:
        centre, half: along each axis, its middle and half its width, in inner lengths.
        padded: whether its waves span twice the distance between its walls. Its nodes do not.
    """

    bases: tuple[Basis, ...]
    centre: tuple[float, ...]
    half: tuple[float, ...]
    padded: bool = False

    @cached_property
    def space(self) -> Space:
        return Space(self.bases)

    @cached_property
    def _waves(self) -> list[tuple[Basis, float]]:
        return [_waves(basis, self.padded) for basis in self.bases]

    @property
    def oversampling(self) -> float:
        """Nodes per mode on each axis: 3/2 against aliasing, but 1 in 3-D to save work."""
        return 1.5 if len(self.bases) < 3 else 1.0

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        return tuple(len(r.nodes) for r in self.space.rules(torch.device("cpu"), self.oversampling))

    @property
    def is_ring(self) -> bool:
        return len(self.bases) == 1 and self.bases[0].periodic

    def frame(self, like: Tensor) -> Frame:
        """The box's frame, with batch size one."""
        return Frame(-like.new_tensor([self.half]).log(), like.new_tensor([self.centre]))

    def wavenumbers(self, frame: Frame) -> Float[Tensor, "#batch axis mode"]:
        own = np.meshgrid(*(wavenumbers(b) / width for b, width in self._waves), indexing="ij")
        return frame.scale[..., None] * frame.shift.new_tensor(np.array(own)).flatten(1)

    def synthesis(self, modes: Tensor, slope: int | None = None) -> Float[Tensor, "*batch node"]:
        """Values at the nodes, or their derivative in y along the axis `slope`."""
        return self._applied(modes, [basis.size for basis, _ in self._waves], slope, analysis=False)

    def analysis(self, nodes: Tensor, slope: int | None = None) -> Float[Tensor, "*batch mode"]:
        """∫ f φ dy; or ∫ f ∂φ dy, which is −∂f for a flux f that no sealed wall lets through."""
        return self._applied(nodes, self.nodes, slope, analysis=True)

    def to_config(self) -> list[Any]:
        return [
            [
                basis.order,
                list(basis.fixed) if isinstance(basis, StandingWaves) else None,
                centre,
                half,
            ]
            for basis, centre, half in zip(self.bases, self.centre, self.half, strict=True)
        ]

    @staticmethod
    def from_config(config: list[Any]) -> "Box":
        orders, walls, centre, half = zip(*config, strict=True)
        bases = (
            Fourier(int(n)) if own is None else StandingWaves(int(n), (bool(own[0]), bool(own[1])))
            for n, own in zip(orders, walls, strict=True)
        )
        return Box(tuple(bases), tuple(map(float, centre)), tuple(map(float, half)))

    def _applied(
        self, values: Tensor, shape: Sequence[int], slope: int | None, analysis: bool
    ) -> Tensor:
        own = [
            _matrix(
                basis,
                self.oversampling,
                self.padded,
                int(axis == slope),
                analysis,
                values.dtype,
                values.device,
            )
            for axis, basis in enumerate(self.bases)
        ]
        if len(own) == 1:
            return values.contiguous() @ own[0].T  # else torch multiplies row by row
        return along_axes(values.reshape(-1, *shape), own).reshape(*values.shape[:-1], -1)


def wavenumbers(basis: Basis) -> np.ndarray:
    return basis.wavenumbers if isinstance(basis, StandingWaves) else basis.degrees * math.pi / 2


def _waves(basis: Basis, padded: bool) -> tuple[Basis, float]:
    """The basis that filters use along an axis, and its half-width in y."""
    return (StandingWaves(2 * basis.size), 2.0) if padded and not basis.periodic else (basis, 1.0)


@matrices.constant
def _matrix(
    basis: Basis,
    oversampling: float,
    padded: bool,
    order: int,
    analysis: bool,
    dtype: torch.dtype,
    device: torch.device,
) -> Tensor:
    rule, (waves, width) = matrices.rule(basis, device, oversampling), _waves(basis, padded)
    values = waves.evaluate(rule.nodes / width, order) / width**order
    return (values.T * rule.weights / width if analysis else values).to(dtype)
