"""Running batches on a Dask cluster."""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue

import cloudpickle
import numpy as np
from distributed import Client, Future, KilledWorker
from threadpoolctl import threadpool_limits

from cens_sim import version
from cens_sim.errors import BrokenEnvironmentError, InputError, WorkersLostError
from cens_sim.messages import Message, Option
from cens_sim.solvers.warmup import compile_kernels
from cens_sim.studies.plugins.plugin import digest
from cens_sim.studies.run.batch import Batch, Finished
from cens_sim.studies.run.workers import Listener, Pool, Results

CONNECT_SECONDS = 10
POLL_SECONDS = 1  # between checks that the cluster still has workers, while no result comes
REMINDER_SECONDS = 600  # between warnings that it has none
IN_FLIGHT = 16  # the fewest batches sent ahead, so that workers which join later find work

_pools: dict[str, Pool] = {}  # on each of Dask's workers, the pool of each run


class Cluster:
    """A connection to a Dask scheduler, which runs batches as a `Pool` does."""

    def __init__(self, client: Client, address: str, warn: Callable[[str], None]) -> None:
        self._client, self._address, self._warn = client, address, warn
        self._run_id = uuid.uuid4().hex
        self._ended: SimpleQueue[Future] = SimpleQueue()

    @classmethod
    @contextmanager
    def connect(cls, address: str, warn: Callable[[str], None]) -> Iterator["Cluster"]:
        """Connect to a scheduler, and check that one of its workers can run this cens-sim."""
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise _unusable(address, f"cannot connect: {error}") from None
        with _quiet_client(), client:
            cluster = cls(client, address, warn)
            cluster._check_installation()
            try:
                yield cluster
            finally:
                cluster._stop_pools()

    def run_all(self, batches: Iterator[Batch], on_finish: Listener) -> Results:
        """Run the batches, and yield the results in the order that they finish."""
        try:
            yield from self._distribute(batches, on_finish)
        except Exception as error:
            if isinstance(error, KilledWorker | CancelledError) or self._client.status != "running":
                cause = f"the cluster at {self._address} lost its workers or went away"
                raise WorkersLostError(cause) from None
            raise

    def _distribute(self, batches: Iterator[Batch], on_finish: Listener) -> Results:
        sent: dict[Future, Batch] = {}

        def send(batch: Batch) -> None:
            arguments = _installation(), self._run_id, cloudpickle.dumps(batch)
            sent[self._submit(_run_batch, *arguments)] = batch

        while True:
            room = max(IN_FLIGHT, 2 * sum(self._client.nthreads().values())) - len(sent)
            for batch in islice(batches, max(room, 0)):
                send(batch)
            if not sent:
                return
            batch = sent.pop(future := self._next_ended())
            try:
                on_finish(finished := future.result())
                yield finished
            except KilledWorker:
                if batch.isolated:
                    raise
                send(batch.after_a_crash())

    def _submit(self, function: Callable[..., object], *arguments: object) -> Future:
        future = self._client.submit(function, *arguments, pure=False)
        future.add_done_callback(self._ended.put)
        return future

    def _next_ended(self) -> Future:
        """Wait for any submitted task to end, and warn while there is no worker to do one.

        The wait has no limit, because on a shared cluster new workers may queue for hours.
        """
        next_warning = 0.0
        while True:
            with suppress(Empty):
                return self._ended.get(timeout=POLL_SECONDS)
            if self._client.nthreads():
                next_warning = 0.0
            elif time.monotonic() >= next_warning:
                next_warning = time.monotonic() + REMINDER_SECONDS
                self._warn(
                    f"the cluster at {self._address} has no workers, so the run is waiting for "
                    f"some to join. Start them with `dask worker {self._address} --nworkers auto "
                    "--nthreads 1`. Or press Ctrl-C and run the study again later: finished fits "
                    "are stored."
                )

    def _check_installation(self) -> None:
        try:
            future = self._submit(_prepare_worker, _installation())
            self._next_ended()
            future.result()
        except Exception as error:
            cause = f"cannot run cens-sim there: {type(error).__name__}: {error}"
            raise _unusable(self._address, cause) from None

    def _stop_pools(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):
                self._client.run(
                    _close_pool, self._run_id, on_error="ignore", callback_timeout=CONNECT_SECONDS
                )


def _unusable(address: str, cause: str) -> InputError:
    return InputError(Message("{given}: {cause}", given=Option(scheduler=address), cause=cause))


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Silence the traceback that Dask logs if its scheduler goes away, which we report briefly."""
    logger = logging.getLogger("distributed.client")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


@cache
def _installation() -> str:
    """Return a hash of what must agree between machines: all our code, and NumPy's random draws."""
    package = Path(__file__).parents[2]
    sources = [file for file in package.rglob("*") if file.suffix in (".py", ".R")]
    code = {
        name: file.read_text("utf-8")
        for file in sources
        if not (name := file.relative_to(package).as_posix()).startswith("examples/")
    }
    rng = np.random.default_rng(0)
    draws = rng.standard_normal(), rng.standard_t(3), rng.laplace(), rng.standard_cauchy()
    more = rng.standard_exponential(), rng.uniform(), rng.integers(9), *rng.permutation(9)
    return digest(version.__version__, code, [f"{x:.6f}" for x in draws + more])


@cache
def _prepare_worker(installation: str) -> None:
    """On a Dask worker, check that its installation matches the client's, and load the solvers."""
    if installation != _installation():
        raise BrokenEnvironmentError(
            "a worker has another version of cens-sim or NumPy; install the same ones on all"
        )
    compile_kernels()
    threadpool_limits(1)


def _run_batch(installation: str, run_id: str, pickled: bytes) -> Finished:
    """Run a pickled batch of fits on a Dask worker, in a child process if it may hang."""
    _prepare_worker(installation)
    batch: Batch = pickle.loads(pickled)
    return _pools.setdefault(run_id, Pool()).run(batch) if batch.isolated else batch.run_here()


def _close_pool(run_id: str) -> None:
    _pools.setdefault(run_id, Pool()).close()
