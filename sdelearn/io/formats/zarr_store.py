"""Zarr, versions 2 and 3: a folder of arrays in chunks, as xarray or zarr itself writes it."""

import base64
import json
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats import cf
from sdelearn.io.request.request import Request
from sdelearn.observations.limits import check_shape

# The allowed codecs. Others, such as pickle, can run code as they decode.
_CODECS = (
    "adler32 astype bitround blosc bytes bz2 crc32 crc32c delta fixedscaleoffset fletcher32 gzip "
    "lz4 lzma packbits quantize sharding_indexed shuffle transpose vlen-bytes vlen-utf8 zlib zstd"
)


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    variables, attributes = [], {}
    for folder, metadata in _arrays(path):
        name = folder.relative_to(path).as_posix() if folder != path else "u"
        _check_codecs(metadata, name)
        with warnings.catch_warnings(action="ignore"):  # of types that its version 3 lacks
            array = zarr.open_array(folder, mode="r")
        check_shape(array.shards or array.chunks, array.dtype.itemsize, f"A chunk of {name!r}")
        attributes[name] = own = _attributes(array, metadata)
        dims = metadata.get("dimension_names") or own.get("_ARRAY_DIMENSIONS")
        dtype = np.dtype(object) if array.dtype.kind == "T" else array.dtype
        labelled = dims is not None and all(dims) and len(dims) == array.ndim
        raw = Variable(
            name, array.shape, dtype, array.__getitem__, tuple(dims or ()) if labelled else None
        )
        variables.append(cf.decoded(raw, own, request))
    if not variables:
        raise InputError("It holds no Zarr arrays. Check that it was written, and copied, whole.")
    overall = _json(path / "zarr.json").get("attributes") or _json(path / ".zattrs")
    found = cf.contents(variables, attributes, overall, request)
    numbers = (
        []
        if "u" in attributes and len(variables) == 1
        else cf.numbers(overall, "", found.variables)
    )
    yield replace(found, variables=found.variables + numbers)


def _json(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    # a nominal 100 bytes of memory per byte of JSON
    check_shape((path.stat().st_size,), 100, path.name)
    return json.loads(path.read_bytes())


def _arrays(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    metadata = _json(folder / "zarr.json") or _json(folder / ".zarray")
    if "shape" in metadata:
        if (folder / "zarr.json").exists() and (folder / ".zarray").exists():
            raise InputError(f"{folder.name!r} is described twice, as Zarr 2 and 3. Remove one.")
        yield folder, metadata
    elif folder.is_dir():
        for inner in sorted(folder.iterdir()):
            if inner.is_dir() and not inner.is_symlink():
                yield from _arrays(inner)


def _check_codecs(metadata: dict[str, Any], name: str) -> None:
    keys = ("codecs", "index_codecs", "filters", "compressor")
    for codecs in filter(None, map(metadata.get, keys)):
        for codec in codecs if isinstance(codecs, list) else [codecs]:
            for kind in (
                [codec]
                if isinstance(codec, str)
                else [codec[key] for key in ("id", "name") if key in codec]
            ):
                if str(kind).removeprefix("numcodecs.") not in _CODECS.split():
                    raise InputError(
                        f"{name!r} is stored with the codec {kind!r:.40}, and opening it could run "
                        "code. Save it with a plain compressor, such as zstd."
                    )
            if isinstance(codec, dict):
                inner = codec.get("configuration", {})
                _check_codecs(
                    inner | ({"codecs": {"id": inner["id"]}} if "id" in inner else {}), name
                )


def _attributes(array: Any, metadata: dict[str, Any]) -> dict[str, Any]:
    """An array's attributes, with xarray's fill value: the array's own in v2, base 64 in v3."""
    attributes = dict(array.attrs)
    if isinstance(fill := attributes.get("_FillValue"), str):
        attributes["_FillValue"] = (
            struct.unpack("<d", base64.b64decode(fill))[0] if array.dtype.kind == "f" else np.nan
        )
    elif "_ARRAY_DIMENSIONS" in attributes and metadata.get("fill_value") is not None:
        attributes["_FillValue"] = array.fill_value
    return attributes
