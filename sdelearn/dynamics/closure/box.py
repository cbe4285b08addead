"""The box in which a closure is evaluated: waves that fit a ring, or stand between walls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.closure.standing import Standing
from sdelearn.dynamics.equation import matrices
from sdelearn.spectral import Basis, Frame, Space
from sdelearn.spectral.bases.fourier import Fourier
from sdelearn.spectral.space import along_axes

OVERSAMPLING = 1.5


@dataclass(frozen=True)
class Box:
    """Its modes and its nodes each lie along one flat dimension.

    Attributes:
        centre, half: along each axis, its middle and half its width, in inner lengths.
    """

    bases: tuple[Basis, ...]
    centre: tuple[float, ...]
    half: tuple[float, ...]

    @cached_property
    def space(self) -> Space:
        return Space(self.bases)

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        return tuple(len(r.nodes) for r in self.space.rules(torch.device("cpu"), OVERSAMPLING))

    @property
    def is_ring(self) -> bool:
        return len(self.bases) == 1 and self.bases[0].periodic

    def frame(self, like: Tensor) -> Frame:
        """As a batch of one."""
        return Frame(-like.new_tensor([self.half]).log(), like.new_tensor([self.centre]))

    def wavenumbers(self, frame: Frame) -> Float[Tensor, "#batch axis mode"]:
        own = [wavenumbers(b)[n] for b, n in zip(self.bases, self.space.indices.T, strict=True)]
        return frame.scale[..., None] * frame.shift.new_tensor(np.array(own))

    def synthesis(self, modes: Tensor, slope: int | None = None) -> Float[Tensor, "*batch node"]:
        """The values, or their derivative in y along the axis `slope`."""
        return self._applied(modes, self.space.shape, slope, analysis=False)

    def analysis(self, nodes: Tensor, slope: int | None = None) -> Float[Tensor, "*batch mode"]:
        """∫ f φ dy; or ∫ f ∂φ dy, which is −∂f for a flux f that no sealed wall lets through."""
        return self._applied(nodes, self.nodes, slope, analysis=True)

    def to_config(self) -> list[Any]:
        return [
            [basis.order, list(basis.fixed) if isinstance(basis, Standing) else None, centre, half]
            for basis, centre, half in zip(self.bases, self.centre, self.half, strict=True)
        ]

    @staticmethod
    def from_config(config: list[Any]) -> "Box":
        orders, walls, centre, half = zip(*config, strict=True)
        bases = (
            Fourier(int(n)) if own is None else Standing(int(n), (bool(own[0]), bool(own[1])))
            for n, own in zip(orders, walls, strict=True)
        )
        return Box(tuple(bases), tuple(map(float, centre)), tuple(map(float, half)))

    def _applied(
        self, values: Tensor, shape: Sequence[int], slope: int | None, analysis: bool
    ) -> Tensor:
        own = [
            _matrix(basis, int(axis == slope), analysis, values.dtype, values.device)
            for axis, basis in enumerate(self.bases)
        ]
        if len(own) == 1:
            return values @ own[0].T
        return along_axes(values.reshape(-1, *shape), own).reshape(*values.shape[:-1], -1)


def wavenumbers(basis: Basis) -> np.ndarray:
    return basis.wavenumbers if isinstance(basis, Standing) else basis.degrees * math.pi / 2


@matrices.constant
def _matrix(
    basis: Basis, derivative: int, analysis: bool, dtype: torch.dtype, device: torch.device
) -> Tensor:
    values = matrices.at_nodes(basis, derivative, OVERSAMPLING, device)
    weights = matrices.rule(basis, device, OVERSAMPLING).weights
    return (values.T * weights if analysis else values).to(dtype)
