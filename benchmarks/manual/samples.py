"""Write the manual's data files, each with noise in every reading.

plume.csv is a puff of tracer in a river, with c_t = -VELOCITY c_x + DIFFUSIVITY c_xx.
soil.csv is a logger's record of five thermometers, with T_t = CONDUCTION T_xx.
column.csv is the outlet curve of a soil column, with u_t = DISPERSION u_xx - SEEPAGE u_x.
pulse.csv is that of a column with stagnant water, which trades tracer at the rate EXCHANGE.
Run `python -m benchmarks.manual.samples`.
"""

import numpy as np
from scipy.special import erfc, erfcx

from benchmarks.workspace import ROOT
from sdelearn import atomic

VELOCITY = 0.5  # m/s
DIFFUSIVITY = 0.4  # m²/s
DISPERSION, SEEPAGE = 0.8, 2.0  # cm²/h and cm/h
EXCHANGE, STAGNANT = 0.15, 0.25  # 1/h, and stagnant over mobile water
PEAK = 10.0  # mg/L, at the start
CENTRE = 15.0  # m, at the start
WIDTH = 2.5  # m, the standard deviation at the start
NOISE = 0.01  # mg/L
CONDUCTION = 18.0  # cm²/h
DEPTHS = np.array([2, 5, 10, 20, 35])  # cm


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


def logger() -> str:
    """A day's wave and slower weather, which sink into deep soil."""
    hours, u = np.arange(8 * 24 + 1)[:, None], 14.0
    for period, height, phase in (12, 1.2, 1.0), (24, 6.0, -2.4), (67, 1.5, 0.4), (150, 2.5, 2.0):
        w = 2 * np.pi / period
        depth = DEPTHS * np.sqrt(w / (2 * CONDUCTION))
        u = u + height * np.exp(-depth) * np.sin(w * hours - depth + phase)
    u = u + np.random.default_rng(0).normal(0, 0.05, np.shape(u))
    stamps = np.datetime64("2024-05-01T00:00") + hours[:, 0].astype("m8[h]")
    cells = [[f"{value:.2f}" for value in row] for row in u]
    cells[50][2] = cells[51][2] = cells[90][0] = "NAN"
    titles = ["TIMESTAMP", *(f"T_{depth}cm (°C)" for depth in DEPTHS)]
    rows = [[str(stamp).replace("T", " "), *row] for stamp, row in zip(stamps, cells, strict=True)]
    return "".join(",".join(row) + "\n" for row in [titles, *rows])


def column() -> str:
    """A step in the flux at the inlet of a long column, 20 cm down."""
    t, x, v, d = np.arange(1, 81) / 4, 20.0, SEEPAGE, DISPERSION
    a, b = ((x + sign * v * t) / (2 * np.sqrt(d * t)) for sign in (-1, 1))
    tail = v * np.sqrt(t / (np.pi * d)) - (1 + v * x / d + v * v * t / d) / 2 * erfcx(b)
    u = erfc(a) / 2 + np.exp(-a * a) * tail + np.random.default_rng(0).normal(0, 0.01, len(t))
    rows = (f"{time:g},{x:g},{value:.3f}\n" for time, value in zip(t, u, strict=True))
    return "time (h),x (cm),concentration\n" + "".join(rows)


def pulse() -> str:
    """Four hours of tracer at the inlet, 20 cm down, by inverting its Laplace transform."""
    t, p = np.arange(1, 81) / 2, 0.02 + 2j * np.pi * np.arange(4000) / 800
    delayed = p * (1 + STAGNANT * EXCHANGE / (p + EXCHANGE))
    root = (SEEPAGE - np.sqrt(SEEPAGE**2 + 4 * DISPERSION * delayed)) / (2 * DISPERSION)
    transform = (1 - np.exp(-4 * p)) / p * np.exp(20 * root)
    u = np.trapezoid((transform * np.exp(p * t[:, None])).real, p.imag) / np.pi
    u += np.random.default_rng(1).normal(0, 0.004, len(t))
    rows = (f"{time:g},20,{value:.3f}\n" for time, value in zip(t, u, strict=True))
    return "time (h),x (cm),concentration\n" + "".join(rows)


if __name__ == "__main__":
    for name, made in {"plume": table, "soil": logger, "column": column, "pulse": pulse}.items():
        atomic.write(ROOT / "data" / f"{name}.csv", made())
