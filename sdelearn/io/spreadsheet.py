"""Text for a cell of a CSV file that a spreadsheet may open."""

import re


def inert(text: str) -> str:
    """Escape text so that no spreadsheet takes it for a formula, whichever separator it assumes."""
    if re.fullmatch(r"-(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text, re.I):
        return text
    return re.sub(r"(^|[;,])(?=[ \"]*[-+=@])", r"\1'", " ".join(text.split()))
