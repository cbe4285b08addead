"""Parsing single cells: numbers as people and spreadsheets write them."""

import re
import unicodedata
from typing import Any

from sdelearn.observations import names

_MISSING = re.compile(
    r"|-+|—|\?|\.|[+-]?nan|nat|n/?a|n\.a\.|<na>|null|none|missing|#n/a|#[a-z/0]+[!?]", re.I
)
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)"
    r"(?:[eEdD](?P<exponent>[+-]?\d+))?(?P<minus>-?) ?(?P<unit>(?:[^\W\d_]|[%°‰]).{0,15})?"
)
_SPELLINGS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}
DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d\d?([ T].*)?|\d{4}-\d\d|\d\d?([-/.])\d\d?\2(\d\d){1,2}([ ,T].*)?"
    r"|(?=.*\d{4})(\w+,? )?(\d\d?\.?[ -])?"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[ ,-]+\d.*",
    re.I,
)
# 13:30, 1:30 PM and 49:30:00.5; with days, "2 days, 1:30:00", 2.01:30:00 and 2:01:30:00
CLOCK = re.compile(
    r"(?P<sign>[-+]?)"
    r"(?:(?P<days>\d+)(?:(?P<word> days?,? \+?)| ?d ?|[-.: ](?=\d\d?:\d\d:\d\d)))?"
    r"(?P<h>\d+):(?P<min>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.I,
)
SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|std|min|max)\b:?", re.I)
RECALCULATE = "Open the file in a spreadsheet program, and save it again."


class UnreadableError(Exception):
    """A cell cannot be parsed. The arguments are its text and what is wrong with it."""


def text(cell: Any) -> str:
    """A cell as clean text, with full-width characters and typographic minus signs made plain."""
    if cell is None:
        return ""
    plain = re.sub("[！-～]", lambda wide: unicodedata.normalize("NFKC", wide[0]), str(cell))
    return re.sub("[−–]", "-", names.clean(plain))


def is_missing(cell: Any) -> bool:
    return bool(_MISSING.fullmatch(text(cell)))


def is_value(cell: Any) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    cell = text(cell)
    return bool(readings(cell)[0] or DATE.fullmatch(cell) or CLOCK.fullmatch(cell))


def readings(cell: str) -> tuple[dict[str, float | complex], str | None]:
    """A cleaned cell's value under each decimal mark that fits it, and the unit that follows."""
    if re.fullmatch(r"[+-]?inf(inity)?|\(?[-+\d.e ]*\d[ij]\)?", cell, re.I):
        try:
            bare = cell.replace(" ", "")
            return {
                ".": float(bare) if "n" in bare.lower() else complex(bare.replace("i", "j"))
            }, None
        except ValueError:
            return {}, None
    bracketed = cell.startswith("(") and cell.endswith(")")  # negative, to an accountant
    match = _NUMBER.fullmatch(cell[1:-1] if bracketed else cell)
    if match is None or (match["unit"] and (DATE.fullmatch(cell) or CLOCK.fullmatch(cell))):
        return {}, None
    sign = "-" if bracketed or match["minus"] else match["sign"]
    digits = re.sub("[ '’]", "", match["digits"])
    found: dict[str, float | complex] = {}
    for mark, grouping in (".,", ",."):
        if _SPELLINGS[mark].fullmatch(digits):
            plain = digits.replace(grouping, "").replace(mark, ".")
            found[mark] = float(f"{sign}{plain}e{match['exponent'] or 0}")
    return found, match["unit"]


def decimal_marks(cells: list[Any]) -> set[str]:
    """The decimal marks for which some cell can be read with that mark only."""
    options = (readings(text(cell))[0] for cell in cells if isinstance(cell, str))
    return {mark for option in options if len(option) == 1 for mark in option}
