"""The memory of one fit, in bytes for each of the cells that a config counts. Linux only."""

import multiprocessing
import re
import sys
from pathlib import Path

from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.memory import numbers_held
from cens_sim.studies.run.batch import Batch, Task

SHAPES = {"p = 1": (300_000, 1), "tall": (30_000, 50), "square": (1000, 1000), "wide": (10, 90_000)}


def fit(n, p, name):
    study = load_study({"n": n, "p": p, "s": 1, "snr": 4, "intercept": 0, "estimators": name})
    Batch.of(study, study.designs[0], (Task(1, b"", study.estimators[0]),)).run_here()


def resident(key):
    return 1024 * int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def bytes_per_cell(n, p, name):
    fit(min(n, 3000), min(p, 20), name)  # load its code
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = resident("VmRSS")
    fit(n, p, name)
    return (resident("VmHWM") - before) / numbers_held(n, p)


if __name__ == "__main__":
    print(f"{'Bytes per cell':15}", *(f"{shape:>7}" for shape in SHAPES))
    with multiprocessing.Pool(1, maxtasksperchild=1) as pool:
        for name in sys.argv[1:] or ESTIMATORS:
            sizes = (pool.apply(bytes_per_cell, (n, p, name)) for n, p in SHAPES.values())
            print(f"{name:15}", *(f"{size:7.0f}" for size in sizes), flush=True)
