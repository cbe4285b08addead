"""Coverage-guided fuzzing: any text must give a result or an InputError, and soon.

pip install atheris
python -m benchmarks.fuzz statements|titles CPU_SECONDS [CORPUS_FOLDER]

Each kind of finding is printed once. Make it a test in tests/experiment/test_any_text.py or
tests/io/test_titles.py.
"""

import os
import random
import re
import resource
import signal
import sys
import time
import traceback
import warnings

import atheris
import numpy as np
import pandas as pd

with atheris.instrument_imports(
    include=["sdelearn.symbolic", "sdelearn.experiment", "sdelearn.io.tables"],
    exclude=["sdelearn.symbolic.limits"],  # it counts every call
):
    from sdelearn.errors import InputError
    from sdelearn.experiment import Statement
    from sdelearn.experiment.reading import read_experiment
    from sdelearn.experiment.structure import structure_of
    from sdelearn.io import read
    from sdelearn.observations.types import Labels
    from sdelearn.symbolic.names import Names
    from sdelearn.symbolic.parser import parse

PATIENCE = 4.0  # CPU seconds for one text, which the instrumentation slows
LABELS = (Labels(), Labels(("a", "b"), ("x", "y"), inputs=("q",)), Labels(axes=()))


def statements(lines: list[str]) -> None:
    """The flags of a `Statement`, a line each, on data of the layout that the first line picks."""
    labels = LABELS[len(lines[0]) % len(LABELS)]
    if len(lines) == 2:
        parse(lines[1], Names.choose(labels.fields, labels.axes, labels.inputs))
    else:
        extents = dict.fromkeys(labels.axes, (0.5, 1.0))
        structure_of(read_experiment(Statement(*lines[1:8]), labels, extents))


def titles(lines: list[str]) -> None:
    """A title in each line, over a table of numbers."""
    table = pd.DataFrame(np.arange(3.0 * len(lines)).reshape(3, -1), columns=lines)
    (run, *_) = read(pd.concat([pd.DataFrame({"time": [0, 1, 2]}), table], axis=1)).trajectories
    assert np.isfinite(run.samples()[1]).all()


SEEDS = {
    statements: [
        "\ndx(D(u)*u_x) - V*u/(K + u) + fraclap(u, s)*|u|^2",
        " \na_tt = dy(a*b_x) + q; b_t = i*conj(a) - centroid(b, x)*invlap(a)",
        "\nD*u_xx - v*u_x\nv*u - D*u_x = v at x = 0; u = 0 at x = inf\nu = exp(-x/L)\n"
        "gain[t]*u + offset[x]\nu < 0.1\nD > 0\nv = 1",
        "\nu_tt = dx(u^m*u_x) - k[run]*u_t\nu_t = u_x at x = L; u is driven at x = 0.5\n"
        "u = step(x - 1); u_t = 0 at t = 2",
        " \na_t = a_xx + a_yy - b; b_t = q*a_t\nperiodic in y from 0 to 2*pi\n\nb = a + b\nb >= 4",
        "  \nu_xx\nu_x = 0 at x = 0; u keeps its initial value at x = 1\nu = 1\nintegral(u)",
    ],
    titles: [
        "T5cm\nT10cm\nT1m\nT5cm_sd\nT10cm_sd\nT1m_sd",
        "T_0_1m_Avg\nT_0_25m_Avg\nT_1_0m_Avg\nbattery (V)",
        "TC1 (2,5 in)\nTC2 (-1e-3 ft)\nrun",
        "u_x0p5_y1\nu_x2_y1\nu(y=3, x=.5) [K]",
        "h_30\ntime.1\nh_60\ntime.2\nh_90",
    ],
}
WORDS = {
    statements: "u u_x u_xx u_t a b_y x t q K k[run] 0 1 9 12 0.5 1e-200 1e200 1j pi inf + - * / ^ "
    "= ; (#) |#| (#)^9 (#)^-12 9^(#) (#)^(#) (#)*(#) (#+u)/(#-x) dx(#) exp(#) log(#) sin(#) "
    "tanh(#) sqrt(#) erfc(#) sign(#) step(#) max(#,u) min(#,#) integral(#) centroid(#,x) f(#)",
    titles: "_ - − . , p e+ e- = ( ) [ ] / 0 1 999 ٣ ² x y z cm m in İn µm K T sd time "
    "depth ## ####",
}


def mutate(data: bytes, most: int, seed: int) -> bytes:
    """libFuzzer's own change, or a word in place of a token. Each # in it stands for that token."""
    draw = random.Random(seed)
    if draw.random() < 0.03 or not data:
        return draw.choice(SEEDS[target]).encode()
    if draw.random() < 0.3:
        return atheris.Mutate(data, most)
    tokens = re.findall(r"\w+\b(?!\()|.", data.decode(errors="replace"), re.S)
    at = draw.choice([n for n, token in enumerate(tokens) if token.isalnum()] or [0])
    words = draw.choices(WORDS[target].split(), k=draw.choice([1, 1, 2, 3]))
    for word in words * draw.choice([1] * 20 + [2, 2, 2, 4, 4, 12]):
        tokens[at] = (word if "#" in word else draw.choice(["", "#"]) + word).replace(
            "#", tokens[at]
        )[:most]
    return "".join(tokens).encode()[:most]


def attempt(data: bytes) -> None:
    text = data.decode(errors="replace")
    signal.setitimer(signal.ITIMER_PROF, PATIENCE, PATIENCE)
    try:
        target(text.split("\n"))
    except (Exception, KeyboardInterrupt) as caught:
        error = caught.__cause__ or caught  # `read` words a reader's own failure as a refusal
        ours = [f for f in traceback.extract_tb(error.__traceback__) if "sdelearn" in f.filename]
        kind = f"{type(error).__name__} in {ours[-1].name if ours else 'the result'}"
        if not isinstance(error, InputError) and kind not in findings:
            findings.add(kind)
            print(f"FINDING {kind}: {text!r}", flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    if time.process_time() > end:
        print(f"{len(findings)} kinds of finding", flush=True)
        os._exit(bool(findings))  # libFuzzer never returns


if __name__ == "__main__":
    target = {"statements": statements, "titles": titles}[sys.argv[1]]
    end, findings = time.process_time() + float(sys.argv[2]), set[str]()
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
    options = ["-max_len=4000", "-len_control=0", "-entropic_scale_per_exec_time=1", *sys.argv[3:]]
    atheris.Setup([sys.argv[0], *options], attempt, custom_mutator=mutate)
    atheris.Fuzz()
