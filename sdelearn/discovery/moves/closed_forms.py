"""A formula in place of a learned function, or of a reaction's power series."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.polynomial import Chebyshev

from sdelearn.discovery.formulas import ClosedForm, closed_form
from sdelearn.discovery.known import Known
from sdelearn.discovery.library import is_power
from sdelearn.discovery.score import NEARLY_RIGHT
from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.likelihood import LikelihoodTrial, propose_law
from sdelearn.discovery.weak.forms import TermForm
from sdelearn.discovery.weak.starts import function_of
from sdelearn.dynamics.equation.equation import learned_functions
from sdelearn.dynamics.equation.unknowns import LearnedFunction
from sdelearn.symbolic.terms import Factor, Term

_PIECE = 1.2  # the complexity of a constant of a formula


def for_functions(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose formulas for the learned functions, or drop a formula's insignificant pieces."""
    known, own = trial.ansatz.known, trial.assessment
    if own.doubted or own.unexplained > NEARLY_RIGHT or not known.cost:
        return
    terms = [one for one in trial.terms if not one.summand.name]
    if any(form.arguments for form in known.forms):
        functions = learned_functions(own.concluded())
        closed = {
            form: [closed_form(functions[name]) for name in names if name in functions]
            for form, names in known.forms.items()
        }
        if found := {
            form: list(filter(None, each)) for form, each in closed.items() if each and all(each)
        }:
            rest = {form: names for form, names in known.forms.items() if form not in found}
            shorter = _with_formulas(_given(trial), found, rest)
            yield propose_law(
                trial.ansatz.beside(replace(shorter, cost=min(shorter.cost, known.cost - 0.1))),
                [terms],
            )
    elif idle := [name for name in own.idle if name in known.proposed]:
        given = _given(trial)
        pieces = known.text.removeprefix(given.text).split("; ")
        kept = [one for one in pieces if one and not any(f"= {name}*" in one for name in idle)]
        starts = {n: v for n, v in known.starts.items() if n in re.findall(r"\w+", " ".join(kept))}
        cost = known.cost * len(kept) / (len(kept) + len(idle))
        yield propose_law(trial.ansatz.beside(given.with_more(kept, starts, cost)), [terms])


def for_series(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose a formula, such as a sine, for three or more powers in a lone field's reaction."""
    own, ansatz, law = trial.assessment, trial.ansatz, trial.dynamics
    names, value = ansatz.known.names, Factor("field")
    rows = [
        n
        for n, s in enumerate(law.law.summands)
        if not s.name and set(s.terms[0].factors) <= {value}
    ]
    if len(rows) < 3 or len(names.fields) > 1 or law.units.fields[0].is_complex:
        return
    if not own.explains or ansatz.known.cost or ansatz.scope.options.terms is not None:
        return
    series = function_of("a", [[Term((value,))]], ansatz.assembly.fields)
    domain, powers = (
        (series.low, series.high),
        [len(law.law.summands[n].terms[0].factors) for n in rows],
    )
    modes = np.transpose(
        [Chebyshev.interpolate(np.power, series.size - 1, domain, (p,)).coef for p in powers]
    )
    modes = modes * law.scales.cpu().numpy()[rows]
    covariance = modes @ own.fit.covariance[np.ix_(rows, rows)] @ modes.T
    closed = closed_form(LearnedFunction(series, modes @ own.fit.parameters[rows], covariance))
    if (
        closed
        and len(closed.pieces) < len(rows) - 1
        and not all("(" not in piece for piece in closed.pieces)
    ):
        form = TermForm(names.left_side(ansatz.searches[0].field), "{0}", names.fields)
        terms = [
            one
            for one in trial.terms
            if one.summand.terms[0].factors and not (one.summand.name or is_power(one.summand))
        ]
        known = replace(
            _with_formulas(ansatz.known, {form: [closed]}, {}),
            companions=[one.summand for one in terms],
        )
        yield propose_law(ansatz.beside(replace(known, cost=known.cost + _PIECE / 2)), [terms])


def _given(trial: LikelihoodTrial) -> Known:
    """The user's known terms, at the trial's order in time."""
    known = trial.ansatz.scope.known
    return (
        known.of_second_order()
        if trial.ansatz.known.law.second_order != known.law.second_order
        else known
    )


def _with_formulas(
    known: Known,
    closed: Mapping[TermForm, Sequence[ClosedForm]],
    rest: Mapping[TermForm, Sequence[str]],
) -> Known:
    """`known` with the formulas in `closed` multiplied out, and the forms in `rest` unchanged."""
    texts, starts = [form.written(names) for form, names in rest.items()], dict[str, float]()
    inner = (name for name in known.unused("kmpq") if not any(name in own for own in rest.values()))
    outer, cost = known.unused("C"), sum(form.cost for form in rest)
    for form, each in closed.items():
        factors = []
        for one, argument in zip(each, form.arguments, strict=True):
            name = "" if one.inner is None else next(inner)
            starts |= {} if one.inner is None else {name: one.inner}
            factors.append([f"({piece.format(x=argument, k=name)})" for piece in one.pieces])
            cost += _PIECE / 2 * any("(" in piece for piece in one.pieces)
        for pieces in product(*factors):
            texts.append(
                replace(form, text=f"{next(outer)}*({form.text})", arguments=()).written(pieces)
            )
            cost += _PIECE
    return replace(known.with_more(texts, starts, cost), forms=rest)
