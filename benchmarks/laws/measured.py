"""Public measurements, beside a SciPy fit of each one's textbook law.

    python -m benchmarks.laws.measured [NAME ...]

Both fit the same early snapshots, and forecast the rest. docs/explanation/sources.md names the
files; set SDELEARN_PUBLIC_DATA. The table is published when every set has been run.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.interpolate import make_interp_spline
from scipy.optimize import least_squares
from scipy.signal import lsim

from benchmarks.pages import publish
from benchmarks.simulations import fit
from benchmarks.workspace import PUBLIC_DATA
from sdelearn import LearnedModel


@dataclass(frozen=True)
class Experiment:
    """`solve` forecasts one run (t, x) from its first row, and from any driven edges."""

    runs: np.ndarray
    t: np.ndarray
    x: np.ndarray
    fitted: int
    law: str
    solve: Callable[..., np.ndarray]
    guess: dict[str, float]
    driven: bool = False

    @property
    def early(self) -> xr.Dataset:
        data = xr.Dataset({"u": (("trajectory", "t", "x"), self.runs)}, {"t": self.t, "x": self.x})
        return data.isel(t=slice(self.fitted))

    def forecast(self, model: LearnedModel, u: np.ndarray, t: np.ndarray) -> np.ndarray:
        return model.forecast(
            u[0], self.x, t, boundary=(u[:, 0], u[:, -1]) if self.driven else None
        )

    def error(self, forecast: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        later, inside = slice(self.fitted - 1, None), slice(1, -1) if self.driven else slice(None)
        errors = [forecast(u[later], self.t[later]) - u[later] for u in self.runs]
        return float(np.sqrt(np.nanmean(np.square(errors)[:, 1:, inside])))


def conduct(u: np.ndarray, t: np.ndarray, x: np.ndarray, D: float) -> np.ndarray:
    """Finite differences on 1 cm, with edges that are linear between readings."""
    u, z = (
        pd.DataFrame(u).interpolate(limit_direction="both").to_numpy(),
        np.arange(x[0], x[-1] + 1),
    )
    bend = D * np.diff(np.eye(len(z)), 2, 0)
    seen = np.eye(len(z))[np.searchsorted(z, x)]
    system = bend[:, 1:-1], bend[:, [0, -1]], seen[:, 1:-1], seen[:, [0, -1]]
    return lsim(system, u[:, [0, -1]], t - t[0], np.interp(z, x, u[0])[1:-1])[1]


def invade(u: np.ndarray, t: np.ndarray, x: np.ndarray, D: float, r: float, K: float) -> np.ndarray:
    """Finite volumes, with no flux through the outer faces."""

    def rate(_: float, cells: np.ndarray) -> np.ndarray:
        flux = np.r_[0, -D * np.diff(cells) / np.diff(x), 0]
        return r * cells * (1 - cells / K) - np.diff(flux) / (x[1] - x[0])

    return solve_ivp(rate, (t[0], t[-1]), u[0], t_eval=t, rtol=1e-7, atol=1e-12).y.T


def disperse(
    u: np.ndarray, t: np.ndarray, x: np.ndarray, c: float, a: float, b: float, k: float
) -> np.ndarray:
    """Fourier modes with an integrating factor, on a ring three times as long."""
    size = 3 * len(x)
    w = 2 * np.pi * np.fft.rfftfreq(size, x[1] - x[0])
    w = 1j * w[w < 2]
    linear, start = c * w + b * w**3 - k, np.fft.rfft(u[0], size)[: len(w)]

    def rate(s: float, modes: np.ndarray) -> np.ndarray:
        square = np.fft.irfft(np.exp(linear * s) * modes, size) ** 2
        return np.exp(-linear * s) * a / 2 * w * np.fft.rfft(square)[: len(w)]

    path = solve_ivp(rate, (0, t[-1] - t[0]), start, t_eval=t - t[0], rtol=1e-5, atol=1e-6).y.T
    return np.fft.irfft(np.exp(linear * (t - t[0])[:, None]) * path, size)[:, : len(x)]


def soil() -> Experiment:
    table = pd.read_csv(PUBLIC_DATA / "measured" / "KS_Manhattan_6_SSW.csv", na_values=-9999)
    years = table[(table["LST_DATE"] // 10000).between(2010, 2014)]
    depths = np.array([5, 10, 20, 50, 100])
    u = years[[f"SOIL_TEMP_{depth}_DAILY" for depth in depths]].to_numpy()
    return Experiment(
        u[None], np.arange(len(u)) * 1.0, depths * 1.0, 1096, "D*u_xx", conduct, {"D": 300}, True
    )


def scratch() -> Experiment:
    tables = [
        np.loadtxt(PUBLIC_DATA / "measured" / f"fbs{n}000.csv", delimiter=",") for n in (12, 16, 20)
    ]
    tables[2] = tables[2].T
    runs, law = np.stack([table[1:39, 1:].T for table in tables]), "D*u_xx + r*u*(1 - u/K)"
    guess = {"D": 500, "r": 0.05, "K": 2e-3}
    return Experiment(runs, tables[0][0, 1:], tables[0][1:39, 0], 4, law, invade, guess)


def wave_tank() -> Experiment:
    x, gauges = np.arange(-12, 190, 0.5), []
    for path in sorted((PUBLIC_DATA / "measured" / "wave_tank").iterdir()):
        own = pd.DataFrame(np.loadtxt(path)).groupby(0)[1].mean()
        gauges.append(np.nan_to_num(make_interp_spline(own.index, own, 1)(x, extrapolate=False)))
    law, guess = "c*u_x + a*u*u_x + b*u_xxx - k*u", {"c": -0.01, "a": 1, "b": 1 / 6, "k": 1e-3}
    return Experiment(np.array([gauges]), np.arange(5) * 50.0, x, 4, law, disperse, guess)


def by_scipy(e: Experiment) -> tuple[float, dict[str, float]]:
    def named(shares: np.ndarray) -> dict[str, float]:
        return {name: share * e.guess[name] for name, share in zip(e.guess, shares, strict=True)}

    def residuals(shares: np.ndarray) -> np.ndarray:
        early = e.runs[:, : e.fitted]
        forecasts = [e.solve(u, e.t[: e.fitted], e.x, **named(shares)) for u in early]
        return np.nan_to_num(forecasts - early).ravel() / np.nanstd(early)

    constants = named(least_squares(residuals, np.ones(len(e.guess)), diff_step=1e-3, ftol=1e-5).x)
    return e.error(lambda u, t: e.solve(u, t, e.x, **constants)), constants


def rows(name: str, e: Experiment) -> list[list[str]]:
    least, constants = by_scipy(e)
    values = ", ".join(f"{constant} = {value:.3g}" for constant, value in constants.items())
    found = [[name, "SciPy, from a guess", f"`{e.law}`: {values}", f"{least:.3g}", "1", ""]]
    for how, options in ("law given", {"known": e.law, "terms": "none"}), ("no options", {}):
        start = time.process_time()
        model = fit(e.early, **options)
        seconds = time.process_time() - start
        lines = str(model.equation()).splitlines()
        law = ", ".join(line for line in lines if "±" in line) if options else f"`{lines[0]}`"
        error = e.error(partial(e.forecast, model))
        found.append(
            [
                name,
                f"sdelearn, {how}",
                law,
                f"{error:.3g}",
                f"{error / least:.2f}",
                f"{seconds:.0f}",
            ]
        )
        print(*found[-1], error, model.equation(), sep="\n", flush=True)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sets = {load.__name__.replace("_", " "): load for load in (soil, scratch, wave_tank)}
    chosen = [name.replace("_", " ") for name in sys.argv[1:]] or list(sets)
    table = [row for name in chosen for row in rows(name, sets[name]())]
    header = ["set", "method", "result", "r.m.s. error", "÷ SciPy's", "CPU s"]
    publish("measured" if len(chosen) == len(sets) else "", header, table)
