"""Fixed probes, whose readings are curves against time."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from sdelearn.observations.types import Labels, Trajectory
from sdelearn.plots.panel import COLOURS, Panel
from sdelearn.plots.views import caption, real_parts

FEW_PROBES = 12


def find_probes(times: np.ndarray, positions: np.ndarray) -> list[np.ndarray]:
    """The indices of each probe's samples, in time; none unless a few places are read often."""
    if any(len(np.unique(x)) > FEW_PROBES for x in positions.T):  # spares images a slow sort
        return []
    places, probe = np.unique(positions, axis=0, return_inverse=True)
    if len(places) > 1 and (len(places) > FEW_PROBES or len(times) < len(places) ** 2):
        return []
    order = np.lexsort((times, probe))
    return np.split(order, np.flatnonzero(np.diff(probe[order])) + 1)


def place(axes: tuple[str, ...], position: np.ndarray) -> str:
    """Such as "x = 2.5, y = 1", from captions that may have units."""
    pairs = zip(axes, position, strict=True)
    return ", ".join(f"{axis.partition(' (')[0][:10]} = {x:.6g}" for axis, x in pairs)


def probe_colours(count: int) -> list[str]:
    """A few are told apart by hue, and more by a ramp in the order of their positions."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(map(to_hex, colormaps["viridis"](np.linspace(0, 0.85, count))))


def draw_probes(run: Trajectory, labels: Labels, title: str) -> list[Panel]:
    """A panel for each field; none unless the run is one of a few probes."""
    first = next(iter(run.values.values()))
    if first[0].size > FEW_PROBES:
        return []
    times, positions = run.samples()
    probes, panels = find_probes(times, positions), []
    flat = {name: values.ravel() for name, values in run.values.items()}
    for name, values in real_parts(flat, labels) if probes else ():
        panels.append(Panel(f"{title} over time", caption(labels.time, labels), name))
        for rows, colour in zip(probes, probe_colours(len(probes)), strict=True):
            label, rows = place(labels.axes, positions[rows[0]]), rows[~np.isnan(values[rows])]
            marker = "." if len(rows) < 200 else ""
            panels[-1].line(times[rows], values[rows], label, color=colour, lw=0.8, marker=marker)
        panels[-1].spread("x", times)
    return panels
