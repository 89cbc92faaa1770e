"""Threads: running the independent pieces of one fit on several, and holding BLAS to one.

BLAS rounds differently with more threads, so results would otherwise depend on the number of cores.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

# Apple's Accelerate has only its variable, which it reads once: threadpoolctl cannot reach it.
ACCELERATE = "VECLIB_MAXIMUM_THREADS"
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", ACCELERATE],
    "1",
)

StepProgress = Callable[[str, int, int], None]  # the step, how much of it is done, and its total
Item = TypeVar("Item")
Result = TypeVar("Result")
Advance = Callable[[int], None]  # counts this much more of a stage as done
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Workers:
    """The threads that a fit may use, and where it reports its progress."""

    jobs: int = 1  # −1 is all cores
    progress: StepProgress | None = None

    @contextmanager
    def stage(self, name: str, total: int) -> Iterator[tuple[Map, Advance]]:
        """Begin a step of work, such as the bootstrap, whose progress is shown under `name`.

        Yield a `map` that runs on several threads, and a function to call with each amount of work
        done, out of `total`.
        """
        lock, done, stopped = threading.Lock(), 0, False

        def advance(amount: int) -> None:
            nonlocal done
            if stopped:  # Ctrl-C reaches only the main thread
                raise KeyboardInterrupt
            with lock:
                done += amount
                if self.progress:
                    self.progress(name, done, total)

        advance(0)
        if self.jobs == 1:
            yield map, advance
        else:
            from concurrent.futures import ThreadPoolExecutor

            from joblib import cpu_count

            pool = ThreadPoolExecutor(self.jobs if self.jobs > 0 else cpu_count())
            try:
                yield pool.map, advance
            except BaseException:
                stopped = True
                raise
            finally:
                pool.shutdown(cancel_futures=True)
        if done < total:  # the stage ended early
            advance(total - done)

    def map(
        self, name: str, total: int, work: Callable[[Item, Advance], Result], items: Iterable[Item]
    ) -> list[Result]:
        """Apply `work` to each item on several threads, and return the results in order.

        `work` is also passed a function by which to report progress, out of `total`, under `name`.
        """
        with self.stage(name, total) as (run, advance):
            return list(run(lambda item: work(item, advance), items))


def ask_for_one_thread() -> None:
    """Limit to one thread every library that this process or its children load from now on."""
    os.environ.update(ONE_THREAD)


def can_limit_threads() -> bool:
    """Return whether threadpoolctl is enough to hold this process's BLAS to one thread."""
    return sys.platform != "darwin" or os.environ.get(ACCELERATE) == "1"


def is_only_thread() -> bool:
    """Return whether this process has no other thread, even one that a C library started.

    Only Linux can tell, so elsewhere the answer is False.
    """
    try:
        return len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False
