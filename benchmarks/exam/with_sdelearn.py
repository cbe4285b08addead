"""sdelearn on one problem, with no flags."""

import math
import time
from collections.abc import Iterator
from typing import Any

import xarray
from lightning.pytorch.callbacks import LambdaCallback

import sdelearn.api  # so that loading Lightning is not timed
from benchmarks.exam.problems import AXES, FIELDS, Data, Run, relative_error
from benchmarks.exam.scoring import Law, spell
from benchmarks.simulations import fit


def status_of(equation: Any) -> str:
    """Earlier releases did not say whether a fit had converged."""
    converged = getattr(equation.verdict, "converged", True)
    return equation.verdict.status + ("" if converged else " and unconverged")


def results(train: Run, data: Data, truth: Law) -> Iterator[dict[str, Any]]:
    """The law, and then the forecast: a run that is stopped keeps what it has."""
    coordinates = {"t": train.t} | dict(zip(AXES, train.axes, strict=False))
    fields = zip(FIELDS, train.values, strict=False)
    dataset = xarray.Dataset({name: (list(coordinates), u) for name, u in fields}, coordinates)
    marks = [time.process_time()]
    clock = LambdaCallback(on_fit_end=lambda *_: marks.append(time.process_time()))
    model = fit(dataset, [clock], fields=list(dataset))  # either of two could be the only field
    yield {"seconds": time.process_time() - marks[0], "to the law": marks[1] - marks[0]}

    try:
        equation = model.equation()
    except sdelearn.InputError:
        law = {}
        yield {"status": "network"}
    else:
        orders = equation.order
        law = {f"{name}_{'t' * orders.get(name, 1)}": side for name, side in equation.rhs.items()}
        yield {"status": status_of(equation), "law": spell(law)}

    test, given = data.test, {}
    if "u_tt" in law and test.rate is not None:
        given["rate"] = test.rate
    if data.driven:
        ends = zip((0, -1), data.driven, strict=True)
        given["boundary"] = tuple(test.values[0, :, end] if on else None for end, on in ends)
    starts = dict(zip(FIELDS, test.values[:, 0], strict=False))
    try:
        forecast = model.forecast(starts, test.axes, test.t, **given)
    except sdelearn.DivergenceError:
        yield {"forecast": math.inf}
    else:
        yield {"forecast": relative_error([forecast[name] for name in starts], test.values)}
