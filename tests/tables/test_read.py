"""Telling formats apart, unpacking them, and the limits on size."""

import bz2
import gzip
import io
import lzma
import pickle
import re
import sys
import zipfile

import pandas as pd
import pytest

from cens_sim import files
from cens_sim.errors import InputError
from cens_sim.tables import table
from cens_sim.tables.read import read_table
from tests.tables.helpers import ROWS, book, text


def test_size_is_refused_before_the_memory_is_spent(load, monkeypatch):
    levels = [["y", "site"], *([n, f"s{n % 5000}"] for n in range(1, 10_001))]
    with pytest.raises(
        InputError, match="'site' has 5,000 categories, and the limit for 10,000 rows is 1,000"
    ):
        load(text(",", levels))
    monkeypatch.setattr(table, "MAX_CELLS", 100)
    for source in (text(",", levels[:52]), book(levels[:52]), pd.DataFrame(levels[:51])):
        with pytest.raises(InputError, match="51 rows by 2 columns is past the limit of 100"):
            load(source)
    with pytest.raises(InputError, match="20 rows by 19 predictors"):
        load(text(",", levels[:21]), categorical=["site"])
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    for source in (text(",", levels), book()):  # the workbook is past it only once unzipped
        with pytest.raises(InputError, match="and the limit is"):
            load(source)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_file_is_limited_by_its_unpacked_size(read, monkeypatch, compress):
    packed = compress(text(",", ROWS + 500 * ROWS[1:]).encode())
    assert read(packed).numbers("x").tolist() == 501 * [1.5, 7, -2, 4.125]
    with pytest.raises(InputError, match="damaged or cut short"):
        read(packed[:-20])
    monkeypatch.setattr(files, "MAX_BYTES", 2 * len(packed))
    with pytest.raises(InputError, match="it holds at least"):
        read(packed)


def zipped(*names):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in names:
            archive.writestr(name, "")
    return file.getvalue()


R_OBJECT = b"X\n\0\0\0\x03\0\x04\x02\x02\0\x03\x05\0"  # how R 4.2 starts one


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (gzip.compress(R_OBJECT), "an R object (.rds). Export it in R with write.csv(readRDS("),
        (R_OBJECT, "an R object"),
        (lzma.compress(b"RDX3\n" + R_OBJECT), "an R workspace"),
        (pickle.dumps(ROWS), "a Python pickle"),
        (pd.DataFrame(ROWS).to_json(orient="records"), "a JSON file"),
        ("<html><table>", "HTML or XML"),
        (zipped("mimetype", "content.xml"), "(.ods). Open it in a spreadsheet program"),
        (zipped("[Content_Types].xml", "xl/workbook.bin"), "(.xlsb)"),
        (zipped("data.csv"), "a zip archive. Unpack it first"),
    ],
    ids=range(9),
)
def test_a_format_that_is_not_read_is_named(read, saved, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(saved)


@pytest.mark.parametrize("first", ["PAR1", "ARROW1", "RDX3", "X", "BZh1", "<5mm", "{a}"])
def test_a_heading_is_not_taken_for_the_signature_of_a_format(read, first):
    assert read(f"{first},y\n1,2\n3,5\n").names == [first, "y"]


@pytest.mark.parametrize(
    ("start", "library"),
    [(b"PAR1\x15", "pyarrow"), (b"\xd0\xcf\x11\xe0", "xlrd"), (b"$FL2", "pyreadstat")],
)
def test_a_missing_library_is_named(read, monkeypatch, start, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=f"pip install {library}"):
        read(start)


def test_a_sheet_that_is_named_for_a_text_file_gets_a_note(tmp_path):
    (path := tmp_path / "data.csv").write_text("y,x\n1,2\n3,4\n")
    assert "--sheet is not used" in read_table(path, "y", sheet="A").messages.notes[0]


def test_a_name_that_starts_with_a_tilde_is_a_file_like_any_other(write):
    write("y,x\n1,2\n", "~data.csv")
    assert read_table("~data.csv").names == ["y", "x"]
