"""Choosing λ by cross-validation, and the fit that is made around that choice."""

import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from scipy.stats import norm

from cens_sim import SolverError
from cens_sim.estimators import fitting, tuning
from cens_sim.estimators.estimate import Curve, Data, Estimate, IntervalRequest
from cens_sim.estimators.fitting import coefficient_path, estimate
from cens_sim.estimators.preparation import distinct_rows
from cens_sim.estimators.protocol import Estimator
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.estimators.tuning import best_lam, deal_folds
from cens_sim.model.response import Response
from cens_sim.studies.config.load import load_study
from cens_sim.studies.simulation.sample import draw_sample
from cens_sim.threads import Workers
from tests.samples import column, fit, linear, mirrored, terms, tied, with_response

CONFIGS = Path(__file__).parents[2] / "configs"


class ShrunkenMean(Estimator):
    """It can be cross-validated by hand: the mean less λ, scored by absolute error."""

    takes_lam = thread_safe = True
    score_label = "error"

    def __init__(self, lams=(2.0, 1.0, 0.0), fails=lambda data, lam: False):
        self.lams, self.fails = lams, fails

    def penalties(self, data):
        return np.array(self.lams)

    def fit(self, data, lam):
        if self.fails(data, lam):
            raise SolverError(f"no fit at {lam:g}")
        mean = np.average(data.response.values, weights=data.response.weights)
        return Estimate(np.zeros(data.X.shape[1]), "optimal", mean - lam, lam)

    def scorer(self, data):
        return lambda rows, step: np.abs(rows.response.values - step.latent(rows.X))


def cross_validate(estimator, data, jobs=1):
    return tuning.cross_validate(estimator, data, Workers(jobs))


def test_a_curve_worked_out_by_hand():
    # Leaving out 0, 3 and 9 gives means of 6, 4.5 and 1.5.
    losses = np.array([[4, 0.5, 9.5], [5, 0.5, 8.5], [6, 1.5, 7.5]])
    curve = cross_validate(ShrunkenMean(), column(0, 3, 9))
    assert_allclose(curve.loss, losses.mean(axis=1))
    assert_allclose(curve.error, losses.std(axis=1) / 3**0.5)
    assert (curve.lams.tolist(), curve.label, curve.warnings) == ([2, 1, 0], "error", ())


def test_a_weighted_curve_worked_out_by_hand():
    # Four cards: leaving out either 0 gives a mean of 4; 3 gives 3; 9 gives 1.
    curve = cross_validate(ShrunkenMean([0.0]), column(0, 3, 9, weights=[2, 1, 1]))
    assert_allclose([*curve.loss, *curve.error], [4, np.std([4, 4, 0, 8]) / 2])
    # Three cards, as these are not counts: leaving out 0 gives a mean of 6.
    for data in (
        column(0, 3, 9, weights=[0.5, 0.25, 0.25]),
        with_response(column(0, 3, 9, weights=[14, 7, 7]), sampling_weights=True),
    ):
        curve = cross_validate(ShrunkenMean([0.0]), data)
        assert_allclose([*curve.loss, *curve.error], [5, np.std([6, 6, 0, 8]) / 3**0.5])


def test_equal_losses_have_no_error():
    curve = cross_validate(ShrunkenMean([0.1, 0.3, 0.7]), column(*[0.0] * 7))
    assert_allclose(curve.error, 0, atol=1e-7)


def held_out(data, loss):
    """Ten folds, dealt in turn from the sorted rows."""
    data = distinct_rows(data)
    y, order = data.response.values, np.arange(len(data.X))
    losses = []
    for fold in range(10):
        test = np.isin(np.arange(len(y)), order[fold::10])
        losses += list(loss(data.rows(~test), data.rows(test)))
    return np.mean(losses), np.std(losses) / len(y) ** 0.5


def test_nls_curve_is_that_of_highs():
    data, tau = linear(n=41, p=3, fit_intercept=False, quantile=0.3), 0.3
    result = fit("NL", data, standardise=False)
    curve, spread = result.curve, np.abs(data.X).mean(axis=0).max()
    assert_allclose(curve.lams, spread * np.geomspace(1.4, 0.05 * (0.84 / 41) ** 0.5, 25))
    assert result.lam == curve.lams[curve.loss.argmin()]

    for step in (0, 6, 12, 24):

        def loss(train, test, lam=curve.lams[step]):
            n, X = len(train.X), train.X
            costs = np.repeat([lam, 2 * tau / n, 2 * (1 - tau) / n], [6, n, n])
            rows = np.hstack([X, -X, np.eye(n), -np.eye(n)])
            x = linprog(costs, A_eq=rows, b_eq=train.response.values).x
            residual = test.response.values - np.maximum(test.X @ (x[:3] - x[3:6]), 0)
            return 2 * residual * (tau - (residual < 0))

        assert_allclose([curve.loss[step], curve.error[step]], held_out(data, loss), rtol=1e-7)


def test_tobit_lasso_is_scored_by_held_out_likelihood():
    data = linear(n=43)
    curve = fit("Tobit-lasso", data, standardise=False).curve
    assert_allclose(curve.lams[:20], curve.lams[0] * np.geomspace(1, 0.2 / 43**0.5, 20))
    at_top, below_top = (
        fit("Tobit-lasso", data, share * curve.lams[0], standardise=False) for share in (1, 0.999)
    )
    assert (at_top.coef.any(), below_top.coef.any()) == (False, True)

    for step in (0, 9, 19):

        def loss(train, test, lam=curve.lams[step]):
            model = fit("Tobit-lasso", train, lam, standardise=False)
            noise, y = (
                norm(model.intercept + test.X @ model.coef, model.sigma),
                test.response.values,
            )
            return -np.where(y == 0, noise.logcdf(y), noise.logpdf(y))

        assert_allclose([curve.loss[step], curve.error[step]], held_out(data, loss), rtol=1e-4)


@pytest.mark.parametrize("name", ["CL-cv", "Tobit-lasso"])
def test_cross_validation_ignores_the_order_without_standardising_too(name):
    data = tied()
    forward, backward = (
        fit(name, rows, standardise=False) for rows in (data, data.rows(np.arange(70)[::-1]))
    )
    assert_array_equal(terms(forward), terms(backward))


def test_folds_are_dealt_like_cards():
    response = column(1, 2, 3, 4, weights=[1, 4, 2, 1]).response
    assert deal_folds(response, 3).tolist() == [[1, 1, 1, 0], [0, 2, 0, 1], [0, 1, 1, 0]]
    assert deal_folds(column(1, 2).response, 10).tolist() == [[1, 0], [0, 1]]
    clustered = replace(response, clusters=np.array([2, 0, 1, 0]))
    assert deal_folds(clustered, 2).tolist() == [[1, 4, 0, 1], [0, 0, 2, 0]]
    assert deal_folds(clustered, 10).tolist() == [[0, 4, 0, 1], [0, 0, 2, 0], [1, 0, 0, 0]]


def selected(data):
    return np.count_nonzero(fit("Tobit-lasso", data).coef)


@pytest.mark.parametrize("seed", range(2))
def test_weights_that_are_not_counts_do_not_leak_between_folds(seed):
    data = linear(n=120, p=30, seed=seed)
    weights = np.random.default_rng(seed).choice([50.0, 400.0], 120)
    survey = with_response(data, weights=weights, sampling_weights=True)
    jittered = data.weighted(weights / weights.mean() * np.linspace(0.999, 1.001, 120))
    assert selected(data.weighted(weights / weights.mean())) == selected(survey)
    assert selected(survey) == selected(jittered) < selected(data.weighted(weights)) - 10


@pytest.mark.parametrize("seed", range(2))
def test_a_cluster_stays_in_one_fold(seed):
    clusters = np.arange(40).repeat(5)
    data = linear(n=40, p=30, seed=seed).rows(clusters)
    data = replace(data, X=data.X + 0.01 * np.random.default_rng(seed).normal(size=data.X.shape))
    assert selected(with_response(data, clusters=clusters)) <= 15 < selected(data)


@pytest.mark.parametrize("name", ["CL-local", "NL", "Tobit-lasso"])
@pytest.mark.parametrize("data", [linear(n=90), tied(seed=1), tied(seed=2, upper=3.0)])
def test_the_order_and_signs_of_the_columns_do_not_change_the_curve(name, data):
    other = replace(data, X=data.X[:, [2, 0, 3, 1]] * [-1, 1, 1, -1])
    ours, theirs = fit(name, data), fit(name, other)
    assert_allclose(ours.curve.loss, theirs.curve.loss, rtol=1e-7)
    assert ours.lam == pytest.approx(theirs.lam, rel=1e-12)


class ShrunkenMeanWithSlopes(ShrunkenMean):
    """Every predictor is in its fit, and changes nothing if the predictors are all zero."""

    def fit(self, data, lam):
        return replace(super().fit(data, lam), coef=np.ones(data.X.shape[1]))


def tried(*lams, predictors=51):
    data = replace(column(*np.linspace(-1, 1, 100)), X=np.zeros((100, predictors)))
    return len(cross_validate(ShrunkenMeanWithSlopes(lams), data).lams)


def test_a_path_of_slow_fits_stops_once_the_loss_has_clearly_fallen_and_risen(monkeypatch):
    monkeypatch.setattr(tuning, "SLOW_WORK", 100 * 50**2)
    assert tried(3, 0, -1, -2, -3, -4) == 3
    assert tried(3, 2, 1, 0) == 4
    assert tried(0, -1, -2, -3) == 4
    assert tried(3, 0, -0.4, -0.2, -0.4, -3, -4) == 6
    # A shift of s raises the loss by s²/2 ± s/10, which is three standard errors at about 0.55.
    assert tried(0.6, 0, -0.1, -0.45, -0.6, -1) == 5
    assert tried(0.45, 0, -0.1, -0.45, -0.6, -1) == 6


def test_with_no_fall_a_slow_path_stops_only_as_its_fits_near_interpolation(monkeypatch):
    class Growing(ShrunkenMean):
        def fit(self, data, lam):
            coef = np.arange(data.X.shape[1]) < 10 * self.lams.index(lam) + 1
            return replace(super().fit(data, lam), coef=1.0 * coef)

    def steps(lams, columns):
        data = replace(column(*np.linspace(-1, 1, 100)), X=np.zeros((100, columns)))
        return len(cross_validate(Growing(lams), data).lams)

    monkeypatch.setattr(tuning, "SLOW_WORK", 100 * 50**2)
    rising, barely_rising = [-k for k in range(8)], [-k / 20 for k in range(8)]
    assert (steps(rising, 89), steps(rising, 90)) == (8, 4)  # 31 predictors, for 90 rows
    assert steps(barely_rising, 90) == 6
    assert steps(rising[::-1], 90) == 8


@pytest.mark.parametrize(("last", "count"), [(0.4, 2), (4, 8), (400, 14), (4e9, 14)])
def test_an_open_grid_goes_on_for_a_while_if_its_last_penalty_is_the_best(last, count):
    class Open(ShrunkenMean):
        open_grid = True

        def fit(self, data, lam):
            return super().fit(data, lam - 1)

    data = column(*np.linspace(-1, 1, 20))
    assert len(cross_validate(Open((2 * last, last)), data).lams) == count
    assert len(cross_validate(ShrunkenMean((2 * last, last)), data).lams) == 2


@pytest.mark.parametrize(("work", "most"), [(100 * 50**2, 50), (0, 30)])
def test_a_path_of_quick_fits_never_stops(monkeypatch, work, most):
    monkeypatch.setattr(tuning, "SLOW_WORK", work)
    assert tried(3, 0, -1, -2, predictors=most) == 4
    assert tried(3, 0, -1, -2, predictors=most + 1) == 3


def test_fits_that_fail_far_past_the_minimum_end_the_path_with_no_warning():
    data = column(*np.linspace(-1, 1, 100))
    curve = cross_validate(ShrunkenMean((3, 0, -2, -3, -4), lambda _, lam: lam < -2), data)
    assert (list(curve.lams), curve.warnings) == ([3, 0, -2], ())
    curve = cross_validate(ShrunkenMean((3, 0, -3, -4), lambda _, lam: lam < -2), data)
    assert "could not try 2 of its 4 values" in curve.warnings[0]
    assert curve.warnings[0].code == "failed-penalties"
    curve = cross_validate(ShrunkenMean((0, -0.1, -0.2, -0.3, -4), lambda _, lam: lam < -2), data)
    assert (len(curve.lams), curve.warnings) == (4, ())


@pytest.mark.parametrize("name", ["CL-local", "Tobit-lasso"])
@pytest.mark.parametrize("seed", range(3))
def test_a_change_between_two_correlated_columns_is_found_among_noise(name, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 60))
    X[:, 1] = X[:, 0] + 0.07 * X[:, 1]
    latent = 30 * (X[:, 1] - X[:, 0]) + X[:, 2] + rng.standard_normal(300)
    found = fit(name, Data(X, Response.at_limits(latent, 0.0), fit_intercept=True))
    assert min(-found.coef[0], found.coef[1]) > 10  # of 30; a path that stops too soon has 0


def test_a_loss_that_climbs_before_it_falls_does_not_leave_an_empty_model():
    design = load_study(CONFIGS / "table1.yaml").designs[16]
    sample = draw_sample(design, 2014, 12)
    found = fit("CL-local", Data(sample.X, sample.response), standardise=False)
    first_fall = np.argmax(found.curve.loss < found.curve.loss[0] - 1e-9)
    assert found.curve.loss[:first_fall].max() > 1.2 * found.curve.loss[0]
    assert np.linalg.norm(found.coef - sample.beta) < np.linalg.norm(sample.beta) / 4


@pytest.mark.parametrize(("rows", "folds", "threads"), [(999, 10, False), (1000, 5, True)])
def test_large_data_get_five_folds_and_all_cores(rows, folds, threads, monkeypatch):
    jobs = []
    monkeypatch.setattr(fitting, "Workers", lambda *given: jobs.append(given[0]) or Workers(*given))
    seen, reports = set(), []
    family = ShrunkenMean(fails=lambda *_: seen.add(threading.current_thread()))
    data = replace(column(*range(rows)), X=np.ones((rows, 100)))
    for standardise in (False, True):
        seen.clear(), reports.clear()
        estimate(
            family,
            data,
            None,
            standardise=standardise,
            progress=lambda *report: reports.append(report),
        )
        assert reports == [("Cross-validation", done, 3 * folds) for done in range(3 * folds + 1)]
        assert (len(seen) > 1) == (threads and standardise)
    assert jobs == [1, -1 if threads else 1]


def test_threads_do_not_change_the_curve():
    data = distinct_rows(linear())
    one, two = (cross_validate(ESTIMATORS["CL"], data, jobs) for jobs in (1, 2))
    assert_array_equal(one.loss, two.loss)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_the_largest_of_equally_good_penalties_wins(size):
    def best(*losses):
        return best_lam(Curve(np.array([4.0, 3, 2, 1]), size * np.array(losses), np.zeros(4)))

    assert best(2, 1 + 1e-12, 1, 3) == 3
    assert best(2, 1 + 1e-7, 1, 3) == 2
    assert best(-1, -2 + 1e-12, -2, 0) == 3
    assert best(0, 0, 0, 0) == 4
    assert best(1, 0, 0, 0) == 3
    assert best(0, -1, -1, 0) == 3


def test_folds_and_penalties_with_no_fit_are_left_out_and_counted():
    def fails(data, lam):
        values = data.response.values
        return 9 not in values or (lam == 0 and 3 not in values)

    result = estimate(ShrunkenMean(fails=fails), column(0, 3, 9), None)
    assert result.curve.lams.tolist() == [2, 1]
    assert_allclose(
        [result.curve.loss, result.curve.error], [[2.25, 2.75], np.array([1.75, 2.25]) / 2**0.5]
    )
    assert (result.lam, result.intercept) == (2, 2)
    assert result.warnings == (
        "cross-validation left out 1 of its 3 folds, which had no fit: no fit at 2",
        "cross-validation could not try 1 of its 3 values of λ, at which a fold had no fit: "
        "no fit at 0",
    )


@pytest.mark.parametrize(
    ("values", "fails"),
    [
        ([5], lambda data, lam: False),
        ([0, 3], lambda data, lam: len(data.X) == 1),
        ([0, 3], lambda data, lam: len(data.X) == 1 and (lam == 2) == (3 in data.response.values)),
    ],
)
def test_with_nothing_to_compare_the_largest_penalty_is_taken_with_a_warning(values, fails):
    result = estimate(ShrunkenMean(fails=fails), column(*values), None)
    curve = result.curve
    assert (result.lam, curve.lams.tolist(), curve.label) == (2, [2], "error")
    assert (curve.loss.tolist(), curve.error.tolist()) == ([0], [0])
    assert result.warnings[0].startswith("cross-validation took the largest λ")
    assert result.warnings[0].endswith("one distinct row" if len(values) == 1 else "no fit at 2")


def test_a_path_is_warm_started_in_each_fold():
    built = []

    class Counting(ShrunkenMean):
        def path(self, data):
            built.append(data)
            return super().path(data)

    cross_validate(Counting(), column(0, 3, 9))
    assert len(built) == 3


def test_the_penalty_applies_to_standardised_columns():
    data = linear()
    data = replace(data, X=data.X * [1, 10, 100, 0.1] + 5)
    scale = data.X.std(axis=0)
    by_hand = fit("NL", replace(data, X=data.X / scale), 0.2, standardise=False)
    result = fit("NL", data, 0.2)
    assert_allclose(terms(result), terms(by_hand) / [1, *scale], atol=1e-9)
    assert result.curve is None
    assert 0 < result.seconds < 60


def test_the_path_passes_through_the_fit():
    data = replace(tied(), X=tied().X * 10)
    tuned = fit("Tobit-lasso", data)
    for result in (tuned, fit("Tobit-lasso", data, 0.1)):
        curve, coefs = coefficient_path(ESTIMATORS["Tobit-lasso"], data, result)
        assert_array_equal(curve.loss, tuned.curve.loss)
        assert_allclose(coefs[curve.lams == tuned.lam][0], tuned.coef * data.X.std(0), atol=1e-3)
    assert coefficient_path(ESTIMATORS["Tobit-lasso"], data, tuned)[0] is tuned.curve


def test_a_path_shows_where_it_has_no_fit():
    method = ShrunkenMean(fails=lambda data, lam: len(data.X) == 3 and lam == 1)
    coefs = coefficient_path(method, column(0, 3, 9), Estimate(np.zeros(1), "local"))[1]
    assert_array_equal(coefs, [[0], [np.nan], [0]])


def test_a_fit_at_a_given_penalty_keeps_a_studys_rows_as_they_were_drawn():
    class FirstColumn(ShrunkenMean):
        def path(self, data):
            return ShrunkenMean().path(data)

        def fit(self, data, lam):
            seen.append(data.X[:, 0].tolist())
            return super().fit(data, lam)

    method, seen = FirstColumn(), []
    data = replace(column(3, 2, 1), X=np.array([[7.0], [8], [9]]))
    estimate(method, data, 0.1), estimate(method, data, None)
    assert seen == [[7, 8, 9], [9, 8, 7]]


def test_the_number_of_resamples_comes_from_the_request_or_else_the_options():
    for request, expected in ((IntervalRequest(), 20), (IntervalRequest(resamples=21), 21)):
        reports = []
        result = fit(
            "NL",
            linear(),
            0.0,
            intervals=request,
            resamples=20,
            progress=lambda *r: reports.append(r),  # noqa: B023
        )
        assert result.intervals.notes[-1].startswith(f"Of {expected} resamples")
        assert reports[-1] == ("Bootstrap", expected, expected)


@pytest.mark.parametrize(
    ("name", "warns"), [("Tobit", True), ("t-select", True), ("adaptive-CL", False)]
)
def test_a_method_whose_slopes_cannot_vary_with_the_quantile_says_so(name, warns):
    warnings = fit(name, linear(n=30, quantile=0.25)).warnings
    assert any("its 0.25 quantile is its median line" in text for text in warnings) == warns


@pytest.mark.parametrize(
    ("name", "weight", "warns"),
    [
        ("Tobit", 0.5, True),
        ("Tobit", 0.55, False),
        ("Tobit", 1.95, False),
        ("Tobit", 2.05, True),
        ("Tobit", 3, False),
        ("adaptive-CL", 0.1, True),
        ("NL", 0.1, False),
    ],
)
def test_weights_that_are_neither_counts_nor_near_1_get_a_warning(name, weight, warns):
    data = linear(n=50)
    weights = weight * (np.arange(50) < 20)
    data = replace(data, response=replace(data.response, weights=weights.astype(float)))
    warnings = fit(name, data, 0.0 if name == "NL" else None).warnings
    assert len(warnings) == warns
    message = (
        f"{name} counts these 20 rows as {20 * weight:g}, the sum of their weights, in judging the "
        "evidence. If they are not counts, give them as --sampling-weights."
    )
    assert set(warnings) <= {message}


def test_weights_whose_mean_is_just_2_get_the_warning_too():
    assert fit("Tobit", linear(n=20).weighted(np.tile([1.5, 2.5], 10))).warnings


@pytest.mark.parametrize(("weight", "lam", "warns"), [(9, None, 0), (10, None, 1), (10, 0.0, 0)])
def test_weights_that_put_most_rows_in_every_fold_get_a_warning(weight, lam, warns):
    data = column(0, 3, 9, weights=[1, weight, 99])
    warnings = estimate(ShrunkenMean(), data, lam).warnings
    assert ["most rows are in every fold" in warning for warning in warnings] == [True] * warns


@pytest.mark.parametrize("name", ["CL-local", "NL"])
def test_a_right_censored_quantile_is_the_mirror_image_of_a_left_censored_one(name):
    data = replace(tied(), quantile=0.75)
    assert_array_equal(terms(fit(name, mirrored(data), 0.01)), -terms(fit(name, data, 0.01)))


@pytest.mark.parametrize(
    ("rows", "columns", "tried"),
    [(19_999, 1, 7), (20_000, 100, 3), (20_199, 101, 7), (20_200, 101, 3)],
)
def test_tall_data_try_every_third_penalty(rows, columns, tried):
    data = replace(column(*range(rows)), X=np.ones((rows, columns)))
    lams = cross_validate(ShrunkenMean(np.arange(7.0)[::-1]), data).lams
    assert (len(lams), lams[0], lams[-1]) == (tried, 6, 0)
