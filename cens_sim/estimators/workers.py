"""Independent pieces of one fit, run on threads and counted as they finish."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from cens_sim.estimators.estimate import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")
Advance = Callable[[int], None]


@dataclass(frozen=True)
class Workers:
    jobs: int = 1  # −1 is all cores
    progress: Progress | None = None

    def map(
        self,
        stage: str,
        total: int,
        work: Callable[[Item, Advance], Result],
        items: Iterable[Item],
    ) -> list[Result]:
        """`work` on each item, in order. Between them, they advance the stage by `total`."""
        lock, done, stopped = threading.Lock(), 0, False

        def advance(amount: int) -> None:
            nonlocal done
            if stopped:  # Ctrl-C reaches only the main thread
                raise KeyboardInterrupt
            with lock:
                done += amount
                if self.progress:
                    self.progress(stage, done, total)

        advance(0)
        if self.jobs == 1:
            return [work(item, advance) for item in items]
        from concurrent.futures import ThreadPoolExecutor

        from joblib import cpu_count

        pool = ThreadPoolExecutor(self.jobs if self.jobs > 0 else cpu_count())
        try:
            return list(pool.map(lambda item: work(item, advance), items))
        finally:
            stopped = True
            pool.shutdown(cancel_futures=True)
