"""One small chart. A figure is a few of them, so that a page can stack them on a phone.

Margins are fixed and no label is mathtext: automatic layout and TeX would triple the time to draw.
"""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from sdelearn.plots import ticks
from sdelearn.plots.numbers import Numbers

INK, GREY, PALE = "#1d2733", "#6b7685", "#e6eaef"
COLOURS = ("#0b6bb5", "#d9690f", "#12866a", "#a2489b", "#8a6d1d", "#c23b4a")
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False, "color": INK}

# In inches. At 80% they fill one or two columns of a journal, with letters of 7 points.
SINGLE, DOUBLE, STRIP = (4.2, 3.2), (8.6, 3.4), (8.6, 2.1)
# Margins around the axes, and the room for a title, a colour bar and a legend row, in inches.
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.8, 0.17, 0.51, 0.45
_TITLE, _COLOUR_BAR, _LEGEND_ROW = 0.22, 0.88, 0.16

# Text stays text that an editor can change, and journals refuse PDF's Type 3 fonts.
_VECTOR: Any = {"svg.fonttype": "none", "svg.hashsalt": "sdelearn", "pdf.fonttype": 42}
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Panel:
    """One chart. All its text is drawn literally, and shortened to fit.

    Attributes:
        detail: a subtitle to distinguish panels of the same title, such as "x = 2 cm".
        numbers: the data that were drawn.
    """

    def __init__(
        self,
        title: str,
        x_label: str,
        y_label: str,
        detail: str = "",
        size: tuple[float, float] = SINGLE,
    ) -> None:
        self.title, self.detail, self.size = title, detail, size
        self.numbers = Numbers(x_label, y_label)
        self.figure = Figure(size, facecolor="white")
        self._heading = self.figure.text(
            0.08 / size[0], 1 - 0.19 / size[1], fitted(title, 46), size=10, weight="bold", **LITERAL
        )
        self.axes = self.figure.add_axes((0, 0, 1, 1), facecolor="white")
        self._right = _RIGHT
        self._place_axes()
        self.axes.set_title(fitted(detail, 40), size=9.5, y=1, pad=4, **LITERAL)
        self.axes.set_xlabel(fitted(x_label, 48), size=9.5, **LITERAL)
        self.axes.set_ylabel(_wrapped(y_label, int(10 * size[1])), size=9.5, **LITERAL)
        self.axes.spines[["top", "right"]].set_visible(False)
        self.axes.spines[["left", "bottom"]].set_color(GREY)
        _style_ticks(self.axes)
        ticks.tick_evenly(self.axes.xaxis, round(1.45 * size[0]))
        ticks.tick_evenly(self.axes.yaxis, round(1.85 * size[1]))
        self._keys: list[tuple[Any, str]] = []

    def line(self, x: Any, y: Any, label: str = "", series: str = "", **style: Any) -> None:
        """Draw a line. `label` names it in the legend, and `series`, if given, in `numbers`."""
        usual: dict[str, Any] = {"color": COLOURS[0], "lw": 1.5}
        (line,) = self.axes.plot(x, drawable(y), **usual | style)
        self.numbers.add(series or label, x, y)
        if label:
            self._keys.append((line, fitted(label, 24)))

    def band(
        self, x: Any, low: Any, high: Any, label: str = "", series: str = "", **style: Any
    ) -> None:
        usual: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.3, "lw": 0}
        area = self.axes.fill_between(x, drawable(low), drawable(high), **usual | style)
        self.numbers.add_band(series or label, x, low, high)
        if label:
            self._keys.append((area, fitted(label, 24)))

    def count_along(self, *names: str) -> None:
        """Put ticks at whole numbers only, along "x" or "y"."""
        for name in names:
            locator = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
            getattr(self.axes, f"{name}axis").set_major_locator(locator)

    def logarithmic(self, values: Any, depth: float = 1e-17) -> float:
        """Make the y axis logarithmic, and return its lower limit.

        The axis spans whole decades around `values`, down to `depth` times the largest.
        """
        low, high = ticks.decades(drawable(values), depth)
        self.axes.set_ylim(low, high)
        self.axes.set_yscale("log")
        ticks.tick_decades(self.axes.yaxis, low, high)
        self.axes.grid(axis="y", color=PALE, lw=0.6)
        self.axes.set_axisbelow(True)
        return low

    def spread(self, name: str, values: np.ndarray) -> None:
        """Make the axis "x" or "y" logarithmic, if `values` are spaced by factors over decades."""
        if not ticks.is_geometric(values):
            return
        low, high = values[values > 0].min(), values.max()
        bottom, top = math.floor(math.log10(low)), math.ceil(math.log10(high))
        places = 10.0 ** np.arange(bottom, top + 1, math.ceil((top - bottom) / 7))
        if high < 300 * low:  # few decades leave room for ticks at 2 and 5
            places = np.outer(places, [1, 2, 5]).ravel()
        if values.min() > 0:
            getattr(self.axes, f"set_{name}scale")("log")
            getattr(self.axes, f"set_{name}lim")(low / 1.1, high * 1.1)
        else:  # the start keeps its place, on a short linear stretch
            getattr(self.axes, f"set_{name}scale")("symlog", linthresh=low, linscale=0.4)
            getattr(self.axes, f"set_{name}lim")(-0.1 * low, high * 1.1)
            places = np.r_[0, places[places >= low]]
        ticks.tick_at(getattr(self.axes, f"{name}axis"), places)

    def paint(
        self, x: Any, y: Any, values: np.ndarray, label: str, decades: int = 0, **style: Any
    ) -> None:
        """Colour a grid (x, y) or scattered points, on a log scale if `decades` gives its span."""
        self._right = _RIGHT + _COLOUR_BAR
        self._place_axes()
        self.numbers.set_map(x, y, values, label)
        values, style = drawable(values), style | {"rasterized": True}
        if decades:
            low, high = ticks.decades(values, 10.0**-decades)
            values, style = values.clip(low), style | {"norm": LogNorm(low, high)}
        if values.ndim == 2:
            self.axes.set_facecolor(PALE)
            image: Any = self.axes.pcolormesh(x, y, values.T, shading="nearest", **style)
        else:
            size = np.clip(9000 / len(values), 3, 36)
            image = self.axes.scatter(x, y, size, values, lw=0.2, edgecolors=GREY, **style)
        bar = self.figure.colorbar(image, cax=self.axes.inset_axes((1.04, 0, 0.05, 1)))
        bar.set_label(fitted(label, 34), size=9.5, **LITERAL)
        bar.outline.set_visible(False)
        _style_ticks(bar.ax)
        if decades:
            ticks.tick_decades(bar.ax.yaxis, low, high)
        else:
            ticks.tick_evenly(bar.ax.yaxis)
            bar.ax.yaxis.set_offset_position("left")

    def remark(self, text: str) -> None:
        place: dict[str, Any] = {"ha": "center", "va": "center", "transform": self.axes.transAxes}
        self.axes.text(0.5, 0.5, text, size=10, backgroundcolor="white", **place, **LITERAL)

    def pixels(self, dpi: int) -> np.ndarray:
        """Render the panel with its title, as (row, column, RGB)."""
        self.figure.set_dpi(dpi)
        canvas = FigureCanvasAgg(self.figure)
        with self._drawing(titled=True):
            canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3]

    def vector(self, kind: str, dpi: int, most_points: int) -> bytes:
        """The panel as an "svg" or "pdf" file, without its title, which a caption replaces.

        Maps are rasterised, and so are dots and bands if there are over `most_points` dots.
        """
        dots = [line for line in self.axes.lines if line.get_marker() not in ("", "None")]
        if sum(np.size(line.get_xdata()) for line in dots) > most_points:
            for artist in *dots, *self.axes.collections:
                artist.set_rasterized(True)
        buffer, box = io.BytesIO(), Bbox.from_bounds(0, 0, self.size[0], self.size[1] - _TITLE)
        with self._drawing(titled=False), rc_context(_VECTOR):
            self.figure.savefig(
                buffer, format=kind, dpi=dpi, bbox_inches=box, metadata=_UNDATED[kind]
            )
        return buffer.getvalue()

    @contextmanager
    def _drawing(self, titled: bool) -> Iterator[None]:
        self._heading.set_visible(titled)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            if self._keys and not self.figure.legends:
                self._add_legend()
            yield

    def _place_axes(self, legend_rows: int = 0) -> None:
        (width, height), bottom = self.size, _BOTTOM + _LEGEND_ROW * legend_rows
        bottom += 0.04 * bool(legend_rows)
        box = _LEFT, bottom, width - _LEFT - self._right, height - _TOP - bottom
        self.axes.set_position(Bbox.from_bounds(*np.divide(box, self.size * 2)))

    def _add_legend(self) -> None:
        """Add a legend below the axes, where it hides no data, shrinking them to make room."""
        widths = sorted(len(label) + 6 for _, label in self._keys)
        room = 14.5 * self.size[0]  # in letters
        fitting = max(n for n in range(1, len(widths) + 1) if sum(widths[-n:]) <= room)
        rows = math.ceil(len(widths) / fitting)
        columns = math.ceil(len(widths) / rows)
        # Matplotlib fills a legend column by column.
        keys = [key for column in range(columns) for key in self._keys[column::columns]]
        artists, labels = zip(*keys, strict=True)
        self._place_axes(rows)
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
            text.set(text=label, **LITERAL)


def montage(panels: Sequence[Panel], dpi: int, across: int = 2) -> np.ndarray:
    """The panels tiled in rows of `across`, as one image (row, column, RGB)."""
    pictures, across = [panel.pixels(dpi) for panel in panels], min(across, len(panels))
    height, width, _ = np.max([picture.shape for picture in pictures], 0)
    sheet = np.full((math.ceil(len(panels) / across) * height, across * width, 3), 255, np.uint8)
    for number, picture in enumerate(pictures):
        tile = sheet[number // across * height :, number % across * width :]
        tile[: picture.shape[0], : picture.shape[1]] = picture
    return sheet


def png(pixels: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    imsave(buffer, np.ascontiguousarray(pixels), format="png")
    return buffer.getvalue()


def drawable(values: Any) -> np.ndarray:
    """The values with NaN for any that is infinite, or large enough to overflow an axis's range."""
    values = np.asarray(values, float)
    return np.where(abs(values) < 1e150, values, np.nan)


def fitted(text: str, length: int) -> str:
    text = text if len(text) <= length else text[: length - 1] + "…"
    return "".join(c if c.isprintable() else "?" for c in text)


def _wrapped(text: str, length: int) -> str:
    return "\n".join(textwrap.wrap(fitted(text, 2 * length), length, max_lines=2, placeholder="…"))


def _style_ticks(axes: Any) -> None:
    axes.tick_params(labelsize=8.5, color=GREY, labelcolor=INK, length=2.5)
