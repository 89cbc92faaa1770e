"""How well the estimators perform: a study's measures.

A measure, such as a mean error or a coverage, is computed for one design and estimator, with its
Monte Carlo error. Estimators are compared by paired differences, since they see the same data.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cens_sim.model.arrays import Flags, Floats
from cens_sim.studies import statistics
from cens_sim.studies.config.study import Study
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.simulation.sample import column_of
from cens_sim.studies.statistics import Statistic, mean_of

RATE_METRICS = ("true_positive_rate", "false_discovery_rate", "exact_support")
SAME_SCORE = 1e-9  # relative; two programs for one estimator differ by rounding

Kind = Literal["size", "signed", "rate"]
_Values = Callable[[DesignResults, str, int], Floats]  # of a term, in an estimator's row


class Measure(NamedTuple):
    """The mean of one of a study's metrics or, with a `term`, a measure of that coefficient."""

    metric: str
    term: str = ""

    @property
    def is_signed(self) -> bool:
        """Whether the measure may lie around zero, as a bias does, so that it has no ratio."""
        return bool(self.term) and TERM_METRICS[self.metric].kind == "signed"

    @property
    def is_mean(self) -> bool:
        """Whether this performance measure is a mean over replicates, unlike an RMSE or median."""
        if not self.term:
            return True
        return TERM_METRICS[self.metric].statistic is mean_of and self.metric != "se_error"

    @property
    def is_rate(self) -> bool:
        """Whether the measure is a share, such as a coverage."""
        return (
            TERM_METRICS[self.metric].kind == "rate" if self.term else self.metric in RATE_METRICS
        )

    @property
    def needs_intervals(self) -> bool:
        return bool(self.term) and TERM_METRICS[self.metric].needs == "intervals"

    @property
    def needs_standard_errors(self) -> bool:
        return bool(self.term) and TERM_METRICS[self.metric].needs == "standard errors"

    def nominal(self, study: Study) -> float | None:
        """Return the value that a bias, a coverage or a test's size is meant to have."""
        if study.intervals and self.needs_intervals and self.is_rate:
            return 1 - study.intervals if self.metric == "rejection_rate" else study.intervals
        return 0.0 if self.is_signed and self.metric != "mean" else None


class _TermMetric(NamedTuple):
    """How one measure of a tracked coefficient is computed, and what it needs of the fits."""

    heading: str
    values: _Values
    statistic: Callable[[Floats, int], Statistic] = mean_of
    kind: Kind = "size"
    needs: Literal["estimates", "standard errors", "intervals"] = "estimates"


def _stored(attribute: str) -> _Values:
    return lambda results, term, row: getattr(results, attribute)[term][row]


def _estimates(results: DesignResults, term: str, row: int) -> Floats:
    return results.truths[term][row] + results.errors[term][row]


def _median_absolute(errors: Floats, block: int) -> Statistic:
    return statistics.median_of(np.abs(errors), block)


def _covers_mean(results: DesignResults, term: str, row: int) -> Floats:
    """Return 1 for each interval that holds the truth plus the bias, and otherwise 0."""
    bias = mean_of(results.errors[term][row]).value
    low, high = results.low_errors[term][row], results.high_errors[term][row]
    high = np.where(np.isnan(high), low + results.widths[term][row], high)  # in an older store
    misses = (bias < low) | (bias > high)  # an infinite end is NaN, and never misses
    return np.where(np.isnan(results.covered[term][row]), np.nan, ~misses)


def _se_errors(results: DesignResults, term: str, row: int) -> Floats:
    """Return the pseudo-values of (mean standard error) / (SD of the errors) − 1.

    Each is that number plus its replicate's influence on it, so their mean is the measure, and
    their standard error is the delta method's.
    """
    ses = results.ses[term][row]
    errors = np.where(np.isnan(ses), np.nan, results.errors[term][row])
    sd, count = statistics.sample_sd(errors), len(statistics.present(errors))
    if not 0 < sd < math.inf:
        return np.full(len(ses), np.nan)
    squares = np.square((errors - np.nanmean(errors)) / sd) * count / (count - 1)
    return (ses - np.nanmean(ses) * (squares - 1) / 2) / sd - 1


_errors = _stored("errors")
TERM_METRICS = {
    "bias": _TermMetric("Bias", _errors, kind="signed"),
    "sd": _TermMetric("SD", _errors, statistics.sd_of),
    "rmse": _TermMetric("RMSE", _errors, statistics.rms_of),
    "median_abs_error": _TermMetric("Median abs. error", _errors, _median_absolute),
    "median_bias": _TermMetric("Median bias", _errors, statistics.median_of, "signed"),
    "coverage": _TermMetric("Coverage", _stored("covered"), kind="rate", needs="intervals"),
    "width": _TermMetric("Width", _stored("widths"), needs="intervals"),
    "rejection_rate": _TermMetric(
        "Rejection rate", _stored("rejected"), kind="rate", needs="intervals"
    ),
    "mean_se": _TermMetric("Mean SE", _stored("ses"), needs="standard errors"),
    "mean": _TermMetric("Mean", _estimates, kind="signed"),
    "selection_rate": _TermMetric("Selection rate", _stored("selected"), kind="rate"),
    "bias_eliminated_coverage": _TermMetric(
        "Bias-eliminated coverage", _covers_mean, kind="rate", needs="intervals"
    ),
    "se_error": _TermMetric(
        "Relative SE error", _se_errors, kind="signed", needs="standard errors"
    ),
}


def metric_measures(study: Study) -> list[Measure]:
    return [Measure(metric) for metric in study.metrics]


def term_measures(study: Study, term: str) -> list[Measure]:
    """List the measures that a study can give of one term."""
    has = {
        "estimates": True,
        "standard errors": study.intervals or any(e.function for e in study.estimators),
        "intervals": study.intervals,
    }
    is_scale = term == "sigma" and column_of(term, study.designs[0]) is None  # never zero
    return [
        Measure(name, term)
        for name, metric in TERM_METRICS.items()
        if has[metric.needs] and not (is_scale and name in ("rejection_rate", "selection_rate"))
    ]


def all_measures(study: Study) -> list[Measure]:
    return metric_measures(study) + [m for term in study.track for m in term_measures(study, term)]


def metric_heading(study: Study, measure: Measure) -> str:
    """Return a measure's heading without its term. The config's `labels` may have given one."""
    definition = TERM_METRICS[measure.metric] if measure.term else study.metric(measure.metric)
    return study.label(measure.metric, definition.heading)


def measure_heading(study: Study, measure: Measure) -> str:
    heading = metric_heading(study, measure)
    return f"{heading} of {study.label(measure.term)}" if measure.term else heading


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


def dependence_of(results: DesignResults, values: Floats) -> Dependence:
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
    is_complete: bool  # whether it is a metric that may be ranked, as `complete_rows` decides

    def absent(self) -> int:
        """Count the replicates that have no value though no fit failed: not run, or no interval."""
        return self.planned - self.count - self.failed

    def shortfall(self) -> str:
        """Say why a result has fewer replicates than planned, as in "2 failed", or return ""."""
        return shortfall(self.count, self.failed, self.planned)


def shortfall(count: int, failed: int, planned: int) -> str:
    causes = [f"{failed} failed"] if failed else []
    return ", ".join(causes + [f"{count} of {planned}"] * (count + failed < planned))


def replicate_values(results: DesignResults, estimator: str, measure: Measure) -> Floats:
    """Return the value in each replicate that a performance measure, such as bias, summarises."""
    if not measure.term:
        return results.of(estimator, measure.metric)
    with np.errstate(over="ignore", invalid="ignore"):
        values = TERM_METRICS[measure.metric].values
        return values(results, measure.term, results.names.index(estimator))


def complete_rows(results: DesignResults, metric: str) -> Flags:
    """Mark the estimators that have a value in every replicate in which any has one, or failed.

    Only their means can be compared, because the fits that fail are often the hardest ones.
    """
    known = ~np.isnan(results.columns[metric])
    attempted = (known | (results.status == "failed")).any(axis=0)
    return (known == attempted).all(axis=1) & known.any(axis=1)


def performance(results: DesignResults, estimator: str, measure: Measure) -> Performance:
    """Compute a measure and its Monte Carlo error, for one design and estimator."""
    row, values = results.names.index(estimator), replicate_values(results, estimator, measure)
    compute = TERM_METRICS[measure.metric].statistic if measure.term else mean_of
    depends = dependence_of(results, values)
    with np.errstate(over="ignore", invalid="ignore"):  # one extreme fit can make a mean infinite
        return Performance(
            **vars(compute(values, depends.block)),
            sd=statistics.sample_sd(values),
            median=statistics.sample_median(values),
            count=len(statistics.present(values)),
            failed=int(np.count_nonzero(results.statuses(estimator) == "failed")),
            planned=len(values),
            dependence=depends,
            may_be_negative=measure.is_signed or (measure.is_mean and bool(np.any(values < 0))),
            is_complete=not measure.term and bool(complete_rows(results, measure.metric)[row]),
        )


def mean_score(results: DesignResults, estimator: str, metric: str) -> Performance:
    """Compute a metric's mean and its Monte Carlo error, for one design and estimator."""
    return performance(results, estimator, Measure(metric))


def paired_difference(results: DesignResults, first: str, second: str, metric: str) -> Statistic:
    """Return the mean of first − second, over the replicates in which both have a value."""
    with np.errstate(over="ignore", invalid="ignore"):
        differences = results.of(first, metric) - results.of(second, metric)
        return mean_of(differences, dependence_of(results, differences).block)


def paired_count(results: DesignResults, first: str, second: str, metric: str) -> int:
    """Count the replicates in which both estimators have a value."""
    lacking = np.isnan(results.of(first, metric)) | np.isnan(results.of(second, metric))
    return int(np.count_nonzero(~lacking))


def paired_log_ratio(results: DesignResults, above: str, below: str, metric: str) -> Statistic:
    """Return log(one estimator's mean / another's), over the replicates that both have."""
    top, bottom = results.of(above, metric), results.of(below, metric)
    return statistics.paired_log_ratio(top, bottom, dependence_of(results, top * bottom).block)


def best_of(study: Study, metric: str, means: Mapping[str, Performance]) -> set[str]:
    """Name the estimators with the best unrounded mean, or none if all are equal.

    An oracle that is told the true support is passed over, and so is a mean that lacks some fits.
    """
    direction = study.metric(metric).best
    attainable = {estimator.name for estimator in study.estimators if estimator.attainable}
    ranked = {
        name: one.value for name, one in means.items() if one.is_complete and name in attainable
    }
    if direction is None or not ranked:
        return set()
    best = max(ranked.values()) if direction == "highest" else min(ranked.values())
    equal = {name for name in ranked if math.isclose(ranked[name], best, rel_tol=SAME_SCORE)}
    return equal if len(equal) < len(ranked) else set()
