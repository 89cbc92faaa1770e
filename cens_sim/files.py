"""Reading text as people save it, and writing files that are either whole or absent."""

import codecs
import csv
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from cens_sim.errors import InputError

# A wheel holds the configs inside the package; a checkout has them beside it.
_HERE = Path(__file__).parent
SHIPPED_CONFIGS = _HERE / "configs" if (_HERE / "configs").is_dir() else _HERE.parent / "configs"

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error("cens_sim.cp1252", _as_windows_1252)


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head.count(0) > len(head) // 4:  # UTF-16 with no mark: ASCII leaves every other byte zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def decode(raw: bytes, path: Path) -> str:
    """A file's text, with plain newlines and spaces. Bytes that are not UTF-8 are Windows-1252."""
    try:
        wide = _wide_encoding(raw)
        text = raw.decode(wide) if wide else raw.decode("utf-8", "cens_sim.cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{path}: this is not a text file, or it is cut short") from None
    text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: there is a zero byte, so this is not a text file")
    return text


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, whose contents reach `path` only once they are complete.

    A link stays a link, and a pipe or a device is written through.
    """
    through = _standard_stream(path) or (path.exists() and not path.is_file())
    target = Path(os.path.realpath(path))
    with tempfile.TemporaryDirectory() if through else nullcontext(target.parent) as folder:
        draft = Path(folder, f".{target.name}.part")
        try:
            yield draft
            if through:
                _pour(draft, path)
            else:
                _swap(draft, target)
        except OSError as error:
            if error.filename in (None, str(draft)):
                error.filename = str(path)
            raise
        finally:
            with suppress(FileNotFoundError, NotADirectoryError):
                draft.unlink()


def _standard_stream(path: Path) -> int | None:
    """1 or 2 if the path is our own output, as /dev/stdout is even when it leads to a file."""
    for descriptor in 1, 2:
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _pour(draft: Path, path: Path) -> None:
    if descriptor := _standard_stream(path):
        sys.stdout.flush()
    with draft.open("rb") as source, open(descriptor or path, "wb", closefd=not descriptor) as sink:
        shutil.copyfileobj(source, sink)


def _swap(draft: Path, target: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):  # there may be no file yet, or no modes on this file system
        shutil.copymode(target, draft)
    draft.replace(target)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def csv_cell(value: object) -> str:
    """Numbers at full precision, blanks for what is missing, and text that stays text."""
    if isinstance(value, str):  # a spreadsheet would take these for the start of a formula
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


@contextmanager
def writing_csv(path: Path, header: Iterable[str]) -> Iterator[Callable[[Iterable[object]], None]]:
    """A function that adds a row to a CSV file, which appears when the block ends."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")

        def add_row(row: Iterable[object]) -> None:
            writer.writerow(map(csv_cell, row))

        add_row(header)
        yield add_row
