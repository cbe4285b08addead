"""The numbers behind a panel, as a table that anyone can draw again."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdelearn.io.spreadsheet import inert

Columns = Sequence[tuple[str, Any]]  # titles may repeat, since some are the user's


class Numbers:
    """The data of a panel, with a row for each point of each series that was drawn.

    Attributes:
        table: if set, a fuller table that replaces those rows.
    """

    def __init__(self, x_label: str, y_label: str) -> None:
        self.table: Columns | None = None
        self._labels = x_label, y_label
        self._series: list[tuple[str, Any, Any]] = []

    def add(self, name: str, x: Any, y: Any) -> None:
        self._series.append((name or self._labels[1], x, np.broadcast_to(y, len(x))))

    def add_band(self, name: str, x: Any, low: Any, high: Any) -> None:
        self.add(f"{name} low".strip(), x, low)
        self.add(f"{name} high".strip(), x, high)

    def set_map(self, x: Any, y: Any, values: np.ndarray, label: str) -> None:
        places = np.meshgrid(x, y, indexing="ij") if values.ndim == 2 else (x, y)
        titles = (*self._labels, label)
        self.table = list(zip(titles, map(np.ravel, (*places, values)), strict=True))

    def columns(self) -> Columns:
        if self.table is not None:
            return self.table
        names, x, y = zip(("", [], []), *self._series, strict=True)
        arrays = np.repeat(names, list(map(len, x))), np.concatenate(x), np.concatenate(y)
        return list(zip(("series", *self._labels), arrays, strict=True))


def as_csv(columns: Columns) -> bytes:
    """The columns as CSV, with NaN as an empty cell and text escaped against formulas."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(inert(title) for title, _ in columns)
    writer.writerows(zip(*(_cells(np.asarray(values)) for _, values in columns), strict=True))
    return text.getvalue().encode(errors="replace")


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "U":
        texts = {text: inert(text) for text in set(values.tolist())}
        return [texts[text] for text in values.tolist()]
    return [f"{value:.12g}".removeprefix("nan") for value in values.tolist()]
