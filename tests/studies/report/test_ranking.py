"""Who is best, who wins, ties and loses, and how the report's first paragraphs say so."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from cens_sim.studies.report import measures, overview, ranking
from cens_sim.studies.report.folder import read_folder
from cens_sim.studies.report.measures import mean_score
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.statistics import p_values_of_gains
from tests.invented import Invented, design_results, shipped

approx, nan, inf = pytest.approx, math.nan, math.inf
RMSE = "prediction_rmse"
RESULTS = Path(__file__).parents[3] / "results"


@pytest.mark.parametrize(
    ("metric", "values", "best"),
    [
        (RMSE, {"a": [2, 2], "b": [1, 1], "c": [3, 3]}, {"b"}),
        ("true_positive_rate", {"a": [2, 2], "b": [1, 1], "c": [3, 3]}, {"c"}),
        ("selected", {"a": [2, 2], "b": [1, 1]}, set()),
        (RMSE, {"a": [1, 1], "b": [1, 1], "c": [3, 3]}, {"a", "b"}),
        (RMSE, {"a": [1, 1], "b": [1, 1]}, set()),
        (RMSE, {"a": [0.1 + 0.2] * 2, "b": [0.3] * 2, "c": [3, 3]}, {"a", "b"}),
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


def ranked(*designs, metric=RMSE, share_data=False):
    results = [design_results(values, metric=metric) for values in designs]
    layouts = [
        replace(results[0].design, repeat=0 if share_data else i) for i in range(len(designs))
    ]
    study = replace(results[0].study, designs=tuple(layouts))
    for number, one in enumerate(results, 1):
        one.study, one.number = study, number
    return ranking.rank_estimators(results, metric)


def outcomes(values, metric=RMSE):
    placings = ranked(values, metric=metric).placings
    return [own[0].outcome if own else None for own in placings.values()]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"a": [1, 50, 99], "b": [2, 51, 100.1]}, ["wins", "loses"]),  # only pairing shows it
        ({"a": [1, 2, 3], "b": [3, 1, 3], "c": [9, 10, 11.1]}, ["ties", "ties", "loses"]),
        ({"a": [1, 2], "b": [1, 2]}, ["ties", "ties"]),
        ({"a": [0.1 + 0.2] * 9, "b": [0.3] * 9}, ["ties", "ties"]),  # rounding is no lead
        ({"a": [1], "b": [9]}, ["ties", "ties"]),
        ({"a": [1, inf], "b": [1, 2]}, ["ties", "ties"]),  # one extreme fit proves nothing
        ({"a": [inf] * 6, "b": [1, 2] * 3}, ["loses", "wins"]),
        ({"a": [0] * 5, "b": [1] * 5}, ["ties", "ties"]),  # five heads in a row have p = 1/16
        ({"a": [2] * 6, "b": [3] * 6, "oracle": [1] * 6}, ["wins", "loses", "unranked"]),
        ({"a": [2] * 6, "b": [3] * 6, "c": [1] * 5 + [None]}, ["wins", "loses", None]),
        ({"a": [2] * 6, "b": [3] * 5 + [None]}, [None, None]),  # there are no walkovers
        ({"a": [2, None], "b": [None, 3]}, [None, None]),
        ({"a": [2, 2, nan], "b": [nan, 3, 3]}, [None, None]),
        ({"a": [nan], "b": [nan]}, [None, None]),
    ],
)
def test_outcomes_follow_the_paired_differences(values, expected):
    assert outcomes(values) == expected


def test_the_highest_wins_where_highest_is_best():
    values = {"a": [0.5, 0.6, 0.4], "b": [0.9, 1, 0.85]}
    assert outcomes(values, "true_positive_rate") == ["loses", "wins"]
    assert ranked(values, metric="true_positive_rate").champion == "b"


def test_in_one_design_the_headline_is_a_paired_t_test():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(60):
        a, b = 10 + rng.normal(size=8) + rng.normal([[0], [0.8]], size=(2, 8))
        test = stats.ttest_rel(a, b)
        expected = "ab"[int(test.statistic > 0)] if test.pvalue < 0.04 else None
        found = ranked({"a": a, "b": b})
        assert (found.champion, found.designs("a", "wins")) == (expected, [1] * (expected == "a"))
        seen.add(expected)
    assert seen >= {"a", None}


def test_pooled_gains_are_tested_as_welch_would_and_binary_ones_by_their_signs():
    first, second = np.array([[1.0, 4, 2, -1]]), np.array([[0.5, 0.1, 3, 0.2]])
    welch = stats.ttest_ind(first[0], -second[0], equal_var=False)
    assert p_values_of_gains([first, second]) == approx([welch.pvalue])
    assert p_values_of_gains([-first, second]) == [1]
    signs = np.array([[1.0] * 7 + [-1, 0, 0]])
    assert p_values_of_gains([signs]) == approx([stats.binomtest(7, 8).pvalue])


SLIGHT = {"a": [5.0, 5, 5, 5], "b": [4.0, 4.5, 6, 7]}  # t = 0.54


def test_a_small_steady_lead_is_found_by_pooling_but_not_by_repeating_the_same_data():
    found = ranked(*[SLIGHT] * 24)
    assert (found.headline(), found.champion, found.designs("a", "wins")) == ("best", "a", [])
    assert ranked(*[SLIGHT] * 24, share_data=True).headline() == "none"


def test_replicates_that_share_a_draw_count_as_one():
    values = {name: np.repeat(own, 30) for name, own in SLIGHT.items()}
    assert ranking.rank_estimators([design_results(values)], RMSE).champion == "a"
    assert ranking.rank_estimators([design_results(values, block=30)], RMSE).champion is None


def test_the_level_is_shared_among_the_designs_and_the_metrics():
    clear = {"a": [5.0] * 4, "b": [6.0, 6.5, 7, 8.2]}  # p = 0.027
    reverse = {"a": clear["b"], "b": clear["a"]}
    assert ranked(clear).headline() == "best"
    assert ranked(clear, reverse).headline() == "none"
    results = design_results(clear)
    results.study = replace(results.study, metrics=(RMSE, "estimation_l1"))
    assert ranking.rank_estimators([results], RMSE).headline() == "none"


def test_an_estimator_that_failed_somewhere_is_not_called_best():
    clear = {"a": [1, 1.1, 0.9], "b": [2, 2, 2.0]}
    found = ranked(clear, clear | {"a": [0.1, 0.1, None]})
    assert (found.headline(), found.distances("a"), found.distances("b")) == ("leads", [1], [2])


def test_table_1_says_that_the_censored_lasso_is_best(tmp_path):
    for name in ("manifest.json", "replicates.csv"):
        shutil.copy(RESULTS / "table1" / name, tmp_path)
    _, results = read_folder(tmp_path)
    for metric in results[0].study.metrics:
        statement = overview.ranking_statement(
            ranking.rank_estimators(results, metric), results[0].study
        )
        assert statement.point.endswith(": CL is best overall.")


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
    easy = {"a": [1, 1], "b": [2, 2], "c": [3, 3], "d": [None] * 2}
    found = ranked(easy, easy | {"a": [None] * 2})
    assert found.in_order() == ["b", "c", "a"]
    assert math.isnan(found.average("d"))


def in_words(results):
    found, study = ranking.rank_estimators(results, RMSE), results[0].study
    statement = overview.ranking_statement(found, study)
    return " ".join([statement.point, statement.detail, *overview.ranking_caveats([found], study)])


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


def test_a_mean_of_the_fits_that_survived_gives_no_ratio():
    text = in_words([design_results({"a": [2] * 6, "b": [1] * 5 + [None], "c": [3] * 6})])
    assert "a is best where it could be compared." in text
    assert "the best is 1.00 for a and 1.50 for c." in text
    assert "has them all: b in 1 design." in text


def test_coverage_is_quoted_with_the_intervals_that_are_missing():
    results = design_results({"a": [1] * 5, "b": [1] * 5}, track=("x1", "sigma"), intervals=0.9)
    results.errors["x1"][:], results.covered["x1"][0] = 0, [1, 1, 1, 0, nan]
    results.errors["sigma"][:] = 0  # which nobody expects to have an interval
    (statement,) = overview.coverage_statement(Summary.of([results]))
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
    assert overview.describe_designs(numbers, shipped("table1")) == words


def test_a_winner_of_no_one_design_is_said_to_win_only_over_them_all():
    close = {"a": [1.0] * 4, "b": [0.9, 1.3, 1.0, 1.2]}
    study = design_results(close).study
    found = ranked(*[close] * 20)
    statement = overview.ranking_statement(found, replace(study, designs=study.designs * 20))
    assert statement.point.endswith("a is best overall.")
    assert "No one design shows that, but the 20 designs together do." in statement.detail
