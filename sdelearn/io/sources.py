"""The files behind a path, a folder or a pattern."""

import glob
import os
import re
from pathlib import Path

from sdelearn.errors import InputError
from sdelearn.io.formats import IMAGES, MODULE_BY_SUFFIX, is_zarr, module_by_content
from sdelearn.observations.names import natural

# ~$ marks Excel's lock files.
_NOT_DATA = re.compile(r"\.|~\$|readme|licen[cs]e|.*\.inspect\.png$", re.I)


def source_files(source: object) -> list[Path]:
    """The files that `read(source)` opens, in natural order; none for data held in memory."""
    if not isinstance(source, str | os.PathLike):
        return []
    text = os.fspath(source)
    if "://" in text:
        raise InputError(f"{text} is an address. Download the file, and give its path.")
    if not text.strip():
        raise InputError("The path of the data is empty. Give it with --data.path.")
    path = Path(text).expanduser()
    if os.path.isfile(path) or is_zarr(path):  # noqa: PTH113 (unlike Path.is_file, it never raises)
        return [path]
    if os.path.isdir(path):  # noqa: PTH112
        matches = glob.glob(f"{glob.escape(str(path))}/*")  # noqa: PTH207
    elif glob.has_magic(text):
        matches = glob.glob(str(path), recursive=True)  # noqa: PTH207
    else:
        raise InputError(f"There is no file or folder {text}. Check --data.path.")
    files = [
        file
        for file in map(Path, matches)
        if not _NOT_DATA.match(file.name) and (file.is_file() or is_zarr(file))
    ]
    if not (files := _data_among(files)):
        raise InputError(
            f"{text} holds no data files. Known are {' '.join(MODULE_BY_SUFFIX)}, and tables of "
            "numbers under any suffix."
        )
    return sorted(files, key=lambda file: natural(str(file)))


def _data_among(files: list[Path]) -> list[Path]:
    """The files to read: data files, or the images if there is no data file but one of notes.

    Images beside data files are taken to be plots of them.
    """
    modules = {file: MODULE_BY_SUFFIX.get(file.suffix.lower()) for file in files}
    images = _commonest_kind([file for file in files if modules[file] in IMAGES])
    data = [file for file in files if modules[file] and modules[file] not in IMAGES]
    data = data or _commonest_kind([f for f in files if not modules[f] and module_by_content(f)])
    are_notes = len(data) == 1 and modules[data[0]] in ("text", None) and len(images) > 2
    return images if are_notes or not data else data


def _commonest_kind(files: list[Path]) -> list[Path]:
    """The largest group of files with one suffix; numbered ones such as .001 and .002 are alike."""
    kinds: dict[str, list[Path]] = {}
    for file in files:
        kinds.setdefault(re.sub(r"\d+", "0", file.suffix.lower()), []).append(file)
    return max(kinds.values(), key=len, default=[])
