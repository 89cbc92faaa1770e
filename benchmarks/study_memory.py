"""The memory of one fit in a study, scaled up to the largest design that a config admits (Linux)."""

import multiprocessing
import re
from pathlib import Path

from cens_sim.config.combinations import MARGIN, MAX_CELLS
from cens_sim.config.load import load_study
from cens_sim.estimators.method import METHODS
from cens_sim.study.plan import batch_of
from cens_sim.study.pool import run_here
from cens_sim.study.work import Task

SHAPES = [(100_000, 1), (10_000, 50), (500, 1000), (10, 30_000)]


def fit(n, p, name):
    study = load_study({"n": n, "p": p, "s": 1, "snr": 4, "intercept": 0, "estimators": name})
    run_here(batch_of(study, study.designs[0], (Task(1, b"", study.estimators[0]),)))


def resident(key):
    return 1024 * int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def gigabytes_at_the_limit(n, p, name):
    fit(min(n, 3000), min(p, 20), name)  # load its code
    before = resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    fit(n, p, name)
    return (resident("VmHWM") - before) * MAX_CELLS / ((n + MARGIN) * (p + MARGIN)) / 1e9


if __name__ == "__main__":
    print(f"{'GB at the limit':15}", *(f"{f'{n}×{p}':>10}" for n, p in SHAPES))
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for name in METHODS:
            sizes = (pool.apply(gigabytes_at_the_limit, (n, p, name)) for n, p in SHAPES)
            print(f"{name:15}", *(f"{size:10.1f}" for size in sizes), flush=True)
