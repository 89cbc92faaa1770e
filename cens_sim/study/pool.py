"""Running batches on this machine, so that a fit which hangs or crashes costs only itself."""

import math
import signal
import time
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain, islice
from multiprocessing.connection import wait

from threadpoolctl import threadpool_limits

from cens_sim.config.study import environment
from cens_sim.errors import WorkersLostError
from cens_sim.study.store import StoredFit
from cens_sim.study.work import Batch, Finished, Step
from cens_sim.study.worker import Compiling, Report, Worker
from cens_sim.threads import can_limit_threads

LOOK_SECONDS = 0.1  # between looks at the clock, and at workers that have gone quiet
# A step is blamed only for repeated deaths, since one may be another program's doing.
TRIES, TRIES_IF_KILLED = 2, 3
_KILLED = (-9, -15)  # SIGKILL and SIGTERM

Results = Generator[Finished, None, None]


class Supervisor:
    """Sees one batch at a time through to its end, with as many workers as that takes."""

    def __init__(self) -> None:
        self.worker: Worker | None = None

    def begin(self, batch: Batch) -> None:
        self._batch, self._start = batch, time.perf_counter()
        self._fits: list[StoredFit] = []
        self._deaths: Counter[object] = Counter()
        if self.worker and self.worker.has_ended():
            self.close()
        self._hand_over()

    def advance(self) -> Finished | None:
        """Deal with whatever has happened, without waiting."""
        assert self.worker is not None
        ended = self.worker.has_ended()
        try:
            while self.worker.connection.poll():
                if finished := self._hear(self.worker.connection.recv()):
                    return finished
        except (EOFError, OSError):
            ended = True
        if ended:
            self._after_death(self.close())
        elif time.monotonic() > self._deadline:
            self.close()
            limit = self._batch.timeout or 0
            cause = f"TimeoutError: timed out after {limit:g} s, the config's timeout"
            self._batch = self._batch.giving_up(self._step, cause, timeout=limit)
        else:
            return None
        self._hand_over()
        return None

    def close(self) -> int:
        worker, self.worker = self.worker, None
        return worker.stop() if worker else 0

    def _hand_over(self) -> None:
        self._step, self._deadline = Step("other"), math.inf
        self.worker = self.worker or Worker()
        self.worker.send(self._batch)

    def _hear(self, report: Report) -> Finished | None:
        fits, news = report
        if isinstance(news, BaseException):
            raise news
        if isinstance(news, Compiling):  # the clock stands still meanwhile
            if news.begun:
                self._time_left, self._deadline = self._deadline - time.monotonic(), math.inf
            else:
                self._deadline = time.monotonic() + self._time_left
            return None
        self._fits += fits
        self._batch = batch = self._batch.after(len(fits))
        if news is None:
            seconds = time.perf_counter() - self._start
            return Finished(batch.design, self._fits, seconds, environment(), self._deaths.total())
        self._step, self._deadline = news, math.inf
        if news.record and batch.timeout:
            self._deadline = time.monotonic() + batch.timeout
        return None

    def _after_death(self, status: int) -> None:
        step, task = self._step, self._batch.tasks[0]
        place = len(self._fits), step.kind, step.key, self._batch.watched
        self._batch = replace(self._batch, watched=True)
        self._deaths[place] += 1
        if self._deaths[place] < (TRIES_IF_KILLED if status in _KILLED else TRIES):
            return
        if step.record is None:
            generator = step.kind == "draw" and self._batch.design.generator
            doing = f"in {generator.function}" if generator else "outside any fit"
            raise WorkersLostError(
                f"workers keep dying {doing}, at replicate {task.replicate}: {_fate(status)}"
            )
        self._deaths.clear()
        self._batch = self._batch.giving_up(step, f"Crash: its process died: {_fate(status)}")


def _fate(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    name = {number.value: number.name for number in signal.Signals}.get(-status, str(-status))
    return (
        "killed by SIGKILL, perhaps for lack of memory" if name == "SIGKILL" else f"signal {name}"
    )


def wait_for(supervisors: list[Supervisor]) -> None:
    wait([one.worker.connection for one in supervisors if one.worker], LOOK_SECONDS)


def run_here(batch: Batch) -> Finished:
    """In this very process."""
    start = time.perf_counter()
    fits = [event for event in batch.steps() if isinstance(event, StoredFit)]
    return Finished(batch.design, fits, time.perf_counter() - start, environment())


def run_locally(batches: Iterator[Batch], jobs: int) -> Results:
    firsts = list(islice(batches, jobs))
    if jobs == 1 and not any(batch.watched for batch in firsts) and can_limit_threads():
        with threadpool_limits(1):  # BLAS rounds differently with more threads
            yield from map(run_here, chain(firsts, batches))
        return
    with ExitStack() as stack:
        busy = []
        for first in firsts:
            busy.append(stack.enter_context(closing(Supervisor())))
            busy[-1].begin(first)
        while busy:
            wait_for(busy)
            for supervisor in list(busy):
                if finished := supervisor.advance():
                    if batch := next(batches, None):  # so that it works while we store
                        supervisor.begin(batch)
                    else:
                        busy.remove(supervisor)
                    yield finished
