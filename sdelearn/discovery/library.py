"""The candidates from which a sparse law is selected, and what each costs in complexity."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement as multisets
from itertools import product as pairs

from sdelearn.dynamics.equation.fields import Fields
from sdelearn.encoding.units import Units
from sdelearn.symbolic.terms import Factor, Law, Summand, Term, product

Product = tuple[Factor, ...]
_FEW_FIELDS = 3  # with more fields than this, products stop at the second degree
_FAR = 10  # widths of the domain: farther from 0, a coordinate is too nearly constant to use
_UNUSUAL = 0.2  # the extra complexity of a term that is not elementary


def whole_library(fields: Fields, law: Law) -> list[Summand]:
    """The library of every equation, less the terms that the user has given."""
    given = [*law.fixed, *(term for s in law.summands if s.name for term in s.terms)]
    taken = {(term.target, term.factors) for term in given}
    targets = [n for n in range(len(fields.units.fields)) if n not in law.second_order]
    summands = (summand for target in targets for summand in local_library(fields, law, target))
    return [s for s in summands if not any((t.target, t.factors) in taken for t in s.terms)]


def local_library(fields: Fields, law: Law, target: int) -> list[Summand]:
    """Products of fields, derivatives, inputs and coordinates, for one equation."""
    space, dimensions = fields.space, fields.space.dimensions
    count = len(fields.units.fields) - len(law.second_order)
    units = replace(fields.units, fields=fields.units.fields[:count])
    own = target if target < count else law.second_order[target - count]
    products = [*_linear(count, dimensions, own), *_variable(origins(fields), own)]
    if any(field.is_complex for field in units.fields):
        products += _complex(units, dimensions, own)
    else:
        products += _nonlinear(count, dimensions, own)
    if dimensions == count == 1 and not units.fields[0].is_complex and origins(fields)[0]:
        products.append((Factor("coordinate", along=(0,)), *[Factor("field", 0)] * 2))
    if own != target:
        products += _damping(Factor("field", own), target, dimensions)
    if not any(basis.scales for basis in space.bases):
        products.append(())  # a constant rate, which no decaying field can have
    sums = [[factors] for factors in dict.fromkeys(product(*factors) for factors in products)]
    if dimensions > 1:
        axes = range(dimensions)
        sums += [[(Factor("field", f, (a, a)),) for a in axes] for f in range(count)]
        squares = [tuple(sorted((a, a, b, b))) for a, b in pairs(axes, axes)]
        sums.append([(Factor("field", own, along),) for along in squares])
    return _summands([*sums, *_driven(fields, sums)], fields.units, target)


def integral_library(fields: Fields, target: int) -> list[Summand]:
    """The field and its first two derivatives, times the mass or a centroid of a real field."""
    space, units = fields.space, fields.units
    axes = range(space.dimensions)
    real = [index for index, field in enumerate(units.fields) if not field.is_complex]
    integrals = [Factor("mass", field) for field in real]
    if target in real:
        integrals += [Factor("centroid", target, (a,)) for a in axes if not space.bases[a].periodic]
    local = [Factor("field", target, along) for along in _derivatives(len(axes), range(3))]
    return _summands([[product(*both)] for both in pairs(integrals, local)], units, target)


def complexity(summand: Summand) -> float:
    """The complexity of a term: about 1, and more for a longer one, so that simpler laws win."""
    costs = {"field": 0.1, "conj": 0.1, "input": 0.1, "coordinate": 0.25}
    length = sum(
        costs.get(factor.kind, 0.5) + 0.05 * len(factor.along) * factor.is_local
        for factor in summand.terms[0].factors
    )
    return 0.8 + length + _UNUSUAL * is_unusual(summand)


def origins(fields: Fields) -> list[bool]:
    """By axis, whether 0 is near enough for a coordinate to be more than a constant."""
    values = (
        fields.factor(Factor("coordinate", along=(a,))) for a in range(fields.space.dimensions)
    )
    return [bool(x.abs().min() < _FAR * (x.max() - x.min())) for x in values]


def derivative_order(summand: Summand) -> int:
    factors = (factor for term in summand.terms for factor in term.factors)
    return max((len(factor.along) for factor in factors if factor.is_local), default=0)


def is_elementary(summand: Summand) -> bool:
    """Whether it is an input, a linear term, a reaction or a quadratic flux, times any input."""
    return all(_is_elementary(term.factors) for term in summand.terms)


def is_unusual(summand: Summand) -> bool:
    """Whether it is neither elementary nor a constant."""
    return bool(summand.terms[0].factors) and not is_elementary(summand)


def diffuses(summand: Summand, dimensions: int) -> bool:
    first = summand.terms[0]
    own = len(first.factors) == 1 and first.factors[0].field == first.target and first.weight == 1
    return own and derivative_order(summand) == 2 and len(summand.terms) == dimensions


def is_power(summand: Summand) -> bool:
    """Whether it is a power of one field: a term of a reaction's Taylor series."""
    factors = {factor for term in summand.terms for factor in term.factors}
    return len(factors) == 1 and all(one.kind == "field" and not one.along for one in factors)


def is_conventional(summand: Summand) -> bool:
    """Whether it is an elementary term of at most third order and second degree."""
    factors = [factor for factor in summand.terms[0].factors if factor.is_local]
    mixed = any(len(set(factor.along)) > 1 for factor in factors)
    short = derivative_order(summand) <= 3 and len(factors) <= 2 and not mixed
    return short and (is_elementary(summand) or not summand.terms[0].factors)


def _is_elementary(all_factors: Product) -> bool:
    factors = [factor for factor in all_factors if factor.kind != "input"]
    orders = sorted(len(factor.along) for factor in factors)
    simple = len(orders) == 1 or orders == [0, 1] or (not any(orders) and len(orders) <= 3)
    return bool(all_factors) and simple and all(factor.is_local for factor in factors)


def _driven(fields: Fields, sums: list[list[Product]]) -> Iterator[list[Product]]:
    """Each input that varies, alone and times each elementary term of at most the second degree."""
    elementary = [own for own in sums if _is_elementary(own[0]) and len(own[0]) <= 2]
    for number, signal in enumerate(fields.drive.signals):
        given = Factor("input", number)
        if signal.low == signal.high:
            continue
        if signal.axes or [()] in sums:
            yield [(given,)]
        yield from ([product(given, *factors) for factors in own] for own in elementary)
        for axis in range(len(signal.axes)):  # dx(q u) and dx(q u_x)
            for (first,) in (own[0] for own in elementary if len(own) == len(own[0]) == 1):
                if first.along in ((), (axis,)):
                    slope, steeper = (
                        replace(given, along=(axis,)),
                        replace(first, along=(*first.along, axis)),
                    )
                    yield [product(given, steeper), product(slope, first)]


def _damping(field: Factor, rate: int, dimensions: int) -> Iterator[Product]:
    """Terms in the hidden rate of a field of second order."""
    yield from ((Factor("field", rate, along),) for along in _derivatives(dimensions, range(3)))
    yield (field, field, Factor("field", rate))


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


def _variable(near: list[bool], target: int) -> Iterator[Product]:
    """Linear terms with coefficients polynomial in the coordinates."""
    dimensions = len(near)
    coordinates = [Factor("coordinate", along=(a,)) for a in range(dimensions) if near[a]]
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
