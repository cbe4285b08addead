"""Later candidates: fluxes, radial terms, a fifth power and the inverse Laplacian."""

from collections.abc import Iterable, Iterator

from sdelearn.discovery.library import is_elementary, origins
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.fields import Fields
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.parser import read_terms
from sdelearn.symbolic.terms import Factor, Summand


def invites_more(summands: Iterable[Summand]) -> bool:
    """Whether some of a law's terms may be standing in for one that the library lacks."""
    own = [summand for summand in summands if not summand.name and summand.terms[0].factors]
    return any(not is_elementary(s) or len(s.terms[0].factors) > 2 for s in own)


def wider_library(fields: Fields, names: Names, target: int) -> list[Summand]:
    if any(unit.is_complex for unit in fields.units.fields):
        return []
    own = names.own_field(target)
    texts = [*_fluxes(names, own), *_radial(fields, names, own), f"{names.fields[own]}**5"]
    if len(names.axes) <= 3 and not any(map(finite_ends, fields.space.bases)):  # for their cost
        texts += _nonlocal(names, own)
    left = names.left_side(target)
    return [Summand(read_terms(f"{left} = {text}", names), text=_enclosed(text)) for text in texts]


def divergence(names: Names, weight: str, field: str) -> str:
    """div(weight × grad field)."""
    return " + ".join(f"d{axis}({weight}*{field}_{axis})" for axis in names.axes)


def _enclosed(text: str) -> str:
    """The text ready to be multiplied by a constant; empty for a product, which needs no text."""
    if " + " in text or " - " in text:
        return f"({text})"
    return text if text.startswith("d") else ""


def _fluxes(names: Names, own: int) -> Iterator[str]:
    u = names.fields[own]
    yield from (divergence(names, weight, u) for weight in (u, f"{u}**2", f"{u}**3"))
    for v in (name for name in names.fields if name != u):
        yield from (divergence(names, u, v), divergence(names, v, u))
        yield from (f"d{axis}({u}*{v})" for axis in names.axes)
    if len(names.axes) > 1:
        yield " + ".join(f"{u}_{axis}**2" for axis in names.axes)
    else:
        (x,) = names.axes
        yield from (f"d{x}({weight}*{u}_{x * 3})" for weight in (u, f"{u}**3"))


def _radial(fields: Fields, names: Names, own: int) -> Iterator[str]:
    u = names.fields[own]
    for axis, (r, basis) in enumerate(zip(names.axes, fields.space.bases, strict=True)):
        x = fields.factor(Factor("coordinate", along=(axis,)))
        if finite_ends(basis) and x.min() * x.max() > 0 and origins(fields)[axis]:
            yield from (f"{u}_{r}/{r}", f"{u}/{r}", f"{u}/{r}**2")
            yield from (f"{u}_{r}{r} + {weight}{u}_{r}/{r}" for weight in ("", "2*"))


def _nonlocal(names: Names, own: int) -> Iterator[str]:
    """Transport by the flow of a vorticity, and by the field of a mass or a charge."""
    u = names.fields[own]
    for v in names.fields:
        yield f"invlap({v})"
        yield " + ".join(f"d{axis}({u}*invlap({v}_{axis}))" for axis in names.axes)
        if len(names.axes) == 2:
            x, y = names.axes
            yield f"{u}_{x}*invlap({v}_{y}) - {u}_{y}*invlap({v}_{x})"
    yield from (f"invlap({u}_{axis})" for axis in names.axes)
