"""Long records are solved and fitted in parts. `make measured` times them."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.simulations import fit
from sdelearn import deadline
from sdelearn.discretisation import linear, solution
from sdelearn.discretisation.mesh import first_mesh
from sdelearn.discretisation.places import Places
from sdelearn.discretisation.prediction import read
from sdelearn.discretisation.system import RunSetting
from sdelearn.estimation import batches
from sdelearn.experiment import Statement
from sdelearn.experiment.reading import read_experiment
from sdelearn.observations.types import Labels
from sdelearn.run import timetable


@pytest.fixture
def decaying(monkeypatch):
    """Members of u = a sin(x) exp(−D t) in stretches of five steps, as (member, time, probe)."""
    for module, name, value in (linear, "_WORKSPACE", 0), (solution, "_WORKSPACE", 0):
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(linear, "_FEWEST_STEPS", 5)
    ends = f"u = 0 at x = 0; u = 0 at x = {np.pi!r}"
    statement = Statement(known="D*u_xx", boundary=ends, initial="u = a*sin(x)")
    experiment = read_experiment(statement, Labels(), {"x": (0.5, 2.5)})
    x, t, setting = np.array([0.5, 1.5, 2.5]), np.geomspace(0.01, 3, 30), RunSetting(0.0)
    places = Places.everywhere(t, x[:, None])
    mesh = first_mesh(experiment, {"D": 0.5, "a": 2.0}, [setting], [places]).finer_in_space()

    def solved(members):
        own = solution.solve(experiment, setting, mesh, members, t)
        assert len(own.time_grid.steps) > 10
        return read(own, {"u": (experiment.observed["u"], places)})["u"].reshape(-1, 30, 3)

    return solved, t[:, None], 2 * np.sin(x) * np.exp(-0.5 * t[:, None])


def test_stretches_join_up_in_the_solution_and_its_sensitivities(decaying):
    (solved, t, exact), step = decaying, 1e-6
    u = solved({"D": 0.5 + step * np.array([0, 1, 0]), "a": 2 + step * np.array([0, 0, 1])})
    np.testing.assert_allclose(u[0], exact, atol=1e-5)
    np.testing.assert_allclose((u[1:] - u[0]) / step, [-t * exact, exact / 2], atol=1e-4)


def test_time_limit_ends_a_linear_solve(decaying):
    with deadline.within(0), pytest.raises(deadline.OutOfTimeError):
        decaying[0]({"D": np.array([0.5]), "a": np.array([2.0])})


@pytest.mark.filterwarnings("ignore::sdelearn.SdelearnWarning")
@pytest.mark.slow
def test_batches_give_the_estimate_and_the_error_of_a_joint_fit(monkeypatch):
    x, t = np.linspace(0, 2 * np.pi, 8, endpoint=False), np.arange(1600)[:, None] / 10
    u = np.exp(-0.005 * t) * np.sin(x - t) + np.random.default_rng(0).normal(0, 0.05, (1600, 8))
    options = {"known": "D*u_xx - v*u_x", "terms": "none", "basis": "fourier", "order": 2}
    tables = []
    for numbers in 10**9, 1:
        monkeypatch.setattr(batches, "_MOST_NUMBERS", numbers)
        tables.append(fit({"x": x, "t": t[:, 0], "u": u}, **options).equation().estimates)
    joint, pooled = tables
    assert (abs(pooled["value"] - [0.005, 1]) < 3 * pooled["stderr"]).all()
    assert (abs(pooled["value"] - joint["value"]) < 0.2 * joint["stderr"]).all()
    np.testing.assert_allclose(pooled["stderr"], joint["stderr"], rtol=0.05)


def test_all_phases_end_within_the_time_limit(monkeypatch):
    ticks = count()
    clock = SimpleNamespace(monotonic=lambda: next(ticks) / 100)
    monkeypatch.setattr(deadline, "time", clock)
    monkeypatch.setattr(timetable, "time", clock)
    table, ends = timetable.Timetable(20), []
    for phase in table.fitting, table.closing:
        with phase():
            while not deadline.passed():
                pass
        ends.append(table.elapsed)
    assert [table.last_step, *ends] == pytest.approx([16, 18, 19], abs=0.1)
