"""Readings beside a model: as time series, profiles or images, as their positions allow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdelearn.plots import marks
from sdelearn.plots.fields import colour_scale
from sdelearn.plots.marks import Group
from sdelearn.plots.panel import COLOURS, DOUBLE, GREY, INK, SINGLE, STRIP, Panel, drawable
from sdelearn.plots.probes import find_probes, place, probe_colours, records_of
from sdelearn.plots.records import CENSORED, GIVEN, GLITCH, TEST, Readings
from sdelearn.plots.samples import gridded
from sdelearn.plots.views import evenly, moment, with_unit_of

_CROWDED = 100  # readings of a probe, beyond which it also gets a panel of its own
_FEWEST_IN_SNAPSHOT = 4  # mean readings per time, below which they are drawn as scattered


def layout_of(readings: Readings, detail: str = "", model: str = "fit") -> "Layout":
    if probes := find_probes(readings.times, readings.positions):
        return Probes(readings, detail, model, probes)
    snapshots = len(np.unique(readings.times))
    if len(readings.times) < _FEWEST_IN_SNAPSHOT * snapshots or len(readings.axes) > 2:
        return Scattered(readings, detail, model)
    return (Profiles if len(readings.axes) == 1 else Images)(readings, detail, model)


@dataclass(frozen=True)
class Layout(ABC):
    """A way to draw readings beside a model, and their residuals.

    Attributes:
        detail: a label to distinguish readings of the same name, such as "run 2".
        model: what to call the model's values.
    """

    readings: Readings
    detail: str
    model: str

    @abstractmethod
    def summary(self) -> Panel:
        """The one panel that best shows how good the model is."""

    @abstractmethod
    def residuals(self) -> Panel: ...

    def panels(self) -> list[Panel]:
        return [self.summary()]

    def residual_panels(self) -> list[Panel]:
        return [self.residuals()]

    @property
    def _residual(self) -> str:
        return with_unit_of(self.readings.name, f"reading − {self.model}")

    def _panel(
        self, title: str, x: str, y: str, where: str = "", size: tuple[float, float] = SINGLE
    ) -> Panel:
        return Panel(title, x, y, ", ".join(filter(None, [where, self.detail])), size)

    def _over_time(
        self, groups: list[Group], where: str = "", size: tuple[float, float] = SINGLE
    ) -> Panel:
        readings = self.readings
        panel = self._panel(f"Readings and {self.model}", readings.time, readings.name, where, size)
        marks.curves(panel, readings, readings.times, groups, self.model, keyed=size != STRIP)
        marks.shade_test(panel, readings)
        return panel

    def _residuals_over_time(
        self, groups: list[Group], size: tuple[float, float] = SINGLE
    ) -> Panel:
        readings = self.readings
        panel = self._panel("Residuals over time", readings.time, self._residual, size=size)
        marks.residuals(panel, readings, groups, self.model)
        return panel

    def _by_place(self, probes: list[np.ndarray]) -> list[Group]:
        readings = self.readings
        return [
            Group(rows, place(readings.axes, readings.positions[rows[0]]), colour)
            for rows, colour in zip(probes, probe_colours(len(probes)), strict=True)
        ]


@dataclass(frozen=True)
class Probes(Layout):
    """Time series at a few fixed positions, or with no position."""

    probes: list[np.ndarray]

    def summary(self) -> Panel:
        groups = self._by_place(self.probes)
        if len(groups) == 1:
            return self._over_time([groups[0]._replace(name="")], groups[0].name)
        return self._over_time(groups, size=self._size)

    def panels(self) -> list[Panel]:
        apart = self._by_place(self.probes) if self._is_crowded and not self.detail else []
        return [self.summary(), *map(self._strip, apart)]

    def _strip(self, probe: Group) -> Panel:
        is_given = (self.readings.role[probe.rows] == GIVEN).mean() > 0.5
        return self._over_time(
            [probe._replace(name="")], probe.name + ", given" * bool(is_given), STRIP
        )

    def residuals(self) -> Panel:
        groups = self._by_place(self.probes)
        groups = groups if len(groups) > 1 else [groups[0]._replace(name="")]
        return self._residuals_over_time(groups, self._size)

    @property
    def _is_crowded(self) -> bool:
        return 1 < len(self.probes) < len(self.readings.times) / _CROWDED

    @property
    def _size(self) -> tuple[float, float]:
        return DOUBLE if self._is_crowded or len(self.probes) > len(COLOURS) else SINGLE


class Scattered(Layout):
    """Readings plotted against the model's values, as for a moving sensor or a volume."""

    def summary(self) -> Panel:
        readings, label = self.readings, with_unit_of(self.readings.name, self.model)
        panel = self._panel(f"Readings against the {self.model}", label, readings.name)
        crowd = len(readings.role)
        marks.dots(panel, readings.model, readings.values, readings.role, COLOURS[0], crowd)
        marks.key(panel, readings.role[np.isfinite(readings.model)], COLOURS[0])
        ends = [np.fmin.reduce(readings.model), np.fmax.reduce(readings.model)]
        panel.line(ends, ends, "equality", color=INK, lw=1.1)
        panel.numbers.table = marks.table(readings, self.model)
        return panel

    def residuals(self) -> Panel:
        return self._residuals_over_time([Group(np.arange(len(self.readings.times)))])


class Profiles(Layout):
    """Snapshots along a line."""

    def summary(self) -> Panel:
        return self._cuts()[0]

    def panels(self) -> list[Panel]:
        readings, colours = self.readings, colour_scale(self.readings.values)
        maps = ("Readings", readings.values), (self.model.capitalize(), readings.model)
        return self._cuts() + [self._map(*one, readings.name, colours) for one in maps]

    def residuals(self) -> Panel:
        values = self.readings.residuals
        return self._map("Residuals", values, self._residual, colour_scale(values, signed=True))

    def _cuts(self) -> list[Panel]:
        """Panels of profiles at four times and of series at four positions; the longer first."""
        readings, groups = self.readings, []
        x, times = readings.positions[:, 0], np.unique(readings.times)
        for time, colour in zip(times[evenly(len(times), 4)], COLOURS, strict=False):
            rows = np.flatnonzero(readings.times == time)
            name = moment(readings.time, time, times)
            groups.append(Group(rows[x[rows].argsort()], name, colour))
        title = f"Readings and {self.model} at some times"
        profiles = self._panel(title, readings.axes[0], readings.name)
        marks.curves(profiles, readings, x, groups, self.model)

        probes = records_of(readings.times, readings.positions)
        probes = [rows for rows in probes if len(rows) >= max(len(times) / 2, _FEWEST_IN_SNAPSHOT)]
        if not probes:
            return [profiles]
        # Probes are chosen by quantiles of their cumulative range, since most may be constant.
        change = np.cumsum([np.ptp(readings.values[rows]) for rows in probes])
        chosen = np.unique(np.searchsorted(change, change[-1] * np.arange(1, 8, 2) / 8))
        records = self._over_time(self._by_place([probes[n] for n in chosen]))
        return [records, profiles] if len(times) > len(probes) else [profiles, records]

    def _map(self, title: str, values: np.ndarray, label: str, colours: dict[str, Any]) -> Panel:
        readings = self.readings
        x, times = readings.positions[:, 0], readings.times
        panel = self._panel(f"{title} over space and time", readings.axes[0], readings.time)
        panel.paint(*gridded(x, times, values), label, **colours)
        if (start := marks.start_of_test(readings)) is not None:
            dashes: dict[str, Any] = {"color": INK, "gapcolor": "white", "ls": "--", "lw": 1}
            panel.line([x.min(), x.max()], [start, start], "test from here", **dashes)
        panel.spread("x", x)
        panel.spread("y", times)
        return panel


class Images(Scattered):
    """Snapshots of a plane."""

    def panels(self) -> list[Panel]:
        readings, colours = self.readings, colour_scale(self.readings.values)
        times = self._times()
        pair = ("Readings", readings.values), (self.model.capitalize(), readings.model)
        return [
            self._image(title, time, values, readings.name, colours)
            for time in times[evenly(len(times), 1 if self.detail else 3)]
            for title, values in pair
        ] + [self._through_the_change(), self.summary()]

    def _through_the_change(self) -> Panel:
        """Time series at the positions of the model's largest change and of half that change."""
        readings = self.readings
        probes = records_of(readings.times, readings.positions)
        change = np.nan_to_num([np.ptp(drawable(readings.model[rows])) for rows in probes])
        chosen = dict.fromkeys([change.argmax(), abs(change - change.max() / 2).argmin()])
        return self._over_time(self._by_place([probes[n] for n in chosen]))

    def residual_panels(self) -> list[Panel]:
        times, values = self._times(), self.readings.residuals
        colours = colour_scale(values, signed=True)
        return [self.residuals()] + [
            self._image("Residuals", time, values, self._residual, colours)
            for time in times[evenly(len(times), 0 if self.detail else 2)]
        ]

    def _times(self) -> np.ndarray:
        """The times that have residuals, or all times if none has."""
        judged = ~np.isnan(self.readings.residuals)
        return np.unique(self.readings.times[judged] if judged.any() else self.readings.times)

    def _image(
        self, title: str, time: float, values: np.ndarray, label: str, colours: dict[str, Any]
    ) -> Panel:
        readings, rows = self.readings, self.readings.times == time
        (x, y), roles = readings.positions[rows].T, readings.role[rows]
        when = moment(readings.time, time, readings.times) + " (test)" * bool((roles == TEST).all())
        panel = self._panel(title, readings.axes[0], readings.axes[1], when)
        panel.paint(*gridded(x, y, values[rows]), label, **colours)
        for role in CENSORED, GLITCH:
            if title == "Readings" and (marked := roles == role).any():
                name, mark = marks.MARKS[role]
                panel.line(x[marked], y[marked], name, "", color=GREY, lw=0, **mark | {"ms": 4})
        # A nearly square domain is drawn to scale.
        if np.ptp(x) / 1.6 < np.ptp(y) < 1.6 * np.ptp(x):
            panel.axes.set_aspect("equal")
        return panel
