"""A batch: drawing some replicates of a design, making their missing fits and scoring them."""

import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from operator import attrgetter
from typing import Literal, NamedTuple, Self

import numpy as np

from cens_sim import returned
from cens_sim.errors import BrokenEnvironmentError, InputError
from cens_sim.estimators.adapters import Function
from cens_sim.estimators.estimate import Data, Estimate, IntervalRequest
from cens_sim.estimators.fitting import estimate
from cens_sim.estimators.protocol import takes_design_lam
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.messages import Message
from cens_sim.model.response import Response
from cens_sim.studies.config.study import EstimatorEntry, Study, environment
from cens_sim.studies.config.voice import as_keys
from cens_sim.studies.run.store import Environment, Record, StoredFit, TermScore
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.simulation.metrics import Metric
from cens_sim.studies.simulation.sample import Sample, draw_sample

CELLS_TOGETHER = 10_000  # the most cells of X in several replicates that are drawn together
# The errors that bad data can cause in a built-in method. Any other means a broken installation.
_DATA_ERRORS = ArithmeticError, ValueError, LookupError, AssertionError, MemoryError, Warning


class Task(NamedTuple):
    """One estimator to be fitted to one replicate.

    Attributes:
        series: The key under which this estimator's fits to this design are stored.
        stored: The fit, if it has been made already and only needs to be scored.
    """

    replicate: int
    series: bytes
    estimator: EstimatorEntry
    stored: Record | None = None


class Step(NamedTuple):
    """A worker's notice of what it is about to do, so that a hang or a crash can be attributed.

    Attributes:
        record: For a fit or a user's metric, the record to store if the step never ends.
        key: The metric's key, if the step is a metric.
    """

    kind: Literal["draw", "fit", "metric", "other"]
    record: Record | None = None
    key: str = ""


class Finished(NamedTuple):
    """The results of a batch. `deaths` counts its workers' crashes that no fit was blamed for."""

    design: Design
    fits: list[StoredFit]
    seconds: float
    environment: Environment
    deaths: int = 0


@dataclass(frozen=True)
class Batch:
    """Some tasks of one design, with all that a worker needs but the files listed in `depends`.

    Attributes:
        metrics: The study's metrics, with the built-in ones first.
        level: The confidence level of the intervals, if the study asks for any.
        isolated: Whether it may hang or crash, and so must run in a process of its own.
        announced: Whether its worker announces each `Step`. That takes time, so it is done only
            under a timeout, or once the batch has killed a worker.
    """

    seed: int
    design: Design
    metrics: tuple[Metric, ...]
    track: tuple[str, ...]
    level: float | None
    timeout: float | None
    tasks: tuple[Task, ...]
    isolated: bool
    announced: bool

    @classmethod
    def of(cls, study: Study, design: Design, tasks: tuple[Task, ...]) -> Self:
        metrics = sorted(map(study.metric, study.metrics), key=lambda one: one.plugin is not None)
        return cls(
            seed=study.seed,
            design=design,
            metrics=tuple(metrics),
            track=study.track,
            level=study.intervals,
            timeout=study.timeout,
            tasks=tasks,
            isolated=study.runs_users_code or bool(study.timeout),
            announced=bool(study.timeout),
        )

    def steps(self) -> Iterator[Step | StoredFit]:
        """Do the batch's fits, and yield each one when it has been scored.

        Before each draw, fit or slow metric, yield a notice of it, so that a crash or a hang can be
        traced.
        """
        self._load_code()
        by_replicate = [list(tasks) for _, tasks in groupby(self.tasks, attrgetter("replicate"))]
        samples: deque[tuple[Sample, Step]] = deque()
        for place, tasks in enumerate(by_replicate):
            if not samples:
                yield Step("draw")
                samples += self._draw(by_replicate[place : place + self._drawn_together])
            sample, fitting = samples.popleft()
            for replicate, series, estimator, record in tasks:
                if record is None:
                    yield fitting
                    record = fit_to_record(estimator, sample, self.level, self.track)
                elif not record.was_fitted_to(sample):
                    raise _other_data(estimator.name, replicate)
                if record.status != "failed":
                    record = yield from self._score(record, sample)
                yield StoredFit(series, replicate, record)

    def run_here(self) -> Finished:
        """Do the batch's fits in this process, not in a worker process, and return the results."""
        start = time.perf_counter()
        return self.finished([news for news in self.steps() if isinstance(news, StoredFit)], start)

    def finished(
        self, done: list[StoredFit], start: float, deaths: int = 0, r: Mapping[str, str] = {}
    ) -> Finished:
        """Return a batch's completed fits, with the seconds since `start` and the worker crashes.

        `start` is a reading of `time.perf_counter`, and `deaths` counts the crashes. `r` holds the
        versions of R and its packages, if the workers used them.
        """
        made_in = environment() | {"versions": environment()["versions"] | r}
        return Finished(self.design, done, time.perf_counter() - start, made_in, deaths)

    def without_first(self, count: int) -> Self:
        """Return what is left of the batch once its first `count` tasks are done."""
        return replace(self, tasks=self.tasks[count:]) if count else self

    def after_a_crash(self) -> Self:
        """Return this batch of fits, set up to find out which of them crashed its worker.

        It will run in a process of its own, and announce each draw, fit and metric before starting
        it.
        """
        return replace(self, isolated=True, announced=True)

    def with_failure(self, step: Step, cause: str, **details: float) -> Self:
        """Return the batch with the fit or metric that was under way, `step`, marked as failed."""
        assert step.record is not None
        if step.kind == "fit":
            record = step.record.failed(cause, **details)
        else:
            record = step.record.scored({step.key: cause})
        return replace(self, tasks=(self.tasks[0]._replace(stored=record), *self.tasks[1:]))

    @property
    def _drawn_together(self) -> int:
        """How many replicates are drawn before any of them is fitted.

        A user's generator draws one at a time, so that a crash in it can be traced to a replicate.
        """
        design = self.design
        return 1 if design.generator else max(1, CELLS_TOGETHER // (design.n * design.p))

    def _draw(self, by_replicate: list[list[Task]]) -> list[tuple[Sample, Step]]:
        """Draw some replicates, and return each one's data with the notice of a fit to them.

        Each kind of work is done for all the replicates in turn. On small data that is much faster
        than to mix the kinds, since the processor then keeps running the same code.
        """
        samples = [draw_sample(self.design, self.seed, one[0].replicate) for one in by_replicate]
        if any(task.estimator.plugin for task in by_replicate[0]):
            for sample in samples:
                sample.seed_for("plug-in")  # the sample remembers it
        return [(sample, Step("fit", Record.failure(sample))) for sample in samples]

    def _load_code(self) -> None:
        """Import the user's functions and load the solvers, so that no fit's time includes that."""
        to_fit = {task.series: task.estimator for task in self.tasks if task.stored is None}
        plugins = {one.plugin for one in to_fit.values()} | {one.plugin for one in self.metrics}
        for plugin in filter(None, {self.design.generator, *plugins}):
            plugin.prepare()
        for estimator in to_fit.values():
            if estimator.method:
                _warm_up(estimator.method)

    def _score(self, record: Record, sample: Sample) -> Generator[Step, None, Record]:
        """Compute the metrics that a fit's record lacks, and return the record with them added.

        It yields a notice before each metric that may crash or take long, so that the fit is not
        blamed for that.
        """
        fit = record.estimate(len(sample.beta))  # as a later run would read it from the store
        scores: dict[str, object] = {
            TermScore.key(term): list(TermScore.of(term, sample, fit)) for term in self.track
        }
        for metric in self.metrics:
            if metric.key not in record.scores:
                if metric.plugin:
                    yield Step("metric", record.scored(scores), metric.key)
                elif metric.draws_rows:
                    yield Step("other")
                scores[metric.key] = metric.evaluate(sample, fit)
        return record.scored(scores)


def fit_to_record(
    entry: EstimatorEntry, sample: Sample, level: float | None, track: tuple[str, ...]
) -> Record:
    """Return the record of a fit, with intervals at `level` for the terms in `track`.

    If the estimator fails, the record says why. Warnings from a user's code go into it too.

    Raises:
        BrokenEnvironmentError: The fault is the machine's or the installation's, not the fit's.
    """
    caught: list[warnings.WarningMessage] = []
    try:
        if entry.plugin is None:
            return Record.of(fit_sample(entry, sample, level, track), sample)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", ResourceWarning)  # it comes when garbage is collected
            found = fit_sample(entry, sample, level, track)
        return Record.of(found.warning(*returned.warning_texts(caught)), sample)
    except BrokenEnvironmentError:
        raise
    except (Exception, SystemExit) as error:
        if entry.plugin is None and not isinstance(error, _DATA_ERRORS):
            raise _broken_installation(entry.name, error) from None
        message = returned.message_of(error, entry.plugin.name if entry.plugin else "", as_keys)
        details = {
            "traceback": returned.traceback_of(error),
            "warnings": returned.warning_texts(caught),
        }
        return Record.failure(sample).failed(message, **details)


def fit_sample(
    entry: EstimatorEntry, sample: Sample, level: float | None, track: tuple[str, ...]
) -> Estimate:
    """Fit one estimator to one replicate's data, without catching its errors or warnings.

    Intervals at `level` are computed for the coefficients named in `track`.
    """
    if entry.plugin is None:
        return _fit_estimator(entry, sample, level, track)
    with entry.plugin.running(seed := sample.seed_for("plug-in")) as function:
        if entry.plugin.is_model:  # it may alter the arrays, which other estimators will need
            sample = replace(sample, X=sample.X.copy(), response=deepcopy(sample.response))
            return _fit_estimator(entry, sample, level, track)
        adapter = Function(function, entry.plugin.options)
        data = Data(sample.X, sample.response, sample.quantile, sample.fit_intercept)
        return adapter.given(side=sample.side, level=level, seed=seed).call(data, sample.lam)


def _fit_estimator(
    entry: EstimatorEntry, sample: Sample, level: float | None, track: tuple[str, ...]
) -> Estimate:
    """Fit an `Estimator` to a sample, with intervals at `level` for the terms in `track`."""
    estimator = entry.estimator()
    assert estimator is not None
    data = Data(
        sample.X,
        sample.response,
        sample.quantile,
        sample.fit_intercept,
        summed_loss=sample.design.penalty.loss == "sum",
        true_support=sample.beta != 0 if estimator.traits.needs_truth else None,
    )
    terms = tuple(sorted({term for term in map(sample.term, track) if term is not None}))
    request = None
    if level and entry.computes_intervals and (terms or "sigma" in track):
        seed = sample.seed_for("intervals")
        request = IntervalRequest(level, terms or None, seed=seed, jobs=1)
    lam = sample.lam if takes_design_lam(estimator) else None
    return estimate(estimator, data, lam, intervals=request)


@cache
def _warm_up(name: str) -> None:
    """Load a built-in method's code by fitting tiny data, so that no timed fit includes that."""
    method, X = ESTIMATORS[name], np.cos(np.arange(12.0) ** 2).reshape(6, 2)
    response = Response.at_limits(X[:, 0] + np.sin(np.arange(6.0)), -0.5)
    data = Data(X, response, true_support=np.array([True, False]))
    try:
        with suppress(*_DATA_ERRORS):
            estimate(method, data, 0.1)
    except Exception as error:
        raise _broken_installation(name, error) from None


def _other_data(name: str, replicate: int) -> InputError:
    cause = (
        "the stored fit of {name} in replicate {replicate} was made on other data than are drawn "
        "now; choose another folder, or use {option.refit}"
    )
    return InputError(Message(cause, name=name, replicate=replicate))


def _broken_installation(name: str, error: BaseException) -> BrokenEnvironmentError:
    cause = returned.message_of(error, name)
    return BrokenEnvironmentError(f"{name} cannot run here, so the study is stopped: {cause}")
