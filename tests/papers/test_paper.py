"""The match with Table 1, and the reproduction from end to end."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from cens_sim import run_study
from cens_sim.papers import censoring, ranking, rates, table
from cens_sim.papers.published import table1
from cens_sim.papers.reproduction import STUDIES
from cens_sim.studies.config.load import load_study
from cens_sim.studies.simulation import sample
from tests.helpers import invoke, rows
from tests.invented import Invented
from tests.studies.helpers import no_pdfs, unsynced_store  # noqa: F401

RESULTS = Path(__file__).parents[2] / "results"


@pytest.mark.parametrize("seed", [2014, 1, 2, 3])
def test_table_1_matches_the_paper(seed):
    result = run_study("table1", seed=seed, jobs=1)
    assert "2,160 proved optimal" in result.table
    ours = {(row["design"], row["metric"], row["estimator"]): row["mean"] for row in result.summary}
    columns = {}
    for cell in table1().rows:
        ratio = ours[cell.settings["design"], cell.metric, cell.estimator] / cell.value
        columns.setdefault((cell.metric, cell.estimator), []).append(ratio)
    assert len(columns) == 6
    for ratios in columns.values():
        assert 0.90 <= np.exp(np.log(ratios).mean()) <= 1.12
    assert np.median(np.abs(np.subtract(list(columns.values()), 1))) <= 0.12

    if seed == load_study("table1").seed:
        committed = [float(row["mean"]) for row in rows(RESULTS / "table1/summary.csv")]
        assert list(ours.values()) == pytest.approx(committed, rel=1e-6)
        assert result.table + "\n" == Path(__file__).with_name("table1.txt").read_text("utf-8")


def test_the_studies_on_the_tables_grid_keep_its_designs():
    def grid(name):
        return [(d.n, d.p, d.s, d.snr) for d in load_study(name).designs]

    for name in [*(name for name in STUDIES if name.startswith("table1")), "zero_level", "beyond"]:
        assert grid(name) == grid("table1")
    swept = [d for d in load_study("penalty_sweep").designs if d.penalty.constant == 8]
    assert tuple(swept) == load_study("table1_redrawn").designs
    repeated, single = load_study("table1_repeated"), load_study("table1")
    assert (repeated.designs, repeated.seed) == (single.designs, single.seed)


@pytest.fixture
def small_pilots(monkeypatch):
    """The censored shares then miss their targets by about 0.003, in place of 0.001."""
    monkeypatch.setattr(sample, "PILOT_ROWS", 40_000)
    monkeypatch.setattr(sample, "_pilot_offset", cache(sample._pilot_offset.__wrapped__))


@pytest.mark.usefixtures("no_pdfs", "small_pilots")
def test_a_quick_reproduction_writes_every_verdict_and_contradicts_none():
    printed = invoke("reproduce", "--quick", "--out", "out", "--jobs", 1).stdout
    claims = json.loads(Path("out/claims.json").read_text("utf-8"))
    full = json.loads((RESULTS / "claims.json").read_text("utf-8"))
    report = Path("out/REPRODUCTION.md").read_text("utf-8").replace("\\", "")
    assert [claim["id"] for claim in claims] == list(range(1, 13))
    assert [claims[i]["verdict"] for i in (0, 1, 11)] == ["inconclusive", "fails", "holds"]
    for claim, settled in zip(claims, full, strict=True):
        assert claim["verdict"] in ("inconclusive", settled["verdict"])
        assert claim["claim"] in printed
        assert report.count(claim["evidence"]) == 1
    assert "All 32 fits of CL are proved optimal" in claims[10]["evidence"]
    assert not re.search(r"\bnan\b", report)
    for caveat in ("after pilot runs", "best of five guesses", "not ruled out"):
        assert report.count(caveat) == 1
    assert Path("out/report.html").read_text("utf-8").count("data:image/png") == 5
    assert all(Path("out", name, "summary.csv").exists() for name in STUDIES)


def test_the_words_follow_the_results():
    def law(one, estimator, _):
        design = one.design
        if one.study.name == "rates":
            in_log_p = 0.5 if design.penalty.constant == 1 else 2
            return design.n**-0.5 * design.s * np.log(design.p) ** in_log_p
        if design.censoring.share:  # only at the table's λ is there a dip
            return 1 + abs(design.censoring.share - (0.3 if design.penalty.constant == 8 else 0))
        return 0.9 if estimator == "CL-local" else 1.0

    studies = Invented(law, noise=1e-4, replicates=60)
    evidence = rates.describe_estimation_rate(studies).evidence
    assert "at a = 1 only" in evidence
    assert "At a = 0.5 the claim fails: the slope in log p is too high, at 2.00." in evidence
    evidence = censoring.describe_more_censoring_hurts(studies).evidence
    assert "CL's ℓ1 error is least at 30%" in evidence
    assert "falls at a = 8, and none is seen to at a = 16 or 32." in evidence
    assert (
        "error is 10.0% lower than the proved" in ranking.describe_local_optima(studies).blocks[1]
    )
    for one in studies["table1_repeated"]:
        one.of("NL", "estimation_l1")[:30] += 1
    caption = table._conditional_intervals(studies, 144).caption
    assert int(re.search(r"miss the long-run mean in (\d+) of 144", caption)[1]) >= 24
