"""One file as different people save it, and the cells and numbers that must be refused."""

import io
import re

import pandas as pd
import pytest

from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages, Option, as_keywords, message_in
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.options import FitOptions

CLEAN = """\
lead,dose,région
0.05,1.5,north
0.25,2.125,south
1.5,-3,Østland
0.05,1200.5,north
2,0.5,south
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(write):
    def load(content, response="lead", limit="0.05", notes=None, **choices):
        note = ([] if notes is None else notes).append
        return load_dataset(
            write(content, "data.csv"), FitOptions(response, limit, **choices), Messages(note)
        )

    return load


def workbook(text, **options):
    file = io.BytesIO()
    pd.read_csv(io.StringIO(text)).to_excel(file, index=False, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.encode().replace("Ø".encode(), b"\xd8"),
        CLEAN.replace("é", "e\u0301").replace("0.5,south", "0.5,ｓｏｕｔｈ"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1200", "1.200"),
        "Lead\nSurvey, second wave\n\n" + CLEAN.replace("north\n", "north\n,,\n\n"),
        CLEAN.replace(",", " , ").replace("lead", " LEAD"),
        CLEAN.replace("\n", ",\n").replace("-3", "−3").replace("1200.5", '"1,200.5"'),
        CLEAN.replace("0.05", "< 0.05"),
        CLEAN.replace("1.5,north", "1.5,north ").replace("0.5,south", "5e-1,South"),
        "Survey, lead, 2020, by site\n" + CLEAN,
        workbook(CLEAN),
        workbook(CLEAN, startrow=2, startcol=1),
    ],
    ids=range(16),
)
def test_a_file_as_people_save_it_gives_the_same_arrays(load, saved):
    data = load(saved)
    assert data.names == ["dose", "région=south", "région=Østland"]
    assert data.response.values.tolist() == [0.05, 0.25, 1.5, 0.05, 2]
    assert data.X.T.tolist() == [[1.5, 2.125, -3, 1200.5, 0.5], [0, 1, 0, 0, 1], [0, 0, 1, 0, 0]]
    assert data.response.lower.tolist() == [0.05] * 5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-3", "high"), "row 4, column 'dose': 'high' is not a number"),
        (CLEAN.replace("-3", "inf"), "row 4, column 'dose': 'inf' is not a number"),
        ("title\n\n" + CLEAN.replace("-3", "NA"), "row 6, column 'dose': the value is missing"),
        (
            workbook(CLEAN.replace("-3", ""), startrow=1),
            "row 5, column 'dose': the value is missing",
        ),
        (CLEAN.replace("0.25", "0.01"), "row 3, column 'lead': 0.01 is below its limit, 0.05"),
        (CLEAN.replace("-3", "<3"), "row 4, column 'dose': '<3' is censored, but only"),
        (CLEAN.replace("0.05", "<0.05").replace("\n2,", "\n>2,"), "row 6, column 'lead': '>2'"),
        (CLEAN.replace("-3", "3,5"), "row 4: 4 cells, but the header in row 1 has 3"),
        (CLEAN.replace("-3", '"3'), "row 4: a quote is never closed"),
        (
            SEMICOLONS.replace("-3", "3.5"),
            "row 4, column 'dose': '3.5' has '.' as its decimal mark",
        ),
        (CLEAN + "3.85,1201.625,Total\n", "row 7: this looks like a row of totals"),
        (
            CLEAN + "1,2,Total (5 samples)\nSource: lab,,\n",
            "row 7: this looks like a row of totals",
        ),
        (CLEAN + "1,2,Mean\n1,2,SD\n", "row 7: this looks like a row of totals"),
        (CLEAN.replace("0.25", "low"), "write a censored value like <0.05"),
        (CLEAN.replace("région", "dose"), "two columns are named 'dose'"),
        (CLEAN.replace("lead", "leads"), "no column 'lead'; did you mean 'leads'?"),
        ("lead,x\n0.05,1\n0.05,2", "rows 2 to 3, column 'lead': all responses are censored"),
        ("lead;x\n1;1.200\n2;3.400", "'1.200' may be 1.2 or 1200; give --decimal"),
        (
            "lead,x\n" + "".join(f"{i},{i}%\n" for i in range(1, 20)),
            "'1%' looks like a number with a unit",
        ),
        ("lead,x\n", "no rows below the header"),
        ("", "the file is empty"),
        (b"PK\x03\x04broken", "cannot be read as an xlsx workbook"),
        (b"\x89PNG\0\0\0\x01" * 9, "not a text file"),
    ],
    ids=range(23),
)
def test_nothing_is_misread_in_silence(load, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(content)


def test_incomplete_rows_are_dropped_only_on_request(load):
    notes = []
    assert load(CLEAN.replace("-3", ""), drop_incomplete=True, notes=notes).rows.tolist() == [
        2,
        3,
        5,
        6,
    ]
    assert "Dropped 1 incomplete rows of 5" in notes[0]
    assert len(load(CLEAN.replace("-3", ""), predictors=["RÉGION"]).rows) == 5


def test_identifiers_and_constants_are_left_out_aloud(load):
    body = "".join(f"{i},S{i}x,{7 * i},{i % 3},{2000 + i},5\n" for i in range(1, 9))
    notes = []
    assert load("no,sample,patient_id,lead,year,k\n" + body, limit="0", notes=notes).names == [
        "year"
    ]
    assert [note.split("'")[1] for note in notes] == ["no", "sample", "patient_id", "k"]


def test_a_laboratorys_signs_give_the_limits_and_the_side(load):
    data = load("lead,x\n<0.1,1\n<0.5,2\n0.3,4\n0.1,5\n0.02,6", limit=None)
    assert data.response.censored.tolist() == [True, True, False, False, False]
    assert data.response.lower[:3].tolist() == [0.1, 0.5, 0.1]
    data = load("lead;x\n>9,5;1\n3;2", limit=None)
    assert (data.response.side, data.response.upper.tolist()) == ("right", [9.5, 9.5])
    with pytest.raises(InputError, match="give --limit"):
        load(CLEAN, limit=None)


def test_a_column_of_limits_is_no_predictor(load):
    data = load("lead,LOD,x\n1,1,3\n3,2,4\n2,2,9", limit="lod", categorical=["x"])
    assert (data.names, data.response.lower.tolist()) == (["x=4", "x=9"], [1, 2, 2])


def test_a_workbook_may_mix_true_numbers_with_text_that_has_decimal_commas(load):
    file = io.BytesIO()
    pd.DataFrame({"lead": ["<0,5", 1.58, 1.234], "x": [1.125, 2, 3]}).to_excel(file, index=False)
    data = load(file.getvalue(), limit=None)
    assert (data.response.values.tolist(), data.X[0, 0]) == ([0.5, 1.58, 1.234], 1.125)


def test_a_doubtful_number_is_read_aloud(load):
    notes = []
    assert load("lead;x\n1;1,234\n2;3,400", limit="1", notes=notes).X[0, 0] == 1.234
    assert notes == ["In 'x', 1,234 is read as 1.234; --decimal can change that."]
    assert load("lead;x\n1;1,234\n2;3,400", limit="1", decimal=".").X[0, 0] == 1234


def test_a_declared_category_may_look_like_a_missing_value(load):
    text = "lead,region\n1,EU\n2,NA\n3,NA"
    with pytest.raises(InputError, match="written 'NA'; if that is a category"):
        load(text)
    assert load(text, categorical=["region"]).names == ["region=NA"]


def test_one_slip_does_not_multiply_other_numbers_by_a_thousand(read):
    saved = 'y,x\n1.234,2\n2.345,"1,5"\n3.456,4\n'
    assert read(saved).numbers("y").tolist() == [1.234, 2.345, 3.456]
    with pytest.raises(InputError, match=r"row 2, column 'y': '1\.234' may be 1\.234 or 1234"):
        read(saved.replace("3.456", '"3,5"').replace('"1,5"', "3")).numbers("y")
    assert read('y,x\n"1,234",2\n"2,345",3\n999.5,4\n').numbers("y")[0] == 1234


def test_a_number_with_an_exponent_has_no_thousands(read):
    assert read("y;x\n1.234e-05;1\n2.345e-05;2\n").numbers("y").tolist() == [1.234e-5, 2.345e-5]


def test_an_error_keeps_the_record_of_its_cause_and_names_its_rows(read):
    table = read("y,x\n1,a --log\n2,3\n4,b\n")
    voice = as_keywords({"exclude": None})
    with pytest.raises(InputError) as raised:
        table.numbers("x", Message("; give {option.exclude}", code="words"))
    message = message_in(raised.value)
    assert (message.code, message.terms, message.rows) == ("words", ("x",), (2, 4))
    assert message.worded(voice).endswith("'a --log' is not a number; give `exclude=`")
    with pytest.raises(InputError) as raised:
        table.find("{z}", Option(exclude=None))
    assert "`exclude=`: there is no column '{z}'" in message_in(raised.value).worded(voice)


@pytest.mark.parametrize(("numbers", "is_numeric"), [("1 2", False), ("1 2 3", True)])
def test_a_few_numbers_among_many_words_need_three_values_to_be_amounts(read, numbers, is_numeric):
    cells = ["low", "high"] * 3 + numbers.split()
    table = read("y,x\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells)))
    assert table.columns["x"].is_numeric == is_numeric
