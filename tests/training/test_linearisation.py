from dataclasses import replace

import pytest
import torch
from torch.nn.utils import parameters_to_vector

from sdelearn.datamodules import AdvectionDiffusion, Burgers
from sdelearn.dynamics.network import COORDINATES, Architecture, NetworkDynamics
from sdelearn.dynamics.solve import Solver
from sdelearn.training.linearisation import assign, by_differences, by_layers
from sdelearn.training.losses import Loss
from sdelearn.training.shooting import Shooting


def make_shooting(tmp_path, coordinates, **architecture):
    sizes = {"train_size": 2, "val_size": 1, "test_size": 1, "cache_dir": str(tmp_path)}
    data = (
        Burgers(basis="fourier", order=6, **sizes)
        if coordinates == "stencil"
        else AdvectionDiffusion(order=3, **sizes)
    )
    data.precompute(0)
    series = data.splits["train"].series
    torch.manual_seed(0)
    fitted = COORDINATES[coordinates].fit(data.encoder.space, series)
    dynamics = NetworkDynamics(fitted, Architecture(2, 3, time_input=True, **architecture))
    assign(dynamics, 0.3 * torch.randn_like(parameters_to_vector(dynamics.parameters())))
    return Shooting(dynamics, series.windows(2), Loss(), Solver("rk4", 2))


@pytest.mark.parametrize("coordinates", COORDINATES)
def test_layerwise_jacobian_matches_finite_differences(tmp_path, coordinates):
    shooting = make_shooting(tmp_path, coordinates, resnet=True, dropout=0.2)
    fast, slow = by_layers(shooting, False, 1, torch.Generator()), by_differences(shooting)
    expected = slow.jacobian[:, fast.columns].T @ slow.jacobian[:, fast.columns]
    assert sorted(fast.columns.tolist()) == slow.columns.tolist()
    torch.testing.assert_close(fast.gradient, slow.gradient[fast.columns])
    assert (fast.jacobian.T @ fast.jacobian - expected).norm() < 1e-4 * expected.norm()


@pytest.mark.parametrize(
    "solver",
    [Solver("rk4", 8), Solver("dopri5"), Solver("dopri5", adjoint=True)],
    ids=["rk4", "direct", "adjoint"],
)
def test_gradient_through_the_solver_matches_finite_differences(tmp_path, solver):
    shooting = replace(make_shooting(tmp_path, "raw"), solver=solver)
    parameters = list(shooting.dynamics.parameters())
    start = parameters_to_vector(parameters).detach()
    gradient = parameters_to_vector(
        torch.autograd.grad(shooting.total(shooting.predict()), parameters)
    )
    direction, losses = torch.randn_like(start), []
    for step in (1e-5, -1e-5):
        assign(shooting.dynamics, start + step * direction)
        losses.append(shooting.total(shooting.predict()).item())
    assert float(gradient @ direction) == pytest.approx((losses[0] - losses[1]) / 2e-5, rel=1e-5)
