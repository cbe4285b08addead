"""Limits on the data, checked before a fit would overflow or run out of memory."""

import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations import Observations
from sdelearn.observations.limits import LARGEST, check_magnitudes, check_span, coordinates

MOST_FIELDS = 64  # in any fit
MOST_COUPLED_FIELDS = 16  # of an equation or a closure, whose terms grow as their cube
MOST_RUNS = 10_000  # in any fit
MOST_STATED_RUNS = 256  # each is solved alone, and may have a start of its own to be fitted


def check_fittable(observations: Observations) -> None:
    source, labels, runs = observations.source, observations.labels, observations.trajectories
    if len(labels.fields) > MOST_FIELDS:
        raise InputError(
            f"{source}: a fit takes at most {MOST_FIELDS} fields, and there are "
            f"{len(labels.fields)}. Choose some with --data.fields. If they are probes of one "
            "field, say where they stand with --data.positions."
        )
    check_runs(observations, MOST_RUNS, "a fit")
    check_magnitudes(observations)
    for run in runs:
        for name, values in coordinates(run, labels).items():
            check_span(float(np.ptp(values)), f"{source}: {name}")
    for name in labels.fields:
        sizes = (np.fmax.reduce(abs(run.values[name]), None, initial=0) for run in runs)
        if 0 < (largest := float(max(sizes))) < 1 / LARGEST:
            raise InputError(
                f"{source}: {name} reaches only {largest:.3g}, where its squares underflow. Use "
                "other units."
            )


def check_runs(observations: Observations, most: int, what: str) -> None:
    if (count := len(observations.trajectories)) > most:
        raise InputError(
            f"{observations.source}: {what} takes at most {most:,} runs, and there are {count:,}. "
            f"Read a part, such as --data.select trajectory=0:{most - 1}."
        )
