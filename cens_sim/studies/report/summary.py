"""The summary of a study, which is one long table of results, and the tables that are cut from it.

It has a result for each design, estimator and measure. It is built one design at a time, so that
few fits are in memory.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Self

from cens_sim.messages import Message
from cens_sim.render.table import (
    COLUMN_CHARACTERS,
    Cell,
    Panel,
    PrintedColumn,
    PrintedTable,
    as_text,
)
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.diagnostics import Diagnostics
from cens_sim.studies.report.measures import (
    Measure,
    Performance,
    all_measures,
    best_of,
    measure_heading,
    metric_heading,
    metric_measures,
    performance,
    shortfall,
    term_measures,
)
from cens_sim.studies.report.settings import design_labels, estimator_heading, setting_heading
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.statistics import Statistic
from cens_sim.wording import listed, number, with_note

# A run's table leaves these measures to coefficients.csv and the report, so as to stay narrow.
UNPRINTED = ("mean", "selection_rate", "bias_eliminated_coverage", "se_error")
LIKE_SPAN = 100  # a column has one number of decimals, unless its errors differ by this factor
ROUNDING_ERROR = 1e-12  # relative; a spread that is smaller counts as none

_Text = Callable[[Performance], str]


@dataclass
class Summary:
    """The measures, statuses and diagnostics of a study.

    Attributes:
        performance: Each measure's value, by design number, estimator and measure.
        counts: The number of fits with each status, by design number and estimator.
        numbers, names: The designs' numbers, which start at 1, and the estimators' names.
    """

    study: Study
    folder: Path = Path()
    performance: dict[tuple[int, str, Measure], Performance] = field(default_factory=dict)
    counts: dict[tuple[int, str], Counter[str]] = field(default_factory=dict)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    numbers: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, results: Sequence[DesignResults], folder: Path = Path()) -> Self:
        summary = cls(results[0].study, folder)
        for one in results:
            summary.add(one)
        return summary

    def select(self, numbers: Sequence[int], names: Sequence[str]) -> Self:
        """Return the results of only these designs and estimators, in this order."""
        kept = set(product(numbers, names))
        return replace(
            self,
            performance={key: one for key, one in self.performance.items() if key[:2] in kept},
            counts={key: one for key, one in self.counts.items() if key in kept},
            numbers=list(numbers),
            names=list(names),
        )

    @property
    def designs(self) -> list[Design]:
        return [self.study.designs[number - 1] for number in self.numbers]

    def design_labels(self, only_varying: bool = False) -> list[PrintedColumn]:
        """Return the columns with which a table of the designs begins, under the user's labels."""
        key, *settings = design_labels(self.designs, only_varying)
        return [
            key._replace(cells=[Cell(str(number)) for number in self.numbers]),
            *(one._replace(name=setting_heading(self.study, one.name)) for one in settings),
        ]

    def measures(self, term: str) -> list[Measure]:
        """List a term's measures, but not the blank ones of σ or of a study with no intervals."""
        given = {measure for (*_, measure), one in self.performance.items() if one.count}
        return [
            measure
            for measure in term_measures(self.study, term)
            if measure in given
            or (self.study.intervals and term != "sigma")
            or not (measure.needs_standard_errors or measure.needs_intervals)
        ]

    def add(self, results: DesignResults) -> None:
        self.numbers.append(results.number)
        self.names = results.names
        measures = all_measures(self.study)
        for name in results.names:
            self.counts[results.number, name] = Counter(results.statuses(name).tolist())
            for measure in measures:
                found = performance(results, name, measure)
                self.performance[results.number, name, measure] = found
        self.diagnostics.add(results)

    def across(self, design: int, measure: Measure) -> dict[str, Performance]:
        """Return a measure's value for every estimator in one design."""
        return {name: self.performance[design, name, measure] for name in self.names}

    def total(self, estimator: str | None = None) -> Counter[str]:
        """Count the fits with each status. A fit that is not yet run has the status ""."""
        total: Counter[str] = Counter()
        for (_, name), counts in self.counts.items():
            if estimator in (None, name):
                total.update(counts)
        return total

    def replicates_done(self) -> str:
        """Say how many replicates are done, as in "0 to 12 of the 30 planned replicates"."""
        planned = _span(counts.total() for counts in self.counts.values())
        if not self.total()[""]:
            return "1 replicate" if planned == "1" else f"{planned} replicates"
        done = _span(counts.total() - counts[""] for counts in self.counts.values())
        return f"{done} of the {planned} planned replicates"

    def footer(self) -> str:
        """Say in a sentence how many fits were proved optimal, were cut short, or failed."""
        total = self.total()
        parts = [f"{total['optimal']:,} proved optimal"]
        if total["local"]:
            parts.append(f"{total['local']:,} local (no proof sought)")
        parts += [f"{total['budget']:,} cut short", f"{total['failed']:,} failed"]
        if total[""]:
            parts.append(f"{total['']:,} not yet run")
        return f"{total.total():,} fits: {', '.join(parts)}."

    def fixed_draws(self) -> list[str]:
        """Name what some design draws only once for all its replicates: limits or predictors."""
        shared = (one.dependence.fixed for one in self.performance.values() if one.count > 1)
        return sorted({name for names in shared for name in names})

    def caveat(self) -> str:
        """Return a warning that Monte Carlo errors are conditional on shared draws, if they are."""
        if not (fixed := " and ".join(self.fixed_draws())):
            return ""
        return (
            f"Errors and intervals are conditional on the drawn {fixed}, which a design's "
            "replicates share, so they often miss the long-run mean over new draws."
        )

    def warnings(self) -> list[Message]:
        """Return the warnings to print at the end of a run."""
        return self.diagnostics.messages(self.study, self.folder)


def _span(counts: Iterable[int]) -> str:
    """Write the range of some counts, as in "10 to 20", or the one count if all are equal."""
    least, *others = sorted(set(counts))
    return f"{least:,} to {others[-1]:,}" if others else f"{least:,}"


def printed_table(summary: Summary, width: int | None = None) -> str:
    """Return the table as `run` prints it, cut into parts if a terminal's `width` is given."""
    return as_text(study_table(summary, mark="*"), width)


def study_table(summary: Summary, mark: str) -> PrintedTable:
    """Return the study's main table of results, with its notes.

    `mark` is the word, such as "bold", by which the notes refer to the highlighting of the best
    mean.
    """
    study, labels = summary.study, summary.design_labels()
    means = [column for m in metric_measures(study) for column in metric_columns(summary, m)]
    panels = [Panel(labels, means)]
    for term in study.track:
        printed = [measure for measure in summary.measures(term) if measure.metric not in UNPRINTED]
        panels.append(long_panel(summary, printed, labels))
    notes = [*metric_notes(summary, mark), *term_notes(summary), summary.footer()]
    return PrintedTable("", panels, notes)


def paper_table(summary: Summary, measures: Sequence[Measure], mark: str) -> PrintedTable:
    """Tabulate some measures with their Monte Carlo errors, and only the settings that vary.

    Estimators are side by side if there is room, and otherwise each has a row in each design.
    """
    key, *settings = summary.design_labels(only_varying=True)
    is_told_apart = len(set(Panel(settings, []).rows)) == len(summary.numbers)
    labels = settings if is_told_apart or len(summary.numbers) == 1 else [key, *settings]
    text = {measure: _aligned_text(summary, measure) for measure in measures}
    panel = Panel(labels, [c for m in measures for c in metric_columns(summary, m, text[m])])
    if not labels or panel.characters(1) > COLUMN_CHARACTERS:
        panel = long_panel(summary, measures, labels, text)

    shown = [summary.across(design, measure) for design in summary.numbers for measure in measures]
    notes = [f"Monte Carlo standard errors over {summary.replicates_done()} are in parentheses."]
    if any(cell.marked for row in panel.rows for cell in row):
        notes.append(f"The best mean in each design is marked {mark}.")
    if any(measure.needs_intervals for measure in measures):
        notes.append(f"The confidence intervals are at {100 * (summary.study.intervals or 0):g}%.")
    if any(one.count and one.shortfall() for results in shown for one in results.values()):
        notes.append("A result with a note in square brackets rests on only some replicates.")
    notes += [*_oracle_notes(summary), *_extreme_notes(summary, measures), summary.caveat()]
    return PrintedTable("", [panel], list(filter(None, notes)))


def _extreme_notes(summary: Summary, measures: Sequence[Measure]) -> Iterator[str]:
    """Yield a sentence that names the estimators whose means here a few extreme fits dominate."""
    terms = {measure.term for measure in measures if measure.metric in ("bias", "sd", "mean")}
    names = [
        estimator_heading(summary.study, mean.estimator)
        for mean in summary.diagnostics.dominated
        if (mean.design, mean.estimator) in summary.counts
        and (mean.measure in measures or mean.measure.term in terms - {""})
    ]
    if names:
        yield f"A few extreme fits make up most of some results of {listed(names)}."


def mean_and_sd(found: Performance) -> str:
    return f"{number(found.value)} ({number(found.sd, found.value)})"


def with_margin(statistic: Statistic) -> str:
    """Write a statistic with half the width of its 95% interval, as in "1.25 ± 0.08"."""
    return "{} ± {}".format(*_rounded_alike(statistic.value, statistic.margin()))


def with_error(statistic: Statistic, like: float | None = None) -> str:
    """Write a statistic with its standard error, as in "1.25 (0.04)"."""
    if math.isnan(statistic.value):
        return "–"
    return "{} ({})".format(*_rounded_alike(statistic.value, statistic.error, like))


def _rounded_alike(value: float, spread: float, like: float | None = None) -> tuple[str, str]:
    """Format both numbers with the decimals of `like`, or enough to show a digit of `spread`."""
    if spread < ROUNDING_ERROR * abs(value):
        spread = 0.0
    like = like or (10 * spread if spread > 0 else value)
    return number(value, like), number(spread, like)


def _aligned_text(summary: Summary, measure: Measure) -> _Text:
    """Return a function that writes a measure's results with one number of decimals for all."""
    results = [one for n in summary.numbers for one in summary.across(n, measure).values()]
    errors = [one.error for one in results if one.error > ROUNDING_ERROR * abs(one.value)]
    is_alike = errors and max(errors) < LIKE_SPAN * min(errors)
    return partial(with_error, like=10 * min(errors) if is_alike else None)


def _cells(summary: Summary, design: int, measure: Measure, text: _Text) -> list[Cell]:
    """Return a measure's cell for each estimator in one design, with a metric's best marked."""
    results = summary.across(design, measure)
    best = set() if measure.term else best_of(summary.study, measure.metric, results)
    return [
        Cell(with_note(text(one) if one.count else "–", one.shortfall()), name in best)
        for name, one in results.items()
    ]


def metric_columns(
    summary: Summary, measure: Measure, text: _Text = mean_and_sd
) -> list[PrintedColumn]:
    """Return one measure's column for each estimator, with a row for each design."""
    study, rows = summary.study, [_cells(summary, n, measure, text) for n in summary.numbers]
    return [
        PrintedColumn(estimator_heading(study, name), cells, measure_heading(study, measure))
        for name, cells in zip(summary.names, zip(*rows, strict=True), strict=True)
    ]


def long_panel(
    summary: Summary,
    measures: Sequence[Measure],
    labels: Sequence[PrintedColumn],
    text: Mapping[Measure, _Text] | None = None,
) -> Panel:
    """Tabulate some measures side by side, with a row for each design and estimator.

    `labels` are the columns that describe the designs. Fits that a whole row lacks are noted once,
    beside the estimator, and "k of n" in a cell says that only k of the n fits gave its measure.
    """
    study, rows = summary.study, list(product(summary.numbers, summary.names))
    fitted = [_fits(summary.counts[row]) for row in rows]
    names = [
        with_note(estimator_heading(study, name), note)
        for (_, name), (_, note) in zip(rows, fitted, strict=True)
    ]
    columns = []
    for measure in measures:
        write, cells = text[measure] if text else with_error, []
        best = [c.marked for n in summary.numbers for c in _cells(summary, n, measure, write)]
        for (design, name), (fits, _), is_best in zip(rows, fitted, best, strict=True):
            found = summary.performance[design, name, measure]
            note = f"{found.count} of {fits}" if 0 < found.count < fits else ""
            cells.append(Cell(with_note(write(found), note), is_best))
        term = study.label(measure.term)
        columns.append(PrintedColumn(metric_heading(study, measure), cells, term))
    places = [place for place in range(len(summary.numbers)) for _ in summary.names]
    labels = [label.at(places) for label in labels]
    return Panel([*labels, PrintedColumn.of("Estimator", names)], columns)


def _fits(statuses: Counter[str]) -> tuple[int, str]:
    """Count the fits that were made and did not fail, and say why if that is not all of them."""
    fits = statuses.total() - statuses["failed"] - statuses[""]
    return fits, shortfall(fits, statuses["failed"], statuses.total())


def metric_notes(summary: Summary, mark: str) -> list[str]:
    """Return the sentences that explain a table of means."""
    lines = [f"Mean (SD) over {summary.replicates_done()}; {mark} marks the best of each block."]
    lines += _oracle_notes(summary)
    if any(one.absent() for (*_, measure), one in summary.performance.items() if not measure.term):
        lines.append("[k of n] says that only k of the n replicates have a value.")
    return lines


def _oracle_notes(summary: Summary) -> list[str]:
    return [
        f"{estimator_heading(summary.study, e.name)} knows the true support: it is unattainable, "
        "and never marked."
        for e in summary.study.estimators
        if not e.attainable and e.name in summary.names
    ]


def term_notes(summary: Summary) -> list[str]:
    """Return the sentences that explain a table of a coefficient's measures."""
    study = summary.study
    if not study.track:
        return []
    lines = ["For a coefficient, the Monte Carlo standard error is in parentheses."]
    if study.intervals:
        lines.append(
            f"Coverage, width and the rate of rejecting zero are of {100 * study.intervals:g}% "
            "intervals; [k of n] says that only k of the n fits gave one."
        )
    return [*lines, summary.caveat()] if summary.caveat() else lines
