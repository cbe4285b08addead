import json
from dataclasses import replace

import numpy as np
import pytest
import sympy
import torch

from sdelearn import problems
from sdelearn.dynamics.equation import EquationDynamics, equation_of
from sdelearn.errors import InputError
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import Points, State
from sdelearn.spectral.frames import follow_moments

ZERO = torch.zeros(1, dtype=torch.float64)


def lopsided(points):
    x, *others = points.mesh()
    bump = (1 + x + 0.3 * x * x) * torch.exp(-((x - 0.4) ** 2))
    return bump * (2 + torch.sin(torch.pi * others[0])) if others else bump


@pytest.mark.parametrize(
    "bases", [[("hermite", 40)], [("mapped_jacobi", 80)], [("hermite", 30), ("fourier", 8)]]
)
def test_the_rate_of_the_state_decodes_to_f(given_law, bases):
    dynamics, encoder = given_law("0.3*u_xx - u*u_x + 0.5*x*u", bases)
    encoder = replace(encoder, stretch=(0.3 if bases[0][0] == "mapped_jacobi" else 1.0,))
    state = encoder.encode_function(lopsided, encoder.rest_frame(1))
    points = Points((torch.linspace(-0.9, 2, 7).double(),) * len(bases))
    moved = encoder.space.time_derivative(state, dynamics(ZERO, state), points)
    assert torch.allclose(moved, dynamics.rate_at(ZERO, state, points), atol=2e-4)


@pytest.mark.parametrize("basis", ["hermite", "laguerre"])
def test_the_frame_stays_the_moment_frame(given_law, basis):
    dynamics, encoder = given_law("-0.5*x*u - u**2", [(basis, 60)])
    start = encoder.encode_function(lopsided, encoder.rest_frame(1))
    with torch.no_grad():
        end = solve(dynamics, start, torch.tensor([[0.0, 1.0]]).double(), Solver())[:, -1]
    frame = follow_moments(encoder.space, lambda p: encoder.space.decode(end, p), end.frame)
    assert (end.frame.log_scale - start.frame.log_scale).abs() > 0.01
    assert torch.allclose(frame.log_scale, end.frame.log_scale, atol=1e-5)
    assert torch.allclose(frame.shift, end.frame.shift, atol=1e-5)


def test_a_vanishing_field_stays_put(given_law):
    dynamics, encoder = given_law("u_xx - centroid(u, x)*u_x", [("hermite", 9)])
    state = State(torch.zeros(1, 1, 10).double(), encoder.rest_frame(1))
    assert not dynamics(ZERO, state).to_vector().any()


def test_the_printed_equation_is_the_one_that_acts(from_samples, simulate):
    x, t = np.linspace(-12, 12, 192, endpoint=False), np.linspace(0, 2, 21)
    u = simulate(lambda d, u: 0.2 * d(u, 2) - u * d(u, 1), 0.5 + np.exp(-x * x), x, t)[:, 0]
    case = from_samples(7 * t + 3, (100 * x,), [40 * u], "hermite", 50)
    case.identify(known="1e-5*u*u", terms="library")
    units, state = case.units, case.series.states[0, 5:6]
    points = Points((torch.linspace(-1, 1, 5).double(),))
    values = [
        case.encoder.space.decode(state, points, [n]).numpy().ravel()
        * (units.fields[0].amplitude / units.lengths[0] ** n)
        for n in range(5)
    ]
    values[0] += units.fields[0].background
    symbols = sympy.symbols("u u_x u_xx u_xxx u_xxxx x")
    printed = sympy.lambdify(symbols, case.equation.rhs["u"])
    acting = units.user_values(case.dynamics.rate_at(ZERO, state, points), rate=True)["u"][0]
    assert acting == pytest.approx(printed(*values, points.coordinates[0].numpy() * units.lengths))


@pytest.fixture(scope="module")
def with_every_part(from_problem):
    case = from_problem(problems.HeatSource(), "hermite", 11, count=3)
    return case.identify(known="D*u_xx + 0.1*mass(u)*sin(u)", terms="kernel,source")


def test_a_stored_law_is_the_same_law(with_every_part):
    case = with_every_part
    twin = EquationDynamics.from_config(json.loads(json.dumps(case.dynamics.to_config())))
    twin.load_state_dict(case.dynamics.state_dict())
    twin.uncertainty = case.dynamics.uncertainty
    t, state = case.series.times[0], case.series.states[0]
    assert torch.equal(twin(t, state).to_vector(), case.dynamics(t, state).to_vector())
    assert str(equation_of(twin, case.labels)) == str(case.equation)


@pytest.mark.parametrize(
    "damage", [{"fixed": "u0_t = print(1)"}, {"parts": [["os", {}]]}, {"verdict": None}]
)
def test_a_damaged_law_is_refused(with_every_part, damage):
    with pytest.raises(InputError, match="damaged"):
        EquationDynamics.from_config(with_every_part.dynamics.to_config() | damage)


def test_gradients_through_the_solve_match_finite_differences(with_every_part):
    dynamics, series = with_every_part.dynamics, with_every_part.series[:2, :2]

    def loss():
        path = solve(dynamics, series.states[:, 0], series.times, Solver("rk4", 8))
        return path.to_vector().square().sum()

    parameters = list(dynamics.parameters())
    for parameter, slope in zip(parameters, torch.autograd.grad(loss(), parameters), strict=True):
        with torch.no_grad():
            values = []
            for step in (1e-5, -2e-5):
                parameter.view(-1)[0] += step
                values.append(float(loss()))
            parameter.view(-1)[0] += 1e-5
        assert float(slope.view(-1)[0]) == pytest.approx(-np.diff(values)[0] / 2e-5, 1e-3, 1e-7)


@pytest.mark.parametrize("bases", [[("fourier", 8), ("chebyshev", 9)], [("fourier", 7)] * 2])
def test_linear_terms_project_as_their_values_at_the_nodes_do(given_law, bases):
    dynamics, encoder = given_law("0.3*u_xx - x*y**2*u_xy + u_xxx + 2*u + u*u_y", bases)
    draws = torch.randn(2, 1, encoder.space.size, generator=torch.Generator().manual_seed(0))
    state, t = State(draws.double(), encoder.rest_frame(2)), ZERO.expand(2)
    at_nodes = dynamics.force(dynamics.fields(t, state))
    expected = encoder.space.project(at_nodes, 1.5)
    assert torch.allclose(dynamics(t, state).coefficients, expected, atol=1e-8)
