"""Other learners, each as a stream of ever better forecasters within a budget of CPU time.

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

from benchmarks.forecasts.tasks import relative_error

# torch is imported where it is used, so that opinf is not charged for loading it.
Forecaster = Callable[[np.ndarray], np.ndarray]


def fno(train: np.ndarray, val: np.ndarray, deadline: float) -> Iterator[Forecaster]:
    """neuraloperator's FNO, which learns the change from one snapshot to the next.

    On validation data that did as well as giving all later snapshots at once, or twice as well.
    """
    from neuralop.models import FNO

    stepper = _Stepper(FNO((min(train.shape[-1], 24),), 1, 1, hidden_channels=24), train)
    weights = _adam(stepper.network, stepper.loss, deadline, 1e-2)
    return _improving(val, (partial(stepper.forecast, w, 1) for w in weights))


def convolutional(train: np.ndarray, deadline: float, every: int) -> Forecaster:
    """The paper's convolutional learner: seven layers of 40 channels that take one fine step.

    `train` is finely spaced in time; forecasts keep `every` so many steps.
    """
    from torch import nn

    sizes = [1, *[40] * 6, 1]
    layers = [nn.Conv1d(a, b, 5, padding=2, padding_mode="circular") for a, b in pairwise(sizes)]
    network = nn.Sequential(*[part for layer in layers for part in (layer, nn.ELU())][:-1])
    stepper = _Stepper(network, train)
    *_, weights = _adam(network, stepper.loss, deadline, 3e-3)
    return partial(stepper.forecast, weights, every)


class _Stepper:
    """A network from a standardised snapshot to the standardised change until the next one."""

    def __init__(self, network: Any, train: np.ndarray) -> None:
        import torch

        self.network, self.steps = network, train.shape[1] - 1
        self.scale, self.pace = float(train.std()), float(np.diff(train, axis=1).std())
        self.before, self.after = (
            torch.as_tensor(part).float().flatten(0, 1)[:, None]
            for part in (train[:, :-1], train[:, 1:])
        )

    def loss(self) -> Any:
        import torch

        batch = torch.randint(len(self.before), (32,))
        before, after = self.before[batch], self.after[batch]
        error = self.pace * self.network(before / self.scale) - (after - before)
        return (error.norm(dim=-1) / after.norm(dim=-1)).mean()

    def forecast(self, weights: dict, every: int, start: np.ndarray) -> np.ndarray:
        import torch

        path = [torch.as_tensor(start[:, None]).float()]
        for _ in range(self.steps):
            change = torch.func.functional_call(self.network, weights, path[-1] / self.scale)
            path.append(path[-1] + self.pace * change)
        return torch.cat(path[every::every], 1).numpy()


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
            if time.process_time() > deadline:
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

    optimizer, start, reports = torch.optim.Adam(network.parameters()), time.process_time(), 1
    while reports <= 12:
        progress = (time.process_time() - start) / max(deadline - start, 1.0)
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
