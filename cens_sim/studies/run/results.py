"""Reading a study's stored fits into arrays, one design at a time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.studies.config.study import Study
from cens_sim.studies.run.store import Record, Store, TermScore, pages
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.simulation.metrics import EXTRAS

FIT_COLUMNS = ("lambda", "objective", "gap", "censored_share")


class Failure(NamedTuple):
    """A failed fit: where it was, and why it failed."""

    design: int
    replicate: int
    estimator: str
    message: str
    traceback: str = ""


@dataclass(eq=False)
class DesignResults:
    """The fits of one design, in arrays with a row for each estimator and a column per replicate.

    A fit that has not been run has an empty status. A number that is missing is NaN.

    Attributes:
        number: The design's number, counted from 1.
        replicates: How many replicates the design is to have. With `precision`, designs differ.
        columns: An array for each metric and for each of `FIT_COLUMNS`.
        errors, covered, widths, ses, rejected, low_errors, truths, selected, high_errors: An array
            for each tracked term. `TermScore` defines them.
        extras: An array for each further number that estimators gave, as "extras.steps", unless it
            is among the metrics.
        warnings: How many fits gave each warning, by estimator and message.
        any_nonzero: For each estimator, whether any of its fits has a coefficient other than zero.
        records: The whole record of each fit by estimator and replicate, if they were asked for.
    """

    study: Study
    number: int

    def __post_init__(self) -> None:
        study = self.study
        self.names = [estimator.name for estimator in study.estimators]
        self.replicates = study.replicates_of(self.number)
        shape = len(self.names), self.replicates
        self.status = np.full(shape, "", "U7")
        self.columns = {name: np.full(shape, np.nan) for name in FIT_COLUMNS + study.metrics}
        self.seconds = np.full(shape, np.nan)
        self._by_term = [
            {term: np.full(shape, np.nan) for term in study.track} for _ in TermScore._fields
        ]
        self.errors, self.covered, self.widths, self.ses, self.rejected = self._by_term[:5]
        self.low_errors, self.truths, self.selected, self.high_errors = self._by_term[5:]
        extras = (EXTRAS + name for name in study.extras)
        self.extras = {name: np.full(shape, np.nan) for name in extras if name not in study.metrics}
        self.warnings: Counter[tuple[str, str]] = Counter()
        self.any_nonzero = np.zeros(len(self.names), bool)
        self.failures: list[Failure] = []
        self.records: dict[tuple[str, int], Record] = {}
        self._metric_keys = {name: study.metric(name).key for name in study.metrics}

    @property
    def design(self) -> Design:
        return self.study.designs[self.number - 1]

    def of(self, estimator: str, column: str) -> Floats:
        """Return an estimator's value of a metric in each replicate.

        `column` may also be "lambda", "objective", "gap" or "censored_share".
        """
        return self.columns[column][self.names.index(estimator)]

    def statuses(self, estimator: str) -> np.ndarray:
        """Return the status of an estimator's fit in each replicate."""
        return self.status[self.names.index(estimator)]

    def add(self, row: int, replicate: int, record: Record) -> None:
        """Add one fit's status, metrics and warnings to this design's results.

        `row` is its estimator's position in the study, and `replicate` is counted from 1.
        """
        name, place = self.names[row], (row, replicate - 1)
        self.status[place] = record.status
        numbers = record.lam, record.objective, record.gap, record.censored_share
        for column, number in zip(FIT_COLUMNS, numbers, strict=True):
            self.columns[column][place] = number
        for metric, key in self._metric_keys.items():
            score = record.scores.get(key)
            if isinstance(score, str):
                self.warnings[name, f"the metric {metric} has no value: {score}"] += 1
            else:
                self.columns[metric][place] = score
        for term in self.study.track:
            term_score = TermScore(*record.scores.get(TermScore.key(term), ()))
            for arrays, number in zip(self._by_term, term_score, strict=True):
                arrays[term][place] = number
        for extra, number in record.details.get("extras", {}).items():
            if EXTRAS + extra in self.extras:
                self.extras[EXTRAS + extra][place] = number
        self.seconds[place] = record.details.get("seconds")
        for message in dict.fromkeys(record.details.get("warnings", ())):
            self.warnings[name, message] += 1
        if record.coef:
            self.any_nonzero[row] = True
        if record.status == "failed":
            trace = record.details.get("traceback", "")
            self.failures.append(Failure(self.number, replicate, name, record.message, trace))


def stored_records(
    study: Study, design: Design, store: Store, replicates: range
) -> Iterator[tuple[int, int, Record]]:
    """Yield a design's stored fits, each as its estimator's position, its replicate and itself."""
    for row, series in enumerate(study.series(design)):
        for page in pages(replicates):
            for replicate, record in store.read(series, page).items():
                yield row, replicate, record


def read_results(study: Study, store: Store, with_records: bool = False) -> Iterator[DesignResults]:
    """Yield the results of each design in turn."""
    for number, design in enumerate(study.designs, 1):
        results = DesignResults(study, number)
        replicates = range(1, results.replicates + 1)
        for row, replicate, record in stored_records(study, design, store, replicates):
            results.add(row, replicate, record)
            if with_records:
                results.records[results.names[row], replicate] = record
        results.failures.sort()
        yield results
