"""Equations with exact solutions, a file to each."""

from sdelearn.problems.absorbing_wall import AbsorbingWall
from sdelearn.problems.advection_diffusion import AdvectionDiffusion
from sdelearn.problems.base import Problem
from sdelearn.problems.burgers import Burgers
from sdelearn.problems.cooling_rod import CoolingRod
from sdelearn.problems.genetic_drift import GeneticDrift
from sdelearn.problems.heat_source import HeatSource
from sdelearn.problems.heavy_tails import HeavyTails
from sdelearn.problems.wave_packet import WavePacket

__all__ = [
    "AbsorbingWall",
    "AdvectionDiffusion",
    "Burgers",
    "CoolingRod",
    "GeneticDrift",
    "HeatSource",
    "HeavyTails",
    "Problem",
    "WavePacket",
]
