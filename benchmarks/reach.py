"""How far the proofs for CL reach within the default budget."""

import numpy as np
from joblib import Parallel, delayed
from tabulate import tabulate

from benchmarks.problems import paper_problem, tall_problem
from cens_sim import censored_lasso

PROBLEMS = 10
WIDE_ROWS = [40, 70, 100, 140, 200]
TALL_ROWS = [100, 500, 5000, 50_000]


def proved_wide(n, constant):
    """Of some problems with p = 2n, s = 5 and SNR 4. With no constant, at the table's λ."""
    count = 0
    for seed in range(PROBLEMS):
        X, y, c, lam = paper_problem(n, 2 * n, 5, 4, seed)
        lam = constant * np.sqrt(np.log(2 * n) / n) if constant else lam
        count += censored_lasso(X, y, c, lam).status == "optimal"
    return count


def most_columns(n, limits, noise):
    """The most predictors with which every problem is proved, half of them with a penalty."""
    p = 0
    while all(
        tall_problem(n, p + 1, limits, seed, noise, lam=0.02 * (seed % 2)).fit().status == "optimal"
        for seed in range(100, 100 + PROBLEMS)
    ):
        p += 1
    return p


if __name__ == "__main__":
    penalties = {"The table's": None} | {f"{a}·sqrt(log p / n)": a for a in (0.25, 0.5, 1)}
    rows = [
        [name, *Parallel(-1)(delayed(proved_wide)(n, a) for n in WIDE_ROWS)]
        for name, a in penalties.items()
    ]
    print(tabulate(rows, [f"Proved, of {PROBLEMS}", *(f"n = {n}" for n in WIDE_ROWS)], "github"))
    rows = [
        [limits, noise, *Parallel(-1)(delayed(most_columns)(n, limits, noise) for n in TALL_ROWS)]
        for limits in ("constant", "each row", "two")
        for noise in (1, 3)
    ]
    print(tabulate(rows, ["Limits", "Noise", *(f"n = {n:,}" for n in TALL_ROWS)], "github"))
