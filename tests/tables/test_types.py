"""A column's declared type is honoured in every format, and a damaged file is refused."""

import datetime
import json
import random

import pandas as pd
import pytest

from cens_sim.errors import InputError
from tests.regression.helpers import CASES, run

READING = json.loads((CASES / "reading.json").read_bytes())


@pytest.mark.parametrize("case", READING, ids=lambda case: case["file"])
def test_files_and_formulas_give_rs_fit(case):
    if case["file"].endswith(".parquet"):
        pytest.importorskip("pyarrow")
    printed = run(CASES / case["file"], f"{case['arguments']} --method Tobit --json").stdout
    for key in ("rows", "loglik", "sigma"):
        assert json.loads(printed)[key] == pytest.approx(case[key], rel=1e-5)


def contents(table):
    return {name: (column.cells(), column.levels) for name, column in table.columns.items()}


def test_a_parquet_file_has_the_columns_of_its_data_frame(read):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(
        {
            "whole": pd.Categorical([10, 5, None]),
            1.5: pd.Categorical([0.5, 2, 0.5]),
            "text": pd.Categorical(list("aba"), list("ba")),
            "day": pd.Categorical(pd.to_datetime(["2024-02-01"] * 3)),
            "wait": pd.Series([datetime.timedelta(hours=36), None, None], dtype=object),
        }
    )
    found = contents(read(frame))
    assert (found["whole"], found["wait"]) == (
        (["10", "5", ""], ("5", "10")),
        (["1.5", "", ""], ()),
    )
    assert contents(read(frame.rename(columns=str).to_parquet())) == found


def test_a_dictionary_of_arrow_is_categorical(read, tmp_path):
    pa, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    table = pa.table({"dose": pa.array([5, 10, 5]).dictionary_encode()})
    parquet.write_table(table, tmp_path / "data")
    for source in tmp_path / "data", table.to_pandas(types_mapper=pd.ArrowDtype):
        assert contents(read(source)) == {"dose": (["5", "10", "5"], ("5", "10"))}


@pytest.mark.parametrize("suffix", ["sav", "xport"])
def test_a_duration_of_spss_or_sas_keeps_its_days(read, tmp_path, suffix):
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{suffix}")
    frame = pd.DataFrame({"wait": [21600.0, 108000.0], "clock": [21600.0, 0.0]})
    write(frame, tmp_path / "data", variable_format=dict.fromkeys(frame, "TIME8"))
    table = read(tmp_path / "data")
    assert table.numbers("wait").tolist() == [0.25, 1.25]
    assert table.columns["clock"].cells() == ["06:00:00", "00:00:00"]


@pytest.mark.parametrize(
    ("name", "library"),
    [
        ("integer-categories.parquet", "pyarrow"),
        ("flag-column.dta", "pyreadstat"),
        ("durations.xlsx", "openpyxl"),
    ],
)
def test_a_damaged_file_is_read_or_refused_in_one_line(read, name, library):
    pytest.importorskip(library)
    rng, whole, refusals = random.Random(0), (CASES / name).read_bytes(), []
    for _ in range(40):
        damaged = bytearray(whole)
        for place in rng.sample(range(16, len(whole)), 4):
            damaged[place] = 0xFF
        try:
            contents(read(bytes(damaged)))
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert not any("\n" in refusal for refusal in refusals)


def test_labels_for_a_variable_that_does_not_exist_do_not_crash_python(read):
    pytest.importorskip("pyreadstat")
    damaged = bytearray((CASES / "missing-codes.sav").read_bytes())
    damaged[352] = 0xFF
    with pytest.raises(InputError, match="cannot be read as a file of SPSS"):
        read(bytes(damaged))
