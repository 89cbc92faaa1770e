"""Numbers, lists and names as a sentence writes them, and symbols such as λ spelt in ASCII."""

import codecs
import math
import re
import unicodedata
import zlib
from collections.abc import Collection, Iterable
from typing import TextIO

TRANSLITERATE = "cens_sim.transliterate"  # as the `errors` of a stream, or of `str.encode`

_ASCII_SPELLINGS = {
    **dict.fromkeys("‐‑–—−─", "-"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("·•", "*"),
    "×": "x",
    "±": "+/-",
    "∓": "-/+",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "→": "->",
    "√": "sqrt",
    "∞": "inf",
    "‖": "||",
    "†": "+",
    "‡": "++",
    "λ": "lambda",
    "\u0302": "^",
}


def listed(items: Iterable[object], most: int = 10, joint: str = ", ") -> str:
    """Join the distinct items. A long list is cut after `most`, as in "a, b and 3 more"."""
    texts = list(dict.fromkeys(map(str, items)))
    if len(texts) > most + 1:
        return f"{joint.join(texts[:most])} and {len(texts) - most:,} more"
    return joint.join(texts)


def quoted(names: Iterable[str], most: int = 8) -> str:
    """Join names with commas for a message, each in single quotes and cut to 60 characters.

    After `most` names, the rest are only counted.
    """
    return listed((f"'{name:.60}'" for name in names), most)


def in_a_sentence(items: Iterable[str], conjunction: str = "and") -> str:
    """Join items as in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 row" or "1,200 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def number(value: float, like: float | None = None) -> str:
    """Format a number with two decimals, or enough more to show two digits of `like`.

    By default `like` is the number itself. NaN becomes a dash.
    """
    size = abs(value if like is None else like)
    if math.isnan(value):
        return "–"
    if max(size, abs(value)) >= 1e6 or 0 < size < 1e-4:
        return f"{value:.2e}"
    return f"{value:z.{max(2, 1 - math.floor(math.log10(size))) if size > 0 else 2}f}"


def percent_range(shares: Collection[float]) -> str:
    """Write the least and greatest share, as in "40% to 65%", or a dash if there are none."""
    if not len(shares):
        return "–"
    return listed([f"{min(shares):.0%}", f"{max(shares):.0%}"], joint=" to ")


def with_note(text: str, note: str) -> str:
    """Return "text [note]", or the text alone if the note is empty."""
    return f"{text} [{note}]" if note else text


def file_stem(name: str) -> str:
    """Turn any name into one that is safe for a file, keeping different names different."""
    if re.fullmatch(r"[a-z0-9_]{1,60}", name):
        return name
    plain = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40]
    return f"{plain}_{zlib.crc32(name.encode(errors='replace')):08x}"


def printable(text: str, stream: TextIO | None) -> str:
    """Return the text with any character that the stream cannot encode spelt out in ASCII."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, TRANSLITERATE).decode(encoding)


def _in_ascii(character: str) -> str:
    """Spell a character in ASCII, as β is beta and é is e, or else give its code point."""
    if character.isascii() or character in _ASCII_SPELLINGS:
        return _ASCII_SPELLINGS.get(character, character)
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        return "".join(_in_ascii(part) for part in parts if not unicodedata.combining(part))
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and "LETTER" in words:
        return words[-1].title() if character.isupper() else words[-1].lower()
    return character.encode("ascii", "backslashreplace").decode()


def _transliterate(error: UnicodeError) -> tuple[str, int]:
    """Spell in ASCII what an encoding lacks. This is an error handler for `codecs`."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


codecs.register_error(TRANSLITERATE, _transliterate)
