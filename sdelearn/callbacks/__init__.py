"""Callbacks for any Lightning Trainer."""

from sdelearn.callbacks.extrapolation import TimeExtrapolation
from sdelearn.callbacks.saliency import SaliencyMaps

__all__ = ["SaliencyMaps", "TimeExtrapolation"]
