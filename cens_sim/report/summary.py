"""What is kept of a study's fits once each design has been read: means and counts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from cens_sim.config.study import Study
from cens_sim.estimators.method import METHODS
from cens_sim.report.statistics import CONDITIONAL, Mean, mean_score
from cens_sim.study.results import DesignResults, Failure


@dataclass
class Summary:
    study: Study
    # By design, estimator and metric.
    means: dict[tuple[int, str, str], Mean] = field(default_factory=dict)
    counts: dict[tuple[int, str], Counter[str]] = field(default_factory=dict)  # of each status
    first_failures: dict[str, Failure] = field(default_factory=dict)  # by estimator
    all_zero: dict[str, list[int]] = field(default_factory=dict)  # designs, by estimator

    @classmethod
    def of(cls, results: Sequence[DesignResults]) -> "Summary":
        summary = cls(results[0].study)
        for one in results:
            summary.add(one)
        return summary

    def add(self, results: DesignResults) -> None:
        for row, name in enumerate(results.names):
            counts = self.counts[results.number, name] = Counter(results.status[row].tolist())
            for metric in self.study.metrics:
                self.means[results.number, name, metric] = mean_score(results, name, metric)
            if counts.keys() - {"", "failed"} and not results.any_nonzero[row]:
                self.all_zero.setdefault(name, []).append(results.number)
        for failure in results.failures:
            self.first_failures.setdefault(failure.estimator, failure)

    def total(self, estimator: str | None = None) -> Counter[str]:
        total: Counter[str] = Counter()
        for (_, name), counts in self.counts.items():
            total.update(counts if estimator in (None, name) else {})
        return total

    def footer(self) -> str:
        total = self.total()
        parts = [f"{total['optimal']:,} proved optimal"]
        parts += [f"{total['local']:,} local (no proof sought)"] * bool(total["local"])
        parts += [f"{total['budget']:,} cut short", f"{total['failed']:,} failed"]
        parts += [f"{total['']:,} not yet run"] * bool(total[""])
        return f"{self.study.fits:,} fits: {', '.join(parts)}."

    @property
    def conditional(self) -> bool:
        return any(mean.basis == CONDITIONAL for mean in self.means.values())

    def warnings(self) -> list[str]:
        found = [
            f"{self.total(name)['failed']:,} fits of {name} failed, the first in design "
            f"{failure.design}, replicate {failure.replicate}: {failure.message}"
            for name, failure in self.first_failures.items()
        ]
        if found:
            found[-1] += "\nfailures.csv lists them all, and --retry-failed runs them again."
        return found + self._zero_warnings()

    def _zero_warnings(self) -> list[str]:
        """A user's function may be zero for reasons of its own, so built-in ones speak first."""
        estimators = self.study.estimators
        penalised = [e.name for e in estimators if e.method and not METHODS[e.method].self_tuning]
        names_by_designs: dict[tuple[int, ...], list[str]] = {}
        for name in penalised or [e.name for e in estimators if e.function]:
            if name in self.all_zero:
                names_by_designs.setdefault(tuple(self.all_zero[name]), []).append(name)
        return [
            f"every fit of {', '.join(names)} is zero in {self._name_designs(numbers)}: the "
            f"penalty is too large for these data. {self._remedy(numbers)}"
            for numbers, names in names_by_designs.items()
        ]

    def _remedy(self, numbers: tuple[int, ...]) -> str:
        if any(self.study.designs[number - 1].penalty.loss == "mean" for number in numbers):
            return (
                "Under `penalty`, give a smaller `constant` (try 0.5) or `value`, or `loss: sum`."
            )
        return "Under `penalty`, give a smaller `constant` or `value`; or censor fewer rows."

    def _name_designs(self, numbers: tuple[int, ...]) -> str:
        if len(numbers) == len(self.study.designs):
            return "every design"
        more = f" and {len(numbers) - 10} more" * (len(numbers) > 10)
        return f"design{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}{more}"
