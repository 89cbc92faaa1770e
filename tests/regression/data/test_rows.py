"""Incomplete rows, weights and clusters."""

import numpy as np
import pandas as pd
import pytest

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.options import FitOptions
from tests.regression.data.helpers import load, pattern, read, warnings_of
from tests.regression.helpers import CASES

Y = [0, 1, 2, 3, 0, 5]


def test_survey_weights_lose_their_scale_and_counts_keep_it():
    columns = {"y": Y, "w": [100, 300, 0, 100, 300, 200]}
    survey, counts = (
        load(columns, limit=0, sampling_weights="w"),
        read(columns, limit=0, weights="w"),
    )
    assert survey.response.weights.tolist() == [0.5, 1.5, 0.5, 1.5, 1]
    assert counts.weights.tolist() == [100, 300, 100, 300, 200]
    assert (survey.response.sampling_weights, counts.sampling_weights) == (True, False)
    assert (survey.names, survey.weights) == (["x"], "w")
    with pytest.raises(InputError, match="give --weights or --sampling-weights, not both"):
        read(columns, limit=0, weights="w", sampling_weights="w")


@pytest.mark.parametrize(
    "names",
    [
        [310_000_000_000_000_001 + k for k in range(3)],
        [10**25 + k for k in range(3)],
        ["310000000000000001", "310000000000000002", "310000000000000003"],
        ["0Qx7bA", "0Qx7ba", "0qX7ba"],
    ],
)
def test_clusters_whose_names_barely_differ_stay_apart(names):
    response = read({"y": Y, "c": names[::-1] + names}, limit=0, cluster="c")
    assert response.clusters.tolist() == [2, 1, 0, 0, 1, 2]


@pytest.mark.parametrize("names", [[3.1e17, 3.2e17, 3.3e17], ["3.1E+17", "3.2E+17", "3.3E+17"]])
def test_clusters_that_have_lost_digits_are_pointed_out(names):
    assert "lost their last digits" in warnings_of({"y": Y, "c": names * 2}, limit=0, cluster="c")


def refusal(source, **choices):
    with pytest.raises(InputError) as raised:
        load_dataset(source, FitOptions(**choices), Messages())
    assert "--drop-incomplete" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize("drop", [False, True])
def test_a_missing_code_that_means_censored_is_never_dropped(drop):
    pytest.importorskip("pyreadstat")
    message = refusal(CASES / "missing-codes.sav", response="lead", limit=0.8, drop_incomplete=drop)
    assert "'below the limit'. If those rows are censored, give --censored 'lead=-1'" in message


def test_statas_missing_codes_are_told_apart_by_code_or_label(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"y": ["a", 2.0, "b", 3.0, "c", 2.5], "x": [1.0, 4, 2, 8, 5, 7]})
    labels = {"y": {"a": "< LOD", "b": "Above range", "c": "refused"}}
    codes = {"y": ["a", "b", "c"]}
    path = tmp_path / "codes.dta"
    pyreadstat.write_dta(frame, path, variable_value_labels=labels, missing_user_values=codes)
    given = {"response": "y", "lower": 1, "upper": 4}
    assert "--below 'y=.a' and --lower" in refusal(path, **given)
    assert "--above 'y=.b' and --upper" in refusal(path, below="y=.a", **given)
    given |= {"below": "y=.a", "above": "y=above range"}
    with pytest.raises(InputError, match=r"\(code \.c, 'refused'\).*--drop-incomplete"):
        load_dataset(path, FitOptions(**given), Messages())
    dataset = load_dataset(path, FitOptions(drop_incomplete=True, **given), messages := Messages())
    assert (pattern(dataset.response), messages.warnings) == ("<=>==", [])


@pytest.mark.parametrize(
    ("choices", "advice"),
    [
        ({"limit": 1}, "--censored 'note=Not detected'"),
        ({"censored": "note=Not detected,<"}, "There is no limit for 1 censored row"),
    ],
)
def test_a_blank_result_whose_note_says_censored_is_not_dropped_in_silence(choices, advice):
    frame = pd.DataFrame({"y": [1, 1, None, None, 2, 3, 4], "x": [1, 4, 2, 8, 5, 7, 3]})
    frame["note"] = ["<", "<", "Not detected", "lost", "ok", "ok", "ok"]
    assert advice in refusal(frame, response="y", predictors=["x"], **choices)
    assert advice in warnings_of(frame, predictors=["x"], drop_incomplete=True, **choices)


def test_the_order_of_the_rows_does_not_matter():
    frame = pd.read_csv(CASES / "wells.csv").assign(c=np.arange(200) % 17)
    choices = FitOptions(formula="lead ~ site * bs(depth, df=4)", cluster="c", weights="weight")
    forward, backward = (load_dataset(rows, choices, Messages()) for rows in (frame, frame[::-1]))
    assert np.array_equal(forward.X, backward.X[::-1])
    assert np.array_equal(forward.response.clusters, backward.response.clusters[::-1])


def test_a_column_of_remarks_is_named_as_the_cause_of_incomplete_rows():
    columns = {"y": [0, 1, 0, 2, 0, 3, 0, 4, 0, 5], "remark": ["rerun", "late", *[None] * 8]}
    with pytest.raises(
        InputError, match="mostly missing; if it is no predictor, --exclude 'remark'"
    ):
        load(columns, limit=0.0)
