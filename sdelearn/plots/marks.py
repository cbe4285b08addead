"""Readings as dots whose marks tell their roles, under the model's curves."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from sdelearn.plots.numbers import Columns
from sdelearn.plots.panel import COLOURS, GREY, INK, Panel
from sdelearn.plots.records import CENSORED, FITTED, GIVEN, GLITCH, TEST, Readings

MARKS: dict[int, tuple[str, dict[str, Any]]] = {
    FITTED: ("reading", {"marker": "o", "mew": 0}),
    GIVEN: ("given", {"marker": "+", "mew": 0.8}),
    TEST: ("test", {"marker": "o", "mew": 0.8, "mfc": "none"}),
    CENSORED: ("censored", {"marker": "v", "mew": 0.8, "mfc": "none"}),
    GLITCH: ("glitch", {"marker": "x", "mew": 1.2, "ms": 6, "alpha": 1}),
}


class Group(NamedTuple):
    """The row indices of one curve's readings, in drawing order, with its name and colour."""

    rows: np.ndarray
    name: str = ""
    colour: str = COLOURS[0]


def curves(
    panel: Panel,
    readings: Readings,
    abscissa: np.ndarray,
    groups: list[Group],
    model: str,
    keyed: bool = True,
) -> None:
    """Draw each group's readings as dots, and the model as a line with its band."""
    shown = np.concatenate([group.rows for group in groups])
    for rows, name, colour in groups:
        x, values, reach = abscissa[rows], readings.model[rows], readings.reach[rows]
        dots(panel, x, readings.values[rows], readings.role[rows], colour, len(shown))
        if (reach > 0).any():
            panel.band(x, values - reach, values + reach, color=colour)
        # A curve among dense dots of its own colour would be lost.
        ink = INK if len(groups) == 1 else 0.75 * np.array(to_rgb(colour))
        panel.line(x, values, name, color=ink, lw=1.0, zorder=3)
    if keyed:
        ink = INK if len(groups) > 1 else groups[0].colour
        key(panel, readings.role[shown], ink)
        if np.isfinite(readings.model[shown]).any():
            panel.line([], [], model, color=INK, lw=1.0)
        if (readings.reach[shown] > 0).any():
            panel.band([], [], [], "95% band", color=ink)
    panel.spread("x", abscissa[shown])
    panel.numbers.table = table(readings.select(shown), model)


def residuals(panel: Panel, readings: Readings, groups: list[Group], model: str) -> None:
    """Draw each group's residuals against time."""
    values = readings.residuals
    judged = ~np.isnan(values)
    panel.axes.axhline(0, color=GREY, lw=0.8)
    for samples, name, colour in groups:
        if len(rows := samples[judged[samples]]):
            times, roles = readings.times[rows], readings.role[rows]
            dots(panel, times, values[rows], roles, colour, int(judged.sum()))
            panel.line([], [], name, color=colour, lw=0, marker="o", ms=4)
    if (readings.role == TEST).any():
        key(panel, np.array([TEST]), INK)
    shade_test(panel, readings)
    panel.spread("x", readings.times)
    panel.numbers.table = table(readings, model)


def dots(
    panel: Panel, x: np.ndarray, y: np.ndarray, roles: np.ndarray, colour: str, crowd: int
) -> None:
    """Draw readings marked by role, smaller and fainter as the panel's total, `crowd`, grows."""
    size = np.clip(14 / max(crowd, 1) ** 0.22, 2.2, 5)
    style = {"color": colour, "lw": 0, "ms": size, "alpha": 0.7 if crowd < 300 else 0.45}
    for role, (_, mark) in MARKS.items():
        if len(rows := np.flatnonzero(roles == role)):
            panel.line(x[rows], y[rows], **style | mark)


def key(panel: Panel, roles: np.ndarray, colour: str) -> None:
    for role, (name, mark) in MARKS.items():
        if (roles == role).any():
            panel.line([], [], name, color=colour, lw=0, **mark | {"ms": mark.get("ms", 4.5)})


def shade_test(panel: Panel, readings: Readings) -> None:
    """Shade the test period, since hollow marks are hard to see among dense dots."""
    if (start := start_of_test(readings)) is not None:
        panel.axes.axvspan(start, readings.times.max(), color=GREY, alpha=0.1, lw=0)


def start_of_test(readings: Readings) -> float | None:
    """The first test time; None unless all test readings follow all fitted ones."""
    fitted, tested = (readings.times[readings.role == role] for role in (FITTED, TEST))
    follows = len(fitted) and len(tested) and fitted.max() < tested.min()
    return float(tested.min()) if follows else None


def table(readings: Readings, model: str) -> Columns:
    """A table with a row for each reading, including those that the panel does not draw."""
    reach = np.where(readings.reach > 0, readings.reach, np.nan)
    return [
        (readings.time, readings.times),
        *zip(readings.axes, readings.positions.T, strict=True),
        (readings.name, readings.values),
        (model, readings.model),
        ("low", readings.model - reach),
        ("high", readings.model + reach),
        ("residual", readings.residuals),
        ("role", readings.role_names),
    ]
