"""One small chart. A figure is a few of them, so that a page can stack them on a phone.

Margins are fixed and no label is mathtext: automatic layout and TeX would triple the time to draw.
"""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

INK, GREY, PALE = "#1d2733", "#6b7685", "#e6eaef"
COLOURS = ("#0b6bb5", "#d9690f", "#12866a", "#a2489b", "#8a6d1d", "#c23b4a")

_SIZE = (4.2, 3.2)  # inches
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False, "color": INK}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Panel:
    """All text that it is given is drawn literally, and shortened to fit."""

    def __init__(self, title: str, x_label: str, y_label: str) -> None:
        self.title = title
        self.figure = Figure(_SIZE, facecolor="white")
        self.figure.text(0.02, 0.94, _fitted(title, 46), size=10, weight="bold", **_LITERAL)
        self.axes = self.figure.add_axes((0.19, 0.16, 0.77, 0.70), facecolor="white")
        self.axes.set_xlabel(_fitted(x_label, 44), size=9.5, **_LITERAL)
        self.axes.set_ylabel(_fitted(y_label, 32), size=9.5, **_LITERAL)
        self.axes.spines[["top", "right"]].set_visible(False)
        self.axes.spines[["left", "bottom"]].set_color(GREY)
        _style_ticks(self.axes)
        self._keys: list[tuple[Any, str]] = []

    def line(self, x: Any, y: Any, label: str = "", **style: Any) -> None:
        usual: dict[str, Any] = {"color": COLOURS[0], "lw": 1.5}
        (line,) = self.axes.plot(x, drawable(y), **usual | style)
        if label:
            self._keys.append((line, _fitted(label, 24)))

    def band(self, x: Any, low: Any, high: Any, label: str = "", color: str = COLOURS[0]) -> None:
        area = self.axes.fill_between(
            x, drawable(low), drawable(high), color=color, alpha=0.3, lw=0
        )
        if label:
            self._keys.append((area, _fitted(label, 24)))

    def count_along(self, *names: str) -> None:
        """Put ticks at whole numbers only, along "x" or "y"."""
        for name in names:
            locator = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
            getattr(self.axes, f"{name}axis").set_major_locator(locator)

    def logarithmic(self, values: Any, depth: float = 1e-17) -> float:
        """Whole decades around `values`, down to `depth` times the largest. Returns the lowest."""
        low, high = _decades(values, depth)
        self.axes.set_ylim(low, high)
        self.axes.set_yscale("log")
        _tick_decades(self.axes.yaxis, low, high)
        self.axes.grid(axis="y", color=PALE, lw=0.6)
        self.axes.set_axisbelow(True)
        return low

    def spread(self, name: str, values: np.ndarray) -> None:
        """Make the axis "x" or "y" logarithmic, if `values` are spaced by factors over decades."""
        if not _is_geometric(values):
            return
        low, high = values[values > 0].min(), values.max()
        bottom, top = math.floor(math.log10(low)), math.ceil(math.log10(high))
        ticks = 10.0 ** np.arange(bottom, top + 1, math.ceil((top - bottom) / 7))
        if high < 300 * low:
            ticks = np.outer(ticks, [1, 2, 5]).ravel()
        if values.min() > 0:
            getattr(self.axes, f"set_{name}scale")("log")
            getattr(self.axes, f"set_{name}lim")(low / 1.1, high * 1.1)
        else:  # the start keeps its place, on a short linear stretch
            getattr(self.axes, f"set_{name}scale")("symlog", linthresh=low, linscale=0.4)
            getattr(self.axes, f"set_{name}lim")(-0.1 * low, high * 1.1)
            ticks = np.r_[0, ticks[ticks >= low]]
        axis = getattr(self.axes, f"{name}axis")
        axis.set_major_locator(FixedLocator(list(ticks)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: _round_number(value)))
        axis.set_minor_locator(NullLocator())

    def paint(
        self, x: Any, y: Any, values: np.ndarray, label: str, decades: int = 0, **style: Any
    ) -> None:
        """Colour a grid (x, y), or scattered points; by logarithm if `decades` says how many."""
        self.axes.set_position((0.17, 0.16, 0.58, 0.70))
        values = drawable(values)
        if decades:
            low, high = _decades(values, 10.0**-decades)
            values, style = values.clip(low), style | {"norm": LogNorm(low, high)}
        if values.ndim == 2:
            self.axes.set_facecolor(PALE)
            image: Any = self.axes.pcolormesh(x, y, values.T, shading="nearest", **style)
        else:
            size = np.clip(9000 / len(values), 3, 36)
            image = self.axes.scatter(x, y, size, values, lw=0.2, edgecolors=GREY, **style)
        bar = self.figure.colorbar(image, cax=self.axes.inset_axes((1.04, 0, 0.05, 1)))
        bar.set_label(_fitted(label, 34), size=9.5, **_LITERAL)
        bar.outline.set_visible(False)
        if decades:
            bar.ax.tick_params(labelsize=8.5, color=GREY, labelcolor=INK, length=2.5)
            _tick_decades(bar.ax.yaxis, low, high)
        else:
            _style_ticks(bar.ax, "y")
            bar.ax.yaxis.set_offset_position("left")

    def remark(self, text: str) -> None:
        place: dict[str, Any] = {"ha": "center", "va": "center", "transform": self.axes.transAxes}
        self.axes.text(0.5, 0.5, text, size=10, backgroundcolor="white", **place, **_LITERAL)

    def pixels(self, dpi: int) -> np.ndarray:
        """The picture, as (row, column, RGB)."""
        if self._keys and not self.figure.legends:
            self._add_legend()
        self.figure.set_dpi(dpi)
        canvas = FigureCanvasAgg(self.figure)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3]

    def _add_legend(self) -> None:
        """Below the axes, where it hides no data; they give way to as many rows as it needs."""
        widths = sorted(len(label) + 6 for _, label in self._keys)
        fitting = max(n for n in range(1, 5) if sum(widths[-n:]) <= 62)
        rows = math.ceil(len(widths) / fitting)
        columns = math.ceil(len(widths) / rows)
        # Matplotlib fills a legend column by column.
        keys = [key for column in range(columns) for key in self._keys[column::columns]]
        artists, labels = zip(*keys, strict=True)
        left, _, width, _ = self.axes.get_position(original=True).bounds
        self.axes.set_position((left, 0.19 + 0.05 * rows, width, 0.67 - 0.05 * rows))
        legend = self.figure.legend(
            artists,
            ["key"] * len(artists),
            loc="lower center",
            bbox_to_anchor=(0.52, 0),
            borderaxespad=0,
            ncols=columns,
            frameon=False,
            fontsize=8.5,
            handlelength=1.6,
            handletextpad=0.5,
            columnspacing=1.2,
            labelspacing=0.2,
        )
        # Set afterwards, since matplotlib hides labels that begin with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **_LITERAL)


def montage(panels: Sequence[Panel], dpi: int, across: int = 2) -> np.ndarray:
    """Panels so many abreast, as (row, column, RGB)."""
    tiles = [panel.pixels(dpi) for panel in panels]
    across = min(across, len(tiles))
    tiles += [np.full_like(tiles[0], 255)] * (-len(tiles) % across)
    return np.vstack([np.hstack(tiles[n : n + across]) for n in range(0, len(tiles), across)])


def png(pixels: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    imsave(buffer, np.ascontiguousarray(pixels), format="png")
    return buffer.getvalue()


def drawable(values: Any) -> np.ndarray:
    """With NaN for what is infinite, or so large that an axis's range would overflow."""
    values = np.asarray(values, float)
    return np.where(abs(values) < 1e150, values, np.nan)


def power_of_ten(value: float) -> str:
    exponent = round(math.log10(value))
    return f"{value:g}" if -2 <= exponent <= 2 else "10" + str(exponent).translate(_SUPERSCRIPTS)


def _round_number(value: float) -> str:
    """A digit times a power of ten."""
    if value == 0 or 0.01 <= value < 1000:
        return f"{value:g}"
    digit, exponent = f"{value:.0e}".split("e")
    return f"{digit}·".removeprefix("1·") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def _is_geometric(values: np.ndarray) -> bool:
    """Whether they span a decade, and their logarithms are nearer to evenly spaced than they."""
    ticks = np.unique(values[values > 0])
    if len(ticks) < 4 or values.min() < 0 or ticks[-1] < 10 * ticks[0]:
        return False
    linear, logarithmic = (
        abs((z - z[0]) / np.ptp(z) - np.linspace(0, 1, len(z))).max()
        for z in (ticks, np.log(ticks))
    )
    return bool(logarithmic < linear)


def _decades(values: Any, depth: float) -> tuple[float, float]:
    values = drawable(values)
    positive = values[values > 1e-150]
    if not positive.size:
        return 0.1, 1.0
    top = math.ceil(math.log10(positive.max()) - 1e-3)
    bottom = math.floor(math.log10(max(positive.min(), depth * positive.max())))
    return 10.0 ** min(bottom, top - 1), 10.0**top


def _tick_decades(axis: Any, low: float, high: float) -> None:
    bottom, top = round(math.log10(low)), round(math.log10(high))
    ticks = 10.0 ** np.arange(top, bottom - 1, -math.ceil((top - bottom) / 6))
    if top - bottom <= 2 and bottom >= -2 and top <= 2:
        ticks = np.outer(ticks, [1, 0.5, 0.2]).ravel()
    axis.set_major_locator(FixedLocator(list(ticks)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))
    axis.set_minor_locator(NullLocator())


def _style_ticks(axes: Any, names: str = "xy") -> None:
    axes.tick_params(labelsize=8.5, color=GREY, labelcolor=INK, length=2.5)
    for name in names:
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
        axis.get_major_formatter().set_powerlimits((-2, 4))
        axis.get_offset_text().set_size(8.5)


def _fitted(text: str, length: int) -> str:
    text = text if len(text) <= length else text[: length - 1] + "…"
    return "".join(c if c.isprintable() else "?" for c in text)
