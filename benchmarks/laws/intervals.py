"""How often 95% intervals hold the truth, under five kinds of noise.

python -m benchmarks.laws.intervals [DRAWS]
"""

import sys
import warnings

import numpy as np
import torch

from benchmarks.pages import publish
from benchmarks.simulations import NOISES, fit, plume
from sdelearn import InputError

X, T = np.linspace(-6, 12, 90), np.linspace(0, 4, 41)
FIRST_SEED = 9000
TRUE = np.array([1.0, 0.2])
NEW = (0.9, 0.5, 1.1)  # the start of the forecast, which the fit never saw


def draw(kind: str, seed: int) -> np.ndarray:
    """Whether each interval holds its constant; the shares of two bands that hold; the errors."""
    random = np.random.default_rng(seed)
    data = {"x": X, "t": T, "u": NOISES[kind](plume(X, T, *TRUE), random)}
    model = fit(data, known="-c*u_x + D*u_xx", terms="none")
    table = model.equation().estimates
    clean = plume(X, T[::10], *TRUE, *NEW)
    start, later = NOISES[kind](clean, random)[0], NOISES[kind](clean, random)
    inside = clean[1:] > 0.05  # elsewhere, any band holds a vanishing field
    shares = []
    for field, noise in (clean, False), (later, True):
        try:
            low, high = model.interval(start, X, T[::10], noise=noise)
        except InputError:  # a start that is refused has no band, so none holds
            low = high = np.full_like(field, np.nan)
        shares.append(((low <= field) & (field <= high))[1:][inside].mean())
    return np.r_[(table["low"] <= TRUE) & (table["high"] >= TRUE), shares, table["stderr"]]


def cramer_rao() -> np.ndarray:
    """Under white noise, for one who knows even that the start is a Gaussian."""
    values = np.r_[TRUE, 1, 0, 1]
    steps = 1e-6 * np.eye(5)
    slopes = [(plume(X, T, *values + h) - plume(X, T, *values - h)).ravel() / 2e-6 for h in steps]
    return 0.03 * np.sqrt(np.linalg.inv(np.inner(slopes, slopes)).diagonal()[:2])


def main(draws: int) -> None:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    rows = []
    for kind in NOISES:
        results = np.array([draw(kind, seed) for seed in range(FIRST_SEED, FIRST_SEED + draws)])
        ratios = np.median(results[:, 4:], 0) / cramer_rao()
        width = ", ".join(f"{ratio:.2f}" for ratio in ratios) if kind == "white" else ""
        rows.append([kind, *(f"{share:.0%}" for share in results[:, :4].mean(0)), width])
        print(rows[-1], flush=True)
    header = ["noise", "c", "D", "the field", "a new measurement", "width ÷ Cramér–Rao"]
    publish("intervals", header, rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
