"""The last fit of a law, to all samples."""

from contextlib import suppress

from sdelearn import deadline
from sdelearn.datamodules import FieldData
from sdelearn.discovery import EquationOptions, Steps, identify, refit
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.errors import DivergenceError
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.sharing import Share


def refit_to_all_samples(
    law: EquationDynamics,
    whole: EncodedData,
    data: FieldData,
    options: EquationOptions,
    share: Share,
) -> Steps[EquationDynamics]:
    """Refit a law to all samples, and repeat the search if they refute it.

    A law from the raw weak form has no other fit, so its search is always repeated.
    """

    def searched_again() -> Steps[EquationDynamics]:
        found = identify(whole, data.labels, options, any_order=False)
        return refit(found.dynamics, whole, options, share)

    if law.verdict.by_weak_form:
        return (yield from searched_again())
    refitted = yield from refit(law, whole, options, share)
    has_choices = "library" in options.parts or law.conditions
    if has_choices and law.verdict.leaves_only_noise and not refitted.leaves_little:
        with suppress(DivergenceError, deadline.OutOfTimeError):
            if (other := (yield from searched_again())).verdict.leaves_only_noise:
                return other
    return refitted
