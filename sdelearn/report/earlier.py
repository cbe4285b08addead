"""Findings of formats 1 and 2, which hold a law only as it was printed."""

import re
from dataclasses import replace

import numpy as np

from sdelearn.plots.records import Findings, LawRecord

# What each status printed. In format 1, a law that explained the data printed none of them.
_PHRASES = {
    "none": "No short equation explains",
    "approximate": "This equation is approximate|has not converged",
    "ambiguous": "the data do not settle it",
}


def upgraded(findings: Findings) -> Findings:
    """Findings in the current format. Old constants stay in the remarks, as they lack intervals."""
    if findings.kind:
        return findings
    if not (text := findings.diagnostics.equation):
        return replace(findings, kind="network")
    lines = text.splitlines()
    laws = tuple(line for line in lines if re.match(r"\S+_tt? = ", line))
    status = next((name for name, says in _PHRASES.items() if re.search(says, text)), "explains")
    law = LawRecord(
        statement=laws,
        status=status,
        remarks=tuple(line for line in lines if line not in laws),
        constants=(),
        units=(),
        estimates=np.empty((0, 4)),
    )
    return replace(findings, kind="network" if "forecasts better" in text else "operator", law=law)
