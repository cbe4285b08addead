"""The Jacobian of shooting residuals in the parameters, for Gauss–Newton steps.

Residuals are compressed to a few rows a window by probes, so that JᵀJ is the Gauss–Newton matrix
exactly when the rows fit the budget, and in expectation when they do not.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.estimation.shooting import Shooting
from sdelearn.spectral import State

MAX_COLUMNS = 1600  # parameters per step; its cost grows with their square
MAX_ROWS = 5000  # budget of rows in the compressed Jacobian
_MAX_WORK = 40_000_000  # numbers that all the backward passes of a step may touch, per solver stage


@dataclass(frozen=True)
class Linearisation:
    """A shooting loss with its gradient and its compressed Jacobian.

    Attributes:
        columns: which entries of the parameter vector the Jacobian and the gradient are for.
        probes: map a change of the predicted states to a change of the rows; None for an
            equation, whose steps need no correction for curvature.
    """

    loss: Tensor
    gradient: Float[Tensor, " column"]
    jacobian: Float[Tensor, "row column"]
    columns: Int[Tensor, " column"]
    predicted: Float[Tensor, "window time entry"]
    probes: Float[Tensor, "window probe time entry"] | None = None

    def remainder(self, predicted: State, step: Tensor) -> Float[Tensor, " column"]:
        """Jᵀ of the part of the rows' change under `step` that the Jacobian missed."""
        assert self.probes is not None
        change = torch.einsum("wpte,wte->pw", self.probes, predicted.to_vector() - self.predicted)
        return self.jacobian.T @ (change.flatten() - self.jacobian @ step)


def assign(module: nn.Module, vector: Tensor) -> None:
    """Copy a parameter vector into a module, in place."""
    parameters = list(module.parameters())
    with torch.no_grad():
        for parameter, part in zip(
            parameters, vector.split([p.numel() for p in parameters]), strict=True
        ):
            parameter.copy_(part.view_as(parameter))


def by_differences(shooting: Shooting) -> Linearisation:
    """Linearise by finite differences, one solve per parameter, as suits a few constants."""
    dynamics = shooting.dynamics
    start = parameters_to_vector(dynamics.parameters()).detach()
    predicted = shooting.predict()
    loss = shooting.total(predicted)
    slopes = torch.autograd.grad(loss / 2, list(dynamics.parameters()), materialize_grads=True)
    gradient = parameters_to_vector(slopes)
    base = predicted.to_vector().detach()
    changes = []
    with torch.no_grad():
        for index, size in enumerate(1e-7 * start.abs().clamp(min=1e-3)):
            moved = start.clone()
            moved[index] += size
            assign(dynamics, moved)
            changes.append((shooting.predict().to_vector() - base) / size)
        assign(dynamics, start)
        rows = shooting.residuals(torch.stack(changes, 2).flatten(0, 1))
    jacobian = rows.movedim(2, -1).flatten(0, -2)
    return Linearisation(loss.detach(), gradient, jacobian, torch.arange(len(start)), base)


def by_layers(
    shooting: Shooting,
    head_only: bool,
    ranks: int,
    shared: torch.Generator,
    most_rows: int = MAX_ROWS,
) -> Linearisation:
    """Linearise a network by one backward pass per probe, for all windows and weights at once.

    Windows are independent, so a linear layer's Jacobian for each is the sum, over the solver's
    calls to it, of the outer product of its input and its output's gradient.
    """
    dynamics = shooting.dynamics
    assert isinstance(dynamics, NetworkDynamics)
    neurons = _choose_neurons(dynamics, head_only, shared)
    with _recording(list(neurons)) as calls:
        predicted = shooting.predict()
    vector = predicted.to_vector()
    loss = shooting.total(predicted)
    outputs = [output for records in calls.values() for _, output in records]
    inputs = {
        layer: _with_bias([given for given, _ in records]) for layer, records in calls.items()
    }

    def pull_back(cotangent: Tensor) -> Float[Tensor, "window column"]:
        gradients = iter(torch.autograd.grad(vector, outputs, cotangent, retain_graph=True))
        blocks = []
        for layer, chosen in neurons.items():
            signal = torch.stack([next(gradients) for _ in calls[layer]], 1).flatten(1, -2)
            blocks.append((signal[..., chosen].mT @ inputs[layer]).flatten(1))
        return torch.cat(blocks, 1)

    whole = vector.detach().requires_grad_()
    (slope,) = torch.autograd.grad(shooting.total(predicted.from_vector(whole)) / 2, whole)
    work = dynamics.footprint * shooting.solver.substeps * (shooting.windows.times.shape[1] - 1)
    rows = min(most_rows, _MAX_WORK // work)
    probes = _probes(shooting, dynamics.coordinates.directions(), rows // ranks)
    jacobian = torch.cat([pull_back(probe) for probe in probes.unbind(1)])
    columns = _columns(dynamics, neurons)
    return Linearisation(
        loss.detach(), pull_back(slope).sum(0), jacobian, columns, vector.detach(), probes
    )


def _probes(
    shooting: Shooting, directions: Float[Tensor, "direction entry"], budget: int
) -> Float[Tensor, "window probe time entry"]:
    rows = shooting.residuals(directions[None])
    windows, times, size = rows.shape[:3]
    values, vectors = torch.linalg.eigh(rows @ rows.mT)
    root = (vectors * values.clamp(min=0).sqrt()[..., None, :]).mT
    count = min(times * size, max(1, budget // windows))
    draws = torch.Generator().manual_seed(shooting.seed)
    noise = torch.randn(windows, times * size, count, generator=draws, dtype=rows.dtype)
    mixing = torch.linalg.qr(noise.to(rows)).Q * math.sqrt(times * size / count)
    return torch.einsum("wtrp,wtrd->wptd", mixing.unflatten(1, (times, size)), root) @ directions


def _choose_neurons(
    dynamics: NetworkDynamics, head_only: bool, draws: torch.Generator
) -> dict[nn.Linear, Tensor]:
    """The neurons that a step moves: all if they fit, else random ones, the head's first."""
    head = dynamics.perceptron.head
    hidden = (
        [] if head_only else [m for m in dynamics.perceptron.hidden if isinstance(m, nn.Linear)]
    )
    room = MAX_COLUMNS
    neurons = {}
    for layers in ([head], hidden):
        total = sum(layer.out_features * (layer.in_features + 1) for layer in layers)
        share = min(1.0, max(room, MAX_COLUMNS // 4) / max(total, 1))
        for layer in layers:
            count = max(1, int(share * layer.out_features))
            neurons[layer] = (
                torch.randperm(layer.out_features, generator=draws)[:count].sort().values
            )
        room -= int(share * total)
    return neurons


def _columns(dynamics: NetworkDynamics, neurons: dict[nn.Linear, Tensor]) -> Tensor:
    parameters = list(dynamics.parameters())
    sizes = [parameter.numel() for parameter in parameters]
    places: dict[Tensor, Tensor] = dict(
        zip(parameters, torch.arange(sum(sizes)).split(sizes), strict=True)
    )
    blocks = [
        torch.column_stack([places[layer.weight].view_as(layer.weight), places[layer.bias]])[chosen]
        for layer, chosen in neurons.items()
    ]
    return torch.cat([block.flatten() for block in blocks])


def _with_bias(inputs: list[Tensor]) -> Float[Tensor, "window call input"]:
    return nn.functional.pad(torch.stack(inputs, 1).flatten(1, -2), (0, 1), value=1.0)


@contextmanager
def _recording(layers: list[nn.Linear]) -> Iterator[dict[nn.Module, list[tuple[Tensor, Tensor]]]]:
    calls: dict[nn.Module, list[tuple[Tensor, Tensor]]] = {layer: [] for layer in layers}

    def record(layer: nn.Module, given: tuple[Tensor], output: Tensor) -> None:
        calls[layer].append((given[0].detach(), output))

    hooks = [layer.register_forward_hook(record) for layer in layers]
    try:
        yield calls
    finally:
        for hook in hooks:
            hook.remove()
