"""`as_module` beside `forecast` and finite differences, and 64 of its forecasts beside one.

python -m benchmarks.forecasts.as_module
"""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir
from typing import Any

import numpy as np
import torch

import sdelearn
from benchmarks.pages import publish, scientific

T, BATCH, STEP = np.linspace(0, 1, 21), 64, 1e-6
TRAINER = {"logger": False, "max_epochs": 3}


def cases() -> Iterator[tuple[str, dict[str, np.ndarray], np.ndarray, dict[str, Any]]]:
    """A name, the axes, an exact solution at T, and the options of a fit."""
    t, given = T[:, None], {"terms": "none", "dynamics": "operator"}
    x = np.arange(256) * np.pi / 128
    decay = np.exp(-0.2 * t)
    burgers = 0.4 * decay * np.sin(x) / (1.1 + decay * np.cos(x))
    yield "Burgers on a ring", {"x": x}, burgers, given | {"known": "D*u_xx - a*u*u_x"}
    yield "a network for it", {"x": x}, burgers, {"dynamics": "network"}
    x = np.linspace(-8, 10, 181)
    plume = np.exp(-((x - t) ** 2) / (1 + t)) / np.sqrt(1 + t)
    options = given | {"known": "D*u_xx - v*u_x", "basis": "hermite"}
    yield "a plume in a moving frame", {"x": x}, plume, options
    x = np.arange(32) * np.pi / 16
    waves = np.sin(x - t)[..., None] * np.cos(2 * x) * np.exp(-0.5 * t)[..., None]
    options = given | {"known": "D*u_xx + D*u_yy - v*u_x", "basis": "fourier", "axes": "t,x,y"}
    yield "drift on a torus", {"x": x, "y": x}, waves, options
    x = np.linspace(0, np.pi, 65)
    decay = np.exp(-0.2 * t)
    walled = 0.4 * decay * np.sin(x) / (1.5 + decay * np.cos(x))
    options = given | {"known": "D*u_xx - a*u*u_x"}
    yield "Burgers between walls", {"x": x}, walled, options | {"basis": "chebyshev"}
    ends = {"boundary": f"u = 0 at x = 0; u_x = 0.4*exp(-0.2*t)/(exp(-0.2*t) - 1.5) at x = {np.pi}"}
    yield "the same, stated", {"x": x}, walled, options | ends


def seconds(call: Callable[[], Any]) -> float:
    def once() -> float:
        begin = time.process_time()
        call()
        return time.process_time() - begin

    return min(once(), once())


def measure(axes: dict[str, np.ndarray], u: np.ndarray, options: dict[str, Any]) -> list[str]:
    model = sdelearn.fit({**axes, "t": T, "u": u}, trainer=TRAINER, verbose=False, **options)
    x, random = tuple(axes.values()), torch.Generator().manual_seed(0)
    net, start = model.as_module(x), torch.tensor(u[:1], requires_grad=True)
    found = net(start, T)
    agreement = abs(found.detach().numpy() - model.forecast(u[0], x, T)).max() / np.ptp(u)
    weights, direction = (
        torch.randn(one.shape, generator=random).double() for one in (found, start)
    )
    slope = (torch.autograd.grad(found, start, weights)[0] * direction).sum()
    with torch.no_grad():
        change = net(start + STEP * direction, T) - net(start - STEP * direction, T)
        error = abs((weights * change).sum() / (2 * STEP) / slope - 1)
        sizes = torch.linspace(0.7, 1.0, BATCH).view(-1, *[1] * len(x))
        batch = sizes * torch.tensor(u[np.arange(BATCH) % len(T)])
        one, many = seconds(lambda: net(start, T)), seconds(lambda: net(batch, T))
    points = " × ".join(str(len(ticks)) for ticks in x)
    return [points, scientific(agreement), scientific(error), f"{one:.2f}", f"{many / one:.1f}"]


def main() -> None:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        rows = [[name, *measure(*case)] for name, *case in cases()]
    header = [
        "model",
        "points",
        "from `forecast`",
        "of the gradient",
        "one, s",
        f"{BATCH} over one",
    ]
    publish("as_module", header, rows)


if __name__ == "__main__":
    main()
