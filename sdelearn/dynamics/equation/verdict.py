"""How far a law can be believed, in plain words."""

from dataclasses import dataclass

_EXACT = 0.03
_HOPELESS = 0.5


@dataclass(frozen=True)
class Verdict:
    """
    Attributes:
        unexplained: the error of short forecasts beyond noise, over that of standing still.
        neural_share: ‖N‖ / (‖N‖ + ‖F − N‖) on the data, for the neural part N of F.
        final: whether refining the constants by shooting would only bias them. A law that damps
            noise forecasts noisy states better than the true one, and likewise at a driven end.
    """

    unexplained: float = 0.0
    neural_share: float = 0.0
    final: bool = False

    @property
    def exact(self) -> bool:
        return self.unexplained <= _EXACT

    @property
    def found(self) -> bool:
        """Whether the law explains enough of the data to be worth printing."""
        return self.unexplained < _HOPELESS

    def __str__(self) -> str:
        missed = f"{min(self.unexplained, 1):.0%} of the change between snapshots, beyond noise"
        if not self.found:
            return f"No short equation explains these data: the best one found misses {missed}."
        sentences = []
        if not self.exact:
            sentences.append(f"This equation is approximate: it misses {missed}.")
        if self.neural_share:
            sentences.append(f"The neural part N carries {self.neural_share:.1%} of F.")
        return " ".join(sentences)
