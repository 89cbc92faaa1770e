"""What is still to do, handed out in batches without ever being held whole."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from cens_sim.config.study import Study
from cens_sim.simulation.design import Design
from cens_sim.study.store import Store
from cens_sim.study.work import Batch, Finished, Task

PAGE = 256  # replicates read from the store at once
BATCH_SECONDS = 0.1  # long enough to hide the cost of a hand-over, short enough to lose


def pages(replicates: int) -> Iterator[range]:
    numbers = range(1, replicates + 1)
    return (numbers[start : start + PAGE] for start in range(0, replicates, PAGE))


@dataclass
class Plan:
    study: Study
    store: Store
    retry_failed: bool = False
    _pace: dict[Design, float] = field(default_factory=dict)  # seconds for a replicate

    def count(self, design: Design) -> tuple[int, int]:
        """How many of a design's fits are missing, and how many more lack a metric."""
        study, missing, unscored = self.study, 0, 0
        if not any(self.store.holds(series) for series in study.series(design)):
            return study.replicates * len(study.estimators), 0
        for _, tasks in self._tasks(design):
            missing += sum(task.stored is None for task in tasks)
            unscored += sum(task.stored is not None for task in tasks)
        return missing, unscored

    def batches(self) -> Iterator[Batch]:
        """A design's replicates go singly until `note` has heard how long they take."""
        for design in self.study.designs:
            tasks = self._tasks(design)
            while chosen := dict(islice(tasks, self._batch_size(design))):
                yield Batch(self.study.seed, design, self.study.metrics, chosen)

    def note(self, finished: Finished) -> None:
        """Follow a slowdown at once, and a speed-up by halves."""
        earlier = self._pace.get(finished.design, 0.0)
        self._pace[finished.design] = max(finished.seconds_per_replicate, earlier / 2, 1e-3)

    def _batch_size(self, design: Design) -> int:
        return max(1, int(BATCH_SECONDS / self._pace.get(design, BATCH_SECONDS)))

    def _tasks(self, design: Design) -> Iterator[tuple[int, list[Task]]]:
        keys, metrics = self.study.series(design), set(self.study.metrics)
        for page in pages(self.study.replicates):
            stored = [self.store.read(series, page) for series in keys]
            for replicate in page:
                tasks = []
                for series, estimator, records in zip(
                    keys, self.study.estimators, stored, strict=True
                ):
                    record = records.get(replicate)
                    if record is None or (record.status == "failed" and self.retry_failed):
                        tasks.append(Task(series, estimator, None))
                    elif record.status != "failed" and not metrics <= record.scores.keys():
                        tasks.append(Task(series, estimator, record))
                if tasks:
                    yield replicate, tasks
