"""Inferring boundary conditions: the law says how many each end needs, the data say which."""

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

import torch
from torch import Tensor

from sdelearn.dynamics.equation import EquationDynamics, matrices
from sdelearn.dynamics.equation.boundary import (
    BOTH,
    UPPER,
    BoundaryCondition,
    finite_ends,
    unit_trace,
)
from sdelearn.dynamics.equation.fields import Fields, channels_of
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.spectral import Points, Space, State
from sdelearn.symbolic.terms import Factor, Term

_STEADY = 0.1  # a boundary value is constant if it varies by less than this share of the interior
_NEGLIGIBLE = 2e-3  # a variation or a value below this share of the interior's counts as none
_PREFERRED = {"dirichlet": (0,), "neumann": (1, 3)}  # orders of derivative that each kind favours
_ORDERS = {  # of the derivatives that each kind of end sets, as many as the law needs
    "dirichlet": (0, 2, 4),
    "driven": (0, 1, 2),
    "open": (2, 3, 4),
    **dict.fromkeys(("sealed", "neumann", "flux", "robin"), (1, 3, 5)),
}


def requested_kinds(words: Sequence[str], space: Space) -> dict[tuple[int, int], str]:
    """The user's kind of condition by (axis, end)."""
    ends = [(axis, end) for axis, basis in enumerate(space.bases) for end in finite_ends(basis)]
    if not words or (
        set(words) == {"periodic"} and not ends and any(b.periodic for b in space.bases)
    ):
        return {}
    if not ends or len(words) not in (1, len(ends)):
        raise InputError(
            f"--model.boundary has {len(words)} entries, but {space.describe()} has {len(ends)} "
            "ends. Give one entry for all ends or one for each; --data.basis chebyshev has two."
        )
    kinds = dict(zip(ends, list(words) * (len(ends) // len(words)), strict=True))
    for (axis, end), kind in kinds.items():
        if kind == "periodic" and kinds.get((axis, 1 - end)) != kind:
            raise InputError("--model.boundary must give periodic to both ends of a bounded axis.")
    return kinds


def infer_conditions(
    terms: Sequence[Term],
    second_order: Sequence[int],
    windows: StateSeries,
    fields: Fields,
    kinds: dict[tuple[int, int], str],
    trials: dict[tuple[int, int], str],
) -> tuple[BoundaryCondition, ...]:
    """The conditions that make the law with these terms well posed.

    Args:
        fields: the snapshots of `windows`, in one batch.
        kinds, trials: see `Assembly`.
    """
    conditions: list[BoundaryCondition] = []
    visible = len(fields.units.fields) - len(second_order)
    for axis, basis in enumerate(fields.space.bases):
        for field in range(visible if finite_ends(basis) else 0):
            traces = Traces(windows, fields.space, fields.units, field, axis)
            rate = [visible + second_order.index(field)] if field in second_order else []
            needs = {
                end: max(
                    (_demand(terms, fields, n, axis, end) for n in (field, *rate)),
                    key=itemgetter(0),
                )
                for end in finite_ends(basis)
            }
            order = max(order for order, _ in needs.values())
            kind = trials.get((axis, UPPER)) or kinds.get((axis, UPPER))
            if kind == "periodic" or (not kind and len(needs) == 2 and traces.periodic(order)):
                conditions += [BoundaryCondition(field, axis, BOTH, n) for n in range(order)]
                continue
            for end, (order, count) in needs.items():
                kind = trials.get((axis, end)) or kinds.get((axis, end))
                if count and ((axis, end) in trials or kind in ("robin", "open", "driven")):
                    conditions += traces.of_kind(end, count, str(kind))
                elif kind != "none":
                    conditions += traces.choose(end, order, count, kind)
    # A rate meets the conditions that its field keeps.
    for hidden, field in enumerate(second_order, visible):
        own = [c for c in conditions if c.field == field]
        conditions += [
            replace(c, field=hidden, value=0.0 if c.is_time_independent else None) for c in own
        ]
    return tuple(conditions)


def with_values(dynamics: EquationDynamics, states: State) -> tuple[BoundaryCondition, ...]:
    """The boundary conditions, with each nonzero value replaced by its mean over these states."""
    space, dense = dynamics.space, dynamics.space.to_dense(states.coefficients)
    conditions = []
    for condition in dynamics.conditions:
        if condition.value:
            row = condition.row(space.bases[condition.axis], dense.device)
            own = dense[:, channels_of(dynamics.units, condition.field)]
            traces = matrices.along_axis(own, row[None], condition.axis)
            one = unit_trace(space, condition.axis, dense.device)
            value = float((traces * one).mean() / one.square().mean())
            condition = replace(condition, value=value * (abs(value) > _NEGLIGIBLE / 20) + 0.0)
        conditions.append(condition)
    return tuple(conditions)


def _demand(
    terms: Sequence[Term], fields: Fields, field: int, axis: int, end: int
) -> tuple[int, int | None]:
    """The highest derivative of a field that acts at an end, and how many conditions it needs.

    None stands for an odd derivative in another field's equation: then the data decide.
    """
    frame = fields.state.frame
    edge = frame.shift[:, axis] + fields.space.bases[axis].domain[end] / frame.scale[:, axis]
    ticks = [edge[:, None] if a == axis else x for a, x in enumerate(fields.points.coordinates)]
    face = Fields(
        fields.space,
        fields.units,
        fields.t,
        fields.state,
        Points(tuple(ticks)),
        fields.drive,
        fields.unknowns,
    )
    for order in range(6, 0, -1):
        derivative = Factor("field", field, (axis,) * order)
        cofactors = [term.without(derivative) for term in terms if derivative in term.factors]
        if not cofactors:
            continue
        given = all(f.kind == "coordinate" for term in cofactors for f in term.factors)
        own = [term for term in cofactors if term.target == field]
        there = face.total(own or cofactors).nan_to_num(1.0)
        # A coefficient that depends on position alone and all but vanishes here does not act.
        if given and there.abs().max() < 0.03 * fields.total(own or cofactors).abs().max():
            continue  # as in (1 − x²) u_xx, which needs no condition
        if order % 2 and not own:
            return order, None
        # An odd derivative needs one more condition at the end where its waves come in.
        inflow = (there.real.mean() * (-1) ** (order // 2) > 0) == (end == UPPER)
        return order, order // 2 + bool(order % 2 and inflow)
    return 0, 0


class Traces:
    """The traces of one field at the ends of one axis: (window, snapshot, channel, *other mode)."""

    def __init__(
        self, windows: StateSeries, space: Space, units: Units, field: int, axis: int
    ) -> None:
        self.field, self.axis, self.space = field, axis, space
        self.basis, self.valid = space.bases[axis], windows.valid
        dense = space.to_dense(windows.states.coefficients.flatten(0, 1))
        self.dense = dense[:, channels_of(units, field)]

    def of_kind(self, end: int, count: int, kind: str) -> list[BoundaryCondition]:
        """The first `count` conditions of this kind of end, whether or not the states meet them."""
        conditions = [
            BoundaryCondition(self.field, self.axis, end, n) for n in _ORDERS[kind][:count]
        ]
        if kind in ("driven", "flux"):
            return [replace(c, value=None, is_time_independent=False) for c in conditions]
        if kind == "robin":
            conditions[0] = self._robin(end)
        return conditions if kind in ("sealed", "open") else list(map(self._valued, conditions))

    def periodic(self, order: int) -> bool:
        """Whether the traces at both ends agree, and not merely because each is constant."""
        conditions = [BoundaryCondition(self.field, self.axis, BOTH, n) for n in range(order)]
        moving = all(self.variation(replace(c, end=UPPER)) > _STEADY / 2 for c in conditions[:2])
        return bool(order) and moving and all(self.variation(c) < _STEADY / 3 for c in conditions)

    def choose(
        self, end: int, order: int, count: int | None, kind: str | None
    ) -> list[BoundaryCondition]:
        candidates = [
            BoundaryCondition(self.field, self.axis, end, n) for n in range(max(order, 2))
        ]
        scores = {c: self.variation(c) + _NEGLIGIBLE * c.order for c in candidates}
        # A Robin condition has a fitted number, so it must be far steadier to be chosen.
        if order == 2 and not kind and min(scores.values()) > 3 * _NEGLIGIBLE:
            robin = self._robin(end)
            scores.setdefault(robin, 10 * self.variation(robin) + _NEGLIGIBLE)
        preferred = _PREFERRED.get(kind or "", ())
        eligible = [c for c in scores if c.order < order or c.order in preferred]
        ranked = sorted(eligible, key=lambda c: (c.order not in preferred, scores[c]))
        if count is None:
            return [self._valued(c) for c in ranked[:1] if scores[c] < _STEADY / 3]
        if not kind and count and min(scores.values()) > _STEADY:
            return self.of_kind(end, count, "driven")
        return [
            replace(self._valued(c), is_time_independent=scores[c] < _STEADY)
            for c in ranked[:count]
        ]

    def variation(self, condition: BoundaryCondition) -> float:
        """The variation in time of the condition's left side, over that of the interior."""
        boundary = self._signal(self._trace(condition))
        return math.sqrt(boundary / (self._signal(self._inside(condition.order)) + 1e-300))

    def _robin(self, end: int) -> BoundaryCondition:
        """The Robin condition fitted to the traces; Neumann if it would feed in energy."""
        value, slope = (BoundaryCondition(self.field, self.axis, end, n) for n in (0, 1))
        values, slopes = (self._fluctuation(self._trace(c)) for c in (value, slope))
        robin = -float((values * slopes).sum() / (values.square().sum() + 1e-300))
        return replace(slope, robin=robin * ((robin > 0) == (end == UPPER)))

    def _valued(self, condition: BoundaryCondition) -> BoundaryCondition:
        """The condition with its value, if all trajectories share one along the whole face."""
        trace = self._trace(condition)
        snapshots = trace[self.valid]
        noise = float(self._fluctuation(trace)[self.valid].square().mean().sqrt())
        tolerance = _NEGLIGIBLE * float(self._inside(condition.order).square().mean().sqrt())
        one = unit_trace(self.space, self.axis, trace.device).flatten().repeat(self.dense.shape[1])
        value = float((snapshots @ one).mean() / (one @ one))
        # A value within three standard errors of 0 is taken as 0.
        if abs(value) < tolerance + 3 * noise / math.sqrt(len(snapshots)):
            value = 0.0
        shared = (snapshots - value * one).square().mean().sqrt() < 2 * noise + tolerance
        # A slope in y is no fixed flux once the frame zooms.
        usable = not value or not any(basis.scales for basis in self.space.bases)
        return replace(condition, value=value if shared and usable else None)

    def _trace(self, condition: BoundaryCondition) -> Tensor:
        return self._apply(condition.row(self.basis, self.dense.device)[None])

    def _inside(self, order: int) -> Tensor:
        low, high = self.basis.domain[0], min(self.basis.domain[1], 5.0)
        y = torch.linspace(low, high, 18).to(self.dense)[1:-1]
        return self._apply(self.basis.evaluate(y, order))

    def _apply(self, rows: Tensor) -> Tensor:
        values = matrices.along_axis(self.dense, rows, self.axis)
        return values.flatten(1).unflatten(0, self.valid.shape)

    def _fluctuation(self, values: Tensor) -> Tensor:
        valid = self.valid[..., None]
        return (values - (values * valid).sum(1, keepdim=True) / valid.sum(1, keepdim=True)) * valid

    def _signal(self, values: Tensor) -> float:
        """The variance in time without that of white noise, from the autocovariance at lag 1."""
        deviation = self._fluctuation(values)
        if values.shape[1] < 5:  # too few snapshots for an autocovariance
            return float(deviation.square().mean())
        products = deviation[:, 1:] * deviation[:, :-1]
        chance = 2 * deviation.diff(dim=1).square().mean() / math.sqrt(products[..., 0].numel())
        return max(0.0, float(products.mean() - chance / 2))
