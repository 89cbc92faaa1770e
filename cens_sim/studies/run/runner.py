"""Running the fits that a study's store lacks.

A run first refuses a folder in which it would overwrite results that cannot be recovered, or would
reuse fits that were made on other data.
"""

import importlib.util
import json
from collections.abc import Callable, Collection, Iterable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from joblib import cpu_count

from cens_sim.errors import InputError, suggest
from cens_sim.files import decode
from cens_sim.messages import Message
from cens_sim.solvers.warmup import compile_kernels
from cens_sim.studies.config.study import Study, environment
from cens_sim.studies.run.origin import origin_of
from cens_sim.studies.run.plan import Plan, Shard, series_to_refit
from cens_sim.studies.run.store import Environment, Origin, Store
from cens_sim.studies.run.workers import Pool
from cens_sim.studies.simulation.metrics import EXTRAS
from cens_sim.studies.simulation.sample import draw_sample

if TYPE_CHECKING:
    from cens_sim.studies.run.cluster import Cluster

# The files that a run writes beside its store.
OUTPUTS = (
    *("summary.csv", "replicates.csv", "coefficients.csv", "paired.csv", "timings.csv"),
    *("failures.csv", "warnings.csv", "table.md", "table.tex", "manifest.json"),
)
# A folder that has one of these files holds the results of some study.
_RESULT_FILES = ("summary.csv", "replicates.csv", "table.md", "table.tex")


@dataclass(frozen=True)
class Execution:
    """How a study is to be run: where, what to do again, and whom to tell.

    Attributes:
        jobs: How many workers. None or −1 is one for each core, −2 is one fewer, and so on.
        scheduler: The address of a Dask scheduler, in place of this machine's workers.
        refit: The names of the estimators whose stored fits are discarded.
        progress: Called with the fits done, and their total. With `precision` the total is the
            most that may be needed, and it falls as designs stop.
        shard: The part of the fits to run, if not all.
    """

    jobs: int | None = None
    scheduler: str | None = None
    retry_failed: bool = False
    refit: tuple[str, ...] = ()
    say: Callable[[str], None] = lambda _: None
    warn: Callable[[str], None] = lambda _: None
    progress: Callable[[int, int], None] = lambda done, total: None
    shard: Shard | None = None


def complete_study(study: Study, store: Store, how: Execution) -> dict[str, Any]:
    """Run and store the fits that a study still lacks, and return its manifest.json."""
    plan, origin = checked_plan(study, store, how), origin_of(study, store.path.parent)
    missing, unscored = map(sum, zip(*plan.workloads(), strict=True))
    if missing < (fits := plan.fits_at_most()):
        how.say(f"{fits - missing:,} of {fits:,} fits are stored already.")
    if unscored:
        how.say(f"{unscored:,} of them will be scored on a new metric or term, with no refitting.")
    if study.precision and how.shard:
        how.say("Shards run all the replicates, and the merge then applies `precision` to them.")
    elif study.precision and missing:
        how.say("Each design stops once it is precise enough, so fewer fits may be needed.")
    if total := missing + unscored:
        _run_stages(plan, total, origin, how)
    store.set_study(manifest := manifest_of(plan), origin)
    if not how.shard:
        warn_of_shortfalls(plan, manifest, how.warn)
    return manifest


def warn_of_shortfalls(plan: Plan, manifest: dict[str, Any], warn: Callable[[str], None]) -> None:
    """Warn of what a finished study asked for and did not get: an extra number, or `precision`."""
    study, extras = plan.study(), [EXTRAS + name for name in manifest.get("extras", ())]
    for name in study.metrics:
        if name.startswith(EXTRAS) and name not in extras and not study.metric(name).plugin:
            advice = f"; {suggest(name, extras)}" if extras else ""
            warn(f"metrics: no estimator returned {name}{advice}")
    if short := [(number, one) for number, one in enumerate(plan.stages, 1) if one.shortfall]:
        warn(
            f"{len(short)} of {len(study.designs)} designs did not reach precision "
            f"{study.precision:g} in {study.replicates:,} replicates; raise `replicates` to go on. "
            f"In design {short[0][0]}, {short[0][1].shortfall}."
        )


def checked_plan(study: Study, store: Store, how: Execution) -> Plan:
    """Return the work left to do, after checking that the folder may be used. Writes nothing."""
    discarded = series_to_refit(study, how.refit)
    refuse_to_overwrite(study, store)
    _refuse_other_data(study, store, discarded)
    return Plan(study, store, how.retry_failed, discarded, how.shard)


def _run_stages(plan: Plan, total: int, origin: Origin, how: Execution) -> None:
    """Run the missing fits in rounds, checking each design's precision after every round."""
    done, store = 0, plan.store
    with _start_workers(how) as workers:
        how.progress(done, total)
        while not plan.is_finished:
            with closing(workers.run_all(plan.batches(), plan.record_speed)) as results:
                for earlier, finished in enumerate(results):
                    # The folder is changed only once a batch has shown that fits can be made.
                    if not done:
                        _discard(plan)
                    if not earlier:
                        store.set_study(manifest_of(plan), origin)
                    store.write(finished.fits, finished.environment)
                    if finished.deaths:
                        how.say("Warning: a worker died. A new one did its fits again.")
                    how.progress(done := done + len(finished.fits), total)
            plan.advance()
            if done < total:
                how.progress(done, total := done + sum(map(sum, plan.workloads())))


def _discard(plan: Plan) -> None:
    """Delete the stored fits that are to be refitted."""
    if plan.discarded:
        # If manifest.json stayed, it would describe results that the store no longer holds, and
        # after an interruption the next run would refuse to replace them.
        plan.store.path.with_name("manifest.json").unlink(missing_ok=True)
        plan.store.discard(plan.discarded)


def manifest_of(plan: Plan) -> dict[str, Any]:
    """Return a study's manifest, with the extras and the package versions of its stored fits."""
    study, store = plan.study(), plan.store
    stored = [
        (series, study.replicates_of(number))
        for number, design in enumerate(study.designs, 1)
        for series in study.series(design)
    ]
    extras = sorted({name for fits in stored for name in store.extras(*fits)})
    names = {name for fits in stored for name in store.first_replicates(*fits)}
    used = _joined(one for name, one in store.environments().items() if name in names)
    manifest = replace(study, extras=tuple(extras)).manifest() | (used[0] if used else {})
    manifest |= {"also_fitted_with": used[1:]} if used[1:] else {}
    return manifest | ({"shard": list(plan.shard)} if plan.shard else {})


def _joined(environments: Iterable[Environment]) -> list[Environment]:
    """Join the environments that differ only in which of R's packages had been loaded so far."""
    joined: list[Environment] = []
    for new in environments:
        for old in joined:
            versions = old["versions"] | new["versions"]
            if old["platform"] == new["platform"] and old["versions"].items() <= versions.items():
                break
        else:
            joined.append(old := dict(new))
            versions = new["versions"]
        in_r = {name: versions[name] for name in sorted(versions) if name.startswith("R")}
        old["versions"] = {name: versions[name] for name in versions if name not in in_r} | in_r
    return joined


def _start_workers(how: Execution) -> "AbstractContextManager[Pool | Cluster]":
    """Return this machine's workers or a cluster's, to be used in a `with` block."""
    if how.scheduler is None:
        compile_kernels(how.say)
        jobs = how.jobs or -1
        return closing(Pool(jobs if jobs > 0 else max(cpu_count() + 1 + jobs, 1)))
    if importlib.util.find_spec("distributed") is None:
        cause = '{option.scheduler} needs the dask extra: in a clone, pip install ".[dask]"'
        raise InputError(Message(cause))
    from cens_sim.studies.run.cluster import Cluster

    return Cluster.connect(how.scheduler, how.warn)


def refuse_to_overwrite(study: Study, store: Store) -> None:
    """Raise an error if a run would overwrite another config's results beyond recovery.

    They can be recovered if the folder's database still holds all their fits.
    """
    folder = store.path.parent
    if not (path := folder / "manifest.json").exists():
        found = [name for name in _RESULT_FILES if (folder / name).exists()]
        if not found or store.manifest():
            return
        what = f"a {found[0]} of some other study"
    else:
        try:
            earlier = Study.from_manifest(json.loads(decode(path.read_bytes(), path)))
        except (ValueError, LookupError, TypeError, AttributeError):
            if store.manifest():
                return
            what = "a manifest.json that this cens-sim cannot read"
        else:
            if not (changes := _config_changes(earlier, study)) or _is_stored(earlier, store):
                return
            what = f"the results of another config ({', '.join(changes)})"
    cause = (
        "{folder} holds {what}, and no store from which to write that again. It is untouched. "
        "Choose another folder with {option.out}, or move or delete this one."
    )
    raise InputError(Message(cause, folder=folder, what=what))


def _config_changes(earlier: Study, study: Study, ignored: Collection[str] = ()) -> list[str]:
    """List, in words, the keys in which two studies' configs differ.

    Methods' revisions are ignored, since users do not set them, and so is the time limit.
    """

    def written(one: Study) -> dict[str, Any]:
        config, ours = one.config(), {"revision": None, "keywords": None}
        estimators = [entry | ours for entry in config["estimators"]]
        return config | {"estimators": estimators} | dict.fromkeys(["timeout", *ignored])

    there, here = written(earlier), written(study)
    return [
        f"{key} {there[key]} there and {here[key]} here"
        if key in ("seed", "replicates")
        else f"other {key}"
        for key in here | there
        if there.get(key) != here.get(key)
    ]


def fit_changes(earlier: Study, study: Study, ignored: Collection[str] = ()) -> list[str]:
    """List, in words, how two studies differ: in their configs, or in a release's methods."""

    def keys(one: Study) -> list[object]:
        return [*map(one.series, one.designs), *(one.metric(name).key for name in one.metrics)]

    if (changes := _config_changes(earlier, study, ignored)) or keys(earlier) == keys(study):
        return changes
    return ["another release's methods"]


def _is_stored(study: Study, store: Store) -> bool:
    """Return whether the store holds every fit of a study."""
    return all(
        store.count(series, study.replicates_of(number)) == study.replicates_of(number)
        for number, design in enumerate(study.designs, 1)
        for series in study.series(design)
    )


def _refuse_other_data(study: Study, store: Store, discarded: Collection[bytes]) -> None:
    """Refuse a store whose fits were made on other data than the study draws now.

    One replicate is drawn again for each estimator, design and set of package versions.
    """
    for number, design in enumerate(study.designs, 1):
        to_check = [
            (replicate, estimator.name, series)
            for estimator, series in zip(study.estimators, study.series(design), strict=True)
            if series not in discarded
            for replicate in store.first_replicates(series, study.replicates).values()
        ]
        sample = None
        for replicate, name, series in sorted(to_check):
            if sample is None or sample.replicate != replicate:
                sample = draw_sample(design, study.seed, replicate)
            record = store.read(series, range(replicate, replicate + 1))[replicate]
            if not record.was_fitted_to(sample):
                then = store.environments()[record.environment or ""]["versions"]["numpy"]
                cause = _why_data_differ(then, design.generator is not None)
                advice = Message(
                    "Nothing is changed, and `report` still reads those fits. Choose another "
                    "folder with {option.out}, or discard them with {option.refit} for each "
                    "estimator."
                )
                raise InputError(
                    f"{store.path}: {name} was fitted to other data than design {number}, "
                    f"replicate {replicate} now draws: {cause}. " + advice
                )


def _why_data_differ(numpy_then: str, has_generator: bool) -> str:
    """Name the likeliest reason why the same seed now gives other data than it once did."""
    if numpy_then != (now := environment()["versions"]["numpy"]):
        return f"NumPy was {numpy_then} and is now {now}, whose random numbers may differ"
    if has_generator:
        return "something that the generator uses has changed; name such a file in its `depends`"
    return "the random numbers have changed"
