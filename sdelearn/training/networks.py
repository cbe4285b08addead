"""The networks of a run, and what each starts from."""

import math
from collections.abc import Iterable, Sequence

import torch

from sdelearn import deadline
from sdelearn.datamodules import FieldData, FileData
from sdelearn.dynamics.equation.rates import rate_error
from sdelearn.dynamics.network import Architecture, NetworkDynamics
from sdelearn.dynamics.network.coordinates import (
    Coordinates,
    ReducedCoordinates,
    RestingCoordinates,
)
from sdelearn.encoding.series import StateSeries
from sdelearn.estimation.operator_inference import infer_polynomial
from sdelearn.training.schedule import GOOD_ENOUGH

COST_OF_A_RATE = 3  # a network that needs a starting rate must be this much better
_POOR = 0.01  # the error of a first-order start above which a second order in time is tried


def starting_networks(
    data: FieldData, kinds: Sequence[type[Coordinates]], architecture: Architecture, orders: int
) -> dict[str, NetworkDynamics]:
    """The starting networks: one of each kind from zero, and one from the best polynomial.

    A network learns little of what a good polynomial leaves, and from zero it often gets further;
    so for a file both are trained, and one of second order in time if that does far better.
    A built-in problem has one network, which starts from the polynomial only if that is exact.

    Args:
        orders: the highest order in time at which a polynomial could beat the equation.
    """
    space, series = data.encoder.space, data.splits["train"].series
    moving = any(basis.scales for basis in space.bases)

    def untrained(kind: type[Coordinates], second_order: bool = False) -> NetworkDynamics:
        return NetworkDynamics.fit(kind, architecture, space, series, second_order)

    with torch.random.fork_rng(devices=[]), deadline.share(1 / 3):
        torch.manual_seed(data.seed)
        names = ["network", *(f"{kind.name}_network" for kind in kinds[1:])]
        networks = dict(zip(names, map(untrained, kinds), strict=True))
        if moving and ReducedCoordinates in kinds:
            kinds = [RestingCoordinates, *kinds]
        kinds = kinds[::-1]  # the likeliest to be exact come first, which spares the others
        if not isinstance(data, FileData):
            start, _ = _best_start(map(untrained, kinds), series, GOOD_ENOUGH)
            return networks if start is None else {"network": start}
        start, error = _best_start(map(untrained, kinds), series, math.inf)
        if start is not None and start.polynomial is not None:
            networks["quadratic_start" if start.polynomial.squared else "linear_start"] = start
        if orders > 1 and error > _POOR and rate_error(series) < 1:
            with_rates = (untrained(kind, second_order=True) for kind in kinds)
            if (start := _best_start(with_rates, series, error / COST_OF_A_RATE)[0]) is not None:
                networks["second_order_start"] = start
    return networks


def _best_start(
    networks: Iterable[NetworkDynamics], series: StateSeries, error: float
) -> tuple[NetworkDynamics | None, float]:
    """The network with the best polynomial, or None if none beats `error`; and the least error."""
    start = None
    for network in networks:
        found = infer_polynomial(network, network.completed(series), error)
        if found.polynomial is not None:
            start, network.polynomial = network, found.polynomial
        error = found.error
        if start is not None and error < GOOD_ENOUGH:
            break
    return start, error
