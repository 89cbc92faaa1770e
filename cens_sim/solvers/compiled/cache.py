"""Keeping the solvers' compiled code on disk, so that each kernel is compiled only once.

Numba's own cache misses an edit to another file, is unsafe to fill from two processes, and raises
or crashes on a damaged file. So each kernel gets a folder named by a hash of all its source, which
is filled under a lock and then given a checksum. The folders' names are short because Windows
limits a path to 260 characters. A cache that cannot be written costs only the time to compile.
"""

import atexit
import hashlib
import os
import re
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
from platformdirs import user_cache_path

from cens_sim.files import can_lock

UNUSED_DAYS = 30  # after which another installation's kernels are removed
LONGEST_PATH = 140  # characters that are added to an installation's folder, mostly by Numba

_SOLVERS = Path(__file__).parents[1]


@dataclass(frozen=True)
class KernelCache:
    """The folder in which Numba keeps one version of one kernel."""

    folder: Path

    @classmethod
    def find(cls, name: str, source: Path) -> "KernelCache | None":
        """Return the disk cache for a compiled function, or None if none can be written."""
        if not (parent := _installation_folder()):
            return None
        # Numba recompiles a file whose time has changed, so that time is part of the version.
        version = _digest(_source_digest(source.parent), source.stat().st_mtime_ns)
        folder = parent / f"{_digest(source.parent.name, source.stem, name)}-{version}"
        return cls(folder) if _can_write(folder) else None

    def is_intact(self) -> bool:
        """Return whether compiled code has been saved in this cache, and matches its checksum."""
        try:
            return (self.folder / "checksum").read_bytes() == self._checksum()
        except OSError:
            return False

    @contextmanager
    def filling(self) -> Iterator[bool]:
        """Lock the cache while Numba loads or compiles a function, and yield whether it is empty.

        A failure to write is ignored: Numba has the code in memory before it tries to save it.
        """
        from filelock import FileLock

        with ExitStack() as stack:
            with suppress(OSError):  # with no lock, the checksum still exposes a torn write
                (lock := self.folder / "lock").touch()
                if can_lock(lock):
                    stack.enter_context(FileLock(lock))
            if empty := not self.is_intact():
                for file in self._files():
                    with suppress(OSError):
                        file.unlink()
            with suppress(OSError):
                yield empty
                if not self.is_intact():
                    (self.folder / "checksum").write_bytes(self._checksum())
                    self._remove_stale_folders()

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*/*.nb[ic]"))

    def _checksum(self) -> bytes:
        return _digest([zlib.crc32(file.read_bytes()) for file in self._files()]).encode()

    def _remove_stale_folders(self) -> None:
        """Delete cached code of this function's earlier versions, and of unused installations."""
        installation, kernel = self.folder.parent, self.folder.name.partition("-")[0]
        stale = [path for path in installation.glob(f"{kernel}-*") if path != self.folder]
        for path in installation.parent.iterdir():
            is_ours = re.fullmatch("kernels-[0-9a-f]{8,16}", path.name)
            if is_ours and time.time() - path.stat().st_mtime > UNUSED_DAYS * 86400:
                stale.append(path)
        for path in stale:
            shutil.rmtree(path, ignore_errors=True)


@cache
def _installation_folder() -> Path | None:
    """Return a writable folder for this installation's compiled code, or None."""
    name = f"kernels-{_digest(numba.__version__, sys.version, str(_SOLVERS), _processor())}"
    with suppress(OSError):  # there is not even a temporary folder
        for root in _candidate_roots():
            if _can_write(root / name, LONGEST_PATH):  # which also marks it as in use
                return root / name
    return None


def _candidate_roots() -> Iterator[Path]:
    """Yield the folders in which compiled code could be cached, in order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # the user has no home folder
        if (users := user_cache_path("cens-sim", appauthor=False)).is_absolute():
            yield users
    yield _SOLVERS / "__pycache__"
    # The last resort lasts for one run. Workers find it through the environment.
    scratch = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="cens-sim-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    yield Path(scratch)


def _can_write(folder: Path, name_length: int = 0) -> bool:
    """Create a folder, and return whether a file with so long a name can be made in it."""
    # Not tempfile's functions: on Windows they try for ever in a folder that denies access.
    probe = folder / os.urandom(8).hex().ljust(name_length, "-")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


@cache
def _source_digest(folder: Path) -> str:
    """Return a hash of the solver source in a folder, and in the folders that it may call."""
    called = ["compiled"] if folder.name == "likelihood" else ["compiled", "simplex", "search"]
    folders = {folder, *(_SOLVERS / name for name in called)}
    files = sorted(file for one in folders for file in one.glob("*.py"))
    return _digest(*(zlib.crc32(file.read_bytes()) for file in files))


def _processor() -> list[str | None]:
    """Describe the processor, since machines that share a home folder may differ in it."""
    chosen = [os.environ.get(f"NUMBA_CPU_{part}") for part in ("NAME", "FEATURES")]
    with suppress(RuntimeError):  # LLVM cannot list every processor's features
        chosen.append(binding.get_host_cpu_features().flatten())
    return [*chosen, binding.get_host_cpu_name()]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
