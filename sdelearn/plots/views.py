"""Cutting trajectories down to what a picture can show."""

import math
import re
from collections.abc import Mapping

import numpy as np

from sdelearn.observations.types import Labels, Trajectory
from sdelearn.plots.records import Snapshots

MOST_SERIES = 12  # up to this many positions are drawn as separate time series
MOST_PARTS = 4  # fields drawn; a complex one counts as two
MOST_TICKS = (512, 160)  # along a line, and along each side of a plane
_MOST_SENSORS = 2000  # scattered points drawn per snapshot
_CAPTION = re.compile(r"(.*?)(?: \((.*)\))?", re.DOTALL)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def caption(name: str, labels: Labels) -> str:
    """The name of a field, an axis or time, with its unit."""
    unit = labels.units.get(name, "")
    if name == labels.time and labels.epoch:
        unit += f" since {labels.epoch.removesuffix('T00:00:00')}"
    return f"{name} ({unit.strip()})" if unit else name


def name_and_unit(caption: str) -> tuple[str, str]:
    """Split a caption into its name and its unit, dropping any epoch."""
    match = _CAPTION.fullmatch(caption)
    assert match is not None
    return match[1], (match[2] or "").partition("since ")[0].strip()


def with_unit_of(caption: str, name: str) -> str:
    unit = name_and_unit(caption)[1]
    return f"{name} ({unit})" if unit else name


def quantity(caption: str, number: str) -> str:
    """A label such as "x = 2.5 cm". A long name is cut to leave a legend room for the number."""
    name, unit = name_and_unit(caption)
    return f"{name[:10]} = {number.replace('-', '−')} {unit * (len(unit) < 8)}".strip()


def times_ten(exponent: int) -> str:
    return "×10" + str(exponent).translate(_SUPERSCRIPTS)


def moment(time: str, value: float, times: np.ndarray) -> str:
    """A label such as "t = 2.5 s", with enough digits to tell the ends of `times` apart."""
    digits = 3 + int(np.log10(max(1, abs(times).max() / (np.ptp(times) or np.inf))))
    number = np.format_float_positional(value, digits, fractional=False, trim="-")
    return quantity(time, f"{float(number):.10g}")


def evenly(length: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced indices, from the first to the last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def overview(trajectory: Trajectory, labels: Labels) -> tuple[Snapshots, ...]:
    """A trajectory subsampled for drawing: many snapshots in 1-D, or a few in more dimensions."""
    steps = evenly(len(trajectory.times), 100 if len(labels.axes) == 1 else 4)
    return snapshots(thinned(trajectory.select(steps)), labels)


def thinned(trajectory: Trajectory, most: tuple[int, int] = MOST_TICKS) -> Trajectory:
    """A trajectory subsampled in space. A volume is cut near the plane of the strongest field."""
    first = next(iter(trajectory.values.values()))
    if trajectory.points is None:
        grid = trajectory.grid or ()
        cuts = [slice(None, None, math.ceil(len(x) / most[len(grid) > 1])) for x in grid]
        if len(grid) == 3:
            level = int(_strength(first).sum((0, 1, 2)).argmax())
            cuts[2] = slice(level, level + 1)
        values = {name: field[:, *cuts] for name, field in trajectory.values.items()}
        ticks = tuple(x[cut] for x, cut in zip(grid, cuts, strict=True))
        return Trajectory(trajectory.times, values, ticks)

    points = trajectory.points
    # Sensors are often listed along a pattern, which a regular stride would alias.
    rank, count = np.random.default_rng(0).random(first.shape), _MOST_SENSORS
    if points.shape[-1] == 3:
        rank = abs(points[..., 2] - points[..., 2].flat[_strength(first).argmax()])
        count = min(count, max(100, first.shape[1] // 4))
    keep = np.where(np.isnan(first), np.inf, rank).argsort(1)[:, :count]
    values = {name: np.take_along_axis(u, keep, 1) for name, u in trajectory.values.items()}
    return Trajectory(
        trajectory.times, values, points=np.take_along_axis(points, keep[..., None], 1)
    )


def snapshots(view: Trajectory, labels: Labels) -> tuple[Snapshots, ...]:
    """A record for each real part of a `thinned` trajectory."""
    coordinates = view.grid or tuple(np.moveaxis(np.asarray(view.points), -1, 0))
    plane = ""
    if len(coordinates) == 3:
        low, high, z = coordinates[2].min(), coordinates[2].max(), labels.axes[2]
        plane = f"{z} = {low:.3g}" if low == high else f"{low:.2g} ≤ {z} ≤ {high:.2g}"
    time, axes = caption(labels.time, labels), tuple(caption(x, labels) for x in labels.axes[:2])
    return tuple(
        Snapshots(name, time, axes, view.times, coordinates[:2], values, plane)
        for name, values in real_parts(view.values, labels)
    )


def real_parts(fields: Mapping[str, np.ndarray], labels: Labels) -> list[tuple[str, np.ndarray]]:
    """Captions and values of the first few real fields or parts, without a volume's cut axis."""
    parts = []
    for name, values in fields.items():
        title, values = caption(name, labels), values[..., 0] if values.ndim == 4 else values
        if np.iscomplexobj(values):
            parts += [(f"Re {title}", values.real), (f"Im {title}", values.imag)]
        else:
            parts.append((title, values))
    return parts[:MOST_PARTS]


def _strength(values: np.ndarray) -> np.ndarray:
    """The squared departure from the median, so that a background does not count."""
    present = np.isfinite(values)
    level = np.median(values[present].real) if present.any() else 0.0
    return np.where(present, abs(values - level), 0.0) ** 2
