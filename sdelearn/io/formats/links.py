"""Checking links from an HDF5 file to others: only parts in or below its folder are allowed.

HDF5 itself follows any path, and silently gives fill values for a part that it cannot find.
"""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations.limits import check_shape

Opener = Callable[[Path], AbstractContextManager[h5py.File]]


class _Source(NamedTuple):
    """One mapping of a virtual dataset: `size` values, at `space` in a dataset of a part."""

    file: str
    dataset: str
    size: int
    space: Any


def items(group: h5py.Group) -> dict[str, Any]:
    """Groups and datasets by path, with those behind external links, which must be checked."""
    found = _own(group)
    for name in _external_links(group):
        found[name] = target = group[name]
        if isinstance(target, h5py.Group):
            found |= {f"{name}/{inner}": item for inner, item in _own(target).items()}
    return found


def check(file: h5py.File, path: Path, opener: Opener) -> None:
    """Refuse links that leave the file's folder or are chained, and missing or truncated parts."""
    wanted: dict[Path, list[tuple[str, str, Any]]] = {}
    for name, link in _external_links(file).items():
        wanted.setdefault(_beside(path, link.filename, name), []).append((name, link.path, None))
    for name, dataset in _datasets(file, allow_virtual=True).items():
        for source in _sources(name, dataset):
            part = path if source.file == "." else _beside(path, source.file, name)
            wanted.setdefault(part, []).append((name, source.dataset, source))
    for part, uses in wanted.items():
        with opener(part) as other:
            if part != path:
                _datasets(other, allow_virtual=False)
                for name in _external_links(other):
                    raise _elsewhere(f"{part.name}:{name}")
            for name, inner, source in uses:
                if inner not in other or (source and not _holds(other[inner], source)):
                    raise InputError(
                        f"{name!r} takes {inner!r} from {part.name!r}, which lacks some or all of "
                        "it. Copy the parts again, once the run has ended."
                    )


def _own(group: h5py.Group) -> dict[str, Any]:
    found: dict[str, Any] = {}
    group.visititems(found.__setitem__)  # follows hard links only
    return found


def _external_links(group: h5py.Group) -> dict[str, h5py.ExternalLink]:
    found: list[bytes] = []
    group.id.links.visit(
        lambda name, link: found.append(name) if link.type == h5py.h5l.TYPE_EXTERNAL else None,
        info=True,
    )
    return {name.decode(): group.get(name, getlink=True) for name in found}


def _datasets(file: h5py.File, allow_virtual: bool) -> dict[str, h5py.Dataset]:
    found = {name: item for name, item in _own(file).items() if isinstance(item, h5py.Dataset)}
    for name, dataset in found.items():
        # Raw external storage is sought in the working folder, and not beside the file.
        if dataset.external or (dataset.is_virtual and not allow_virtual):
            raise _elsewhere(name)
        check_shape(dataset.chunks or (), dataset.dtype.itemsize, f"A chunk of {name!r}")
    return found


def _sources(name: str, dataset: h5py.Dataset) -> list[_Source]:
    """The mappings of a virtual dataset, which must fill it unless the rest is NaN."""
    if not dataset.is_virtual:
        return []
    # Unlike h5py's virtual_sources, this allows for the empty parts of idle processes.
    layout, sources = dataset.id.get_create_plist(), []
    for number in range(layout.get_virtual_count()):
        space = layout.get_virtual_vspace(number)
        if _is_unlimited(space):
            raise _elsewhere(name)
        file, inner = layout.get_virtual_filename(number), layout.get_virtual_dsetname(number)
        if "%" in file + inner:  # a pattern of names
            raise _elsewhere(name)
        count = space.get_select_npoints()
        sources.append(
            _Source(file, inner, count, layout.get_virtual_srcspace(number) if count else None)
        )
    mapped = sum(source.size for source in sources)
    if mapped < dataset.size and not (dataset.dtype.kind in "fc" and np.isnan(dataset.fillvalue)):
        raise InputError(
            f"The parts of {name!r} hold {mapped} of its {dataset.size} values. Join them again."
        )
    return sources


def _is_unlimited(space: Any) -> bool:
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    return any(h5py.h5s.UNLIMITED in numbers for numbers in space.get_regular_hyperslab())


def _holds(dataset: Any, source: _Source) -> bool:
    if not isinstance(dataset, h5py.Dataset) or dataset.is_virtual:
        return False
    if source.space is None or source.space.get_select_type() == h5py.h5s.SEL_ALL:
        return source.size in (0, dataset.size)
    last = source.space.get_select_bounds()[1]
    return len(last) == dataset.ndim and bool(np.less(last, dataset.shape).all())


def _beside(path: Path, target: str, name: str) -> Path:
    """The part at a relative path, in the file's folder or below it."""
    folder = path.absolute().parent
    # With a prefix in the environment, HDF5 would open another file than the one checked here.
    if any(os.environ.get(key) for key in ("HDF5_VDS_PREFIX", "HDF5_EXT_PREFIX")):
        raise InputError(
            f"{name!r} lies in other files. Unset HDF5_VDS_PREFIX and HDF5_EXT_PREFIX."
        )
    if Path(target).anchor or not (folder / target).resolve().is_relative_to(folder.resolve()):
        raise _elsewhere(name)
    if not (folder / target).is_file():
        raise InputError(f"{name!r} needs the part {target!r:.200}. Copy it beside this file.")
    return folder / target


def _elsewhere(name: str) -> InputError:
    return InputError(
        f"{name!r} points to another file, and only plain parts in this file's folder, named by "
        "relative paths, are followed. Copy the data into this file."
    )
