"""A fitted experiment as the plain values and tensors that a checkpoint may hold."""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from typing import Any

import numpy as np
import torch

from sdelearn.calibration.result import Result
from sdelearn.discretisation.signals import Signal
from sdelearn.discretisation.system import RunSetting
from sdelearn.dynamics.equation.candidates import unpack_candidates
from sdelearn.dynamics.equation.estimates import Estimate, LikelihoodProfile
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.errors import InputError
from sdelearn.estimation.readings.unknowns import Prior
from sdelearn.experiment import Statement
from sdelearn.observations.types import Input, Labels, Trajectory

_ARRAYS = ("covariance", "levels", "misfits", "ranges", "values")
_PLAIN = ("extents", "noise", "doubts", "free_starts", "glitches", "input_ranges")


def pack_result(result: Result) -> dict[str, Any]:
    setting = result.setting
    signals = {name: (own.times, own.values, *own.knots) for name, own in setting.signals.items()}
    return {
        **{name: getattr(result, name) for name in _PLAIN},
        **{name: _tensor(getattr(result, name)) for name in _ARRAYS},
        "statement": asdict(result.statement),
        "labels": asdict(result.labels),
        "estimates": [vars(one) for one in result.estimates],
        "verdict": list(astuple(result.verdict)),
        "terms": result.terms,
        "candidates": [list(astuple(one)) for one in result.candidates],
        "time": setting.time,
        "sizes": setting.sizes,
        "signals": {name: list(map(_tensor, own)) for name, own in signals.items()},
        "knots": {name: list(map(_tensor, own)) for name, own in setting.knots.items()},
        "member": {name: _tensor(own) for name, own in result.member.items()},
        "runs": pack_runs(result.runs),
        "priors": {name: list(prior) for name, prior in result.priors.items()},
        "derived": result.derived,
        "joint": [list(result.joint[0]), _tensor(result.joint[1])],
        "profiles": [
            [one.name, _tensor(one.values), _tensor(one.deviance), one.threshold]
            for one in result.profiles
        ],
    }


def unpack_result(packed: dict[str, Any]) -> Result:
    """Rebuild a result. Its statement is parsed again, with all its checks."""
    signals = {
        name: Signal(_array(times), list(map(_array, knots)), _array(values))
        for name, (times, values, *knots) in packed["signals"].items()
    }
    knots = {name: tuple(map(_array, own)) for name, own in packed["knots"].items()}
    own: dict[str, Any] = {name: packed[name] for name in _PLAIN}
    own |= {name: _array(packed[name]) for name in _ARRAYS}
    count = len(own["covariance"])
    first = [one["name"] for one in packed["estimates"][:count]]
    names, joint = packed.get("joint", (first, packed["covariance"]))
    result = Result(
        **own,
        statement=Statement(**packed["statement"]),
        labels=Labels(**packed["labels"]),
        estimates=tuple(Estimate(**one) for one in packed["estimates"]),
        verdict=Verdict.from_config(packed["verdict"]),
        terms={str(name): str(term) for name, term in packed.get("terms", {}).items()},
        candidates=unpack_candidates(packed.get("candidates", ())),
        setting=RunSetting(float(packed["time"]), signals, knots, packed["sizes"]),
        member={name: _array(own) for name, own in packed["member"].items()},
        runs=unpack_runs(packed.get("runs", ())),
        priors={name: Prior(*map(float, own)) for name, own in packed.get("priors", {}).items()},
        derived=str(packed.get("derived", "")),
        joint=(tuple(map(str, names)), _array(joint).reshape(len(names), len(names))),
        profiles=tuple(
            LikelihoodProfile(
                str(name), _array(values), _array(rise).reshape(len(values)), float(threshold)
            )
            for name, values, rise, threshold in packed.get("profiles", ())
        ),
    )
    _check(result)
    return result


def pack_runs(runs: Sequence[Trajectory]) -> list[dict[str, Any]]:
    """The runs as plain containers of tensors, which keep the samples' precision and gaps."""

    def packed(part: Any) -> Any:
        if isinstance(part, Trajectory | Input | dict):
            parts = part if isinstance(part, dict) else vars(part)
            return {name: packed(own) for name, own in parts.items()}
        if isinstance(part, tuple):
            return [*map(packed, part)]
        return None if part is None else torch.from_numpy(np.array(part))

    return [packed(run) for run in runs]


def unpack_runs(packed: Sequence[dict[str, Any]]) -> tuple[Trajectory, ...]:
    def unpacked(part: Any) -> Any:
        if isinstance(part, dict):
            return {name: unpacked(own) for name, own in part.items()}
        if isinstance(part, list):
            return tuple(map(unpacked, part))
        return None if part is None else part.numpy()

    runs = tuple(
        Trajectory(**own | {"inputs": {name: Input(**i) for name, i in own["inputs"].items()}})
        for own in map(unpacked, packed)
    )
    for run in runs:
        places = run.points.shape[1:2] if run.points is not None else map(len, run.grid or ())
        if {own.shape for own in run.values.values()} != {(len(run.times), *places)}:
            raise InputError("its samples do not fit their positions")
    return runs


def _check(result: Result) -> None:
    """Refuse a result whose parts do not fit together, which would else fail only in a forecast."""
    experiment, columns = result.experiment, (len(result.labels.fields),)
    solved = {p.name for p in experiment.parameters if p.index in ("", "run")}
    if solved - {*result.member}:
        raise InputError("a constant has no value")
    count = sum(one.name.partition("[")[0] in solved for one in result.estimates)
    shapes = (
        own.shape for own in (result.covariance, result.levels, result.misfits, result.ranges)
    )
    if [*shapes] != [(count, count), *[columns] * 3] or {*experiment.equations} - {
        *result.setting.sizes
    }:
        raise InputError("its parts do not fit together")


def _tensor(array: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(np.array(array, float))


def _array(tensor: torch.Tensor) -> np.ndarray:
    if not tensor.isfinite().all():
        raise InputError("its values are not finite")
    return tensor.double().numpy()
