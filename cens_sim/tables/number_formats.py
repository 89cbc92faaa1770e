"""What a spreadsheet's number format shows of censoring.

A laboratory may store a non-detect as a plain number, and leave its sign to a format such as
`"<"0.0`. A format has up to four sections, separated by semicolons. They serve positive numbers,
negative ones, zero and text, unless conditions such as `[<=0.8]` choose among the first three.
"""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from cens_sim.tables.spelling import Kind, classify, direction

_PIECE = re.compile(
    r"""\[\s*(?P<relation><>|[<>]=?|=)\s*(?P<bound>[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*\]
      | \[\$(?P<currency>[^]-]*)[^]]*\]
      | \[[^]]*\] | [_*].                                   # a colour, or padding
      | "(?P<quoted>[^"]*)"? | \\(?P<escaped>.)
      | (?P<value>general|@|\.?[0#?][0#?.,/]*(?:E[-+][0#?]+)?)
      | (?P<end>;)
      | (?P<letter>.)""",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
_RELATIONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_SIGNS = {Kind.BELOW: "<", Kind.ABOVE: ">"}
_ANY_SIGN = re.compile("[<>≤≥＜＞]")

Condition = tuple[str, float]


class UnclearFormatError(Exception):
    """A format shows a sign of censoring, but it is not plain with what number or on which side."""


@dataclass(frozen=True)
class _Section:
    """One section of a format.

    Attributes:
        literals: Its fixed text, split at each place where digits of the cell's value appear.
        is_for_text: Whether it has an @, which stands for a cell's text.
    """

    literals: tuple[str, ...]
    condition: Condition | None
    is_for_text: bool

    @property
    def sides(self) -> set[Kind]:
        """The sides of censoring that its fixed text shows, as by <, ND or a closing +."""
        sides = {direction(text) or classify(text.strip()) & Kind.MARKED for text in self.literals}
        if len(self.literals) > 1 and self.literals[-1].strip() == "+":
            sides.add(Kind.ABOVE)
        return sides - {Kind(0)}

    @property
    def shows_censoring(self) -> bool:
        return bool(self.sides or _ANY_SIGN.search("".join(self.literals)))

    def shown(self, value: str) -> str:
        """Return the censored value, such as <0.8, that this format shows for a number."""
        if len(self.literals) == 1:
            return self.literals[0].strip()
        before, *others = self.literals
        beside_value = before + "".join(others[:-1]) + others[-1][:1]
        if len(self.sides) != 1 or any(map(str.isdigit, beside_value)):
            raise UnclearFormatError
        return _SIGNS[self.sides.pop()] + value


@lru_cache(256)
def _sections(number_format: str) -> list[_Section]:
    sections, literals, condition, is_for_text = [], [""], None, False
    for piece in _PIECE.finditer(number_format + ";"):
        if piece["end"]:
            sections.append(_Section(tuple(literals), condition, is_for_text))
            literals, condition, is_for_text = [""], None, False
        elif piece["relation"]:
            condition = piece["relation"], float(piece["bound"])
        elif piece["value"]:
            literals.append("")
            is_for_text |= piece["value"] == "@"
        elif piece.lastgroup:
            literals[-1] += piece[piece.lastgroup]
    return sections


@lru_cache(256)
def can_show_censoring(number_format: str) -> bool:
    return any(section.shows_censoring for section in _sections(number_format))


def shown_censored(value: float | str, text: str, number_format: str) -> str | None:
    """Return the censored value, such as <0.8, that a format shows for a cell, or else None.

    `text` is the cell's `value` in full. It is not rounded as the format would round it.
    """
    if not can_show_censoring(number_format):
        return None
    sections = _sections(number_format)
    if isinstance(value, str):
        section = sections[-1]
        is_used = section.is_for_text or len(sections) == 4
        return section.shown(text) if is_used and section.shows_censoring else None

    numeric = [section for section in sections[:3] if not section.is_for_text] or sections
    conditions = _conditions(numeric)
    index = next((i for i, each in enumerate(conditions) if _holds(each, value)), None)
    if index is None or not (section := numeric[index]).shows_censoring:
        return None
    if value < 0 and len(section.literals) > 1 and len(numeric) > 1:
        # A section that only negative numbers reach shows no minus sign unless it writes one.
        earlier, own = conditions[:index], conditions[index]
        if own != ("<", 0) and (">=", 0) not in earlier:
            raise UnclearFormatError
        if not re.search("[-−]", section.literals[0]):
            text = text.removeprefix("-")
    return section.shown(text)


def _conditions(sections: list[_Section]) -> list[Condition | None]:
    """Return each section's condition, written or implied. None takes all other numbers."""
    implied: list[list[Condition | None]] = [[None], [(">=", 0), None], [(">", 0), ("<", 0), None]]
    pairs = zip(sections, implied[len(sections) - 1], strict=True)
    return [section.condition or default for section, default in pairs]


def _holds(condition: Condition | None, value: float) -> bool:
    return condition is None or _RELATIONS[condition[0]](value, condition[1])
