"""Probes' positions in their titles, as in T5cm, SOIL_TEMP_10_DAILY or temp_0.5."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdelearn.io.tables.lengths import METRES, UNIT
from sdelearn.io.tables.underscores import Meaning, respelled
from sdelearn.observations import names

_LENGTH = f"(?:{UNIT})?"
_DIGITS = r"(?P<digits>(?:\d+(?:[.,p]\d+)?|(?<![^\W_])\.\d+)(?:e[-+]\d+)?)"
_POSITION = re.compile(rf"(?P<sign>[-+−]?){_DIGITS}{_LENGTH}", re.I)
_LETTERED = re.compile(rf"(?<![^\W_])(?P<axis>[xyz])[ _=]*(?P<sign>[-+−]?){_DIGITS}{_LENGTH}", re.I)
_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_SEPARATORS = " _-:=@,;.#()[]"


class Family(NamedTuple):
    """Titles that differ only in a position.

    Attributes:
        stem, suffix: the words before and after the position.
        points: (title, axis).
        unit: of the positions.
    """

    stem: str
    suffix: str
    titles: list[str]
    points: np.ndarray
    unit: str | None


class _Reading(NamedTuple):
    title: str
    stem: str
    suffix: str
    numbers: list[re.Match[str]]


def families(titles: list[str], doubtful: bool = False) -> list[Family]:
    """Group titles into disjoint families of two or more, in the order of the titles.

    Args:
        doubtful: whether an ambiguous underscore is read as a decimal mark, or its title skipped.
    """
    groups: dict[tuple[str, str, int], dict[str, _Reading]] = {}
    numbered: dict[tuple[str, str, int], dict[str, _Reading]] = {}
    dotted = respelled(titles)
    for title in titles:
        spelling, meaning = dotted.get(title, (title, None))
        if len(title) > names.LONGEST or (meaning is Meaning.EITHER and not doubtful):
            continue
        for reading in _readings(title, spelling):
            key = _plain(reading.stem), _plain(reading.suffix), len(reading.numbers)
            groups.setdefault(key, {})[title] = reading
            if reading.numbers[0]["unit"]:
                masked = re.sub(r"\d+", "#", key[0]), re.sub(r"\d+", "#", key[1]), key[2]
                numbered.setdefault(masked, {})[title] = reading
    groups |= {key: group for key, group in numbered.items() if _also_counts(list(group.values()))}

    def likelihood(group: dict[str, _Reading]) -> tuple[int, bool, int]:
        numbers = next(iter(group.values())).numbers
        return len(numbers), bool(numbers[0]["unit"]), len(group)

    found, taken = [], set[str]()
    for group in sorted(groups.values(), key=likelihood, reverse=True):
        members = [reading for title, reading in group.items() if title not in taken]
        if len(members) > 1 and _are_positions((family := _family(members)).points):
            found.append(family)
            taken.update(family.titles)
    order = {title: index for index, title in enumerate(titles)}
    return sorted(found, key=lambda family: order[family.titles[0]])


def value_unit(title: str) -> tuple[str, str | None]:
    """Split off the unit of a title's values: T5cm (°C) has one, but T (5 cm) has none."""
    match = _BRACKETED.search(title[-names.LONGEST :])
    if match and (_POSITION.fullmatch(match[1].strip()) or _LETTERED.search(match[1])):
        return title, None
    return names.split_unit(title)


def _readings(title: str, spelling: str) -> Iterator[_Reading]:
    """Yield a candidate position for each number in the title, or one for x0.1_y0.2 together."""
    text = value_unit(names.clean(spelling))[0]
    lettered = list(_LETTERED.finditer(text))
    several = len({match["axis"].casefold() for match in lettered}) == len(lettered) > 1
    for numbers in [lettered] if several else ([match] for match in _POSITION.finditer(text)):
        stem, suffix = text[: numbers[0].start()], text[numbers[-1].end() :]
        if several:
            numbers = sorted(numbers, key=lambda match: match["axis"].casefold())
        yield _Reading(title, stem, suffix, numbers)


def _are_positions(points: np.ndarray) -> bool:
    return bool(np.isfinite(points).all() and (points != points[0]).any())


def _also_counts(members: list[_Reading]) -> bool:
    """Whether each title has a number of its own beside the position, as in TC1_5cm, TC2_20cm."""
    others = [re.findall(r"\d+", f"{member.stem} {member.suffix}") for member in members]
    if len(members) < 2 or len(set(map(len, others))) > 1:
        return False
    changing = [
        sorted(map(int, column)) for column in zip(*others, strict=True) if len(set(column)) > 1
    ]
    return (
        len(changing) == 1
        and changing[0] == list(range(changing[0][0], changing[0][0] + len(members)))
        and changing[0][0] <= 1
    )


def _plain(words: str) -> str:
    return re.sub(r"[\W_]+", "", words.casefold())


def _family(members: list[_Reading]) -> Family:
    # In T-5 and T-10 the dash only joins; beside T0, or in T_-5, it is a sign.
    joins = all(m.numbers[0]["sign"] == "-" and m.stem[-1:].isalnum() for m in members)
    units = [(match["unit"] or "").lower() for member in members for match in member.numbers]
    unit = min(filter(None, units), key=METRES.__getitem__, default=None)

    def position(match: re.Match[str]) -> float:
        size = float(re.sub("[,pP]", ".", match["digits"]))
        if unit and match["unit"] and match["unit"].lower() != unit:
            size = float(f"{size * METRES[match['unit'].lower()] / METRES[unit]:.12g}")
        return -size if match["sign"] in ("-", "−") and not joins else size

    points = np.array([[position(match) for match in member.numbers] for member in members])
    stem, suffix = (
        (words[0] if len(set(map(_plain, words))) == 1 else re.sub(r"\d+", "", words[0])).strip(
            _SEPARATORS
        )
        for words in ([member.stem for member in members], [member.suffix for member in members])
    )
    return Family(stem, suffix, [member.title for member in members], points, unit)
