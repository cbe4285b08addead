"""Findings of stated experiments, made up from an exact solution."""

import numpy as np

from sdelearn.plots.records import (
    TEST,
    Convergence,
    ExperimentFindings,
    Readings,
    Snapshots,
)


def decay(t, positions):
    return np.exp(-t / 4) * np.cos(positions).prod(-1)


def readings_at(t, positions):
    """Each is 0.01 too high, and the last fifth of the time is tested."""
    model, role = decay(t, positions), np.where(t > 0.8 * t.max(), TEST, 0)
    axes = tuple("xyz"[: positions.shape[1]])
    return Readings("u", 0, "t (s)", axes, t, positions, model + 0.01, model, model / 50, role)


def readings_on(*ticks):
    """On the grid of times and positions."""
    mesh = np.stack(np.meshgrid(*ticks, indexing="ij"), -1).reshape(-1, len(ticks)).astype(float)
    return readings_at(mesh[:, 0], mesh[:, 1:])


def column(*readings):
    t, x = np.linspace(0, 4, 9), np.linspace(0, 3, 7)
    u, path = decay(t[:, None], x[:, None]), np.array([[1, 0], [0.3, 0], [0.25, 0]])
    return ExperimentFindings(
        fields=("u",),
        notes=("Read 18 samples.",),
        symbols={},
        metrics={"test/relative_l2": np.float64(0.02)},
        statement=("u_t = D*u_xx - a*(u - s)", "s_t = a*(u - s)", "u = 0 at x = inf"),
        status="explains",
        remarks=("The noise is white.",),
        constants=("D", "offset[0]"),
        units=("m²/s", ""),
        estimates=np.array([[0.25, 0.0012, 0.2476, 0.2524], [0, 0, 0, 0]]),
        readings=readings or (readings_on(t, [0, 1]),),
        solution=(Snapshots("u", "t (s)", ("x",), t, (x,), u),),
        hidden=(Snapshots("s", "t (s)", ("x",), t, (x,), u / 2),),
        convergence=Convergence(("D", "offset[0]"), path, np.array([90.0, 2, 1])),
    )
