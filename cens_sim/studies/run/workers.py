"""Running batches in worker processes, so that a fit which hangs or crashes costs only itself.

joblib hands the batches to threads, and each thread supervises one worker. joblib's own processes
would not do, since it can neither stop one of them nor carry on after one dies.

A worker ends together with every program that it started, even when the run is killed and so can do
no clean-up. A thread in the worker could not be trusted to see to that, since a hung fit may hold
the interpreter's lock.
"""

import gc
import math
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from itertools import chain, islice
from multiprocessing.connection import Connection
from threading import Condition, Event, active_count, get_ident
from typing import Any, NamedTuple, NoReturn

import cloudpickle
from joblib import Parallel, delayed
from numba.core import event
from threadpoolctl import threadpool_limits

from cens_sim import interrupts
from cens_sim.errors import InputError, WorkersLostError
from cens_sim.estimators.r import SCRATCH, r_versions
from cens_sim.studies.plugins.plugin import own_global_generators
from cens_sim.studies.run.batch import Batch, Finished, Step
from cens_sim.studies.run.store import StoredFit
from cens_sim.threads import ONE_THREAD, ask_for_one_thread, can_limit_threads, is_only_thread

CLOSE_SECONDS = 1  # to wait for a thread that is stuck in sending; its worker ends when we do
POLL_SECONDS = 0.05  # between checks of the clock, and of a worker that has gone quiet
GATHER_SECONDS = 0.003  # for reports to gather; with longer, they would fill a small pipe
# A step is blamed only when its worker dies repeatedly, since another program may have killed it.
TRIES, TRIES_IF_KILLED = 2, 3
_KILLED = (-9, -15)  # by SIGKILL or SIGTERM

# The program of a worker that is not forked. multiprocessing's own way to start one would import
# the user's script again, and is barred on Dask's workers.
_START = """
import sys
from multiprocessing import connection
sys.path[:] = sys.argv[2:]
from cens_sim.studies.run.workers import serve
serve(getattr(connection, "PipeConnection", connection.Connection)(int(sys.argv[1])))
"""

Results = Generator[Finished, None, None]
Listener = Callable[[Finished], None]


class Pool:
    """Worker processes that several threads can share. One is started whenever none is idle."""

    def __init__(self, jobs: int = 1) -> None:
        self._jobs = jobs
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._lock, self._closed = Condition(), Event()

    def run_all(self, batches: Iterator[Batch], on_finish: Listener = lambda _: None) -> Results:
        """Run `jobs` batches at a time, and yield the results in the order that they finish.

        `on_finish` is called as each batch ends, even while earlier results wait to be yielded.
        """

        def run_one(run: Callable[[Batch], Finished], batch: Batch) -> Finished:
            on_finish(finished := run(batch))
            return finished

        if not (firsts := list(islice(batches, self._jobs))):
            return
        batches = chain(firsts, batches)
        if self._jobs == 1 and not firsts[0].isolated and can_limit_threads():
            with threadpool_limits(1):  # BLAS rounds differently with more threads
                yield from (run_one(Batch.run_here, batch) for batch in batches)
            return
        # Until there are threads a worker can be forked, which saves it a second of imports.
        while len(self._idle) < len(firsts):
            with interrupts.deferred():  # or the copy would be interrupted in our own code too
                self._idle.append(_Worker())
        parallel = Parallel(len(firsts), backend="threading", return_as="generator_unordered")
        results = parallel(delayed(run_one)(self.run, batch) for batch in batches)
        try:
            for finished in results:  # noqa: UP028 (`yield from` would close it, with a warning)
                yield finished
        finally:
            with warnings.catch_warnings(action="ignore"):  # that tasks were abandoned
                results.close()

    def run(self, batch: Batch) -> Finished:
        """Run one batch in a worker, and in another whenever that one dies or runs out of time."""
        supervisor, finished = _Supervisor(batch), None
        while finished is None:
            worker = self._take()
            try:
                finished = supervisor.attempt(worker, self._closed)
            finally:
                self._give_back(worker, reusable=finished is not None)
        return finished

    def close(self) -> None:
        """Stop every worker, and wait until they have ended."""
        with self._lock:
            self._closed.set()
            self._lock.wait_for(lambda: not self._busy, CLOSE_SECONDS)
            while self._idle:
                self._idle.pop().stop()

    def _take(self) -> "_Worker":
        with self._lock:
            if self._closed.is_set():
                raise WorkersLostError("the run has ended")
            while self._idle and self._idle[-1].has_ended():
                self._idle.pop().stop()
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
            return worker

    def _give_back(self, worker: "_Worker", reusable: bool) -> None:
        with self._lock:
            if reusable and not self._closed.is_set():
                self._idle.append(worker)
            else:
                worker.stop()
            self._busy.remove(worker)
            self._lock.notify_all()


class _Supervisor:
    """Keeps one batch's finished fits and remaining tasks while its workers come and go."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._start = batch, time.perf_counter()
        self._fits: list[StoredFit] = []
        self._deaths: Counter[object] = Counter()
        self._r_versions: dict[str, str] = {}

    def attempt(self, worker: "_Worker", cancelled: Event) -> Finished | None:
        """Have a worker do the remaining tasks. Return None if it dies, times out or is stopped."""
        step, limit, deadline = Step("other"), self._batch.timeout or math.inf, math.inf
        worker.send(self._batch)
        while not cancelled.is_set():
            try:
                report = worker.receive(POLL_SECONDS)
            except EOFError:
                self._record_death(step, worker.stop())
                break
            if report is None:
                if time.monotonic() > deadline:
                    cause = f"TimeoutError: timed out after {limit:g} s, the config's timeout"
                    self._batch = self._batch.with_failure(step, cause, timeout=limit)
                    break
                continue
            fits, r, news = report
            self._r_versions |= r
            self._fits += fits
            self._batch = self._batch.without_first(len(fits))
            match news:
                case Step():
                    step, deadline = news, time.monotonic() + (limit if news.record else math.inf)
                case _Compiling(begun=True):  # the time limit is paused meanwhile
                    time_left, deadline = deadline - time.monotonic(), math.inf
                case _Compiling(begun=False):
                    deadline = time.monotonic() + time_left
                case BaseException():
                    raise news
                case None:
                    deaths = self._deaths.total()
                    return self._batch.finished(self._fits, self._start, deaths, self._r_versions)
        return None

    def _record_death(self, step: Step, status: int) -> None:
        """Count a worker process's crash during `step`, which is a draw of data, a fit or a metric.

        After repeated crashes there, a fit or a metric is marked as failed. Anywhere else, the
        whole study stops with an error.
        """
        place = len(self._fits), step.kind, step.key, self._batch.announced
        self._batch = batch = self._batch.after_a_crash()
        self._deaths[place] += 1
        if self._deaths[place] < (TRIES_IF_KILLED if status in _KILLED else TRIES):
            return
        if step.record is None:
            generator = step.kind == "draw" and batch.design.generator
            doing = f"in {generator.function}" if generator else "outside any fit"
            replicate = batch.tasks[0].replicate
            raise WorkersLostError(
                f"workers keep dying {doing}, at replicate {replicate}: {_cause_of_death(status)}"
            )
        self._deaths.clear()
        self._batch = batch.with_failure(
            step, f"Crash: its process died: {_cause_of_death(status)}"
        )


def _cause_of_death(status: int) -> str:
    """Put a process's exit status in words. A negative status is minus a signal's number."""
    if status >= 0:
        return f"exit status {status if status < 256 else hex(status)}"  # Windows writes them so
    name = {number.value: number.name for number in signal.Signals}.get(-status, str(-status))
    if name == "SIGKILL":
        return "killed by SIGKILL, perhaps for lack of memory"
    return f"signal {name}"


class _Compiling(NamedTuple):
    """A worker's notice that Numba has begun or finished compiling.

    That time is not counted against a timeout, which would otherwise stop every fit in turn.
    """

    begun: bool


# What a worker sends: the fits since its last report, the versions of any R packages that it has
# loaded, and its news, which is None when it is done.
_Report = tuple[list[StoredFit], dict[str, str], Step | _Compiling | BaseException | None]


class _Worker:
    """The run's handle on a worker process. Ctrl-C reaches only the run, which then stops it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._group: _ProcessGroup | None = None
        self._status: int | None = None
        # A worker is killed in the end, so it is we who remove the temporary files of its R.
        self._scratch = os.path.join(tempfile.gettempdir(), f"cens-sim-{uuid.uuid4().hex}")
        if not self._fork():
            self._spawn()
        self._group = _ProcessGroup(self.pid)

    def _fork(self) -> bool:
        """Try to start the worker as a copy of this process, which takes no time.

        A copy is safe only if no other thread could have held a lock. Threads are counted after the
        fork, because a library that prepares for one, as OpenBLAS does, stops its own just then.
        """
        if sys.platform != "linux" or active_count() > 1:
            return False
        self._connection, theirs = multiprocessing.Pipe()
        _flush_output()
        with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            if (pid := os.fork()) == 0:
                self._connection.close()
                os.environ[SCRATCH] = self._scratch
                serve(theirs)
        self.pid, alone = pid, is_only_thread()
        with suppress(ProcessLookupError):
            os.setpgid(pid, pid)
        if not alone:
            self.stop()
            self._status = None
        return alone

    def _spawn(self) -> None:
        """Start the worker as a new Python process."""
        self._connection, theirs = multiprocessing.Pipe()
        with theirs:
            handle = theirs.fileno()
            command = [sys.executable, "-P", "-c", _START, str(handle), *map(str, sys.path)]
            options = _ProcessGroup.popen_options(handle)
            variables = os.environ | ONE_THREAD | {SCRATCH: self._scratch}
            self._process = subprocess.Popen(command, env=variables, **options)
        self.pid = self._process.pid

    def send(self, batch: Batch) -> None:
        with suppress(ConnectionError):  # a death is noticed when the report does not come
            self._connection.send_bytes(cloudpickle.dumps(batch))

    def receive(self, seconds: float) -> _Report | None:
        """Return the fits and the progress that the worker sends next, or None after `seconds`.

        Raise EOFError if it has died.
        """
        try:
            if not self._has_report(seconds):
                # A process that it forked may hold the pipe open after its death.
                if not self.has_ended():
                    return None
                if not self._connection.poll():
                    raise EOFError
            report: _Report = self._connection.recv()
        except OSError:
            # A dying process closes its pipe before Windows records its exit status.
            if self._process:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(seconds)
            raise EOFError from None
        return report

    def _has_report(self, seconds: float) -> bool:
        """Wait up to about `seconds` for a report, and say whether one has come.

        To be woken for each report costs more than a small fit does, so this lets a few gather.
        """
        if self._connection.poll():
            return True
        time.sleep(GATHER_SECONDS)
        return self._connection.poll(seconds)

    def has_ended(self, wait: bool = False) -> bool:
        if self._process:
            self._status = self._process.wait() if wait else self._process.poll()
        elif self._status is None:
            pid, status = os.waitpid(self.pid, 0 if wait else os.WNOHANG)
            self._status = os.waitstatus_to_exitcode(status) if pid else None
        return self._status is not None

    def stop(self) -> int:
        """Kill the worker and its descendants. Return its exit status, or minus its signal."""
        if not self._connection.closed:  # or it was stopped before, and its pid may be another's
            if self._group:
                self._group.kill()
            if self._process:  # in case it has left its group
                self._process.kill()
            elif sys.platform != "win32" and self._status is None:
                os.kill(self.pid, signal.SIGKILL)
            self._connection.close()
            self.has_ended(wait=True)
            shutil.rmtree(self._scratch, ignore_errors=True)
        return self._status or 0


def serve(connection: Connection) -> NoReturn:
    """Be a worker: run each batch that arrives, until the connection closes.

    It exits without returning, because a forked copy must not run its parent's clean-up.
    """
    try:
        if sys.platform != "win32":
            os.set_inheritable(connection.fileno(), False)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # what a user's program prints must stay out of the table
        signal.signal(signal.SIGINT, signal.default_int_handler)
        gc.freeze()
        own_global_generators()
        ask_for_one_thread()
        threadpool_limits(1)
        event.register("numba:compiler_lock", _CompilerListener(connection))
        while True:
            _run_and_report(connection.recv_bytes(), connection)
    finally:
        os._exit(1)


def _run_and_report(pickled_batch: bytes, connection: Connection) -> None:
    fits: list[StoredFit] = []
    ending: BaseException | None = None
    try:
        batch: Batch = pickle.loads(pickled_batch)
        for news in batch.steps():
            if isinstance(news, StoredFit):
                fits.append(news)
            elif batch.announced:
                connection.send((fits, r_versions(), news))
                fits = []
    except (InputError, MemoryError) as error:
        ending = error
    except Exception:
        ending = RuntimeError(f"in a worker:\n{traceback.format_exc()}")
    _flush_output()
    connection.send((fits, r_versions(), ending))


class _CompilerListener(event.Listener):
    """Tells the run when Numba takes its compiler's lock in this worker, and when it frees it."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._depth = connection, 0
        self._ours = os.getpid(), get_ident()  # not a thread or a process that a fit starts

    def on_start(self, _: object) -> None:
        self._change_depth(1)

    def on_end(self, _: object) -> None:
        self._change_depth(-1)

    def _change_depth(self, change: int) -> None:
        if (os.getpid(), get_ident()) == self._ours:
            before, self._depth = self._depth, self._depth + change
            if 0 in (before, self._depth):
                self._connection.send(([], {}, _Compiling(begun=before == 0)))


def _flush_output() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            stream.flush()


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    import psutil

    _kernel32 = ctypes.WinDLL("kernel32")
    _kernel32.CreateJobObjectW.restype = _kernel32.OpenProcess.restype = wintypes.HANDLE

    _CREATE_SUSPENDED = 0x4
    _KILL_ON_JOB_CLOSE = 0x2000
    _EXTENDED_LIMIT_INFORMATION = 9
    _SET_QUOTA_AND_TERMINATE = 0x101

    class _JobLimits(ctypes.Structure):
        """Windows' JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are used."""

        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("other_limits", ctypes.c_size_t * 4),
            ("priorities", wintypes.DWORD * 2),
            ("io_counters", ctypes.c_uint64 * 6),
            ("memory_limits", ctypes.c_size_t * 4),
        )

    class _ProcessGroup:
        """A job object. Windows kills its processes once our handle closes, even by our death."""

        def __init__(self, pid: int) -> None:
            limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE)
            self._job = wintypes.HANDLE(_kernel32.CreateJobObjectW(None, None))
            _kernel32.SetInformationJobObject(
                self._job, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits)
            )
            process = wintypes.HANDLE(_kernel32.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
            # If this fails the child still runs, and can still be killed alone.
            _kernel32.AssignProcessToJobObject(self._job, process)
            _kernel32.CloseHandle(process)
            psutil.Process(pid).resume()

        @staticmethod
        def popen_options(handle: int) -> dict[str, Any]:
            """Return the `subprocess.Popen` options that start a worker process on Windows.

            It inherits `handle`, and starts suspended so that it can be put in a job object, by
            which it and its children can be killed together.
            """
            os.set_handle_inheritable(handle, True)
            return {
                "startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]}),
                "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | _CREATE_SUSPENDED,
            }

        def kill(self) -> None:
            _kernel32.CloseHandle(self._job)

else:

    class _ProcessGroup:
        """The POSIX group that a child leads, and a shell that kills it when our pipe closes."""

        def __init__(self, pid: int) -> None:
            self._pid = pid
            self._shell = subprocess.Popen(
                ["/bin/sh", "-c", 'read -r _; kill -s KILL -- "-$0"', str(pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )

        @staticmethod
        def popen_options(handle: int) -> dict[str, Any]:
            """Return the `subprocess.Popen` options that start a worker process on Linux or macOS.

            It inherits the file descriptor `handle`, and leads a new process group, by which it and
            its children can be killed together.
            """
            return {"pass_fds": [handle], "process_group": 0}

        def kill(self) -> None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._pid, signal.SIGKILL)
            self._shell.kill()
            self._shell.communicate()
