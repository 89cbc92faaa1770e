"""From estimates with Monte Carlo error to verdicts.

A *part* of a claim is True or False when its whole 95% interval says so, and otherwise None.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.report.document import Block
from cens_sim.report.statistics import Estimated, combine, mean_of, mean_score
from cens_sim.study.results import DesignResults

Verdict = Literal["holds", "partly", "fails", "inconclusive"]
Results = Sequence[DesignResults]
Studies = Mapping[str, Results]

METRICS = {"prediction_rmse": "RMSE", "estimation_l1": "ℓ1"}  # the table's two


@dataclass(frozen=True)
class Finding:
    id: int
    claim: str
    verdict: Verdict
    evidence: str
    rule: str
    details: Sequence[Block] = ()


def within(estimate: Estimated, low: float = -math.inf, high: float = math.inf) -> bool | None:
    if low <= estimate.low and estimate.high <= high:
        return True
    return False if estimate.high < low or estimate.low > high else None


def verdict_of(parts: Iterable[bool | None]) -> Verdict:
    """`partly` needs a part that is surely true and one that is surely false."""
    found = set(parts)
    if False in found:
        return "partly" if True in found else "fails"
    return "holds" if found == {True} else "inconclusive"


def log_of(estimate: Estimated) -> Estimated:
    if not estimate.value > 0:
        return Estimated(math.nan, math.nan, 1)
    return Estimated(math.log(estimate.value), estimate.error / estimate.value, estimate.df)


def log_error(results: Results, estimator: str, metric: str) -> Estimated:
    """The log of the geometric mean, over designs, of the mean error."""
    return combine([log_of(mean_score(one, estimator, metric)) for one in results])


def log_ratio(above: Results, below: Results, estimator: str, metric: str) -> Estimated:
    """Between designs with independent data."""
    return combine([log_error(part, estimator, metric) for part in (above, below)], [1, -1])


def paired_log_ratio(one: DesignResults, above: str, below: str, metric: str) -> Estimated:
    """log(mean of one estimator / mean of another) on the same data, by the delta method."""
    a, b = one.of(above, metric), one.of(below, metric)
    both = ~np.isnan(a + b)
    if not (both.any() and a[both].mean() > 0 and b[both].mean() > 0):
        return Estimated(math.nan, math.nan, 1)
    influence = mean_of(a / a[both].mean() - b / b[both].mean(), one.design.censoring.block)
    return Estimated(math.log(a[both].mean() / b[both].mean()), influence.error, influence.df)


def slope(x: Sequence[float] | Floats, y: list[Estimated]) -> Estimated:
    """Of least squares through independent estimates. Its error is Monte Carlo error alone."""
    centred = np.array(x) - np.mean(x)
    return combine(y, (centred / np.square(centred).sum()).tolist())


def ratio_text(log: Estimated) -> str:
    value, low, high = np.exp(np.minimum([log.value, log.low, log.high], 99))
    return f"{value:.2f} ({low:.2f} to {high:.2f})"


def span_text(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return f"{ordered[0]:.2f} to {ordered[-1]:.2f}"


def range_text(estimate: Estimated) -> str:
    return f"{estimate.value:.2f} ({estimate.low:.2f} to {estimate.high:.2f})".replace("-", "−")
