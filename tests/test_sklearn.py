import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from benchmarks.problems import paper_problem
from tests.helpers import invoke
from tests.regression.helpers import CASES, censored_data
from tests.regression.test_method import LeastSquares
from tests.regression.test_storage import PRINTED, RELEASED, unpickled

pytest.importorskip("sklearn")

from sklearn import clone, config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from cens_sim import censored_lasso, fit_data
from cens_sim.sklearn import CensoredLasso, SelectRegressor, TobitRegressor


@parametrize_with_checks(
    [
        CensoredLasso(),
        CensoredLasso(0.01, side="right", quantile=0.4),
        TobitRegressor(),
        SelectRegressor(),
    ]
)
@pytest.mark.filterwarnings("ignore:.*(A penalty of|chains disagree)")
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_agrees_with_the_command_on_a_data_frame():
    X, y = censored_data(40, 3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    frame.assign(y=y).to_csv("data.csv", index=False)
    printed = json.loads(
        invoke("fit", "data.csv", "--response", "y", "--limit", 0, "--json").stdout
    )
    model = CensoredLasso(limit=0).fit(frame, y)
    assert dict(zip(model.feature_names_in_, model.coef_, strict=True)) == printed["coefficients"]
    assert model.predict(frame).tolist() == np.maximum(0, model.predict_latent(frame)).tolist()


def test_with_nothing_added_it_is_censored_lasso_with_a_limit_for_each_row():
    X, y, c, lam = paper_problem(30, 40, 3, 4, 0)
    model = CensoredLasso(lam, fit_intercept=False, standardize=False).fit(X, y, limit=c)
    assert model.coef_ == pytest.approx(censored_lasso(X, y, c, lam).coef)
    with pytest.raises(ValueError, match="beyond its left limit"):
        model.fit(X, y, limit=c + 1)


def test_a_grid_search_over_a_pipeline_rejects_a_penalty_that_is_too_large():
    pipeline = make_pipeline(StandardScaler(), CensoredLasso(limit=0, budget=1e7))
    search = GridSearchCV(pipeline, {"censoredlasso__lam": [2, 0.03]}, cv=3).fit(
        *censored_data(45, 3)
    )
    assert search.best_params_ == {"censoredlasso__lam": 0.03}
    assert search.best_score_ > 0.8


def test_a_search_without_the_rows_limits_warns_and_with_them_is_right():
    X, y, c, _ = paper_problem(45, 3, 2, 4, 0)
    model, folds = CensoredLasso(0.05), [(np.arange(30), np.arange(30, 45))]
    search = GridSearchCV(model, {"lam": [0.05]}, cv=folds)
    with pytest.warns(UserWarning, match="a search would choose the wrong lam"):
        search.fit(X, y, limit=c)

    predicted = np.maximum(c[30:], model.fit(X[:30], y[:30], c[:30]).predict_latent(X[30:]))
    with config_context(enable_metadata_routing=True):
        with warnings.catch_warnings(action="error"):
            search.fit(X, y, limit=c)
        assert search.best_score_ == pytest.approx(
            1 - np.mean((y[30:] - predicted) ** 2) / y[30:].var()
        )
        with pytest.warns(UserWarning, match="keep the default scoring"):
            search.set_params(scoring="neg_mean_absolute_error").fit(X, y, limit=c)


def test_a_search_that_is_cut_short_warns():
    with pytest.warns(ConvergenceWarning, match="not proved"):
        assert CensoredLasso(0, limit=0, budget=0).fit(*censored_data(80, 6)).status_ == "budget"


@pytest.mark.filterwarnings("error")
def test_two_limits_a_quantile_and_weights_by_hand():
    X, y = np.repeat([[0], [1], [2]], 3, axis=0), [0, 1, 2, 3, 4, 5, 6, 6, 6]
    weights = [1, 1, 9, 1, 1, 9, 1, 1, 1]
    model = CensoredLasso(0, lower=0, upper=6, quantile=0.3)
    assert model.fit(X, y).predict([[-1], [0], [1], [9]]) == pytest.approx([0, 0, 3, 6])
    assert model.fit(X, y, sample_weight=weights).predict([[0], [1]]) == pytest.approx([2, 5])
    by_row = {"lower": [0] + [-np.inf] * 8, "upper": [np.inf] * 6 + [6] * 3}
    model = CensoredLasso(0, quantile=0.3).fit(X, y, **by_row)
    assert model.predict(X, **by_row) == pytest.approx(np.repeat([0, 3, 6], 3))
    with pytest.raises(ValueError, match="both given"):
        CensoredLasso(limit=0, lower=0).fit(X, y)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_model_pickled_by_the_first_release_predicts_and_is_cloned():
    model = pickle.loads((CASES / "released-lasso.pickle").read_bytes())
    assert model.predict([[1], [9]]) == pytest.approx([3, 8])
    assert clone(model).get_params()["quantile"] == 0.5


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_model_pickled_by_release_fa45bc8_predicts_and_is_fitted_again():
    model = pickle.loads((RELEASED / "lasso.pickle").read_bytes())
    frame = pd.read_csv(RELEASED / "data.csv")
    X = frame[["x", "count"]]
    for fitted in (model, clone(model).fit(X, frame.y, lower=frame.lod)):
        assert fitted.predict(X, lower=frame.lod)[:8] == pytest.approx(PRINTED["lasso"])


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize("name", ["CensoredLasso", "TobitRegressor", "SelectRegressor"])
def test_a_model_pickled_by_release_79da040_predicts_and_is_cloned(name):
    model, predicted = unpickled(name)
    frame = pd.read_csv(RELEASED / "data.csv")
    assert model.predict(frame[["x", "count"]], limit=frame.lod)[:4] == pytest.approx(predicted)
    assert clone(model).get_params() == model.get_params()


def test_a_warning_advises_no_keyword_that_the_class_lacks():
    X, y = censored_data(40, 1)
    with pytest.warns(UserWarning, match="sum of their weights") as caught:
        TobitRegressor(limit=0).fit(X, y, sample_weight=np.full(40, 7.5))
    assert "sampling" not in str(caught[0].message)


def test_a_search_over_a_pipeline_passes_the_rows_limits_to_the_score():
    X, y, c, _ = paper_problem(45, 3, 2, 4, 0)
    pipeline = make_pipeline(StandardScaler(), TobitRegressor())
    grid, folds = {"tobitregressor__lam": [0]}, [(np.arange(30), np.arange(30, 45))]
    with config_context(enable_metadata_routing=True), warnings.catch_warnings(action="error"):
        search = GridSearchCV(pipeline, grid, cv=folds, error_score="raise").fit(X, y, limit=c)
    alone = TobitRegressor().fit(X[:30], y[:30], c[:30])
    assert search.best_score_ == pytest.approx(alone.score(X[30:], y[30:], limit=c[30:]))


def test_tobit_regressor_gives_survregs_fit():
    frame = pd.read_csv(CASES / "signed-flag.csv")
    model = TobitRegressor(distribution="logistic", lower=0.5, upper=2)
    model.fit(frame[["depth", "ph"]], frame.lead)
    found = [model.intercept_, *model.coef_, model.sigma_, model.loglik_]
    assert found == pytest.approx([4.85624332, 0.0823133752, -0.69546444, 0.310203197, -84.1581979])


def test_tobit_regressor_warns_where_it_needs_a_penalty():
    X, y = censored_data(40, 1)
    with pytest.warns(ConvergenceWarning, match="collinear.*A penalty of 0.0001"):
        twice = TobitRegressor(limit=0).fit(np.hstack([X, X]), y)
    assert twice.coef_.sum() == pytest.approx(TobitRegressor(limit=0).fit(X, y).coef_[0], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (SelectRegressor(limit=0), "t-select"),
        (TobitRegressor("cv", limit=0), "Tobit-lasso"),
        (CensoredLasso(limit=0, method="Peng-Huang"), "Peng-Huang"),
        (CensoredLasso(limit=0, method=LeastSquares()), LeastSquares()),
    ],
)
@pytest.mark.filterwarnings("ignore:cross-validation could not try")
def test_each_class_agrees_with_fit_data(model, method):
    X, y = censored_data(40, 3)
    fitted = fit_data(pd.DataFrame(X).add_prefix("x").assign(y=y), "y", limit=0, method=method)
    assert clone(model).fit(X, y).coef_.tolist() == list(fitted.coefficients.values())
