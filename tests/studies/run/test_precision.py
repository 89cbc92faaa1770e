"""`precision` stops each design at the first fixed count at which its means are precise enough."""

import math
from pathlib import Path

import numpy as np
import pytest

from cens_sim import run_study
from cens_sim.studies.api import run_in
from cens_sim.studies.config.load import load_study
from cens_sim.studies.run.plan import checkpoints
from cens_sim.studies.run.runner import Execution
from cens_sim.studies.simulation.sample import draw_sample
from tests.helpers import invoke, outputs, rows
from tests.studies.helpers import forked_workers, to_do  # noqa: F401

FULL = {"n": 20, "p": 6, "s": [1, 5], "snr": 4, "estimators": ["NL", "RL"], "replicates": 150}
PRECISE = FULL | {"precision": 0.1}


def counts(result):
    by_design = {row["design"]: row["replicates"] + row["failed"] for row in result.summary}
    return list(by_design.values())


def first_precise_count(fits, design, precision, block=1):
    """Worked out from every replicate, with the standard error of the blocks' means."""
    values = np.array(
        [(f["prediction_rmse"], f["estimation_l1"]) for f in fits if f["design"] == design]
    ).reshape(-1, 4)
    for count in checkpoints(len(values), block):
        means = values[:count].reshape(-1, block, 4).mean(axis=1)
        if (means.std(0, ddof=1) / math.sqrt(len(means)) <= precision * means.mean(0)).all():
            return count
    return None


def test_the_counts_are_fixed_and_hold_whole_blocks():
    assert list(checkpoints(260, 1)) == [30, 40, 50, 60, 80, 100, 120, 150, 200, 250, 260]
    assert list(checkpoints(100, 5)) == [50, 60, 75, 100]
    assert list(checkpoints(7, 1)) == [7]


@pytest.mark.parametrize("block", [1, 5])
def test_each_design_stops_at_its_first_precise_count(block):
    shared = {"predictors": {"redraw_every": block}} if block > 1 else {}
    result = run_study(PRECISE | shared, "out", jobs=1)
    stopped = outputs("out")
    assert all(row["mcse"] <= 0.1 * row["mean"] for row in result.summary)
    assert len(rows("out/replicates.csv")) == len(result.fits) == 2 * sum(counts(result))

    fits = run_study(FULL | shared, "out", jobs=1).fits
    assert counts(result) == [first_precise_count(fits, design, 0.1, block) for design in (1, 2)]
    assert len(set(counts(result))) == 2
    run_study(PRECISE | shared, "out", jobs=1)  # the store now holds later replicates too
    assert outputs("out") == stopped


def test_neither_workers_nor_interruptions_change_the_result(write):
    config, seen = write(str(PRECISE)), []
    assert to_do(config) == 600
    invoke("run", config, "--jobs", 3, "--out", "unbroken")
    for stop_after in 1, 119, 25:

        def interrupt(done, total, stop_after=stop_after):
            if done >= stop_after:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            run_in(Path("broken"), load_study(config), Execution(1, progress=interrupt))
    run_in(Path("broken"), load_study(config), Execution(1, progress=lambda *n: seen.append(n)))
    assert outputs("broken") == outputs("unbroken")
    assert seen[-1][0] == seen[-1][1] < seen[0][1]
    assert to_do(config, "--out", "broken") == 0


def test_a_design_that_runs_out_of_replicates_is_named():
    with pytest.warns(
        UserWarning, match=r"2 of 2 designs did not reach .* design 1, .* of its mean"
    ):
        result = run_study(FULL | {"precision": 0.001, "replicates": 33}, jobs=1)
    assert counts(result) == [33, 33]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_constant_metric_or_an_estimator_that_always_fails_holds_nothing_up():
    def zero(fit, data):
        return 0

    def fails(X, y, c, lam):
        raise ValueError

    config = PRECISE | {"s": 1, "estimators": ["NL", fails], "metrics": [zero]}
    assert counts(run_study(config, jobs=1)) == [30]


def test_a_mean_of_one_value_is_never_precise():
    first = draw_sample(load_study(PRECISE).designs[0], 0, 1).y[0]

    def rare(fit, data):
        return 1 if data.y[0] == first else math.nan

    config = PRECISE | {"s": 1, "seed": 0, "estimators": "NL", "metrics": [rare], "replicates": 41}
    with pytest.warns(UserWarning, match="precision|no value") as caught:
        assert len(run_study(config, jobs=1).fits) == 41
    assert "the Monte Carlo error of NL's rare is unknown" in str(caught[0].message)
