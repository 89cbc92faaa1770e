"""Compile the kernels once, before any worker needs them."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from filelock import FileLock

from cens_sim.solvers.censored import censored_lasso
from cens_sim.solvers.compiled.jit import CACHE
from cens_sim.solvers.lad import lad_lasso
from cens_sim.solvers.likelihood.spike_slab import inclusion_probabilities

NOTICE = "Compiling the solvers. This is a one-off and takes about half a minute."


def compile_kernels(announce: Callable[[str], None] = lambda _: None) -> None:
    """Fill the cache, one process at a time: Numba's own cache is not safe to fill in parallel."""
    marker = CACHE and CACHE / "complete"
    if marker and marker.exists():
        return
    announce(NOTICE)
    with FileLock(CACHE / "lock") if CACHE else nullcontext():
        X, y, c = np.eye(3), np.arange(3.0), np.zeros(3)
        lad_lasso(X, y, 0.1)
        censored_lasso(X, y, c, 0.1)
        inclusion_probabilities(X, y, y <= c, fit_intercept=False)
        if marker:
            marker.touch()
