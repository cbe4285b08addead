"""MATLAB's objects: datetime, duration, table and timetable. No code of a class is run.

A variable holds only the object's number. Its properties lie in the cells of the file's subsystem,
of which the first is an index. MathWorks does not publish the layout; the docs of mat-io describe
it. A node is an item of h5py for version 7.3, and an array of SciPy before that.
"""

import struct
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.request.request import Request
from sdelearn.observations import names
from sdelearn.observations.limits import check_shape
from sdelearn.observations.names import Axis, Role

Node = Any

_MARK = 0xDD000000  # marks an object; the rank, shape, object numbers and class number follow
_MILLISECONDS = {
    "m": ("min", 6e4),
    "h": ("h", 3.6e6),
    "d": ("d", 8.64e7),
    "y": ("years", 31556952e3),
}


class Objects:
    """The objects of one file."""

    def __init__(self, subsystem: Callable[[], Node], request: Request) -> None:
        self._subsystem, self.request = subsystem, request

    def variables(self, name: str, node: Node) -> list[Variable]:
        """The arrays in an object; none, with a note, for a class that is not understood."""
        kind, properties = self._object(node)
        if kind in ("table", "timetable"):
            return self._columns(name, kind, properties)
        return self._times(name, kind, properties)

    @cached_property
    def _cells(self) -> list[Node]:
        return _members(self._subsystem())

    @cached_property
    def _index(self) -> bytes:
        return _array(self._cells[0]).astype(np.uint8).tobytes()

    def _object(self, node: Node) -> tuple[str, dict[str, Node]]:
        """An object's class and properties; the class is "" for an object array or enumeration."""
        link = _array(node).ravel()
        if link.dtype != np.uint32 or link[:4].tolist() != [_MARK, 2, 1, 1]:
            return "", {}
        version, _, classes, saved, objects, plain, end = struct.unpack_from("<7I", self._index)
        if not 2 <= version <= 4:
            return "", {}
        words = [""] + [word.decode() for word in self._index[40:classes].split(b"\0") if word]
        kind, _, _, by_method, by_default, _ = struct.unpack_from(
            "<6I", self._index, objects + 24 * int(link[4])
        )
        package, title = struct.unpack_from("<2I", self._index, classes + 16 * kind)
        region = self._index[saved:objects] if by_method else self._index[plain:end]
        # Each object has a block, padded to 8 bytes: a count, then (name, type, cell) for each.
        numbers, start = np.frombuffer(region, "<u4"), 2
        for _ in range((by_method or by_default) - 1):
            start += 2 * ((3 * int(numbers[start]) + 2) // 2)
        rows = numbers[start + 1 : start + 1 + 3 * int(numbers[start : start + 1].sum())]
        own = {words[key]: self._cells[at + 2] for key, how, at in rows.reshape(-1, 3) if how == 1}
        defaults = _fields(_members(self._cells[-1])[kind])  # the last cell has each class's
        return f"{words[package]}.{words[title]}".lstrip("."), defaults | own

    def _times(self, name: str, kind: str, properties: dict[str, Node]) -> list[Variable]:
        if kind == "datetime" and "data" in properties:
            data = _array(properties["data"])  # ms since 1970 in UTC; the imaginary part refines it
            ticks = np.rint(1e3 * np.where(np.isfinite(data), data.real + data.imag, np.nan))
            return [Variable.of(name, np.datetime64(0, "us") + ticks.astype("timedelta64[us]"))]
        if kind == "duration" and "millis" in properties:
            shown = _text(properties["fmt"]) if "fmt" in properties else ""
            unit, length = _MILLISECONDS.get(shown, ("s", 1e3))
            return [Variable.of(name, _array(properties["millis"]) / length, None, unit)]
        return unread(name, kind or "object", self.request)

    def _column(self, name: str, node: Node) -> list[Variable]:
        array = _array(node)
        if array.dtype == np.uint32 and array.ravel()[:1].tolist() == [_MARK]:
            return self._times(name, *self._object(node))
        is_text = getattr(node, "attrs", {}).get("MATLAB_class") == b"char"
        return [Variable.of(name, array)] if array.dtype.kind in "fiuc" and not is_text else []

    def _columns(self, name: str, kind: str, properties: dict[str, Node]) -> list[Variable]:
        if kind == "table":
            data, titles = properties["data"], properties["varnames"]
            units = _fields(properties["props"]).get("VariableUnits", np.empty(0))
        else:
            keys = "data", "varNames", "varUnits"
            data, titles, units = (_fields(properties["any"])[key] for key in keys)
        labels = dict(enumerate(map(_text, _members(units))))
        found = []
        for number, (title, node) in enumerate(zip(_members(titles), _members(data), strict=True)):
            leaf, unit = names.split_unit(_text(title))
            for column in self._column(f"{name}/{leaf}", node):
                found.append(replace(column, unit=column.unit or labels.get(number) or unit))
        if kind == "timetable":
            found += self._row_times(f"{name}/Time", properties["any"])
        return found

    def _row_times(self, name: str, table: Node) -> list[Variable]:
        """A timetable's row times, as listed or else in equal steps from an origin."""
        rows = _fields(table)["rowTimes"]
        if _array(rows).dtype == np.uint32:
            return self._column(name, rows)
        regular, count = _fields(rows), int(_array(_fields(table)["numRows"]).item())
        origin, rate = self._column(name, regular["origin"]), _array(regular["sampleRate"]).item()
        if not rate > 0:  # a step of calendar days or months has no rate
            parts = _fields(self._object(regular["stepSize"])[1].get("components", np.empty(0)))
            step = {key: float(_array(parts[key]).sum()) for key in parts.keys() - {"fmt"}}
            if not step or step["months"]:
                return unread(name, "calendarDuration", self.request)
            rate = 1 / (86400 * step["days"] + step["millis"] / 1e3)
        if not origin:
            return []
        check_shape((count,), 8, repr(name))
        start, seconds = origin[0].values.ravel(), np.arange(count) / rate
        if start.dtype.kind == "M":
            return [Variable.of(name, start + np.rint(1e6 * seconds).astype("timedelta64[us]"))]
        length = dict(_MILLISECONDS.values()).get(origin[0].unit or "", 1e3)
        return [Variable.of(name, start + 1e3 * seconds / length, None, origin[0].unit)]


def unread(name: str, kind: str, request: Request) -> list[Variable]:
    """Leave a variable out with a note, unless the samples would then lose their times."""
    leaf = name.rpartition("/")[2]
    is_time = leaf == "t" or leaf.casefold() in ("time", "times")  # T is often a table
    if is_time and not request.is_spaced(Axis("t", Role.TIME)):
        raise InputError(
            f"{name!r} is a MATLAB {kind:.40}, which is not read. Save the times as numbers, as a "
            "datetime or as a duration, or give their step with --data.spacing t=STEP."
        )
    request.note(f"{name!r} is a MATLAB {kind:.40}, and is not read.")
    return []


def _array(node: Node) -> np.ndarray:
    """A node's numbers, in MATLAB's order of axes; empty if it has none."""
    if isinstance(node, np.ndarray):
        # Of an object, SciPy gives a record that ends in the object's number.
        return np.asarray(node.flat[0][-1]) if is_opaque(node) else node
    from sdelearn.io.formats import hdf5

    is_plain = hasattr(node, "dtype") and node.dtype != object and "MATLAB_empty" not in node.attrs
    return hdf5.variable("An object", node).values.T if is_plain else np.empty(0)


def is_opaque(item: Any) -> bool:
    """Whether an item is SciPy's placeholder for a MATLAB object."""
    return type(item).__name__ == "MatlabOpaque"


def _members(node: Node) -> list[Node]:
    if isinstance(node, np.ndarray):
        return list(_array(node).T.flat)
    if "MATLAB_empty" in node.attrs:
        return []
    check_shape(node.shape, 1000, "A cell array")  # at a nominal 1000 bytes per cell
    return [node.file[link] for link in node[()].flat]


def _fields(node: Node) -> dict[str, Node]:
    """The fields of a MATLAB structure, by name."""
    if not isinstance(node, np.ndarray):
        return {} if hasattr(node, "dtype") else dict(node)
    return {key: node[key].flat[0] for key in node.dtype.names or () if node.size}


def _text(node: Node) -> str:
    letters = _array(node).ravel().tolist()
    return "".join(letter if isinstance(letter, str) else chr(letter) for letter in letters)
