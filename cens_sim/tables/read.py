"""Reading a table from any source. A file's first bytes say what it is, whatever its name."""

import importlib
import io
import os
import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeAlias

from cens_sim.errors import InputError
from cens_sim.files import check_bytes, decode, has_windows_1252, opened, user_path
from cens_sim.messages import Message, Messages
from cens_sim.tables.delimited import NOT_UTF8, read_delimited
from cens_sim.tables.layout import check_for_totals
from cens_sim.tables.table import Table, reading
from cens_sim.tables.workbook import read_workbook

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"

SMALL_BYTES = 2**20  # up to this size, a text is read in less time than pandas takes to import
HELD_BYTES = 2**25  # a text file up to this size is kept in memory; a larger one is read in blocks
UNPACKED_AT_A_TIME = 2**22

# Each of these tables is keyed by the pattern with which a file of that kind starts.
COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
FORMATS = {
    rb"PK\x03\x04": "xlsx",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PAR1\x15": "parquet",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0\x01]": "dta",
    rb"\$FL[23]": "sav",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
}
_FROM_R = 'write.csv({}, "data.csv", row.names = FALSE)'
_FROM_PANDAS = 'Load it with pandas, and save it with to_csv("data.csv", index=False)'
_FROM_SPREADSHEET = "Open it in a spreadsheet program, and save it as xlsx or CSV"
NOT_READ = {
    rb"[XB]\n\0{0,3}[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n": (
        f"an R object (.rds). Export it in R with {_FROM_R.format('readRDS(FILE)')}"
    ),
    rb"RD[XAB][23]\r?\n[XAB]\r?\n": (
        f"an R workspace (.rda or .RData). Export it in R with {_FROM_R.format('get(load(FILE))')}"
    ),
    rb"ARROW1\0|FEA1\0": f"an Arrow or Feather file. {_FROM_PANDAS}",
    rb"\x80[\x02-\x05]": f"a Python pickle. {_FROM_PANDAS}",
    rb"\x93NUMPY": f"a NumPy array. {_FROM_PANDAS}",
    rb"\x89HDF": f"an HDF5 or NetCDF file. {_FROM_PANDAS}",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': f"a JSON file. {_FROM_PANDAS}",
    rb"MATLAB \d\.\d MAT": "a MATLAB file. Export it in MATLAB with writetable",
    rb"SQLite format 3\0": "an SQLite database. Export one of its tables as CSV",
    rb"%PDF-\d": "a PDF file. Copy its table into a spreadsheet, and save that as xlsx or CSV",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": f"HTML or XML. {_FROM_SPREADSHEET}",
    rb"(?s).{257}ustar[\0 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "an archive. Unpack it first",
}
# A zip archive is known by the name of a file inside it.
NOT_READ_IN_ZIP = {
    "content.xml": f"an OpenDocument file (.ods). {_FROM_SPREADSHEET}",
    "xl/workbook.bin": f"a binary workbook (.xlsb). {_FROM_SPREADSHEET}",
    "Index/Document.iwa": "a file of Apple's Numbers. Export it from there as Excel or CSV",
    "word/document.xml": "a Word document. Copy its table into a spreadsheet",
}
# The formats that need an optional library: that library, and the extra that installs it.
EXTRAS = {
    "xls": ("xlrd", "xls"),
    "parquet": ("pyarrow", "parquet"),
    **dict.fromkeys(("dta", "sav", "sas7bdat", "xport"), ("pyreadstat", "readstat")),
}


def read_table(
    source: Source,
    known_column: str = "",
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    messages: Messages | None = None,
) -> Table:
    """Read a data file or a DataFrame.

    Args:
        known_column: The name of a column that the table should have. It tells the header from
            titles above it, and the sheet of data from other sheets.
        sheet: The title of the sheet to read, in a workbook.
        decimal: The decimal mark, "." or ",". By default the file's own numbers decide.
        messages: Receives the notes, the warnings and the progress.
    """
    messages = messages or Messages()
    if not isinstance(source, str | os.PathLike):
        from cens_sim.tables.frames import read_frame

        return replace(read_frame("the DataFrame", source, messages), decimal=decimal)

    path = user_path(source)
    name, content = str(path), _content(path, messages)
    suffix = _format(name, content)
    if sheet is not None and suffix not in ("xlsx", "xls"):
        messages.note(Message("{option.sheet} is not used, since the file is no workbook."))
    if suffix == "text":
        table = _read_text(name, content, known_column, decimal, messages)
    elif suffix in ("xlsx", "xls"):
        table = read_workbook(name, _whole(content), suffix, known_column, sheet, messages)
    else:
        from cens_sim.tables.frames import read_parquet, read_statistics_file

        if suffix == "parquet":
            table = read_parquet(name, _whole(content), messages)
        else:
            table = read_statistics_file(name, _whole(content), suffix, messages)
    table = replace(table, decimal=decimal)
    if suffix in ("text", "xlsx", "xls"):
        check_for_totals(table, known_column)
    return table


def _read_text(
    source: str, content: bytes | Path, known_column: str, decimal: str | None, messages: Messages
) -> Table:
    """Read a text file, with the fast reader if it is large and regular enough for that."""
    if isinstance(content, Path) or len(content) > SMALL_BYTES:
        from cens_sim.tables.clean import read_clean

        if table := read_clean(source, content, known_column, decimal, messages):
            return table
    raw = _whole(content)
    text = decode(raw, source)
    if has_windows_1252(raw):
        messages.note(NOT_UTF8)
    del raw
    return read_delimited(source, text, known_column, messages)


def _content(path: Path, messages: Messages) -> bytes | Path:
    """Return a file's bytes, unpacked if they are compressed; or its path, if it is large."""
    check_bytes(path, size := path.stat().st_size)
    if size > HELD_BYTES:
        content: bytes | Path = path
    else:
        with path.open("rb") as file:  # a pipe does not know its size, so the limit applies here
            content = _read_within_limit(path, file)
    if not (library := _starts_like(content, COMPRESSIONS)):
        return content
    packed = io.BytesIO(raw := _whole(content))
    with (
        reading(str(path), "a compressed file"),
        importlib.import_module(library).open(packed) as file,
    ):
        return _read_within_limit(
            path, file, lambda: messages.on_progress("Unpacking", packed.tell(), len(raw) + 1)
        )


def _read_within_limit(
    path: Path, file: BinaryIO, on_block: Callable[[], None] = lambda: None
) -> bytes:
    """Read a stream to its end, and refuse it as soon as it passes the limit on a file's size."""
    content = io.BytesIO()
    while block := file.read(UNPACKED_AT_A_TIME):
        content.write(block)
        check_bytes(path, content.tell(), is_partial=True)
        on_block()
    return content.getvalue()


def _whole(content: bytes | Path) -> bytes:
    return content if isinstance(content, bytes) else content.read_bytes()


def _starts_like(content: bytes | Path, by_pattern: Mapping[bytes, str]) -> str | None:
    """Return the value in `by_pattern` whose key matches the file's first bytes, or None."""
    with opened(content) as file:
        start = file.read(512)
    return next((entry for pattern, entry in by_pattern.items() if re.match(pattern, start)), None)


def _format(source: str, content: bytes | Path) -> str:
    """Return the usual suffix of a file's format, or "text". Refuse one that cannot be read."""
    suffix = _starts_like(content, FORMATS) or "text"
    if kind := _other_zip(content) if suffix == "xlsx" else _starts_like(content, NOT_READ):
        raise InputError(f"{source}: this format cannot be read. The file is {kind}")
    if suffix in EXTRAS:
        library, extra = EXTRAS[suffix]
        try:
            importlib.import_module(library)
        except ImportError:
            raise InputError(
                f"{source}: a .{suffix} file needs the {extra} extra. Install it with pip install "
                f"{library}, or save the data as CSV"
            ) from None
    return suffix


def _other_zip(content: bytes | Path) -> str | None:
    """Describe a zip archive that is no xlsx workbook. Return None for one that may be."""
    try:
        with opened(content) as file, zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        return None  # the reader of workbooks reports the damage
    otherwise = None if "[Content_Types].xml" in names else "a zip archive. Unpack it first"
    return next((NOT_READ_IN_ZIP[name] for name in names if name in NOT_READ_IN_ZIP), otherwise)
