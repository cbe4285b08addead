"""How far a law can be believed, in plain words."""

from dataclasses import dataclass

_EXACT = 0.03
_HOPELESS = 0.4


@dataclass(frozen=True)
class Verdict:
    """
    Attributes:
        unexplained: the error of short forecasts beyond noise, over that of standing still.
        neural_share: the norm of the neural part of F over that of F, on the data.
    """

    unexplained: float = 0.0
    neural_share: float = 0.0

    @property
    def found(self) -> bool:
        """Whether the law explains enough of the data to be worth printing."""
        return self.unexplained < _HOPELESS

    def __str__(self) -> str:
        missed = f"{min(self.unexplained, 1):.0%} of the change between snapshots, beyond noise"
        if not self.found:
            return f"No short equation explains these data: the best one found misses {missed}."
        sentences = []
        if self.unexplained > _EXACT:
            sentences.append(f"This equation is approximate: it misses {missed}.")
        if self.neural_share:
            sentences.append(f"The neural part N carries {100 * self.neural_share:.3g}% of F.")
        return " ".join(sentences)
