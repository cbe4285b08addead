"""Merged cells and uncomputed formulas, which openpyxl omits when it streams a sheet."""

import re
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, NamedTuple

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import coordinate_to_tuple, range_boundaries
from openpyxl.xml.functions import iterparse

from sdelearn.io.tables.merged import MergedCells

_TAGS = re.compile(rb"[<:](f|mergeCell)[\s/>]")
_AWAITS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


class Markup(NamedTuple):
    """A sheet's merged cells and uncomputed formulas. Rows and columns count from 1.

    Attributes:
        columns: the columns that have at least one filled cell.
        unsaved: by row and column, each formula that has no value.
    """

    merged: list[MergedCells]
    columns: set[int]
    unsaved: dict[int, dict[int, str]]


def read_markup(reader: ExcelReader, title: str) -> Markup:
    part = next(link.target for sheet, link in reader.parser.find_sheets() if sheet.name == title)
    markup = Markup([], set(), {})
    with reader.archive.open(part) as stream:
        if not _has_tags(stream):
            return markup
        stream.seek(0)
        # XlsxWriter saves 0 with every formula, and asks for all to be computed on opening.
        doubts_zeros = bool(
            _AWAITS_CALCULATION.search(reader.archive.read(reader.parser.workbook_part_name))
        )
        zeros = []
        for row, column, cell in _cells(stream, markup.merged):
            formula, value = cell.find("{*}f"), cell.findtext("{*}v")
            if value or formula is not None or cell.find("{*}is") is not None:
                markup.columns.add(column)
            if formula is None:
                continue
            text = f"={formula.text or '…'}"  # a shared formula is written only once
            if not value and (value is None or cell.get("t") != "str"):  # "" is a value, too
                markup.unsaved.setdefault(row, {})[column] = text
            elif doubts_zeros := doubts_zeros and value == "0":
                zeros.append((row, column, text))
    for row, column, text in zeros * doubts_zeros:
        markup.unsaved.setdefault(row, {})[column] = text
    return markup


def _has_tags(stream: IO[bytes]) -> bool:
    """Whether a sheet has formulas or merged cells, by a byte search, which beats parsing."""
    last = b""
    for chunk in iter(partial(stream.read, 2**20), b""):
        if _TAGS.search(last + chunk):
            return True
        last = chunk[-16:]
    return False


def _cells(stream: IO[bytes], merged: list[MergedCells]) -> Iterator[tuple[int, int, Any]]:
    """Yield each cell's row, column and element, and append the merged ranges to `merged`."""
    row = 0
    for _, element in iterparse(stream):
        if (tag := element.tag.rpartition("}")[2]) == "mergeCell":
            left, top, right, bottom = range_boundaries(element.get("ref"))
            merged.append(MergedCells(top or 1, left or 1, bottom or 2**20, right or 2**14))
        elif tag == "row":
            row, column = int(float(element.get("r", row + 1))), 0
            for cell in element.iterfind("{*}c"):
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                yield row, column, cell
            element.clear()
