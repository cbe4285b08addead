"""A set of trajectories, as states to train on and as samples to be scored against."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.spectral import Points, Samples, Space, State


@dataclass(frozen=True)
class Scores:
    """Squared L² norms at each snapshot after the first. All but `user_error` are in inner units.

    Attributes:
        error, floor, persistence: the squared distance from the samples of the forecast, of the
            samples' own expansion, and of the first state held constant.
    """

    times: Float[Tensor, " snapshot"]
    norm: Float[Tensor, " snapshot"]
    error: Float[Tensor, " snapshot"]
    floor: Float[Tensor, " snapshot"]
    persistence: Float[Tensor, " snapshot"]
    user_error: Float[Tensor, " snapshot"]


@dataclass(frozen=True)
class Split:
    """The states of a set of trajectories, with access to their samples.

    Attributes:
        samples: returns the samples of a trajectory by its index, at a slice of its times.
        true_rate: the true F of a trajectory at all its times, where the equation is known.
    """

    series: StateSeries
    samples: Callable[[int, slice], Samples]
    true_rate: Callable[[int, Points], Tensor] | None = None

    def score(self, number: int, forecast: State, space: Space, units: Units) -> Scores:
        """The squared L² errors of a forecast of trajectory `number`, or of its first times."""
        device = forecast.coefficients.device
        trajectory = self.series[number : number + 1, : forecast.batch_shape[0]].to(device)
        length, states = int(trajectory.valid.sum()), trajectory.states[0]
        fields = units.channel_fields
        amplitude = states.coefficients.new_tensor([field.amplitude for field in fields])
        background = amplitude.new_tensor([field.background for field in fields]) / amplitude
        weights = amplitude.square() * amplitude.new_tensor(units.lengths).prod()

        rows = []
        # A few snapshots at a time, to bound memory.
        for first in range(1, length, 32):
            steps = slice(first, min(first + 32, length))
            samples = self.samples(number, steps).to(device)
            points, per_channel = samples.points, (-1, *[1] * samples.points.rank)
            held = states[[0] * len(samples.values)]
            compared = State.cat([forecast[None, steps], states[None, steps], held[None]])
            differences = space.decode(compared, points) - samples.values
            whole = samples.values + background.view(per_channel)
            squares = [whole.square(), *differences.square()]
            if points.scattered:  # without cells to integrate over, the mean stands in
                sensors = samples.values.isfinite().sum(-1, keepdim=True)
                squares.append(squares[1] * amplitude.square().view(per_channel) / sensors)
            else:
                squares.append(squares[1] * weights.view(per_channel))
            missing = samples.values.isnan()
            rows.append(torch.stack([points.integrate(s.masked_fill(missing, 0)) for s in squares]))
        return Scores(trajectory.times[0, 1:length], *torch.cat(rows, 1))
