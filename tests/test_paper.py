"""The match with Table 1, and that every rule can go either way."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cens_sim import run_study
from cens_sim.config.load import load_study
from cens_sim.paper import theorem
from cens_sim.paper.published import AS_INFERRED, AS_PRINTED, published_cells
from cens_sim.paper.reproduction import CLAIMS, STUDIES
from cens_sim.study.results import DesignResults
from tests.helpers import execute, rows

PUBLISHED = {cell[:3]: cell for cell in published_cells()}


@pytest.mark.parametrize("seed", [2014, 1, 2, 3])
def test_table_1_matches_the_paper(seed):
    result = run_study("table1", seed=seed)
    assert "2,160 proved optimal" in result.table
    ours = {(row["design"], row["metric"], row["estimator"]): row["mean"] for row in result.summary}
    columns = {}
    for design, heading, estimator, mean, _ in published_cells():
        columns.setdefault((heading, estimator), []).append(
            ours[design, AS_INFERRED[heading], estimator] / mean
        )
    assert len(columns) == 6
    for ratios in columns.values():
        assert 0.90 <= np.exp(np.log(ratios).mean()) <= 1.12
    assert np.median(np.abs(np.subtract(list(columns.values()), 1))) <= 0.12


def test_the_committed_table_is_what_the_code_gives():
    committed = rows(Path(__file__).parents[1] / "results/table1/summary.csv")
    fresh = [row["mean"] for row in run_study("table1").summary]
    assert fresh == pytest.approx([float(row["mean"]) for row in committed], rel=1e-6)


def test_the_studies_on_the_tables_grid_keep_its_designs():
    def grid(name):
        return [(d.n, d.p, d.s, d.snr) for d in load_study(name).designs]

    for name in [*(name for name in STUDIES if name.startswith("table1")), "zero_level", "beyond"]:
        assert grid(name) == grid("table1")
    swept = [d for d in load_study("penalty_sweep").designs if d.penalty.constant == 8]
    assert tuple(swept) == load_study("table1_redrawn").designs
    assert load_study("table1_repeated").designs == load_study("table1").designs


def test_a_quick_reproduction_writes_every_verdict():
    printed = execute("reproduce", "--quick", "--out", "out").stdout
    claims = json.loads(Path("out/claims.json").read_text())
    assert [claim["id"] for claim in claims] == list(range(1, 13))
    assert [claims[i]["verdict"] for i in (0, 1, 11)] == ["inconclusive", "fails", "holds"]
    for claim in claims:
        assert claim["claim"] in printed
        assert claim["evidence"] in Path("out/REPRODUCTION.md").read_text().replace("\\", "")
        assert "nan" not in claim["evidence"]
    assert Path("out/report.html").read_text().count("data:image/png") == 5
    assert all(Path("out", name, "summary.csv").exists() for name in STUDIES)


class Invented(dict):
    """Studies whose errors are what `law` says, give or take `noise` of it."""

    def __init__(self, law, noise=0.05):
        self.law, self.noise, self.rng = law, noise, np.random.default_rng(0)

    def __missing__(self, name):
        study = replace(load_study(name), replicates=300)
        self[name] = [DesignResults(study, number + 1) for number in range(len(study.designs))]
        for one in self[name]:
            one.status[:], one.columns["gap"][:] = "optimal", 0
            for estimator in one.names:
                for metric in study.metrics:
                    mean = self.law(one, estimator, metric)
                    mean, sd = mean if isinstance(mean, tuple) else (mean, self.noise * mean)
                    one.of(estimator, metric)[:] = self.rng.normal(mean, sd, study.replicates)
        return self[name]


def published(reading, factor=1.0, sd_factor=1.0):
    headings = {metric: heading for heading, metric in reading.items()}

    def law(one, estimator, metric):
        cell = PUBLISHED.get(((one.number - 1) % 24 + 1, headings.get(metric), estimator))
        return (factor * cell.mean, sd_factor * cell.sd) if cell else 1.0

    return law


def ranked(**errors):
    return lambda one, estimator, metric: errors.get(estimator, 1.0)


def by_levels(factor, among=("CL", "NL", "RL")):
    return lambda one, e, m: factor if one.design.censoring.NAME != "normal" and e in among else 1.0


def by_share(**slopes):
    return lambda one, estimator, metric: 2 + slopes[estimator] * one.design.censoring.share


def rate(in_n, in_s, in_log_p):
    return lambda one, e, m: (
        one.design.n**in_n * one.design.s**in_s * math.log(one.design.p) ** in_log_p
    )


@pytest.mark.parametrize(
    ("claim", "law", "verdict"),
    [
        (1, published(AS_INFERRED), "holds"),
        (1, published(AS_INFERRED, sd_factor=1.5), "partly"),
        (1, published(AS_INFERRED, factor=1.5), "fails"),
        (2, published(AS_PRINTED), "holds"),
        (2, published(AS_INFERRED), "fails"),
        (3, ranked(NL=2), "holds"),
        (3, lambda one, e, m: 2 if e == "NL" and one.number > 1 else 1, "partly"),
        (3, ranked(NL=0.5), "fails"),
        (4, ranked(CL=0.9), "holds"),
        (4, ranked(), "fails"),
        (5, by_levels(1), "holds"),
        (5, by_levels(0.7, among=["NL"]), "partly"),
        (5, by_levels(0.7), "fails"),
        (6, by_levels(1), "holds"),
        (6, by_levels(1.4), "fails"),
        (7, by_share(CL=1, NL=1, RL=1), "holds"),
        (7, by_share(CL=1, NL=-1, RL=1), "partly"),
        (7, lambda one, e, m: 1 + abs(one.design.censoring.share - 0.3), "fails"),
        (8, by_share(CL=1, NL=2, RL=2), "holds"),
        (8, by_share(CL=2, NL=3, RL=1), "partly"),
        (8, by_share(CL=3, NL=2, RL=2), "fails"),
        (9, rate(-0.5, 1, 0.5), "holds"),
        (9, rate(-2, 0, 0), "holds"),
        (9, rate(-0.1, 1, 0.5), "partly"),
        (9, rate(0, 2, 2), "fails"),
        (10, rate(-1, 1, 1), "holds"),
        (10, rate(-0.5, 2, 2), "fails"),
        (11, rate(-0.5, 0, 0), "holds"),
        (11, rate(0, 0, 0), "fails"),
    ],
)
def test_each_rule_follows_the_results(claim, law, verdict):
    assert CLAIMS[claim - 1](Invented(law)).verdict == verdict


@pytest.mark.parametrize("claim", [4, 8])
def test_noisy_results_are_inconclusive(claim):
    studies = Invented(lambda one, estimator, metric: (1.0, 1.5))
    assert CLAIMS[claim - 1](studies).verdict == "inconclusive"


def test_the_censoring_condition_fails_without_symmetry():
    assert theorem.censoring_condition({}, symmetric=theorem.ASYMMETRIC).verdict == "fails"
