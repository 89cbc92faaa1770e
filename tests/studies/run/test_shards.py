"""Shards that are merged give the bytes of one run."""

import os
import shutil
import subprocess
from glob import glob
from pathlib import Path

import pytest

from cens_sim import InputError, run_study
from cens_sim.studies.api import merge_studies
from tests.helpers import invoke, posix_only, rows
from tests.studies.helpers import contents, forked_workers, to_do, unsynced_store  # noqa: F401

STUDY = "n: [20, 30]\np: 4\ns: 2\nsnr: 4\n"
MINE = """
def fit(X, y, c, lam):
    if y[0] > 1:
        raise ValueError("too large")
    return {"coef": X[0], "extras": {f"sign{int(X[0, 0] > 0)}": X[0, 1]}}
"""


def results(folder):
    return {k: v for k, v in contents(folder).items() if k not in ("study.sqlite", "timings.csv")}


def shard(config, part, **keywords):
    return run_study(config, f"part{part.replace('/', '-')}", shard=part, jobs=1, **keywords).folder


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "more",
    [
        "replicates: 4\nestimators: [NL, mine.py:fit]\ntrack: [x1]",
        "replicates: 45\nestimators: [NL]\nprecision: 0.2",
    ],
)
def test_overlapping_shards_give_the_bytes_of_one_run(write, more):
    write(MINE, "mine.py")
    config = write(STUDY + more)
    whole = run_study(config, "whole", jobs=1)
    parts = [shard(config, part) for part in ("3/3", "1/3", "1/2", "2/3")]
    assert contents(parts[0]).keys() == {"study.sqlite"}
    assert merge_studies(parts, "merged").table == whole.table
    assert results("merged") == results("whole")
    assert to_do(config, "--out", "merged") == 0


def test_shards_share_out_the_fits_evenly(write):
    config = write(STUDY + "replicates: 5\nestimators: [NL]")
    assert [to_do(config, "--shard", f"{part}/4") for part in (1, 2, 3, 4)] == [3, 3, 2, 2]
    for bad in "0/4", "5/4", "2":
        assert "--shard must be like" in invoke("run", config, "--shard", bad, status=2).stderr
    with pytest.raises(InputError, match="`shard=` must be like"):
        run_study(config, shard=(0, 4))


def test_a_merge_names_the_missing_shards_and_refuses_another_config(write):
    config = write(STUDY + "replicates: 2\nestimators: [NL]")
    parts = [shard(config, part) for part in ("1/5", "3/5")]
    assert ": 2/5, 4/5." in invoke("merge", *parts, "--out", "all", status=2).stderr
    other = shard(config, "2/5", seed=9)
    assert "seed 9 there" in invoke("merge", *parts, other, "--out", "all", status=2).stderr
    assert not Path("all").exists()
    shutil.rmtree(other)
    parts += [shard(config, part) for part in ("2/5", "4/5", "5/5")]  # the last has no fit
    assert "4 fits" in invoke("merge", *parts, "--out", parts[0]).stdout


SBATCH = """#!/bin/sh
for argument; do
  case $argument in --array=1-*) tasks=${argument#--array=1-};; esac
done
for task in $(seq "${tasks:-1}"); do
  SLURM_ARRAY_TASK_ID=$task SLURM_CPUS_PER_TASK=1 sh -c "$argument"
done
echo 1
"""


@posix_only
def test_the_slurm_script_gives_commands_that_run_and_merge_a_study(write, tmp_path):
    write(STUDY + "replicates: 2\nestimators: [NL]", "my study.yaml")
    write(SBATCH, "sbatch").chmod(0o755)
    write('#!/bin/sh\n(IFS="|"; echo "$*") >> commands', "cens-sim").chmod(0o755)
    invoke("example", "slurm")
    path = {"PATH": f"{tmp_path}:{os.defpath}"}
    subprocess.run(["sh", "slurm.sh", "my study.yaml", "3"], env=path, check=True)
    for line in Path("commands").read_text().splitlines():
        invoke(*(name for word in line.split("|") for name in glob(word) or [word]))
    assert len(rows("results/my study/replicates.csv")) == 4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("order", [("failed", "fitted"), ("fitted", "failed")])
def test_a_merge_prefers_a_fit_to_a_failure(write, order):
    write("def fit(X, y, c, lam):\n    open('licence').close()\n    return X[0]\n", "mine.py")
    config = write(STUDY + "replicates: 2\nestimators: [mine.py:fit]")
    run_study(config, "failed", shard="1/2", jobs=1)
    write("", "licence")
    run_study(config, "fitted", shard="1/2", jobs=1)
    merge_studies([*order, shard(config, "2/2")], "merged")
    statuses = [row["status"] for row in rows("merged/replicates.csv")]
    assert len(statuses) == 4
    assert "failed" not in statuses
