"""`cens-sim compare`: published files as people save them, and messages for bad ones."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from cens_sim.errors import InputError
from cens_sim.studies.config.load import load_study
from cens_sim.studies.report.comparison import Comparison
from cens_sim.studies.report.measures import Measure
from cens_sim.studies.report.published import match_rows, read_published
from tests.helpers import invoke, rows
from tests.invented import design_results, shipped

RESULTS = Path(__file__).parents[3] / "results"
SHARES = replace(shipped("censored_share"), track=("intercept", "x1"))
CLEAN = """\
n,snr,censoring.share,estimator,term,metric,value
70,8,0.1,CL,,prediction_rmse,1.25
40,2,0.9,RL,intercept,bias,-0.125
40,2,0.9,RL,x1,sd,0.5
"""
MEANT = [
    (1, "CL", Measure("prediction_rmse"), 1.25),
    (36, "RL", Measure("bias", "intercept"), -0.125),
    (36, "RL", Measure("sd", "x1"), 0.5),
]


@pytest.fixture
def matched(write):
    def matched(content, study=SHARES, name="paper.csv"):
        matches, warnings = match_rows(read_published(write(content, name)), study)
        return [(*match[1:], match.published.value) for match in matches], " ".join(warnings)

    return matched


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        re.sub(r"(\d)\.(\d)", r"\1,\2", CLEAN.replace(",", ";")),
        "Table 3: errors,,,,,,\n\n" + CLEAN.replace(",", " , ") + ",,,,,,\n",
        CLEAN.replace("censoring.share", "Share").replace("0.1,", "10%,").replace("0.9,", "90%,"),
        CLEAN.replace("snr,", "SNR,").replace("estimator", "Method").replace(",value", ",Mean"),
        CLEAN.replace("-0.125", "−.125").replace("70,8,", "70.0,8.00,").replace(",,", ",NA,"),
        CLEAN.replace("intercept", "(Intercept)")
        .replace("prediction_rmse", "Prediction RMSE")
        .replace("CL", "cl"),
        "design,estimator,term,metric,value\n1,CL,,prediction_rmse,1.25\n36,RL,intercept,Bias,-0.125\n36,RL,x1,SD,50%\n",
    ],
)
def test_a_file_as_people_save_it_means_the_same(matched, content):
    assert matched(content) == (MEANT, "")


def test_a_coverage_over_one_is_a_percentage(matched):
    content = "design,estimator,term,metric,value\n1,CL,x1,coverage,94.5\n2,CL,x1,coverage,1\n"
    found, _ = matched(content, replace(SHARES, intervals=0.95))
    assert [value for *_, value in found] == [0.945, 1]


@pytest.mark.parametrize(
    "cells", ["94.5,22,0.7", "94.5%,22,0.7", "94.5%,22%,0.7%", ".945,.22,.007"]
)
def test_the_errors_of_a_percentage_are_in_percent_too(write, cells):
    file = write(f"design,estimator,term,metric,value,sd,mcse\n1,CL,x1,coverage,{cells}", "p.csv")
    ((row, *_),), _ = match_rows(read_published(file), replace(SHARES, intervals=0.95))
    assert (row.value, row.sd, row.mcse) == pytest.approx((0.945, 0.22, 0.007))


@pytest.mark.parametrize("rate", [0.8, 0.05])
def test_a_small_rate_among_percentages_is_pointed_out(matched, rate):
    rows = f"1,CL,x1,selection_rate,94.5\n2,CL,x1,selection_rate,{rate}\n"
    _, warning = matched(f"design,estimator,term,metric,value\n{rows}")
    assert warning.startswith("row 3: a rate under 1 is read as a share")


def test_a_default_on_an_axis_keeps_its_name(matched, write):
    config = write("{n: 9, p: 3, s: 1, snr: 2, censoring: {side: [left, right]}}", "sides.yaml")
    content = "side,estimator,metric,value\nright,NL,estimation_l1,1\nleft,NL,estimation_l1,2\n"
    found, warnings = matched(content, load_study(config))
    assert ([design for design, *_ in found], warnings) == ([2, 1], "")


def test_a_column_of_remarks_is_ignored_whatever_it_holds(matched):
    content = 'design,estimator,metric,value,note\n1,CL,estimation_l1,2,"1,234"\n'
    matches, warnings = matched(content)
    assert (len(matches), warnings) == (1, "ignored 'note': the study has no such setting")


def test_a_workbook_means_the_same(matched):
    from openpyxl import Workbook

    book = Workbook()
    for line in CLEAN.splitlines():
        book.active.append([float(c) if re.match(r"-?\d", c) else c for c in line.split(",")])
    book.save("book.xlsx")
    assert matched(Path("book.xlsx").read_bytes(), name="paper.xlsx") == (MEANT, "")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("value", "result", "no column 'value', only n, snr"),
        ("1.25", "1.25 (0.3)", "row 2, column 'value': '1.25 (0.3)' is not a number; give one"),
        (",CL,", ",,", "row 2, column 'estimator': '' is empty"),
        ("\n40,2,0.9,RL,x1", "\n,2,0.9,RL,x1", "row 4: 'n' is empty"),
        ("x1,sd", "intercept,bias", "row 4: row 3 has the same settings, estimator and metric"),
        (
            "snr",
            "ratio",
            "row 2: it could be any of designs 1, 2; add a column snr or design. "
            "The study has no setting 'ratio'",
        ),
        ("snr", "distribution", "'distribution' could be censoring.distribution or noise"),
        ("n,snr", "p,snr", "no row matches the study\n1 row, from row 2: no design has p = 70"),
        (CLEAN, "", "the file is empty"),
        (
            CLEAN,
            "design,estimator,metric,value,sd\n1,CL,bias,1,-2\n",
            "column 'sd': '-2' is negative",
        ),
        (
            CLEAN,
            "design,estimator,metric,value,replicates\n1,CL,bias,1,2.5\n",
            "'2.5' is not a number of",
        ),
    ],
)
def test_a_bad_file_is_named_with_the_place_and_the_cause(matched, old, new, message):
    with pytest.raises(InputError, match=rf"paper\.csv.*{re.escape(message)}"):
        matched(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("70,8,0.1,CLL,,prediction_rmse,1", "no estimator 'CLL'; did you mean 'CL'?"),
        ("70,8,0.1,CL,,excess_risk,1", "no metric 'excess_risk'"),
        ("70,8,0.1,CL,x2,bias,1", "no tracked term 'x2'"),
        ("70,8,0.1,CL,x1,coverage,1", "no metric of a term 'coverage'"),
        ("70,8,0.1,CL,,bias,1", "'bias' needs a `term`: one of intercept, x1"),
        ("70,8,0.15,CL,x1,bias,1", "no design has n = 70, snr = 8, censoring.share = 0.15"),
    ],
)
def test_a_row_that_the_study_lacks_is_left_out_with_a_warning(matched, row, warning):
    matches, warnings = matched(f"{CLEAN}{row}\n")
    assert matches == MEANT
    assert "left out 1 row, from row 5" in warnings
    assert warning in warnings


def test_a_design_that_is_listed_twice_takes_the_rows_in_turn(matched):
    content = "n,p,s,snr,estimator,metric,value\n" + "40,50,5,8,CL,estimation_l1,1\n" * 2
    assert [match[0] for match in matched(content, shipped("table1"))[0]] == [13, 17]


def test_failed_fits_and_the_lack_of_a_z_are_said(write):
    results = design_results({"a": [1, 3, None], "b": [None] * 3})
    table = read_published(
        write("estimator,metric,value\na,prediction_rmse,9\nb,prediction_rmse,2")
    )
    text = Comparison.of([results], table).as_text()
    assert "2.00 (1.00) [1 failed]" in text
    assert "0 of 1 cell agree" in text
    assert "For 1 other cell the study has no value. 4 fits failed" in text
    assert "There is no z" in text
    assert "errors rest on under 10 replicates" in text
    assert "There is no z" not in Comparison.of([results], table, replicates=50).as_text()


def test_table_1_beside_the_paper():
    printed = invoke("compare", RESULTS / "table1", "table1", "--out", "out").stdout
    assert "of 144 cells agree with table1.csv" in printed
    assert "conditional on the drawn levels" in printed
    found, ours = rows("out/comparison.csv")[0], rows(RESULTS / "table1/summary.csv")[0]
    mean, error = float(ours["mean"]), (float(ours["mcse"]) ** 2 + 0.5**2 / 30) ** 0.5
    assert [float(found["ratio"]), float(found["z"])] == pytest.approx(
        [mean / 1.21, (mean - 1.21) / error]
    )
    assert Path("out/figures/comparison.png").exists()
    assert "no such file" in invoke("compare", RESULTS / "table1", "table2", status=2).stderr


def test_an_inconclusive_cell_is_listed_and_is_not_counted_as_agreeing(write):
    results = design_results({"a": [1] * 9 + [30_000], "b": [1] * 10})
    paper = write("estimator,metric,value\na,prediction_rmse,1\nb,prediction_rmse,1")
    comparison = Comparison.of([results], read_published(paper))
    assert [(row["verdict"], row["agrees"]) for row in comparison.rows()] == [
        ("inconclusive", 0),
        ("agrees", 1),
    ]
    for words in ("1 of 2 cells agree", "Inconclusive: 1.", "The inconclusive cells:"):
        assert words in comparison.as_text()


def test_a_template_matches_its_study_once_it_is_filled_in(write):
    config = """
        {n: [20, 30], p: 2, s: 1, snr: 4, replicates: 2, track: [x1], metrics: [estimation_l1],
         noise: [normal, {distribution: t, df: 3}], estimators: [{name: "=a, b", method: NL}]}
    """
    invoke("run", write(config), "--jobs", 1, "--out", "out")
    invoke("compare", "out", "--template", "paper.csv")
    blank = Path("paper.csv").read_text("utf-8")
    assert invoke("compare", "out", "--template").stdout == blank
    assert "exists already" in invoke("compare", "out", "paper.csv", "--template", status=2).stderr
    assert "--template" in invoke("compare", "out", status=2).stderr
    assert "holds no numbers" in invoke("compare", "out", "paper.csv", status=2).stderr

    filled = write(blank.replace(",,,\n", ",1.5,,\n"), "paper.csv")
    matches, warnings = match_rows(read_published(filled), load_study("study.yaml"))
    assert (len({match[1:] for match in matches}), warnings) == (4 * 8, [])
