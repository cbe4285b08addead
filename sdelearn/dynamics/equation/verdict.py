"""How far a law can be believed, in plain words."""

from dataclasses import dataclass
from typing import Any

STATUSES = ("explains", "ambiguous", "approximate", "none")
HOPELESS = 0.5  # unexplained share of the change from which no law counts as found


@dataclass(frozen=True)
class Verdict:
    """How well a law explains the data.

    Attributes:
        status: "explains", "ambiguous", "approximate" or "none".
        unexplained: the share of the change between snapshots that the law misses, beyond noise.
        neural_share: ‖N‖ / (‖N‖ + ‖F − N‖) on the data, for the neural part N of a stored law.
        final: whether the data are noisy and only noise is left. The paper's losses would then bias
            the constants, since a law that damps noise forecasts noisy states better than the true
            one.
        by_forecasts: whether the constants minimise the forecast error, as no law is exact.
        by_weak_form: whether they come from the weak form, as the modes do not resolve the data.
        converged: False if the fit stopped short of a minimum. Its status is then never `exact`.
        only_noise: whether the residuals show no structure, converged or not.
    """

    status: str = "explains"
    unexplained: float = 0.0
    neural_share: float = 0.0
    final: bool = False
    by_forecasts: bool = False
    by_weak_form: bool = False
    converged: bool = True
    only_noise: bool = False

    @staticmethod
    def of(
        unexplained: float,
        *,
        only_noise: bool,
        converged: bool,
        doubtful: bool = False,
        noisy: bool = True,
        by_forecasts: bool = False,
        by_weak_form: bool = False,
    ) -> "Verdict":
        """The verdict that follows from a fit's unexplained share and residual tests.

        Args:
            doubtful: whether a rival fits as well, or constants are fixed only in combination.
            noisy: whether the samples have noise, and are no clean simulation.
        """
        # Forecasts also carry the noise of their starts, so they get a looser threshold.
        if not (unexplained**2 if by_forecasts else unexplained) < HOPELESS:
            status = "none"
        elif not (only_noise and converged):
            status = "approximate"
        else:
            status = "ambiguous" if doubtful else "explains"
        return Verdict(
            status,
            unexplained,
            final=bool(only_noise and noisy),
            by_forecasts=by_forecasts,
            by_weak_form=by_weak_form,
            converged=bool(converged),
            only_noise=bool(only_noise and status != "none"),
        )

    def cut_short(self) -> "Verdict":
        """This verdict marked as not converged, for a search that was stopped early."""
        return Verdict.of(
            self.unexplained,
            only_noise=self.leaves_only_noise,
            converged=False,
            noisy=self.final,
            by_forecasts=self.by_forecasts,
            by_weak_form=self.by_weak_form,
        )

    @property
    def exact(self) -> bool:
        """Whether the fit has converged on a law that leaves no structure."""
        return self.status in ("explains", "ambiguous")

    @property
    def leaves_only_noise(self) -> bool:
        """Whether the residuals show no structure, even if the fit has not converged."""
        return self.exact or self.only_noise

    @property
    def found(self) -> bool:
        """Whether the law explains enough of the data to be worth printing."""
        return self.status != "none"

    def __str__(self) -> str:
        share = f"{100 * min(self.unexplained, 1):.2g}%".replace("1e+02", "100")
        over = "over a forecast" if self.by_forecasts else "between snapshots, beyond noise"
        finding = f"{share} of the change {over}"
        doubt = "" if self.neural_share else ": nothing shows that it leaves only noise"
        why = f": it misses {finding}" if self.unexplained else doubt
        sentence = {
            "explains": "This equation explains the data.",
            "ambiguous": "This equation fits, but the data do not settle it.",
            "approximate": f"This equation is approximate{why}.",
            "none": f"No short equation explains these data: the best one found misses {finding}.",
        }[self.status]
        if not self.converged:
            misfit = f" {sentence}" if self.unexplained and not self.only_noise else ""
            sentence = (
                "The fit has not converged, so its constants and their errors may be far off. "
                f"Resume it, allow more time, or give --model.start.{misfit}"
            )
        if self.by_weak_form:
            sentence += " It was fitted in weak form, since the modes cannot follow their detail."
        if self.neural_share and self.found:
            sentence += f" The neural part N carries {self.neural_share:.1%} of F."
        return sentence

    @staticmethod
    def from_config(config: list[Any]) -> "Verdict":
        if len(config) == 3:  # format 1 had only the share that is missed
            config = [
                STATUSES[0 if config[0] <= 0.03 else 2 if config[0] < HOPELESS else 3],
                *config,
            ]
        status, unexplained, neural_share, *flags = config
        known = STATUSES[STATUSES.index(status)]
        return Verdict(known, float(unexplained), float(neural_share), *map(bool, flags))
