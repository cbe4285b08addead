import numpy as np
import pytest
import torch

from sdelearn.diagnostics import saliency, saliency_map
from sdelearn.dynamics.base import Dynamics
from sdelearn.encoding.series import StateSeries
from sdelearn.estimation.losses import Loss
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import Frame, Space, State, make_basis

LINE = Space((make_basis("hermite", 3),))
CROSS = Space((make_basis("hermite", 2), make_basis("chebyshev", 2)), 0.0)


class Mixing(Dynamics):
    """Nonlinear and dependent on time, with a frame that the coefficients drive."""

    def __init__(self, space, footprint):
        super().__init__()
        self.space, self.size = space, footprint

    footprint = property(lambda self: self.size)
    to_config = from_config = None

    def forward(self, t, state):
        c, moving = state.coefficients, self.space.moving(t.device)[0]
        rate = torch.sin(3 * c.roll(1, -1).flip(-2) + t[:, None, None]) - c
        return State(rate, Frame(0.3 * c[:, 0, :1] * moving, c[:, 0, 1:2] * moving))


def two_trajectories(space):
    """The second has its own times, and is padded."""
    random = np.random.default_rng(0)
    times = torch.tensor([[0.0, 0.3, 0.7], [0.2, 0.6, 0.6]], dtype=torch.float64)
    frame = 0.1 * torch.as_tensor(random.normal(size=(2, 2, 3, space.dimensions)))
    coefficients = torch.as_tensor(random.normal(size=(2, 3, 2, space.size)))
    states = State(coefficients, Frame(*frame * space.moving(times.device)[0]))
    return StateSeries(times, states, torch.zeros_like(times))


@pytest.mark.parametrize(("space", "footprint"), [(LINE, 10**9), (CROSS, 1)])
def test_saliency_is_the_mean_size_of_finite_differences(space, footprint):
    dynamics, series, loss = Mixing(space, footprint), two_trajectories(space), Loss()
    nudges = 1e-5 * torch.eye(2 * space.size, dtype=torch.float64).unflatten(1, (2, -1))
    slopes = []
    for row, length in enumerate([3, 2]):
        start = series.states[[row] * len(nudges), 0]
        times = series.times[row, :length].expand(len(nudges), -1)
        targets = series.states[[row] * len(nudges), :length]
        up, down = (
            loss(space, solve(dynamics, State(c, start.frame), times, Solver()), targets)
            for c in (start.coefficients + nudges, start.coefficients - nudges)
        )
        slopes.append((up - down)[:, 1:] / 2e-5)
    expected = torch.cat(slopes, 1).abs().mean(1).view(2, -1)

    with torch.no_grad():
        found = saliency(dynamics, series, loss)
    torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-6)


def test_map_sums_channels_and_is_blank_outside_the_cross():
    values = saliency_map(torch.ones(2, CROSS.size), CROSS, "xy").values
    np.testing.assert_array_equal(values, [[2, 2, 2], [2, 2, 2], [2, 2, np.nan]])
