"""COMSOL's spreadsheet export: a row for each node, a column for each expression and time."""

import re
from typing import TextIO

import numpy as np
import pandas as pd

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats.comsol.titles import parse, solutions_in
from sdelearn.io.formats.curvilinear import note_metric
from sdelearn.io.request.hints import entries
from sdelearn.io.request.request import Request, several_fields
from sdelearn.io.tables import cells
from sdelearn.observations import names
from sdelearn.observations.limits import check_shape
from sdelearn.observations.names import STANDARD_AXES

_COORDINATE = r'[\s,;"]*(\w+)(?: ?\(([^)]*)\))?(?=[\s,;"])'
_SECTION = re.compile(r"%\s*(grid|coordinates|data)\s*$", re.I)


def header_row(lines: list[str]) -> int | None:
    """The index of the last line with titles such as `T (K) @ t=0.5`, or None.

    Titles without a unit count only on a line that begins with %.
    """
    pattern = re.compile(r'(?:^"?%[^@]*|\)\s*)@[^@]*\b(?:t|time)\s*=', re.I)
    rows = [row for row, line in enumerate(lines) if "@" in line and pattern.search(line)]
    return rows[-1] if rows else None


def contents(stream: TextIO, lines: list[str], row: int, request: Request) -> Contents:
    """The columns of a long table. Each setting of a parametric sweep is a trajectory."""
    if any(map(_SECTION.match, lines[:row])):
        raise InputError("COMSOL's grids and sections are not read. Export it as a spreadsheet.")
    pattern = r'^"?%\s*([A-Za-z ]+?)\s*[,:;\t]\s*([^\s,;"]*)'
    about = dict(re.findall(pattern, "".join(lines[:row]), re.M))
    body = _body(stream, lines, row, about.get("Nodes"))
    text = lines[row].strip().lstrip('"%')
    count = body.shape[1] - text.count("@")
    leading = re.match(_COORDINATE * count, text) if 1 <= count <= 3 else None
    if leading is None:
        raise InputError("Its titles do not match its columns. Export it again, as a spreadsheet.")
    titles, setting_units = parse(text[leading.end() :])
    axes, units = leading.groups()[::2], leading.groups()[1::2]
    if [axis.lower() for axis in axes] in (["r"], ["r", "z"]):
        note_metric("axisymmetric", list(axes), request)
    # A node on the border of two domains is listed once for each.
    body = body.groupby(list(range(count)), sort=False, as_index=False).mean()

    solutions = solutions_in(titles, request)
    expressions = {title.name: title.unit for title in titles}
    shape = len(solutions), len(body)
    check_shape((*shape, len(expressions) + count + 2), 8, "The table")
    dtype = np.result_type(float, *set(body.dtypes))
    fields = {name: np.full(shape, np.nan, dtype) for name in expressions}
    for number, solution in enumerate(solutions):
        for name, place in solution.columns.items():
            fields[name][number] = body[count + place]
    variables = [Variable.of(n, fields[n].ravel(), None, unit) for n, unit in expressions.items()]
    for column, (name, unit) in enumerate(zip(axes, units, strict=True)):
        ticks = np.tile(body[column], len(solutions))
        variables.append(Variable.of(name, ticks, None, unit or about.get("Length unit")))
    each: dict[str, list[float]] = {
        "t": [one.time for one in solutions],
        "trajectory": [one.run for one in solutions],
    }
    asked = entries(request.hints.inputs) or (request.expected.inputs if request.expected else ())
    for name in solutions[0].parameters:
        # A parameter named like a coordinate would be taken for one, so it is kept only as an
        # input.
        is_free = names.role_of(name) is None or name in asked
        if is_free and name not in (*each, *axes, *expressions):
            each[name] = [one.parameters[name] for one in solutions]
    for name, values in each.items():
        variables.append(
            Variable.of(name, np.repeat(values, len(body)), None, setting_units.get(name))
        )
    inputs = request.inputs_among([variable.name for variable in variables])
    free = [name for name in expressions if name not in inputs]
    if len(free) > 1 and not request.fields_among(free):
        raise several_fields(free)
    return Contents(variables, tuple(free), aliases=dict(zip(axes, STANDARD_AXES, strict=False)))


def _body(stream: TextIO, lines: list[str], row: int, nodes: str | None) -> pd.DataFrame:
    first = next((line for line in lines[row + 1 :] if line.strip()), None)
    if first is None:
        raise InputError("It has a header but no rows of data.")
    separator = next(
        (mark for mark in ";\t" if mark in first),
        r"\s+" if len(first.split()) > 1 and ", " not in first else ",",
    )
    stream.seek(0)
    decimal = "," if separator != "," and any("," in line for line in lines[row + 1 :]) else "."
    body = pd.read_csv(
        stream,
        sep=separator,
        header=None,
        skiprows=row + 1,
        decimal=decimal,
        keep_default_na=False,
        na_values=["NaN"],
        skipinitialspace=True,
    )
    body = body[body.ne("").any(axis=1)]
    for column in body.columns[[dtype.kind not in "fiu" for dtype in body.dtypes]]:
        texts = [cells.text(cell) for cell in body[column]]
        if not any(texts):
            del body[column]
            continue
        try:
            numbers = np.array([complex(re.sub("i$", "j", text)) for text in texts])
            body[column] = numbers if numbers.imag.any() else numbers.real
        except ValueError:
            raise InputError(
                f"Column {column + 1} has a cell that is empty or no number. Export the file again."
            ) from None
    if nodes and nodes.isdigit() and len(body) < int(nodes):
        raise InputError(f"It declares {nodes} nodes, but ends after {len(body)}. Export it again.")
    return body.set_axis(range(body.shape[1]), axis=1)
