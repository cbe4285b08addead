"""The autocorrelation of residuals in time."""

import numpy as np

from sdelearn.dynamics.equation.estimates import NORMAL_95
from sdelearn.plots.panel import GREY, Panel
from sdelearn.plots.probes import records_of
from sdelearn.plots.records import Readings
from sdelearn.plots.views import with_unit_of

_MOST_LAGS = 400  # lags computed, at most


def correlogram(readings: Readings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time lag, correlation and number of pairs, for residuals 1, 2, … readings apart.

    Pairs are formed at each position and pooled; the lag is their median difference in time. No
    mean is subtracted, since a probe's steady offset is an error like any other.
    """
    readings = readings.select(np.isfinite(readings.residuals))
    records = records_of(readings.times, readings.positions) if len(readings.times) else []
    longest = max(map(len, records), default=0)
    # Lags reach a quarter of the record, after Box and Jenkins, or half of a short record.
    count = min(max(longest // 4, min(longest // 2, 10)), _MOST_LAGS)
    found = np.zeros((3, count))
    if count:
        rows = np.concatenate(records)
        record = np.repeat(np.arange(len(records)), list(map(len, records)))
        times, values = readings.times[rows], readings.residuals[rows]
        values = values / (abs(values).max() or 1)
        for lag in range(1, count + 1):
            first = np.flatnonzero(record[lag:] == record[:-lag])
            early, late = values[first], values[first + lag]
            size = np.linalg.norm(early) * np.linalg.norm(late) or np.inf
            apart = np.median(times[first + lag] - times[first])
            found[:, lag - 1] = apart, early @ late / size, len(first)
    return found[0], found[1], found[2]


def draw_correlogram(readings: Readings, detail: str) -> list[Panel]:
    """The correlogram with its white-noise band; no panel if no position is read twice."""
    lags, correlations, pairs = correlogram(readings)
    if not len(lags):
        return []
    label, reach = with_unit_of(readings.time, "lag"), np.minimum(NORMAL_95 / np.sqrt(pairs), 1)
    panel = Panel("Correlation in time", label, "correlation of residuals", detail)
    panel.axes.axhline(0, color=GREY, lw=0.8)
    marker = "o" if len(lags) < 60 else ""
    panel.line(lags, correlations, "residuals", marker=marker, ms=3.5, lw=1.1, zorder=3)
    edges, widths = np.r_[0, lags], np.r_[reach[0], reach]
    panel.band(edges, -widths, widths, "95% of white noise", color=GREY, alpha=0.2)
    top = min(1.05, max(1.2 * abs(correlations).max(), 3 * reach.max()))
    panel.axes.set(xlim=(0, 1.03 * lags.max()), ylim=(-top, top))
    columns = lags, correlations, pairs, reach
    titles = label, "correlation", "pairs", "95% limit of white noise"
    panel.numbers.table = list(zip(titles, columns, strict=True))
    return [panel]
