"""Compiling the solvers once, on two cores, before any worker process needs them."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from cens_sim.model.response import Response
from cens_sim.solvers.compiled.jit import Kernel, check_environment
from cens_sim.solvers.compiled.vectors import LANES
from cens_sim.solvers.search.descent import Descent, descend, new_powell
from cens_sim.solvers.search.rows import new_tree, search_rows
from cens_sim.solvers.simplex.tableau import new_tableau
from cens_sim.solvers.units import Scaled

NOTICE = "Compiling the solvers. This is done once, and can take up to a minute."


def compile_kernels(announce: Callable[[str], None] = lambda _: None) -> None:
    """Load or compile the solver code that most fits need. The rest is compiled on first use."""
    check_environment()
    Kernel.announce = staticmethod(cache(lambda: announce(NOTICE)))
    with _beside_this_process(wanted=not search_rows.is_cached):
        _prepare_descent()
    _prepare_the_rest()


def _prepare_descent() -> None:
    """Compile the local minimiser of Powell's loss, which takes the longest to compile."""
    empty = np.zeros(LANES)
    t = new_tableau(np.zeros((1, LANES)), empty, empty)
    descend.prepare(t, new_powell(empty, empty, empty, empty, 1), 0)


def _prepare_the_rest() -> None:
    """Compile the code that scales the data and searches for Powell's global minimum."""
    scaled = Scaled(np.eye(3), Response.at_limits(np.arange(3.0), 0.0), 0.5, True)
    descent = Descent(scaled)
    t, powell = descent.tableau, descent.powell
    scaled.residuals(powell.best_coef)
    search_rows.prepare(t, powell, *new_tree(t, powell, intercept=False), 0)


@contextmanager
def _beside_this_process(wanted: bool) -> Iterator[None]:
    """If `wanted`, compile the global search in a second process while the `with` block runs."""
    if not wanted or (os.cpu_count() or 1) < 2 or not sys.executable:
        yield
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command, silent = [sys.executable, "-m", __name__], subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, stdout=silent, stderr=silent) as other:
        try:
            yield
            other.wait()
        finally:
            other.kill()


if __name__ == "__main__":
    _prepare_the_rest()
