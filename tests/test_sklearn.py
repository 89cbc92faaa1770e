import json

import numpy as np
import pandas as pd
import pytest

from tests.helpers import invoke
from tests.problems import paper_problem
from tests.test_fit import censored_data

pytest.importorskip("sklearn")

from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from cens_sim import censored_lasso
from cens_sim.sklearn import CensoredLasso


@parametrize_with_checks([CensoredLasso(), CensoredLasso(0.01, side="right")])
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
