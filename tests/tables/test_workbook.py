"""What a workbook holds besides its values, in both of Excel's formats."""

import datetime
import io

import pytest
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat

from cens_sim.errors import InputError
from cens_sim.messages import Messages
from tests.tables.helpers import FORMULA, ROWS, book, with_xml


@pytest.mark.parametrize("saved", [FORMULA, with_xml(FORMULA, rb"<v ?/>|<v></v>", b"<v>0</v>")])
def test_a_formula_with_no_saved_value_is_not_a_missing_one(load, saved):
    with pytest.raises(InputError, match="row 2, column 'x': this formula has no saved value"):
        load(saved, drop_incomplete=True)
    assert load(saved, exclude=["x"]).names == ["site=b"]


@pytest.mark.parametrize("form", ['"<"0.0', "\\<\\ 0.00", '[Red]"< "General', "<0.0"])
def test_a_sign_that_a_number_format_shows_is_read(load, form):
    def edit(sheet):
        sheet["A3"].number_format, sheet["A4"].number_format = form, "[<5]0.0;0"

    response = load(book(edit=edit)).response
    assert response.below.tolist() == [False, True, False, False]
    assert response.values.tolist() == [1, 2.5, 3, 1]


def test_hidden_rows_are_read_with_a_warning(load):
    messages = Messages()
    saved = book(edit=lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True))
    assert len(load(saved, messages).rows) == 4
    assert "1 hidden row (3)" in messages.warnings[0]


def old_book(sheets, edit=lambda sheet, xlwt: None):
    xlwt = pytest.importorskip("xlwt")
    pytest.importorskip("xlrd")
    workbook, file = xlwt.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = workbook.add_sheet(title, cell_overwrite_ok=True)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                sheet.write(row, column, cell)
    edit(sheet, xlwt)
    workbook.save(file)
    return file.getvalue()


def test_an_xls_file_is_read_like_an_xlsx_file(read):
    def edit(sheet, xlwt):
        sheet.write_merge(3, 4, 2, 2, "merged")
        sheet.write(2, 0, 2.5, xlwt.easyxf(num_format_str='"<"0.0'))
        sheet.write(0, 3, "when")
        sheet.write(1, 3, datetime.date(2024, 2, 1), xlwt.easyxf(num_format_str="D/M/YY"))
        sheet.write(2, 3, True)
        sheet.row(3).set_cell_error(3, "#DIV/0!")
        sheet.row(1).hidden = True

    saved = old_book({"About": [["Made in 2003"]], "Data": ROWS}, edit)
    found = read(saved)
    assert {name: column.cells() for name, column in found.columns.items()} == {
        "y": ["1", "<2.5", "3", "1"],
        "x": ["1.5", "7", "-2", "4.125"],
        "site": ["a", "a", "merged", "merged"],
        "when": ["2024-02-01", "True", "#DIV/0!", ""],
    }
    assert found.numbers("x").tolist() == [1.5, 7, -2, 4.125]
    assert "1 hidden row (2)" in found.messages.warnings[0]
    with pytest.raises(InputError, match="cannot be read as an xls workbook"):
        read(saved[:600])


def test_sheets_that_could_both_be_meant_need_a_title(read):
    saved = old_book({"May": ROWS, "June": ROWS[:3]})
    with pytest.raises(InputError, match="all have 'y'; give --sheet"):
        read(saved)
    assert read(saved, sheet="june").rows.tolist() == [2, 3]
    with pytest.raises(InputError, match="no sheet 'Jun'; did you mean 'June'"):
        read(saved, sheet="Jun")


def formatted(kind, value, form):
    """Return a workbook in which the second cell of `y` has this value and this number format."""
    if kind == "xls":
        return old_book(
            {"Data": ROWS},
            lambda sheet, xlwt: sheet.write(2, 0, value, xlwt.easyxf(num_format_str=form)),
        )
    return book(edit=lambda sheet: setattr(sheet.cell(3, 1, value), "number_format", form))


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
@pytest.mark.parametrize(
    ("form", "value", "cell"),
    [
        ('[<=0.8]"<"0.0;0.000', 0.8, "<0.8"),
        ('[<=0.8]"<"0.0;0.000', 0.9, "0.9"),
        ('[<1]"<"0;[>=9]">"0;0.0', 9, ">9"),
        ('[<1]"<"0;[>=9]">"0;0.0', 5, "5"),
        ('0.000;"<"0.0', -0.8, "<0.8"),
        ('0.000;"<"0.0', 0, "0"),
        ('"<"0.0;0.000', -0.8, "-0.8"),
        ('"<"0.0;"<"-0.0', -0.8, "<-0.8"),
        ('"<"0.0', -0.85, "<-0.85"),
        ('_("<"0.0_)', 0.8, "<0.8"),
        ('"<0.8"', 0.4, "<0.8"),
        ('0.0;-0.0;"ND"', 0, "ND"),
        ('"≤ "0.0" mg/m3"', 0.8, "<0.8"),
        ('0.00" U"', 0.8, "<0.8"),
        ('0"+"', 12, ">12"),
        ('"<"@', "0.8", "<0.8"),
        ('"<"0.0', "0.8", "0.8"),
        ('_(* #,##0.00_);_(* (#,##0.00);_(* "-"??_);_(@_)', 0, "0"),
        ('0.0" a;b";0.0_<', -2, "-2"),
        ("0.00E+00", 12, "12"),
        ("[h]:mm", 1.5, "1.5"),
        ("[mm]:ss", 0.25, "0.25"),
    ],
)
def test_a_cell_is_censored_as_its_format_shows_it(read, kind, form, value, cell):
    assert read(formatted(kind, value, form)).columns["y"].cell(1) == cell


@pytest.mark.parametrize(
    ("form", "value"), [("\\<0.5", 2), ('"<0.8 ("0.0")"', 1), ('"<"0">"', 1), ('[<1]"<"0;0', -2)]
)
def test_a_format_whose_limit_is_not_clear_is_refused(load, form, value):
    with pytest.raises(InputError, match="row 3, column 'y': this cell's number format"):
        load(formatted("xlsx", value, form))


def test_a_sign_that_conditional_formatting_may_show_gets_a_warning(read):
    def edit(sheet):
        for cells, form in (("B2:B5", "0.00"), ("A2:A5", '"<"0.0')):
            style = DifferentialStyle(numFmt=NumberFormat(200, form))
            rule = Rule("cellIs", operator="lessThan", formula=["2"], dxf=style)
            sheet.conditional_formatting.add(cells, rule)

    (warning,) = read(book(edit=edit)).messages.warnings
    assert "may show a sign of censoring in A2:A5, but" in warning
