"""Dates as times: numbers of a unit since an epoch."""

import re
import warnings
from datetime import timedelta
from typing import Any

import numpy as np

from sdelearn.errors import InputError

SECONDS = {
    "days": 86400.0,
    "hours": 3600.0,
    "minutes": 60.0,
    "seconds": 1.0,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
}
GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")
_SHORT = {
    "d": "days",
    "ms": "milliseconds",
    "hrs": "hours",
    "mins": "minutes",
    "secs": "seconds",
    "h": "hours",
    "hr": "hours",
    "min": "minutes",
    "s": "seconds",
    "sec": "seconds",
    "msec": "milliseconds",
    "msecs": "milliseconds",
}
SINCE = re.compile(r" (?:since|after|from|ref|@) (?=[-+]?\d)", re.I)  # as in UDUNITS
_EPOCH = re.compile(
    r"([-+]?\d{1,4})(?:[-/]?(\d\d?)(?:[-/]?(\d\d?))?)?"
    r"(?:(?:[T_]|\s+)([01]?\d|2[0-4])(?::?([0-5]?\d)(?::?([0-6]?\d(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT)?(?:\s*([-+]|(?<=\s))([01]?\d??)(?::?([0-5]\d))?(?<=\d))?",
    re.I,
)


def full_unit(unit: str) -> str:
    """`seconds` for `s`, `sec` or `Second`; any other unit as it is."""
    word = unit.casefold()
    return next((name for name in (word, word + "s") if name in SECONDS), _SHORT.get(word, unit))


def to_numbers(times: np.ndarray, unit: str | None) -> tuple[np.ndarray, str | None, str | None]:
    """Times as float64, with their unit and epoch.

    Dates count from the earliest, in the largest unit that a typical step fills. Numbers whose
    unit reads `hours since 2020-01-01` stay as they are.
    """
    if times.dtype.kind not in "Mm":
        return times.astype(np.float64, copy=False), *split_since(unit)
    known = times[~np.isnat(times)]
    if not known.size:
        raise InputError("Every date is missing.")
    epoch = None
    if times.dtype.kind == "M":
        start = known.min().astype("datetime64[us]")
        times, epoch = times.astype("datetime64[us]") - start, _iso(start)
    seconds = times / np.timedelta64(1, "s")
    gaps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
    step = np.median(gaps) if gaps.size else 1.0
    unit = next((name for name in ("days", "hours", "minutes") if step >= SECONDS[name]), "seconds")
    return seconds / SECONDS[unit], unit, epoch


def from_objects(cells: np.ndarray) -> tuple[np.ndarray, str | None] | None:
    """Times and their unit from ISO text, from Python's dates, or from a model calendar's."""
    items = cells.ravel().tolist()
    calendar = getattr(items[0], "calendar", None) if items else None
    if calendar and calendar not in GREGORIAN:
        start = items[0].replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        days = [(item - start).total_seconds() / SECONDS["days"] for item in items]
        return np.reshape(days, cells.shape), f"{calendar} days since {start.year:04}-01-01"
    texts = [
        (item.decode("latin1") if isinstance(item, bytes) else str(item)).strip() for item in items
    ]
    if not all(re.match(r"\d{4}-\d\d", text) for text in texts):
        return None
    import pandas as pd

    stamps = pd.to_datetime(
        [t.replace("_", "T") for t in texts], format="ISO8601", utc=True, errors="coerce"
    )
    found = stamps.tz_localize(None).to_numpy().reshape(cells.shape)
    return None if np.isnat(found).any() else (found, None)


def to_dates(times: np.ndarray, unit: str, epoch: str) -> np.ndarray:
    """The dates, to the microsecond, of times counted from an epoch."""
    microseconds = np.rint(times * (SECONDS[unit] * 1e6)).astype("timedelta64[us]")
    return np.datetime64(epoch, "us") + microseconds


def rebase(times: np.ndarray, old: tuple[str, str], new: tuple[str, str]) -> np.ndarray:
    """The same instants counted in another (unit, epoch)."""
    shift = (np.datetime64(old[1], "us") - np.datetime64(new[1], "us")) / np.timedelta64(1, "s")
    return times * (SECONDS[old[0]] / SECONDS[new[0]]) + shift / SECONDS[new[0]]


def _iso(date: np.datetime64) -> str:
    return str(date.astype("datetime64[us]")).removesuffix(".000000")


def is_modern(seconds: float) -> bool:
    """Whether a time in seconds since 1970 lies in the Gregorian years 1583 to 9999."""
    return bool(np.datetime64("1583", "s").astype(int) <= seconds < 253402300800)


def reference(unit: str, calendar: str = "proleptic_gregorian") -> tuple[str, Any] | None:
    """The step, and the epoch in UTC as cftime's date, of a unit such as `d since 2020-1-1 6:00`.

    cftime ignores what it cannot parse, such as a zone with no sign, so the text is parsed here.
    """
    step, *rest = SINCE.split(unit, maxsplit=1)
    match = _EPOCH.fullmatch(rest[0].strip()) if rest else None
    if not match or int(match[1]) < 1 or full_unit(step) not in SECONDS:
        return None
    import cftime

    year, month, day, hour, minute, second, sign, *zone = match.groups("")
    offset = int(f"{sign}1") * timedelta(hours=int(zone[0] or 0), minutes=int(zone[1] or 0))
    clock = timedelta(hours=int(hour or 0), minutes=int(minute or 0), seconds=float(second or 0))
    try:
        with warnings.catch_warnings(action="ignore"):  # a zone may lead back into the year 0
            start = cftime.datetime(int(year), int(month or 1), int(day or 1), calendar=calendar)
            return full_unit(step), start + clock - offset
    except ValueError:
        return None


def split_since(unit: str | None) -> tuple[str | None, str | None]:
    """Split `hours since 2020-01-01` into unit and ISO epoch; other units give (unit, None)."""
    found = reference(unit or "")
    if found is None or not 1583 <= found[1].year <= 9999:  # earlier, the calendars differ
        return unit, None
    return found[0], _iso(np.datetime64(found[1].isoformat()))
