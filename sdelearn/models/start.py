"""From the snapshot that a user gives to the spectral state with which a forecast starts."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.network.coordinates import ReducedCoordinates
from sdelearn.encoding.envelope import Envelope
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.shapes import encode_near
from sdelearn.encoding.selection.convergence import raise_orders
from sdelearn.encoding.snapshots import without_glitches
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.models.forecast_request import (
    ForecastRequest,
    check_coverage,
    warn,
    with_request,
)
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.spectral import Points, State

NO_START = "This model has no stated start. Give u0, the field at t[0]."


@dataclass(frozen=True)
class StartEncoder:
    """Checks a start against a model's domain and training data, and expands it in the basis.

    `glitchy` says that the training data had outliers, so that a start is searched for them too.
    """

    encoder: Encoder
    units: Units
    labels: Labels
    envelope: Envelope
    glitchy: bool

    def cleaned(self, request: ForecastRequest) -> ForecastRequest:
        """The request with a start that is real where the model is, and free of glitches."""
        if not (snapshot := request.start).values:
            raise InputError(NO_START)
        self.points(snapshot)
        fields = dict(snapshot.values)
        for field in self.units.fields:
            values = fields[field.name]
            # An imaginary part that is only rounding is dropped.
            if not field.is_complex and np.iscomplexobj(values):
                size = max(np.nanmax(abs(values)), field.amplitude)
                if np.nanmax(abs(values.imag)) > 1e-4 * size:
                    raise InputError(
                        f"{field.name!r} is complex, but the model's is real. Pass its real part."
                    )
                values = values.real
            if self.glitchy and snapshot.grid:
                values = without_glitches(values)
            fields[field.name] = values
        return replace(request, start=replace(snapshot, values=fields))

    def encode(
        self, request: ForecastRequest, dynamics: Dynamics
    ) -> tuple[Dynamics, Encoder, State]:
        """The dynamics, encoder and state with which a cleaned request starts."""
        samples = self.units.inner_samples(request.start)
        encoder = self.encoder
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
        # Refuse a start of which the basis holds next to nothing.
        if misfit > max(0.8, min(self.envelope.usual_misfit / 2, 0.99)):
            raise InputError(
                f"The model's basis ({encoder.space.describe()}) misses {misfit:.0%} of this "
                "state. Check its units and positions, or train on data like it."
            )
        # A closure is a field equation, so an unfamiliar shape is no extrapolation for it.
        leeway = math.inf if isinstance(dynamics, ClosureDynamics) else float(uncertainty)
        doubts = self.envelope.doubts(self.encoder.space.adopt(state, encoder.space), leeway)
        if isinstance(dynamics, EquationDynamics) and dynamics.holds_for_any_state:
            doubts = []
        if misfit > self.envelope.usual_misfit:
            doubts.append(f"the basis misses {misfit:.1%} of it, by noise or by detail")
        if doubts:
            warn(
                f"This state lies far from the training data: {'; '.join(doubts)}. "
                "Treat the result with care, or train on states like it."
            )
        if isinstance(dynamics, EquationDynamics) and not dynamics.verdict.found:
            warn(f"{dynamics.verdict} Do not rely on what this model forecasts.")
        check_coverage(request, dict(zip(self.labels.inputs, self.envelope.inputs, strict=False)))
        return (
            with_request(dynamics, request, state, encoder, self.units, self.labels),
            encoder,
            state,
        )

    def points(self, where: Trajectory) -> Points:
        """The positions in inner units. Refuses any that lie outside the domain."""
        points, frame = self.units.inner_points(where), self.encoder.rest_frame()
        for axis, (basis, x) in enumerate(
            zip(self.encoder.space.bases, points.coordinates, strict=True)
        ):
            ends = torch.tensor(basis.domain) / frame.scale[axis] + frame.shift[axis]
            tolerance = 0.01 / frame.scale[axis]  # sensors seldom reach the very ends
            if not basis.periodic and (
                x.min() < ends[0] - tolerance or x.max() > ends[1] + tolerance
            ):
                length = self.units.lengths[axis]
                raise InputError(
                    f"{self.labels.axes[axis]} runs from {x.min() * length:.6g} to "
                    f"{x.max() * length:.6g}, "
                    f"but the model's domain from {ends[0] * length:.6g} to "
                    f"{ends[1] * length:.6g}. "
                    "Keep within it, or fit with an unbounded --data.basis."
                )
        return points
