"""What a microscope's metadata say of one series of images, and the coordinates that follow."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdelearn.io.arrays.variable import Variable
from sdelearn.io.request.request import Request
from sdelearn.observations.limits import check_shape
from sdelearn.observations.names import Axis, Role


class Ruler(NamedTuple):
    """Sample i lies at `step * (i - origin)`, or at `ticks[i]` if they are listed."""

    step: float | None
    unit: str | None
    origin: float = 0.0
    ticks: tuple[float, ...] = ()


@dataclass
class ImageCalibration:
    """The meaning of a series' axes and counts.

    Attributes:
        rulers: by x, y, z and t.
        bits: the camera's bit depth.
        values: maps pixel counts to calibrated values in `unit`.
        stage: the position of the microscope's stage, if it is known.
    """

    rulers: dict[str, Ruler] = field(default_factory=dict)
    channels: list[str] = field(default_factory=list)
    bits: int | None = None
    values: Callable[[np.ndarray], np.ndarray] | None = None
    unit: str | None = None
    stage: tuple[float, ...] = field(default=(), compare=False)


def coordinates(
    pixels: Variable, letters: str, about: ImageCalibration, request: Request
) -> list[Variable]:
    """Each axis's calibrated step or coordinates, unless a hint gives them."""
    found = []
    for letter, dim, size in zip(letters, pixels.dims or (), pixels.shape, strict=True):
        role = request.role_of(dim) or next((a.role for a in request.axes if a.name == dim), None)
        # A hint may rename rows and columns, which keep their size, or give pages another meaning.
        key = "t" if role is Role.TIME else letter.lower() if letter in "XY" else "z"
        if role not in (Role.TIME, Role.SPACE) or (ruler := about.rulers.get(key)) is None:
            continue
        axis = Axis(dim, role)
        if request.is_spaced(axis) or request.listed(axis, size) is not None:
            continue
        if len(ruler.ticks) == size:
            found.append(Variable.of(dim, ruler.ticks, (dim,), ruler.unit))
        elif ruler.step and (ruler.origin or ruler.step < 0):
            check_shape((size,), 8, repr(dim))
            ticks = ruler.step * (np.arange(size) - ruler.origin) + 0.0
            found.append(Variable.of(dim, ticks, (dim,), ruler.unit))
        elif ruler.step:
            found.append(Variable.of(f"d{dim}", ruler.step, (), ruler.unit))
    return found
