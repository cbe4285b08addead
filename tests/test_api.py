"""`sdelearn.fit` on the user's own data."""

import json
from pathlib import Path

import numpy as np
import pytest
from lightning import Trainer

import sdelearn

X, T = np.linspace(-7, 10, 120), np.linspace(0, 3, 31)
QUICK = {"trainer": {"max_epochs": 4, "logger": False}, "verbose": False}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def distance(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("dynamics", ["network", "operator"])
def test_results_do_not_depend_on_units(plume, dynamics):
    forecasts = []
    for length, duration, amplitude in (1, 1, 1), (1e-6, 1e6, 3e4):
        x, t, u = length * X, duration * T, amplitude * plume(X, T)
        model = sdelearn.fit({"x": x, "t": t, "u": u}, dynamics=dynamics, **QUICK)
        forecasts.append(model.forecast(u[0], x, t) / amplitude)
    assert distance(forecasts[0], plume(X, T)) < 2e-2
    assert distance(*forecasts) < 1e-5


def test_snapshots_after_train_until_have_no_say(plume):
    forecasts = []
    for corruption in (1, 5):
        u = plume(X, T) * np.where(T > 2.001, corruption, 1)[:, None]
        model = sdelearn.fit({"x": X, "t": T, "u": u}, train_until=np.float64(2), **QUICK)
        forecasts.append(model.forecast(u[0], X, T))
    np.testing.assert_array_equal(*forecasts)


def test_coupled_and_complex_fields_travel_as_a_dict(plume):
    fields = {"u": plume(X, T), "psi": plume(X, T, width=2.0) * np.exp(1j * T)[:, None]}
    observations = sdelearn.read({"x": X, "t": T, **fields}, fields="u,psi")
    model = sdelearn.fit(observations, **QUICK)
    found = model.forecast({name: values[0] for name, values in fields.items()}, X, T)
    assert max(distance(found[name], fields[name]) for name in fields) < 1e-2


def test_bounded_model_refuses_points_outside_its_domain():
    x = np.linspace(2, 3, 40)
    u = np.exp(-T[:, None]) * np.sin(np.pi * (x - 2)) + x
    model = sdelearn.fit({"x": x, "t": T, "u": u}, dynamics="network", **QUICK)
    with pytest.raises(sdelearn.InputError, match="domain from 2 to 3"):
        model.forecast(u[0], x, T, at=[2.5, 3.5])


@pytest.mark.parametrize("length", [1e-200, 1e200])
def test_lengths_that_overflow_are_refused(plume, length):
    with pytest.raises(sdelearn.InputError, match="other units"):
        sdelearn.fit({"x": length * X, "t": T, "u": plume(X, T)})


def test_field_of_zeros_is_refused():
    with pytest.raises(sdelearn.InputError, match="zero everywhere"):
        sdelearn.fit({"x": X, "t": T, "u": np.zeros((len(T), len(X)))})


def test_unknown_option_is_named(plume):
    with pytest.raises(sdelearn.InputError, match="no option 'ordre'"):
        sdelearn.fit({"x": X, "t": T, "u": plume(X, T)}, ordre=5)


def test_options_take_their_natural_forms(plume):
    trainer = Trainer(max_epochs=2, enable_progress_bar=False)
    options = {"terms": ["library"], "basis": ("hermite",), "order": np.int64(9)}
    data = {"x": X, "t": T, "u": plume(X, T)}
    model = sdelearn.fit(data, trainer=trainer, verbose=False, cache_dir=Path("states"), **options)
    assert float(model.equation().rhs["u"].coeff("u_xx")) == pytest.approx(0.25, 1e-5)
    (folder,) = Path("lightning_logs").iterdir()
    assert {"config.yaml", "metrics.json", "findings.npz"} <= {p.name for p in folder.iterdir()}
    assert "terms: library\n" in (folder / "config.yaml").read_text()
    with pytest.raises(sdelearn.InputError, match="not been used"):
        sdelearn.fit(data, trainer=trainer)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"terms": 3}, "--model.terms must be text"),
        ({"width": 2.5}, "--model.width must be a whole number"),
        ({"resnet": "no"}, "true or false"),
        ({"train_until": "late"}, "--data.train_until must be a number"),
        ({"seed": 0.5}, "seed"),
        ({"trainer": "quick"}, "dict of --trainer flags"),
        ({"trainer": {"max_epoch": 3}}, "max_epoch"),
        ({"trainer": {"max_time": -1}}, "max_time"),
    ],
)
def test_other_forms_are_refused(plume, option, message):
    with pytest.raises(sdelearn.InputError, match=message):
        sdelearn.fit({"x": X, "t": T, "u": plume(X, T)}, **option)


def test_equation_warns_of_an_unfamiliar_start(plume):
    model = sdelearn.fit({"x": X, "t": T, "u": plume(X, T)}, dynamics="operator", **QUICK)
    with pytest.warns(sdelearn.SdelearnWarning, match="amplitude"):
        model.forecast(50 * plume(X, 0), X, T[:2])


def test_rejected_law_warns_when_it_forecasts(plume):
    model = sdelearn.fit({"x": X, "t": T, "u": plume(X, T)}, known="-k*u", terms="none", **QUICK)
    with pytest.warns(sdelearn.SdelearnWarning, match="Do not rely"):
        model.forecast(plume(X, 0), X, T[:2])


@pytest.mark.parametrize(
    ("name", "flags", "target"),
    [
        ("burgers.mat", ["--data.train_until=5"], 1e-2),
        ("dye_spot.npy", ["--data.axes=x,y,t", "--data.train_until=14"], 0.16),
    ],
)
@pytest.mark.slow
def test_public_file_is_forecast(command, public_data, name, flags, target):
    command("fit", "--data.path", public_data / name, *flags, "--trainer.logger=false")
    results = json.loads(Path("lightning_logs/version_0/metrics.json").read_text())
    assert results["test/relative_l2"] < target
