"""How far to trust a model, in plain words: from its errors on test data, or from its verdict."""

import math
import re
from dataclasses import dataclass

import numpy as np

from sdelearn.plots.records import Findings, LawRecord
from sdelearn.plots.views import quantity

# The largest relative error, and share of the field's change missed, that earn each grade.
_ACCURATE = (0.01, 0.1)
_USEFUL = (0.25, 0.5)

# The grade, the headline and the meaning of each status. Only the first is green.
_VERDICTS = {
    "explains": (
        "accurate",
        "This law explains the data",
        "Nothing that the fit leaves speaks against it.",
    ),
    "ambiguous": (
        "rough",
        "This law fits, but the data do not settle it",
        "Only noise is left, but another law or other constants do about as well.",
    ),
    "approximate": (
        "rough",
        "This law is approximate",
        "It leaves more than noise, or the fit has not converged. The intervals tell how well the "
        "data fix the constants of this law, and not how far it is from the truth.",
    ),
    "none": (
        "useless",
        "Do not rely on this law or its constants",
        "It does not describe the data.",
    ),
}
# Remarks that the headline repeats, or that stand with the law.
_SAID = re.compile(
    r"This equation (explains the data|fits, but the data do not settle it)\.|where .*"
)


@dataclass(frozen=True)
class Rating:
    """A grade of trust in a model, with the evidence for it.

    Attributes:
        grade: "accurate", "useful", "rough" or "useless".
        limits: what the test does not show, a sentence each.
    """

    grade: str
    headline: str
    evidence: str
    limits: list[str]


def rate(findings: Findings) -> Rating:
    error, floor, still = (
        findings.metrics.get(f"test/{name}", math.nan)
        for name in ("relative_l2", "floor", "persistence")
    )
    if not math.isfinite(error):
        evidence = "Its forecast of the test data diverges."
        if math.isnan(error):
            evidence = "The test data vanish everywhere, so there is no relative error to judge by."
        return Rating("useless", "Do not rely on this model", evidence, [])

    evidence = (
        f"On test data that played no part in training, forecasts are off by {percent(error)} "
        f"on average. Assuming no change would be off by {percent(still)}."
    )
    if not error < still:
        headline = "Do not rely on this model: it is no better than assuming no change"
        return Rating("useless", headline, evidence, [])
    if floor > error / 2:
        evidence += f" Noise, and detail that the basis misses, alone come to {percent(floor)}."

    # The floor is part of both errors, and no model can remove it.
    unexplained = math.sqrt((error**2 - floor**2) / (still**2 - floor**2)) if error > floor else 0.0
    if error <= _ACCURATE[0] and unexplained <= _ACCURATE[1]:
        grade, headline = "accurate", "Its forecasts are accurate on cases like those tested"
    elif error <= _USEFUL[0] and unexplained <= _USEFUL[1]:
        grade, headline = (
            "useful",
            "Its forecasts are useful on cases like those tested, but approximate",
        )
    else:
        grade, headline = "rough", "Its forecasts are a rough guide only"
    return Rating(grade, headline, evidence, _limits(findings, error))


def rate_law(law: LawRecord, forecast: Rating | None) -> Rating:
    """Rate a law by its status. The `forecast` of test data can lower the grade, never raise it."""
    grade, headline, meaning = _VERDICTS[law.status]
    remarks = [remark for remark in law.remarks if not _SAID.fullmatch(remark)]
    if forecast and forecast.grade == "useless" and grade != "useless":
        grade, headline = "rough", f"{headline}, yet its forecast fails the test"
        remarks.insert(0, forecast.evidence)
    return Rating(grade, headline, f"The status is “{law.status}”. {meaning}", remarks)


def percent(share: float) -> str:
    """A fraction as a percentage, to two significant digits."""
    if not math.isfinite(share):
        return "diverges" if share > 0 else "undefined"
    if share < 1e-9:
        return "under 0.0000001%"
    if share > 100:
        return "over 10,000%"
    size = math.floor(math.log10(float(f"{100 * share:.2g}")))
    return f"{100 * share:.{max(0, 1 - size)}f}%"


def _limits(findings: Findings, error: float) -> list[str]:
    errors, count = findings.diagnostics.errors, findings.trajectories["test"]
    horizon = quantity(errors.time, f"{errors.horizon:.6g}")
    if errors.extrapolation is None:
        limits = [f"Nothing was tested past the training horizon, {horizon}."]
    elif math.isfinite(errors.extrapolation):
        worst = np.fmax.reduce(
            errors.forecast[errors.times > errors.horizon], initial=errors.extrapolation
        )
        limits = [
            f"Past the training horizon, {horizon}, the error averages "
            f"{percent(errors.extrapolation)} and reaches {percent(worst)}. "
            "Longer forecasts are untested."
        ]
    else:
        limits = [f"Forecasts that run past the training horizon, {horizon}, diverge."]

    if not findings.new_starts:
        limits.append(
            "The test continues what the model was trained on. Other initial states are untested."
        )
    elif count < 5:  # too few trajectories for a reliable mean
        noun = "one trajectory" if count == 1 else f"{count} trajectories"
        limits.append(f"The test has only {noun}, so its errors are themselves uncertain.")
    trained = findings.metrics.get("train/relative_l2", math.inf)
    if error > 10 * trained:  # an order of magnitude suggests overfitting
        limits.append(
            f"The error on the training data is far lower, {percent(trained)}: more varied data "
            "should help."
        )
    if findings.diagnostics.closure:
        limits.append("The model is a learned closure. It is untested far beyond the data's range.")
    elif findings.kind != "operator":
        limits.append(
            "The model is a neural network, and knows only states like those that it saw."
        )
    return limits
