"""A right-hand side that the user supplies as an `nn.Module`, on values at the nodes."""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics, boundary, motion
from sdelearn.dynamics.equation.rates import estimate_rates
from sdelearn.dynamics.supplied.adapter import NetAdapter
from sdelearn.dynamics.supplied.nodes import Nodes
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import InputError
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Space, State

_SAMPLED_RUNS, _SAMPLED_STATES = 64, 500  # sample sizes for estimating the scales
_KEPT_PER_NODE = 500  # numbers that backpropagation keeps, as for a small neural operator


class ClosureError(InputError):
    """The user's net that a stored model needs is missing or different; the file is sound."""


MISSING_CLOSURE = (
    "This model is a network of your own, whose code no checkpoint holds. Give the same network "
    "as closure=, or give --config with the file that names its class_path."
)


class SuppliedDynamics(Dynamics):
    """F = known terms + pace × net(fields, inputs), projected on a frame that follows from F.

    The net sees and gives numbers of order one, whatever the user's units.

    Attributes:
        paces: the typical inner rate of each channel.
        ranges: the middle of each input's range in the training data, and half its width.
    """

    name = "module"

    def __init__(
        self,
        net: nn.Module,
        nodes: Nodes,
        paces: Sequence[float],
        ranges: Sequence[Sequence[float]],
        known: EquationDynamics | None = None,
    ) -> None:
        super().__init__()
        self.guest, self.known = NetAdapter(net), known
        self.space, self.nodes = nodes.space, nodes
        self.paces = [float(pace) for pace in paces]
        self.ranges = [[float(middle), float(reach)] for middle, reach in ranges]
        self.least_tolerance = 10 * torch.finfo(self.guest.dtype).eps

    @classmethod
    @torch.no_grad()
    def fit(
        cls, net: nn.Module, space: Space, series: StateSeries, known: EquationDynamics | None
    ) -> Self:
        """Dynamics around a copy of `net`, scaled to the states and inputs of `series`."""
        series = series[:: math.ceil(len(series) / _SAMPLED_RUNS)]
        step = math.ceil(int(series.valid.sum()) / _SAMPLED_STATES)
        some = tuple(index[::step] for index in series.valid.nonzero(as_tuple=True))
        states, rates = series.states[some], estimate_rates(series, space)[some]
        nodes = Nodes.covering(space, states)
        squares = nodes.values(space.to_dense(rates), states.frame).square()
        paces = [float(channel.mean().sqrt()) or 1.0 for channel in squares.unbind(1)]
        ranges = [
            ((one.high + one.low) / 2, (one.high - one.low) / 2 or 1.0)
            for one in series.drive.signals
        ]
        self = cls(_copied(net), nodes, paces, ranges, known)
        self.under(series.drive[some][:2])._try(series.times[some][:2], states[:2])
        return self

    def forward(self, t: Float[Tensor, " batch"], state: State) -> State:
        space, dense = self._laid_out(state)
        rates = self.guest(self._channels(t, state))
        paces = rates.new_tensor(self.paces).view(-1, *[1] * space.dimensions)
        force = self.nodes.project(paces * rates, state.frame)
        drag, moving = motion.follow(space, state, dense, force)
        if (known := self.known) is None:
            return State(space.from_dense(force + drag), moving)
        # The frame's motion and the conditions are linear in F, so the two rates add up.
        kept = boundary.constrain(force + drag, known.conditions, space, known.units)
        own = State(space.from_dense(kept), moving).to_vector()
        return state.from_vector(own + known.under(self.drive)(t, state).to_vector())

    def begin_solve(self, batch: int) -> None:
        self.guest.draw_mask()

    def enter(self, start: State) -> State:
        return start if self.known is None else self.known.enter(start)

    def leave(self, states: State) -> State:
        return states if self.known is None else self.known.leave(states)

    def stiff_part(self, t: Float[Tensor, " batch"], state: State) -> StiffPart | None:
        return None if self.known is None else self.known.under(self.drive).stiff_part(t, state)

    @property
    def footprint(self) -> int:
        known = 0 if self.known is None else self.known.footprint
        return known + _KEPT_PER_NODE * math.prod(self.nodes.shape)

    def to_config(self) -> dict[str, Any]:
        return {
            "space": self.space.to_config(),
            "grids": [grid and list(grid) for grid in self.nodes.grids],
            "paces": self.paces,
            "ranges": self.ranges,
            "known": self.known and self.known.to_config(),
            "shapes": self.guest.shapes(),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], net: nn.Module | None = None) -> Self:
        """Rebuild the dynamics around a copy of `net`, whose code no config holds or names."""
        if net is None:
            raise ClosureError(MISSING_CLOSURE)
        grids = (
            grid and (float(grid[0]), float(grid[1]), int(grid[2])) for grid in config["grids"]
        )
        nodes = Nodes(Space.from_config(config["space"]), tuple(grids))
        known = config["known"] and EquationDynamics.from_config(config["known"])
        self = cls(_copied(net), nodes, config["paces"], config["ranges"], known)
        stored, given = config["shapes"], self.guest.shapes()
        for name in stored | given:
            then, now = stored.get(name, "absent"), given.get(name, "absent")
            if now not in (then, None):
                raise ClosureError(
                    f"The closure is not the network that was trained: its {name:.60} is {now}, "
                    f"and the stored one is {then}. Build it with the same class and arguments."
                )
        return self

    def _laid_out(self, state: State) -> tuple[Space, Float[Tensor, "batch channel *mode"]]:
        """The space of `state` and its dense coefficients; known terms use the full product."""
        inside = state.coefficients.shape[-1] == self.space.size
        space = self.space if inside else Space(self.space.bases)
        return space, space.to_dense(state.coefficients)

    def _channels(self, t: Tensor, state: State) -> Float[Tensor, "batch channel *node"]:
        fields = self.nodes.values(self._laid_out(state)[1], state.frame)
        if not self.ranges:
            return fields
        points = self.nodes.points(state.frame)
        inputs = [
            (self.drive.at(number, t, points, [0] * points.rank) - middle) / reach
            for number, (middle, reach) in enumerate(self.ranges)
        ]
        return torch.cat([fields, *(one.expand_as(fields[:, :1]) for one in inputs)], 1)

    def _try(self, t: Tensor, state: State) -> None:
        """Refuse a net that does not suit the data, before a solver meets it."""
        values = self._channels(t, state)
        wanted = (len(values), len(self.paces), *values.shape[2:])
        contract = (
            f"For these data it must map (batch, {', '.join(map(str, values.shape[1:]))}), the "
            f"fields and then the inputs at the nodes, to real rates (batch, "
            f"{', '.join(map(str, wanted[1:]))}). --data.order sets the number of nodes."
        )
        try:
            rates = self.guest.eval()(values)
        except Exception as error:
            raise InputError(f"The closure failed ({error!s:.200}). {contract}") from error
        if not isinstance(rates, Tensor) or rates.is_complex():
            kind = rates.dtype if isinstance(rates, Tensor) else type(rates).__name__
            raise InputError(f"The closure returned {kind}. {contract}")
        if rates.shape != wanted:
            raise InputError(f"The closure returned the shape {tuple(rates.shape)}. {contract}")
        if not rates.isfinite().all():
            raise InputError("The closure's rates are not finite. Check its starting weights.")


def check_closure(net: object) -> None:
    if not isinstance(net, nn.Module):
        raise ClosureError(
            f"closure must be an instance of torch.nn.Module, not {net!r:.60}. Build the network "
            "first, or name its class_path in a config."
        )


def _copied(net: nn.Module) -> nn.Module:
    check_closure(net)
    try:
        return copy.deepcopy(net).cpu()
    except Exception as error:
        raise ClosureError(
            f"The closure cannot be copied ({error!s:.200}), and its best weights are kept in a "
            "copy. Make copy.deepcopy work on it."
        ) from error
