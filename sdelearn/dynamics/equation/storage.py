"""A law as plain values, for checkpoints. Its terms are stored as text."""

from dataclasses import astuple
from typing import Any

from sdelearn.encoding.units import Units
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.parser import read_terms
from sdelearn.symbolic.terms import Function, Law, Summand, all_factors

_MOST_MODES = 1024  # cap on a stored function's size, and on the number of inputs


def pack_law(law: Law, rivals: tuple[Summand, ...], units: Units) -> dict[str, Any]:
    factors = all_factors([*law.terms, *(term for rival in rivals for term in rival.terms)])
    inputs = max((f.field + 1 for f in factors if f.kind == "input"), default=0)
    names = _plain_names(units, inputs, "_u")
    return {
        "inputs": inputs,
        "fixed": names.spell(law.fixed),
        "summands": [[s.name, names.spell(s.terms), s.text] for s in law.summands],
        "functions": [list(astuple(function)) for function in law.functions],
        "second_order": list(law.second_order),
        "bounds": [list(bound) for bound in law.bounds],
        "rivals": [names.spell(rival.terms) for rival in rivals],
    }


def unpack_law(config: dict[str, Any], units: Units) -> tuple[Law, tuple[Summand, ...]]:
    """The law and its rivals. Format 1 has only fixed terms and summands."""
    inputs, stem = (
        min(int(config.get("inputs", 0)), _MOST_MODES),
        "_u" if "inputs" in config else "u",
    )
    names = _plain_names(units, inputs, stem)

    def summand(name: str, terms: str, text: str = "") -> Summand:
        return Summand(read_terms(terms, names, stored=True), str(name), str(text))

    functions = tuple(
        Function(str(name), float(low), float(high), min(int(size), _MOST_MODES), bool(periodic))
        for name, low, high, size, periodic in config.get("functions", ())
    )
    law = Law(
        summand("", config["fixed"]).terms,
        tuple(summand(*stored) for stored in config["summands"]),
        functions,
        tuple(map(int, config.get("second_order", ()))),
        tuple((str(name), float(low), float(high)) for name, low, high in config.get("bounds", ())),
    )
    learned = {s.name for s in law.summands} | {f.name for f in functions if law.columns(f)}
    if not {factor.name for factor in all_factors(law.terms)} <= learned | {""}:
        raise ValueError("a constant has no value")
    return law, tuple(summand("", terms) for terms in config.get("rivals", ()))


def _plain_names(units: Units, inputs: int, stem: str) -> Names:
    """Generic names for stored terms; underscores (absent in format 1) avoid a user's constants."""
    fields = tuple(f"{stem}{n}" for n in range(len(units.fields)))
    return Names(
        fields, tuple("xyzabc"[: len(units.lengths)]), tuple(f"_q{n}" for n in range(inputs))
    )
