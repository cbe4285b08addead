"""Profiles, comparisons and plans over many draws, against SciPy and against the truth.

    python -m benchmarks.stated.inference [DRAWS [FIRST_SEED [STUDY ...]]]

A step of tracer enters a column and may decay there. The readings come from the closed form.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import sdelearn
from benchmarks.pages import publish
from benchmarks.stated.coverage import noise
from sdelearn.calibration import Calibration
from sdelearn.calibration.assessment import assess
from sdelearn.discovery import complete
from sdelearn.experiment import Statement
from sdelearn.inference.options import InferenceOptions
from sdelearn.models.stated import StatedModel

PLAIN, DECAYING = "D*u_xx - v*u_x", "D*u_xx - v*u_x - k*u"
Rows = Iterator[tuple[str, str]]


def curve(t: np.ndarray, x: float, d: float, v: float, k: float = 0.0) -> np.ndarray:
    """Ogata and Banks's solution, with decay."""
    w = np.sqrt(v * v + 4 * k * d)
    a, b = ((x + sign * w * t) / (2 * np.sqrt(d * t)) for sign in (-1, 1))
    return np.exp((v - w) * x / 2 / d) * (special.erfc(a) + np.exp(-a * a) * special.erfcx(b)) / 2


def read(
    rng: np.random.Generator, count: int, level: float, rho: float, x: float, *truth: float
) -> pd.DataFrame:
    t = np.linspace(3 / count, 3, count)
    return pd.DataFrame(
        {"t": t, "x": x, "u": curve(t, x, *truth) + level * noise(rng, t.shape, rho)}
    )


def steps(table: pd.DataFrame, law: str = PLAIN, **asked: str) -> Iterator[Calibration]:
    """Those of `sdelearn.fit`, with no Trainer and no files. The last holds the profiles."""
    data, statement = (
        sdelearn.read(table),
        Statement(law, "u = 1 at x = 0; u = 0 at x = inf", "u = 0"),
    )
    return complete(
        statement,
        data.trajectories,
        data.labels,
        inference_options=InferenceOptions(**asked),
    )


def fit(table: pd.DataFrame, law: str = PLAIN, **asked: str) -> StatedModel:
    *_, last = steps(table, law, **asked)
    return StatedModel(assess(last))


def by_scipy(table: pd.DataFrame, prior: tuple[float, float]) -> dict[str, float]:
    t, u = table.t.to_numpy(), table.u.to_numpy()
    (d, v), covariance = optimize.curve_fit(lambda t, d, v: curve(t, 1, d, v), t, u, (0.04, 1))
    least, freedom = np.square(curve(t, 1, d, v) - u).sum(), len(t) - 2
    gradient, errors = np.array([1 / v, -d / v**2]), np.sqrt(covariance.diagonal())

    def excess(held: float) -> float:
        best = optimize.least_squares(lambda v: curve(t, 1, held, v[0]) - u, [v])
        return (2 * best.cost / least - 1) * freedom - stats.t.ppf(0.975, freedom) ** 2

    def with_prior(p: np.ndarray) -> np.ndarray:
        return np.r_[(curve(t, 1, *p) - u) / np.sqrt(least / freedom), (p[0] - prior[0]) / prior[1]]

    both = optimize.least_squares(with_prior, (d, v))
    return {
        "correlation": covariance[0, 1] / errors.prod(),
        "error of D/v": np.sqrt(gradient @ covariance @ gradient),
        "D with a prior": both.x[0],
        "error of D with a prior": np.sqrt(np.linalg.inv(both.jac.T @ both.jac)[0, 0]),
        "lower reach of D's profile": d - optimize.brentq(excess, d / 10, d),
        "upper reach of D's profile": optimize.brentq(excess, d, 10 * d) - d,
    }


def agreement(seeds: range) -> Rows:
    misses = defaultdict(list)
    for rng in map(np.random.default_rng, seeds):
        d, v = rng.uniform(0.03, 0.08), rng.uniform(0.8, 1.2)
        table, prior = read(rng, 300, 0.05, 0, 1, d, v), (d * rng.normal(1, 0.05), 0.05 * d)
        equation = fit(table, derived="alpha = D/v", intervals="profile").equation()
        own = equation.estimates
        both = fit(table, priors="D = {} +- {}".format(*prior)).equation().estimates
        ours = equation.correlation.D.v, own.stderr.alpha, both.value.D, both.stderr.D
        ours += own.value.D - own.low.D, own.high.D - own.value.D
        for (name, theirs), one in zip(by_scipy(table, prior).items(), ours, strict=True):
            misses[name].append(abs(one / theirs - 1))
    for name, own in misses.items():
        within = np.mean(np.less(own, 0.05))
        yield (
            f"{name}, against SciPy",
            f"median miss {np.median(own):.1%}; within 5% in {within:.0%}",
        )


def profiles(seeds: range) -> Rows:
    for rho, level in (0.0, 0.15), (0.6, 0.1):
        held, negative, costs = defaultdict(list), [], []
        for rng in map(np.random.default_rng, seeds):
            d, v = rng.uniform(0.02, 0.06), rng.uniform(0.8, 1.2)
            table, start = read(rng, 40, level, rho, 1, d, v), time.process_time()
            own = [(step, time.process_time()) for step in steps(table, intervals="profile")]
            costs.append((own[-1][1] - own[-2][1]) / (own[-2][1] - start))
            profiled = assess(own[-1][0]).estimates[0]
            for kind, one in ("profile", profiled), ("linear", replace(profiled, limits=None)):
                held[kind].append(one.interval[0] <= d <= one.interval[1])
            negative.append(profiled.reach > profiled.value)
        yield (
            f"intervals that hold a poorly determined D, correlation {rho:g}",
            f"profile {np.mean(held['profile']):.0%}; linear {np.mean(held['linear']):.0%}, "
            f"of which {np.mean(negative):.0%} reach below 0",
        )
        yield (
            "CPU time of both constants' profiles over that of their fit",
            f"median {np.median(costs):.1f}; most {max(costs):.1f}",
        )


def comparisons(seeds: range) -> Rows:
    for rho in 0.0, 0.8:
        right = defaultdict(list)
        for rng in map(np.random.default_rng, seeds):
            d, v = rng.uniform(0.02, 0.06), rng.uniform(0.8, 1.2)
            for law, k in (PLAIN, 0.0), (DECAYING, 0.05):
                table = read(rng, 120, 0.02, rho, 1, d, v, k)
                ranking = sdelearn.compare({one: fit(table, one) for one in (PLAIN, DECAYING)})
                right[law].append(ranking.index[0] == law)
        yield (
            f"`compare` picks the true law, correlation {rho:g}",
            f"{np.mean(right[PLAIN]):.0%} without; {np.mean(right[DECAYING]):.0%} with decay",
        )


def plans(seeds: range) -> Rows:
    """With twice the draws, since a hundred measure a scatter only to 7%."""
    seeds = range(seeds.start, seeds.stop + len(seeds))
    for rho in 0.0, 0.8:
        planned, refitted = [], []
        for rng in map(np.random.default_rng, seeds):
            first, more = (read(rng, 120, 0.02, rho, x, 0.04, 1) for x in (0.5, 1.5))
            if len(planned) <= len(refitted) // 8:
                planned.append(fit(first, intervals="linear").plan(more[["t", "x"]]).stderr)
            refitted.append(fit(pd.concat([first, more]), intervals="linear").equation().constants)
        ratios = pd.DataFrame(planned).median() / pd.DataFrame(refitted).std()
        yield (
            f"errors planned for a second probe over the scatter of refits, correlation {rho:g}",
            ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items()),
        )


STUDIES: dict[str, Callable[[range], Rows]] = {
    study.__name__: study for study in (agreement, profiles, comparisons, plans)
}


def main(draws: str = "100", first: str = "9000", *names: str) -> None:
    rows = []
    for name in names or STUDIES:
        for row in STUDIES[name](range(int(first), int(first) + int(draws))):
            print(row, file=sys.stderr, flush=True)
            rows.append(row)
    if not names:
        publish("inference", ["what is measured", "result"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
