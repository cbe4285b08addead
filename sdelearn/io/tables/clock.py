"""Building one time column from the dates, times of day and calendar fields of a logger."""

import numpy as np
import pandas as pd

from sdelearn.errors import InputError
from sdelearn.io.request.hints import entries
from sdelearn.io.request.request import Request
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.times import DAY, with_midnights
from sdelearn.observations import names
from sdelearn.observations.names import Role

_TIME_WORDS = {"time", "date", "datum", "datetime", "timestamp", "zeit", "elapsed"}
_ELAPSED = {"elapsed", "duration", "runtime", "run", "since", "relative", "rel"}
_MINUTE = np.timedelta64(1, "m")
_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dd"),
    "doy": ("doy", "jday", "yday", "dayofyear", "julianday"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute",),
    "second": ("second",),
}


def suggests_time(title: str) -> bool:
    """Whether a title such as LST_DATE or `Elapsed time` has a word for time in it."""
    return bool(_TIME_WORDS & set(names.words(title))) or _part(title) is not None


def with_clock(
    columns: dict[str, Column], request: Request
) -> tuple[dict[str, Column], str | None]:
    """The columns by title, with the times merged into one, and the title of that column."""
    titles = {column.name: title for title, column in columns.items()}
    named = next(
        (n for n, role in request.coordinates_among(list(titles)) if role is Role.TIME), None
    )
    own = titles[named] if named else None
    keys = [entry.rpartition("=")[2].strip() for entry in entries(request.hints.axes)]
    asked = any(key != "t" and names.find(key, [named or ""]) for key in keys)
    days = [title for title, column in columns.items() if column.values.dtype.kind == "M"]
    days = [own] if own in days else days
    if own and own not in days and columns[own].values.dtype.kind != "m":
        vague = named == "T" or names.is_counter(str(named)) or _part(str(named))
        if asked or not (vague or (days and _clock_of(columns[days[0]], {own: columns[own]}))):
            return columns, own
    if days:
        day = columns[days[0]]
        if partner := _clock_of(day, columns):
            title, clock = partner
            midnights = clock == DAY
            joined = day.cells().astype("datetime64[D]") + np.where(midnights, 0 * DAY, clock)
            joined = with_midnights(joined, midnights)
            kept, gone = (days[0], title) if asked and own in days else (title, days[0])
            columns = columns | {kept: Column(columns[kept].name, joined)}
            return {key: column for key, column in columns.items() if key != gone}, kept
        watches = [title for title, column in columns.items() if _is_clock(column)]
        if asked and own in watches:
            return columns, own
        if watches and _has_one_time_of_day(day) and not asked:  # the dates are too coarse
            return {key: column for key, column in columns.items() if key != days[0]}, watches[0]
        if len(days) > 1:
            request.note(f"The time is {day.name!r}; --data.axes t=NAME chooses another.")
        return columns, days[0]
    if not asked and (dated := _from_calendar(columns)):
        return dated, "date"
    suggested = [
        t for t, c in columns.items() if not c.flaw and _TIME_WORDS & set(names.words(c.name))
    ]
    if len(suggested) == 1 and named in (None, "T"):
        own = suggested[0]
    if own and columns[own].values.dtype.kind == "m":
        _check_one_day(columns[own])
    return columns, own


def _part(name: str) -> str | None:
    word = "".join(names.words(name))
    return next((part for part, spellings in _PARTS.items() if word in spellings), None)


def _clock_of(day: Column, columns: dict[str, Column]) -> tuple[str, np.ndarray] | None:
    """The title and times of day of the column that goes with the dates: 13:30, 1330 or hours."""
    known = day.values[~np.isnat(day.values)]
    whole_days = (known == known.astype("datetime64[D]")).all()
    twin = ["time" if word == "date" else word for word in names.words(day.name)]
    for title, column in sorted(
        columns.items(), key=lambda item: names.words(item[1].name) != twin
    ):
        kind, values = column.values.dtype.kind, column.values
        if _is_clock(column) and not _is_elapsed(column, day):
            return title, column.cells()
        if kind in "iu" and whole_days and values.min() >= 0:
            if _part(column.name) == "hour" and values.max() <= 24:
                return title, column.cells().astype("timedelta64[h]")
            is_twin = names.words(column.name) == twin and (len(twin) > 1 or values.max() >= 2300)
            if is_twin and values.max() <= 2400 and (values % 100 < 60).all():
                return title, (column.cells() // 100 * 60 + column.cells() % 100).astype(
                    "timedelta64[m]"
                )
    return None


def _is_clock(column: Column) -> bool:
    is_time = names.role_of(column.name) is Role.TIME or suggests_time(column.name)
    return is_time and column.values.dtype.kind == "m"


def _has_one_time_of_day(day: Column) -> bool:
    known = day.values[~np.isnat(day.values)]
    return len(np.unique(known - known.astype("datetime64[D]"))) <= 1


def _is_elapsed(clock: Column, day: Column) -> bool:
    """Whether a clock counts from the start of the record, and not from each date's midnight."""
    if _ELAPSED & set(names.words(clock.name)):
        return True
    known = ~(clock.each(np.isnat) | day.each(np.isnat))
    times, days = clock.cells()[known], day.cells()[known]
    if not _has_one_time_of_day(day):  # the dates have times, which a time of day would repeat
        return bool((abs(days - days.astype("datetime64[D]") - times) > _MINUTE).any())
    return bool((times > DAY).any() and np.ptp(days) >= DAY > np.ptp(days - times))


def _from_calendar(columns: dict[str, Column]) -> dict[str, Column] | None:
    """The columns with year, month, day and so on joined into `date`; None if there are none."""
    titles = {
        part: title
        for title, column in columns.items()
        if (part := _part(column.name)) and column.values.dtype.kind in "fiu"
    }
    if "year" not in titles or not {"month", "doy", "day"} & titles.keys():
        return None
    parts = {part: columns[title].cells() for part, title in titles.items()}
    if "month" not in parts or ("doy" in parts and "day" not in parts):
        parts |= {
            "day": parts["doy" if "doy" in parts else "day"],
            "month": np.ones_like(parts["year"]),
        }
    firsts = pd.DataFrame({"year": parts["year"], "month": parts["month"], "day": 1})
    seconds = 86400.0 * (parts.get("day", 1) - 1) + np.zeros(len(firsts))
    hours = parts.get("hour", np.zeros(1))
    hours = hours // 100 + hours % 100 / 60 if np.nanmax(hours) > 24 else hours  # as in 1330
    seconds += 3600.0 * hours + 60.0 * parts.get("minute", 0) + parts.get("second", 0)
    stamps = pd.to_datetime(firsts, errors="coerce") + pd.to_timedelta(seconds, "s").round("ms")
    rest = {title: column for title, column in columns.items() if title not in titles.values()}
    return rest | {"date": Column("date", stamps.to_numpy().astype("datetime64[us]"))}


def _check_one_day(clock: Column) -> None:
    times = clock.cells()[~clock.each(np.isnat)]
    hours = np.unique(times / np.timedelta64(1, "h"))
    # A logger that runs through midnight has no gap in its hours, but steps back by most of a day.
    steps = np.diff(times) / np.timedelta64(1, "h")
    restarts = (steps < -12).any() and len(hours) == len(times) and (steps > 0).mean() > 0.9
    # No time of day is negative, passes 24:00, or has midnight both as that and as 0:00.
    midnights = {0, 24} & {*hours[:1], *hours[-1:]}
    is_elapsed = len(midnights) > 1 or any(hours > 24) or any(hours < 0)
    is_elapsed |= bool(midnights) and pd.Index(times).unique().is_monotonic_increasing
    has_gap = np.diff(hours).max(initial=0) > 12 and not _ELAPSED & set(names.words(clock.name))
    if not is_elapsed and (has_gap or restarts):
        raise InputError(f"{clock.name!r} seems to pass midnight. Add a column of dates.")
