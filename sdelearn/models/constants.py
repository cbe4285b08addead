"""The values that a caller gives to a simulation's constants."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from sdelearn.errors import InputError
from sdelearn.inference.derived import entries
from sdelearn.observations.names import listing


def read_constants(given: Any, rows: Mapping[str, str]) -> dict[str, float]:
    """Values by name, from a dict, a Series or text. A name with no index stands for its family.

    Args:
        rows: the name that the user knows for each constant, by its internal name.
    """
    if isinstance(given, str):
        given = {n.strip(): _number(v) for n, _, v in (e.partition("=") for e in entries(given))}
    given = {} if given is None else given.to_dict() if hasattr(given, "to_dict") else given
    if not isinstance(given, Mapping):
        raise InputError(f'constants must be by name, as in {{"D": 0.13}}, not {given!r:.60}.')
    found: dict[str, float] = {}
    for name, value in sorted(given.items(), key=lambda pair: "[" in str(pair[0])):
        own = [ours for ours, row in rows.items() if name in (row, row.partition("[")[0])]
        if not own:
            raise InputError(
                f"There is no constant {name!r:.60}. The constants are "
                f"{listing(rows.values()) or 'none'}."
            )
        if not _is_finite(value):
            raise InputError(f"The constant {name} is {value!r:.60}. Give it a finite number.")
        found |= dict.fromkeys(own, float(value))
    return found


def _number(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text.strip()


def _is_finite(value: Any) -> bool:
    with suppress(OverflowError):
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    return False
