"""Which columns serve as predictors by default, and whether each holds numbers, dates or levels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from cens_sim.messages import Message, Option
from cens_sim.regression.data.design import Predictor
from cens_sim.regression.data.flags import NO, YES
from cens_sim.regression.data.notes import about
from cens_sim.tables.dates import holds_dates, read_dates
from cens_sim.tables.spelling import DECIMAL, Kind, canonical, fold, is_number, tidy
from cens_sim.tables.table import Column, NumberColumn, Table
from cens_sim.wording import quoted

FEW_LEVELS = 10  # a column with no more values than this has too few to be an identifier
FEW_ROWS = 5  # in a shorter file, any column may happen to count the rows or to have no repeats
LEAST_DATE = 1e7  # a number is a date only if it is like 20240201
MOST_DUMMY_CELLS = 10_000_000  # a column's dummies are held in full, which limits its categories
LEVELS_ALWAYS, LEVELS_EVER = 100, 2_000  # the least and the greatest of those limits

# Why a column may be left out of the default predictors, by the code of the message that says so.
_SKIPPED = {
    "empty-column": "it is empty",
    "identifier-name": "its name suggests an identifier",
    "row-numbers": "it numbers the rows, like an identifier",
    "identifier-numbers": "its name and its whole numbers suggest an identifier",
    "repeated-identifier": "its name and its whole numbers suggest an identifier",
    "identifier-text": "most rows have a value of their own, like an identifier",
    "unclear-dates": "its dates may have the day or the month first; write them like 2024-02-01",
}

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
LABEL_NAME = re.compile(
    rf"({_SUBJECTS})({_NUMBER})?|({_PLACES}|id){_NUMBER}|seqn|post(al)?[ _.-]?code", re.IGNORECASE
)
_NO_HEADER = re.compile(r"column \d+")
_WITH_UNIT = re.compile(r"[-+(]?\W{0,2}\s?[-+]?\d[\d., ]*\D{1,8}|[-+]?[^\w\s]\s?[-+]?\d[\d., ]*")
_ALLELES = re.compile(r"(([a-z]\d?)[/|]?\2[ /]?)+")  # aa, a/a or aabb, once the case is folded


def default_predictors(
    table: Table, others: Sequence[str], categorical: Collection[str]
) -> list[str]:
    """Return the columns that serve as predictors when none is named, and say why others do not."""
    if len(others) == 1 and others[0] not in categorical and table.columns[others[0]].is_numeric:
        return list(others)  # the only candidate is surely meant
    return [name for name in others if name in categorical or _is_predictor(table, name)]


def _is_predictor(table: Table, name: str) -> bool:
    """Decide whether a column is a predictor by default, and tell the user if it is not."""
    kind = _reason_to_skip(table, name)
    if kind is None:
        return True
    cause = Message(
        "'{name}' is left out: {reason}.", code=kind, terms=[name], name=name, reason=_SKIPPED[kind]
    )
    if kind == "repeated-identifier":
        advice = Message(
            " If rows that share one belong together, give {cluster}; if it is an amount, "
            "{option.predictors} can name it.",
            cluster=Option(cluster=name),
        )
        table.messages.warn(cause + advice)
    else:
        table.messages.note(cause + Message(" {option.predictors} can name it."))
    return False


def _reason_to_skip(table: Table, name: str) -> str | None:
    """Return the key in `_SKIPPED` of why a column is no predictor, or None if it may be one."""
    column, rows = table.use(name), len(table.rows)
    if np.count_nonzero(column.missing) == rows:
        return "empty-column"
    if _IDENTIFIER.fullmatch(name):
        return "identifier-name"
    if column.is_numeric:
        if _numbers_the_rows(column):
            return "row-numbers"
        if LABEL_NAME.fullmatch(name) and (codes := count_codes(column)) > FEW_LEVELS:
            return "identifier-numbers" if codes == rows else "repeated-identifier"
        return None
    if holds_dates(column):
        dates = read_dates(column)
        return "unclear-dates" if dates.is_day_first is None and dates.in_doubt.any() else None
    distinct = len(column.distinct(~column.missing))
    is_unique = distinct == rows >= FEW_ROWS or distinct > max(FEW_LEVELS, rows / 2)
    return "identifier-text" if is_unique and not _with_units(column) else None


def count_codes(column: Column) -> int:
    """Return how many different values a column has if all are whole numbers, and otherwise 0."""
    if not column.is_numeric:
        return 0
    numbers = np.unique(column.parse(".")[~column.missing])
    return len(numbers) if (numbers == np.round(numbers)).all() else 0


def is_written_with_decimals(column: Column) -> bool:
    """Say whether a column of text has a decimal mark. That is far quicker than parsing it."""
    return column.stored is None and any(map(column.evidence_for, DECIMAL))


def _numbers_the_rows(column: Column) -> bool:
    """Say whether a column counts from 0 or 1, or has no header and no whole number twice."""
    if len(column) < FEW_ROWS or is_written_with_decimals(column):
        return False
    if _NO_HEADER.fullmatch(column.name):
        return count_codes(column) == len(column)
    numbers = column.parse(".")
    spans_the_rows = numbers[0] in (0, 1) and numbers[-1] - numbers[0] == len(numbers) - 1
    return bool(spans_the_rows and (np.diff(numbers) == 1).all())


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
        cause = Message(
            "{text!r} looks like a number with a unit; remove the units, or give "
            "{option.categorical}",
            text=text,
        )
        raise table.fault(column.cells().index(text), name, cause)
    return Predictor(name, "category", _levels(table, column, is_declared))


def as_number(table: Table, name: str) -> Predictor:
    """Read a column as numbers, or as years if it holds dates."""
    column = table.use(name)
    is_small = isinstance(column, NumberColumn) and not np.count_nonzero(column.stored > LEAST_DATE)
    if is_small or not holds_dates(column):
        return Predictor(name)
    note = f"'{name}' is a date, and counts in years since 1970."
    table.messages.note(about(name, "date-as-trend", note))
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
    """Return the most categories that a column may have."""
    return max(LEVELS_ALWAYS, min(LEVELS_EVER, MOST_DUMMY_CELLS // rows))


def _levels(table: Table, column: Column, is_declared: bool) -> tuple[str, ...]:
    """Return a column's categories, in the source's own order or else in alphabetical order."""
    name, (codes, texts) = column.name, column.factorised
    blanks = set(column.distinct(column.missing))
    if is_declared and not column.is_numeric:  # NA may be North America, and - the opposite of +
        for text in sorted(blanks - {"", *column.missing_codes}):
            blanks.remove(text)
            note = f"In '{name}', {text!r} is taken as a category; only an empty cell is missing."
            table.messages.note(about(name, "missing-as-category", note))
    by_count = np.argsort(-np.bincount(codes, minlength=len(texts)), kind="stable")
    texts = [texts[code] for code in by_count if texts[code] not in blanks]
    levels = set(merge_spellings(table, column, texts, is_declared).values())
    if len(levels) > (most := most_levels(len(table.rows))):
        cause = (
            f"'{name}' has {len(levels):,} categories, and the limit for {len(table.rows):,} rows "
            f"is {most:,}."
        )
        raise table.error(cause + Message(" Merge some, or leave it out with {option.exclude}"))
    declared = [level for level in dict.fromkeys(map(tidy, column.levels)) if level in levels]
    return *declared, *sorted(levels - set(declared), key=lambda text: (text.casefold(), text))


def merge_spellings(
    table: Table, column: Column, texts: Sequence[str], is_declared: bool = False
) -> dict[str, str]:
    """Map each text to the first that means the same.

    Spacing never matters. Case is ignored if the column only has the likes of `North` and `north`,
    and it is kept if it may carry meaning, as in the genotypes `AA`, `Aa` and `aa`.
    """
    name = column.name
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
            table.messages.note(about(name, "case-kept", f"In '{name}', {kept_apart}."))
        else:
            warning = f"in '{name}', {kept_apart}. If they are one, spell them alike."
            table.messages.warn(about(name, "case-kept", warning))
        merged = {text: tidy(text) for text in texts}
    else:
        merged = {text: next(iter(groups[fold(text)].values())) for text in texts}
    if len(set(merged.values())) < len(texts):
        what = "spacing" if len(set(merged.values())) > len(groups) else "case or spacing"
        note = f"In '{name}', values that differ only in {what} are taken as one."
        table.messages.note(about(name, "spellings-merged", note))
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
