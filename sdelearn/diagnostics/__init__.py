"""Measuring a model on a few trajectories, for the figures. Nothing here draws."""

from sdelearn.diagnostics.diagnosis import Diagnosis
from sdelearn.diagnostics.sensitivity import saliency, saliency_map

__all__ = ["Diagnosis", "saliency", "saliency_map"]
