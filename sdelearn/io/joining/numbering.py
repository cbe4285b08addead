"""Times from the names of files or groups, as in u_0.5.csv."""

import re
from pathlib import PurePath

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.request import Request
from sdelearn.observations import names
from sdelearn.observations.names import Axis, Role

_STAMP = re.compile(
    r"(?<![\d.])((?:19|20)\d\d)([-_]?)(0[1-9]|1[0-2])\2([0-2]\d|3[01])"
    r"(?:[T_ -]?([01]\d|2[0-3])[-_:.h]?([0-5]\d)(?:[-_:.m]?([0-5]\d))?)?(?!\d)"
)
_TIME = Axis("t", Role.TIME)


def stems(paths: list[str]) -> list[str]:
    """The names without folders, and without a suffix unless it is part of a number."""
    return [re.sub(r"\.[^\W\d]\w*$", "", PurePath(path).name) for path in paths]


def times_in_names(paths: list[str], request: Request, noun: str) -> tuple[np.ndarray, str | None]:
    """The times and their unit, from a hint or from the date or number that varies by name."""
    texts = stems(paths)
    if (listed := request.listed(_TIME, len(paths))) is not None:
        return listed, None
    stamps = [_STAMP.findall(text) for text in texts]
    if all(len(found) == 1 for found in stamps) and len({s[0] for s in stamps}) == len(stamps):
        request.note(f"The times are the dates in the names of the {noun}.")
        return request.respaced(
            _TIME, np.array([_date(*s[0]) for s in stamps], "datetime64[s]")
        ), None
    numbers = [[float(number) for number in names.NUMBER.findall(text)] for text in texts]
    if len(set(map(len, numbers))) == 1:
        changing = [column for column in np.array(numbers).T if len(set(column)) > 1]
        if len(changing) == 1 and len(set(changing[0])) == len(paths):
            if not request.is_spaced(_TIME):
                if frames := _at_interval(changing[0], request, noun):
                    return frames
                request.note(
                    f"The times are the numbers in the names of the {noun}; "
                    "--data.spacing t=STEP scales them."
                )
            return request.scaled(_TIME, changing[0]), None
    if request.is_spaced(_TIME):
        request.note(f"The {noun} follow each other in the order of their names.")
        return request.counted(_TIME, len(paths)), None
    raise InputError(
        f"The {noun} hold no times, and their names ({names.listing(texts, 3)}) do not differ in "
        "just one number. Take them in the order of their names with --data.spacing t=STEP, or "
        "list their times with --data.positions t=0,1,5. If each is a gauge's record over time, "
        "list where the gauges stand: --data.positions x=0,1,5."
    )


def _at_interval(
    numbers: np.ndarray, request: Request, noun: str
) -> tuple[np.ndarray, str | None] | None:
    """Times and their unit, as frame numbers times the declared interval; None if that is unfit."""
    _, interval, unit = request.stamps[-1] if request.stamps else (None, None, None)
    if not interval:
        return None
    if np.diff(np.sort(numbers)).min() != 1:  # they may be the times themselves
        request.note(f"The frame interval of the {noun}, {interval:g}, is not used.")
        return None
    request.note(f"The numbers in the names of the {noun} count frame intervals of {interval:g}.")
    return interval * numbers, unit


def _date(year: str, _: str, month: str, day: str, *clock: str) -> str:
    return f"{year}-{month}-{day}T" + ":".join(part or "00" for part in clock)
