"""Ranks that torchrun or srun have started, which exist whatever the flags say."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from sdelearn.errors import InputError


@dataclass(frozen=True)
class Launch:
    launcher: str
    ranks: int
    nodes: int

    @staticmethod
    def detect(options: dict[str, Any]) -> "Launch | None":
        """None unless this process is one of several that were started together."""
        launch = _by_torchrun() if TorchElasticEnvironment.detect() else _by_srun(options)
        return launch if launch and launch.ranks > 1 else None

    def options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The Trainer's devices and nodes for this launch. Refuses flags that contradict it."""
        if self.ranks % self.nodes:
            raise InputError(
                f"{self.launcher} started {self.ranks} processes on {self.nodes} nodes. "
                "Start equally many on each node."
            )
        counts = {"devices": self.ranks // self.nodes, "num_nodes": self.nodes}
        for name, count in counts.items():
            if _count(given.get(name)) not in (1, count):
                raise InputError(
                    f"--trainer.{name} is {given[name]}, but {self.launcher} has made it {count}. "
                    "Leave the flag out."
                )
        return {name: count for name, count in counts.items() if _count(given.get(name)) != count}

    def environment(self) -> ClusterEnvironment:
        if self.launcher == "torchrun":
            return TorchElasticEnvironment()
        with _variables(SLURM_NTASKS_PER_NODE=str(self.ranks // self.nodes)):  # Lightning needs it
            return SLURMEnvironment(auto_requeue=False)


@contextmanager
def slurm_undetected() -> Iterator[None]:
    """Hide SLURM from Lightning, by its documented switch.

    Otherwise it resumes any hpc_ckpt that it finds, and waits for as many ranks as the job has
    tasks, even in a batch script that started only one.
    """
    with _variables(**{"SLURM_JOB_NAME": "interactive"} if "SLURM_NTASKS" in os.environ else {}):
        yield


def _by_torchrun() -> Launch:
    ranks = int(os.environ.get("WORLD_SIZE", 1))
    return Launch("torchrun", ranks, ranks // int(os.environ.get("LOCAL_WORLD_SIZE", ranks)))


def _by_srun(options: dict[str, Any]) -> Launch | None:
    """The launch by srun, if any. Only a step's variables prove one; a job's reach its shells."""
    variables = os.environ
    ranks = int(variables.get("SLURM_NTASKS", 1))
    asked = _count(options.get("devices")) * _count(options.get("num_nodes"))
    stepped = "SLURM_STEP_NUM_TASKS" in variables or "SLURM_STEP_ID" in variables
    if "SLURM_PTY_PORT" in variables or SLURMEnvironment.job_name() in ("bash", "interactive"):
        return None
    if not stepped and (asked != ranks or variables.get("ENVIRONMENT") == "BATCH"):
        return None
    nodes = variables.get("SLURM_STEP_NUM_NODES", variables.get("SLURM_NNODES", "1"))
    return Launch("srun", int(variables.get("SLURM_STEP_NUM_TASKS", ranks)), int(nodes))


def _count(devices: Any) -> int:
    """The number of devices or nodes that a flag asks for; 1 if it leaves that open."""
    if isinstance(devices, list) or "," in str(devices):
        return len(devices if isinstance(devices, list) else devices.strip(",").split(","))
    return int(devices) if str(devices).isdecimal() else 1


@contextmanager
def _variables(**values: str) -> Iterator[None]:
    earlier = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in earlier.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
