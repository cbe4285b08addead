"""Putting terms, parts and boundary conditions together as a dynamics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from sdelearn.discovery.conditions import infer_conditions
from sdelearn.discovery.weak.equation import WeakSearch, WeightedSummand
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.fields import Fields
from sdelearn.dynamics.equation.parts import Part
from sdelearn.dynamics.equation.unknowns import LawUnknowns
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.likelihood import Likelihood
from sdelearn.estimation.weak_form import sample_windows
from sdelearn.symbolic.terms import Law

KINDS = {
    None: ("sealed", "dirichlet", "neumann", "robin", "open", "driven"),
    "dirichlet": ("dirichlet", "driven"),
    "neumann": ("sealed", "neumann", "flux"),
    "robin": ("robin",),
}
"""The kinds of condition that each word of the user's allows. The last assumes the least."""

_INSIDE = 1e-3  # starting constants stay this share of their scale inside their bounds


@dataclass(frozen=True)
class Assembly:
    """
    Attributes:
        windows, fields: sample states, from which boundary conditions are inferred.
        starts: by name, the constants that do not start where the weak form's search puts them.
        kinds: the user's boundary conditions by (axis, end); those of other ends are inferred.
        trials: kinds of condition that are imposed, not inferred, for the likelihood to test.
        coarse: as for `EquationDynamics`.
    """

    encoded: EncodedData
    windows: StateSeries
    fields: Fields
    known: Law
    starts: Mapping[str, WeightedSummand]
    kinds: dict[tuple[int, int], str]
    trials: dict[tuple[int, int], str] = field(default_factory=dict)
    coarse: bool = False

    @property
    def has_few_probes(self) -> bool:
        """Whether there are fewer probes than modes, so that one snapshot cannot fix a state."""
        return self.encoded.probes < self.fields.space.size

    def seen_in(self, likelihood: Likelihood) -> "Assembly":
        """The same assembly, with boundary values taken from the states of a fit."""
        windows = sample_windows(likelihood.series(), likelihood.space)
        states = windows.states.map(lambda part: part.flatten(0, 1))
        fields = likelihood.dynamics.under(windows.drive).fields(windows.times.flatten(), states)
        return replace(self, windows=windows, fields=fields)

    def of_searches(
        self, searches: Sequence[WeakSearch], unnamed: Sequence[WeightedSummand] | None = None
    ) -> EquationDynamics:
        """The dynamics with the terms and parts that the weak searches have chosen.

        A constant that several equations share takes their mean, weighted by precision.

        Args:
            unnamed: library terms to use in place of the chosen ones.
        """
        laws = [search.law() for search in searches]
        found = [one for own, _ in laws for one in own]
        merged = []
        for summand in self.known.summands:
            if summand.name in self.starts:
                merged.append(self.starts[summand.name])
                continue
            own = [one for one in found if one.summand.name == summand.name]
            precision = sum(one.scale**-2 for one in own)
            value = sum(one.value * one.scale**-2 for one in own) / precision
            merged.append(WeightedSummand(summand, value, precision**-0.5))
        unnamed = [one for one in found if not one.summand.name] if unnamed is None else unnamed
        return self.of_terms([*merged, *unnamed], [part for _, own in laws for part in own])

    def of_terms(self, terms: Sequence[WeightedSummand], parts: Sequence[Part]) -> EquationDynamics:
        if not all(one.scale for one in terms):
            raise DivergenceError("A term overflows on these data. Use other units.")
        law = replace(self.known, summands=tuple(one.summand for one in terms))
        encoder, like = self.encoded.encoder, self.fields.t
        rest = [encoder.log_scale, encoder.shift]
        dynamics = EquationDynamics(encoder.space, self.fields.units, law, rest, parts)
        dynamics.to(like.device)
        dynamics.coarse = self.coarse
        dynamics.margins = self.encoded.margins or dynamics.margins
        dynamics.scales.copy_(like.new_tensor([one.scale for one in terms]))
        low, high = dynamics.limits()
        inside = _INSIDE * np.minimum(high - low, 1)
        values = np.clip([one.value / one.scale for one in terms], low + inside, high - inside)
        dynamics.constants.copy_(torch.as_tensor(values))
        fields = self.fields.given(LawUnknowns(law, dynamics.values))
        dynamics.conditions = infer_conditions(
            dynamics.terms(), law.second_order, self.windows, fields, self.kinds, self.trials
        )
        return dynamics


def with_loosest_conditions(assembly: Assembly) -> Assembly:
    """The assembly with each end of the kind that assumes least, among those the user allows."""
    ends = [(a, end) for a, b in enumerate(assembly.fields.space.bases) for end in finite_ends(b)]
    kinds = {end: KINDS.get(assembly.kinds.get(end)) for end in ends}
    return replace(assembly, trials={end: own[-1] for end, own in kinds.items() if own})


def terms_of(law: EquationDynamics) -> list[WeightedSummand]:
    return list(map(WeightedSummand, law.law.summands, law.values.tolist(), law.scales.tolist()))
