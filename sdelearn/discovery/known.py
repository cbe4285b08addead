"""The user's own terms, bounds and starting values, checked against the data."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.weak.forms import TermForm
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.errors import InputError
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.observations.types import Labels
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.parser import parse
from sdelearn.symbolic.syntax import read_bounds, read_starts
from sdelearn.symbolic.terms import Law, Summand, all_factors


@dataclass(frozen=True)
class Known:
    """
    Attributes:
        text: the equations of `law`.
        proposed: the constants that the search has added, rather than the user.
        companions: the library terms that go with the law, if they have been found.
        forms: the terms with unknowns that the search has added, with the unknowns' names.
        cost: the complexity of all that the search has added.
    """

    names: Names
    text: str
    law: Law
    starts: Mapping[str, float]
    proposed: frozenset[str] = frozenset()
    companions: Sequence[Summand] | None = None
    forms: Mapping[TermForm, Sequence[str]] = field(default_factory=dict)
    cost: float = 0.0

    @staticmethod
    def read(encoded: EncodedData, labels: Labels, options: EquationOptions) -> "Known":
        names, text = Names.choose(labels.fields, labels.axes, labels.inputs), options.known or ""
        law = parse(text, names)
        bounds, starts = read_bounds(options.bounds or ""), read_starts(options.start or "")
        constants = [summand.name for summand in law.summands]
        for flag, given in ("bounds", bounds), ("start", starts):
            if unknown := [name for name in given if name not in constants]:
                raise InputError(
                    f"--model.{flag} names {unknown[0]}, but the constants of --model.known are "
                    f"{', '.join(constants) or 'none'}. Name one of those."
                )
        _check(encoded, law, options)
        law = replace(law, bounds=tuple((name, *ends) for name, ends in bounds.items()))
        return Known(replace(names, second_order=law.second_order), text, law, starts)

    def of_second_order(self) -> "Known":
        """An empty law of second order in time in every field, for a search with no known terms."""
        names = replace(self.names, second_order=tuple(range(len(self.names.fields))))
        return replace(self, names=names, law=parse("", names))

    def unused(self, letters: str) -> Iterator[str]:
        """Short names that neither the data nor the terms have taken."""
        names = self.names
        taken = {*names.fields, *names.axes, *names.inputs, *re.findall(r"\w+", self.text)}
        numbered = (f"{letter}{n or ''}" for n in count() for letter in letters)
        return (name for name in numbered if name not in taken)

    def with_more(self, texts: Sequence[str], starts: Mapping[str, float], cost: float) -> "Known":
        text = "; ".join([self.text, *texts])
        law = replace(parse(text, self.names), bounds=self.law.bounds)
        added = {s.name for s in law.summands} - {s.name for s in self.law.summands}
        starts = {**self.starts, **starts}
        return Known(self.names, text, law, starts, self.proposed | added, cost=cost)


def _check(encoded: EncodedData, known: Law, options: EquationOptions) -> None:
    space, fields = encoded.encoder.space, encoded.units.fields
    fields = (*fields, *(fields[n] for n in known.second_order))
    kinds = {factor.kind for factor in all_factors(known.terms)}
    if not encoded.series.valid[:, 1:].any():
        raise InputError("Learning a law takes two snapshots of one trajectory. Give more data.")
    if known.second_order and not encoded.series.valid[:, 2:].any():
        raise InputError("A law for u_tt takes three snapshots of one trajectory. Give more data.")
    if any(map(finite_ends, space.bases)):
        if options.terms and "kernel" in options.parts:
            raise InputError(
                f"A kernel needs unbounded or periodic axes, not {space.describe()}. "
                "Take kernel out of --model.terms, or change --data.basis."
            )
        if "laplacian" in kinds:
            raise InputError(
                f"invlap and fraclap need unbounded or periodic axes, not {space.describe()}. "
                "Take them out of --model.known, or change --data.basis."
            )
    if any(term.weight.imag and not fields[term.target].is_complex for term in known.terms):
        raise InputError("--model.known has an imaginary term for a real field. Remove it.")
    if "sign" in kinds and any(field.is_complex for field in fields):
        raise InputError(
            "--model.known has the sign of a complex field, or a derivative of its abs. "
            "Write u*conj(u) for abs(u)^2."
        )
