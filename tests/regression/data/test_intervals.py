"""An interval-censored response, in two columns or in cells that are ranges."""

import re

import numpy as np
import pandas as pd
import pytest

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.options import FitOptions
from tests.regression.data.helpers import load, pattern, read
from tests.regression.helpers import CASES

INF = np.inf
BETWEEN = {"between": ["a", "b"]}


def bounds(response):
    return list(zip(response.low.tolist(), response.high.tolist(), strict=True))


@pytest.mark.parametrize(
    ("open_low", "open_high"), [(None, None), (-INF, INF), ("-Inf", "inf"), ("NA", "∞"), ("", INF)]
)
def test_two_columns_hold_every_kind_of_row(open_low, open_high):
    dataset = load({"a": [open_low, 1, 2, 4], "b": [1, 1, 3.5, open_high]}, **BETWEEN)
    assert bounds(dataset.response) == [(-INF, 1), (1, 1), (2, 3.5), (4, INF)]
    assert dataset.names == ["x"]


def test_a_low_end_of_zero_is_open_only_under_a_log():
    columns = {"a": [0, 1, 2], "b": [1, 2, None]}
    assert pattern(read(columns, **BETWEEN)) == "~~>"
    logged = read(columns, log=True, **BETWEEN)
    assert bounds(logged) == [(-INF, 0), (0, np.log(2)), (np.log(2), INF)]


def test_a_row_with_two_open_ends_is_incomplete():
    columns = {"a": [0, 1, 2, None], "b": [None, 2, 3, None]}
    with pytest.raises(InputError, match=r"row 4, .*the value is missing"):
        read(columns, **BETWEEN)
    assert load(columns, log=True, drop_incomplete=True, **BETWEEN).rows.tolist() == [2, 3]


def test_with_no_intervals_two_columns_are_ordinary_censoring():
    response = read({"a": [None, 2, None, 3], "b": [1, 2, 1, 3]}, **BETWEEN)
    assert (response.lower.tolist(), response.limits_known) == ([1] * 4, True)


def test_rows_that_were_each_inspected_once_can_be_fitted():
    assert pattern(read({"a": [None, 2, None, 4], "b": [1, None, 3, None]}, **BETWEEN)) == "<><>"


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *((cell, (2, 4)) for cell in ("2-4", "2 - 4", "2–4", "2 to 4", "2..4", "(2, 4]", "[2,4)")),
        *((cell, (2, 4)) for cell in ("]2;4]", "(2, 4)", "(2.0,4.0)", "[2, 4]")),
        ("0.5-1.5", (0.5, 1.5)),
        ("0,5-1,5", (0.5, 1.5)),
        ("(0,5; 1,5]", (0.5, 1.5)),
        ("1e-3-2e-3", (0.001, 0.002)),
        ("-4 to -2", (-4, -2)),
        ("(-4, -2]", (-4, -2)),
        ("(-Inf, 2]", (-INF, 2)),
        ("(2, ∞)", (2, INF)),
        ("[2, 2]", (2, 2)),
        ("1e-4", (1e-4, 1e-4)),
    ],
)
def test_a_cell_may_be_a_range(cell, expected):
    response = read({"y": [cell, "<1", "3", "9+", "5-6"]})
    assert bounds(response) == [expected, (-INF, 1), (3, 3), (9, INF), (5, 6)]


def test_ranges_give_the_same_as_two_columns():
    frame = pd.read_csv(CASES / "dilutions.csv")
    expected = load_dataset(
        frame, FitOptions(between=["low", "high"], log=True), Messages()
    ).response
    cut = pd.cut(frame.low + 0.5, [0, 1, 2, 4, 8, 16, INF])
    typed = [
        f"{a:g}-{b:g}" if b < INF else f">{a:g}" for a, b in zip(frame.low, frame.high, strict=True)
    ]
    for cells in (cut, typed):
        assert bounds(read({"y": cells}, log=True)) == bounds(expected)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        *((cell, "is not a number") for cell in ("03-05", "-4-2", "4--2", "2-4-6", "(1,5,2,5]")),
        ("2020-04", "is not a number"),
        ("4-2", "is no range"),
        ("(2,4)", "may be a range or a negative number"),
        ("1,000-2,000", "give --decimal"),
    ],
)
def test_a_cell_that_may_not_be_a_range_is_refused(cell, message):
    with pytest.raises(InputError, match=f"row 2, column 'y': .*{message}"):
        read({"y": ["<1", cell, "3"]})


@pytest.mark.parametrize(
    ("columns", "choices", "message"),
    [
        ({"a": [1, 5, 1]}, {}, "row 2, column 'a': '5' is greater than the high end in 'b'"),
        ({"a": [1, "<2", 1]}, {}, "row 2, column 'a': '<2' cannot be a low end"),
        ({"b": [2, "-inf", 3]}, {}, "row 2, column 'b': '-inf' cannot be a high end"),
        ({"a": [1, INF, 1]}, {}, "row 2, column 'a': 'inf' is not a number"),
        ({"a": [1, -1, 1]}, {"log": True}, "row 2, column 'a': --log needs a positive value"),
        ({"a": [None] * 3}, {}, "all responses are censored"),
        ({}, {"limit": 1}, "give --between or --limit, not both"),
        ({}, {"between": ["a"]}, "--between needs two columns"),
        ({}, {"between": ["a", "A"]}, "two different columns"),
        ({}, {"formula": "~ log(b)"}, "'b' is the response"),
    ],
)
def test_ends_that_cannot_be_meant_stop_the_fit(columns, choices, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read({"a": [1, 2, 1], "b": [2, 4, 3]} | columns, **BETWEEN | choices)
