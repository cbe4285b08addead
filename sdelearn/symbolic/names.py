"""The symbols that equations are read and written in."""

import keyword
import re
from collections.abc import Iterable
from dataclasses import dataclass

from sdelearn.symbolic.terms import FUNCTIONS, Factor, Term

RESERVED = (
    *FUNCTIONS,
    "sqrt",
    "conj",
    "mass",
    "centroid",
    "invlap",
    "fraclap",
    "pi",
    "t",
    "i",
    "I",
)


@dataclass(frozen=True)
class Names:
    """
    Attributes:
        second_order: as in `Law`. The rate of u is called u_t, and its slope u_tx.
    """

    fields: tuple[str, ...]
    axes: tuple[str, ...]
    inputs: tuple[str, ...] = ()
    second_order: tuple[int, ...] = ()

    @staticmethod
    def choose(
        fields: tuple[str, ...], axes: tuple[str, ...], inputs: tuple[str, ...] = ()
    ) -> "Names":
        """The user's names where they make unambiguous symbols, else u, v, …, x, y, z and q1, …"""
        kept = "uvw"[: 3 if len(axes) < 4 else len(fields)]  # a fourth axis is often called w
        if not all(len(a) == 1 and a.islower() and _is_symbol(a) and a not in kept for a in axes):
            axes = tuple("xyzsrp"[: len(axes)])
        clash = any(name.rpartition("_")[0] in fields or name in axes for name in fields)
        if len(fields) == 1 or clash or not all(map(_is_symbol, fields)):
            fields = tuple("uvw"[n] if n < 3 else f"u{n + 1}" for n in range(len(fields)))
        symbols: list[str] = []
        for number, name in enumerate(inputs, 1):
            taken = name in (*fields, *axes, *symbols) or re.sub("_[a-z]{1,2}$", "", name) in fields
            symbols.append(name if _is_symbol(name) and not taken else f"q{number}")
        return Names(tuple(fields), tuple(axes), tuple(symbols))

    def symbol(self, field: int, along: Iterable[int] = ()) -> str:
        """The symbol of a field or its derivative: u, u_x, u_xy, …"""
        hidden = field - len(self.fields)
        stem = self.fields[field if hidden < 0 else self.second_order[hidden]]
        return f"{stem}_{'t' * (hidden >= 0)}{self._letters(along)}".removesuffix("_")

    def own_field(self, target: int) -> int:
        """The field that an equation is for, which may be that of its rate."""
        return target if target < len(self.fields) else self.second_order[target - len(self.fields)]

    def input(self, number: int, along: Iterable[int] = ()) -> str:
        return f"{self.inputs[number]}_{self._letters(along)}".removesuffix("_")

    def left_side(self, target: int) -> str:
        """u_t, or u_tt in the equation of a rate."""
        return self.symbol(target) + ("_t" if target < len(self.fields) else "t")

    def spell(self, terms: Iterable[Term]) -> str:
        """Text that parses back to these terms."""
        return "; ".join(f"{self.left_side(t.target)} = {self._spell_sum([t])}" for t in terms)

    def _letters(self, along: Iterable[int]) -> str:
        return "".join(self.axes[axis] for axis in along)

    def _spell_sum(self, terms: Iterable[Term]) -> str:
        products = (
            "*".join([repr(complex(t.weight)), *map(self._spell_factor, t.factors)]) for t in terms
        )
        return " + ".join(products) or "0"

    def _spell_factor(self, factor: Factor) -> str:
        argument, exponent = map(self._spell_sum, (factor.argument, factor.exponent))
        match factor.kind:
            case "field":
                return self.symbol(factor.field, factor.along)
            case "conj" | "mass":
                return f"{factor.kind}({self.symbol(factor.field, factor.along)})"
            case "laplacian":
                return f"fraclap({self.symbol(factor.field, factor.along)}, {exponent})"
            case "centroid":
                return f"centroid({self.symbol(factor.field)}, {self.axes[factor.along[0]]})"
            case "input":
                return self.input(factor.field, factor.along)
            case "coordinate":
                return self.axes[factor.along[0]]
            case "time":
                return "t"
            case "constant":
                return factor.name
            case "function":
                return f"{factor.name}({argument}, {len(factor.along)})"
            case "power":
                return f"({argument})**({exponent})"
        return f"{factor.kind}({argument})"


def _is_symbol(name: str) -> bool:
    plain = name.isascii() and name.isidentifier() and name[0] != "_" and name[-1] != "_"
    return plain and not keyword.iskeyword(name) and name not in RESERVED
