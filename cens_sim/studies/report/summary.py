"""A study's results in summary, and what went wrong in it.

The summary is built design by design, so that few fits are in memory.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.messages import counted, number
from cens_sim.model.arrays import Floats
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.measures import (
    Measure,
    Performance,
    all_measures,
    heading,
    metric_measures,
    performance,
    replicate_values,
)
from cens_sim.studies.report.settings import name_designs
from cens_sim.studies.run.replay import replay_command
from cens_sim.studies.run.results import DesignResults, Failure
from cens_sim.studies.statistics import sample_median

MOST_CAUSES = 3  # listed for one estimator at the end of a run
EXTREME = 10  # a value is extreme if it is more than this many times the median
FEW_FITS, FEW_SHARE = 3, 0.1  # "a few" is at most this many fits, or this share of them
_NUMBER = re.compile(r"[-+]?\d[\d,]*\.?\d*(e[-+]?\d+)?")

Cause = tuple[str, str]  # an estimator, and a message with its numbers taken out


class DominatedMean(NamedTuple):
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
class Diagnostics:
    """The problems of a study's fits. Messages that differ only in numbers have one cause."""

    failures: Counter[Cause] = field(default_factory=Counter)
    first_failure: dict[Cause, Failure] = field(default_factory=dict)
    warnings: Counter[Cause] = field(default_factory=Counter)
    first_warning: dict[Cause, tuple[int, str]] = field(default_factory=dict)  # design, message
    dominated: list[DominatedMean] = field(default_factory=list)
    all_zero: dict[str, list[int]] = field(default_factory=dict)  # designs, by estimator

    def add(self, results: DesignResults) -> None:
        for failure in results.failures:
            cause = _cause(failure.estimator, failure.message)
            self.failures[cause] += 1
            self.first_failure.setdefault(cause, failure)
        for (estimator, message), count in sorted(results.warnings.items()):
            cause = _cause(estimator, message)
            self.warnings[cause] += count
            self.first_warning.setdefault(cause, (results.number, message))
        for name, any_nonzero in zip(results.names, results.any_nonzero, strict=True):
            self.dominated += _dominated_means(results, name)
            if not any_nonzero and set(results.statuses(name).tolist()) - {"", "failed"}:
                self.all_zero.setdefault(name, []).append(results.number)

    def messages(self, study: Study, folder: Path) -> list[str]:
        """Describe the failed, warning, extreme and all-zero fits, once for each estimator."""
        names = [estimator.name for estimator in study.estimators]
        failures = [text for name in names if (text := self._failures_of(name, folder))]
        if failures:
            failures[-1] += "\nfailures.csv lists them all, with tracebacks, and "
            failures[-1] += "--retry-failed runs them again."
        warnings = [text for name in names if (text := self._warnings_of(name))]
        if warnings:
            warnings[-1] += "\nwarnings.csv lists them all."
        extremes = [text for name in names if (text := self._extremes_of(name, study, folder))]
        return failures + warnings + extremes + _zero_fits(self.all_zero, study)

    def _failures_of(self, estimator: str, folder: Path) -> str:
        if not (counts := _only(estimator, self.failures)):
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
        if not (counts := _only(estimator, self.warnings)):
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
            f"{worst.design}, {heading(study, worst.measure)} is {number(worst.value)} because of "
            f"{worst.extreme:,} of {worst.fits:,} fits, while the {median} is "
            f"{number(worst.median)}. Read the medians in {file} too.\n"
            f"To see the most extreme fit: {worst.replay(folder)}"
        )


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
    return count if are_few and sizes[count - 1] / EXTREME > sample_median(sizes) else 0


def _dominated_means(results: DesignResults, estimator: str) -> list[DominatedMean]:
    study, means = results.study, []
    for measure in metric_measures(study) + [Measure("rmse", term) for term in study.track]:
        sizes = np.abs(replicate_values(results, estimator, measure))
        if extreme := count_dominating(sizes, power=2 if measure.term else 1):
            found = performance(results, estimator, measure)
            median = sample_median(sizes) if measure.term else found.median
            numbers = extreme, found.count, found.value, median, int(np.nanargmax(sizes)) + 1
            means.append(DominatedMean(results.number, estimator, measure, *numbers))
    return means


def _cause(estimator: str, message: str) -> Cause:
    return estimator, _NUMBER.sub("#", message)


def _only(estimator: str, counts: Counter[Cause]) -> Counter[Cause]:
    """Keep the counts of failures or warnings that belong to one estimator."""
    return Counter({cause: count for cause, count in counts.items() if cause[0] == estimator})


def _commonest(counts: Counter[Cause], examples: dict[Cause, str]) -> list[str]:
    """Return a line for each of the commonest causes, with its count and an example message."""
    lines = [f"  {count:,} × {examples[cause]}" for cause, count in counts.most_common(MOST_CAUSES)]
    if len(counts) > MOST_CAUSES:
        lines.append(f"  and {counted(len(counts) - MOST_CAUSES, 'other kind')}")
    return lines


def _zero_fits(all_zero: dict[str, list[int]], study: Study) -> list[str]:
    """Return warnings that λ is too large, where an estimator selects nothing in any replicate.

    `all_zero` lists those designs for each estimator. A user's function may return zero for other
    reasons, so it is named only if the study has no built-in estimator that uses the penalty.
    """
    penalised = [
        e.name for e in study.estimators if e.method and ESTIMATORS[e.method].takes_design_lam
    ]
    names_by_designs: dict[tuple[int, ...], list[str]] = {}
    for name in penalised or [e.name for e in study.estimators if e.function]:
        if name in all_zero:
            names_by_designs.setdefault(tuple(all_zero[name]), []).append(name)
    return [_zero_fit(names, numbers, study) for numbers, names in names_by_designs.items()]


def _zero_fit(names: list[str], numbers: tuple[int, ...], study: Study) -> str:
    where = "every design" if len(numbers) == len(study.designs) else name_designs(numbers)
    if any(study.designs[number - 1].penalty.loss == "mean" for number in numbers):
        remedy = "give a smaller `constant` (try 0.5) or `value`, or `loss: sum`"
    else:
        remedy = "give a smaller `constant` or `value`; or censor fewer rows"
    return (
        f"every fit of {', '.join(names)} is zero in {where}: the penalty is too large for these "
        f"data. Under `penalty`, {remedy}."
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
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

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

    def warnings(self) -> list[str]:
        """Return the warnings to print at the end of a run."""
        return self.diagnostics.messages(self.study, self.folder)


def _span(counts: Iterable[int]) -> str:
    least, *others = sorted(set(counts))
    return f"{least:,} to {others[-1]:,}" if others else f"{least:,}"
