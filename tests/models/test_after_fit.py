"""simulate, compare, plan and save, on both routes and as commands."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdelearn
from benchmarks.stated.inference import DECAYING, PLAIN, curve, fit, read
from sdelearn import InputError
from sdelearn.calibration.assessment import assess
from sdelearn.discovery import complete
from sdelearn.experiment import Statement
from sdelearn.models.stated import StatedModel

pytestmark = pytest.mark.filterwarnings("ignore:::lightning.*")

COLUMN = {"known": PLAIN, "boundary": "u = 1 at x = 0; u = 0 at x = inf", "initial": "u = 0"}
WHERE = pd.DataFrame({"note": [*"abcd"], "t": [2, 0.5, 1, 1], "x": [1.5, 0.4, 1, 1]}, [7, 3, 5, 1])


def slopes(t, x, d, v):
    return (
        np.c_[curve(t, x, d + 1e-7, v), curve(t, x, d, v + 1e-7)] / 1e-7
        - curve(t, x, d, v)[:, None] / 1e-7
    )


@pytest.fixture(scope="module")
def table():
    return read(np.random.default_rng(2), 120, 0.02, 0, 1, 0.04, 1.0)


@pytest.fixture(scope="module")
def saved(table, tmp_path_factory):
    root = tmp_path_factory.mktemp("saved")
    fit(table, derived="alpha = D/v").save(root / "plain.ckpt")
    fit(table[::-1], DECAYING).save(root / "decaying.ckpt")
    return root


@pytest.fixture(scope="module")
def column(saved):
    return sdelearn.load(saved / "plain.ckpt")


def test_simulation_keeps_the_rows_and_is_the_closed_form(column, table):
    t, x, own = WHERE.t.to_numpy(), WHERE.x.to_numpy(), column.equation().estimates
    found, (d, v) = column.simulate(WHERE), own.value[:2]
    pd.testing.assert_frame_equal(found[WHERE.columns], WHERE)
    np.testing.assert_allclose(found.model, curve(t, x, d, v), atol=2e-4)
    covariance = column.equation().correlation.to_numpy() * np.outer(own.stderr[:2], own.stderr[:2])
    variances = (slopes(t, x, d, v) @ covariance * slopes(t, x, d, v)).sum(1)
    quantile = ((own.high - own.value) / own.stderr)[:2].max()
    np.testing.assert_allclose(found.high - found.model, quantile * np.sqrt(variances), 0.02)
    np.testing.assert_allclose(
        column.simulate(WHERE, {"v": 0.7}).model, curve(t, x, d, 0.7), atol=2e-4
    )


def test_simulation_needs_no_fit_whatever_the_size_of_the_field():
    tiny = COLUMN | {"boundary": "u = 1e-12 at x = 0; u = 0 at x = inf", "terms": "none"}
    found = sdelearn.simulate(WHERE, {"D": 0.1, "v": 0.8}, **tiny)
    assert [*found] == [*WHERE, "model"]
    np.testing.assert_allclose(1e12 * found.model, curve(WHERE.t, WHERE.x, 0.1, 0.8), atol=1e-6)


def test_simulation_gives_each_run_its_constant_and_its_input():
    where = pd.DataFrame({"run": ["b10", "b2"] * 3, "t": np.repeat([0, 1, 2], 2), "q": [3, 1] * 3})
    law = {"known": "q - k[run]*u", "initial": "u = 0", "inputs": "q"}
    found, k = sdelearn.simulate(where, {"k": 2, "k[0]": 1}, **law), np.tile([2, 1], 3)
    np.testing.assert_allclose(found.model, where.q / k * (1 - np.exp(-k * where.t)), atol=1e-6)


def test_plan_is_the_linear_error_with_all_samples(column, table):
    own, t = column.equation().estimates, table.t.to_numpy()
    first, more = (slopes(t, x, *own.value[:2]) for x in (1, 0.3))
    before, after = (np.linalg.inv(j.T @ j).diagonal() for j in (first, np.r_[first, more]))
    planned = column.plan(pd.DataFrame({"t": t, "x": 0.3}))
    np.testing.assert_allclose(planned.stderr[:2] / own.stderr[:2], np.sqrt(after / before), 0.01)
    np.testing.assert_allclose(column.plan(table).stderr, own.stderr / np.sqrt(2), 0.01)


def test_probes_keep_their_offsets_and_a_new_one_pays_for_its_own(table):
    data = sdelearn.read(table.assign(u=table.u + 0.3))
    *_, last = complete(
        Statement(**COLUMN, observed="u + offset[x]"), data.trajectories, data.labels
    )
    model, early = StatedModel(assess(last)), pd.DataFrame({"t": 0.05, "x": [1, 1.1]})
    np.testing.assert_allclose(model.simulate(early).model, [0.3, 0], atol=0.01)
    before, lone = model.equation().estimates.stderr, pd.DataFrame({"t": [1.0] * 50})
    assert model.plan(lone.assign(x=1.0)).stderr.v < 0.7 * before.v
    np.testing.assert_allclose(model.plan(lone.assign(x=1.1)).stderr, before, 1e-3)


def test_comparison_is_a_bic_for_white_noise(column, saved, table):
    other = sdelearn.load(saved / "decaying.ckpt")
    ranking = sdelearn.compare({"decaying": other, "plain": column})
    squares = [
        np.square(curve(table.t, 1, *m.equation().constants.values()) - table.u).sum()
        for m in (other, column)
    ]
    assert [*ranking.index] == ["plain", "decaying"]
    assert ranking.score.decaying == pytest.approx(
        120 * np.log(squares[0] / squares[1]) + np.log(120), abs=0.3
    )
    assert ranking.weight.plain == pytest.approx(1 / (1 + np.exp(-ranking.score.decaying / 2)))


def test_correlated_noise_does_not_pass_for_a_term():
    table = read(np.random.default_rng(5), 120, 0.02, 0.9, 1, 0.04, 1.0)
    models = {law: fit(table, law) for law in (DECAYING, PLAIN)}
    levels = [model.result.levels[0] for model in models.values()]
    assert 240 * np.log(levels[1] / levels[0]) > np.log(120)  # a plain BIC would be fooled
    assert sdelearn.compare(models).index[0] == PLAIN
    with pytest.raises(InputError, match="different samples"):
        sdelearn.compare(models | {"other": fit(table[1:])})


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    """Waves that diffuse and decay, on a grid that is dense enough for a basis."""
    t, x = (own.ravel() for own in np.meshgrid(np.linspace(0, 2, 11), np.arange(24) * np.pi / 12))
    root, noise = tmp_path_factory.mktemp("ring"), np.random.default_rng(0).normal(0, 0.01, len(t))
    table = pd.DataFrame({"t (s)": t, "x (m)": x, "u": waves(t, x, 0.2, 0.5) + noise})
    options = {"terms": "none", "verbose": False, "cache_dir": root}
    options["trainer"] = {"default_root_dir": root, "logger": False}
    sdelearn.fit(table, known="D*u_xx - k*u", derived="L = sqrt(D/k)", **options).save(
        root / "a.ckpt"
    )
    other = sdelearn.fit(table, known="D*u_xx", boundary="periodic", priors="D = 1 +- 9", **options)
    return table, sdelearn.load(root / "a.ckpt"), other


def waves(t, x, d, k):
    return sum(np.exp(-(d * n * n + k) * t) * np.sin(n * x + n) for n in (1, 2, 3))


def test_law_in_a_basis_has_all_of_it_too(ring):
    table, model, other = ring
    assert isinstance(other, StatedModel)
    assert not isinstance(model, StatedModel)
    equation = model.equation()
    own, rho = equation.estimates, equation.correlation.D.k
    d, k = own.stderr[:2] / own.value[:2]
    assert pytest.approx(own.value.L / 2 * np.sqrt(d * d + k * k - 2 * rho * d * k)) == own.stderr.L
    assert (own.unit.L, equation.latex) == ("m", "u_{t} = D u_{xx} - k u")
    assert [*sdelearn.compare({"diffusion": other, "decay": model}).index] == ["decay", "diffusion"]
    np.testing.assert_allclose(model.plan(table).stderr, own.stderr / np.sqrt(2), 0.02)
    found = model.simulate(WHERE, {"k": 0.1})
    truth = waves(WHERE.t, WHERE.x, 0.2, 0.1)
    np.testing.assert_allclose(found.model, truth, atol=0.015)
    assert (found.high - found.low).between(0.002, 0.05).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.simulate(WHERE, {"K": 1}), "no constant 'K'. The constants are"),
        (lambda m: m.simulate(WHERE, {"D": np.nan}), "finite number"),
        (lambda m: m.simulate(WHERE, [1, 2]), "by name"),
        (lambda m: m.simulate(WHERE, {"D": -1}), "ill-posed"),
        (lambda m: m.simulate(WHERE.assign(t=-1)), "starts at t = 0"),
        (lambda m: m.simulate(WHERE.assign(x=-1)), "beyond an end"),
        (lambda m: m.plan(WHERE.assign(x="deep")), "Row 1 .* no number for 'x'"),
        (lambda m: m.plan(WHERE[:0]), "no rows"),
        (lambda m: m.plan(WHERE[["t"]]), "give a table of t, x"),
        (lambda m: m.plan(None), "give a table"),
        (lambda m: m.save("data.csv"), "ends in .ckpt"),
        (lambda m: sdelearn.compare([m, m]), "by name"),
        (lambda m: sdelearn.compare({"a": m, "b": "b.ckpt"}), "'b' is a str"),
        (lambda m: sdelearn.simulate(WHERE, {"D": 1}, **COLUMN), "constants 'v' have no value"),
        (
            lambda m: sdelearn.simulate(WHERE, {}, known="u_xx", initial="u = 0"),
            "condition at each",
        ),
        (lambda m: sdelearn.simulate(WHERE, {}, **COLUMN | {"initial": None}), "--model.initial"),
        (lambda m: sdelearn.simulate(WHERE, {}, law="u_xx"), "no option 'law'"),
    ],
)
def test_bad_input_is_refused(column, call, message):
    with pytest.raises(InputError, match=message):
        call(column)


def test_network_has_no_constants(trained, column):
    network = sdelearn.load(trained / "checkpoints" / "best.ckpt")
    for call in network.simulate, network.plan, lambda _: sdelearn.compare({1: column, 2: network}):
        with pytest.raises(InputError, match="dynamics operator"):
            call(WHERE)
    assert network._repr_html_().startswith("<pre>&lt;LearnedModel")


def test_notebook_shows_users_text_as_text(column):
    equation, hostile = column.equation(), "<script>"
    first = replace(equation._estimates[0], unit=hostile)
    page = replace(equation, _estimates=(first,), _doubts=(hostile,))._repr_html_()
    assert (page.count("&lt;script&gt;"), hostile in page) == (2, False)
    assert equation._repr_latex_() == "$u_{t} = D u_{xx} - v u_{x}$"


def test_commands(command, saved, column):
    plain = f"--ckpt_path={saved / 'plain.ckpt'}"
    WHERE.assign(note="=1+1").to_csv("where.csv", index=False)
    command("simulate", plain, "--data.path=where.csv", "--constants=v=0.7", "--output=a.csv")
    found = pd.read_csv("a.csv")
    np.testing.assert_allclose(found.model, column.simulate(WHERE, {"v": 0.7}).model)
    assert found.note[0] == "'=1+1"
    flags = (f"--model.{name}={text}" for name, text in COLUMN.items())
    printed = command("simulate", *flags, "--constants=D=0.1, v=1", "--times=1", "--points=1")
    assert float(printed.split(",")[-1]) == pytest.approx(curve(1, 1, 0.1, 1), 1e-5)

    command("compare", f"@b={saved}/decaying.ckpt", f"a={saved}/plain.ckpt", "--output=c.csv")
    assert [*pd.read_csv("c.csv").fit] == ["a", "'@b"]

    # Slopes grow with the distance, and are largest while the front passes.
    advice = command("plan", plain, "--times=1,2", "--points=0.5")
    assert "best next probe is at x = 1," in advice
    assert all(0.6 < float(t) < 1.4 for t in advice.split("t = ")[-1].rstrip(".\n").split(","))
    assert "with your samples" in advice

    for arguments, message in {
        ("test", plain): "holds a model alone",
        ("simulate", plain, "--data.path=where.csv", "--output=where.csv"): "would overwrite",
        ("simulate", "--times=1"): "Give either",
        ("compare", saved / "plain.ckpt"): "two fits",
        ("plan", plain, "--times=1"): "--points for x",
    }.items():
        with pytest.raises(SystemExit, match=message):
            command(*arguments)
    assert Path("where.csv").read_text().startswith("note,t,x\n")
