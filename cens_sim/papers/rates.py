"""Müller and van de Geer's claims 9 to 12, which come from their theory.

Claims 9 to 11 are on how the error of CL, the ℓ1-penalised Powell estimator, falls as n grows.
Claim 12 is the censoring condition, an inequality that their theorem assumes.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from cens_sim.model.arrays import Floats, inner
from cens_sim.papers.published import ESTIMATORS
from cens_sim.papers.verdicts import (
    IN_A_SENTENCE,
    Finding,
    Part,
    Results,
    Studies,
    Verdict,
    all_of,
    group_by,
    range_text,
    signed,
    verdict_of,
    within,
)
from cens_sim.render.document import Block, Plot, Section
from cens_sim.render.figures import Look, drawing, log_axis, looks
from cens_sim.render.table import Cell, Panel, PrintedColumn, PrintedTable
from cens_sim.studies.report.figures import plot_performance
from cens_sim.studies.report.measures import mean_score
from cens_sim.studies.report.settings import design_labels
from cens_sim.studies.report.summary import with_margin
from cens_sim.studies.simulation.design import Design, theorem_penalty
from cens_sim.studies.simulation.metrics import METRICS
from cens_sim.studies.simulation.predictors import Predictors
from cens_sim.studies.simulation.sample import draw_sample
from cens_sim.studies.statistics import Statistic, log_of, mean_of, slope

# The noise in the loss's gradient is about sqrt(log p / n), and the theory needs λ to be as large.
JUDGED_CONSTANT = 1.0
# CL counts as consistent if the log-log slope of its error in n is below this. Powell's estimator
# has the slope −1/2, and a biased one has 0.
CONSISTENT = -0.25
SIZES = ("n", "s", "p")

# The censoring condition says that a ratio of two mean squares is at least this.
CLAIMED_RATIO = 1 / 4
RATIO_PRECISION = 0.02  # how far below that a ratio's interval may reach, if the claim is to hold
FALSE_ALARM = 0.01  # the chance of wrongly finding a ratio too low, over all cases together
DRAWS = 100_000  # rows from which each ratio is estimated
PAIRS = 40  # of β and β⁰, for each kind of (x, c)
CONDITION_COLUMNS = 5
CONDITION_PREDICTORS = ("normal", "uniform", "rademacher")

LimitDraw = Callable[[Generator, Floats], Floats]  # draws the limit c of each row of X
SYMMETRIC: dict[str, LimitDraw] = {
    "c = 0": lambda rng, X: np.zeros(len(X)),
    "c normal, SD 2": lambda rng, X: rng.normal(0, 2, len(X)),
    "c = x₁ + noise": lambda rng, X: X[:, 0] + rng.uniform(-1, 1, len(X)),
}
ASYMMETRIC: dict[str, LimitDraw] = {"c = 2 (not symmetric)": lambda rng, X: np.full(len(X), 2.0)}

Cases = dict[tuple[str, str], list[Statistic]]  # by predictors and limits; β = −β⁰ comes first


class Exponent(NamedTuple):
    """The power of n, s or log p in a rate, and how far a fitted slope may be from it."""

    value: float
    leeway: float  # the rates are asymptotic, and the runs are not


# The exponents of n, s and log p. Each leeway is small enough to exclude the nearest other rate:
# n^(−1/3), √s, no dependence on p, and their squares.
RATES = {
    "estimation_l1": {"n": Exponent(-0.5, 0.15), "s": Exponent(1, 0.2), "p": Exponent(0.5, 0.2)},
    "excess_risk": {"n": Exponent(-1, 0.2), "s": Exponent(1, 0.2), "p": Exponent(1, 0.2)},
}


@dataclass(frozen=True)
class Slopes:
    """A verdict on whether CL's error has the theorem's exponents in n, s and log p."""

    verdict: Verdict
    lines: dict[str, Results]  # this and the fields below are keyed by "n", "s" and "p"
    slopes: dict[str, Statistic]
    bounded: dict[str, Part]  # whether the slope is no higher than the rate's
    attained: dict[str, Part]  # whether it is no lower


@dataclass(frozen=True)
class Rate:
    """The verdict on a rate, and the slopes found with each penalty."""

    verdict: Verdict
    metric: str
    by_constant: dict[float, Slopes]  # a, in λ = a·sqrt(log p / n)


def estimation_rate(studies: Studies) -> Rate:
    """Judge the paper's claim 9, that the censored lasso's ℓ1 error is O(s·sqrt(log p / n))."""
    return _rate(studies, "estimation_l1")


def risk_rate(studies: Studies) -> Rate:
    """Judge the paper's claim 10, that the censored lasso's excess risk is O(s·log p / n)."""
    return _rate(studies, "excess_risk")


def _rate(studies: Studies, metric: str) -> Rate:
    groups = group_by(studies["rates"], lambda design: design.penalty.constant)
    by_constant = {constant: _slopes(results, metric) for constant, results in groups.items()}
    return Rate(by_constant[JUDGED_CONSTANT].verdict, metric, by_constant)


def _slopes(results: Results, metric: str) -> Slopes:
    """Judge whether the censored lasso's error changes at the rate of the paper's theorem.

    Return the verdict, and the error's log-log slopes in n, in the sparsity s and in log p.
    """
    lines = {size: _designs_along(results, size) for size in SIZES}
    slopes = {size: _fitted_exponent(lines[size], size, metric) for size in SIZES}
    rates = RATES[metric].items()
    judge = partial(within, among=len(SIZES))
    bounded = {size: judge(slopes[size], high=rate.value + rate.leeway) for size, rate in rates}
    attained = {size: judge(slopes[size], low=rate.value - rate.leeway) for size, rate in rates}
    is_bounded = all_of(bounded.values())
    # An error that falls faster than its bound does not refute it, but neither is it the rate.
    parts = [is_bounded, all_of(attained.values())] if is_bounded else [is_bounded]
    return Slopes(verdict_of(parts), lines, slopes, bounded, attained)


def _designs_along(results: Results, size: str) -> Results:
    """Return the results of the largest set of designs that differ only in `size`, sorted by it.

    `size` is "n" (rows), "s" (non-zero coefficients) or "p" (predictors).
    """
    rest = {
        one: tuple(getattr(one.design, other) for other in SIZES if other != size)
        for one in results
    }
    counts = Counter(rest.values())
    line = [one for one in results if rest[one] == max(counts, key=counts.__getitem__)]
    return sorted(line, key=lambda one: getattr(one.design, size))


def _sizes_of(line: Results, size: str) -> list[float]:
    """Return each design's sample size n, sparsity s or log p, as `size` is "n", "s" or "p"."""
    values = [getattr(one.design, size) for one in line]
    return list(map(math.log, values)) if size == "p" else values


def _fitted_exponent(line: Results, size: str, metric: str) -> Statistic:
    """Estimate the power of n, s or log p at which the censored lasso's mean error changes.

    It is the log-log slope over these designs. `size` is "n", "s" (the sparsity) or "p".
    """
    x = list(map(math.log, _sizes_of(line, size)))
    return slope(x, [log_of(mean_score(one, "CL", metric)) for one in line])


@dataclass(frozen=True)
class TheoremPenalty:
    """The theorem's λ, `root_n_lam` / √n, and two values above which λ keeps CL's fit at zero."""

    root_n_lam: float
    steepest: float  # mean|x_j|: the loss is 1-Lipschitz, so above this zero is optimal
    slope_at_zero: float  # of the loss: above this zero is a local minimum


def theorem_penalty_on(design: Design, rows: int) -> TheoremPenalty:
    """Compute the λ that the paper's error bound requires, for a design with bounded predictors.

    The result also has the λs above which β = 0 is a global and a local minimum of the censored
    lasso's objective. All are estimated from a simulated sample of this many rows.
    """
    # Any seed and replicate would do.
    sample = draw_sample(replace(design, n=rows, p=design.s), 0, 1)  # pragma: no mutate
    signs = np.where(sample.c < 0, np.sign(sample.y), 0)
    return TheoremPenalty(
        theorem_penalty(1, design.p, design.predictors.bound(sample.X)),
        float(np.abs(sample.X).mean(axis=0).max()),
        float(np.abs(signs @ sample.X).max() / rows),
    )


@dataclass(frozen=True)
class Consistency:
    """The verdict on claim 11, and the slopes behind it."""

    verdict: Verdict
    lines: dict[float, Results]  # by the mean of the censoring limits
    slopes: dict[float, Statistic]  # over the larger half of the sample sizes


def consistency(studies: Studies) -> Consistency:
    """Judge the paper's claim 11, that Powell's unpenalised estimator is consistent for fixed p."""
    lines = group_by(studies["consistency"], lambda design: design.censoring.as_dict()["mean"])
    slopes = {
        mean: _fitted_exponent(line[len(line) // 2 :], "n", "estimation_l2")
        for mean, line in lines.items()
    }
    verdict = verdict_of(within(one, high=CONSISTENT, among=len(slopes)) for one in slopes.values())
    return Consistency(verdict, lines, slopes)


@dataclass(frozen=True)
class CensoringCondition:
    """The verdict on claim 12, with the ratios for symmetric cases and for the controls."""

    verdict: Verdict
    symmetric: Cases
    controls: Cases


def censoring_condition(draws: int) -> CensoringCondition:
    """Judge the paper's claim 12, on how much censoring can shrink the distance between two fits.

    It is that E(max(c, x·β) − max(c, x·β⁰))² ≥ E(x·(β − β⁰))² / 4 if the predictors x and the limit
    c are jointly symmetric about zero. Each case is checked on `draws` simulated rows.
    """
    cases = _ratios_by_case(SYMMETRIC, draws)
    verdict = verdict_on_ratios([ratio for ratios in cases.values() for ratio in ratios])
    return CensoringCondition(verdict, cases, _ratios_by_case(ASYMMETRIC, draws))


def verdict_on_ratios(ratios: Sequence[Statistic]) -> Verdict:
    """Judge whether every one of these ratios is at least 1/4, with Bonferroni's correction."""
    level = 1 - FALSE_ALARM / len(ratios)
    if any(within(ratio, low=CLAIMED_RATIO, level=level) is False for ratio in ratios):
        return "fails"
    is_precise = all_of(
        within(ratio, low=CLAIMED_RATIO - RATIO_PRECISION, level=level) for ratio in ratios
    )
    return verdict_of([is_precise])


def _ratios_by_case(kinds: Mapping[str, LimitDraw], draws: int) -> Cases:
    """Estimate the ratios in the paper's censoring condition, for several distributions of (x, c).

    A ratio is E(max(c, x·β) − max(c, x·β⁰))² / E(x·(β − β⁰))². Return them at many pairs of β and
    β⁰, keyed by the predictors' distribution and by which of the `kinds` drew the limits c.
    """
    return {
        (name, kind): _ratios(name, limits, draws)
        for name in CONDITION_PREDICTORS
        for kind, limits in kinds.items()
    }


# Which cases are tried is a matter of choice, so no test can pin it.
def _ratios(name: str, limits: LimitDraw, draws: int) -> list[Statistic]:
    """Estimate E(max(c, x·β) − max(c, x·β⁰))² / E(x·(β − β⁰))² for many pairs of β and β⁰.

    The first pair has β = −β⁰, and the rest are random. `name` is the distribution of x, `limits`
    draws the censoring limits c, and `draws` rows are simulated.
    """
    rng = np.random.default_rng(12)
    X = Predictors.from_dict({"distribution": name}).draw(rng, (draws, CONDITION_COLUMNS))
    c, pairs = limits(rng, X), [(-np.ones(CONDITION_COLUMNS), np.ones(CONDITION_COLUMNS))]
    for _ in range(PAIRS):
        truth, other = rng.standard_normal((2, CONDITION_COLUMNS)) * 10 ** rng.uniform(
            -1, 1, (2, 1)
        )
        pairs.append((rng.uniform(-2, 2) * truth + other, truth))
    return [censoring_ratio(X, c, *pair) for pair in pairs]


def censoring_ratio(X: Floats, c: Floats, beta: Floats, truth: Floats) -> Statistic:
    """Estimate the share of the squared distance between two linear fits that survives censoring.

    It is E(max(c, x·β) − max(c, x·β⁰))² / E(x·(β − β⁰))², where β⁰ is `truth` and c is the
    censoring limit. The result includes its Monte Carlo error.
    """
    u, v = inner(X, beta), inner(X, truth)
    above, below = np.square(np.maximum(c, u) - np.maximum(c, v)), np.square(u - v)
    ratio = float(above.mean() / below.mean())
    return replace(mean_of((above - ratio * below) / below.mean()), value=ratio)


# The findings in words.

LABELS = {"n": "n", "s": "s", "p": "log p"}


def describe_estimation_rate(studies: Studies) -> Finding:
    judged, results = estimation_rate(studies), studies["rates"]
    claim = "The ℓ1 error is O(s·sqrt(log p / n))"
    return _describe_rate(9, claim, judged, results, _proofs_section(results, judged.metric))


def describe_risk_rate(studies: Studies) -> Finding:
    judged, results = risk_rate(studies), studies["rates"]
    own_penalty = _theorem_penalty_text(judged.by_constant[JUDGED_CONSTANT].lines["n"][0].design)
    return _describe_rate(10, "The excess risk is O(s·log p / n)", judged, results, own_penalty)


def _describe_rate(number: int, claim: str, judged: Rate, results: Results, more: Block) -> Finding:
    rates, slopes = RATES[judged.metric], judged.by_constant[JUDGED_CONSTANT].slopes
    found = [
        f"{range_text(slopes[size])} in {LABELS[size]} (rate {signed(f'{rate.value:g}')})"
        for size, rate in rates.items()
    ]
    sentences = [
        f"The verdict is for λ = a·sqrt(log p / n) at a = {JUDGED_CONSTANT:g} only, where the "
        f"log-log slopes are {', '.join(found)}.",
        *(
            f"At a = {a:g} the claim {IN_A_SENTENCE[other.verdict]}{_departures(other)}."
            for a, other in judged.by_constant.items()
            if a != JUDGED_CONSTANT
        ),
        _proved_text(results),
    ]
    allowed = [signed(f"{rate.value:g} ± {rate.leeway:g}") for rate in rates.values()]
    rule = (
        "On bounded predictors with a fixed noise scale, it holds if the slopes in n, s and log p "
        f"are within {', '.join(allowed)}. It fails if any is higher. If one is lower, the bound "
        f"holds but is not the rate, and the verdict is “partly”. a = {JUDGED_CONSTANT:g} is where "
        "λ matches the noise in the loss's gradient, as the theory needs."
    )
    rows: list[list[str | Cell]] = [["The rate", *allowed, ""]]
    for a, own in judged.by_constant.items():
        cells = [
            Cell(range_text(own.slopes[size]), False in (own.bounded[size], own.attained[size]))
            for size in SIZES
        ]
        rows.append([f"a = {a:g}", *cells, own.verdict])
    caption = "Log-log slopes with 95% intervals; bold goes against the claim."
    table = PrintedTable.of_rows(
        caption, ["", *(f"In {x}" for x in LABELS.values()), "Verdict"], rows
    )
    details: list[Block] = [_rate_plot(judged), table, more]
    return Finding(number, claim, judged.verdict, " ".join(sentences), rule, details)


def _departures(found: Slopes) -> str:
    """Name the error's log-log slopes that differ significantly from the paper's theoretical rate.

    Return a clause that starts with a colon, or an empty string if none does.
    """
    faults = [
        f"the slope in {LABELS[size]} is too {word}, at {signed(f'{found.slopes[size].value:.2f}')}"
        for word, parts in (("high", found.bounded), ("low", found.attained))
        for size in SIZES
        if parts[size] is False
    ]
    return f": {', and '.join(faults)}" if faults else ""


def _proved_text(results: Results) -> str:
    """Say in a sentence how many censored-lasso fits were proved to be global minima."""
    statuses = np.concatenate([one.statuses("CL") for one in results])
    proved = int(np.count_nonzero(statuses == "optimal"))
    if proved == len(statuses):
        return f"All {proved:,} fits of CL are proved optimal."
    return (
        f"{proved:,} of {len(statuses):,} fits of CL are proved optimal; the rest are the best "
        "found within the budget."
    )


def _proofs_section(results: Results, metric: str) -> Section:
    """Tabulate by design the censored lasso's error, and how often its minimum was proved."""
    columns = {
        METRICS[metric].heading: [with_margin(mean_score(one, "CL", metric)) for one in results],
        "Proved": [f"{np.mean(one.statuses('CL') == 'optimal'):.0%}" for one in results],
        "Median gap": [f"{np.median(one.of('CL', 'gap')):.1%}" for one in results],
    }
    labels = design_labels([one.design for one in results])
    panel = Panel(labels, [PrintedColumn.of(name, texts) for name, texts in columns.items()])
    return Section("Which fits of CL were proved", [PrintedTable("", [panel])], folded=True)


def _rate_plot(judged: Rate) -> Plot:
    metric, cl = judged.metric, looks(["CL"])["CL"]
    other = cl | {"linestyle": "--", "markerfacecolor": "white"}
    styles = {a: cl if a == JUDGED_CONSTANT else other for a in judged.by_constant}
    guide: Look = {"color": "#777777", "linestyle": ":"}
    legend = {f"CL, a = {a:g}": look for a, look in styles.items()} | {"the rate's slope": guide}
    with drawing(len(SIZES), len(SIZES), legend, size=(3.1, 2.8)) as (figure, panels):
        for size, axes in zip(SIZES, panels, strict=True):
            for a, look in styles.items():
                line = judged.by_constant[a].lines[size]
                x = np.array(_sizes_of(line, size))
                means = [mean_score(one, "CL", metric) for one in line]
                plot_performance(axes, x, means, look)
                if a == JUDGED_CONSTANT:
                    axes.plot(
                        x, means[-1].value * (x / x[-1]) ** RATES[metric][size].value, **guide
                    )
            log_axis(axes, "x", x.tolist())
            log_axis(axes, "y")
            axes.set_xticklabels([str(getattr(one.design, size)) for one in line], fontsize=7.5)
            label = "p (spaced as log log p)" if size == "p" else size
            axes.set(xlabel=label, ylabel=METRICS[metric].heading)
    caption = f"{METRICS[metric].heading} of CL at λ = a·sqrt(log p / n), with 95% intervals."
    return Plot(f"rate_{metric}", caption, figure)


def _theorem_penalty_text(design: Design) -> str:
    """Say how large n must be before the censored lasso can select anything at the theoretical λ.

    That is the λ which the paper's error bound requires. The result is a paragraph for a report.
    """
    found = theorem_penalty_on(design, rows=4 * DRAWS)

    def rows_needed(lam: float) -> str:
        return f"{float(f'{(found.root_n_lam / lam) ** 2:.2g}'):,.0f}"

    return (
        f"The theorem's own λ is far larger: {found.root_n_lam:.0f}/√n at p = {design.p}. It "
        f"forces β̂ = 0 whatever the responses until n is about {rows_needed(found.steepest)}, "
        f"where it falls to mean|x| = {found.steepest:.2f}. On this design zero stays a local "
        f"minimum until n is about {rows_needed(found.slope_at_zero)}, where λ falls to the loss's "
        f"slope at zero, {found.slope_at_zero:.2f}."
    )


def describe_consistency(studies: Studies) -> Finding:
    judged, results = consistency(studies), studies["consistency"]
    sentences = []
    for mean, line in judged.lines.items():
        last = {name: mean_score(line[-1], name, "estimation_l2").value for name in ESTIMATORS}
        sentences.append(
            f"Levels of mean {mean:g}: CL's ℓ2 error has slope {range_text(judged.slopes[mean])} "
            f"in n; at n = {line[-1].design.n:,} it is {last['CL']:.3f}, against {last['NL']:.2f} "
            f"for NL and {last['RL']:.3f} for RL."
        )
    return Finding(
        11,
        "Powell's unpenalised estimator is consistent for fixed p",
        judged.verdict,
        " ".join([*sentences, _proved_text(results)]),
        "It holds if, over the larger half of the sample sizes, the log-log slope of CL's error is "
        f"below {signed(str(CONSISTENT))}. A biased estimator's slope tends to 0.",
        [
            "Where x, c and ε are all symmetric about zero, as in the paper's designs, dropping "
            "the censored rows biases no coefficient, so RL is consistent there too.",
            _consistency_plot(judged, results[0].design.p),
            _proofs_section(results, "estimation_l2"),
        ],
    )


def _consistency_plot(judged: Consistency, p: int) -> Plot:
    styles, count = looks(ESTIMATORS), len(judged.lines)
    with drawing(count, count, styles, sharey=True) as (figure, panels):
        for (mean, line), axes in zip(judged.lines.items(), panels, strict=True):
            sizes = [one.design.n for one in line]
            for name, look in styles.items():
                means = [mean_score(one, name, "estimation_l2") for one in line]
                plot_performance(axes, sizes, means, look)
            log_axis(axes, "x", sizes)
            axes.set(title=f"Levels of mean {mean:g}", xlabel="n")
        panels[0].set(ylabel=METRICS["estimation_l2"].heading)
        log_axis(panels[0], "y")
    return Plot("consistency", f"Unpenalised fits of {p} coefficients, with 95% intervals.", figure)


def describe_censoring_condition(draws: int) -> Finding:
    judged = censoring_condition(draws)
    ratios = [ratio for case in judged.symmetric.values() for ratio in case]
    least, tight = min(ratios, key=lambda ratio: ratio.value), ratios[0]
    rows = [
        [*case, f"{found[0].value:.3f}", f"{min(ratio.value for ratio in found):.3f}"]
        for case, found in (judged.symmetric | judged.controls).items()
    ]
    title = f"Each from {draws:,} draws. The cases that are not symmetric are a control."
    headers = ["Predictors", "Levels", "At β = −β⁰", f"Least of {PAIRS + 1} pairs"]
    return Finding(
        12,
        "The censoring condition holds with C₂ = 1/4 for symmetric (x, c)",
        judged.verdict,
        f"The least of {len(ratios)} ratios is {least.value:.3f} ± {least.margin():.3f}. The tight "
        f"case β = −β⁰ at c = 0 gives {tight.value:.3f} ± {tight.margin():.3f}, so the constant "
        "cannot be improved.",
        "It fails if any ratio ‖f_β − f₀‖² / ‖x·(β − β⁰)‖² is below 1/4, at the "
        f"{1 - FALSE_ALARM:.0%} level over all cases together, and holds if all are surely above "
        f"{CLAIMED_RATIO - RATIO_PRECISION:g}.",
        [
            "It also has a short proof. Reflecting (x, c) turns a difference of maxima into one of "
            "minima; the two add up to x·(β − β⁰), so their mean square is at least a quarter of "
            "its square.",
            Section(title, [PrintedTable.of_rows("", headers, rows)], folded=True),
        ],
    )
