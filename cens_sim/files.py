"""Working with files: decoding text as people save it, writing safely, and testing for locks.

Every file is written under a temporary name and then renamed, so that a crash or a full disk never
leaves half of one.
"""

import codecs
import csv
import errno
import gzip
import io
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO, Literal

from cens_sim.errors import InputError

MAX_BYTES = 10**9  # of a file that is read, once it is unpacked

# A wheel holds the configs inside the package; a checkout has them beside it.
_HERE = Path(__file__).parent
SHIPPED_CONFIGS = _HERE / "configs" if (_HERE / "configs").is_dir() else _HERE.parent / "configs"

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


# The errors of a file system that has no locks: Lustre mounted without `flock`, NFS without its
# lock daemon, and some FUSE and SMB mounts.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP}


def user_path(name: str | os.PathLike[str]) -> Path:
    """Return the path that a user means by a name, in which `~/` stands for the home folder.

    Any other tilde is part of a file's name, as in `~old.csv`, unless it names a user's home.
    """
    path = Path(name)
    return Path(os.path.expanduser(path)) if path.parts[1:] or str(path) == "~" else path


def check_bytes(source: object, size: int, *, is_partial: bool = False) -> None:
    """Refuse a file that is too large. With `is_partial`, `size` is what has been read so far."""
    if size > MAX_BYTES:
        holds = f"{'at least ' if is_partial else ''}{size / 1e6:,.0f} MB"
        raise InputError(
            f"{source}: it holds {holds}, and the limit is {MAX_BYTES / 1e6:,.0f} MB. "
            "Save the rows and columns that you need as a smaller file"
        )


def opened(content: bytes | Path) -> BinaryIO:
    """Open a file for reading, whether it is on disk or is already in memory."""
    return io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")


def decode(raw: bytes, path: Path | str) -> str:
    """Decode a text file's bytes, and make its line ends and spaces plain ones.

    The file may be UTF-8, UTF-16 or UTF-32. A byte that is not UTF-8 is read as Windows-1252.
    `path` is only for messages.
    """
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


def has_windows_1252(raw: bytes) -> bool:
    """Whether `decode` reads any of these bytes as Windows-1252."""
    if raw.isascii() or _wide_encoding(raw):
        return False
    return len(raw.decode(errors="ignore").encode()) < len(raw)


def _wide_encoding(raw: bytes) -> str | None:
    """Return the encoding of a file in UTF-16 or UTF-32, and None for any other."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head.count(0) > len(head) // 4:  # UTF-16 with no mark: ASCII leaves every other byte zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode a byte that is not UTF-8 as Windows-1252. This is an error handler for `codecs`."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error("cens_sim.cp1252", _as_windows_1252)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. Its contents replace `path` if the block ends well.

    If `path` is a link, its target is replaced. A pipe or a device is sent the contents.
    """
    is_stream = _standard_stream(path) or (path.exists() and not path.is_file())
    target = Path(os.path.realpath(path))
    with tempfile.TemporaryDirectory() if is_stream else nullcontext(target.parent) as folder:
        draft = Path(folder, f".{target.name}.part")
        try:
            yield draft
            if is_stream:
                _copy_to_stream(draft, path)
            else:
                _move_into_place(draft, target)
        except OSError as error:
            if error.filename in (None, str(draft)):
                error.filename = str(path)
            raise
        finally:
            with suppress(FileNotFoundError, NotADirectoryError):
                draft.unlink()


def _standard_stream(path: Path) -> int | None:
    """Return 1 if the path leads to standard output, 2 for standard error, and otherwise None."""
    for descriptor in 1, 2:
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _copy_to_stream(draft: Path, path: Path) -> None:
    if descriptor := _standard_stream(path):
        sys.stdout.flush()
    with draft.open("rb") as source, open(descriptor or path, "wb", closefd=not descriptor) as sink:
        shutil.copyfileobj(source, sink)


def _move_into_place(draft: Path, target: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):  # there may be no file yet, or no modes on this file system
        shutil.copymode(target, draft)
    try:
        draft.replace(target)
    except PermissionError as error:  # Windows locks a file that is open
        if target.exists():
            error.strerror = (
                "it cannot be replaced; if it is open in another program, such as Excel, close it"
            )
        raise


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file, which appears only once it is complete."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def csv_cell(value: object) -> str:
    """Write a value for a CSV file: a number in full, nothing for None or NaN, and text as text."""
    if isinstance(value, str):  # a spreadsheet would take these for the start of a formula
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None else str(value)


@contextmanager
def writing_csv(path: Path, header: Iterable[str]) -> Iterator[Callable[[Iterable[object]], None]]:
    """Yield a function that adds a row to a CSV file. The file appears when the block ends.

    It is compressed if its name ends in .gz.
    """
    opener: Callable[..., Any] = gzip.open if path.suffix.lower() == ".gz" else open
    with replacing(path) as draft, opener(draft, "wt", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")

        def add_row(row: Iterable[object]) -> None:
            writer.writerow(map(csv_cell, row))

        add_row(header)
        yield add_row


def can_lock(file: Path, kind: Literal["flock", "lockf"] = "flock") -> bool:
    """Say whether this file's file system supports locks, by trying one.

    `kind` is the system call to try: the filelock package uses `flock`, and SQLite `lockf`.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with file.open("rb") as handle:
            getattr(fcntl, kind)(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCKS
    return True
