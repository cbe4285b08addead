"""Data modules, which precompute trajectories of states and cache them."""

from sdelearn.datamodules.base import FieldData
from sdelearn.datamodules.builtin import (
    AbsorbingWall,
    AdvectionDiffusion,
    Burgers,
    CoolingRod,
    GeneticDrift,
    HeatSource,
    HeavyTails,
    WavePacket,
)
from sdelearn.datamodules.file import FileData
from sdelearn.datamodules.problem import ProblemData

__all__ = [
    "AbsorbingWall",
    "AdvectionDiffusion",
    "Burgers",
    "CoolingRod",
    "FieldData",
    "FileData",
    "GeneticDrift",
    "HeatSource",
    "HeavyTails",
    "WavePacket",
]

DATA_MODULES: dict[str, type[FieldData]] = {"FileData": FileData}
DATA_MODULES |= {kind.__name__: kind for kind in ProblemData.__subclasses__()}
