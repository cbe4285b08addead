"""The conditions that could complete a statement which leaves some out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy

from sdelearn.errors import InputError
from sdelearn.estimation.readings.measured_conditions import on_end
from sdelearn.estimation.readings.table import ReadingTable
from sdelearn.experiment import Experiment
from sdelearn.experiment.experiment import LOWER, UPPER, End
from sdelearn.experiment.formulas import names_in
from sdelearn.experiment.statement import fault
from sdelearn.symbolic.limits import bounded_xreplace

_COVERED = 0.9  # share of a run's duration that a record must span to drive an end
_KINDS = {
    "none": "open",
    "neumann": "sealed",
    "dirichlet": "fixed",
    "any": "",
}  # by the words of `boundary`


@dataclass(frozen=True)
class MissingConditions:
    """Some ends at which conditions are lacking.

    Attributes:
        options: the text of each candidate condition, by its kind. The first assumes the least.
    """

    ends: tuple[End, ...]
    options: dict[str, str]


def missing_conditions(experiment: Experiment, table: ReadingTable) -> list[MissingConditions]:
    """The ends that lack a boundary condition, with the conditions that could stand there.

    In several dimensions all ends that are left out are of one kind, which keeps trials few.
    """
    found = []
    words = dict(zip(_all_ends(experiment), _words(experiment), strict=False))
    for axis in experiment.names.axes:
        if axis in experiment.periods or "periodic" in (words.get((axis, side)) for side in (0, 1)):
            if not experiment.periods.get(axis):
                found.append(
                    MissingConditions(
                        ((axis, LOWER), (axis, UPPER)), _rings(experiment, table, axis)
                    )
                )
            continue
        own = _axis_gaps(experiment, table, axis)
        found += [_restricted(gap, words.get(gap.ends[0])) for gap in own]
    if len(experiment.names.axes) > 1 and len(found) > 1:
        shared = [kind for kind in found[0].options if all(kind in gap.options for gap in found)]
        options = {kind: "; ".join(gap.options[kind] for gap in found) for kind in shared}
        found = (
            [MissingConditions(tuple(end for gap in found for end in gap.ends), options)]
            if shared
            else found
        )
    return found


def rings(experiment: Experiment, table: ReadingTable) -> list[str]:
    """Candidate statements that make every axis periodic, if no condition is stated."""
    axes = list(experiment.extents)
    if experiment.statement.boundary or not axes or min(len(set(x)) for x in table.positions.T) < 4:
        return []
    each = [_rings(experiment, table, axis).values() for axis in axes]
    return ["; ".join(texts) for texts in zip(*each, strict=False)]


def _all_ends(experiment: Experiment) -> list[End]:
    return [(axis, side) for axis in experiment.names.axes for side in (LOWER, UPPER)]


def _words(experiment: Experiment) -> list[str]:
    words, count = experiment.statement.kinds, len(_all_ends(experiment))
    if len(words) not in (0, 1, count):
        raise fault("boundary", f"names {len(words)} kinds, but there are {count} ends", "neumann")
    return words * (count if len(words) == 1 else 1)


def _restricted(gap: MissingConditions, word: str | None) -> MissingConditions:
    wanted = _KINDS.get(word or "", word)
    kept = {k: text for k, text in gap.options.items() if k.startswith(wanted or "")}
    if not kept:
        axis, side = gap.ends[0]
        raise fault("boundary", f"cannot be {word} at the {('lower', 'upper')[side]} end of {axis}")
    return MissingConditions(gap.ends, kept)


def _axis_gaps(experiment: Experiment, table: ReadingTable, axis: str) -> list[MissingConditions]:
    lacking: dict[int, list[str]] = {LOWER: [], UPPER: []}
    found = []
    for field in experiment.names.fields:
        order = experiment.order(field, axis) * (experiment.leading(field, axis) != 0)
        counts = [len(experiment.at((axis, side), field)) for side in (LOWER, UPPER)]
        if order == 2:
            for side in (side for side in lacking if not counts[side]):
                lacking[side].append(field)
        elif order > 2 and sum(counts) < order:
            if sum(counts) or experiment.statement.kinds:
                raise fault(
                    "boundary",
                    f"needs {order} conditions on {field} along {axis}",
                    f"{field} = 0 at {axis} = 0; {field}_{axis} = 0 at {axis} = 0; …",
                )
            return [
                MissingConditions(((axis, LOWER), (axis, UPPER)), _rings(experiment, table, axis))
            ]
        elif order == 1 and not sum(counts):  # the data must tell at which end it flows in
            found.append(_inflow(experiment, table, axis, field))
    for side, fields in lacking.items():
        if fields:
            found.append(
                MissingConditions(
                    ((axis, side),), _options(experiment, table, (axis, side), fields)
                )
            )
    if not found and None in (experiment.place((axis, side)) for side in lacking):
        raise _unsupplied((axis, UPPER), experiment.names.fields[0])
    return found


def _inflow(
    experiment: Experiment, table: ReadingTable, axis: str, field: str
) -> MissingConditions:
    """Candidate inflow conditions, first at the end that is upstream for positive constants."""
    leading = experiment.leading(field, axis)
    ones = dict.fromkeys(leading.free_symbols, sympy.S.One)
    first = int(bool(bounded_xreplace(leading, ones).is_positive))
    both = {side: _options(experiment, table, (axis, side), [field]) for side in (first, 1 - first)}
    kinds = product(("driven", "fixed"), both)
    options = {f"{kind} {side}": both[side][kind] for kind, side in kinds if kind in both[side]}
    return MissingConditions(((axis, LOWER), (axis, UPPER)), options)


def _options(
    experiment: Experiment, table: ReadingTable, end: End, fields: Sequence[str]
) -> dict[str, str]:
    axis, side = end
    x, stated, place = _ticks(experiment, table, axis), experiment.at(end), experiment.place(end)
    other = experiment.at((axis, 1 - side))
    singular = experiment.is_singular(axis, sympy.S.Zero)
    if (
        singular
        and side == LOWER
        and len(x) < 2
        and not stated
        and other
        and other[0].place.is_finite is not False
    ):
        return {"sealed centre": "; ".join(f"{u}_{axis} = 0 at {axis} = 0" for u in fields)}
    # One probe shows an end only as the outlet of a column whose inlet is stated.
    if place is None or not (stated or len(x) > 1 or (other and other[0].place != place)):
        raise _unsupplied(end, fields[0])
    at = stated[0].text.rpartition("=")[2].strip() if stated else _number(float(place))
    tag = f"{axis}{('min', 'max')[side]}"

    def each(condition: str, where: str = at) -> str:
        return "; ".join(f"{condition.format(u=u)} at {axis} = {where}" for u in fields)

    sealed, options = f"{{u}}_{axis} = 0", {}
    if not place.is_Number or not place.is_finite or (singular and place.is_zero):
        return {"sealed": each(sealed)}
    opposite_driven = any(c.kind == "driven" for c in other) or (side == UPPER and not other)
    if len(x) > 1 + opposite_driven and _can_drive(experiment, table, axis, float(place), fields):
        options["driven"] = each("{u} is driven")
        # The other probes' constants are relative to this one's, which another end would free.
        if (
            any(p.index == "probe" for p in experiment.parameters)
            and not experiment.statement.kinds
        ):
            return options
    if not stated and singular and (place > 0) == (side == LOWER):
        options["sealed centre"] = each(sealed, "0")
    elif not stated:
        options["open"] = each(sealed, ("-inf", "inf")[side])
    options["sealed"] = each(sealed)
    if not stated and len(x) > 3 and np.allclose(np.diff(x), x[1] - x[0], rtol=1e-3):
        options["sealed cell"] = each(sealed, _number(float(place) + (side - 0.5) * (x[1] - x[0])))
    from_start = {*fields} <= {*experiment.unstated}
    options["fixed"] = each("{u} keeps its initial value" if from_start else f"{{u}} = {{u}}{tag}")
    options["robin"] = each(f"{{u}}_{axis} = {'+-'[side]}h{{u}}{tag}*({{u}} - {{u}}{tag})")
    if "driven" in options and len(fields) == len(experiment.names.axes) == 1:
        slope, value = f"{{u}}_{axis}", f"{{u}}{tag}"
        for q in (q for q in experiment.names.inputs if q not in names_in(*experiment.formulas)):
            options[f"input {q}"] = each(f"{{u}} = {value} + b{value}*{q}")
            options[f"flux {q}"] = each(f"{slope} = a{value} + b{value}*{q}")
            options[f"exchange {q}"] = each(
                f"{slope} = {'+-'[side]}h{value}*({{u}} - {value} - b{value}*{q})"
            )
        excess = f"({{u}} - {value})"
        options["nonlinear"] = each(
            f"{slope} = {'+-'[side]}h{value}*{excess} + g{value}*{excess}^2"
        )
    return options


def _can_drive(
    experiment: Experiment, table: ReadingTable, axis: str, place: float, fields: Sequence[str]
) -> bool:
    """Whether `place` has a record over nearly the whole of each run, with no per-time gain."""
    gauges = [gauge for field in fields if (gauge := experiment.gauge(field))]
    spoilt = any(p.index == "time" for p in experiment.parameters)
    if spoilt or len(gauges) < len(fields) or np.median(np.bincount(table.channels)) < 2:
        return False
    there = on_end(table, experiment, axis, place) & (table.sides == 0)
    for (column, _), run in product(gauges, np.unique(table.runs)):
        own = table.runs == run
        times = table.times[own & there & (table.columns == experiment.labels.fields.index(column))]
        begin = table.times[own].min() if experiment.time is None else experiment.time
        if not len(times) or np.ptp(times) < _COVERED * (table.times[own].max() - begin):
            return False
    return True


def _ticks(experiment: Experiment, table: ReadingTable, axis: str) -> np.ndarray:
    own = table.positions.T[experiment.names.axes.index(axis) :][:1]
    return np.unique(own)


def _rings(experiment: Experiment, table: ReadingTable, axis: str) -> dict[str, str]:
    """Two periodic conditions: the last probe is one spacing short of a period, or a whole one."""
    x = _ticks(experiment, table, axis)
    if len(x) < 3:
        raise fault(
            "boundary", f"must give the period of {axis}", f"periodic in {axis} from 0 to 1"
        )
    ends = {"periodic": x[-1] + np.diff(x).mean(), "periodic repeated": x[-1]}
    return {
        k: f"periodic in {axis} from {_number(x[0])} to {_number(end)}" for k, end in ends.items()
    }


def _number(place: float) -> str:
    return f"{place:.10g}"


def _unsupplied(end: End, field: str) -> InputError:
    axis = end[0]
    return fault(
        "boundary",
        f"lacks a condition on {field} at the {('lower', 'upper')[end[1]]} end of {axis}, and the "
        "readings cannot show it",
        f"{field} = 1 at {axis} = 0; {field}_{axis} = 0 at {axis} = inf",
    )
