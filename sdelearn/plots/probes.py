"""Fixed probes, whose readings are curves against time."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from sdelearn.observations.types import Labels, Trajectory
from sdelearn.plots.panel import COLOURS, Panel
from sdelearn.plots.records import Snapshots
from sdelearn.plots.views import MOST_SERIES, caption, name_and_unit, quantity, real_parts


def find_probes(times: np.ndarray, positions: np.ndarray) -> list[np.ndarray]:
    """Each probe's sample indices, in time order; none unless a few positions are read often."""
    if any(len(np.unique(x)) > MOST_SERIES for x in positions.T):  # spares images a slow sort
        return []
    count = len(records := records_of(times, positions))
    return records if count == 1 or (count <= MOST_SERIES and len(times) >= count**2) else []


def records_of(times: np.ndarray, positions: np.ndarray) -> list[np.ndarray]:
    """The indices of the samples at each position, in time order."""
    probe = np.unique(positions, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((times, probe))
    return np.split(order, np.flatnonzero(np.diff(probe[order])) + 1)


def place(axes: tuple[str, ...], position: np.ndarray) -> str:
    """A position's label, such as "x = 2.5 m" or "x = 2.5, y = 1"; several units would not fit."""
    names = axes if len(axes) == 1 else [name_and_unit(axis)[0] for axis in axes]
    pairs = zip(names, position, strict=True)
    return ", ".join(quantity(axis, f"{x:.6g}") for axis, x in pairs)


def probe_colours(count: int) -> list[str]:
    """Colours for probes: distinct hues for a few, and a ramp in order of position for more."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(map(to_hex, colormaps["viridis"](np.linspace(0, 0.78, count))))


def draw_records(field: Snapshots, title: str) -> Panel | None:
    """A 1-D field as curves against time; None unless it is sampled at a few probes."""
    positions = np.broadcast_to(field.coordinates[0], field.values.shape)
    read = ~np.isnan(field.values)
    times, x = field.times[read.nonzero()[0]], positions[read][:, None]
    if not read.any() or not (probes := find_probes(times, x)):
        return None
    panel = Panel(f"{title} over time", field.time, field.name)
    _draw_curves(panel, times, x, field.values[read], field.axes, probes)
    return panel


def draw_probes(run: Trajectory, labels: Labels, title: str) -> list[Panel]:
    """A panel of time series for each field; none unless the run is sampled at a few probes."""
    first = next(iter(run.values.values()))
    if first[0].size > MOST_SERIES:
        return []
    times, positions = run.samples()
    probes, panels = find_probes(times, positions), []
    flat = {name: values.ravel() for name, values in run.values.items()}
    for name, values in real_parts(flat, labels) if probes else ():
        panels.append(Panel(f"{title} over time", caption(labels.time, labels), name))
        _draw_curves(panels[-1], times, positions, values, labels.axes, probes)
    return panels


def _draw_curves(
    panel: Panel,
    times: np.ndarray,
    positions: np.ndarray,
    values: np.ndarray,
    axes: tuple[str, ...],
    probes: list[np.ndarray],
) -> None:
    for rows, colour in zip(probes, probe_colours(len(probes)), strict=True):
        label, rows = place(axes, positions[rows[0]]), rows[~np.isnan(values[rows])]
        marker = "." if len(rows) < 200 else ""
        panel.line(times[rows], values[rows], label, color=colour, lw=0.8, marker=marker)
    panel.spread("x", times)
