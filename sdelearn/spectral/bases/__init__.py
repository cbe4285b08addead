"""One-dimensional bases, a file to a family, and their names."""

from dataclasses import fields

from sdelearn.errors import InputError
from sdelearn.spectral.bases.base import Basis
from sdelearn.spectral.bases.chebyshev import Chebyshev
from sdelearn.spectral.bases.fourier import Fourier
from sdelearn.spectral.bases.hermite import Hermite
from sdelearn.spectral.bases.jacobi import Jacobi, Legendre
from sdelearn.spectral.bases.laguerre import Laguerre
from sdelearn.spectral.bases.mapped_jacobi import MappedJacobi

BASES: dict[str, type[Basis]] = {
    family.name: family
    for family in (Chebyshev, Fourier, Hermite, Jacobi, Laguerre, Legendre, MappedJacobi)
}


def make_basis(spelling: str, order: int) -> Basis:
    """The basis written as its name, with any parameters after colons: "jacobi:0.5:1"."""
    name, *parameters = spelling.strip().lower().split(":")
    if name not in BASES:
        raise InputError(
            f"There is no basis {name!r}. Set --data.basis to one of {', '.join(BASES)}."
        )
    names = _parameter_names(BASES[name])
    try:
        values = dict(zip(names[: len(parameters)], map(float, parameters), strict=True))
    except ValueError:
        raise InputError(
            f"Cannot read the basis {spelling!r}. Write it as {':'.join([name, *names])}"
            + (", with a number for each parameter." if names else ".")
        ) from None
    return BASES[name](order, **values)


def spell_basis(basis: Basis) -> str:
    """The inverse of `make_basis`."""
    return ":".join([basis.name, *(str(getattr(basis, n)) for n in _parameter_names(type(basis)))])


def _parameter_names(family: type[Basis]) -> list[str]:
    return [field.name for field in fields(family) if field.init and field.name != "order"]
