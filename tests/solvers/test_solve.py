import math

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp

from sdelearn.dynamics.base import Dynamics
from sdelearn.errors import DivergenceError, InputError
from sdelearn.solvers.solve import Solver, solve
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Frame, State


class Relaxation(Dynamics):
    """ċ = −λc + c² + cos t, which may offer −λc as its stiff part."""

    def __init__(self, decay, offer):
        super().__init__()
        self.decay, self.offer = decay, offer

    def rate(self, cosine, c):
        return -self.decay * c + c * c + cosine

    def forward(self, t, state):
        still = torch.zeros_like(state.frame.shift)
        return State(self.rate(t.cos()[:, None, None], state.coefficients), Frame(still, still))

    def stiff_part(self, t, state):
        rates = t.new_tensor([[-self.decay, 0, 0]])
        return StiffPart(rates, torch.clone, torch.clone) if self.offer else None

    def to_config(self):
        return {}

    @classmethod
    def from_config(cls, config):
        return cls(**config)

    def error(self, times, solver):
        times = torch.tensor(times, dtype=torch.float64)
        zeros = torch.zeros_like(times[:, :1])
        path = solve(self, State(zeros[..., None] + 0.5, Frame(zeros, zeros)), times, solver)
        errors = []
        for t, c in zip(times.numpy(), path.coefficients.flatten(1).numpy(), strict=True):
            truth = solve_ivp(
                lambda t, c: self.rate(np.cos(t), c), t[[0, -1]], [0.5], "LSODA",
                dense_output=True, rtol=1e-12, atol=1e-14,
            )  # fmt: skip
            errors.append(abs(truth.sol(t)[0] - c).max())
        return max(errors)


@pytest.mark.parametrize("times", [[[0, 0.3, 1]] * 2, [[0, 0.3, 1], [2, 2.9, 2.9]]])
@pytest.mark.parametrize(("decay", "offer"), [(3, False), (3, True), (1e3, True), (1e6, True)])
def test_each_trajectory_is_solved_over_its_own_times(times, decay, offer):
    assert Relaxation(decay, offer).error(times, Solver()) < 1e-6


@pytest.mark.parametrize(
    ("method", "offer", "order"),
    [("euler", False, 1), ("midpoint", False, 2), ("rk4", False, 4), ("rk4", True, 4)],
)
def test_fixed_steps_converge_at_their_order(method, offer, order):
    coarse, fine = (Relaxation(3, offer).error([[0, 1]], Solver(method, n)) for n in (32, 64))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("solver", [Solver(), Solver("rk4", 20)])
@pytest.mark.parametrize("offer", [False, True])
def test_divergence_is_an_error_and_never_a_result(solver, offer):
    with pytest.raises(DivergenceError, match="diverged"):
        Relaxation(-50, offer).error([[0, 5]], solver)


def test_an_unknown_method_names_its_flag():
    with pytest.raises(InputError, match=r"--model\.solver"):
        Solver("leapfrog")
