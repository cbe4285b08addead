"""Hints with which the user resolves an ambiguous file."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdelearn.errors import InputError


@dataclass(frozen=True)
class Hints:
    """Settings for ambiguous files. Most files need none.

    Attributes:
        axes: The order of an array's axes, or a table's coordinate columns, such as x,y,t or
            trajectory,t,x. Give an unusual name its role with t=NAME or trajectory=NAME.
        fields: The arrays or columns to learn, such as u,v.
        spacing: The steps along axes that have no coordinates, such as x=0.1,t=0.5; 1 otherwise.
            x=0.1@2 starts at 2.
        missing: A number that stands for a missing value, such as -1.
        encoding: The encoding of a text file, such as cp1251.
        decimal: The decimal mark of a table, a point or a comma.
        date_format: How a table writes dates, such as day-first, month-first or a strptime format.
        sheet: The name of the worksheet to read.
        inputs: The arrays or columns that are given and not forecast, such as power,ambient.
        select: The part to read, as FROM:TO:EVERY on any axis, such as trajectory=0:9,t=2:5,x=::4.
        positions: Where probes stand, in their order or by name, such as 0,2.5,5 or A=0,B=2.5.
    """

    axes: str | None = None
    fields: str | None = None
    spacing: str | None = None
    missing: float | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    inputs: str | None = None
    select: str | None = None
    positions: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            kind, wanted = ((int, float), "a number") if name == "missing" else (str, "text")
            if value is not None and not isinstance(value, kind):
                raise InputError(f"--data.{name} must be {wanted}, not {value!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--data.decimal must be '.' or ',', not {self.decimal!r}.")
        if self.date_format not in (None, "day-first", "month-first") and "%" not in str(
            self.date_format
        ):
            raise InputError(
                "--data.date_format must be day-first, month-first or a format such as "
                f"%d/%m/%Y, not {self.date_format!r}."
            )
        for name in ("axes", "fields", "inputs"):
            listed = entries(getattr(self, name))
            if len(set(listed)) < len(listed):
                raise InputError(f"--data.{name} {getattr(self, name)} repeats a name.")
        if both := set(entries(self.fields)) & set(entries(self.inputs)):
            raise InputError(f"{min(both)!r} is in --data.fields and --data.inputs. Choose one.")
        steps(self.spacing)
        ranges(self.select)
        places(self.positions)


def entries(text: str | None) -> list[str]:
    """The items of a comma-separated hint."""
    return [entry.strip() for entry in (text or "").split(",") if entry.strip()]


class SpacingHint(NamedTuple):
    size: float
    start: float | None


def steps(spacing: str | None) -> dict[str, SpacingHint]:
    """The step, and the start if there is one, by axis name."""
    found = {}
    for entry in entries(spacing):
        name, _, numbers = entry.partition("=")
        size, has_start, start = numbers.partition("@")
        step = SpacingHint(_number(size), _number(start) if has_start else None)
        if not 0 < step.size < math.inf or not math.isfinite(step.start or 0):
            raise InputError(
                "--data.spacing takes positive steps by name, such as x=0.1,t=0.5, or x=0.1@2 to "
                f"start at 2; not {entry!r}."
            )
        found[name.strip()] = step
    return found


class Range(NamedTuple):
    """Coordinates from `low` to `high`, both included, of which one in `every` is kept."""

    low: float | np.datetime64
    high: float | np.datetime64
    every: int
    text: str

    @property
    def is_unbounded(self) -> bool:
        return all(isinstance(end, float) and math.isinf(end) for end in (self.low, self.high))


def ranges(select: str | None) -> dict[str, list[Range]]:
    """The ranges by axis name. A single value is a range of its own."""
    found: dict[str, list[Range]] = {}
    for name, text in _named(select):
        parts = [part.strip() for part in text.split(":")]
        low, high, every = (*parts, "", "")[:3] if len(parts) > 1 else (text or "?", text, "")
        ends = _end(low, -math.inf), _end(high, math.inf)
        if (
            not name
            or len(parts) > 3
            or any(map(np.isnan, ends))
            or not re.fullmatch(r"([1-9]\d{0,11})?", every)
        ):
            raise InputError(
                "--data.select takes NAME=FROM:TO:EVERY, such as trajectory=0:9,t=2:5,x=::4 or "
                f"t=2024-01-01:2024-06-30; not {f'{name}={text}'.lstrip('=')!r}."
            )
        found.setdefault(name, []).append(Range(*ends, int(every or 1), text))
    return found


def places(positions: str | None) -> dict[str, list[list[float]]]:
    """Parse --data.positions into points, such as 0.5 or 0.5:2, keyed by name ("" if none)."""
    found: dict[str, list[list[float]]] = {}
    sizes = set()
    for name, text in _named(positions):
        point = [_number(part) for part in text.split(":")]
        sizes.add(len(point))
        if not all(map(math.isfinite, point)) or len(sizes) > 1 or len(point) > 3:
            raise InputError(
                "--data.positions takes a position for each probe, such as 0,2.5,5 or A=0,B=2.5, "
                f"or A=0:1,B=2.5:1 in a plane; not {text!r}."
            )
        found.setdefault(name, []).append(point)
    return found


def _named(hint: str | None) -> list[tuple[str, str]]:
    """The (name, text) of each entry. One without a name takes the previous name, as in x=1,2."""
    found, name = [], ""
    for entry in entries(hint):
        own, _, text = entry.rpartition("=")
        name = own.strip() or name
        found.append((name, text.strip()))
    return found


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _end(text: str, default: float) -> float | np.datetime64:
    if re.fullmatch(r"\d{4}-\d\d(-\d\d(T\d\d)?)?", text):
        try:
            return np.datetime64(text)
        except ValueError:
            return math.nan
    return _number(text) if text else default
