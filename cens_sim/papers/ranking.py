"""Müller and van de Geer's claims 3 and 4, on which estimator wins, and CL's local optima.

Their estimators are CL, the ℓ1-penalised Powell estimator; NL, a LAD lasso that ignores the
censoring; and RL, a LAD lasso on the uncensored rows.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.papers.published import TABLE_METRICS
from cens_sim.papers.verdicts import (
    SHORT_NAMES,
    Finding,
    Part,
    Results,
    Studies,
    Verdict,
    ratio_span,
    ratio_text,
    within,
)
from cens_sim.render.document import Section
from cens_sim.render.table import Cell, Panel, PrintedColumn, PrintedTable
from cens_sim.studies.report.measures import paired_log_ratio
from cens_sim.studies.report.settings import design_labels
from cens_sim.studies.statistics import LEVEL, Statistic, combine

# This study has Table 1's long-run means, and its replicates are independent.
STUDY = "table1_redrawn"
BETTER = 0.99  # an estimator is better if the ratio of its error to the other's is below this
A_LITTLE = 0.75  # and below this it is more than a little better
ALMOST_ALWAYS = 0.9
MISS = 1e-6  # a local objective this far above the global one has missed it

Key = tuple[int, str, str]  # a design, an estimator and a metric


@dataclass(frozen=True)
class Superiority:
    """A verdict on which estimator is better, with the comparisons behind it."""

    verdict: Verdict
    log_ratios: dict[Key, Statistic]  # of each estimator's error to its rival's
    parts: dict[Key, Part]


def _log_ratios(results: Results, estimators: Sequence[str], rival: str) -> dict[Key, Statistic]:
    """Return the log of each estimator's error over the rival's, for every design and metric."""
    return {
        (one.number, estimator, metric): paired_log_ratio(one, estimator, rival, metric)
        for one, metric, estimator in product(results, TABLE_METRICS, estimators)
    }


def verdict_by_share(parts: Sequence[Part], needed: float) -> Verdict:
    """Judge a claim that at least the share `needed` of some comparisons come out true.

    It "holds" if they do, "fails" if at most half can, and holds "partly" in between. It is
    "inconclusive" if the undecided comparisons, which are None, could change that.
    """
    at_least = parts.count(True) / len(parts)
    at_most = (len(parts) - parts.count(False)) / len(parts)
    if at_least >= needed:
        return "holds"
    if at_most <= 0.5:
        return "fails"
    return "partly" if at_least > 0.5 and at_most < needed else "inconclusive"


def _rank(ratios: dict[Key, Statistic], low: float, needed: float) -> Superiority:
    """Judge whether an estimator beats its rival in at least the share `needed` of comparisons.

    `ratios` are the logs of its error over the rival's. It wins a comparison if the whole
    interval is above `low` and shows an error that is at least 1% smaller.
    """
    # A claim that can spare k comparisons, and is just false, has k + 1 chances to pass by luck.
    chances = len(ratios) - math.ceil(needed * len(ratios)) + 1
    level, among = 1 - (1 - LEVEL) / chances, math.ceil(len(ratios) / chances)
    parts = {key: within(one, low, math.log(BETTER), level, among) for key, one in ratios.items()}
    return Superiority(verdict_by_share(list(parts.values()), needed), ratios, parts)


def naive_is_worst(studies: Studies) -> Superiority:
    """Judge the paper's claim 3, that the lasso that ignores censoring is worst in every design."""
    return _rank(_log_ratios(studies[STUDY], ["CL", "RL"], "NL"), -math.inf, needed=1)


def censored_beats_restricted(studies: Studies) -> Superiority:
    """Judge the paper's claim 4, that the censored lasso nearly always wins by a little.

    Its rival here is the lasso that is fitted to the uncensored rows alone.
    """
    ratios = _log_ratios(studies[STUDY], ["CL"], "RL")
    return _rank(ratios, math.log(A_LITTLE), ALMOST_ALWAYS)


@dataclass(frozen=True)
class LocalOptima:
    """How CL's local fits differ from its global ones."""

    missed: list[float]  # by design, the share of local fits that miss the global optimum
    excess: Floats  # of each such fit's objective, relative to the global one
    log_ratios: dict[Key, Statistic]  # of the local fit's error to the global one's


def local_optima(studies: Studies) -> LocalOptima:
    """Measure how often a local search misses the censored lasso's global minimum.

    The result also says by how much, and how that changes the estimator's error.
    """
    results = studies["table1_repeated"]
    excess = np.array(
        [one.of("CL-local", "objective") / one.of("CL", "objective") - 1 for one in results]
    )
    missed = excess > MISS  # pragma: no mutate (≥ is the same)
    ratios = _log_ratios(results, ["CL-local"], "CL")
    return LocalOptima(missed.mean(axis=1).tolist(), excess[missed], ratios)


# The findings in words.


def _by_design(
    results: Results, ratios: dict[Key, Statistic], rival: str, is_marked: Callable[[Key], bool]
) -> Panel:
    """Tabulate the ratios of estimators' errors to `rival`'s, with a row for each design."""
    columns = []
    for estimator, metric in dict.fromkeys(key[1:] for key in ratios):
        keys = [(one.number, estimator, metric) for one in results]
        cells = [Cell(ratio_text(ratios[key]), is_marked(key)) for key in keys]
        columns.append(PrintedColumn(f"{estimator} / {rival}", cells, SHORT_NAMES[metric]))
    return Panel(design_labels([one.design for one in results]), columns)


def _ratio_table(studies: Studies, judged: Superiority, rival: str) -> Section:
    panel = _by_design(
        studies[STUDY], judged.log_ratios, rival, lambda key: judged.parts[key] is False
    )
    caption = "Ratios of errors on the same data, with 95% intervals; bold goes against the claim"
    return Section(caption, [PrintedTable("", [panel])], folded=True)


def _tally(judged: Superiority, outcome: str) -> str:
    parts = list(judged.parts.values())
    return (
        f"{outcome} in {parts.count(True)} of {len(parts)} comparisons, and surely not in "
        f"{parts.count(False)}."
    )


def describe_naive_is_worst(studies: Studies) -> Finding:
    judged = naive_is_worst(studies)
    return Finding(
        3,
        "NL is the worst in every design",
        judged.verdict,
        f"{_tally(judged, 'NL is surely worse')} CL's and RL's errors are "
        f"{ratio_span(judged.log_ratios.values())} times NL's.",
        f"It holds if CL's and RL's errors are below {BETTER} times NL's in every design "
        "and metric, in part if they are in over half, and otherwise fails.",
        [_ratio_table(studies, judged, "NL")],
    )


def describe_censored_beats_restricted(studies: Studies) -> Finding:
    judged = censored_beats_restricted(studies)
    ratios = judged.log_ratios.values()
    lower = sum(ratio.sign() < 0 for ratio in ratios)
    return Finding(
        4,
        "CL is almost always a little better than RL",
        judged.verdict,
        f"{_tally(judged, 'CL is surely a little better')} Its error is surely lower in {lower}, "
        f"and is {ratio_span(ratios)} times RL's.",
        f"“A little better” is an error of {A_LITTLE} to {BETTER} times RL's, so "
        f"that neither a tie nor a large lead counts. It holds if {ALMOST_ALWAYS:.0%} of "
        "the designs and metrics show this, in part if over half do, and otherwise fails.",
        [_ratio_table(studies, judged, "RL")],
    )


def describe_local_optima(studies: Studies) -> Section:
    results, found = studies["table1_repeated"], local_optima(studies)
    text = (
        "The paper names no algorithm for CL. The usual local iteration, CL-local, misses the "
        f"global optimum in {np.mean(found.missed):.0%} of fits ({min(found.missed):.0%} to "
        f"{max(found.missed):.0%} by design)"
    )
    text += f", by a median of {np.median(found.excess):.1%}." if len(found.excess) else "."
    sentences = []
    for metric, name in SHORT_NAMES.items():
        ratios = [ratio for key, ratio in found.log_ratios.items() if key[2] == metric]
        overall, signs = combine(ratios), [ratio.sign() for ratio in ratios]
        direction = "lower" if overall.value < 0 else "higher"
        sentences.append(
            f"In {name}, the local fit's error is {abs(math.expm1(overall.value)):.1%} {direction} "
            f"than the proved global one's, a ratio of {ratio_text(overall)}; it is surely lower "
            f"in {signs.count(-1)} of {len(signs)} designs, and higher in {signs.count(1)}."
        )
    panel = _by_design(results, found.log_ratios, "CL", lambda _: False)
    missed = PrintedColumn.of("Missed", [f"{share:.0%}" for share in found.missed])
    table = PrintedTable("", [Panel(panel.labels, [missed, *panel.results])])
    by_design = Section("By design", [table], folded=True)
    return Section("Local optima", [text, " ".join(sentences), by_design])
