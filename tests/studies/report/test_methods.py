"""The written methods: that every key shows in them, and that their formulas are right."""

import json
import re
import shutil
import subprocess

import pytest

from cens_sim import run_study
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.settings import Setting
from cens_sim.studies.config.labels import MEASURES
from cens_sim.studies.config.load import STUDY_KEYS, load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.report import methods
from cens_sim.studies.report.folder import read_folder
from cens_sim.studies.report.measures import TERM_METRICS
from cens_sim.studies.report.methods_files import plain
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.simulation import sample
from cens_sim.studies.simulation.design import GROUPS, Numbers
from cens_sim.studies.simulation.distributions import Law
from cens_sim.studies.simulation.metrics import METRICS
from cens_sim.studies.simulation.predictors import Correlation
from cens_sim.studies.simulation.row_functions import as_formula
from cens_sim.studies.simulation.sample import draw_sample
from tests.studies.simulation.helpers import X_FILE, config, generator

FILE = {"n": 4, "p": 3}


def axis(group, key, values, **others):
    return [{group: others | {key: value}} for value in values]


# For each key, configs that differ in that key alone.
CHANGES = {
    **{key: [{key: 4}, {key: 5}] for key in ("n", "p", "s", "seed", "replicates", "timeout")},
    **{key: [{}, {key: 0.1}, {key: 0.2}] for key in ("intercept", "quantile", "rounding")},
    **{key: [{}, {key: "one"}, {key: "two"}] for key in ("title", "aims")},
    "snr": [{"noise": None, "snr": snr} for snr in (1, 2)],
    "precision": [{"precision": 0.1}, {"precision": 0.2}],
    "intervals": [{"track": "x1", "intervals": level} for level in (0.9, 0.95)],
    "test_rows": [{"metrics": "test_mse", "test_rows": rows} for rows in (5, 6)],
    "estimators": [{"estimators": name} for name in ESTIMATORS]
    + [{"estimators": [{"name": "CL", "options": {"budget": b}}]} for b in (5, float("inf"))],
    "metrics": [{"metrics": name, "test_rows": 5} for name in [*METRICS, "extras.a"]],
    "track": [{"track": term, "intercept": 0} for term in ("x1", "x2", "intercept", "sigma")],
    "labels": [{}, *({"labels": {key: "other"}} for key in ("CL", "estimation_l1"))],
    "generator": [
        {"designs": [{"generator": {"function": generator, "options": {"slope": slope}}}]}
        for slope in (1, 2)
    ],
    "distribution": [
        {group: {"distribution": name, "scale": 2}}
        for group in ("noise", "predictors", "censoring")
        for name in ("normal", "laplace", "cauchy", "skewed", "rademacher", "expon")
    ]
    + [{"noise": {"distribution": "heteroscedastic", "scale": 1}}]
    + axis("censoring", "distribution", ["sample_quantile", "constant"], share=0.3)
    + [{"censoring": "none"}],
    **{key: axis("censoring", key, [1, 2]) for key in ("mean", "sd", "loc")},
    "scale": axis("censoring", "scale", [3, 4]) + axis("noise", "scale", [1, 2, "x1**2", "x2**2"]),
    "df": axis("censoring", "df", [3, 4], distribution="t"),
    "low": axis("censoring", "low", [0, 1], distribution="uniform", high=2),
    "high": axis("censoring", "high", [1, 2], distribution="uniform", low=0),
    "value": axis("censoring", "value", [1, 2], distribution="constant")
    + axis("penalty", "value", [0, 1, 2]),
    "of": axis("censoring", "of", [["normal", "laplace"], ["normal", "cauchy"]]),
    "weights": axis(
        "censoring", "weights", [None, [0.1, 0.9], [0.9, 0.1]], of=["normal", "cauchy"]
    ),
    "name": axis("censoring", "distribution", ["expon", "logistic"]),
    "shapes": axis("censoring", "a", [2, 3], distribution="gamma"),
    "centre": axis("noise", "centre", [None, 0.3, 0.4], scale="x1 - x1"),
    "side": axis("censoring", "side", ["left", "right"]),
    "share": axis("censoring", "share", [None, 0.2, 0.3])
    + axis("censoring", "share", [0.2, 0.3], distribution="sample_quantile"),
    "shift": axis("censoring", "shift", [0, 1, "x1"])
    + axis("censoring", "shift", [0, "x1"], distribution="sample_quantile", share=0.2),
    "hidden": [{"estimators": "NL", "censoring": {"hidden": hidden}} for hidden in (True, False)],
    "log": axis("censoring", "log", [True, False], distribution="expon"),
    "redraw_every": axis("censoring", "redraw_every", [1, 2, 3])
    + axis("predictors", "redraw_every", [2, 3]),
    "correlation": axis("predictors", "correlation", [None, {"rho": 0.5}]),
    **{
        key: [
            {"predictors": {"distribution": name, "correlation": {"rho": 0.5, key: value}}}
            for name in ("normal", "uniform", "laplace")
            for value in values
        ]
        for key, values in {"rho": [0.1, 0.2], "kind": ["ar1", "equal"]}.items()
    },
    "transform": axis("predictors", "transform", [None, {"x1": "x2"}, {"x2": "x2"}, {"x1": "x3"}]),
    "blocks": axis("predictors", "blocks", [[{"columns": 6, "sd": sd}] for sd in (1, 2)]),
    "columns": axis("predictors", "blocks", [[{"columns": k}, {"columns": 6 - k}] for k in (1, 2)]),
    "file": [FILE | one for one in axis("predictors", "file", ["x.csv", "z.csv"])],
    "rows": [
        FILE | one
        for one in axis("predictors", "rows", ["all", "subsample", "resample"], file="x.csv")
    ],
    "size": [{}, *axis("coefficients", "size", [1, 2, "laplace"], pattern="decaying")],
    "signs": axis("coefficients", "signs", ["random", "positive", "alternating"]),
    "positions": axis(
        "coefficients", "positions", ["first", "random", ["x2", "x3", "x4"], ["x3", "x2", "x4"]]
    ),
    "values": axis("coefficients", "values", [[1, 2, 3], [1, 2, 4], {"x1": 1, "x2": 2, "x4": 3}]),
    "constant": axis("penalty", "constant", [1, 2]),
    "rule": [{"penalty": {"rule": "theorem"}}, {"penalty": {"constant": 4}}],
    "loss": axis("penalty", "loss", ["mean", "sum"], value=1),
}


def keys_of(setting: type[Setting]):
    return set(setting.model_fields).union(*map(keys_of, setting.__subclasses__()))


def written(study, folder):
    """The methods of a study as its manifest gives it back, before any fit."""
    manifest = json.loads(json.dumps(study.manifest()))
    study = Study.from_manifest(manifest)
    results = [DesignResults(study, number + 1) for number in range(len(study.designs))]
    methods.write_methods(Summary.of(results, folder), manifest, results)
    return (folder / "methods.md").read_text(encoding="utf-8")


def test_no_key_is_without_a_test_that_it_shows():
    keys = set(STUDY_KEYS).union(*map(keys_of, [Numbers, Law, Correlation, *GROUPS.values()]))
    assert keys - {"designs", "extends", *GROUPS} == set(CHANGES)
    assert set(methods.METRIC_DEFINITIONS) == set(METRICS)
    assert set(methods.MEASURE_DEFINITIONS) == set(TERM_METRICS) == set(MEASURES) - {"truth"}


@pytest.mark.parametrize("key", CHANGES)
def test_each_value_of_a_key_has_its_own_text(write, tmp_path, key):
    write(X_FILE, "x.csv")
    write(X_FILE, "z.csv")
    texts = [written(load_study(config(**settings)), tmp_path) for settings in CHANGES[key]]
    assert len(set(texts)) == len(texts)


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("1 + 0.5 * x1**2", "1 + 0.5 · x₁²"),
        ("x1 - (x2 - x3) / (2 * x4)", "x₁ − (x₂ − x₃) / (2 · x₄)"),
        ("(-x1)^2 * -x2^(x3 + 1)", "(−x₁)² · (−x₂^(x₃ + 1))"),
        ("sqrt(abs(x12)) + (x1 >= 0 & x2 < 1)", "√(|x₁₂|) + 1(1(x₁ ≥ 0) and 1(x₂ < 1))"),
        ("2 * x1 % 3 + max(x1, 1e-20)", "((2 · x₁) mod 3) + max(x₁, 1×10⁻²⁰)"),
    ],
)
def test_an_expression_becomes_the_formula_that_is_computed(expression, text):
    assert plain(f"${as_formula(expression)}$") == text


@pytest.mark.parametrize("predictors", ["normal", {"file": "x.csv", "rows": "resample"}])
def test_the_calibrated_constant_is_the_one_that_the_data_have(write, tmp_path, predictors):
    write(X_FILE, "x.csv")
    censoring = {"distribution": "constant", "share": 0.3}
    study = load_study(config(p=3, predictors=predictors, censoring=censoring))
    constant = re.search(r"\| 1 \| (\S+) \|", written(study, tmp_path))[1]
    assert float(constant) == pytest.approx(draw_sample(study.designs[0], 0, 1).c[0], rel=1e-3)


def test_a_report_runs_no_pilot_again(monkeypatch):
    study = load_study(config(censoring={"share": 0.3}))
    offset, manifest = study.limit_offset(1), study.manifest()
    monkeypatch.delattr(sample, "_pilot_offset")
    assert Study.from_manifest(manifest).limit_offset(1) == offset


def test_the_noise_is_shifted_in_the_text_if_it_is_at_some_quantile(tmp_path):
    def text(**settings):
        return written(load_study(config(**settings)), tmp_path)

    assert "e − q" not in text(noise={"scale": 2})
    assert "e − q" in text(noise={"scale": 2}, quantile=[0.5, 0.6])
    assert "e − q" in text(noise={"distribution": "expon", "scale": 2})


def test_true_values_and_censored_shares_are_those_of_the_data(tmp_path):
    settings = config(
        n=40,
        estimators="NL",
        replicates=3,
        intercept=2,
        track=["intercept", "x1"],
        coefficients={"values": {"x1": [0.25, 0.5], "x2": 1, "x3": 1}},
        censoring={"distribution": "sample_quantile", "share": 0.25},
    )
    run_study(settings, tmp_path, jobs=1)
    manifest, results = read_folder(tmp_path)
    methods.write_methods(Summary.of(results, tmp_path), manifest, results)
    text = (tmp_path / "methods.md").read_text(encoding="utf-8")
    assert text.count("| 25.0% |") == 2
    assert "the intercept (true value 2)" in text
    assert "| 1 | 0.25 |\n| 2 | 0.5 |" in text


def test_a_users_estimator_is_not_said_to_use_the_designs_penalty(tmp_path):
    mine = {"name": "mine", "function": lambda X, y, c, lam: X[0]}
    for estimators in ["NL"], ["NL", mine]:
        text = written(load_study(config(estimators=estimators)), tmp_path)
        assert ("may set its own penalty" in text) == (mine in estimators)


def test_failures_and_monte_carlo_errors_are_those_of_the_run(tmp_path):
    settings = {"n": [5, 40], "estimators": ["Tobit", "NL"], "metrics": "estimation_l1"}
    with pytest.warns(UserWarning, match="Tobit"):
        result = run_study(config(**settings, replicates=4), tmp_path, jobs=1)
    manifest, results = read_folder(tmp_path)
    methods.write_methods(Summary.of(results, tmp_path), manifest, results)
    text = (tmp_path / "methods.md").read_text(encoding="utf-8")
    assert f"Of 16 fits, {result.failed} failed: {result.failed} of Tobit." in text
    largest = max(row["mcse"] for row in result.summary if row["replicates"] > 1)
    assert f"| {largest:.2g} |\n" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_alone_and_within_a_paper_whatever_the_user_wrote(tmp_path):
    hostile = r"$5 & 10% \end{document} #1 x_1^"
    study = load_study(
        config(
            title=hostile,
            aims=[hostile, hostile],
            labels={"CL": hostile, "selected": hostile},
            estimators=list(ESTIMATORS),
            metrics=list(METRICS),
            test_rows=5,
            noise=[{"scale": "sqrt(abs(floor(x1) * ceil(x2)))^2^0.5 + (x1 != 1e-20)"}, "expon"],
            predictors={"distribution": "uniform", "correlation": {"rho": -0.5}},
            penalty={"rule": "theorem"},
            rounding=0.5,
        )
    )
    assert written(study, tmp_path).count(r"\$5 \& 10% \\end{document}") >= 5
    paper = r"\documentclass{article}\begin{document}\input{methods}\typeout{AFTER}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for name in "methods", "paper":
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout[-600:]
    assert b"AFTER" in done.stdout
    assert "U+" not in (tmp_path / "methods.tex").read_text(encoding="utf-8")
