"""Deciding which fits a study still needs, and handing them out in batches.

With the config key `precision`, a design runs in stages. After each stage it stops if, for every
estimator and metric, the Monte Carlo standard error of the mean is at most that share of the mean.
The stages end at fixed counts, so where a design stops depends neither on the number of workers,
nor on interruptions, nor on whether the store holds later replicates.
"""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, count, islice, product
from typing import NamedTuple

import numpy as np

from cens_sim.errors import InputError, suggest
from cens_sim.messages import Message, Option
from cens_sim.studies.config.study import Study
from cens_sim.studies.run.batch import Batch, Finished, Task
from cens_sim.studies.run.results import stored_records
from cens_sim.studies.run.store import Record, Store, TermScore, pages
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.statistics import mean_of, present

BATCH_SECONDS = 0.1  # long enough to hide the cost of sending a batch, and short enough to lose
LARGEST_BATCH = 250  # replicates

FEWEST_REPLICATES = 30  # a standard error from fewer is itself too uncertain to stop on
_ROUND_NUMBERS = 10, 12, 15, 20, 25, 30, 40, 50, 60, 80  # times 1, 10, 100, …


class Workload(NamedTuple):
    """Counts of the fits that are not in the store, and of stored ones that lack a score."""

    missing: int
    unscored: int


class Shard(NamedTuple):
    """One of several parts of a study's fits, counted from 1."""

    number: int
    total: int

    @classmethod
    def parse(cls, given: object) -> "Shard":
        """Read "2/20", or the pair (2, 20)."""
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
        if not (match and 1 <= int(match[1]) <= int(match[2])):
            cause = "{option.shard} must be like 2/20, the second of parts 1 to 20, not '{text}'"
            raise InputError(Message(cause, text=text))
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def holding(cls, study: Study, design: int, replicate: int, total: int) -> "Shard":
        """Return the shard of a replicate. They are dealt in turn, so that shards are alike."""
        return cls(((design - 1) * study.replicates + replicate - 1) % total + 1, total)

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"


class Plan:
    """The work that would complete a study, given what its store holds.

    Args:
        retry_failed: Whether fits and scores that are stored as failed are to be done again.
        discarded: The store's keys for the fits that are to be treated as missing.
        shard: The part of the work to do. No part can tell when a design is precise enough, so each
            does its share of all the replicates.
    """

    def __init__(
        self,
        study: Study,
        store: Store,
        retry_failed: bool = False,
        discarded: Collection[bytes] = (),
        shard: Shard | None = None,
    ) -> None:
        self._study, self.store, self.shard = study, store, shard
        self._numbers = {design: number for number, design in enumerate(study.designs, 1)}
        if shard:
            study = replace(study, precision=None)
        self.retry_failed, self.discarded = retry_failed, discarded
        self._metric_keys = {study.metric(name).key for name in study.metrics}
        self._seconds_per_replicate: dict[Design, float] = {}
        self.stages = [_Stages(study, design) for design in study.designs]
        if study.precision:
            self._skip_stored_stages()

    def study(self, at_most: bool = False) -> Study:
        """Return the study, with the number of replicates that each design is now to have.

        Those vary only if the config sets `precision`, a target for the Monte Carlo error. A design
        that has not reached it has the number at its next check, or with `at_most` the maximum.
        """
        if self.shard or not self._study.precision:
            return self._study
        most = self._study.replicates
        counts = (most if at_most and one.current else one.replicates for one in self.stages)
        return replace(self._study, replicate_counts=tuple(counts))

    def workloads(self) -> list[Workload]:
        """Count, for each design, the fits still to be run or to have their metrics computed.

        The counts assume that no design stops early by reaching its target Monte Carlo error.
        """
        return [self._workload(one.design, one.remaining) for one in self.stages]

    def fits_at_most(self) -> int:
        """Count the fits of the study or its shard, as if no more designs were to stop early."""
        study = self.study(at_most=True)
        if not self.shard:
            return study.fits
        whole = range(1, study.replicates + 1)
        return len(study.estimators) * sum(len(self._own(one, whole)) for one in study.designs)

    def unfinished(self) -> Iterator[tuple[int, int]]:
        """Yield the numbers of the design and the replicate wherever work may yet be needed."""
        for number, one in enumerate(self.stages, 1):
            for tasks in self._tasks(one.design, one.remaining):
                yield number, tasks[0].replicate

    @property
    def is_finished(self) -> bool:
        return not any(one.current for one in self.stages)

    def batches(self) -> Iterator[Batch]:
        """Yield the fits to run next, in batches for the workers.

        They take each design up to the next check of its Monte Carlo error, or else to its end. A
        batch holds a single replicate until `record_speed` has learnt how long one takes.
        """
        for one in self.stages:
            tasks = self._tasks(one.design, one.current)
            while chosen := tuple(chain(*islice(tasks, self._batch_size(one.design)))):
                yield Batch.of(self._study, one.design, chosen)

    def advance(self) -> None:
        """Give more replicates to each design whose Monte Carlo error is still above the target.

        The others stop, as do those at their maximum. Call this once all batches so far are stored.
        """
        for one in self.stages:
            if one.current:
                one.advance(self.store)
        self._skip_stored_stages()

    def record_speed(self, finished: Finished) -> None:
        """Record a finished batch's time per replicate, which sets the size of later batches.

        They shrink at once, but at most double in size.
        """
        earlier = self._seconds_per_replicate.get(finished.design, 0.0)
        seconds = finished.seconds / len({fit.replicate for fit in finished.fits})
        shortest = BATCH_SECONDS / LARGEST_BATCH
        self._seconds_per_replicate[finished.design] = max(seconds, earlier / 2, shortest)

    def _batch_size(self, design: Design) -> int:
        return max(1, int(BATCH_SECONDS / self._seconds_per_replicate.get(design, BATCH_SECONDS)))

    def _skip_stored_stages(self) -> None:
        """Move each design past the stages whose fits are all in the store already."""
        for one in self.stages:
            while one.current and not any(self._tasks(one.design, one.current)):
                one.advance(self.store)

    def _workload(self, design: Design, replicates: range) -> Workload:
        keys = self._study.series(design)
        if not any(self.store.count(key, self._study.replicates) for key in keys):
            return Workload(len(self._own(design, replicates)) * len(keys), 0)
        missing = unscored = 0
        for task in chain.from_iterable(self._tasks(design, replicates)):
            missing += task.stored is None
            unscored += task.stored is not None
        return Workload(missing, unscored)

    def _own(self, design: Design, replicates: range) -> range:
        """Return those of a design's replicates that belong to this plan's shard."""
        if not self.shard:
            return replicates
        number, total = self.shard
        first = Shard.holding(self._study, self._numbers[design], replicates.start, total).number
        return replicates[(number - first) % total :: total]

    def _tasks(self, design: Design, replicates: range) -> Iterator[list[Task]]:
        """Yield, for each replicate that has any, the fits that are missing or lack a metric."""
        keys = self._study.series(design)
        for page in pages(replicates):
            stored = [{} if key in self.discarded else self.store.read(key, page) for key in keys]
            columns = list(zip(keys, self._study.estimators, stored, strict=True))
            for replicate in self._own(design, page):
                tasks = []
                for series, estimator, records in columns:
                    record = self._reusable(records.get(replicate))
                    if record is None or not self._has_every_score(record):
                        tasks.append(Task(replicate, series, estimator, record))
                if tasks:
                    yield tasks

    def _reusable(self, record: Record | None) -> Record | None:
        """Return a stored fit if a resumed study can keep it, or None if it must be run again.

        A failed fit is kept too, unless failures are to be retried or its time limit has been
        raised. When failures are retried, a fit loses any metric that failed.
        """
        if record and record.status == "failed":
            has_longer = record.details.get("timeout", math.inf) < (self._study.timeout or math.inf)
            return None if self.retry_failed or has_longer else record
        if record and self.retry_failed:
            kept = {k: score for k, score in record.scores.items() if not isinstance(score, str)}
            return record._replace(scores=kept)
        return record

    def _has_every_score(self, record: Record) -> bool:
        if record.status == "failed":
            return True
        terms = (record.scores.get(TermScore.key(term)) for term in self._study.track)
        return self._metric_keys <= record.scores.keys() and all(
            numbers and TermScore(*numbers).is_complete for numbers in terms
        )


class _Stages:
    """One design's progress through its stages. Without `precision` there is only one stage.

    Attributes:
        current: The replicates of the stage that is under way. Empty once the design has stopped.
        replicates: How many replicates the design has by the end of that stage.
        shortfall: If the design used all its replicates and is not precise enough, which mean is
            the least precise, in words.
    """

    def __init__(self, study: Study, design: Design) -> None:
        self.design, self._study, self.shortfall = design, study, ""
        renewed = (size for size in design.blocks.values() if size < study.replicates)
        self._block = math.lcm(*renewed)
        self._ends = checkpoints(study.replicates, self._block)
        self._scores = np.empty((len(study.estimators), len(study.metrics), 0))
        self.replicates = next(self._ends) if study.precision else study.replicates
        self.current = range(1, self.replicates + 1)

    @property
    def remaining(self) -> range:
        """The numbers of the replicates that are under way, and of all that may yet be needed."""
        return range(self.current.start, self._study.replicates + 1) if self.current else range(0)

    def advance(self, store: Store) -> None:
        """Give the design more replicates if its means are not precise enough, or else stop it.

        All its fits so far must be in the store.
        """
        done, study = self.replicates, self._study
        if study.precision:
            self._read_scores(store)
            share, what = max(self._relative_errors(), default=(0.0, ""))
            if share > study.precision and done < study.replicates:
                self.replicates = next(self._ends)
            elif share > study.precision:
                size = f"is {100 * share:.3g}% of its mean" if share < math.inf else "is unknown"
                self.shortfall = f"the Monte Carlo error of {what} {size}"
        self.current = range(done + 1, self.replicates + 1)

    def _read_scores(self, store: Store) -> None:
        keys = [self._study.metric(name).key for name in self._study.metrics]
        new = np.full((*self._scores.shape[:2], len(self.current)), np.nan)
        self._scores = np.concatenate([self._scores, new], axis=2)
        for row, replicate, record in stored_records(self._study, self.design, store, self.current):
            scores = map(record.scores.get, keys)
            self._scores[row, :, replicate - 1] = [None if type(s) is str else s for s in scores]

    def _relative_errors(self) -> Iterator[tuple[float, str]]:
        """Yield the relative Monte Carlo error of each estimator's mean of each metric, labelled.

        An estimator that has failed in every replicate has no mean, and is skipped.
        """
        pairs = product(self._study.estimators, self._study.metrics)
        rows = self._scores.reshape(-1, self.replicates)
        for (estimator, metric), values in zip(pairs, rows, strict=True):
            if len(present(values)):
                with np.errstate(all="ignore"):
                    mean = mean_of(values, self._block)
                    share = 0.0 if mean.error == 0 else np.divide(mean.error, abs(mean.value))
                yield math.inf if math.isnan(share) else share, f"{estimator.name}'s {metric}"


def checkpoints(most: int, block: int) -> Iterator[int]:
    """Yield the numbers of replicates at which to check whether a design is precise enough.

    The last is `most`. Where each `block` successive replicates share a draw of X or the limits,
    the numbers are of ten or more whole blocks, since the standard error is then computed between
    them.
    """
    for replicates in (block * k * 10**power for power in count() for k in _ROUND_NUMBERS):
        if replicates >= most:
            break
        if replicates >= FEWEST_REPLICATES:
            yield replicates
    yield most


def find_estimators(study: Study, name: str, option: str) -> list[int]:
    """Return the positions in the study of the estimators that have this name.

    There are several if the config's `vary` gives one method several values of an option. Case and
    spaces are ignored if nothing matches exactly. An error names the keyword `option`.
    """
    names = [(one.name, one.family or one.name) for one in study.estimators]
    for spelling in str, lambda text: "".join(text.casefold().split()):
        if found := [i for i, own in enumerate(names) if spelling(name) in map(spelling, own)]:
            return found
    advice = suggest(name, dict.fromkeys(chain(*names)))
    cause = "{given}: the study has no estimator '{name}'; {advice}"
    raise InputError(Message(cause, given=Option.named(option), name=name, advice=advice))


def series_to_refit(study: Study, names: Collection[str]) -> set[bytes]:
    """Return the store's keys for the fits of the named estimators, in every design."""
    places = [place for name in names for place in find_estimators(study, name, "refit")]
    return {study.series(design)[place] for design in study.designs for place in places}
