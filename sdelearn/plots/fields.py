"""Pictures of fields: the data, and a model beside its reference."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdelearn.plots.panel import COLOURS, GREY, INK, Panel, drawable
from sdelearn.plots.probes import draw_records
from sdelearn.plots.records import Comparison, Curve, Snapshots
from sdelearn.plots.views import evenly, moment, with_unit_of

DIVERGED = "The forecast diverges"
_TIME_COLOURS = (GREY, COLOURS[2], COLOURS[1], COLOURS[0])


def draw_snapshots(field: Snapshots, title: str) -> list[Panel]:
    """A space-time map and a few profiles of a 1-D field, or maps of a 2-D one at a few times."""
    colours = colour_scale(field.values)
    if len(field.axes) == 2:
        return [
            _map(field, step, field.values[step], title, colours)
            for step in evenly(len(field.times), 4)
        ]
    history = _history(field, title, colours)
    profiles = Panel(f"{title} at some times", field.axes[0], field.name)
    for step, colour in _coloured_steps(field, 4):
        style: dict[str, Any] = {"marker": ".", "ms": 4, "lw": 0.6} if field.scattered else {}
        x, u = _along(field, step, field.values)
        profiles.line(x, u, _when(field, step), color=colour, **style)
    profiles.spread("x", field.coordinates[0])
    return [history, profiles]


def draw_kernel(kernel: Snapshots) -> list[Panel]:
    panel = Panel("Learned kernel", kernel.axes[0], kernel.name)
    panel.line(kernel.coordinates[0], kernel.values[0])
    return [panel]


def draw_function(curve: Curve) -> Panel:
    panel = Panel(f"Learned function {curve.name}", curve.argument, curve.name)
    panel.line(curve.abscissa, curve.values, curve.name)
    if curve.reach.any():
        panel.band(
            curve.abscissa, curve.values - curve.reach, curve.values + curve.reach, "95% band"
        )
    return panel


def draw_residuals(residuals: Snapshots) -> Panel:
    """The residuals over space and time in 1-D, or at the middle time in 2-D."""
    colours = colour_scale(residuals.values, signed=True)
    residuals = replace(residuals, name=f"residual of {residuals.name}")
    if len(residuals.axes) == 2:
        step = len(residuals.times) // 2
        return _map(residuals, step, residuals.values[step], "Residuals", colours)
    return _history(residuals, "Residuals", colours)


def draw_comparison(
    comparison: Comparison, model: str, reference: str, band: Snapshots | None = None
) -> list[Panel]:
    """Panels of a model, its reference and their difference, under names such as "forecast"."""
    field, values = comparison.reference, drawable(comparison.model)
    difference = with_unit_of(field.name, f"{model} − {reference}")
    if len(field.axes) == 2:
        colours, error = colour_scale(field.values), values[-1] - field.values[-1]
        panels = [
            _map(field, -1, field.values[-1], _capital(reference), colours),
            _map(field, -1, values[-1], _capital(model), colours),
            _map(field, -1, error, "Error", colour_scale(error, signed=True), difference),
        ]
        if len(field.times) > 1:
            panels.insert(0, _map(field, 0, field.values[0], "Start", colours))
    else:
        panels = [
            Panel(_capital(f"{model} and {reference}"), field.axes[0], field.name),
            Panel(f"Error in {field.name}", field.axes[0], difference),
        ]
        _compare_profiles(field, values, reference, *panels)
        reach = band.values if band else 0.0
        for step, colour in _coloured_steps(field, 3) if band else ():
            (x, low), (_, high) = (_along(field, step, values + s * reach) for s in (-1, 1))
            panels[0].band(x, low, high, series=f"95% band at {_when(field, step)},", color=colour)
        panels[0].line([], [], reference, color=INK, **_reference_style(field))
        panels[0].line([], [], model, color=INK, lw=1.2)
        if band:
            panels[0].band([], [], [], "95% band", color=INK)
    if np.isnan(values[-1]).all():
        for panel in panels[-2:]:
            panel.remark(DIVERGED)
    return panels


def _history(field: Snapshots, title: str, colours: dict[str, Any]) -> Panel:
    if records := draw_records(field, title):
        return records
    history = Panel(f"{title} over space and time", field.axes[0], field.time)
    if field.scattered:
        times = np.broadcast_to(field.times[:, None], field.values.shape)
        shown = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(field.values)))
        # At most 6000 points are drawn.
        x, t, u = (a.ravel()[shown[:6000]] for a in (field.coordinates[0], times, field.values))
        history.paint(x, t, u, field.name, **colours)
    else:
        history.paint(field.coordinates[0], field.times, field.values.T, field.name, **colours)
    history.spread("x", field.coordinates[0])
    history.spread("y", field.times)
    return history


def _compare_profiles(
    field: Snapshots, model: np.ndarray, reference: str, both: Panel, error: Panel
) -> None:
    for step, colour in _coloured_steps(field, 3):
        name, style = f"{reference} at {_when(field, step)}", _reference_style(field)
        both.line(*_along(field, step, field.values), series=name, color=colour, **style)
        both.line(*_along(field, step, model), _when(field, step), color=colour, lw=1.2)
        x, difference = _along(field, step, model - field.values)
        style = {"lw": 0, "marker": "."} if field.scattered else {"lw": 1.2}
        error.line(x, difference, _when(field, step), color=colour, **style)


def _reference_style(field: Snapshots) -> dict[str, Any]:
    # Few samples are drawn as dots, and many as a broad line.
    if field.scattered or len(field.coordinates[0]) < 80:
        return {"lw": 0, "marker": "o", "ms": 4.5, "mew": 0, "alpha": 0.45}
    return {"lw": 5, "alpha": 0.25}


def _map(
    field: Snapshots,
    step: int,
    values: np.ndarray,
    title: str,
    colours: dict[str, Any],
    label: str | None = None,
) -> Panel:
    x, y = field.positions(step)
    detail = ", ".join(filter(None, [_when(field, step), field.plane]))
    panel = Panel(title, field.axes[0], field.axes[1], detail)
    panel.paint(x, y, values, label or field.name, **colours)
    # A nearly square domain is drawn to scale.
    if np.ptp(x) / 1.6 < np.ptp(y) < 1.6 * np.ptp(x):
        panel.axes.set_aspect("equal")
    return panel


def colour_scale(values: np.ndarray, signed: bool = False) -> dict[str, Any]:
    """A colour map and its limits, centred on zero if `signed` or if both signs are present."""
    finite = values[np.isfinite(drawable(values))]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    # The weaker sign counts if it reaches 15% of the stronger.
    if signed or low == high or min(high, -low) > 0.15 * max(high, -low):
        reach = max(high, -low) or 1.0
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def _along(field: Snapshots, step: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions and values of one 1-D snapshot, sorted by position and without NaN."""
    (x,) = field.positions(step)
    order = x.argsort()
    order = order[~np.isnan(values[step, order])]
    return x[order], values[step, order]


def _coloured_steps(field: Snapshots, most: int) -> list[tuple[int, str]]:
    """Up to `most` snapshot indices and colours, spaced by equal cumulative change of the field."""
    steps = evenly(len(field.times), most).tolist()
    change = np.nansum(abs(np.diff(drawable(field.values), axis=0)), 1).cumsum()
    if len(field.times) > most and not field.scattered and change[-1] > 0:
        inner = 1 + np.searchsorted(change, change[-1] * np.arange(1, most - 1) / (most - 1))
        steps = sorted({0, *inner.tolist(), steps[-1]})
    colours = (GREY, *_TIME_COLOURS[5 - len(steps) :]) if len(steps) > 1 else COLOURS[:1]
    return list(zip(steps, colours, strict=True))


def _when(field: Snapshots, step: int) -> str:
    return moment(field.time, field.times[step], field.times)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
