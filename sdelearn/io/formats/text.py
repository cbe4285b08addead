"""Delimited text, with the encoding and the separator detected."""

import codecs
import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.formats import comsol
from sdelearn.io.request.request import Request
from sdelearn.io.tables import cells
from sdelearn.io.tables.compact import compact
from sdelearn.io.tables.table import HEAD_ROWS, Table
from sdelearn.observations.limits import check_read_size, check_shape

_SAMPLE_BYTES = 2**20  # read to detect the encoding, and at a time when counting lines
_CHUNK_ROWS = 2**15  # rows parsed at a time in a long table
_LONG_WIDTH = 32  # columns; a wider table has too few repeated values to be worth compacting
_WHITESPACE = r"\s+"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _as_western(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("sdelearn-cp1252", _as_western)


@contextmanager
def load(path: Path, request: Request) -> Iterator[Table | Contents]:
    check_read_size(path.stat().st_size, "The file")
    errors = "strict" if request.hints.encoding else "sdelearn-cp1252"
    try:
        with path.open(encoding=_encoding(path, request), errors=errors) as stream:
            lines = list(islice(stream, HEAD_ROWS))
            if (row := comsol.header_row(lines)) is not None:
                yield comsol.contents(stream, lines, row, request)
                return
            separator = _separator(lines)
            head = [_split(line, separator) for line in lines]
            yield Table(head, partial(_body, stream, separator))
    except UnicodeError as error:
        raise InputError(
            f"It is not in {request.hints.encoding}. Check --data.encoding."
        ) from error


def _encoding(path: Path, request: Request) -> str:
    if request.hints.encoding:
        try:
            return codecs.lookup(request.hints.encoding).name
        except LookupError:
            raise InputError(
                f"--data.encoding {request.hints.encoding} is unknown. Try utf-8 or cp1252."
            ) from None
    with path.open("rb") as stream:
        sample = stream.read(_SAMPLE_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if sample.startswith(mark):
            return encoding
    # In UTF-16, every other byte of ASCII text is zero.
    if 3 * sample.count(0) > len(sample):
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample, final=False)
        return "utf-8"
    except UnicodeDecodeError:
        escaped = sample.decode("utf-8", "surrogateescape")
    # Western text has accents among plain letters; other scripts have whole words of high bytes.
    guess = None
    if re.search("[\udc80-\udcff][^\x00-\x7f]{2}", escaped):
        from charset_normalizer import from_bytes

        guess = from_bytes(
            b"\n".join(line for line in sample.splitlines() if not line.isascii())
        ).best()
    request.note(
        f"The text is not UTF-8, and is read as {guess.encoding if guess else 'cp1252'}; "
        "if names look wrong, set --data.encoding."
    )
    return guess.encoding if guess else "utf-8"


def _separator(lines: list[str]) -> str:
    """The separator that splits most of the later lines, which are data, into several cells."""
    if declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0] if lines else "", re.I):
        return declared[1]
    numeric = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    sample = numeric[len(numeric) // 2 :][-20:]

    def all_numbers(separator: str) -> bool:
        return all(cells.is_value(cell) for line in sample for cell in _split(line, separator))

    for separator in "\t;|,":
        widths = Counter(len(_split(line, separator)) for line in sample)
        if 2 * widths[1] < len(sample):
            decimal_commas = separator == "," and all_numbers(_WHITESPACE) and not all_numbers(",")
            spaced = all(len(line.split()) > 1 for line in sample)
            return _WHITESPACE if decimal_commas and spaced else separator
    return _WHITESPACE


def _split(line: str, separator: str) -> list[str]:
    line = re.sub(r"^(#+|%|//)(\s+|(?=[a-z]))", "", line.replace("\0", ""))  # np.savetxt's header
    if separator == _WHITESPACE:
        # A unit in brackets belongs to the name before it.
        found = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^]]*\]))+(?=\s|$)|\S+', line)
        return [cell.strip('"') for cell in found]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _in_chunks(reader: Any) -> Iterator[pd.DataFrame]:
    with suppress(StopIteration):
        while True:
            yield reader.get_chunk(_CHUNK_ROWS)


def _body(stream: TextIO, separator: str, start: int, width: int, marks: set[str]) -> pd.DataFrame:
    """The rows from `start` on, through pandas' C parser."""
    stream.seek(0)
    rows = sum(chunk.count("\n") for chunk in iter(partial(stream.read, _SAMPLE_BYTES), ""))
    check_shape((rows, width), 8, "The table")
    stream.seek(0)
    for _ in range(start):
        stream.readline()
    aligned = separator == _WHITESPACE
    commas = marks == {","} and separator != ","
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            chunks = pd.read_csv(
                stream,
                sep=separator,
                names=range(width),
                dtype=object if "," in marks and not commas else None,
                decimal="," if commas else ".",
                keep_default_na=False,
                na_values=[
                    "nan",
                    "NaN",
                    "NA",
                    "NAN",
                    "n/a",
                    "N/A",
                    "#N/A",
                    *([] if aligned else [""]),
                ],
                comment="#" if aligned else None,
                skipinitialspace=True,
                skip_blank_lines=aligned,
                iterator=True,
            )
            if rows > _CHUNK_ROWS and width <= _LONG_WIDTH:
                frame = compact(_in_chunks(chunks), rows + 1)
            else:
                frame = chunks.read()
    except pd.errors.ParserError as error:
        line = re.search(r"in line (\d+)", str(error))
        problem = (
            f"Line {start + int(line[1])} has too many cells" if line else "A quote is left open"
        )
        raise InputError(f"{problem}. Correct or remove it.") from error
    frame.index += start + 1
    if aligned and frame[width - 1].dtype.kind == "O":
        for row, first in frame[0][frame[width - 1] == ""].items():
            if cells.is_value(first):
                raise InputError(
                    f"Row {row} has too few cells, and spaces do not show which is missing. "
                    "Write nan in its place."
                )
    return frame
