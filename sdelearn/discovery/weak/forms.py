"""Finding on the weak form that a term's coefficient varies, or that a power of −Δ acts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import torch

from sdelearn import deadline
from sdelearn.discovery.library import complexity, is_elementary, is_power
from sdelearn.discovery.score import DISCRETISATION, NEARLY_RIGHT
from sdelearn.discovery.subsets import Subset
from sdelearn.discovery.weak.equation import WeakSearch
from sdelearn.discovery.weak.regression import PRICE, SubsetFit, WeakRegression
from sdelearn.discovery.weak.starts import MODES, with_functions
from sdelearn.discovery.wider import divergence
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.unknowns import LawUnknowns
from sdelearn.estimation.weak_form import Columns
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.parser import parse
from sdelearn.symbolic.terms import Summand

FUNCTION_COST = 2.0  # the complexity of a learned function, in elementary terms
_SCREENED = (33, 12)  # modes of a lone function, and of each of two factors
_POWERS = (0.25, 0.5, 0.75, 1.25, 1.5)  # of −Δ; together they can mimic any other power
_RIDGE = 1e-7  # on each column while forms are compared
_DAMPING = 1e-4  # the ridge for a product of functions; columns smaller by this factor are dropped
_SHORTLIST = 3  # single forms that get a full selection of terms


@dataclass(frozen=True, eq=False)
class TermForm:
    """A term with unknowns in it.

    Attributes:
        text: with {0} and {1} for its functions, or else for its constants.
        arguments: the argument of each function.
        is_source: whether it does not depend on the fields.
    """

    left: str
    text: str
    arguments: tuple[str, ...]
    is_source: bool = False

    @property
    def cost(self) -> float:
        return FUNCTION_COST * max(len(self.arguments), 1)

    @property
    def is_table(self) -> bool:
        """Whether it is a product of two functions, which the weak form sees as a table."""
        return len(self.arguments) == 2

    def written(self, names: Sequence[str]) -> str:
        """As an equation for --model.known."""
        calls = [
            f"{name}({argument})" for name, argument in zip(names, self.arguments, strict=False)
        ]
        return f"{self.left} = {self.text.format(*(calls or names))}"


@dataclass(frozen=True, eq=False)
class FormProposal:
    """
    Attributes:
        forms: each with a start for the coefficients of its functions, if they need one.
        companions: the library terms that go with them.
    """

    forms: dict[TermForm, list[np.ndarray]]
    companions: list[Summand]

    @property
    def has_table(self) -> bool:
        return any(form.is_table for form in self.forms)

    def __or__(self, other: "FormProposal") -> "FormProposal":
        return FormProposal(self.forms | other.forms, self.companions + other.companions)


def propose_forms(search: WeakSearch, names: Names) -> list[FormProposal]:
    """The sets of one or two forms that give one equation a better law, the best first."""
    regression, columns = search.regression, {}
    if regression.unexplained(search.fit.prediction) > NEARLY_RIGHT**2:
        regression = regression.unweighed()
    for form in _forms(search, names):
        deadline.check()
        columns[form] = _columns(search, form, names)
    elementary = np.array([is_elementary(summand) for summand in search.library], bool)
    costs = np.array([complexity(summand) for summand in search.library])

    def required(forms: Sequence[TermForm]) -> tuple[Columns, np.ndarray]:
        stacked = np.concatenate([*(columns[form] for form in forms), search.required])
        return stacked, np.full(len(stacked), _RIDGE)

    def misfit(forms: Sequence[TermForm], terms: Sequence[int]) -> float:
        stacked = np.concatenate([required(forms)[0], search.optional[list(terms)]])
        return regression.misfit(stacked, np.full(len(stacked), _RIDGE))

    def screened(forms: Sequence[TermForm]) -> float:
        return misfit(forms, np.flatnonzero(elementary).tolist())

    def selected(forms: Sequence[TermForm]) -> SubsetFit:
        stacked, ridge = required(forms)
        return regression.select(stacked, search.optional, costs, elementary, ridge)[0]

    singles = sorted(((form,) for form in columns), key=screened)[:_SHORTLIST]
    pairs = ((one, other) for (one,) in singles[:2] for other in columns if other is not one)
    fits = {forms: selected(forms) for forms in [(), *singles, *sorted(pairs, key=screened)[:2]]}
    floor = min(fit.floor for fit in fits.values()) + DISCRETISATION**2

    def scored(forms: tuple[TermForm, ...]) -> tuple[float, Subset]:
        """The score of forms with their own terms, or with the earlier terms if that is better.

        A source leaves the earlier terms as they are.
        """
        price = PRICE * sum(form.cost for form in forms)
        return min(
            (math.log(misfit(forms, fit.chosen) + floor) + price + PRICE * fit.cost, fit.chosen)
            for fit in (fits[forms], search.fit)
        )

    def started(forms: tuple[TermForm, ...], chosen: Subset) -> FormProposal:
        starts: dict[TermForm, list[np.ndarray]] = {form: [] for form in forms}
        for table in (form for form in forms if form.is_table):
            # A table can mimic any term, so the terms are chosen together with the product of
            # functions that it stands for.
            chosen = search.fit.chosen if set(chosen) < set(search.fit.chosen) else chosen
            beside = required([form for form in forms if form is not table])[0]
            chosen, starts[table] = _with_product(
                regression, columns[table], beside, search.optional, chosen, floor
            )
        return FormProposal(starts, [search.library[n] for n in chosen])

    # Noise in the states hides a part of the gain, so a near miss is left to the likelihood.
    scores = {forms: scored(forms) for forms in fits}
    ranked = sorted((forms for forms in fits if forms), key=scores.__getitem__)
    # A table over x and t can mimic any term of one run, so the best form without one goes first.
    lone = [forms for forms in ranked if len(forms) == 1 and not forms[0].is_table]
    first = [forms for forms in lone[:1] if scores[forms][0] < scores[()][0]]
    offers = dict.fromkeys([*first, *ranked[:2]])
    return [started(f, scores[f][1]) for f in offers if scores[f][0] < scores[()][0] + PRICE]


def for_series(search: WeakSearch, names: Names, terms: Sequence[Summand]) -> FormProposal:
    """A function of the field, in place of its powers among these terms."""
    form = TermForm(
        names.left_side(search.field), "{0}", (names.fields[names.own_field(search.field)],)
    )
    return FormProposal({form: []}, [summand for summand in terms if not is_power(summand)])


def for_medium(names: Names, diffusivity: float, companions: list[Summand]) -> FormProposal:
    """A diffusivity that varies along a line, in place of a constant one."""
    form = TermForm(names.left_side(0), divergence(names, "{0}", names.fields[0]), names.axes)
    return FormProposal({form: [diffusivity * np.eye(MODES + 1)[0]]}, companions)


def _forms(search: WeakSearch, names: Names) -> Iterator[TermForm]:
    fields, left = search.weak.fields, names.left_side(search.field)
    u, axes = names.fields[names.own_field(search.field)], names.axes
    laplacian = "(" + " + ".join(f"{u}_{axis}{axis}" for axis in axes) + ")"
    terms = [u, laplacian]
    if not names.second_order:
        terms += [f"{u}_{axis}" for axis in axes]
        terms += [f"{u}*{u}_{axes[0]}", f"{u}_{axes[0] * 3}"] * (len(axes) == 1)
    decays = any(basis.scales for basis in fields.space.bases)
    for argument in (*axes, "t"):
        yield from (TermForm(left, f"{{0}}*{term}", (argument,)) for term in terms)
        if len(axes) == 1 or not decays:
            yield from [TermForm(left, "{0}", (argument,), True)] * (argument != "t" or not decays)
    for axis in axes:
        yield TermForm(left, divergence(names, "{0}", u), (axis,))
        yield TermForm(left, f"d{axis}({{0}}*{u})", (axis,))
    if len(axes) <= 2:
        yield TermForm(left, "{0}*{1}", (*axes, "t")[:2], True)
    if not fields.units.fields[search.field].is_complex:
        yield from (TermForm(left, text, (u,)) for text in ("{0}", divergence(names, "{0}", u)))
        yield from [TermForm(left, f"{{0}}*{u}_{axes[0]}", (u,))] * (len(axes) == 1)
    if not any(map(finite_ends, fields.space.bases)):
        yield TermForm(left, f"{{0}}*fraclap({u}, {{1}})", ())


def _columns(search: WeakSearch, form: TermForm, names: Names) -> Columns:
    """A form's columns: one for each product of its functions' first modes, or each power of −Δ."""
    weak, field = search.weak, search.field
    law = with_functions(parse(form.written(["_a", "_b"]), names), weak.fields)
    trials = [[1.0, power] for power in _POWERS]
    if law.functions:
        units = [
            np.eye(f.size)[: _SCREENED[len(law.functions) - 1]]
            for f in sorted(law.functions, key=lambda f: f.name)
        ]
        step = 1 if law.functions[0].name == "_a" else -1
        trials = [np.concatenate(own[::step]).tolist() for own in product(*units)]
    terms = [term for term in law.terms if term.target == field]
    unit = weak.fields.units.duration / weak.fields.units.fields[field].amplitude

    def rate(values: list[float]) -> torch.Tensor:
        fields = weak.fields.given(LawUnknowns(law, weak.fields.t.new_tensor(values)))
        return sum((unit * term.weight * fields.excess(term) for term in terms), fields.zero)

    columns = weak.columns(map(rate, trials), field)
    # Modes finer than the states' leave only rounding, which a fit would scale up.
    sizes = np.linalg.norm(columns.reshape(len(columns), -1), axis=1)
    columns[sizes < _DAMPING * sizes.max()] = 0
    return columns


def _with_product(
    regression: WeakRegression,
    table: Columns,
    required: Columns,
    optional: Columns,
    chosen: Subset,
    floor: float,
) -> tuple[Subset, list[np.ndarray]]:
    """The chosen columns that backward elimination keeps beside a product, and its factors."""

    def scored(kept: Subset) -> tuple[float, Subset, list[np.ndarray]]:
        misfit, factors = _product(regression, table, np.r_[required, optional[list(kept)]])
        return math.log(misfit + floor) + PRICE * len(kept), kept, factors

    best = scored(chosen)
    while best[1] and (less := min(map(scored, combinations(best[1], len(best[1]) - 1)))) < best:
        best = less
    return best[1:]


def _product(
    regression: WeakRegression, table: Columns, beside: Columns
) -> tuple[float, list[np.ndarray]]:
    """The misfit and the two functions' coefficients, by alternating least squares."""
    size, stacked = _SCREENED[1], np.r_[table, beside]
    damped = np.arange(len(stacked)) < len(table)
    for _ in range(3):
        values = regression.solve(stacked, _DAMPING * damped)
        regression = regression.reweighed(np.tensordot(values, stacked, 1))
    left, _, right = np.linalg.svd(values[damped].reshape(size, size))
    factors, table = [left[:, 0], right[0]], table.reshape(size, size, *table.shape[1:])
    ridge = _DAMPING * (np.arange(size + len(beside)) < size)
    for held in (0, 1) * 2:
        factors[held] /= np.linalg.norm(factors[held]) + 1e-300
        stacked = np.r_[np.tensordot(factors[held], table, (0, held)), beside]
        factors[1 - held] = regression.solve(stacked, ridge)[:size]
    return regression.misfit(stacked, ridge), factors
