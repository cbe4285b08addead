"""What the user may say about the law."""

from dataclasses import dataclass

from sdelearn.errors import InputError
from sdelearn.experiment import Statement
from sdelearn.observations.limits import LARGEST
from sdelearn.symbolic.syntax import read_bounds, read_starts, read_syntax

PARTS = ("library", "integrals", "kernel", "source")
BOUNDARIES = ("dirichlet", "neumann", "robin", "open", "driven", "periodic", "none")

_OVERFLOW = (
    f"--model.{{}} puts {{}} outside the sizes from {1 / LARGEST:g} to {LARGEST:g}, where "
    "calculations overflow. Give a value near the true one, or use other units."
)


@dataclass(frozen=True)
class EquationOptions:
    """
    Attributes:
        known: terms that belong to F, such as "nu*u_xx - u*u_x". Unknown names are learned.
        terms: a comma list of the parts that F has in addition, or "none". By default the library,
            and each further part where the data demand it.
        boundary: the kind of condition on bounded axes: one for all ends, or a comma list with one
            for each end in turn. By default it is inferred. Stated conditions are left to `Route`.
        bounds, start: of named constants, such as "h > 0, 1 < m < 3" and "m = 2".
    """

    known: str | None = None
    terms: str | None = None
    boundary: str | None = None
    bounds: str | None = None
    start: str | None = None

    def __post_init__(self) -> None:
        has_known = bool(read_syntax(self.known or ""))
        _check("terms", _words(self.terms), (*PARTS, "neural", "none"))
        _check("boundary", self.ends, BOUNDARIES)
        limits = read_bounds(self.bounds or "")
        for name, (low, high) in limits.items():
            if low > LARGEST or high < -LARGEST:
                raise InputError(_OVERFLOW.format("bounds", name))
        for name, value in read_starts(self.start or "").items():
            if value and not 1 / LARGEST <= abs(value) <= LARGEST:
                raise InputError(_OVERFLOW.format("start", name))
            if name in limits and not limits[name][0] <= value <= limits[name][1]:
                raise InputError(f"--model.start puts {name} outside its bounds. Change either.")
        if not (self.parts or self.has_closure or has_known):
            raise InputError("--model.terms switches every part off. Give --model.known as well.")

    @property
    def parts(self) -> tuple[str, ...]:
        """The parts that F may have."""
        return tuple(part for part in PARTS if self.terms is None or part in _words(self.terms))

    @property
    def has_closure(self) -> bool:
        """Whether a closure is to learn what the law leaves."""
        return "neural" in _words(self.terms)

    @property
    def ends(self) -> list[str]:
        own = Statement(boundary=self.boundary or "")
        return ["periodic"] if own.rings else own.kinds


def _words(text: str | None) -> list[str]:
    return (text or "").replace(",", " ").lower().split()


def _check(flag: str, words: list[str], allowed: tuple[str, ...]) -> None:
    for word in words:
        if word not in allowed:
            raise InputError(
                f"--model.{flag} has no choice {word!r}. Use a comma list of {', '.join(allowed)}."
            )
