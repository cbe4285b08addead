"""Bases, spaces and moving frames. Tensors only."""

from sdelearn.spectral.bases import BASES, Basis, make_basis
from sdelearn.spectral.points import Points, Samples
from sdelearn.spectral.space import Space
from sdelearn.spectral.state import Frame, State

__all__ = ["BASES", "Basis", "Frame", "Points", "Samples", "Space", "State", "make_basis"]
