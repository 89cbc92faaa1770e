"""Design settings: what they mean together, what is refused, and the keys of stored fits."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cens_sim.errors import InputError
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.simulation.sample import draw_sample
from tests.helpers import SMALL
from tests.studies.simulation.helpers import (
    GIVEN,
    POSITIVE,
    X_FILE,
    config,
    errors,
    generator,
    sample,
)


def test_a_manifest_gives_back_the_same_keys(write):
    write(X_FILE, "x.csv")
    designs = [
        {
            "generator": {"function": generator, "options": {"weights": [[1]]}},
            "quantile": [0.2, 0.5],
        },
        {"predictors": {"file": "x.csv"}, "coefficients": GIVEN, "intercept": 0},
        *[{"censoring": {"side": "right"}}] * 2,
    ]
    mine = {
        "name": "mine",
        "function": lambda X, y, c, lam, level, side, quantile: 0,
        "depends": "x.csv",
    }
    study = load_study(
        config(designs=designs, estimators=["CL-cv", mine], track="x1", intervals=0.9)
    )
    back = Study.from_manifest(study.manifest())
    keys = [study.series(design) for design in study.designs]
    assert [back.series(design) for design in back.designs] == keys
    assert len({key for pair in keys for key in pair}) == 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"generator": generator}, "noise: has no meaning beside a generator"),
        ({"designs": [{"generator": generator, "p": 2}]}, r"for X, not \(50, 2\)"),
        ({"designs": [{"generator": generator}], "metrics": "excess_risk"}, "needs the law"),
        ({"coefficients": GIVEN}, "s: is 3, but `coefficients` makes it 2"),
        ({"coefficients": GIVEN, "s": None, "p": 2}, "there are 3, but p = 2"),
        ({"coefficients": GIVEN | {"signs": "positive"}}, "coefficients.signs: unknown key"),
        ({"coefficients": {"values": [1, "a"]}}, "values: must be a number, not 'a'"),
        ({"coefficients": {"values": []}}, "the list is empty"),
        ({"predictors": {"distribution": "uniform", "low": 1}}, "needs both low and high"),
        ({"predictors": {"file": "x.csv"}}, "n: is 50, but `predictors` makes it 4"),
        ({"predictors": {"file": "x.csv", "redraw_every": 2}}, "no meaning for a file"),
        ({"predictors": {"file": "gap.csv"}}, "row 3, column 'b': '' is missing"),
        ({"predictors": {"file": "none.csv"}}, "there is no file"),
        ({"quantile": 1}, "quantile: must be below 1"),
        ({"intervals": 0.95}, "intervals: needs `track`"),
        ({"intervals": 95, "track": "x1"}, "intervals: must be below 1"),
        ({"track": "intercept"}, "no design has an intercept"),
        ({"track": "x7"}, "'x7' is beyond p; choose intercept, sigma, or x1 to x6"),
        ({"timeout": 0}, "timeout: must be above 0"),
        ({"coefficients": [3, 1.5]}, "such as {pattern: given"),
        ({"censoring": "right"}, "such as {side: right}"),
        ({"predictors": "x.csv"}, "such as {file: x.csv}"),
        ({"estimators": {"name": "CL", "vary": {"lam": [1, 2]}}}, "λ is a design setting"),
        (
            {"noise": None, "snr": 2, "predictors": POSITIVE, "coefficients": {"values": [-1] * 3}},
            "can be negative in every row",
        ),
    ],
)
def test_settings_that_have_no_meaning_are_refused(write, settings, message):
    write(X_FILE, "x.csv")
    write(X_FILE.replace(",5,", ",,"), "gap.csv")
    with pytest.raises(InputError, match=message):
        load_study(config(**settings))


def test_random_signs_that_can_leave_no_noise_get_a_warning():
    said, settings = [], {"n": 9, "p": 1, "s": 1, "snr": 2, "predictors": POSITIVE}
    load_study(settings | {"coefficients": {"signs": "positive"}}, warn=said.append)
    assert not said
    (design,) = load_study(settings, warn=said.append).designs
    assert "can be negative in every row" in said[0]
    drawn = [draw_sample(design, 0, replicate) for replicate in range(1, 9)]
    assert {(one.beta[0], one.noise_scale > 0) for one in drawn} == {(1, True), (-1, False)}


def test_a_setting_that_an_extended_config_overrules_is_not_passed_over_in_silence():
    said = []
    load_study({"extends": "table1", "n": 500, "noise": "laplace"}, warn=said.append)
    load_study({"extends": "koenker", "snr": 2}, warn=said.append)
    assert [warning.split(",")[0] for warning in said] == ["n: is not used", "snr: is not used"]


@pytest.mark.parametrize("setting", [{"coefficients": GIVEN}, {"generator": generator}])
def test_a_clash_with_the_designs_of_an_extended_config_says_how_to_go_on(setting):
    with pytest.raises(InputError, match=r"^\w+: conflicts with the designs of table1.yaml"):
        load_study({"extends": "table1"} | setting)
    own = {"n": 9} if "generator" in setting else {"n": 9, "snr": 2}
    assert len(load_study({"extends": "table1", "designs": own} | setting).designs) == 1


def test_a_clash_in_ones_own_designs_is_put_down_to_them():
    with pytest.raises(InputError, match=r"^snr: has no meaning beside a generator"):
        load_study({"extends": "koenker", "designs": {"snr": 2}})


def test_a_function_may_be_listed_bare(write):
    write("def zero(X, y, c, lam): ...\ndef one(fit, data): return 1", "mine.py")
    study = load_study(config(estimators=["mine.py:zero"], metrics="mine.py:one"))
    assert (study.estimators[0].name, study.metrics) == ("zero", ("one",))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("noise:\n  distribution: truncnrom", "line 6: .*did you mean 'truncnorm'"),
        ("noise:\n  distribution: wishart", "line 6: .*or any univariate distribution in scipy"),
        ("noise:\n  distribution: gamma\n  a: -2", "line 7: .*gamma does not allow a = -2"),
        ("noise:\n  distribution: gamma\n  a: .nan", "line 7: .*gamma does not allow a = nan"),
        ("noise:\n  distribution: gamma\n  a: two", "line 7: noise.a: must be a number"),
        ("noise:\n  distribution: gamma\n  k: 2", "line 7: noise.k: .* are a, loc, scale"),
        ("noise: gamma", "line 5: noise.a: is required by scipy.stats.gamma"),
        ("noise:\n  of:\n  - normal\n  - t", r"line 8: noise.of\[2\].df: is required"),
        (
            "noise:\n  of: [normal, cauchy]\n  weights: [1]",
            "line 7: .*there are 1, but `of` lists 2",
        ),
        ("noise: {of: [normal, cauchy], weights: [0.9, 0.2]}", "must add up to 1, not 1.1"),
        ("noise: {of: [normal, cauchy], weights: [-1, 2]}", "must not be negative"),
        ("noise:\n  df: 3\n  distribution: t\n  scale: 1 + x1/2", "line 8: .* come out negative"),
        ("noise: {scale: 5 + x2}", "can come out negative: it is -0.998 at x2 = -6"),
        ("noise: {scale: 3.4 + x1 + x2}\npredictors: [rademacher, uniform]", "come out negative"),
        ("noise: {scale: sqrt(x1)}", "can come out infinite or undefined at x1 = -"),
        ("noise: {scale: 1 - 2}", "can come out negative: it is -1;"),
        ("noise: {scale: x11**2}", "line 5: noise.scale: uses x11, but p = 10"),
        ("noise: {scale: 1 + age}", "line 5: .*no column 'age'; the predictors are x1, x2"),
        ("noise: {scale: max(x1, 0)}", "an expression that has a comma needs quotes"),
        ("noise: {scale: \"open('made', 'w')\"}", "'open' is not a function that can be used"),
        ("censoring:\n  sd: 1\n  shift: log(x1)", "line 7: censoring.shift: .* undefined"),
        ("censoring: {sahre: 0.3}", "did you mean 'share'"),
        ("censoring: {sd: }", "censoring.sd: must be a number, not nothing"),
        ("censoring: sample_quantile", "censoring.share: is required"),
        ("censoring: {distribution: none, shift: x1}", "shift has no meaning"),
        ("censoring: {hidden: maybe}", "must be true or false"),
        ("censoring: {hidden: true}", "line 5: .*CL needs"),
        ("predictors: {blocks: [{columns: 4}]}", "p: is 10, but `predictors` makes it 4"),
        ("predictors:\n  blocks:\n  - {columns: 4}\n  - t", r"line 8: .*\[2\].columns: is req"),
        ("predictors: {blocks: [{columns: 10}], correlation: {rho: 0.5}}", "inside one"),
        ("predictors: {blocks: [{columns: 10, redraw_every: 2}]}", "beside `blocks`"),
        ("predictors: {distribution: uniform, low: 1, high: 1}", "must be below high"),
        ("coefficients: {size: lognorm}", "coefficients.size.s: is required"),
        ("coefficients: {size: 0}", "coefficients.size: must be positive"),
        ("rounding: -1", "rounding: must not be negative"),
        ("metrics: [test_mae]", "test_mae needs `test_rows`"),
        ("metrics: [test_mae]\ntest_rows: 1e8", "line 6: .*needs too much memory"),
        ("designs: [{test_rows: 9}]", "line 5: test_rows: holds for the whole study"),
        ("precision: 2", "line 5: precision: must be below 1"),
    ],
)
def test_a_bad_distribution_or_expression_gets_its_line(write, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_study(write(SMALL + text))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("scale", "predictors"),
    [
        ("1 + 0.5 * x1", "uniform"),
        (
            "1 + 0.5 * x1",
            {"distribution": "truncnorm", "a": -2, "b": 2, "correlation": {"rho": 0.5}},
        ),
        ("0.3 + x1 + I(X1^2)", "normal"),
        ("exp(x1 / 2)", {"distribution": "t", "df": 3}),
        ("x6", {"blocks": [{"columns": 5}, {"columns": 1, "distribution": "bernoulli", "p": 0.5}]}),
    ],
)
def test_a_scale_that_cannot_be_negative_is_accepted(scale, predictors):
    load_study(config(noise={"scale": scale}, predictors=predictors), warn=pytest.fail)


def test_a_scale_is_checked_on_the_very_rows_of_a_file(write):
    write(X_FILE, "x.csv")
    settings = {"n": None, "p": None, "predictors": {"file": "x.csv"}}
    load_study(config(noise={"scale": "x2 + x3 + 1"}, **settings))
    with pytest.raises(InputError, match="it is -1 at x2 = 2, x3 = -3"):
        load_study(config(noise={"scale": "x2 + x3"}, **settings))


def test_the_lists_of_a_mixture_and_of_blocks_are_values_that_may_hold_axes():
    def count(**settings):
        return len(load_study(config(**settings)).designs)

    mixture = {"distribution": "mixture", "of": ["normal", "cauchy"], "weights": [0.9, 0.1]}
    assert count(noise=mixture) == 1
    assert count(noise=mixture | {"weights": [[0.9, 0.1], [0.5, 0.5], [0, 1]]}) == 3
    assert count(noise=mixture | {"of": ["normal", {"sd": [3, 10]}]}) == 2
    assert count(noise=mixture | {"of": [["normal", "cauchy"], ["normal", "laplace"]]}) == 2
    study = load_study(config(p=None, predictors={"blocks": [{"columns": [2, 5]}, {"columns": 3}]}))
    assert [design.p for design in study.designs] == [5, 8]


def test_noise_with_a_size_of_its_own_needs_no_snr():
    bounded = {"distribution": "truncnorm", "a": -2, "b": 2}
    assert_array_equal(sample(noise=bounded).y, sample(noise=bounded | {"scale": 1}).y)
    assert sample(noise=bounded, snr=2).design.snr == 2
    assert np.std(errors(sample(n=5000, noise={"sd": 3}, censoring="none"))) == pytest.approx(
        3, rel=0.03
    )


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"test_rows": 10}, "test_rows: is not used"),
        ({"noise": {"sd": 2}, "snr": 1}, "noise.sd: is not used"),
    ],
)
def test_a_key_that_has_no_effect_gets_a_warning(settings, warning):
    said = []
    load_study(config(**settings), warn=said.append)
    assert [message.startswith(warning) for message in said] == [True]


def test_a_manifest_gives_back_distributions_expressions_and_blocks():
    half_normal = {"distribution": "truncnorm", "a": 0, "b": math.inf, "scale": 2}
    mixture = {"of": ["laplace", half_normal], "weights": [0.25, 0.75]}
    study = load_study(
        config(
            estimators="Tobit",
            metrics="test_mse",
            test_rows=10,
            precision=0.1,
            rounding=0.5,
            noise=mixture | {"scale": "I(x1^2)"},
            censoring=[
                half_normal | {"shift": "x2", "hidden": [False, True]},
                {"distribution": "sample_quantile", "share": 0.2},
            ],
            predictors={"blocks": [{"columns": 5} | mixture, {"columns": 1}], "redraw_every": 2},
            coefficients={"size": mixture},
        )
    )
    back = Study.from_manifest(json.loads(json.dumps(study.manifest(), allow_nan=False)))
    assert back == study
    keys = [study.series(design) for design in study.designs]
    assert [back.series(design) for design in back.designs] == keys
    assert len({key for (key,) in keys}) == 3


def test_the_spelling_of_an_expression_does_not_change_the_data():
    tight, spaced = (sample(noise={"scale": text}) for text in ("1+x1**2", " 1 + X1 ** 2"))
    assert_array_equal(tight.y, spaced.y)


def test_a_users_metric_may_keep_a_name_that_a_built_in_one_has_since_taken():
    mine = {"name": "test_mse", "function": lambda fit, data: 7}
    study = load_study(config(metrics=[mine]), warn=pytest.fail)
    assert study.metric("test_mse").plugin is not None


RELEASED_KEYS = [
    ({"censoring": {"mean": 0, "sd": 2}}, "06053d6972f8"),
    ({"censoring": {"mean": 1, "side": "right", "share": 0.3, "redraw_every": 5}}, "d95a52bf172b"),
    ({"censoring": {"distribution": "uniform", "low": -1}}, "4084ecef75fa"),
    ({"censoring": {"distribution": "constant", "value": 0}}, "4b70090a9226"),
    ({"censoring": {"distribution": "none", "redraw_every": 2}}, "cfd694c51726"),
    ({"noise": {"distribution": "t", "df": 3, "scale": "2"}, "quantile": 0.3}, "e0208b963de1"),
    ({"noise": "heteroscedastic", "snr": 2}, "b2d67d9be173"),
    (
        {
            "predictors": {
                "distribution": "uniform",
                "low": -1,
                "high": 1,
                "correlation": {"rho": 0.5},
            }
        },
        "a8cc64d2da24",
    ),
    (
        {"predictors": "rademacher", "coefficients": {"pattern": "decaying", "size": 2}},
        "3612b586fc44",
    ),
]


@pytest.mark.parametrize(("settings", "key"), RELEASED_KEYS)
def test_released_settings_keep_the_key_that_seeds_their_data(settings, key):
    """The keys are those of release fa45bc8."""
    assert load_study(config(**settings)).designs[0].data_key[:12] == key


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("k", "1 2 3 4 5", "it numbers the rows"),
        ("k", "0 1 2 3 4", "it numbers the rows"),
        ("", "7 3 9 12 5", "it numbers the rows"),
        ("patient_id", "7 3 9 12 5", "its name suggests an identifier"),
        ("site", "u v u v w", "it is text"),
        ("k", "2 3 4 5 6", None),
        ("k", "1 2 3 4 6", None),
        ("k", "1 2 3 4", None),
        ("k", "1.0 2.0 3.0 4.0 5.0", None),
        ("", "7 3 9 7 5", None),
        ("lipid", "7 3 9 12 5", None),
    ],
)
def test_a_column_that_labels_a_files_rows_is_no_predictor(write, name, cells, reason):
    lines = [f"{cell},{row**2}.5\n" for row, cell in enumerate(cells.split())]
    write("".join([f"{name},a\n", *lines]), "x.csv")
    warnings = []
    settings = config(n=None, p=None, s=1, predictors={"file": "x.csv"})
    (design,) = load_study(settings, warn=warnings.append).designs
    assert design.p == (1 if reason else 2)
    assert not reason or any(f"is left out: {reason}" in warning for warning in warnings)
