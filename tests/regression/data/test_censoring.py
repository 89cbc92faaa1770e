"""Which rows are censored and where, on data small enough to check by eye."""

import re

import numpy as np
import pandas as pd
import pytest

from cens_sim.errors import InputError
from cens_sim.regression.rows import new_response
from cens_sim.tables.read import read_table
from tests.regression.data.helpers import load, pattern, read

INF = np.inf


@pytest.mark.parametrize(
    ("choices", "marks", "expected"),
    [
        ({"censored": "f"}, ["TRUE", "false", "T", "F"], "<=<="),
        ({"censored": "f"}, [1.0, 0.0, "1.0", " No "], "<=<="),
        ({"censored": "f"}, ["U", "", "nd", "="], "<=<="),
        ({"censored": "f"}, ["<", "NA", "Not Detected", "Detected"], "<=<="),
        ({"censored": "f"}, [">", "", ">=", None], ">=>="),
        ({"censored": "f"}, ["<", "", "", ">"], "<==>"),
        ({"censored": "f", "side": "right"}, ["yes", "no", "no", "Y"], ">==>"),
        ({"censored": "f=BDL*, e"}, ["BDL*", "J", "E", ""], "<=<="),
        ({"censored": "f", "lower": 1.0, "upper": 4.0}, [1, 0, 0, 1], "<==>"),
        ({"event": "f"}, [0, 1, 1, 0], ">==>"),
        ({"event": "f"}, [1, 2, 2, 1], ">==>"),
        ({"event": "f"}, [1, 1, 1, 1], "===="),
        ({"event": "f"}, ["alive", "Dead", "died", "censored"], ">==>"),
        ({"event": "f=2,3"}, [0, 2, 3, 1], ">==>"),
        ({"event": "f"}, ["", "yes", "yes", ""], ">==>"),
    ],
)
def test_marks(choices, marks, expected):
    response = read({"y": [1, 2, 3, 4], "f": marks}, **choices)
    assert (pattern(response), response.values.tolist()) == (expected, [1, 2, 3, 4])


@pytest.mark.parametrize(
    "word", ["ND", "n.d.", "<LOD", "< LLOQ", "BDL", "BQL", "non-detect", "Below detection limit"]
)
def test_a_laboratorys_word_is_censored_at_the_limit_given(word):
    response = read({"y": [word, "0.5", "2"]}, limit=0.5)
    assert (pattern(response), response.values.tolist()) == ("<==", [0.5, 0.5, 2])


@pytest.mark.parametrize("cell", ["<0.5", "≤ 0.5", "<=.5", "0.5 U", "0.5U", "ND (0.5)", "ND<0.5"])
def test_a_result_may_carry_its_limit(cell):
    response = read({"y": [cell, "0.5", "2"]})
    assert (pattern(response), response.lower.tolist()) == ("<==", [0.5] * 3)
    assert response.limits_known


def test_a_sign_speaks_only_for_its_own_side():
    assert pattern(read({"y": ["<1", "1", "5", "3"]}, lower=1.0, upper=5.0)) == "<=>="
    assert pattern(read({"y": ["12+", "3", "TNTC"]}, upper=12.0)) == ">=>"


def test_a_code_may_be_named_as_a_mark():
    response = read({"y": [-999, 2, 3]}, censored="y=-999", limit=1.0)
    assert (pattern(response), response.values.tolist()) == ("<==", [1, 2, 3])


def test_the_limits_are_known_only_if_every_row_has_one():
    columns = {"y": [0, None, 3, 4], "f": [1, 1, 0, 0], "lod": [1, 2, 2, 1]}
    given = read(columns, censored="f", limit="lod")
    assert (given.values.tolist(), given.limits_known) == ([1, 2, 3, 4], True)
    partly = read(columns | {"lod": [1, 2, None, None]}, censored="f", limit="lod")
    assert (partly.lower.tolist(), partly.limits_known) == ([1, 2, 1, 1], False)
    signs = read({"y": ["<1", "<2", "3", "0.5"]})
    assert (signs.lower.tolist(), signs.limits_known) == ([1, 2, 1, -INF], False)


def test_single_precision_does_not_move_a_value_off_its_limit():
    assert pattern(read({"y": np.float32([0.8, 0.9, 0.8])}, limit=0.8)) == "<=<"


def test_logs_are_taken_of_the_response_and_its_limits():
    response = read({"y": [1, 2, 8]}, lower=0.0, upper=8.0, log=True)
    assert response.values == pytest.approx(np.log([1, 2, 8]))
    assert (response.lower[0], response.upper[0]) == (-INF, response.values[2])


@pytest.mark.parametrize(
    ("columns", "choices", "message"),
    [
        (
            {"f": ["<", "J", "E"]},
            {"censored": "f"},
            "row 2, column 'f': --censored does not know 'J', 'E'",
        ),
        ({"f": [1, 2, 2]}, {"censored": "f"}, "does not know '2'"),
        ({"f": [0, 1, 2]}, {"event": "f"}, "does not know '2'"),
        ({"f": ["a", "b", "b"]}, {"censored": "f=c"}, "no cell of 'f' is 'c'; it holds 'a', 'b'"),
        ({"f": ["1", "NA", "0"]}, {"censored": "f"}, "row 2, column 'f': the value is missing"),
        ({"f": [1, None, 0]}, {"event": "f"}, "row 2, column 'f': the value is missing"),
        ({"f": ["<", "", ""]}, {"censored": "f", "side": "right"}, "is censored on the left"),
        ({}, {"censored": "x", "event": "x"}, "not both"),
        ({}, {"limit": 1.0, "upper": 3.0}, "or else --lower and --upper"),
        ({}, {"lower": 3.0, "upper": 1.0}, "--lower, 3, must be less than --upper, 1"),
        (
            {"y": [1, 0, 3]},
            {"limit": 0.0, "log": True},
            "row 2, column 'y': --log needs a positive",
        ),
        ({"w": [1, -1, 1]}, {"limit": 1.0, "weights": "w"}, "row 2, column 'w': '-1' is negative"),
        ({}, {"limit": 1.0, "exclude": ["z"]}, "--exclude: there is no column 'z'"),
    ],
)
def test_what_cannot_be_meant_stops_the_fit(columns, choices, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read({"y": [1, 2, 3]} | columns, **choices)


@pytest.mark.parametrize("noise", [[5.4e-79] * 3, [0, 1e-17, -2e-16]])
def test_a_computers_noise_does_not_move_a_value_off_a_limit_of_zero(noise):
    response = read({"y": [*noise, 0.004, 1, 2]}, limit=0)
    assert (pattern(response), response.values[:3].tolist()) == ("<<<===", [0, 0, 0])


def test_values_that_are_truly_tiny_stay_measured():
    assert pattern(read({"y": [0, 1e-30, 1e-19, 1e-9, 1e-3, 0.5, 1]}, limit=0)) == "<======"


@pytest.mark.parametrize(
    ("columns", "choices", "expected"),
    [
        ({"f": [-1, 0, 0, 1]}, {"below": "f=-1", "above": "f=1"}, "<==>"),
        ({"f": ["<", "", ">", "ND"]}, {"below": "f", "above": "f"}, "<=><"),
        ({"f": ["<", "", ">", "ND"]}, {"below": "f"}, "<=><"),
        ({"f": [0, 0, 1, 0], "g": [1, 0, 0, 0]}, {"below": "f", "above": "g"}, ">=<="),
        ({"f": [0, 0, 0, 1]}, {"above": "f", "limit": 4}, "===>"),
        ({"f": [1, 0, 0, 0]}, {"below": "f", "upper": 4}, "<==>"),
        ({"y": [-8, 2, 3, -9]}, {"below": "y=-8", "above": "y=-9", "lower": 1, "upper": 4}, "<==>"),
    ],
)
def test_each_side_may_have_its_own_marks(columns, choices, expected):
    response = read({"y": [1, 2, 3, 4]} | columns, **choices)
    assert (pattern(response), response.values.tolist()) == (expected, [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (
            {"below": "f=a,b", "above": "f=b"},
            "row 2, column 'y': '2' is marked as censored on both",
        ),
        ({"below": "f=a", "censored": "f=b"}, "give --below or --censored, not both"),
        ({"below": "f=a", "above": "f=b", "limit": 1}, "the limits are --lower and --upper"),
        ({"above": "f"}, "--above does not know 'a', 'b', 'c'"),
    ],
)
def test_sides_that_contradict_each_other_stop_the_fit(choices, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read({"y": [1, 2, 3], "f": ["a", "b", "c"]}, **choices)


def test_new_rows_give_as_much_of_the_response_as_they_have():
    columns = {"y": [1, 3, 8], "f": [-1, 0, 1], "lod": [1, 2, 2]}
    dataset = load(columns, below="f=-1", above="f=1", lower="lod", log=True)

    def again(columns):
        table = read_table(pd.DataFrame(columns))
        return new_response(table, dataset.censoring, 0.0, np.log(8), limits_known=True)

    shouted = again({name.upper(): values for name, values in columns.items()})
    for part in ("low", "high", "lower", "upper"):
        assert np.array_equal(getattr(shouted, part), getattr(dataset.response, part))
    limits_only = again({"lod": [4, None]})
    assert np.isnan(limits_only.values).all()
    assert limits_only.lower.tolist() == [np.log(4), 0]
    assert np.isnan(again({"x": [1]}).lower).all()


def test_a_repeated_header_is_recognised():
    with pytest.raises(InputError, match="row 3, column 'y': 'y' repeats the header"):
        read({"y": ["<1", "2", "y", "3"]})


@pytest.mark.parametrize(
    ("y", "choices", "are_known"),
    [
        ([5, 2, 3, 9], {"event": "f", "upper": 9}, False),  # a patient left at 5
        ([5, 2, 3, 12], {"event": "f", "upper": 9, "clip": True}, False),
        (["<4", "2", "3", "<1"], {"limit": 1}, False),  # a sample was diluted
        ([9, 2, 3, 9], {"event": "f", "upper": 9}, True),
        ([10, 2, 3, 12], {"event": "f", "upper": 9, "clip": True}, True),
    ],
)
def test_a_constant_limit_is_not_every_rows_if_some_were_censored_short_of_it(
    y, choices, are_known
):
    columns = {"y": y} | ({"f": [0, 1, 1, 0]} if "event" in choices else {})
    assert read(columns, **choices).limits_known == are_known
