import numpy as np
import pytest
import sympy
import xarray

import sdelearn


def test_a_grid_of_thousands_of_modes_gives_its_law_and_forecast(tmp_path):
    x, t = np.linspace(0, 2 * np.pi, 128, endpoint=False), np.linspace(0, 0.2, 12)
    k, m = np.ix_(*[np.fft.fftfreq(128, 1 / 128)] * 2)
    growth = np.exp(t[:, None, None] * (-0.3j * k - 0.002 * (k**2 + m**2)))

    def run(seed):
        start = np.fft.fft2(np.random.default_rng(seed).standard_normal((128, 128)))
        return np.fft.ifft2(growth * start * np.exp(-np.hypot(k, m) / 3.6)).real

    data = xarray.Dataset({"u": (("t", "x", "y"), run(0))}, {"t": t, "x": x, "y": x})
    trainer = {"default_root_dir": tmp_path, "logger": False}
    model = sdelearn.fit(data, verbose=False, cache_dir=tmp_path, trainer=trainer)
    terms = sympy.expand(model.equation().rhs["u"]).as_coefficients_dict()
    found = {str(term): float(constant) for term, constant in terms.items()}
    assert found == pytest.approx({"u_x": -0.3, "u_xx": 0.002, "u_yy": 0.002}, rel=1e-5)
    forecast = model.forecast({"u": run(1)[0]}, (x, x), t)
    assert np.allclose(forecast["u"], run(1), atol=1e-5)


def test_a_density_in_four_dimensions_is_fitted_on_a_hyperbolic_cross(tmp_path):
    x, t = np.linspace(-4.5, 4.5, 10), np.linspace(0, 1, 7)[:, None]
    variance = 1 + 0.4 * t
    lines = [np.exp(-((x - v * t) ** 2) / (2 * variance)) / variance**0.5 for v in (0, 0, 0, 0.8)]
    u = np.einsum("ti,tj,tk,tl->tijkl", *lines)
    u += 1e-4 * np.random.default_rng(0).standard_normal(u.shape)
    data = xarray.Dataset({"u": (("t", *"xyzw"), u)}, {"t": t[:, 0], **dict.fromkeys("xyzw", x)})
    law = {"known": "D*(u_xx + u_yy + u_zz + u_ww) - v*u_w", "terms": "none"}
    trainer = {"default_root_dir": tmp_path, "logger": False}
    model = sdelearn.fit(data, hyperbolicity=0, cache_dir=tmp_path, trainer=trainer, **law)
    assert "hermite" in repr(model) and "cross" in repr(model)
    assert model.equation().constants == pytest.approx({"D": 0.2, "v": 0.8}, rel=2e-3)
