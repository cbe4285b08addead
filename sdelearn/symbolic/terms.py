"""The symbolic side of a law: products of fields, derivatives, coordinates and functions."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

FUNCTIONS = ("sin", "cos", "exp", "tanh", "abs", "log", "sign", "erf", "erfc")


@dataclass(frozen=True)
class Factor:
    """One factor of a product.

    Attributes:
        kind: "field", "conj", "mass" or "centroid" of a field; "laplacian", which is a power of −Δ
            applied to one; "input", "coordinate" or "time"; a learned "constant" or "function";
            "power"; or one of `FUNCTIONS`.
        field: the number of the field or of the input.
        along: the axes of a derivative, sorted and with repeats; that of a coordinate or centroid.
            A learned function has a 0 for each derivative in its argument.
        argument: the sum that a function is applied to, or the base of a power.
        name: the name of a learned constant or function.
    """

    kind: str
    field: int = 0
    along: tuple[int, ...] = ()
    argument: tuple["Term", ...] = ()
    exponent: tuple["Term", ...] = ()
    name: str = ""

    @property
    def is_local(self) -> bool:
        """Whether this is a value or a derivative of a field."""
        return self.kind in ("field", "conj")


@dataclass(frozen=True)
class Term:
    """weight × Π factors, in the user's units, in the equation of the field `target`."""

    factors: tuple[Factor, ...]
    weight: complex = 1.0
    target: int = 0

    def without(self, factor: Factor) -> "Term":
        """The term divided by one of its factors."""
        position = self.factors.index(factor)
        return replace(self, factors=self.factors[:position] + self.factors[position + 1 :])


@dataclass(frozen=True)
class Summand:
    """Terms that share one learned constant, which has a name if the user gave it one.

    A constant that stands inside other terms, as K in u/(K + u), has no terms of its own. Nor has
    a coefficient of a learned function.

    Attributes:
        text: a shorter way to write the terms, such as a flux form.
    """

    terms: tuple[Term, ...]
    name: str = ""
    text: str = field(default="", compare=False)


@dataclass(frozen=True)
class Function:
    """A learned function of one variable: a series on the range that the data show."""

    name: str
    low: float
    high: float
    size: int
    periodic: bool = False

    @property
    def coefficients(self) -> list[str]:
        """The names of the summands that hold its coefficients."""
        return [f"{self.name}[{n}]" for n in range(self.size)]


@dataclass(frozen=True)
class Law:
    """The form of an equation: terms with fixed weights, and summands with constants to learn.

    Attributes:
        second_order: the fields whose rates are hidden fields, which follow all others in turn.
        bounds: the name, the least and the largest value of each constant that has any.
    """

    fixed: tuple[Term, ...] = ()
    summands: tuple[Summand, ...] = ()
    functions: tuple[Function, ...] = ()
    second_order: tuple[int, ...] = ()
    bounds: tuple[tuple[str, float, float], ...] = ()

    @property
    def terms(self) -> list[Term]:
        return [*self.fixed, *(term for summand in self.summands for term in summand.terms)]

    @property
    def is_linear(self) -> bool:
        """Whether every constant multiplies its terms, and stands nowhere else."""
        return all(summand.terms for summand in self.summands)

    def of_field(self, field: int) -> "Law":
        """The terms that stand in one field's equation."""

        def own(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(term for term in terms if term.target == field)

        summands = (replace(s, terms=own(s.terms)) for s in self.summands if own(s.terms))
        return replace(self, fixed=own(self.fixed), summands=tuple(summands))

    @property
    def scaled(self) -> list[range]:
        """The columns of functions that multiply an earlier one, whose size they could trade."""
        products = [{f.name for f in term.factors if f.kind == "function"} for term in self.terms]
        later = {name for names in products for name in sorted(names)[1:]}
        return [self.columns(function) for function in self.functions if function.name in later]

    def columns(self, function: Function) -> range:
        """Where a function's coefficients are among the summands."""
        first = [summand.name for summand in self.summands].index(function.coefficients[0])
        return range(first, first + function.size)


def product(*factors: Factor) -> tuple[Factor, ...]:
    """Factors in a fixed order, so that equal products compare equal."""
    return tuple(sorted(factors, key=repr))


def all_factors(terms: Iterable[Term]) -> Iterator[Factor]:
    """Yield every factor of the terms, including those inside other factors."""
    for factor in (factor for term in terms for factor in term.factors):
        yield factor
        yield from all_factors((*factor.argument, *factor.exponent))


def derivative_orders(along: Iterable[int], dimensions: int) -> list[int]:
    """The order of a derivative along each axis."""
    counts = Counter(along)
    return [counts[axis] for axis in range(dimensions)]
