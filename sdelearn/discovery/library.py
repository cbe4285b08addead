"""The candidates from which a sparse law is selected, and what each costs in complexity."""

from collections.abc import Iterator
from itertools import combinations_with_replacement as multisets
from itertools import product as pairs

from sdelearn.encoding.units import Units
from sdelearn.spectral import Space
from sdelearn.symbolic.terms import Factor, Summand, Term, product

Product = tuple[Factor, ...]
_FEW_FIELDS = 3  # with more, products stop at the second degree


def local_library(space: Space, units: Units, target: int) -> list[Summand]:
    """Products of fields, derivatives and coordinates for the equation of one field."""
    dimensions = space.dimensions
    products = [*_linear(len(units.fields), dimensions, target), *_variable(dimensions, target)]
    if any(field.is_complex for field in units.fields):
        products += _complex(units, dimensions, target)
    else:
        products += _nonlinear(len(units.fields), dimensions, target)
    if not any(basis.scales for basis in space.bases):
        products.append(())  # a constant rate, which no decaying field can have
    sums = [[factors] for factors in dict.fromkeys(product(*factors) for factors in products)]
    if dimensions > 1:
        axes = range(dimensions)
        sums += [[(Factor("field", f, (a, a)),) for a in axes] for f in range(len(units.fields))]
        squares = [tuple(sorted((a, a, b, b))) for a, b in pairs(axes, axes)]
        sums.append([(Factor("field", target, along),) for along in squares])
    return _summands(sums, units, target)


def integral_library(space: Space, units: Units, target: int) -> list[Summand]:
    """The field and its first two derivatives, times the mass or a centroid of a real field."""
    axes = range(space.dimensions)
    real = [index for index, field in enumerate(units.fields) if not field.is_complex]
    integrals = [Factor("mass", field) for field in real]
    if target in real:
        integrals += [Factor("centroid", target, (a,)) for a in axes if not space.bases[a].periodic]
    local = [Factor("field", target, along) for along in _derivatives(len(axes), range(3))]
    return _summands([[product(*both)] for both in pairs(integrals, local)], units, target)


def complexity(summand: Summand) -> float:
    """About 1, and more for a longer term: of two laws that fit alike, the plainer one wins."""
    costs = {"field": 0.1, "conj": 0.1, "coordinate": 0.25}
    return 0.8 + sum(
        costs.get(factor.kind, 0.5) + 0.05 * len(factor.along) * factor.is_local
        for factor in summand.terms[0].factors
    )


def derivative_order(summand: Summand) -> int:
    return max((len(f.along) for f in summand.terms[0].factors if f.is_local), default=0)


def is_plain(summand: Summand) -> bool:
    """Whether it is a linear term, a reaction or a quadratic flux, with a constant coefficient."""
    factors = summand.terms[0].factors
    orders = sorted(len(factor.along) for factor in factors)
    simple = len(orders) == 1 or orders == [0, 1] or (not any(orders) and 0 < len(orders) <= 3)
    return simple and all(factor.is_local for factor in factors)


def _summands(sums: list[list[Product]], units: Units, target: int) -> list[Summand]:
    """Constants are real, so a complex field has each summand twice, once times i."""
    weights = (1.0, 1j) if units.fields[target].is_complex else (1.0,)
    return [
        Summand(tuple(Term(factors, weight, target) for factors in products))
        for products, weight in pairs(sums, weights)
    ]


def _derivatives(dimensions: int, orders: range) -> list[tuple[int, ...]]:
    return [along for order in orders for along in multisets(range(dimensions), order)]


def _linear(fields: int, dimensions: int, target: int) -> Iterator[Product]:
    for field in range(fields):
        highest = 4 if field == target or dimensions == 1 else 2
        for along in _derivatives(dimensions, range(highest + 1)):
            yield (Factor("field", field, along),)


def _variable(dimensions: int, target: int) -> Iterator[Product]:
    """Linear terms with coefficients polynomial in the coordinates."""
    coordinates = [Factor("coordinate", along=(axis,)) for axis in range(dimensions)]
    for along in _derivatives(dimensions, range(3)):
        highest = 4 - len(along) if dimensions == 1 else 2 - len(along) // 2
        for degree in range(1, highest + 1):
            for powers in multisets(coordinates, degree):
                yield (*powers, Factor("field", target, along))


def _nonlinear(fields: int, dimensions: int, target: int) -> Iterator[Product]:
    values = [Factor("field", field) for field in range(fields)]
    alone = fields == dimensions == 1
    for degree in range(2, 5 if fields == 1 else 4 if fields <= _FEW_FIELDS else 3):
        yield from multisets(values, degree)
    for field, along in pairs(range(fields), _derivatives(dimensions, range(1, 5 if alone else 3))):
        if len(set(along)) > 1 or (field != target and len(along) > 1 and fields > 2):
            continue
        derivative = Factor("field", field, along)
        yield from ((value, derivative) for value in values)
        if field == target:
            yield (values[target], values[target], derivative)
    for axis in range(dimensions):
        slope = Factor("field", target, (axis,))
        yield from ((slope, Factor("field", field, (axis,))) for field in range(fields))
        yield (values[target], slope, slope)
        if alone:
            yield (slope, Factor("field", target, (0, 0)))
            yield (values[0], values[0], values[0], slope)
            yield (Factor("coordinate", along=(0,)), values[0], values[0])


def _complex(units: Units, dimensions: int, target: int) -> Iterator[Product]:
    own, conjugate = Factor("field", target), Factor("conj", target)
    for index, field in enumerate(units.fields):
        value = Factor("field", index)
        square = (value, Factor("conj", index) if field.is_complex else value)
        yield from [(value, own), square, (*square, own)]
        yield from ((value, Factor("field", target, (axis,))) for axis in range(dimensions))
    if units.fields[target].is_complex:
        yield from [(conjugate,), (own, own, own, conjugate, conjugate)]
        for axis in range(dimensions):
            yield (own, conjugate, Factor("field", target, (axis,)))
            yield (own, own, Factor("conj", target, (axis,)))
