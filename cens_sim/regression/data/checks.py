"""Noticing where the data contradict the options.

Examples are a censoring indicator (a flag) that was not named, rows that seem to be censored on the
other side, and a predictor that copies the response. Each check must stay silent on ordinary data.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from cens_sim.errors import InputError
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response
from cens_sim.regression.data.censoring import Censoring, Recorded
from cens_sim.regression.data.design import Predictor
from cens_sim.regression.data.flags import MOST_MARKS, YES, Flag, marks_of
from cens_sim.regression.data.terms import ColumnTerms, FormulaTerms
from cens_sim.tables.spelling import Kind, canonical, spell
from cens_sim.tables.table import Column, NumberColumn, Table

ENOUGH_ROWS = 5  # with fewer censored or measured rows, a pattern may be chance
ALL_BUT = 0.97  # the share of rows that a predictor's pattern must hold in
SAMPLE = 2000  # censored rows, and as many measured ones, are enough to show such a pattern
BLOCK = 500  # predictors are checked this many at a time

_FLAG_NAME = re.compile(
    r"(?i:.*(censor|(non|not|un).?detect).*|(.*[\W_])?(cens?|cnsr|nd|bdl|blq|bql|bloq)"
    r"([\W_].*)?)|.*[a-z\d](ND|BDL|BLQ)|.*Cens?"
)
_SUFFIX = r"([\W_]?(flag|flg|ind|indicator|yn|code))?"
_EVENT_NAME = re.compile(rf"(?i)(.*[\W_])?(event|status|dead|death|died|fail\w*){_SUFFIX}")
_DETECT_NAME = re.compile(rf"(?i)(.*[\W_]|is)?(detect(ed|ion)?|quantified){_SUFFIX}")
_NON_DETECT_NAME = re.compile(r"(?i).*(detect|nd$|bdl|blq|bql|lo[dq]|left|below|less).*")
_DURATION_NAME = re.compile(
    r"(?i).*(time|durat|surviv|follow|tenure|spell|lifespan|latency).*"
    r"|(.*[\W_])?(days?|weeks?|months?|years?|yrs|hours?|cycles|age|os|pfs|dfs|tte|los)([\W_].*)?"
)


def check_flags(
    table: Table, censoring: Censoring, recorded: Recorded, others: Sequence[str], is_stated: bool
) -> None:
    """Check that the options say which rows are censored, and that the data agree.

    Warn, or raise an error, if one of the `others` columns looks like a censoring indicator that
    marks different rows.
    """
    if censoring.flag:
        _check_sense(table, censoring.flag)
    if censoring.flags or censoring.between:
        return
    flags = [
        (column, marked)
        for name in others
        if (marked := _as_flag(column := table.columns[name])) is not None
    ]
    if censoring.lower is None and censoring.upper is None and not recorded.censored.any():
        named = [c.name for c, _ in flags if _is_named_as_event(c.name) or _is_named_as_flag(c)]
        guess = f", perhaps {_option_for(named[0])}" if named else " with --censored or --event"
        if named or not is_stated:
            raise table.error(
                f"no value of '{censoring.response}' is written like <0.05, so give --limit, or "
                f"name the column that says which rows are censored{guess}"
            )
    for column, marked in flags:
        if 0 < np.count_nonzero(marked) < len(marked):
            _check_unnamed_flag(table, column, marked, recorded)


def _as_flag(column: Column) -> Flags | None:
    """Return the rows that a column would mark as censored, or None if it is no indicator."""
    if isinstance(column, NumberColumn):
        numbers = column.stored
        if numbers[0] not in (0, 1) and not np.isnan(numbers[0]):  # which settles most columns
            return None
        marked = numbers == 1
        return marked if (marked | (numbers == 0) | column.missing).all() else None
    flag = Flag(column.name)
    if not column.missing[0] and flag.means_censored(column.cell(0)) is None:
        return None
    codes, texts = column.factorised
    if len(texts) > MOST_MARKS:
        return None
    meanings = list(map(flag.means_censored, texts))
    if (np.array([meaning is None for meaning in meanings])[codes] & ~column.missing).any():
        return None
    return np.array([bool(meaning) for meaning in meanings])[codes]


def _check_unnamed_flag(table: Table, column: Column, marked: Flags, recorded: Recorded) -> None:
    """Warn, or raise an error, if a column looks like a censoring indicator that was overlooked.

    That is if its `marked` rows are mostly, but not exactly, those that are taken as censored.
    """
    name, censored = column.name, recorded.censored
    is_event, is_named = _is_named_as_event(name), _is_named_as_flag(column)
    if is_event:
        marked = ~marked
        # A status may have nothing to do with censoring, so its name alone counts for little.
        side = recorded.left if is_named_as_detect(name) else recorded.right
        is_named = bool(side.censored.any() and marked[censored].all())
    count, expected, shared = (
        int(np.count_nonzero(rows)) for rows in (marked, censored, marked & censored)
    )
    if count == expected == shared or shared < 0.85 * min(count, expected):
        return
    # Ties count only if its name or a censored row backs them, or many a dummy would be suspect.
    is_piled = (is_named or expected > 0) and shared >= 0.85 * expected
    is_piled = is_piled and _are_piled(recorded.values, marked, censored)
    message = (
        f"'{name}' looks like a flag that marks {count:,} rows as censored, but {expected:,} are "
        f"taken to be. If it is, give {_option_for(name)}; if not, --exclude '{name}'"
    )
    if is_named and is_piled and not is_event:
        raise table.error(message)
    if is_named or is_piled:
        table.messages.warn(f"{message}.")


def _are_piled(y: Floats, marked: Flags, censored: Flags) -> bool:
    """Say whether the rows that are `marked` but not `censored` have y tied at a few values.

    That suggests censoring limits, provided that the other rows seldom have those values.
    """
    extra, rest = y[marked & ~censored & ~np.isnan(y)], y[~marked & ~censored]
    piles = np.unique(extra)
    if len(extra) < max(ENOUGH_ROWS, 3 * len(piles)) or len(np.unique(rest)) <= 3 * len(piles):
        return False
    return bool(np.isin(rest, piles).mean() < 0.5)


def _check_sense(table: Table, flag: Flag) -> None:
    """Warn if a censoring indicator's name suggests that it is being read the wrong way."""
    name = flag.column
    opposite = _FLAG_NAME.fullmatch(name) if flag.is_event else _is_named_as_event(name)
    is_unclear = re.search("status|(non|not|un).?cens", name.casefold())
    if not opposite or flag.marks is not None or is_unclear:
        return
    if any(canonical(text) in YES for text in marks_of(table.columns[name])[1]):
        meaning = "not censored" if flag.is_event else "censored"
        advice = f"--censored '{name}'" if flag.is_event else f"--event '{name}'"
        table.messages.warn(
            f"{flag.option} takes the rows where '{name}' is true as {meaning}, but its name "
            f"suggests the opposite. If so, give {advice} and the --side."
        )


def is_named_as_detect(name: str) -> bool:
    """Say whether an indicator column's name suggests that "yes" means detected."""
    return bool(_DETECT_NAME.fullmatch(name) and not _FLAG_NAME.fullmatch(name))


def _is_named_as_event(name: str) -> bool:
    is_event = _EVENT_NAME.fullmatch(name) and not _FLAG_NAME.fullmatch(name)
    return bool(is_event) or is_named_as_detect(name)


def _is_named_as_flag(column: Column) -> bool:
    has_signs = not column.is_numeric and column.where(Kind.MARKED).any()
    return bool(has_signs or _FLAG_NAME.fullmatch(column.name))


def _option_for(name: str) -> str:
    """Return the command-line option that would make this column the censoring indicator."""
    if is_named_as_detect(name):
        return f"--event '{name}' --side left"
    return f"{'--event' if _is_named_as_event(name) else '--censored'} '{name}'"


def check_response(
    table: Table, censoring: Censoring, response: Response, kept: Flags, *, side_is_given: bool
) -> None:
    """Refuse a response that is all censored, and warn if its side or limits look wrong."""
    has_both_sides = response.censored_on_both_sides
    if not response.bounded.any() and not (has_both_sides and len(np.unique(response.values)) > 2):
        first, last = table.rows[kept][[0, -1]]
        raise InputError(
            f"{table.source}, rows {first} to {last}, column '{censoring.response}': all responses "
            "are censored, so there is nothing to fit"
        )
    if censoring.between or response.interval.any() or not response.measured.any():
        return
    warning = None
    if censoring.flag and response.side != "both" and response.censored.any():
        is_proved = _data_prove_the_side(table, censoring, response, kept)
        side_is_given |= is_proved or _shows_its_side(table.columns[censoring.flag.column])
        side_is_given |= _shows_its_side(table.columns[censoring.response])
        warning = _both_extremes(table, censoring.flag, response, kept, side_is_given)
        if not (warning or is_proved):
            warning = _other_side(censoring, censoring.flag, response, side_is_given)
    warnings = [warning] if warning else list(_misplaced_limits(censoring, response))
    for warning in warnings:
        table.messages.warn(warning)
    if not warnings and not response.censored.any():
        table.messages.note("No row is censored.")


def _both_extremes(
    table: Table, flag: Flag, response: Response, kept: Flags, side_is_given: bool
) -> str | None:
    """Return a warning if rows taken as censored on one side lie at both extremes of y."""
    y, censored = response.values, response.censored
    least, most = np.quantile(y[~censored], [0.02, 0.98])
    low, high = censored & (y <= least), censored & (y >= most)
    is_split = low.any() and high.any() and (low | high).sum() >= 0.9 * censored.sum()
    if not is_split or (~censored).sum() < 2 * ENOUGH_ROWS or least == most:
        return None
    codes, texts = marks_of(table.columns[flag.column])
    low_marks, high_marks = (
        {texts[code] for code in np.unique(codes[kept][rows])} for rows in (low, high)
    )
    if low_marks.isdisjoint(high_marks):
        advice = " ".join(
            f"--{side} '{flag.column}={','.join(sorted(marks))}'"
            for side, marks in (("below", low_marks), ("above", high_marks))
        )
    elif side_is_given or min(low.sum(), high.sum()) < 3:
        return None
    elif response.side == "left" and y[high].min() > 2 * most - least:
        return None  # far above every measurement, this is an older method's detection limit
    else:
        advice = "--lower and --upper, or --below and --above"
    return (
        f"the rows that '{flag.column}' marks are all taken as {response.side}-censored, but "
        f"{low.sum():,} are among the lowest values and {high.sum():,} among the highest. If there "
        f"are two limits, give {advice}."
    )


def _shows_its_side(column: Column) -> bool:
    """Say whether a column has cells like <0.05 or ND, which show the side of censoring."""
    return bool(column.where(Kind.MARKED).any())


def _data_prove_the_side(
    table: Table, censoring: Censoring, response: Response, kept: Flags
) -> bool:
    """Say whether the side of censoring is certain, wherever the censored rows lie among the rest.

    It is if most of them are written like <5 or ND, or if most measured values are strictly inside
    a limit of their own. That matters where limits vary widely, as with diluted samples, since the
    non-detects are then the rows with the highest limits.
    """
    signs = [table.columns[name].where(Kind.MARKED)[kept] for name in censoring.outcomes]
    if np.logical_or.reduce(signs)[response.censored].mean() > 0.5:
        return True
    given = censoring.lower if response.side == "left" else censoring.upper
    if not isinstance(given, str):
        return False
    limits, y = table.numbers_among_words(given)[kept], response.values
    inside = y > limits if response.side == "left" else y < limits
    return bool(inside[response.measured].mean() > 0.5)


def _other_side(
    censoring: Censoring, flag: Flag, response: Response, side_is_given: bool
) -> str | None:
    """Return a warning if the censored rows look right- and not left-censored, or the reverse.

    Non-detects share a few limits that lie low among the values. Follow-up times each end at a time
    of their own, anywhere among the others.
    """
    measured, limits = response.values[response.measured], response.values[response.censored]
    side, other = ("left", "right") if response.side == "left" else ("right", "left")
    taken = f"the rows that '{flag.column}' marks are taken as {side}-censored"
    limit = np.median(limits)
    beyond = np.mean(measured < limit if side == "left" else measured > limit)
    if beyond > 0.9 and min(len(measured), len(limits)) >= ENOUGH_ROWS:
        word = "above" if side == "left" else "below"
        return (
            f"{taken}, but most lie {word} {beyond:.0%} of the measured values. "
            f"Should it be --side {other}?"
        )
    has_limit = censoring.lower is not None or censoring.upper is not None  # which shows the side
    if side_is_given or has_limit or _NON_DETECT_NAME.fullmatch(flag.column):
        return None
    distinct = len(np.unique(limits))
    is_duration = bool(_DURATION_NAME.fullmatch(censoring.response))
    if side == "left":
        are_scattered = distinct > max(ENOUGH_ROWS, min(len(limits) / 4, 20))
        below_all = np.mean(measured < limits.min())  # which a laboratory would seldom report
        lie_high = (are_scattered and beyond > 0.2) or (below_all > 0.25 and len(limits) >= 10)
        if not (lie_high or (is_duration and limits.max() > measured.min())):
            return None
    elif is_duration or len(limits) < ENOUGH_ROWS * distinct or beyond <= 0.7:
        return None
    kind = "follow-up times" if side == "left" else "non-detects"
    return (
        f"{taken}, but they look like {kind}. "
        f"If they are, give --side {other}; if not, --side {side}."
    )


def _misplaced_limits(censoring: Censoring, response: Response) -> Iterator[str]:
    """Yield a warning for each end at which uncensored values pile up, as if at a limit."""
    y = response.values[response.measured]
    for word, given, sign, limits, censored in (
        ("lower", censoring.lower, 1, response.lower, response.below),
        ("upper", censoring.upper, -1, response.upper, response.above),
    ):
        end = sign * (sign * y).min()
        ties = int(np.count_nonzero(y == end))
        pile = f"{ties:,} responses equal {end:.15g}"
        if given is not None and (near := _just_inside(sign * (y - limits[response.measured]))):
            yield (
                f"{near:,} responses are next to their {word} limit but not on it, so they are "
                f"taken as measured. The {'least' if sign > 0 else 'greatest'} is {end:.15g}: "
                f"should that be --{word}?"
            )
        elif censored.any() or ties < 2 or end in limits:
            continue
        elif not response.censored.any() and (given is not None or _is_a_pile(y, ties)):
            yield f"no row is censored. {pile}: is that the limit? If so, give it as --{word}."
        elif _is_a_pile(y, ties) and (given is not None or ties >= 0.1 * len(y)):
            yield f"{pile}, and none is censored there. If that is a limit, give it as --{word}."


def _just_inside(distances: Floats) -> int:
    """Count the values that cluster just inside their limits, given their distances to them.

    The count is 0 unless a clear gap separates that cluster from the other values.
    """
    distances = distances[np.isfinite(distances) & (distances > 0)]
    if len(distances) < ENOUGH_ROWS:
        return 0
    reach = 1e-3 * np.quantile(distances, 0.95)
    near = int(np.count_nonzero(distances <= reach))
    further = int(np.count_nonzero(distances <= 10 * reach)) - near
    return near if near >= max(ENOUGH_ROWS, 0.05 * len(distances), 5 * further) else 0


def _is_a_pile(y: Floats, ties: int) -> bool:
    """Say whether `ties`, the count of one value of y, is far above that of any other value.

    It is never so if y takes only a few distinct values.
    """
    if ties < ENOUGH_ROWS:
        return False
    counts = np.sort(np.unique(y, return_counts=True)[1])
    return bool(len(counts) > 2 * ENOUGH_ROWS and ties >= 3 * counts[-2])


def check_predictors(
    table: Table, terms: ColumnTerms, written: Floats, response: Response, kept: Flags
) -> None:
    """Warn of a predictor that copies the response, its limit or its censoring indicator.

    `written` is the response in all rows as the file has it, where a non-detect may have been
    replaced by, say, half its limit.
    """
    sample = _sampled_rows(response)
    rows, response = np.flatnonzero(kept)[sample], response.rows(sample)
    for start in range(0, len(terms.predictors), BLOCK):
        predictors = terms.predictors[start : start + BLOCK]
        block = np.array([column[rows] for column in terms.values[start : start + BLOCK]])
        is_number = np.array([predictor.kind == "number" for predictor in predictors])
        is_category = np.array([predictor.kind == "category" for predictor in predictors])
        varies = np.ptp(block, axis=1) > 0
        may_be_copy = is_number & _roughly_monotone(block, response)
        is_limit = is_number & _are_limits(block, written[rows], response)
        is_flag = _have_a_value_for_one_kind(block, response.censored)
        for index in np.flatnonzero(varies & (may_be_copy | is_limit | is_flag | is_category)):
            predictor, x, name = predictors[index], block[index], predictors[index].column
            remedy = f"leave it out with --exclude '{name}'."
            if isinstance(terms, FormulaTerms):
                remedy = "leave it out of the formula."
            if may_be_copy[index] and _is_a_copy(x, response):
                sign = f"rises or falls in step with the response. If it is a copy of it, {remedy}"
            elif is_limit[index]:
                sign = f"looks like each row's limit. If it is, give --limit '{name}', or {remedy}"
            elif is_flag[index] or (is_category[index] and _levels_separate(x, response.censored)):
                sign = (
                    "all but determines which rows are censored. If it is their flag, give "
                    f"--censored '{name}={_usual_marks(predictor, x[response.censored])}'; if it "
                    f"follows from the response, {remedy}"
                )
            else:
                continue
            table.messages.warn(f"the predictor '{name}' {sign}")


def _sampled_rows(response: Response) -> Flags:
    """Flag up to `SAMPLE` censored rows and as many measured ones, evenly spaced."""
    chosen = np.zeros(len(response), bool)
    for kind in (response.censored, response.measured):
        rows = np.flatnonzero(kind)
        chosen[rows[:: len(rows) // SAMPLE + 1]] = True
    return chosen


def _usual_marks(predictor: Predictor, in_censored_rows: Floats) -> str:
    """List the values that a predictor usually has in the censored rows, as in "A,B"."""
    values, counts = np.unique(in_censored_rows, return_counts=True)
    usual = values[counts > (1 - ALL_BUT) * counts.sum()]
    if predictor.kind == "category":
        return ",".join(predictor.levels[int(index)] for index in usual)
    return ",".join(map(spell, usual)) or "A,B"


def _roughly_monotone(block: Floats, response: Response) -> Flags:
    """Flag the predictors (rows of `block`) that may be monotone in the response.

    This is a quick screen, which looks at only one observation for each value of the response.
    """
    rows = np.flatnonzero(response.bounded)
    steps = np.diff(block[:, rows[np.unique(response.values[rows], return_index=True)[1]]])
    return (steps > 0).any(axis=1) != (steps < 0).any(axis=1)


def _is_a_copy(x: Floats, response: Response) -> bool:
    """Say whether x is a monotone function of the recorded response.

    A strong cause may be monotone in the measured values too, but it varies among the rows that are
    censored at one limit.
    """
    y, measured, censored = response.values, response.measured, response.censored
    if not _is_monotone(x[measured], y[measured]):
        return False
    distinct = len(np.unique(x[measured]))
    if distinct < max(2 * ENOUGH_ROWS, min(len(np.unique(y[measured])) / 4, 30)):
        return False
    limits = len(np.unique(y[censored]))
    if limits < censored.sum() / 2:
        return np.unique([y[censored], x[censored]], axis=1).shape[1] == limits
    # With no rows at one limit to compare, a straight line may be a cause with no noise.
    is_straight = abs(np.corrcoef(x[measured], y[measured])[0, 1]) > 1 - 1e-6
    return _is_monotone(x, y) and (censored.sum() >= ENOUGH_ROWS or not is_straight)


def _is_monotone(x: Floats, y: Floats) -> bool:
    return any((np.diff(z[np.lexsort((z, y))]) >= 0).all() for z in (x, -x))


def _are_limits(block: Floats, written: Floats, response: Response) -> Flags:
    """Flag the predictors (rows of `block`) that look like a column of censoring limits.

    Such a predictor varies, and in the censored observations it equals the response or is
    proportional to `written`, the response as the file has it.
    """
    y, censored = response.values, response.below | response.above
    on = np.abs(block - y) <= 1e-6 * np.abs(y)
    inside = block < y if response.side == "left" else block > y
    bounds = (on.sum(axis=1) >= ENOUGH_ROWS) & on[:, censored].all(axis=1)
    bounds &= ((on | inside).mean(axis=1) >= ALL_BUT) & (_ranges_within(block, on) > 0)
    if censored.any() and not y[censored].any():  # then it may be a part of a total that is 0
        bounds[:] = False

    block, written = block[:, censored], written[censored]
    if len(written) < ENOUGH_ROWS or not written.all():
        return bounds
    with np.errstate(all="ignore"):
        shares = written / block
        usual = _medians(shares)
        agree = np.abs(shares - usual) <= 0.01 * np.abs(usual)
    size = np.abs(block).max(axis=1, where=agree, initial=0)
    in_proportion = block.all(axis=1) & (agree.mean(axis=1) > 0.9)
    return bounds | (in_proportion & (_ranges_within(block, agree) > 0.1 * size))


def _have_a_value_for_one_kind(block: Floats, censored: Flags) -> Flags:
    """Flag the predictors (rows of `block`) that in effect indicate censoring.

    Such a predictor has one value in nearly all the censored observations and hardly any others, or
    the reverse.
    """
    found = np.zeros(len(block), bool)
    if min(censored.sum(), (~censored).sum()) >= ENOUGH_ROWS:
        for rows in (censored, ~censored):
            is_usual = block == _medians(block[:, rows])
            found |= is_usual[:, rows].mean(axis=1) - is_usual[:, ~rows].mean(axis=1) >= ALL_BUT
    return found


def _levels_separate(x: Floats, censored: Flags) -> bool:
    """Say whether the category x all but determines which rows are censored."""
    levels, codes = np.unique(x, return_inverse=True)
    if min(censored.sum(), (~censored).sum()) < ENOUGH_ROWS or len(levels) > min(10, len(x) / 10):
        return False
    shares = [
        np.bincount(codes[rows], minlength=len(levels)) / rows.sum()
        for rows in (censored, ~censored)
    ]
    return bool(np.minimum(*shares).sum() <= 1 - ALL_BUT)


def _medians(block: Floats) -> Floats:
    """Return the middle value of each row of `block`, as a column."""
    return np.sort(block, axis=1)[:, [block.shape[1] // 2]]


def _ranges_within(block: Floats, chosen: Flags) -> Floats:
    """Return, for each row of `block`, the greatest less the least of its `chosen` values."""
    most = block.max(axis=1, where=chosen, initial=-np.inf)
    return most - block.min(axis=1, where=chosen, initial=np.inf)
