"""Weak-form PySINDy on one problem, with help that no user could give it.

It is told the order in time, and is given every factor that is no field or derivative, such as
1/x or sin(u). It is scored by the best of its settings, as judged with the true law in hand.
"""

import time
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pysindy
import sympy
from sympy.polys.monomials import itermonomials

from benchmarks.exam.problems import AXES, FIELDS, Data, Run
from benchmarks.exam.scoring import TOLERANCE, Law, spell, terms, worst_error

WINDOWS = (1 / 10, 1 / 5, 1 / 20)  # half-widths of its test functions, as shares of the grid
THRESHOLDS = np.geomspace(1e-4, 2, 28)
TEST_FUNCTIONS = 200

Columns = dict[sympy.Expr, np.ndarray]


def results(train: Run, data: Data, truth: Law) -> Iterator[dict[str, Any]]:
    """Each field takes its best setting. The seconds are those of one fit with it."""
    fits = []
    intervals = min(train.values.shape[1:]) - 1
    for window in (w for w in WINDOWS if w * intervals > 1):  # a window must hold two samples
        fits += _fits(train, truth, window)
        law, seconds = {}, 0.0
        for left, side in truth.items():
            best, spent = min(fits, key=lambda fit: _distance(fit[0][left], side))
            law[left], seconds = best[left], max(seconds, spent)
        if worst_error(law, truth) <= TOLERANCE:  # no other window could score more
            break
    yield {"law": spell(law), "seconds": seconds}


def _distance(found: sympy.Expr, true: sympy.Expr) -> tuple[int, float]:
    misses = len(terms(found).keys() ^ terms(true).keys())
    return misses, 0.0 if misses else worst_error({"": found}, {"": true})


def _fits(run: Run, truth: Law, window: float) -> Iterator[tuple[Law, float]]:
    """At each threshold, with the columns as they are and scaled to the size of the rates."""
    started = time.process_time()
    columns, rates = _library(run, truth, window)
    built = time.process_time() - started
    matrix = np.stack(list(columns.values()), 1)
    lengths = np.linalg.norm(matrix, axis=0) / np.linalg.norm(rates)
    seen = set()
    for scales, threshold in product((np.ones_like(lengths), lengths), THRESHOLDS):
        started = time.process_time()
        optimizer = pysindy.STLSQ(threshold=threshold, alpha=1e-12).fit(matrix / scales, rates)
        seconds = built + time.process_time() - started
        # The same terms have the same constants. A long sum is slow to expand, and not the law.
        rows = [row * (np.count_nonzero(row) <= 12) for row in optimizer.coef_ / scales]
        if (support := np.not_equal(rows, 0).tobytes()) in seen:
            continue
        seen.add(support)
        sides = [sum(c * term for term, c in zip(columns, row, strict=True) if c) for row in rows]
        yield dict(zip(truth, map(sympy.sympify, sides), strict=True)), seconds


def _library(run: Run, truth: Law, window: float) -> tuple[Columns, np.ndarray]:
    """Derivatives of monomials, which need no derivative of the data, if they can write the law.

    Otherwise products of monomials and derivatives.
    """
    fields = sympy.symbols(list(FIELDS[: len(truth)]))
    true_terms = [term for side in truth.values() for term in terms(side)]
    given = sorted({_given_factor(term) for term in true_terms} - {1}, key=str)
    highest = max(len(s.name) - 2 for term in true_terms for s in term.free_symbols)
    # In several dimensions, derivatives that the law does not need would exhaust the memory.
    order = 4 if len(run.axes) == 1 else max(highest, 2)

    monomials = sorted(set(itermonomials(fields, 3)) - {1}, key=str)
    orders = [n for n in np.ndindex(*[order + 1] * len(run.axes)) if sum(n) <= order]
    fluxes = [_derivative(monomial, n) for monomial in monomials for n in orders]
    if all(_spans([*fluxes, *given, *sympy.sympify([1, "u_t"])], side) for side in truth.values()):
        weak, rates = _weak(run, monomials + given, window, order, degree=1)
    else:
        # It has no products of two derivatives, so it is given those of the law.
        given += [
            t
            for t in true_terms
            if sum("_" in s.name for s in t.free_symbols) > 1 and t.is_polynomial()
        ]
        weak, rates = _weak(run, fields + given, window, order, degree=2)
    columns = {term: values for term, values in weak.items() if term != 0 and values.any()}

    if "u_tt" not in truth:
        return columns, np.stack([rates[field] for field in fields], 1)
    in_time, _ = _weak(run, fields, window, 2, degree=1, in_time=True)
    first, second = sympy.symbols("u_t u_tt")
    return columns | {first: in_time[first]}, in_time[second][:, None]


def _weak(
    run: Run,
    features: Sequence[sympy.Expr],
    window: float,
    order: int,
    degree: int,
    in_time: bool = False,
) -> tuple[Columns, Columns]:
    """PySINDy's columns by their formulas, and the rates of the features.

    Columns that differentiate a given factor come under 0.
    """
    grid = np.stack(np.meshgrid(*run.axes, run.t, indexing="ij"), -1)
    values = np.stack([_evaluate(feature, run, grid) for feature in features], -1)
    functions = pysindy.PolynomialLibrary(degree, include_bias=False)
    np.random.seed(0)  # it places its test functions with the global generator
    library = pysindy.WeakPDELibrary(
        functions,
        derivative_order=order,
        spatiotemporal_grid=grid,
        include_bias=True,
        include_interaction=degree > 1,
        implicit_terms=in_time,
        K=TEST_FUNCTIONS,
        H_xt=window * np.ptp(grid.reshape(-1, grid.shape[-1]), axis=0),
        p=6,
    )
    space = len(run.axes)
    layout = {"ax_spatial": list(range(space)), "ax_time": space, "ax_coord": space + 1}
    matrix = np.asarray(library.fit_transform([pysindy.AxesArray(values, layout)])[0])

    plain = [sympy.Mul(*map(sympy.Pow, features, powers)) for powers in functions.powers_]
    names = AXES[:space] + "t"
    derived = [
        _derivative(feature, orders, names) if _is_monomial(feature) else 0
        for orders in library.multiindices
        for feature in features
    ]
    mixed = [function * slope for slope in derived for function in plain] if degree > 1 else []
    columns = dict(zip([sympy.S.One, *plain, *derived, *mixed], matrix.T, strict=True))
    return columns, dict(zip(features, library.convert_u_dot_integral(values).T, strict=True))


def _given_factor(term: sympy.Expr) -> sympy.Expr:
    """What is left without the powers of fields and of their derivatives."""
    bases = ((factor, factor.as_base_exp()[0]) for factor in sympy.Mul.make_args(term))
    return sympy.Mul(*(f for f, base in bases if not (base.is_Symbol and base.name[0] in FIELDS)))


def _is_monomial(feature: sympy.Expr) -> bool:
    return _given_factor(feature) == 1 and all(s.name in FIELDS for s in feature.free_symbols)


def _derivative(expression: sympy.Expr, orders: Sequence[int], axes: str = AXES) -> sympy.Expr:
    """Of a polynomial in the fields, by the chain rule."""
    for axis in "".join(name * count for name, count in zip(axes, orders, strict=False)):
        expression = sum(
            expression.diff(s) * sympy.Symbol(f"{s.name[0]}_{s.name[2:]}{axis}")
            for s in expression.free_symbols
        )
    return expression


def _spans(library: Sequence[sympy.Expr], side: sympy.Expr) -> bool:
    sums = [terms(expression) for expression in (*library, side)]
    rows = set().union(*sums)
    matrix = np.array([[each.get(row, 0) for each in sums] for row in rows])
    return np.linalg.matrix_rank(matrix) == np.linalg.matrix_rank(matrix[:, :-1])


def _evaluate(feature: sympy.Expr, run: Run, grid: np.ndarray) -> np.ndarray:
    """On the grid, as (*axis, time)."""
    known = dict(zip(AXES[: len(run.axes)] + "t", np.moveaxis(grid, -1, 0), strict=True))
    known |= dict(zip(FIELDS, np.moveaxis(run.values, 1, -1), strict=False))
    if feature.func.__name__ == "invlap":  # of a slope of u, on a periodic plane
        waves = [2j * np.pi * np.fft.fftfreq(len(x), x[1] - x[0]) for x in run.axes]
        k = np.meshgrid(*waves, indexing="ij")
        laplacian = k[0] ** 2 + k[1] ** 2
        symbol = k[AXES.index(feature.args[0].name[-1])] / np.where(laplacian, laplacian, 1)
        spectrum = symbol[..., None] * np.fft.fft2(known["u"], axes=(0, 1))
        return np.fft.ifft2(spectrum, axes=(0, 1)).real
    for name in (symbol.name for symbol in feature.free_symbols if "_" in symbol.name):
        axis = AXES.index(name[-1])
        known[name] = np.gradient(known[name[0]], run.axes[axis], axis=axis, edge_order=2)
    return sympy.lambdify(list(known), feature)(*known.values())
