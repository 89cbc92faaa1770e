"""Printing messages, warnings and progress on standard error.

`Progress` counts a study's fits. `Ticker` names the present step of one long fit to a user's data.
"""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from cens_sim.wording import printable

LINE_EVERY = 5.0  # seconds between lines of progress in a log; the gaps grow as a run goes on
QUIET = 2.0  # seconds before a `Ticker` shows anything


def is_interactive() -> bool:
    """Return whether standard error is a terminal or a notebook, where a line can be redrawn."""
    return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()


def say(message: str) -> None:
    """Print a message on standard error, spelling out any symbol that the console lacks."""
    print(printable(message, sys.stderr), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"Warning: {message}")


class Progress:
    """Shows how many fits are done: as a bar on a terminal, and as occasional lines elsewhere.

    Call it with the count done and the total, which may fall as the run goes on.
    """

    def __init__(self) -> None:
        self._bar: Any = None
        self._start = self._due = 0.0

    def __call__(self, done: int, total: int) -> None:
        (self._draw if is_interactive() else self._log)(done, total)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw(self, done: int, total: int) -> None:
        if self._bar is None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # its thread would keep workers from being forked
            layout = "{percentage:3.0f}% {bar} {n:,}/{total:,} fits, {remaining} left"
            self._bar = tqdm(total=total, bar_format=layout, smoothing=0.02, dynamic_ncols=True)
        self._bar.total = total
        self._bar.update(done - self._bar.n)
        if done == total:
            self.__exit__()

    def _log(self, done: int, total: int) -> None:
        now = time.monotonic()
        if done == 0:
            self._start = now
            say(f"{total:,} fits to do.")
        elif done == total:
            say(f"{done:,}/{total:,} fits done in {_duration(now - self._start)}.")
        elif now >= self._due:
            left = (now - self._start) * (total - done) / done
            say(f"{done:,}/{total:,} fits, about {_duration(left)} left.")
        else:
            return
        self._due = now + max(LINE_EVERY, (now - self._start) / 10)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Ticker:
    """A line that names the present step, with its progress and the time so far.

    A thread redraws it, so that a step that reports no progress is still seen to be alive.
    """

    def __init__(self) -> None:
        self._stage = self._step = ""
        self._drawn = 0  # characters, which must be erased before anything else is printed
        self._start, self._lock = time.monotonic(), threading.Lock()

    @contextmanager
    def during(self, stage: str) -> Iterator[Self]:
        """Show a progress line in a `with` block, labelled `stage` until a step gives its name."""
        self._stage, self._step, finished = stage, "", threading.Event()
        thread = threading.Thread(target=self._tick, args=[finished], daemon=True)
        thread.start()
        try:
            yield self
        finally:
            finished.set()
            thread.join()
            self._erase()

    def __call__(self, step: str, done: int, total: int) -> None:
        """Record that `done` of the `total` work of a step is finished."""
        self._step = "" if done >= total else f"{step}: {done / total:.0%}"

    def say(self, message: str) -> None:
        """Print a message on standard error, without garbling the progress line."""
        with self._lock:
            self._erase()
            say(message)

    def _tick(self, finished: threading.Event) -> None:
        wait = QUIET
        while not finished.wait(wait):
            elapsed = time.monotonic() - self._start
            line = f"{self._step or self._stage} ({elapsed:.0f} s so far)"
            if is_interactive():
                with self._lock:
                    print(f"\r{line:{self._drawn}}", end="", file=sys.stderr, flush=True)
                    self._drawn, wait = len(line), 0.2
            else:
                self.say(line)
                wait = max(LINE_EVERY, elapsed / 10)

    def _erase(self) -> None:
        if self._drawn:
            print(f"\r{'':{self._drawn}}\r", end="", file=sys.stderr, flush=True)
            self._drawn = 0
