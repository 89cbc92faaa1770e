"""What went wrong in a study: fits that failed, gave warnings, were extreme or were all zero."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cens_sim.estimators.protocol import takes_design_lam
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.messages import Message, Option
from cens_sim.model.arrays import Floats
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.measures import (
    Measure,
    measure_heading,
    metric_measures,
    performance,
    replicate_values,
)
from cens_sim.studies.report.settings import name_designs
from cens_sim.studies.run.replay import replay_command
from cens_sim.studies.run.results import DesignResults, Failure
from cens_sim.studies.statistics import sample_median
from cens_sim.wording import counted, number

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
class Diagnostics:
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
