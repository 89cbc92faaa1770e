"""The commands that write pages: report and reproduce."""

from pathlib import Path

import click

from cens_sim.cli.console import Progress, say
from cens_sim.cli.studies import FOLDER, STARTED, jobs_option


@click.command()
@click.argument(
    "folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path)
)
def report(folder: Path) -> None:
    """Write report.html and figures for a finished or partial study."""
    from cens_sim.report.page import write_report

    click.echo(write_report(folder))


@click.command()
@click.option("--out", type=FOLDER, metavar="DIR", help="[default: results, or results/quick]")
@jobs_option
@click.option("--quick", is_flag=True, help="Small runs, which may leave claims inconclusive.")
@click.pass_context
def reproduce(ctx: click.Context, out: Path | None, jobs: int | None, quick: bool) -> None:
    """Judge every claim in the paper. It takes minutes, and resumes."""
    from tabulate import tabulate

    from cens_sim.paper.reproduction import run_studies, write_verdicts
    from cens_sim.study.runner import Execution

    out = out or Path("results/quick" if quick else "results")
    ctx.meta[STARTED] = out
    with Progress() as progress:
        studies = run_studies(out, Execution(jobs, say=say, progress=progress), quick)
    findings = write_verdicts(studies, out, quick)
    rows = [(finding.id, finding.claim, finding.verdict) for finding in findings]
    click.echo(tabulate(rows, ["", "Claim", "Verdict"]))
    say(f"The evidence is in {out / 'REPRODUCTION.md'} and {out / 'report.html'}.")
    ctx.exit(int(any(one.failures for results in studies.values() for one in results)))
