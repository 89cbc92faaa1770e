"""Time and memory on large problems, and how far the proof for CL reaches."""

import numpy as np
from joblib import Parallel, delayed
from tabulate import tabulate

from benchmarks.peers import timed
from benchmarks.studies import measure
from cens_sim import censored_lasso, lad_lasso
from tests.problems import large_problem, paper_problem

SHAPES = [(700, 2500, 30), (200, 20_000, 10), (20_000, 20, 5)]
PROBLEMS = 10
MEMORY = """
from cens_sim import censored_lasso, lad_lasso
from tests.problems import large_problem
X, y, c, lam = large_problem{shape}
lad_lasso(X, y, lam), censored_lasso(X, y, c, lam)
"""


def sizes():
    baseline = measure("-c", MEMORY.format(shape=(20, 20, 2)))[1]
    for shape in SHAPES:
        X, y, c, lam = large_problem(*shape)
        nl = min(timed(lad_lasso, X, y, lam)[0] for _ in range(3))
        local = min(timed(censored_lasso, X, y, c, lam, local=True)[0] for _ in range(3))
        cl, fit = min((timed(censored_lasso, X, y, c, lam) for _ in range(3)), key=lambda t: t[0])
        extra = measure("-c", MEMORY.format(shape=shape))[1] - baseline
        times = (f"{seconds:.3f}" for seconds in (nl, local, cl))
        yield (
            f"{shape[0]:,}×{shape[1]:,}",
            *times,
            f"{fit.gap:.0%}",
            round(X.nbytes / 2**20),
            round(extra),
        )


def proved(n, constant):
    """Of some problems with p = 2n, s = 5 and SNR 4. With no constant, at the table's λ."""
    count = 0
    for seed in range(PROBLEMS):
        X, y, c, lam = paper_problem(n, 2 * n, 5, 4, seed)
        lam = constant * np.sqrt(np.log(2 * n) / n) if constant else lam
        count += censored_lasso(X, y, c, lam).status == "optimal"
    return count


def reach():
    ns = [40, 70, 100, 140, 200]
    penalties = {"the table's": None} | {f"{a}·sqrt(log p / n)": a for a in (0.25, 0.5, 1)}
    rows = [
        [name, *Parallel(-1)(delayed(proved)(n, a) for n in ns)] for name, a in penalties.items()
    ]
    return tabulate(rows, [f"Proved, of {PROBLEMS}", *(f"n = {n}" for n in ns)], "github")


if __name__ == "__main__":
    headers = ["n×p", "NL, s", "CL-local, s", "CL, s", "CL's gap", "X, MiB", "Peak, MiB"]
    print(tabulate(sizes(), headers, "github", disable_numparse=True), end="\n\n")
    print(reach())
