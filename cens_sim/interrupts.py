"""Making sure that Ctrl-C stops a command.

Python raises KeyboardInterrupt in whatever code is running. If that is a finaliser, or a callback
from C such as LLVM and `fork` make, the exception is dropped. The program then runs on, or fails in
some other way because the callback did not finish.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

RETRY_SECONDS = 0.02  # by when the code that dropped an interruption has usually returned


@contextmanager
def heeded() -> Iterator[None]:
    """Repeat a Ctrl-C that Python drops, and report any error that follows one as Ctrl-C too."""
    earlier_hook, retries = sys.unraisablehook, list[threading.Timer]()

    def on_dropped(dropped: Any) -> None:
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            if not presses:  # or else it comes from cleaning up what was cut short
                earlier_hook(dropped)
            return
        retries.append(retry := threading.Timer(RETRY_SECONDS, _thread.interrupt_main))
        retry.start()

    with _noted(raises=True) as presses:
        sys.unraisablehook = on_dropped
        try:
            yield
        except Exception:
            if not presses:
                raise
        finally:
            sys.unraisablehook = earlier_hook
            for retry in retries:
                retry.cancel()
    if presses:
        raise KeyboardInterrupt


@contextmanager
def deferred() -> Iterator[None]:
    """Hold back Ctrl-C until the end of a short block, which must not be left half done."""
    with _noted(raises=False) as presses:
        yield
    if presses:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def _noted(raises: bool) -> Iterator[list[int]]:
    """Yield a list that grows with each Ctrl-C. It stays empty where Python would not hear one."""
    presses: list[int] = []
    earlier = signal.getsignal(signal.SIGINT)
    if not callable(earlier) or threading.current_thread() is not threading.main_thread():
        yield presses
        return

    def note(number: int, frame: Any) -> None:
        if not raises:
            presses.append(number)
            return
        try:
            earlier(number, frame)
        except KeyboardInterrupt:
            presses.append(number)
            raise

    signal.signal(signal.SIGINT, note)
    try:
        yield presses
    finally:
        signal.signal(signal.SIGINT, earlier)
