"""Whether the status can be trusted, on random problems.

python -m benchmarks.laws.verdicts [COUNT [FIRST SEED]]
"""

import re
import sys
import time
from collections import Counter
from multiprocessing import Pool

import torch

import sdelearn
from benchmarks.pages import publish
from benchmarks.simulations import constants_of, fit, random_problem

STATUSES = ("explains", "ambiguous", "approximate", "none", "refused")
KINDS = (
    "the true terms",
    "other terms, where the library has the true",
    "diffusion and the true function, which the library lacks",
    "wrong, where the library lacks a term",
)


def _has_the_function(found: set[str], argument: str) -> bool:
    """Diffusion, and f(u) or u f(x), where f is learned or else is the one true wave."""
    shape = {"u": r"(sin|[abcgh])\(\S*u\)", "x": r"u\*(cos|[abcgh])\(\S*x\)"}.get(argument)
    rest = {re.sub(r"u [-+] [\d.e+]+", "u", term) for term in found - {"u_xx"}}  # less any level
    rest = {term for term in rest if f"u*{term}" not in rest}
    return bool(shape and len(rest) == 1 < len(found) and re.fullmatch(shape, rest.pop()))


def judge(seed: int) -> tuple[str, str]:
    torch.set_num_threads(1)
    problem, started = random_problem(seed, measured=True), time.process_time()
    try:
        equation = fit(problem.data, dynamics="operator").equation()
        status, found = equation.verdict.status, set(constants_of(equation))
    except sdelearn.SdelearnError:
        status, found = "refused", set()
    if problem.law is None:
        kind = KINDS[2 if _has_the_function(found, problem.argument) else 3]
    else:
        kind = KINDS[int(found != set(problem.law))]
    seconds = time.process_time() - started
    about = f"{seed} {problem.name}, {problem.noise:.0%}, {seconds:.0f} s"
    print(f"{about}: {status}, {kind[:9]} {sorted(found)}", flush=True)
    return kind, status


def main(count: int = 200, first: int = 9000) -> None:
    with Pool(2) as pool:
        counts = Counter(pool.imap_unordered(judge, range(first, first + count)))
    rows = [[kind, *(str(counts[kind, status]) for status in STATUSES)] for kind in KINDS]
    publish("verdicts", ["the law found", *STATUSES], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
