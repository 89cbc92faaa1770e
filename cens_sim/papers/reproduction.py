"""Running the studies behind Müller and van de Geer's claims, and writing the findings."""

import json
from dataclasses import replace
from pathlib import Path

from cens_sim.files import SHIPPED_CONFIGS, write_text
from cens_sim.papers import censoring, ranking, rates, table
from cens_sim.papers.verdicts import Finding, Results, Studies, without_survivors
from cens_sim.render.document import Block, Document, Section
from cens_sim.render.table import Cell, PrintedTable
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.folder import write_folder
from cens_sim.studies.report.page import STATUSES, versions_table
from cens_sim.studies.run.results import read_results
from cens_sim.studies.run.runner import Execution, complete_study, refuse_to_overwrite
from cens_sim.studies.run.store import Store, locked_store
from cens_sim.wording import counted

# The configs, each with its replicates in a quick run.
STUDIES = {
    "table1_repeated": 3,
    "table1_as_written": 3,
    "table1_mean_loss": 2,
    "table1_redrawn": 8,
    "table1_fixed_x": 2,
    "penalty_sweep": 2,
    "zero_level": 8,
    "level_shape": 3,
    "censored_share": 4,
    "censored_share_penalty": 2,
    "rates": 2,
    "consistency": 2,
}
QUICK_DRAWS = 10_000
QUICK_BUDGET = 1e7  # for the rates, whose long searches seldom end in a proof

LEAD = (
    "Müller and van de Geer, Censored linear model in high dimensions (arXiv:1405.0579), compare "
    "the ℓ1-penalised Powell estimator (CL) with a LAD lasso that ignores censoring (NL) and one "
    "on the uncensored rows (RL). Each verdict is computed by the rule given with it. A part of a "
    "claim counts as true or false only if its whole 95% Monte Carlo interval says so, and the "
    "interval is widened where one of many parts could decide the verdict by chance. “Partly” "
    "means that there are parts of both kinds. The rules' thresholds are ours, and were set after "
    "pilot runs and not in advance, so read the evidence as well as the verdict."
)


def run_studies(out: Path, how: Execution, quick: bool) -> dict[str, Results]:
    """Run or resume the simulation studies that test Müller and van de Geer's paper.

    Each is saved in its own folder under `out`, and is much smaller if `quick`. Return their
    results by name.
    """
    planned = {name: load_study(SHIPPED_CONFIGS / f"{name}.yaml") for name in STUDIES}
    if quick:
        planned = {name: _shortened(study) for name, study in planned.items()}
    for name, study in planned.items():  # before any work, and not minutes into it
        with Store.open(out / name) as store:
            refuse_to_overwrite(study, store)
    studies: dict[str, Results] = {}
    for number, (name, study) in enumerate(planned.items(), 1):
        how.say(f"Study {number} of {len(planned)}: {name}")
        with locked_store(out / name) as store:
            manifest = complete_study(study, store, how)
            studies[name] = list(read_results(study, store))
            summary = write_folder(study, studies[name], out / name, manifest)
        for warning in summary.warnings():
            how.say("Warning: " + warning)
    return studies


def _shortened(study: Study) -> Study:
    """Return the study with fewer replicates and a smaller search budget, for a quick run."""
    if study.name == "rates":
        hurried = {"budget": QUICK_BUDGET}
        estimators = [
            replace(e, options=hurried) if e.name == "CL" else e for e in study.estimators
        ]
        study = replace(study, estimators=tuple(estimators))
    return replace(study, replicates=STUDIES[study.name])


def write_findings(studies: Studies, out: Path, quick: bool) -> list[Finding]:
    """Test the claims of Müller and van de Geer's paper against our simulations, and report them.

    Return a verdict with its evidence for each claim, and write them to claims.json,
    REPRODUCTION.md and report.html in `out`. A `quick` run uses fewer random draws, and says so.
    """
    studies = {name: without_survivors(results) for name, results in studies.items()}
    findings = _judge_claims(studies, QUICK_DRAWS if quick else rates.DRAWS)
    keys = "id", "claim", "verdict", "evidence", "rule"
    records = [{key: getattr(finding, key) for key in keys} for finding in findings]
    write_text(out / "claims.json", json.dumps(records, indent=1, ensure_ascii=False) + "\n")

    lead: list[Block] = [LEAD]
    if quick:
        lead.append("This is a quick run: its studies are small, and may leave claims open.")
    if failed := sum(len(one.failures) for results in studies.values() for one in results):
        lead.append(f"{counted(failed, 'fit')} failed. Comparisons that need them are open.")
    rows: list[list[str | Cell]] = [
        [str(f.id), f.claim, Cell(f.verdict, True), f.evidence] for f in findings
    ]
    lead.append(PrintedTable.of_rows("", ["", "Claim", "Verdict", "Evidence"], rows))
    sections = [
        Section(f"{f.id}. {f.claim}", [f"Rule: {f.rule}", *f.details], badge=f.verdict)
        for f in findings
    ]
    sections += [ranking.describe_local_optima(studies), _studies_section(studies, out)]
    document = Document("What reproduces, and what does not", [*lead, *sections])
    document.write(out / "report.html", out / "REPRODUCTION.md")
    return findings


def _judge_claims(studies: Studies, draws: int) -> list[Finding]:
    """Test twelve claims of Müller and van de Geer's paper against our simulation results.

    Return a verdict with its evidence for each. The last claim, an inequality between two
    expectations, is checked by Monte Carlo on `draws` rows.
    """
    return [
        table.describe_table_numbers(studies),
        table.describe_written_recipe(studies),
        ranking.describe_naive_is_worst(studies),
        ranking.describe_censored_beats_restricted(studies),
        censoring.describe_zero_level(studies),
        censoring.describe_level_distribution(studies),
        censoring.describe_more_censoring_hurts(studies),
        censoring.describe_censored_suffers_least(studies),
        rates.describe_estimation_rate(studies),
        rates.describe_risk_rate(studies),
        rates.describe_consistency(studies),
        rates.describe_censoring_condition(draws),
    ]


def _studies_section(studies: Studies, out: Path) -> Section:
    rows = []
    for name, results in studies.items():
        study = results[0].study
        counts = [sum((one.status == status).sum() for one in results) for status in STATUSES]
        sizes = len(study.designs), study.replicates, *counts
        rows.append([name, str(study.seed), *(f"{size:,}" for size in sizes)])
    headers = ["Study", "Seed", "Designs", "Replicates", *STATUSES.values()]
    caption = "Each is a config that cens-sim run takes by name, and has a folder of that name."
    manifests = [json.loads((out / name / "manifest.json").read_bytes()) for name in studies]
    return Section(
        "Studies", [PrintedTable.of_rows(caption, headers, rows), versions_table(manifests)]
    )
