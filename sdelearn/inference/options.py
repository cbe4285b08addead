"""What a user knows of the constants beforehand, and asks of them afterwards."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from sdelearn.errors import InputError
from sdelearn.estimation.readings.unknowns import Prior
from sdelearn.inference.derived import NAME, Derived, entries, read_derived

WIDE = 0.25
"""Relative half-width of an interval below which a model is taken to be linear in a constant."""

INTERVALS = ("profile", "linear")
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_EXAMPLE = 'An example is "D = 0.2 +- 0.05".'


@dataclass(frozen=True)
class InferenceOptions:
    """The flags `priors`, `derived` and `intervals`, as `SpectralODE` describes them."""

    priors: str = ""
    derived: str = ""
    intervals: str = ""

    @cached_property
    def beliefs(self) -> dict[str, Prior]:
        found: dict[str, Prior] = {}
        for entry in entries(self.priors):
            match = re.fullmatch(rf"({NAME})\s*=\s*({_NUMBER})\s*(?:\+/?-|±)\s*({_NUMBER})", entry)
            if not match:
                raise InputError(f"Cannot read --model.priors {entry[:80]!r}. {_EXAMPLE}")
            name, mean, deviation = match[1].replace(" ", ""), float(match[2]), float(match[3])
            if not (abs(mean) < 1e100 and max(1e-9 * abs(mean), 1e-100) < deviation < 1e100):
                raise InputError(
                    f"--model.priors needs a finite value and a positive error for {name}. To fix "
                    f"a constant, write its number in the statement. {_EXAMPLE}"
                )
            if name in found:
                raise InputError(f"--model.priors gives {name} twice. Keep one.")
            found[name] = Prior(mean, deviation)
        return found

    @cached_property
    def formulas(self) -> tuple[Derived, ...]:
        return read_derived(self.derived)

    @property
    def needs_elements(self) -> bool:
        return bool(self.beliefs) or self.intervals == "profile"

    def check_against(self, text: str) -> None:
        """Refuse all that the text of the statement shows to be wrong, before there are data."""
        if self.intervals not in ("", *INTERVALS):
            raise InputError(
                f"--model.intervals has no choice {self.intervals[:80]!r}. Use "
                f"{' or '.join(INTERVALS)}, or leave it out."
            )
        words = set(re.findall(r"[^\W\d]\w*", text))
        for flag, names in self._names().items():
            if unknown := [name for name in names if name.partition("[")[0] not in words]:
                raise InputError(
                    f"--model.{flag} names {unknown[0]}, which the statement does not hold. Use "
                    'the constants of --model.known, such as D in "D*u_xx".'
                )

    def check(self, constants: Collection[str], solved: Collection[str] = ()) -> None:
        """Refuse names that are not among a fit's estimates, or that may have no prior."""
        stems = [name.partition("[")[0] for name in solved]
        for flag, names in self._names().items():
            offered = {"derived": [*constants], "priors": [*dict.fromkeys([*stems, *solved])]}[flag]
            if unknown := [name for name in names if name not in offered]:
                listed = ", ".join(offered[:12]) + ", …" * (len(offered) > 12)
                raise InputError(
                    f"--model.{flag} names {unknown[0]}, but the constants that it may name are "
                    f"{listed or 'none'}. Use those."
                )
        taken = {name.partition("[")[0] for name in constants}
        if twice := [one.name for one in self.formulas if one.name in taken]:
            raise InputError(
                f"--model.derived defines {twice[0]}, which is a fitted constant. Choose another "
                "name."
            )

    def check_bounds(self, name: str, low: float, high: float) -> None:
        prior = self.beliefs.get(name) or self.beliefs.get(name.partition("[")[0])
        if prior and not low <= prior.mean <= high:
            raise InputError(f"--model.priors puts {name} outside its bounds. Change either.")

    def _names(self) -> dict[str, list[str]]:
        derived = [name for one in self.formulas for name in one.constants]
        return {"priors": [*self.beliefs], "derived": derived}
