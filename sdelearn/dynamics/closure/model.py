"""A closure as a right-hand side on the states of a spectral space."""

import copy
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.closure.box import Box, wavenumbers
from sdelearn.dynamics.closure.embedding import Embedding, around, into_waves, suits
from sdelearn.dynamics.closure.form import ClosureForm, Scales, WeightLayout
from sdelearn.dynamics.closure.known import known_terms
from sdelearn.dynamics.closure.rates import Rates
from sdelearn.dynamics.closure.tracking import last_state
from sdelearn.dynamics.equation import EquationDynamics, matrices, motion
from sdelearn.encoding.drive import Drive
from sdelearn.encoding.series import StateSeries
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Frame, Points, Space, State

_HERMITE = 48  # least Hermite order of a 1-D solve; divided by the number of axes


class ClosureDynamics(Dynamics):
    """A closure as `Dynamics`, solved in the waves of its box.

    Unbounded axes use Hermite functions instead, whose frame follows the field and carries the box.

    Attributes:
        source: the space of the initial states, which may differ from that of the results.
        rest: log β and x₀ of each axis, which place the ends of bounded ones.
        gain, substeps: the settings of `tracked` with which the closure was fitted.
    """

    name = "closure"

    def __init__(
        self,
        space: Space,
        rest: Sequence[Sequence[float]],
        layout: WeightLayout,
        known: EquationDynamics | None = None,
    ) -> None:
        super().__init__()
        if not suits(space) or space.dimensions != layout.axes:
            raise ValueError(f"a closure on {space.describe()}")
        self.space, self.source, self.layout = space, space, layout
        self.rest = [list(map(float, part)) for part in rest]
        starts = [weight.start for weight in layout.weights]
        self.weights = nn.Parameter(torch.tensor(starts, dtype=torch.float64))
        self.known = known and known.requires_grad_(False)
        self.gain, self.substeps = 1.0, 1
        self.inner = self._inner(
            space.with_orders([2 * b.order if b.scales else 0 for b in space.bases])
        )
        self._resting: Rates | None = None

    @property
    def has_memory(self) -> bool:
        return bool(self.layout.form.hidden)

    def describe(self) -> str:
        beside = " beside the known terms" * (self.known is not None)
        mass = " It conserves mass." * (self.layout.conserves_mass and not self.known)
        return f"The closure has {self.layout.form}{beside}.{mass}"

    def with_form(self, form: ClosureForm) -> Self:
        """The closure of another form; shared weights are kept, and new ones initialised."""
        other = type(self)(self.space, self.rest, replace(self.layout, form=form), self.known)
        pairs = zip(self.layout.weights, self.weights.tolist(), strict=True)
        own = {weight.name: value for weight, value in pairs}
        values = [own.get(weight.name, weight.start) for weight in other.layout.weights]
        other.weights.data = self.weights.new_tensor(values)
        other.gain, other.substeps = self.gain, self.substeps
        return other

    def with_weights(self, weights: Tensor) -> Self:
        other = type(self)(self.space, self.rest, self.layout, self.known)
        other.weights.data, other.gain, other.substeps = weights, self.gain, self.substeps
        return other

    def with_gain(self, gain: float) -> Self:
        other = self.with_weights(self.weights.data)
        other.gain = gain
        return other

    def with_space(self, source: Space) -> Self:
        """A view for initial states in `source`, whose results keep the solver's resolution."""
        view = copy.copy(self)
        view.source, view.inner = source, self._inner(source, self.inner)
        # Polynomials need more modes than the highest wavenumber to resolve that wave.
        orders = [
            new.order if old.periodic or old.scales else math.ceil(wavenumbers(new)[-1]) + 16
            for old, new in zip(source.bases, view.inner.bases, strict=True)
        ]
        pairs = zip(source.bases, orders, strict=True)
        view.space = Space(tuple(b.with_order(min(n, b.max_order)) for b, n in pairs))
        return view

    def after(self, history: StateSeries) -> Self:
        """A view whose hidden fields start from their values at the end of `history`."""
        view, track = copy.copy(self), self.embedding(self.source).track(history)
        state = last_state(self.rates(track.drive), track, self.gain, self.substeps)
        view.start_rates = state[:, self.layout.visible :]
        return view

    def embedding(self, space: Space) -> Embedding:
        frame = Frame(*self.weights.new_tensor(self.rest))
        return Embedding(space, frame, self.layout.box, self.layout.scales)

    def rates(
        self, drive: Drive, layout: WeightLayout | None = None, frame: Frame | None = None
    ) -> Rates:
        """The right-hand side in a box; by default, in that of the fit."""
        layout = layout or self.layout
        frame = frame or layout.box.frame(self.weights)
        known = self.known and known_terms(self.known, layout, frame, drive)
        return Rates(layout, self.weights, frame, drive, known)

    def enter(self, start: State) -> State:
        self._resting = None  # the weights or the inputs may have changed
        modes = self.embedding(self.source).enter(start, self.inner)
        return self._with_rates(State(modes, start.frame), self.layout.channels)

    def leave(self, states: State) -> State:
        return State(
            self.embedding(self.space).leave(states.coefficients, self.inner), states.frame
        )

    def forward(self, t: Float[Tensor, " batch"], state: State) -> State:
        if self.layout.scales.unbounded:
            return self._moving(t, state)
        still = torch.zeros_like(state.frame.shift)
        return State(self._at_rest(t, state.coefficients), Frame(still, still))

    def rate_at(self, t: Float[Tensor, " batch"], state: State, points: Points) -> Tensor:
        rate = self(t, inside := self.enter(state))
        coefficients = self.embedding(self.space).leave(rate.coefficients, self.inner, rate=True)
        change = State(coefficients, rate.frame)
        return self.space.time_derivative(self.leave(inside), change, points)

    def stiff_part(self, t: Float[Tensor, " batch"], state: State) -> StiffPart | None:
        if self.layout.scales.unbounded:
            return None
        own, frame = self.rates(self.drive).stiff_part(t), 2 * self.layout.axes
        pad = torch.nn.functional.pad
        return StiffPart(
            own.rates,
            lambda vector: own.to_modes(vector[:, :-frame]),
            lambda waves: pad(own.from_modes(waves), (0, frame)),
            constant=True,
        )

    def to_config(self) -> dict[str, Any]:
        return {
            "space": self.source.to_config(),
            "rest": self.rest,
            "form": asdict(self.layout.form),
            "scales": asdict(self.layout.scales),
            "box": self.layout.box.to_config(),
            "known": self.known and self.known.to_config(),
            "gain": self.gain,
            "substeps": self.substeps,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        box, known = Box.from_config(config["box"]), config["known"]
        layout = WeightLayout(ClosureForm(**config["form"]), Scales(**config["scales"]), box, box)
        space = Space.from_config(config["space"])
        own = cls(space, config["rest"], layout, known and EquationDynamics.from_config(known))
        own.gain, own.substeps = float(config["gain"]), int(config["substeps"])
        return own

    @property
    def _at_rest(self) -> Rates:
        self._resting = self._resting or self.rates(self.drive)
        return self._resting

    def _inner(self, *spaces: Space) -> Space:
        """The solver's space, with at least the orders of `spaces` along unbounded axes."""
        bases, least = list(self.layout.box.bases), _HERMITE // self.layout.axes
        for axis, own in enumerate(zip(*(space.bases for space in spaces), strict=True)):
            if own[0].scales:
                order = max(least, *(basis.order for basis in own))
                bases[axis] = own[0].with_order(min(order, own[0].max_order))
        return Space(tuple(bases))

    def _moving(self, t: Float[Tensor, " batch"], state: State) -> State:
        home, dense = self.layout.box, self.inner.to_dense(state.coefficients)
        moving = {axis: around(b) for axis, b in enumerate(self.inner.bases) if b.scales}
        waves, bases, reaches = dense, list(home.bases), [1.0] * len(home.bases)
        for axis, (bases[axis], reaches[axis]) in moving.items():
            waves = matrices.along_axis(waves, into_waves(self.inner.bases[axis], t.device), axis)
        follows, rest = self.inner.moving(t.device)[0], home.frame(t)
        frame = Frame(
            (state.frame.log_scale - t.new_tensor(reaches).log()).where(follows, rest.log_scale),
            state.frame.shift.where(follows, rest.shift),
        )
        layout = self.layout.in_box(replace(home, bases=tuple(bases)))
        force = self.rates(self.drive, layout, frame)(t, waves.flatten(2)).view(waves.shape)
        for axis in moving:
            back = reaches[axis] * into_waves(self.inner.bases[axis], t.device).T
            force = matrices.along_axis(force, back, axis)
        drag, pace = motion.follow(self.inner, state, dense, force)
        return State((force + drag).flatten(2), pace)
