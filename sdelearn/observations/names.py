"""Conventions for names: which denote time or position, and how a header states its unit."""

import re
import unicodedata
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache
from typing import NamedTuple


class Role(Enum):
    """What an axis of an array, or a column of a table, runs over."""

    TRAJECTORY = "trajectory"
    TIME = "t"
    SPACE = "x"
    SENSOR = "sensor"
    FIELD = "field"


class Axis(NamedTuple):
    """A name together with its role."""

    name: str
    role: Role


STANDARD_AXES = ("x", "y", "z")
LONGEST = 200
"""Text with more characters is a remark, and is not searched for a role, unit or position."""

# In order of preference: a file with both `time` and `step` is timed by the first.
_TIMES = (
    "time t simtime simulationtime times tt ts tspan zeit temps tiempo tempo tijd datetime "
    "timestamp validtime date datum elapsed elapsedtime seconds minutes hours days day hour year "
    "timestep step frame snapshot"
)
_DIRECTIONS = (
    "x xx xs lon longitude easting",
    "y yy ys lat latitude northing",
    "z zz zs",
)
# These may as well be a field (the depth of water), so they are axes only where no x is.
_POSITIONS = "position pos positions space distance location r radius depth height altitude grid"
_TRAJECTORIES = (
    "trajectory trajectories traj run experiment trial realization realisation member ensemble "
    "ensemblemember case replicate simulation sim batch shot sample seed"
)
_WORDS = {
    Role.TIME: _TIMES.split(),
    Role.SPACE: " ".join((*_DIRECTIONS, _POSITIONS)).split(),
    Role.TRAJECTORY: _TRAJECTORIES.split(),
    Role.SENSOR: ["sensor", "sensors", "station", "probe", "point", "points", "node"],
    Role.FIELD: ["field", "fields", "component", "components", "channel", "channels", "variable"],
}
_AFFIX = r"(?:coordinates?|coords?|grid|axis|values?|vals|vec|star|pos|position|id|index|number|no)"
_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|\s/\s(.+)|\sin\s(\S+))")
_UNIT_SUFFIX = re.compile(r"(.+?)[_/ ]([mµμunck]?m|[mµμun]?s|sec|min|h|hr|d|days|px|deg)", re.I)
_COUNTERS = ("step", "frame", "timestep", "snapshot", "iteration", "cycle")
# A minus counts as a sign only where it cannot be a hyphen.
NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_PART = re.compile(r"(?:(.+?)[._ ])?(?:(re|real)|im|imag)", re.I)


def clean(text: str) -> str:
    """Text without invisible characters or stray spaces, its accents composed."""
    visible = re.sub("[\ufeff\u200b-\u200f\u2060]", "", unicodedata.normalize("NFC", text))
    return " ".join(visible.split())


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit in a header such as `x (mm)`, `t [s]`, `c / ppm` or `time_s`."""
    header = clean(header)
    if len(header) > LONGEST:
        return header, None
    if match := _UNIT.fullmatch(header):
        unit = next(group for group in match.groups()[1:] if group is not None).strip()
        # In u(x,t) the brackets hold arguments, and a dash says that there is no unit.
        return match[1], None if re.fullmatch(r"[xyzt](, ?[xyzt])+|[-–—−]*", unit) else unit
    if (match := _UNIT_SUFFIX.fullmatch(header)) and role_of(match[1]) in (Role.TIME, Role.SPACE):
        return match[1], match[2]
    return header, None


def _word(name: str) -> str:
    """A name in lower case without groups, affixes or punctuation: `x` for `grid/X-coordinate`."""
    word = name.rpartition("/")[2].casefold()[:LONGEST]
    word = re.sub(rf"^{_AFFIX}[\W_]+(?=.)|(?<=.)[\W_]*{_AFFIX}$", "", word, count=1)
    return re.sub(r"[\W_]", "", word)


@lru_cache(4096)
def role_of(name: str) -> Role | None:
    """The role that a name conventionally has."""
    spellings = (_word(name), name.casefold())
    return next((role for role, words in _WORDS.items() if set(spellings) & set(words)), None)


def is_counter(name: str) -> bool:
    """Whether a name is that of a count of steps, and not of a time."""
    return _word(name) in _COUNTERS


def words(name: str) -> list[str]:
    """The words of a name, in lower case: `lst` and `date` for LST_DATE or lstDate."""
    return [word.casefold() for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name) if word]


def direction(name: str) -> int | None:
    """0, 1 or 2 for the names of x, y and z."""
    word = _word(name)
    return next((index for index, words in enumerate(_DIRECTIONS) if word in words.split()), None)


def best_time(names: Iterable[str]) -> str | None:
    """The likeliest name of time. `T` comes last, since it is often a temperature."""
    usual = _WORDS[Role.TIME]

    def rank(name: str) -> tuple[bool, int]:
        return name == "T", usual.index(_word(name)) if _word(name) in usual else len(usual)

    return min((name for name in names if role_of(name) is Role.TIME), key=rank, default=None)


def best_positions(names: Iterable[str]) -> list[str]:
    """The likeliest names of the space axes. Names such as `depth` count only if there is no x."""
    spatial = [name for name in names if role_of(name) is Role.SPACE]
    directed: dict[int, str] = {}
    for name in spatial:
        if (index := direction(name)) is not None:
            directed.setdefault(index, name)
    if 0 in directed:
        return [directed[index] for index in sorted(directed)]
    return [name for name in spatial if direction(name) is None] + list(directed.values())


def find(name: str, names: Iterable[str]) -> str | None:
    """The one entry of `names` that matches `name` up to case, unit and group path, or None."""
    names = list(names)
    if name in names:
        return name
    wanted = {clean(name).casefold(), split_unit(name)[0].casefold()}
    found = [
        other for other in names if wanted & {other.casefold(), other.rpartition("/")[2].casefold()}
    ]
    return found[0] if len(found) == 1 else None


def find_axis(axis: Axis, names: Iterable[str]) -> str | None:
    """Like `find`, but `t` also finds `time`, and `x` finds `lon` or `position`."""
    names = list(names)
    if (found := find(axis.name, names)) and (found != "T" or axis.name == "T"):
        return found
    if axis.role is Role.TIME:
        return best_time(names)
    if axis.role is not Role.SPACE:
        return next((name for name in names if role_of(name) is axis.role), None)
    wanted = direction(axis.name)
    for name in best_positions(names):
        if wanted is not None and (direction(name) or 0) == wanted:
            return name
    return None


def complex_pairs(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """By stem, the names of real and imaginary parts, such as u_real and u_imag."""
    names = list(names)
    parts = {(m[1] or "u", bool(m[2])): name for name in names if (m := _PART.fullmatch(name))}
    return {
        stem: (name, parts[stem, False])
        for (stem, is_real), name in parts.items()
        if is_real and (stem, False) in parts and stem not in names
    }


def natural(name: str) -> list[str | int]:
    """A sort key that puts run_2 before run_10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def standard_order(axes: Iterable[str]) -> list[int]:
    """The permutation that puts x before y before z, where the names tell."""
    directions = [direction(name) for name in axes]
    if None in directions:
        return list(range(len(directions)))
    return sorted(range(len(directions)), key=lambda index: directions[index] or 0)


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first `most` names, quoted and joined for a message."""
    shown = [repr(name[:60]) for name in names]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "") or "nothing"
