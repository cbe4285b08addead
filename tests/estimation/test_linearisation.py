from dataclasses import replace

import pytest
import torch
from torch.nn.utils import parameters_to_vector

from sdelearn.datamodules import AdvectionDiffusion, Burgers
from sdelearn.dynamics.network import COORDINATES, Architecture, NetworkDynamics
from sdelearn.estimation.linearisation import assign, by_differences, by_layers
from sdelearn.estimation.losses import Loss
from sdelearn.estimation.shooting import Shooting
from sdelearn.solvers.solve import Solver


def make_shooting(tmp_path, coordinates, **architecture):
    sizes = {"train_size": 2, "val_size": 1, "test_size": 1, "cache_dir": str(tmp_path)}
    data = (
        Burgers(basis="fourier", order=6, **sizes)
        if coordinates == "stencil"
        else AdvectionDiffusion(order=3, **sizes)
    )
    data.precompute()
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


def test_tempering_weighs_large_errors_down_in_loss_and_curvature_alike(tmp_path):
    plain = make_shooting(tmp_path, "reduced")
    tempered = plain.tempered(lambda sums: sums)
    losses = plain.loss(plain.dynamics.space, plain.predict(), plain.targets).detach()
    seen = plain.weights > 0
    weights = tempered.weights[seen][losses[seen].argsort()]
    assert (weights.diff() <= 0).all()
    assert 0 < weights[-1] < 0.5**0.5 < weights[0] < 1
    # A loss that is a quarter as large has a quarter of the gradient and of the curvature.
    whole, quarter = (
        by_layers(replace(tempered, weight=share * tempered.weight), False, 1, torch.Generator())
        for share in (1, 0.25)
    )
    torch.testing.assert_close(quarter.gradient, whole.gradient / 4)
    torch.testing.assert_close(quarter.jacobian.norm() ** 2, whole.jacobian.norm() ** 2 / 4)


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
