"""Reading the response: which rows are censored, on which side, and at what limits.

A row may be censored because it equals its limit, because its cell is written like <0.05 or (2, 4],
or because an indicator column (a `Flag`) marks it. Two columns may also give each row's bounds.

`read_response` reads every row as it was recorded. Once the rows to fit are known, `kept_response`
checks them against their limits, and `logged` takes any logarithm.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from cens_sim.errors import InputError
from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.model.response import Response
from cens_sim.regression.data.flags import Flag, MarkedRows
from cens_sim.regression.data.notes import about
from cens_sim.tables.spelling import Kind, is_infinite, split_range
from cens_sim.tables.table import Column, NumberColumn, Table, TextColumn
from cens_sim.wording import counted, quoted

ROUNDING = 1e-12  # a response this near its limit, in relative terms, is on it
MOST_BEYOND = 0.75  # if a larger share of the measured rows is beyond its limit, the side is wrong
# What is often written in place of a non-detect, as a share of its limit.
SUBSTITUTES = {"half their limit": 0.5, "their limit over √2": 0.5**0.5}
FEWEST_SUBSTITUTES = 3  # fewer values than this may be such a share by chance
SUBSTITUTE_ROUNDING = 0.02  # the relative error that is allowed in that share

Given = str | float | None  # a limit as the user gives it: a column's name, a number, or none


@dataclass(frozen=True)
class Censoring:
    """The columns and limits from which the response is read. They are saved with a model.

    Attributes:
        response: The column, or with `between` a name for the pair of columns.
        side: The side on which a row is censored if its indicator, such as TRUE, does not say.
            If it is "both", the row is censored at the nearer limit.
        flag: The column that `--censored` or `--event` names.
        between: The columns of low and high ends.
        clip: Whether values beyond `lower` or `upper` are censored there.
    """

    response: str
    side: Literal["left", "right", "both"] = "left"
    lower: Given = None
    upper: Given = None
    flag: Flag | None = None
    log: bool = False
    below: Flag | None = None
    above: Flag | None = None
    between: tuple[str, str] | None = None
    clip: bool = False

    @property
    def flags(self) -> list[Flag]:
        return [flag for flag in (self.flag, self.below, self.above) if flag]

    @property
    def has_limit(self) -> bool:
        return self.lower is not None or self.upper is not None

    @property
    def outcomes(self) -> list[str]:
        """The names of the response's columns and of its censoring indicators."""
        return [*(self.between or [self.response]), *(flag.column for flag in self.flags)]

    @property
    def columns(self) -> list[str]:
        """All the columns that are read for the response, including those of limits."""
        limits = [limit for limit in (self.lower, self.upper) if isinstance(limit, str)]
        return [*self.outcomes, *limits]


@dataclass(frozen=True, eq=False)
class SideLimits:
    """The limit of each row on one side, and the rows that are censored at it.

    Attributes:
        limits: NaN where no limit is given.
        is_marked: Whether marks say which rows are censored, rather than equality with a limit.
        is_only_a_bound: Whether a constant limit was given, and rows were censored short of it.
    """

    side: Literal["left", "right"]
    limits: Floats
    censored: Flags
    is_marked: bool = True
    is_only_a_bound: bool = False

    @property
    def word(self) -> str:
        return "below" if self.side == "left" else "above"

    def beyond(self, values: Floats) -> Flags:
        """Flag the values that are below their lower limit, or above their upper one."""
        return values < self.limits if self.side == "left" else values > self.limits

    def rows(self, chosen: Flags | slice) -> Self:
        return replace(self, limits=self.limits[chosen], censored=self.censored[chosen])

    def filled(self, values: Floats, stand_in: float | None) -> Floats:
        """Return each row's censoring limit, with `stand_in` for a row that has none.

        That row gets an infinite limit instead if `stand_in` is None, or would have censored its
        value.
        """
        absent, unlimited = np.isnan(self.limits), -np.inf if self.side == "left" else np.inf
        limits = np.where(absent, unlimited if stand_in is None else stand_in, self.limits)
        return np.where(absent & replace(self, limits=limits).beyond(values), unlimited, limits)


@dataclass(frozen=True, eq=False)
class Recorded:
    """The response in every row of a table, before any row is dropped or any log is taken.

    Attributes:
        written: The numbers as the file has them, with any substitutes for censored values.
        low: The lower bound on each latent value, as in `Response`. NaN if it is missing.
        high: The upper bound.
        missing: For each column that was read, the rows in which it lacks something needed.
    """

    written: Floats
    low: Floats
    high: Floats
    left: SideLimits
    right: SideLimits
    missing: dict[str, Flags]

    @cached_property
    def values(self) -> Floats:
        """Each row's measurement or limit, or the low end of its interval."""
        return np.where(self.left.censored, self.high, self.low)

    @cached_property
    def censored(self) -> Flags:
        return self.left.censored | self.right.censored | (self.low < self.high)


class _Ranges(NamedTuple):
    """The rows whose cells are ranges, and the two ends of each of those."""

    rows: Ints
    low: Floats
    high: Floats


def read_response(table: Table, censoring: Censoring) -> Recorded:
    """Read each row's response, whether and on which side it is censored, and its limits."""
    if censoring.between:
        return _read_bounds(table, censoring.between, censoring.log)
    name = censoring.response
    flagged = [flag.read(table) for flag in censoring.flags]
    missing = {
        flag.column: rows.missing for flag, rows in zip(censoring.flags, flagged, strict=True)
    }
    ranges = _read_ranges(table, name, censoring.log)
    written, signs = _numbers_and_signs(table, censoring, flagged, ranges)
    closed = np.isfinite(ranges.high - ranges.low) & (ranges.low < ranges.high)
    is_point = np.ones(len(written), bool)
    is_point[ranges.rows[closed]] = False

    values, sides, signed = written, [], signs.censored & ~np.isnan(written)
    marked_sides = _marked_sides(table, censoring, flagged, signs, written, is_point)
    for side, opposite, given in zip(
        marked_sides, marked_sides[::-1], (censoring.lower, censoring.upper), strict=True
    ):
        if given is not None:
            side, values = _without_rounding(table, name, side, values)
            if censoring.clip:
                side, values = _clipped(table, name, side, values, ~opposite.censored)
            if not side.is_marked:
                side = _censored_by_value(table, name, side, values, isinstance(given, str))
        if given is not None or side.censored.any():
            side = _with_own_limits(table, name, side, values, signed, given)
            values = np.where(side.censored, side.limits, values)
        if isinstance(given, str) and not side.is_marked:
            missing[given] = np.isnan(side.limits) & is_point
        sides.append(side)
    left, right = sides
    _refuse_unknown_limits(table, name, left.censored | right.censored, values)
    missing[name] = np.isnan(values) & is_point
    low, high = np.where(left.censored, -np.inf, values), np.where(right.censored, np.inf, values)
    low[~is_point], high[~is_point] = ranges.low[closed], ranges.high[closed]
    if censoring.clip:
        cause = Message("is a range that passes its limit, which {option.clip} cannot cut")
        table.refuse(name, (left.beyond(low) | right.beyond(high)) & ~is_point, cause)
    return Recorded(written, low, high, left, right, missing)


def _read_bounds(table: Table, names: tuple[str, str], log: bool) -> Recorded:
    """Read a response that is given as two columns of bounds. An empty bound is infinite."""
    low = _read_ends(table, table.use(names[0]), -np.inf)
    high = _read_ends(table, table.use(names[1]), np.inf)
    table.refuse(names[0], low > high, f"is greater than the high end in '{names[1]}'")
    low = _open_at_zero(low, high) if log else low
    unknown = np.isinf(low) & np.isinf(high)
    low, high = np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)
    below, above = low == -np.inf, high == np.inf
    left = SideLimits("left", np.where(below, high, np.nan), below)
    right = SideLimits("right", np.where(above, low, np.nan), above)
    return Recorded(np.where(below, high, low), low, high, left, right, {names[1]: unknown})


def _read_ranges(table: Table, name: str, log: bool) -> _Ranges:
    """Return the cells of a column that are ranges, if it has any."""
    column = table.use(name)
    words = [] if isinstance(column, NumberColumn) else column.distinct(column.words)
    ranges = {text: ends for text in words if (ends := split_range(text))}
    if not ranges:
        return _Ranges(np.empty(0, np.int64), np.empty(0), np.empty(0))
    cells = column.cells()
    is_range = np.array([cell in ranges for cell in cells])
    if all(re.fullmatch(r"\(\d+,\d+\)", text) for text in ranges):
        cause = "may be a range or a negative number; write a range like (2, 4] or 2-4"
        table.refuse(name, is_range, cause)
    # Plain numbers stay among the ends, since they may show the decimal mark.
    is_plain = ~column.words & ~column.where(Kind.MARKED)
    pairs = (
        ranges.get(cell, (cell, cell) if plain else ("", ""))
        for cell, plain in zip(cells, is_plain, strict=True)
    )
    low, high = (
        _read_ends(table, TextColumn.of(name, texts, column.stored), open_end)
        for texts, open_end in zip(zip(*pairs, strict=True), (-np.inf, np.inf), strict=True)
    )
    table.refuse(name, low > high, "is no range, as its first number is the greater")
    low = _open_at_zero(low, high) if log else low
    return _Ranges(np.flatnonzero(is_range), low[is_range], high[is_range])


def _open_at_zero(low: Floats, high: Floats) -> Floats:
    """Replace each lower bound of 0 by −inf, since on the log scale it bounds nothing."""
    return np.where((low == 0) & (high > 0), -np.inf, low)


def _read_ends(table: Table, column: Column, open_end: float) -> Floats:
    """Read a column of lower or upper bounds, with `open_end` (±inf) for an empty cell."""
    name = column.name
    if isinstance(column, NumberColumn):
        column = NumberColumn(
            name, stored=np.where(column.stored == open_end, np.nan, column.stored)
        )
    elif column.words.any() or (column.stored is not None and np.isinf(column.stored).any()):
        cells = ["" if _is_open_end(cell, open_end) else cell for cell in column.cells()]
        stored = (
            None
            if column.stored is None
            else np.where(np.isinf(column.stored), np.nan, column.stored)
        )
        column = TextColumn.of(name, cells, stored)
    table = replace(table, columns=table.columns | {name: column})
    which = "low" if open_end < 0 else "high"
    cause = f"cannot be a {which} end; write a number, or leave an open end empty"
    table.refuse(name, column.words | column.where(Kind.MARKED), cause)
    numbers = table.numbers(name)
    return np.where(np.isnan(numbers), open_end, numbers)


def _is_open_end(text: str, open_end: float) -> bool:
    """Say whether a cell spells infinity, with the same sign as `open_end`."""
    return is_infinite(text) and (text[0] in "-−") == (open_end < 0)


def _numbers_and_signs(
    table: Table, censoring: Censoring, flagged: list[MarkedRows], ranges: _Ranges
) -> tuple[Floats, MarkedRows]:
    """Return the response column's numbers, and the rows written as censored, like <0.05."""
    name, column = censoring.response, table.use(censoring.response)
    below, above = column.where(Kind.BELOW), column.where(Kind.ABOVE)
    has_sign, is_flagged = below | above, np.zeros(len(column), bool)
    for marked in flagged:
        is_flagged |= marked.censored
    unread = column.words & ~has_sign & ~is_flagged
    unread[ranges.rows] = False
    if unread.any() and column.cell(int(unread.argmax())) == name:
        table.refuse(
            name, unread, "repeats the header, as where files were joined. Delete that row"
        )
    cause = Message(
        "is not a number. If it was measured, keep only its number. If not, write a censored value "
        "like <0.05, ND or (2, 4], or name its mark, as in {example}",
        example=Option(censored=f"{name}=A,B"),
    )
    table.refuse(name, unread, cause)

    written = table.numbers_among_words(name).copy()
    for flag, marked in zip(censoring.flags, flagged, strict=True):
        if flag.column == name:  # a code such as -999 is no limit
            written[marked.censored & ~has_sign] = np.nan
    unflagged = table.rows[has_sign & ~is_flagged]
    if len(unflagged) and censoring.flag and censoring.flag.column != name:
        text = (
            f"in {counted(len(unflagged), 'row')}, '{name}' is written as censored but "
            f"'{censoring.flag.column}' does not say so. They are taken as censored."
        )
        table.messages.warn(about(name, "sign-without-mark", text, unflagged))

    # A range with one open end is a number with a sign, and one with equal ends is a number.
    rows, low, high = ranges
    below[rows], above[rows] = np.isinf(low) & np.isfinite(high), np.isfinite(low) & np.isinf(high)
    written[rows] = np.select([below[rows], above[rows] | (low == high)], [high, low], np.nan)
    return written, MarkedRows(below | above, below, above, column.missing)


def _marked_sides(
    table: Table,
    censoring: Censoring,
    flagged: list[MarkedRows],
    signs: MarkedRows,
    y: Floats,
    eligible: Flags,
) -> tuple[SideLimits, SideLimits]:
    """Return the lower and the upper limits, each with the rows that are marked as at it.

    The marks are those of the indicator columns (`flagged`) and of cells like <0.05 (`signs`). Only
    the `eligible` rows can be censored.
    """
    name = censoring.response
    lower, upper = given_limits(table, censoring.lower), given_limits(table, censoring.upper)
    if (crossed := lower >= upper).any():
        index = int(crossed.argmax())
        cause = Message(
            "{option.lower}, {lower:.15g}, must be less than {option.upper}, {upper:.15g}",
            lower=lower[index],
            upper=upper[index],
        )
        raise table.fault(index, name, cause)
    below, above, censored = signs.below, signs.above, signs.censored
    for marked in flagged:
        below, above = below | marked.below, above | marked.above
        censored = censored | marked.censored
    table.refuse(name, below & above, "is marked as censored on both sides")

    sideless = censored & ~below & ~above
    goes_left = np.full(len(y), censoring.side == "left")
    if censoring.side == "both":
        cause = Message(
            "is censored, but does not show at which of the two limits; see {option.below} and "
            "{option.above}"
        )
        table.refuse(name, sideless & np.isnan(y) & eligible, cause)
        goes_left = np.isnan(upper) | (y - lower <= upper - y)
    # A mark such as TRUE says which rows are censored on both sides, and a sign only on its own.
    is_general = bool(censoring.flag and (sideless.any() or not flagged[0].censored.any()))
    marks_left = is_general or bool(censoring.below or below.any())
    marks_right = is_general or bool(censoring.above or above.any())
    return (
        SideLimits("left", lower, (below | (sideless & goes_left)) & eligible, marks_left),
        SideLimits("right", upper, (above | (sideless & ~goes_left)) & eligible, marks_right),
    )


def given_limits(table: Table, limit: Given) -> Floats:
    """Return each row's censoring limit, from a number or a named column. NaN means none."""
    if not isinstance(limit, str):
        return np.broadcast_to(np.nan if limit is None else float(limit), len(table.rows))
    table.refuse(limit, table.use(limit).words, "is not a number")
    return table.numbers_among_words(limit)


def _without_rounding(
    table: Table, name: str, side: SideLimits, y: Floats
) -> tuple[SideLimits, Floats]:
    """Make responses and limits equal where they differ only by a computer's rounding.

    The response may have been held in single precision. A limit of 0 has no size to compare the
    difference with, so there the typical size of the other responses is used.
    """
    limits = side.limits
    near = np.abs(y - limits) <= ROUNDING * np.abs(y)
    with np.errstate(over="ignore"):
        near |= np.abs(y - limits.astype(np.float32)) <= ROUNDING * np.abs(y)
    side = replace(side, limits=np.where(near, y, limits))
    sizes = np.abs(y[(limits == 0) & (np.abs(y) > 0)])
    if not len(sizes) or sizes.min() > ROUNDING * sizes.max():
        return side, y
    typical = np.quantile(np.unique(sizes), 0.75)
    if ((sizes > ROUNDING * typical) & (sizes < ROUNDING**0.5 * typical)).any():
        return side, y  # the values do span many orders of magnitude
    tiny = (limits == 0) & (np.abs(y) > 0) & (np.abs(y) <= ROUNDING * typical)
    if tiny.any():
        table.messages.note(
            f"In {counted(int(tiny.sum()), 'row')}, '{name}' differs from 0 only by rounding, as "
            f"does {y[tiny][0]:.3g}. Those are taken to be on the limit of 0."
        )
    return side, np.where(tiny, 0.0, y)


def _clipped(
    table: Table, name: str, side: SideLimits, y: Floats, eligible: Flags
) -> tuple[SideLimits, Floats]:
    """Move the `eligible` values that are beyond their limit onto it, and censor them there."""
    beyond = side.beyond(y) & eligible
    if count := int(beyond.sum()):
        table.messages.note(
            f"In {counted(count, 'row')}, '{name}' is {side.word} its limit, and is censored there."
        )
    return replace(side, censored=side.censored | beyond), np.where(beyond, side.limits, y)


def _censored_by_value(
    table: Table, name: str, side: SideLimits, y: Floats, from_column: bool
) -> SideLimits:
    """Decide from the values alone which rows are censored: those equal to their limit.

    But if some values lie below their limit and are all, say, half of it, those rows are taken as
    non-detects for which a number was substituted.
    """
    beyond = side.beyond(y)
    if (
        side.side == "left"
        and beyond.sum() >= FEWEST_SUBSTITUTES
        and (side.limits[beyond] > 0).all()
    ):
        shares = y[beyond] / side.limits[beyond]
        for words, share in (SUBSTITUTES | ({"zero": 0.0} if from_column else {})).items():
            if np.allclose(shares, share, rtol=SUBSTITUTE_ROUNDING):
                text = f"{beyond.sum():,} values of '{name}' are {words}. They are taken as "
                text += Message(
                    "substitutes for censored values; {option.censored} can name the rows."
                )
                table.messages.warn(about(name, "substitutes", text, table.rows[beyond]))
                return replace(side, censored=beyond, is_marked=True)
    return replace(side, censored=y == side.limits)


def _with_own_limits(
    table: Table, name: str, side: SideLimits, y: Floats, signed: Flags, given: Given
) -> SideLimits:
    """Set each censored row's limit to its recorded value, unless the limit `given` overrules it.

    The value is used in the `signed` rows, written like <0.05, and in rows with no limit given. In
    other rows a column of limits is kept, and so is a constant limit that the value lies beyond.
    """
    own = signed | np.isnan(side.limits)
    if not isinstance(given, str):
        own |= ~side.beyond(y)
    own &= side.censored & ~np.isnan(y)
    differs = np.abs(y - side.limits) > 0
    if count := int((own & differs).sum()):
        table.messages.note(
            f"In {counted(count, 'censored row')}, the response's own limit replaces the one given."
        )
    if count := int((side.censored & ~own & side.beyond(y)).sum()):
        table.messages.note(
            f"In {counted(count, 'censored row')}, the limit replaces the response."
        )
    if (inside := side.censored & ~own & differs & ~side.beyond(y)).any():
        text = (
            f"in {counted(int(inside.sum()), 'censored row')}, from row "
            f"{table.rows[inside.argmax()]}, the response is not {side.word} its limit in "
            f"'{given}', so it is no substitute. The limit is used all the same."
        )
        table.messages.warn(about(name, "censored-inside-limit", text, table.rows[inside]))
    if not side.censored.any() and len(rows := table.rows[y == side.limits]) > 1:
        text = (
            f"{len(rows):,} responses are on the {side.side} limit, but none of them is marked as "
            "censored, so they are taken as measured."
        )
        table.messages.warn(about(name, "unmarked-on-limit", text, rows))
    # If some patients left before the study's end, those with an event might have left early too.
    left_early = not isinstance(given, str) and bool((own & differs & ~side.beyond(y)).any())
    return replace(side, limits=np.where(own, y, side.limits), is_only_a_bound=left_early)


def _refuse_unknown_limits(table: Table, name: str, censored: Flags, values: Floats) -> None:
    """Raise an error if a row is censored, as by the word ND, at a limit that is not given."""
    column, unknown = table.columns[name], censored & np.isnan(values)
    if words := column.distinct(censored & column.words):
        table.messages.note(f"In '{name}', these are taken as censored: {quoted(words)}.")
    # A few blanks are incomplete rows, but a word, or blanks throughout, calls for a limit.
    if unknown.sum() < censored.sum():
        unknown &= ~column.missing
    cause = Message(
        "is censored, but at what limit? Give {option.limit}, a number or a column, or write a "
        "censored value as its limit, like <0.05"
    )
    table.refuse(name, unknown, cause)


def kept_response(table: Table, censoring: Censoring, recorded: Recorded, kept: Flags) -> Response:
    """Return the response of the rows that are fitted, on the file's own scale."""
    rows = slice(None) if kept.all() else kept
    low, high, values = recorded.low[rows], recorded.high[rows], recorded.values[rows]
    left, right = recorded.left.rows(rows), recorded.right.rows(rows)
    left, right = (
        _checked_limits(table, censoring, side, values, low == high, kept) for side in (left, right)
    )
    if not (low == high).any() or ((low < high) & ~left.censored & ~right.censored).any():
        response = Response.between(low, high)  # such data have no limits of their own
        _refuse_if_blank(table, censoring, response, kept)
        return response
    lower, lower_known = _completed_limits(left, values)
    upper, upper_known = _completed_limits(right, values)
    return Response(low, high, lower, upper, np.ones(len(low)), lower_known and upper_known)


def _refuse_if_blank(table: Table, censoring: Censoring, response: Response, kept: Flags) -> None:
    """Raise an error if every row is censored, unless on both sides and at several limits."""
    if response.bounded.any():
        return
    if not (response.censored_on_both_sides and len(np.unique(response.values)) > 2):
        first, last = table.rows[kept][[0, -1]]
        cause = (
            f"{table.source}, rows {first} to {last}, column '{censoring.response}': all responses "
            "are censored, so there is nothing to fit"
        )
        raise InputError(about(censoring.response, "all-censored", cause))


def _checked_limits(
    table: Table,
    censoring: Censoring,
    side: SideLimits,
    values: Floats,
    measured: Flags,
    kept: Flags,
) -> SideLimits:
    """Return one side's censoring limits, or raise an error if an uncensored value is beyond one.

    If a few are, and an indicator column says they were measured, warn and remove their limits.
    """
    if not (beyond := side.beyond(values) & measured).any():
        return side
    first, count = int(beyond.argmax()), int(beyond.sum())
    index = int(np.flatnonzero(kept)[first])
    flag = censoring.flag or (censoring.below if side.side == "left" else censoring.above)
    if flag and count <= MOST_BEYOND * measured.sum():
        text = (
            f"in {counted(count, 'row')}, from row {table.rows[index]}, '{censoring.response}' is "
            f"{side.word} its limit but '{flag.column}' does not mark it as censored. "
        ) + Message("They are taken as measured; {option.clip} would censor them at the limit.")
        rows = table.rows[kept][beyond]
        table.messages.warn(about(censoring.response, "measured-beyond-limit", text, rows))
        return replace(side, limits=np.where(beyond, np.nan, side.limits))
    advice = Message("To censor them at the limit, give {option.clip}. ")
    advice += Message("Otherwise check the limit and {option.side}")
    if flag:
        advice += "; with no limit given, each censored row's response is its limit"
    else:
        advice += Message("; if a column marks the censored rows, name it with {option.censored}")
    raise table.fault(
        index,
        censoring.response,
        f"{values[first]:.15g} is {side.word} its limit, {side.limits[first]:.15g}, which "
        f"{side.side}-censoring rules out ({count:,} such rows). " + advice,
    )


def _completed_limits(side: SideLimits, values: Floats) -> tuple[Floats, bool]:
    """Fill in missing limits with the lowest lower, or highest upper, limit of any row.

    Return the limits, and whether they can be trusted as each row's true limit.
    """
    absent = np.isnan(side.limits)
    if not absent.any():
        return np.ascontiguousarray(side.limits), not side.is_only_a_bound
    if not side.censored.any():
        return side.filled(values, None), True
    least, most = np.nanmin(side.limits), np.nanmax(side.limits)
    limits = side.filled(values, least if side.side == "left" else most)
    return limits, bool(least == most and np.isfinite(limits).all())


def logged(table: Table, censoring: Censoring, response: Response, kept: Flags) -> Response:
    """Return the response and its limits on the log scale, or refuse a value of 0 or less.

    A lower limit of 0 or less, at which no row is censored, becomes no limit.
    """
    least = np.where(response.below, response.high, response.low)
    if (wrong := least <= 0).any():
        first = int(wrong.argmax())
        cause = Message("{log} needs a positive value, ", log=Option(log=True))
        cause += f"not {least[first]:g} ({counted(int(wrong.sum()), 'such row')})"
        if response.censored[first] and not censoring.between:
            cause += Message(
                ". If it stands for a value below a limit, give that limit and {option.censored}"
            )
        raise table.fault(int(np.flatnonzero(kept)[first]), censoring.outcomes[0], cause)
    return log_of(response)


def log_of(response: Response) -> Response:
    """Take the log of a response's bounds and limits. One that is 0 or less becomes −inf."""
    with np.errstate(divide="ignore"):
        low, high, lower, upper = (
            np.log(np.maximum(part, 0))
            for part in (response.low, response.high, response.lower, response.upper)
        )
    return replace(response, low=low, high=high, lower=lower, upper=upper)
