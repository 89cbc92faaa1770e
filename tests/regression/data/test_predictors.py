"""Which columns become predictors by default, and the levels of a category."""

import weakref

import numpy as np
import pandas as pd
import pytest

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from cens_sim.regression.data import dataset, design
from cens_sim.regression.options import FitOptions
from cens_sim.tables import clean
from cens_sim.tables.read import read_table
from tests.regression.data.helpers import load, warnings_of

Y = np.maximum(np.random.default_rng(0).normal(0.5, 1, 60), 0)
VISITS = np.repeat(np.arange(101, 121), 3)
SHUFFLED = np.random.default_rng(1).permutation(VISITS * 7)


def with_levels(levels, **choices):
    return load({"y": Y, "g": np.resize(levels, 60)}, limit=0, exclude=["x"], **choices)


@pytest.mark.parametrize(
    ("levels", "expected", "warns"),
    [
        (["AA", "Aa", "aa"], ["AA", "Aa", "aa"], False),
        (["AABB", "Aabb", "aabb", "AAbb"], ["AABB", "AAbb", "Aabb", "aabb"], False),
        (["C/C", "C/c", "c/c"], ["C/C", "C/c", "c/c"], False),
        (["A", "a", "B"], ["A", "a", "B"], True),
        (["mPa", "MPa", "kPa"], ["kPa", "MPa", "mPa"], True),
        (["Shh", "SHH"], ["SHH", "Shh"], True),
        (["North", "North", "north", "NORTH ", "South"], ["North", "South"], False),
        (["New  York", "new york", "Rome"], ["New York", "Rome"], False),
        (["no", "no", "No", "yes"], ["no", "yes"], False),
        (["F", "F", "f", "M", "M", "m"], ["F", "M"], False),
        (["S1", "S1", "s1", "S2"], ["S1", "S2"], False),
    ],
)
def test_case_is_kept_where_it_may_carry_meaning(levels, expected, warns):
    dataset = with_levels(levels, messages=(messages := Messages()))
    assert list(dataset.predictors[0].levels) == expected
    assert bool(messages.warnings) == warns
    assert any("differ only in case" in text for text in messages.notes + messages.warnings)
    again = dataset.design.matrix(read_table(pd.DataFrame({"g": np.resize(levels, 60)})))
    assert np.array_equal(again, dataset.X)


def test_a_pandas_categorical_keeps_its_own_levels():
    levels = pd.Categorical(np.resize(["low", "LOW", "NA"], 60), ["low", "NA", "LOW"])
    assert load({"y": Y, "g": levels}, limit=0).names == ["g=NA", "g=LOW", "x"]


def test_a_new_level_is_not_matched_by_case_where_case_matters():
    with pytest.raises(InputError, match="'aa' is a category that the model has not seen"):
        with_levels(["AA", "Aa"]).design.matrix(read_table(pd.DataFrame({"g": ["aa"]})))


@pytest.mark.parametrize(
    "name", ["patient", "Subject", "sample_no", "PatientNr", "USUBJID", "site"]
)
@pytest.mark.parametrize("numbers", [VISITS, SHUFFLED], ids=["sorted", "shuffled"])
def test_a_number_that_labels_subjects_gets_no_slope(name, numbers):
    columns = {"y": Y, name: numbers}
    assert load(columns, messages := Messages(), limit=0).names == ["x"]
    assert f"--cluster '{name}'" in messages.warnings[0]
    assert warnings_of(columns, limit=0, cluster=name) == ""
    assert load(columns, messages := Messages(), limit=0, predictors=[name]).names == [name]
    assert messages.warnings == []


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [
        ("Tier", VISITS, "--cluster 'Tier'"),
        ("k", VISITS + 310_000_000_000_000_000, "--cluster 'k'"),
        ("site", VISITS % 4, "--categorical 'site'"),
        ("pweight", 1 + np.arange(60) % 7 / 3, "--sampling-weights 'pweight'"),
    ],
)
def test_a_column_that_may_be_no_amount_is_fitted_with_a_warning(name, values, advice):
    assert advice in warnings_of({"y": Y, name: values}, limit=0)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("school", SHUFFLED // 7 - 100),
        ("hospital", SHUFFLED % 13),
        ("week", VISITS - 100),
        ("t", VISITS + 1900),
        ("dose", VISITS - 101),
        ("sample", Y[::-1] + 0.5),
        ("patient", VISITS % 2),
        ("weight", SHUFFLED),
        ("NO", SHUFFLED),
    ],
)
def test_an_ordinary_amount_is_fitted_in_silence(name, values):
    assert name in load({"y": Y, name: values}, messages := Messages(), limit=0).names
    assert messages.warnings == []


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d %b %Y", "%Y%m%d"])
def test_one_odd_date_costs_its_row_and_not_its_column(form):
    dates = pd.date_range("2020-01-15", periods=60, freq="11D").strftime(form).tolist()
    dataset = load({"y": Y, "d": ["NA", *dates[1:]]}, limit=0, drop_incomplete=True)
    assert (dataset.predictors[0].kind, len(dataset.rows)) == ("date", 59)
    with pytest.raises(InputError, match="row 1, column 'd': '20201345' is not a date"):
        load({"y": Y, "d": ["20201345", *dates[1:]]}, limit=0, drop_incomplete=True)


@pytest.mark.parametrize("terms", [{"response": "y"}, {"formula": "y ~ a + b + c"}])
def test_a_large_files_columns_are_freed_as_the_matrix_is_filled(terms, tmp_path, monkeypatch):
    numbers = np.random.default_rng(0).uniform(size=(12_000, 4))
    np.savetxt(path := tmp_path / "data.csv", numbers, delimiter=",", header="y,a,b,c", comments="")
    read_table, encode, arrays, alive = dataset.read_table, design.Predictor.encode, [], []

    def watched_table(*given, **options):
        table = read_table(*given, **options)
        arrays.extend(weakref.ref(column.stored.base) for column in table.columns.values())
        return table

    def watched_encode(*given):
        alive.append(sum(array() is not None for array in arrays))
        return encode(*given)

    monkeypatch.setattr(clean, "ARRAY_CELLS", 1)
    monkeypatch.setattr(dataset, "read_table", watched_table)
    monkeypatch.setattr(design.Predictor, "encode", watched_encode)
    loaded = dataset.load_dataset(path, FitOptions(limit=0.0, **terms), Messages())
    assert np.array_equal(loaded.X, numbers[:, 1:])
    assert alive[0] == 3
    assert alive[-1] <= 2  # the column in use, and the one that was copied last
