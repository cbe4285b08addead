"""The table of an experiment's constants, each to the digits that its error supports."""

import math
from typing import NamedTuple

from sdelearn.plots.constants import long_families
from sdelearn.plots.records import ExperimentFindings


class Row(NamedTuple):
    name: str
    value: str
    error: str
    interval: str
    unit: str


def tabulate(findings: ExperimentFindings) -> tuple[list[Row], dict[str, list[Row]]]:
    """The rows of the main table, and those of each indexed constant too long for it."""
    entries = zip(findings.constants, findings.units, findings.estimates, strict=True)
    rows = [_row(name, unit, *numbers) for name, unit, numbers in entries]
    families = long_families(findings.constants)
    apart = {n for own in families.values() for n in own}
    main = [row for n, row in enumerate(rows) if n not in apart]
    return main, {name: [rows[n] for n in own] for name, own in families.items()}


def _row(name: str, unit: str, value: float, error: float, low: float, high: float) -> Row:
    if error == 0:
        return Row(name, _rounded(value, error), "held", "", unit)
    interval = f"{_rounded(low, error)} to {_rounded(high, error)}"
    if math.isnan(low) or math.isnan(high):
        interval = ""
    return Row(name, _rounded(value, error), _rounded(error, error), interval, unit)


def _rounded(value: float, error: float) -> str:
    """To the place of the error's second digit."""
    if not math.isfinite(value):
        text = "unknown" if math.isnan(value) else "∞" if value > 0 else "-∞"
    elif not 0 < error < math.inf:
        text = f"{value:.6g}"
    else:
        size = math.floor(math.log10(max(abs(value), error)))
        place = max(math.floor(math.log10(error)) - 1, size - 9)
        if -4 <= size < 5:
            text = f"{round(value, -place):z.{max(0, -place)}f}"
        else:
            text = f"{value:.{size - place}e}"
    return text.replace("-", "−")
