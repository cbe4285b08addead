"""Times in a calendar (CF 4.4), and the absolute times that CDO writes, such as 20231231.75."""

import re
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.variable import Index, Variable
from sdelearn.io.formats.cf.attributes import Attributes, text
from sdelearn.io.request.request import Request
from sdelearn.observations import dates

_ABSOLUTE = re.compile(
    r"(?:\w+ as )?(%Y(?:%m(?:%d(?:%H(?:%M(?:%S)?)?)?)?)?)(?:\.%f)?"
    r"|(?i:(yyyymm(?:dd(?:hh(?:mm(?:ss)?)?)?)?)(?:\.f+)?)"
)
_SYNONYMS = {"365_day": "noleap", "366_day": "all_leap"}


def is_dated(variable: Variable) -> bool:
    """Whether a variable's type or unit shows that it holds dates."""
    return variable.dtype.kind == "M" or bool(dates.SINCE.search(variable.unit or ""))


def with_calendar(raw: Variable, attributes: Attributes, request: Request) -> Variable:
    """A variable with its time unit decoded. A model calendar's name is prefixed to the unit."""
    unit = " ".join(text(attributes.get("units", attributes.get("unit", ""))).split())
    default = "custom" if "month_lengths" in attributes else "standard"
    calendar = text(attributes.get("calendar", "")).lower() or default
    variable = replace(raw, unit=unit or None)
    if raw.dtype.kind not in "fiu":
        return variable
    if absolute := _ABSOLUTE.fullmatch(unit):
        if raw.size == 1 and not raw.values.any():  # CDO's time of a constant field
            return replace(raw, unit=None)
        count = len(absolute[1]) // 2 if absolute[1] else len(absolute[2]) // 2 - 1
        return _absolute(variable, count, _SYNONYMS.get(calendar, calendar))
    if not is_dated(variable):
        return variable
    if calendar not in dates.GREGORIAN:
        return replace(variable, unit=f"{calendar} {unit}")
    if dates.split_since(unit)[1] is not None:
        return variable
    return _from_early_epoch(variable, calendar, request)


def _from_early_epoch(variable: Variable, calendar: str, request: Request) -> Variable:
    """Rebase modern dates counted from before 1583, as NCEP's are, to 1970; others stay numbers."""
    step, start = dates.reference(variable.unit or "", calendar) or ("", None)
    if start is not None and variable.size:
        import cftime

        shift = float(cftime.date2num(start, "seconds since 1970-01-01")) / dates.SECONDS[step]
        first = np.fmin.reduce(variable.values, axis=None) + shift
        if dates.is_modern(first * dates.SECONDS[step]):
            values = variable.values.astype(np.float64) + shift
            return Variable.of(variable.name, values, variable.dims, f"{step} since 1970-01-01")

    def load(index: Index) -> np.ndarray:
        request.note(f"The times in {variable.unit!r:.80} stay numbers, and are not read as dates.")
        return variable.read(index)

    return replace(variable, load=load)


def _absolute(variable: Variable, count: int, calendar: str) -> Variable:
    """Decode digits as the first `count` of year, month, day, hour, minute and second."""
    import cftime

    def seconds(number: float) -> float:
        """Seconds since 1970. A fraction refers to the last part: to the month, for YYYYMM."""
        whole, fraction = divmod(number, 1)
        parts = [int(whole) // 100**place for place in reversed(range(count))]
        parts[1:] = [part % 100 for part in parts[1:]]
        start = date(*parts)
        if count > 2:
            length = timedelta(seconds=(86400, 3600, 60, 1)[count - 3])
        else:
            months = 12 * start.year + start.month - 1 + (12 if count == 1 else 1)
            length = date(months // 12, months % 12 + 1) - start
        return round((start - date(1970) + fraction * length).total_seconds(), 3 * (count == 6))

    def date(year: int, month: int = 1, day: int = 1, *clock: int) -> Any:
        hour, minute, second = (*clock, 0, 0, 0)[:3]
        return cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)

    def load(index: Index) -> np.ndarray:
        stored = variable.read(index)
        if stored.dtype == np.float32 and (np.abs(stored) > 2**24).any():
            raise InputError(
                f"Single precision cannot hold the dates in {variable.name!r}. Save doubles."
            )
        distinct, places = np.unique(stored.astype(np.float64), return_inverse=True)
        try:
            found = np.array([np.nan if np.isnan(n) else seconds(n) for n in distinct])[places]
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{variable.name!r} has the unit {variable.unit!r}, but holds a number that is no "
                f"date of the {calendar} calendar. Correct the unit, or the numbers."
            ) from error
        if is_real:
            return np.datetime64(0, "ms") + np.rint(1e3 * found).astype("timedelta64[ms]")
        return found / dates.SECONDS["days"]

    if is_real := calendar in dates.GREGORIAN:
        return replace(variable, dtype=np.dtype("datetime64[ms]"), load=load, unit=None)
    unit = f"{calendar} days since 1970-01-01"
    return replace(variable, dtype=np.dtype(float), load=load, unit=unit)
