"""Other learners, each as a stream of ever better forecasters within a time budget.

A forecaster maps initial states (trajectory, x) to the later ones (trajectory, time, x). Whatever
is selected is selected on validation data.
"""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from tasks import relative_error

Forecaster = Callable[[np.ndarray], np.ndarray]


def fno(train: np.ndarray, val: np.ndarray, deadline: float) -> Iterator[Forecaster]:
    """neuraloperator's FNO, from the initial state to all later ones at once."""
    import torch
    from neuralop.models import FNO

    scale = float(train.std())
    network = FNO((min(train.shape[-1], 24),), 1, train.shape[1] - 1, hidden_channels=24)
    data = torch.as_tensor(train / scale, dtype=torch.float32)

    def loss() -> torch.Tensor:
        batch = data[torch.randint(len(data), (32,))]
        errors = (network(batch[:, :1]) - batch[:, 1:]).norm(dim=-1)
        return (errors / batch[:, 1:].norm(dim=-1)).mean()

    def forecast(weights: dict, start: np.ndarray) -> np.ndarray:
        inputs = torch.as_tensor(start[:, None] / scale, dtype=torch.float32)
        return scale * torch.func.functional_call(network, weights, inputs).numpy()

    return _improving(val, (partial(forecast, w) for w in _adam(network, loss, deadline, 1e-2)))


def convolutional(
    train: np.ndarray, val: np.ndarray, deadline: float, every: int
) -> Iterator[Forecaster]:
    """The paper's convolutional learner: seven layers of 40 channels that take one fine step.

    `train` is finely spaced in time; `val` and forecasts keep `every` so many steps.
    """
    import torch
    from torch import nn

    sizes = [1, *[40] * 6, 1]
    layers = [nn.Conv1d(a, b, 5, padding=2, padding_mode="circular") for a, b in pairwise(sizes)]
    network = nn.Sequential(*[part for layer in layers for part in (layer, nn.ELU())][:-1])
    scale, pace = float(train.std()), float(np.diff(train, axis=1).std())
    states = torch.as_tensor(train[:, :-1] / scale, dtype=torch.float32).flatten(0, 1)[:, None]
    changes = torch.as_tensor(np.diff(train, axis=1) / pace, dtype=torch.float32).flatten(0, 1)[
        :, None
    ]

    def loss() -> torch.Tensor:
        batch = torch.randint(len(states), (16,))
        return (network(states[batch]) - changes[batch]).square().mean()

    def forecast(weights: dict, start: np.ndarray) -> np.ndarray:
        path = [torch.as_tensor(start[:, None], dtype=torch.float32)]
        for _ in range(every * (val.shape[1] - 1)):
            path.append(
                path[-1] + pace * torch.func.functional_call(network, weights, path[-1] / scale)
            )
        return torch.cat(path[every::every], 1).numpy()

    # A rollout takes hundreds of steps, so only the final weights are tried.
    yield partial(forecast, [*_adam(network, loss, deadline, 3e-3)][-1])


def opinf(train: np.ndarray, val: np.ndarray, deadline: float) -> Iterator[Forecaster]:
    """opinf's discrete-time models, searched over degree, rank and regularisation."""
    import opinf as library

    basis = library.basis.PODBasis(num_vectors=min(16, train.shape[-1]))
    modes = basis.fit(train.reshape(-1, train.shape[-1]).T).entries

    def forecast(model: object, vectors: np.ndarray, start: np.ndarray) -> np.ndarray:
        path = [vectors.T @ start.T]
        with np.errstate(all="ignore"):
            for _ in range(train.shape[1] - 1):
                path.append(
                    sum(
                        operator.apply(path[-1]) if n else operator.entries[:, None]
                        for n, operator in enumerate(model.operators)
                    )
                )
        return (vectors @ np.stack(path[1:])).transpose(2, 0, 1)

    def candidates() -> Iterator[Forecaster]:
        forms = [
            ("cA", 16),
            *product(["cAH"], range(4, 17, 2)),
            *product(["cAHG"], (4, 6, 8, 10, 12)),
        ]
        for (form, rank), ridge in product(forms, (1e-8, 1e-6, 1e-4, 1e-2)):
            if time.time() > deadline:
                return
            vectors = modes[:, :rank]
            before, after = (
                part.reshape(-1, part.shape[-1]) @ vectors for part in (train[:, :-1], train[:, 1:])
            )
            model = library.models.DiscreteModel(form, solver=library.lstsq.L2Solver(ridge))
            yield partial(forecast, model.fit(before.T, after.T), vectors)

    return _improving(val, candidates())


def _adam(network: Any, loss: Callable[[], Any], deadline: float, rate: float) -> Iterator[dict]:
    """Weights at twelve moments of a warm-up and cosine schedule that ends at the deadline."""
    import torch

    optimizer, start, reports = torch.optim.Adam(network.parameters()), time.time(), 1
    while reports <= 12:
        progress = (time.time() - start) / max(deadline - start, 1.0)
        optimizer.param_groups[0]["lr"] = rate * min(
            20 * progress, math.cos(min(progress, 1) * math.pi / 2) ** 2
        )
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()
        if progress >= reports / 12:
            reports += 1
            yield {name: weight.detach().clone() for name, weight in network.named_parameters()}


def _improving(val: np.ndarray, forecasters: Iterator[Forecaster]) -> Iterator[Forecaster]:
    best = math.inf
    for forecaster in forecasters:
        with np.errstate(all="ignore"):
            error = relative_error(forecaster(val[:, 0]), val[:, 1:])
        if error < best:
            best = error
            yield forecaster
