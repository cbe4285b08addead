"""COMSOL's titles, such as `T (K) @ 3: Time=0.5 s, L=2 mm`, and the solutions that they list."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.request import Request
from sdelearn.observations import names

_SETTING = re.compile(r"\s*([^\W\d][\w.]*)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_LAST_UNIT = re.compile(r' ?\[([^\]]*)\]| ([^\s,;"]+)')
_FEWEST_DIGITS = 4  # of a time in a title, which drops its trailing zeros


class Title(NamedTuple):
    name: str
    unit: str | None
    time: float
    parameters: tuple[tuple[str, float], ...]


class ComsolSolution(NamedTuple):
    """One snapshot of one run, and the place of each expression among the titles."""

    run: int
    time: float
    parameters: dict[str, float]
    columns: dict[str, int]


def parse(text: str) -> tuple[list[Title], dict[str, str]]:
    """The titles, and the units of the parameters and of the time, `t`.

    The units come from the last title, since elsewhere only a space may separate a unit from the
    next title.
    """
    expression, *pieces = text.split("@")
    _, written, _ = _settings(pieces[-1], None)
    time = names.best_time(written)
    titles = []
    seen: dict[str, str | None] = {}
    for piece in pieces:
        values, _, rest = _settings(piece, written)
        label = expression.strip(' \t,;"')
        if time is None or values.keys() != written.keys() or re.search(r"\w=(?!=)|\s\s", label):
            raise InputError(
                f"The title {label + ' @' + piece!r:.80} is not like `T (K) @ t=0.5, L=2`, with "
                "the same parameters and units as the last. Export one study at a time."
            )
        name, unit = names.split_unit(label)
        if seen.setdefault(name, unit) != unit:  # such as T (K) and T (degC)
            name = f"{name}_{unit}"
        titles.append(Title(name, unit, values.pop(time), tuple(values.items())))
        expression = rest
    if expression.strip(' \t,;"'):
        raise InputError(f"The last title ends in {expression!r:.60}, which is not understood.")
    units = {"t" if key == time else key: unit.strip(" []") for key, unit in written.items()}
    return titles, {key: unit for key, unit in units.items() if unit}


def _settings(
    piece: str, units: dict[str, str] | None
) -> tuple[dict[str, float], dict[str, str], str]:
    """Parse the text after an @ into values, their units as written, and the next expression."""
    values, written = {}, {}
    rest = re.sub(r"^\s*\d+\s*:", "", piece)  # the solution's number
    while match := _SETTING.match(rest):
        values[match[1]], rest = float(match[2]), rest[match.end() :]
        if units is None:
            unit = found[0] if (found := _LAST_UNIT.match(rest)) else ""
        elif not re.match(re.escape(unit := units.get(match[1], "")) + r'(?:[\s,;"]|$)', rest):
            return {}, {}, ""
        written[match[1]], rest = unit, rest.removeprefix(unit)
        if not (rest.startswith((",", ";")) and _SETTING.match(rest[1:])):
            break
        rest = rest[1:]
    return values, written, rest


def solutions_in(titles: list[Title], request: Request) -> list[ComsolSolution]:
    """The solutions, by run and time. Titles are rounded, so two may have the same title."""
    repeats: Counter[Title] = Counter()
    columns: dict[tuple[Title, int], dict[str, int]] = {}
    for place, title in enumerate(titles):
        repeats[title] += 1
        columns.setdefault((title._replace(name="", unit=None), repeats[title]), {})[title.name] = (
            place
        )
    runs: list[list[ComsolSolution]] = []
    latest: dict[tuple[tuple[str, float], ...], list[ComsolSolution]] = {}
    for (title, _), places in columns.items():
        run = latest.get(title.parameters)
        if run is None or title.time == run[0].time != run[-1].time:  # the clock starts again
            runs.append(run := [])
            latest[title.parameters] = run
        number = run[0].run if run else len(runs) - 1
        run.append(ComsolSolution(number, title.time, dict(title.parameters), places))
    return [solution for run in runs for solution in _told_apart(run, request)]


def _told_apart(run: list[ComsolSolution], request: Request) -> list[ComsolSolution]:
    rounded = np.array([solution.time for solution in run])
    if len(set(rounded)) == len(run):
        return run
    if (even := _unrounded(rounded)) is not None:
        request.note("Times repeat after rounding, and are taken in the even steps that fit them.")
        return [solution._replace(time=time) for solution, time in zip(run, even, strict=True)]
    request.note(
        "Some solutions have the same time, by rounding or at an event, and only the last is kept."
    )
    return list({solution.time: solution for solution in run}.values())


def _unrounded(rounded: np.ndarray) -> np.ndarray | None:
    """Evenly spaced times that round to these, if there are any."""
    if rounded[-1] <= rounded[0]:
        return None
    mantissas = (
        np.format_float_scientific(abs(time), trim="-").partition("e")[0] for time in rounded
    )
    digits = max(_FEWEST_DIGITS, *(len(mantissa.replace(".", "")) for mantissa in mantissas))
    magnitude = np.floor(np.log10(np.abs(rounded).clip(1e-300)))
    last_place = 10 ** (magnitude + 1 - digits)
    steps = np.arange(len(rounded))
    through_ends = np.linspace(rounded[0], rounded[-1], len(rounded))
    # Misses are in units of the last digit. A fitted line has its own error, so it may exceed half.
    for even, reach in (
        (through_ends, 0.501),
        (np.polyval(np.polyfit(steps, rounded, 1), steps), 0.75),
    ):
        if (np.abs(even - rounded) <= reach * last_place).all():
            return even
    return None
