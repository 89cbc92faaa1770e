"""What a worker does: draw a replicate, fit what is missing, and score it."""

import re
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cens_sim.config.study import Estimator
from cens_sim.estimators import plugin
from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import METHODS
from cens_sim.estimators.tuning import estimate
from cens_sim.model.response import Response
from cens_sim.simulation.design import Design
from cens_sim.simulation.metrics import METRICS
from cens_sim.simulation.sample import Sample, draw_sample
from cens_sim.study.store import Record, pack, unpack


class Task(NamedTuple):
    series: bytes
    estimator: Estimator
    stored: Record | None  # a fit that only lacks a metric


class Finished(NamedTuple):
    design: Design
    fits: list[tuple[bytes, int, Record]]
    seconds_per_replicate: float


@dataclass(frozen=True)
class Batch:
    """Some replicates of one design. It carries all it needs, so workers share no files."""

    seed: int
    design: Design
    metrics: tuple[str, ...]
    tasks: dict[int, list[Task]]  # by replicate

    def run(self) -> Finished:
        start, fits = time.perf_counter(), []
        for replicate, tasks in self.tasks.items():
            sample = draw_sample(self.design, self.seed, replicate)
            for series, estimator, stored in tasks:
                record = _score(stored or _fit(estimator, sample), sample, self.metrics)
                fits.append((series, replicate, record))
        return Finished(self.design, fits, (time.perf_counter() - start) / len(self.tasks))


def _fit(estimator: Estimator, sample: Sample) -> Record:
    share = float(np.count_nonzero(sample.y <= sample.c) / len(sample.y))
    try:
        fit = _estimate(estimator, sample)
    except (Exception, SystemExit) as error:
        # Addresses differ from run to run, and equal studies must give equal bytes.
        message = re.sub(r"0x[0-9a-fA-F]{6,}", "0x…", f"{type(error).__name__}: {error}")
        message = " ".join(message.encode(errors="replace").decode().split())[:500]
        return Record("failed", None, None, None, share, message, {}, b"")
    return Record(fit.status, fit.lam, fit.objective, fit.gap, share, "", {}, pack(fit.coef))


def _estimate(estimator: Estimator, sample: Sample) -> Estimate:
    X, response = sample.X, Response.at_limits(sample.y, sample.c)
    if estimator.source:
        seed = int(sample.stream("plug-in").integers(2**32))
        name, options = estimator.function_name, estimator.options
        return plugin.call(estimator.source, name, Data(X, response), sample.lam, options, seed)
    method = METHODS[str(estimator.method)]
    truth = sample.beta != 0 if method.needs_truth else None
    data = Data(X, response, summed_loss=sample.design.penalty.loss == "sum", true_support=truth)
    return estimate(method, data, None if method.self_tuning else sample.lam, **estimator.options)


def _score(record: Record, sample: Sample, metrics: tuple[str, ...]) -> Record:
    if record.status == "failed":
        return record
    coef = unpack(record.coef, sample.design.p)
    new = {name: METRICS[name].score(sample, coef) for name in metrics if name not in record.scores}
    return record._replace(scores=record.scores | new)
