"""Whole columns of cells as numbers, dates or labels."""

import re

import numpy as np
import pandas as pd

from sdelearn.io.request.request import Request
from sdelearn.io.tables import cells, times
from sdelearn.io.tables.cells import UnreadableError
from sdelearn.io.tables.column import Column
from sdelearn.observations import names

_CALENDAR = {"date", "datum", "datetime", "timestamp"}
_STAMPS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def parse(header: str, column: pd.Series, marks: set[str], request: Request) -> Column:
    """Parse a column from its header and its cells, which are indexed by row number."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _from_categories(header, column, marks, request)
    name, unit = names.split_unit(header)
    is_time = any(axis.role is names.Role.TIME for axis in request.coordinates_among([name]))
    values = column.to_numpy()
    if pd.api.types.infer_dtype(column) == "boolean":
        return Column(name, _labels(values), unit, f"The column {name!r} holds no numbers.")
    try:
        if is_time and "%" in (request.hints.date_format or ""):
            return Column(name, _by_distinct_text(values, request, marks, dated=True)[0])
        if values.dtype.kind not in "fiu":
            values, typed_unit = _numbers(values.astype(object), marks, request)
            unit = unit or typed_unit
            if values.dtype.kind == "m" and times.MINUTES.fullmatch(unit or ""):
                is_short = [cells.text(cell).count(":") == 1 for cell in column]
                values = np.where(is_short, values // 60, values)
    except UnreadableError as error:
        cell, problem = error.args
        row = next(row for row, other in column.items() if cells.text(other) == cell)
        flaw = f"Row {row} of the column {name!r} holds {cell[:40]!r}, which {problem}"
        return Column(name, _labels(values), unit, flaw)
    if values.dtype.kind in "fiu" and (is_time or _CALENDAR & set(names.words(name))):
        values = _numbered_dates(values, name, request)
    return Column(name, values, None if values.dtype.kind in "Mm" else unit)


def _from_categories(header: str, column: pd.Series, marks: set[str], request: Request) -> Column:
    """Parse a categorical column, each distinct cell only once."""
    codes, distinct = column.array.codes, column.array.categories
    occurs = np.zeros(len(distinct) + 1, bool)  # the code of an empty cell is -1
    occurs[codes] = True
    if not occurs[:-1].all():  # the other categories were in dropped rows
        column = column.cat.set_categories(distinct[occurs[:-1]])
        codes, distinct = column.array.codes, column.array.categories
    cells = pd.Series([*distinct, np.nan] if occurs[-1] else distinct)
    found = parse(header, cells, marks, request)
    if found.flaw and (row := re.match(r"Row (\d+)", found.flaw)):
        number = column.index[(codes == int(row[1])).argmax()]
        found = found._replace(flaw=f"Row {number}{found.flaw[row.end() :]}")
    return found._replace(codes=codes)


def _labels(values: np.ndarray) -> np.ndarray:
    """Cells as labels, normalised in case, spacing and trailing dots."""
    codes, distinct = pd.factorize(values)
    spelled = [cells.text(cell).casefold().rstrip(".") or None for cell in distinct]
    return np.array([*spelled, None], dtype=object)[codes]


def _numbers(
    values: np.ndarray, marks: set[str], request: Request
) -> tuple[np.ndarray, str | None]:
    """The cells as numbers or times, and their unit. Plain numbers are converted in bulk."""
    plain = pd.notna(pd.to_numeric(values, errors="coerce"))
    is_text = np.fromiter((isinstance(cell, str) for cell in values), bool, len(values))
    if "," in marks or any("," in cell for cell in values[is_text & ~plain]):
        plain &= ~is_text
    others, unit = _by_distinct_text(values[~plain], request, marks)
    if others.dtype.kind in "Mm":
        if plain.any():
            raise UnreadableError(
                cells.text(values[plain][0]), "is not a date like the rest. Correct it."
            )
        return others, None
    numbers = np.empty(len(values), others.dtype)
    numbers[plain], numbers[~plain] = values[plain].astype(float), others
    return numbers, unit


def _by_distinct_text(
    values: np.ndarray, request: Request, marks: set[str], dated: bool = False
) -> tuple[np.ndarray, str | None]:
    codes, distinct = pd.factorize(values)
    texts = [cells.text(cell) for cell in distinct]
    known = np.array([not cells.is_missing(text) for text in texts] + [False])
    texts = [text for text, keep in zip(texts, known, strict=False) if keep]
    unit = None
    if dated or (texts and cells.DATE.fullmatch(texts[0])):
        parsed = times.dates(texts, request.hints.date_format)
    elif texts and cells.CLOCK.fullmatch(texts[0]):
        parsed = times.durations(texts)
    else:
        parsed, unit = _spelled_numbers(texts, marks, request.hints.decimal)
    table = np.full(len(known), "NaT" if parsed.dtype.kind in "Mm" else np.nan, parsed.dtype)
    table[known] = parsed
    return table[codes], unit


def _spelled_numbers(
    texts: list[str], marks: set[str], decimal: str | None
) -> tuple[np.ndarray, str | None]:
    options, units = [], set()
    for text in texts:
        option, unit = cells.readings(text)
        if not option and (
            limit := re.fullmatch(r"([<>])=?\s*([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)", text)
        ):
            raise UnreadableError(
                text,
                "is a limit, and not a number. Write any number beyond the limit in its place, "
                f'and fit with --data.censored "u {limit[1]} {limit[2]}".',
            )
        if text.startswith("="):
            raise UnreadableError(text, f"is a formula with no saved value. {cells.RECALCULATE}")
        if not option or (decimal and decimal not in option):
            raise UnreadableError(text, "is not a number. Correct it, or leave the cell empty.")
        units.add(unit)
        if len(units) > 1:
            raise UnreadableError(text, "differs from the rows above in its unit. Correct it.")
        options.append(option)
    seen = {decimal} if decimal else marks | {m for o in options if len(o) == 1 for m in o}
    numbers = []
    for text, option in zip(texts, options, strict=True):
        allowed = set(option.values())
        if len(allowed) > 1:
            allowed = {option[mark] for mark in seen or ({"."} if "." in text else option)}
        if len(allowed) > 1:
            raise UnreadableError(text, "can be read in two ways. Set --data.decimal to . or ,")
        numbers.append(allowed.pop())
    return np.array(numbers), next(iter(units), None)


def _numbered_dates(numbers: np.ndarray, name: str, request: Request) -> np.ndarray:
    """Convert numbers such as 20240131, or a spreadsheet's count of days, to dates if they fit."""
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    for digits, spelling in _STAMPS.items():
        # Ten-digit seconds since 1970 would read as years below 1900, so those are excluded.
        first, last = (1900 if digits > 8 else 1600), 2300
        if first <= low // 10 ** (digits - 4) and high // 10 ** (digits - 4) < last:
            distinct, codes = np.unique(numbers, return_inverse=True)
            dates = times.timestamps([f"{number:.0f}" for number in distinct], spelling)
            valid = np.isnan(distinct) | (~np.isnat(dates) & (distinct % 1 == 0))
            return dates[codes] if valid.all() else numbers
    if (
        low > 20_000 and high < 55_000 and _CALENDAR - {"timestamp"} & set(names.words(name))
    ):  # 1954 to 2050
        request.note(f"{name!r} is taken as a spreadsheet's count of days since 1899-12-30.")
        milliseconds = np.rint(numbers * 86400e3).astype("timedelta64[ms]")
        return np.datetime64("1899-12-30", "us") + milliseconds
    return numbers
