import numpy as np
import pytest
import torch

from sdelearn.estimation.losses import Loss
from sdelearn.spectral import Frame, Space, State, make_basis

SPACES = [
    Space((make_basis("hermite", 5),)),
    Space((make_basis("chebyshev", 5),)),
    Space((make_basis("hermite", 4), make_basis("laguerre", 4)), 0.0),
]


def pair(space, gap=0.1):
    """A target whose top modes are empty, and a change that moves only what can move."""
    draws = torch.Generator().manual_seed(0)
    parts = [
        torch.randn(2, 2, n, generator=draws, dtype=torch.float64)
        for n in (space.size, space.dimensions, space.dimensions)
    ]
    coefficients, zoom, pan = parts
    scales, shifts = space.moving(zoom.device)
    low = torch.as_tensor(space.indices.sum(1) <= 1)
    target = State((coefficients[0] * low)[:, None], Frame(0.3 * zoom[0] * scales, pan[0] * shifts))
    change = State(coefficients[1][:, None], Frame(zoom[1] * scales, pan[1] * shifts))
    return target, change.map(lambda part: gap * part)


@pytest.mark.parametrize("space", SPACES, ids=Space.describe)
def test_gradient_of_the_full_loss(space):
    target, change = pair(space)
    step = torch.ones_like(change.to_vector(), requires_grad=True)

    def loss(step):
        moved = target.from_vector(target.to_vector() + step * change.to_vector())
        return Loss("full")(space, moved, target)

    assert torch.autograd.gradcheck(loss, step)


@pytest.mark.parametrize("space", SPACES, ids=Space.describe)
def test_detached_loss_has_the_full_value_but_leaves_the_frame_to_the_penalty(space):
    target, change = pair(space)
    vector = (target.to_vector() + change.to_vector()).requires_grad_()
    moved, detached = target.from_vector(vector), Loss("detached", 0.3)
    torch.testing.assert_close(
        detached(space, moved, target), Loss("full", 0.3)(space, moved, target)
    )
    assert torch.autograd.gradcheck(
        lambda c: detached(space, State(c, moved.frame.detach()), target),
        moved.coefficients.detach().requires_grad_(),
    )
    slope = target.from_vector(torch.autograd.grad(detached(space, moved, target).sum(), vector)[0])
    scale = moved.frame.scale
    torch.testing.assert_close(slope.frame.shift, 0.6 * change.frame.shift)
    torch.testing.assert_close(slope.frame.log_scale, 0.6 * (scale - target.frame.scale) * scale)


@pytest.mark.parametrize("space", SPACES, ids=Space.describe)
def test_linearised_residuals_give_the_loss_of_a_small_change(space):
    target, change = pair(space, gap=1e-6)
    loss = Loss("full", 0.2)
    exact = loss(space, target.from_vector(target.to_vector() + change.to_vector()), target)
    linear = loss.linearised(space, target, change[:, None]).square().sum((1, 2))
    torch.testing.assert_close(linear, exact, rtol=1e-4, atol=0)


@pytest.mark.parametrize("noise", [0, 1e-3, 1e-2])
def test_a_fading_field_counts_as_ten_times_the_error_of_its_states(from_samples, noise):
    x, t = np.arange(64) * np.pi / 32, np.linspace(0, 12, 60)
    u = np.exp(-t[:, None]) * np.sin(x)
    added = noise * np.random.default_rng(0).normal(size=u.shape)
    case = from_samples(t, (x,), [u + added], "fourier", 8)
    space, points = case.encoder.space, case.records[0].samples.points
    decoded = case.units.user_values(space.decode(case.series.states[0], points))["u"]
    norm = float(space.squared_norm(case.series.states).mean())
    error = np.linalg.norm(decoded - u) / np.linalg.norm(decoded)
    assert np.sqrt(case.series.least_norm(space) / norm) == pytest.approx(10 * error, 0.05, 1e-9)
