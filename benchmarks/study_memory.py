"""The memory of one fit, extrapolated to the largest design that a config admits. Linux only."""

import multiprocessing
import re
import sys
from pathlib import Path

from cens_sim.config.combinations import MAX_CELLS, cells
from cens_sim.config.load import load_study
from cens_sim.estimators.method import METHODS
from cens_sim.study.plan import batch_of
from cens_sim.study.pool import run_here
from cens_sim.study.work import Task

SHAPES = {
    "p = 1": [(100_000, 1), (300_000, 1)],
    "tall": [(10_000, 50), (30_000, 50)],
    "square": [(500, 500), (1000, 1000)],
    "wide": [(10, 30_000), (10, 90_000)],
}


def fit(n, p, name):
    study = load_study({"n": n, "p": p, "s": 1, "snr": 4, "intercept": 0, "estimators": name})
    run_here(batch_of(study, study.designs[0], (Task(1, b"", study.estimators[0]),)))


def resident(key):
    return 1024 * int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def peak(n, p, name):
    fit(min(n, 3000), min(p, 20), name)  # load its code
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    fit(n, p, name)
    return resident("VmHWM")


def gigabytes_at_the_limit(pool, sizes, name):
    few, many = (cells(n, p) for n, p in sizes)
    small, large = (pool.apply(peak, (n, p, name)) for n, p in sizes)
    return (large + (large - small) * (MAX_CELLS - many) / (many - few)) / 1e9


if __name__ == "__main__":
    print(f"{'GB at the limit':15}", *(f"{shape:>7}" for shape in SHAPES))
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for name in sys.argv[1:] or METHODS:
            sizes = (gigabytes_at_the_limit(pool, pair, name) for pair in SHAPES.values())
            print(f"{name:15}", *(f"{size:7.1f}" for size in sizes), flush=True)
