"""A model whose state is an expansion in a spectral basis, with its frame."""

import warnings
from dataclasses import dataclass, replace
from itertools import count
from statistics import NormalDist

import numpy as np
import torch

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.equation import Equation, EquationDynamics, equation_of
from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.dynamics.network.coordinates import ReducedCoordinates
from sdelearn.dynamics.uncertainty import NO_INTERVALS
from sdelearn.encoding.envelope import Envelope
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.shapes import encode_near
from sdelearn.encoding.projection.trajectories import observed_snapshots
from sdelearn.encoding.selection.convergence import raise_orders
from sdelearn.encoding.snapshots import without_glitches
from sdelearn.encoding.units import Units
from sdelearn.errors import DivergenceError, InputError, SdelearnWarning
from sdelearn.estimation.bands import Forecast, forecast_variance
from sdelearn.models.base import LearnedModel
from sdelearn.models.course import Course, all_ends, check_coverage, last_snapshot, on_course, warn
from sdelearn.models.differentiable.batch import Batch
from sdelearn.models.differentiable.spectral import evolve_expansions
from sdelearn.models.runaway import warn_of_runaway
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import Points, State

_KINDS = {"network": "network on spectral coefficients", "module": "network of your own"}
_NO_START = "This model has no stated start. Give u0, the field at t[0]."
_OUTDONE = "A {} forecasts better. The model uses it, unless a forecast is given a boundary."


@dataclass(frozen=True, repr=False)
class SpectralModel(LearnedModel):
    """`law` is the best equation that was found, if a network or a closure forecasts better."""

    dynamics: Dynamics
    encoder: Encoder
    units: Units
    labels: Labels
    envelope: Envelope
    law: EquationDynamics | None = None

    def __repr__(self) -> str:
        fields, space = ", ".join(self.labels.fields), self.encoder.space.describe()
        return f"<LearnedModel: {self.dynamics.name} for {fields} in {space}>"

    @property
    def kind(self) -> str:
        return self.dynamics.name

    def equation(self) -> Equation:
        if self.law is not None:
            own = equation_of(self.law, self.labels)
            return replace(own, _doubts=(*own._doubts, _OUTDONE.format(self.kind)))
        if not isinstance(self.dynamics, EquationDynamics):
            raise InputError(
                f"This model is a {_KINDS.get(self.kind, self.kind)}, which has no equation. "
                "Fit with --model.dynamics operator to get one."
            )
        return equation_of(self.dynamics, self.labels)

    @property
    def _ends(self) -> list[tuple[int, int]]:
        return all_ends(self.encoder.space)

    def _course_within(self, run: Trajectory, times: np.ndarray) -> Course:
        dynamics, driven = self.dynamics, []
        if isinstance(dynamics, EquationDynamics):
            own = (c for c in dynamics.conditions if c.field < len(self.labels.fields))
            driven = [(c.field, c.axis, c.end) for c in own if not c.holds]
        # Hidden fields are known only where a run begins.
        first = run.times[observed_snapshots(run)[0]] if dynamics.has_memory else np.inf
        step = last_snapshot(run, min(times[0], first), self.labels)
        return Course.within(run, step, times, self.labels, driven, dynamics.is_second_order)

    @torch.no_grad()
    def _rate(self, course: Course) -> dict[str, np.ndarray]:
        """It includes the motion of the frame."""
        dynamics, _, state = self._encode(course)
        points = self._points(course.start)
        force = dynamics.rate_at(self.units.inner_times(course.times), state, points)
        if isinstance(dynamics, NetworkDynamics) and dynamics.is_second_order:
            force = force / self.units.duration
        return self.units.user_values(_finite(force), rate=True)

    @torch.no_grad()
    def _evolve(self, course: Course, where: Trajectory) -> dict[str, np.ndarray]:
        forecast = self._forecaster(course, where)
        dynamics, _, state = self._encode(course)
        return self.units.user_values(forecast(dynamics, state)[0, 1:])

    def _evolve_batch(self, batch: Batch) -> dict[str, torch.Tensor]:
        if not batch.starts:
            raise InputError(_NO_START)
        course, points = batch.coverage(), self._points(batch.where)
        dynamics = self._for(course)
        if isinstance(dynamics, EquationDynamics) and not dynamics.verdict.found:
            warn(f"{dynamics.verdict} Do not rely on what this model forecasts.")
        check_coverage(course, dict(zip(self.labels.inputs, self.envelope.inputs, strict=False)))
        return evolve_expansions(
            batch, points, dynamics, self.encoder, self.units, self.labels, self.envelope
        )

    @torch.no_grad()
    def _band(
        self, course: Course, where: Trajectory, level: float, noise: bool
    ) -> list[dict[str, np.ndarray]]:
        uncertainty = self._for(course).uncertainty
        if uncertainty is None:
            raise InputError(NO_INTERVALS)
        forecast = self._forecaster(course, where)
        dynamics, encoder, state = self._encode(course)
        samples = self.units.inner_samples(course.start)
        centre, variance = forecast_variance(forecast, dynamics, encoder, samples, state)
        if noise:
            variance = variance + uncertainty.noise.deviation(centre).square()
        reach = NormalDist().inv_cdf((1 + level) / 2) * variance.sqrt()
        return [self.units.user_values((centre + sign * reach)[1:]) for sign in (-1, 1)]

    def _for(self, course: Course) -> Dynamics:
        """A network's ends cannot be driven."""
        return self.law if course.ends and self.law is not None else self.dynamics

    def _forecaster(self, course: Course, where: Trajectory) -> Forecast:
        """From states at the time of the start to their fields then, and at the course's times.

        Its first call is the forecast itself, and warns if that runs away. Others make a band.
        """
        points = self._points(where)
        distinct, order = np.unique(np.r_[course.start.times, course.times], return_inverse=True)
        inner, calls = self.units.inner_times(distinct), count()

        def forecast(dynamics: Dynamics, states: State) -> torch.Tensor:
            paths = solve(dynamics, states, inner.expand(states.batch_shape[0], -1), Solver())
            if not next(calls):
                clock = self.labels.time
                warn_of_runaway(dynamics, paths, distinct, self.envelope, self.units, clock)
            steps = torch.as_tensor(order).split(max(1, 16 // states.batch_shape[0]))
            return _finite(
                torch.cat([dynamics.space.decode(paths[:, s], points) for s in steps], 1)
            )

        return forecast

    def _encode(self, course: Course) -> tuple[Dynamics, Encoder, State]:
        if not (snapshot := course.start).values:
            raise InputError(_NO_START)
        self._points(snapshot)
        glitchy = self.dynamics.uncertainty and self.dynamics.uncertainty.noise.glitches
        for field in self.units.fields:
            values = snapshot.values[field.name]
            if not field.is_complex and np.iscomplexobj(values):
                if np.nanmax(abs(values.imag)) > 1e-4 * max(
                    np.nanmax(abs(values)), field.amplitude
                ):
                    raise InputError(
                        f"{field.name!r} is complex, but the model's is real. Pass its real part."
                    )
                snapshot.values[field.name] = values.real
            if glitchy and snapshot.grid:
                snapshot.values[field.name] = without_glitches(snapshot.values[field.name])

        samples = self.units.inner_samples(snapshot)
        encoder, dynamics = self.encoder, self._for(course)
        if isinstance(dynamics, ClosureDynamics) or (
            isinstance(dynamics, EquationDynamics) and not dynamics.viscosity
        ):
            encoder = raise_orders(encoder, samples)
            dynamics = dynamics.with_space(encoder.space)
        reduced = getattr(dynamics, "coordinates", None)
        if isinstance(reduced, ReducedCoordinates) and not dynamics.is_second_order:
            state, uncertainty = encode_near(encoder, samples, reduced.components)
        else:
            state, uncertainty = encoder.encode(samples)

        misfit = float(encoder.misfit(samples, state))
        if misfit > max(0.8, min(self.envelope.usual_misfit / 2, 0.99)):
            raise InputError(
                f"The model's basis ({encoder.space.describe()}) misses {misfit:.0%} of this "
                "state. "
                "Check its units and positions, or train on data like it."
            )
        doubts = self.envelope.doubts(
            self.encoder.space.adopt(state, encoder.space), float(uncertainty)
        )
        if isinstance(dynamics, EquationDynamics) and dynamics.holds_for_any_state:
            doubts = []
        if misfit > self.envelope.usual_misfit:
            doubts.append(f"the basis misses {misfit:.1%} of it, by noise or by detail")
        if doubts:
            warnings.warn(
                f"This state lies far from the training data: {'; '.join(doubts)}. "
                "Treat the result with care, or train on states like it.",
                SdelearnWarning,
                stacklevel=4,
            )
        if isinstance(dynamics, EquationDynamics) and not dynamics.verdict.found:
            message = f"{dynamics.verdict} Do not rely on what this model forecasts."
            warnings.warn(message, SdelearnWarning, stacklevel=4)
        check_coverage(course, dict(zip(self.labels.inputs, self.envelope.inputs, strict=False)))
        return on_course(dynamics, course, state, encoder, self.units, self.labels), encoder, state

    def _points(self, where: Trajectory) -> Points:
        """Inner points, once it is certain that they lie in the domain."""
        points, frame = self.units.inner_points(where), self.encoder.rest_frame()
        for axis, (basis, x) in enumerate(
            zip(self.encoder.space.bases, points.coordinates, strict=True)
        ):
            ends = torch.tensor(basis.domain) / frame.scale[axis] + frame.shift[axis]
            slack = 0.01 / frame.scale[axis]  # sensors seldom reach the very ends
            if not basis.periodic and (x.min() < ends[0] - slack or x.max() > ends[1] + slack):
                length = self.units.lengths[axis]
                raise InputError(
                    f"{self.labels.axes[axis]} runs from {x.min() * length:.6g} to "
                    f"{x.max() * length:.6g}, "
                    f"but the model's domain from {ends[0] * length:.6g} to "
                    f"{ends[1] * length:.6g}. "
                    "Keep within it, or fit with an unbounded --data.basis."
                )
        return points


def _finite(values: torch.Tensor) -> torch.Tensor:
    if not values.isfinite().all():
        raise DivergenceError(
            "The result overflowed. Forecast over a shorter time, or from a state more like the "
            "training data."
        )
    return values
