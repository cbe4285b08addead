"""A model whose state is an expansion in a spectral basis, with its frame."""

import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import count
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from sdelearn.calibration.analysis import FitAnalysis
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import Equation, EquationDynamics, equation_of
from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.dynamics.uncertainty import NO_INTERVALS
from sdelearn.encoding.envelope import Envelope
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.trajectories import observed_snapshots
from sdelearn.encoding.units import Units
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.bands import Forecast, forecast_variance
from sdelearn.models.base import LearnedModel
from sdelearn.models.constants import read_constants
from sdelearn.models.differentiable.batch import BatchRequest
from sdelearn.models.differentiable.spectral import evolve_expansions
from sdelearn.models.forecast_request import (
    ForecastRequest,
    all_ends,
    check_coverage,
    last_snapshot,
    warn,
)
from sdelearn.models.packing import pack_dynamics
from sdelearn.models.runaway import warn_of_runaway
from sdelearn.models.source import FitSource
from sdelearn.models.start import NO_START, StartEncoder
from sdelearn.models.storage import pack_runs
from sdelearn.observations.limits import SMALLER_FORECAST, check_memory
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import State

if TYPE_CHECKING:
    from pandas import DataFrame

    from sdelearn.models.where import Rows

_KINDS = {"network": "network on spectral coefficients", "module": "network of your own"}
_OUTDONE = "A {} forecasts better. The model uses it, unless a forecast is given a boundary."


@dataclass(frozen=True, repr=False)
class SpectralModel(LearnedModel):
    """Dynamics on the states of a spectral space, with the encoder and the units of the data.

    `law` is the best equation that was found, if a network or a closure forecasts better.
    """

    dynamics: Dynamics
    encoder: Encoder
    units: Units
    labels: Labels
    envelope: Envelope
    law: EquationDynamics | None = None
    source: FitSource | None = None

    def __repr__(self) -> str:
        fields, space = ", ".join(self.labels.fields), self.encoder.space.describe()
        return f"<LearnedModel: {self.dynamics.name} for {fields} in {space}>"

    @property
    def kind(self) -> str:
        return self.dynamics.name

    def equation(self) -> Equation:
        own = equation_of(law := self._law(), self.labels)
        own = self.source.completed(own, law, self.labels) if self.source else own
        outdone = (_OUTDONE.format(self.kind),) * (self.law is not None)
        return replace(own, _doubts=(*own._doubts, *outdone))

    def _law(self) -> EquationDynamics:
        law = self.dynamics if self.law is None else self.law
        if not isinstance(law, EquationDynamics):
            raise InputError(
                f"This model is a {_KINDS.get(self.kind, self.kind)}, which has no equation. "
                "Fit with --model.dynamics operator to get one."
            )
        return law

    def _packed(self) -> dict[str, Any]:
        source = self.source if self.law or isinstance(self.dynamics, EquationDynamics) else None
        return {
            "dynamics": pack_dynamics(self.dynamics),
            "encoder": self.encoder.to_config(),
            "units": self.units.to_config(),
            "labels": asdict(self.labels),
            "envelope": self.envelope.to_config(),
            "law": self.law and pack_dynamics(self.law),
            "source": source
            and [asdict(source.statement), source.derived, pack_runs(source.runs), source.whole],
        }

    def _analysis(self) -> FitAnalysis:
        return self._cached_analysis

    @cached_property
    def _cached_analysis(self) -> FitAnalysis:
        law = self._law()
        if self.source is None:
            raise InputError("This model was stored without its samples. Fit it again.")
        return FitAnalysis(self.source.on_elements(equation_of(law, self.labels), law, self.labels))

    def _simulate(self, rows: "Rows", constants: Any) -> "DataFrame":
        """Simulate from the first snapshot of each fitted run."""
        law = self._law()
        if not (self.source and self.source.runs):
            raise InputError("This model has not kept its start. Give one to forecast or predict.")
        changed = read_constants(constants, {s.name: s.name for s in law.law.summands if s.name})
        model, runs = (
            replace(self, dynamics=_with_constants(law, changed), law=None),
            self.source.runs,
        )
        design, edges = (
            rows.within(len(runs)),
            np.zeros((3, len(self.labels.fields), len(rows.table))),
        )
        edges = edges.astype(complex if any(f.is_complex for f in self.units.fields) else float)
        for number in np.unique(design.runs).tolist():
            own, run = np.flatnonzero(design.runs == number), runs[number]
            run = replace(run, inputs=run.inputs | dict(design.inputs.get(number, {})))
            first = run.times[observed_snapshots(run)[0]]
            if design.times[own].min() < first:
                raise InputError(f"The experiment starts at t = {first:g}. Begin there or later.")
            times, steps = np.unique(np.r_[first, design.times[own]], return_inverse=True)
            points, probes = np.unique(design.positions[own], axis=0, return_inverse=True)
            check_memory(
                8 * 64 * len(times) * len(points) * len(self.labels.fields),
                "The simulation",
                SMALLER_FORECAST,
            )
            request, where = (
                model._request_within(run, times),
                Trajectory(times[:1], {}, points=points[None]),
            )
            if law.uncertainty is None:
                raise InputError(NO_INTERVALS)
            found = [model._evolve(request, where), *model._band(request, where, 0.95, False)]
            edges[..., own] = [
                [one[name][steps[1:], probes.ravel()] for name in self.labels.fields]
                for one in found
            ]
        return rows.with_columns(model=edges[0], low=edges[1], high=edges[2])

    @property
    def _ends(self) -> list[tuple[int, int]]:
        return all_ends(self.encoder.space)

    def _request_within(self, run: Trajectory, times: np.ndarray) -> ForecastRequest:
        dynamics, driven = self.dynamics, []
        if isinstance(dynamics, EquationDynamics):
            own = (c for c in dynamics.conditions if c.field < len(self.labels.fields))
            driven = [(c.field, c.axis, c.end) for c in own if not c.is_time_independent]
        # Hidden fields are known only where a run begins.
        first = run.times[observed_snapshots(run)[0]] if dynamics.has_memory else np.inf
        step = last_snapshot(run, min(times[0], first), self.labels)
        return ForecastRequest.within(
            run, step, times, self.labels, driven, dynamics.is_second_order
        )

    @torch.no_grad()
    def _rate(self, request: ForecastRequest) -> dict[str, np.ndarray]:
        """F at the request's start, by field, including the motion of the frame."""
        dynamics, _, state = self._starts.encode(self._starts.cleaned(request), self._for(request))
        points = self._starts.points(request.start)
        force = dynamics.rate_at(self.units.inner_times(request.times), state, points)
        if isinstance(dynamics, NetworkDynamics) and dynamics.is_second_order:
            force = force / self.units.duration
        return self.units.user_values(_finite(force), rate=True)

    @torch.no_grad()
    def _evolve(self, request: ForecastRequest, where: Trajectory) -> dict[str, np.ndarray]:
        forecast = self._forecaster(request, where)
        dynamics, _, state = self._starts.encode(self._starts.cleaned(request), self._for(request))
        return self.units.user_values(forecast(dynamics, state)[0, 1:])

    def _evolve_batch(self, batch: BatchRequest) -> dict[str, torch.Tensor]:
        if not batch.starts:
            raise InputError(NO_START)
        request, points = batch.coverage(), self._starts.points(batch.where)
        dynamics = self._for(request)
        if isinstance(dynamics, EquationDynamics) and not dynamics.verdict.found:
            warn(f"{dynamics.verdict} Do not rely on what this model forecasts.")
        check_coverage(request, dict(zip(self.labels.inputs, self.envelope.inputs, strict=False)))
        return evolve_expansions(
            batch, points, dynamics, self.encoder, self.units, self.labels, self.envelope
        )

    @torch.no_grad()
    def _band(
        self, request: ForecastRequest, where: Trajectory, level: float, noise: bool
    ) -> list[dict[str, np.ndarray]]:
        uncertainty = self._for(request).uncertainty
        if uncertainty is None:
            raise InputError(NO_INTERVALS)
        forecast = self._forecaster(request, where)
        request = self._starts.cleaned(request)
        dynamics, encoder, state = self._starts.encode(request, self._for(request))
        samples = self.units.inner_samples(request.start)
        centre, variance = forecast_variance(forecast, dynamics, encoder, samples, state)
        if noise:
            variance = variance + uncertainty.noise.deviation(centre).square()
        reach = NormalDist().inv_cdf((1 + level) / 2) * variance.sqrt()
        return [self.units.user_values((centre + sign * reach)[1:]) for sign in (-1, 1)]

    @property
    def _starts(self) -> StartEncoder:
        uncertainty = self.dynamics.uncertainty
        glitchy = bool(uncertainty and uncertainty.noise.glitches)
        return StartEncoder(self.encoder, self.units, self.labels, self.envelope, glitchy)

    def _for(self, request: ForecastRequest) -> Dynamics:
        """The dynamics for a request: the law if ends are driven, which a network's cannot be."""
        return self.law if request.ends and self.law is not None else self.dynamics

    def _forecaster(self, request: ForecastRequest, where: Trajectory) -> Forecast:
        """A function from starting states to their fields at the start and at the request's times.

        Its first call is the forecast itself, and warns if that runs away. Others make a band.
        """
        points = self._starts.points(where)
        distinct, order = np.unique(np.r_[request.start.times, request.times], return_inverse=True)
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


@torch.no_grad()
def _with_constants(law: EquationDynamics, changed: dict[str, float]) -> EquationDynamics:
    """A copy of the law with these constants changed, and taken as exact."""
    law = copy.deepcopy(law)
    own = {n: changed[s.name] for n, s in enumerate(law.law.summands) if s.name in changed}
    for number, value in own.items():
        law.constants[number] = value / law.scales[number]
    if own and law.uncertainty and law.uncertainty.covariance:
        covariance = np.array(law.uncertainty.covariance)
        covariance[[*own]] = covariance[:, [*own]] = 0
        law.uncertainty = replace(
            law.uncertainty, covariance=tuple(map(tuple, covariance.tolist()))
        )
    return law


def _finite(values: torch.Tensor) -> torch.Tensor:
    if not values.isfinite().all():
        raise DivergenceError(
            "The result overflowed. Forecast over a shorter time, or from a state more like the "
            "training data."
        )
    return values
