"""A coefficient that varies, as a learned function of a position, the time or the field."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import or_

from sdelearn import deadline
from sdelearn.discovery.known import Known
from sdelearn.discovery.library import derivative_order, diffuses
from sdelearn.discovery.score import DISCRETISATION, NEARLY_RIGHT
from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.likelihood import LikelihoodTrial, propose_law
from sdelearn.discovery.weak.forms import FormProposal, for_medium, for_series, propose_forms

_FEWEST_INTERVALS = 16  # between snapshots; a learned function could fit fewer under any law


def if_precise(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose varying coefficients as `for_likelihood` does, but only on precise data.

    Under noise a function can make up for a wrong basis, so it waits until all bases are tried.
    """
    ready = trial.ansatz.scope.is_precise and not trial.fails_at_the_ends
    return for_likelihood(trial) if ready else iter(())


def for_likelihood(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose the varying coefficients that the weak form finds, unless the law is convincing."""
    own, assessment = trial.ansatz, trial.assessment
    if trial.is_convincing or own.scope.options.terms is not None or own.known.cost:
        return
    if not own.has_only_constants or own.encoded.series.valid[:, 1:].sum() < _FEWEST_INTERVALS:
        return
    deadline.check()
    terms = [one for one in trial.terms if not one.summand.name]
    if trial.evidence.flaw and own.known.law.second_order:  # it may be a shorter law's derivative
        own, terms = own.beside(own.scope.known), []
    if assessment.explains and assessment.has_series:
        offers = [[for_series(own.searches[0], own.known.names, assessment.own_terms)]]
    else:
        lacking = (
            s for s in own.searches if s.unexplained >= min(own.unexplained / 3, DISCRETISATION)
        )
        offers = [found for search in lacking if (found := propose_forms(search, own.known.names))]
        names, spreading = own.known.names, [one for one in terms if diffuses(one.summand, 1)]
        if (
            spreading
            and not own.scope.is_precise
            and len(names.axes) == len(own.encoded.units.fields) == 1
        ):
            # Noise hides a varying diffusivity, the commonest case, from the weak form.
            rest = [
                one.summand
                for one in terms
                if one not in spreading and derivative_order(one.summand) < 2
            ]
            offers = [[for_medium(names, spreading[0].value, rest), *chain(*offers)]]
    for rank in range(max(map(len, offers), default=0)):
        offer = reduce(or_, (each[min(rank, len(each) - 1)] for each in offers))
        ansatz = own.beside(_known(own.known, offer))
        # If it replaces many terms that explain the data, it need only fit about as well. Under
        # noise the weak form misjudges, so the likelihood decides.
        limit = min(own.unexplained * (1.2 if assessment.explains else 0.5), 2 * NEARLY_RIGHT)
        if ansatz.unexplained < (max(limit, DISCRETISATION) if own.scope.is_precise else 1):
            yield propose_law(ansatz, [[one for one in terms if one.summand in offer.companions]])


def _known(known: Known, offer: FormProposal) -> Known:
    letters, inner = known.unused("abcgh"), known.unused("kmpq")
    names = {
        form: [next(letters) for _ in form.arguments] or [next(letters), next(inner)]
        for form in offer.forms
    }
    starts = {
        f"{name}[{n}]": float(value)
        for form, own in offer.forms.items()
        for name, coefficients in zip(names[form], own, strict=False)
        for n, value in enumerate(coefficients)
    }
    texts = [form.written(own) for form, own in names.items()]
    more = known.with_more(texts, starts, 1 + sum(form.cost for form in names))
    return replace(more, companions=offer.companions, forms=names)
