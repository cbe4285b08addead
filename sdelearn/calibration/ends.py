"""The conditions that could complete a statement which leaves some out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from sdelearn.errors import InputError
from sdelearn.estimation.readings.givens import on_end
from sdelearn.estimation.readings.table import Table
from sdelearn.experiment import Experiment
from sdelearn.experiment.experiment import LOWER, UPPER, End
from sdelearn.experiment.statement import fault

_KINDS = {"none": "open", "neumann": "sealed", "dirichlet": "fixed"}  # by the words of `boundary`


@dataclass(frozen=True)
class Gap:
    """Some ends at which conditions are lacking.

    Attributes:
        options: the text that could stand there, by its kind. The first assumes the least.
    """

    ends: tuple[End, ...]
    options: dict[str, str]


def gaps(experiment: Experiment, table: Table) -> list[Gap]:
    """In several dimensions all ends that are left out are of one kind, which keeps trials few."""
    found = []
    words = dict(zip(_all_ends(experiment), _words(experiment), strict=False))
    for axis in experiment.names.axes:
        if axis in experiment.periods or "periodic" in (words.get((axis, side)) for side in (0, 1)):
            if not experiment.periods.get(axis):
                found.append(Gap(((axis, LOWER), (axis, UPPER)), _rings(experiment, table, axis)))
            continue
        own = _axis_gaps(experiment, table, axis)
        found += [_restricted(gap, words.get(gap.ends[0])) for gap in own]
    if len(experiment.names.axes) > 1 and len(found) > 1:
        shared = [kind for kind in found[0].options if all(kind in gap.options for gap in found)]
        options = {kind: "; ".join(gap.options[kind] for gap in found) for kind in shared}
        found = [Gap(tuple(end for gap in found for end in gap.ends), options)] if shared else found
    return found


def rings(experiment: Experiment, table: Table) -> list[str]:
    """What could stand for all conditions, if none is stated."""
    axes = experiment.labels.axes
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


def _restricted(gap: Gap, word: str | None) -> Gap:
    wanted = _KINDS.get(word or "", word)
    kept = {
        k: text
        for k, text in gap.options.items()
        if k.startswith(wanted or "") and (word or k != "robin")
    }
    if not kept:
        axis, side = gap.ends[0]
        raise fault("boundary", f"cannot be {word} at the {('lower', 'upper')[side]} end of {axis}")
    return Gap(gap.ends, kept)


def _axis_gaps(experiment: Experiment, table: Table, axis: str) -> list[Gap]:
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
            return [Gap(((axis, LOWER), (axis, UPPER)), _rings(experiment, table, axis))]
        elif order == 1 and not sum(counts):  # the data must tell at which end it flows in
            both = [_options(experiment, table, (axis, side), [field]) for side in (LOWER, UPPER)]
            options = {
                f"{k} {n}": own[k]
                for k in ("driven", "fixed")
                for n, own in enumerate(both)
                if k in own
            }
            found.append(Gap(((axis, LOWER), (axis, UPPER)), options))
    for side, fields in lacking.items():
        if fields:
            found.append(Gap(((axis, side),), _options(experiment, table, (axis, side), fields)))
    if axis not in experiment.extents and None in (experiment.place((axis, s)) for s in lacking):
        raise _unsupplied((axis, UPPER), experiment.names.fields[0])
    return found


def _options(
    experiment: Experiment, table: Table, end: End, fields: Sequence[str]
) -> dict[str, str]:
    axis, side = end
    stated, place, opposite = (
        bool(experiment.at(end)),
        experiment.place(end),
        experiment.place((axis, 1 - side)),
    )
    if place is None or opposite is None:
        raise _unsupplied(end, fields[0])
    x = (
        np.unique(table.positions[:, experiment.names.axes.index(axis)])
        if experiment.labels.axes
        else []
    )
    if (
        not stated
        and len(x) == 1
        and not (experiment.at((axis, 1 - side)) and (opposite - place) != 0)
    ):
        raise _unsupplied(end, fields[0])
    at = experiment.at(end)[0].text.rpartition("=")[2].strip() if stated else _number(float(place))
    tag = f"{axis}{('min', 'max')[side]}"

    def each(condition: str, where: str = at) -> str:
        return "; ".join(f"{condition.format(u=u)} at {axis} = {where}" for u in fields)

    sealed, options = f"{{u}}_{axis} = 0", {}
    singular = experiment.is_singular(axis, sympy.S.Zero)
    if not place.is_Number or not place.is_finite or (singular and place.is_zero):
        return {"sealed": each(sealed)}
    if _can_drive(experiment, table, end, fields):
        options["driven"] = each("{u} is driven")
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
    return options


def _can_drive(experiment: Experiment, table: Table, end: End, fields: Sequence[str]) -> bool:
    """It takes a whole record there, which no unknown gain or level spoils, and others to fit."""
    there = on_end(table, experiment, end[0], float(experiment.place(end)))
    inner = ~there & ~on_end(
        table, experiment, end[0], experiment.extents.get(end[0], (0, 0))[1 - end[1]]
    )
    if experiment.at((end[0], 1 - end[1])) or end[1] == LOWER:
        inner = ~there if experiment.at((end[0], 1 - end[1])) or not inner.any() else inner
    spoilt = any(p.index == "time" for p in experiment.parameters)
    if spoilt or not inner.any() or not all(map(experiment.gauge, fields)):
        return False
    for column in (
        experiment.labels.fields.index((experiment.gauge(f) or [""])[0]) for f in fields
    ):
        own = table.columns == column
        counts = np.bincount(table.channels[own])
        for run in np.unique(table.runs):
            times = table.times[there & own & (table.runs == run) & (table.sides == 0)]
            span = np.ptp(table.times[table.runs == run])
            if (
                len(np.unique(times)) < 2
                or np.ptp(times) < 0.9 * span
                or np.median(counts[counts > 0]) < 2
            ):
                return False
        if (
            experiment.time is not None
            and table.times[there & own].min() > experiment.time + span / 100
        ):
            return False
    return True


def _rings(experiment: Experiment, table: Table, axis: str) -> dict[str, str]:
    """The last probe is one spacing short of the first, or repeats it."""
    x = (
        np.unique(table.positions[:, experiment.names.axes.index(axis)])
        if experiment.labels.axes
        else []
    )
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
