"""Running the studies behind the paper's claims, and writing the verdicts."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cens_sim.config.load import load_study
from cens_sim.files import SHIPPED_CONFIGS, write_text
from cens_sim.paper import censoring_claims, ranking_claims, rate_claims, table_claims, theorem
from cens_sim.paper.rules import Finding, Results, Studies
from cens_sim.report.document import Document, Section, Table
from cens_sim.report.folder import write_folder
from cens_sim.report.page import provenance
from cens_sim.report.summary import Summary
from cens_sim.report.table import Cell
from cens_sim.study.results import read_results
from cens_sim.study.runner import Execution, complete, occupy

# The configs, each with its replicates in a quick run.
STUDIES = {
    "table1_repeated": 60,
    "table1_as_written": 10,
    "table1_mean_loss": 4,
    "table1_redrawn": 15,
    "penalty_sweep": 4,
    "zero_level": 15,
    "level_shape": 8,
    "censored_share": 8,
    "rates": 2,
    "consistency": 4,
}
CLAIMS: list[Callable[[Studies], Finding]] = [
    table_claims.table_numbers,
    table_claims.written_recipe,
    ranking_claims.naive_is_worst,
    ranking_claims.censored_beats_restricted,
    censoring_claims.zero_level,
    censoring_claims.level_distribution,
    censoring_claims.more_censoring_hurts,
    censoring_claims.censored_suffers_least,
    rate_claims.estimation_rate,
    rate_claims.risk_rate,
    rate_claims.consistency,
    theorem.censoring_condition,
]


def run_studies(out: Path, how: Execution, quick: bool) -> dict[str, Results]:
    studies: dict[str, Results] = {}
    for number, (name, few) in enumerate(STUDIES.items(), 1):
        how.say(f"Study {number} of {len(STUDIES)}: {name}")
        study = load_study(SHIPPED_CONFIGS / f"{name}.yaml")
        study = replace(study, replicates=few) if quick else study
        with occupy(out / name) as store:
            complete(study, store, how)
            studies[name] = list(read_results(study, store))
            for warning in write_folder(study, studies[name], out / name).warnings():
                how.say(f"Warning: {warning}")
    return studies


def write_verdicts(studies: Studies, out: Path, quick: bool) -> list[Finding]:
    findings = [judge(studies) for judge in CLAIMS]
    keys = "id", "claim", "verdict", "evidence", "rule"
    records = [{key: getattr(finding, key) for key in keys} for finding in findings]
    write_text(out / "claims.json", json.dumps(records, indent=1, ensure_ascii=False) + "\n")

    lead = (
        "Müller and van de Geer, Censored linear model in high dimensions (arXiv:1405.0579), "
        "compare the ℓ1-penalised Powell estimator (CL) with a LAD lasso that ignores censoring "
        "(NL) and one on the uncensored rows (RL). Each verdict is computed by the rule given with "
        "it. A part of a claim counts as true or false only if its whole 95% Monte Carlo interval "
        "says so; “partly” means that there are parts of both kinds."
    ) + " This is a quick run: its studies are small." * quick
    rows: list[list[str | Cell]] = [
        [str(f.id), f.claim, Cell(f.verdict, True), f.evidence] for f in findings
    ]
    sections = [
        Section(f"{f.id}. {f.claim}", [f.evidence, f"Rule: {f.rule}", *f.details], f.verdict)
        for f in findings
    ]
    sections += [ranking_claims.local_optima(studies), _studies_section(studies)]
    overview = Table("", ["", "Claim", "Verdict", "Evidence"], rows)
    Document("What reproduces, and what does not", [lead, overview], sections).write(
        out, "REPRODUCTION.md"
    )
    return findings


def _studies_section(studies: Studies) -> Section:
    rows = []
    for name, results in studies.items():
        study, total = results[0].study, Summary.of(results).total()
        counts = [total[status] for status in ("optimal", "local", "budget", "failed")]
        sizes = len(study.designs), study.replicates, *counts
        rows.append([name, str(study.seed), *(f"{size:,}" for size in sizes)])
    headers = ["Study", "Seed", "Designs", "Replicates", "Proved", "Local", "Cut short", "Failed"]
    caption = "Each is a config that cens-sim run takes by name, and has a folder of that name."
    return Section("Studies", [Table(caption, headers, rows), provenance(study.manifest())])
