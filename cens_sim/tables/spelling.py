"""How people write one cell: a missing value, a number, a range, or a result beyond a limit."""

import math
import re
import unicodedata
from datetime import date
from enum import IntFlag
from functools import lru_cache

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", ".", "-", "--", "–", "—", "?"}
)
THOUSANDS = {".": ",", ",": "."}  # the separator of thousands that goes with each decimal mark
SPACES = " '’\xa0\u202f\u2009"  # these separate thousands under either decimal mark

# These match a laboratory's words once spaces and punctuation are removed.
_LIMIT = (
    r"(the)?(limit|range|[lu]?lo[dq]|[mi]?dl|m?rl|p?ql"
    r"|(limitof)?(detection|quanti\w+|reporting)(limit)?)"
)
_BELOW = re.compile(
    rf"[<≤].*|u|uj|t?nd|nn|nq|bdl|bld|bql|bl?lo[dq]|blq|bmdl|brl|l?lo[dq]|left(censored)?"
    rf"|(target)?(non|not|un)(detect|quantifi)\w*|(below|under|lessthan|lt)({_LIMIT})?"
)
_ABOVE = re.compile(
    rf"[>≥].*|alq|aql|a?uloq|aloq|tntc|right(censored)?"
    rf"|(above|over|greaterthan|gt)({_LIMIT})?"
)
_WIDE = re.compile("[０-９＋－．＜＞]+")
_MARKED = re.compile(r"(\D*?)([-+−]?[.,]?\d(?:.*\d)?\.?)(\D*)", re.DOTALL)
_INFINITE = re.compile(r"[-+−]?(inf|infinity|∞)", re.IGNORECASE)
_BRACKETED_RANGE = re.compile(r"[\[(\]]\s*(.+?)\s*[\])\[]")
_JOINED_RANGE = re.compile(r"(.*?[\d∞f])\s*(?:to|\.\.+|[–—]|(-))\s*(.+)", re.IGNORECASE)


class Kind(IntFlag):
    """The ways in which a cell can be read. A word is neither missing nor a number."""

    MISSING = 1
    POINT = 2  # a number, if the decimal mark is a point
    COMMA = 4  # a number, if it is a comma
    BELOW = 8  # left-censored, with a number as in <0.05, or without one as in ND
    ABOVE = 16  # right-censored
    AMBIGUOUS = 32  # a different number under each decimal mark, such as 1,234
    NUMBER = POINT | COMMA
    MARKED = BELOW | ABOVE


DECIMAL = {".": Kind.POINT, ",": Kind.COMMA}


def _number_pattern(mark: str) -> re.Pattern[str]:
    """Compile the pattern of a number with this decimal mark, with or without thousands."""
    fraction = rf"(?:[{mark}]\d*+)?"
    ungrouped = rf"(?:\d++{fraction}|[{mark}]\d++)(?:[eE][-+−]?\d++)?"
    grouped = rf"[1-9]\d{{0,2}}(?:[{THOUSANDS[mark]}{SPACES}]\d{{3}})+{fraction}"
    return re.compile(rf"[-+−]?(?:{ungrouped}|{grouped})", re.ASCII)


_NUMBER = {DECIMAL[mark]: _number_pattern(mark) for mark in DECIMAL}
_TO_PLAIN = {mark: str.maketrans("−" + mark, "-.", THOUSANDS[mark] + SPACES) for mark in DECIMAL}


def tidy(text: str) -> str:
    """Reduce each run of blanks to one space, and write accents in one way. Case is kept."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())


def fold(text: str) -> str:
    """Return a key by which texts are equal if they differ only in case, spacing or width."""
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def narrow(text: str) -> str:
    """Replace the full-width digits and signs of East Asian keyboards by ordinary ones."""
    return text if text.isascii() else _WIDE.sub(lambda match: fold(match[0]), text)


def spell(number: float) -> str:
    """Write a number in its shortest exact form: 2 for 2.0, and nothing for NaN."""
    return "" if math.isnan(number) else repr(float(number)).removesuffix(".0")


def spell_date(moment: date) -> str:
    """Write a date like 2024-02-01, followed by its time unless that is midnight."""
    return moment.isoformat().removesuffix("T00:00:00")


def plain(text: str, mark: str) -> str:
    """Rewrite a number with this decimal mark so that `float` reads it: 1.234,5 becomes 1234.5."""
    return text.translate(_TO_PLAIN[mark])


def direction(word: str) -> Kind:
    """Return the side of censoring that a word implies, or 0 if it implies none.

    It is BELOW for words such as "not detected", and ABOVE for those such as "over range".
    """
    letters = re.sub(r"[\s._/()\[\]*-]", "", fold(word))
    if _BELOW.fullmatch(letters):
        return Kind.BELOW
    return Kind.ABOVE if _ABOVE.fullmatch(letters) else Kind(0)


def split_mark(text: str) -> tuple[Kind, str]:
    """Split a censored value, such as <0.05, ND (0.05), 0.05 U or 12+, into its side and number.

    Any other text is returned whole, with 0 for the side.
    """
    if len(text) > 80:
        return Kind(0), text
    if not (parts := _MARKED.fullmatch(text)):
        return direction(text), ""
    before, number, after = (part.strip(" ()[]") for part in parts.groups())
    if (before, after) == ("", "+"):
        return Kind.ABOVE, number
    if before[-1:] in ("<", ">") and direction(before[:-1]):
        before = before[:-1]
    sides = {direction(word) for word in (before, after) if word}
    # U2 or ND1 is a label: only a sign or a gap sets a mark apart from the number after it.
    if len(sides) != 1 or not all(sides) or parts[1][-1:].isalpha():
        return Kind(0), text
    return sides.pop(), number


def split_range(text: str) -> tuple[str, str] | None:
    """Return the ends of `2-4`, `2 to 4` or `(2, 4]`, or None if it is not plainly a range."""
    if len(text) > 80:
        return None
    if inside := _BRACKETED_RANGE.fullmatch(text):
        splits = (re.split(separator, inside[1]) for separator in (r"\s*;\s*", r",\s+", ","))
        ends = next((parts for parts in splits if len(parts) > 1), [])
    elif joined := _JOINED_RANGE.fullmatch(text):
        ends = [joined[1], joined[3]]
        # A hyphen is no range beside a minus sign, or in a date such as 03-05.
        if joined[2] and any(re.match(r"[-−]|0\d", end) for end in ends):
            return None
    else:
        return None
    if len(ends) != 2 or not all(map(_is_end_of_range, ends)):
        return None
    return ends[0], ends[1]


def _is_end_of_range(text: str) -> bool:
    kind = classify(text)
    return is_infinite(text) or bool(kind & Kind.NUMBER and not kind & Kind.MARKED)


def is_infinite(text: str) -> bool:
    return bool(_INFINITE.fullmatch(text))


@lru_cache(4096)
def classify(text: str) -> Kind:
    """Say from a cell's text whether it is missing, a number, a censored value or a word."""
    if text.casefold() in MISSING_WORDS:
        return Kind.MISSING
    side, number = split_mark(text)
    marks = Kind(sum(kind for kind, pattern in _NUMBER.items() if pattern.fullmatch(number)))
    if marks == Kind.NUMBER and any(mark in number for mark in DECIMAL):
        marks |= Kind.AMBIGUOUS
    return side | marks if marks or not number else Kind(0)


def is_number(text: str) -> bool:
    return bool(classify(text) & Kind.NUMBER)


def canonical(text: str) -> str:
    """Return a key by which 1.0 equals 1, and words are equal whatever their case.

    A whole number keeps all of its digits, so that long identifiers stay distinct.
    """
    kind = classify(text)
    if not kind & Kind.NUMBER or kind & Kind.MARKED:
        return fold(text)
    number = plain(text, "." if kind & Kind.POINT else ",")
    if whole := re.fullmatch(r"\+?(-?)0*([1-9]\d*)(?:\.0*)?", number):
        return whole[1] + whole[2]
    return spell(float(number) + 0.0)
