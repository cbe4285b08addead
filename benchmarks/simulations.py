"""Problems with known laws, from exact solutions and from solvers that are not sdelearn's."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import sdelearn

Constants = dict[str, complex]
Random = np.random.Generator


def fit(data: Any, callbacks: Sequence[Any] = (), **options: Any) -> sdelearn.LearnedModel:
    """With default settings, but without figures or files."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        trainer = {"default_root_dir": folder, "logger": False, "callbacks": list(callbacks)}
        return sdelearn.fit(data, verbose=False, cache_dir=folder, trainer=trainer, **options)


def constants_of(equation: Any) -> Constants:
    terms = sympy.Add.make_args(sympy.expand(equation.rhs["u"], power_exp=False))
    pairs = [term.as_independent(*term.free_symbols, as_Add=False) for term in terms]
    return {str(factors): complex(constant) for constant, factors in pairs}


def plume(x: np.ndarray, t: np.ndarray, speed: float, spread: float, *start: float) -> np.ndarray:
    """The solution of u_t = −speed u_x + spread u_xx from a Gaussian (height, centre, width)."""
    height, centre, width = start or (1.0, 0.0, 1.0)
    variance = width**2 + 2 * spread * t[:, None]
    distance = x - centre - speed * t[:, None]
    return height * width / np.sqrt(variance) * np.exp(-(distance**2) / (2 * variance))


def _white(u: np.ndarray, random: Random) -> np.ndarray:
    return u + 0.03 * random.standard_normal(u.shape)


def _drifting(u: np.ndarray, random: Random) -> np.ndarray:
    kicks = random.standard_normal((len(u) + 50, u.shape[1]))
    return u + 0.03 * lfilter([0.6], [1, -0.8], kicks, axis=0)[50:]


def _blurred(u: np.ndarray, random: Random) -> np.ndarray:
    kicks = random.standard_normal((len(u), u.shape[1] + 20))
    return u + 0.07 * gaussian_filter1d(kicks, 1.5)[:, 10:-10]


def _counted(u: np.ndarray, random: Random) -> np.ndarray:
    return random.poisson(100 * u) / 100


def _glitchy(u: np.ndarray, random: Random) -> np.ndarray:
    return _white(u, random) + (random.random(u.shape) < 0.02) * random.uniform(-4, 4, u.shape)


NOISES: dict[str, Callable[[np.ndarray, Random], np.ndarray]] = {
    "white": _white,
    "time-correlated": _drifting,
    "blurred": _blurred,
    "Poisson": _counted,
    "glitchy": _glitchy,
}


@dataclass(frozen=True)
class Problem:
    """`law` is None where it is no sum of the library's terms. A function of `argument` may then
    stand in for the term that the library lacks, if there is such an argument."""

    name: str
    data: dict[str, np.ndarray]
    law: Constants | None
    noise: float
    argument: str


# By name: the constants' ranges, and whether the library has all of the terms.
_LAWS: dict[str, tuple[dict[str, tuple[float, float]], bool]] = {
    "drift": ({"u_x": (-1.2, -0.5), "u_xx": (0.1, 0.3)}, True),
    "decay": ({"u": (-0.8, -0.4), "u_xx": (0.1, 0.3)}, True),
    "Burgers": ({"u*u_x": (-1.5, -0.8), "u_xx": (0.15, 0.3)}, True),
    "Fisher": ({"u": (0.8, 1.2), "u**2": (-1.5, -1), "u_xx": (0.1, 0.2)}, True),
    "Allen–Cahn": ({"u": (0.8, 1.2), "u**3": (-1.5, -1), "u_xx": (0.1, 0.2)}, True),
    "sine": ({"sin(5*u)": (0.5, 1), "u_xx": (0.1, 0.2)}, False),
    "patchy": ({"u*cos(3*x)": (0.7, 1.2), "u_xx": (0.1, 0.2)}, False),
    "creep": ({"u_x/sqrt(0.05 + u_x**2)*u_x": (0.4, 0.8), "u_xx": (0.1, 0.2)}, False),
}
_ARGUMENTS = {"sine": "u", "patchy": "x"}
_DOMAINS = ("ring", "line", "sealed", "cold")


def random_problem(seed: int, measured: bool = False) -> Problem:
    """A random law, domain, start, noise and units; if `measured`, perhaps a level and offsets."""
    random = np.random.default_rng(seed)
    name, domain = list(_LAWS)[seed % len(_LAWS)], _DOMAINS[seed // len(_LAWS) % len(_DOMAINS)]
    ranges, expressible = _LAWS[name]
    law = {term: random.uniform(*limits) for term, limits in ranges.items()}
    t = np.linspace(0, 2, 41)
    x, u = _solved(law, domain, name == "Fisher", t, random)
    noise = float(random.choice([0, 0.01, 0.05, 0.1, 0.2, 0.5, 1]))
    u = u + noise * u.std() * random.standard_normal(u.shape)
    length, duration, height = 10.0 ** random.uniform(-3, 3, 3)
    level, offsets = random.choice([0, 0, 2, 273.15]), random.choice([0, 0, 0, 0.05])
    level, offsets = level * measured, offsets * measured
    u = u + level + offsets * u.std() * random.standard_normal(len(x))
    if expressible and level:
        side = sum(c * sympy.sympify(term) for term, c in law.items()).subs("u", f"u - {level}")
        law = {str(term): float(c) for term, c in side.expand().as_coefficients_dict().items()}

    def rescaled(term: str) -> float:
        derivatives, degree = term.count("x"), sympy.total_degree(sympy.sympify(term))
        return law[term] * length**derivatives * height ** (1 - int(degree)) / duration

    truth: Constants | None = {term: rescaled(term) for term in law} if expressible else None
    data = {"x": length * x, "t": duration * t, "u": height * u}
    about = f"{name} on a {domain} domain" + f", level {level:g}" * bool(level)
    about += ", with offsets" * bool(offsets)
    return Problem(about, data, truth, noise, _ARGUMENTS.get(name, ""))


def _solved(
    law: dict[str, float], domain: str, positive: bool, t: np.ndarray, random: Random
) -> tuple[np.ndarray, np.ndarray]:
    """By Fourier series on a ring or a long one, and by fine differences between walls."""
    rate = sympy.lambdify(
        ["x", "u", "u_x", "u_xx"], sum(c * sympy.sympify(k) for k, c in law.items())
    )
    waves, sizes = np.arange(1, 5)[:, None], random.standard_normal((4, 1))
    sizes = np.sign(sizes) * random.uniform(0.5, 1, (4, 1)) / waves**0.5
    if domain in ("ring", "line"):
        x = np.arange(96) * np.pi / 48 if domain == "ring" else np.arange(-96, 96) * np.pi / 24
        start = (sizes * np.sin(waves * x + random.uniform(0, 7, (4, 1)))).sum(0)
        if domain == "line":
            start = np.exp(-(x**2)) + 0.5 * np.exp(-2 * (x - random.uniform(1, 2)) ** 2)
        k = 2j * np.pi * np.fft.rfftfreq(len(x), x[1] - x[0])

        def change(_: float, u: np.ndarray) -> np.ndarray:
            return rate(x, u, *np.fft.irfft(np.array([k, k * k]) * np.fft.rfft(u)))

        kept, options = slice(None) if domain == "ring" else slice(36, -24), {"method": "DOP853"}
    else:
        x, sign = np.linspace(0, 2 * np.pi, 561), 1 if domain == "sealed" else -1
        start = (sizes * (np.cos if sign > 0 else np.sin)(waves * x / 2 * (1 + (waves > 2)))).sum(0)
        h, positive = x[1], positive and sign > 0
        start = start**2 if "u**2" in law and sign < 0 else start

        def change(_: float, u: np.ndarray) -> np.ndarray:
            p = np.r_[sign * u[1], u, sign * u[-2]]
            inside = rate(x, u, (p[2:] - p[:-2]) / (2 * h), np.diff(p, 2) / h**2)
            return inside * np.r_[sign > 0, np.ones(len(x) - 2), sign > 0]

        kept, options = slice(None, None, 7), {"method": "LSODA", "lband": 1, "uband": 1}
    start = start / abs(start).max()
    start = 0.35 + 0.3 * start if positive and domain != "line" else start
    path = solve_ivp(change, t[[0, -1]], start, t_eval=t, rtol=1e-9, atol=1e-11, **options)
    return x[kept], path.y.T[:, kept]
