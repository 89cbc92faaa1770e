"""The options for reading: each has its effect, is refused, or is said to have none."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from cens_sim import fit_data, load_model
from cens_sim.errors import InputError
from cens_sim.messages import Messages, Option, message_in
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.options import FitOptions
from tests.regression.data.helpers import load, pattern, read, warnings_of
from tests.regression.helpers import CASES, fit_json

ROW = np.arange(24)
Y = np.clip(1 + ROW / 2, 2, 11)
FRAME = pd.DataFrame(
    {"y": Y, "top": Y + 1, "a": np.cos(ROW), "b": 1 + ROW % 3, "w": 1 + ROW % 4}
    | {"low": Y == 2, "high": Y == 11, "seen": Y < 11}
)
SETTINGS = [
    *({name: value} for name, value in (("limit", 2.0), ("lower", 2.0), ("upper", 11.0))),
    *({"side": side} for side in ("left", "right")),
    *({name: "low"} for name in ("censored", "below")),
    *({name: "w"} for name in ("weights", "sampling_weights", "cluster")),
    *({name: ["b"]} for name in ("exclude", "categorical", "scale")),
    *({"formula": text} for text in ("y ~ a", "y ~ a + b", "y ~ log(b)", "log(y) ~ a + b")),
    *({"predictors": names} for names in (["a"], ["a", "b"])),
    {"event": "seen"},
    {"above": "high"},
    {"between": ["y", "top"]},
    {"log": True},
    {"clip": True, "upper": 9.0},
]

# In these pairs the first asks for what the second has already brought about.
ALREADY_SO = {
    *(("side", other) for other in ("limit", "lower", "upper", "censored", "event")),
    *((limit, flag) for limit in ("limit", "lower") for flag in ("censored", "below")),
    *(("upper", flag) for flag in ("event", "above")),
    *(("exclude", other) for other in ("formula", "predictors")),
    ("side", "clip", "upper"),
}


def outcome(options):
    """Return everything that reading gives, with its messages last, or None if it is refused."""
    is_named = {"formula", "between"} & set(options)
    options = {"response": None if is_named else "y", "robust": True} | options
    try:
        data = load_dataset(FRAME, FitOptions(**options), messages := Messages())
    except InputError:
        return None
    y = data.response
    arrays = data.X, data.scale_X, y.low, y.high, y.lower, y.upper, y.weights, y.clusters
    return [repr(np.asarray(a).tolist()) for a in arrays], messages.notes + messages.warnings


def test_no_option_is_ignored_in_silence_beside_another():
    alone = {repr(options): outcome(options) for options in SETTINGS}
    silent = set()
    for pair in combinations(SETTINGS, 2):
        if set(pair[0]) & set(pair[1]) or (both := outcome(pair[0] | pair[1])) is None:
            continue
        for first, second in (pair, pair[::-1]):
            if both == alone[repr(second)]:
                silent.add((*first, *second))
    assert silent == ALREADY_SO


def test_a_formula_that_uses_an_excluded_column_is_refused():
    for formula in ("y ~ a + b", "y ~ a:log(b)", "y ~ . + b"):
        with pytest.raises(InputError, match="--exclude names 'b', which the formula uses"):
            load(FRAME, formula=formula, exclude=["b"], limit=2)
    assert load(FRAME[["y", "a", "b"]], formula="y ~ .", exclude=["b"], limit=2).names == ["a", "x"]


def test_clipping_gives_rs_fit_of_the_clipped_values():
    result = fit_json(CASES / "beyond.csv", "--formula 'y ~ x' --upper 23 --clip")
    assert [result["loglik"], result["sigma"]] == pytest.approx([-105.899631, 2.03013927])


@pytest.mark.parametrize(
    ("columns", "options", "kinds", "values"),
    [
        ({}, {"lower": 2, "upper": 4}, "<<=>>", [2, 2, 3, 4, 4]),
        ({"c": [0, 3, 2, 5, 1]}, {"limit": "c"}, "=<=<=", [1, 3, 3, 5, 5]),
        ({}, {"limit": 4.5, "side": "right"}, "====>", [1, 2, 3, 4, 4.5]),
        ({"d": [1, 0, 1, 1, 0]}, {"event": "d", "upper": 3}, "=>=>>", [1, 2, 3, 3, 3]),
        ({"y": ["<1", "1", "3", "<9", ">1"]}, {"lower": 2, "upper": 4}, "<<=<>", [2, 2, 3, 9, 1]),
    ],
)
def test_values_beyond_a_limit_are_censored_there(columns, options, kinds, values):
    response = read({"y": [1, 2, 3, 4, 5]} | columns, clip=True, **options)
    assert (pattern(response), response.values.tolist()) == (kinds, values)


def test_a_value_beyond_its_limit_is_an_error_that_names_the_option():
    with pytest.raises(InputError, match="row 3") as raised:
        read({"y": [1, 2, 5]}, upper=4)
    assert Option(clip=None) in message_in(raised.value).options
    with pytest.raises(InputError, match="'3-5' is a range that passes its limit"):
        read({"y": ["1", "3-5", "2-3"]}, upper=4, clip=True)


def test_a_saved_model_clips_new_rows():
    fit_data(CASES / "beyond.csv", formula="y ~ x", upper=23, clip=True, save="model.json")
    new = load_model("model.json").predict(pd.DataFrame({"x": [0, 0], "y": [20, 30]}))
    assert (new.response.tolist(), new.censored.tolist()) == ([20, 23], [0, 1])


def test_a_stated_model_needs_no_censored_row():
    result = fit_json(CASES / "beyond.csv", "--formula 'y ~ x' --distribution weibull")
    assert [result["loglik"], result["sigma"]] == pytest.approx([49.0076503, 0.0942080677])
    assert any("No row is censored" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("columns", "options", "advice"),
    [
        ({"status": 1 + ROW % 2}, {}, "perhaps --event 'status'"),
        ({"died": np.where(ROW % 2, "dead", "alive")}, {}, "perhaps --event 'died'"),
        ({"cens": ROW % 2}, {}, "perhaps --censored 'cens'. If none is, give --exclude 'cens'"),
        ({}, {"side": "right"}, "so give --limit"),
    ],
)
def test_but_it_is_refused_if_some_rows_seem_to_be(columns, options, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        load({"days": ROW + 1} | columns, formula="days ~ x", **options)


def test_a_column_that_is_fitted_by_name_is_no_indicator():
    assert warnings_of({"days": ROW + 1, "status": ROW % 2}, formula="days ~ status") == ""


@pytest.mark.parametrize(
    "cells",
    [
        ["a", "b"],
        ["North", "north", "South"],
        ["A", "a"],
        ["a"] * 23 + ["b"],
        [None],
        list("abcdefghijklmnopqrstuvwx"),
    ],
    ids=["levels", "merged", "kept apart", "lone level", "empty", "identifiers"],
)
def test_thousands_of_columns_get_a_few_messages(cells):
    names = [f"c{number}" for number in range(100)]
    columns = dict.fromkeys(names, np.resize(np.array(cells, object), len(Y)))
    load({"y": Y} | columns, messages := Messages(), lower=2, upper=11)
    said = messages.notes + messages.warnings
    assert len(said) <= 8
    assert "97 more columns: 'c3', 'c4'" in said[-1]
    assert said[-1].terms == tuple(names[2:])
