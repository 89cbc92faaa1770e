"""Check many awkward problems against HiGHS: python -m benchmarks.soak [COUNT [FIRST_SEED]]"""

import sys
import time
from collections import Counter

from joblib import Parallel, delayed

from cens_sim import SolverError
from tests.problems import awkward_problem, check_against_highs

STUCK_SECONDS = 20


def outcome(seed: int) -> str:
    start = time.process_time()
    try:
        status = str(check_against_highs(awkward_problem(seed)).status)
    except AssertionError:
        return "wrong"
    except SolverError:
        return "failed"
    return "stuck" if time.process_time() - start > STUCK_SECONDS else status


def main(count: int = 100_000, first: int = 1_000_000) -> int:
    check_against_highs(awkward_problem(0))  # compile before the workers start
    seeds = range(first, first + count)
    tally = Counter(dict.fromkeys(["optimal", "budget", "wrong", "failed", "stuck"], 0))
    outcomes = Parallel(n_jobs=-1, return_as="generator")(map(delayed(outcome), seeds))
    for seed, result in zip(seeds, outcomes, strict=True):
        tally[result] += 1
        if result != "optimal":
            print(f"seed {seed}: {result}", flush=True)
    print(dict(tally))
    return int(tally["wrong"] + tally["failed"] + tally["stuck"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
