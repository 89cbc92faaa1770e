"""Claims 5 to 8: what the level, the distribution and the amount of censoring do."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from cens_sim.paper.published import ESTIMATORS
from cens_sim.paper.rules import (
    METRICS,
    Finding,
    Results,
    Studies,
    log_error,
    log_ratio,
    paired_log_ratio,
    range_text,
    ratio_text,
    span_text,
    verdict_of,
    within,
)
from cens_sim.report.document import Table
from cens_sim.report.plots import trend_plot
from cens_sim.report.statistics import Estimated, combine, paired_difference
from cens_sim.report.table import Cell
from cens_sim.simulation.censoring import Censoring
from cens_sim.study.results import DesignResults

SAME = 1.15  # errors within this factor of each other count as unchanged
COLUMNS = list(itertools.product(ESTIMATORS, METRICS))
SAME_RULE = f"is within a factor of {SAME} of 1, for each estimator and metric"
PHRASES = {"holds": "holds", "partly": "holds in part", "fails": "fails", "inconclusive": "is open"}

Ratios = dict[tuple[str, str], Estimated]


def _group(results: Results, key: Callable[[Censoring], Any]) -> dict[Any, list[DesignResults]]:
    groups = defaultdict(list)
    for one in results:
        groups[key(one.design.censoring)].append(one)
    return dict(sorted(groups.items()))


def _ratios(above: Results, below: Results) -> Ratios:
    return {column: log_ratio(above, below, *column) for column in COLUMNS}


def _unchanged(ratio: Estimated) -> bool | None:
    return within(ratio, -math.log(SAME), math.log(SAME))


def _ratio_table(caption: str, cases: dict[str, Ratios], test: Callable[[Estimated], Any]) -> Table:
    rows: list[list[str | Cell]] = [
        [name, label, *(Cell(ratio_text(r[e, m]), test(r[e, m]) is False) for e in ESTIMATORS)]
        for name, r in cases.items()
        for m, label in METRICS.items()
    ]
    caption += ": geometric means over designs, with 95% intervals; bold goes against the claim."
    return Table(caption, ["Case", "Metric", *ESTIMATORS], rows)


def _by_estimator(cases: list[Ratios]) -> str:
    spans = {
        e: span_text(math.exp(r[e, m].value) for r in cases for m in METRICS) for e in ESTIMATORS
    }
    return ", ".join(f"{span} for {estimator}" for estimator, span in spans.items())


def zero_level(studies: Studies) -> Finding:
    ratios = _ratios(studies["zero_level"], studies["table1_redrawn"])
    return Finding(
        5,
        "A constant level c = 0 changes nothing",
        verdict_of(map(_unchanged, ratios.values())),
        f"On the table's grid, c = 0 multiplies the errors by {_by_estimator([ratios])}.",
        f"It holds if the error at c = 0, over that with the paper's normal levels, {SAME_RULE}.",
        [_ratio_table("Error at c = 0 / error with normal levels", {"c = 0": ratios}, _unchanged)],
    )


def level_distribution(studies: Studies) -> Finding:
    groups = _group(studies["level_shape"], lambda censoring: (censoring.NAME, censoring.share))
    cases = {
        (form, share): _ratios(results, groups["normal", share])
        for (form, share), results in reversed(groups.items())
        if form != "normal"
    }
    spans = {
        form: _by_estimator([ratios for (name, _), ratios in cases.items() if name == form])
        for form, _ in cases
    }
    named = {f"{form}, {share:.0%} censored": ratios for (form, share), ratios in cases.items()}
    return Finding(
        6,
        "At an equal censored share, the distribution of c hardly matters",
        verdict_of(_unchanged(ratio) for ratios in cases.values() for ratio in ratios.values()),
        " ".join(
            f"Against normal levels, {form} ones multiply the errors by {span}."
            for form, span in spans.items()
        ),
        f"It holds if, at each share, the error over that with normal levels {SAME_RULE}.",
        [_ratio_table("Error / error with normal levels", named, _unchanged)],
    )


def more_censoring_hurts(studies: Studies) -> Finding:
    levels = _group(
        studies["censored_share"], lambda censoring: round(100 * (censoring.share or 0))
    )
    least, *_, most = levels
    overall = _ratios(levels[most], levels[least])
    steps = [_ratios(levels[after], levels[before]) for before, after in itertools.pairwise(levels)]
    # Many steps are looked at, so each must be clear at a stricter level.
    falls = [c for c in COLUMNS if any(s[c].value + s[c].margin(0.999) < 0 for s in steps)]
    dips = [
        f"{e}'s {METRICS[m]} error is least at "
        f"{min(levels, key=lambda share: log_error(levels[share], e, m).value)}%"
        for e, m in falls
    ]
    caption = "Errors against the censored share, averaged over designs, with 95% intervals."
    return Finding(
        7,
        "More censoring hurts all three",
        verdict_of(column not in falls and within(overall[column], low=0) for column in COLUMNS),
        f"From {least}% to {most}% censored, errors grow by a factor of {_by_estimator([overall])}."
        + f" But the rise is not steady: {', and '.join(dips)}." * bool(falls),
        "It holds if, for each estimator and metric, the error is larger at the highest share than "
        "at the lowest, and no step between shares lowers it (at the 99.9% level).",
        [
            trend_plot("censoring_curves", caption, "Censored rows (%)", levels),
            _ratio_table(
                "Growth of the error", {f"{most}% / {least}%": overall}, lambda r: within(r, 0)
            ),
        ],
    )


def censored_suffers_least(studies: Studies) -> Finding:
    least, *_, most = _group(studies["censored_share"], lambda censoring: censoring.share).values()

    def change(contrast: Callable[..., Estimated], rival: str, metric: str) -> Estimated:
        ends = [combine([contrast(r, "CL", rival, metric) for r in end]) for end in (most, least)]
        return combine(ends, [1, -1])

    cases = list(itertools.product(("NL", "RL"), METRICS))
    added = {case: change(paired_difference, *case) for case in cases}
    factor = {case: change(paired_log_ratio, *case) for case in cases}
    parts = {case: [within(kind[case], high=0) for kind in (added, factor)] for case in cases}
    rows: list[list[str | Cell]] = [
        [
            *(rival, METRICS[metric]),
            Cell(range_text(added[rival, metric]), found[0] is False),
            Cell(ratio_text(factor[rival, metric]), found[1] is False),
        ]
        for (rival, metric), found in parts.items()
    ]
    sentences = [
        f"Against {rival} the claim "
        f"{PHRASES[verdict_of(p for m in METRICS for p in parts[rival, m])]}: CL's factor of "
        f"growth is {span_text(math.exp(factor[rival, m].value) for m in METRICS)} times "
        f"{rival}'s."
        for rival in ("NL", "RL")
    ]
    return Finding(
        8,
        "CL suffers least from more censoring",
        verdict_of(part for found in parts.values() for part in found),
        " ".join(sentences),
        "It holds if, from the lowest share to the highest, CL's error grows by less than NL's and "
        "RL's in each metric, both as an amount and as a factor.",
        [
            Table(
                "With 95% intervals; bold goes against the claim.",
                ["Rival", "Metric", "CL's rise − the rival's", "CL's factor / the rival's"],
                rows,
            )
        ],
    )
