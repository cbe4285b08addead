"""Stiff laws against exact solutions, at steps far beyond the reach of an explicit method."""

import math

import pytest
import torch

from sdelearn.dynamics.equation.boundary import LOWER, UPPER, Condition
from sdelearn.errors import DivergenceError
from sdelearn.solvers.solve import Solver, solve


def soliton(t, x):
    return 0.5 / torch.cosh((x - t) / 2) ** 2


def packet(t, x):
    u = torch.exp(-x * x / (2 + 2j * t)) / (1 + 1j * t) ** 0.5
    return torch.cat([u.real, u.imag], 1)


def rod(t, x):
    return 2 + x + math.exp(-(math.pi**2) * t / 4) * torch.cos(math.pi * x / 2)


def plate(t, x, y):
    return math.exp(-(math.pi**2) * t / 5) * torch.sin(math.pi * x) * torch.cos(math.pi * y)


def ripple(t, x):
    return math.exp(-(math.pi**4) * t / 100) * torch.sin(math.pi * x - math.pi**3 * t / 10)


ENDS = [Condition(0, 0, LOWER, 0, 1.0), Condition(0, 0, UPPER, 0, 3.0)]
EDGES = [Condition(0, axis, end, axis) for axis in (0, 1) for end in (LOWER, UPPER)]
CASES = {
    soliton: ("-6*u*u_x - u_xxx", [("hermite", 120)], {}),
    packet: ("i/2*u_xx", [("hermite", 60)], {"is_complex": True}),
    rod: ("u_xx", [("chebyshev", 48)], {"conditions": ENDS}),
    plate: ("(u_xx + u_yy)/10", [("legendre", 40)] * 2, {"conditions": EDGES, "hyperbolicity": -3}),
    ripple: ("u_xxx/10 - u_xxxx/100", [("fourier", 63)], {}),
}


@pytest.mark.parametrize("solver", [Solver(), Solver("rk4", 16)], ids=["adaptive", "fixed"])
@pytest.mark.parametrize("exact", CASES, ids=lambda exact: exact.__name__)
@torch.no_grad()
def test_stiff_laws_follow_their_exact_solutions(given_law, exact, solver):
    text, bases, options = CASES[exact]
    dynamics, encoder = given_law(text, bases, **options)
    calls = []
    dynamics.register_forward_hook(lambda *_: calls.append(1))
    start, truth = (
        encoder.encode_function(lambda p, t=t: exact(t, *p.mesh()), encoder.rest_frame(1))
        for t in (0.0, 1.0)
    )
    end = solve(dynamics, start, torch.tensor([[0.0, 1.0]]).double(), solver)[:, -1]
    space = encoder.space
    assert (space.squared_distance(end, truth) / space.squared_norm(truth)).sqrt() < 1e-4
    assert len(calls) < 1000


@pytest.mark.parametrize("text", ["u**3", "-u_xx", "u_xx + 20*u*u"])
@torch.no_grad()
def test_blowing_up_is_reported_after_few_steps(given_law, text):
    dynamics, encoder = given_law(text, [("fourier", 32)])
    calls = []
    dynamics.register_forward_hook(lambda *_: calls.append(1))
    start = encoder.encode_function(
        lambda p: torch.cos(math.pi * p.mesh()[0]).exp(), encoder.rest_frame(1)
    )
    with pytest.raises(DivergenceError):
        solve(dynamics, start, torch.tensor([[0.0, 5.0]]).double(), Solver())
    assert len(calls) < 4000
