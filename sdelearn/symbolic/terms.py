"""The symbolic side of a law: products of fields, derivatives and coordinates."""

import keyword
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

FUNCTIONS = ("sin", "cos", "exp", "tanh", "abs")
RESERVED = (*FUNCTIONS, "conj", "mass", "centroid", "pi", "t", "i", "I")


@dataclass(frozen=True)
class Factor:
    """One factor of a product.

    Attributes:
        kind: "field", "conj", "mass" or "centroid" of a field; "coordinate"; "time"; or a function.
        along: the axes of a derivative, sorted and with repeats; that of a coordinate or centroid.
        argument: the sum that a function is applied to.
    """

    kind: str
    field: int = 0
    along: tuple[int, ...] = ()
    argument: tuple["Term", ...] = ()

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
    """Terms that share one learned constant, which has a name if the user gave it one."""

    terms: tuple[Term, ...]
    name: str = ""


@dataclass(frozen=True)
class Law:
    """The form of an equation: terms with fixed weights, and summands with constants to learn."""

    fixed: tuple[Term, ...] = ()
    summands: tuple[Summand, ...] = ()

    @property
    def terms(self) -> list[Term]:
        return [*self.fixed, *(term for summand in self.summands for term in summand.terms)]

    def of_field(self, field: int) -> "Law":
        """The part that stands in one field's equation."""

        def own(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return tuple(term for term in terms if term.target == field)

        summands = (replace(s, terms=own(s.terms)) for s in self.summands if own(s.terms))
        return Law(own(self.fixed), tuple(summands))


@dataclass(frozen=True)
class Names:
    """The symbols that equations are read and written in."""

    fields: tuple[str, ...]
    axes: tuple[str, ...]

    @staticmethod
    def choose(fields: tuple[str, ...], axes: tuple[str, ...]) -> "Names":
        """The user's names where they make unambiguous symbols, else u, v, … and x, y, z."""
        if not all(len(a) == 1 and a.islower() and _is_symbol(a) and a not in "uvw" for a in axes):
            axes = tuple("xyzabc"[: len(axes)])
        clash = any(name.rpartition("_")[0] in fields or name in axes for name in fields)
        if len(fields) == 1 or clash or not all(map(_is_symbol, fields)):
            fields = tuple("uvw"[n] if n < 3 else f"u{n + 1}" for n in range(len(fields)))
        return Names(tuple(fields), tuple(axes))

    def symbol(self, field: int, along: Iterable[int] = ()) -> str:
        """u, u_x, u_xy, …"""
        return f"{self.fields[field]}_{''.join(self.axes[axis] for axis in along)}".removesuffix(
            "_"
        )

    def spell(self, terms: Iterable[Term]) -> str:
        """Text that parses back to exactly these terms."""
        return "; ".join(
            f"{self.fields[term.target]}_t = {self._spell_term(term)}" for term in terms
        )

    def _spell_term(self, term: Term) -> str:
        return "*".join([repr(complex(term.weight)), *map(self._spell_factor, term.factors)])

    def _spell_factor(self, factor: Factor) -> str:
        match factor.kind:
            case "field":
                return self.symbol(factor.field, factor.along)
            case "conj" | "mass":
                return f"{factor.kind}({self.symbol(factor.field, factor.along)})"
            case "centroid":
                return f"centroid({self.fields[factor.field]}, {self.axes[factor.along[0]]})"
            case "coordinate":
                return self.axes[factor.along[0]]
            case "time":
                return "t"
        return f"{factor.kind}({' + '.join(map(self._spell_term, factor.argument))})"


def product(*factors: Factor) -> tuple[Factor, ...]:
    """Factors in a fixed order, so that equal products compare equal."""
    return tuple(sorted(factors, key=repr))


def derivative_orders(along: Iterable[int], dimensions: int) -> list[int]:
    """How often each axis occurs."""
    counts = Counter(along)
    return [counts[axis] for axis in range(dimensions)]


def _is_symbol(name: str) -> bool:
    plain = name.isascii() and name.isidentifier() and name[0] != "_" and name[-1] != "_"
    return plain and not keyword.iskeyword(name) and name not in RESERVED
