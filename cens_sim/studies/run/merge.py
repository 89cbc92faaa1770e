"""Joining the stores of a study's shards into one. It runs no fit, and none of the user's code."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cens_sim.errors import InputError
from cens_sim.studies.config.labels import TEXT_KEYS
from cens_sim.studies.config.study import Study
from cens_sim.studies.run.origin import moved_origin
from cens_sim.studies.run.plan import Plan, Shard
from cens_sim.studies.run.results import stored_records
from cens_sim.studies.run.runner import fit_changes, manifest_of, refuse_to_overwrite
from cens_sim.studies.run.store import FILE, Record, Store, StoredFit, locked_store
from cens_sim.studies.simulation.sample import SAME_DATA
from cens_sim.wording import listed

FITS_AT_ONCE = 2000  # that are held in memory, and written in one transaction


@contextmanager
def merged_store(folders: Sequence[Path], out: Path) -> Iterator[tuple[Plan, dict[str, Any]]]:
    """Put the folders' fits into the store of `out`. Yield the finished plan, and the manifest.

    They are first joined in a temporary store, so that nothing changes if the merge is refused.
    """
    study, shards = _common_study(folders)
    with Store.open(folders[0]) as first:
        origin = moved_origin(first.origin(), folders[0], out)
    with Store.open(out) as earlier:
        refuse_to_overwrite(study, earlier)
    with TemporaryDirectory() as temporary, Store.open(Path(temporary)) as draft:
        for folder in (*folders, out):
            with Store.open(folder) as source:  # one at a time, since there may be thousands
                _write(_new_fits(study, source, draft), source, draft)
        _refuse_gaps(Plan(study, draft), shards)
        with locked_store(out) as store:
            _write(_stored_fits(study, draft), draft, store)
            plan = Plan(study, store)
            store.set_study(manifest := manifest_of(plan), origin)
            yield plan, manifest


def _common_study(folders: Sequence[Path]) -> tuple[Study, int]:
    """Return the study that all the folders hold, and the most shards that it was cut into."""
    common, shards = None, 0
    for folder in folders:
        with Store.open(folder) as store:
            if not (manifest := store.manifest()):
                raise InputError(f"{folder} holds no study: it has no {FILE} with one")
        study = replace(Study.from_manifest(manifest), replicate_counts=())
        common, shards = common or study, max(shards, *manifest.get("shard", [0]))
        if changes := fit_changes(study, common, ignored=TEXT_KEYS):  # they change no fit
            raise InputError(
                f"{folder} was run with another config than {folders[0]} "
                f"({', '.join(changes)}). Nothing is changed."
            )
    assert common is not None
    return common, shards


def _stored_fits(study: Study, store: Store) -> Iterator[StoredFit]:
    for design in study.designs:
        keys, replicates = study.series(design), range(1, study.replicates + 1)
        for row, replicate, record in stored_records(study, design, store, replicates):
            yield StoredFit(keys[row], replicate, record)


def _new_fits(study: Study, source: Store, target: Store) -> Iterator[StoredFit]:
    """Yield the fits that the target lacks, or has only as failures or with fewer metrics."""
    metrics = [study.metric(name).key for name in study.metrics]

    def worth(record: Record) -> tuple[bool, int]:
        scored = sum(not isinstance(record.scores.get(key, ""), str) for key in metrics)
        return record.status != "failed", scored

    for fit in _stored_fits(study, source):
        series, replicate, record = fit
        kept = target.read(series, range(replicate, replicate + 1)).get(replicate)
        ours, theirs = (one and one.details.get("fingerprint") for one in (kept, record))
        if ours and theirs and abs(ours - theirs) > SAME_DATA:
            raise InputError(
                f"{source.path.parent} drew other data in replicate {replicate} than another of "
                "the folders, as other versions of NumPy may. Nothing is changed."
            )
        if kept is None or worth(record) > worth(kept):
            yield fit


def _write(fits: Iterator[StoredFit], source: Store, target: Store) -> None:
    """Write fits from one store to another, each with the package versions that made it."""
    environments = source.environments()
    while chunk := list(islice(fits, FITS_AT_ONCE)):
        for name, environment in environments.items():
            if made_there := [
                StoredFit(series, replicate, record._replace(environment=None))
                for series, replicate, record in chunk
                if record.environment == name
            ]:
                target.write(made_there, environment)


def _refuse_gaps(plan: Plan, total: int) -> None:
    """Refuse a study that lacks some fits, and name those of its `total` shards that have them."""
    if not (gaps := list(plan.unfinished())):
        return
    if not total:
        design, replicate = gaps[0]
        raise InputError(
            f"no folder has all the fits of design {design}, replicate {replicate}. Nothing is "
            "changed. Finish the run, and merge again."
        )
    shards = sorted({Shard.holding(plan.study(), *gap, total) for gap in gaps})
    which, them = ("these shards are", "them") if shards[1:] else ("this shard is", "it")
    raise InputError(
        f"{which} missing or unfinished: {listed(map(str, shards), 100)}. Nothing is changed. "
        f"Run {them}, and merge again."
    )
