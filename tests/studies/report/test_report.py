"""A study's report: its page, and what its figures show."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cens_sim.errors import InputError
from cens_sim.render.document import Statement
from cens_sim.studies.report import curves, figures
from cens_sim.studies.report.measures import Measure, metric_measures
from cens_sim.studies.report.page import Report
from cens_sim.studies.report.summary import Summary
from tests.helpers import SMALL, invoke
from tests.invented import Invented, design_results


@pytest.fixture
def undrawn(monkeypatch):
    """Most of a report's time goes in rendering its figures. One test does that."""
    monkeypatch.setattr("cens_sim.render.figures.save", lambda figure, path: path.write_bytes(b""))


def run(config, status=0):
    return invoke("run", config, "--jobs", 1, "--out", "out", status=status)


def page(*options):
    invoke("report", "out", *options)
    return Path("out/report.html").read_text("utf-8")


def figure_names():
    return sorted(path.stem for path in Path("out/figures").glob("*.png"))


def test_a_report_is_self_contained_and_the_same_without_the_store(write):
    names = [{"name": name, "method": "NL"} for name in (r"a_b & <c> $\x{ 模型", "=1+1")]
    metrics = "replicates: 3\nmetrics: [estimation_l1]"
    run(write(f"{SMALL}{metrics}\nestimators: {json.dumps(names, ensure_ascii=False)}"))
    text = page()
    assert "a_b &amp; &lt;c&gt;" in text
    assert "<c>" not in text
    assert set(re.findall(r'(?:src|href)="(.{5})', text)) == {"data:"}
    assert Path("out/figures/nested_loop.pdf").read_bytes().startswith(b"%PDF")
    Path("out/study.sqlite").unlink()
    assert page() == text


@pytest.mark.usefixtures("undrawn")
def test_the_figures_follow_the_config_and_the_chosen_axis(write):
    rest = "replicates: 3\nmetrics: [estimation_l1]\nestimators: [NL]\n"
    config = write(SMALL.replace("20", "[20, 30, 40]") + rest + "noise: [normal, laplace]")
    run(config)
    assert "Against noise" not in page()  # a line through two points says too little
    always = ["distribution_estimation_l1", "nested_loop"]
    assert figure_names() == ["by_n", "by_noise_distribution", *always]
    page("--by", "distribution")
    assert figure_names() == ["by_noise_distribution", *always]

    assert "out of date" not in run(config).stderr
    assert "out of date" in run(write(SMALL + rest)).stderr
    page()
    assert figure_names() == always


@pytest.mark.usefixtures("undrawn")
def test_a_report_shows_failures_and_runs_no_user_code(write):
    plugin = write("def fit(X, y, c, lam): raise ValueError('<b>no</b>')", "mine.py")
    config = write(SMALL + "replicates: 1\nestimators: [CL, {name: mine, function: mine.py:fit}]")
    command = "cens-sim replay out --design 1 --replicate 1 --estimator mine"
    assert command in run(config, status=1).stderr
    plugin.unlink()
    text = page()
    assert "ValueError: &lt;b&gt;no&lt;/b&gt;" in text
    assert re.search(rf"{command}\nTraceback.*mine\.py", text, re.DOTALL)
    assert "holds no study" in invoke("report", ".", status=2).stderr


@pytest.mark.usefixtures("undrawn")
def test_a_report_says_how_far_its_numbers_can_be_trusted(write):
    shared = "censoring: {distribution: normal, redraw_every: 30}\nmetrics: [estimation_l1]"
    run(write(f"{SMALL}replicates: 3\nestimators: [CL, oracle]\n{shared}"))
    Path("out/study.sqlite").unlink()
    fits = Path("out/replicates.csv")
    fits.write_text("".join(fits.read_text("utf-8").splitlines(keepends=True)[:-2]))
    text = page()
    assert "2 of the 3 planned replicates" in text
    assert "3 replicates" not in text
    assert text.count("can still beat it") == 1
    assert "Mean / median" in text
    captions = re.findall(r'class="caption">([^<]*(?:95%|Monte Carlo)[^<]*)', text)
    assert len(captions) == 4
    assert all("conditional on the drawn levels" in caption for caption in captions)


def drawn_values(plot):
    lines = (bars.lines[0] for axes in plot.figure.axes for bars in axes.containers)
    return sorted(round(float(y), 6) for line in lines for y in line.get_ydata())


def test_every_design_is_drawn_and_none_is_averaged():
    results = Invented(lambda one, *_: float(one.number), replicates=2)["table1"]
    summary = Summary.of(results)
    summary.study = replace(summary.study, metrics=("estimation_l1",))
    summary = summary.select(summary.numbers, ["CL"])
    axes = [curves.against_setting(summary, "snr", "by")]
    nested, facets = curves.mean_plots(summary, metric_measures(summary.study), axes)
    assert drawn_values(nested) == drawn_values(facets) == list(range(1, 25))
    for name in ("n", "p", "s"):
        panels = curves.against_setting(summary, name, "by").panels.values()
        assert sorted(point.design for points in panels for point in points) == list(range(1, 25))
    with pytest.raises(InputError, match=r"--by 'nn': no setting .* choose from n, p, s, SNR"):
        curves.against_setting(summary, "nn", "by")


def test_a_long_legend_stays_clear_of_the_box_plot():
    values = {f"my estimator (keep=0.{j}, rounds=3)": [1, 2, 3 + j] for j in range(30)}
    figure = figures.distribution_plot([design_results(values)], "prediction_rmse").figure
    figure.draw_without_rendering()
    legend, boxes = figure.legends[0].get_window_extent(), figure.axes[0].get_window_extent()
    assert 0 <= legend.x0 < legend.x1 <= figure.bbox.x1
    assert legend.y0 > boxes.y1 > boxes.y0 + 1.5 * figure.dpi


def test_figures_show_failures_and_draw_coverage_against_its_level():
    results = design_results({"a": [1, 3, None], "b": [None] * 3}, track=("x1",), intervals=0.9)
    for by_term in (results.errors, results.covered, results.widths):
        by_term["x1"][0] = [1, 0, math.nan]
    summary = Summary.of([results])
    of_x1 = [Measure(name, "x1") for name in ("bias", "coverage", "width")]
    (term,) = curves.mean_plots(summary, of_x1, [])
    (metric,) = curves.mean_plots(summary, metric_measures(results.study), [])
    for plot in (metric, figures.distribution_plot([results], "prediction_rmse"), term):
        assert [text.get_text() for text in plot.figure.axes[0].texts] == ["1 failed", "3 failed"]
        assert "4 fits failed" in plot.caption
    panels = {axes.get_ylabel(): axes for axes in term.figure.axes}
    assert list(panels["Coverage of x1"].lines[-1].get_ydata()) == [0.9, 0.9]
    assert "Width of x1" in panels


def test_a_report_opens_on_its_answer_and_folds_the_rest():
    results = Invented(lambda one, name, _: len(name) + (name != "RL"), replicates=2)["table1"]
    for one in results:
        one.columns["censored_share"][:] = 0.25 if one.number > 1 else 0.5
    page = Report(results, Path()).document(results[0].study.manifest())
    size, first, second, figure, _, reliability, *sections = page.blocks
    assert "25% to 50% of a design's rows were censored" in size
    assert first.point.startswith("Prediction RMSE: RL is best")
    assert second.point.startswith("Estimation error (ℓ1): RL is best")
    assert figure.name == "overview"
    assert reliability.startswith("No fit failed. No mean is dominated")
    assert all(section.folded for section in sections)
    assert [column.name for column in page.filters.columns] == ["Design", "n", "p", "s", "SNR"]
    assert not [plot for plot in page.plots if plot.name.startswith("by_")]


@pytest.mark.parametrize("measure", [Measure("prediction_rmse"), Measure("rmse", "x1")])
@pytest.mark.parametrize(("extreme", "scale"), [(900, "log"), (9, "linear")])
def test_a_noisy_mean_keeps_the_log_axis_and_stays_above_zero(measure, extreme, scale):
    values = {"a": [1, 1.1, 1.2], "b": [1, 2, extreme]}
    results = design_results(values, track=("x1",))
    results.errors["x1"][:] = list(values.values())
    (plot,) = curves.mean_plots(Summary.of([results]), [measure], [])
    axes = plot.figure.axes[0]
    assert axes.get_yscale() == scale
    assert 0 <= axes.get_ylim()[0] < 1
    assert axes.containers[1].lines[2][0].get_segments()[0][:, 1].min() == 0


def test_the_zip_plot_and_the_standard_errors_show_the_intervals():
    results = design_results({"a": [0] * 3, "none": [0] * 3}, track=("x1",), intervals=0.9)
    results.errors["x1"][:] = 0  # a penalised estimate, which is not the intervals' centre
    results.low_errors["x1"][0], results.widths["x1"][0] = [1, -9, -1], [2, 12, 4]
    results.covered["x1"][0], results.ses["x1"][0] = [0, 1, 1], [1, 2, 6]
    (axes,) = figures.zip_plot([results], "x1").figure.axes
    assert axes.get_title() == "Design 1, a: 66.7%"
    lines = sorted(axes.collections[0].get_segments(), key=lambda line: line[0, 1])
    assert [line[:, 0].tolist() for line in lines] == [[-9, 3], [-1, 3], [1, 3]]
    (axes,) = figures.standard_error_plot([results], "x1").figure.axes
    assert axes.lines[0].get_xydata()[0] == pytest.approx([np.std([2, -3, 1], ddof=1), 3])


def test_one_estimator_is_drawn_against_another_on_the_same_data():
    results = design_results({"a": [1, 2, 3], "b": [6, 5, 4]})
    (axes,) = figures.pairs_plot([results], Measure("prediction_rmse"), "b").figure.axes
    assert axes.lines[0].get_xydata().tolist() == [[6, 1], [5, 2], [4, 3]]
    assert axes.figure.get_suptitle() == "Prediction RMSE"


@pytest.mark.parametrize(
    "values",
    [
        {"a": [None] * 3, "b": [None] * 3},
        {"a": [1, 2, math.inf], "b": [1, 1e300, 3]},
        {"a": [0, 0, 0], "b": [0, 0, 0]},
        {"a": [-1], "b": [2]},
    ],
)
def test_degenerate_results_still_make_a_report(values):
    results = design_results(values, track=("x1",), intervals=0.9)
    for by_term in (results.errors, results.widths, results.low_errors, results.ses):
        by_term["x1"][:] = results.columns["prediction_rmse"]
    page = Report([results], Path()).document(results.study.manifest())
    assert not re.search(
        r"\bnan\b", str([b for b in page.blocks if isinstance(b, str | Statement)])
    )
    for plot in page.plots:
        assert all(np.isfinite(axes.axis()).all() for axes in plot.figure.axes)
