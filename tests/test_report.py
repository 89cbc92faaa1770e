import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from cens_sim.report import markup
from tests.helpers import SMALL, invoke, rows

NAMES = ["a_b & <c>", "=1+1", r"_$\x{%#~^|*", "λ-é 模型"]


@pytest.fixture
def awkward_names(write):
    estimators = [{"name": name, "method": "NL"} for name in NAMES]
    config = write(
        f"{SMALL}replicates: 3\nestimators: {json.dumps(estimators, ensure_ascii=False)}"
    )
    invoke("run", config, "--jobs", 1, "--out", "out")


@pytest.mark.usefixtures("awkward_names")
def test_names_stay_text_in_every_format():
    invoke("report", "out")
    page = Path("out/report.html").read_text()
    assert "a_b &amp; &lt;c&gt;" in page
    assert "<c>" not in page
    assert r"a\_b \& \<c\>" in Path("out/table.md").read_text()
    assert r"a\_b \& \textless{}c\textgreater{}" in Path("out/table.tex").read_text()
    for file in ("replicates.csv", "summary.csv"):
        assert {row["estimator"] for row in rows(f"out/{file}")} == {*NAMES, "'=1+1"} - {"=1+1"}
    assert markup.latex("a---b") == "a-{}-{}-b"

    Path("out/study.sqlite").unlink()
    invoke("report", "out")
    assert Path("out/report.html").read_text() == page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.usefixtures("awkward_names")
def test_the_latex_compiles_alone_and_inside_a_document(write):
    write(
        r"\documentclass{article}\begin{document}\input{out/table}After.\end{document}", "paper.tex"
    )
    for file in ("out/table.tex", "paper.tex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", file]
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
        assert "Output written" in result.stdout, result.stdout


def test_a_report_is_self_contained_and_has_a_figure_for_each_varying_setting(write):
    config = write(SMALL.replace("20", "[20, 30]") + "replicates: 3\nnoise: [normal, laplace]")
    invoke("run", config, "--jobs", 1, "--out", "out")
    invoke("report", "out")
    links = re.findall(r'(?:src|href)="(.{5})', Path("out/report.html").read_text())
    assert set(links) == {"data:", "#part"}
    stems = [
        "by_n",
        "by_noise_distribution",
        "distribution_estimation_l1",
        "distribution_prediction_rmse",
        "nested_loop",
    ]
    found = sorted(path.name for path in Path("out/figures").iterdir())
    assert found == [f"{stem}.{kind}" for stem in stems for kind in ("pdf", "png")]

    assert "out of date" not in invoke("run", config, "--jobs", 1, "--out", "out").stderr
    assert "out of date" in invoke("run", write(SMALL), "--jobs", 1, "--out", "out").stderr
    invoke("report", "out")
    assert not list(Path("out/figures").glob("by_*"))


def test_a_report_shows_failures_and_runs_no_user_code(write):
    plugin = write("def fit(X, y, c, lam): raise ValueError('<b>no</b>')", "mine.py")
    config = write(SMALL + "replicates: 1\nestimators: [CL, {name: mine, function: mine.py:fit}]")
    invoke("run", config, "--jobs", 1, "--out", "out", status=1)
    plugin.unlink()
    invoke("report", "out")
    assert "ValueError: &lt;b&gt;no&lt;/b&gt;" in Path("out/report.html").read_text()
    assert "holds no study" in invoke("report", ".", status=2).stderr


def test_the_best_of_a_block_is_marked_but_never_the_oracle(write):
    text = "n: 60\np: 10\ns: 2\nsnr: 4\nreplicates: 3\nestimators: [NL, CL, oracle]"
    invoke("run", write(text), "--jobs", 1, "--out", "out")
    cells = Path("out/table.md").read_text().splitlines()[2].split("|")[6:-1]
    assert ["**" in cell for cell in cells] == [False, True, False] * 2
