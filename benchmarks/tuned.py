"""Whole fits through `fit_data` against R, in CPU seconds.

python -m benchmarks.tuned [lasso] [genes] [likelihood] [cores] [memory] [tenfold]

`cv.glmnet` ignores the censoring, so it solves an easier problem. It stands for the speed that
users of the lasso are used to. `survreg` fits the same model, and must give the same slopes.
`tenfold` needs 6 GiB and several minutes, so it is run only if it is named. `cores` and `memory`
need Linux.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tabulate import tabulate

from benchmarks.timing import measure, timed
from cens_sim import fit_data

TRUE_SLOPES = 8
ROUNDS = 2
BOOTSTRAP = {"method": "CL-local", "lam": 0, "intervals": True}


def draw(n, p, weibull=False):
    """About 45% of the rows are censored: at a floor of 0, or for Weibull times at a cap of 1."""
    rng = np.random.default_rng(0)
    X, slopes = rng.standard_normal((n, p)), np.zeros(p)
    slopes[:TRUE_SLOPES] = rng.choice([-1, 1], TRUE_SLOPES)
    if weibull:
        y = np.minimum(np.exp(X @ slopes + 0.2) * rng.exponential(size=n), 1)
    else:
        y = np.maximum(X @ slopes + 0.35 + rng.standard_normal(n), 0)
    return pd.DataFrame(
        np.column_stack([y, X]), columns=["y", *map("x{}".format, range(p))]
    ), slopes


def ours(frame, **options):
    """The seconds of the quickest round, and the slopes."""
    fit_data(frame.iloc[:200, :12], "y", **options)  # load the kernels
    seconds, model = min(
        (timed(fit_data, frame, "y", **options) for _ in range(ROUNDS)), key=lambda run: run[0]
    )
    return seconds, np.array([model.coefficients[name] for name in frame.columns[1:]])


def in_r(peer, frame):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data")
        frame.to_numpy().T.tofile(file)
        command = ["Rscript", Path(__file__).with_suffix(".R"), peer, file, str(len(frame))]
        seconds, *slopes = map(float, subprocess.check_output(command).split())
    return seconds, np.array(slopes)


def row(work, peer, our_fit, their_fit, truth):
    (our_seconds, our_slopes), (their_seconds, their_slopes) = our_fit, their_fit
    errors = (np.linalg.norm(slopes - truth) for slopes in (our_slopes, their_slopes))
    return work, peer, our_seconds, their_seconds, our_seconds / their_seconds, *errors


def lasso(n=1000, p=5000):
    frame, truth = draw(n, p)
    glmnet = in_r("cv.glmnet", frame)
    for method in ("Tobit-lasso", "CL"):
        fit = ours(frame, lower=0, method=method)
        yield row(f"{method}, cross-validated, {n:,}×{p:,}", "cv.glmnet", fit, glmnet, truth)


def likelihood(n=200_000, p=20):
    models = {"gaussian": {"lower": 0}, "weibull": {"upper": 1, "distribution": "weibull"}}
    for name, options in models.items():
        frame, truth = draw(n, p, weibull=name == "weibull")
        fit, survreg = ours(frame, method="Tobit", **options), in_r(name, frame)
        np.testing.assert_allclose(fit[1], survreg[1], atol=1e-6)
        yield row(f"Tobit, {name}, {n:,}×{p}", "survreg", fit, survreg, truth)


def tenfold():
    """About ten times the first sizes, which is the most cells that a table may have."""
    yield from lasso(9900, 5000)
    yield from likelihood(2_000_000)


def cores():
    """The time on the clock with one core and with all, which must give the same fit."""
    every = os.sched_getaffinity(0)
    fits = {
        "Tobit-lasso, cross-validated, 1,000×5,000": (1000, 5000, {"method": "Tobit-lasso"}),
        "CL, cross-validated, 1,000×5,000": (1000, 5000, {"method": "CL"}),
        "CL-local, bootstrapped, 5,000×10": (5000, 10, BOOTSTRAP),
    }
    for work, (n, p, options) in fits.items():
        frame, seconds, models = draw(n, p)[0], [], []
        for allowed in [{min(every)}, every] * ROUNDS:
            os.sched_setaffinity(0, allowed)
            start = time.perf_counter()
            models.append(fit_data(frame, "y", lower=0, **options).to_dict() | {"seconds": None})
            seconds.append(time.perf_counter() - start)
        assert all(model == models[0] for model in models)
        one, several = min(seconds[::2]), min(seconds[1::2])
        yield work, one, several, one / several


def memory():
    """The process's peak memory, and what the fit adds to that of drawing the data."""
    script = (
        "from benchmarks.tuned import *; frame = draw({n}, {p})[0]; fit_data({data}, 'y', {how})"
    )
    for n, p in ((300, 50_000), (1_000_000, 20)):
        for method in ("Tobit-lasso", "CL"):
            how = f"lower=0, method='{method}'"
            base, peak = (
                measure("-c", script.format(n=n, p=p, data=data, how=how))[1]
                for data in ("frame.iloc[:200, :12]", "frame")
            )
            array = n * p * 8 / 2**20
            yield f"{method}, cross-validated, {n:,}×{p:,}", array, peak, (peak - base) / array


if __name__ == "__main__":
    race = ["Work", "Peer", "Ours, s", "Peer, s", "Ours / peer", "Our error", "Peer's error"]
    tables = {
        "lasso": (lasso, race),
        "genes": (lambda: lasso(300, 50_000), race),
        "likelihood": (likelihood, race),
        "cores": (cores, ["Work", "One core, s", "All cores, s", "Gain"]),
        "memory": (memory, ["Work", "X, MiB", "Peak, MiB", "Added, over X"]),
        "tenfold": (tenfold, race),
    }
    for name in sys.argv[1:] or list(tables)[:-1]:
        rows, headers = tables[name]
        print(tabulate(rows(), headers, "github", floatfmt=".2f"), flush=True)
