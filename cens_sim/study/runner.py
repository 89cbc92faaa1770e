"""Bringing a folder's store up to date with a study."""

import importlib.util
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from cens_sim.config.study import Study
from cens_sim.errors import InputError, WorkersLostError
from cens_sim.solvers.compiled.warmup import compile_kernels
from cens_sim.study import pool
from cens_sim.study.plan import Plan
from cens_sim.study.store import Store

LOCK_SECONDS = 0.5  # time for the workers of a killed run to notice and leave
ATTEMPTS = 3  # in a row that finish nothing, before dying workers end the run


@dataclass(frozen=True)
class Execution:
    """How a study is run. None of it changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    retry_failed: bool = False
    say: Callable[[str], None] = lambda _: None
    progress: Callable[[int, int], None] = lambda done, total: None


@contextmanager
def occupy(folder: Path) -> Iterator[Store]:
    """The folder's store, for this run alone. The system frees the lock however a run ends."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / "study.lock", timeout=LOCK_SECONDS))
        except Timeout:
            raise InputError(
                f"{folder} is in use by another run; wait, or choose another"
            ) from None
        yield stack.enter_context(Store.open(folder))


def complete(study: Study, store: Store, how: Execution) -> None:
    """Compute what the store lacks, storing each batch as it finishes."""
    plan = Plan(study, store, how.retry_failed)
    total = sum(sum(plan.count(design)) for design in study.designs)
    store.start(study.manifest())
    done = attempts = 0
    if total < study.fits:
        how.say(f"{study.fits - total:,} of {study.fits:,} fits are stored already.")
    while done < total:
        try:
            with closing(_start(plan, how)) as results:
                how.progress(done, total)
                for finished in results:
                    store.write(finished.fits)
                    plan.note(finished)
                    done, attempts = done + len(finished.fits), 0
                    how.progress(done, total)
            return
        except WorkersLostError as error:
            attempts, plan.retry_failed = attempts + 1, False
            if attempts == ATTEMPTS or how.scheduler:  # Dask has tried again already
                raise WorkersLostError(f"{error}. {_first_unfinished(plan)}") from None
            how.say(f"Warning: {error}. Starting new workers.")


def _first_unfinished(plan: Plan) -> str:
    """Where to look, if a fit itself is what kills its worker."""
    for batch in plan.batches():
        replicate, tasks = next(iter(batch.tasks.items()))
        names = ", ".join(task.estimator.name for task in tasks)
        design = plan.study.designs.index(batch.design) + 1
        return f"The first unfinished fits are {names} in design {design}, replicate {replicate}"
    return "No fit is unfinished"


def _start(plan: Plan, how: Execution) -> pool.Results:
    if how.scheduler is None:
        compile_kernels(how.say)
        built_in_only = all(estimator.method for estimator in plan.study.estimators)
        return pool.run_locally(plan.batches(), how.jobs or -1, built_in_only)
    if importlib.util.find_spec("distributed") is None:
        raise InputError('--scheduler needs the dask extra: in a clone, pip install ".[dask]"')
    from cens_sim.study.cluster import run_on_cluster

    return run_on_cluster(plan.batches(), how.scheduler, how.say)
