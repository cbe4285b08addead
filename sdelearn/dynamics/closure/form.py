"""The structure of a closure, and the index, initial value and prior of each weight."""

import math
from collections.abc import Hashable, Iterator
from copy import copy as shallow_copy
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np

from sdelearn.dynamics.closure.box import Box

Variable = tuple[str, int]
"""A variable's kind (field, hidden, copy or input) and its index within that kind."""

ONE: Variable = ("one", 0)
_MOST = 64  # upper bound on each count in a `ClosureForm`


@dataclass(frozen=True)
class ClosureForm:
    """Which parts a closure has, and their sizes.

    Attributes:
        reaction: whether F has a reaction term. Without one, mass is conserved.
        filters: the number of filtered copies of each field.
        detail: the number of Chebyshev polynomials in each multiplier of a filter.
        padded: whether filters see a field of 0 beyond the walls, and not its mirror image.
        position: the highest degree or wavenumber in the dependence on position.
        hidden: the number of unobserved fields, which start from 0.
        units: the width of the tanh layer.
    """

    reaction: bool = True
    flux: bool = True
    filters: int = 0
    detail: int = 6
    position: int = 0
    hidden: int = 0
    units: int = 0
    padded: bool = False

    def __post_init__(self) -> None:
        if not all(isinstance(n, int) and 0 <= n <= _MOST for n in vars(self).values()):
            raise ValueError(f"a closure of the form {self}")

    def __str__(self) -> str:
        counts = {"filter": self.filters, "hidden field": self.hidden, "tanh unit": self.units}
        parts = ["a reaction"] * self.reaction + ["a flux"] * self.flux
        parts += [f"{n} {name}" + "s" * (n > 1) for name, n in counts.items() if n]
        return ", ".join(parts + ["dependence on position"] * bool(self.position))


@dataclass(frozen=True)
class Scales:
    """Scales, in inner units, that make a closure's variables and weights of order one.

    Attributes:
        levels, ramps, ranges: by channel, u = level + ramp × y + range × (sum of the box's modes).
        inputs: the midpoint and half-range of each input.
        pace: the typical rate of change of the fields, over their size.
        wavenumbers: a typical wavenumber, and the highest in the fit.
        unbounded: whether the fields decay, so that F must vanish where they do.
        rings: by axis, whether the domain is periodic, and so the functions of position too.
    """

    levels: tuple[float, ...]
    ramps: tuple[float, ...]
    ranges: tuple[float, ...]
    inputs: tuple[tuple[float, float], ...]
    pace: float
    wavenumbers: tuple[float, float]
    unbounded: bool
    rings: tuple[bool, ...]


@dataclass(frozen=True)
class Weight:
    """A weight's prior variance, initial value and lower bound.

    `name` is the same in every form. Weights of one `group` share a factor on their variance.
    """

    name: Hashable
    group: Hashable
    variance: float
    start: float = 0.0
    least: float = -math.inf


@dataclass(frozen=True)
class WeightLayout:
    """The order of a closure's weights, in four blocks: linear, filters, outer and inner.

    Attributes:
        home: the box of the fit, which places the functions of position.
    """

    form: ClosureForm
    scales: Scales
    box: Box
    home: Box

    def in_box(self, box: Box) -> "WeightLayout":
        """The same layout in another box with the same kinds of bases."""
        other = shallow_copy(self)
        object.__setattr__(other, "box", box)  # unlike `replace`, keeps the cached properties
        return other

    @property
    def axes(self) -> int:
        return len(self.box.bases)

    @property
    def visible(self) -> int:
        return len(self.scales.levels)

    @property
    def channels(self) -> int:
        return self.visible + self.form.hidden

    @property
    def conserves_mass(self) -> bool:
        leaks = any(any(getattr(basis, "fixed", ())) for basis in self.box.bases)
        return not self.form.reaction and (self.scales.unbounded or not leaks)

    @property
    def copies(self) -> int:
        return self.visible * self.form.filters

    @cached_property
    def variables(self) -> list[Variable]:
        """The arguments of N and J: fields, hidden fields, filtered copies, inputs and 1."""
        counts = {"field": self.visible, "hidden": self.form.hidden, "copy": self.copies}
        counts["input"] = len(self.scales.inputs)
        return [*((kind, n) for kind, count in counts.items() for n in range(count)), ONE]

    @cached_property
    def outputs(self) -> list[tuple[int, int | None]]:
        """Each output's channel, and its axis if it is a flux or None if it is a reaction."""
        reacting = range(self.visible * (not self.form.reaction), self.channels)
        fluxes = product(range(self.axes * self.form.flux), range(self.visible))
        return [*((n, None) for n in reacting), *((n, axis) for axis, n in fluxes)]

    @cached_property
    def monomials(self) -> list[tuple[Variable, ...]]:
        """All monomials up to degree two, the cubes, and a field's square times any variable."""
        return [
            own
            for own in combinations_with_replacement(self.variables, 3)
            if ONE in own or own[0] == own[2] or (own[0] == own[1] and own[0][0] == "field")
            if self._acts(own[0])
        ]

    @cached_property
    def placed(self) -> list[Variable]:
        """The variables that functions of position multiply."""
        own = (v for v in self.variables if v[0] not in ("copy", "hidden") and self._acts(v))
        return list(own) if self.form.position else []

    @cached_property
    def places(self) -> list[tuple[int, ...]]:
        """The functions of position, by their number along each axis."""
        sizes = (self.form.position * (1 + ring) + 1 for ring in self.scales.rings)
        every = list(product(*map(range, sizes)))[1:]
        return [n for n in every if self.axes < 3 or self._degree(n) <= self.form.position]

    @cached_property
    def weights(self) -> list[Weight]:
        return [weight for block in self._blocks for weight in block]

    @cached_property
    def blocks(self) -> list[slice]:
        ends = np.cumsum([0, *map(len, self._blocks)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def _blocks(self) -> list[list[Weight]]:
        return [
            list(own) for own in (self._linear(), self._filters(), self._outer(), self._inner())
        ]

    def _acts(self, variable: Variable) -> bool:
        return not self.scales.unbounded or variable[0] not in ("input", "one")

    def _degree(self, place: tuple[int, ...]) -> int:
        pairs = zip(place, self.scales.rings, strict=True)
        return sum(math.ceil(n / (1 + ring)) for n, ring in pairs)

    def _linear(self) -> Iterator[Weight]:
        """Weights of diffusion and hyperdiffusion (≥ 0); on a 1-D ring, also of dispersion."""
        for channel in range(self.channels):
            for axis in range(self.axes):
                yield Weight(name := ("diffusion", channel, axis), name, 1, 0.05, least=0)
            yield Weight(other := ("hyperdiffusion", channel), other, 1e-2, least=0)
            for power in (1, 3) * self.box.is_ring:
                yield Weight(name := ("dispersion", channel, power), name, 1)

    def _filters(self) -> Iterator[Weight]:
        """Filter weights. The filters start in turn as smoothed derivatives and smoothed values."""
        parts = range(self.axes + 1)
        for copy, part, degree in product(range(self.copies), parts, range(self.form.detail)):
            turn, own = divmod(copy // self.visible + 1, len(parts))
            shape = [1, -1] if turn == 0 or own == 0 else [0, 1]
            start = (1 + bool(part)) * shape[degree] if part == own and degree < 2 else 0
            group = "filter", copy, part
            yield Weight((*group, degree), group, (1 + degree) ** -2, start)

    def _outer(self) -> Iterator[Weight]:
        """Output weights. Each hidden field starts by relaxing to a visible one at its own rate."""
        for output in self.outputs:
            number = output[0] - self.visible
            trailing = {("field", number % self.visible): 1, ("hidden", number): -1}
            for own in self.monomials:
                start = (
                    trailing.get(own[0], 0) * (number >= 0 and own[1] == ONE) / 2 ** (number + 1)
                )
                yield Weight((output, own), (output, own), 1 if ONE in own else 0.1, start)
            for variable, place in product(self.placed, self.places):
                group = output, variable, self._degree(place)
                yield Weight((output, variable, place), group, 1 / self._degree(place) ** 2)
            for unit in range(self.form.units):
                yield Weight((output, unit), (output, "units"), 1e-2)

    def _inner(self) -> Iterator[Weight]:
        """Weights of the tanh layer. Those of inputs start at 0, as runs show few input values."""
        for unit in range(self.form.units):
            random = np.random.default_rng(unit)
            for variable in self.variables:
                acts = variable == ONE or self._acts(variable)
                start = random.normal(0, 1 if variable == ONE else 1.5) * acts
                group = ("inner", variable) if variable[0] == "input" else None
                variance = 4 if acts else 1e-12
                yield Weight(("inner", unit, variable), group, variance, 0 if group else start)
