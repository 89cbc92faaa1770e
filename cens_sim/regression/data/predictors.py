"""Which columns serve as predictors by default, and whether each holds numbers, dates or levels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from cens_sim.regression.data.design import Predictor
from cens_sim.regression.data.flags import NO, YES
from cens_sim.tables.dates import holds_dates, read_dates
from cens_sim.tables.spelling import DECIMAL, Kind, canonical, fold, is_number, tidy
from cens_sim.tables.table import LARGEST, Column, NumberColumn, Table
from cens_sim.wording import quoted

FEW_LEVELS = 10  # a column with no more values than this has too few to be an identifier

_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|uuid|identifier)|row ?(names?)?|unnamed: \d+)|.*[a-z]I[Dd]"
)
# Names of whole numbers that label a subject or a place. A bare `school` or `hospital` may also
# count years or stays, so those of the second kind need a word such as `no` after them.
_SUBJECTS = (
    "patient|pat|subject|subj|participant|respondent|individual|animal|mouse|rat|specimen|sample|"
    "record|obs|observation|well|station|site|plot|cent(er|re)|clinic|cluster|batch|zip|fips"
)
_PLACES = "case|person|pt|p|usubj|hh|household|family|firm|school|hospital|county|lab|serial|unit"
_NUMBER = r"[ _.-]?(id|no|nr|num|number|code|key|#)\.?"
_LABEL = re.compile(
    rf"({_SUBJECTS})({_NUMBER})?|({_PLACES}|id){_NUMBER}|seqn|post(al)?[ _.-]?code", re.IGNORECASE
)
_NO_HEADER = re.compile(r"column \d+")
_TIME = re.compile(r"year|yr|month|week|day|hour|time|age|period|wave|visit|^t$", re.IGNORECASE)
_SURVEY_WEIGHT = re.compile(
    r"(p|sampl(e|ing)|samp|survey|svy|design)[ _.-]?(wt|wgt)|(p|sampling|survey|svy)[ _.-]?weights?"
    r"|wt(int|mec)\w+|(per|hh|final)wt",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[-+(]?\W{0,2}\s?[-+]?\d[\d., ]*\D{1,8}|[-+]?[^\w\s]\s?[-+]?\d[\d., ]*")
_ALLELES = re.compile(r"(([a-z]\d?)[/|]?\2[ /]?)+")  # aa, a/a or aabb, once the case is folded


def default_predictors(
    table: Table, others: Sequence[str], categorical: Collection[str]
) -> list[str]:
    """Return the columns that serve as predictors when none is named, and say why others do not."""
    if len(others) == 1 and others[0] not in categorical and table.columns[others[0]].is_numeric:
        _warn_if_not_an_amount(table, others[0])
        return list(others)  # the only candidate is surely meant
    return [name for name in others if name in categorical or _is_predictor(table, name)]


def _is_predictor(table: Table, name: str) -> bool:
    """Decide whether a column is a predictor by default, and tell the user if it is not."""
    if reason := _reason_to_skip(table, name):
        table.messages.note(f"'{name}' is left out: {reason}. --predictors can name it.")
        return False
    distinct = _count_codes(table.columns[name]) if _LABEL.fullmatch(name) else 0
    if distinct <= FEW_LEVELS:
        _warn_if_not_an_amount(table, name)
        return True
    left_out = f"'{name}' is left out: its name and its whole numbers suggest an identifier."
    if distinct == len(table.rows):
        table.messages.note(f"{left_out} --predictors can name it.")
    else:
        table.messages.warn(
            f"{left_out} If rows that share one belong together, give --cluster '{name}'; "
            "if it is an amount, --predictors can name it."
        )
    return False


def _reason_to_skip(table: Table, name: str) -> str | None:
    """Return why a column is plainly no predictor, or None if it may be one."""
    column, rows = table.use(name), len(table.rows)
    if np.count_nonzero(column.missing) == rows:
        return "it is empty"
    if _IDENTIFIER.fullmatch(name):
        return "its name suggests an identifier"
    if column.is_numeric:
        return "it numbers the rows, like an identifier" if _numbers_the_rows(column) else None
    if holds_dates(column):
        dates = read_dates(column)
        if dates.is_day_first is None and dates.in_doubt.any():
            return "its dates may have the day or the month first; write them like 2024-02-01"
        return None
    distinct = len(column.distinct(~column.missing))
    if (distinct == rows > 4 or distinct > max(FEW_LEVELS, rows / 2)) and not _with_units(column):
        return "most rows have a value of their own, like an identifier"
    return None


def _count_codes(column: Column) -> int:
    """Return how many different values a column has if all are whole numbers, and otherwise 0."""
    if not column.is_numeric:
        return 0
    numbers = np.unique(column.parse(".")[~column.missing])
    return len(numbers) if (numbers == np.round(numbers)).all() else 0


def _is_written_with_decimals(column: Column) -> bool:
    """Say whether a column of text has a decimal mark. That is far quicker than parsing it."""
    return column.stored is None and any(map(column.evidence_for, DECIMAL))


def _numbers_the_rows(column: Column) -> bool:
    """Say whether a column counts from 0 or 1, or has no header and no whole number twice."""
    if len(column) < 5 or _is_written_with_decimals(column):
        return False
    if _NO_HEADER.fullmatch(column.name):
        return _count_codes(column) == len(column)
    numbers = column.parse(".")
    spans_the_rows = numbers[0] in (0, 1) and numbers[-1] - numbers[0] == len(numbers) - 1
    return bool(spans_the_rows and (np.diff(numbers) == 1).all())


def _warn_if_not_an_amount(table: Table, name: str) -> None:
    """Warn if a numeric predictor looks like survey weights or the labels of groups."""
    if not (column := table.columns[name]).is_numeric:
        return
    if _SURVEY_WEIGHT.fullmatch(name):
        table.messages.warn(
            f"'{name}' is fitted as a predictor, but its name suggests survey weights. If so, give "
            f"--sampling-weights '{name}'."
        )
    elif _count_codes(column) > 2 if _LABEL.fullmatch(name) else _numbers_groups(column):
        table.messages.warn(
            f"'{name}' is fitted as an amount, but its numbers may only label groups of rows. If "
            f"so, give --cluster '{name}' or --categorical '{name}'; if not, name the --predictors."
        )


def _numbers_groups(column: Column) -> bool:
    """Say whether a column's numbers look like labels: very long, or 101, 101, 102, 102, …."""
    if _is_written_with_decimals(column):
        return False
    numbers = column.parse(".")
    first, last = float(numbers[0]), float(numbers[-1])
    if 2**53 <= first < LARGEST:
        return bool(np.nanmax(np.abs(numbers - first)) < 1e-6 * first)
    starts_a_count = (first % 100 == 1 and not 1800 < first < 2100) or first > 9999
    if not (starts_a_count and last - first > FEW_LEVELS) or _TIME.search(column.name):
        return False
    steps = np.diff(numbers)
    in_runs = (steps >= 0).all() and (steps <= 1).mean() > 0.9 and (steps == 0).mean() > 0.4
    return bool(in_runs and _count_codes(column) and not holds_dates(column))


def _with_units(column: Column) -> str | None:
    """Return one of a column's cells if most of them are like `12 mg` or `$3`."""
    texts = column.distinct(~column.missing)
    with_unit = list(filter(_WITH_UNIT.fullmatch, column.distinct(column.words)))
    return with_unit[0] if FEW_LEVELS < len(texts) < 2 * len(with_unit) else None


def as_predictor(table: Table, name: str, is_declared: bool) -> Predictor:
    """Decide whether a column is a numeric, date or categorical predictor, and its levels.

    `is_declared` says that `--categorical` names it.
    """
    column = table.use(name)
    if not is_declared and (column.is_numeric or holds_dates(column)):
        return as_number(table, name)
    if not is_declared and not column.levels and (text := _with_units(column)):
        cause = f"{text!r} looks like a number with a unit; remove the units, or give --categorical"
        raise table.fault(column.cells().index(text), name, cause)
    return Predictor(name, "category", _levels(table, column, is_declared))


def as_number(table: Table, name: str) -> Predictor:
    """Read a column as numbers, or as years if it holds dates."""
    column = table.use(name)
    is_small = isinstance(column, NumberColumn) and not np.count_nonzero(column.stored > 1e7)
    if is_small or not holds_dates(column):  # a number is a date only if it is like 20240201
        return Predictor(name)
    table.messages.note(f"'{name}' is a date, and counts in years since 1970.")
    return Predictor(name, "date", day_first=read_dates(column).is_day_first)


def as_category(table: Table, name: str, is_declared: bool) -> Predictor:
    """Read a column as a formula's `C()` does. Numbers are in numerical order, as in R."""
    column = table.use(name)
    predictor = Predictor(name, "category", _levels(table, column, is_declared))
    if (
        column.levels
        or not all(map(is_number, predictor.levels))
        or column.where(Kind.MARKED).any()
    ):
        return predictor
    levels = sorted(predictor.levels, key=lambda level: float(canonical(level)))
    return replace(predictor, levels=tuple(levels))


def most_levels(rows: int) -> int:
    """Return the most categories that a column may have, as its dummies are held in full."""
    return max(100, min(2_000, 10_000_000 // rows))


def _levels(table: Table, column: Column, is_declared: bool) -> tuple[str, ...]:
    """Return a column's categories, in the source's own order or else in alphabetical order."""
    codes, texts = column.factorised
    blanks = set(column.distinct(column.missing))
    if is_declared and not column.is_numeric:  # NA may be North America, and - the opposite of +
        for text in sorted(blanks - {"", *column.missing_codes}):
            blanks.remove(text)
            table.messages.note(
                f"In '{column.name}', {text!r} is taken as a category; only an empty cell is "
                "missing."
            )
    by_count = np.argsort(-np.bincount(codes, minlength=len(texts)), kind="stable")
    texts = [texts[code] for code in by_count if texts[code] not in blanks]
    levels = set(merge_spellings(table, column, texts, is_declared).values())
    if len(levels) > (most := most_levels(len(table.rows))):
        raise table.error(
            f"'{column.name}' has {len(levels):,} categories, and the limit for "
            f"{len(table.rows):,} rows is {most:,}. Merge some, or leave it out with --exclude"
        )
    declared = [level for level in dict.fromkeys(map(tidy, column.levels)) if level in levels]
    return *declared, *sorted(levels - set(declared), key=lambda text: (text.casefold(), text))


def merge_spellings(
    table: Table, column: Column, texts: Sequence[str], is_declared: bool = False
) -> dict[str, str]:
    """Map each text to the first that means the same.

    Spacing never matters. Case is ignored if the column only has the likes of `North` and `north`,
    and it is kept if it may carry meaning, as in the genotypes `AA`, `Aa` and `aa`.
    """
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for text in texts:
        groups[fold(text)].setdefault(unicodedata.normalize("NFKC", tidy(text)), tidy(text))
    clashes = {key: list(group.values()) for key, group in groups.items() if len(group) > 1}
    is_sex = set(groups) == {"m", "f"}
    are_slips = all(is_sex or _differ_by_slips(key, group) for key, group in clashes.items())
    if clashes and (column.levels or len(groups) == 1 or not are_slips):
        example = quoted(next(iter(clashes.values())))
        kept_apart = f"values that differ only in case, such as {example}, are kept apart"
        if is_declared or column.levels or any(map(_ALLELES.fullmatch, clashes)):
            table.messages.note(f"In '{column.name}', {kept_apart}.")
        else:
            table.messages.warn(
                f"in '{column.name}', {kept_apart}. If they are one, spell them alike."
            )
        merged = {text: tidy(text) for text in texts}
    else:
        merged = {text: next(iter(groups[fold(text)].values())) for text in texts}
    if len(set(merged.values())) < len(texts):
        what = "spacing" if len(set(merged.values())) > len(groups) else "case or spacing"
        table.messages.note(
            f"In '{column.name}', values that differ only in {what} are taken as one."
        )
    return merged


def _differ_by_slips(key: str, spellings: Sequence[str]) -> bool:
    """Say whether spellings that differ in case, like North and NORTH, mean the same thing.

    `key` is their lower-case form. Genotypes such as Aa and AA do not.
    """
    is_word = key in YES | NO or (len(key) > 2 and not _ALLELES.fullmatch(key))
    is_label = any(map(str.isdigit, key)) and not _ALLELES.fullmatch(key)
    usual = key, key.upper(), key.title(), key.capitalize()
    return (is_word or is_label) and all(
        spelling in usual or spelling.islower() for spelling in spellings
    )
