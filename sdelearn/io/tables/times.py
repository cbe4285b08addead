"""Dates, times of day and elapsed times, from their text."""

import re

import numpy as np
import pandas as pd

from sdelearn.io.tables import cells
from sdelearn.io.tables.cells import UnreadableError

_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")
_HOUR_24 = re.compile(r"(?<![^ T_,-])24(?=([:.h])00(\1?00([.,]0+)?)?(?![:.,]?\d))")
_BARE_HOUR_24 = re.compile(r"24(?=(0000|00)?$)")
_LONGEST_SECONDS = 1e12  # microseconds must fit in 64 bits
MINUTES = re.compile(r"m(m|in)?:s(s|ec)?", re.I)
"""A unit under which 12:30 is minutes and seconds."""
DAY = np.timedelta64(1, "D")


def dates(texts: list[str], date_format: str | None) -> np.ndarray:
    """Parse dates as UTC. An ambiguous order of day and month raises; dots mean day first."""
    if date_format and "%" in date_format:
        attempts = [timestamps(texts, date_format)]
    elif _DAY_AND_MONTH.fullmatch(texts[0]):
        orders = {"day-first": (3, 1), "month-first": (1, 3)}
        dotted = _DAY_AND_MONTH.sub(r"\2", texts[0]) == "."  # 31.01.2024 always has the day first
        order = date_format or ("day-first" if dotted else None)
        chosen = [orders[order]] if order else orders.values()
        attempts = [timestamps([_year_first(text, *o) for text in texts], "mixed") for o in chosen]
    else:
        attempts = [timestamps(texts, "ISO8601")]
        if np.isnat(attempts[0]).any():
            attempts = [timestamps([t if cells.DATE.fullmatch(t) else "" for t in texts], "mixed")]
    valid = [attempt for attempt in attempts if not np.isnat(attempt).any()]
    if not valid:
        failed = min((np.isnat(attempt) for attempt in attempts), key=np.sum)
        raise UnreadableError(
            texts[failed.argmax()], "is not a date. Correct it, or set --data.date_format."
        )
    if (differs := valid[0] != valid[-1]).any():
        raise UnreadableError(
            texts[differs.argmax()],
            "can be read in two ways. Set --data.date_format to day-first or month-first.",
        )
    return valid[0]


def timestamps(texts: list[str], date_format: str) -> np.ndarray:
    """Parse dates, with NaT where that fails. 24:00, which pandas rejects, is accepted."""
    stamps = _by_pandas(texts, date_format)
    failed = np.flatnonzero(np.isnat(stamps))
    hour = _BARE_HOUR_24 if re.search(r"%H(%M(%S)?)?$", date_format) else _HOUR_24
    if not any(hour.search(texts[n]) for n in failed):
        return stamps
    stamps[failed] = _by_pandas([hour.sub("00", texts[n], count=1) for n in failed], date_format)
    return with_midnights(stamps, failed)


def with_midnights(stamps: np.ndarray, midnights: np.ndarray) -> np.ndarray:
    """Move 24:00 to the end of its day, unless the rows' order shows hours that run 24, 1, …, 23.

    Args:
        stamps: dates in which each 24:00 stands at the start of its day.
        midnights: an index of the 24:00 entries.
    """
    ends = stamps.copy()
    ends[midnights] += DAY
    return stamps if _is_in_order(stamps) and not _is_in_order(ends) else ends


def durations(texts: list[str]) -> np.ndarray:
    """Parse times of day, or elapsed times of any length, as timedeltas."""
    return np.rint(1e6 * np.array(list(map(_seconds, texts)))).astype("timedelta64[us]")


def _seconds(text: str) -> float:
    if not (match := cells.CLOCK.fullmatch(text)):
        raise UnreadableError(text, "is not a time like the rest. Correct it.")
    days, hours, minutes, seconds = (
        float((match[part] or "0").replace(",", ".")) for part in ("days", "h", "min", "s")
    )
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p") if hours <= 12 else np.inf
    sign, clock = -1 if match["sign"] == "-" else 1, 3600 * hours + 60 * minutes + seconds
    # In Python's "-1 day, 23:30:00", the sign is that of the days alone.
    total = sign * 86400 * days + (1 if match["word"] else sign) * clock
    if not abs(total) < _LONGEST_SECONDS:
        raise UnreadableError(text, "is out of range. Correct it.")
    return total


def _year_first(text: str, month: int, day: int) -> str:
    match = _DAY_AND_MONTH.fullmatch(text)
    if match is None or int(match[month]) > 12:
        return ""
    year = int(match[4])
    year += 0 if year > 99 else 1900 if year > 68 else 2000
    return f"{year}-{int(match[month]):02}-{int(match[day]):02}{match[5]}"


def _by_pandas(texts: list[str], date_format: str) -> np.ndarray:
    stamps = pd.to_datetime(texts, format=date_format, utc=True, errors="coerce")
    return stamps.tz_localize(None).to_numpy().astype("datetime64[us]")


def _is_in_order(stamps: np.ndarray) -> bool:
    known = stamps[~np.isnat(stamps)]
    return bool((known[1:] >= known[:-1]).all() or (known[1:] <= known[:-1]).all())
