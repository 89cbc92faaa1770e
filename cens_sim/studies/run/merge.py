"""Joining the stores of a study's shards into one. It runs no fit, and none of the user's code."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cens_sim.errors import InputError
from cens_sim.studies.config.study import Study
from cens_sim.studies.run.origin import moved_origin
from cens_sim.studies.run.plan import Plan, Shard
from cens_sim.studies.run.runner import (
    config_changes,
    manifest_of,
    refuse_to_overwrite,
    stored_keys,
)
from cens_sim.studies.run.store import FILE, Record, Store, StoredFit, locked_store, pages
from cens_sim.studies.simulation.sample import SAME_DATA
from cens_sim.wording import listed

_WORDS = ("title", "aims", "labels")  # they change no fit, so shards may differ in them


@contextmanager
def merged_store(folders: Sequence[Path], out: Path) -> Iterator[tuple[Plan, dict[str, Any]]]:
    """Put the folders' fits into the store of `out`. Yield the finished plan, and the manifest.

    They are first joined in a temporary store, so that nothing changes if the merge is refused.
    """
    with ExitStack() as stack:
        stores = [stack.enter_context(Store.open(folder)) for folder in folders]
        study, totals = _common_study(stores)
        origin = moved_origin(stores[0].origin(), folders[0], out)
        draft = stack.enter_context(Store.open(Path(stack.enter_context(TemporaryDirectory()))))
        with Store.open(out) as earlier:
            refuse_to_overwrite(study, earlier)
            _copy(study, [*stores, earlier], draft)
        _refuse_gaps(Plan(study, draft), max(totals, default=0))
        with locked_store(out) as store:
            _copy(study, [draft], store)
            plan = Plan(study, store)
            store.set_study(manifest := manifest_of(plan), origin)
            yield plan, manifest


def _common_study(stores: Sequence[Store]) -> tuple[Study, list[int]]:
    """Return the study that all the stores belong to, and each shard's total number of shards."""
    studies, totals = [], []
    for store in stores:
        if not (manifest := store.manifest()):
            raise InputError(f"{store.path.parent} holds no study: it has no {FILE} with one")
        studies.append(study := replace(Study.from_manifest(manifest), replicate_counts=()))
        totals += manifest.get("shard", ())[1:]
        changes = config_changes(study, studies[0], ignored=_WORDS)
        if not changes and stored_keys(study) != stored_keys(studies[0]):
            changes = ["another release's methods"]
        if changes:
            raise InputError(
                f"{store.path.parent} was run with another config than {stores[0].path.parent} "
                f"({', '.join(changes)}). Nothing is changed."
            )
    return studies[0], totals


def _copy(study: Study, sources: Sequence[Store], target: Store) -> None:
    """Copy a study's fits, each with the package versions that made it."""
    environments = {name: one for store in sources for name, one in store.environments().items()}
    for number, design in enumerate(study.designs, 1):
        for page in pages(range(1, study.replicates + 1)):
            by_environment = defaultdict(list)
            for series in study.series(design):
                for replicate, record in sorted(_best(sources, series, page, number).items()):
                    fit = StoredFit(series, replicate, record._replace(environment=None))
                    by_environment[record.environment or ""].append(fit)
            for name, fits in by_environment.items():
                target.write(fits, environments[name])


def _best(sources: Sequence[Store], series: bytes, page: range, design: int) -> dict[int, Record]:
    """Read fits from several stores. Of two copies the first is kept, unless it holds less."""
    best: dict[int, Record] = {}
    for store in sources:
        for replicate, record in store.read(series, page).items():
            kept = best.setdefault(replicate, record)
            first, second = (one.details.get("fingerprint") for one in (kept, record))
            if first and second and abs(first - second) > SAME_DATA:
                raise InputError(
                    f"{store.path.parent} drew other data in design {design}, replicate "
                    f"{replicate} than another of the folders, as other versions of NumPy may. "
                    "Nothing is changed."
                )
            best[replicate] = max(kept, record, key=_completeness)
    return best


def _completeness(record: Record) -> tuple[bool, int]:
    return record.status != "failed", sum(type(s) is not str for s in record.scores.values())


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
