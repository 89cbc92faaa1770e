"""The printed report, the table for a paper, and their forms in Python."""

import io
import math
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cens_sim import fit_data
from cens_sim.estimators.estimate import THE_INTERCEPT, Check
from cens_sim.messages import Message
from cens_sim.regression.publication import coefficient_table
from cens_sim.regression.result import Starts
from cens_sim.render.table import as_csv, as_markdown
from tests.regression.helpers import CASES, fit_json, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WELLS = CASES / "wells.csv"
FORMULA = "log(lead) ~ depth + ph + site"
MARKUP = r"=<b>_&%$\input{x}|"


@pytest.fixture(scope="module")
def model():
    return fit_data(WELLS, formula=FORMULA)


def numbers_after(label, text):
    lines = [line for line in text.splitlines() if line.startswith(f"{label} ")]
    return [[float(word) for word in line.removeprefix(label).split()] for line in lines]


def test_the_report_has_the_numbers_of_the_json():
    options = f"--formula '{FORMULA}' --scale depth"
    result, words = fit_json(WELLS, options), run(WELLS, options).stdout
    location, ratio, scale = numbers_after("depth", words)
    row = result["intervals"]["depth"]
    assert location == pytest.approx(list(row.values()), rel=5e-3, abs=0)
    assert scale == pytest.approx(list(result["scale_intervals"]["depth"].values()), rel=5e-3)
    assert ratio == pytest.approx([math.exp(row[key]) for key in ("estimate", "low", "high")], 1e-5)
    tests = {
        "site (Wald)": result["term_tests"]["site"],
        "all predictors (likelihood ratio)": result["likelihood_ratio"],
    }
    for label, test in tests.items():
        assert numbers_after(label, words) == [pytest.approx(list(test.values()), rel=5e-3, abs=0)]
    assert numbers_after("AIC", words) == [pytest.approx([result["aic"]])]
    assert numbers_after("BIC", words) == [pytest.approx([result["bic"]])]
    assert (result["log"], result["distribution"]) == (True, "normal")


@pytest.mark.parametrize(
    ("options", "meaning"),
    [
        ("--method CL-local --lam 0", "change in the median of lead before censoring"),
        ("--method CL-local --lam 0 --quantile 0.8", "change in the 0.8 quantile of lead"),
        ("--method Tobit --log", "multiplies the geometric mean"),
        ("--method RL --lam 0", "change in the median among the uncensored rows"),
    ],
)
def test_the_report_says_what_a_coefficient_means(options, meaning):
    words = run(WELLS, f"--response lead --predictors depth {options}").stdout
    assert meaning in " ".join(words.split())


def test_the_summary_and_the_covariance_agree_with_the_intervals(model):
    summary = model.summary()
    assert list(summary) == ["estimate", "se", "z", "p", "low", "high"]
    assert summary.drop(columns="z").to_dict("index") == model.to_dict()["intervals"]
    assert summary.z["ph"] == summary.estimate["ph"] / summary.se["ph"]
    assert list(model.covariance) == list(summary.index)
    assert np.diag(model.covariance) == pytest.approx(summary.se**2)

    some = fit_data(WELLS, formula=FORMULA, targets="ph,intercept,depth").covariance
    pd.testing.assert_frame_equal(some, model.covariance.iloc[:3, :3])


def test_without_intervals_the_summary_has_estimates_and_says_how_to_get_the_rest():
    model = fit_data(WELLS, "lead", predictors="depth", method="Tobit")
    with pytest.warns(UserWarning, match="intervals=True"):
        summary = model.summary()
    assert summary.estimate.tolist() == [model.intercept, model.coefficients["depth"]]
    assert summary.se.isna().all()
    assert model.covariance is None


def test_the_csv_table_is_unrounded_and_the_others_round_to_suit_the_error(model):
    for name in ("table.csv", "table.md"):
        fit_data(WELLS, formula=FORMULA, table=name)
    table, summary = pd.read_csv("table.csv", index_col="term"), model.summary().drop(columns="z")
    assert table[list(summary)].to_numpy() == pytest.approx(summary.to_numpy(), rel=1e-12, abs=0)
    assert table.ratio_high.iloc[1:].tolist() == pytest.approx(np.exp(summary.high.iloc[1:]))

    text = Path("table.md").read_text(encoding="utf-8")
    row = summary.loc["depth"]
    assert f"| depth | {row.estimate:.5f} | {row.se:.5f} | {row.low:.5f} | {row.high:.5f} |" in text
    assert f"AIC = {model.aic:.2f}" in text
    assert f"{model.term_tests['site'].statistic:.2f} on 2 df" in text


def test_a_table_after_a_penalty_says_that_its_estimates_are_a_refits():
    run(WELLS, f"--formula '{FORMULA}' --lam 0.05 --table table.md")
    assert "unpenalised refit" in Path("table.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("terms", "references"),
    [
        ("depth * site", "site=east"),
        ('C(site, ref="west") + C(ph > 7)', "=west, C(ph > 7)=0"),
        ("0 + site", None),
        ('bs(depth, df=4) + I(site == "west")', None),
    ],
)
def test_a_table_names_the_reference_levels(terms, references):
    fit_data(WELLS, formula=f"log(lead) ~ {terms}", table="table.md")
    text = Path("table.md").read_text(encoding="utf-8").replace("\\", "")
    assert ("Categories are compared" in text) == bool(references)
    assert references is None or f"{references}." in text


@pytest.mark.parametrize("response", ["lead", "log(lead)"])
def test_a_note_says_when_aic_does_not_follow_from_the_log_likelihood(response):
    model = fit_data(WELLS, formula=f"{response} ~ depth", table="table.md")
    differs = model.aic != pytest.approx(2 * 3 - 2 * model.loglik)
    for text in (str(model), Path("table.md").read_text(encoding="utf-8")):
        assert ("AIC and BIC are of the response itself" in text) == differs


def fit_with_markup(**outputs):
    frame = pd.read_csv(WELLS)[["lead", "depth"]].set_axis([f"y{MARKUP}", MARKUP], axis=1)
    return fit_data(frame, f"y{MARKUP}", distribution="weibull", scale=[MARKUP], **outputs)


def test_a_users_text_stays_text_in_html_and_csv():
    fit_with_markup(table="table.csv")
    assert f"\n'{MARKUP}," in Path("table.csv").read_text(encoding="utf-8")
    notebook = fit_with_markup(table="table.html")._repr_html_()
    for page in (notebook, Path("table.html").read_text(encoding="utf-8")):
        assert "<table" in page
        assert "=&lt;b&gt;_&amp;" in page
        assert "=<b>" not in page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_table_compiles_with_every_symbol():
    fit_with_markup(table="table.tex")
    assert "[}U+" not in Path("table.tex").read_text(encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "-draftmode", "table.tex"]
    assert subprocess.run(command, capture_output=True).returncode == 0
    assert not re.search("Overfull", Path("table.log").read_text(encoding="latin-1"))


def test_with_no_proof_in_reach_the_starts_take_the_place_of_the_gap(model):
    def stopped(gap):
        return replace(model, status="budget", gap=gap, starts=Starts(7, 40))

    far = stopped(0.98)
    assert "not proved); 7 of 40 independent starts ended at the best point\n" in far.describe()
    assert "ended at the best point; gap 1.00%" in stopped(0.01).describe()
    assert far.to_dict()["starts"] == {"at_best": 7, "tried": 40}


def test_the_solvers_figures_are_printed_only_where_they_say_something(model):
    def labels(model):
        return {line.partition("  ")[0] for line in str(model).splitlines()}

    assert not labels(model) & {"λ", "Objective", "Status"}
    assert str(model).index("Estimate") < str(model).index("Log-likelihood")
    assert {"λ", "Status"} <= labels(fit_data(WELLS, "lead", predictors="depth", lam=0.1))
    assert {"lambda", "objective", "status"} <= model.to_dict().keys()


def test_a_check_that_was_skipped_does_not_look_like_one_that_passed(model):
    checks = Check("shape", "passed", "p = 0.4"), Check("scale", "skipped", "too few rows")
    checked = replace(model, checks=checks)
    assert "Check passed    shape\nCheck skipped   scale: too few rows\n" in str(checked)
    assert checked.to_dict()["checks"] == [check._asdict() for check in checks]
    assert "Not tested: scale." in coefficient_table(checked).notes
    assert {check["result"] for check in model.to_dict()["checks"]} == {"passed"}


def test_a_term_that_the_data_picked_shows_no_p_value():
    options = {"formula": FORMULA, "lam": 0.05, "intervals": True}
    picked = fit_data(WELLS, table="table.csv", **options)
    assert {"ph", "site=west"} <= set(picked.intervals.picked)
    assert picked.summary().p.isna().drop("(intercept)").all()
    assert pd.read_csv("table.csv").p[1:].isna().all()
    assert re.search(r"\nph .* \(selected\)\n", str(picked))
    assert "(Wald)" not in str(picked)
    assert "(selected)" in as_markdown(coefficient_table(picked))
    assert 0 < picked.to_dict()["intervals"]["ph"]["p"] < 1
    assert fit_data(WELLS, targets="ph", **options).summary().p["ph"] < 0.05


@pytest.mark.parametrize(
    ("terms", "rows"),
    [
        (["ph", THE_INTERCEPT], ["(intercept)", "ph"]),
        (["site"], ["site=north", "site=west"]),
        (["lead"], None),
        ([], None),
    ],
)
def test_a_caution_goes_with_the_rows_that_it_concerns(model, terms, rows):
    advice = Message("Try {option.log}.")
    warned = replace(model, warnings=(Message("beware.", code="odd", terms=terms, remedy=advice),))
    with pytest.warns(UserWarning, match="beware"):
        summary = warned.summary()
    assert summary.index[summary.caution == "odd"].tolist() == (rows or summary.index.tolist())
    table = pd.read_csv(io.StringIO(as_csv(coefficient_table(warned, for_scripts=True))))
    assert (table.caution == "beware.").tolist() == (summary.caution == "odd").tolist()
    paper = coefficient_table(warned)
    names = [row[0].text for row in paper.panels[0].rows]
    assert [name for name in names if "[1]" in name] == [f"{row} [1]" for row in rows or ()]
    assert paper.notes[-1] == ("Warning [1]: beware." if rows else "Warning: beware.")


def test_the_report_gives_the_total_weight(frame):
    counts = np.resize([2, 5], 60)
    model = fit_data(frame.assign(n=counts), formula="y ~ x", limit="lod", weights="n")
    censored = counts @ (frame.y == frame.lod)
    assert f"n, which total 210, of which {censored} are censored" in str(model)
    assert (model.to_dict()["rows"], model.to_dict()["total_weight"]) == (60, 210)


def test_the_report_says_which_predictors_were_read_as_categories():
    printed = run(WELLS, "--response lead --predictors depth,site --log").stdout
    levels = pd.read_csv(WELLS).site.nunique()
    assert re.search(rf"Predictors\W+depth(,| and) site \({levels} levels\)", printed)
