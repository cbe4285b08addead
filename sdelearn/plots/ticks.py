"""Where an axis has its ticks, and how they read without TeX."""

import math
import re
from typing import Any

import numpy as np
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    MaxNLocator,
    NullLocator,
    ScalarFormatter,
)

from sdelearn.plots.views import times_ten


class _Plain(ScalarFormatter):
    """Writes a common factor as ×10⁻⁷, where matplotlib has 1e−7."""

    def get_offset(self) -> str:
        offset = super().get_offset().replace("−", "-")
        offset = re.sub(r"^1e(-?\d+)", lambda match: times_ten(int(match[1])), offset)
        return re.sub(r"e(-?\d+)", lambda match: times_ten(int(match[1])), offset).replace("-", "−")


def tick_evenly(axis: Any, most: int = 6) -> None:
    formatter = _Plain(useMathText=False, usetex=False)
    formatter.set_powerlimits((-3, 5))
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=3))
    axis.set_major_formatter(formatter)
    axis.get_offset_text().set_size(8.5)


def tick_decades(axis: Any, low: float, high: float) -> None:
    """Put ticks on a logarithmic axis whose limits `low` and `high` are powers of ten."""
    bottom, top = round(math.log10(low)), round(math.log10(high))
    ticks = 10.0 ** np.arange(top, bottom - 1, -math.ceil((top - bottom) / 6))
    if top - bottom <= 2 and bottom >= -2 and top <= 2:
        ticks = np.outer(ticks, [1, 0.5, 0.2]).ravel()
    tick_at(axis, ticks)


def tick_at(axis: Any, ticks: np.ndarray) -> None:
    axis.set_major_locator(FixedLocator(list(ticks)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: round_number(value)))
    axis.set_minor_locator(NullLocator())


def round_number(value: float) -> str:
    """A tick label: plain from 0.01 to 1000, and else a digit times a power of ten."""
    if value == 0 or 0.01 <= value < 1000:
        return f"{value:g}"
    digit, exponent = f"{value:.0e}".split("e")
    return (digit + times_ten(int(exponent))).removeprefix("1×")


def is_geometric(values: np.ndarray) -> bool:
    """Whether the values span a decade, and are more evenly spaced on a logarithmic scale."""
    ticks = np.unique(values[values > 0])
    if len(ticks) < 4 or values.min() < 0 or ticks[-1] < 10 * ticks[0]:
        return False
    linear, logarithmic = (
        abs((z - z[0]) / np.ptp(z) - np.linspace(0, 1, len(z))).max()
        for z in (ticks, np.log(ticks))
    )
    return bool(logarithmic < linear)


def decades(values: np.ndarray, depth: float) -> tuple[float, float]:
    """The powers of ten around the positive `values`, down to `depth` times the largest."""
    positive = values[values > 1e-150]
    if not positive.size:
        return 0.1, 1.0
    top = math.ceil(math.log10(positive.max()) - 1e-3)
    bottom = math.floor(math.log10(max(positive.min(), depth * positive.max())))
    return 10.0 ** min(bottom, top - 1), 10.0**top
