"""A study's tables and files, from made-up results."""

import math
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cens_sim.render.table import as_latex, escape_latex
from cens_sim.studies.report.diagnostics import count_dominating
from cens_sim.studies.report.folder import read_folder, write_folder
from cens_sim.studies.report.summary import Summary, printed_table, study_table
from cens_sim.studies.run.results import DesignResults, Failure
from tests.helpers import rows
from tests.invented import Invented, design_results, shipped

nan = math.nan
NAMES = ["a_b & <c>", "=1+1", r"_$\x{%#~^|*", "λ-é 模型"]


def summary_of(name):
    def law(one, estimator, _):
        return len(estimator) + one.number / 100

    return Summary.of(Invented(law, noise=0.3, replicates=3)[name])


def latex_of(name):
    return as_latex(study_table(summary_of(name), "bold"))


def written(results):
    Path("out").mkdir(exist_ok=True)
    return write_folder(results.study, [results], Path("out"), results.study.manifest())


@pytest.mark.parametrize(
    ("name", "width"), [("table1", 80), ("table1", 45), ("beyond", 80), ("robustness", 80)]
)
def test_the_table_fits_a_terminal_and_loses_nothing(name, width):
    summary = summary_of(name)
    piped, fitted = printed_table(summary), printed_table(summary, width)
    assert max(map(len, fitted.splitlines())) <= width < max(map(len, piped.splitlines()))
    cells = [sorted(re.findall(r"[\d.]+ \([\d.]+\)\*?", text)) for text in (piped, fitted)]
    assert cells[0] == cells[1]
    assert len(cells[0]) == len(summary.performance)
    assert set(re.findall(r"[\w.]+", piped)) <= set(re.findall(r"[\w.]+", fitted))
    assert printed_table(summary, 400) == piped


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_fits_its_page_alone_and_inside_a_document(write):
    write(latex_of("robustness"), "six.tex")
    write(latex_of("beyond"), "wide.tex")
    written(design_results({name: [1, 2] for name in NAMES}, track=("x_1",)))
    inputs = r"\input{six}\input{wide}\input{out/table}"
    write(
        rf"\documentclass{{article}}\begin{{document}}{inputs}After.\end{{document}}", "paper.tex"
    )
    for file in ("six.tex", "paper.tex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", file]
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        assert "Output written" in result.stdout, result.stdout
        assert "Overfull" not in result.stdout
    assert "a4paper" in Path("six.tex").read_text("utf-8")


def test_names_stay_text_in_tables_and_files():
    written(design_results({name: [1, 2] for name in NAMES}, track=("x1",)))
    assert r"a\_b \& \<c\>" in Path("out/table.md").read_text("utf-8")
    assert r"a\_b \& \textless{}c\textgreater{}" in Path("out/table.tex").read_text("utf-8")
    for file in ("replicates.csv", "summary.csv", "coefficients.csv", "timings.csv"):
        assert {row["estimator"] for row in rows(f"out/{file}")} == {*NAMES, "'=1+1"} - {"=1+1"}
    assert escape_latex("a---b") == "a-{}-{}-b"


def test_failed_and_missing_replicates_show_beside_each_mean():
    values = {"a": [1, 3, 5, nan], "b": [1, None, 2, nan], "c": [None, nan, nan, nan]}
    text = printed_table(Summary.of([design_results(values, track=("x1",))]))
    assert "3.00 (2.00) [3 of 4]" in text
    assert "1.50 (0.71) [1 failed, 2 of 4]" in text
    assert "over 1 to 3 of the 4 planned replicates" in text
    assert "c [1 failed, 0 of 4]" in text


@pytest.fixture
def tracked():
    results = design_results({"a": [1, 2, 9, 4, None]}, track=("x1",), intervals=0.9)
    results.errors["x1"][0] = [-7, 1, 1, 7, nan]
    results.covered["x1"][0] = [0, 1, 1, nan, nan]
    results.widths["x1"][0] = [1, 2, 6, nan, nan]
    results.seconds[0] = 0.25
    results.failures.append(Failure(1, 5, "a", "ValueError: no", 'File "x.py",\n  line 2'))
    results.warnings.update({("a", "took 12 steps"): 2, ("a", "took 7 steps"): 1})
    return results


def test_the_files_of_a_folder(tracked):
    assert "0.67 (0.33) [3 of 4]" in printed_table(written(tracked))
    start = "design,n,p,s,snr,estimator"
    assert (
        Path("out/summary.csv")
        .read_text("utf-8")
        .startswith(f"{start},metric,mean,sd,mcse,replicates,failed,mcse_basis,median\n")
    )
    assert rows("out/summary.csv")[0]["median"] == "3"
    assert (
        Path("out/coefficients.csv")
        .read_text("utf-8")
        .startswith(f"{start},term,metric,value,mcse,replicates,failed\n")
    )
    found = {row["metric"]: list(row.values())[-4:] for row in rows("out/coefficients.csv")}
    assert list(found) == [
        *("bias", "sd", "rmse", "median_abs_error", "median_bias"),
        *("coverage", "width", "rejection_rate", "mean_se"),
        *("mean", "selection_rate", "bias_eliminated_coverage", "se_error"),
    ]
    assert list(map(float, found["rmse"])) == pytest.approx([5, 24 / 3**0.5 / 10, 4, 1])
    assert [row["seconds"] for row in rows("out/timings.csv")] == ["0.25"] * 5


def test_later_columns_come_last_and_are_read_back():
    results = design_results({"a": [1, 2]}, track=("x1",), extras=("steps",))
    results.extras["extras.steps"][:], results.truths["x1"][:] = [7, 8], 0.5
    written(results)
    assert list(rows("out/replicates.csv")[0])[-4:] == [
        *("x1.error", "x1.truth", "x1.selected", "extras.steps")
    ]
    (again,) = read_folder(Path("out"))[1]
    assert (again.extras["extras.steps"].tolist(), again.truths["x1"][0, 1]) == ([[7, 8]], 0.5)


def test_only_the_timings_depend_on_the_time_taken(tracked):
    def contents():
        written(tracked)
        return {path.name: path.read_bytes() for path in Path("out").iterdir()}

    before = contents()
    tracked.seconds += 1
    assert [name for name, after in contents().items() if after != before[name]] == ["timings.csv"]


def test_a_folder_reads_back_from_its_csv_files_and_keeps_no_stale_ones(tracked):
    summary = written(tracked)
    again = Summary.of(read_folder(Path("out"))[1], Path("out"))
    assert (printed_table(again), again.diagnostics.first_failure) == (
        printed_table(summary),
        summary.diagnostics.first_failure,
    )
    assert again.diagnostics.warnings == summary.diagnostics.warnings
    written(design_results({"a": [1, 2]}))
    stale = {"coefficients.csv", "failures.csv", "warnings.csv"}
    assert not stale & {path.name for path in Path("out").iterdir()}


def test_failures_and_warnings_are_counted_by_cause():
    results = design_results({"my fit": [None] * 3})
    results.any_nonzero[:] = True
    for replicate, message in enumerate(["row 1 is odd", "singular", "row 22 is odd"], 1):
        results.failures.append(Failure(1, replicate, "my fit", message))
    results.warnings.update({("my fit", "took 12 steps"): 2, ("my fit", "took 7 steps"): 1})
    failures, warnings = Summary.of([results], Path("my study")).warnings()
    quote = '"' if sys.platform == "win32" else "'"
    assert failures.splitlines()[:4] == [
        "3 fits of my fit failed, the first in design 1, replicate 1: row 1 is odd",
        "  2 × row 1 is odd",
        "  1 × singular",
        f"To run it again alone: cens-sim replay {quote}my study{quote} --design 1 --replicate 1 "
        f"--estimator {quote}my fit{quote}",
    ]
    assert warnings.startswith("my fit gave 3 warnings:\n  3 × took 12 steps")


def test_paired_csv_has_every_pair_over_the_replicates_that_both_have():
    written(design_results({"a": [5, 7, 100], "b": [4, 4, None], "c": [1, 3, 96]}))
    assert [list(row.values())[-6:] for row in rows("out/paired.csv")] == [
        ["prediction_rmse", "a", "b", "2", "1", "2"],
        ["prediction_rmse", "a", "c", "4", "0", "3"],
        ["prediction_rmse", "b", "c", "2", "1", "2"],
    ]


@pytest.mark.parametrize(
    ("sizes", "count"),
    [
        ([1] * 20 + [21], 1),
        ([1] * 20 + [19], 0),  # it is extreme, but less than half of the sum
        ([1, 1, 9], 0),  # it is most of the sum, but not extreme
        ([1] * 96 + [1000] * 4, 3),
        ([1] * 60 + [1000] * 40, 0),  # they are not few
        ([0] * 50 + [1], 0),  # one false positive among zeros
        ([1, 2, nan, math.inf], 1),
        ([1, 2, 1e308, 1e308, 3], 2),
        ([nan, nan], 0),
        ([1] * 9 + [19], 0),  # among ten values, an extreme one is twenty times the others
        ([1] * 9 + [21], 1),
        ([1] * 6 + [9, 9, 9, 100], 0),  # the median is low by chance
        ([1] * 7 + [1000] * 3, 2),  # extreme values do not hide each other
    ],
)
def test_which_means_a_few_extreme_fits_dominate(sizes, count):
    assert count_dominating(np.array(sizes, float)) == count


@pytest.mark.parametrize("replicates", [10, 20])
def test_normal_errors_are_seldom_called_extreme_but_a_gross_one_always_is(replicates):
    errors = np.abs(np.random.default_rng(0).standard_normal((1000, replicates)))
    assert not any(count_dominating(one, power=2) for one in errors)  # an RMSE
    assert sum(count_dominating(one**2) > 0 for one in errors) <= 30  # a mean squared error
    errors[:, 0] = 50
    assert all(count_dominating(one, power=2) == 1 for one in errors)


def test_a_run_points_from_a_dominated_mean_to_the_median_and_to_replay():
    results = design_results({"a": [1, 2, 9000, 3, None], "b": [1, 2, 3, 4, 5]}, track=("x1",))
    results.any_nonzero[:] = True
    (warning,) = Summary.of([results], Path("out")).warnings()
    assert "is 2251.50 because of 1 of 4 fits, while the median is 2.50" in warning
    assert warning.endswith("cens-sim replay out --design 1 --replicate 3 --estimator a")
    results.errors["x1"][1] = [1, -50, -1, 2, 1]
    assert "RMSE of x1 is 22.39 because of 1 of 5 fits" in Summary.of([results]).warnings()[1]


def test_designs_may_have_different_numbers_of_replicates():
    study = replace(shipped("table1"), replicate_counts=(10,) * 23 + (20,), precision=0.1)
    results = [DesignResults(study, number) for number in range(1, 25)]
    for one in results:
        one.status[:] = "optimal"
        for column in one.columns.values():
            column[:] = 1
    Path("out").mkdir()
    text = printed_table(write_folder(study, results, Path("out"), study.manifest()))
    assert "over 10 to 20 replicates" in text
    assert "750 fits: 750 proved" in text
    assert "[" not in text
    assert printed_table(Summary.of(read_folder(Path("out"))[1])) == text
