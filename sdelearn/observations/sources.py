"""The files behind a path, a folder or a pattern."""

import glob
import os
import re
from pathlib import Path

from sdelearn.errors import InputError
from sdelearn.observations.formats import MODULE_BY_SUFFIX
from sdelearn.observations.names import natural

_NOT_DATA = re.compile(r"\.|~\$|readme|licen[cs]e", re.I)  # ~$ marks Excel's lock files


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
    if os.path.isfile(path):  # noqa: PTH113 (unlike Path.is_file, it never raises)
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
        if file.suffix.lower() in MODULE_BY_SUFFIX
        and not _NOT_DATA.match(file.name)
        and file.is_file()
    ]
    if not files:
        raise InputError(f"{text} holds no data files. Known are {' '.join(MODULE_BY_SUFFIX)}.")
    return sorted(files, key=lambda file: natural(str(file)))
