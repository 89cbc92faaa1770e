"""What `fit_data` asserts, judged by one set of rules in every case of the cross."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.calibrate.cases import PLAIN, SPREAD, Case, Sample, cross, draw
from benchmarks.calibrate.optimum import is_beaten
from benchmarks.calibrate.tally import Job, Tally
from cens_sim import FittedModel, InputError, SolverError, fit_data
from cens_sim.estimators.estimate import LOG_SIGMA, THE_INTERCEPT
from cens_sim.estimators.registry import ESTIMATORS

P_VALUE = "A p-value of a true null is under 0.05"
JOINT_TEST = "A joint test of a true null gives under 0.05"
INTERVAL = "A 95% interval misses"
INCLUSION = "An idle term's inclusion probability is over 0.95"
OPTIMAL = "Another optimiser beats an `optimal` fit"
FAR_OUT = "A fit is far from the truth with 100,000 rows, or with a signal of 300 σ"
ALARM = "Plain data get a warning or a refusal"
CRASH = "A fit ends in a traceback"
ALLOWED = {
    P_VALUE: 0.08,
    JOINT_TEST: 0.08,
    INTERVAL: 0.08,
    INCLUSION: 0.1,
    OPTIMAL: 0.0,
    FAR_OUT: 0.02,
    ALARM: 0.05,
    CRASH: 0.0,
}
SECONDS = 3.0  # that a case is given at full effort, by `_cost`
SUSPECT, SURE, MOST_DOUBLINGS = 0.05, 1e-6, 3  # a case between these chances gets more data sets

Verdicts = Iterator[tuple[str, str, bool]]  # the claim, what it was about, and whether it was wrong


def jobs(seed: int, effort: float) -> Iterator[Job]:
    """Yield a job for each case. Tobit, and ordinary data, each get a cross of their own too.

    With little effort, only a random share of the cases that are quick is taken.
    """
    rng = np.random.default_rng(seed)
    ordinary = [case for case in cross(seed, **PLAIN) if case.is_plain]
    cases = *cross(seed), *cross(seed, method=["Tobit"]), *ordinary
    seconds, share = SECONDS * max(effort, 0.1), min(10 * effort, 1.0)
    for case in dict.fromkeys(cases):
        if rng.random() < share and (effort >= 1 or _cost(case) <= seconds):
            replicates = max(round(seconds / _cost(case)), 1) if case.is_in_scope else 1
            yield partial(run, case, seed, replicates)


def _cost(case: Case) -> float:
    """Return about the seconds of one fit. A formula, unlike a clock, gives the same run again."""
    method = ESTIMATORS[case.method]
    is_one_fit = case.is_likelihood and not (method.takes_lam or method.traits.selects)
    return 0.03 + 6e-6 * case.rows if is_one_fit else 0.2 + 2e-4 * case.rows


def run(case: Case, seed: int, replicates: int) -> list[Tally]:
    """Count the errors of each claim in a case, with more data sets while one is in doubt."""
    errors, trials, done = Counter(), Counter(), 0
    for doubling in range(MOST_DOUBLINGS + 1):
        for replicate in range(done, done := replicates * 2**doubling):
            for claim, subject, is_wrong in judge(case, draw(case, seed, replicate), not replicate):
                errors[claim, subject] += is_wrong
                trials[claim, subject] += 1
        tallies = [
            Tally(claim, f"{case} {subject}", errors[claim, subject], count, ALLOWED[claim])
            for (claim, subject), count in trials.items()
        ]
        if not any(SURE < tally.chance < SUSPECT for tally in tallies):
            break
    return tallies


def judge(case: Case, sample: Sample, is_thorough: bool) -> Verdicts:
    """Fit one data set, and yield a verdict on each thing that the result asserts."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", UserWarning)  # they are the model's warnings too
            model = fit_data(sample.frame, **sample.keywords, progress=False)
    except (InputError, SolverError):
        model = None
    except Exception as error:
        yield CRASH, repr(error), True
        return
    yield CRASH, "", False
    if case.is_plain:
        yield ALARM, "", model is None or bool(model.warnings)
    if model is None or not case.is_in_scope:
        return
    # Peng and Huang's fit solves an equation, and has no one objective.
    if model.status == "optimal" and case.method != "Peng-Huang":
        yield OPTIMAL, "", is_beaten(case, sample, model, is_thorough)
    for term, chance in (model.inclusion or {}).items():
        if not _truth(case, term) and term != sample.keywords.get("unpenalised"):
            yield from _unless_warned(model, term, INCLUSION, chance > 0.95)
    if case.rows >= 100_000 or case.signal == "300 σ":
        tolerance = 0.15 * case.sigma + 0.1 * case.slope
        error = abs(model.coefficients["x"] - case.slope)
        yield from _unless_warned(model, "x", FAR_OUT, error > tolerance)
    yield from _inference(case, model)


def _inference(case: Case, model: FittedModel) -> Verdicts:
    for term, row in (model.intervals.terms if model.intervals else {}).items():
        if row.low is not None:
            truth = _truth(case, term)
            yield from _unless_warned(model, term, INTERVAL, not row.low <= truth <= row.high)
            if not truth and row.p is not None:
                yield from _unless_warned(model, term, P_VALUE, row.p < 0.05)
    for term, row in (model.scale_intervals.terms if model.scale_intervals else {}).items():
        if row.se:
            truth = SPREAD if term == "x" else math.log(case.sigma)
            for claim, _, missed in _unless_warned(
                model, LOG_SIGMA, INTERVAL, not row.low <= truth <= row.high
            ):
                yield claim, f"{LOG_SIGMA}: {term}", missed
    for label, test in model.term_tests.items():
        yield from _unless_warned(model, label, JOINT_TEST, test.p < 0.05)
    if model.likelihood_ratio and not case.slope and not model.warnings:
        yield JOINT_TEST, "likelihood ratio", model.likelihood_ratio.p < 0.05


def _truth(case: Case, term: str) -> float:
    return {"(intercept)": 1.0, "x": case.slope}.get(term, 0.0)


def _unless_warned(model: FittedModel, term: str, claim: str, is_wrong: bool) -> Verdicts:
    """Yield the verdict on a term, unless a warning concerns that term or the whole fit."""
    name = THE_INTERCEPT if term == "(intercept)" else term
    if not any(name in warning.terms or not warning.terms for warning in model.warnings):
        yield claim, term, bool(is_wrong)
