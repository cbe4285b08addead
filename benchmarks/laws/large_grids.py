"""Default fits of simulations on large periodic grids: their accuracy, time and memory.

    python -m benchmarks.laws.large_grids [PROBLEM ...]

The data come from the integrating-factor Runge–Kutta method, on a finer grid for a nonlinear law.
"""

import argparse
import math
import multiprocessing
import resource
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import fft

from benchmarks.exam.problems import Generated
from benchmarks.exam.scoring import parse, worst_error
from benchmarks.exam.with_sdelearn import results
from benchmarks.pages import publish, scientific
from benchmarks.workspace import ROOT

CACHE = ROOT / "data" / "cache" / "large_grids"


@dataclass(frozen=True)
class Semilinear(Generated):
    """u_t = symbol(wavenumbers) u + reaction(u), for each field."""

    symbol: Callable[..., list[np.ndarray]] = field(repr=False)
    reaction: Callable[..., list[np.ndarray]] | None = field(default=None, repr=False)
    substeps: int = 1

    def solve(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        finer, rank = 2 if self.reaction else 1, len(self.shape) - 1
        x = np.linspace(0, self.length, finer * self.shape[1], endpoint=False)
        axes, grid = range(1, rank + 1), (len(x),) * rank
        numbers = [*[fft.fftfreq(len(x), x[1])] * (rank - 1), fft.rfftfreq(len(x), x[1])]
        h = self.times[1] / self.substeps
        half = np.exp(h / 2 * np.array(self.symbol(*np.ix_(*(2 * np.pi * n for n in numbers)))))

        def rate(waves: np.ndarray) -> Any:
            return (
                fft.rfftn(self.reaction(*fft.irfftn(waves, grid, axes)), grid, axes)
                if self.reaction
                else 0
            )

        waves, path = fft.rfftn(self.start(seed, x), grid, axes), []
        for _ in self.times:
            path.append(
                fft.irfftn(waves, grid, axes)[(..., *[slice(None, None, finer)] * rank)].copy()
            )
            for _ in range(self.substeps):
                a = half * rate(waves)
                b = rate((middle := half * waves) + h / 2 * a)
                c = rate(middle + h / 2 * b)
                d = rate(half * (middle + h * c))
                waves = half * (middle + h / 6 * (a + 2 * b + 2 * c)) + h / 6 * d
        return x[::finer], np.stack(path, 1)

    def error(self, seed: int, values: np.ndarray) -> float:
        return math.nan


# fmt: off
_ALLEN_CAHN = Semilinear(
    "u_t = 0.001*(u_xx + u_yy) + u - u**3", 2 * np.pi, 7.8, (40, 256, 256),
    lambda k, m: [-0.001 * (k**2 + m**2)], lambda u: [u - u * u * u], 4, waves=8,
)
PROBLEMS = {
    # A quarter of the area, with fronts as many points wide.
    "allen_cahn_128": replace(_ALLEN_CAHN, length=np.pi, shape=(40, 128, 128), waves=4),
    "allen_cahn_256": _ALLEN_CAHN,
    "gray_scott_256": Semilinear(
        "u_t = 2e-5*(u_xx + u_yy) + 0.04 - 0.04*u - u*v**2; "
        "v_t = 1e-5*(v_xx + v_yy) - 0.1*v + u*v**2",
        2.0, 390, (40, 256, 256),
        lambda k, m: [-2e-5 * (k**2 + m**2) - 0.04, -1e-5 * (k**2 + m**2) - 0.1],
        lambda u, v: [0.04 - u * v * v, u * v * v], 8, starts=((0.7, 0.3), (0.15, 0.15)), waves=12,
    ),
    "advection_diffusion_64": Semilinear(
        "u_t = -0.6*u_x + 0.3*u_y - 0.4*u_z + 0.01*(u_xx + u_yy + u_zz)",
        2 * np.pi, 1.95, (40, 64, 64, 64),
        lambda k, m, n: [1j * (-0.6 * k + 0.3 * m - 0.4 * n) - 0.01 * (k**2 + m**2 + n**2)],
        waves=24,
    ),
}
# fmt: on


def measure(name: str) -> list[str]:
    warnings.simplefilter("ignore")
    problem, found = PROBLEMS[name], dict[str, Any]()
    data, truth = problem.load(CACHE), parse(problem.law)
    for news in results(data.train, data, truth):
        found |= news
    error = worst_error(parse(found["law"]) if "law" in found else {}, truth)
    return [
        name.rsplit("_", 1)[0],
        " × ".join(map(str, problem.shape[1:])),
        found["status"],
        scientific(error) if math.isfinite(error) else "wrong terms",
        scientific(found["forecast"]),
        f"{found['seconds']:.0f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help=f"all, or some of {', '.join(PROBLEMS)}")
    chosen = parser.parse_args().problems
    if unknown := [name for name in chosen if name not in PROBLEMS]:
        parser.error(f"there is no problem {unknown[0]!r}; --help lists them")
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(measure, chosen or PROBLEMS, chunksize=1)
    header = ["problem", "points", "status", "worst constant", "forecast", "CPU s", "peak GB"]
    publish("none" if chosen else "large grids", header, rows)


if __name__ == "__main__":
    main()
