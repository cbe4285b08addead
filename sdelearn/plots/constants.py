"""Charts of a law's constants: profiles, correlations, indexed families and convergence."""

import re
from typing import Any

import numpy as np

from sdelearn.plots.panel import COLOURS, GREY, INK, LITERAL, Panel, drawable, fitted
from sdelearn.plots.records import ExperimentFindings, LawRecord, ProfileRecord
from sdelearn.plots.samples import long_families
from sdelearn.plots.views import MOST_PARTS

_MOST_TRACED = 5  # constants whose values during the fit are drawn
_MOST_NUMBERED = 8  # constants whose correlations have room for their numbers


def draw_profiles(law: LawRecord) -> list[Panel]:
    return [_profile(profile, law) for profile in law.profiles]


def _profile(profile: ProfileRecord, law: LawRecord) -> Panel:
    row, values = law.constants.index(profile.name), profile.values
    best, error, low, high = law.estimates[row]
    label = _caption(profile.name, law.units[row])
    panel = Panel(f"Profile of {profile.name}", label, "rise of the deviance")
    panel.line(values, profile.deviance, "profile", zorder=3)
    ends = values[[0, -1]]
    if 0 < error < np.inf:
        x = np.linspace(max(ends[0], best - 5 * error), min(ends[1], best + 5 * error), 101)
        panel.line(x, ((x - best) / error) ** 2, "linearised", color=GREY, ls=":", lw=1.1)
    panel.line(ends, [profile.threshold] * 2, "95% threshold", color=INK, ls="--", lw=0.9)
    top = 2.2 * profile.threshold
    panel.band(np.clip([low, high], *ends), 0, top, "95% interval", alpha=0.12)
    panel.axes.set_ylim(0, top)
    panel.spread("x", values)
    return panel


def draw_correlation(law: LawRecord) -> list[Panel]:
    """A heat map of the correlations below the diagonal; none for fewer than three constants."""
    if law.correlation is None or len(law.correlation.constants) < 3:
        return []
    names, values = law.correlation.constants, law.correlation.values
    panel, places = Panel("Correlation of the constants", "", ""), np.arange(len(names) - 1)
    below = np.where(np.tri(len(places)), values[1:, :-1], np.nan)
    panel.paint(places, places, below.T, "correlation", cmap="RdBu_r", vmin=-1, vmax=1)
    panel.axes.set(facecolor="white", position=(0.26, 0.23, 0.54, 0.65))  # names need room
    panel.numbers.table = [("constant", names), *zip(names, values.T, strict=True)]
    labels = [fitted(name, 14) for name in names]
    # characters that fit along the axis without slanting
    crowded = len(names) * max(map(len, labels)) > 28
    slant: dict[str, Any] = (
        {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    )
    panel.axes.set_xticks(places, labels[:-1], **slant | LITERAL)
    panel.axes.set_yticks(places, labels[1:], **LITERAL)
    panel.axes.invert_yaxis()
    panel.axes.spines[:].set_visible(False)
    for (row, column), value in np.ndenumerate(below):
        if row >= column and len(names) <= _MOST_NUMBERED:
            ink, size = "white" if abs(value) > 0.6 else INK, min(10, 46 / len(places))
            text = correlation_text(value)
            panel.axes.text(column, row, text, size=size, color=ink, ha="center", va="center")
    return [panel]


def correlation_text(value: float) -> str:
    """A correlation to two decimals, or three where two would round to ±1."""
    return f"{value:z.{2 + (abs(value) >= 0.995)}f}".replace("-", "−")


def draw_indexed(findings: LawRecord) -> list[Panel]:
    panels = []
    for name, rows in list(long_families(findings.constants).items())[:MOST_PARTS]:
        try:
            index = np.array([float(findings.constants[n][len(name) + 1 : -1]) for n in rows])
        except ValueError:  # probes on a plane have no one number
            index = np.arange(len(rows))
        value, _, low, high = findings.estimates[rows].T
        written = re.search(rf"\b{re.escape(name)}\[(\w+)]", " ".join(findings.statement))
        along = written[1] if written else "index"
        panel = Panel(f"{name} by its index", along, _caption(name, findings.units[rows[0]]))
        panel.axes.vlines(index, drawable(low), drawable(high), color=COLOURS[0], alpha=0.4)
        panel.line(index, value, lw=0, marker="o", ms=4 if len(rows) < 100 else 1.5)
        panel.numbers.table = [(along, index), (name, value), ("low", low), ("high", high)]
        panels.append(panel)
    return panels


def draw_convergence(findings: ExperimentFindings) -> list[Panel]:
    """Charts of the loss and of a few constants by step; constants without an index come first."""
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
