"""Charts of an experiment's constants: over the steps of the fit, and along their index."""

import numpy as np

from sdelearn.plots.panel import COLOURS, Panel, drawable
from sdelearn.plots.records import ExperimentFindings
from sdelearn.plots.views import MOST_PARTS

_MOST_TRACED = 5
_FEWEST_IN_FAMILY = 9  # fewer are read more easily in a table


def long_families(constants: tuple[str, ...]) -> dict[str, list[int]]:
    """The rows of each indexed constant that has many, such as `gain[0]`, `gain[2]`, …."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(constants):
        if name.endswith("]"):
            rows.setdefault(name.partition("[")[0], []).append(row)
    return {name: own for name, own in rows.items() if len(own) >= _FEWEST_IN_FAMILY}


def draw_indexed(findings: ExperimentFindings) -> list[Panel]:
    panels = []
    for name, rows in list(long_families(findings.constants).items())[:MOST_PARTS]:
        try:
            index = np.array([float(findings.constants[n][len(name) + 1 : -1]) for n in rows])
        except ValueError:  # probes on a plane have no one number
            index = np.arange(len(rows))
        value, _, low, high = findings.estimates[rows].T
        panel = Panel(f"{name} by its index", "index", _caption(name, findings.units[rows[0]]))
        panel.axes.vlines(index, drawable(low), drawable(high), color=COLOURS[0], alpha=0.4)
        panel.line(index, value, lw=0, marker="o", ms=4 if len(rows) < 100 else 1.5)
        panels.append(panel)
    return panels


def draw_convergence(findings: ExperimentFindings) -> list[Panel]:
    """The loss, and the first few constants; those without an index come first."""
    path = findings.convergence
    if path is None or len(path.losses) < 2:
        return []
    steps = np.arange(len(path.losses))
    panels = [Panel("Loss", "step", "loss")]
    if path.losses.min() > 0 and path.losses.max() > 10 * path.losses.min():
        panels[0].logarithmic(path.losses)
    panels[0].line(steps, path.losses, marker=".")
    columns = sorted(range(len(path.constants)), key=lambda n: "[" in path.constants[n])
    in_families = {n for rows in long_families(path.constants).values() for n in rows}
    moving = [n for n in columns if n not in in_families and np.ptp(path.values[:, n]) > 0]
    for column in moving[:_MOST_TRACED]:
        name = path.constants[column]
        row = findings.constants.index(name) if name in findings.constants else None
        unit = "" if row is None else findings.units[row]
        panels.append(Panel(f"{name} during the fit", "step", _caption(name, unit)))
        panels[-1].line(steps, path.values[:, column], marker=".")
        if row is not None and np.isfinite(ends := findings.estimates[row, 2:]).all():
            panels[-1].band(steps[[0, -1]], ends[0], ends[1], "final 95% interval")
    for panel in panels:
        panel.count_along("x")
    return panels


def _caption(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
