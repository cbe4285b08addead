"""Measuring a model on a few trajectories, for the figures. Nothing here draws."""

from sdelearn.diagnostics.gather import diagnose, summarise
from sdelearn.diagnostics.sensitivity import saliency, saliency_map

__all__ = ["diagnose", "saliency", "saliency_map", "summarise"]
