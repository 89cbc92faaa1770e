"""Claims 3 and 4, on which estimator wins, and what a local CL fit costs."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from cens_sim.paper.rules import (
    METRICS,
    Finding,
    Results,
    Studies,
    Verdict,
    paired_log_ratio,
    ratio_text,
    span_text,
)
from cens_sim.report.document import Section, Table
from cens_sim.report.settings import setting_rows
from cens_sim.report.statistics import Estimated, combine, paired_difference
from cens_sim.report.table import Cell, interval

TIE = 0.05  # an interval around zero shows a tie only if it is this narrow, relative to the error
MISS = 1e-6  # a local objective this far above the global one has missed it


def _outcome(difference: Estimated, size: float) -> str:
    if difference.sign:
        return "win" if difference.sign < 0 else "loss"
    return "tie" if difference.margin() <= TIE * size else "open"


def _outcomes(results: Results, better: str, worse: str) -> Counter[str]:
    return Counter(
        _outcome(paired_difference(one, better, worse, m), float(one.of(worse, m).mean()))
        for one in results
        for m in METRICS
    )


def _verdict(outcomes: Counter[str], needed: float) -> Verdict:
    surely = outcomes["win"] / outcomes.total()
    at_most = (outcomes["win"] + outcomes["open"]) / outcomes.total()
    if surely >= needed:
        return "holds"
    if at_most <= 0.5:
        return "fails"
    return "partly" if surely > 0.5 and at_most < needed else "inconclusive"


def _rule(needed: str) -> str:
    return (
        "A comparison is a win or a loss if the 95% interval of the paired difference is clear of "
        f"zero, and a tie if it covers zero and reaches less than {TIE:.0%} of the error either "
        f"way. The claim holds if {needed} are wins, in part if over half are, and otherwise "
        "fails."
    )


def _tally(outcomes: Counter[str]) -> str:
    undecided = f", with {outcomes['open']} undecided" * bool(outcomes["open"])
    return f"wins {outcomes['win']}, ties {outcomes['tie']} and loses {outcomes['loss']}{undecided}"


def _ratios(results: Results, above: str, below: str) -> Iterable[float]:
    return (math.exp(paired_log_ratio(r, above, below, m).value) for r in results for m in METRICS)


def _differences(results: Results, pairs: list[tuple[str, str]]) -> Table:
    headers, rows = setting_rows([one.design for one in results])
    columns = [(metric, pair) for metric in METRICS for pair in pairs]
    body: list[list[str | Cell]] = []
    for row, one in zip(rows, results, strict=True):
        found = [paired_difference(one, *pair, metric) for metric, pair in columns]
        body.append([*row, *(Cell(interval(d), d.sign != 0) for d in found)])
    headers += [f"{METRICS[metric]}: {' − '.join(pair)}" for metric, pair in columns]
    return Table(
        "Paired differences with 95% intervals, bold if clear of zero", headers, body, True
    )


def naive_is_worst(studies: Studies) -> Finding:
    results = studies["table1_repeated"]
    outcomes = _outcomes(results, "CL", "NL") + _outcomes(results, "RL", "NL")
    return Finding(
        3,
        "NL is the worst in every design",
        _verdict(outcomes, needed=1.0),
        f"In {outcomes.total()} comparisons of CL or RL with NL, the other {_tally(outcomes)}. "
        f"NL's error is {span_text(_ratios(results, 'NL', 'RL'))} times RL's.",
        _rule("all"),
        [_differences(results, [("CL", "NL"), ("RL", "NL")])],
    )


def censored_beats_restricted(studies: Studies) -> Finding:
    results = studies["table1_repeated"]
    outcomes = _outcomes(results, "CL", "RL")
    return Finding(
        4,
        "CL is almost always a little better than RL",
        _verdict(outcomes, needed=0.9),
        f"In {outcomes.total()} comparisons with RL, CL {_tally(outcomes)}. Its error is "
        f"{span_text(_ratios(results, 'CL', 'RL'))} times RL's.",
        _rule("90%"),
        [_differences(results, [("CL", "RL")])],
    )


def local_optima(studies: Studies) -> Section:
    results = studies["table1_repeated"]
    excess = np.array(
        [r.of("CL-local", "objective") / r.of("CL", "objective") - 1 for r in results]
    )
    missed = excess > MISS
    ratios = {m: [paired_log_ratio(r, "CL-local", "CL", m) for r in results] for m in METRICS}
    headers, rows = setting_rows([one.design for one in results])
    body = [
        [*row, f"{misses.mean():.0%}", *map(ratio_text, found)]
        for row, misses, *found in zip(rows, missed, *ratios.values(), strict=True)
    ]
    headers += ["Missed", *(f"{label}, local / global" for label in METRICS.values())]
    overall = [f"{ratio_text(combine(ratios[m]))} times CL's in {METRICS[m]}" for m in METRICS]
    size = f", by a median of {np.median(excess[missed]):.1%}" if missed.any() else ""
    text = (
        f"The paper names no algorithm for CL. The usual local iteration, CL-local, misses the "
        f"global optimum in {missed.mean():.0%} of {missed.size:,} fits "
        f"({missed.mean(axis=1).min():.0%} to {missed.mean(axis=1).max():.0%} by design){size}. "
        f"Over the designs, its error is {' and '.join(overall)}."
    )
    return Section("Local optima", [text, Table("By design", headers, body, folded=True)])
