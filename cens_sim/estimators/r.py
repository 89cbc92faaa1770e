"""A function in R, called as if it were Python's.

Each Python process keeps one R process, which runs r.R. A request is a file that holds an R
expression, and then the numbers and the text that this reads, in binary. The reply is a file of
JSON. A line on R's standard input says that a request is ready, and R echoes it once it is done.
"""

import atexit
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from cens_sim.errors import BrokenEnvironmentError
from cens_sim.files import decode
from cens_sim.model.arrays import Floats
from cens_sim.solvers.result import SolverError

SCRATCH = "CENS_SIM_SCRATCH"  # names a folder that someone will remove even if we are killed
TRIES = 2  # a fit is blamed only if R dies again, since another program may have killed it
NO_R = (
    "it needs R, but Rscript is not on the PATH. Install R from https://cran.r-project.org, or on "
    "Debian and Ubuntu with `apt install r-base`"
)
_BELL = b"cens-sim: over\n"
_ONE_AT_A_TIME = threading.RLock()


class RError(SolverError):
    """An error in a user's R code."""


class RCrashError(RError):
    """R's process died."""


class RWarning(UserWarning):
    """A warning from a user's R code."""


@dataclass(frozen=True)
class RFunction:
    """The function `name` in the text of an R file, to be called as f(X, y, c, lam, **keywords).

    Attributes:
        folder: R's working folder.
        parameters: The names of its parameters, among which may be "...".
        required: Those that it cannot do without.
        sourced: The other files that loading it read with `source`.
        seed: For `set.seed`, before each call.
    """

    path: Path
    name: str
    text: str
    folder: Path
    parameters: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    sourced: tuple[Path, ...] = ()
    seed: int = 0

    @classmethod
    def read(cls, path: Path, name: str, folder: Path) -> Self:
        """Load a file in R, and ask R about the function.

        Raises:
            RError: The file has an error, or lacks the function.
            BrokenEnvironmentError: R is not installed.
        """
        function = cls(path, name, decode(path.read_bytes(), path), folder.absolute())
        about = function.load()
        return replace(
            function,
            parameters=tuple(about["parameters"]),
            required=tuple(about["required"]),
            sourced=tuple(map(Path, about["sourced"])),
        )

    @property
    def __name__(self) -> str:
        return self.name

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()

    def load(self) -> dict[str, list[str]]:
        """Start R if need be, have it load the file, and return what it says of the function."""
        with warnings.catch_warnings(action="ignore"):  # they belong to no fit
            return _session().ask("describe", self, self.name)

    def check_call(self, positional: int, keywords: Mapping[str, Any]) -> None:
        """Raise a TypeError, as Python would, unless the function can be given these arguments."""
        _as_r(keywords, payload=[])
        unfilled = [name for name in self.parameters if name not in keywords]
        if "..." in unfilled:
            positional = min(positional, unfilled.index("..."))
        elif unknown := [name for name in keywords if name not in self.parameters]:
            raise TypeError(f"got an unexpected keyword argument '{unknown[0]}'")
        elif len(unfilled) < positional:
            raise TypeError("too many positional arguments")
        if missing := [name for name in unfilled[positional:] if name in self.required]:
            raise TypeError(f"missing a required argument: '{missing[0]}'")

    def __call__(self, X: Floats, y: Floats, c: Floats, lam: float, /, **keywords: Any) -> Any:
        arguments = self.name, self.seed, {"X": X, "y": y, "c": c, "lam": lam}, keywords
        for _ in range(TRIES):
            try:
                return _session().ask("fit", self, *arguments)
            except RCrashError as error:
                crash = error
                self.load()  # now, so that the time which that takes is not the next fit's
        raise crash


def find_r_function(label: str, folder: Path) -> tuple[Path, str] | None:
    """Return the file and the name in a label such as "rival.R:fit", or None for any other."""
    match = re.fullmatch(r"\s*(.+\.[Rr])\s*:\s*([\w.]+)\s*", label)
    return (folder / match[1], match[2]) if match else None


def r_versions() -> dict[str, str]:
    """Return the versions of R and of its loaded packages, if this process has started R."""
    return _VERSIONS.setdefault(os.getpid(), {})


@atexit.register
def stop_r() -> None:
    """End this process's R, if it has one. The next call starts another."""
    with _ONE_AT_A_TIME:
        if session := _SESSIONS.pop(os.getpid(), None):
            session.close()


class _Session:
    """A running R, and the folder through which it is sent requests."""

    def __init__(self) -> None:
        if (program := shutil.which("Rscript")) is None:
            raise BrokenEnvironmentError(NO_R)
        if scratch := os.environ.get(SCRATCH):
            os.makedirs(scratch, mode=0o700, exist_ok=True)
        self._loaded: set[str] = set()
        self._mailbox = Path(tempfile.mkdtemp(prefix="cens-sim-", dir=scratch))
        self._process = subprocess.Popen(
            [program, Path(__file__).with_suffix(".R"), self._mailbox],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"TMPDIR": str(self._mailbox)},
        )

    def ask(self, action: str, function: RFunction, *arguments: object) -> Any:
        """Call one of r.R's functions on a user's file, and repeat R's warnings and its error."""
        key, payload = f"{function.sha256} {function.folder}", list[bytes]()
        text = None if key in self._loaded else function.text
        script = {"key": key, "folder": str(function.folder), "file": function.path.name}
        values = _call("list", [script | {"text": text}, *arguments], payload)
        code = f"do.call({action}, {values})"
        with _ONE_AT_A_TIME:
            reply = self._exchange([np.float64(len(code)).tobytes(), code.encode(), *payload])
        r_versions().update(reply["versions"])
        for warning in reply["warnings"]:
            warnings.warn(warning, RWarning, stacklevel=2)
        if "error" in reply:
            error = RError(reply["error"])
            for depth, call in enumerate(reply.get("calls", ()), 1):
                error.add_note(f"  in R, call {depth}: {call}")
            raise error
        self._loaded.add(key)
        return json.loads(reply["value"], parse_int=float, strict=False)

    def _exchange(self, request: list[bytes]) -> dict[str, Any]:
        """Send a request, and return the reply. What R prints meanwhile goes to standard error."""
        to_r, from_r = self._process.stdin, self._process.stdout
        assert to_r is not None
        assert from_r is not None
        for name in "request", "reply":  # to overwrite a file makes some systems wait for the disk
            (self._mailbox / name).unlink(missing_ok=True)
        (self._mailbox / "request").write_bytes(b"".join(request))
        try:
            with suppress(OSError):  # a death shows in the end of its output
                os.write(to_r.fileno(), _BELL)
            for line in from_r:
                printed, bell, _ = line.replace(b"\r\n", b"\n").partition(_BELL)
                sys.stderr.write(printed.decode(errors="replace"))
                if bell:
                    reply = (self._mailbox / "reply").read_text("utf-8", errors="replace")
                    return json.loads(reply, strict=False)
            status = self._process.wait()
            cause = f"signal {-status}" if status < 0 else f"exit status {status}"
            raise RCrashError(f"R's process died: {cause}")
        except BaseException:  # after Ctrl-C too, R would be out of step
            stop_r()
            raise

    def close(self) -> None:
        with self._process:
            self._process.kill()
        shutil.rmtree(self._mailbox, ignore_errors=True)


# These are kept by process, since a fork must not use its parent's.
_SESSIONS: dict[int, _Session] = {}
_VERSIONS: dict[int, dict[str, str]] = {}  # they outlast an R that dies


def _session() -> _Session:
    with _ONE_AT_A_TIME:
        if os.getpid() not in _SESSIONS:
            _SESSIONS[os.getpid()] = _Session()
        return _SESSIONS[os.getpid()]


def _as_r(value: Any, payload: list[bytes]) -> str:
    """Return R code for a value. The code reads its numbers and its text from the `payload`."""
    if value is None or isinstance(value, bool | np.bool_):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, str):
        payload.append(value.encode(errors="replace"))
        return f"string({len(payload[-1])})"
    if isinstance(value, Real | np.ndarray):
        array = np.asarray(value, float)
        payload.append(array.tobytes("F"))
        vector = f"doubles({array.size})"
        return f"array({vector}, c{array.shape})" if array.ndim > 1 else vector
    if isinstance(value, Mapping):
        items = _call("list", value.values(), payload)
        return f"`names<-`({items}, {_call('c', list(map(str, value)), payload)})"
    if isinstance(value, list | tuple):
        is_vector = any(all(isinstance(item, kind) for item in value) for kind in (Real, str))
        return _call("c" if is_vector else "list", value, payload)
    raise TypeError(f"a {type(value).__name__} cannot be sent to R")


def _call(function: str, arguments: Collection[object], payload: list[bytes]) -> str:
    return f"{function}({', '.join(_as_r(one, payload) for one in arguments)})"
