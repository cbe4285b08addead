"""Tables with no header at all."""

from enum import Enum

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.interpret import interpret
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.request.hints import entries, places
from sdelearn.io.request.request import Request
from sdelearn.io.tables import wide
from sdelearn.io.tables.blocks import period
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.long import from_columns
from sdelearn.observations.names import Axis, Role
from sdelearn.observations.observations import Observations

_Edge = Enum("_Edge", "NO PERHAPS YES")


def from_bare(columns: list[Column], request: Request) -> Observations:
    """Read a few columns as a long table, and many as a matrix, perhaps edged with coordinates."""
    if titles := _long_titles(columns, request):
        request.note(f"The table has no header; its columns are taken as {', '.join(titles)}.")
        named = [column._replace(name=title) for column, title in zip(columns, titles, strict=True)]
        return from_columns(named, request)
    for column in columns:
        if column.flaw:
            raise InputError(column.flaw)
    columns = [column.plain() for column in columns]
    first = columns[0].values
    dated = first.dtype.kind in "Mm"
    probes = [len(points) for key, points in places(request.hints.positions).items() if key != "t"]
    logged = dated or probes == [len(columns) - 1]
    axes = [axis for axis in request.axes if axis.role is not Role.TRAJECTORY]
    if not axes and (probes == [len(columns) - 1] or (dated and len(columns) > 4)):
        axes = [Axis("t", Role.TIME), Axis("x", Role.SPACE)]
    # Three or four columns could be either a long table or a matrix.
    if 2 < len(columns) < 5 and not axes:
        raise InputError(
            "The table has no header. Add one, or name its leading columns with --data.axes, "
            "such as t,x or trajectory,t,x."
        )
    if len(axes) != 2 or len(columns) == 1:
        matrix = np.stack([column.values for column in columns], axis=1)
        return interpret(Contents([Variable.of("u", matrix)]), request)

    down, across = axes
    inner = np.stack([column.values for column in columns[1:]], axis=1)
    again = (first == first[0]) & (inner == inner[0]).all(axis=1)
    again[0] = False
    if not logged and again.any() and _likeness(inner[:3]) is _Edge.YES:  # header of a second block
        first, inner = first[~again], inner[~again]
    has_top, has_side = (False, True) if logged else _edges(np.column_stack([first, inner]))
    matrix = inner if has_side else np.column_stack([first, inner])
    for edge, found in (("row", has_top), ("column", has_side)):
        if found:
            request.note(f"The first {edge} is taken as coordinates, not as values.")
    top = matrix[0] if has_top else _counted(across, matrix.shape[1], request)
    side = first[has_top:] if has_side else _counted(down, len(matrix) - has_top, request)
    edges = Column(down.name, side), Column(across.name, top)
    return wide.from_edges(*edges, matrix[has_top:], None, [], request)


def _counted(axis: Axis, size: int, request: Request) -> np.ndarray:
    """Coordinates for an axis that has none. A --data.spacing is applied later, as in any table."""
    return np.arange(float(size)) if request.is_spaced(axis) else request.counted(axis, size)


def _long_titles(columns: list[Column], request: Request) -> list[str]:
    """Names for the columns if there is one for each coordinate and field; otherwise none."""
    expected, count = request.expected, len(columns)
    fields = entries(request.hints.fields) or list(expected.fields if expected else ["u"])
    spatial = [axis.name for axis in request.axes if axis.role is Role.SPACE]
    placed = places(request.hints.positions).keys() - {"t"} or columns[0].values.dtype.kind in "Mm"
    if request.is_part and placed and not request.axes and len(fields) + 1 == count:
        return ["t", *fields]  # a gauge
    for keys in (
        [axis.name for axis in request.axes],
        (spatial or list(expected.axes)) if expected else [] if request.axes else ["x"],
    ):
        if keys and len(keys) + len(fields) == count:
            return keys + fields
    return []


def _edges(matrix: np.ndarray) -> tuple[bool, bool]:
    """Whether the first row, and the first column, hold coordinates rather than values."""
    top, side = _likeness(matrix[:3, 1:]), _likeness(matrix[1:, :3].T)
    if {top, side} == {_Edge.PERHAPS, _Edge.NO}:
        raise InputError(
            f"The first {'row' if top is _Edge.PERHAPS else 'column'} may hold coordinates or "
            "values. Add a header row of times or positions, and a first column of the others."
        )
    return top is not _Edge.NO, side is not _Edge.NO


def _likeness(lines: np.ndarray) -> _Edge:
    """Whether the first of three lines is a coordinate: monotonic, and unlike the other two."""
    if min(lines.shape) < 3 or np.iscomplexobj(lines):
        return _Edge.NO
    lines = lines[:, : period(lines[0])]
    steps = np.diff(lines)
    if not ((steps[0] > 0).all() or (steps[0] < 0).all()):
        return _Edge.NO
    surprise = np.nansum(np.abs(lines[0] - 2 * lines[1] + lines[2]))
    usual = np.nansum(np.abs(lines[1] - lines[2]))
    # A first line is a coordinate if it is far from the linear extrapolation of the others, or if
    # they oscillate: noise would have made a line of values oscillate too.
    turns = (steps[1:, 1:] * steps[1:, :-1] < 0).sum(axis=1).min()
    if surprise > 10 * usual or turns >= max(3, lines.shape[1] / 8):
        return _Edge.YES
    # Weaker evidence: only the first line is evenly spaced, to 1%.
    even = [np.allclose(step, step[0], rtol=1e-2, atol=0) for step in steps]
    return _Edge.PERHAPS if even[0] and not even[1] and surprise > 0.1 * usual else _Edge.NO
