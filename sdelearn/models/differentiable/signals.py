"""Inputs that are tensors, as the splines in time that a forecast makes of arrays."""

from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from scipy.interpolate import CubicSpline
from torch import Tensor

from sdelearn.encoding.drive import Drive
from sdelearn.spectral.splines import Splines

_FLAT = 1e-4  # of a series' range: a smaller step is flat. At 0, the least change would be a jump
_SWITCH = 1e-3  # of an input's size: a series that varies by less has no switch to ring

Series = Float[Tensor, "batch time *knot"]


def slopes_of(times: np.ndarray, values: Series, size: float) -> Series:
    """The slopes of a cubic spline in time, set to 0 on plateaus so that a switch does not ring.

    Args:
        size: the typical magnitude of the input.
    """
    matrix = values.new_tensor(CubicSpline(times, np.eye(len(times)))(times, 1))
    lines = values.movedim(1, -1)
    with torch.no_grad():
        spread = (lines.amax(-1) - lines.amin(-1))[..., None]
        flat = (lines.diff().abs() <= _FLAT * spread) & (spread > _SWITCH * size)
        # Two like values alone are the sides of a smooth peak.
        beside = torch.nn.functional.pad(flat, (1, 1), value=True)
        flat = torch.nn.functional.pad(flat & (beside[..., :-2] | beside[..., 2:]), (1, 1))
    return (lines @ matrix.T).masked_fill(flat[..., :-1] | flat[..., 1:], 0.0).movedim(-1, 1)


def drive_like(first: Drive, times: np.ndarray, inputs: list[Series], sizes: list[float]) -> Drive:
    """The drive of a batch with these inputs at inner times, given that of its first state."""
    if not inputs:
        return first
    runs = torch.arange(len(inputs[0]), device=inputs[0].device)
    signals = []
    for signal, values, size in zip(first.to(runs.device).signals, inputs, sizes, strict=True):
        one, knots = signal.series, signal.series.coefficients.shape[2:]
        values = values.reshape(*values.shape[:2], *knots)
        series = Splines(
            one.ranges.expand(len(runs), -1),
            (runs[:, None] + one.keys).flatten(),
            one.starts.repeat(len(runs)),
            _cubics(times, values, size).flatten(0, 1),
        )
        signals.append(replace(signal, series=series))
    return Drive(tuple(signals), runs)


def _cubics(times: np.ndarray, values: Series, size: float) -> Float[Tensor, "batch piece 4 *knot"]:
    """The coefficients of the cubic Hermite pieces, with the highest power first."""
    if values.shape[1] == 1:
        return torch.stack([*[torch.zeros_like(values)] * 3, values], 2)
    slopes = slopes_of(times, values, size)
    widths = values.new_tensor(np.diff(times)).view(-1, *[1] * (values.ndim - 2))
    secants, before, after = values.diff(dim=1) / widths, slopes[:, :-1], slopes[:, 1:]
    bend = (before + after - 2 * secants) / widths
    return torch.stack(
        [bend / widths, (secants - before) / widths - bend, before, values[:, :-1]], 2
    )
