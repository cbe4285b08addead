"""Write data/plume.csv: a puff of tracer in a river, as a row of probes would log it.

The concentration obeys c_t = -VELOCITY c_x + DIFFUSIVITY c_xx, and each reading has noise.
Run `python benchmarks/make_sample.py`.
"""

from pathlib import Path

import numpy as np

from sdelearn import atomic

VELOCITY = 0.5  # m/s
DIFFUSIVITY = 0.4  # m²/s
PEAK = 10.0  # mg/L, at the start
CENTRE = 15.0  # m, at the start
WIDTH = 2.5  # m, the standard deviation at the start
NOISE = 0.01  # mg/L


def concentration(t: np.ndarray, x: np.ndarray) -> np.ndarray:
    variance = WIDTH**2 + 2 * DIFFUSIVITY * t
    return (
        PEAK
        * WIDTH
        / np.sqrt(variance)
        * np.exp(-((x - CENTRE - VELOCITY * t) ** 2) / (2 * variance))
    )


def table() -> str:
    t, x = np.meshgrid(np.linspace(0, 30, 31), np.linspace(0, 60, 81), indexing="ij")
    c = concentration(t, x) + np.random.default_rng(0).normal(0, NOISE, t.shape)
    rows = (f"{t:g},{x:g},{c:.4f}\n" for t, x, c in zip(t.flat, x.flat, c.flat, strict=True))
    return "time (s),x (m),concentration (mg/L)\n" + "".join(rows)


if __name__ == "__main__":
    atomic.write(Path(__file__).parent.parent / "data" / "plume.csv", table())
