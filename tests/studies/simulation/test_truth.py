"""The truth of a replicate, where named columns, transforms, drawn rows and a centre meet."""

import itertools
import json
import math

import numpy as np
import pytest
from scipy import stats

from cens_sim.errors import InputError
from cens_sim.estimators.estimate import Estimate
from cens_sim.model.loss import quantile_loss
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.simulation.metrics import excess_risk
from cens_sim.studies.simulation.sample import draw_sample
from tests.studies.simulation.helpers import (
    NONE,
    POSITIVE,
    X_FILE,
    config,
    errors,
    generator,
    sample,
    samples,
)

FOLLOW_UP = {"distribution": "uniform", "low": 0, "high": 9, "log": True, "side": "right"}
FOLDED = {"transform": {"x1": "abs(x1)", "x2": "x2 + x6**2"}}


@pytest.fixture
def population(write):
    X = np.random.default_rng(5).normal(size=(3000, 6))
    write("a,b,c,d,e,f\n" + "\n".join(",".join(f"{x:.4f}" for x in row) for row in X), "big.csv")


PREDICTORS = [
    {"correlation": {"rho": 0.5}},
    {"distribution": "laplace", "correlation": {"rho": 0.5}, "redraw_every": 2},
    {"blocks": [{"columns": 2}, {"columns": 4, **POSITIVE}]},
    {"file": "big.csv", "rows": "subsample"},
    {"file": "big.csv", "rows": "resample", "redraw_every": 2},
]
COEFFICIENTS = [{"values": {"x5": -1, "x2": 2}}, {"positions": ["x4", "x2"], "signs": "positive"}]
NOISES = [
    {"noise": {"distribution": "skewed", "scale": "0.5 + 2 * x1", "centre": 0.3}},
    {"noise": {"distribution": "t", "df": 4, "centre": 0.3}, "snr": 2},
]
CROSSED = [
    (predictors, COEFFICIENTS[(i + j) % 2], noise)
    for (i, predictors), (j, noise) in itertools.product(enumerate(PREDICTORS), enumerate(NOISES))
]


@pytest.mark.parametrize(("predictors", "coefficients", "noise"), CROSSED)
def test_the_truth_is_the_quantile_of_the_data(population, predictors, coefficients, noise):
    drawn = samples(
        20,
        **{"n": 2000, "s": None, "intercept": 1, "quantile": 0.8} | noise,
        predictors=predictors | FOLDED,
        coefficients=coefficients,
        censoring=FOLLOW_UP | {"share": 0.4, "shift": "0.5 * x2"},
    )
    test = drawn[0].test_sample(40_000)
    for group in drawn, [test]:
        X = np.vstack([one.X for one in group])
        below = np.concatenate([one.latent < one.X @ one.beta + one.intercept for one in group])
        assert X[:, 0].min() >= 0
        for half in X[:, 0] < 0.6, X[:, 0] > 0.6, X[:, 1] < 1, X[:, 1] > 1:
            assert below[half].mean() == pytest.approx(0.8, abs=4 * 0.4 / math.sqrt(half.sum()))
        assert np.mean([one.censored_share for one in group]) == pytest.approx(0.4, abs=0.015)

    fit = Estimate(test.beta + np.array([0.5, -0.5, 0, 0, 0, 0.5]), intercept=test.intercept)
    ours, best = (
        quantile_loss(test.y - test.response.clip(test.X @ coef + test.intercept), 0.8)
        for coef in (fit.coef, test.beta)
    )
    margin = 4 * np.std(ours - best) / math.sqrt(len(ours))
    assert excess_risk(drawn[0], fit) == pytest.approx(np.mean(ours - best), abs=margin, rel=0.03)


def test_quantiles_share_their_data_but_not_their_fits_or_their_truth():
    study = load_study("scqr")
    drawn = [draw_sample(design, study.seed, 1) for design in study.designs]
    for one in drawn:
        assert np.array_equal(one.y, drawn[0].y)
        assert np.array_equal(one.test_sample(9).y, drawn[0].test_sample(9).y)
        assert one.beta[0] == pytest.approx(stats.t(2).ppf(one.quantile))
        assert one.intercept == 0
        assert np.array_equal(one.beta[1:], drawn[0].beta[1:])
        assert ((one.beta[1:] > 1) & (one.beta[1:] < 1.5)).all()
    assert len({study.series(design)[0] for design in study.designs}) == 3


def test_a_centre_keeps_the_data_that_its_own_quantile_had():
    plain = sample(quantile=0.3, intercept=0)
    centred = sample(quantile=0.9, intercept=0, noise={"scale": 1, "centre": 0.3})
    assert np.array_equal(plain.y, centred.y)
    assert centred.intercept == pytest.approx(stats.norm.ppf(0.9) - stats.norm.ppf(0.3))


def test_values_by_name_are_the_list_that_they_stand_for():
    named = sample(s=None, coefficients={"values": {"X4": 1.5, "x1": 2}})
    listed = sample(s=None, coefficients={"values": [2, 0, 0, 1.5]})
    assert named.beta.tolist() == [2, 0, 0, 1.5, 0, 0]
    assert named.design.s == 2
    assert np.array_equal(named.y, listed.y)


def test_coefficients_may_name_the_columns_of_a_file(write):
    write(X_FILE.replace("b", "Dose"), "x.csv")
    sizes = {"n": None, "p": None, "s": None, "predictors": {"file": "x.csv"}}
    assert sample(**sizes, coefficients={"values": {"Dose": 2}}).beta.tolist() == [0, 2, 0]
    decaying = {"pattern": "decaying", "positions": ["c", "x1"], "signs": "alternating"}
    assert sample(**sizes, coefficients=decaying).beta.tolist() == [-0.5, 0, 1]


@pytest.mark.parametrize(
    ("coefficients", "sizes"),
    [
        ({"positions": ["x2", "x3"]}, [2]),
        ({"positions": "x2"}, [1]),
        ({"positions": [["x2"], ["x1", "x6"]]}, [1, 2]),
        ({"values": {"x1": [0, 1], "x2": 1}}, [1, 2]),
        ({"values": [{"x1": 1}, {"x2": 1, "x3": 1}]}, [1, 2]),
    ],
)
def test_which_lists_of_coefficients_are_axes(coefficients, sizes):
    study = load_study(config(s=None, coefficients=coefficients))
    assert [design.s for design in study.designs] == sizes
    again = Study.from_manifest(json.loads(json.dumps(study.manifest())))
    assert again.designs == study.designs


def test_first_and_random_positions_are_still_an_axis():
    assert len(load_study(config(coefficients={"positions": ["first", "random"]})).designs) == 2


def test_every_transform_reads_the_columns_as_they_were_drawn(write):
    write(X_FILE, "x.csv")
    predictors = {"file": "x.csv", "transform": {"x1": "x2", "x2": "x1", "x3": 1}}
    drawn = sample(n=None, p=None, predictors=predictors)
    assert drawn.X.tolist() == [[2, 1.5, 1], [5, 0.25, 1], [-8.5, 7, 1], [0, 1, 1]]
    assert drawn.design.data_key != sample(n=4, p=3, predictors={"file": "x.csv"}).design.data_key


@pytest.mark.parametrize(("rows", "counts"), [("subsample", {3}), ("resample", {1, 2, 3})])
def test_rows_are_drawn_from_a_file(write, rows, counts):
    write(X_FILE, "x.csv")
    drawn = samples(80, n=3, p=None, predictors={"file": "x.csv", "rows": rows})
    assert {len(set(one.X[:, 0])) for one in drawn} == counts
    assert {tuple(row) for one in drawn for row in one.X} == {
        (1.5, 2, -3),
        (0.25, 5, 6),
        (7, -8.5, 9),
        (1, 0, 0.5),
    }


def test_a_limit_is_the_log_of_what_is_drawn_and_is_then_shifted():
    drawn = sample(n=2000, censoring=FOLLOW_UP | {"shift": "x1"})
    assert stats.kstest(np.exp(drawn.c - drawn.X[:, 0]), stats.uniform(0, 9).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("settings", "sd"),
    [
        ({"noise": {"sd": 3, "scale": 0.5}}, 1),
        ({"noise": {"scale": "2 * 3"}}, 1),
        ({"noise": None, "snr": 2}, 1),
        ({"noise": {"distribution": "logistic", "scale": 2}}, math.pi / math.sqrt(3)),
    ],
)
def test_sigma_is_the_scale_of_the_noise_that_was_drawn(settings, sd):
    drawn = sample(n=20_000, censoring=NONE, track="sigma", **settings)
    assert errors(drawn).std() == pytest.approx(sd * drawn.truth("sigma"), rel=0.03)


def test_a_generator_may_return_its_latent_values_and_sigma():
    def draw(rng, n, latent):
        data = generator(rng, n)
        return data | {"latent": data["y"] + latent * (data["y"] == 3), "sigma": 1.5}

    def load(latent):
        options = {"function": draw, "options": {"latent": latent}}
        return load_study({"n": 50, "generator": options, "track": "sigma"})

    drawn = draw_sample(load(1).designs[0], 0, 1)
    assert (drawn.sigma, drawn.latent.max(), drawn.test_sample(70).latent.size) == (1.5, 4, 70)
    with pytest.raises(InputError, match="latent that does not give y"):
        load(-1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": {"scale": "abs(x1)", "centre": 0.5}}, "needs a scale that is linear"),
        ({"noise": {"distribution": "heteroscedastic", "scale": 1, "centre": 0.5}}, "is linear"),
        ({"noise": {"scale": "x1 * x2", "centre": 0.5}, "predictors": POSITIVE}, "is linear"),
        (
            {"noise": {"scale": "log(x1 + 1e-9) + 99", "centre": 0.5}, "predictors": POSITIVE},
            "is l",
        ),
        ({"noise": {"scale": 1, "centre": 0.5}, "quantile": 0.2}, "give `intercept: 0`"),
        ({"noise": {"scale": "exp(x1)"}, "track": "sigma"}, "no design has a true sigma"),
        ({"noise": {"of": ["normal", {"sd": 3}]}, "track": "sigma"}, "no design has a true sigma"),
        ({"censoring": {"log": True}}, "log needs a distribution of positive values"),
        ({"censoring": NONE | {"log": True}}, "log has no meaning"),
        ({"predictors": {"transform": {"x1": "log(x1)"}}}, "transform.x1: .* undefined at x1 = -"),
        ({"predictors": {"transform": {"x7": "x1"}}}, "transform.x7: there is no such column"),
        ({"predictors": {"transform": {"x1": "x7"}}, "noise": {"scale": "x1"}}, "uses x7, but p"),
        ({"predictors": {"transform": {"x1": "abs("}}}, "transform.x1: it ends"),
        ({"predictors": {"transform": {"age": "x1"}}}, "'age' is no predictor"),
        ({"predictors": {"transform": "abs(x1)"}}, "must give columns their expressions"),
        ({"predictors": {"blocks": [{"columns": 6, **FOLDED}]}}, "write it beside `blocks`"),
        ({"predictors": {"file": "x.csv", "rows": "subsample"}, "p": 3}, "has only 4 rows"),
        ({"predictors": {"file": "x.csv", "rows": "resample"}, "n": None}, "n: is required"),
        ({"coefficients": {"values": {"x7": 1}}, "s": None}, "values: names x7, but p = 6"),
        ({"coefficients": {"values": {"x1": "a"}}, "s": None}, "values.x1: must be a number"),
        ({"coefficients": {"values": {}}, "s": None}, "at least one item"),
        ({"coefficients": {"positions": [1, 2, 3]}}, "'1' is no predictor; write x1"),
        ({"coefficients": {"positions": ["x1", "x2", "x1"]}}, "x1 is listed twice"),
        ({"coefficients": {"positions": ["x1"]}}, "s: is 3, but `coefficients` makes it 1"),
        ({"coefficients": {"positions": "x2, x3"}}, "within brackets"),
        ({"predictors": {"transform": {"x1": None}}}, "x1: must be text, not nothing"),
        ({"coefficients": {"positions": "last"}}, "positions: unknown name 'last'"),
    ],
)
def test_a_design_that_has_no_truth_is_refused(write, settings, message):
    write(X_FILE, "x.csv")
    with pytest.raises(InputError, match=message):
        load_study(config(**settings))


@pytest.mark.parametrize("correlation", [None, {"rho": 0.1}])
def test_a_scale_of_many_predictors_is_checked_at_each_one_s_extremes(correlation):
    terms = " + ".join(f"0.001 * x{j}" for j in range(1, 100))
    settings = {"p": 100, "predictors": {"correlation": correlation}}
    load_study(config(**settings, noise={"scale": f"1 + {terms} + 0.1 * x100"}))
    with pytest.raises(InputError, match="can come out negative"):
        load_study(config(**settings, noise={"scale": f"1 + {terms} + 0.18 * x100"}))


@pytest.mark.parametrize("spelling", ["%", "%%"])
def test_a_remainder_binds_as_a_product_does(spelling):
    """In R's formulas it binds more tightly, but stored studies were drawn by this rule."""
    shift = f"2 * x1 {spelling} 3 + x2 / 2 {spelling} 0.3"
    drawn = sample(censoring={"distribution": "constant", "shift": shift})
    assert np.array_equal(drawn.c, (2 * drawn.X[:, 0]) % 3 + (drawn.X[:, 1] / 2) % 0.3)
