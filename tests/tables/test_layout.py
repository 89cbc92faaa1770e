"""Finding the data among comments, titles, units, footnotes and totals."""

import numpy as np
import pytest

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from tests.tables.helpers import FORMULA, ROWS, book, text, with_xml


def merge_sites(sheet):
    sheet.merge_cells("C2:C3")
    sheet.merge_cells("C4:C5")


def two_rows_of_header(sheet):
    sheet.insert_rows(1)
    sheet["A1"], sheet["B1"] = "y", "Predictors"
    sheet.merge_cells("A1:A2")
    sheet.merge_cells("B1:C1")


WITH_UNITS = [ROWS[0], ["mg/L", "(m)", ""], *ROWS[1:]]
SAVED = {
    "spaces": text("   "),
    "tabs and spaces": text(" \t ").replace("\n", "\n  "),
    "padding tabs": text("\t").replace("1\t1.5", "1\t\t1.5").replace("3\t", "3\t\t\t"),
    "aligned, with gaps": "y    id  x      site\n1    k   1.5    a\n2.5      7      a\n"
    "3        -2     b\n1    m   4.125  b\n",
    "a sign set apart": text(" ").replace("\n1 ", "\n< 1 "),
    "empty rows from Excel": text() + ",,\n" * 300,
    "comments": '# a 5" pipe, y\n#\n' + text(" ").replace("\n3", "\n# noon\n3") + "# end\n",
    "comment after a row": text(" ").replace("7 a", "7 a  # checked twice"),
    "row commented out": text() + "#9,9,c\n",
    "header in a comment": "# made today\n# " + text(" "),
    "row names from R": '"y" "x" "site"\n' + text(" ", [[f'"{n}"', *ROWS[n]] for n in range(1, 5)]),
    "labels with #": text(",", [["id", *ROWS[0]]] + [[f"#{n}", *ROWS[n]] for n in range(1, 5)]),
    "units": text(",", WITH_UNITS),
    "dashes for units": text(",", [ROWS[0], ["", "-", "-"], *ROWS[1:]]),
    "footnote": text() + "Source: the laboratory\n",
    "fenced": f"```csv\n{text()}```\n",
    "wide digits": text().replace("2.5", "２．５"),
    "note of two lines": text(",", [[*ROWS[0], "id"], [*ROWS[1], '"cold,\n# wet"'], *ROWS[2:]]),
    "workbook": book(),
    "workbook with units": book(WITH_UNITS),
    "merged cells": book(edit=merge_sites),
    "merged header": book(edit=two_rows_of_header),
    "saved formula": with_xml(FORMULA, rb"<v ?/>|<v></v>", b"<v>1.5</v>"),
    "wrong dimension": with_xml(book(), rb'ref="A1:C5"', b'ref="A1"'),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_layout_gives_the_same_arrays(load, name):
    data = load(SAVED[name])
    assert data.names == ["x", "site=b"]
    assert data.X.T.tolist() == [[1.5, 7, -2, 4.125], [0, 0, 1, 1]]
    assert data.response.values.tolist() == [1, 2.5, 3, 1]


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (text(" ").replace("7 a", "7"), "row 3 has too few cells"),
        ("id,y,x\na,1,2\n#b,2,1\nc,3,5\nd,4,4\n", "row 3 may be commented out"),
    ],
)
def test_a_row_that_could_be_read_two_ways_is_named(load, saved, message):
    load(saved, messages := Messages(), predictors=["x"])
    assert message in messages.warnings[0]


def test_a_first_row_of_data_is_not_taken_for_units(load):
    rows = [["y", "x"], ["ND", "NA"], [2, 1], [3, 5], [4, 2]]
    with pytest.raises(InputError, match="row 2, column 'x': the value is missing"):
        load(text(",", rows))


def test_a_cell_that_repeats_a_columns_name_does_not_make_its_row_the_header(read):
    rows = [["", "y", "smokes"], [1, 2.5, "n"], [2, 3.5, "y"], [3, 4.5, "n"], [4, 1.5, "n"]]
    assert read(text(",", rows)).numbers("y").tolist() == [2.5, 3.5, 4.5, 1.5]


NUMBERS = np.random.default_rng(0).lognormal(size=(12, 2)).round(2)
STATES = ["AL", "AK", "AZ", "CA", "CO", "CT", "DE", "FL", "GA", "HI", "ID", "IL"]
RATINGS = ["Good", "Average", "Poor"] * 4
TOWNS = [f"town {letter}" for letter in "abcdefghijkl"]


def labelled(labels, *more, at=12):
    rows = [[label, *numbers] for label, numbers in zip(labels, NUMBERS, strict=True)]
    return [["where", "y", "x"], *rows[:at], *more, *rows[at:]]


@pytest.mark.parametrize("save", [lambda rows: text(",", rows), book], ids=["text", "workbook"])
@pytest.mark.parametrize(
    ("rows", "row"),
    [
        (labelled(STATES, ["SD", *NUMBERS.std(axis=0, ddof=1).round(2)]), 14),
        (labelled(TOWNS, ["Mean", *NUMBERS.mean(axis=0).round(2)]), 14),
        (labelled(TOWNS, ["median (all)", *np.median(NUMBERS, axis=0)]), 14),
        (labelled(TOWNS, ["Total of all towns", *NUMBERS.sum(axis=0).round(2)]), 14),
        (labelled(TOWNS, ["Subtotal", *NUMBERS[:3].sum(axis=0).round(2)], at=3), 5),
        (labelled(TOWNS, ["", *NUMBERS.sum(axis=0).round(2)]), 14),
        (labelled(TOWNS, ["Total in 2024", NUMBERS[:, 0].sum().round(2), 1]), 14),
        ([*labelled(TOWNS, ["Mean", *NUMBERS[:4].mean(axis=0)], at=4), ["Mean", 1, 2]], 6),
        (labelled(TOWNS, ["Alle", *NUMBERS.sum(axis=0).round(2)]), 14),
    ],
)
def test_a_row_that_summarises_those_above_it_is_refused(read, save, rows, row):
    with pytest.raises(InputError, match=f"row {row}: this looks like a row of totals"):
        read(save(rows))


@pytest.mark.parametrize(
    "rows",
    [
        labelled(STATES, ["SD", 3.1, 0.2]),
        labelled(STATES, ["SD", 3.1, 0.2], ["SD", 1.1, 0.7]),
        labelled(STATES, ["SD", 3.1, ""], at=9),
        labelled(RATINGS, ["Average", 3.1, 0.2]),
        labelled(TOWNS, ["Total protein", 3.1, 0.2]),
        labelled(["Dissolved", "Total"] * 6),
    ],
)
def test_a_label_alone_does_not_make_a_row_of_totals(read, rows):
    found = read(text(",", rows))
    assert (len(found.rows), found.messages.warnings) == (len(rows) - 1, [])


def test_a_row_that_is_only_near_the_totals_is_data(read):
    near = NUMBERS.sum(axis=0) + 0.15 * NUMBERS.std(axis=0)
    assert len(read(text(",", labelled(TOWNS, ["Total protein", *near]))).rows) == 13


def test_a_row_that_may_be_a_mean_of_other_numbers_gets_a_warning(read):
    found = read(text(",", labelled(TOWNS, ["Mean", 3.1, 0.2], ["Max", 5, 6])))
    assert "row 14 is labelled 'Mean', but is read as data" in found.messages.warnings[0]


def test_a_row_is_a_mean_only_if_rounding_explains_the_difference(read):
    def ending_off_by(deviations):
        numbers = NUMBERS.mean(axis=0) + deviations * NUMBERS.std(axis=0)
        return text(",", labelled(TOWNS, ["Mean", *numbers]))

    with pytest.raises(InputError, match="this looks like a row of totals"):
        read(ending_off_by(0.04))
    (warning,) = read(ending_off_by(0.06)).messages.warnings
    assert (warning.code, warning.rows) == ("summary-row", (14,))


def test_a_column_with_some_decimals_is_not_taken_for_the_names_of_rows(read):
    with pytest.raises(InputError, match="row 2"):
        read("y\tx\n1\t4\t7\n2.5\t6\t1\n3\t2\t8\n")


@pytest.mark.parametrize("known_column", ["", "y"])
@pytest.mark.parametrize("title", [[], [["A title"]], [["", "A title"]]])
@pytest.mark.parametrize("header", [["", "y"], ["", "", "y"], ["", "", "y", "x"]])
@pytest.mark.parametrize(
    "save", [lambda rows: text(",", rows), lambda rows: text("\t", rows), book]
)
def test_a_header_may_leave_the_columns_of_an_index_empty(read, save, header, title, known_column):
    rows = [[row + place * 1.5 for place in range(len(header))] for row in (7, 3, 9, 12)]
    table = read(save([*title, header, *rows]), known_column)
    assert table.names == [name or f"column {place}" for place, name in enumerate(header, 1)]
    assert table.numbers("y").tolist() == [row[header.index("y")] for row in rows]


@pytest.mark.parametrize("top", [",A title\ny,x", ",,A note\ny,x,"])
def test_a_title_on_the_right_is_no_header(read, top):
    assert read(f"{top}\n1,2\n3,5\n4,4\n", "").names == ["y", "x"]


@pytest.mark.parametrize("first", ["", "NA", "<1"])
def test_an_index_of_names_keeps_its_header_whatever_the_first_value(read, first):
    table = read(f",y\nu,{first}\nv,1.5\nw,4.5\nz,2\n")
    assert (table.names, len(table.rows)) == (["column 1", "y"], 4)
