"""Classes and objects as a study's estimators, and the options of the built-in ones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cens_sim import Estimator, run_study
from cens_sim.errors import InputError
from cens_sim.estimators.estimate import Estimate
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.run import batch
from cens_sim.studies.simulation.sample import draw_sample
from tests.helpers import SMALL, invoke
from tests.studies.helpers import forked_workers  # noqa: F401

linear_model = pytest.importorskip("sklearn.linear_model")

BASE = {"n": 60, "p": 4, "s": 2, "snr": 4, "intercept": 1, "replicates": 1}


def first_fit(entry, **settings):
    study = load_study(BASE | {"estimators": [entry]} | settings, warn=pytest.fail)
    sample = draw_sample(study.designs[0], study.seed, 1)
    return batch.fit_sample(study.estimators[0], sample, study.intervals, study.track), sample


@pytest.mark.parametrize(
    "entry",
    [
        {"function": "sklearn.linear_model:Lasso", "options": {"alpha": 0.2, "tol": 1e-12}},
        {"function": linear_model.Lasso, "options": {"alpha": 0.2, "tol": 1e-12}},
        {"function": linear_model.Lasso(tol=1e-12), "options": {"alpha": 0.2}},
        linear_model.Lasso(alpha=0.2, tol=1e-12),
        "mine.py:model",
        "mine:model",
    ],
)
def test_a_model_gives_its_own_fit_to_the_recorded_response(write, entry):
    write("from sklearn.linear_model import Lasso\nmodel = Lasso(0.2, tol=1e-12)", "mine.py")
    fit, sample = first_fit(entry, censoring={"side": "right"}, intervals=0.9, track="x1")
    expected = linear_model.Lasso(alpha=0.2, tol=1e-12).fit(sample.X, sample.y)
    assert_allclose([fit.intercept, *fit.coef], [expected.intercept_, *expected.coef_], atol=1e-9)
    assert fit.intervals is None


def test_a_model_that_tunes_itself_sees_the_rows_in_their_order():
    fit, sample = first_fit("sklearn.linear_model:LassoCV")
    assert_allclose(fit.coef, linear_model.LassoCV().fit(sample.X, sample.y).coef_)


def test_a_model_runs_in_workers_repeats_its_draws_and_can_be_replayed():
    entry = {"function": linear_model.SGDRegressor, "vary": {"alpha": [0.1, 1]}}
    one, again = (run_study(BASE | {"estimators": [entry]}, out, jobs=1) for out in "ab")
    assert [fit["estimator"] for fit in one.fits] == [f"SGDRegressor (alpha={a})" for a in (0.1, 1)]
    assert one.summary == again.summary
    assert one.fits[0]["estimation_l1"] != one.fits[1]["estimation_l1"]
    place = "--design", 1, "--replicate", 1, "--estimator", "SGDRegressor (alpha=1)"
    assert str(one.fits[1]["estimation_l1"]) in invoke("replay", "a", *place).stdout


class Ridge(Estimator):
    takes_lam = True

    def __init__(self, factor=1):
        self.factor = factor

    def fit(self, data, lam):
        weighted = data.X.T * data.response.weights
        gram = weighted @ data.X + self.factor * lam * np.eye(data.X.shape[1])
        fit = Estimate(np.linalg.solve(gram, weighted @ data.response.values))
        data.X[:] = 0 if self.factor < 0 else data.X
        return fit


def test_a_subclass_of_estimator_gets_the_designs_penalty_and_intervals():
    entry = {"function": Ridge, "options": {"factor": 3, "resamples": 20}}
    fit, sample = first_fit(entry, penalty={"value": 5}, intervals=0.9, track="x1")
    X = sample.X
    assert_allclose(fit.coef, np.linalg.solve(X.T @ X + 15 * np.eye(4), X.T @ sample.y))
    assert (fit.intervals.terms, fit.intervals.level) == ((0,), 0.9)
    assert np.isfinite(fit.intervals.low).all()
    studies = [
        load_study(BASE | {"estimators": [entry], "track": "x1", "intervals": level})
        for level in (0.9, 0.95)
    ]
    first, second = (study.series(study.designs[0]) for study in studies)
    assert (
        Study.from_manifest(studies[0].manifest()).series(studies[0].designs[0]) == first != second
    )


def test_a_subclass_of_estimator_cannot_alter_what_the_others_see():
    assert first_fit(Ridge(-1))[1].X.all()


def test_the_likelihood_takes_a_distribution_and_columns_for_its_scale():
    entry = {"name": "Tobit", "options": {"distribution": "Logistic", "scale": ["x2"]}}
    noise = {"distribution": "logistic", "scale": "0.5 * exp(0.7 * x2)"}
    fit, _ = first_fit(entry, n=4000, noise=noise)
    assert fit.distribution == "logistic"
    assert_allclose([fit.sigma, *fit.scale_coef], [0.5, 0.7], atol=0.05)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("sklearn.linear_model:LassoCv", "did you mean 'LassoCV'"),
        ("{function: sklearn.linear_model.Lasso}", "must look like"),
        ("no_such_package:Lasso", "cannot import no_such_package"),
        ("sklearn.dummy:DummyRegressor", "not a linear model"),
        ("{function: 'sklearn.linear_model:Lasso', options: {alfa: 1}}", "argument 'alfa'"),
        (
            "{function: 'sklearn.linear_model:Lasso', vary: {alpha: [1, -1]}}",
            r"The 'alpha' parameter",
        ),
        ("{name: Tobit, options: {scale: [x1, x11]}}", "scale: 'x11' is not a predictor"),
        ("{name: Tobit, options: {distribution: normol}}", "did you mean 'normal'"),
        ("{name: Tobit-lasso, options: {distribution: t}}", "not concave"),
        ("{name: CL, options: {distribution: t}}", "distribution: unknown key"),
        ("CL-local\ncensoring: {hidden: true}", "CL-local needs every row's limit.*Peng-Huang"),
    ],
)
def test_an_estimator_that_cannot_work_is_refused_at_its_line(write, entry, message):
    with pytest.raises(InputError, match=f"line 7: .*{message}"):
        load_study(write(f"{SMALL}estimators:\n- NL\n- {entry}"))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_hidden_limits_are_refused_or_change_no_fit(name):
    """An estimator that is not refused must not have been using the limits that are now hidden."""
    if ESTIMATORS[name].traits.needs_limits:
        with pytest.raises(InputError, match="needs every row's limit"):
            first_fit(name, censoring={"hidden": True})
    else:
        shown, hidden = (first_fit(name, censoring={"hidden": h})[0] for h in (False, True))
        if name == "adaptive-CL":  # it changes its loss, and says so
            assert "unknown-limits" in [note.code for note in hidden.notes]
        else:
            assert_allclose(hidden.coef, shown.coef, atol=1e-9)


def test_a_manifest_keeps_the_revision_of_the_intervals_that_its_fits_have(monkeypatch):
    config = BASE | {"estimators": "Tobit", "track": "x1", "intervals": 0.9}
    then = load_study(config)
    (design,), manifest = then.designs, json.loads(json.dumps(then.manifest()))
    stored = then.series(design)
    tobit = ESTIMATORS["Tobit"]
    monkeypatch.setattr(type(tobit), "traits", replace(tobit.traits, intervals_revision=99))
    assert (
        Study.from_manifest(manifest).series(design) == stored != load_study(config).series(design)
    )
