"""A formula in LaTeX as its author wrote it: in their order, with their names and brackets."""

import ast
import re

from sdelearn.symbolic.latex import name_as_latex
from sdelearn.symbolic.syntax import read_formula

_OPERATORS = ("exp", "log", "sin", "cos", "tanh", "min", "max")


def typeset(formula: str) -> str:
    return _latex(read_formula(formula))


def _latex(node: ast.expr) -> str:
    match node:
        case ast.Name(name):
            return name_as_latex(name)
        case ast.Subscript(ast.Name(name), ast.Name(index)):
            return f"{name_as_latex(name)}[{name_as_latex(index)}]"
        case ast.UnaryOp(sign, operand):
            return "-" * isinstance(sign, ast.USub) + _bracketed(operand, _is_sum(operand))
        case ast.BinOp(_, ast.Add() | ast.Sub()):
            return _sum(node)
        case ast.BinOp(left, ast.Mult(), right):
            second = _bracketed(right, _is_sum(right) or _is_signed(right))
            gap = r" \cdot " if re.match(r"[\d.]", second) else " "
            return _bracketed(left, _is_sum(left)) + gap + second
        case ast.BinOp(ast.UnaryOp(ast.USub(), left), ast.Div(), right):
            return "-" + _latex(ast.BinOp(left, ast.Div(), right))
        case ast.BinOp(left, ast.Div(), right):
            return rf"\frac{{{_latex(left)}}}{{{_latex(right)}}}"
        case ast.BinOp(left, ast.Pow(), right):
            plain = isinstance(left, ast.Name | ast.Subscript) or re.fullmatch(
                r"[\d.]+", _latex(left)
            )
            return f"{_bracketed(left, not plain)}^{{{_latex(right)}}}"
        case ast.Call(ast.Name(function), arguments):
            return _call(function, ", ".join(map(_latex, arguments)))
    number = ast.unparse(node).replace("j", " i")
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", number).removeprefix(r"1 \cdot ")


def _sum(node: ast.expr) -> str:
    """A sum in LaTeX, built without recursion since a law may have very many terms."""
    text = ""
    while isinstance(node, ast.BinOp) and _is_sum(node):
        sign, right = "+" if isinstance(node.op, ast.Add) else "-", node.right
        text = f" {sign} {_bracketed(right, _is_sum(right) or _is_signed(right))}{text}"
        node = node.left
    return _latex(node) + text


def _call(function: str, inside: str) -> str:
    if function == "sqrt":
        return rf"\sqrt{{{inside}}}"
    if function == "abs":
        return rf"\left|{inside}\right|"
    if re.fullmatch("d[a-z]", function):
        name = rf"\partial_{{{function[1]}}}"
    else:
        name = f"\\{function}" if function in _OPERATORS else name_as_latex(function)
    return rf"{name}\left({inside}\right)"


def _bracketed(node: ast.expr, needed: bool) -> str:
    return rf"\left({_latex(node)}\right)" if needed else _latex(node)


def _is_sum(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)


def _is_signed(node: ast.expr) -> bool:
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        node = node.left
    return isinstance(node, ast.UnaryOp)
