"""The right-hand side that evaluates a law in physical space."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn import deadline
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import boundary, motion, stiffness, sums
from sdelearn.dynamics.equation.boundary import BoundaryCondition
from sdelearn.dynamics.equation.candidates import LoggedTrial, unpack_candidates
from sdelearn.dynamics.equation.driven_ends import DrivenEnds
from sdelearn.dynamics.equation.fields import Fields, channels_of
from sdelearn.dynamics.equation.parts import PARTS, Part
from sdelearn.dynamics.equation.rates import with_rates
from sdelearn.dynamics.equation.storage import pack_law, unpack_law
from sdelearn.dynamics.equation.unknowns import LawUnknowns
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.dynamics.equation.viscosity import damping
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Frame, Points, Space, State
from sdelearn.symbolic.printing import substituted
from sdelearn.symbolic.terms import Law, Summand, Term, all_factors

_SLIGHT = 0.02  # unexplained share of the change that is too small to learn under noise
_CALL = 1e-4 * deadline.SECOND  # overhead of one term, in the work units of `deadline`


class EquationDynamics(Dynamics):
    """F = fixed terms + Σ constant × summand + parts, projected on a frame that follows from F.

    Attributes:
        constants: the summands' constants divided by `scales`, which makes them of order one.
        rest: log β and x₀ of each axis, which place the ends of bounded ones.
        substeps: the number of fixed steps that the training data need between two snapshots.
        rivals: other right sides that fit about as well, with their constants in their weights.
        candidates: the log of the search that found it.
        viscosity: the inner speed of fronts that are to be smoothed.
        coarse: whether the data show the error of the grid that they were simulated on.
        margins: along each axis, how far in y the walls lie beyond the outermost samples.
        units: the units of the fields, then of the hidden rates u_t of a second-order law.
        ends, start_ends: the boundary values of a view's batch. Without them, driven ends keep the
            values of the initial state.
    """

    name = "operator"
    scales: Float[Tensor, " summand"]
    ends: DrivenEnds | None = None
    start_ends: Mapping[BoundaryCondition, Tensor] | None = None

    def __init__(
        self,
        space: Space,
        units: Units,
        law: Law,
        rest: Sequence[Sequence[float]],
        parts: Sequence[Part] = (),
        conditions: Sequence[BoundaryCondition] = (),
    ) -> None:
        super().__init__()
        self.space, self.units, self.law = space, units, law
        self.rest = [list(map(float, part)) for part in rest]
        self.parts = nn.ModuleList(parts)
        self.conditions = tuple(conditions)
        self.substeps, self.verdict = 4, Verdict()
        self.coarse, self.viscosity = False, 0.0
        self.rivals: tuple[Summand, ...] = ()
        self.candidates: tuple[LoggedTrial, ...] = ()
        self.margins: tuple[tuple[float, ...], ...] = ((0.0, 0.0),) * space.dimensions
        self.constants = nn.Parameter(torch.zeros(len(law.summands), dtype=torch.float64))
        self.register_buffer("scales", torch.ones(len(law.summands), dtype=torch.float64))

        # Products of more fields need more nodes to stay clear of aliasing.
        degrees = [
            sum(
                f.is_local + (f.kind in ("laplacian", "input")) + 3 * bool(f.argument)
                for f in t.factors
            )
            for t in law.terms
        ]
        self._oversampling = 2.0 if parts else min(2.0, (1 + max([1, *degrees])) / 2)
        self.finest = 2.0  # oversampling for terms that are not in the law

    @property
    def visible_units(self) -> Units:
        """The units of the observed fields, without the hidden rates."""
        count = len(self.units.fields) - len(self.law.second_order)
        return replace(self.units, fields=self.units.fields[:count])

    @property
    def levels(self) -> list[float]:
        """Per field, the level that is subtracted from it in the law's terms."""
        return [unit.level for unit in self.visible_units.fields]

    @property
    def is_driven(self) -> bool:
        return not all(condition.is_time_independent for condition in self.conditions)

    @property
    def holds_for_any_state(self) -> bool:
        """Whether it is a linear law that explains its data, in a fixed frame."""
        simple = all(
            len([f for f in all_factors([t]) if f.kind != "input"]) <= 1 for t in self.terms()
        )
        fixed = not any(basis.scales for basis in self.space.bases)
        return simple and fixed and not self.parts and self.verdict.status == "explains"

    @property
    def values(self) -> Float[Tensor, " summand"]:
        """The constants in the user's units."""
        return self.constants * self.scales

    @property
    def footprint(self) -> int:
        """About how many numbers backpropagation keeps per state: nodal values of each product."""
        nodes = math.prod(self._oversampling * (size + 1) for size in self.space.shape)
        return int(nodes * (20 + 6 * len(self.law.terms) + 100 * len(self.parts)))

    def forward(
        self, t: Float[Tensor, " batch"], state: State, moving: Frame | None = None
    ) -> State:
        """d state/dt, in a frame that moves at the rates `moving`, or else follows the field."""
        fields = self.fields(t, state)
        deadline.spend((_CALL + fields.dense.numel() / 15) * (4 + len(self.law.terms)))
        force = self.projected_force(fields)
        drag: Tensor | float
        if moving is None:
            drag, moving = motion.follow(fields.space, state, fields.dense, force)
        else:
            drag = motion.drag(fields.space, state, fields.dense, moving)
        if self.viscosity:
            force = force - damping(fields, self.viscosity) * fields.dense
        rate = self.constrained(force + drag, fields)
        if self.ends is not None:
            rate = rate + fields.space.from_dense(self.ends(t, 1))
        if links := self._links(t, 1):
            rest = torch.zeros_like(fields.dense)
            rise = boundary.shifted(
                rest, self.conditions, fields.space, self.units, lambda c, zero: links.get(c, zero)
            )
            rate = rate + fields.space.from_dense(rise)
        return State(rate, moving)

    @property
    def leaves_little(self) -> bool:
        """Whether it explains the data, or misses too little for a network to learn under noise."""
        noisy = self.uncertainty is not None and not self.uncertainty.noise.is_clean
        slight = noisy and not self.verdict.by_forecasts and self.verdict.unexplained < _SLIGHT
        return self.verdict.leaves_only_noise or (slight and not self.parts)

    @property
    def is_second_order(self) -> bool:
        return bool(self.law.second_order)

    def along(self, series: StateSeries) -> Self:
        """A view whose driven ends and initial hidden rates are taken from `series`."""
        view = super().along(series).from_time(series.times[:, 0])
        if not (self.is_driven or self.law.second_order):
            return view
        if self.law.second_order:
            if series.states.coefficients.shape[-2] == self._visible_channels:
                series = with_rates(series, self.space, self.units, self.law.second_order)
            view.start_rates = series.states.coefficients[:, 0, self._visible_channels :]
        counts = series.valid.sum(1).tolist()
        runs = [series[number, :count] for number, count in enumerate(counts)]
        view.ends = self.ends_through(
            [r.times for r in runs], [r.states.coefficients for r in runs]
        )
        return view

    def from_time(self, t: Float[Tensor, " batch"]) -> Self:
        """A view whose input-driven conditions start from the inputs' values at times `t`."""
        view = self.under(self.drive)
        view.start_ends = {c: change + (c.value or 0) for c, change in self._links(t, 0).items()}
        return view

    def _links(
        self, t: Tensor, derivative: int
    ) -> dict[BoundaryCondition, Float[Tensor, "batch 1 1"]]:
        """gain × input, or its time derivative, for each input-driven condition (1-D only)."""
        return {
            c: c.gain * self.drive.on_grid(c.input, t, derivative)[:, None, None]
            for c in self.conditions
            if c.input is not None
        }

    def ends_through(self, times: Sequence[Tensor], runs: Sequence[Tensor]) -> DrivenEnds | None:
        """The driven ends interpolated from runs of coefficients (time, channel, mode), if any."""
        if not self.is_driven:
            return None
        dense = self.space.to_dense(torch.cat(list(runs)))
        lifts = boundary.driven_part(dense, self.conditions, self.space, self.units)
        return DrivenEnds.through(times, lifts.split([len(run) for run in runs]))

    def aliased(self) -> Self:
        """A view without oversampling: cheaper, and with many modes the leading ones are spared."""
        view = self.under(self.drive)
        view._oversampling = view.finest = 1.0
        return view

    def for_rows(self, index: Any) -> Self:
        """The view for a part of the batch."""
        view = self.under(self.drive[index])
        view.ends = self.ends and self.ends[index]
        return view

    def rate_at(self, t: Float[Tensor, " batch"], state: State, points: Points) -> Tensor:
        """F at any points (batch, channel, *point), as inner ∂u/∂t; of second order, as ∂u_t/∂t."""
        state = self._with_rates(state, len(self.units.channel_fields))
        force = self.force(self.fields(t, state, points))
        if not force.isfinite().all():  # as u_x/x is at 0, though the law is not
            force = force.where(force.isfinite(), super().rate_at(t, state, points))
        sides = [force[:, channels_of(self.units, n)] for n in range(len(self.units.fields))]
        count = len(sides) - len(self.law.second_order)
        for hidden, field in enumerate(self.law.second_order, count):
            ratio = self.units.fields[hidden].amplitude / self.units.fields[field].amplitude
            sides[field] = sides[hidden] * ratio
        return torch.cat(sides[:count], 1)

    def fields(
        self, t: Float[Tensor, " batch"], state: State, where: Points | float | None = None
    ) -> Fields:
        """The `Fields` of states in `space`, or in the full tensor product used by solves."""
        inside = state.coefficients.shape[-1] == self.space.size
        space = self.space if inside else Space(self.space.bases)
        unknowns, where = LawUnknowns(self.law, self.values), where or self._oversampling
        return Fields(space, self.units, t, state, where, self.drive, unknowns)

    def force(self, fields: Fields) -> Float[Tensor, "batch channel *point"]:
        """F in inner units, at the points of `fields`."""
        assert fields.unknowns is not None
        weighted = self._weighted(fields.unknowns.values.unbind())
        return sums.at_points(fields, weighted, self.functions())

    def projected_force(self, fields: Fields) -> Float[Tensor, "batch channel *mode"]:
        assert fields.unknowns is not None
        weighted = self._weighted(fields.unknowns.values.unbind())
        return sums.on_modes(fields, weighted, self.functions())

    def constrained(self, rate: Tensor, fields: Fields) -> Float[Tensor, "batch channel mode"]:
        if self.conditions:
            rate = boundary.constrain(rate, self.conditions, fields.space, self.units)
        return fields.space.from_dense(rate)

    def terms(self) -> list[Term]:
        """Every term, with the values of the learned constants in it."""
        values = self.values.tolist()
        terms = [replace(t, weight=constant * t.weight) for constant, t in self._weighted(values)]
        if self.law.is_linear:
            return terms
        named = dict(zip((summand.name for summand in self.law.summands), values, strict=True))
        return [substituted(term, named) for term in terms]

    def limits(self) -> Float[np.ndarray, "2 summand"]:
        """The least and the largest value of each of `constants`."""
        bounds = {name: ends for name, *ends in self.law.bounds}
        ends = [bounds.get(summand.name, (-np.inf, np.inf)) for summand in self.law.summands]
        return np.reshape(ends, (-1, 2)).T / self.scales.cpu().numpy()

    def functions(self) -> list[Part]:
        return [part for part in self.parts if isinstance(part, Part)]

    def enter(self, start: State) -> State:
        """The start in the full tensor product, with hidden rates and boundary conditions imposed.

        F is formed on a tensor grid anyway, so leaving a cross costs nothing and loses less.
        """
        dense = self.space.to_dense(
            self._with_rates(start, len(self.units.channel_fields)).coefficients
        )
        if self.conditions:
            dense = boundary.impose(
                dense, self.conditions, self.space, self.units, self.start_ends or {}
            )
        return State(dense.flatten(2), start.frame)

    def leave(self, states: State, hidden: bool = False) -> State:
        """The states in `space`, without the hidden rates unless `hidden`."""
        dense = states.coefficients[..., : None if hidden else self._visible_channels, :]
        dense = dense.unflatten(-1, self.space.shape)
        return State(self.space.from_dense(dense), states.frame)

    def stiff_part(self, t: Float[Tensor, " batch"], state: State) -> StiffPart | None:
        return stiffness.stiff_part(self.terms(), self.conditions, self.fields(t, state))

    def with_space(self, space: Space) -> Self:
        """The same law on the same bases at other orders."""
        other = copy.deepcopy(self)
        other.space = space
        return other

    def to_config(self) -> dict[str, Any]:
        return {
            "space": self.space.to_config(),
            "units": self.units.to_config(),
            "rest": self.rest,
            "coarse": self.coarse,
            "viscosity": self.viscosity,
            "margins": list(map(list, self.margins)),
            **pack_law(self.law, self.rivals, self.units),
            "parts": [[part.name, part.to_config()] for part in self.functions()],
            "conditions": [condition.to_config() for condition in self.conditions],
            "substeps": self.substeps,
            "verdict": list(astuple(self.verdict)),
            "candidates": [list(astuple(one)) for one in self.candidates],
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        try:
            space, units = Space.from_config(config["space"]), Units.from_config(config["units"])
            law, rivals = unpack_law(config, units)
            parts = [PARTS[name](**settings) for name, settings in config["parts"]]
            conditions = [
                BoundaryCondition.from_config(condition) for condition in config["conditions"]
            ]
            dynamics = cls(space, units, law, config["rest"], parts, conditions)
            dynamics.substeps = int(config["substeps"])
            dynamics.verdict = Verdict.from_config(config["verdict"])
            dynamics.rivals, dynamics.coarse = rivals, bool(config.get("coarse"))
            dynamics.candidates = unpack_candidates(config.get("candidates", ()))
            dynamics.viscosity = float(config.get("viscosity", 0))
            dynamics.margins = tuple(
                (float(a), float(b)) for a, b in config.get("margins", dynamics.margins)
            )
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                "The stored equation is damaged. Use another checkpoint, or fit again."
            ) from error
        return dynamics

    @property
    def _visible_channels(self) -> int:
        return len(self.visible_units.channel_fields)

    def _weighted(self, constants: Sequence[Any]) -> list[tuple[Any, Term]]:
        pairs = zip(constants, self.law.summands, strict=True)
        learned = [(constant, term) for constant, summand in pairs for term in summand.terms]
        return [(1.0, term) for term in self.law.fixed] + learned
