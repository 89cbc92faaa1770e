"""Reading a file of published results, and matching each row to a design, estimator and measure."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cens_sim.errors import InputError, suggest
from cens_sim.messages import Message, Messages
from cens_sim.model.arrays import Floats
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.measures import TERM_METRICS, Measure, all_measures, term_measures
from cens_sim.studies.report.settings import (
    Columns,
    all_settings,
    is_same_setting,
    name_designs,
    setting_text,
    settings_named,
    varying,
)
from cens_sim.tables.read import read_table
from cens_sim.tables.spelling import fold
from cens_sim.tables.table import Table, TextColumn
from cens_sim.wording import counted, listed

# The columns, each with its other names. With these, a study's summary.csv can be read too.
COLUMN_NAMES = {
    "estimator": ("method",),
    "metric": ("measure",),
    "value": ("mean",),
    "term": (),
    "sd": (),
    "mcse": (),
    "replicates": (),
}
REQUIRED_COLUMNS = ("estimator", "metric", "value")

Meaning = TypeVar("Meaning")


@dataclass(frozen=True)
class Published:
    """One published number. What the file does not give is NaN."""

    row: int
    settings: dict[str, str | float | None]  # by the file's other columns
    estimator: str
    metric: str
    term: str
    value: float
    sd: float
    mcse: float
    replicates: float


@dataclass(frozen=True)
class PublishedTable:
    """The numbers in a file of published results, with notes on how the file was read."""

    source: str
    rows: list[Published]
    notes: list[str]

    def fault(self, row: Published, cause: str) -> InputError:
        return InputError(f"{self.source}, row {row.row}: {cause}")


class Match(NamedTuple):
    """A published number, and the design, estimator and measure that it is about."""

    published: Published
    design: int
    estimator: str
    measure: Measure


class _NotInStudyError(Exception):
    """A row names something that the study lacks. The row is left out, with a warning."""


def template_rows(study: Study) -> list[dict[str, Any]]:
    """Return the rows of a blank form for a paper's numbers, one for each of our results."""
    settings = varying(all_settings(study.designs))
    return [
        {"design": index + 1}
        | {name: values[index] for name, values in settings.items()}
        | {"estimator": estimator.name}
        | ({"term": measure.term} if study.track else {})
        | {"metric": measure.metric, "value": None, "sd": None, "replicates": None}
        for measure in all_measures(study)
        for index in range(len(study.designs))
        for estimator in study.estimators
    ]


def read_published(
    path: Path, *, sheet: str | None = None, decimal: str | None = None
) -> PublishedTable:
    """Read a table of published numbers from a data file, skipping rows with no value."""
    messages = Messages()
    table = read_table(path, "metric", sheet=sheet, decimal=decimal, messages=messages)
    names = _find_columns(table)
    given = ~table.columns[names["value"]].missing
    if not given.any():
        raise table.error(f"the column '{names['value']}' holds no numbers")
    for key in ("estimator", "metric"):
        cause = f"is empty; give the {key} in every row"
        table.refuse(names[key], given & table.use(names[key]).missing, cause)
    numbers = {
        key: _number_cells(table, names.get(key)) for key in ("value", "sd", "mcse", "replicates")
    }
    in_percent = np.array(_without_percent_signs(table, names["value"])[1])
    for key in sorted({"sd", "mcse"} & names.keys()):
        # In "95%, 0.7" the error is in percent too.
        numbers[key][in_percent & ~np.array(_without_percent_signs(table, names[key])[1])] /= 100
        table.refuse(names[key], numbers[key] < 0, "is negative")
    if "replicates" in names:
        counts = np.nan_to_num(numbers["replicates"], nan=1)
        wrong = given & ((counts < 1) | (counts % 1 > 0))
        table.refuse(names["replicates"], wrong, "is not a number of replicates")

    estimators, metrics, terms = (
        _text_cells(table, names.get(key)) for key in ("estimator", "metric", "term")
    )
    settings = {
        name: _setting_cells(table, name) for name in table.names if name not in names.values()
    }
    rows = [
        Published(
            int(table.rows[index]),
            {name: values[index] for name, values in settings.items()},
            estimators[index],
            metrics[index],
            terms[index],
            **{key: float(column[index]) for key, column in numbers.items()},
        )
        for index in np.flatnonzero(given)
    ]
    if not given.all():
        messages.note(f"Left out for having no value: row {listed(table.rows[~given])}.")
    return PublishedTable(str(path), rows, messages.notes + messages.warnings)


def _find_columns(table: Table) -> dict[str, str]:
    """Return the file's own name for each of the known columns that it has."""
    found = {
        key: table.find(spellings[0], "column")
        for key, others in COLUMN_NAMES.items()
        if (spellings := [name for name in (key, *others) if table.has(name)])
    }
    if missing := [f"'{key}'" for key in REQUIRED_COLUMNS if key not in found]:
        raise table.error(
            f"there is no column {' or '.join(missing)}, only {listed(table.names, 15)}. Give each "
            "published number a row, with its settings (or design), estimator, metric and value"
        )
    return found


def _text_cells(table: Table, name: str | None) -> list[str]:
    if name is None:
        return ["" for _ in table.rows]
    column = table.use(name)
    return ["" if gone else text for text, gone in zip(column.cells(), column.missing, strict=True)]


def _number_cells(table: Table, name: str | None) -> Floats:
    """Read a column of numbers, where 95% is 0.95. A column that is absent is all NaN."""
    if name is None:
        return np.full(len(table.rows), np.nan)
    bare, percent = _without_percent_signs(table, name)
    advice = "; give one number in a cell, and an SD in a column named sd"
    return bare.numbers(name, advice) / np.where(percent, 100, 1)


def _without_percent_signs(table: Table, name: str) -> tuple[Table, list[bool]]:
    """Return the table with % removed from a column's numbers, and which cells had one."""
    cells = table.use(name).cells()
    bare = [re.sub(r"(?<=\d)\s*%$", "", cell) for cell in cells]
    percent = [cell != rest for cell, rest in zip(cells, bare, strict=True)]
    if any(percent):
        table = replace(table, columns=table.columns | {name: TextColumn.of(name, bare)})
    return table, percent


def _setting_cells(table: Table, name: str) -> list[str | float | None]:
    """Read a column of settings: each cell as a number, as None if empty, or else as its text."""
    try:
        bare, percent = _without_percent_signs(table, name)
        numbers = (bare.numbers_among_words(name) / np.where(percent, 100, 1)).tolist()
    except InputError:  # it may be a column of comments; as text, it can match no wrong design
        return [cell or None for cell in table.columns[name].cells()]
    return [
        (text or None) if math.isnan(number) else number
        for text, number in zip(_text_cells(table, name), numbers, strict=True)
    ]


def match_rows(table: PublishedTable, study: Study) -> tuple[list[Match], list[str]]:
    """Pair each published number with the study's design, estimator and measure for it.

    Also return warnings about the numbers that match nothing and were left out.
    """
    settings = {"design": list(range(1, len(study.designs) + 1))} | all_settings(study.designs)
    columns = _setting_of_each_column(table, settings)
    ignored = [f"'{name}'" for name in table.rows[0].settings if name not in columns]
    about_ignored = f"The study has no setting {listed(ignored)}" if ignored else ""
    estimators = {estimator.name: estimator.name for estimator in study.estimators}
    matches: list[Match] = []
    left_out: dict[str, list[int]] = defaultdict(list)
    earlier: dict[tuple[Any, ...], list[Published]] = defaultdict(list)
    in_percent, shares = set(), []
    for row in table.rows:
        try:
            estimator = _look_up(row.estimator, estimators, "estimator")
            measure = _measure_of(row, study)
            designs = _matching_designs(table, row, columns, settings)
        except _NotInStudyError as cause:
            left_out[str(cause)].append(row.row)
            continue
        if apart := _settings_that_differ(designs, settings):
            cause_text = f"it could be any of {name_designs(designs)}; add a column {apart}"
            raise table.fault(row, f"{cause_text}. {about_ignored}".rstrip(". "))
        # A design that the study lists twice takes the file's first row, and then its second.
        same = earlier[tuple(designs), estimator, measure]
        if len(same) == len(designs):
            cause_text = f"row {same[-1].row} has the same settings, estimator and metric"
            raise table.fault(row, f"{cause_text}. {about_ignored}".rstrip(". "))
        if measure.is_rate and row.value > 1:  # a percentage
            row = replace(row, value=row.value / 100, sd=row.sd / 100, mcse=row.mcse / 100)
            in_percent.add(measure.metric)
        elif measure.is_rate and 0.01 < row.value < 1:
            shares.append((measure.metric, row.row))
        matches.append(Match(row, designs[len(same)], estimator, measure))
        same.append(row)

    causes = [
        f"{counted(len(rows), 'row')}, from row {rows[0]}: {cause}"
        for cause, rows in list(left_out.items())[:10]
    ]
    if not matches:
        raise InputError("\n".join([f"{table.source}: no row matches the study", *causes]))
    warnings = [f"left out {cause}" for cause in causes]
    if len(left_out) > len(causes):
        warnings.append(f"left out {len(table.rows) - len(matches)} rows in all")
    if doubtful := [row for metric, row in shares if metric in in_percent]:
        warnings.append(
            f"row {listed(doubtful)}: a rate under 1 is read as a share, although other rows are "
            "percentages; if it is one too, write it with %"
        )
    if ignored:
        warnings.append(f"ignored {listed(ignored)}: the study has no such setting")
    return matches, [Message("{text}", text=text, code="published-rows") for text in warnings]


def _setting_of_each_column(table: PublishedTable, settings: Columns) -> dict[str, str]:
    """Map a published table's columns to the simulation settings, such as n, that they name."""
    columns = {}
    for column in table.rows[0].settings:
        names = settings_named(column, settings)
        if len(names) > 1:
            cause = f"the column '{column}' could be {' or '.join(names)}; give it the whole name"
            raise InputError(f"{table.source}: {cause}")
        if names:
            columns[column] = names[0]
    return columns


def _plain_name(name: str) -> str:
    """Drop case and punctuation from a name, so that "(Intercept)" matches "intercept"."""
    return re.sub(r"[-\s_.'()‐-―]", "", fold(name))


def _look_up(word: str, meanings: Mapping[str, Meaning], noun: str) -> Meaning:
    """Return the study's estimator, metric or term that a word in a published table names.

    It is looked up in `meanings`, exactly or else ignoring case and punctuation. If it is not
    there, the error says that the study has no such `noun`.
    """
    if word not in meanings:
        word = word.removeprefix("'")  # our CSV files put this before a name such as "=a"
    if word in meanings:
        return meanings[word]
    found = {
        meaning for name, meaning in meanings.items() if _plain_name(name) == _plain_name(word)
    }
    if len(found) != 1:
        raise _NotInStudyError(f"the study has no {noun} '{word:.60}'; {suggest(word, meanings)}")
    return found.pop()


def _measure_of(row: Published, study: Study) -> Measure:
    """Return the study's measure that a published row is about."""
    of_study = {study.metric(name).heading: name for name in study.metrics}
    of_study |= {name: name for name in study.metrics}
    is_about_a_term = _plain_name(row.metric) in _plain_names(TERM_METRICS) - _plain_names(of_study)
    if not (row.term or is_about_a_term):
        return Measure(_look_up(row.metric, of_study, "metric"))
    if not study.track:
        raise _NotInStudyError(f"'{row.metric:.60}' is of a coefficient; add `track` to the config")
    if not row.term and len(study.track) > 1:
        raise _NotInStudyError(f"'{row.metric}' needs a `term`: one of {listed(study.track)}")
    term = _look_up(row.term or study.track[0], {t: t for t in study.track}, "tracked term")
    return _look_up(
        row.metric, {m.metric: m for m in term_measures(study, term)}, "metric of a term"
    )


def _plain_names(names: Iterable[str]) -> set[str]:
    return set(map(_plain_name, names))


def _matching_designs(
    table: PublishedTable, row: Published, columns: dict[str, str], settings: Columns
) -> list[int]:
    """List the numbers of the study's designs whose settings match a published table's row."""
    designs = settings["design"]
    for column, name in columns.items():
        given, values = row.settings[column], settings[name]
        if given is None and None not in values:
            raise table.fault(row, f"'{column}' is empty; give it in every row")
        designs = [number for number in designs if is_same_setting(given, values[number - 1])]
    if not designs:
        given_text = ", ".join(f"{name} = {setting_text(row.settings[name])}" for name in columns)
        raise _NotInStudyError(f"no design has {given_text}")
    return designs


def _settings_that_differ(designs: list[int], settings: Columns) -> str:
    """Name, for a message, the settings that differ between these designs, or return "" if none."""
    own = {name: [values[number - 1] for number in designs] for name, values in settings.items()}
    names = [name for name in varying(own) if name != "design"]
    return f"{listed(names, joint=', ')} or design" if names else ""
