"""The right-hand side that evaluates a law in physical space."""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, astuple, replace
from typing import Any, Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import boundary, motion, stiffness
from sdelearn.dynamics.equation.boundary import Condition
from sdelearn.dynamics.equation.equation import Equation, describe_conditions, right_sides
from sdelearn.dynamics.equation.estimates import describe_doubts, list_estimates
from sdelearn.dynamics.equation.fields import Fields, as_channels, background_value
from sdelearn.dynamics.equation.parts import PARTS, Part
from sdelearn.dynamics.equation.profiles import Profile, profiles
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.types import Labels
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Frame, Points, Space, State
from sdelearn.spectral.space import along_axes
from sdelearn.symbolic.parser import parse
from sdelearn.symbolic.terms import Law, Names, Summand, Term


class EquationDynamics(Dynamics):
    """F = fixed terms + Σ constant × summand + parts, projected on a frame that follows from F.

    Attributes:
        constants: those of the summands, in units of `scales`, which makes them of order one.
        rest: log β and x₀ of each axis, which place the ends of bounded ones.
        substeps: fixed steps between two snapshots that the data it came from need.
        rivals: other right sides that fit about as well, with their constants in their weights.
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
        self.rivals: tuple[Summand, ...] = ()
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

    def forward(
        self, t: Float[Tensor, " batch"], state: State, moving: Frame | None = None
    ) -> State:
        """The frame moves at the rates `moving`, or else so as to follow the field."""
        fields = self.fields(t, state)
        force = self._projected(self.force(fields), fields)
        if moving is None:
            drag, moving = motion.follow(fields.space, state, fields.dense, force)
            return State(self._constrained(force + drag, fields), moving)
        rate = force + motion.drag(fields.space, state, fields.dense, moving)
        return State(self._constrained(rate, fields), moving)

    def forcings(
        self, t: Float[Tensor, " batch"], state: State, further: Sequence[Summand]
    ) -> Float[Tensor, "batch column channel mode"]:
        """ċ for F itself, for each parameter, and for each further summand with the constant 1.

        F is linear in its parameters, so these are its derivatives in them.
        """
        fields = Fields(self.space, self.units, t, state, 2.0)
        whole = self.force(fields)
        rates = [whole]
        for summand, scale in zip(self.law.summands, self.scales, strict=True):
            rates.append(self._channels(fields, [(scale, term) for term in summand.terms]))
        for part in self.functions():
            for gain in part.gains.data.view(-1):
                gain += 1
                rates.append(self.force(fields) - whole)
                gain -= 1
        rates += [self._channels(fields, [(1.0, term) for term in s.terms]) for s in further]
        projected = self._projected(torch.cat(rates), fields)
        return self._constrained(projected, fields).unflatten(0, (len(rates), -1)).transpose(0, 1)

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
        weighted = self._weighted((self.constants * self.scales).unbind())
        return self._channels(fields, weighted, self.functions())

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

    @torch.no_grad()
    def keep_background_at_rest(self, covariance: np.ndarray) -> np.ndarray:
        """Set a constant rate to balance the other terms far away; return the new covariance.

        On an unbounded domain only the excess over the background is solved for, in which a
        constant rate has no part.
        """

        def far(terms: Sequence[Term]) -> float:
            return sum(t.weight.real * background_value(t, self.space, self.units) for t in terms)

        mixing = np.eye(len(covariance))
        for number, summand in enumerate(self.law.summands):
            law = self.law.of_field(target := summand.terms[0].target)
            if far(summand.terms) and not any(term.factors for term in summand.terms):
                own = [[t for t in s.terms if t.target == target] for s in self.law.summands]
                rates = self.scales * self.scales.new_tensor(list(map(far, own)))
                size, rates[number] = float(rates[number]), 0.0
                self.constants[number] = -(far(law.fixed) + rates @ self.constants) / size
                mixing[number, : len(rates)] = -rates.cpu().numpy() / size
        return mixing @ covariance @ mixing.T

    def equation(self, units: Units, labels: Labels) -> Equation:
        values = (self.constants * self.scales).tolist()
        covariance = None
        if self.uncertainty is not None:
            scales = self.scales.cpu().numpy()
            whole = np.atleast_2d(self.uncertainty.covariance)
            covariance = whole[: len(scales), : len(scales)] * np.outer(scales, scales)
        estimates = list_estimates(self.law.summands, values, covariance, labels)
        doubts = describe_doubts(self.terms(), self.rivals, estimates, covariance, labels)
        return Equation(
            right_sides(self.terms(), self.functions(), self.space, units, labels),
            {s.name: value for s, value in zip(self.law.summands, values, strict=True) if s.name},
            describe_conditions(self.conditions, self.space, self.rest, units, labels),
            self.verdict,
            estimates,
            doubts,
            self.uncertainty.noise.describe(units, labels) if self.uncertainty else "",
        )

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
            "rivals": [names.spell(rival.terms) for rival in self.rivals],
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
            dynamics.verdict = Verdict.from_config(config["verdict"])
            dynamics.rivals = tuple(
                Summand(parse(t, names).fixed) for t in config.get("rivals", ())
            )
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                "The stored equation is damaged. Use another checkpoint, or fit again."
            ) from error
        return dynamics

    def _channels(
        self, fields: Fields, weighted: Iterable[tuple[Any, Term]], parts: Sequence[Part] = ()
    ) -> Float[Tensor, "batch channel *point"]:
        totals = [fields.zero] * len(self.units.fields)
        for constant, term in weighted:
            unit = term.weight * self.units.duration / self.units.fields[term.target].amplitude
            totals[term.target] = totals[term.target] + constant * unit * fields.excess(term)
        for part in parts:
            totals[part.field] = totals[part.field] + part(fields)
        pairs = zip(totals, self.units.fields, strict=True)
        return torch.cat([as_channels(total, unit.is_complex) for total, unit in pairs], 1)

    def _projected(self, values: Tensor, fields: Fields) -> Float[Tensor, "batch channel *mode"]:
        assert isinstance(fields.where, float)
        rules = fields.space.rules(values.device, fields.where)
        return along_axes(values, [rule.projection for rule in rules])

    def _constrained(self, rate: Tensor, fields: Fields) -> Float[Tensor, "batch channel mode"]:
        if self.conditions:
            rate = boundary.constrain(rate, self.conditions, fields.space, self.units)
        return fields.space.from_dense(rate)

    def _weighted(self, constants: Sequence[Any]) -> Iterator[tuple[Any, Term]]:
        yield from ((1.0, term) for term in self.law.fixed)
        for constant, summand in zip(constants, self.law.summands, strict=True):
            yield from ((constant, term) for term in summand.terms)


def _plain_names(units: Units) -> Names:
    fields = tuple(f"u{n}" for n in range(len(units.fields)))
    return Names(fields, tuple("xyzabc"[: len(units.lengths)]))
