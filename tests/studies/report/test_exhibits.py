"""The tables and figures that a user chooses for a paper."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.text import Text

from cens_sim.cli import exhibits as commands
from cens_sim.errors import InputError
from cens_sim.studies.config.load import load_study
from cens_sim.studies.report.curves import (
    against_option,
    against_setting,
    against_truth,
    paper_plot,
)
from cens_sim.studies.report.exhibits import make_plot, make_table
from cens_sim.studies.report.folder import write_folder
from cens_sim.studies.report.measures import Measure
from cens_sim.studies.report.page import Report
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.run.results import DesignResults
from tests.helpers import rows

L2 = "estimation_l2"
CONFIG = {
    "title": "Budgets",
    "aims": "To see whether more is better.",
    "labels": {"n": "Rows & 100%", "CL": "Powell_1", "budget": "Work", L2: "Error"},
    "estimators": ["NL", {"name": "CL", "vary": {"budget": [100, 1000]}}],
    "coefficients": [{"pattern": "given", "values": [truth, 1]} for truth in (0, 0.5)],
    "n": [20, 80],
    "p": 2,
    "snr": 2,
    "replicates": 4,
    "metrics": [L2],
    "track": ["x1"],
    "intervals": 0.9,
}


@pytest.fixture(scope="module")
def results():
    """Estimator j's error is 1, 2 or 3 + n + the truth, with a Monte Carlo error of 1/√3."""
    study = load_study(CONFIG)
    results = [DesignResults(study, number) for number in range(1, 5)]
    for one in results:
        truth = one.design.coefficients.values[0]
        one.status[:], one.truths["x1"][:], one.rejected["x1"][:] = "optimal", truth, [0, 0, 0, 1]
        one.rejected["x1"][:, 0] = truth > 0
        one.errors["x1"][:] = [-1, 1, 0, 2]
        one.columns[L2][:] = np.c_[1:4] + one.design.n + truth + np.array([-1, 1, -1, 1])
    return results


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    study, folder = results[0].study, tmp_path_factory.mktemp("study")
    write_folder(study, results, folder, study.manifest())
    return folder


def test_a_table_has_what_was_chosen_under_the_users_labels(folder):
    words = ["--show", L2, "--where", "n=80", "--estimators", "CL (budget=1000),NL"]
    printed = CliRunner().invoke(commands.table, [str(folder), *words]).output
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    assert lines[0] == "Error, for Rows & 100% = 80."
    assert lines[3].endswith("Powell_1 (budget=1000) NL")
    assert lines[5:8] == [
        "1 [0.0, 1.0] 83.00 (0.58) 81.00 (0.58)*",
        "2 [0.5, 1.0] 83.50 (0.58) 81.50 (0.58)*",
        "",
    ]


def test_a_term_that_has_no_effect_gets_a_warning(folder):
    def printed(show):
        return CliRunner().invoke(commands.table, [str(folder), "--show", show, "--term", "x1"])

    assert "--term has no effect, since --show names only metrics" in printed(L2).stderr
    assert not printed(f"{L2},bias").stderr
    warnings = []
    for x in "n", "truth":
        make_plot(folder, x, L2, term="x1", estimators="NL", warn=warnings.append)
        assert [warning.code for warning in warnings] == ["unused-term"]


def test_a_table_as_csv_is_long_and_unrounded(folder):
    where = {"n": [20, 80], "budget": 100, "values": "[0.5, 1.0]"}
    make_table(folder, [L2, "mean"], estimators="CL", where=where, out="new/t.csv")
    found = [(r["n"], r["estimator"], r["term"], float(r["value"])) for r in rows("new/t.csv")]
    expected = [("20", "", 22.5), ("20", "x1", 1), ("80", "", 82.5), ("80", "x1", 1)]
    assert found == [(n, "CL (budget=100)", *rest) for n, *rest in expected]
    assert float(rows("new/t.csv")[0]["mcse"]) == pytest.approx(3**-0.5)


def test_a_table_that_is_cut_for_a_narrow_terminal_keeps_its_settings(folder, monkeypatch):
    monkeypatch.setattr("cens_sim.studies.report.exhibits.terminal_width", lambda: 40)
    assert make_table(folder, [L2, "bias", "sd"]).count("coefficients.values") == 3


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("preamble", ["", r"\usepackage{booktabs}"])
def test_tables_compile_in_two_columns_and_fit_them(folder, preamble):
    make_table(folder, L2, estimators="NL", caption="50% of a_b", label="tab:a_b", out="a.tex")
    make_table(folder, [L2, "bias", "rmse", "rejection_rate"], out="b.tex")
    text = Path("a.tex").read_text("utf-8")
    assert r"\caption{50\% of a\_b}\label{tab:a_b}" in text
    assert re.findall(r"^\\(\w+rule)", text, re.M) == [
        "toprule",
        "cmidrule",
        "midrule",
        "bottomrule",
    ]
    body = r"\begin{document}Text.\input{a}\input{b}\end{document}"
    Path("paper.tex").write_text(r"\documentclass[twocolumn]{article}" + preamble + body)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, capture_output=True).stdout
    assert b"Output written" in log
    assert b"Overfull" not in log
    assert r"\newlabel{tab:b}{{2}" in Path("paper.aux").read_text()


def curves(figure):
    return {
        axes.get_title(): [bars.lines[0].get_xydata().tolist() for bars in axes.containers]
        for axes in figure.axes
    }


def test_a_tuning_curve_has_a_panel_for_each_design_and_its_rivals_are_level(folder):
    figure = make_plot(folder, "budget", L2, where={"values": "[0.0, 1.0]"})
    assert curves(figure) == {
        f"Rows & 100% = {n}": [[[100, n + 1], [1000, n + 1]], [[100, n + 2], [1000, n + 3]]]
        for n in (20, 80)
    }
    assert [text.get_text() for text in figure.legends[0].texts] == ["NL", "Powell_1"]
    assert (figure.get_supxlabel(), figure.get_supylabel()) == ("Work", "Error")


def test_a_power_curve_joins_the_designs_that_differ_in_the_truth(folder):
    words = ["--x", "truth", "--y", "rejection_rate", "--where", "n=20", "--estimators", "NL"]
    CliRunner().invoke(commands.plot, [str(folder), *words, "--out", "p.csv"])
    points = [[float(row[key]) for key in ("x", "value", "mcse")] for row in rows("p.csv")]
    assert points == [[0, 0.25, 0.25], pytest.approx([0.5, 0.5, 12**-0.5])]


def test_the_count_of_given_coefficients_makes_no_panels():
    values = {"pattern": "given", "values": {"x1": [0, 0.5], "x2": [0, 1]}}
    study = load_study({"n": 20, "p": 2, "noise": {"scale": 1}, "coefficients": values})
    summary = Summary.of([DesignResults(study, number) for number in range(1, 5)])
    found = against_setting(summary, "x1", "x")
    assert list(found.panels) == [f"coefficients.values.x2 = {value}" for value in (0, 1)]


def unfitted(**config):
    study = load_study({"n": 20, "p": 2, "noise": {"scale": 1}, "replicates": 4} | config)
    return [DesignResults(study, number + 1) for number in range(len(study.designs))]


def given(values):
    return {"pattern": "given", "values": values}


@pytest.mark.parametrize("truths", [[-0.7, 0.7, -0.2, 1.2], [-0.25, 0.25, 0.25, 0.75]])
def test_a_power_curve_follows_one_of_the_settings_that_move_the_truth(truths):
    results = unfitted(coefficients=given({"x1": [0, 0.5]}), quantile=[0.25, 0.75])
    found = against_truth(Summary.of(results), "x1", truths)
    designs = {title: {point.design for point in own} for title, own in found.panels.items()}
    assert designs == {"quantile = 0.25": {1, 3}, "quantile = 0.75": {2, 4}}


def test_a_power_curve_names_what_changes_with_the_truth():
    designs = [{"n": n, "coefficients": given([b, 1])} for n, b in [(20, 0), (80, 0.5)]]
    assert against_truth(Summary.of(unfitted(designs=designs)), "x1", [0, 0.5]).tied == ["n"]
    results = unfitted(coefficients=given([0, 1]), quantile=[0.25, 0.75])
    assert against_truth(Summary.of(results), "x1", [-1, 1]).tied == ["quantile"]


@pytest.mark.parametrize(("grid", "scale"), [([0, 1, 10, 100], "symlog"), ([0, 1, 2, 4], "linear")])
def test_a_tuning_curve_spreads_its_grid_and_notes_a_rivals_failures_once(grid, scale):
    ridge = {"name": "r", "function": lambda X, y, c, lam, k: X[0], "vary": {"k": grid}}
    (one,) = unfitted(estimators=["NL", ridge], coefficients=given([1, 0]), metrics=[L2])
    one.status[:], one.columns[L2][:] = "local", [1, 2, 3, 4]
    one.status[0, 0], one.columns[L2][0, 0] = "failed", np.nan
    summary = Summary.of([one])
    figure = paper_plot(summary, [Measure(L2)], against_option(summary, "k"), (2.2, 2)).figure
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert (axes.get_xscale(), list(axes.get_xticks())) == (scale, grid)
    assert [text.get_text() for text in axes.texts] == ["1 failed"]
    assert axes.texts[0].get_window_extent().x1 < axes.get_window_extent().x1


def test_sigma_has_no_columns_for_intervals_that_no_fit_gave():
    (one,) = unfitted(coefficients=given([1, 0]), track=["x1", "sigma"], intervals=0.9)
    summary = Summary.of([one])
    assert Measure("coverage", "x1") in summary.measures("x1")
    assert {"bias", "coverage"} & {m.metric for m in summary.measures("sigma")} == {"bias"}


def test_a_figure_has_its_size_readable_type_and_lines_that_differ_in_grey(folder):
    figure = make_plot(folder, "n", L2, where={"s": 1}, size=(3.3, 2.5), out="f.pdf")
    assert b"/MediaBox [ 0 0 237.6 180 ]" in Path("f.pdf").read_bytes()
    assert min(text.get_size() for text in figure.findobj(Text) if text.get_text()) >= 7
    lines = [bars.lines[0] for bars in figure.axes[0].containers]
    assert len({a.get_marker() for a in lines}) == len({a.get_linestyle() for a in lines}) == 3
    with pytest.warns(UserWarning, match="little room"):
        make_plot(folder, "n", L2, size=(1.5, 1.2), out="f.png")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"y": "bais"}, "--y 'bais': .* did you mean 'bias'"),
        ({"y": "extras.steps"}, "list it under `metrics`"),
        ({"y": "coverage"}, "no chosen fit has a value"),
        ({"x": "p"}, "--x 'p': no setting of this name varies .* budget, truth"),
        ({"where": {"n": "20,81"}}, "--where 'n=81': n is only 20, 80 here"),
        ({"where": {"budget": 5}}, "budget is only 100, 1000"),
        ({"where": {"rows": 5}}, "there is no such setting"),
        ({"term": "x2"}, "does not track this"),
        ({"estimators": "RL"}, "has no estimator 'RL'"),
        ({"size": (3, float("nan"))}, "1 to 30 inches"),
        ({"out": "f.docx"}, "must end in .pdf"),
    ],
)
def test_a_bad_choice_is_refused_with_its_cause(folder, options, cause):
    with pytest.raises(InputError, match=cause):
        make_plot(folder, **{"x": "n", "y": L2} | options)


def test_a_label_cannot_hold_latex_and_a_random_truth_is_no_axis(folder, results):
    with pytest.raises(InputError, match="use only letters"):
        make_table(folder, L2, label=r"a}\input{b")
    random = [replace(one) for one in results]
    random[0].errors["x1"][:], random[0].truths["x1"][:] = 0, [1, -1, 1, 1]
    write_folder(results[0].study, random, Path(), results[0].study.manifest())
    with pytest.raises(InputError, match="differs between the replicates of design 1"):
        make_plot(".", "truth", "bias")


def test_the_report_has_the_users_title_aims_and_labels(results):
    page = Report(results, Path()).document(results[0].study.manifest())
    assert (page.title, page.blocks[0]) == ("Budgets", "To see whether more is better.")
    assert page.blocks[2].point == "Error: NL is best overall."
    assert "for Powell_1 (budget=100)" in page.blocks[2].detail
    assert "CL (budget" not in repr(page.blocks)
    assert {plot.name for plot in page.unshown} >= {"by_n", "by_n_x1"}


def test_conditions_may_be_repeated(folder):
    words = ["--where", "n=80", "--where", "budget=100", "--estimators", "CL", "--out", "t.csv"]
    CliRunner().invoke(commands.table, [str(folder), "--show", L2, *words])
    assert [float(row["value"]) for row in rows("t.csv")] == [82, 82.5]
