"""Running batches on a Dask cluster, through joblib's backend."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from distributed import Client, KilledWorker
from joblib._dask import DaskDistributedBackend
from threadpoolctl import threadpool_limits

from cens_sim.config.study import RESULTS_VERSION
from cens_sim.errors import InputError, WorkersLostError
from cens_sim.solvers.compiled.warmup import compile_kernels
from cens_sim.study.pool import Results, distribute
from cens_sim.study.work import Batch, Finished

CONNECT_SECONDS = 10
IN_FLIGHT = 16  # batches at least, so that workers who join later find work


class _Backend(DaskDistributedBackend):
    """joblib's own waits for ever on a task that is lost, and leaves a lone worker idle."""

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(IN_FLIGHT // 2, sum(self.client.nthreads().values()))

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Future[Any]:
        future = super().submit(func, callback=lambda _: None)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Future[Any]) -> Any:
        if isinstance(result := future.result(), BaseException):
            raise CancelledError(result)
        return super().retrieve_result_callback(result)


def run_on_cluster(batches: Iterator[Batch], address: str, say: Callable[[str], None]) -> Results:
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
    with _quiet_client(), client:
        try:
            if not client.nthreads():
                say(f"Waiting for workers to join {address}.")
            client.submit(_prepare_worker, RESULTS_VERSION, pure=False).result()
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"--scheduler {address}: cannot run cens-sim there: {cause}") from None
        try:
            run = partial(_run, RESULTS_VERSION)
            yield from distribute(run, batches, backend=_Backend(client=client), n_jobs=-1)
        except (KilledWorker, CancelledError):
            raise WorkersLostError(
                f"the cluster at {address} lost its workers or went away"
            ) from None


@contextmanager
def _quiet_client() -> Iterator[None]:
    """It logs a traceback when the scheduler goes away, which we report in a line."""
    logger = logging.getLogger("distributed.client")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


@cache
def _prepare_worker(results_version: int) -> None:
    if results_version != RESULTS_VERSION:
        raise InputError("a worker has another version of cens-sim; install the same one on all")
    compile_kernels()
    threadpool_limits(1)


def _run(results_version: int, batch: Batch) -> Finished:
    _prepare_worker(results_version)
    return batch.run()
