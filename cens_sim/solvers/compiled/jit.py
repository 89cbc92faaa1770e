"""How the kernels are compiled, and where their machine code is kept."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without reference counts, which cost more than a pivot.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield Path(__file__).parent / "__pycache__"
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home_cache.is_absolute():
        yield home_cache / "cens-sim"
    # The last resort lasts for one run. Workers find it through the environment.
    scratch = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="cens-sim-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    yield Path(scratch)


def _find_cache() -> Path | None:
    """A writable folder named after all the solvers' source: Numba alone watches only one file."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {__file__}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    try:
        for root in _cache_roots():
            folder = root / f"kernels-{digest.hexdigest()[:16]}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    except OSError:  # not even a temporary folder
        pass
    return None


CACHE = _find_cache()


def step(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    )


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. It runs without the GIL."""
    config: Any = numba.config
    users_choice, config.CACHE_DIR = config.CACHE_DIR, str(CACHE)
    try:
        compiled = numba.njit(cache=CACHE is not None, nogil=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = users_choice
    # Before it reads its cache, Numba imports all that it can compile, SciPy's linear algebra too.
    # That takes a third of a second, and kernels that never allocate need none of it.
    cache = getattr(compiled, "_cache", None)
    if cache is not None and hasattr(cache, "_load_overload"):
        cache.load_overload = cache._load_overload
    return cast(Function, compiled)


class _Record(np.void):  # type: ignore[misc]
    """Fields as attributes, as in `np.record`, at a tenth of the cost."""

    __getattr__ = np.void.__getitem__
    __setattr__ = np.void.__setitem__


def scalars(**fields: type) -> Callable[[], Any]:
    """A maker of zeroed records: named numbers that kernels and Python can both update."""
    dtype = np.dtype((_Record, list(fields.items())))
    return lambda: np.zeros(1, dtype)[0]
