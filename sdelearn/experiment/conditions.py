"""Reading boundary conditions, and the places and sides that other flags share with them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy
from sympy import Expr

from sdelearn.experiment.experiment import (
    LOWER,
    UPPER,
    Experiment,
    StatedCondition,
)
from sdelearn.experiment.formulas import DomainIntegral, FormulaReader, Partial, names_in
from sdelearn.experiment.statement import fault, reading
from sdelearn.symbolic.syntax import pieces, refusal

Extents = Mapping[str, tuple[float, float]]
"""By axis, the least and the largest position of a sample."""

_AT = re.compile(r"\s+at\s+(\w+)\s*=")
_WORDS = {"is driven": "driven", "keeps its initial value": "kept"}


def read_places(piece: str, reader: FormulaReader) -> tuple[str, dict[str, Expr]]:
    """Split off any `at x = PLACE` and `at t = TIME`: the text before, and the places by axis."""
    head, *tail = _AT.split(piece)
    places = {}
    for name, text in zip(tail[::2], tail[1::2], strict=True):
        if name != "t" and name not in reader.axes:
            raise refusal(f"there is no axis {name}, only {', '.join(reader.names.axes) or 't'}")
        infinite = re.fullmatch(r"\s*([-+]?)\s*(?:inf|infinity|∞)\s*", text)
        place = sympy.oo * int(f"{infinite[1]}1") if infinite else reader.formula(text)
        is_plain = (place.is_Number or names_in(place)) and not place.has(DomainIntegral)
        if not (is_plain and names_in(place) <= reader.constants.keys()):
            raise refusal("a place must be a number, a formula of constants, or inf")
        places["t" if name == "t" else reader.names.axes[reader.axes[name]]] = place
    return head.strip(), places


def read_sides(text: str) -> tuple[str, str]:
    left, *right = text.split("=")
    if len(right) != 1:
        raise refusal("it needs one = between two formulas")
    return left.strip(), right[0]


def read_boundary(
    draft: Experiment, reader: FormulaReader
) -> tuple[tuple[StatedCondition, ...], dict[str, tuple[float, float] | None]]:
    conditions: list[StatedCondition] = []
    periods: dict[str, tuple[float, float] | None] = {}
    text = "" if draft.statement.kinds else draft.statement.boundary.strip().removesuffix(".")
    for piece in pieces(text):
        with reading("boundary", piece):
            if match := re.fullmatch(r"periodic\s+in\s+(\w+)(?:\s+from\s(.+)\sto\s(.+))?", piece):
                if match[1] not in reader.axes:
                    raise refusal(f"there is no axis {match[1]}")
                ends = match[2] and (read_number(match[2], reader), read_number(match[3], reader))
                if ends and not ends[0] < ends[1]:
                    raise refusal("its period is not positive")
                periods[draft.names.axes[reader.axes[match[1]]]] = ends or None
            else:
                conditions.append(_condition(piece, draft, reader))
    sided = [_with_side(one, conditions, draft.extents) for one in conditions]
    return _with_fields(sided, draft), periods


def read_number(text: str, reader: FormulaReader) -> float:
    if not (value := reader.formula(text)).is_Number:
        raise refusal(f"{text.strip()!r} must be a number")
    return float(value)


def _condition(piece: str, draft: Experiment, reader: FormulaReader) -> StatedCondition:
    """Read one condition. Its field and its side are settled once all conditions are known."""
    head, places = read_places(piece, reader)
    if len(places) != 1 or "t" in places:
        raise refusal("it must end with one place, as in 'at x = 0'")
    ((axis, place),) = places.items()
    name, _, words = head.partition(" ")
    if kind := _WORDS.get(" ".join(words.split())):
        # Only values are read, so a slope that is driven follows the probe's values as well.
        name = name.removesuffix(f"_{axis}") if kind == "driven" else name
        residual = reader.formula(name)
        if kind == "driven" and (name not in draft.names.fields or not place.is_Float):
            raise refusal("only a field can be driven, and only where a probe stands")
    else:
        left, right = map(reader.formula, read_sides(head))
        kind, residual = "formula", left - right
    return StatedCondition("", (axis, LOWER), place, residual, kind, piece)


def _with_side(
    one: StatedCondition, conditions: Sequence[StatedCondition], extents: Extents
) -> StatedCondition:
    """The condition with its side. The lesser place is the lower end; an unknown one the other."""
    axis = one.end[0]
    places = list(dict.fromkeys(c.place for c in conditions if c.end[0] == axis))
    if len(places) > 2:
        listed = ", ".join(f"{float(p):g}" if p.is_number else str(p) for p in places)
        raise fault("boundary", f"has conditions at {axis} = {listed}, but an axis has two ends")
    numbers = [float(place) for place in places if place.is_number]
    if len(numbers) == 2:
        side = int(float(one.place) == max(numbers))
    elif numbers:
        low, high = extents.get(axis, (0.0, 0.0))
        side = int(numbers[0] > (low + high) / 2 or numbers[0] == high > 0)
        side = side if one.place.is_number else 1 - side
    else:
        side = places.index(one.place) if len(places) == 2 else UPPER
    return replace(one, end=(axis, side))


def _with_fields(
    conditions: Sequence[StatedCondition], draft: Experiment
) -> tuple[StatedCondition, ...]:
    """Assign each condition to a field in it that still needs one, preferably by its slope."""

    def holders(one: StatedCondition) -> list[str]:
        slopes = names_in(*(d.args[0] for d in one.residual.atoms(Partial)))
        held = names_in(one.residual)
        own = [f for f in draft.names.fields if held & {f, f"{f}_t", f"{f}_tt"}]
        return sorted(own, key=lambda field: field not in slopes)

    found: dict[StatedCondition, StatedCondition] = {}
    for one in sorted(conditions, key=lambda one: len(holders(one))):
        axis, taken = one.end[0], [c.field for c in found.values() if c.end == one.end]
        free = [f for f in holders(one) if 2 * taken.count(f) < draft.order(f, axis)]
        if not holders(one):
            raise fault("boundary", f"has {one.text!r}, which says nothing of a field")
        if not free and draft.statement.known:
            field = holders(one)[0]
            raise fault(
                "boundary",
                f"has {one.text!r}, which is one condition too many at that end: the law has "
                f"derivatives of {field} along {axis} up to order {draft.order(field, axis)}",
            )
        found[one] = replace(one, field=(free or holders(one))[0])
    return tuple(found[one] for one in conditions)
