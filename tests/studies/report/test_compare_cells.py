"""The arithmetic of a comparison, on cases worked out by hand."""

import math

import numpy as np
import pytest

from cens_sim.studies.report import comparison
from cens_sim.studies.report.measures import Measure
from cens_sim.studies.report.published import Match, Published
from tests.invented import design_results

approx, nan = pytest.approx, math.nan
RMSE = Measure("prediction_rmse")
OURS = [7, 13]  # a mean of 10, with an SD of 3√2 and an error of 3


def match(value, sd=nan, mcse=nan, replicates=nan, measure=RMSE, estimator="a"):
    return Match(Published(2, {}, "", "", "", value, sd, mcse, replicates), 1, estimator, measure)


def compared(*matches, values=OURS, block=1, **options):
    results = design_results(
        {"a": values, "b": [None] * len(values)}, block, track=("x1",), intervals=0.9
    )
    for by_term in (results.errors, results.covered, results.widths):
        by_term["x1"][0] = values
    other = design_results({"a": [0], "b": [0]})
    return comparison.compare_cells(matches, [results, other], **options)


def cell(value, values=OURS, block=1, tolerance=0.1, **published):
    return compared(match(value, **published), values=values, block=block, tolerance=tolerance)[0]


@pytest.mark.parametrize(
    ("published", "error"),
    [
        ({"sd": 12, "replicates": 9}, 4),
        ({"mcse": 4, "sd": 1, "replicates": 9}, 4),
        ({"replicates": 8}, 1.5),  # four times as many as ours
        ({"sd": 12}, nan),
        ({}, nan),
    ],
)
def test_z_adds_the_published_error_to_ours(published, error):
    found = cell(20, **published)
    assert (found.z, found.ratio) == approx((-10 / math.hypot(3, error), 0.5), nan_ok=True)
    assert (found.design, found.estimator, found.measure) == (1, "a", RMSE)


@pytest.mark.parametrize("metric", ["bias", "coverage", "width", "rmse", "sd"])
def test_a_published_sd_serves_only_for_a_mean(metric):
    found = cell(20, [7, 13, 9, 11], sd=12, replicates=16, measure=Measure(metric, "x1"))
    theirs = 3 if metric in ("bias", "coverage", "width") else found.ours.error / 2
    assert found.z == approx((found.ours.value - 20) / math.hypot(found.ours.error, theirs))


def test_with_blocks_the_published_sd_is_not_trusted():
    # Our two blocks have means 7 and 13, and the paper's one block varies as each of ours does.
    found = cell(1, [6, 8, 12, 14], block=2, sd=0.1, replicates=2)
    assert (found.z, found.our_sd) == approx((9 / math.sqrt(9 + 18), 2**0.5))


@pytest.mark.parametrize(("value", "disagrees"), [(24, False), (25, True), (-4, False), (-5, True)])
def test_a_cell_disagrees_at_a_z_of_3(value, disagrees):
    assert cell(value, mcse=4).disagrees is disagrees


def test_rounding_alone_is_no_disagreement():
    assert comparison.largest_rounding([0.25, 12.0, 0.1 + 0.2]) == approx(0.005)
    assert (comparison.largest_rounding([0.3]), comparison.largest_rounding([3.0, 40.0])) == (
        0.05,
        0,
    )
    assert not cell(0.3, [0.349, 0.3491], mcse=0).disagrees
    assert cell(0.3, [0.351, 0.3511], mcse=0).disagrees
    bias = match(0.001, measure=Measure("bias", "x1"))
    assert not compared(match(0.3, mcse=0), bias, values=[0.349, 0.3491])[0].disagrees


@pytest.mark.parametrize(
    ("values", "disagrees"),
    [
        ([110, 110], False),
        ([111, 111], True),
        ([89, 89], True),
        ([120, 140], False),
        ([121, 141], True),
    ],
)
def test_with_no_z_a_cell_must_be_off_by_a_tenth_and_by_three_errors(values, disagrees):
    assert cell(100, values).disagrees is disagrees
    assert cell(-100, [-value for value in values]).disagrees is disagrees
    assert compared(match(100), values=values)[0].disagrees is disagrees
    assert not cell(100, values, tolerance=0.4).disagrees


def test_a_bias_is_judged_against_the_rmse():
    spread, bias = np.resize([-100.0, 100], 2500), Measure("bias", "x1")  # an error of 2
    assert not cell(1, list(spread + 10.9), measure=bias).disagrees
    assert cell(1, list(spread + 11.1), measure=bias).disagrees
    assert cell(1, list(spread + 10.9)).disagrees
    assert not cell(75, list(spread + 87.4), measure=bias).disagrees  # an RMSE of 125
    assert cell(75, list(spread + 87.6), measure=bias).disagrees
    assert math.isnan(cell(0, measure=bias).ratio)
    assert not Measure("rmse", "x1").is_signed
    assert not Measure("bias").is_signed  # a user's metric of that name


def test_exact_numbers_and_single_replicates_have_no_z():
    assert math.isnan(cell(5, [5, 5], mcse=0).z)
    assert not cell(5, [5, 5], mcse=0).disagrees
    assert cell(5, [6]).disagrees


def test_our_sd_is_within_studies_of_the_published_size():
    values = np.array([1.0, 3, 5, 1, 9])
    assert comparison.sd_in_studies(values, 2.0) == approx((2 + 4) / 2 / 2**0.5)
    assert comparison.sd_in_studies(values, 3.0) == approx(2)
    for size in (1.0, 5.0, 6.0, nan):
        assert comparison.sd_in_studies(values, size) == approx(np.std(values, ddof=1))


def test_an_overview():
    sd, bias = 3 * 2**0.5, Measure("bias", "x1")
    found = compared(
        match(5, sd=sd / 9, mcse=4),
        match(80, sd=sd, mcse=4),
        match(10, measure=Measure("bias", "x1"), sd=0),
        match(0),
        match(1, estimator="b", sd=1),
    )
    assert comparison.overview_of(found) == approx((4, 1, 0.5, 0.125, 2, 3, math.sqrt(197 / 2)))
    assert comparison.overview_of(found[-1:]) == approx(
        (0, 0, nan, nan, nan, nan, nan), nan_ok=True
    )
    assert math.isnan(
        comparison.overview_of(compared(match(9, sd=1, measure=Measure("rmse", "x1")))).sd_ratio
    )
    columns = comparison.by_column(found)
    assert {key: len(own) for key, own in columns.items()} == {
        (RMSE, "a"): 3,
        (RMSE, "b"): 1,
        (bias, "a"): 1,
    }
    assert columns[RMSE, "b"][0] is found[-1]
    assert list(columns) == [(RMSE, "a"), (RMSE, "b"), (bias, "a")]


def test_intervals_that_all_missed_are_judged_by_the_published_share():
    coverage = Measure("coverage", "x1")
    assert cell(0.1, [0] * 9, measure=coverage, replicates=27).z == approx(-0.1 / (0.04 / 3) ** 0.5)
    assert not cell(0.26, [0] * 25, measure=coverage).disagrees  # 3 errors are 0.263
    assert cell(0.31, [0] * 25, measure=coverage, tolerance=0).disagrees
    assert math.isnan(cell(1, [0] * 9, measure=coverage, replicates=27).z)
    assert cell(0.1, [0, 1], measure=coverage, replicates=2).z == approx(0.4 / 0.5**0.5)
    assert math.isnan(cell(0.1, [0] * 9, measure=Measure("width", "x1"), replicates=27).z)


@pytest.mark.parametrize("measure", [Measure("coverage", "x1"), RMSE])  # or a user's 0s and 1s
@pytest.mark.parametrize(
    ("published", "hits", "count", "verdict"),
    [
        (0.951, 870, 1000, "disagrees"),
        (0.951, 87, 100, "inconclusive"),
        (0.951, 99, 100, "inconclusive"),  # though our own error is only 0.01
        (0.951, 9350, 10_000, "agrees"),  # a tenth of √(p(1 − p)) is 0.0216
        (0.951, 9280, 10_000, "disagrees"),
    ],
)
def test_a_rate_is_judged_on_its_own_scale_at_either_end(measure, published, hits, count, verdict):
    values = [1] * hits + [0] * (count - hits)
    assert cell(published, values, measure=measure).verdict == verdict
    assert cell(1 - published, [1 - v for v in values], measure=measure).verdict == verdict


def test_a_rate_is_never_taken_to_be_rounded_to_a_tenth():
    assert cell(0.9, [1] * 8500 + [0] * 1500, measure=Measure("coverage", "x1")).disagrees


def test_a_mean_of_shares_is_judged_by_the_rarer_outcome():
    results = design_results({"a": [0.87, 0.871]}, metric="true_positive_rate")
    (found,) = comparison.compare_cells(
        [match(0.95, measure=Measure("true_positive_rate"))], [results]
    )
    assert found.disagrees


def test_a_mean_of_the_fits_that_survived_has_no_ratio():
    assert math.isnan(cell(10, [7, 13, None]).ratio)


@pytest.mark.parametrize(
    ("value", "values", "verdict"),
    [
        (1, [1] * 9 + [30_000], "inconclusive"),
        (3000, [1] * 9 + [1e5], "inconclusive"),
        (100, [99, 201], "agrees"),  # half as large again
        (100, [99, 203], "inconclusive"),
        (150, [50, 150], "agrees"),
        (151, [50, 150], "inconclusive"),
        (100, [200, 201], "disagrees"),
        (100, [math.inf, 1], "disagrees"),
        (1, [0, 3.2], "inconclusive"),
        (1, [1e200, 1], "inconclusive"),
        (100, [nan, nan], "inconclusive"),
    ],
)
@pytest.mark.parametrize("replicates", [nan, 1000])
def test_a_cell_that_is_far_off_never_agrees_for_having_a_huge_error(
    value, values, verdict, replicates
):
    assert cell(value, values, replicates=replicates).verdict == verdict


def test_a_bias_is_far_off_on_the_scale_of_the_typical_error():
    bias, errors = Measure("bias", "x1"), [-1.0, 0, 1] * 33
    assert cell(0.001, [*errors, 70], measure=bias).verdict == "agrees"  # a robust SD of 1.48
    assert cell(0.001, [*errors, 78], measure=bias).verdict == "inconclusive"
    assert cell(100, [99, 203], tolerance=0.6).verdict == "agrees"
