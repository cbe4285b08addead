"""Charts of forecast errors, the frame's scale and shift, spectra and saliency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdelearn.encoding.selection.choose import ErrorCurve
from sdelearn.plots.fields import DIVERGED
from sdelearn.plots.panel import COLOURS, GREY, INK, PALE, Panel, drawable
from sdelearn.plots.records import Chart, ErrorHistory, Saliency, Track
from sdelearn.plots.ticks import round_number

_SALIENCY = "mean |∂Loss/∂c(0)|"


def draw_errors(errors: ErrorHistory) -> list[Panel]:
    panel, times = Panel("Error over time", errors.time, "relative L² error"), errors.times
    # The floor of clean data is rounding error, which would flatten the rest.
    floor = errors.floor[~(errors.floor < 1e-3 * errors.lowest)]
    bottom = panel.logarithmic(
        np.r_[errors.lowest, errors.highest, errors.persistence, floor], depth=1e-12
    )
    marker = "." if len(times) < 30 else ""
    panel.line(times, errors.forecast, "forecast", marker=marker, lw=1.8, zorder=3)
    panel.band(times, errors.lowest, errors.highest, series="forecast", alpha=0.15)
    marker = "." if len(times) == 1 else ""
    panel.line(times, errors.persistence, "no change", color=COLOURS[1], ls="--", marker=marker)
    label = f"floor < {round_number(bottom)}" if (errors.floor < bottom).all() else "floor"
    panel.line(times, errors.floor, label, color=COLOURS[2], ls=":", marker=marker)

    # Long training must not squeeze a short test into a corner.
    left = min(times[0], max(errors.start, errors.horizon - (times[-1] - errors.horizon)))
    left = errors.start if times[0] <= errors.horizon or left == times[-1] else left
    right = max(times[-1], errors.horizon)
    panel.axes.set_xlim(left, right + 0.03 * (right - left))
    panel.axes.axvspan(errors.start, errors.horizon, color=GREY, alpha=0.08, lw=0)
    panel.axes.axvline(errors.horizon, color=GREY, lw=1)
    side = "right" if errors.horizon > left + 0.8 * (right - left) else "center"
    above = panel.axes.get_xaxis_transform()
    panel.axes.text(
        errors.horizon, 1.02, "training horizon", size=8.5, color=GREY, ha=side, transform=above
    )
    if not np.isfinite(errors.forecast).any():
        panel.remark(DIVERGED)
    return [panel]


def draw_frame(scales: Sequence[Track], shifts: Sequence[Track], time: str) -> list[Panel]:
    """Charts of the scale β and the shift x₀ over time; none if all axes are bounded."""
    panels = []
    if scales:
        label = f"β, per unit of {scales[0].axis}" if len(scales) == 1 else "β, per unit of axis"
        panels.append(_tracks(Panel("Scale β", time, label), scales))
    if shifts:
        label = shifts[0].axis if len(shifts) == 1 else "x₀"
        panels.append(_tracks(Panel("Shift x₀", time, label), shifts))
    return panels


def draw_spectrum(spectra: Sequence[Track]) -> list[Panel]:
    panel = Panel("Spectrum", "order", "share of the coefficients")
    panel.logarithmic(np.concatenate([np.r_[s.observed, s.forecast] for s in spectra]))
    panel.count_along("x")
    return [_tracks(panel, spectra)]


def draw_saliency(saliency: Saliency, title: str = "Saliency") -> list[Panel]:
    """Saliency as bars in 1-D, a map in 2-D, and a map of the maximum over the last axis in 3-D."""
    values, orders = saliency.values, [f"order along {axis}" for axis in saliency.axes]
    if values.ndim == 1:
        panel = Panel(title, orders[0], _SALIENCY)
        bottom = panel.logarithmic(values, depth=1e-8)
        edges = np.arange(len(values) + 1) - 0.5
        heights = np.nan_to_num(drawable(values)).clip(bottom)
        panel.axes.stairs(heights, edges, baseline=bottom, fill=True, color=COLOURS[0], alpha=0.85)
        if len(values) <= 64:
            panel.axes.vlines(edges, bottom, heights.max(), color="white", lw=1)
        panel.numbers.add("", np.arange(len(values)), values)
        panel.axes.set_xlim(edges[0], edges[-1])
        panel.count_along("x")
        return [panel]
    if values.ndim == 3:
        title, values = f"{title}, largest along {saliency.axes[2]}", np.fmax.reduce(values, 2)
    panel = Panel(title, orders[0], orders[1])
    x, y = map(np.arange, values.shape)
    panel.paint(x, y, values, _SALIENCY, decades=5, cmap="magma")
    panel.count_along("x", "y")
    return [panel]


def draw_survey(curves: Sequence[ErrorCurve]) -> list[Panel]:
    """For each axis, a chart of each basis's approximation error against the order."""
    panels, bases = [], list(dict.fromkeys(curve.basis for curve in curves))
    for axis in dict.fromkeys(curve.axis for curve in curves):
        own = [curve for curve in curves if curve.axis == axis]
        panel = Panel(f"Bases along {axis}", "order", "relative error, with noise")
        panel.logarithmic(np.concatenate([curve.errors for curve in own]).clip(max=1))
        panel.count_along("x")
        for curve in own:
            panel.line(
                curve.orders,
                curve.errors,
                curve.basis + " (chosen)" * curve.chosen,
                color=COLOURS[bases.index(curve.basis) % len(COLOURS)],
                marker=".",
                lw=2.4 if curve.chosen else 1.1,
                ms=8 if curve.chosen else 4,
                zorder=3 if curve.chosen else 2,
            )
        panels.append(panel)
    return panels


def _tracks(panel: Panel, tracks: Sequence[Track]) -> Panel:
    dots: dict[str, Any] = {"lw": 0, "marker": "o", "mew": 0, "alpha": 0.45}
    for track, colour, dashes in zip(tracks, COLOURS, ("-", "--", ":"), strict=False):
        size = 3 if len(track.abscissa) > 50 else 5
        name = f"observed along {track.axis}"
        panel.line(track.abscissa, track.observed, series=name, color=colour, ms=size, **dots)
        label = track.axis if len(tracks) > 1 else ""
        name = f"forecast along {track.axis}"
        panel.line(track.abscissa, track.forecast, label, name, color=colour, ls=dashes)
    ink = INK if len(tracks) > 1 else COLOURS[0]
    panel.line([], [], "observed", color=ink, ms=5, **dots)
    panel.line([], [], "forecast", color=ink)
    return panel


def draw_chart(chart: Chart) -> Panel:
    panel = Panel(chart.title, chart.x_label, chart.y_label)
    panel.axes.axhline(0, color=PALE, lw=1)
    for (label, values), colour in zip(chart.curves.items(), COLOURS, strict=False):
        panel.line(chart.abscissa, values, label, color=colour)
    return panel
