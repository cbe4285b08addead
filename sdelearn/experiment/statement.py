"""The text that states an experiment."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from sdelearn.errors import InputError
from sdelearn.symbolic.parser import within_limits
from sdelearn.symbolic.syntax import FormulaError, pieces

_EXAMPLES = {
    "known": "D*u_xx - v*u_x",
    "boundary": "u = 1 at x = 0; u_x = -h*u at x = 2",
    "initial": "u = a*exp(-x/L)",
    "observed": "u + offset[x]",
    "censored": "u < 0.1",
}


@dataclass(frozen=True)
class Statement:
    """The flags of these names, as `SpectralODE` and `FileData` describe them."""

    known: str = ""
    boundary: str = ""
    initial: str = ""
    observed: str = ""
    censored: str = ""
    bounds: str = ""
    start: str = ""

    @property
    def kinds(self) -> list[str]:
        """The words of `boundary`, if it names the kinds of the ends and states no conditions."""
        stated = re.search(r"=|\bperiodic\s+in\b", self.boundary)
        return [] if stated else self.boundary.replace(",", " ").lower().split()

    @property
    def rings(self) -> set[str]:
        """The axes that `boundary` calls periodic, if it says no more than that."""
        with reading("boundary", self.boundary):
            parts = pieces(self.boundary)
        found = [re.fullmatch(r"periodic\s+in\s+(\w+)\.?", part) for part in parts]
        return {match[1] for match in found if match} if all(found) else set()

    @property
    def sides(self) -> dict[str, str]:
        """The right side of the law by its left, such as u_t."""
        sides: dict[str, list[str]] = {}
        for left, _, right in (piece.rpartition("=") for piece in pieces(self.known)):
            sides.setdefault(left.strip() or "u_t", []).append(" ".join(right.split()))
        return {left: " + ".join(parts) for left, parts in sides.items()}

    def with_values(self, values: Mapping[str, float]) -> str:
        """The law, with numbers for these constants."""

        def number(match: re.Match[str]) -> str:
            value = values.get(match[0])
            return match[0] if value is None else f"{value:.5g}"

        sides = {
            left: re.sub(r"\b[A-Za-z]\w*\b(?!\[)", number, side)
            for left, side in self.sides.items()
        }
        law = "; ".join(f"{left} = {side}" for left, side in sides.items())
        return law.replace("+ -", "- ").replace("- -", "+ ").replace("= --", "= ")


def fault(flag: str, cause: str, example: str = "") -> InputError:
    """The refusal of a statement, by the flag that is at fault."""
    group = "data" if flag == "censored" else "model"
    return InputError(f'--{group}.{flag} {cause}. An example is "{example or _EXAMPLES[flag]}".')


@contextmanager
def reading(flag: str, piece: str) -> Iterator[None]:
    """Report a formula error in the block as a fault of this piece of a flag."""
    where = f"cannot be read at {piece[:80]!r}"
    try:
        with within_limits():
            yield
    except FormulaError as error:
        raise fault(flag, f"{where}: {error.cause}") from None


@contextmanager
def analysing() -> Iterator[None]:
    """Limit the block's algebra, and report a formula error as a fault of the whole statement."""
    try:
        with within_limits():
            yield
    except FormulaError as error:
        raise InputError(
            f"--model.known cannot be used with its conditions: {error.cause}."
        ) from None
