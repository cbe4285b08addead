"""Laws with coefficients that vary: fitting them as functions, and then as closed forms."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import count, product
from operator import or_

from sdelearn.discovery.assessment import DISCRETISATION
from sdelearn.discovery.attempt import Outcome, missed
from sdelearn.discovery.closed_forms import ClosedForm, closed_form
from sdelearn.discovery.search import Weighted
from sdelearn.discovery.varying import Form, Proposal, for_series, propose_forms
from sdelearn.discovery.walls import NEARLY_RIGHT
from sdelearn.dynamics.equation.equation import learned_functions
from sdelearn.errors import DivergenceError, InputError

_FEWEST_INTERVALS = 16  # a function could fit fewer, whatever their law
_TABLE_SLACK = 0.1  # a table of x and t lessens any defects, so it must leave next to none
_LETTERS = {"function": "abcgh", "inner": "kmpq", "outer": "C"}


def with_varying_terms(best: Outcome) -> Outcome:
    """An outcome with a function, if that makes the law nearly right; else this very one."""
    attempt = best.attempt
    if not attempt.searching or attempt.known.functions or not attempt.has_only_constants:
        return best
    if attempt.expansion.series.valid[:, 1:].sum() < _FEWEST_INTERVALS:
        return best
    if best.assessment.explains and best.assessment.has_series:
        offers = [[for_series(best.searches[0], attempt.names, best.assessment.own_terms)]]
    else:
        worst = missed(best.searches)
        lacking = [one for one in best.searches if missed([one]) >= min(worst / 3, DISCRETISATION)]
        offers = [own for search in lacking if (own := propose_forms(search, attempt.names))]
    found, tried = best, set[Form]()
    for rank in range(max(map(len, offers), default=0)):
        proposal = reduce(or_, (offer[min(rank, len(offer) - 1)] for offer in offers))
        if attempt.is_noisy and proposal.has_table and tried & proposal.forms.keys():
            continue  # beside a form that has helped, it would only mop up what is left
        with suppress(DivergenceError, InputError):
            for outcome in _outcomes(best, proposal):
                tried |= proposal.forms.keys()
                new, old = outcome.assessment, found.assessment
                near = new.unexplained < NEARLY_RIGHT / 2 and not old.explains
                if (new.explains or near) and outcome.improves_on(found):
                    found = outcome
        if found.convincing:
            break
    return found


def _outcomes(best: Outcome, proposal: Proposal) -> Iterator[Outcome]:
    attempt, letters = best.attempt, _unused(best, "function")
    names = {
        form: [next(letters) for _ in form.arguments]
        or [next(_unused(best, kind)) for kind in ("function", "inner")]
        for form in proposal.forms
    }
    starts = {
        f"{name}[{n}]": float(value)
        for form, own in proposal.forms.items()
        for name, coefficients in zip(names[form], own, strict=False)
        for n, value in enumerate(coefficients)
    }
    texts = [form.written(names[form]) for form in proposal.forms]
    varying = attempt.beside(
        texts, starts, proposal.companions, sum(form.cost for form in proposal.forms)
    )
    # In place of many terms that explain the data, it need only do as well.
    limit = missed(best.searches) * (1.2 if best.assessment.explains else 0.5)
    share, noisy = missed(varying.searches), attempt.is_noisy
    if noisy and share < 1:  # the weak form then misjudges, so the likelihood is asked
        if not (best.assessment.explains or _is_promising(varying.glanced_at(), best, proposal)):
            return
    elif share > max(min(limit, 2 * NEARLY_RIGHT), DISCRETISATION):
        return
    beside = [one for one in _terms(best) if one.summand in proposal.companions]
    outcome = varying.fit(others=[beside] * (noisy and bool(beside)))
    # A source with no closed form is a part of its own, and under noise it could be anything.
    if not any(form.is_source and (noisy or len(form.arguments) == 1) for form in proposal.forms):
        yield outcome
    if outcome.assessment.unexplained > max(DISCRETISATION, best.assessment.unexplained / 3):
        return

    functions = learned_functions(outcome.assessment.concluded())
    inner, outer = _unused(best, "inner"), _unused(best, "outer")
    shorter, starts, cost = list(texts), {}, 0.0
    for number, form in enumerate(proposal.forms):
        closed = [closed_form(functions[name]) for name in names[form] if name in functions]
        if not closed or not all(closed):
            cost += form.cost
            continue
        shorter[number] = _written(form, list(filter(None, closed)), inner, outer, starts)
        cost += 1.2 * shorter[number].count("=")
    if shorter == texts:
        return
    cost = min(cost + len(starts) / 2, outcome.attempt.cost - 0.1)
    others = [_terms(outcome)] * noisy
    outcome = attempt.beside(shorter, starts, None, cost).fit(others=others)
    equations, idle = "; ".join(shorter).split("; "), outcome.assessment.idle
    if len(kept := [one for one in equations if not any(f"= {n}*" in one for n in idle)]) < len(
        equations
    ):
        starts = {
            name: value
            for name, value in starts.items()
            if name in re.findall(r"\w+", " ".join(kept))
        }
        outcome = attempt.beside(kept, starts, None, cost).fit(others=others)
    yield outcome


def _terms(outcome: Outcome) -> list[Weighted]:
    """Those from the library, which the weak form may miss under noise."""
    own = outcome.assessment
    return [one for one in own.weighted(own.ranking.ranked(own.present)) if not one.summand.name]


def _is_promising(glanced: Outcome, best: Outcome, proposal: Proposal) -> bool:
    """Whether its first step earns its complexity, and leaves far smaller defects."""
    new, old = glanced.assessment, best.assessment
    earned = old.deviance - new.deviance > old.ranking.price * (glanced.cost - best.cost)
    limit = min(
        old.objective.linearised.slack / 5, _TABLE_SLACK if proposal.has_table else math.inf
    )
    return earned and new.objective.linearised.slack <= limit


def _written(
    form: Form,
    closed: Sequence[ClosedForm],
    inner: Iterator[str],
    outer: Iterator[str],
    starts: dict[str, float],
) -> str:
    """An equation for each product of pieces. The inner constants are added to `starts`."""
    factors = []
    for one, argument in zip(closed, form.arguments, strict=True):
        name = "" if one.inner is None else next(inner)
        starts |= {} if one.inner is None else {name: one.inner}
        factors.append([f"({piece.format(x=argument, k=name)})" for piece in one.pieces])
    products = (
        replace(form, text=f"{next(outer)}*({form.text})", arguments=()).written(own)
        for own in product(*factors)
    )
    return "; ".join(products)


def _unused(best: Outcome, kind: str) -> Iterator[str]:
    """Short names that neither the data nor the user's terms have taken."""
    names = best.attempt.names
    taken = {
        *names.fields,
        *names.axes,
        *names.inputs,
        *re.findall(r"\w+", best.attempt.options.known or ""),
    }
    candidates = (f"{letter}{n or ''}" for n in count() for letter in _LETTERS[kind])
    return (name for name in candidates if name not in taken)
