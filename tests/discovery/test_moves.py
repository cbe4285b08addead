"""Each move and each objective, on exact solutions that need it. Others are in test_wider.py."""

import numpy as np
import pytest
import sympy
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from benchmarks.simulations import constants_of, fit, plume
from sdelearn.checkpoint import pack_model, unpack_model
from sdelearn.datamodules import FileData
from sdelearn.discovery import EquationOptions, identify
from sdelearn.discovery.moves.instrument import evident
from sdelearn.discovery.moves.order_in_time import _overdamped
from sdelearn.discovery.weak.equation import WeightedSummand
from sdelearn.io import read
from sdelearn.symbolic.terms import Factor, Summand, Term

pytestmark = pytest.mark.filterwarnings("ignore::sdelearn.SdelearnWarning")

RING, T = np.arange(40) * np.pi / 20, np.linspace(0, 4, 30)


def noisy(u, size, seed=0):
    return u + size * np.random.default_rng(seed).standard_normal(u.shape)


def found(x, t, u, **options):
    return fit({"x": x, "t": t, "u": u}, dynamics="operator", **options).equation()


def moves(equation):
    return set(equation.candidates["move"])


def on_ring(reaction, start):
    waves = np.arange(21) ** 2

    def rate(_, u):
        return -0.1 * np.fft.irfft(waves * np.fft.rfft(u)) + reaction(u)

    return solve_ivp(rate, T[[0, -1]], start, "DOP853", T, rtol=1e-9, atol=1e-11).y.T


def heated(x, t):
    """u_t = 0.06 u_xx on a half-line, with two sines at x = 0."""
    k = np.sqrt(np.array([0.6, 1.7]) / 0.12)[:, None, None]
    return (np.exp(-k * x) * np.sin(0.12 * k * k * t[:, None] - k * x)).sum(0)


@pytest.fixture(scope="module")
def fisher():
    u = noisy(on_ring(lambda u: u - u * u, 0.02 + 0.6 * np.exp(3 * np.cos(RING - 1) - 3)), 0.005)
    return u, found(RING, T, u)


@settings(max_examples=3, phases=[Phase.generate])
@given(
    st.sampled_from([-40, 0, 273.15, 1e5]),
    st.sampled_from([-1e-3, -1, 50]),
    st.sampled_from([1e-4, 1, 7e3]),
    st.sampled_from([0, 1e6]),
)
@pytest.mark.slow
def test_levels_scales_mirrors_and_clocks_change_nothing(fisher, level, length, height, clock):
    u, plain = fisher
    other = found(length * RING, clock + T, height * (level + u))
    assert other.verdict.status == plain.verdict.status == "explains"
    assert other.boundary == plain.boundary
    symbol = sympy.Symbol("u")
    back = sympy.expand(other.rhs["u"].subs(symbol, height * (symbol + level)) / height)
    reaction = [float(back.coeff(symbol, n).subs("u_xx", 0)) for n in range(4)]
    assert reaction == pytest.approx([0, 1, -1, 0], abs=0.02)
    ours, theirs = (one.estimates.loc["u_xx"] for one in (other, plain))
    assert abs(ours["value"] / length**2 - theirs["value"]) < theirs["stderr"]
    assert ours["stderr"] / length**2 == pytest.approx(theirs["stderr"], rel=0.5)


def test_a_law_is_printed_about_its_level(fisher):
    first = str(found(RING, T, 273.15 + fisher[0])).splitlines()[0]
    assert first.count("(u - 273.1") == 2 and first.count("*") == 5


@pytest.mark.slow
def test_a_law_about_zero_stays_so_far_from_zero():
    u = noisy(on_ring(lambda u: -0.02 * u, 8 + np.sin(RING) + np.cos(3 * RING)), 0.005)
    equation = found(RING, T, u)
    assert constants_of(equation) == pytest.approx({"u": -0.02, "u_xx": 0.1}, rel=0.02)
    assert equation.candidates["move"][0] == "level"


@pytest.mark.parametrize("height", [1, 300])
def test_an_exponential_rate_is_found_in_any_unit(height):
    u = on_ring(lambda u: 0.04 * np.exp(u), 1.5 * np.sin(RING) + 0.5 * np.cos(2 * RING))
    equation = found(RING, T, height * u)
    (rate,) = equation.rhs["u"].atoms(sympy.exp)
    assert float(rate.args[0].subs("u", height)) == pytest.approx(1, 1e-3)
    assert len(equation.rhs["u"].args) == 2 and "closed forms" in moves(equation)


def test_a_ring_that_nothing_crosses_gives_way_to_walls():
    x, k = (np.arange(48) + 0.5) / 24, np.pi * np.array([1, 2, 3])[:, None, None]
    u = (np.cos(k * x) * np.exp(-0.02 * k * k * T[:, None]) / k).sum(0)
    assert found(x, T, u).boundary == ("u_x = 0 at x = 0", "u_x = 0 at x = 2")


def test_a_start_that_breaks_the_walls_conditions_does_no_harm():
    x, k = (np.arange(60) + 0.5) / 60, np.pi * np.arange(1, 4000, 2)[:, None, None]
    u = (4 / k * np.sin(k * x) * np.exp(-0.02 * k * k * T[:, None])).sum(0)
    equation = found(x, T, u)
    assert constants_of(equation) == pytest.approx({"u_xx": 0.02}, rel=1e-3)
    assert equation.boundary == ("u = 0 at x = 0", "u = 0 at x = 1")
    assert equation.verdict.status == "explains"


def test_more_modes_are_taken_while_the_samples_see_the_highest(tmp_path):
    k = np.arange(1, 9)[:, None, None]
    u = noisy((np.cos(k * (RING - T[:, None])) * 0.6**k).sum(0), 0.05)
    data = FileData(path={"x": RING, "t": T, "u": u}, basis="fourier", order=10, cache_dir=tmp_path)
    data.precompute()
    found = identify(data.encoded(), data.labels, EquationOptions())
    assert found.dynamics.candidates[0].move == "order" and found.encoder.space.size in (15, 21)


def test_offsets_are_found_and_do_not_pass_for_a_flow():
    x, t = np.array([0, 0.1, 0.25, 0.45, 0.7]), np.linspace(0, 40, 300)
    model = fit(
        {"x": x, "t": t, "u": noisy(heated(x, t), 0.01) + np.array([0, 0.08, -0.05, 0.1, 0])}
    )
    equation = unpack_model(pack_model(model)).equation()
    assert constants_of(equation) == pytest.approx({"u_xx": 0.06}, rel=0.01)
    assert "Observed: u + offset[x]" in str(equation)
    assert equation.estimates.loc["offset[0.25]", "value"] == pytest.approx(-0.05, abs=0.005)
    table = equation.candidates
    assert table["score"].is_monotonic_increasing and table["score"][0] == 0
    assert set(table["objective"]) == {"readings"} and len(table) > 2


def test_a_drift_between_few_probes_is_found():
    x, t = np.linspace(0, 7, 8), np.linspace(0, 6, 90)
    equation = found(x, t, noisy(plume(x, t, 1.0, 0.3, 1, -1, 1), 0.003))
    assert constants_of(equation) == pytest.approx({"u_x": -1, "u_xx": 0.3}, rel=0.05)
    assert "Observed" not in str(equation)


@pytest.mark.slow
def test_a_wave_between_few_probes_is_of_second_order():
    x, t = np.linspace(0, 1, 7), np.linspace(0, 3, 70)
    u = np.sin(3 * x - 3.6 * t[:, None]) + 0.5 * np.sin(5 * x + 6 * t[:, None])
    equation = found(x, t, noisy(u, 0.003))
    assert equation.order == {"u": 2}
    assert constants_of(equation) == pytest.approx({"u_xx": 1.44}, rel=0.01)


def test_a_flickering_lamp_is_a_gain_for_each_frame():
    x, t = np.linspace(-8, 8, 70), np.linspace(0, 4, 16)
    gains = noisy(np.ones((16, 1)), 0.05, 1)
    equation = found(x, t, noisy(gains * (1 + plume(x, t, 0, 0.3)), 0.005))
    assert constants_of(equation) == pytest.approx({"u_xx": 0.3}, rel=0.05)
    assert "Observed: gain[t]*u\n" in str(equation)


@given(st.integers(0, 1000), st.sampled_from([0, 0.01, 0.3]))
def test_an_instrument_shows_with_no_law_and_noise_is_none(seed, noise):
    x, t = np.linspace(-6, 12, 60), np.linspace(0, 4, 40)
    u, random = noisy(plume(x, t, 1.0, 0.2), noise, seed), np.random.default_rng(seed + 1)

    def seen(error):
        return evident(read({"x": x, "t": t, "u": u + error}).trajectories)

    assert seen(0) == ""
    assert seen((0.05 + 2 * noise) * random.standard_normal((40, 1))) == "u + level[t]"
    assert seen((0.05 + 2 * noise) * random.standard_normal(60)) == "u + offset[x]"


@pytest.mark.slow
def test_forecasts_choose_the_textbook_law_where_no_law_is_exact():
    x, t = np.arange(48) * np.pi / 24, np.linspace(0, 3, 10)
    random, k = np.random.default_rng(0), np.arange(1, 7)[:, None, None]
    sizes = np.exp(-0.1 * k**2 * t[:, None]) * random.uniform(0.95, 1.05, (6, 10, 1))
    u = (sizes * np.sin(k * x + k * k) / k**0.5).sum(0)
    equation = found(x, t, noisy(u, 0.003))
    assert constants_of(equation) == pytest.approx({"u_xx": 0.1}, rel=0.05)
    assert equation.verdict.status == "approximate"
    assert equation.candidates["objective"][0] == "forecasts"


def test_the_overdamped_limit_divides_each_field_by_its_own_damping():
    """u_tt = 3 v_xx − 2 u_t + 5 v_t and v_tt = 8 u − 4 v_t, whose rates are fields 2 and 3."""

    def summand(target, field, along=()):
        return Summand((Term((Factor("field", field, along),), target=target),))

    values = {
        summand(2, 1, (0, 0)): 3,
        summand(2, 2): -2,
        summand(2, 3): 5,
        summand(3, 0): 8,
        summand(3, 3): -4,
    }
    law = [WeightedSummand(one, value, 1.0) for one, value in values.items()]
    limit = {one.summand: one.value for one in _overdamped(law, 2)}
    assert limit == {summand(0, 1, (0, 0)): 1.5, summand(1, 0): 2}
    assert _overdamped(law[:-1], 2) == []  # v is not damped
