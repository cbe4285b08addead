"""The user's known terms, evaluated in a closure's box."""

from dataclasses import replace
from functools import cached_property

from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.closure.form import WeightLayout
from sdelearn.dynamics.closure.rates import Known
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.fields import Fields
from sdelearn.dynamics.equation.unknowns import LawUnknowns
from sdelearn.encoding.drive import Drive
from sdelearn.spectral import Frame, Points, State


def known_terms(law: EquationDynamics, layout: WeightLayout, frame: Frame, drive: Drive) -> Known:
    """The known terms' rate as a function of t and the box's modes.

    `frame` has one row, or one per state.
    """
    box, scales = layout.box, layout.scales
    ranges, ramps = (frame.shift.new_tensor(own)[:, None] for own in (scales.ranges, scales.ramps))
    raised = (
        replace(unit, background=unit.background + unit.amplitude * level)
        for unit, level in zip(law.units.fields, scales.levels, strict=False)
    )
    units, unknowns = replace(law.units, fields=tuple(raised)), LawUnknowns(law.law, law.values)

    def rate(t: Float[Tensor, " batch"], modes: Float[Tensor, "batch channel mode"]) -> Tensor:
        frames = Frame(frame.log_scale.expand(len(t), -1), frame.shift.expand(len(t), -1))
        state = State(ranges * modes, frames)
        fields = _OnRamps(box.space, units, t, state, box.oversampling, drive, unknowns)
        fields.ramps = ramps if any(scales.ramps) else None
        return box.analysis(law.force(fields).flatten(2)) / ranges

    return rate


class _OnRamps(Fields):
    """`Fields` plus the linear ramp that joins the values at two fixed walls."""

    ramps: Float[Tensor, "channel 1"] | None = None

    @cached_property
    def points(self) -> Points:
        assert isinstance(self.where, float)
        return self.space.quadrature(self.state.frame, self.where)

    def inner(self, along: tuple[int, ...]) -> Tensor:
        if self.ramps is None or len(along) > 1:
            return super().inner(along)
        frame = self.state.frame
        rise = 1.0 if along else self.points.mesh()[0] - frame.shift[:, None]
        return super().inner(along) + self.ramps * frame.scale[:, None] * rise
