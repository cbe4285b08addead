"""Readings beside a fit: against time, as profiles or as images, as their places allow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from sdelearn.plots.fields import colour_scale
from sdelearn.plots.panel import COLOURS, GREY, INK, Panel
from sdelearn.plots.probes import find_probes, place, probe_colours
from sdelearn.plots.records import CENSORED, FITTED, GIVEN, GLITCH, TEST, Readings
from sdelearn.plots.samples import gridded
from sdelearn.plots.views import evenly, moment

_MARKS: dict[int, tuple[str, dict[str, Any]]] = {
    FITTED: ("reading", {"marker": "o", "mew": 0}),
    GIVEN: ("given", {"marker": "+", "mew": 0.8}),
    TEST: ("test", {"marker": "o", "mew": 0.8, "mfc": "none"}),
    CENSORED: ("censored", {"marker": "v", "mew": 0.8, "mfc": "none"}),
    GLITCH: ("glitch", {"marker": "x", "mew": 1.2, "ms": 6, "alpha": 1}),
}
_RESIDUAL = "reading − fit"
_CROWDED = 100  # readings of a probe, beyond which it also gets a panel of its own
_MOST_DOTS = 3000  # of a curve, or of a panel without curves
_FEWEST_IN_SNAPSHOT = 4


def layout_of(readings: Readings, suffix: str) -> "Layout":
    """`suffix` ends every title."""
    if probes := find_probes(readings.times, readings.positions):
        return Probes(readings, suffix, probes)
    snapshots = len(np.unique(readings.times))
    if len(readings.times) < _FEWEST_IN_SNAPSHOT * snapshots or len(readings.axes) > 2:
        return Scattered(readings, suffix)
    return (Profiles if len(readings.axes) == 1 else Images)(readings, suffix)


@dataclass(frozen=True)
class Layout(ABC):
    readings: Readings
    suffix: str

    @abstractmethod
    def summary(self) -> Panel:
        """The one panel that best shows how good the fit is."""

    @abstractmethod
    def residuals(self) -> Panel: ...

    def panels(self) -> list[Panel]:
        return [self.summary()]

    def _curves(
        self,
        title: str,
        label: str,
        abscissa: np.ndarray,
        curves: list[tuple[np.ndarray, str, str]],
    ) -> Panel:
        """Dots, a line and its band for each of `curves`: its samples, its label and its colour."""
        readings = self.readings
        panel = Panel(title + self.suffix, label, readings.name)
        shown = np.concatenate([rows for rows, _, _ in curves])
        for rows, name, colour in curves:
            x, model, reach = abscissa[rows], readings.model[rows], readings.reach[rows]
            _dots(panel, x, readings.values[rows], readings.role[rows], colour, len(shown))
            if (reach > 0).any():
                panel.band(x, model - reach, model + reach, color=colour)
            # A curve among dense dots of its own colour would be lost.
            ink = INK if len(curves) == 1 else 0.75 * np.array(to_rgb(colour))
            panel.line(x, model, name, color=ink, lw=1.1, zorder=3)
        ink = INK if len(curves) > 1 else curves[0][2]
        _key(panel, readings.role[shown], ink)
        if np.isfinite(readings.model[shown]).any():
            panel.line([], [], "fit", color=INK, lw=1.1)
        if (readings.reach[shown] > 0).any():
            panel.band([], [], [], "95% band", ink)
        if abscissa is readings.times:
            self._shade_test(panel)
        panel.spread("x", abscissa[shown])
        return panel

    def _residuals_over_time(self, curves: list[tuple[np.ndarray, str, str]]) -> Panel:
        readings, residuals = self.readings, self.readings.residuals
        panel = Panel(f"Residuals of {readings.name}{self.suffix}", readings.time, _RESIDUAL)
        panel.axes.axhline(0, color=GREY, lw=0.8)
        judged = ~np.isnan(residuals)
        for samples, name, colour in curves:
            if len(rows := samples[judged[samples]]):
                times, roles = readings.times[rows], readings.role[rows]
                _dots(panel, times, residuals[rows], roles, colour, int(judged.sum()))
                panel.line([], [], name, color=colour, lw=0, marker="o", ms=4)
        if (readings.role == TEST).any():
            _key(panel, np.array([TEST]), INK)
        self._shade_test(panel)
        panel.spread("x", readings.times)
        return panel

    def _shade_test(self, panel: Panel) -> None:
        """Among dense dots, hollow ones are hard to tell."""
        if (start := self._start_of_test()) is not None:
            panel.axes.axvspan(start, self.readings.times.max(), color=GREY, alpha=0.1, lw=0)

    def _start_of_test(self) -> float | None:
        """None unless the test data follow all that were fitted."""
        fitted, tested = (self.readings.times[self.readings.role == r] for r in (FITTED, TEST))
        follows = len(fitted) and len(tested) and fitted.max() < tested.min()
        return float(tested.min()) if follows else None


@dataclass(frozen=True)
class Probes(Layout):
    """A few fixed places, or none."""

    probes: list[np.ndarray]

    def summary(self) -> Panel:
        readings = self.readings
        where = place(readings.axes, readings.positions[0]) if len(self.probes) == 1 else ""
        title = f"Readings and fit at {where}" if where else "Readings and fit"
        return self._curves(title, readings.time, readings.times, self._probes())

    def panels(self) -> list[Panel]:
        readings = self.readings
        crowded = len(self.probes) > 1 and len(readings.times) > _CROWDED * len(self.probes)
        return [self.summary()] + [
            self._curves(f"At {name}", readings.time, readings.times, [(rows, "", colour)])
            for rows, name, colour in self._probes()
            if crowded and not self.suffix
        ]

    def residuals(self) -> Panel:
        return self._residuals_over_time(self._probes())

    def _probes(self) -> list[tuple[np.ndarray, str, str]]:
        readings, count = self.readings, len(self.probes)
        return [
            (rows, place(readings.axes, readings.positions[rows[0]]) * (count > 1), colour)
            for rows, colour in zip(self.probes, probe_colours(count), strict=True)
        ]


class Scattered(Layout):
    """Neither probes nor snapshots that a page can show: a moving sensor, or a volume."""

    def summary(self) -> Panel:
        readings = self.readings
        panel = Panel(f"Readings against the fit{self.suffix}", "fit", readings.name)
        _dots(panel, readings.model, readings.values, readings.role, COLOURS[0], len(readings.role))
        _key(panel, readings.role[np.isfinite(readings.model)], COLOURS[0])
        ends = [np.fmin.reduce(readings.model), np.fmax.reduce(readings.model)]
        panel.line(ends, ends, "equality", color=INK, lw=1.1)
        return panel

    def residuals(self) -> Panel:
        return self._residuals_over_time([(np.arange(len(self.readings.times)), "", COLOURS[0])])


class Profiles(Layout):
    """Snapshots along a line."""

    def summary(self) -> Panel:
        readings, curves = self.readings, []
        x, times = readings.positions[:, 0], np.unique(readings.times)
        shown = times[evenly(len(times), 4)]
        for time, colour in zip(shown, COLOURS, strict=False):
            rows = np.flatnonzero(readings.times == time)
            curves.append((rows[x[rows].argsort()], moment(readings.time, time, times), colour))
        return self._curves("Readings and fit", readings.axes[0], x, curves)

    def panels(self) -> list[Panel]:
        values = self.readings.values
        return [self.summary(), self._history("Readings", values, self.readings.name, False)]

    def residuals(self) -> Panel:
        return self._history("Residuals", self.readings.residuals, _RESIDUAL, True)

    def _history(self, title: str, values: np.ndarray, label: str, signed: bool) -> Panel:
        readings = self.readings
        x, times = readings.positions[:, 0], readings.times
        panel = Panel(f"{title} of {readings.name}{self.suffix}", readings.axes[0], readings.time)
        panel.paint(*gridded(x, times, values), label, **colour_scale(values, signed))
        if (start := self._start_of_test()) is not None:
            panel.line([x.min(), x.max()], [start, start], "test from here", color=INK, ls="--")
        panel.spread("x", x)
        panel.spread("y", times)
        return panel


class Images(Scattered):
    """Snapshots of a plane."""

    def panels(self) -> list[Panel]:
        readings, colours = self.readings, colour_scale(self.readings.values)
        times = self._times()
        return [
            self._image(title, time, values, readings.name, colours)
            for time in times[evenly(len(times), 1 if self.suffix else 3)]
            for title, values in (("Readings", readings.values), ("Fit", readings.model))
        ] + [self.summary()]

    def residuals(self) -> Panel:
        times, residuals = self._times(), self.readings.residuals
        time = times[len(times) // 2]
        colours = colour_scale(residuals[self.readings.times == time], signed=True)
        return self._image("Residuals", time, residuals, _RESIDUAL, colours)

    def _times(self) -> np.ndarray:
        """Those that are not just given, if there are any."""
        judged = ~np.isnan(self.readings.residuals)
        return np.unique(self.readings.times[judged] if judged.any() else self.readings.times)

    def _image(
        self, title: str, time: float, values: np.ndarray, label: str, colours: dict[str, Any]
    ) -> Panel:
        readings, rows = self.readings, self.readings.times == time
        (x, y), roles = readings.positions[rows].T, readings.role[rows]
        when = moment(readings.time, time, readings.times) + " (test)" * bool((roles == TEST).all())
        panel = Panel(f"{title}, {when}{self.suffix}", *readings.axes)
        panel.paint(*gridded(x, y, values[rows]), label, **colours)
        for role in CENSORED, GLITCH:
            if title == "Readings" and (marked := roles == role).any():
                name, mark = _MARKS[role]
                panel.line(x[marked], y[marked], name, color=GREY, lw=0, **{"ms": 2.5} | mark)
        if np.ptp(x) / 1.6 < np.ptp(y) < 1.6 * np.ptp(x):
            panel.axes.set_aspect("equal")
        return panel


def _dots(
    panel: Panel, x: np.ndarray, y: np.ndarray, roles: np.ndarray, colour: str, crowd: int
) -> None:
    """The more dots the panel has in all, its `crowd`, the smaller and fainter they are."""
    size = np.clip(14 / max(crowd, 1) ** 0.25, 2, 5)
    style = {"color": colour, "lw": 0, "ms": size, "alpha": 0.7 if crowd < 300 else 0.4}
    for role, (_, mark) in _MARKS.items():
        if len(rows := np.flatnonzero(roles == role)):
            rows = rows[evenly(len(rows), _MOST_DOTS)]
            panel.line(x[rows], y[rows], **style | mark)


def _key(panel: Panel, roles: np.ndarray, colour: str) -> None:
    for role, (name, mark) in _MARKS.items():
        if (roles == role).any():
            panel.line([], [], name, color=colour, lw=0, **{"ms": 4.5} | mark)
