"""An underscore between digits: a decimal mark in T_0_25m, but the end of a label in TC_1_5cm.

Loggers and databases allow no dot in a name. One title cannot tell which is meant, so titles
that differ only in their numbers are judged together.
"""

import re
from collections import Counter
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

from sdelearn.io.tables.lengths import UNIT
from sdelearn.observations import names

_RUN = re.compile(rf"(?P<run>(?<![\d.,])\d+(?:_\d+)*(?![.,]?\d))(?:{UNIT})?", re.I)
_AXIS = re.compile(r"(?<![^\W_])[xyz][ _=]*[-+−]?\d", re.I)


class Meaning(Enum):
    DECIMAL = "a decimal mark"
    LABEL = "the end of a label"
    EITHER = "either"


class Respelled(NamedTuple):
    """A title, with a dot for each underscore that may be a decimal mark."""

    text: str
    meaning: Meaning


def respelled(titles: list[str]) -> dict[str, Respelled]:
    """The titles in which an underscore could be a decimal mark, each with its reading."""
    slots: dict[tuple[str, int], dict[str, re.Match[str]]] = {}
    titles = [title for title in titles if len(title) <= names.LONGEST]
    # Some programs show underscores as spaces, as in "T 0 1m" and "T 0 25m".
    is_spaced = sum(bool(re.search(r"(?<![\d.,])0 \d", title)) for title in titles) > 1
    for title in titles:
        text = re.sub(r"(?<=\d) (?=\d)", "_", title) if is_spaced else title
        skeleton = re.sub("[-+−]", "", _RUN.sub("#", text)).casefold()
        for place, match in enumerate(_RUN.finditer(text)):
            slots.setdefault((skeleton, place), {})[title] = match
    found: dict[str, Respelled] = {}
    for matches in slots.values():
        # What stands before the last two numbers belongs to the name, as in CO2_0_5m.
        labels = max(0, *(match["run"].count("_") - 1 for match in matches.values()))
        if meaning := _meaning(list(matches.values()), labels):
            for title, match in matches.items():
                if match["run"].count("_") > labels:
                    at = match.string.rfind("_", *match.span("run"))
                    text = found[title].text if title in found else title
                    mark = "_" if meaning is Meaning.LABEL else "."
                    found[title] = Respelled(f"{text[:at]}{mark}{text[at + 1 :]}", meaning)
    return found


def _meaning(matches: list[re.Match[str]], labels: int) -> Meaning | None:
    """What the underscore after the first `labels` numbers means; None if it is no decimal mark."""
    title, has_unit = matches[0].string, any(match["unit"] for match in matches)
    if len(_AXIS.findall(title)) > 1:  # x0_5_y1_5
        return Meaning.DECIMAL
    is_glued = title[: matches[0].start()][-1:].isalpha()
    if labels > is_glued and not has_unit:  # indices, as in FLUXNET's TS_1_2_1
        return None
    runs = (match["run"].split("_") for match in matches)
    numbers = list(dict.fromkeys(tuple(run[labels:] or run[-1:]) for run in runs))
    pairs = [(int(number[0]), int(number[1])) for number in numbers if len(number) == 2]
    if len(numbers) < 2 or not pairs:
        return None
    if len(pairs) < len(numbers):  # a label would stand in every title
        return Meaning.DECIMAL
    if not has_unit and _are_replicates(pairs):
        return None
    if is_glued and not labels and not _reads_from_zero(pairs):  # CO2_5cm
        return None
    return _of_pairs(numbers, pairs)


def _of_pairs(numbers: list[tuple[str, ...]], pairs: list[tuple[int, int]]) -> Meaning | None:
    """The meaning of the underscore in pairs such as 0_5, by their spelling and else their order.

    The order is evidence because probes are listed by position.
    """
    profiles, zeros = _profiles(pairs), sum(whole == 0 for whole, _ in pairs)
    as_decimals = _is_monotonic([float(".".join(number)) for number in numbers])
    as_labels = bool(profiles) and all(map(_is_monotonic, profiles))
    is_spelled = _are_fractions(numbers)
    if _are_layers(pairs):  # 0_1 and 1_2 would pass for counted probes
        return Meaning.EITHER if profiles and is_spelled else None
    if not (is_spelled or (as_decimals and zeros > 1)):
        return None
    if (is_spelled and zeros) or (as_decimals and not profiles):
        return Meaning.DECIMAL
    if is_spelled and as_labels and (len(profiles) == 1 or not as_decimals):
        return Meaning.LABEL
    return Meaning.EITHER


def _are_fractions(numbers: list[tuple[str, ...]]) -> bool:
    """Whether the second numbers can be decimals: trailing zeros may only pad to a common width.

    So 1_5 and 1_10 are not decimals.
    """
    fractions = [number[1] for number in numbers if len(number) == 2 and int(number[1])]
    padded = [len(digits) for digits in fractions if digits.endswith("0")]
    if not padded:
        return True
    if len(set(map(len, fractions))) > 1:
        return any(digits.startswith("0") for digits in fractions)
    return len(padded) < len(fractions) or any(int(number[0]) == 0 for number in numbers)


def _are_layers(pairs: list[tuple[int, int]]) -> bool:
    """Whether the pairs are intervals that do not overlap, such as 0_10 and 10_40."""
    ordered = sorted(pairs)
    return all(a < b for a, b in ordered) and all(a[1] <= b[0] for a, b in pairwise(ordered))


def _are_replicates(pairs: list[tuple[int, int]]) -> bool:
    """Whether the pairs are positions with replicate numbers, such as 5_1, 5_2, 10_1 and 10_2."""
    places, most = {place for place, _ in pairs}, max(number for _, number in pairs)
    is_full = len(set(pairs)) == len(places) * most and all(number for _, number in pairs)
    return len(places) > 1 and is_full


def _profiles(pairs: list[tuple[int, int]]) -> list[list[float]]:
    """The second numbers as lists of positions, if the first count the probes or label groups."""
    sizes = Counter(label for label, _ in pairs)
    if min(sizes.values()) > 1:
        by_label: dict[int, list[float]] = {}
        for label, place in pairs:
            by_label.setdefault(label, []).append(place)
        return list(by_label.values())
    counts = min(sizes) <= 1 and max(sizes) - min(sizes) + 1 == len(sizes) == len(pairs)
    places: list[float] = [place for _, place in pairs]
    return [places] if counts and len(set(places)) == len(places) else []


def _reads_from_zero(pairs: list[tuple[int, int]]) -> bool:
    """Whether pairs are decimals from 0, as T0_5 and T1_0, not counts, as TC0_5 and TC1_15."""
    counted = all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(sorted(pairs)))
    return min(pairs)[0] == 0 and not counted


def _is_monotonic(numbers: list[float]) -> bool:
    return numbers in (sorted(numbers), sorted(numbers, reverse=True))
