"""How well the estimators perform: a study's measures, and the ranking that they give.

A measure, such as a mean error or a coverage, is computed for one design and estimator, with its
Monte Carlo error. Estimators are compared by paired differences, since they see the same data.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.studies import statistics
from cens_sim.studies.config.study import Study
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.statistics import Statistic

Outcome = Literal["wins", "ties", "loses", "unranked"]


class Measure(NamedTuple):
    """The mean of one of a study's metrics or, with a `term`, a measure of that coefficient."""

    metric: str
    term: str = ""

    @property
    def is_bias(self) -> bool:
        return bool(self.term) and self.metric in ("bias", "median_bias")

    @property
    def is_mean(self) -> bool:
        """Whether this performance measure is a mean over replicates, unlike an RMSE or median."""
        return not self.term or TERM_METRICS[self.metric].statistic is statistics.mean_of

    @property
    def is_rate(self) -> bool:
        """Whether the measure is a coverage or a rejection rate."""
        return bool(self.term) and self.metric in ("coverage", "rejection_rate")


class _TermMetric(NamedTuple):
    """How one measure of a tracked coefficient is computed."""

    heading: str
    source: str  # the attribute of `DesignResults` that holds each replicate's value
    statistic: Callable[[Floats, int], Statistic]


def _median_absolute(errors: Floats, block: int) -> Statistic:
    return statistics.median_of(np.abs(errors), block)


TERM_METRICS = {
    "bias": _TermMetric("Bias", "errors", statistics.mean_of),
    "sd": _TermMetric("SD", "errors", statistics.sd_of),
    "rmse": _TermMetric("RMSE", "errors", statistics.rms_of),
    "median_abs_error": _TermMetric("Median abs. error", "errors", _median_absolute),
    "median_bias": _TermMetric("Median bias", "errors", statistics.median_of),
    "coverage": _TermMetric("Coverage", "covered", statistics.mean_of),
    "width": _TermMetric("Width", "widths", statistics.mean_of),
    "rejection_rate": _TermMetric("Rejection rate", "rejected", statistics.mean_of),
    "mean_se": _TermMetric("Mean SE", "ses", statistics.mean_of),
}


def metric_measures(study: Study) -> list[Measure]:
    return [Measure(metric) for metric in study.metrics]


def term_measures(study: Study, term: str) -> list[Measure]:
    """List the measures of one coefficient. Some exist only if the study computes intervals."""
    return [
        Measure(name, term)
        for name, metric in TERM_METRICS.items()
        if metric.source == "errors" or study.intervals
    ]


def all_measures(study: Study) -> list[Measure]:
    return metric_measures(study) + [m for term in study.track for m in term_measures(study, term)]


def measure_heading(study: Study, measure: Measure) -> str:
    if measure.term:
        return f"{TERM_METRICS[measure.metric].heading} of {measure.term}"
    return study.metric(measure.metric).heading


class Dependence(NamedTuple):
    """How a design's replicates depend on one another, by sharing random draws."""

    block: int  # the number of successive replicates that share draws which are later renewed
    fixed: tuple[str, ...]  # the names of the draws that all the replicates share

    def basis(self) -> str:
        """Say how a Monte Carlo error was computed, for a report.

        It is over "replicates", or over "blocks" of replicates that share a draw of X or the
        limits. It is "conditional on the drawn …" if all the replicates share one.
        """
        if not self.fixed:
            return "replicates" if self.block == 1 else "blocks"
        condition = f"conditional on the drawn {' and '.join(self.fixed)}"
        return condition if self.block == 1 else f"blocks, {condition}"


def _dependence_of(results: DesignResults, values: Floats) -> Dependence:
    """Find how replicates depend on each other through shared draws of X or of the limits.

    Only those whose value is not NaN count. A draw that is never renewed among them counts as
    fixed.
    """
    shared = {name: block for name, block in results.design.blocks.items() if block > 1}
    renewed = {
        name: block for name, block in shared.items() if statistics.count_blocks(values, block) > 1
    }
    block = math.lcm(*renewed.values())
    if statistics.count_blocks(values, block) == 1:  # they are never renewed together
        return Dependence(1, tuple(shared))
    return Dependence(block, tuple(name for name in shared if name not in renewed))


@dataclass(frozen=True, kw_only=True)
class Performance(Statistic):
    """The value of a measure for one design and estimator, and the replicates behind it."""

    sd: float  # of the replicates' values
    median: float
    count: int  # replicates that have a value
    failed: int
    planned: int
    dependence: Dependence
    may_be_negative: bool

    def absent(self) -> int:
        """Count the replicates that have no value though no fit failed: not run, or no interval."""
        return self.planned - self.count - self.failed

    def shortfall(self) -> str:
        """Say why a result has fewer replicates than planned, as in "2 failed", or return ""."""
        failed = [f"{self.failed} failed"] if self.failed else []
        absent = [f"{self.count} of {self.planned}"] if self.absent() else []
        return ", ".join(failed + absent)


def replicate_values(results: DesignResults, estimator: str, measure: Measure) -> Floats:
    """Return the value in each replicate that a performance measure, such as bias, summarises."""
    if not measure.term:
        return results.of(estimator, measure.metric)
    by_term = getattr(results, TERM_METRICS[measure.metric].source)
    return by_term[measure.term][results.names.index(estimator)]


def performance(results: DesignResults, estimator: str, measure: Measure) -> Performance:
    """Compute a measure and its Monte Carlo error, for one design and estimator."""
    values = replicate_values(results, estimator, measure)
    compute = TERM_METRICS[measure.metric].statistic if measure.term else statistics.mean_of
    depends = _dependence_of(results, values)
    with np.errstate(over="ignore", invalid="ignore"):  # one extreme fit can make a mean infinite
        return Performance(
            **vars(compute(values, depends.block)),
            sd=statistics.sample_sd(values),
            median=statistics.sample_median(values),
            count=len(statistics.present(values)),
            failed=int(np.count_nonzero(results.statuses(estimator) == "failed")),
            planned=len(values),
            dependence=depends,
            may_be_negative=measure.is_bias or (measure.is_mean and bool(np.any(values < 0))),
        )


def mean_score(results: DesignResults, estimator: str, metric: str) -> Performance:
    """Compute a metric's mean and its Monte Carlo error, for one design and estimator."""
    return performance(results, estimator, Measure(metric))


def paired_difference(results: DesignResults, first: str, second: str, metric: str) -> Statistic:
    """Return the mean of first − second, over the replicates in which both have a value."""
    with np.errstate(over="ignore", invalid="ignore"):
        differences = results.of(first, metric) - results.of(second, metric)
        return statistics.mean_of(differences, _dependence_of(results, differences).block)


def paired_count(results: DesignResults, first: str, second: str, metric: str) -> int:
    """Count the replicates in which both estimators have a value."""
    lacking = np.isnan(results.of(first, metric)) | np.isnan(results.of(second, metric))
    return int(np.count_nonzero(~lacking))


def paired_log_ratio(results: DesignResults, above: str, below: str, metric: str) -> Statistic:
    """Return log(one estimator's mean / another's), over the replicates that both have."""
    top, bottom = results.of(above, metric), results.of(below, metric)
    return statistics.paired_log_ratio(top, bottom, _dependence_of(results, top * bottom).block)


class Placing(NamedTuple):
    """How one estimator did against the others, in one design."""

    design: int
    outcome: Outcome
    mean: float
    best: float  # the best mean among the estimators that are ranked


@dataclass(frozen=True)
class Ranking:
    """Every estimator's placings on one metric.

    Attributes:
        placings: By estimator, one for each design in which it has a mean and some estimator
            competes.
        by_ratio: Whether a mean's distance from the best is their ratio. If some mean is zero or
            negative, it is their difference.
    """

    metric: str
    placings: dict[str, list[Placing]]
    by_ratio: bool

    def designs(self, estimator: str, *outcomes: Outcome) -> list[int]:
        """List the designs in which the estimator has one of these outcomes, such as "wins"."""
        return [one.design for one in self.placings[estimator] if one.outcome in outcomes]

    def distances(self, estimator: str) -> list[float]:
        """Return the estimator's mean score relative to the best estimator's, in each design.

        It is their ratio if this ranking is by ratios, and otherwise their difference.
        """
        placings = self.placings[estimator]
        return [one.mean / one.best if self.by_ratio else one.mean - one.best for one in placings]

    def average(self, estimator: str) -> float:
        """Return how far the estimator's mean score is from the best one's, averaged over designs.

        It is the geometric mean of the ratios to the best, or else the mean of the differences.
        """
        distances = self.distances(estimator)
        if self.by_ratio or not distances:
            return statistics.geometric_mean(distances)
        return sum(distances) / len(distances)

    def in_order(self) -> list[str]:
        """List the estimators from best to worst on this metric, over all the designs.

        They are ordered by their average ratio to, or difference from, each design's best mean.
        Those that lack a mean in some designs come last, since their averages are not comparable.
        An oracle is left out, and so is an estimator that has missing fits in every design.
        """

        def shortfall(name: str) -> tuple[int, float]:
            average = self.average(name)
            if self.by_ratio:
                average = math.log(average)
            return -len(self.placings[name]), abs(average)

        competing = [name for name in self.placings if self.designs(name, "wins", "ties", "loses")]
        return sorted(competing, key=shortfall)


def rank_estimators(results: Sequence[DesignResults], metric: str) -> Ranking:
    """Rank the estimators in every design, on a metric for which high or low is best."""
    by_design = [place_estimators(one, metric) for one in results]
    placings = {
        name: [placed[name] for placed in by_design if name in placed] for name in results[0].names
    }
    by_ratio = all(placing.mean > 0 for placed in by_design for placing in placed.values())
    return Ranking(metric, placings, by_ratio)


def place_estimators(results: DesignResults, metric: str) -> dict[str, Placing]:
    """Say which estimators win, tie and lose on a metric, in one simulation design.

    An estimator loses if the 95% interval of its paired difference from the best excludes zero. The
    best wins if that is so for all its rivals, and otherwise ties with those that remain. A rival
    that lacks replicates is unranked, but it too must be beaten for a win. An oracle is unranked
    too, and the result is empty if all are.
    """
    study = results.study
    means = {name: mean_score(results, name, metric) for name in results.names}
    if not (ranked := ranked_means(study, means)):
        return {}
    # The sign of a change for the worse.
    worse = -1 if study.metric(metric).best == "highest" else 1
    best = min(ranked, key=lambda name: worse * ranked[name])

    def is_beaten(name: str) -> bool:
        found = paired_difference(results, name, best, metric)
        return found.sign() == worse or found.value == worse * math.inf

    rivals = [e.name for e in study.estimators if e.attainable and e.name != best]
    beaten = {name: is_beaten(name) for name in rivals if paired_count(results, name, best, metric)}
    outcomes: dict[str, Outcome] = {
        name: "loses" if beaten.get(name) else "ties" for name in ranked
    }
    if all(beaten.values()):
        outcomes[best] = "wins"
    return {
        name: Placing(results.number, outcomes.get(name, "unranked"), found.value, ranked[best])
        for name, found in means.items()
        if found.count
    }


def best_of(study: Study, metric: str, means: Mapping[str, Performance]) -> set[str]:
    """Name the eligible estimators with the best unrounded mean, or none if all are equal."""
    direction, ranked = study.metric(metric).best, ranked_means(study, means)
    if direction is None or len(set(ranked.values())) < 2:
        return set()
    best = max(ranked.values()) if direction == "highest" else min(ranked.values())
    return {name for name, value in ranked.items() if value == best}


def ranked_means(study: Study, means: Mapping[str, Performance]) -> dict[str, float]:
    """Return the means of the estimators that are eligible to be ranked in one design.

    An oracle that is told the true support is not. Nor is an estimator that lacks some replicates,
    because the fits that fail are often the hardest ones.
    """
    attempted = max(found.count + found.failed for found in means.values())
    return {
        estimator.name: means[estimator.name].value
        for estimator in study.estimators
        if estimator.attainable and means[estimator.name].count == attempted > 0
    }
