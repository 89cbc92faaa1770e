"""What a user's function may be given and may return, and what a user's metric sees."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from cens_sim import Estimate, Estimator, SolverError, fit_data, run_study
from cens_sim.messages import Message, Option
from tests.helpers import rows
from tests.samples import fit, linear
from tests.studies.helpers import BASE, forked_workers  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GIVEN = {"n": 20, "replicates": 2, "coefficients": {"values": [1, 0]}, "noise": {"scale": 0.5}}


def fits_of(*estimators, base=BASE, **keys):
    return run_study(base | {"estimators": list(estimators)} | keys, jobs=1).fits


def test_standard_errors_give_normal_intervals_unless_there_are_others():
    def normal(X, y, c, lam):
        return {"coef": [1.5, 0.1], "intercept": 0, "se": [1, 0.25, 0.1]}

    def own(X, y, c, lam):
        return {"coef": [1.5, 0.1], "se": [0.25, 0.1], "low": [0, 0], "high": [2, 2]}

    keys = {"track": ["intercept", "x1", "x2"], "intercept": 0, "intervals": 0.9}
    first, second, *_ = fits_of(normal, own, base=GIVEN, **keys)
    assert first["x1.width"] == pytest.approx(2 * 1.644854 * 0.25)
    assert (first["x1.covered"], first["x2.covered"], first["intercept.se"]) == (0, 1, 1)
    assert (second["x1.se"], second["x1.width"], second["x1.covered"]) == (0.25, 2, 1)
    assert np.isnan(second["intercept.se"])


def test_lambda_and_extras_are_the_functions_own():
    def own(X, y, c, lam):
        return {"coef": X[0], "lam": 7, "extras": {"steps": 3, "first": y[0], "none": None}}

    def blank(X, y, c, lam):
        return {"coef": X[0], "lam": None}

    def silent(X, y, c, lam):
        return X[0]

    fits_of(own, blank, silent, penalty={"value": 0.25, "loss": "mean"}, metrics=["extras.steps"])
    table = rows("results/study/replicates.csv")[:3]
    assert [row["lambda"] for row in table] == ["7", "", "0.25"]
    assert [row["extras.steps"] for row in table] == ["3", "", ""]
    assert list(table[0])[-2:] == ["extras.first", "extras.none"]
    assert rows("results/study/summary.csv")[0]["mean"] == "3"
    with pytest.warns(UserWarning, match="returned extras.step; did you mean 'extras.steps'"):
        fits_of(own, metrics=["extras.step"])


@pytest.mark.parametrize(
    ("more", "fault"),
    [
        ({"se": [1, 2]}, r"shape \(2,\) for se"),
        ({"se": [-1] * 4}, "a negative se"),
        ({"lam": [1, 2]}, "not one number for lam"),
        ({"extras": [1]}, "not named numbers"),
        ({"extras": {"a": "b"}}, "not a number for extras.a"),
    ],
)
def test_a_malformed_result_is_refused(more, fault):
    with pytest.raises(SolverError, match=fault):
        fit(lambda X, y, c, lam: {"coef": X[0]} | more, linear(), 0.1)


def test_a_study_and_fit_data_give_the_same_keywords():
    def spy(X, y, c, lam, *, side, quantile, fit_intercept, weights, level, seed):
        assert (side, quantile, fit_intercept, level) == ("left", 0.5, True, 0.95)
        assert (weights > 0).all()
        return {"coef": X[0], "intercept": 0, "extras": {"seed": seed}}

    keys = {"intercept": 0, "track": ["x1"], "intervals": 0.95}
    bound = {"name": "bound", "function": partial(spy, seed=5)}
    seeds = [
        fit["extras.seed"] for fit in fits_of(spy, {"name": "b", "function": spy}, bound, **keys)
    ]
    assert seeds[0::3] == seeds[1::3]
    assert (len(set(seeds[0::3])), set(seeds[2::3])) == (3, {5})
    x = np.arange(20.0)
    fit_data({"x": x, "y": np.maximum(x % 7, 1)}, response="y", lower=1, method=spy, lam=0)


def test_a_frozen_estimator_is_left_as_it_is():
    @dataclass(frozen=True)
    class Frozen(Estimator):
        value: float

        def fit(self, data, lam):
            return Estimate(np.full(data.X.shape[1], self.value), extras={"steps": np.int64(2)})

    entry = {"function": (frozen := Frozen(3.0)), "options": {"resamples": 20}}
    assert [(one["coef"][0], one["extras.steps"]) for one in fits_of(entry)] == [(3, 2)] * 3
    assert vars(frozen) == {"value": 3.0}


def test_a_metric_sees_the_latent_response_and_the_test_rows():
    def on_test_rows(fit, data):
        for part in data, data.test:
            assert (part.y == np.maximum(part.latent, part.c)).all()
            assert (part.latent < part.c).any()
        return np.mean((data.test.y - np.maximum(data.test.X @ fit.coef, data.test.c)) ** 2)

    for count in 30, 50:  # the second must not reuse the scores of the first
        for one in fits_of("NL", metrics=["test_mse", on_test_rows], test_rows=count):
            assert one["on_test_rows"] == pytest.approx(one["test_mse"])


def test_sigma_is_tracked_with_the_interval_of_its_log():
    tobit, naive, *_ = fits_of("Tobit", "NL", base=GIVEN, n=100, track=["sigma"], intervals=0.95)
    sigma, of_log = tobit["sigma"], tobit["intervals"].scale
    assert tobit["sigma.error"] == sigma - 0.5
    assert tobit["sigma.width"] == pytest.approx(np.exp(of_log.high[0]) - np.exp(of_log.low[0]))
    assert tobit["sigma.se"] == pytest.approx(sigma * of_log.se[0])
    assert np.isnan(naive["sigma.error"])


def test_a_stored_warning_names_config_keys_and_leaves_a_users_text_alone():
    class Advising(Estimator):
        def fit(self, data, lam):
            remedies = [
                Message("Try {it}.", it=Option(method="Tobit", distribution="t")),
                Message("Or {it}.", it=Option(log=True)),
            ]
            return Estimate(data.X[0]).warning(Message("drug --seed.", remedy=remedies))

    expected = "drug --seed. Try `method: Tobit` and `options: {distribution: t}`."
    with pytest.warns(UserWarning, match="drug --seed"):
        assert fits_of(Advising)[0]["warnings"] == (expected,)


def test_an_error_that_cannot_be_printed_fails_only_its_fit():
    class MuteError(Exception):
        def __str__(self):
            raise TypeError

    def mute(X, y, c, lam):
        raise MuteError

    assert fits_of(mute)[0]["message"] == "MuteError: (its message cannot be shown)"
