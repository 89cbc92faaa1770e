"""Which estimator is best on a metric, in each design and over them all, as a test with a level.

Estimators see the same data, so they are compared by their paired differences. To be best, an
estimator must beat every rival. Those tests need no allowance for the number of rivals (Hung and
Fithian 2019), but they do share the level among the metrics and, within designs, among the designs.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cens_sim.model.arrays import Flags, Floats
from cens_sim.studies import statistics
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.measures import SAME_SCORE, complete_rows, dependence_of
from cens_sim.studies.run.results import DesignResults

# Estimators that are equal in law get a headline in at most 5% of studies. The tests run at 4%,
# which leaves room for the two kinds of headline and for the approximation in Student's t.
LEVEL = 0.04
CLEAR_LEAD = 4  # the best overall must win in this many times as many designs as it loses in
LARGEST = 1e150  # an infinite score counts as this, and so as one extreme fit and not as a proof

Outcome = Literal["wins", "ties", "loses", "unranked"]
Headline = Literal["best", "leads", "depends", "none"]


class Placing(NamedTuple):
    """How one estimator did against the others, in one design. An oracle is "unranked"."""

    design: int
    outcome: Outcome
    mean: float
    best: float  # the best mean among the estimators that compete


@dataclass(frozen=True)
class Ranking:
    """Every estimator's placings on one metric.

    Attributes:
        placings: By estimator, one for each design in which it lacks no fit and two estimators
            compete. The fits that fail are often the hardest, so a mean of the rest is not used.
        by_ratio: Whether a mean's distance from the best is their ratio. If some mean is zero or
            negative, it is their difference.
        champion: The estimator that beats every rival when the designs are pooled, if one does.
        incomplete: The estimators that lack a fit in some design.
    """

    metric: str
    placings: dict[str, list[Placing]]
    by_ratio: bool
    champion: str | None
    incomplete: set[str]

    def designs(self, estimator: str, *outcomes: Outcome) -> list[int]:
        """List the designs in which the estimator has one of these outcomes, such as "wins"."""
        return [one.design for one in self.placings[estimator] if one.outcome in outcomes]

    def distances(self, estimator: str) -> list[float]:
        """Return the estimator's ratio to, or difference from, the best mean in each design."""
        placings = self.placings[estimator]
        return [one.mean / one.best if self.by_ratio else one.mean - one.best for one in placings]

    def average(self, estimator: str) -> float:
        """Return the geometric mean of the ratios to the best, or the mean of the differences."""
        distances = self.distances(estimator)
        if self.by_ratio or not distances:
            return statistics.geometric_mean(distances)
        return sum(distances) / len(distances)

    def in_order(self) -> list[str]:
        """List the estimators that compete, from the champion, and then by their averages.

        Those that are ranked in fewer designs come last, since their averages are not comparable.
        """

        def shortfall(name: str) -> tuple[bool, int, float]:
            average = self.average(name)
            if self.by_ratio:
                average = math.log(average) if average else math.inf
            return name != self.champion, -len(self.placings[name]), abs(average)

        competing = [name for name in self.placings if self.designs(name, "wins", "ties", "loses")]
        return sorted(competing, key=shortfall)

    def headline(self) -> Headline:
        """Say whether the champion is "best", or the winner "depends" on the design, or neither.

        A champion that lacks fits only "leads". The designs in which none failed may be those in
        which it was lucky.
        """
        if self.champion:
            wins, losses = (len(self.designs(self.champion, kind)) for kind in ("wins", "loses"))
            if wins < CLEAR_LEAD * losses:
                return "depends"
            return "leads" if self.champion in self.incomplete else "best"
        winners = [name for name in self.placings if self.designs(name, "wins")]
        is_mixed = len(winners) > 1 or any(self.designs(name, "loses") for name in winners)
        return "depends" if is_mixed else "none"


def ranked_metrics(study: Study) -> list[str]:
    """List the metrics for which a high or a low value is best."""
    return [name for name in study.metrics if study.metric(name).best]


def rank_estimators(results: Sequence[DesignResults], metric: str) -> Ranking:
    """Rank the estimators in every design, and over all of them."""
    level = LEVEL / len(ranked_metrics(results[0].study))
    attainable = np.array([estimator.attainable for estimator in results[0].study.estimators])
    contests = [_Contest(one, metric, attainable) for one in results]
    names = results[0].names
    lacking = (np.flatnonzero(~one.complete) for one in contests if one.is_begun)
    incomplete = {names[row] for rows in lacking for row in rows}
    contests = [contest for contest in contests if contest.competing.sum() > 1]
    placings: dict[str, list[Placing]] = {name: [] for name in names}
    for contest in contests:
        for row, placing in contest.placings(level / len(contests)).items():
            placings[names[row]].append(placing)
    by_ratio = all(one.mean > 0 for own in placings.values() for one in own)
    champion = _champion(contests, by_ratio, level)
    return Ranking(metric, placings, by_ratio, champion, incomplete)


class _Contest:
    """One design's scores on a metric, with a row for each estimator.

    Attributes:
        competing: Whether each estimator has all its scores, and is no oracle.
        losses: The scores, with the sign that makes the lowest best. All but the competing
            estimators' are NaN.
    """

    def __init__(self, results: DesignResults, metric: str, attainable: Flags):
        scores = results.columns[metric]
        self.results, self.complete = results, complete_rows(results, metric)
        self.competing = self.complete & attainable
        self.is_begun = bool((results.status != "").any())
        self.sign = -1 if results.study.metric(metric).best == "highest" else 1
        self.count = max(1, np.count_nonzero(~np.isnan(scores).all(axis=0)))
        with np.errstate(over="ignore", invalid="ignore"):
            self.means = np.nansum(scores, axis=1) / self.count
        self.losses = self.sign * np.clip(scores, -LARGEST, LARGEST)
        self.losses[~self.competing] = np.nan
        self.mean_losses = np.where(self.competing, np.nansum(self.losses, 1) / self.count, np.nan)

    def leads(self, row: int) -> Floats:
        """Return one estimator's lead over each other in each replicate, or 0 where none is known.

        Each rival's are divided by their root mean square, so that no design outweighs the others
        for having large errors or an extreme fit. That scale is the same if a pair swaps scores.
        """
        leads = np.nan_to_num(self.losses - self.losses[row])
        leads[np.abs(leads) <= SAME_SCORE * np.abs(self.losses)] = 0
        scale = np.sqrt(np.square(leads).sum(axis=1, keepdims=True) / self.count)
        return leads / np.where(scale > 0, scale, 1)

    def placings(self, level: float) -> dict[int, Placing]:
        """Place each estimator that has all its scores, by row.

        The best mean wins if it beats all its rivals at this level. Otherwise a rival loses only at
        a level that allows for every pair, since any of them might have shown a gap by chance.
        """
        order = np.argsort(self.sign * self.means, kind="stable")
        best, field = int(order[self.competing[order]][0]), int(self.competing.sum())
        beaten = _chances([self], best)
        wins = np.count_nonzero(beaten < level) == field - 1
        loses = beaten < (level if wins else level / math.comb(field, 2))
        outcomes: list[Outcome] = [
            "unranked" if not competes else "loses" if lost else "ties"
            for competes, lost in zip(self.competing, loses, strict=True)
        ]
        if wins:
            outcomes[best] = "wins"
        means = self.means.tolist()
        return {
            row: Placing(self.results.number, outcomes[row], means[row], means[best])
            for row in np.flatnonzero(self.complete).tolist()
        }


def _champion(contests: Sequence[_Contest], by_ratio: bool, level: float) -> str | None:
    """Name the estimator that leads every rival on average, and by more than noise.

    A pair is compared over the designs in which both compete.
    """
    if not contests:
        return None
    losses = np.array([contest.mean_losses for contest in contests])
    if by_ratio:
        losses = contests[0].sign * np.log(np.abs(losses))
    rivals = np.count_nonzero(~np.isnan(losses).all(axis=0)) - 1
    for row in range(losses.shape[1]):
        ahead = np.nansum(losses - losses[:, [row]], axis=0) > 0
        if ahead.sum() == rivals:
            is_clear = np.all(_chances(contests, row)[ahead] < level)
            return contests[0].results.names[row] if is_clear else None
    return None


def _chances(contests: Sequence[_Contest], row: int) -> Floats:
    """Return the p-value of one estimator's lead over each other, pooled over these designs."""
    sharing: dict[str, list[_Contest]] = defaultdict(list)
    for contest in contests:  # designs that differ only in λ, say, have the same data
        sharing[contest.results.design.data_key].append(contest)
    return statistics.p_values_of_gains([_independent_leads(own, row) for own in sharing.values()])


def _independent_leads(contests: Sequence[_Contest], row: int) -> Floats:
    """Add up the leads in designs that share their data, and in replicates that share draws."""
    shape = max(contest.losses.shape for contest in contests)
    leads, done = np.zeros(shape), np.full(shape[1], np.nan)
    for contest in contests:
        leads[:, : contest.results.replicates] += contest.leads(row)
        done[np.flatnonzero(~np.isnan(contest.losses).all(axis=0))] = 1
    starts = np.arange(0, len(done), dependence_of(contests[0].results, done).block)
    return np.add.reduceat(leads, starts, axis=1)[:, np.logical_or.reduceat(done == 1, starts)]
