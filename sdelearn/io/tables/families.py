"""The families of probes among a table's columns, and which of them are the fields."""

import re
from collections import Counter
from itertools import takewhile

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.hints import entries, places
from sdelearn.io.request.request import Request
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.roles import SPREADS, quantities
from sdelearn.io.tables.titles import Family, families
from sdelearn.observations import names
from sdelearn.observations.names import STANDARD_AXES, Axis, Role

_FLAGS = {"qc", "qa", "flag", "flags", "quality", "status"}


def plausible_families(titles: list[str]) -> list[Family]:
    """The families likely to be probes: T5cm and T10cm, but not NO2 and NO3, or x1, x2 and x3."""

    def is_plausible(family: Family) -> bool:
        are_axes = (
            family.stem.casefold() == "x" and only_counts(family) and "=" not in family.titles[0]
        )
        return bool(family.unit) or len(family.titles) > (3 if are_axes else 2)

    return list(filter(is_plausible, families(titles, doubtful=True)))


def only_counts(family: Family) -> bool:
    """Whether a family's numbers are consecutive and unitless, and so may only count probes."""
    steps = np.diff(np.sort(family.points[:, 0]))
    return family.unit is None and family.points.shape[1] == 1 and bool((steps == 1).all())


def find_families(free: dict[str, Column], request: Request) -> dict[str, Family]:
    """The families of probes by name: those that the titles show, or that the hints define."""
    titles = {column.name: title for title, column in free.items()}
    members = _listed(free, request)
    given = places(request.hints.positions)
    matches = {key: names.find(key, titles) for key in given if key and len(given[key]) == 1}
    if any(matches.values()):
        if absent := [key for key in given if not matches.get(key)]:
            raise InputError(
                f"--data.positions names {absent[0]!r}, but takes one position for each of "
                f"{names.listing(titles)} that is a probe."
            )
        request.honoured.add("positions")
        members = [titles[name] for name in matches.values() if name]
        return _single(members, np.concatenate(list(given.values())), free)
    numeric = [t for t, c in free.items() if c.values.dtype.kind in "fiuc" or _has_digits(c)]
    found = _by_name(
        families(members or numeric, doubtful=True)
        if given or members
        else plausible_families(numeric)
    )
    if not given:
        return found
    count = max(map(len, given.values()))
    fitting = {name: family for name, family in found.items() if len(family.titles) == count}
    if not fitting:
        members = members or [titles[name] for name in quantities(list(free.values()))]
        if request.is_part and len(members) == 1 < count:  # the list places the files' gauges
            return {}
        if len(members) != count:
            raise InputError(
                f"--data.positions lists {count} positions, but the columns are "
                f"{names.listing(members)}. Name each probe: --data.positions NAME=0,NAME=2.5."
            )
        fitting = _single(members, np.empty(0), free)
    spatial = [axis for axis in request.axes if axis.role is Role.SPACE]
    points = request.listed(spatial[0] if spatial else Axis("x", Role.SPACE), count)
    if points is None:
        return {}
    return {
        name: family._replace(points=points.reshape(count, -1), unit=None)
        for name, family in fitting.items()
    }


def _listed(free: dict[str, Column], request: Request) -> list[str]:
    """The titles that --data.fields names if it lists single probes, not families; else none."""
    titles = {column.name: title for title, column in free.items()}
    found = [names.find(name, titles) for name in entries(request.hints.fields)]
    return [titles[name] for name in found if name] if len(found) > 1 and all(found) else []


def _has_digits(column: Column) -> bool:
    """Whether a text column has numbers or formulas among its first 100 cells, as a probe may."""
    return column.values.dtype == object and any(
        re.match(r"[-+.]?\d|=", str(cell)) for cell in column.values[:100]
    )


def _single(titles: list[str], points: np.ndarray, free: dict[str, Column]) -> dict[str, Family]:
    letters = zip(*(free[title].name for title in titles), strict=False)
    common = "".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, letters))
    stem = re.sub(r"[\W\d_]+$", "", common)
    whole = all(not free[title].name[len(stem) : len(stem) + 1].islower() for title in titles)
    return {stem if stem and whole else "u": Family(stem, "", titles, points, None)}


def _field_and_axis(family: Family) -> tuple[str, str | None]:
    """Split a family's stem into field and axis names: T and depth for `T_depth_5`."""
    match = re.fullmatch(r"(?:(.*?)[\W_]+)?([^\W_]+)", family.stem)
    if (
        match
        and names.role_of(match[2]) is Role.SPACE
        and (match[1] or match[2].casefold() not in ("r", "y", "height"))
    ):
        return match[1] or "", match[2]
    return family.stem, None


def _by_name(found: list[Family]) -> dict[str, Family]:
    """The families keyed by stem, with the suffix added where the stem is ambiguous."""
    stems = [_field_and_axis(family)[0] for family in found]
    rivals = Counter(
        s.casefold() for s, family in zip(stems, found, strict=True) if not _is_auxiliary(family)
    )
    named = {}
    for stem, family in zip(stems, found, strict=True):
        alone = stem and rivals[stem.casefold()] <= 1 and not _is_auxiliary(family)
        named[stem if alone else "_".join(filter(None, (stem, family.suffix))) or "u"] = family
    return named


def _words(family: Family) -> set[str]:
    return {*names.words(family.stem), *names.words(family.suffix)}


def _is_auxiliary(family: Family) -> bool:
    return bool(_words(family) & (SPREADS | _FLAGS))


def choose_fields(
    found: dict[str, Family], free: dict[str, Column], request: Request
) -> dict[str, Family]:
    """The families that are asked for, or else the only one that is not of spreads or flags."""
    if _listed(free, request):
        return found
    asked = entries(request.hints.fields)
    main = {name: family for name, family in found.items() if not _is_auxiliary(family)} or found
    full = {
        f"{family.stem}_{family.suffix}": name for name, family in found.items() if family.suffix
    }
    if len(main) == len(asked) == 1 and not names.find(
        asked[0], [*found, *full, *(c.name for c in free.values())]
    ):
        return {asked[0]: next(iter(main.values()))}  # the hint gives it a name
    if chosen := request.fields_among([*found, *(name for name in full if name not in found)]):
        return {name: found[name if name in found else full[name]] for name in chosen}
    if len(main) != 1:
        sizes = ", ".join(
            f"{name[:60]!r} ({len(family.titles)})" for name, family in list(main.items())[:12]
        )
        raise InputError(
            f"It has probes of several quantities: {sizes}. Choose with --data.fields, such as "
            f"--data.fields {list(main)[-1]}, or list several to learn them together."
            if main
            else "--data.inputs leaves no probes to be the field. Name fewer."
        )
    return main


def spread_of(family: Family, found: dict[str, Family], fields: dict[str, Family]) -> Family | None:
    """The family of standard deviations of `family`, such as T5cm_sd or sd_5cm for T5cm."""
    for other in found.values():
        own = _words(other)
        if (
            own & SPREADS
            and not any(other is field for field in fields.values())
            and own - SPREADS <= _words(family)
            and (own - SPREADS or len(found) == 2)
            and np.array_equal(np.unique(other.points, axis=0), np.unique(family.points, axis=0))
        ):
            return other
    return None


def axes_of(family: Family, request: Request) -> list[str]:
    count = family.points.shape[1]
    hinted = [axis.name for axis in request.axes if axis.role is Role.SPACE]
    if len(hinted) == count:
        return hinted
    own = _field_and_axis(family)[1]
    return [own] if own and count == 1 else list(STANDARD_AXES[:count])
