"""Where batches run: on threads or in processes of this machine, through joblib."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from cens_sim.errors import WorkersLostError
from cens_sim.solvers.result import DEFAULT_BUDGET
from cens_sim.study.study import Study
from cens_sim.study.work import Batch, Finished

# The kernels release the GIL, so a short study that lives in them is done on threads before
# processes would have started.
KERNEL_BOUND = {"CL", "CL-local", "NL", "RL"}
SHORT = 5e7  # cells of X, over all the fits to do

Results = Generator[Finished, None, None]


def is_short(study: Study, cells: int) -> bool:
    return cells < SHORT and all(
        e.method in KERNEL_BOUND and e.options.get("budget", 0) <= DEFAULT_BUDGET
        for e in study.estimators
    )


def run_locally(batches: Iterator[Batch], jobs: int, on_threads: bool) -> Results:
    options: dict[str, Any] = {"backend": "threading"}
    if not on_threads:
        options = {"backend": "loky", "initializer": _start_worker, "initargs": (os.getpid(),)}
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
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1)
    if os.name == "posix":
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
