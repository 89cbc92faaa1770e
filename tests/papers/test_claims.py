"""Every rule, on made-up results that lie just either side of its thresholds."""

import math
from dataclasses import replace

import numpy as np
import pytest

from cens_sim.papers import censoring, ranking, rates, table
from cens_sim.papers.published import table1
from cens_sim.papers.verdicts import all_of, verdict_of, within, without_survivors
from cens_sim.studies.report.comparison import Overview
from cens_sim.studies.statistics import Statistic
from tests.invented import Invented, shipped

approx = pytest.approx
RMSE, L1 = "prediction_rmse", "estimation_l1"
NORMAL = math.inf  # degrees of freedom


@pytest.mark.parametrize(
    ("value", "part"),
    [
        (-1.97, False),
        (-1.95, None),
        (1.95, None),
        (1.97, True),
        (8.03, True),
        (8.05, None),
        (11.95, None),
        (11.97, False),
    ],
)
def test_a_part_is_decided_only_by_its_whole_interval(value, part):
    assert within(Statistic(value, 1, NORMAL), 0, 10) is part


def test_a_part_is_false_only_by_an_interval_that_allows_for_the_others():
    parts = [within(Statistic(z, 1, NORMAL), low=0, among=10) for z in (-2.82, -2.8, 1.97)]
    assert parts == [False, None, True]  # qnorm(0.9975) is 2.807


def test_bounds_are_inclusive_and_an_unknown_error_decides_nothing():
    assert within(Statistic(1, 0, 5), 1, 1) is True
    assert within(Statistic(1, 1, NORMAL), -0.97, 2.97, level=0.99) is None
    assert within(Statistic(-1.96, 1, NORMAL), low=0.001) is False
    assert within(Statistic(1), 0, 2) is None
    touching = Statistic(0, 1, NORMAL)
    assert within(touching, low=touching.margin()) is None
    assert within(touching, high=-touching.margin()) is None


@pytest.mark.parametrize(
    ("parts", "verdict", "whole"),
    [
        ([True, True], "holds", True),
        ([True, None], "inconclusive", None),
        ([True, False], "partly", False),
        ([True, False, None], "partly", False),
        ([False, None], "inconclusive", False),  # more replicates might make it "partly"
        ([False, False], "fails", False),
    ],
)
def test_verdicts_from_parts(parts, verdict, whole):
    assert (verdict_of(parts), all_of(parts)) == (verdict, whole)


# Claims 1 and 2

CELLS = {(row.settings["design"], row.metric, row.estimator): row for row in table1().rows}


def published(factor=1.0, sd_factor=1.0, reading=None):
    columns = {ours: inferred for inferred, ours in (reading or {RMSE: RMSE, L1: L1}).items()}

    def law(one, estimator, metric):
        cell = CELLS.get((one.number, columns.get(metric), estimator))
        return (factor * cell.value, sd_factor * cell.sd) if cell else 1.0

    return law


@pytest.mark.parametrize(
    ("law", "replicates", "verdict"),
    [
        (published(), 300, "holds"),
        (published(), 270, "inconclusive"),
        (published(sd_factor=1.5), 300, "partly"),
        (published(factor=1.5), 300, "fails"),
    ],
)
def test_claim_1_follows_the_results(law, replicates, verdict):
    judged = table.table_numbers(Invented(law, replicates=replicates))
    assert (judged.verdict, judged.agreement.cells) == (verdict, 144)
    assert repr(judged.studies) == repr(replicates // 30)


@pytest.mark.parametrize(
    ("agreeing", "ratio", "sd_ratio", "verdict"),
    [
        *[(95, 0.9, 0.8, "holds"), (95, 1.12, 1.25, "holds"), (94, 1, 1, "partly")],
        *[(80, 1, 1, "partly"), (79, 1, 1, "fails")],
        *[(100, ratio, 1, "partly") for ratio in (0.89, 1.13)],
        *[(100, 1, sd_ratio, "partly") for sd_ratio in (0.79, 1.26)],
    ],
)
def test_claim_1_at_its_thresholds(agreeing, ratio, sd_ratio, verdict):
    columns = [Overview(24, 0, r, r, r, sd, 1) for r, sd in [(1, 1), (ratio, sd_ratio)]]
    assert table.verdict_on_agreement(table.Agreement(columns, 100, agreeing), 10) == verdict


def test_a_cell_agrees_within_three_sd_of_the_studies_means():
    results = Invented(published())["table1_repeated"]
    # Ten studies with means ±1 have variance 10/9, and their own mean adds a tenth of that.
    means, error = np.repeat([1, -1] * 5, 30), math.sqrt(10 / 9 * 1.1)
    for one, z in zip(results, [2.99, -2.99, 3.01, -3.01, 5.9], strict=False):
        one.of("NL", L1)[:] = CELLS[one.number, L1, "NL"].value + z * error + means
    assert table.agreement(results, {}).agreeing == 141


def test_z_rests_on_our_own_spread_for_every_recipe():
    results = Invented(published(factor=1.02, sd_factor=0.001), replicates=10)["table1_redrawn"]
    assert table.agreement(results, {}).agreeing == 0


def test_misses_are_counted_for_each_study_against_the_others():
    results = Invented(lambda *_: (1.0, 0.0), replicates=95)["table1_repeated"][:2]
    # Each study's margin is qt(0.975, 29) / sqrt(29) = 0.3798.
    for one, means in zip(results, [[0.39, 0, 0], [0.37, 0, 0]], strict=True):
        one.of("RL", L1)[:90] = 5 + np.repeat(means, 30) + np.resize([1, -1], 90)
    results[0].of("CL", RMSE)[30:60] = 2
    assert table.misses_of_the_long_run_mean(results) == [2, 1, 1]


@pytest.mark.parametrize(
    ("factor", "verdict"),
    [(0.89, "fails"), (0.9, "inconclusive"), (0.91, "holds"), (1.11, "holds"), (1.13, "fails")],
)
def test_claim_2_reads_the_table_under_its_printed_headings(factor, verdict):
    law = published(factor, 0.01, {RMSE: L1, L1: "prediction_mse"})
    studies = Invented(law, replicates=20)
    studies["table1_as_written"][3].any_nonzero[:2] = True
    judged = table.written_recipe(studies)
    assert (judged.verdict, judged.all_zero, judged.pairs) == (verdict, 70, 72)
    assert [ratio.value for ratio in judged.log_ratios] == approx([math.log(factor)] * 6)


def test_one_wrong_column_fails_claim_2():
    right = published(1, 0.01, {RMSE: L1, L1: "prediction_mse"})
    studies = Invented(lambda one, e, m: 99 if e == "RL" else right(one, e, m), replicates=5)
    assert table.written_recipe(studies).verdict == "fails"


def test_each_recipe_reads_its_own_study_and_metrics():
    def law(one, estimator, metric):
        by_study = {"table1_mean_loss": 5, "table1_redrawn": 7, "table1_fixed_x": 11}
        by_penalty = one.design.penalty.constant if one.study.name == "penalty_sweep" else 1
        by_metric = {RMSE: 1, L1: 2, "prediction_mse": 3}
        return by_study.get(one.study.name, by_penalty) * by_metric[metric]

    studies = Invented(law, replicates=2)
    found = table.by_recipe(studies) | table.by_penalty(studies)
    ratios = {key: np.array([one.columns[i].ratio for i in (0, 5)]) for key, one in found.items()}
    relative = {key: tuple((ratios[key] / ratios["inferred"]).round(9)) for key in ratios}
    assert relative == {
        "inferred": (1, 1),
        "mean loss": (5, 5),
        "printed headings": (2, 0.5),
        "no root": (3, 1),
        "redrawn levels": (7, 7),
        "fixed predictors": (11, 11),
        **{constant: (constant, constant) for constant in (4, 6, 8, 10, 16)},
    }


# Claims 3 and 4


def ranked(designs=24, **errors):
    """In the first so many designs; in the rest all are equal."""
    return lambda one, estimator, _: errors.get(estimator, 1.0) if one.number <= designs else 1.0


@pytest.mark.parametrize(
    ("claim", "law", "verdict"),
    [
        (ranking.naive_is_worst, ranked(CL=0.1, RL=0.985), "holds"),
        (ranking.naive_is_worst, ranked(CL=0.1, RL=0.995), "fails"),
        (ranking.naive_is_worst, ranked(CL=0.995, RL=0.1), "fails"),
        (ranking.naive_is_worst, ranked(23, NL=2), "partly"),
        (ranking.censored_beats_restricted, ranked(22, CL=0.985), "holds"),
        (ranking.censored_beats_restricted, ranked(21, CL=0.985), "partly"),
        (ranking.censored_beats_restricted, ranked(CL=0.755, NL=0.5), "holds"),
        (ranking.censored_beats_restricted, ranked(CL=0.745), "fails"),
        (ranking.censored_beats_restricted, ranked(CL=0.995), "fails"),
    ],
)
def test_claims_3_and_4(claim, law, verdict):
    assert claim(Invented(law, noise=1e-4, replicates=5)).verdict == verdict


@pytest.mark.parametrize(
    ("true", "open_", "verdict"),
    [
        *[(9, 0, "holds"), (8, 1, "inconclusive"), (8, 0, "partly"), (6, 2, "partly")],
        *[(5, 1, "inconclusive"), (5, 0, "fails"), (0, 5, "fails"), (0, 6, "inconclusive")],
    ],
)
def test_a_verdict_by_share_stands_however_the_open_parts_fall(true, open_, verdict):
    parts = [True] * true + [None] * open_ + [False] * (10 - true - open_)
    assert ranking.verdict_by_share(parts, 0.9) == verdict


def test_a_claim_that_can_spare_comparisons_needs_surer_ones():
    def judged(z):
        ratio = Statistic(math.log(ranking.BETTER) - z / 100, 0.01, NORMAL)
        return ranking._rank(dict.fromkeys(range(48), ratio), -math.inf, 0.9).verdict

    assert (judged(2.57), judged(2.58)) == ("inconclusive", "holds")  # five chances, at 1% each


def test_a_comparison_with_a_failed_fit_stays_open():
    results = Invented(ranked(NL=2), 1e-4, 5)[ranking.STUDY]
    results[0].statuses("CL")[0], results[0].of("CL", RMSE)[0] = "failed", math.nan
    judged = ranking.naive_is_worst({ranking.STUDY: without_survivors(results)})
    assert (judged.verdict, list(judged.parts.values()).count(None)) == ("inconclusive", 2)


def test_a_ranking_keeps_its_evidence():
    judged = ranking.censored_beats_restricted(Invented(ranked(1, CL=0.8), 1e-4, 5))
    assert judged.log_ratios[1, "CL", L1].value == approx(math.log(0.8))
    assert (judged.parts[1, "CL", L1], judged.parts[2, "CL", RMSE]) == (True, False)


def test_local_optima():
    studies = Invented(ranked(**{"CL-local": 0.9}), replicates=4)
    studies["table1_repeated"][1].of("CL", "objective")[:] = 2
    studies["table1_repeated"][1].of("CL-local", "objective")[:] = [2, 2 + 1e-6, 2 + 4e-6, 3]
    found = ranking.local_optima(studies)
    assert found.missed == [0, 0.5] + [0] * 22
    assert found.excess == approx([2e-6, 0.5])
    assert found.log_ratios[3, "CL-local", RMSE].value == approx(math.log(0.9))


# Claims 5 to 8


def by_levels(factor, among=("CL", "NL", "RL"), forms=("constant", "uniform")):
    def law(one, estimator, _):
        changed = one.design.censoring.as_dict()["distribution"] in forms and estimator in among
        return (1 + (one.design.censoring.share or 0)) * (factor if changed else 1)

    return law


@pytest.mark.parametrize("claim", [censoring.zero_level, censoring.level_distribution])
@pytest.mark.parametrize(
    ("law", "verdict"),
    [
        *[(by_levels(factor), "holds") for factor in (1.14, 1 / 1.14)],
        *[(by_levels(factor), "fails") for factor in (1.16, 1 / 1.16)],
        (by_levels(0.7, among=["NL"], forms=["constant"]), "partly"),
    ],
)
def test_claims_5_and_6(claim, law, verdict):
    assert claim(Invented(law, noise=1e-3, replicates=5)).verdict == verdict


def test_claims_5_and_6_divide_by_the_normal_levels():
    studies = Invented(by_levels(0.7), replicates=5)
    cases = censoring.zero_level(studies).cases | censoring.level_distribution(studies).cases
    assert len(cases) == 7
    for key in [("constant", None), ("uniform", 0.3)]:
        assert cases[key].log_ratios["RL", L1].value == approx(math.log(0.7))


def by_share(**slopes):
    return lambda one, estimator, _: 2 + slopes[estimator] * one.design.censoring.share


def dipping(factor, among=("CL", "NL", "RL")):
    """Errors that rise in the end, but at 30% are `factor` times those at 10%."""
    errors = {0.1: 1, 0.2: factor**0.5, 0.3: factor}
    return lambda one, e, _: (
        errors.get(one.design.censoring.share, 2) if e in among else 1 + one.design.censoring.share
    )


@pytest.mark.parametrize(
    ("law", "verdict"),
    [
        (by_share(CL=0.1, NL=1, RL=1), "holds"),
        (by_share(CL=1, NL=-0.02, RL=1), "partly"),
        (dipping(0.985), "holds"),
        (dipping(0.975), "fails"),
    ],
)
def test_claim_7(law, verdict):
    assert censoring.more_censoring_hurts(Invented(law, 1e-4, 5)).verdict == verdict


def test_claim_7_says_where_an_error_is_least():
    judged = censoring.more_censoring_hurts(Invented(dipping(0.9, among=["RL"]), 1e-4, 5))
    assert (judged.verdict, judged.dips) == ("partly", {("RL", RMSE): 30, ("RL", L1): 30})
    assert judged.growth.log_ratios["CL", L1].value == approx(math.log(1.9 / 1.1))
    assert judged.growth.parts["RL", L1] is True
    assert judged.errors["RL", L1][30].value == approx(math.log(0.9))


@pytest.mark.parametrize(
    ("errors", "part"), [(3.3, True), (3.28, None), (-3.28, None), (-3.3, False)]
)
def test_a_fall_is_judged_at_a_stricter_level(errors, part):
    # qnorm(0.9995) is 3.29.
    later = Statistic(math.log(0.98) + errors, 1, NORMAL)
    assert censoring._never_falls([Statistic(0, 0, NORMAL), later]) is part


@pytest.mark.parametrize(
    ("law", "verdict", "against"),
    [
        (by_share(CL=1, NL=2, RL=1.1), "holds", ["holds", "holds"]),
        (by_share(CL=1.1, NL=3, RL=1), "partly", ["holds", "fails"]),
        (by_share(CL=3, NL=2, RL=2), "fails", ["fails", "fails"]),
        # CL's error rises by a smaller amount, but by a larger factor.
        (
            lambda one, e, m: by_share(CL=1, NL=2, RL=2)(one, e, m) + 9 * (e != "CL"),
            "partly",
            ["partly", "partly"],
        ),
    ],
)
def test_claim_8(law, verdict, against):
    judged = censoring.censored_suffers_least(Invented(law, 1e-4, 5))
    assert (judged.verdict, [judged.against["NL"], judged.against["RL"]]) == (verdict, against)


def test_claim_8_compares_the_two_ends():
    judged = censoring.censored_suffers_least(Invented(by_share(CL=1, NL=2, RL=2), replicates=5))
    assert judged.amounts["NL", L1].value == approx(-0.8)
    assert judged.log_factors["RL", RMSE].value == approx(math.log(2.9 / 2.1 / (3.8 / 2.2)))


def test_the_other_choices_for_claims_7_and_8():
    choices = censoring.other_choices(Invented(lambda *_: 1.0, replicates=2))
    assert len(choices) == 12
    assert list(choices[8, 10, 50]) == [10, 20, 30, 40, 50]
    assert list(choices[32, 30, 70]) == [30, 50, 70]
    assert {
        (o.design.penalty.constant, o.design.censoring.share) for o in choices[16, 50, 90][90]
    } == {(16, 0.9)}


# Claims 9 to 11


def rate(in_n, in_s, in_log_p, constant=1):
    """At this constant in λ; at any other, errors do not move."""

    def law(one, *_):
        design = one.design
        if design.penalty.constant != constant:
            return 1.0
        return design.n**in_n * design.s**in_s * math.log(design.p) ** in_log_p

    return law


@pytest.mark.parametrize(
    ("claim", "exponents", "leeways"),
    [
        (rates.estimation_rate, (-0.5, 1, 0.5), (0.15, 0.2, 0.2)),
        (rates.risk_rate, (-1, 1, 1), (0.2, 0.2, 0.2)),
    ],
)
def test_claims_9_and_10_are_two_sided(claim, exponents, leeways):
    def verdict(change):
        return claim(Invented(rate(*(exponents + change)), noise=1e-4, replicates=5)).verdict

    leeways = np.array(leeways)
    assert verdict(leeways - 0.01) == verdict(0.01 - leeways) == "holds"
    for change in np.diag(leeways + 0.01):
        assert (verdict(change), verdict(-change)) == ("fails", "partly")


def test_a_rate_is_judged_at_its_own_constant_and_metric():
    def law(one, estimator, metric):
        return rate(-0.5, 1, 0.5, constant=0.5)(one) if metric == L1 else rate(-1, 1, 1)(one)

    studies = Invented(law, noise=1e-4, replicates=5)
    judged = rates.estimation_rate(studies)
    assert (judged.verdict, judged.metric, rates.risk_rate(studies).verdict) == (
        "fails",
        L1,
        "holds",
    )
    smaller, flat = judged.by_constant[0.5], judged.by_constant[1]
    assert smaller.verdict == "holds"
    assert [slope.value for slope in smaller.slopes.values()] == approx([-0.5, 1, 0.5])
    assert [one.design.s for one in smaller.lines["s"]] == [1, 2, 3, 5, 8]
    assert flat.bounded == {"n": False, "s": True, "p": True}
    assert flat.attained == {"n": True, "s": False, "p": False}


@pytest.mark.parametrize(
    ("slopes", "verdict"),
    [((-0.26, -2), "holds"), ((-0.26, -0.24), "partly"), ((-0.24, 0), "fails")],
)
def test_claim_11_is_judged_on_the_larger_half_of_the_sizes(slopes, verdict):
    def law(one, estimator, _):
        n, slope = one.design.n, slopes[one.design.censoring.as_dict()["mean"] > 0]
        return max(n, 800) ** slope if estimator == "CL" and n > 400 else 1.0

    judged = rates.consistency(Invented(law, noise=1e-4, replicates=5))
    assert judged.verdict == verdict
    assert [found.value for found in judged.slopes.values()] == approx(slopes, abs=1e-9)
    assert {mean: len(line) for mean, line in judged.lines.items()} == {0: 8, 2: 8}


@pytest.mark.parametrize(
    "claim",
    [
        *(ranking.naive_is_worst, ranking.censored_beats_restricted, censoring.level_distribution),
        *(censoring.more_censoring_hurts, censoring.censored_suffers_least, rates.consistency),
    ],
)
def test_noisy_results_are_inconclusive(claim):
    assert claim(Invented(lambda *_: (1.0, 3.0), replicates=4)).verdict == "inconclusive"


# Claim 12, and the theorem's λ


def test_the_censoring_ratio():
    # The squared differences are 1, 0, 4 above and 4, 4, 4 below.
    X, c = np.ones((3, 1)), np.array([2.0, 5, 0])
    found = rates.censoring_ratio(X, c, np.array([3.0]), np.array([1.0]))
    assert (found.value, found.error) == approx((5 / 12, math.sqrt(13 / 3 / 3) / 4))
    # Uncensored, every ratio is 1, with no error.
    found = rates.censoring_ratio(np.array([[1.0], [2], [4]]), c - 99, np.ones(1), -np.ones(1))
    assert (found.value, found.error) == approx((1, 0))
    # Half of 4, 16 and 64 is censored away in turn: 4, 4, 64 are left, and the ratio is 6/7.
    found = rates.censoring_ratio(
        np.array([[1.0], [2], [4]]), np.array([-9.0, 0, -9]), np.ones(1), -np.ones(1)
    )
    assert found.error == approx(np.std([4 / 7, -68 / 7, 64 / 7], ddof=1) / 28 / 3**0.5)


@pytest.mark.parametrize(
    ("value", "error", "verdict"),
    [
        *[(0.25 - 0.00328, 0.001, "holds"), (0.25 - 0.0033, 0.001, "fails")],
        *[(0.23 + 0.033, 0.01, "holds"), (0.23 + 0.0328, 0.01, "inconclusive")],
    ],
)
def test_claim_12_allows_for_the_number_of_cases(value, error, verdict):
    others = [Statistic(1, 0.001, NORMAL)] * 9  # ten cases at 1% in all: qnorm(0.9995) is 3.29
    assert rates.verdict_on_ratios([*others, Statistic(value, error, NORMAL)]) == verdict


def test_the_censoring_condition_needs_symmetry():
    judged = rates.censoring_condition(draws=300)
    assert (judged.verdict, len(judged.symmetric), len(judged.controls)) == ("inconclusive", 9, 3)
    assert rates.verdict_on_ratios(judged.controls["uniform", "c = 2 (not symmetric)"]) == "fails"
    assert judged.symmetric["normal", "c = 0"][0].value == approx(0.25)


def test_the_theorems_penalty():
    # One predictor, uniform on ±√3, so that mean|x| = √3/2. With little noise and levels just
    # below zero, every row pulls on the coefficient by |x|.
    design = shipped("rates").designs[0]
    levels = design.censoring.from_dict({"distribution": "constant", "value": -0.1})
    quiet = replace(
        design, s=1, censoring=levels, noise=design.noise.model_copy(update={"scale": 1e-9})
    )
    found = rates.theorem_penalty_on(quiet, rows=5000)
    lam = 4 * 3**0.5 * (4 * math.sqrt(2 * math.log(400)) + math.sqrt(16 * math.log(200)))
    assert found.root_n_lam == approx(lam)
    assert (found.steepest, found.slope_at_zero) == approx((3**0.5 / 2, 3**0.5 / 2), rel=0.03)
    assert rates.theorem_penalty_on(replace(quiet, s=50), rows=1).steepest > 1.5  # of any column
    unbounded = replace(quiet, predictors=shipped("table1").designs[0].predictors)
    assert rates.theorem_penalty_on(unbounded, rows=500).root_n_lam > lam
    # At a level of 0 the loss is flat below zero in every row, and none is counted.
    at_zero = replace(quiet, censoring=levels.from_dict({"distribution": "constant", "value": 0}))
    assert rates.theorem_penalty_on(at_zero, rows=50).slope_at_zero == 0
