"""How often the 95% intervals of stated experiments hold the truth.

    python -m benchmarks.stated.coverage [DRAWS [FIRST_SEED]]

Each draw has its own constants and noise. The readings come from closed forms.
"""

import sys
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import signal, special

import sdelearn
from benchmarks.pages import publish
from sdelearn.calibration.assessment import assess
from sdelearn.discovery import complete
from sdelearn.experiment import Statement

Draw = tuple[pd.DataFrame, Statement, dict[str, float]]


def noise(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> np.ndarray:
    white = rng.standard_normal(shape)
    white[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], white, axis=0)


def outlet_curve(rng: np.random.Generator, correlation: float) -> Draw:
    """A step enters a column, and is read 120 times at one depth (Ogata and Banks, 1961)."""
    v, d, t = rng.uniform(0.8, 1.2), rng.uniform(0.02, 0.06), np.linspace(0.025, 3, 120)
    a, b = ((1 + sign * v * t) / (2 * np.sqrt(d * t)) for sign in (-1, 1))
    u = (special.erfc(a) + np.exp(-a * a) * special.erfcx(b)) / 2
    table = pd.DataFrame({"t": t, "x": 1.0, "u": u + 0.02 * noise(rng, u.shape, correlation)})
    statement = Statement("D*u_xx - v*u_x", "u = 1 at x = 0; u = 0 at x = inf", "u = 0")
    return table, statement, {"D": d, "v": v}


def probes_with_offsets(rng: np.random.Generator, correlation: float) -> Draw:
    """Two waves of heat enter a streambed. Five noisy probes are read 200 times."""
    v, d, offsets = rng.uniform(-0.1, 0.2), rng.uniform(0.1, 0.2), 0.1 * rng.standard_normal(3)
    t, x = np.linspace(0, 20, 200), np.linspace(0, 1, 5)
    u = np.zeros((len(t), len(x))) + np.r_[0, offsets, 0]
    for frequency, height in (0.7, 1.0), (1.9, 0.5):
        rate = (v - np.sqrt(v * v + 4j * frequency * d)) / (2 * d)
        u += height * np.exp(1j * (frequency * t[:, None] + rng.uniform(0, 7)) + rate * x).real
    u += 0.02 * noise(rng, u.shape, correlation)
    table = pd.DataFrame({"t": t.repeat(len(x)), "x": np.tile(x, len(t)), "u": u.ravel()})
    statement = Statement("D*u_xx - v*u_x", observed="u + offset[x]")
    return table, statement, {"D": d, "v": v, "offset[0.5]": offsets[1]}


def main(draws: int = 100, first: int = 9000) -> None:
    rows = []
    for make in outlet_curve, probes_with_offsets:
        for correlation in 0.0, 0.8:
            held, explained = defaultdict(list), 0
            for seed in range(first, first + draws):
                table, statement, truth = make(np.random.default_rng(seed), correlation)
                data = sdelearn.read(table)
                *_, last = complete(statement, data.trajectories, data.labels)
                result = assess(last)
                explained += result.verdict.status == "explains"
                for one in (one for one in result.estimates if one.name in truth):
                    held[one.name].append(one.interval[0] <= truth[one.name] <= one.interval[1])
            shares = ", ".join(f"{name} {np.mean(own):.0%}" for name, own in held.items())
            rows.append(
                [
                    make.__name__.replace("_", " "),
                    f"{correlation:g}",
                    shares,
                    f"{explained / draws:.0%}",
                ]
            )
            print(rows[-1], file=sys.stderr, flush=True)
    publish("coverage", ["experiment", "correlation", "intervals that hold", "`explains`"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
