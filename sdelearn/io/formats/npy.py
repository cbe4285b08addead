"""NumPy's .npy: one array, or a dict of arrays that `np.save` pickled."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents, flatten
from sdelearn.io.arrays.variable import Index, Variable
from sdelearn.io.formats.raw import read_part
from sdelearn.io.request.request import Request
from sdelearn.observations.limits import check_read_size, check_shape


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    length: int


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    with path.open("rb") as stream:
        declared = header(stream)
        if declared.dtype.hasobject:
            check_read_size(path.stat().st_size, "The file")
            yield Contents(flatten(unpickle(stream)))
        elif declared.dtype.names:
            check_shape(declared.shape, declared.dtype.itemsize, "The array")
            records = np.load(path)
            yield Contents([Variable.of(name, records[name]) for name in declared.dtype.names])
        else:
            yield Contents([variable("u", declared, partial(path.open, "rb"))])


def header(stream: IO[bytes]) -> NpyHeader:
    """Read the array's header, and leave the stream at the start of the data."""
    first = npy_format.read_magic(stream) == (1, 0)
    read = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
    return NpyHeader(*read(stream), stream.tell())


def variable(name: str, declared: NpyHeader, opener: Callable[[], IO[Any]]) -> Variable:
    """Wrap the array in the stream that `opener` returns, positioned at the header."""
    order = list(range(len(declared.shape)))[:: -1 if declared.fortran else 1]
    shape = tuple(declared.shape[axis] for axis in order)

    def load(index: Index) -> np.ndarray:
        with opener() as stream:
            return read_part(stream, stream.tell() + declared.length, shape, declared.dtype, index)

    return Variable(name, shape, declared.dtype, load).transposed(order)


def unpickle(stream: IO[bytes]) -> Any:
    """Plain containers and NumPy arrays from a pickle; anything else is refused."""
    return _built(_Unpickler(stream).load(), {})


class _Recipe:
    """A record of a pickle's call to a NumPy constructor.

    NumPy's own constructors trust the sizes and type flags in a pickle, so they never see them:
    the arguments are recorded here, and the array is made from its checked bytes afterwards.
    """

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments
        self.state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def build(self) -> Any:
        raise InputError("Its pickle makes an array in a way that np.save does not.")


class _Type(_Recipe):
    def build(self) -> np.dtype:
        dtype = np.dtype(str(self.arguments[0]))
        if dtype.kind in "Mm":
            unit, count = self.state[8][1][:2]
            unit = unit.build() if isinstance(unit, _Bytes) else unit.decode()
            dtype = np.dtype(f"{dtype.kind}8[{count}{unit}]")
        return dtype.newbyteorder(self.state[1])


class _Array(_Recipe):
    def build(self) -> Any:
        _, shape, kind, fortran, data = self.state
        if isinstance(data, list):  # an array of objects
            return data if shape else data[0]
        return _from_bytes(data, kind).reshape(shape, order="F" if fortran else "C")


class _Buffer(_Recipe):
    def build(self) -> np.ndarray:
        data, kind, shape, order = self.arguments
        return _from_bytes(data, kind).reshape(shape, order=order)


class _Scalar(_Recipe):
    def build(self) -> Any:
        kind, data = self.arguments
        return _from_bytes(data, kind)[0] if data else ""


class _Bytes(_Recipe):
    def build(self) -> str:
        return self.arguments[0]  # old protocols store bytes as Latin-1 text


def _from_bytes(data: Any, kind: _Type) -> np.ndarray:
    data = data.build() if isinstance(data, _Bytes) else data
    return np.frombuffer(data.encode("latin1") if isinstance(data, str) else data, kind.build())


def _built(item: Any, memo: dict[int, Any]) -> Any:
    """Build the recipes in nested containers, each once however often it is referred to."""
    if id(item) not in memo:
        if isinstance(item, _Recipe):
            memo[id(item)] = _built(item.build(), memo)
        elif isinstance(item, dict):
            memo[id(item)] = {_built(key, memo): _built(value, memo) for key, value in item.items()}
        elif isinstance(item, list | tuple):
            memo[id(item)] = [_built(inner, memo) for inner in item]
    return memo.get(id(item), item)


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream, encoding="latin1")  # as Python 2 wrote array data

    def find_class(self, module: str, name: str) -> Any:
        allowed = {
            "numpy.ndarray": _Recipe,
            "numpy.dtype": _Type,
            "_codecs.encode": _Bytes,
            "numpy.core.multiarray._reconstruct": _Array,
            "numpy.core.multiarray.scalar": _Scalar,
            "numpy.core.numeric._frombuffer": _Buffer,
        }
        if found := allowed.get(f"{module}.{name}".replace("._core.", ".core.")):
            return found
        raise InputError(
            f"It is a pickle that names {module}.{name}, and opening it could run code. "
            "Only dicts of NumPy arrays are accepted: save the arrays with np.savez."
        )
