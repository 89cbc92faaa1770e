"""A user's class, function or scikit-learn model is driven as a built-in estimator is."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cens_sim import Estimate, Estimator, InputError, SolverError, lad_lasso
from cens_sim.estimators.estimate import IntervalRequest
from cens_sim.estimators.registry import ESTIMATORS, as_estimator
from tests.samples import fit, linear, mirrored, terms, with_response

REQUEST = IntervalRequest(resamples=20)


def my_lad(X, y, c, lam, quantile, fit_intercept):
    found = lad_lasso(X, y, lam, quantile=quantile, fit_intercept=fit_intercept)
    return {"coef": found.coef, "intercept": found.intercept}


class LeastSquares(Estimator):
    def fit(self, data, lam):
        roots = np.sqrt(data.response.weights)
        found = np.linalg.lstsq(data.design_matrix() * roots[:, None], data.response.values * roots)
        return Estimate(found[0][:-1], intercept=found[0][-1])


def test_a_function_is_cross_validated_and_bootstrapped_as_the_same_built_in_method_is():
    data = linear(n=60, p=2, quantile=0.4).weighted(np.tile([1.0, 2], 30))
    ours, theirs = (fit(method, data, intervals=REQUEST) for method in ("NL", my_lad))
    assert_allclose(theirs.curve.loss, ours.curve.loss, rtol=1e-3)
    assert_allclose([theirs.lam, *terms(theirs)], [ours.lam, *terms(ours)])
    assert_allclose(theirs.intervals.se, ours.intervals.se)
    assert theirs.intervals.method == "all columns, my_lad fit, bootstrap of rows"


def test_a_function_is_given_the_side_the_limits_and_the_weights_that_it_declares():
    seen = {}

    def spy(X, y, c, lam, *, side, weights):
        seen.update(c=set(c), side=side, weights=set(weights))
        return np.zeros(4)

    fit(spy, mirrored(linear(lower=1.0)).weighted(np.full(80, 0.5)), 0.1)
    assert seen == {"c": {-1}, "side": "right", "weights": {0.5}}
    fit(spy, linear(lower=-np.inf), 0.1)
    assert seen == {"c": {-1e99}, "side": "left", "weights": {1}}


def test_what_a_function_cannot_be_given_or_may_not_return_is_refused():
    with pytest.raises(SolverError, match="my_lad takes censoring on one side only"):
        fit(my_lad, linear(upper=2.0))
    with pytest.raises(SolverError, match="my_lad takes no weights"):
        fit(my_lad, linear().weighted(np.full(80, 0.5)), 0.1)
    with pytest.raises(SolverError, match=r"returned shape \(3,\), not \(4,\)"):
        fit(lambda X, y, c, lam: np.zeros(3), linear(), 0.1)


@pytest.mark.parametrize("survey", [False, True])
def test_a_class_with_only_fit_agrees_with_a_scikit_learn_model(survey):
    model = pytest.importorskip("sklearn.linear_model").LinearRegression()
    data = with_response(linear(), weights=np.tile([1.0, 3], 40), sampling_weights=survey)
    ours, theirs = (fit(method, data, intervals=REQUEST) for method in (LeastSquares, model))
    assert_allclose(terms(ours), terms(theirs))
    assert_allclose(ours.intervals.covariance, theirs.intervals.covariance)
    assert not hasattr(model, "coef_")


def test_a_model_sees_rows_as_they_were_drawn_but_never_sorted():
    class Spy:
        def fit(self, X, y):
            seen.append(y)
            self.coef_ = np.zeros(4)

    seen, data = [], linear(lower=-np.inf)
    for standardise in (False, True):
        fit(Spy, data, standardise=standardise)
    assert_array_equal(seen[0], data.response.values)
    assert abs(np.corrcoef(seen[1], np.arange(80))[0, 1]) < 0.4


def test_a_formula_for_the_covariance_replaces_the_bootstrap():
    class Classical(LeastSquares):
        def covariance(self, data, fit, robust):
            return np.linalg.inv(data.design_matrix().T @ data.design_matrix())

    data = replace(linear(), X=3 * linear().X + 2)
    X = np.column_stack([np.ones(80), data.X])
    found = fit(Classical(), data, intervals=REQUEST).intervals
    assert_allclose(found.covariance, np.linalg.inv(X.T @ X))


def test_names_are_found_however_they_are_written():
    assert as_estimator(" peng–huang") is as_estimator("PENG_HUANG") is ESTIMATORS["Peng-Huang"]
    with pytest.raises(InputError, match="did you mean 'Tobit-SCAD'"):
        as_estimator("tobitscad")
    with pytest.raises(InputError, match="not 3"):
        as_estimator(3)


def test_options_are_checked_and_leave_the_original_alone():
    assert ESTIMATORS["CL"].with_options(budget=5).with_options(resamples=30).options.budget == 5
    assert ESTIMATORS["CL"].options.budget == 3e9
    weibull = ESTIMATORS["Tobit"].with_options(distribution="Extreme")
    assert weibull.natural_quantile == pytest.approx(1 - np.exp(-1))
    with pytest.raises(ValueError, match="budget"):
        ESTIMATORS["NL"].with_options(budget=5)


def test_a_users_estimator_runs_on_one_thread_and_need_not_report_its_penalty():
    threads = set()

    class Ridge(LeastSquares):
        takes_lam = True

        def fit(self, data, lam):
            threads.add(threading.current_thread())
            return super().fit(data, lam)

    result = fit(Ridge, linear(), 0.25, intervals=replace(REQUEST, jobs=2))
    assert (result.lam, threads) == (0.25, {threading.current_thread()})


@pytest.mark.parametrize("lam", [None, 0.1])
@pytest.mark.parametrize(
    ("result", "error"),
    [
        (np.zeros(4), TypeError),
        (Estimate([0] * 4), TypeError),
        (Estimate(np.full(4, np.nan)), SolverError),
    ],
)
def test_a_malformed_fit_is_refused_by_the_estimators_name(lam, result, error):
    class Mine(Estimator):
        takes_lam = True

        def fit(self, data, lam):
            return result

    with pytest.raises(error, match="Mine"):
        fit(Mine, linear(), lam)


def test_a_covariance_of_none_is_bootstrapped():
    class Declining(LeastSquares):
        def covariance(self, data, fit, robust):
            return None

    ours, plain = (fit(kind, linear(), intervals=REQUEST) for kind in (Declining, LeastSquares))
    assert_array_equal(ours.intervals.se, plain.intervals.se)
    assert ours.intervals.method.endswith("bootstrap of rows")
