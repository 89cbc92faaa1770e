"""A design's results to its measures."""

import math

import numpy as np
import pytest

from cens_sim.studies.report import measures
from cens_sim.studies.report.measures import Dependence, Measure, mean_score, performance
from tests.invented import design_results

approx, nan = pytest.approx, math.nan
RMSE = "prediction_rmse"


def test_a_mean_says_what_it_rests_on():
    results = design_results({"a": [0] * 7, "b": [1, None, 2, 9, nan, None, nan]})
    found = mean_score(results, "b", RMSE)
    assert (found.value, found.sd, found.median) == approx((4, math.sqrt(19), 2))
    assert (found.count, found.failed, found.planned, found.absent()) == (3, 2, 7, 2)
    assert found.shortfall() == "2 failed, 3 of 7"
    assert mean_score(results, "a", RMSE).shortfall() == ""


def test_which_measures_may_be_negative():
    results = design_results({"a": [0, 0.5], "b": [-1, 5]}, track=("x1",))
    results.errors["x1"][:] = [[1, 2], [-1, 2]]
    assert [mean_score(results, name, RMSE).may_be_negative for name in "ab"] == [False, True]
    assert performance(results, "a", Measure("bias", "x1")).may_be_negative
    assert not performance(results, "b", Measure("rmse", "x1")).may_be_negative


def test_an_extreme_fit_spoils_the_mean_quietly_but_not_the_median():
    results = design_results({"a": [1, 2, math.inf], "b": [1e200, 2, math.inf]})
    found = mean_score(results, "a", RMSE)
    assert (found.value, found.median) == (math.inf, 2)
    assert measures.paired_difference(results, "a", "b", RMSE).value == -5e199
    assert mean_score(design_results({"a": [1, 2, 1e200]}), "a", RMSE).sd == math.inf


@pytest.mark.parametrize(
    ("block", "values", "error", "basis"),
    [
        (1, [1, 3, 5, 7], math.sqrt(5 / 3), "replicates"),
        (2, [1, 3, 5, 7], 2, "blocks"),
        (4, [1, 3, 5, 7], math.sqrt(5 / 3), "conditional on the drawn levels"),
        (2, [1, 3, nan, nan], 1, "conditional on the drawn levels"),
    ],
)
def test_errors_respect_the_blocks_of_a_design(block, values, error, basis):
    found = mean_score(design_results({"a": values}, block), "a", RMSE)
    assert (found.error, found.dependence.basis()) == (approx(error), basis)


def test_paired_statistics_respect_blocks_too():
    results = design_results({"a": [3, 5, 7, 9], "b": [2, 2, 2, 2]}, block=2)
    difference = measures.paired_difference(results, "a", "b", RMSE)
    assert (difference.value, difference.error) == approx((4, 2))
    ratio = measures.paired_log_ratio(results, "a", "b", RMSE)
    assert (ratio.value, ratio.error) == approx((math.log(3), 1 / 3))


def test_a_replicate_in_which_both_errors_are_zero_counts():
    results = design_results({"a": [0, 0, 1, 3], "b": [0, 0, 2, 2]}, block=2)
    assert measures.paired_log_ratio(results, "a", "b", RMSE).df == 1


def test_the_measures_of_a_coefficient():
    results = design_results({"a": [0] * 4, "b": [0] * 4}, track=("x1", "x2"), intervals=0.9)
    results.errors["x2"][1] = [-7, 1, 1, 7]
    results.covered["x2"][1] = [0, 1, 1, nan]
    results.widths["x2"][1] = [1, 2, 6, nan]
    results.rejected["x2"][1] = [1, 0, 0, nan]
    results.ses["x2"][1] = [0.25, 0.5, 1.5, nan]
    results.truths["x2"][1], results.selected["x2"][1] = 7, [0, 1, 1, 1]
    results.low_errors["x2"][1] = [-8, -1.75, nan, nan]  # only the third holds the bias of 0.5
    results.high_errors["x2"][1] = [-7, 0.25, 4, nan]
    found = {
        measure.metric: performance(results, "b", measure)
        for measure in measures.term_measures(results.study, "x2")
    }
    assert {name: one.value for name, one in found.items()} == approx(
        {"bias": 0.5, "sd": 33**0.5, "rmse": 5, "median_abs_error": 4}
        | {
            "coverage": 2 / 3,
            "width": 3,
            "median_bias": 1,
            "rejection_rate": 1 / 3,
            "mean_se": 0.75,
            "mean": 7.5,
            "selection_rate": 0.75,
            "bias_eliminated_coverage": 1 / 3,
            "se_error": 0.75 / math.sqrt(64 / 3) - 1,  # over the three fits that gave an SE
        }
    )
    assert (found["coverage"].error, found["coverage"].count) == (approx(1 / 3), 3)
    terms = [measure.term for measure in measures.all_measures(results.study)]
    assert terms == [""] + ["x1"] * 13 + ["x2"] * 13
    assert measures.measure_heading(results.study, Measure("rmse", "x2")) == "RMSE of x2"
    assert measures.measure_heading(results.study, Measure(RMSE)) == "Prediction RMSE"


def test_the_error_of_the_relative_se_error_is_that_of_morris_white_and_crowther():
    rng, count = np.random.default_rng(0), 20_000
    results = design_results({"a": [0] * count}, track=("x1",), intervals=0.9)
    results.errors["x1"][0], results.ses["x1"][0] = rng.normal([[0], [3]], [[2], [0.6]], (2, count))
    found = performance(results, "a", Measure("se_error", "x1"))
    assert found.error == approx(1.5 * math.sqrt((0.2**2 + 1 / 2) / count), rel=0.03)
    assert not Measure("se_error", "x1").is_mean


def test_the_scale_is_never_selected_or_rejected():
    study = design_results({"a": [0]}, track=("sigma",), intervals=0.9).study
    names = {measure.metric for measure in measures.term_measures(study, "sigma")}
    assert set(measures.TERM_METRICS) - names == {"selection_rate", "rejection_rate"}


def test_a_median_absolute_error_respects_blocks_and_needs_no_intervals():
    results = design_results({"a": [0] * 4}, block=2, track=("x1",))
    results.errors["x1"][0] = [1, -2, 3, -10]
    assert performance(results, "a", Measure("median_abs_error", "x1")).error == approx(4.5)
    names = [measure.metric for measure in measures.all_measures(results.study)]
    assert names[3:] == ["rmse", "median_abs_error", "median_bias", "mean", "selection_rate"]


@pytest.mark.parametrize(
    ("levels", "predictors", "depends"),
    [
        (2, 3, (6, ())),
        (2, 1000, (2, ("predictors",))),
        (1, 1000, (1, ("predictors",))),
        (5, 7, (1, ("levels", "predictors"))),
    ],
)
def test_levels_and_predictors_may_be_renewed_at_different_rates(levels, predictors, depends):
    results = design_results({"a": range(12)}, levels, predictors=predictors)
    assert mean_score(results, "a", RMSE).dependence == depends


def test_the_basis_names_all_that_is_held_fixed():
    both = Dependence(1, ("levels", "predictors")).basis()
    assert both == "conditional on the drawn levels and predictors"
    assert Dependence(30, ("predictors",)).basis() == "blocks, conditional on the drawn predictors"
    assert mean_score(design_results({"a": [1]}), "a", RMSE).dependence == (1, ())


def test_the_values_that_measures_are_meant_to_have():
    study = design_results({"a": [1]}, track=("x1",), intervals=0.9).study
    meant = {"bias": 0, "coverage": 0.9, "rejection_rate": 0.1, "mean": None, "sd": None}
    assert {name: Measure(name, "x1").nominal(study) for name in meant} == approx(meant)
