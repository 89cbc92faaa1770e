"""Whole fits through `fit_data` against R, in CPU seconds.

python -m benchmarks.tuned [lasso] [adaptive] [genes] [path] [likelihood] [cores] [memory] [tenfold]

`cv.glmnet` ignores the censoring, so it solves an easier problem. It stands for the speed that
users of the lasso are used to. `survreg` fits the same model, and must give the same slopes.
`conquer` smooths the quantile loss, so its fits are approximate. `tenfold` needs 6 GiB and several
minutes, so it is run only if it is named. `cores` and `memory` need Linux.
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
from cens_sim import fit_data, lad_lasso_path

SIGNALS = {"no signal": (0, 0.0), "8 strong": (8, 1.0), "100 weak": (100, 0.2)}  # count and size
LASSOS = ["Tobit-lasso", "Tobit-SCAD", "CL", "Peng-Huang"]
ROUNDS, LONG = 2, 5.0  # a fit of more than so many seconds is timed only once
BOOTSTRAP = {"method": "CL-local", "lam": 0, "intervals": True}


def draw(n, p, signal="8 strong", weibull=False, floor=0.0):
    """About 40% of the rows are censored: at the floor, or for Weibull times at a cap of 1."""
    rng = np.random.default_rng(0)
    X, slopes = rng.standard_normal((n, p)), np.zeros(p)
    count, size = SIGNALS[signal]
    slopes[:count] = rng.choice([-size, size], count)
    if weibull:
        y = np.minimum(np.exp(X @ slopes + 0.2) * rng.exponential(size=n), 1)
    else:
        y = np.maximum(X @ slopes + 0.35 + rng.standard_normal(n), floor)
    names = ["y", *map("x{}".format, range(p))]
    return pd.DataFrame(np.column_stack([y, X]), columns=names, copy=False), slopes


def ours(frame, **options):
    """The seconds of the quickest round, and the slopes."""
    fit_data(frame.iloc[:200, :12], "y", **options)  # load the kernels
    seconds, model = timed(fit_data, frame, "y", **options)
    if seconds < LONG:
        seconds = min(seconds, timed(fit_data, frame, "y", **options)[0])
    return seconds, np.array([model.coefficients[name] for name in frame.columns[1:]])


def in_r(peer, frame, *lams):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data")
        frame.to_numpy().T.tofile(file)
        command = ["Rscript", Path(__file__).with_suffix(".R"), peer, file]
        command += map(str, [len(frame), *lams])
        seconds, *slopes = map(float, subprocess.check_output(command).split())
    return seconds, np.array(slopes)


def row(work, peer, our_fit, their_fit, truth):
    (our_seconds, our_slopes), (their_seconds, their_slopes) = our_fit, their_fit
    errors = (np.linalg.norm(slopes - truth) for slopes in (our_slopes, their_slopes))
    return work, peer, our_seconds, their_seconds, our_seconds / their_seconds, *errors


def lasso(n=1000, p=3000, methods=LASSOS, signals=SIGNALS):
    for signal in signals:
        frame, truth = draw(n, p, signal)
        glmnet = in_r("cv.glmnet", frame)
        for method in methods:
            fit = ours(frame, lower=0, method=method)
            yield row(f"{method}, {n:,}×{p:,}, {signal}", "cv.glmnet", fit, glmnet, truth)


def path(n=1000, p=5000):
    """Twenty median lassos on uncensored data. The errors are those at the middle of the path."""
    frame, truth = draw(n, p, floor=-np.inf)
    X, y = np.ascontiguousarray(frame.iloc[:, 1:]), frame["y"].to_numpy()
    lad_lasso_path(X[:50, :5], y[:50], [0.1])  # load the kernels
    for last in (0.05, 0.015):
        lams = np.geomspace(0.3, last, 20)
        seconds, fits = timed(lad_lasso_path, X, y, lams, fit_intercept=True)
        assert all(fit.status == "optimal" for fit in fits)
        work = f"20 median lassos, {n:,}×{p:,}, to {np.count_nonzero(fits[-1].coef)} predictors"
        yield row(work, "conquer", (seconds, fits[9].coef), in_r("conquer", frame, *lams), truth)


def likelihood(n=250_000, p=15):
    models = {"gaussian": {"lower": 0}, "weibull": {"upper": 1, "distribution": "weibull"}}
    for name, options in models.items():
        frame, truth = draw(n, p, weibull=name == "weibull")
        fit, survreg = ours(frame, method="Tobit", **options), in_r(name, frame)
        np.testing.assert_allclose(fit[1], survreg[1], atol=1e-6)
        yield row(f"Tobit, {name}, {n:,}×{p}", "survreg", fit, survreg, truth)


def tenfold():
    """About ten times the first sizes, which is the most cells that a table may have."""
    yield from lasso(9900, 5000, ["Tobit-lasso", "CL"], ["8 strong"])
    yield from likelihood(2_500_000)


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
    """The process's peak memory, and its rise above that of a tiny fit, the DataFrame included."""
    script = "from benchmarks.tuned import *; fit_data(draw{}[0], 'y', lower=0, method='{}')"
    for n, p in ((300, 50_000), (1_000_000, 20)):
        for method in ("Tobit-lasso", "CL"):
            base, peak = (
                measure("-c", script.format(shape, method))[1] for shape in ((200, 12), (n, p))
            )
            array = n * p * 8 / 2**20
            yield f"{method}, cross-validated, {n:,}×{p:,}", array, peak, (peak - base) / array


if __name__ == "__main__":
    race = ["Work", "Peer", "Ours, s", "Peer, s", "Ours / peer", "Our error", "Peer's error"]
    tables = {
        "lasso": (lasso, race),
        "adaptive": (lambda: lasso(3000, 2000, ["adaptive-CL"]), race),
        "genes": (lambda: lasso(300, 50_000, ["Tobit-lasso", "CL"], ["8 strong"]), race),
        "path": (path, race),
        "likelihood": (likelihood, race),
        "cores": (cores, ["Work", "One core, s", "All cores, s", "Gain"]),
        "memory": (memory, ["Work", "X, MiB", "Peak, MiB", "Rise, over X"]),
        "tenfold": (tenfold, race),
    }
    for name in sys.argv[1:] or list(tables)[:-1]:
        rows, headers = tables[name]
        print(tabulate(rows(), headers, "github", floatfmt=".2f"), flush=True)
