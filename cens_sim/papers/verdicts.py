"""How statistics with Monte Carlo error become a claim's verdict, and how findings are written.

A claim is made of parts. A part is True or False if its whole interval says so, and otherwise
None. Settling the open parts with more replicates can change no verdict but `inconclusive`.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cens_sim.render.document import Block
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.measures import mean_score
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.statistics import LEVEL, Statistic, combine, difference, log_of

Verdict = Literal["holds", "partly", "fails", "inconclusive"]
Part = bool | None
Results = Sequence[DesignResults]
Studies = Mapping[str, Results]


def within(
    statistic: Statistic,
    low: float = -math.inf,
    high: float = math.inf,
    level: float = LEVEL,
    among: int = 1,
) -> Part:
    """Return whether a statistic's Monte Carlo confidence interval lies between the bounds.

    It is True if wholly inside, False if wholly outside, and None if it straddles a bound. One
    false part decides a claim, so the interval that calls a part false allows for the number that
    it is `among`. A claim holds only if all its parts are true, which needs no such allowance.
    """
    least, greatest = statistic.interval(level)
    if low <= least and greatest <= high:
        return True
    least, greatest = statistic.interval(1 - (1 - level) / among)
    return False if greatest < low or least > high else None


def all_of(parts: Iterable[Part]) -> Part:
    """Return True if all the parts are true, False if any is false, and otherwise None."""
    found = set(parts)
    if False in found:
        return False
    return True if found == {True} else None


def verdict_of(parts: Iterable[Part]) -> Verdict:
    """Combine the parts of a claim, each true, false or undecided (None), into a verdict.

    It "holds" if all are true, "fails" if all are false, holds "partly" if there are some of each,
    and is otherwise "inconclusive".
    """
    found = set(parts)
    if {True, False} <= found:
        return "partly"
    if found == {False}:
        return "fails"
    return "holds" if found == {True} else "inconclusive"


def without_survivors(results: Results) -> Results:
    """Blank an estimator's scores in each design where a fit failed, which leaves its parts open.

    The fits that fail are often the hardest ones, so a mean of the rest would flatter it.
    """
    blanked = [copy(one) for one in results]
    for one in blanked:
        failed = (one.status == "failed").any(axis=1, keepdims=True)
        scores = {name: np.where(failed, np.nan, one.columns[name]) for name in one.study.metrics}
        one.columns = one.columns | scores
    return blanked


def study_of(results: Results) -> Study:
    return next(iter(results)).study


def group_by(results: Results, key: Callable[[Design], Any]) -> dict[Any, Results]:
    """Group the designs' results by a key, with the groups in the keys' order."""
    levels = sorted({key(one.design) for one in results})
    return {level: [one for one in results if key(one.design) == level] for level in levels}


def log_error(results: Results, estimator: str, metric: str) -> Statistic:
    """Return the log of an estimator's mean error in this metric, averaged over the designs."""
    return combine([log_of(mean_score(one, estimator, metric)) for one in results])


def log_ratio(above: Results, below: Results, estimator: str, metric: str) -> Statistic:
    """Return the log of an estimator's error in the designs `above` over that in those `below`.

    Each error is a geometric mean over designs. The two sets must have independent data.
    """
    return difference(log_error(above, estimator, metric), log_error(below, estimator, metric))


# The findings in words.

SHORT_NAMES = {"prediction_rmse": "RMSE", "estimation_l1": "ℓ1"}  # of the table's metrics
IN_A_SENTENCE: dict[Verdict, str] = {
    "holds": "holds",
    "partly": "holds in part",
    "fails": "fails",
    "inconclusive": "is open",
}


@dataclass(frozen=True)
class Finding:
    """A claim with its verdict, its evidence in a few sentences, and the rule that judged it."""

    id: int
    claim: str
    verdict: Verdict
    evidence: str
    rule: str
    details: Sequence[Block] = ()


def signed(text: str) -> str:
    """Replace hyphens with minus signs."""
    return text.replace("-", "−")


def span_text(values: Iterable[float]) -> str:
    """Write the least and the greatest value, as in "0.90 to 1.12"."""
    ordered = sorted(value for value in values if not math.isnan(value))
    return f"{ordered[0]:.2f} to {ordered[-1]:.2f}" if ordered else "–"


def ratio_span(logs: Iterable[Statistic]) -> str:
    """Write the least and the greatest ratio, given their logs."""
    return span_text(np.exp([log.value for log in logs]))


def ratio_text(log: Statistic) -> str:
    """Write a ratio with its 95% interval, given its log."""
    value, low, high = np.exp(np.minimum([log.value, *log.interval()], 99))
    return "–" if math.isnan(value) else f"{value:.2f} ({low:.2f} to {high:.2f})"


def range_text(statistic: Statistic) -> str:
    """Write a statistic with its 95% interval."""
    low, high = statistic.interval()
    if math.isnan(statistic.value):
        return "–"
    return signed(f"{statistic.value:.2f} ({low:.2f} to {high:.2f})")
