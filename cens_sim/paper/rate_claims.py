"""Claims 9 to 11: how the error falls as n grows."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from cens_sim.paper.published import ESTIMATORS
from cens_sim.paper.rules import (
    Finding,
    Results,
    Studies,
    Verdict,
    log_of,
    range_text,
    slope,
    verdict_of,
    within,
)
from cens_sim.paper.theorem import when_the_theorem_bites
from cens_sim.report.document import Block, Plot, Table
from cens_sim.report.figures import Look, drawing, log_axis, looks, plot_means
from cens_sim.report.settings import setting_rows
from cens_sim.report.statistics import Estimated, mean_score
from cens_sim.report.table import Cell, interval
from cens_sim.simulation.metrics import METRICS

# Noise pulls on some coefficient by about sqrt(log p / n), and the theory needs λ to dominate that.
JUDGED_CONSTANT = 1.0
LEEWAY = 0.2  # of an exponent: the bounds are asymptotic, and the runs are not
CONSISTENT = -0.25  # a slope in n below this; Powell's is −1/2, and a biased estimator's is 0


class Axis(NamedTuple):
    setting: str
    label: str

    def place(self, value: int) -> float:
        return math.log(value) if self.setting == "p" else value


AXES = [Axis("n", "n"), Axis("s", "s"), Axis("p", "log p")]


def _line(results: Results, setting: str, constant: float) -> Results:
    """The longest run of designs that differ in `setting` alone."""
    chosen = [one for one in results if one.design.penalty.constant == constant]
    rest = [tuple(getattr(one.design, name) for name in "nps" if name != setting) for one in chosen]
    commonest = Counter(rest).most_common(1)[0][0]
    line = [one for one, others in zip(chosen, rest, strict=True) if others == commonest]
    return sorted(line, key=lambda one: getattr(one.design, setting))


def _exponent(line: Results, axis: Axis, estimator: str, metric: str) -> Estimated:
    x = [math.log(axis.place(getattr(one.design, axis.setting))) for one in line]
    return slope(x, [log_of(mean_score(one, estimator, metric)) for one in line])


def _rate(
    results: Results, metric: str, bounds: tuple[float, ...]
) -> tuple[Verdict, str, str, list[Block]]:
    constants = sorted({one.design.penalty.constant or 0.0 for one in results}, reverse=True)
    exponents = {
        a: [_exponent(_line(results, axis.setting, a), axis, "CL", metric) for axis in AXES]
        for a in constants
    }
    parts = {
        a: [within(e, high=bound + LEEWAY) for e, bound in zip(found, bounds, strict=True)]
        for a, found in exponents.items()
    }
    rows: list[list[str | Cell]] = [["The bound", *(f"{b:g}".replace("-", "−") for b in bounds)]]
    for a, found in exponents.items():
        cells = [
            Cell(range_text(e), part is False) for e, part in zip(found, parts[a], strict=True)
        ]
        rows.append([f"a = {a:g}", *cells])
    judged = zip(AXES, exponents[JUDGED_CONSTANT], rows[0][1:], strict=True)
    slopes = [f"{range_text(e)} in {axis.label} (bound {bound})" for axis, e, bound in judged]
    statuses = np.concatenate([one.statuses("CL") for one in results])
    evidence = (
        f"At λ = a·sqrt(log p / n) with a = {JUDGED_CONSTANT:g}, the log-log slopes are "
        f"{', '.join(slopes)}. {np.mean(statuses == 'optimal'):.0%} of these fits are proved "
        "optimal; the rest are the best found within the budget."
    )
    for a in constants:
        above = [axis.label for axis, part in zip(AXES, parts[a], strict=True) if part is False]
        if above and a != JUDGED_CONSTANT:
            evidence += (
                f" At the smaller a = {a:g}, the slope in {' and '.join(above)} is too steep."
            )
    rule = (
        "On bounded predictors with a fixed noise scale, it holds if no slope exceeds the bound's "
        f"by more than {LEEWAY}; a faster fall is no failure. It is judged at a = "
        f"{JUDGED_CONSTANT:g}, the least at which λ matches the noise in the loss's gradient, as "
        "the theory needs."
    )
    caption = "Log-log slopes with 95% intervals; bold is above the bound."
    details: list[Block] = [
        _rate_plot(results, metric, bounds, constants),
        Table(caption, ["", *(f"In {axis.label}" for axis in AXES)], rows),
    ]
    return verdict_of(parts[JUDGED_CONSTANT]), evidence, rule, details


def _rate_plot(
    results: Results, metric: str, bounds: tuple[float, ...], constants: list[float]
) -> Plot:
    other = {"linestyle": "--", "markerfacecolor": "white"}
    styles = {a: looks(["CL"])["CL"] | ({} if a == JUDGED_CONSTANT else other) for a in constants}
    guide: Look = {"color": "#777777", "linestyle": ":"}
    legend = {f"CL, a = {a:g}": look for a, look in styles.items()} | {"the bound's slope": guide}
    with drawing(len(AXES), len(AXES), legend, size=(3.1, 2.8)) as (figure, panels):
        for axis, bound, axes in zip(AXES, bounds, panels, strict=True):
            for a, look in styles.items():
                line = _line(results, axis.setting, a)
                values = [getattr(one.design, axis.setting) for one in line]
                x, means = (
                    np.array(list(map(axis.place, values))),
                    [mean_score(r, "CL", metric) for r in line],
                )
                plot_means(axes, x, means, look)
                if a == JUDGED_CONSTANT:
                    axes.plot(x, means[-1].value * (x / x[-1]) ** bound, **guide)
            log_axis(axes, "x", x.tolist())
            log_axis(axes, "y")
            axes.set_xticklabels(map(str, values), fontsize=7.5)
            note = " (spaced as log log p)" * (axis.setting == "p")
            axes.set(xlabel=axis.setting + note, ylabel=METRICS[metric].heading)
    caption = f"{METRICS[metric].heading} of CL at λ = a·sqrt(log p / n), with 95% intervals."
    return Plot(f"rate_{metric}", caption, figure)


def _proofs(results: Results, metric: str) -> Table:
    headers, rows = setting_rows([one.design for one in results])
    for row, one in zip(rows, results, strict=True):
        proved, gap = np.mean(one.statuses("CL") == "optimal"), np.median(one.of("CL", "gap"))
        row += [interval(mean_score(one, "CL", metric)), f"{proved:.0%}", f"{gap:.1%}"]
    headers += [METRICS[metric].heading, "Proved", "Median gap"]
    return Table("Which fits of CL were proved", headers, rows, folded=True)


def estimation_rate(studies: Studies) -> Finding:
    verdict, evidence, rule, details = _rate(studies["rates"], "estimation_l1", (-0.5, 1, 0.5))
    details.append(_proofs(studies["rates"], "estimation_l1"))
    return Finding(9, "The ℓ1 error is O(s·sqrt(log p / n))", verdict, evidence, rule, details)


def risk_rate(studies: Studies) -> Finding:
    verdict, evidence, rule, details = _rate(studies["rates"], "excess_risk", (-1, 1, 1))
    details.append(when_the_theorem_bites(_line(studies["rates"], "n", JUDGED_CONSTANT)[0].design))
    return Finding(10, "The excess risk is O(s·log p / n)", verdict, evidence, rule, details)


def consistency(studies: Studies) -> Finding:
    results, metric, styles = studies["consistency"], "estimation_l2", looks(ESTIMATORS)
    levels = dict.fromkeys(one.design.censoring for one in results)
    lines = [[one for one in results if one.design.censoring == level] for level in levels]
    parts, sentences = [], []
    with drawing(len(lines), len(lines), styles, sharey=True) as (figure, panels):
        for line, axes in zip(lines, panels, strict=True):
            sizes = [one.design.n for one in line]
            means = {name: [mean_score(one, name, metric) for one in line] for name in ESTIMATORS}
            exponent = _exponent(line[len(line) // 2 :], AXES[0], "CL", metric)
            title = f"Levels of mean {line[0].design.censoring.as_dict()['mean']:g}"
            parts.append(within(exponent, high=CONSISTENT))
            sentences.append(
                f"{title}: CL's ℓ2 error has slope {range_text(exponent)} in n; at n = "
                f"{sizes[-1]:,} it is {means['CL'][-1].value:.3f}, beside "
                f"{means['NL'][-1].value:.2f} for NL and {means['RL'][-1].value:.3f} for RL."
            )
            for name, look in styles.items():
                plot_means(axes, sizes, means[name], look)
            log_axis(axes, "x", sizes)
            axes.set(title=title, xlabel="n", ylabel=METRICS[metric].heading)
        log_axis(panels[0], "y")
    caption = f"Unpenalised fits of {results[0].design.p} coefficients, with 95% intervals."
    return Finding(
        11,
        "Powell's unpenalised estimator is consistent for fixed p",
        verdict_of(parts),
        " ".join(sentences),
        "It holds if, over the larger half of the sample sizes, the log-log slope of CL's error is "
        f"below −{-CONSISTENT}. A biased estimator's slope tends to 0.",
        [
            "Where x, c and ε are all symmetric about zero, as in the paper's designs, dropping "
            "the censored rows pulls on no coefficient, so RL is consistent there too.",
            Plot("consistency", caption, figure),
            _proofs(results, metric),
        ],
    )
