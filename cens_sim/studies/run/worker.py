"""A worker: a process that runs batches, and that ends together with every program it started.

They end on request, and also when this process is killed and so can run no clean-up. A thread in
the child could not be trusted to notice that, since a hung fit may hold the interpreter's lock.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import traceback
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from threading import active_count, get_ident
from typing import Any, NamedTuple, NoReturn

import cloudpickle
from numba.core import event
from threadpoolctl import threadpool_limits

from cens_sim.errors import InputError
from cens_sim.studies.plugins.plugin import own_global_generators
from cens_sim.studies.run.batch import Batch, Step
from cens_sim.studies.run.store import StoredFit
from cens_sim.threads import ONE_THREAD, ask_for_one_thread, is_only_thread


class Compiling(NamedTuple):
    """A worker's notice that Numba has begun or finished compiling.

    That time is not counted against a timeout, which would otherwise stop every fit in turn.
    """

    begun: bool


# What a worker sends: the fits since its last report, and its news, which is None when it is done.
Report = tuple[list[StoredFit], Step | Compiling | BaseException | None]

# multiprocessing's own start would import the user's script again, and is barred on Dask's workers.
_START = """
import sys
from multiprocessing import connection
sys.path[:] = sys.argv[2:]
from cens_sim.studies.run.worker import serve
serve(getattr(connection, "PipeConnection", connection.Connection)(int(sys.argv[1])))
"""


class Worker:
    """The run's handle on a worker process. Ctrl-C reaches only the run, which then stops it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._group: ProcessGroup | None = None
        self._status: int | None = None
        if not self._fork():
            self._spawn()
        self._group = ProcessGroup(self.pid)

    def _fork(self) -> bool:
        """Try to start the worker as a copy of this process, which takes no time.

        A copy is safe only if no other thread could have held a lock. Threads are counted after the
        fork, because a library that prepares for one, as OpenBLAS does, stops its own just then.
        """
        if sys.platform != "linux" or active_count() > 1:
            return False
        self._connection, theirs = multiprocessing.Pipe()
        _flush()
        with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            if (pid := os.fork()) == 0:
                self._connection.close()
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
            options = ProcessGroup.popen_options(handle)
            self._process = subprocess.Popen(command, env=os.environ | ONE_THREAD, **options)
        self.pid = self._process.pid

    def send(self, batch: Batch) -> None:
        with suppress(ConnectionError):  # a death is noticed when the report does not come
            self._connection.send_bytes(cloudpickle.dumps(batch))

    def receive(self, seconds: float) -> Report | None:
        """Return the fits and the progress that the worker sends next, or None after `seconds`.

        Raise EOFError if it has died.
        """
        try:
            # A process that it forked may hold the pipe open after its death.
            if not self._connection.poll(seconds):
                if not self.has_ended():
                    return None
                if not self._connection.poll():
                    raise EOFError
            report: Report = self._connection.recv()
        except OSError:
            # A dying process closes its pipe before Windows records its exit status.
            if self._process:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(seconds)
            raise EOFError from None
        return report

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
                connection.send((fits, news))
                fits = []
    except (InputError, MemoryError) as error:
        ending = error
    except Exception:
        ending = RuntimeError(f"in a worker:\n{traceback.format_exc()}")
    _flush()
    connection.send((fits, ending))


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
                self._connection.send(([], Compiling(begun=before == 0)))


def _flush() -> None:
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

    class ProcessGroup:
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
    import signal

    class ProcessGroup:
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
