"""Who is best, who wins, ties and loses, and how the report's first paragraphs say so."""

import math

import numpy as np
import pytest
from scipy import stats

from cens_sim.studies.report import measures, page
from cens_sim.studies.report.measures import mean_score
from cens_sim.studies.report.summary import Summary
from tests.invented import Invented, design_results, shipped

approx, nan, inf = pytest.approx, math.nan, math.inf
RMSE = "prediction_rmse"


@pytest.mark.parametrize(
    ("metric", "values", "best"),
    [
        (RMSE, {"a": [2, 2], "b": [1, 1], "c": [3, 3]}, {"b"}),
        ("true_positive_rate", {"a": [2, 2], "b": [1, 1], "c": [3, 3]}, {"c"}),
        ("selected", {"a": [2, 2], "b": [1, 1]}, set()),
        (RMSE, {"a": [1, 1], "b": [1, 1], "c": [3, 3]}, {"a", "b"}),
        (RMSE, {"a": [1, 1], "b": [1, 1]}, set()),
        (RMSE, {"a": [1.001, 1.001], "b": [1, 1]}, {"b"}),  # both are printed as 1.00
        (RMSE, {"a": [2, 2], "b": [3, 3], "oracle": [1, 1]}, {"a"}),
        (RMSE, {"a": [2, 2], "b": [3, 3], "c": [1, None]}, {"a"}),
        (RMSE, {"a": [2, None], "b": [3, None]}, set()),
        (RMSE, {"a": [2, 2, nan], "b": [3, 3, nan], "c": [1, nan, nan]}, {"a"}),
        (RMSE, {"a": [1, None], "b": [2, nan], "c": [3, nan]}, set()),
        (RMSE, {"a": [nan], "b": [nan]}, set()),
    ],
)
def test_the_best_is_marked_among_fair_rivals(metric, values, best):
    results = design_results(values, metric=metric)
    row = {name: mean_score(results, name, metric) for name in values}
    assert measures.best_of(results.study, metric, row) == best


def outcomes(values, metric=RMSE):
    placed = measures.place_estimators(design_results(values, metric=metric), metric)
    return [placing.outcome for placing in placed.values()]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"a": [1, 50, 99], "b": [2, 51, 100.1]}, ["wins", "loses"]),  # only pairing shows it
        ({"a": [1, 2, 3], "b": [3, 1, 3], "c": [9, 10, 11]}, ["ties", "ties", "loses"]),
        ({"a": [1, 2], "b": [1, 2]}, ["ties", "ties"]),
        ({"a": [1], "b": [9]}, ["ties", "ties"]),
        ({"a": [1, inf], "b": [1, 2]}, ["loses", "wins"]),
        ({"a": [2, 2], "b": [3, 3], "oracle": [1, 1]}, ["wins", "loses", "unranked"]),
        ({"a": [2, 2, 2], "b": [1, 1, None]}, ["ties", "unranked"]),
        ({"a": [2, 2, 2], "b": [3, 3, None]}, ["wins", "unranked"]),
        ({"a": [2, 2], "b": [None, None]}, ["wins"]),
        ({"a": [2, None], "b": [None, 3]}, []),
        ({"a": [nan], "b": [nan]}, []),
    ],
)
def test_outcomes_follow_the_paired_differences(values, expected):
    assert outcomes(values) == expected


def test_nobody_competes_in_a_design_that_has_not_been_run():
    results = design_results({"a": [nan], "b": [nan]})
    means = {name: mean_score(results, name, RMSE) for name in "ab"}
    assert measures.ranked_means(results.study, means) == {}


def test_the_highest_wins_where_highest_is_best():
    assert outcomes({"a": [0.5, 0.6], "b": [0.9, 1]}, "true_positive_rate") == ["loses", "wins"]


def test_a_win_is_a_significant_paired_t_test():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(60):
        a, b = 10 + rng.normal(size=8) + rng.normal([[0], [0.8]], size=(2, 8))
        test = stats.ttest_rel(a, b)
        expected = ["wins", "loses"][:: 1 if test.statistic < 0 else -1]
        expected = expected if test.pvalue < 0.05 else ["ties", "ties"]
        assert outcomes({"a": a, "b": b}) == expected
        seen.add(expected[0])
    assert seen >= {"wins", "ties"}


def ranked(*designs, metric=RMSE):
    results = [design_results(values, metric=metric) for values in designs]
    return measures.rank_estimators(results, metric)


def test_ratios_to_the_best_are_averaged_geometrically():
    found = ranked({"a": [8, 8], "b": [2, 2]}, {"a": [1, 1], "b": [2, 2]})
    assert (found.metric, found.distances("a"), found.distances("b")) == (RMSE, [4, 1], [1, 2])
    assert (found.average("a"), found.in_order()) == (approx(2), ["b", "a"])
    found = ranked({"a": [0.1, 0.1], "b": [0.5, 0.5]}, metric="true_positive_rate")
    assert (found.average("a"), found.in_order()) == (approx(0.2), ["b", "a"])


def test_a_mean_of_zero_turns_ratios_into_differences():
    found = ranked({"a": [3, 3], "b": [0, 0]}, {"a": [1, 1], "b": [2, 2]})
    assert (found.by_ratio, found.average("a"), found.average("b")) == (False, 1.5, 0.5)
    assert found.in_order() == ["b", "a"]


def test_an_estimator_cannot_lead_by_failing_in_the_hard_designs():
    easy = {"a": [1, 1], "b": [2, 2], "c": [None] * 2}
    found = ranked(easy, easy | {"a": [None] * 2})
    assert found.in_order() == ["b", "a"]
    assert math.isnan(found.average("c"))


def in_words(results):
    found, study = measures.rank_estimators(results, RMSE), results[0].study
    statement = page.ranking_statement(found, study)
    return " ".join([statement.point, statement.detail, *page.ranking_caveats([found], study)])


def verdict(law, noise=0.01):
    results = Invented(law, noise=noise, replicates=8)["table1"]
    return in_words(results)


def test_the_words_say_who_wins_where_and_by_how_much():
    errors = {"CL": 1.0, "NL": 3.0, "RL": 1.5}
    assert verdict(lambda one, name, _: errors[name]) == (
        "Prediction RMSE: CL is best overall. CL wins in 24 of the 24 designs and ties in 0. The "
        "average ratio to the best is 1.00 for CL, 1.50 for RL and 3.00 for NL."
    )
    text = verdict(lambda one, name, _: 0.5 if (name, one.design.n) == ("RL", 70) else errors[name])
    assert "the winner depends on the design. CL, which leads on average, wins in 16" in text
    assert "RL wins in all 8 designs with n = 70." in text
    text = verdict(lambda *_: 1.0)
    assert "no estimator beats all the others by more than noise" in text
    assert "are noisy" not in text
    text = verdict(lambda one, name, _: (9.0, 100.0) if name == "NL" else errors[name])
    assert "by a factor of 2 or more: NL in 24 designs." in text


def test_the_words_say_who_was_not_ranked():
    results = design_results({"a": [2, 2, 2], "b": [1, 1, None]})
    text = in_words([results])
    assert "a is best" not in text
    assert "0.50 for b" in text
    assert "failed or are missing: b in 1 design." in text


def test_coverage_is_quoted_with_the_intervals_that_are_missing():
    results = design_results({"a": [1] * 5, "b": [1] * 5}, track=("x1",), intervals=0.9)
    results.errors["x1"][:], results.covered["x1"][0] = 0, [1, 1, 1, 0, nan]
    (statement,) = page.coverage_statement(Summary.of([results]))
    assert statement.detail.endswith("it is 75% for a (1 of 5 estimates had no interval).")


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ([21], "in design 21 (n = 20, p = 30, s = 5 and SNR = 8)"),
        ([21, 24], "in 2 of the 4 designs with n = 20 and p = 30"),
        ([1, 24], "in designs 1, 24"),
    ],
)
def test_designs_are_named_by_what_they_share(numbers, words):
    assert page.describe_designs(numbers, shipped("table1")) == words
