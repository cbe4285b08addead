"""The right-hand side that evaluates a law in physical space."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, replace
from typing import Any, Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import boundary, motion, stiffness
from sdelearn.dynamics.equation.boundary import Condition
from sdelearn.dynamics.equation.equation import Equation, describe_conditions, right_sides
from sdelearn.dynamics.equation.fields import Fields, as_channels
from sdelearn.dynamics.equation.parts import PARTS, Part
from sdelearn.dynamics.equation.profiles import Profile, profiles
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.types import Labels
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Points, Space, State
from sdelearn.spectral.space import along_axes
from sdelearn.symbolic.parser import parse
from sdelearn.symbolic.terms import Law, Names, Summand, Term


class EquationDynamics(Dynamics):
    """F = fixed terms + Σ constant × summand + parts, projected on a frame that follows from F.

    Attributes:
        constants: those of the summands, in units of `scales`, which makes them of order one.
        rest: log β and x₀ of each axis, which place the ends of bounded ones.
        substeps: fixed steps between two snapshots that the data it came from need.
    """

    name = "operator"
    scales: Float[Tensor, " summand"]

    def __init__(
        self,
        space: Space,
        units: Units,
        law: Law,
        rest: Sequence[Sequence[float]],
        parts: Sequence[Part] = (),
        conditions: Sequence[Condition] = (),
    ) -> None:
        super().__init__()
        self.space, self.units, self.law = space, units, law
        self.rest = [list(map(float, part)) for part in rest]
        self.parts = nn.ModuleList(parts)
        self.conditions = tuple(conditions)
        self.substeps, self.verdict = 4, Verdict()
        self.constants = nn.Parameter(torch.zeros(len(law.summands), dtype=torch.float64))
        self.register_buffer("scales", torch.ones(len(law.summands), dtype=torch.float64))

        # Products of more fields need more nodes to stay clear of aliasing.
        degrees = [sum(f.is_local + 3 * bool(f.argument) for f in t.factors) for t in self.terms()]
        self._oversampling = 2.0 if parts else min(2.0, (1 + max([1, *degrees])) / 2)

    @property
    def footprint(self) -> int:
        """F is formed at the nodes, and backpropagation keeps each product and each unit."""
        nodes = math.prod(self._oversampling * (size + 1) for size in self.space.shape)
        return int(nodes * (20 + 6 * len(self.law.terms) + 100 * len(self.parts)))

    def forward(self, t: Float[Tensor, " batch"], state: State) -> State:
        fields = self.fields(t, state)
        space = fields.space
        rules = space.rules(t.device, self._oversampling)
        force = along_axes(self.force(fields), [rule.projection for rule in rules])
        drag, frame_rate = motion.follow(space, state, fields.dense, force)
        rate = force + drag
        if self.conditions:
            rate = boundary.constrain(rate, self.conditions, space, self.units)
        return State(space.from_dense(rate), frame_rate)

    def rate_at(self, t: Float[Tensor, " batch"], state: State, points: Points) -> Tensor:
        """F at any points, as inner ∂u/∂t (batch, channel, *point)."""
        return self.force(Fields(self.space, self.units, t, state, points))

    def fields(self, t: Float[Tensor, " batch"], state: State) -> Fields:
        """States of `space`, or of the full tensor product that solves take place in."""
        inside = state.coefficients.shape[-1] == self.space.size
        space = self.space if inside else Space(self.space.bases)
        return Fields(space, self.units, t, state, self._oversampling)

    def force(self, fields: Fields) -> Float[Tensor, "batch channel *point"]:
        """F in inner units, wherever `fields` looks."""
        totals = [fields.zero] * len(self.units.fields)
        for constant, term in self._weighted((self.constants * self.scales).unbind()):
            unit = term.weight * self.units.duration / self.units.fields[term.target].amplitude
            totals[term.target] = totals[term.target] + constant * unit * fields.excess(term)
        for part in self.functions():
            totals[part.field] = totals[part.field] + part(fields)
        pairs = zip(totals, self.units.fields, strict=True)
        return torch.cat([as_channels(total, unit.is_complex) for total, unit in pairs], 1)

    def terms(self) -> list[Term]:
        """Every term, with its learned constant folded into its weight."""
        weighted = self._weighted((self.constants * self.scales).tolist())
        return [replace(term, weight=constant * term.weight) for constant, term in weighted]

    def functions(self) -> list[Part]:
        return [part for part in self.parts if isinstance(part, Part)]

    def enter(self, start: State) -> State:
        """F is formed on a tensor grid anyway, so leaving a cross costs nothing and loses less."""
        dense = self.space.to_dense(start.coefficients)
        if self.conditions:
            dense = boundary.impose(dense, self.conditions, self.space, self.units)
        return State(dense.flatten(2), start.frame)

    def leave(self, states: State) -> State:
        dense = states.coefficients.unflatten(-1, self.space.shape)
        return State(self.space.from_dense(dense), states.frame)

    def stiff_part(self, t: Float[Tensor, " batch"], state: State) -> StiffPart | None:
        return stiffness.stiff_part(self.terms(), self.conditions, self.fields(t, state))

    def with_space(self, space: Space) -> Self:
        """The same law on the same bases at other orders."""
        other = copy.deepcopy(self)
        other.space = space
        return other

    def equation(self, units: Units, labels: Labels) -> Equation:
        constants = zip(self.law.summands, (self.constants * self.scales).tolist(), strict=True)
        named = {summand.name: value for summand, value in constants if summand.name}
        boundaries = describe_conditions(self.conditions, self.space, self.rest, units, labels)
        rhs = right_sides(self.terms(), self.functions(), self.space, units, labels)
        return Equation(rhs, named, boundaries, self.verdict)

    def profiles(self, units: Units, labels: Labels) -> list[Profile]:
        """The kernels and the sources on grids, in the user's units."""
        return profiles(self.functions(), units, labels)

    def to_config(self) -> dict[str, Any]:
        names = _plain_names(self.units)
        return {
            "space": self.space.to_config(),
            "units": self.units.to_config(),
            "rest": self.rest,
            "fixed": names.spell(self.law.fixed),
            "summands": [
                [summand.name, names.spell(summand.terms)] for summand in self.law.summands
            ],
            "parts": [[part.name, part.to_config()] for part in self.functions()],
            "conditions": [asdict(condition) for condition in self.conditions],
            "substeps": self.substeps,
            "verdict": list(astuple(self.verdict)),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        try:
            space, units = Space.from_config(config["space"]), Units.from_config(config["units"])
            names = _plain_names(units)
            summands = [Summand(parse(text, names).fixed, str(n)) for n, text in config["summands"]]
            law = Law(parse(config["fixed"], names).fixed, tuple(summands))
            parts = [PARTS[name](**settings) for name, settings in config["parts"]]
            conditions = [Condition(**condition) for condition in config["conditions"]]
            dynamics = cls(space, units, law, config["rest"], parts, conditions)
            dynamics.substeps = int(config["substeps"])
            unexplained, neural_share, final = config["verdict"]
            dynamics.verdict = Verdict(float(unexplained), float(neural_share), bool(final))
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                "The stored equation is damaged. Use another checkpoint, or fit again."
            ) from error
        return dynamics

    def _weighted(self, constants: Sequence[Any]) -> Iterator[tuple[Any, Term]]:
        yield from ((1.0, term) for term in self.law.fixed)
        for constant, summand in zip(constants, self.law.summands, strict=True):
            yield from ((constant, term) for term in summand.terms)


def _plain_names(units: Units) -> Names:
    fields = tuple(f"u{n}" for n in range(len(units.fields)))
    return Names(fields, tuple("xyzabc"[: len(units.lengths)]))
