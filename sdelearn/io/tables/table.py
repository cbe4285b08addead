"""The table that a format's `load` yields."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

HEAD_ROWS = 200  # leading rows from which the layout is detected


class Table(NamedTuple):
    """The first rows, from which the layout is worked out, and a way to get the rest.

    Attributes:
        head: rows of cells; a cell is text, a number, a date or None.
        body: given the index of the first data row, the number of columns and the decimal marks
            seen in the head, returns the rows from there on, indexed by their row numbers.
    """

    head: list[list[Any]]
    body: Callable[[int, int, set[str]], pd.DataFrame]
