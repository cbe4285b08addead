"""A fitted experiment as an `Equation`. What it prints can be stated again."""

import re
from dataclasses import replace

import sympy
from sympy import Expr, Symbol

from sdelearn.calibration.result import Result
from sdelearn.dynamics.equation import Equation
from sdelearn.experiment import Experiment
from sdelearn.experiment.formulas import DomainIntegral, Partial, Step, split_symbol
from sdelearn.symbolic.algebra import Modulus, Sign
from sdelearn.symbolic.syntax import pieces


def equation_of(result: Result) -> Equation:
    experiment, statement = result.experiment, result.statement
    orders = {name: 1 + (experiment.top(name) != name) for name in experiment.names.fields}
    plain = {p.name for p in experiment.parameters if not p.index}
    numbers = {Symbol(name): sympy.Float(result.constants[name]) for name in plain}
    found = {name: result.constants[name] for name in result.terms}
    sides = replace(statement, known=statement.with_values(found)).sides
    flags = {
        "Initial": statement.initial,
        "Observed": statement.observed,
        "Censored": statement.censored,
    }
    return Equation(
        {
            name: _public(side.xreplace(numbers), experiment)
            for name, side in experiment.equations.items()
        },
        {name: value for name, value in result.constants.items() if name not in found},
        tuple(_plain(piece) for piece in pieces(statement.boundary, stored=True)),
        result.verdict,
        tuple(
            replace(e, name=row_name(result, e.name), named=e.name not in found)
            for e in result.estimates
        ),
        result.doubts,
        result.noise,
        order=orders,
        _short={name: Symbol(sides[f"{name}_{'t' * n}"]) for name, n in orders.items()},
        _stated=tuple(f"{flag}: {_plain(text)}" for flag, text in flags.items() if text),
        _candidates=result.candidates,
        _covariance=result.joint[1],
        _correlated=tuple(row_name(result, name) for name in result.joint[0]),
        _profiles=tuple(replace(p, name=row_name(result, p.name)) for p in result.profiles),
        _typed=sides,
    )


def row_name(result: Result, constant: str) -> str:
    """The name of a constant in tables. One that the search has added goes by its term."""
    text = result.terms.get(constant, constant)
    return re.sub(r"^\((\w+_\w+( \+ \w+_\w+)+)\)$", r"\1", text).replace("^", "**")


def _plain(text: str) -> str:
    return " ".join(text.split())


def _public(side: Expr, experiment: Experiment) -> Expr:
    """A right side in the symbols u_x, u_xx, …; the derivative of a jump stays dx(…)."""

    def written(part: Expr) -> Expr:
        if isinstance(part, Partial) and part.has(Step):
            return sympy.Function(f"d{part.args[1]}")(written(part.args[0]))
        if part.has(Step) or isinstance(part, DomainIntegral):
            return part.func(*map(written, part.args))
        expanded = experiment.expanded(part)
        return expanded.replace(lambda one: isinstance(one, DomainIntegral), written)

    side = written(side)
    for ours, theirs in {
        Step: sympy.Heaviside,
        Modulus: sympy.Abs,
        Sign: sympy.sign,
        DomainIntegral: sympy.Function("integral"),
    }.items():
        side = side.replace(ours, theirs)
    names = {symbol: split_symbol(symbol) for symbol in side.free_symbols}
    return side.xreplace(
        {
            symbol: Symbol(
                stem
                + "_" * (stem not in experiment.components[len(experiment.equations) :])
                + along
            )
            for symbol, (stem, along) in names.items()
            if along
        }
    )
