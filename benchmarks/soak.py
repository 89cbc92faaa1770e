"""Check many hard problems independently: python -m benchmarks.soak [COUNT [FIRST_SEED]]"""

import signal
import sys
from collections import Counter

from joblib import Parallel, delayed
from tabulate import tabulate

from benchmarks import problems, soundness
from cens_sim import SolverError
from cens_sim.solvers.warmup import compile_kernels

STUCK_SECONDS = 60
KINDS = {
    "Degenerate, against HiGHS": (problems.awkward_problem, soundness.check_against_highs),
    "Few columns, against every vertex": (
        problems.narrow_problem,
        soundness.check_against_vertices,
    ),
    "Outlying cells and shifts, in fractions": (problems.extreme_problem, soundness.check_exactly),
}
OUTCOMES = ["optimal", "budget", "wrong", "failed", "stuck"]


def _stop(*_):
    raise TimeoutError


def outcome(kind, seed):
    draw, check = KINDS[kind]
    signal.signal(signal.SIGVTALRM, _stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, STUCK_SECONDS)
    try:
        return str(check(draw(seed)).status)
    except AssertionError:
        return "wrong"
    except SolverError:
        return "failed"
    except TimeoutError:
        return "stuck"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def main(count=10_000, first=1_000_000):
    """`count` problems of each kind."""
    compile_kernels()
    seeds, tallies = range(first, first + count), {kind: Counter() for kind in KINDS}
    for kind, tally in tallies.items():
        outcomes = Parallel(-1, return_as="generator")(delayed(outcome)(kind, s) for s in seeds)
        for seed, result in zip(seeds, outcomes, strict=True):
            tally[result] += 1
            if result not in OUTCOMES[:2]:
                print(f"{kind}, seed {seed}: {result}", flush=True)
    rows = [[kind, *(tally[name] for name in OUTCOMES)] for kind, tally in tallies.items()]
    print(tabulate(rows, ["", *OUTCOMES], "github"))
    return int(any(sum(row[3:]) for row in rows))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
