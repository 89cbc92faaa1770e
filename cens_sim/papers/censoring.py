"""Müller and van de Geer's claims 5 to 8: how errors depend on the limits and the censored share.

Their estimators are CL, the ℓ1-penalised Powell estimator; NL, a LAD lasso that ignores the
censoring; and RL, a LAD lasso on the uncensored rows.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product

from cens_sim.papers.published import ESTIMATORS, TABLE_METRICS
from cens_sim.papers.verdicts import (
    IN_A_SENTENCE,
    SHORT_NAMES,
    Finding,
    Part,
    Results,
    Studies,
    Verdict,
    all_of,
    group_by,
    log_error,
    log_ratio,
    range_text,
    ratio_span,
    ratio_text,
    verdict_of,
    within,
)
from cens_sim.render.document import Plot
from cens_sim.render.table import Cell, PrintedTable
from cens_sim.studies.report.curves import against, plots_against
from cens_sim.studies.report.measures import metric_measures, paired_difference, paired_log_ratio
from cens_sim.studies.report.settings import display_columns, varying
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.statistics import Statistic, combine, difference

SAME = 1.15  # errors within this factor of each other count as unchanged
FALL = 0.98  # an error has fallen if it is less than this times what it was
FALL_LEVEL = 0.999  # many pairs of shares are looked at
RIVALS = ("NL", "RL")
SPANS = ((10, 90), (10, 50), (30, 70), (50, 90))  # of censored shares, in percent

Quantity = tuple[str, str]  # an estimator and a metric
COLUMNS = list(product(ESTIMATORS, TABLE_METRICS))
Shares = Mapping[int, Results]  # by the percentage censored, from least to most
Case = tuple[str, float | None]  # the limits' distribution, and the censored share
Choice = tuple[float, int, int]  # λ's constant, and the least and greatest share


@dataclass(frozen=True)
class Change:
    """How errors differ between two sets of designs, and whether each is as claimed."""

    log_ratios: dict[Quantity, Statistic]
    parts: dict[Quantity, Part]


@dataclass(frozen=True)
class Sameness:
    """A verdict on a claim that changing the censoring limits leaves the errors unchanged."""

    verdict: Verdict
    cases: dict[Case, Change]


def _sameness(cases: dict[Case, tuple[Results, Results]]) -> Sameness:
    """Judge whether each estimator's errors are the same in each case as in its baseline."""
    reach, among, changes = math.log(SAME), len(cases) * len(COLUMNS), {}
    for case, pair in cases.items():
        ratios = {column: log_ratio(*pair, *column) for column in COLUMNS}
        parts = {column: within(ratios[column], -reach, reach, among=among) for column in COLUMNS}
        changes[case] = Change(ratios, parts)
    return Sameness(verdict_of(p for one in changes.values() for p in one.parts.values()), changes)


def zero_level(studies: Studies) -> Sameness:
    """Judge the paper's claim 5, that censoring at 0 gives the same errors as at random limits."""
    return _sameness({("constant", None): (studies["zero_level"], studies["table1_redrawn"])})


def level_distribution(studies: Studies) -> Sameness:
    """Judge the paper's claim 6, that the distribution of the censoring limits hardly matters.

    The estimators' errors are compared at equal shares of censored rows.
    """
    groups = group_by(
        studies["level_shape"], lambda d: (d.censoring.as_dict()["distribution"], d.censoring.share)
    )
    return _sameness(
        {
            (form, share): (results, groups["normal", share])
            for (form, share), results in groups.items()
            if form != "normal"
        }
    )


def _by_share(results: Results) -> Shares:
    """Group the designs' results by the percentage of rows that is censored."""
    return group_by(results, lambda design: round(100 * (design.censoring.share or math.nan)))


@dataclass(frozen=True)
class Growth:
    """A verdict on the claim that errors grow with the censored share."""

    verdict: Verdict
    errors: dict[Quantity, dict[int, Statistic]]  # their logs, by share
    growth: Change  # from the least share to the greatest
    dips: dict[Quantity, int]  # for an error that surely falls somewhere, where it is least


def _judge_growth(shares: Shares) -> Growth:
    """Judge whether each estimator's error grows with the censored share, and never falls."""
    errors = {
        column: {share: log_error(results, *column) for share, results in shares.items()}
        for column in COLUMNS
    }
    growth = {c: difference(errors[c][max(shares)], errors[c][min(shares)]) for c in COLUMNS}
    grows = {column: within(growth[column], low=0, among=len(COLUMNS)) for column in COLUMNS}
    steady = {column: _never_falls(list(errors[column].values())) for column in COLUMNS}
    dips = {
        column: min(shares, key=lambda share: errors[column][share].value)
        for column in COLUMNS
        if steady[column] is False
    }
    verdict = verdict_of(all_of([grows[column], steady[column]]) for column in COLUMNS)
    return Growth(verdict, errors, Change(growth, grows), dips)


def _never_falls(log_errors: list[Statistic]) -> Part:
    return all_of(
        within(difference(later, earlier), low=math.log(FALL), level=FALL_LEVEL)
        for earlier, later in combinations(log_errors, 2)
    )


def more_censoring_hurts(studies: Studies) -> Growth:
    """Judge the paper's claim 7, that all three estimators' errors grow with the censored share."""
    return _judge_growth(_by_share(studies["censored_share"]))


@dataclass(frozen=True)
class RelativeGrowth:
    """A verdict on the claim that, as censoring rises, CL's error grows less than its rivals'."""

    verdict: Verdict
    against: dict[str, Verdict]
    amounts: dict[Quantity, Statistic]  # CL's rise − the rival's
    log_factors: dict[Quantity, Statistic]  # log(CL's factor / the rival's)


def _compare_growth(shares: Shares) -> RelativeGrowth:
    """Judge whether more censoring raises the censored lasso's error less than its two rivals'.

    They are the lassos that ignore the censoring and that drop the censored rows. The rise is from
    the lowest censored share to the highest, both as a difference and as a ratio.
    """
    amounts = _change_of(paired_difference, shares)
    factors = _change_of(paired_log_ratio, shares)
    parts = {
        rival: [
            within(kind[rival, m], high=0, among=len(amounts) + len(factors))
            for kind in (amounts, factors)
            for m in TABLE_METRICS
        ]
        for rival in RIVALS
    }
    verdict = verdict_of(part for rival in RIVALS for part in parts[rival])
    return RelativeGrowth(verdict, {r: verdict_of(parts[r]) for r in RIVALS}, amounts, factors)


def _change_of(
    contrast: Callable[[DesignResults, str, str, str], Statistic], shares: Shares
) -> dict[Quantity, Statistic]:
    """Return how the gap between the censored lasso's error and each rival's moves with censoring.

    `contrast` measures the gap, as a difference or a log ratio. The change is from the lowest
    censored share to the highest, and is keyed by the rival estimator and the metric.
    """

    def at(share: int, rival: str, metric: str) -> Statistic:
        return combine([contrast(one, "CL", rival, metric) for one in shares[share]])

    return {
        column: difference(at(max(shares), *column), at(min(shares), *column))
        for column in product(RIVALS, TABLE_METRICS)
    }


def censored_suffers_least(studies: Studies) -> RelativeGrowth:
    """Judge the paper's claim 8, that more censoring harms the censored lasso least."""
    return _compare_growth(_by_share(studies["censored_share"]))


def other_choices(studies: Studies) -> dict[Choice, Shares]:
    """Group the results for a sensitivity analysis of the paper's claims about more censoring.

    Each key is the constant a in λ = a·sqrt(log p / n), then the least and the greatest percentage
    of rows censored. Its value has the results at each percentage in that range.
    """
    results = [*studies["censored_share"], *studies["censored_share_penalty"]]
    return {
        (constant, low, high): {s: own for s, own in _by_share(group).items() if low <= s <= high}
        for constant, group in group_by(results, lambda design: design.penalty.constant).items()
        for low, high in SPANS
    }


# The findings in words.

SAME_RULE = f"is within a factor of {SAME} of 1, for each estimator and metric"
CHOICE_HEADERS = ["a", "Censored"]


def _ratio_table(caption: str, cases: dict[str, Change]) -> PrintedTable:
    rows = [
        [name, label]
        + [Cell(ratio_text(case.log_ratios[e, m]), case.parts[e, m] is False) for e in ESTIMATORS]
        for name, case in cases.items()
        for m, label in SHORT_NAMES.items()
    ]
    caption += ": geometric means over designs, with 95% intervals; bold goes against the claim."
    return PrintedTable.of_rows(caption, ["Case", "Metric", *ESTIMATORS], rows)


def _by_estimator(cases: list[Change]) -> str:
    return ", ".join(
        f"{ratio_span(case.log_ratios[e, m] for case in cases for m in SHORT_NAMES)} for {e}"
        for e in ESTIMATORS
    )


def describe_zero_level(studies: Studies) -> Finding:
    judged = zero_level(studies)
    (change,) = judged.cases.values()
    return Finding(
        5,
        "A constant level c = 0 changes nothing",
        judged.verdict,
        f"On the table's grid, c = 0 multiplies the errors by {_by_estimator([change])}.",
        f"It holds if the error at c = 0, over that with the paper's normal levels, {SAME_RULE}.",
        [_ratio_table("Error at c = 0 / error with normal levels", {"c = 0": change})],
    )


def describe_level_distribution(studies: Studies) -> Finding:
    judged = level_distribution(studies)
    sentences = [
        f"Against normal levels, {form} ones multiply the errors by "
        f"{_by_estimator([case for key, case in judged.cases.items() if key[0] == form])}."
        for form in dict.fromkeys(form for form, _ in judged.cases)
    ]
    named = {f"{form}, {share:.0%} censored": case for (form, share), case in judged.cases.items()}
    return Finding(
        6,
        "At an equal censored share, the distribution of c hardly matters",
        judged.verdict,
        " ".join(sentences),
        f"It holds if, at each share, the error over that with normal levels {SAME_RULE}.",
        [_ratio_table("Error / error with normal levels", named)],
    )


def _dips(judged: Growth) -> list[str]:
    """Return a phrase for each estimator's error that does not rise steadily with censoring.

    The phrase names the estimator, the metric and the censored share at which the error is least.
    """
    return [
        f"{estimator}'s {SHORT_NAMES[metric]} error is least at {share}%"
        for (estimator, metric), share in judged.dips.items()
    ]


def _where_it_dips(others: dict[Choice, Growth]) -> str:
    """Say in a sentence at which penalties some estimator's error falls as censoring rises.

    Return an empty string if that happens at all of the penalties, or at none.
    """
    dipping = {a for (a, *_), other in others.items() if other.dips}
    steady = {a for a, *_ in others} - dipping
    if not (dipping and steady):
        return ""
    return (
        " That depends on λ = a·sqrt(log p / n): an error surely falls at "
        f"a = {_constants_text(dipping)}, and none is seen to at a = {_constants_text(steady)}."
    )


def _constants_text(constants: set[float]) -> str:
    return " or ".join(f"{a:g}" for a in sorted(constants))


def _where_cl_grows_least(others: dict[Choice, RelativeGrowth]) -> str:
    """Say in a sentence how often more censoring harms the censored lasso less than its rivals.

    The count is over the choices of λ and of the two censored shares that are compared.
    """
    holding = sum(other.verdict == "holds" for other in others.values())
    worse = {
        rival: sum(
            any(other.log_factors[rival, metric].sign() > 0 for metric in SHORT_NAMES)
            for other in others.values()
        )
        for rival in RIVALS
    }
    return (
        f"Of {len(others)} choices of λ and of the two shares compared, the claim holds in "
        f"{holding}; an error of CL's surely grows by a larger factor than NL's in {worse['NL']}, "
        f"and than RL's in {worse['RL']}."
    )


def _curves(results: Results) -> Plot:
    """Draw the errors against the censored share."""
    summary = Summary.of(results)
    settings = varying(display_columns(summary.study.designs))
    curves = against(summary, "Censored share", settings.pop("censoring.share"), settings)
    plot = next(plots_against(summary, metric_measures(summary.study), curves))
    return replace(plot, name="censoring_curves")


def describe_more_censoring_hurts(studies: Studies) -> Finding:
    judged = more_censoring_hurts(studies)
    least, *_, most = _by_share(studies["censored_share"])
    others = {key: _judge_growth(shares) for key, shares in other_choices(studies).items()}
    evidence = (
        f"At the table's λ, from {least}% to {most}% censored, errors grow by a factor of "
        f"{_by_estimator([judged.growth])}."
    )
    if judged.dips:
        evidence += f" But the rise is not steady: {', and '.join(_dips(judged))}."
    rows = [
        [f"{a:g}", f"{low}% to {high}%", other.verdict]
        + [_factor_cell(other.growth, (e, metric)) for metric in SHORT_NAMES for e in ESTIMATORS]
        for (a, low, high), other in others.items()
    ]
    columns = [(name, estimator) for name in SHORT_NAMES.values() for estimator in ESTIMATORS]
    return Finding(
        7,
        "More censoring hurts all three",
        judged.verdict,
        evidence + _where_it_dips(others),
        "It holds if, for each estimator and metric, the error is larger at the highest share than "
        f"at the lowest, and at no share is below {FALL} times that at a lower one (at the "
        f"{FALL_LEVEL:.1%} level).",
        [
            _curves(studies["censored_share"]),
            PrintedTable.of_rows(
                "How the verdict depends on λ = a·sqrt(log p / n), on the summed loss, and on the "
                "shares compared. The first row is the one judged. The numbers are the factors by "
                "which the errors grow, in bold where they surely fall.",
                [*CHOICE_HEADERS, "Verdict", *columns],
                rows,
            ),
        ],
    )


def _factor_cell(growth: Change, column: tuple[str, str]) -> Cell:
    return Cell(f"{math.exp(growth.log_ratios[column].value):.2f}", growth.parts[column] is False)


def describe_censored_suffers_least(studies: Studies) -> Finding:
    judged = censored_suffers_least(studies)
    least, *_, most = _by_share(studies["censored_share"])
    others = {key: _compare_growth(own) for key, own in other_choices(studies).items()}
    sentences = [
        f"against {rival} the claim {IN_A_SENTENCE[judged.against[rival]]}: CL's factor of growth "
        f"is {ratio_span(judged.log_factors[rival, m] for m in SHORT_NAMES)} times {rival}'s"
        for rival in RIVALS
    ]
    rows: list[list[str | Cell]] = []
    for (rival, metric), amount in judged.amounts.items():
        factor = judged.log_factors[rival, metric]
        cells = [
            Cell(range_text(amount), amount.sign() > 0),
            Cell(ratio_text(factor), factor.sign() > 0),
        ]
        rows.append([rival, SHORT_NAMES[metric], *cells])
    other_rows: list[list[str | Cell]] = []
    for (a, low, high), other in others.items():
        other_rows.append([f"{a:g}", f"{low}% to {high}%", other.verdict])
        for rival in RIVALS:
            factors = [other.log_factors[rival, metric] for metric in SHORT_NAMES]
            cells = [Cell(f"{math.exp(f.value):.2f}", f.sign() > 0) for f in factors]
            other_rows[-1] += [*cells, other.against[rival]]
    columns = [
        (f"Against {r}", name) for r in RIVALS for name in (*SHORT_NAMES.values(), "Verdict")
    ]
    return Finding(
        8,
        "CL suffers least from more censoring",
        judged.verdict,
        f"At the table's λ, from {least}% to {most}% censored, {'; '.join(sentences)}. "
        f"{_where_cl_grows_least(others)}",
        "It holds if, from the lowest share to the highest, CL's error grows by less than NL's and "
        "RL's in each metric, both as an amount and as a factor.",
        [
            PrintedTable.of_rows(
                "With 95% intervals; bold goes against the claim.",
                ["Rival", "Metric", "CL's rise − the rival's", "CL's factor / the rival's"],
                rows,
            ),
            PrintedTable.of_rows(
                "The same choices as for claim 7. The numbers are CL's factor of growth over the "
                "rival's, in bold where CL surely suffers more.",
                [*CHOICE_HEADERS, "Verdict", *columns],
                other_rows,
            ),
        ],
    )
