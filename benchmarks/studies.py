"""Whole runs of the command: against HiGHS, on one core and two, and in memory."""

import os
import subprocess
import sys
import tempfile
import time

from joblib import Parallel, cpu_count, delayed

from benchmarks import peers
from cens_sim.config.load import load_study
from cens_sim.simulation.sample import draw_sample

ROUNDS = 5

# A small parent of its own, since a child's peak memory starts from its parent's.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def measure(*arguments):
    """Seconds that a Python process takes, and the MiB of the largest process in it (on Linux)."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return tuple(map(float, subprocess.check_output(command, env=environment).split()))


def run_command(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        return measure("-m", "cens_sim", "run", *arguments, "--out", folder)


def highs_share(replicates):
    """Seconds inside HiGHS for the NL and RL fits of some replicates of Table 1."""
    study, problems = load_study("table1"), []
    for design in study.designs:
        for sample in (draw_sample(design, study.seed, replicate) for replicate in replicates):
            kept = sample.y > sample.c
            problems.append((sample.X, sample.y, None, sample.lam))
            problems.append((sample.X[kept], sample.y[kept], None, sample.lam / kept.mean()))
    return sum(seconds for seconds, _ in peers.highs(problems))


def against_highs():
    cores, rounds = cpu_count(), []
    shares = [range(first, 31, cores) for first in range(1, cores + 1)]
    with Parallel(cores) as parallel:
        parallel(delayed(highs_share)([1]) for _ in shares)  # start the workers
        for _ in range(ROUNDS):
            start = time.perf_counter()
            solving = sum(parallel(map(delayed(highs_share), shares))) / cores
            rounds.append((time.perf_counter() - start, solving, run_command("table1")[0]))
    whole, solving, ours = map(min, zip(*rounds, strict=True))
    print(f"run table1 on {cores} cores: {ours:.2f} s. HiGHS, NL and RL only, in warm workers:")
    print(f"  solving alone {solving:.2f} s (ours is {ours / solving:.2f} of it)")
    print(f"  with data and models built {whole:.2f} s (ours is {ours / whole:.2f} of it)")


def scaling():
    rounds = [
        [run_command("table1", "--replicates", 600, "--jobs", jobs)[0] for jobs in (1, 2)]
        for _ in range(2)
    ]
    one, two = map(min, zip(*rounds, strict=True))
    print(f"600 replicates: {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f}×")


def memory():
    for replicates in (30, 3000):
        print(
            f"{replicates} replicates: peak "
            f"{run_command('table1', '--replicates', replicates)[1]:.0f} MiB"
        )


if __name__ == "__main__":
    run_command("smoke")  # compile
    against_highs()
    scaling()
    memory()
