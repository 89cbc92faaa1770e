"""Running batches in processes of this machine, through joblib."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any

from joblib import Parallel, ParallelBackendBase, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits

from cens_sim.errors import WorkersLostError
from cens_sim.study.work import Batch, Finished
from cens_sim.threads import ask_for_one_thread

WATCH_SECONDS = 0.1  # between a worker's looks at whether its parent is alive

Results = Generator[Finished, None, None]


class _Forked(ParallelBackendBase):
    """Workers that are copies of this process. Fresh ones take a second to start."""

    supports_retrieve_callback = True

    def effective_n_jobs(self, n_jobs: int) -> int:
        return n_jobs

    def configure(self, n_jobs: int, **_: Any) -> int:
        context, self._others = (
            multiprocessing.get_context("fork"),
            multiprocessing.active_children(),
        )
        self._executor = ProcessPoolExecutor(n_jobs, context, _start_worker, (os.getpid(),))
        return n_jobs

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future = self._executor.submit(func)
        except RuntimeError as error:  # broken or shut down; joblib must hear of it to stop waiting
            future.set_exception(error)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Future[Any]) -> Any:
        return future.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        for worker in set(multiprocessing.active_children()) - set(self._others):
            worker.kill()

    def terminate(self) -> None:
        self._executor.shutdown()


def run_locally(batches: Iterator[Batch], jobs: int, built_in_only: bool) -> Results:
    """Forking is safe only on Linux, with no other thread and none of a user's libraries loaded."""
    jobs = effective_n_jobs(jobs)
    options: dict[str, Any] = {
        "backend": "loky",
        "initializer": _start_worker,
        "initargs": (os.getpid(),),
    }
    if jobs > 1 and built_in_only and sys.platform == "linux" and threading.active_count() == 1:
        options = {"backend": _Forked()}
    try:
        with threadpool_limits(1):  # BLAS rounds differently with more threads
            yield from distribute(Batch.run, batches, n_jobs=jobs, **options)
    except BrokenExecutor:
        raise WorkersLostError(
            "a worker died: it was killed, ran out of memory or crashed"
        ) from None


def distribute(
    run: Callable[[Batch], Finished], batches: Iterator[Batch], **options: Any
) -> Results:
    parallel = Parallel(return_as="generator_unordered", batch_size=1, **options)
    results = parallel(map(delayed(run), batches))
    try:
        for finished in results:  # noqa: UP028 (`yield from` would close it before the block below)
            yield finished
    finally:
        with warnings.catch_warnings(action="ignore"):  # that tasks were abandoned
            results.close()


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and stops its workers
    ask_for_one_thread()
    threadpool_limits(1)
    if os.name == "posix":
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(WATCH_SECONDS)
    os._exit(1)
