"""Where the kernels' machine code is kept, and whether it can be trusted.

Numba's own cache misses an edit to another file, is unsafe to fill from two processes, and raises
or crashes on a damaged file. So each kernel has a folder named after all of its source, which is
filled under a lock and then sealed with a checksum.
"""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numba
from llvmlite import binding

UNUSED_DAYS = 30  # after which another installation's kernels are removed

_SOLVERS = Path(__file__).parents[1]


def _candidate_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _SOLVERS / "__pycache__"
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home_cache.is_absolute():
        yield home_cache / "cens-sim"
    # The last resort lasts for one run. Workers find it through the environment.
    scratch = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="cens-sim-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    yield Path(scratch)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _processor() -> list[str | None]:
    """Machines that share a home folder may not share an instruction set."""
    chosen = [os.environ.get(f"NUMBA_CPU_{part}") for part in ("NAME", "FEATURES")]
    with suppress(RuntimeError):  # LLVM cannot list every processor's features
        chosen.append(binding.get_host_cpu_features().flatten())
    return [*chosen, binding.get_host_cpu_name()]


@cache
def _installation_folder() -> Path | None:
    name = f"kernels-{_digest(numba.__version__, sys.version, str(_SOLVERS), _processor())}"
    with suppress(OSError):  # not even a temporary folder
        for root in _candidate_roots():
            with suppress(OSError):
                (root / name).mkdir(parents=True, exist_ok=True)
                tempfile.NamedTemporaryFile(dir=root / name).close()  # marks it as in use, too
                return root / name
    return None


@cache
def _source_digest(room: str) -> str:
    """Of a kernel's own folder, and those whose steps it may call."""
    rooms = {"compiled", room} | (set() if room == "likelihood" else {"simplex", "search"})
    files = sorted(file for name in rooms for file in (_SOLVERS / name).glob("*.py"))
    return _digest(*(zlib.crc32(file.read_bytes()) for file in files))


def _can_lock(folder: Path) -> bool:
    """Some network file systems have no flock, and filelock's stand-in outlives a crash."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


@dataclass(frozen=True)
class KernelCache:
    folder: Path

    @classmethod
    def find(cls, name: str, source: Path) -> "KernelCache | None":
        """None if nothing can be written. Numba recompiles a touched file, so its time counts."""
        parent = _installation_folder()
        room = source.parent.relative_to(_SOLVERS).as_posix()
        version = _digest(_source_digest(room), source.stat().st_mtime_ns)
        return cls(parent / f"{source.stem}.{name}-{version}") if parent else None

    def is_intact(self) -> bool:
        try:
            return (self.folder / "seal").read_bytes() == self._checksum()
        except OSError:
            return False

    @contextmanager
    def filling(self) -> Iterator[bool]:
        """Hold the folder while Numba writes to it. Yields whether it starts empty."""
        from filelock import FileLock

        self.folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            if _can_lock(self.folder):  # if not, the seal still guards against a torn write
                stack.enter_context(FileLock(self.folder / "lock"))
            if empty := not self.is_intact():
                for file in self._files():
                    file.unlink(missing_ok=True)
            yield empty
            if not self.is_intact():
                (self.folder / "seal").write_bytes(self._checksum())
                with suppress(OSError):
                    self._prune()

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*/*.nb[ic]"))

    def _checksum(self) -> bytes:
        return _digest([zlib.crc32(file.read_bytes()) for file in self._files()]).encode()

    def _prune(self) -> None:
        """Remove this kernel's earlier versions, and installations that have gone unused."""
        installation, name = self.folder.parent, self.folder.name.rpartition("-")[0]
        stale = [path for path in installation.glob(f"{name}-*") if path != self.folder]
        for path in installation.parent.glob("kernels-" + "[0-9a-f]" * 16):
            if time.time() - path.stat().st_mtime > UNUSED_DAYS * 86400:
                stale.append(path)
        for path in stale:
            shutil.rmtree(path, ignore_errors=True)
