"""The error rates of a study's verdicts: the report's headline, and the cells of `compare`.

Scores are drawn directly and not by fitting, so that thousands of studies take seconds. They are
judged by the code that judges real ones.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product

import numpy as np
from numpy.random import Generator

from benchmarks.calibrate.tally import Job, Tally
from cens_sim.model.arrays import Floats, Shape
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import EstimatorEntry, Study
from cens_sim.studies.report.comparison import compare_cells
from cens_sim.studies.report.measures import Measure
from cens_sim.studies.report.published import Match, Published
from cens_sim.studies.report.ranking import rank_estimators
from cens_sim.studies.run.results import DesignResults

METRICS = ("estimation_l2", "prediction_mse")
LAWS: dict[str, Callable[[Generator, Shape], Floats]] = {
    "normal": lambda rng, shape: rng.normal(10, 1, shape),
    "skewed": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "heavy-tailed": lambda rng, shape: np.abs(rng.standard_cauchy(shape)),
    "binary": lambda rng, shape: 1.0 * (rng.random(shape) < 0.4),
}
QUIRKS = ("", "two metrics", "designs that share data", "blocks of 5 replicates", "failed fits")
STUDIES = {1: 1000, 2: 700, 24: 200, 200: 30}  # in one case, by the number of designs
STEADY_LEAD = 4.5  # in standard errors of the difference that is pooled over all the designs


@dataclass(frozen=True)
class Case:
    """A kind of study. Its estimators are equal in law, unless `scores` gives one a lead."""

    estimators: int
    designs: int
    replicates: int
    law: str = "normal"
    quirk: str = ""

    def __str__(self) -> str:
        sizes = f"{self.estimators} estimators, {self.designs} designs"
        return f"{sizes}, {self.replicates} replicates, {self.law} scores, {self.quirk or 'plain'}"

    def blank_results(self) -> list[DesignResults]:
        base = _base_study()
        block = 5 if self.quirk == "blocks of 5 replicates" else 1
        censoring = base.designs[0].censoring.model_copy(update={"redraw_every": block})
        sharing = 8 if self.quirk == "designs that share data" else 1
        study = replace(
            base,
            replicates=self.replicates,
            estimators=tuple(EstimatorEntry(f"e{j}", "NL") for j in range(self.estimators)),
            metrics=METRICS if self.quirk == "two metrics" else METRICS[:1],
            designs=tuple(
                replace(base.designs[0], censoring=censoring, repeat=number // sharing)
                for number in range(self.designs)
            ),
            track=("x1",),
            intervals=0.95,
        )
        return [DesignResults(study, number + 1) for number in range(self.designs)]

    def scores(self, rng: Generator, lead: float) -> Floats:
        """Draw scores by design, estimator and replicate. The first estimator's are `lead` less."""
        shape = self.designs, self.estimators, self.replicates
        scores = LAWS[self.law](rng, shape)
        if self.quirk == "designs that share data":
            scores = scores[np.arange(self.designs) // 8] + 0.1 * LAWS[self.law](rng, shape)
        if self.quirk == "blocks of 5 replicates":
            scores += LAWS[self.law](rng, shape)[..., np.arange(self.replicates) // 5]
        if self.quirk == "failed fits":  # the worst fits of the first estimator, which flatters it
            scores[:, 0][scores[:, 0] > np.quantile(scores, 1 - 1 / self.replicates)] = np.nan
        scores[:, 0] -= lead
        return scores * rng.lognormal(0, 1, (self.designs, 1, 1))  # some designs are harder

    def headlines(self, rng: Generator, studies: int, lead: float = 0.0) -> Iterator[set[str]]:
        """Yield each study's headlines: the best estimators' names, or "depends"."""
        results = self.blank_results()
        metrics = results[0].study.metrics
        for _ in range(studies):
            for metric in metrics:
                for one, scores in zip(results, self.scores(rng, lead), strict=True):
                    one.columns[metric][:] = scores
                    one.status[:] = np.where(np.isnan(scores), "failed", "local")
            rankings = [rank_estimators(results, metric) for metric in metrics]
            found = {str(r.champion) if r.headline() == "best" else r.headline() for r in rankings}
            yield found - {"none", "leads"}  # neither names a winner


@cache
def _base_study() -> Study:
    return load_study({"n": 20, "p": 4, "s": 2, "snr": 4})


def equal_estimators(case: Case, rng: Generator, studies: int) -> Iterator[Tally]:
    errors = sum(map(bool, case.headlines(rng, studies)))
    yield Tally("A headline for estimators that are equal", str(case), errors, studies, 0.05)


def steady_lead(case: Case, rng: Generator, studies: int) -> Iterator[Tally]:
    lead = STEADY_LEAD * math.sqrt(2 / (case.designs * case.replicates))
    misses = sum(found != {"e0"} for found in case.headlines(rng, studies, lead))
    yield Tally("A small steady lead is missed", str(case), misses, studies, 0.2)


def compared_rates(
    ours: float, theirs: float, replicates: int, is_counted: bool, rng: Generator, cells: int
) -> Iterator[Tally]:
    """Judge our rate beside a paper's, which has 1,000 replicates and says so if `is_counted`."""
    (results,) = Case(1, 1, replicates).blank_results()
    verdicts = []
    for _ in range(cells):
        results.covered["x1"][:] = rng.random(replicates) < ours
        value, count = rng.binomial(1000, theirs) / 1000, 1000 if is_counted else math.nan
        published = Published(1, {}, "", "", "", value, math.nan, math.nan, count)
        match = Match(published, 1, "e0", Measure("coverage", "x1"))
        verdicts.append(compare_cells([match], [results])[0].verdict)
    case = f"{ours} in {replicates} replicates beside {theirs}, {'un' * (not is_counted)}counted"
    if ours == theirs:
        yield Tally("Equal rates disagree", case, verdicts.count("disagrees"), cells, 0.05)
    else:
        yield Tally("Rates 8 points apart agree", case, verdicts.count("agrees"), cells, 0.05)


def jobs(seed: int, effort: float) -> Iterator[Job]:
    rng = np.random.default_rng(seed)

    def job(task: Callable[..., Iterator[Tally]], *case: object, trials: int) -> Job:
        return partial(task, *case, rng.spawn(1)[0], math.ceil(effort * trials))

    # Each size of study gets some law, quirk and number of replicates, by the seed. Chance wins
    # are likeliest among few estimators, so those come up most often.
    for estimators, (designs, studies) in product((2, 2, 2, 3, 3, 5, 10), STUDIES.items()):
        law, quirk = rng.choice(list(LAWS)), rng.choice(QUIRKS)
        case = Case(estimators, designs, int(rng.choice([10, 30, 100])), str(law), str(quirk))
        if quirk != "blocks of 5 replicates" and rng.random() < 0.25:
            case = replace(case, replicates=3)
        yield job(equal_estimators, case, trials=studies)
    for estimators, (designs, studies) in product((2, 10), STUDIES.items()):
        yield job(steady_lead, Case(estimators, designs, 30), trials=studies // 2)
    for is_counted in (False, True):
        for rate, replicates in product((0.05, 0.5, 0.95), (100, 5000)):
            yield job(compared_rates, rate, rate, replicates, is_counted, trials=200)
        for ours, theirs in ((0.87, 0.95), (0.13, 0.05)):
            yield job(compared_rates, ours, theirs, 1000, is_counted, trials=200)
