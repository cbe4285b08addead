"""Parsing a table's rows into columns, and reading them in the layout that they have."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdelearn.errors import InputError
from sdelearn.io.arrays.bare_table import from_bare
from sdelearn.io.request.request import Request
from sdelearn.io.tables import cells, times, wide
from sdelearn.io.tables.clock import with_clock
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.header import PROBED_COLUMNS, find_header, value_counts
from sdelearn.io.tables.labelled import with_positions
from sdelearn.io.tables.long import from_columns
from sdelearn.io.tables.pairs import on_one_clock
from sdelearn.io.tables.parse import parse
from sdelearn.io.tables.probes import from_probes, with_probe_names
from sdelearn.io.tables.roles import SPREADS
from sdelearn.io.tables.table import Table
from sdelearn.io.tables.titles import value_unit
from sdelearn.observations import names
from sdelearn.observations.observations import Observations

_HEADINGS = SPREADS | {"deviation", "deviations", "errors"}  # words that head a second block


def interpret_table(table: Table, request: Request) -> Observations:
    """The observations in a table."""
    counts = value_counts(table.head)
    header, start, is_long = find_header(table.head, counts, request)

    sample = [cell for row in table.head[start:] for cell in row[:PROBED_COLUMNS]]
    if header is not None and not is_long:
        sample += table.head[header]
    marks = {request.hints.decimal} if request.hints.decimal else cells.decimal_marks(sample)
    rows = [row for row, count in zip(table.head[start:], counts[start:], strict=True) if count]
    titles = [] if header is None else table.head[header]
    if not rows:
        raise InputError("It has a header but no rows of data.")
    width = max(map(len, [titles, *rows]))
    frame = _data_rows(table.body(start, width, marks), titles, request)
    titles = titles + [None] * (width - len(titles))
    # Columns with neither a title nor a value are margins.
    used = [i for i in range(width) if cells.text(titles[i]) or not _is_blank(frame[i])]
    if header is None:
        return from_bare(
            [parse(f"column {i + 1}", frame[i], marks, request) for i in used], request
        )
    if not is_long:
        return wide.from_wide([titles[i] for i in used], frame[used], marks, request)

    units = next((row for row in table.head[header + 1 : start] if any(map(cells.text, row))), [])
    columns = []
    for index in used:
        # An apostrophe in front keeps a spreadsheet from taking a name for a formula.
        title = re.sub(r"^'(?=[-+=@])", "", cells.text(titles[index]))
        unit = cells.text(units[index]).strip("()[]") if index < len(units) else ""
        unit = "" if unit == title.strip("()[]") else unit  # a title may be merged over both rows
        stated = f"{title} ({unit})" if times.MINUTES.fullmatch(unit) else title
        column = parse(stated, frame.pop(index), marks, request)
        if not title and index > used[0] and column.flaw is None:
            raise InputError(
                f"Column {index + 1} holds numbers but has no name. Name it; or, if commas both "
                "separate cells and mark decimals, save the table with semicolons."
            )
        if column.values.dtype.kind in "Mm":
            title, column = title or "t", column._replace(name=column.name or "t")
        elif not ((column.unit and value_unit(title)[1]) or cells.is_missing(unit)):
            column = column._replace(unit=unit)
        columns.append((title, column))
    return _from_titled(columns, request)


def interpret_frame(frame: pd.DataFrame, request: Request) -> Observations:
    """The observations in a DataFrame. An index with a name, or of times, is a column too."""
    is_timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if is_timed and frame.index.name is None and "t" not in frame:
        frame = frame.rename_axis("t")
    if levels := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(levels)
    columns = []
    for key, column in frame.reset_index(drop=True).items():
        title, values = names.clean(str(key)), column.to_numpy()
        name, unit = names.split_unit(title)
        plain = values.dtype.kind in "cMm"
        columns.append(
            (
                title,
                Column(name, values, unit)
                if plain
                else parse(title, pd.Series(values), set(), request),
            )
        )
    if frame.empty:
        raise InputError("The table is empty.")
    return _from_titled(columns, request)


def _from_titled(columns: list[tuple[str, Column]], request: Request) -> Observations:
    """Observations from titled columns: as a table of probes if possible, else as a long table."""
    if stacked := on_one_clock(columns):
        request.note("Each column of times serves the columns to its right.")
        columns = stacked
    table = {title: column for title, column in columns if title}
    for title, column in columns:
        if title and table[title] is not column:
            raise InputError(f"Two columns are called {title!r}. Rename one.")
    table, request = with_positions(table, request)
    table, time = with_clock(with_probe_names(table), request)
    # Unless it is the first column, T is more often a temperature.
    if time is not None and (table[time].name != "T" or time == next(iter(table))):
        request = replace(request, aliases={table[time].name: "time"})
        if observations := from_probes(table, time, request):
            return observations
    return from_columns(list(table.values()), request)


def _is_blank(column: pd.Series) -> bool:
    # Only the first 1000 filled cells are examined, for speed.
    return not any(cells.text(cell) for cell in column.dropna().iloc[:1000])


def _data_rows(frame: pd.DataFrame, titles: list[Any], request: Request) -> pd.DataFrame:
    """The rows of data: no empty rows, comments, headings, or trailing totals and remarks."""
    lone = np.ones(len(frame), bool)
    for key in frame.columns[1:]:
        lone &= frame[key].isna().to_numpy()
    empty = lone & frame[0].isna().to_numpy()
    is_coded = isinstance(frame[0].dtype, pd.CategoricalDtype)
    if len(frame) and frame[0].dtype.kind == "O":
        codes, distinct = (
            (frame[0].array.codes, frame[0].array.categories)
            if is_coded
            else pd.factorize(frame[0])
        )
        texts = [cell.strip() if isinstance(cell, str) else "0" for cell in distinct]
        corner = cells.text(titles[0]) if titles and not cells.is_value(titles[0]) else ""
        remark = [text.startswith(("# ", "% ", "//")) or text == corner != "" for text in texts]
        heading = [
            not text or (not text[0].isdigit() and bool(_HEADINGS & set(names.words(text))))
            for text in texts
        ]
        empty |= np.array([*remark, False])[codes] | (np.array([*heading, False])[codes] & lone)
    if empty.any() and empty[empty.argmax() :].all():  # at the end, where no copy is needed
        frame, empty = frame.iloc[: empty.argmax()], empty[:0]
    frame = frame[~empty] if empty.any() else frame
    while len(frame):
        last = [cells.text(cell) for cell in frame.iloc[-1].dropna()]
        if any(map(cells.is_value, last)):
            if not any(map(cells.SUMMARY.fullmatch, last)) or _repeats_label(frame):
                return frame
            request.note(f"Row {frame.index[-1]} is a summary, and is left out.")
        frame = frame.iloc[:-1]
    raise InputError("It has a header but no rows of data.")


def _repeats_label(frame: pd.DataFrame) -> bool:
    """Whether a summary word in the last row is also in the row before, as a run `max` would be."""
    pairs = frame.iloc[-2:].to_numpy().T
    return len(frame) > 1 and any(
        a == b and cells.SUMMARY.fullmatch(cells.text(a)) for a, b in pairs
    )
