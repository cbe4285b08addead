"""The table of a law's constants, each to the digits that its error supports."""

import math
from typing import NamedTuple

from sdelearn.plots.numbers import Columns
from sdelearn.plots.records import LawRecord
from sdelearn.plots.samples import long_families
from sdelearn.plots.views import times_ten


class Row(NamedTuple):
    name: str
    value: str
    error: str
    interval: str
    unit: str


def tabulate(law: LawRecord) -> tuple[list[Row], dict[str, list[Row]]]:
    """The rows of the main table, and those of each indexed constant too long for it."""
    entries = zip(law.constants, law.units, law.estimates, strict=True)
    rows = [_row(name, unit, *numbers) for name, unit, numbers in entries]
    families = long_families(law.constants)
    apart = {n for own in families.values() for n in own}
    main = [row for n, row in enumerate(rows) if n not in apart]
    return main, {name: [rows[n] for n in own] for name, own in families.items()}


def columns(law: LawRecord) -> Columns:
    """The table of constants, with the columns of `Equation.estimates`."""
    numbers = zip(("value", "stderr", "low", "high"), law.estimates.T, strict=True)
    return [("constant", law.constants), *numbers, ("unit", law.units)]


def _row(name: str, unit: str, value: float, error: float, low: float, high: float) -> Row:
    if error == 0:
        return Row(name, _rounded(value, error), "held", "", unit)
    # The near end of an uneven interval needs more digits than the far one.
    ends = [_rounded(end, min(error, abs(end - value) or error), value) for end in (low, high)]
    interval = "" if math.isnan(low) or math.isnan(high) else " to ".join(ends)
    return Row(name, _rounded(value, error), _rounded(error, error, value), interval, unit)


def _rounded(number: float, error: float, beside: float = 0.0) -> str:
    """Format a number to the error's second digit, with the power of ten of the value `beside`."""
    if not math.isfinite(number):
        return "unknown" if math.isnan(number) else "∞" if number > 0 else "−∞"
    if not 0 < error < math.inf:
        digits, _, exponent = f"{number:.6g}".partition("e")
    else:
        size = math.floor(math.log10(max(abs(number), error, abs(beside))))
        place = max(math.floor(math.log10(error)) - 1, size - 9)
        power = 0 if -4 <= size < 5 else size
        digits = f"{round(number, -place) / 10.0**power:z.{max(0, power - place)}f}"
        exponent = str(power or "")
    return digits.replace("-", "−") + (times_ten(int(exponent)) if exponent else "")
