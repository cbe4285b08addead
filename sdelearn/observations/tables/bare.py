"""Tables with no header at all."""

import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations.arrays.contents import Contents, Variable
from sdelearn.observations.arrays.interpret import interpret
from sdelearn.observations.hints import entries
from sdelearn.observations.names import Role
from sdelearn.observations.request import Request
from sdelearn.observations.tables import wide
from sdelearn.observations.tables.long import Column, from_columns
from sdelearn.observations.types import Observations


def from_bare(columns: list[Column], request: Request) -> Observations:
    """A few columns are a long table; many are a matrix, perhaps with coordinates at its edges."""
    if titles := _long_titles(len(columns), request):
        request.note(f"The table has no header; its columns are taken as {', '.join(titles)}.")
        named = [column._replace(name=title) for column, title in zip(columns, titles, strict=True)]
        return from_columns(named, request)
    for column in columns:
        if column.flaw:
            raise InputError(column.flaw)
    if 2 < len(columns) < 5 and not request.axes:
        raise InputError(
            "The table has no header. Add one, or name its leading columns with --data.axes, "
            "such as t,x or trajectory,t,x."
        )
    if len(request.axes) != 2 or len(columns) == 1:
        matrix = np.stack([column.values for column in columns], axis=1)
        return interpret(Contents([Variable.of("u", matrix)]), request)

    down, across = request.axes
    inner = np.stack([column.values for column in columns[1:]], axis=1)
    dated = columns[0].values.dtype.kind in "Mm"
    has_top = _is_edge(inner[:3])
    has_side = dated or _is_edge(np.stack([c.values[has_top:] for c in columns[:3]]))
    matrix = inner if has_side else np.column_stack([columns[0].values, inner])
    for edge, found in (("row", has_top), ("column", has_side)):
        if found:
            request.note(f"The first {edge} is taken as coordinates, not as values.")
    top = matrix[0] if has_top else request.counted(across, matrix.shape[1])
    side = columns[0].values[has_top:] if has_side else request.counted(down, len(matrix) - has_top)
    edges = Column(down.name, side), Column(across.name, top)
    return wide.from_edges(*edges, matrix[has_top:], None, [], request)


def _long_titles(count: int, request: Request) -> list[str]:
    """Names for `count` columns, if that is just the number of the coordinates and the fields."""
    expected = request.expected
    fields = entries(request.hints.fields) or list(expected.fields if expected else ["u"])
    spatial = [axis.name for axis in request.axes if axis.role is Role.SPACE]
    for keys in (
        [axis.name for axis in request.axes],
        (spatial or list(expected.axes)) if expected else [] if request.axes else ["x"],
    ):
        if keys and len(keys) + len(fields) == count:
            return keys + fields
    return []


def _is_edge(lines: np.ndarray) -> bool:
    """Whether the first of three lines is monotonic and no continuation of the other two."""
    if min(lines.shape) < 3 or np.iscomplexobj(lines):
        return False
    steps = np.diff(lines[0])
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    even = [np.allclose(np.diff(line), line[1] - line[0], rtol=1e-2, atol=0) for line in lines]
    jump, usual = np.nansum(np.abs(np.diff(lines, axis=0)), axis=1)
    return bool(jump > (2 if even[0] and not even[1] else 10) * usual)
