"""Excel workbooks. A formula is read as the value that was last saved with it."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import get_column_letter
from openpyxl.utils.datetime import to_excel

from sdelearn.errors import InputError
from sdelearn.io.formats.xlsx_markup import Markup, read_markup
from sdelearn.io.request.request import Request
from sdelearn.io.tables import cells
from sdelearn.io.tables.merged import with_group_titles, with_merged_cells
from sdelearn.io.tables.table import HEAD_ROWS, Table
from sdelearn.observations import names
from sdelearn.observations.limits import check_archive, check_shape

_BYTES_PER_CELL = 48  # a Python object and two references to it
_BYTES_PER_XML_BYTE = 16  # bytes of memory assumed per byte of the unpacked workbook
_LONGEST_DAYS = 3650  # the longest elapsed time; a larger value is a date, whatever its format


@contextmanager
def load(path: Path, request: Request) -> Iterator[Table]:
    check_archive(path, _BYTES_PER_XML_BYTE)
    reader = ExcelReader(path, read_only=True, data_only=True)
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),  # about styles
        closing(reader.archive),
    ):
        reader.read()
        sheet = _sheet(reader, request)
        markup = read_markup(reader, sheet.title)
        rows = partial(_rows, sheet, markup, request)
        head = list(islice(rows(), HEAD_ROWS))
        yield Table(with_group_titles(head, markup.merged), partial(_body, rows))


def _sheet(reader: ExcelReader, request: Request) -> Any:
    book = reader.wb
    titles = [sheet.title for sheet in book.worksheets]
    if request.hints.sheet is not None:
        if title := names.find(request.hints.sheet, titles):
            return book[title]
        raise InputError(
            f"--data.sheet {request.hints.sheet!r} is not among {names.listing(titles)}."
        )
    heads = {title: islice(_saved_rows(book[title]), HEAD_ROWS) for title in titles}
    tables = [title for title in titles if sum(_values(row) > 1 for row in heads[title]) > 1]
    if len(tables) > 1:
        raise InputError(
            f"The sheets {names.listing(tables)} all hold numbers. Choose with --data.sheet."
        )
    tables = tables or [title for title in titles if read_markup(reader, title).unsaved]
    return book[(tables or titles)[0]]


def _values(row: list[Any]) -> int:
    return sum(map(cells.is_value, row[:50]))


def _saved_rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # many writers declare the extent wrongly
    for row in islice(sheet.iter_rows(), 2**20):  # Excel's limit on rows
        yield [
            _moment(cell, sheet.parent.epoch) if isinstance(cell.value, datetime) else cell.value
            for cell in row
        ]


def _moment(cell: Any, epoch: datetime) -> datetime | timedelta:
    """A cell's date or elapsed time. Under h:mm, openpyxl reads 26 hours as a date in 1900."""
    days = to_excel(cell.value, epoch)
    shows_year = re.search(r"y|mmm|d\W?m|m\W?d", cell.number_format, re.I)
    is_elapsed = abs(days) < _LONGEST_DAYS and not shows_year
    return timedelta(milliseconds=round(86400e3 * days)) if is_elapsed else cell.value


def _rows(sheet: Any, markup: Markup, request: Request) -> Iterator[list[Any]]:
    """The rows as a spreadsheet program shows them, with merged cells filled in."""
    saved = enumerate(_saved_rows(sheet), 1)
    rows = (_with_formulas(row, n, markup.unsaved.get(n, {}), request) for n, row in saved)
    return with_merged_cells(rows, markup.merged, markup.columns)


def _with_formulas(
    row: list[Any], number: int, unsaved: dict[int, str], request: Request
) -> list[Any]:
    """The row with the text of its formulas that have no saved value.

    They are allowed only in a title, in a summary, or beside the chosen fields. As text, they
    cause an error if their column is used after all.
    """
    if not unsaved:
        return row
    row = [unsaved.get(column, cell) for column, cell in enumerate(row, 1)]
    column, formula = next(iter(unsaved.items()))
    is_aside = _values(row) + len(unsaved) < 2 or any(
        cells.SUMMARY.fullmatch(cells.text(cell)) for cell in row
    )
    if not (is_aside or (request.hints.fields and _values(row) > 1)):
        raise InputError(
            f"The cell {get_column_letter(column)}{number} holds the formula {formula[:40]!r}, "
            f"whose value was never saved. {cells.RECALCULATE}"
        )
    request.note("Formulas that have no saved value are left out.")
    return row


def _body(rows: Any, start: int, width: int, marks: set[str]) -> pd.DataFrame:
    kept = {}
    for number, row in enumerate(islice(rows(), start, None), start + 1):
        if any(cell is not None for cell in row):
            kept[number] = (*row[:width], *[None] * (width - len(row)))
            if len(kept) % 1024 == 0:
                check_shape((len(kept), width), _BYTES_PER_CELL, "The table")
    return pd.DataFrame(list(kept.values()), index=list(kept), dtype=object)
