"""Tables in each format, pages, and saving figures."""

import errno
import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cens_sim.errors import InputError
from cens_sim.render.document import Document, Section, write_table
from cens_sim.render.figures import drawing, save
from cens_sim.render.table import Cell, Panel, PrintedColumn, PrintedTable, as_text
from tests.helpers import rows

MARKUP = ["=1+1", "</td><script>x</script>", "a|b\nc", r"$\x{%#~^_&", "σ² ± 模型", "[1]*"]
TABLE = PrintedTable.of_rows(
    "# <i>Caption</i> 100%",
    ["Term", ("Interval", "low")],
    [[name, Cell("-0.33", value=-1 / 3)] for name in MARKUP],
    notes=["A note & more."],
)


def written(suffix):
    write_table(TABLE, path := Path(f"table{suffix}"))
    return path.read_text("utf-8")


def test_csv_has_unrounded_numbers_and_no_formula():
    written(".csv")
    assert [row["Term"] for row in rows("table.csv")] == ["'=1+1", *MARKUP[1:]]
    assert {float(row["Interval: low"]) for row in rows("table.csv")} == {-1 / 3}


def test_html_keeps_text_as_text():
    page = written(".html")
    assert "<script" not in page
    assert "<i>" not in page
    assert list(map(html.unescape, re.findall(r"<td[^>]*>([^<]*)", page)))[::2] == MARKUP


def test_markdown_keeps_each_row_on_one_line_of_two_cells():
    caption, grid, notes = written(".md").split("\n\n")
    assert (caption, notes) == (r"\# \<i\>Caption\</i\> 100%", "A note \\& more.\n")
    assert [len(re.findall(r"(?<!\\)\|", line)) for line in grid.splitlines()] == [3] * 8


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_has_true_minus_signs():
    assert "& $-$0.33" in written(".tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    assert b"Output written" in subprocess.run(command, capture_output=True).stdout


def test_another_suffix_is_refused():
    with pytest.raises(InputError, match=r"table\.docx: .* must end in \.tex"):
        written(".docx")


def test_text_has_words_on_the_left_and_numbers_on_the_right():
    table = PrintedTable.of_rows("", ["Term", "Size"], [["age", "1.5"], ["treatment", "-10.5"]])
    assert as_text(table, mark="").splitlines()[2:] == [
        "age           1.5",
        "treatment   -10.5",
    ]


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_in_a_browser_a_menu_hides_the_rows_of_other_keys(tmp_path):
    key = PrintedColumn.of("Design", "123")._replace(role="key")
    setting = PrintedColumn.of("noise", ["all", "t's <3>", "all"])._replace(role="attribute")
    section = Section("Results", [PrintedTable("", [Panel([key, setting], [])])], folded=True)
    Document("Study", [section], Panel([key], [setting])).write(page := tmp_path / "page.html")
    choose = "form.elements[0].selectedIndex = 2; form.dispatchEvent(new Event('change'))"
    page.write_text(f"{page.read_text('utf-8')}<script>{choose}</script>", "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    command = ["chromium", *flags, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, timeout=120).stdout.decode()
    assert re.findall(r'<tr data-key="(\d)" hidden', shown) == ["1", "3"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a device that is always full")
def test_a_full_disk_is_an_os_error_that_names_the_figure():
    Path(".figure.pdf.part").symlink_to("/dev/full")  # the draft that becomes figure.pdf
    with drawing(1, 1, {}) as (figure, (axes,)):
        axes.plot(range(5000), [step**2 % 97 for step in range(5000)])
    with pytest.raises(OSError, match=r"figure\.pdf") as raised:
        save(figure, Path("figure.pdf"))
    assert raised.value.errno == errno.ENOSPC
    assert not list(Path().iterdir())
