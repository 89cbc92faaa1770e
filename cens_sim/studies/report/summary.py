"""The summary of a study: its main table, and the warnings that follow it at the end of a run.

The table has the mean of each metric, in the layout of Müller and van de Geer's Table 1, and the
measures of each tracked coefficient. The warnings are of fits that failed, were extreme or were all
zero. The summary is built one design at a time, so that few fits are in memory.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from cens_sim.estimators.protocol import takes_design_lam
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Floats
from cens_sim.render.table import Cell, Panel, PrintedColumn, PrintedTable, as_text
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.measures import (
    TERM_METRICS,
    Measure,
    Performance,
    all_measures,
    best_of,
    measure_heading,
    metric_measures,
    performance,
    replicate_values,
    term_measures,
)
from cens_sim.studies.report.settings import design_labels, name_designs
from cens_sim.studies.run.replay import replay_command
from cens_sim.studies.run.results import DesignResults, Failure
from cens_sim.studies.statistics import Statistic, sample_median
from cens_sim.wording import counted, number, with_note

MOST_CAUSES = 3  # listed for one estimator at the end of a run
EXTREME = 10  # a value is extreme if it is more than this many times a typical one
SMALL_STUDY = 20  # with fewer values than this, that factor grows in proportion
FEW_FITS, FEW_SHARE = 3, 0.1  # "a few" is at most this many fits, or this share of them
_NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(e[-+]?\d+)?")

_Cause = tuple[str, str]  # an estimator, and a message with its numbers taken out


class _DominatedMean(NamedTuple):
    """A mean, or an RMSE, of which a few extreme fits make up more than half."""

    design: int
    estimator: str
    measure: Measure
    extreme: int  # the number of those fits
    fits: int
    value: float
    median: float  # for an RMSE, the median absolute error
    replicate: int  # the one with the most extreme fit

    def replay(self, folder: Path) -> str:
        """Return the shell command that repeats the most extreme fit behind this mean."""
        return replay_command(folder, self.design, self.replicate, self.estimator)


@dataclass
class _Diagnostics:
    """What went wrong in a study's fits. Messages that differ only in numbers count as one."""

    failures: Counter[_Cause] = field(default_factory=Counter)
    first_failure: dict[_Cause, Failure] = field(default_factory=dict)
    warnings: Counter[_Cause] = field(default_factory=Counter)
    first_warning: dict[_Cause, tuple[int, str]] = field(default_factory=dict)  # design, message
    dominated: list[_DominatedMean] = field(default_factory=list)
    all_zero: dict[str, list[int]] = field(default_factory=dict)  # designs, by estimator

    def add(self, results: DesignResults) -> None:
        for failure in results.failures:
            cause = _cause_of(failure.estimator, failure.message)
            self.failures[cause] += 1
            self.first_failure.setdefault(cause, failure)
        for (estimator, message), count in sorted(results.warnings.items()):
            cause = _cause_of(estimator, message)
            self.warnings[cause] += count
            self.first_warning.setdefault(cause, (results.number, message))
        for name, any_nonzero in zip(results.names, results.any_nonzero, strict=True):
            self.dominated += _dominated_means(results, name)
            if not any_nonzero and set(results.statuses(name).tolist()) - {"", "failed"}:
                self.all_zero.setdefault(name, []).append(results.number)

    def messages(self, study: Study, folder: Path) -> list[Message]:
        """Describe the failed, warning, extreme and all-zero fits, once for each estimator."""
        names = [estimator.name for estimator in study.estimators]
        failures = [text for name in names if (text := self._failures_of(name, folder))]
        if failures:
            failures[-1] = Message(
                "{text}\nfailures.csv lists them all, with tracebacks, and {retry} "
                "runs them again.",
                text=failures[-1],
                retry=Option(retry_failed=True),
            )
        warnings = [text for name in names if (text := self._warnings_of(name))]
        if warnings:
            warnings[-1] += "\nwarnings.csv lists them all."
        extremes = [text for name in names if (text := self._extremes_of(name, study, folder))]
        by_code = {
            "failed-fits": failures,
            "fits-warned": warnings,
            "extreme-fits": extremes,
            "all-zero": _zero_warnings(self.all_zero, study),
        }
        return [Message("{text}", text=t, code=code) for code in by_code for t in by_code[code]]

    def _failures_of(self, estimator: str, folder: Path) -> str:
        if not (counts := _counts_of(estimator, self.failures)):
            return ""
        first = self.first_failure[next(iter(counts))]
        lines = [
            f"{counted(counts.total(), 'fit')} of {estimator} failed, the first in design "
            f"{first.design}, replicate {first.replicate}: {first.message}"
        ]
        if len(counts) > 1:
            lines += _commonest(counts, {c: self.first_failure[c].message for c in counts})
        command = replay_command(folder, first.design, first.replicate, estimator)
        return "\n".join([*lines, f"To run it again alone: {command}"])

    def _warnings_of(self, estimator: str) -> str:
        if not (counts := _counts_of(estimator, self.warnings)):
            return ""
        lines = _commonest(counts, {cause: self.first_warning[cause][1] for cause in counts})
        return "\n".join([f"{estimator} gave {counted(counts.total(), 'warning')}:", *lines])

    def _extremes_of(self, estimator: str, study: Study, folder: Path) -> str:
        if not (means := [mean for mean in self.dominated if mean.estimator == estimator]):
            return ""
        worst = max(means, key=lambda mean: abs(mean.value) / (abs(mean.median) or 1))
        where = name_designs(sorted({mean.design for mean in means}))
        file = "coefficients.csv" if worst.measure.term else "summary.csv"
        median = "median absolute error" if worst.measure.term else "median"
        return (
            f"a few extreme fits of {estimator} make up most of a mean in {where}. In design "
            f"{worst.design}, {measure_heading(study, worst.measure)} is {number(worst.value)} "
            f"because of {worst.extreme:,} of {worst.fits:,} fits, while the {median} is "
            f"{number(worst.median)}. Read the medians in {file} too.\n"
            f"To see the most extreme fit: {worst.replay(folder)}"
        )


@dataclass
class Summary:
    """The measures, statuses and diagnostics of a study.

    Attributes:
        performance: Each measure's value, by design number, estimator and measure.
        counts: The number of fits with each status, by design number and estimator.
    """

    study: Study
    folder: Path = Path()
    performance: dict[tuple[int, str, Measure], Performance] = field(default_factory=dict)
    counts: dict[tuple[int, str], Counter[str]] = field(default_factory=dict)
    diagnostics: _Diagnostics = field(default_factory=_Diagnostics)

    @classmethod
    def of(cls, results: Sequence[DesignResults], folder: Path = Path()) -> Self:
        summary = cls(results[0].study, folder)
        for one in results:
            summary.add(one)
        return summary

    @property
    def names(self) -> list[str]:
        return [estimator.name for estimator in self.study.estimators]

    @property
    def numbers(self) -> range:
        """The designs' numbers, which start at 1."""
        return range(1, len(self.study.designs) + 1)

    def add(self, results: DesignResults) -> None:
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
    study = summary.study
    labels = design_labels(study.designs)
    means = [column for m in metric_measures(study) for column in metric_columns(summary, m)]
    panels = [Panel(labels, means), *(term_panel(summary, term, labels) for term in study.track)]
    return PrintedTable(
        "", panels, [*metric_notes(summary, mark), *term_notes(summary), summary.footer()]
    )


def mean_and_sd(found: Performance) -> str:
    return f"{number(found.value)} ({number(found.sd, found.value)})"


def with_margin(statistic: Statistic) -> str:
    """Write a statistic with half the width of its 95% interval, as in "1.25 ± 0.08"."""
    return "{} ± {}".format(*_rounded_alike(statistic.value, statistic.margin()))


def with_error(statistic: Statistic) -> str:
    """Write a statistic with its standard error, as in "1.25 (0.04)"."""
    if math.isnan(statistic.value):
        return "–"
    return "{} ({})".format(*_rounded_alike(statistic.value, statistic.error))


def _rounded_alike(value: float, spread: float) -> tuple[str, str]:
    """Format both numbers with enough decimals to show the first digit of `spread`."""
    if spread < 1e-12 * abs(value):  # it is only rounding error
        spread = 0.0
    like = 10 * spread if spread > 0 else value
    return number(value, like), number(spread, like)


def metric_columns(
    summary: Summary, measure: Measure, text: Callable[[Performance], str] = mean_and_sd
) -> list[PrintedColumn]:
    """Return one metric's column for each estimator, with the best in each design marked."""
    cells: dict[str, list[Cell]] = {name: [] for name in summary.names}
    for design in summary.numbers:
        means = summary.across(design, measure)
        best = best_of(summary.study, measure.metric, means)
        for name, found in means.items():
            shown = with_note(text(found) if found.count else "–", found.shortfall())
            cells[name].append(Cell(shown, name in best))
    return [
        PrintedColumn(name, cells[name], measure_heading(summary.study, measure)) for name in cells
    ]


def term_panel(summary: Summary, term: str, labels: Sequence[PrintedColumn]) -> Panel:
    """Tabulate a coefficient's bias, RMSE and so on, with a row for each design and estimator.

    `labels` are the columns that describe the designs.
    """
    rows = [(design, name) for design in summary.numbers for name in summary.names]
    fitted = [summary.performance[design, name, Measure("bias", term)] for design, name in rows]
    names = [with_note(name, one.shortfall()) for (_, name), one in zip(rows, fitted, strict=True)]
    columns = []
    for measure in term_measures(summary.study, term):
        results = [summary.performance[design, name, measure] for design, name in rows]
        texts = map(_term_text, results, fitted)
        columns.append(PrintedColumn.of(TERM_METRICS[measure.metric].heading, texts, term))
    labels = [label.at(design - 1 for design, _ in rows) for label in labels]
    return Panel([*labels, PrintedColumn.of("Estimator", names)], columns)


def _term_text(found: Performance, fitted: Performance) -> str:
    """Write a result such as coverage with its Monte Carlo error, as text for a table's cell.

    If it rests on only k of the n fits, because the rest gave no interval, "k of n" is added.
    """
    note = f"{found.count} of {fitted.count}" if 0 < found.count < fitted.count else ""
    return with_note(with_error(found), note)


def metric_notes(summary: Summary, mark: str) -> list[str]:
    """Return the sentences that explain a table of means."""
    lines = [f"Mean (SD) over {summary.replicates_done()}; {mark} marks the best of each block."]
    for estimator in summary.study.estimators:
        if not estimator.attainable:
            lines.append(
                f"{estimator.name} knows the true support: it is unattainable, and never marked."
            )
    if any(one.absent() for (*_, measure), one in summary.performance.items() if not measure.term):
        lines.append("[k of n] says that only k of the n replicates have a value.")
    return lines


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


def _dominated_means(results: DesignResults, estimator: str) -> list[_DominatedMean]:
    """List an estimator's means, in one design, that a few extreme fits dominate."""
    study, means = results.study, []
    for measure in metric_measures(study) + [Measure("rmse", term) for term in study.track]:
        sizes = np.abs(replicate_values(results, estimator, measure))
        if extreme := count_dominating(sizes, power=2 if measure.term else 1):
            found = performance(results, estimator, measure)
            median = sample_median(sizes) if measure.term else found.median
            numbers = extreme, found.count, found.value, median, int(np.nanargmax(sizes)) + 1
            means.append(_DominatedMean(results.number, estimator, measure, *numbers))
    return means


def count_dominating(sizes: Floats, power: int = 1) -> int:
    """Count the few extreme values that make up most of the sum of `sizes**power`, or return 0.

    NaN and zeros are left out, so that a rare event among zeros does not count as extreme.
    """
    sizes = np.sort(sizes[sizes > 0])[::-1]
    if not len(sizes) or np.isinf(sizes[0]):
        count = int(np.isinf(sizes).sum())
    else:
        totals = np.cumsum((sizes / sizes[0]) ** power)
        count = int(np.argmax(totals > totals[-1] / 2)) + 1
    are_few = 0 < count <= max(FEW_FITS, FEW_SHARE * len(sizes))
    if not are_few:
        return 0
    factor = EXTREME * max(1, SMALL_STUDY / len(sizes))
    return count if sizes[count - 1] / factor > _typical(sizes) else 0


def _typical(descending: Floats) -> float:
    """Return an upper confidence limit for the median of some values, which are sorted.

    The median of a few values is often far too low by chance, and ordinary values would look
    extreme beside it. The limit is never one of the few largest values, which may be extreme.
    """
    n = len(descending)
    place = max(FEW_FITS, int(n / 2 - math.sqrt(n)))  # two standard errors from the middle rank
    return float(descending[place]) if place < n // 2 else sample_median(descending)


def _cause_of(estimator: str, message: str) -> _Cause:
    return estimator, _NUMBER.sub("#", message)


def _counts_of(estimator: str, counts: Counter[_Cause]) -> Counter[_Cause]:
    """Keep the counts of failures or warnings that belong to one estimator."""
    return Counter({cause: count for cause, count in counts.items() if cause[0] == estimator})


def _commonest(counts: Counter[_Cause], examples: dict[_Cause, str]) -> list[str]:
    """Return a line for each of the commonest causes, with its count and an example message."""
    lines = [f"  {count:,} × {examples[cause]}" for cause, count in counts.most_common(MOST_CAUSES)]
    if len(counts) > MOST_CAUSES:
        lines.append(f"  and {counted(len(counts) - MOST_CAUSES, 'other kind')}")
    return lines


def _zero_warnings(all_zero: dict[str, list[int]], study: Study) -> list[str]:
    """Return warnings that λ is too large, where an estimator selects nothing in any replicate.

    `all_zero` lists those designs for each estimator. A user's function may return zero for other
    reasons, so it is named only if the study has no built-in estimator that uses the penalty.
    """
    penalised = [
        e.name for e in study.estimators if e.method and takes_design_lam(ESTIMATORS[e.method])
    ]
    names_by_designs: dict[tuple[int, ...], list[str]] = {}
    for name in penalised or [e.name for e in study.estimators if e.function]:
        if name in all_zero:
            names_by_designs.setdefault(tuple(all_zero[name]), []).append(name)
    return [_zero_warning(names, numbers, study) for numbers, names in names_by_designs.items()]


def _zero_warning(names: list[str], numbers: tuple[int, ...], study: Study) -> str:
    """Word the warning for the estimators `names`, which are zero in the designs `numbers`."""
    where = "every design" if len(numbers) == len(study.designs) else name_designs(numbers)
    if any(study.designs[number - 1].penalty.loss == "mean" for number in numbers):
        remedy = "give a smaller `constant` (try 0.5) or `value`, or `loss: sum`"
    else:
        remedy = "give a smaller `constant` or `value`; or censor fewer rows"
    return (
        f"every fit of {', '.join(names)} is zero in {where}: the penalty is too large for these "
        f"data. Under `penalty`, {remedy}."
    )
